//! The plant and cost of the experiments in Pang and Jiang (2021).

use lqr_pi::ndarray::{Array2, array};
use lqr_pi::{Cost, LinearSystem, Result};

/// The plant, the cost, and the first gain, which is zero.
pub fn problem() -> Result<(LinearSystem, Cost, Array2<f64>)> {
    let a = array![[0.95, 0.01, 0.0], [0.01, 0.95, 0.01], [0.0, 0.01, 0.95]];
    let b = array![[1.0, 0.1], [0.0, 0.1], [0.0, 0.1]];
    let system = LinearSystem::new(&a, &b)?.with_noise(&Array2::eye(3))?;
    Ok((system, Cost::new(&Array2::eye(3), &Array2::eye(2))?, Array2::zeros((2, 3))))
}
