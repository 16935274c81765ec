//! The plants that a log leaves possible.
//!
//! With V = Σzzᵀ for z = [x; u], the residuals' sum of products S, and ν degrees of freedom, they are
//! [A B] = [Â B̂] + S^½ T⁻ᵀ X V^(−½). X is standard normal, and TTᵀ is Wishart with ν degrees of freedom (Box and Tiao,
//! *Bayesian Inference in Statistical Analysis*, 1973, chapter 8).

use ndarray::{Array2, ArrayRef2, Axis, s};

use super::PlantEstimate;
use crate::error::Result;
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::squaring::decays;
use crate::linalg::{check, dense};
use crate::model::LinearSystem;
use crate::simulation::random::{Normals, Stream};

/// The plants that a design or a step is judged on.
pub(in crate::learning) const DRAWS: usize = 200;
/// The most states and inputs together. Each draw takes a Riccati equation, and a design a system with m · n unknowns.
pub(in crate::learning) const MAX_SIZE: usize = 100;
/// The weight of the states' own spread beside the noise, so that a cost sees every state.
const LEAST_NOISE: f64 = 1e-9;

#[derive(Clone, Debug)]
pub(in crate::learning) struct Distribution {
    /// [Â B̂].
    pub(in crate::learning) centre: Array2<f64>,
    /// S^½, and a V^(−½) whose product with its transpose from the left is V⁻¹.
    pub(in crate::learning) residual_root: Array2<f64>,
    pub(in crate::learning) inverse_root: Array2<f64>,
    /// The covariance under which a gain's cost is taken.
    pub(in crate::learning) noise: Array2<f64>,
    freedom: f64,
}

impl Distribution {
    pub(in crate::learning) fn new(estimate: &PlantEstimate) -> Result<Self> {
        let (n, size) = (estimate.states, estimate.regressors());
        check::at_most("the number of states and inputs", size, MAX_SIZE)?;
        let mut centre = estimate.coefficients(n)?.reversed_axes();
        centre.diag_mut().mapv_inplace(|entry| entry + 1.0);
        let residual_root = estimate.factor.slice(s![size.., size..]).t().to_owned();
        let of_states = estimate.factor.slice(s![..n, ..n]);
        let noise = residual_root.dot(&residual_root.t()) / estimate.freedom()
            + of_states.t().dot(&of_states) * (LEAST_NOISE / estimate.rows);
        Ok(Self {
            centre,
            residual_root,
            inverse_root: dense::solve_lower(
                &estimate.factor.slice(s![..size, ..size]).t(),
                false,
                Array2::eye(size),
            ),
            noise: check::result("the noise's covariance", noise)?,
            freedom: estimate.freedom().max(n as f64 - 0.5),
        })
    }

    pub(in crate::learning) fn nominal(&self) -> Result<LinearSystem> {
        plant(&self.centre)
    }

    /// T⁻ᵀX, with T by Bartlett's decomposition.
    pub(in crate::learning) fn standard_error(&self, normals: &mut Normals) -> Array2<f64> {
        let n = self.centre.nrows();
        let triangle = matrix_from_fn((n, n), |(i, j)| match j.cmp(&i) {
            std::cmp::Ordering::Less => normals.draw(),
            std::cmp::Ordering::Equal => normals.chi_squared(self.freedom - i as f64).sqrt(),
            std::cmp::Ordering::Greater => 0.0,
        });
        dense::solve_lower(&triangle, true, matrix_from_fn(self.centre.dim(), |_| normals.draw()))
    }

    /// An even number of plants, in mirrored pairs.
    pub(in crate::learning) fn plants(&self, count: usize, seed: u64) -> Result<Vec<LinearSystem>> {
        let mut normals = Normals::new(seed, Stream::Plants);
        let errors = (0..count / 2)
            .map(|_| self.residual_root.dot(&self.standard_error(&mut normals)).dot(&self.inverse_root));
        errors.flat_map(|error| [plant(&(&self.centre + &error)), plant(&(&self.centre - &error))]).collect()
    }
}

fn plant(both: &Array2<f64>) -> Result<LinearSystem> {
    let both = check::result("a plant that the log allows", both.clone())?;
    let (a, b) = both.view().split_at(Axis(1), both.nrows());
    LinearSystem::new(&a, &b)
}

/// The fraction of the plants that a gain of the right shape does not stabilize.
pub(in crate::learning) fn unstable_fraction(plants: &[LinearSystem], gain: &ArrayRef2<f64>) -> f64 {
    let is_unstable = |plant: &&LinearSystem| !plant.closed_loop(gain).is_ok_and(|closed| decays(&closed));
    plants.iter().filter(is_unstable).count() as f64 / plants.len() as f64
}
