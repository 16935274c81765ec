//! A static gain in a control loop.

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2};

use super::actuator::{Actuator, actuator_methods};
use super::kernels::vectors::add_product;
use super::law::{check_finite, check_readings};
use super::{ControlLaw, flat, flat_mut};
use crate::error::Result;
use crate::linalg::check;

/// The law u = ū − K(x − x̄), about a target (x̄, ū) that is zero until set.
///
/// As a [`ControlLaw`], its set point is x̄. After [`with_feedforward`](Self::with_feedforward) it is some outputs, and ū
/// follows it. A missing reading keeps its last value. Once built it never allocates.
///
/// ```
/// use lqr_pi::{Controller, ndarray::array};
///
/// let mut controller = Controller::new(&array![[2.0, 1.0]])?;
/// controller.set_target(&array![1.0, 0.0], &array![0.5])?;
/// assert_eq!(controller.input(&array![1.5, 0.0])?, array![-0.5]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Controller {
    pub(crate) gain: Array2<f64>,
    pub(crate) target: Target,
    pub(crate) map: Option<SetPointMap>,
    /// The target that was last set directly, from which a set point moves it.
    pub(crate) origin: Target,
    pub(crate) actuator: Actuator,
    /// The last state, once there is one.
    pub(super) measured: Array1<f64>,
    pub(super) is_running: bool,
    /// Results wait in these until they are known to be finite.
    pub(super) reading: Array1<f64>,
    next: Target,
    change: Array1<f64>,
}

#[derive(Clone, Debug)]
pub(crate) struct Target {
    pub(crate) state: Array1<f64>,
    pub(crate) input: Array1<f64>,
}

/// How the steady state and input move with the set point of some outputs.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SetPointMap {
    /// The set point that belongs to a state.
    pub(crate) output: Array2<f64>,
    pub(crate) state: Array2<f64>,
    pub(crate) input: Array2<f64>,
}

impl Controller {
    /// A controller with this m × n gain.
    ///
    /// # Errors
    /// The gain must be finite and not empty.
    pub fn new(gain: &ArrayRef2<f64>) -> Result<Self> {
        check::matrix("gain", gain, gain.dim())?;
        let (m, n) = gain.dim();
        let zero = Target { state: Array1::zeros(n), input: Array1::zeros(m) };
        Ok(Self {
            gain: gain.as_standard_layout().into_owned(),
            map: None,
            actuator: Actuator::resting_at(zero.input.clone()),
            measured: zero.state.clone(),
            is_running: false,
            reading: zero.state.clone(),
            change: Array1::zeros(0),
            origin: zero.clone(),
            next: zero.clone(),
            target: zero,
        })
    }

    pub(crate) fn with_map(self, map: &SetPointMap) -> Result<Self> {
        let (m, n) = self.gain.dim();
        check::shape("the feed-forward's states and inputs", (map.state.nrows(), map.input.nrows()), (n, m))?;
        let [output, state, input] =
            [&map.output, &map.state, &map.input].map(|x| x.as_standard_layout().into_owned());
        let change = Array1::zeros(state.ncols());
        Ok(Self {
            map: Some(SetPointMap { output, state, input }),
            change,
            origin: self.target.clone(),
            ..self
        })
    }

    actuator_methods!(actuator);

    /// The gain in use.
    pub fn gain(&self) -> &Array2<f64> {
        &self.gain
    }

    /// The state x̄ that it holds.
    pub fn target_state(&self) -> &Array1<f64> {
        &self.target.state
    }

    /// The input ū that it gives there.
    pub fn target_input(&self) -> &Array1<f64> {
        &self.target.input
    }

    /// Replaces the gain.
    ///
    /// # Errors
    /// The gain must be finite and of the same shape as before.
    pub fn set_gain(&mut self, gain: &ArrayRef2<f64>) -> Result<()> {
        check::matrix("gain", gain, self.gain.dim())?;
        self.gain.assign(gain);
        Ok(())
    }

    /// Sets the state to hold and the input that holds it: an operating point, or the equilibrium
    /// from [`feedforward`](crate::feedforward). Before the first tick, rates count from that input.
    ///
    /// # Errors
    /// Both must be finite and of the right length.
    pub fn set_target(&mut self, state: &ArrayRef1<f64>, input: &ArrayRef1<f64>) -> Result<()> {
        check::vector("state", state, self.measured.len())?;
        check::vector("input", input, self.gain.nrows())?;
        for target in [&mut self.target, &mut self.origin] {
            target.state.assign(state);
            target.input.assign(input);
        }
        if !self.is_running {
            self.actuator.input.assign(input);
        }
        Ok(())
    }

    /// The input for this state.
    ///
    /// # Errors
    /// The state must be finite and of the right length, and the input must not overflow.
    pub fn input(&mut self, state: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        check::vector("state", state, self.measured.len())?;
        self.reading.assign(state);
        self.tick(&|_, _| 0.0)
    }

    /// The input for the state in `reading`. `more` gives further feedback on an input, given the target input.
    pub(super) fn tick(&mut self, more: &dyn Fn(usize, &[f64]) -> f64) -> Result<&Array1<f64>> {
        let Target { state: error, input: command } = &mut self.next;
        error.assign(&self.reading);
        *error -= &self.target.state;
        command.fill(0.0);
        add_product(flat_mut(command), flat(&self.gain), flat(error));
        for (i, command) in command.iter_mut().enumerate() {
            *command = self.target.input[i] - (*command + more(i, flat(&self.target.input)));
        }
        check_finite("the input", flat(command))?;
        self.measured.assign(&self.reading);
        self.is_running = true;
        Ok(self.actuator.follow(flat(command)))
    }
}

impl ControlLaw for Controller {
    fn input(&mut self, measured: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        self.input(measured)
    }

    fn input_from_some(&mut self, readings: &[Option<f64>]) -> Result<&Array1<f64>> {
        check_readings(readings, self.measured.len())?;
        let last = if self.is_running { &self.measured } else { &self.target.state };
        self.reading.iter_mut().enumerate().for_each(|(j, slot)| *slot = readings[j].unwrap_or(last[j]));
        self.tick(&|_, _| 0.0)
    }

    fn applied(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        self.actuator.applied(input)
    }

    fn reset(&mut self) {
        self.actuator.input.assign(&self.origin.input);
        self.is_running = false;
    }

    fn set_point(&mut self, set_point: &ArrayRef1<f64>) -> Result<()> {
        let Some(map) = &self.map else {
            check::vector("set_point", set_point, self.measured.len())?;
            self.target.state.assign(set_point);
            return Ok(());
        };
        check::vector("set_point", set_point, self.change.len())?;
        self.change.fill(0.0);
        add_product(flat_mut(&mut self.change), flat(&map.output), flat(&self.origin.state));
        self.change.zip_mut_with(set_point, |change, wanted| *change = wanted - *change);
        for (next, origin, map) in [
            (&mut self.next.state, &self.origin.state, &map.state),
            (&mut self.next.input, &self.origin.input, &map.input),
        ] {
            next.assign(origin);
            add_product(flat_mut(next), flat(map), flat(&self.change));
            check_finite("the target", flat(next))?;
        }
        std::mem::swap(&mut self.target, &mut self.next);
        Ok(())
    }

    fn start_at(&mut self, measured: &ArrayRef1<f64>, input: &ArrayRef1<f64>) -> Result<()> {
        self.set_target(measured, input)?;
        self.measured.assign(measured);
        self.is_running = true;
        self.actuator.applied(input)
    }

    fn target(&self, index: usize) -> Option<f64> {
        self.target.state.get(index).copied()
    }

    fn period(&self) -> Option<f64> {
        self.actuator.period
    }
}
