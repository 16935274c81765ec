//! The bumpless start of a dynamic controller.

use ndarray::{Array2, ArrayRef1, Axis, concatenate, s};

use super::{LawMatrices, OutputFeedback};
use crate::error::{Error, Result};
use crate::linalg::{check, dense};

/// What a law holds after it has long watched a plant at rest, as maps of the deviations [y; v; u].
pub(crate) struct StartMaps {
    pub(crate) state: Array2<f64>,
    /// The part of u that the state cannot account for.
    pub(crate) trim: Array2<f64>,
}

impl LawMatrices {
    /// For a set point that equals the outputs.
    pub(crate) fn start_maps(&self) -> Result<StartMaps> {
        let (feedback, windup) = (&self.feedback, &self.windup);
        let (inputs, outputs) = feedback.d.dim();
        let set_point = Array2::eye(outputs).select(Axis(0), &self.held);
        // At rest, (I − a) s = drive + windup · trim, and trim = wanted − cs.
        let drive = concatenate![Axis(1), &feedback.b + self.b_r.dot(&set_point), self.b_v, windup * 0.0];
        let wanted =
            concatenate![Axis(1), -(&feedback.d + self.d_r.dot(&set_point)), -&self.d_v, Array2::eye(inputs)];
        let balance = Array2::eye(feedback.state_dim()) - &feedback.a + windup.dot(&feedback.c);
        let right = drive + windup.dot(&wanted);
        // An integrator with no anti-windup rests anywhere, so it takes the value that leaves the least trim.
        let least_trim = || {
            let rows = concatenate![Axis(0), balance, feedback.c];
            dense::solve(&rows.t().dot(&rows), &rows.t().dot(&concatenate![Axis(0), right, wanted]))
        };
        let state = dense::solve(&balance, &right).or_else(least_trim);
        let state =
            state.ok_or_else(|| Error::invalid("the law", "it has an integrator that reaches no input"))?;
        Ok(StartMaps { trim: wanted - feedback.c.dot(&state), state })
    }
}

impl OutputFeedback {
    pub(super) fn take_over(&mut self, measured: &ArrayRef1<f64>, input: &ArrayRef1<f64>) -> Result<()> {
        let law = &self.matrices;
        let (outputs, readings) = (law.output_point.len(), self.memory.last.measured.len());
        check::vector("measured", measured, readings)?;
        check::vector("input", input, law.input_point.len())?;
        let point = concatenate![Axis(0), law.output_point, law.disturbance_point, law.input_point];
        let deviations = concatenate![Axis(0), measured.view(), input.view()] - point;
        let maps = law.start_maps()?;
        let state = check::result("the law's state", maps.state.dot(&deviations))?;
        let trim = check::result("the input", maps.trim.dot(&deviations))?;
        let known = concatenate![
            Axis(0),
            state,
            deviations.slice(s![readings..]),
            deviations.slice(s![outputs..readings])
        ];
        let innovation =
            law.predictor.as_ref().map(|predictor| &deviations.slice(s![..outputs]) - predictor.dot(&known));

        self.target = measured.select(Axis(0), &law.held);
        self.reset();
        self.memory.state.assign(&state);
        self.memory.trim.assign(&trim);
        self.memory.last.measured.assign(&deviations.slice(s![..readings]));
        innovation.iter().for_each(|innovation| self.memory.last.innovation.assign(innovation));
        self.actuator.applied(input)
    }
}
