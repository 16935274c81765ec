//! The regulator for a plant whose input is delayed.

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, Axis, concatenate, s};

use super::{Controller, dlqr};
use crate::error::Result;
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::check;
use crate::model::{Cost, LinearSystem};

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
/// As for [`dlqr`]. [`Overflow`](crate::Error::Overflow) if an unstable mode outgrows `f64` within the delay.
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
    let (mut gain, mut ahead) = (Array2::zeros((m, n + delayed.steps * m)), best.gain().clone());
    for k in (0..delayed.steps).rev() {
        gain.slice_mut(s![.., n + k * m..n + (k + 1) * m]).assign(&ahead.dot(system.b()));
        ahead = ahead.dot(system.a());
    }
    gain.slice_mut(s![.., ..n]).assign(&ahead);
    let (joined, gain) = (Array1::zeros(gain.ncols()), check::result("the gain", gain)?);
    Ok(DelayController { law: Controller::of_any_width(gain), joined, states })
}

/// A regulator that keeps its own pending inputs. Made by [`dlqr_with_delay`]. It never allocates.
#[derive(Clone, Debug)]
pub struct DelayController {
    law: Controller,
    /// The last state, and the pending inputs.
    joined: Array1<f64>,
    states: usize,
}

impl DelayController {
    /// The gain on the state of [`DelayedSystem::augmented`]: x, and then the pending inputs, oldest first.
    pub fn gain(&self) -> &Array2<f64> {
        self.law.gain()
    }

    /// The input to give now. Call it once a sample, since it remembers the input.
    ///
    /// # Errors
    /// The state must be finite and of the right length, and the input must not overflow.
    pub fn input(&mut self, state: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        check::vector("state", state, self.states)?;
        self.joined.slice_mut(s![..self.states]).assign(state);
        let input = self.law.input(&self.joined)?;
        let pending = &mut self.joined.as_slice_mut().expect("contiguous")[self.states..];
        if let Some(last) = pending.len().checked_sub(input.len()) {
            pending.copy_within(input.len().., 0);
            pending[last..].iter_mut().zip(input).for_each(|(slot, &x)| *slot = x);
        }
        Ok(input)
    }

    /// Replaces the last input by the one that was really given, as after saturation.
    ///
    /// # Errors
    /// It must be finite and of the right length.
    pub fn applied(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        check::vector("input", input, self.gain().nrows())?;
        let pending = self.joined.iter_mut().skip(self.states).rev();
        pending.zip(input.iter().rev()).for_each(|(slot, &x)| *slot = x);
        Ok(())
    }

    /// Takes the pending inputs as zero again.
    pub fn reset(&mut self) {
        self.joined.fill(0.0);
    }
}
