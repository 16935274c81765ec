//! Closing a loop, and what happens to it when.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, Axis};

use super::random::Stream;
use super::rig::{ModelRig, NoisySensors, PlantRig, Rig};
use super::{LoopRun, MAX_MAGNITUDE, Plant};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense::largest;
use crate::model::OutputModel;
use crate::runtime::ControlLaw;

/// An experiment in closed loop: its length, and the set points, loads and dropouts on the way.
///
/// One of the `run` methods closes any law around any plant. Both go on from where they are, and are left where the run
/// ends, also after an error. What is set here is checked when it runs.
///
/// ```
/// use lqr_pi::ndarray::array;
/// use lqr_pi::{Controller, NonlinearPlant, Simulation};
///
/// // A pendulum is caught from 0.3 rad off upright, with a limited torque.
/// let mut pendulum = NonlinearPlant::new(|x, u| array![x[1], 9.81 * x[0].sin() + u[0]], &array![0.3, 0.0], 1, 0.02)?;
/// let mut law = Controller::new(&array![[30.0, 8.0]])?.with_input_limits(&array![-5.0], &array![5.0])?;
/// let run = Simulation::new(200).run(&mut pendulum, &mut law)?;
/// assert!(run.overshoot(0)? < 0.01 && run.settling_time(0, 0.02)?.is_some_and(|samples| samples < 80));
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[must_use]
#[doc(alias = "lsim", alias = "sim", alias = "closed_loop")]
pub struct Simulation {
    samples: usize,
    set_points: Vec<(usize, Array1<f64>)>,
    loads: Vec<(usize, Array1<f64>)>,
    dropouts: Vec<(Range<usize>, Vec<usize>)>,
    /// The inputs that the law does not command, and their values.
    measured: Vec<usize>,
    disturbances: Array2<f64>,
}

impl Simulation {
    /// A run of so many samples, in which nothing happens.
    pub fn new(samples: usize) -> Self {
        Self {
            samples,
            set_points: Vec::new(),
            loads: Vec::new(),
            dropouts: Vec::new(),
            measured: Vec::new(),
            disturbances: Array2::zeros((samples.min(check::MAX_ENTRIES), 0)),
        }
    }

    /// Gives the law this set point, just before its tick of that `sample`.
    pub fn set_point_at(mut self, sample: usize, set_point: &ArrayRef1<f64>) -> Self {
        self.set_points.push((sample, set_point.to_owned()));
        self
    }

    /// From that `sample` on, `load` is added to the law's inputs in place of any load before. The law is not told.
    pub fn load_at(mut self, sample: usize, load: &ArrayRef1<f64>) -> Self {
        self.loads.push((sample, load.to_owned()));
        self
    }

    /// These `sensors` give no reading during those `samples`.
    pub fn dropout(mut self, samples: Range<usize>, sensors: &[usize]) -> Self {
        self.dropouts.push((samples, sensors.to_vec()));
        self
    }

    /// These `inputs` of the plant take their `values` from a table with a row for each sample. The law measures them after
    /// the outputs, and commands the other inputs.
    pub fn measured_inputs(self, inputs: &[usize], values: &ArrayRef2<f64>) -> Self {
        Self { measured: inputs.to_vec(), disturbances: values.to_owned(), ..self }
    }

    /// Closes the loop on the plant's whole state.
    ///
    /// # Errors
    /// Those of the plant and of the law, and [`Error::RolloutDiverged`] if a signal passes 10¹⁰⁰. There must be a sample,
    /// the run must fit [`MAX_ENTRIES`](crate::linalg::MAX_ENTRIES), and every event must lie within it and fit the loop.
    pub fn run(&self, plant: &mut dyn Plant, law: &mut dyn ControlLaw) -> Result<LoopRun> {
        self.close(&mut PlantRig { plant, sensors: None }, law)
    }

    /// Closes the loop through the sensors of a model, with their noise. The model's state is the plant's less
    /// `state_point`. Its process noise does not act on the plant. The noise depends only on `seed`.
    ///
    /// # Errors
    /// As for [`run`](Self::run). The model must have the plant's states and inputs. If it has feedthrough, the law must
    /// have a [planned input](ControlLaw::planned_input).
    pub fn run_through(
        &self,
        plant: &mut dyn Plant,
        sensors: &OutputModel,
        state_point: &ArrayRef1<f64>,
        law: &mut dyn ControlLaw,
        seed: u64,
    ) -> Result<LoopRun> {
        check::vector("state_point", state_point, sensors.state_dim())?;
        check::shape(
            "the B of the sensors' model",
            sensors.system().b().dim(),
            (plant.state().len(), plant.input_dim()),
        )?;
        let sensors = Some((NoisySensors::new(sensors, seed, Stream::SensorNoise)?, state_point));
        self.close(&mut PlantRig { plant, sensors }, law)
    }

    /// Closes the loop around a model with all its noise, from rest at its operating point.
    ///
    /// # Errors
    /// As for [`run_through`](Self::run_through).
    pub fn run_model(&self, model: &OutputModel, law: &mut dyn ControlLaw, seed: u64) -> Result<LoopRun> {
        self.close(&mut ModelRig::new(model, seed)?, law)
    }

    /// The inputs that the law commands, once the events have been checked against the rig.
    fn commanded(&self, inputs: usize, outputs: usize) -> Result<Vec<usize>> {
        let commanded: Vec<usize> = (0..inputs).filter(|input| !self.measured.contains(input)).collect();
        if commanded.is_empty() || commanded.len() + self.measured.len() != inputs {
            return Err(Error::invalid(
                "the measured inputs",
                "each must be an input of the plant and come once, and one input must be left",
            ));
        }
        check::shape(
            "the measured inputs' values",
            self.disturbances.dim(),
            (self.samples, self.measured.len()),
        )?;
        check::finite("the measured inputs' values", &self.disturbances)?;
        self.loads.iter().try_for_each(|(_, load)| check::vector("load", load, commanded.len()))?;
        let mut times = self.set_points.iter().chain(&self.loads).map(|&(sample, _)| sample);
        times.try_for_each(|sample| check::at_most("the sample of an event", sample, self.samples - 1))?;
        let mut sensors = self.dropouts.iter().flat_map(|(_, sensors)| sensors);
        sensors.try_for_each(|&sensor| {
            check::at_most("a sensor that drops out", sensor, outputs + self.measured.len() - 1)
        })?;
        Ok(commanded)
    }

    fn close(&self, rig: &mut dyn Rig, law: &mut dyn ControlLaw) -> Result<LoopRun> {
        let (states, inputs) = (
            check::dimension("the plant's state", rig.state().len())?,
            check::dimension("the plant's input", rig.input_dim())?,
        );
        let outputs = rig.sensors().map_or(states, OutputModel::output_dim);
        check::count("samples", self.samples, check::MAX_ENTRIES)?;
        check::entries("the run", self.samples, states + inputs + 3 * outputs)?;
        let commanded = self.commanded(inputs, outputs)?;
        let is_direct =
            |model: &OutputModel| model.feedthrough().select(Axis(1), &commanded).iter().any(|&x| x != 0.0);
        let has_feedthrough = rig.sensors().is_some_and(is_direct);
        let resting =
            rig.sensors().map_or_else(|| Array1::zeros(outputs), |model| model.output_point().clone());

        let mut run = LoopRun::new(self.samples, states, outputs, commanded.len());
        let (mut load, mut input) = (&Array1::zeros(commanded.len()), Array1::zeros(inputs));
        for sample in 0..self.samples {
            for (_, set_point) in self.set_points.iter().filter(|(at, _)| *at == sample) {
                law.set_point(set_point)?;
                run.last_step = sample;
            }
            load = self.loads.iter().rfind(|(at, _)| *at == sample).map_or(load, |(_, load)| load);
            self.measured.iter().zip(self.disturbances.row(sample)).for_each(|(&i, &value)| input[i] = value);
            let mut apply = |input: &mut Array1<f64>, command: &Array1<f64>| {
                check::vector("the law's input", command, commanded.len())?;
                commanded.iter().enumerate().for_each(|(k, &i)| input[i] = command[k] + load[k]);
                run.inputs.row_mut(sample).assign(command);
                Ok::<_, Error>(())
            };

            if has_feedthrough {
                apply(&mut input, law.planned_input()?)?;
            }
            let state = rig.state();
            check::shape("the plant's state", (state.len(), 1), (states, 1))?;
            let (output, error) = rig.read(&input)?;
            let reading = error + &output;
            if !(0.0..=MAX_MAGNITUDE).contains(&largest(state.iter().chain(&reading))) {
                return Err(Error::RolloutDiverged { step: sample });
            }
            apply(&mut input, self.tick(law, sample, &reading)?)?;
            rig.step(&input)?;

            run.states.row_mut(sample).assign(&state);
            run.outputs.row_mut(sample).assign(&output);
            run.readings.row_mut(sample).assign(&reading);
            for (j, target) in run.targets.row_mut(sample).iter_mut().enumerate() {
                *target =
                    check::number("the law's target", law.target(j).unwrap_or(resting[j]), true, "finite")?;
            }
        }
        Ok(run)
    }

    fn tick<'a>(
        &self,
        law: &'a mut dyn ControlLaw,
        sample: usize,
        reading: &Array1<f64>,
    ) -> Result<&'a Array1<f64>> {
        let measured: Array1<f64> = reading.iter().chain(self.disturbances.row(sample)).copied().collect();
        let lost: Vec<usize> = self
            .dropouts
            .iter()
            .filter(|(samples, _)| samples.contains(&sample))
            .flat_map(|(_, sensors)| sensors)
            .copied()
            .collect();
        if lost.is_empty() {
            return law.input(&measured);
        }
        law.input_from_some(
            &measured
                .iter()
                .enumerate()
                .map(|(j, &value)| (!lost.contains(&j)).then_some(value))
                .collect::<Vec<_>>(),
        )
    }
}
