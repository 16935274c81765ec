//! From the fitted model and the flags to a controller, and its predicted step.

use lqr_pi::ndarray::{Array1, Array2, Axis, aview1, s};
use lqr_pi::{
    Cost, LoopRun, OutputFeedback, OutputModel, Recording, ServoModel, Simulation, lqg_with_integrators,
};

use crate::{Arguments, Outcome};

/// The shortest and the longest step response, in samples.
const STEP_SAMPLES: [f64; 2] = [30.0, 2000.0];

pub struct Designer<'a> {
    arguments: &'a Arguments,
    /// With the measured disturbances as its last inputs.
    servo: ServoModel,
    /// Without them.
    pub plant: OutputModel,
    period: Option<f64>,
}

impl<'a> Designer<'a> {
    pub fn new(
        arguments: &'a Arguments,
        model: &OutputModel,
        recording: &Recording,
        period: Option<f64>,
    ) -> Outcome<Self> {
        let (commanded, all) = (arguments.inputs.len(), model.input_dim());
        // The inputs can hold only as many outputs as there are of them, so the first ones are taken.
        let held: Vec<usize> = (0..model.output_dim().min(commanded)).collect();
        let mut servo =
            ServoModel::new(model, &held)?.with_measured_inputs(&(commanded..all).collect::<Vec<_>>())?;
        if let Some(samples) = arguments.integral.filter(|_| commanded < all) {
            let mut drifts = recording.inputs().std_axis(Axis(0), 0.0) / samples;
            drifts.slice_mut(s![held.len()..]).fill(0.0);
            servo = servo.with_input_loads(&drifts.to_vec())?;
        }
        Ok(Self { arguments, plant: servo.commanded_plant()?, servo, period })
    }

    pub fn law(&self, cost: &Cost) -> lqr_pi::Result<OutputFeedback> {
        let Arguments { disturbances, integral, input_limits, rate_limits, .. } = self.arguments;
        let mut law = if disturbances.is_empty() {
            let mut weights = &cost.q().diag() / integral.unwrap_or(f64::INFINITY).powi(2);
            weights.slice_mut(s![cost.input_dim().min(cost.state_dim())..]).fill(0.0);
            lqg_with_integrators(&self.plant, cost, &weights)?
        } else {
            self.servo.lqg(&self.plant.state_cost(cost)?)?
        };
        if !input_limits.is_empty() {
            let [lower, upper] =
                [0, 1].map(|end| input_limits.iter().map(|ends| ends[end]).collect::<Array1<f64>>());
            law = law.with_input_limits(&lower, &upper)?;
        }
        if !rate_limits.is_empty() {
            law = law.with_rate_limits(&aview1(rate_limits))?;
        }
        self.period.into_iter().try_fold(law, OutputFeedback::with_period)
    }

    /// The loop on the model, when every set point steps by the spread of its output.
    pub fn step(&self, law: &OutputFeedback, recording: &Recording) -> Outcome<LoopRun> {
        let model = self.servo.augmented().without_noise();
        let set_point = (model.output_point() + recording.outputs().std_axis(Axis(0), 0.0))
            .select(Axis(0), law.held_outputs());
        let slowest = law.poles(&self.plant)?[0].norm();
        let samples = (5.0 / (1.0 - slowest).abs()).clamp(STEP_SAMPLES[0], STEP_SAMPLES[1]) as usize
            + model.state_dim();
        let measured: Vec<usize> = (self.plant.input_dim()..model.input_dim()).collect();
        let steady = Array2::zeros((samples, measured.len())) + law.disturbance_point();
        let experiment =
            Simulation::new(samples).set_point_at(0, &set_point).measured_inputs(&measured, &steady);
        Ok(experiment.run_model(&model, &mut law.clone(), 0)?)
    }
}
