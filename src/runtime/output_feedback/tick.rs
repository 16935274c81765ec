//! One sample of a dynamic controller.

use ndarray::{Array1, ArrayRef1};

use super::{LawMatrices, OutputFeedback};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::runtime::kernels::actuator::restrain;
use crate::runtime::kernels::vectors::{add_product, dot};
use crate::runtime::law::{check_finite, check_readings};
use crate::runtime::{ControlLaw, flat, flat_mut};

/// What a law carries from one call to the next.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct LawMemory {
    pub(super) state: Array1<f64>,
    /// What a bumpless start adds to the command.
    pub(super) trim: Array1<f64>,
    /// The last tick, once there is one, which `applied` may revise.
    pub(super) last: Tick,
    is_running: bool,
}

/// A tick up to the point where the applied input matters.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Tick {
    /// [y; v] and r, less their operating points.
    pub(super) measured: Array1<f64>,
    set_point: Array1<f64>,
    /// y less its expected value.
    pub(super) innovation: Array1<f64>,
    state: Array1<f64>,
    /// The input of the linear law, and the next state if that is applied.
    command: Array1<f64>,
    unlimited_state: Array1<f64>,
    /// The command with its trim, within the limits.
    input: Array1<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct TickScratch {
    tick: Tick,
    state: Array1<f64>,
    applied: Array1<f64>,
    difference: Array1<f64>,
    increment: Array1<f64>,
    to_steady: Array1<f64>,
    work: Array1<f64>,
}

impl Tick {
    fn new(law: &LawMatrices) -> Self {
        let (states, (inputs, outputs)) = (law.feedback.state_dim(), law.feedback.d.dim());
        Self {
            measured: Array1::zeros(outputs + law.disturbance_point.len()),
            set_point: Array1::zeros(law.held.len()),
            innovation: Array1::zeros(outputs),
            state: Array1::zeros(states),
            command: Array1::zeros(inputs),
            unlimited_state: Array1::zeros(states),
            input: Array1::zeros(inputs),
        }
    }

    /// The next state, given the input in `scratch.applied`. It lands in `scratch.state`.
    fn settle(
        &self,
        law: &LawMatrices,
        is_limited: &dyn Fn(usize) -> bool,
        trim: &Array1<f64>,
        scratch: Settling<'_>,
    ) -> Result<()> {
        let Settling { applied, state, difference, increment, to_steady, work } = scratch;
        state.copy_from_slice(flat(&self.unlimited_state));
        difference
            .iter_mut()
            .enumerate()
            .for_each(|(i, difference)| *difference = applied[i] - self.command[i]);
        let first_sum = state.len() - law.sums.as_ref().map_or(0, |sums| sums.outputs.len());
        add_product(&mut state[..first_sum], flat(&law.windup), difference);

        if let Some(sums) = &law.sums {
            let before = &flat(&self.state)[first_sum..];
            for (j, &sum) in before.iter().enumerate() {
                increment[j] = state[first_sum + j] - sum;
                to_steady[j] = -sum;
            }
            add_product(to_steady, flat(&sums.steady), flat(&self.set_point));
            // An input with known limits is held only by those, and not by the steps of its actuator.
            for (i, excess) in difference.iter_mut().enumerate() {
                *excess = self.command[i] + trim[i] - if is_limited(i) { self.input[i] } else { applied[i] };
            }
            restrain(increment, flat(&sums.effects), difference, to_steady, work);
            before.iter().enumerate().for_each(|(j, sum)| state[first_sum + j] = sum + increment[j]);
        }
        check_finite("the law's state", state)
    }
}

/// The part of the scratch that [`Tick::settle`] works in.
struct Settling<'a> {
    applied: &'a [f64],
    state: &'a mut [f64],
    difference: &'a mut [f64],
    increment: &'a mut [f64],
    to_steady: &'a mut [f64],
    work: &'a mut [f64],
}

impl LawMemory {
    pub(super) fn new(law: &LawMatrices) -> Self {
        let last = Tick::new(law);
        Self { state: last.state.clone(), trim: last.input.clone(), last, is_running: false }
    }
}

impl TickScratch {
    pub(super) fn new(law: &LawMatrices) -> Self {
        let (tick, sums) = (Tick::new(law), law.sums.as_ref().map_or(0, |sums| sums.outputs.len()));
        Self {
            state: tick.state.clone(),
            applied: tick.input.clone(),
            difference: tick.input.clone(),
            increment: Array1::zeros(sums),
            to_steady: Array1::zeros(sums),
            work: Array1::zeros(sums * (sums + 1)),
            tick,
        }
    }

    fn split(&mut self) -> (&Tick, Settling<'_>) {
        let Self { tick, state, applied, difference, increment, to_steady, work } = self;
        let [state, difference, increment, to_steady, work] =
            [state, difference, increment, to_steady, work].map(flat_mut);
        (tick, Settling { applied: flat(applied), state, difference, increment, to_steady, work })
    }
}

impl OutputFeedback {
    /// The input for this sample's outputs, which are followed by any measured disturbances. Call it once a sample, since
    /// it advances the state.
    ///
    /// # Errors
    /// The outputs must be finite and of the right length, and the result must not overflow. After an
    /// error the law is as it was.
    pub fn input(&mut self, outputs: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        check::vector("outputs", outputs, self.memory.last.measured.len())?;
        self.tick(&|j| Some(outputs[j]))
    }

    /// What [`input`](Self::input) will return next, for a law with d = 0. A plant with feedthrough needs
    /// its input before its outputs exist: apply this, read the sensors, and then call `input`.
    ///
    /// # Errors
    /// [`Error::Invalid`] unless d is zero, and so is the direct term of any measured disturbance. The result must not
    /// overflow.
    pub fn planned_input(&mut self) -> Result<&Array1<f64>> {
        self.check_plant(self.d().ncols(), self.d().nrows(), true)?;
        if self.d_v().iter().any(|&x| x != 0.0) {
            return Err(Error::invalid("the law", "its input uses its own sample's measured disturbances"));
        }
        self.begin_tick(&|_| None);
        self.command()?;
        Ok(&self.scratch.0.tick.input)
    }

    /// Tells the law what was really applied in place of its last [`input`](Self::input), as after a limit
    /// that it does not know. Its estimate then stays true, and its integrators do not wind up.
    ///
    /// # Errors
    /// `inputs` must be finite and of the right length, and follow a call of `input`.
    pub fn applied(&mut self, inputs: &ArrayRef1<f64>) -> Result<()> {
        check::vector("inputs", inputs, self.actuator.input.len())?;
        if !self.memory.is_running {
            return Err(Error::invalid("inputs", "the law has given no input for them to replace"));
        }
        self.scratch.0.applied.assign(inputs);
        let is_limited = |i| self.actuator.is_limited(i);
        self.memory.last.settle(&self.matrices, &is_limited, &self.memory.trim, self.scratch.0.split().1)?;
        self.memory.state.assign(&self.scratch.0.state);
        self.actuator.input.assign(inputs);
        Ok(())
    }

    /// Forgets the past. The set point and the limits stay.
    pub fn reset(&mut self) {
        let LawMemory { state, trim, last, is_running } = &mut self.memory;
        let Tick { measured, set_point, innovation, state: before, command, unlimited_state, input } = last;
        for vector in [state, trim, measured, set_point, innovation, before, command, unlimited_state, input]
        {
            vector.fill(0.0);
        }
        *is_running = false;
        self.actuator.input.assign(&self.matrices.input_point);
    }

    fn tick(&mut self, reading: &dyn Fn(usize) -> Option<f64>) -> Result<&Array1<f64>> {
        self.begin_tick(reading);
        if self.matrices.predictor.is_some() {
            self.predict_missing(reading)?;
        }
        self.command()?;
        let law = &self.matrices;
        let tick = &mut self.scratch.0.tick;
        let (outputs, disturbances) = flat(&tick.measured).split_at(tick.innovation.len());
        let next = flat_mut(&mut tick.unlimited_state);
        let is_blind = law.predictor.is_none() && (0..outputs.len()).any(|j| reading(j).is_none());
        if is_blind {
            // Without a model, a stale reading would wind an integrator up. So the state waits.
            next.copy_from_slice(flat(&tick.state));
        } else {
            next.fill(0.0);
            add_product(next, flat(&law.feedback.b), outputs);
            add_product(next, flat(&law.b_r), flat(&tick.set_point));
            add_product(next, flat(&law.b_v), disturbances);
            add_product(next, flat(&law.feedback.a), flat(&tick.state));
        }
        self.scratch.0.applied.assign(&self.scratch.0.tick.input);
        let (tick, settling) = self.scratch.0.split();
        tick.settle(law, &|i| self.actuator.is_limited(i), &self.memory.trim, settling)?;

        std::mem::swap(&mut self.memory.last, &mut self.scratch.0.tick);
        self.memory.state.assign(&self.scratch.0.state);
        self.memory.is_running = true;
        self.actuator.input.assign(&self.memory.last.input);
        Ok(&self.actuator.input)
    }

    /// Takes the operating point off the readings and the set point. A missing reading keeps its last value.
    fn begin_tick(&mut self, reading: &dyn Fn(usize) -> Option<f64>) {
        let (law, tick) = (&self.matrices, &mut self.scratch.0.tick);
        for (j, point) in law.output_point.iter().chain(&law.disturbance_point).enumerate() {
            tick.measured[j] = reading(j).map_or(self.memory.last.measured[j], |value| value - point);
        }
        for (j, &output) in law.held.iter().enumerate() {
            tick.set_point[j] = self.target[j] - law.output_point[output];
        }
        tick.state.assign(&self.memory.state);
        tick.innovation.assign(&self.memory.last.innovation);
    }

    /// Puts the model's prediction in the place of each missing output.
    fn predict_missing(&mut self, reading: &dyn Fn(usize) -> Option<f64>) -> Result<()> {
        // With feedthrough the outputs depend on the input, which then does not depend on them.
        if self.matrices.for_feedthrough {
            self.command()?;
        }
        let (law, TickScratch { tick, difference: input, .. }) = (&self.matrices, &mut self.scratch.0);
        input.fill(0.0);
        if law.for_feedthrough {
            input.assign(&tick.input);
            *input -= &law.input_point;
        }
        let (outputs, disturbances) = flat_mut(&mut tick.measured).split_at_mut(tick.innovation.len());
        let rows = law.predictor.iter().flat_map(|predictor| flat(predictor).chunks_exact(predictor.ncols()));
        for (j, row) in rows.enumerate() {
            let (of_state, rest) = row.split_at(tick.state.len());
            let (of_input, of_disturbances) = rest.split_at(input.len());
            let expected = dot(of_state, flat(&tick.state))
                + dot(of_input, flat(input))
                + dot(of_disturbances, disturbances);
            // Under integral action a load shows as a lasting innovation. Dropping that would drop its compensation.
            let is_summed = law.sums.as_ref().is_some_and(|sums| sums.outputs.contains(&j));
            match reading(j) {
                Some(_) => tick.innovation[j] = outputs[j] - expected,
                None => outputs[j] = expected + if is_summed { tick.innovation[j] } else { 0.0 },
            }
        }
        Ok(())
    }

    fn command(&mut self) -> Result<()> {
        let (law, tick) = (&self.matrices, &mut self.scratch.0.tick);
        let (outputs, disturbances) = flat(&tick.measured).split_at(tick.innovation.len());
        let command = flat_mut(&mut tick.command);
        command.fill(0.0);
        add_product(command, flat(&law.feedback.d), outputs);
        add_product(command, flat(&law.d_r), flat(&tick.set_point));
        add_product(command, flat(&law.d_v), disturbances);
        add_product(command, flat(&law.feedback.c), flat(&tick.state));
        for (i, command) in command.iter_mut().enumerate() {
            *command += law.input_point[i];
            tick.input[i] =
                self.actuator.limited(i, check::scalar_result("the input", *command + self.memory.trim[i])?);
        }
        Ok(())
    }
}

impl ControlLaw for OutputFeedback {
    fn input(&mut self, measured: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        self.input(measured)
    }

    fn input_from_some(&mut self, readings: &[Option<f64>]) -> Result<&Array1<f64>> {
        check_readings(readings, self.memory.last.measured.len())?;
        self.tick(&|j| readings[j])
    }

    fn planned_input(&mut self) -> Result<&Array1<f64>> {
        self.planned_input()
    }

    fn applied(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        self.applied(input)
    }

    fn reset(&mut self) {
        self.reset();
    }

    fn set_point(&mut self, set_point: &ArrayRef1<f64>) -> Result<()> {
        self.set_point(set_point)
    }

    fn start_at(&mut self, measured: &ArrayRef1<f64>, input: &ArrayRef1<f64>) -> Result<()> {
        self.take_over(measured, input)
    }

    fn target(&self, index: usize) -> Option<f64> {
        self.matrices.held.iter().position(|&held| held == index).map(|j| self.target[j])
    }

    fn period(&self) -> Option<f64> {
        self.actuator.period
    }
}
