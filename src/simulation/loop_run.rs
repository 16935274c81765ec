//! What a closed loop did, and how good that was.

use ndarray::{Array1, Array2, ArrayRef1, Axis, concatenate, s};

use crate::error::{Error, Result};
use crate::linalg::check;
use crate::model::Cost;

/// The signals of a [`Simulation`](crate::Simulation), with one row for each sample.
///
/// An output's *step* runs from where it was at the last change of the set point, or at the start, to its last target.
#[derive(Clone, Debug, PartialEq)]
#[doc(alias = "stepinfo")]
pub struct LoopRun {
    pub(super) states: Array2<f64>,
    pub(super) outputs: Array2<f64>,
    pub(super) readings: Array2<f64>,
    pub(super) targets: Array2<f64>,
    pub(super) inputs: Array2<f64>,
    /// The sample of the last change of the set point.
    pub(super) last_step: usize,
}

impl LoopRun {
    pub(super) fn new(samples: usize, states: usize, outputs: usize, inputs: usize) -> Self {
        let [states, outputs, readings, targets, inputs] =
            [states, outputs, outputs, outputs, inputs].map(|columns| Array2::zeros((samples, columns)));
        Self { states, outputs, readings, targets, inputs, last_step: 0 }
    }

    /// The plant's states.
    pub fn states(&self) -> &Array2<f64> {
        &self.states
    }

    /// The true outputs, without the sensors' noise. They are the states where there are no sensors.
    pub fn outputs(&self) -> &Array2<f64> {
        &self.outputs
    }

    /// What the sensors read, or would have read during a dropout.
    pub fn readings(&self) -> &Array2<f64> {
        &self.readings
    }

    /// The law's [target](crate::ControlLaw::target) for each output. One that has none shows its operating point, or zero.
    pub fn targets(&self) -> &Array2<f64> {
        &self.targets
    }

    /// The law's inputs, without any load.
    pub fn inputs(&self) -> &Array2<f64> {
        &self.inputs
    }

    /// By how much an `output` passes its target, as a fraction of its step.
    ///
    /// # Errors
    /// There must be such an output, and it must have a step.
    pub fn overshoot(&self, output: usize) -> Result<f64> {
        Ok(self.remaining(output)?.fold(0.0, |most, &remaining| most.max(-remaining)))
    }

    /// The samples that an `output` takes to come within `band` of its target for good, as a fraction of its step. A band
    /// of 0.02 is usual. `None` if it is still outside at the end.
    ///
    /// # Errors
    /// As for [`overshoot`](Self::overshoot); `band` must lie in (0, 1].
    pub fn settling_time(&self, output: usize, band: f64) -> Result<Option<usize>> {
        check::fraction("band", band)?;
        let remaining = self.remaining(output)?;
        let settled =
            remaining.iter().rposition(|remaining| remaining.abs() > band).map_or(0, |last| last + 1);
        Ok((settled < remaining.len()).then_some(settled))
    }

    /// The sum of the `cost` over the run, for the outputs less their targets and the inputs less `steady_input`.
    ///
    /// # Errors
    /// Q must have a row for each output, and R and `steady_input` one for each of the law's inputs.
    pub fn cost(&self, cost: &Cost, steady_input: &ArrayRef1<f64>) -> Result<f64> {
        cost.check_sizes(self.outputs.ncols(), self.inputs.ncols())?;
        check::vector("steady_input", steady_input, self.inputs.ncols())?;
        let errors =
            concatenate![Axis(1), &self.outputs - &self.targets, &self.inputs - &steady_input.view()];
        let stages = (errors.dot(&cost.weight()) * errors).sum_axis(Axis(1));
        check::scalar_result(
            "the cost",
            stages.iter().rev().fold(0.0, |later, stage| stage + cost.discount() * later),
        )
    }

    /// The fraction of its step that an output still has to go, from the step on.
    fn remaining(&self, output: usize) -> Result<Array1<f64>> {
        check::at_most("output", output, self.outputs.ncols() - 1)?;
        let errors = &self.outputs.slice(s![self.last_step.., output])
            - self.targets[(self.targets.nrows() - 1, output)];
        if errors[0] == 0.0 {
            return Err(Error::invalid(
                "output",
                "it starts at its target, so it has no step to measure against",
            ));
        }
        check::result("the output over its step", &errors / errors[0])
    }
}
