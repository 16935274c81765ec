//! LSPIv1's evaluator.

use ndarray::{Array2, ArrayRef2, Axis};

use super::optimistic::FittedTheta;
use super::{Evaluation, PolicyEvaluator};
use crate::data::Moments;
use crate::data::regression::Regression;
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense;
use crate::linalg::vectorize::{pack, triangle, unpack};
use crate::model::{Cost, along};

/// LSTD-Q, the evaluator of LSPIv1 (Krauth, Tu and Recht, 2019), which is the paper's baseline.
///
/// With φ = svec([x; u][x; u]ᵀ), ψ = svec(L_K x⁺ x⁺ᵀ L_Kᵀ) and f = svec(L_K CCᵀ L_Kᵀ), it solves
/// Σ φ(φ − γψ + γf)ᵀ θ = Σ φc for Θ = smat θ. It needs the noise matrix C, and takes the data as
/// deviations from an equilibrium at zero. Pair it with [`ProjectedGreedy`](crate::ProjectedGreedy).
///
/// ```
/// use lqr_pi::*;
/// use ndarray::array;
///
/// let one = array![[1.0]];
/// let (system, cost) = (LinearSystem::new(&array![[0.9]], &one)?.with_noise(&one)?, Cost::new(&one, &one)?);
/// let moments = Moments::collect(&mut system.simulator(1), &Exploration::new(&array![[0.0]], 1.0, 1)?, 10_000)?;
/// let run = PolicyIteration::new(LstdqEvaluator::new(&moments, &cost, &one)?).run(&array![[0.5]], 0.0, 4)?;
/// assert!(relative_gap(&system, &cost, run.gain())? < 0.01);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct LstdqEvaluator {
    fitted: FittedTheta,
}

impl LstdqEvaluator {
    /// An evaluator for a plant whose noise matrix is `c`.
    ///
    /// # Errors
    /// [`Error::NotExcited`] if Φ is singular. The sizes must match, and `c` must be finite.
    pub fn new(moments: &Moments, cost: &Cost, c: &ArrayRef2<f64>) -> Result<Self> {
        check::matrix("C", c, (moments.state_dim(), c.ncols()))?;
        Ok(Self { fitted: FittedTheta::new(moments, cost, || Regression::homogeneous(moments, c))? })
    }
}

impl PolicyEvaluator for LstdqEvaluator {
    fn evaluate(&mut self, gain: &ArrayRef2<f64>) -> Result<Evaluation> {
        // θ enters ψ and f only through P = L_Kᵀ Θ L_K, so solve the smaller system for P.
        let (fitted, (m, n)) = (&self.fitted, self.fitted.regression.gain_shape);
        let policy = fitted.whiten(gain)?;
        let mut equations = Array2::eye(triangle(n));
        for (mut column, image) in equations.columns_mut().into_iter().zip(fitted.regression.map.columns()) {
            column.scaled_add(-fitted.discount, &pack(&along(&unpack(&image, n + m), &policy)));
        }
        let stage = pack(&along(&fitted.weight, &policy)).insert_axis(Axis(1));
        let packed = dense::solve(&equations, &stage).ok_or_else(|| Error::NoUniqueSolution {
            cause: "the LSTD-Q equations are singular for this gain".into(),
        })?;
        let value = unpack(&packed.column(0), n);
        fitted.restore(gain, &value, &fitted.at(&value))
    }
}
