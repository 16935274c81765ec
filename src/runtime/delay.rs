//! The regulator of a plant with dead time, as it runs.

use ndarray::{Array1, Array2, ArrayRef1, s};

use super::actuator::actuator_methods;
use super::kernels::vectors::dot;
use super::law::check_readings;
use super::{ControlLaw, Controller, SetPointMap, flat, flat_mut};
use crate::error::Result;
use crate::linalg::check;

/// A regulator that keeps its own pending inputs. Made by [`dlqr_with_delay`](crate::dlqr_with_delay).
///
/// Its target and its set point are those of a [`Controller`]. A missing reading is predicted by the model. It never
/// allocates.
#[derive(Clone, Debug)]
pub struct DelayController {
    /// With the gain on x alone.
    pub(crate) law: Controller,
    gain: Array2<f64>,
    /// x⁺ as a map of x and the oldest entries of the history.
    predictor: Array2<f64>,
    /// The input that has just had its effect, and then the pending ones, oldest first.
    history: Array1<f64>,
}

impl DelayController {
    pub(crate) fn new(gain: Array2<f64>, predictor: Array2<f64>) -> Result<Self> {
        let (n, m) = (predictor.nrows(), gain.nrows());
        Ok(Self {
            law: Controller::new(&gain.slice(s![.., ..n]))?,
            history: Array1::zeros(gain.ncols() - n + m),
            predictor: predictor.as_standard_layout().into_owned(),
            gain,
        })
    }

    pub(crate) fn with_map(self, map: &SetPointMap) -> Result<Self> {
        Ok(Self { law: self.law.with_map(map)?, ..self })
    }

    actuator_methods!(law.actuator);

    /// The gain on the state of [`DelayedSystem::augmented`](crate::DelayedSystem::augmented): x, and then the pending
    /// inputs, oldest first.
    pub fn gain(&self) -> &Array2<f64> {
        &self.gain
    }

    /// The inputs that have been given and still matter, oldest first.
    pub fn pending_inputs(&self) -> &[f64] {
        &flat(&self.history)[self.gain.nrows()..]
    }

    /// The state x̄ that it holds.
    pub fn target_state(&self) -> &Array1<f64> {
        self.law.target_state()
    }

    /// The input ū that it gives there.
    pub fn target_input(&self) -> &Array1<f64> {
        self.law.target_input()
    }

    /// Sets the state to hold and the input that holds it. The pending inputs stay as they are.
    ///
    /// # Errors
    /// Both must be finite and of the right length.
    pub fn set_target(&mut self, state: &ArrayRef1<f64>, input: &ArrayRef1<f64>) -> Result<()> {
        self.law.set_target(state, input)
    }

    /// The input to give now. Call it once a sample, since it remembers the input.
    ///
    /// # Errors
    /// The state must be finite and of the right length, and the input must not overflow.
    pub fn input(&mut self, state: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        check::vector("state", state, self.predictor.nrows())?;
        self.law.reading.assign(state);
        self.tick()
    }

    fn tick(&mut self) -> Result<&Array1<f64>> {
        let ((m, width), history) = (self.gain.dim(), flat_mut(&mut self.history));
        let pending = &history[m..];
        let of_pending = |i: usize, steady: &[f64]| {
            let gains = &flat(&self.gain)[(i + 1) * width - pending.len()..];
            pending
                .iter()
                .zip(steady.iter().cycle())
                .zip(gains)
                .map(|((input, steady), gain)| gain * (input - steady))
                .sum()
        };
        let input = self.law.tick(&of_pending)?;
        let newest = history.len() - m;
        history.copy_within(m.., 0);
        history[newest..].copy_from_slice(flat(input));
        Ok(input)
    }

    /// Replaces the last input by the one that was really given, as after saturation.
    ///
    /// # Errors
    /// It must be finite and of the right length.
    pub fn applied(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        self.law.actuator.applied(input)?;
        let newest = self.history.len() - input.len();
        self.history.slice_mut(s![newest..]).assign(input);
        Ok(())
    }

    /// Takes the pending inputs as zero again.
    pub fn reset(&mut self) {
        self.law.reset();
        self.history.fill(0.0);
    }
}

impl ControlLaw for DelayController {
    fn input(&mut self, measured: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        self.input(measured)
    }

    fn input_from_some(&mut self, readings: &[Option<f64>]) -> Result<&Array1<f64>> {
        let (n, width) = self.predictor.dim();
        check_readings(readings, n)?;
        let law = &mut self.law;
        for (j, row) in flat(&self.predictor).chunks_exact(width).enumerate() {
            let predicted = || dot(row, flat(&law.measured)) + dot(&row[n..], flat(&self.history));
            law.reading[j] =
                readings[j].unwrap_or_else(|| if law.is_running { predicted() } else { law.target.state[j] });
        }
        self.tick()
    }

    fn applied(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        self.applied(input)
    }

    fn reset(&mut self) {
        self.reset();
    }

    fn set_point(&mut self, set_point: &ArrayRef1<f64>) -> Result<()> {
        self.law.set_point(set_point)
    }

    fn start_at(&mut self, measured: &ArrayRef1<f64>, input: &ArrayRef1<f64>) -> Result<()> {
        self.law.start_at(measured, input)?;
        self.history.iter_mut().zip(input.iter().cycle()).for_each(|(slot, &held)| *slot = held);
        Ok(())
    }

    fn target(&self, index: usize) -> Option<f64> {
        self.law.target(index)
    }

    fn period(&self) -> Option<f64> {
        self.law.period()
    }
}
