//! The regulator for a plant whose input is delayed.

use ndarray::{Array2, ArrayRef2, Axis, concatenate, s};

use super::dlqr;
use crate::error::{Error, Result};
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::check;
use crate::linalg::dense::norm;
use crate::linalg::frequency::{Response, complex_norm};
use crate::linalg::lyapunov::check_rounded_gain;
use crate::linalg::precision::{Loop, Precise, Precision};
use crate::linalg::structure::Time;
use crate::model::{Cost, LinearSystem};
use crate::runtime::DelayController;

/// A delay within this fraction of a whole number of periods is that number, since 0.3 / 0.1 is not 3 in `f64`.
const WHOLE: f64 = 8.0 * f64::EPSILON;

/// A discrete-time plant whose input acts only after a delay. [`dlqr_with_delay`] designs its regulator.
#[derive(Clone, Debug, PartialEq)]
pub struct DelayedSystem {
    /// After a fraction of a period, its state ends with the input that still acts at the start of each one.
    system: LinearSystem,
    states: usize,
    /// The whole steps of delay before `system`.
    steps: usize,
}

impl DelayedSystem {
    /// The plant x⁺ = Ax + Bu, where u is the input given `steps` steps earlier.
    ///
    /// # Errors
    /// The gain of its regulator must fit [`MAX_ENTRIES`](crate::linalg::MAX_ENTRIES).
    pub fn new(system: &LinearSystem, steps: usize) -> Result<Self> {
        check::entries("the delay", steps.saturating_add(system.state_dim()), system.input_dim().pow(2))?;
        Ok(Self { system: system.clone(), states: system.state_dim(), steps })
    }

    /// Samples ẋ(t) = Ax(t) + Bu(t − `delay`) every `dt`, with a held input. The delay may be any fraction of the
    /// period (Åström and Wittenmark, *Computer-Controlled Systems*, 3rd edition, section 2.3).
    ///
    /// # Errors
    /// As for [`new`](Self::new) and [`LinearSystem::from_continuous`]. `delay` must not be negative.
    pub fn from_continuous(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, dt: f64, delay: f64) -> Result<Self> {
        let whole = LinearSystem::from_continuous(a, b, dt)?;
        let periods = check::non_negative("delay", delay)? / dt;
        if (periods - periods.round()).abs() <= WHOLE * periods || periods.is_infinite() {
            return Self::new(&whole, periods.round() as usize);
        }
        let ((n, m), fraction) = (b.dim(), periods.fract());
        let (early, late) = (
            LinearSystem::from_continuous(a, b, fraction * dt)?,
            LinearSystem::from_continuous(a, b, (1.0 - fraction) * dt)?,
        );
        let top = concatenate![Axis(1), *whole.a(), late.a().dot(early.b())];
        let (a, b) = (
            concatenate![Axis(0), top, Array2::zeros((m, n + m))],
            concatenate![Axis(0), *late.b(), Array2::eye(m)],
        );
        Ok(Self { states: n, ..Self::new(&LinearSystem::new(&a, &b)?, periods as usize)? })
    }

    /// The number of past inputs that still matter: the delay in periods, rounded up.
    pub fn pending_steps(&self) -> usize {
        self.steps + usize::from(self.system.state_dim() > self.states)
    }

    /// The same plant with no delay, whose state is x and then the pending inputs, oldest first. It is dense, so it
    /// suits simulation and short delays.
    ///
    /// # Errors
    /// That state must be within [`MAX_DIMENSION`](crate::linalg::MAX_DIMENSION).
    pub fn augmented(&self) -> Result<LinearSystem> {
        let (n, m) = self.system.b().dim();
        let size = check::dimension("the states with the pending inputs", n + self.steps * m)?;
        // [A B], of which each row past the plant's takes the input one place later.
        let mut both = matrix_from_fn((size, size + m), |(i, j)| f64::from(i >= n && j == i + m));
        both.slice_mut(s![..n, ..n + m]).assign(&concatenate![Axis(1), *self.system.a(), *self.system.b()]);
        let system = LinearSystem::new(&both.slice(s![.., ..size]), &both.slice(s![.., size..]))?;
        let padded = |c: &Array2<f64>| concatenate![Axis(0), *c, Array2::zeros((size - n, c.ncols()))];
        self.system.noise().into_iter().try_fold(system, |system, c| system.with_noise(&padded(c)))
    }
}

/// The optimal regulator for a delayed input: the gain for no delay, on the state predicted for when the input will act.
///
/// It solves one Riccati equation of the plant's own size, and takes time linear in the delay. The cost of an input
/// counts from when it acts. An unstable mode that grows g times within the delay magnifies each error of the model g
/// times, and the rounding of the gain too.
///
/// # Errors
/// As for [`dlqr`]. [`Error::Overflow`] if an unstable mode outgrows `f64` within the delay, and
/// [`Error::IllConditioned`] if it grows so much that the rounded gain does not stabilize, or cannot be shown to.
///
/// ```
/// use lqr_pi::{Cost, DelayedSystem, LinearSystem, dlqr_with_delay, ndarray::array};
///
/// let one = array![[1.0]];
/// let tank = DelayedSystem::new(&LinearSystem::new(&one, &one)?, 200)?;
/// let mut controller = dlqr_with_delay(&tank, &Cost::new(&one, &array![[0.0]])?)?;
/// // It drains the tank with one push, and then waits for that to arrive.
/// assert_eq!(controller.input(&array![3.0])?, array![-3.0]);
/// assert_eq!(controller.input(&array![3.0])?, array![0.0]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[doc(alias = "predictor")]
pub fn dlqr_with_delay(delayed: &DelayedSystem, cost: &Cost) -> Result<DelayController> {
    let (system, states, (n, m)) = (&delayed.system, delayed.states, delayed.system.b().dim());
    cost.check_sizes(states, m)?;
    // The input that still acts has been paid for.
    let unweighted = matrix_from_fn((states + m, n + m), |(i, j)| {
        f64::from(j == if i < states { i } else { i + n - states })
    });
    let weight = unweighted.t().dot(&cost.weight()).dot(&unweighted);
    let best = dlqr(system, &Cost::from_weight(&weight, n).with_discount(cost.discount())?)?;
    let rounded = RoundedGain::new(system, best.gain(), delayed.steps)?;
    if !rounded.is_near_enough(system, best.gain(), cost.discount())? {
        check_dense_loop(delayed, &rounded.gain, cost.discount())?;
    }
    let both = concatenate![Axis(1), *system.a(), *system.b()];
    DelayController::new(rounded.gain, both.slice_move(s![..states, ..]))
}

/// The gain [KAᵈ, KAᵈ⁻¹B, …, KB] on the state and the pending inputs, and what its rounding changes.
struct RoundedGain {
    gain: Array2<f64>,
    /// The error of the gain on the state.
    state_error: Array2<f64>,
    /// The sum of the magnitudes of the errors on the pending inputs.
    input_errors: Array2<f64>,
}

impl RoundedGain {
    fn new(system: &LinearSystem, undelayed: &Array2<f64>, steps: usize) -> Result<Self> {
        let (n, m) = system.b().dim();
        let [a, b, mut ahead] =
            [system.a(), system.b(), undelayed].map(|matrix| Precision::DoubleDouble.exact(matrix));
        let error_of = |exact: &Precise, rounded: &Array2<f64>| exact.plus_undisturbed(&-rounded).rounded();
        let (mut gain, mut input_errors) = (Array2::zeros((m, n + steps * m)), Array2::zeros((m, m)));
        for k in (0..steps).rev() {
            let exact = &ahead * &b;
            let rounded = check::result("the gain", exact.rounded())?;
            input_errors += &error_of(&exact, &rounded).abs();
            gain.slice_mut(s![.., n + k * m..n + (k + 1) * m]).assign(&rounded);
            ahead = ahead * &a;
        }
        let rounded = check::result("the gain", ahead.rounded())?;
        gain.slice_mut(s![.., ..n]).assign(&rounded);
        Ok(Self { gain, state_error: error_of(&ahead, &rounded), input_errors })
    }

    /// Whether the small-gain theorem shows that the rounded gain stabilizes, in time that does not grow with the delay.
    ///
    /// The predicted state runs the loop of the undelayed gain. The errors feed delayed copies of its state and of its input
    /// back into that loop, and a delay has a gain of one.
    fn is_near_enough(&self, system: &LinearSystem, undelayed: &Array2<f64>, discount: f64) -> Result<bool> {
        /// The theorem allows one. This leaves room for the rounding of the test.
        const SMALL_GAIN: f64 = 0.5;
        if norm(&self.state_error) + norm(&self.input_errors) == 0.0 {
            return Ok(true);
        }
        let dynamics = Loop { discount, ..system.unrounded_loop(undelayed)? }.formed(Precision::DoubleDouble);
        let peak = |c: &Array2<f64>| -> Result<f64> {
            let direct = Array2::zeros(self.input_errors.dim());
            let response = Response::new(&dynamics, system.b(), c, &direct, Time::Discrete)?;
            Ok(response.highest(&|angle, floor| complex_norm(&response.at(angle, floor)?))?.0)
        };
        let of_inputs = norm(&self.input_errors) * (1.0 + peak(undelayed).unwrap_or(f64::INFINITY));
        Ok(peak(&self.state_error).unwrap_or(f64::INFINITY) + of_inputs <= SMALL_GAIN)
    }
}

/// The test of [`dlqr`], on the plant with its pending inputs.
fn check_dense_loop(delayed: &DelayedSystem, gain: &Array2<f64>, discount: f64) -> Result<()> {
    /// With more states, its powers would take many seconds.
    const MAX_STATES: usize = 400;
    if gain.ncols() > MAX_STATES {
        return Err(Error::IllConditioned {
            problem: "the gain, whose rounding the delay magnifies too much,",
        });
    }
    check_rounded_gain(&Loop { discount, ..delayed.augmented()?.unrounded_loop(gain)? }, Time::Discrete)
}
