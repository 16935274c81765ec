//! A regulator on the estimate of a running Kalman filter.

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, Axis, concatenate, s};

use super::actuator::actuator_methods;
use super::law::{algebraic_loop, check_readings};
use super::{ConstrainedLqr, ControlLaw, Controller, KalmanFilter};
use crate::error::Result;
use crate::linalg::check;

/// A regulator joined to a running [`KalmanFilter`]. Made by [`ServoModel`](crate::ServoModel).
///
/// It measures the outputs, and then any measured disturbances. Its set point is for the held outputs. The filter's
/// covariance grows while readings are missing, so their return is weighed rightly however long they were gone. A steady
/// filter cannot do that. A missing disturbance keeps its last value. A tick never allocates.
#[derive(Clone, Debug)]
pub struct FilteredLaw<R = Controller> {
    filter: KalmanFilter,
    /// The filter after a reset, and before the tick in progress.
    first: KalmanFilter,
    backup: KalmanFilter,
    regulator: R,
    wiring: Wiring,
    set_point: Array1<f64>,
    /// The last readings, with NaN for a missing output.
    readings: Array1<f64>,
    /// Whether the filter has yet to move on from the last sample.
    is_behind: bool,
    /// Whether this sample's input has been given by `planned_input`.
    is_planned: bool,
    model_input: Array1<f64>,
    /// [r; d; v], less the operating points: the set point, the loads and the measured disturbances.
    aim: Array1<f64>,
}

/// Which signals of the filter's model play which part.
#[derive(Clone, Debug)]
pub(crate) struct Wiring {
    /// The plant's own. The filter's further states are loads.
    pub(crate) states: usize,
    pub(crate) held: Vec<usize>,
    pub(crate) commanded: Vec<usize>,
    pub(crate) measured: Vec<usize>,
    pub(crate) has_feedthrough: bool,
    /// The filter's steady estimate for a plant at rest, as a map of the deviations of its outputs and inputs.
    pub(crate) at_rest: Array2<f64>,
}

/// What acts on the estimate.
pub(crate) trait Regulate: ControlLaw {
    /// Takes a new set point for the held outputs.
    fn hold(&mut self, set_point: &ArrayRef1<f64>) -> Result<()>;

    /// Takes [r; d; v] before each tick.
    fn aim_at(&mut self, aim: &ArrayRef1<f64>) -> Result<()>;

    fn last_input(&self) -> &Array1<f64>;
}

/// Its own set point is all of [r; d; v].
impl Regulate for Controller {
    fn hold(&mut self, _: &ArrayRef1<f64>) -> Result<()> {
        Ok(())
    }

    fn aim_at(&mut self, aim: &ArrayRef1<f64>) -> Result<()> {
        self.set_point(aim)
    }

    fn last_input(&self) -> &Array1<f64> {
        self.last_input()
    }
}

/// It keeps the set point itself, since that may be known ahead.
impl Regulate for ConstrainedLqr {
    fn hold(&mut self, set_point: &ArrayRef1<f64>) -> Result<()> {
        self.set_point(set_point)
    }

    fn aim_at(&mut self, aim: &ArrayRef1<f64>) -> Result<()> {
        self.set_load(&aim.slice(s![self.design.sizes.held..]))
    }

    fn last_input(&self) -> &Array1<f64> {
        self.last_input()
    }
}

impl FilteredLaw<Controller> {
    actuator_methods!(regulator.actuator);

    /// The gain on the plant's states.
    pub fn gain(&self) -> &Array2<f64> {
        self.regulator.gain()
    }
}

impl FilteredLaw<ConstrainedLqr> {
    /// The regulator, with its status and its target. Its state is the model's, and its loads are the filter's.
    pub fn regulator(&self) -> &ConstrainedLqr {
        &self.regulator
    }

    /// Changes the regulator's settings, as with `|law| law.with_max_iterations(20)`.
    ///
    /// # Errors
    /// Those of `change`. It must return a regulator of the same sizes.
    pub fn with_regulator(
        self,
        change: impl FnOnce(ConstrainedLqr) -> Result<ConstrainedLqr>,
    ) -> Result<Self> {
        let sizes = |law: &ConstrainedLqr| {
            [
                (law.design.sizes.states, law.design.sizes.inputs),
                (law.design.sizes.held, law.design.sizes.loads),
            ]
        };
        let before = sizes(&self.regulator);
        let mut regulator = change(self.regulator)?;
        sizes(&regulator)
            .into_iter()
            .zip(before)
            .try_for_each(|(found, expected)| check::shape("the regulator", found, expected))?;
        regulator.set_point(&self.set_point)?;
        Ok(Self { regulator, ..self })
    }

    /// As [`ConstrainedLqr::preview_set_points`].
    ///
    /// # Errors
    /// As there.
    pub fn preview_set_points(&mut self, set_points: &ArrayRef2<f64>) -> Result<()> {
        self.regulator.preview_set_points(set_points)?;
        self.set_point.assign(&set_points.row(set_points.nrows() - 1));
        Ok(())
    }

    /// As [`ConstrainedLqr::write_plan`].
    ///
    /// # Errors
    /// As there.
    pub fn write_plan(&mut self, states: &mut ArrayRef2<f64>, inputs: &mut ArrayRef2<f64>) -> Result<()> {
        self.regulator.write_plan(states, inputs)
    }
}

#[expect(private_bounds, reason = "only these two regulators can be joined to a filter")]
impl<R: Regulate> FilteredLaw<R> {
    pub(crate) fn new(filter: KalmanFilter, regulator: R, wiring: Wiring) -> Self {
        let model = &filter.model;
        let loads = filter.estimate().len() - wiring.states;
        let mut law = Self {
            set_point: model.output_point.select(Axis(0), &wiring.held),
            readings: Array1::zeros(model.output_point.len() + wiring.measured.len()),
            is_behind: false,
            is_planned: false,
            model_input: model.input_point.clone(),
            aim: Array1::zeros(wiring.held.len() + loads + wiring.measured.len()),
            first: filter.clone(),
            backup: filter.clone(),
            filter,
            regulator,
            wiring,
        };
        law.reset();
        law
    }

    /// Sets the mean and the covariance of the state at the start and after each reset. They are those of
    /// [`ServoModel::augmented`](crate::ServoModel::augmented), and until set zero and the steady covariance.
    ///
    /// # Errors
    /// As for [`KalmanFilter::new`].
    pub fn with_prior(mut self, mean: &ArrayRef1<f64>, covariance: &ArrayRef2<f64>) -> Result<Self> {
        self.first.restart(mean, covariance)?;
        self.reset();
        Ok(self)
    }

    /// The filter, with its estimate of the states and then of the loads.
    pub fn filter(&self) -> &KalmanFilter {
        &self.filter
    }

    /// Brings the filter up to this sample. With feedthrough, the last readings had to wait for the applied input.
    fn catch_up(&mut self) -> Result<()> {
        if !self.is_behind {
            return Ok(());
        }
        self.wiring
            .commanded
            .iter()
            .zip(self.regulator.last_input())
            .for_each(|(&i, &u)| self.model_input[i] = u);
        self.take_disturbances(&|_| None);
        if self.wiring.has_feedthrough {
            self.filter.set_input(&self.model_input)?;
            self.filter.correct_linear(&|j| Some(self.readings[j]).filter(|reading| !reading.is_nan()))?;
        }
        self.filter.predict(&self.model_input)
    }

    /// Runs the regulator on the estimate.
    fn regulate(&mut self) -> Result<()> {
        let model = &self.filter.model;
        let (state, loads) = self.filter.estimate().view().split_at(Axis(0), self.wiring.states);
        let set_point =
            self.wiring.held.iter().zip(&self.set_point).map(|(&j, wanted)| wanted - model.output_point[j]);
        let measured = self.wiring.measured.iter().map(|&i| self.model_input[i] - model.input_point[i]);
        let aim = set_point.chain(loads.iter().copied()).chain(measured);
        self.aim.iter_mut().zip(aim).for_each(|(slot, value)| *slot = value);
        self.regulator.aim_at(&self.aim)?;
        self.regulator.input(&state).map(drop)
    }

    /// Runs `work`, and puts the filter back if that fails.
    fn or_undo(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.backup.copy_state_from(&self.filter);
        work(self).inspect_err(|_| self.filter.copy_state_from(&self.backup))
    }

    fn tick(&mut self, reading: &dyn Fn(usize) -> Option<f64>) -> Result<&Array1<f64>> {
        let outputs = self.filter.innovation().len();
        if self.wiring.has_feedthrough {
            self.planned_input()?;
        } else {
            self.or_undo(|law| {
                law.catch_up()?;
                law.take_disturbances(&|k| reading(outputs + k));
                law.filter.set_input(&law.model_input)?;
                law.filter.correct_linear(reading)?;
                law.regulate()
            })?;
        }
        for (j, last) in self.readings.iter_mut().enumerate() {
            *last = reading(j).unwrap_or(if j < outputs { f64::NAN } else { *last });
        }
        (self.is_behind, self.is_planned) = (true, false);
        Ok(self.regulator.last_input())
    }

    /// Puts the measured disturbances among the model's inputs. A missing one keeps its last value.
    fn take_disturbances(&mut self, reading: &dyn Fn(usize) -> Option<f64>) {
        let outputs = self.filter.innovation().len();
        for (k, &i) in self.wiring.measured.iter().enumerate() {
            self.model_input[i] = reading(k).unwrap_or(self.readings[outputs + k]);
        }
    }
}

impl<R: Regulate> ControlLaw for FilteredLaw<R> {
    fn input(&mut self, measured: &ArrayRef1<f64>) -> Result<&Array1<f64>> {
        check::vector("measured", measured, self.readings.len())?;
        self.tick(&|j| Some(measured[j]))
    }

    fn input_from_some(&mut self, readings: &[Option<f64>]) -> Result<&Array1<f64>> {
        check_readings(readings, self.readings.len())?;
        self.tick(&|j| readings[j])
    }

    fn planned_input(&mut self) -> Result<&Array1<f64>> {
        if !self.wiring.has_feedthrough {
            return Err(algebraic_loop());
        }
        if !self.is_planned {
            self.or_undo(|law| law.catch_up().and_then(|()| law.regulate()))?;
            (self.is_behind, self.is_planned) = (false, true);
        }
        Ok(self.regulator.last_input())
    }

    fn applied(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        self.regulator.applied(input)
    }

    fn reset(&mut self) {
        self.filter.copy_state_from(&self.first);
        self.regulator.reset();
        self.model_input.assign(&self.filter.model.input_point);
        let outputs = self.filter.innovation().len();
        self.wiring
            .measured
            .iter()
            .enumerate()
            .for_each(|(k, &i)| self.readings[outputs + k] = self.model_input[i]);
        (self.is_behind, self.is_planned) = (false, false);
    }

    fn set_point(&mut self, set_point: &ArrayRef1<f64>) -> Result<()> {
        check::vector("set_point", set_point, self.set_point.len())?;
        self.regulator.hold(set_point)?;
        self.set_point.assign(set_point);
        Ok(())
    }

    /// The filter starts from its steady estimate of that plant. There is no bump if the model's loads can explain the input.
    fn start_at(&mut self, measured: &ArrayRef1<f64>, input: &ArrayRef1<f64>) -> Result<()> {
        check::vector("measured", measured, self.readings.len())?;
        check::vector("input", input, self.wiring.commanded.len())?;
        let model = &self.filter.model;
        let (outputs, disturbances) = measured.view().split_at(Axis(0), model.output_point.len());
        let mut inputs = model.input_point.clone();
        let places = self.wiring.commanded.iter().chain(&self.wiring.measured);
        places.zip(input.iter().chain(&disturbances)).for_each(|(&i, &value)| inputs[i] = value);
        let deviations = concatenate![Axis(0), &outputs - &model.output_point, &inputs - &model.input_point];
        let mean = check::result("the estimate", self.wiring.at_rest.dot(&deviations))?;

        let set_point = outputs.select(Axis(0), &self.wiring.held);
        self.regulator.hold(&set_point)?;
        self.filter.restart(&mean, &self.first.covariance())?;
        self.regulator.reset();
        self.set_point = set_point;
        self.readings.assign(measured);
        self.model_input.assign(&inputs);
        (self.is_behind, self.is_planned) = (false, false);
        self.regulator.applied(input)
    }

    fn target(&self, index: usize) -> Option<f64> {
        self.wiring.held.iter().position(|&held| held == index).map(|j| self.set_point[j])
    }

    fn period(&self) -> Option<f64> {
        self.regulator.period()
    }
}
