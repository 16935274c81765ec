//! The guarded, model-free learner.

use ndarray::{Array1, Array2, ArrayRef2, s};

use super::anderson::Anderson;
use crate::data::Moments;
use crate::error::{Error, Result};
use crate::iteration::{Evaluation, Guard, MAX_SWEEPS, PolicyEvaluator, PolicyIteration};
use crate::linalg::check;
use crate::model::{Cost, along};

/// Learns a gain from the moments of a log, with no model, no first gain and no tuning.
///
/// It is value iteration on O-LSPI's estimate of the Q-function, with the guard of
/// [`GuardedEvaluator`](crate::GuardedEvaluator). The plant may be unstable, and the result depends
/// neither on units nor on the operating point. Apply it about the log's means: u = ū − K(x − x̄).
///
/// A gain from data is an estimate, and may not stabilize: see [`Jackknife`](crate::Jackknife). If
/// the plant is linear, [`identify`](crate::identify) needs about a tenth of the rows. The
/// [learning guide](crate::guide::whole_state) compares the two.
///
/// # Errors
/// [`Error::NotExcited`] names the columns at fault. [`Error::SweepsDiverged`] or
/// [`Error::NotConverged`] mean that the data support no gain. The sizes must match.
///
/// ```
/// use lqr_pi::{Cost, Exploration, LinearSystem, Moments, learn, ndarray::array, relative_gap};
///
/// let one = array![[1.0]];
/// let (system, cost) = (LinearSystem::new(&array![[1.2]], &one)?.with_noise(&one)?, Cost::new(&one, &one)?);
/// let moments = Moments::collect(&mut system.simulator(1), &Exploration::new(&array![[0.5]], 1.0, 1)?, 5000)?;
/// assert!(relative_gap(&system, &cost, learn(&moments, &cost)?.gain())? < 0.01);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn learn(moments: &Moments, cost: &Cost) -> Result<LearnedGain> {
    Learner::new().learn(moments, cost)
}

/// [`learn`] with options.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Learner {
    tolerance: f64,
    max_sweeps: usize,
    damping: f64,
    accelerate: bool,
}

impl Default for Learner {
    fn default() -> Self {
        Self { tolerance: 1e-10, max_sweeps: 50_000, damping: 0.5, accelerate: true }
    }
}

impl Learner {
    /// The options that [`learn`] uses.
    pub fn new() -> Self {
        Self::default()
    }

    /// The relative change of value and gain in one sweep at which to stop. The default is 10⁻¹⁰.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// The cap on sweeps, at most 10⁶. The default is 50,000.
    pub fn max_sweeps(self, max_sweeps: usize) -> Self {
        Self { max_sweeps, ..self }
    }

    /// The fraction of each sweep's change that is taken, in (0, 1]. The default is a half, because
    /// undamped sweeps can cycle.
    pub fn damping(self, damping: f64) -> Self {
        Self { damping, ..self }
    }

    /// Whether to use Anderson acceleration (Walker and Ni, SIAM Journal on Numerical Analysis 49, 2011), which spares
    /// slow plants thousands of sweeps. It is on by default.
    pub fn accelerate(self, accelerate: bool) -> Self {
        Self { accelerate, ..self }
    }

    /// Learns a gain.
    ///
    /// # Errors
    /// As for [`learn`], and each option must be in its range.
    pub fn learn(&self, moments: &Moments, cost: &Cost) -> Result<LearnedGain> {
        let damping = check::fraction("damping", self.damping)?;
        let cap = check::count("max_sweeps", self.max_sweeps, MAX_SWEEPS)?;
        let (guard, n) = (Guard::new(moments, cost)?, moments.state_dim());
        let sweeps = ValueSweeps {
            guard: &guard,
            damping,
            anderson: self.accelerate.then(Anderson::default),
            last: None,
            count: 0,
        };
        let run =
            PolicyIteration::new(sweeps).run(&Array2::zeros((moments.input_dim(), n)), self.tolerance, cap);
        let run =
            run.map_err(|error| if let Error::Iteration { cause, .. } = error { *cause } else { error })?;
        let evaluation = run.evaluation().ok_or(Error::NotConverged { iterations: cap })?;
        let mean = moments.settled().spreads().0.mean;
        Ok(LearnedGain {
            gain: check::result("the gain", guard.restore().gain(evaluation.gain()))?,
            value: check::result("the value", guard.restore().form(evaluation.value()))?,
            sweeps: run.iterations(),
            state_mean: mean.slice(s![..n]).to_owned(),
            input_mean: mean.slice(s![n..]).to_owned(),
        })
    }
}

/// One guarded sweep for each greedy gain. It stays in whitened variables, so that the driver's
/// test of convergence is the same in any units.
struct ValueSweeps<'a> {
    guard: &'a Guard,
    damping: f64,
    anderson: Option<Anderson>,
    /// P and Θ̂(P).
    last: Option<(Array2<f64>, Array2<f64>)>,
    count: usize,
}

impl PolicyEvaluator for ValueSweeps<'_> {
    fn evaluate(&mut self, gain: &ArrayRef2<f64>) -> Result<Evaluation> {
        let value = match self.last.take() {
            None => self.guard.first_value(),
            Some((value, theta)) => {
                let step = (along(&theta, gain) - &value) * self.damping;
                match &mut self.anderson {
                    Some(anderson) => anderson.advance(&value, step),
                    None => value + step,
                }
            }
        };
        let theta = self.guard.theta(&value, self.count)?;
        (self.last, self.count) = (Some((value.clone(), theta.clone())), self.count + 1);
        Evaluation::of_checked(gain, value, theta)
    }
}

/// What [`learn`] found.
#[derive(Clone, Debug, PartialEq)]
pub struct LearnedGain {
    pub(crate) gain: Array2<f64>,
    pub(crate) value: Array2<f64>,
    pub(crate) sweeps: usize,
    pub(crate) state_mean: Array1<f64>,
    pub(crate) input_mean: Array1<f64>,
}

impl LearnedGain {
    /// The gain K, of u = ū − K(x − x̄).
    pub fn gain(&self) -> &Array2<f64> {
        &self.gain
    }

    /// The estimate of the optimal value.
    pub fn value(&self) -> &Array2<f64> {
        &self.value
    }

    /// The number of sweeps that it took.
    pub fn sweeps(&self) -> usize {
        self.sweeps
    }

    /// x̄, the mean state of the log.
    pub fn state_mean(&self) -> &Array1<f64> {
        &self.state_mean
    }

    /// ū, the mean input of the log.
    pub fn input_mean(&self) -> &Array1<f64> {
        &self.input_mean
    }
}
