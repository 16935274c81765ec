//! O-LSPI's evaluator.

use ndarray::{Array2, ArrayRef2};

use super::{Evaluation, PolicyEvaluator};
use crate::data::Moments;
use crate::data::regression::{Origin, Regression};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::model::{Cost, along};

pub(crate) const MAX_SWEEPS: usize = 1_000_000;

/// P after `sweeps` of P ← L_Kᵀ Θ(P) L_K from zero, and Θ(P).
pub(crate) fn sweep_from_zero(
    gain: &ArrayRef2<f64>,
    sweeps: usize,
    theta_of: impl Fn(&Array2<f64>) -> Array2<f64>,
) -> Result<(Array2<f64>, Array2<f64>)> {
    let mut value = Array2::zeros((gain.ncols(), gain.ncols()));
    let mut theta = theta_of(&value);
    for sweep in 0..sweeps {
        value = along(&theta, gain);
        theta = check::result("Θ", theta_of(&value)).map_err(|_| Error::SweepsDiverged { sweep })?;
    }
    Ok((value, theta))
}

/// Θ̂(P) = W + γ D̂(P), fitted to data, in whitened variables.
#[derive(Clone, Debug)]
pub(crate) struct FittedTheta {
    pub(crate) regression: Regression,
    pub(super) weight: Array2<f64>,
    pub(super) discount: f64,
}

impl FittedTheta {
    pub(super) fn new(
        moments: &Moments,
        cost: &Cost,
        fit: impl FnOnce() -> Result<Regression>,
    ) -> Result<Self> {
        cost.check_sizes(moments.state_dim(), moments.input_dim())?;
        Self::with_weight(fit()?, &cost.weight(), cost.discount())
    }

    fn with_weight(regression: Regression, weight: &Array2<f64>, discount: f64) -> Result<Self> {
        let weight = check::result("the cost of the data", regression.whiten.form(weight))?;
        Ok(Self { regression, weight, discount })
    }

    pub(super) fn at(&self, value: &ArrayRef2<f64>) -> Array2<f64> {
        self.regression.propagate(value) * self.discount + &self.weight
    }

    /// A user's gain, checked and whitened.
    pub(super) fn whiten(&self, gain: &ArrayRef2<f64>) -> Result<Array2<f64>> {
        check::matrix("gain", gain, self.regression.gain_shape)?;
        check::result("the gain in the data's units", self.regression.whiten.gain(gain))
    }

    /// The evaluation of a user's gain from a whitened P and Θ.
    pub(super) fn restore(
        &self,
        gain: &ArrayRef2<f64>,
        value: &Array2<f64>,
        theta: &Array2<f64>,
    ) -> Result<Evaluation> {
        let basis = &self.regression.restore;
        Evaluation::of_checked(gain, basis.form(value), basis.form(theta))
    }
}

/// The evaluator of O-LSPI, exactly as in Algorithm 1 of Pang and Jiang (2021).
///
/// From P = 0 it makes T sweeps of P ← L_Kᵀ Θ̂(P) L_K, where Θ̂(P) is the least-squares estimate of
/// the Q-function's matrix from the moments. It never sees A, B or C, so it cannot tell whether a
/// gain stabilizes, and it gives [`Error::SweepsDiverged`] only on overflow. It takes the data as
/// deviations from an equilibrium at zero. On short or uncentred logs prefer [`learn`](crate::learn).
///
/// The paper's N = 5 is four steps of the driver.
///
/// ```
/// use lqr_pi::ndarray::array;
/// use lqr_pi::{Cost, Exploration, LinearSystem, Moments, OptimisticEvaluator, PolicyIteration, relative_gap};
///
/// let (one, first_gain) = (array![[1.0]], array![[0.0]]);
/// let (system, cost) = (LinearSystem::new(&array![[0.9]], &one)?.with_noise(&one)?, Cost::new(&one, &one)?);
/// let moments = Moments::collect(&mut system.simulator(1), &Exploration::new(&first_gain, 1.0, 1)?, 50_000)?;
/// let run = PolicyIteration::new(OptimisticEvaluator::new(&moments, &cost, 45)?).run(&first_gain, 1e-9, 4)?;
/// assert!(relative_gap(&system, &cost, run.gain())? < 1e-2);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct OptimisticEvaluator {
    fitted: FittedTheta,
    sweeps: usize,
}

impl OptimisticEvaluator {
    /// An evaluator for known weights, with T = `sweeps`. It factorises Φ once, here.
    ///
    /// # Errors
    /// [`Error::NotExcited`] if Φ is singular. The sizes must match, and `sweeps` be from 1 to 10⁶.
    pub fn new(moments: &Moments, cost: &Cost, sweeps: usize) -> Result<Self> {
        let sweeps = check::count("sweeps", sweeps, MAX_SWEEPS)?;
        Ok(Self {
            fitted: FittedTheta::new(moments, cost, || Regression::affine(moments, Origin::Zero))?,
            sweeps,
        })
    }

    /// An evaluator that takes the weights from the costs measured with the rows. Pass a `discount`
    /// of 1 for none.
    ///
    /// # Errors
    /// As for [`new`](Self::new); the moments must have costs, and `discount` must lie in (0, 1].
    pub fn from_measured_costs(moments: &Moments, discount: f64, sweeps: usize) -> Result<Self> {
        let (discount, sweeps) =
            (check::fraction("discount", discount)?, check::count("sweeps", sweeps, MAX_SWEEPS)?);
        let mut regression = Regression::affine(moments, Origin::Zero)?;
        let weight = regression
            .measured_weight
            .take()
            .ok_or_else(|| Error::invalid("moments", "they have no measured costs"))?;
        Ok(Self { fitted: FittedTheta::with_weight(regression, &weight, discount)?, sweeps })
    }
}

impl PolicyEvaluator for OptimisticEvaluator {
    fn evaluate(&mut self, gain: &ArrayRef2<f64>) -> Result<Evaluation> {
        let (value, theta) =
            sweep_from_zero(&self.fitted.whiten(gain)?, self.sweeps, |value| self.fitted.at(value))?;
        Ok(self.fitted.restore(gain, &value, &theta)?.after_sweeps(self.sweeps))
    }
}
