//! The matrix envelope.

mod frame;
mod inequality;
mod limits;
mod search;
mod sector;

use std::sync::Arc;

use ndarray::{Array2, ArrayRef2};

use self::frame::NormalizedProblem;
use self::search::Starts;
use super::IssCertificate;
use super::baseline::Baseline;
use super::run_check::check_order;
use crate::error::{Error, Result};
use crate::iteration::Step;
use crate::linalg::check;
use crate::linalg::dense::{self, norm};
use crate::linalg::symmetric::{CholeskyFactor, congruence};
use crate::model::{Cost, LinearSystem};

/// The fraction of a bound, and of P*, that is added to it for the rounding of the optimum and of the coordinates.
const SLACK: [f64; 2] = [1e-9, 1e-14];
/// A lower bound is kept while it cuts the interval to at most this fraction.
const WORTH_CENTRING: f64 = 0.9;
/// Once it cuts the interval to this fraction, a bound that ignores it cannot compete.
const NARROW: f64 = 0.1;
/// The factor within which one bound counts as no worse than another.
const RESTART: f64 = 1.1;

/// A matrix that lies above the value of every gain that greedy policy iteration can reach, under errors ΔG of a
/// given size.
///
/// It keeps the directions in which a value is too large, where [`IssCertificate`] keeps one number. So it follows
/// the quick convergence of the real iteration, needs no definite weights, and is never looser. Each step verifies a
/// matrix inequality, with a margin for rounding. The bound is this project's own: the
/// [robustness guide](crate::guide::robustness) proves it, and gives its tightness on published plants. A step takes
/// O((n + m)³) time. Under a discount γ, "stabilizes" refers to the plant scaled by √γ.
///
/// ```
/// use lqr_pi::ndarray::array;
/// use lqr_pi::{Cost, ExactEvaluator, LinearSystem, PolicyIteration, RandomError, ValueEnvelope};
///
/// let system = LinearSystem::new(&array![[1.0, 0.5], [0.0, 0.9]], &array![[0.0], [1.0]])?;
/// let cost = Cost::new(&array![[1.0, 0.0], [0.0, 0.0]], &array![[1.0]])?; // Only the position costs.
/// let first_gain = array![[0.1, 0.5]];
/// let mut envelope = ValueEnvelope::new(&system, &cost, &first_gain)?;
///
/// let inexact = PolicyIteration::new(ExactEvaluator::new(&system, &cost)?).injector(RandomError::spectral(0.05, 1)?);
/// for step in inexact.steps(&first_gain).take(6) {
///     envelope.advance(0.05)?;
///     assert!(envelope.contains(step?.next_gain())?);
/// }
/// assert!(envelope.alpha() < 0.01 && envelope.ultimate(0.05)?.alpha() < 0.01);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ValueEnvelope {
    frame: Arc<NormalizedProblem>,
    scalar: Option<Arc<IssCertificate>>,
    noise: Option<Array2<f64>>,
    /// Bounds on P − P* in the frame's coordinates. The next step starts from the first two.
    lower: Option<Array2<f64>>,
    upper: Array2<f64>,
    /// One more, by value iteration alone. It falls slowly, but never gains more than η along a slow mode.
    steady: Array2<f64>,
    /// The upper bound of least α, which need not be the best to go on from.
    shown: Array2<f64>,
    alpha: f64,
    value: Array2<f64>,
    starts: Starts,
    is_relative: bool,
    /// The gain that it was made for, until it has moved on.
    first_gain: Option<Array2<f64>>,
}

/// The fraction of `upper` by which it exceeds `lower`.
fn share_between([lower, upper]: [&Array2<f64>; 2]) -> f64 {
    1.0 - lower.diag().sum() / upper.diag().sum()
}

fn largest_eigenvalue(matrix: &ArrayRef2<f64>) -> Result<f64> {
    Ok(dense::eigh(matrix)?.0[matrix.nrows() - 1])
}

/// 2 (X⁻¹ + Y⁻¹)⁻¹, which lies above all that lies between zero and both. It is within a factor of two of the better
/// one in each direction.
fn harmonic_mean(x: &Array2<f64>, y: &Array2<f64>) -> Option<Array2<f64>> {
    // As a sum of two semidefinite terms, which any error in the fraction only raises.
    let fraction = CholeskyFactor::new(&(x + y))?.solve(y.clone());
    Some(widened(
        &((congruence(x, &fraction) + congruence(y, &(Array2::eye(x.nrows()) - fraction))) * 2.0),
        1.0,
    ))
}

fn widened(bound: &Array2<f64>, sign: f64) -> Array2<f64> {
    bound + Array2::<f64>::eye(bound.nrows()) * (sign * (SLACK[0] * norm(bound) + SLACK[1]))
}

impl ValueEnvelope {
    /// The envelope at a first gain, for errors with ‖ΔG‖₂ ≤ δ.
    ///
    /// # Errors
    /// As for [`dlqr`](crate::dlqr). [`Error::NotStabilizing`] unless the gain stabilizes; it must be finite and m × n.
    pub fn new(system: &LinearSystem, cost: &Cost, first_gain: &ArrayRef2<f64>) -> Result<Self> {
        Self::build(
            NormalizedProblem::new(system, cost, false)?,
            IssCertificate::new(system, cost).ok(),
            false,
            system,
            first_gain,
        )
    }

    /// The same for errors with −δW ⪯ ΔG ⪯ δW, where W = [Q N; Nᵀ R]. Its bounds do not depend on units.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn relative(system: &LinearSystem, cost: &Cost, first_gain: &ArrayRef2<f64>) -> Result<Self> {
        Self::build(
            NormalizedProblem::new(system, cost, true)?,
            IssCertificate::relative(system, cost).ok(),
            true,
            system,
            first_gain,
        )
    }

    fn build(
        frame: NormalizedProblem,
        scalar: Option<IssCertificate>,
        is_relative: bool,
        system: &LinearSystem,
        gain: &ArrayRef2<f64>,
    ) -> Result<Self> {
        let (excess, noise) = (frame.baseline.excess(gain)?, system.noise().cloned());
        let mut envelope = Self {
            frame: Arc::new(frame),
            scalar: scalar.map(Arc::new),
            noise,
            lower: Some(widened(&excess, -1.0)),
            upper: widened(&excess, 1.0),
            steady: widened(&excess, 1.0),
            shown: Array2::zeros((0, 0)),
            alpha: 0.0,
            value: Array2::zeros((0, 0)),
            starts: Starts::default(),
            is_relative,
            first_gain: None,
        };
        envelope.show(excess)?;
        Ok(Self { first_gain: Some(gain.to_owned()), ..envelope })
    }

    fn show(&mut self, bound: Array2<f64>) -> Result<()> {
        let value =
            check::result("the bound", self.frame.restored(&bound)? + self.frame.baseline.best.value())?;
        (self.alpha, self.value, self.shown) = (largest_eigenvalue(&bound)?.max(0.0), value, bound);
        self.first_gain = None;
        Ok(())
    }

    /// Takes one greedy step with an error of size at most `delta`, which may differ from step to step.
    ///
    /// If it succeeds, every such step has a gain, and that gain stabilizes.
    ///
    /// # Errors
    /// [`Error::Assumption`] if no bound is found, which cannot happen below the scalar certificate's
    /// [stability radius](IssCertificate::stability_radius). The envelope is then as it was. `delta` must be finite
    /// and not negative.
    pub fn advance(&mut self, delta: f64) -> Result<()> {
        check::non_negative("delta", delta)?;
        let (frame, mut starts) = (&*self.frame, self.starts);
        let size = |bound: &Array2<f64>| frame.size(bound);
        let interval = self.lower.as_ref().map(|lower| [lower, &self.upper]);
        let (centred, lower) =
            interval.and_then(|interval| starts.centred(frame, interval, delta, &size)).unzip();
        let uncentred =
            if centred.is_some() && interval.is_some_and(|interval| share_between(interval) <= NARROW) {
                None
            } else {
                starts.uncentred(frame, &self.upper, delta, &size)
            };
        let mut found: Vec<_> =
            centred.into_iter().chain(uncentred).map(|bound| widened(&bound, 1.0)).collect();
        let steady = self.swept(&self.steady, delta);
        found.extend(self.swept(&self.upper, delta));
        let means: Vec<_> = found.iter().filter_map(|bound| harmonic_mean(bound, steady.as_ref()?)).collect();
        let scalar = self.scalar.as_ref().and_then(|scalar| scalar.step_bound(self.alpha, delta).ok());
        let scalar = scalar.map(|alpha| Array2::eye(self.upper.nrows()) * alpha);
        let mut bounds = Vec::new();
        for bound in found.into_iter().chain(means).chain(steady.clone()).chain(scalar) {
            bounds.push((size(&bound), largest_eigenvalue(&bound)?, bound));
        }
        let none = || Error::Assumption {
            assumption: "the errors are small enough for each step to stabilize",
            found: format!("no bound was found for δ = {delta:e}"),
        };
        let upper = bounds.iter().min_by(|x, y| x.0.total_cmp(&y.0)).ok_or_else(none)?.2.clone();
        // It starts again from the best bound once that is about as good in every direction.
        let is_outdone = |steady: &Array2<f64>| dense::cholesky(&(steady * RESTART - &upper), 0.0).is_some();
        let steady = steady.filter(|steady| !is_outdone(steady)).unwrap_or_else(|| upper.clone());
        self.show(bounds.into_iter().min_by(|x, y| x.1.total_cmp(&y.1)).ok_or_else(none)?.2)?;
        let narrows = |lower: &Array2<f64>| share_between([lower, &upper]) <= WORTH_CENTRING;
        self.lower = lower.flatten().map(|lower| widened(&lower, -1.0)).filter(narrows);
        (self.upper, self.steady, self.starts) = (upper, steady, starts);
        Ok(())
    }

    /// The next bound from `upper` by the scalar certificate's argument: T(P) / (1 − η), for one sweep T.
    fn swept(&self, upper: &Array2<f64>, delta: f64) -> Option<Array2<f64>> {
        let eta =
            Some((delta / self.scalar.as_ref()?.stability_radius()).powi(2)).filter(|&eta| eta < 1.0)?;
        Some(widened(
            &((self.frame.swept(upper)? + Array2::<f64>::eye(upper.nrows()) * eta) / (1.0 - eta)),
            1.0,
        ))
    }

    /// The bound itself: P_K ⪯ this, for every gain K that can have been reached.
    pub fn value(&self) -> &Array2<f64> {
        &self.value
    }

    /// The least α with [`value`](Self::value) ⪯ (1 + α) P*: the most relative loss of cost, from any state and
    /// under any noise. It is `f64::INFINITY` if P* is singular to working precision, since some state then costs
    /// nothing at the optimum.
    pub fn alpha(&self) -> f64 {
        if self.frame.baseline.is_definite { self.alpha } else { f64::INFINITY }
    }

    /// The bound on the [average cost](crate::average_cost) under the system's noise. It is zero without noise.
    ///
    /// # Errors
    /// [`Error::Overflow`] if it is not finite.
    pub fn average_cost(&self) -> Result<f64> {
        check::scalar_result(
            "the average cost",
            self.noise.as_ref().map_or(0.0, |c| (self.value.dot(c) * c).sum()),
        )
    }

    /// The bound on the paper's ‖P − P*‖_F.
    ///
    /// # Errors
    /// [`Error::Overflow`] if it is not finite.
    pub fn distance(&self) -> Result<f64> {
        check::scalar_result("the distance", norm(&self.frame.restored(&self.shown)?))
    }

    /// Whether a gain stabilizes, with a value below the bound.
    ///
    /// # Errors
    /// The gain must be finite and m × n.
    pub fn contains(&self, gain: &ArrayRef2<f64>) -> Result<bool> {
        match self.frame.baseline.excess(gain) {
            Err(Error::NotStabilizing { .. }) => Ok(false),
            excess => Ok(largest_eigenvalue(&(excess? - widened(&self.shown, 1.0)))? <= 0.0),
        }
    }

    /// Checks a run that starts at this envelope's gain, against errors of at most `delta`. It gives the first step
    /// whose next gain leaves the envelope. The evaluator was then off by more, or the improver not greedy.
    ///
    /// # Errors
    /// As for [`advance`](Self::advance) and [`contains`](Self::contains). Each step must evaluate the gain that the last
    /// gave. The first must evaluate this envelope's gain, or one inside it once it has advanced.
    pub fn first_escape(&self, steps: &[Step], delta: f64) -> Result<Option<usize>> {
        self.check_start(steps)?;
        let mut envelope = self.clone();
        for (index, step) in steps.iter().enumerate() {
            envelope.advance(delta)?;
            if !envelope.contains(step.next_gain())? {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    pub(super) fn check_start(&self, steps: &[Step]) -> Result<()> {
        check_order(steps)?;
        let Some(gain) = steps.first().map(|step| step.evaluation().gain()) else { return Ok(()) };
        check::shape("the steps' gain", gain.dim(), self.baseline().problem.gain_shape())?;
        let starts_here = match &self.first_gain {
            Some(own) => norm(&(gain - own)) <= SLACK[0] * norm(own),
            None => self.contains(gain)?,
        };
        if starts_here {
            Ok(())
        } else {
            Err(Error::invalid("steps", "they start from another gain than this envelope"))
        }
    }

    pub(super) fn baseline(&self) -> &Baseline {
        &self.frame.baseline
    }

    pub(super) fn is_relative(&self) -> bool {
        self.is_relative
    }
}
