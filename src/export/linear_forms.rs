//! Every linear law in one form, which suits single precision.
//!
//! A tick multiplies two matrices by z = [s; q; e; r]. Here s is the state and q the pending inputs, and r is the set point,
//! all less the operating point. e is each reading less its set point, or else less the operating point. So no two large
//! numbers cancel in a product. One matrix gives the inputs, and the other the *increment* of s.

use ndarray::{Array1, Array2, Axis, concatenate, s};

use super::Exportable;
use super::form::{Described, Form, Kind, Linear, table};
use crate::design::kalman_correlated;
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::model::OutputModel;
use crate::runtime::actuator::Actuator;
use crate::runtime::{Controller, DelayController, OutputFeedback};

/// The parts of a form, as matrices.
struct Parts {
    title: &'static str,
    linear: Linear,
    reading_point: Array1<f64>,
    set_point_at_rest: Array1<f64>,
    /// Its last input is that of the operating point.
    actuator: Actuator,
    commands: Array2<f64>,
    increments: Array2<f64>,
    windup: Array2<f64>,
    effects: Array2<f64>,
    steady: Array2<f64>,
    /// The state and the trim at a start, from the readings and the inputs.
    start_state: Array2<f64>,
    start_trim: Array2<f64>,
}

impl Parts {
    /// With no state and no set point.
    fn plain(
        title: &'static str,
        reading_point: Array1<f64>,
        actuator: Actuator,
        commands: Array2<f64>,
    ) -> Self {
        let (inputs, given) = (commands.nrows(), reading_point.len() + commands.nrows());
        let none = |columns| Array2::zeros((0, columns));
        Self {
            title,
            linear: Linear {
                states: 0,
                sums: 0,
                pending: 0,
                held: Vec::new(),
                disturbances: 0,
                is_filter: false,
                for_feedthrough: false,
            },
            reading_point,
            set_point_at_rest: Array1::zeros(0),
            actuator,
            increments: none(commands.ncols()),
            commands,
            windup: none(inputs),
            effects: none(0),
            steady: none(0),
            start_state: none(given),
            start_trim: Array2::zeros((inputs, given)),
        }
    }

    fn described(self) -> Result<Described> {
        let Actuator { bounds, rates, period, input } = &self.actuator;
        let [commands, increments, start_state, start_trim] =
            [self.commands, self.increments, self.start_state, self.start_trim]
                .map(|matrix| check::result("the exported law", matrix));
        Ok(Described(Form {
            title: self.title,
            period: *period,
            readings: self.reading_point.len(),
            results: input.len(),
            at_rest: self.reading_point.iter().chain(&self.set_point_at_rest).copied().collect(),
            tables: vec![
                table("reading_point", "The readings at the operating point.", &self.reading_point),
                table("set_point_at_rest", "The set point at the operating point.", &self.set_point_at_rest),
                table("input_point", "The results at the operating point.", input),
                table("lower", "The least of each result.", &bounds.lower),
                table("upper", "The most of each result.", &bounds.upper),
                table("rates", "The most by which each result changes in a tick.", rates),
                table("commands", "The results less their operating point, as a map of z.", &commands?),
                table("increments", "The change of the state, as a map of z.", &increments?),
                table(
                    "windup",
                    "Its further change, for each input that differs from its command.",
                    &self.windup,
                ),
                table(
                    "effects",
                    "What the running sums, which are the last states, add to each command.",
                    &self.effects,
                ),
                table("steady", "Their values at rest, as a map of the set point.", &self.steady),
                table(
                    "start_state",
                    "The state at a start, as a map of the readings and the inputs.",
                    &start_state?,
                ),
                table(
                    "start_trim",
                    "The same for the offset that makes the first inputs those in use.",
                    &start_trim?,
                ),
            ],
            kind: Kind::Linear(self.linear),
        }))
    }
}

impl Exportable for OutputFeedback {
    fn describe(&self) -> Result<Described> {
        let (law, start) = (&self.matrices, self.matrices.start_maps()?);
        let (feedback, states) = (&law.feedback, law.feedback.state_dim());
        let of_z = |of_state: &Array2<f64>,
                    of_outputs: &Array2<f64>,
                    of_disturbances: &Array2<f64>,
                    of_set_point: &Array2<f64>| {
            concatenate![
                Axis(1),
                *of_state,
                *of_outputs,
                *of_disturbances,
                of_outputs.select(Axis(1), &law.held) + of_set_point
            ]
        };
        let reading_point = concatenate![Axis(0), law.output_point, law.disturbance_point];
        let actuator = Actuator { input: law.input_point.clone(), ..self.actuator.clone() };
        let mut parts = Parts::plain(
            "A dynamic controller",
            reading_point,
            actuator,
            of_z(&feedback.c, &feedback.d, &law.d_v, &law.d_r),
        );
        parts.linear = Linear {
            states,
            held: law.held.clone(),
            disturbances: law.disturbance_point.len(),
            for_feedthrough: law.for_feedthrough,
            ..parts.linear
        };
        parts.set_point_at_rest = law.output_point.select(Axis(0), &law.held);
        parts.increments = of_z(&(&feedback.a - Array2::<f64>::eye(states)), &feedback.b, &law.b_v, &law.b_r);
        parts.windup = law.windup.clone();
        (parts.start_state, parts.start_trim) = (start.state, start.trim);
        if let Some(sums) = &law.sums {
            parts.linear.sums = sums.outputs.len();
            parts.windup.slice_mut(s![states - sums.outputs.len().., ..]).fill(0.0);
            (parts.effects, parts.steady) = (sums.effects.clone(), sums.steady.clone());
        }
        parts.described()
    }
}

/// The law of a `controller`, with these further gains on the pending inputs.
fn state_feedback(
    title: &'static str,
    controller: &Controller,
    of_pending: &Array2<f64>,
) -> Result<Described> {
    let (gain, (m, n)) = (controller.gain(), controller.gain().dim());
    let point = if controller.map.is_some() { &controller.origin } else { &controller.target };
    // What the inputs gain from a change of their own target, which the pending ones are measured from too.
    let of_target =
        of_pending.axis_chunks_iter(Axis(1), m).fold(Array2::<f64>::eye(m), |sum, block| sum + block);
    let (of_set_point, of_start, set_point_at_rest, held) = match &controller.map {
        Some(map) => {
            let forward = gain.dot(&map.state) + of_target.dot(&map.input);
            let of_start = gain - forward.dot(&map.output);
            (forward, of_start, map.output.dot(&point.state), Vec::new())
        }
        None => (Array2::zeros((m, n)), Array2::zeros((m, n)), point.state.clone(), (0..n).collect()),
    };
    let actuator = Actuator { input: point.input.clone(), ..controller.actuator.clone() };
    let mut parts = Parts::plain(
        title,
        point.state.clone(),
        actuator,
        concatenate![Axis(1), -of_pending, -gain, of_set_point],
    );
    parts.linear = Linear { pending: of_pending.ncols(), held, ..parts.linear };
    parts.set_point_at_rest = set_point_at_rest;
    parts.start_trim = concatenate![Axis(1), of_start, of_target];
    parts.described()
}

impl Exportable for Controller {
    fn describe(&self) -> Result<Described> {
        state_feedback("A static gain", self, &Array2::zeros((self.gain().nrows(), 0)))
    }
}

impl Exportable for DelayController {
    fn describe(&self) -> Result<Described> {
        let of_pending = self.gain().slice(s![.., self.law.gain().ncols()..]).to_owned();
        state_feedback("A regulator for a plant with dead time", &self.law, &of_pending)
    }
}

/// The filter of [`kalman_correlated`], for export.
///
/// Its tick reads the model's outputs, and then the inputs that were held since the last tick. It gives the estimate of the
/// state, less that of the operating point.
#[derive(Clone, Debug)]
pub struct SteadyFilter {
    model: OutputModel,
    period: Option<f64>,
}

impl SteadyFilter {
    /// The filter of this model and its noises.
    ///
    /// # Errors
    /// The model must have no feedthrough, since the estimate would then need the input that it determines.
    pub fn new(model: &OutputModel) -> Result<Self> {
        if model.has_feedthrough() {
            return Err(Error::invalid("model", "it has feedthrough, so export its KalmanFilter instead"));
        }
        Ok(Self { model: model.clone(), period: None })
    }

    /// States the period in the code's comment.
    ///
    /// # Errors
    /// It must be positive.
    pub fn with_period(self, seconds: f64) -> Result<Self> {
        Ok(Self { period: Some(check::positive("the period", seconds)?), ..self })
    }
}

impl Exportable for SteadyFilter {
    fn describe(&self) -> Result<Described> {
        let (model, gains) = (&self.model, kalman_correlated(&self.model)?);
        let (n, b, output) = (model.state_dim(), model.system().b(), model.output());
        // The state s is the prediction but for the last input, which adds Bu to it.
        let kept = Array2::eye(n) - gains.filter_gain().dot(output);
        let change = model.system().a() - Array2::<f64>::eye(n) - gains.predictor_gain().dot(output);
        let commands = concatenate![Axis(1), kept, *gains.filter_gain(), kept.dot(b)];
        let reading_point = concatenate![Axis(0), *model.output_point(), *model.input_point()];
        let actuator = Actuator { period: self.period, ..Actuator::resting_at(Array1::zeros(n)) };
        let mut parts = Parts::plain("A steady Kalman filter", reading_point, actuator, commands);
        parts.linear = Linear { states: n, is_filter: true, ..parts.linear };
        parts.increments = concatenate![Axis(1), change, *gains.predictor_gain(), change.dot(b) + b];
        parts.windup = Array2::zeros((n, n));
        parts.start_state = concatenate![Axis(1), Array2::zeros((n, model.output_dim())), -b, Array2::eye(n)];
        parts.described()
    }
}
