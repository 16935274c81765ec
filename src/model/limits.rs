//! Limits on inputs, on their rates and on outputs.

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2};

use crate::error::{Error, Result};
use crate::linalg::check;

/// Limits on a plant's inputs, on their change in one step, and on outputs. An infinite one is no limit.
///
/// They are checked when a law takes them.
///
/// ```
/// use lqr_pi::{Limits, ndarray::array};
///
/// // A valve that opens by a tenth a step at most, and a level that must stay below 2.
/// let limits = Limits::new()
///     .inputs(&array![0.0], &array![1.0])
///     .rates(&array![0.1])
///     .outputs(&array![[1.0, 0.0]], &array![f64::NEG_INFINITY], &array![2.0]);
/// assert_ne!(limits, Limits::new());
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Limits {
    pub(crate) inputs: Option<Bounds>,
    pub(crate) rates: Option<Array1<f64>>,
    pub(crate) outputs: Option<(Array2<f64>, Bounds)>,
    pub(crate) sensed: Option<Bounds>,
}

impl Limits {
    /// No limits at all.
    pub fn new() -> Self {
        Self::default()
    }

    /// `lower` ≤ u ≤ `upper`.
    pub fn inputs(self, lower: &ArrayRef1<f64>, upper: &ArrayRef1<f64>) -> Self {
        Self { inputs: Some(Bounds::new(lower, upper)), ..self }
    }

    /// Each input changes by at most `per_step` from one sample to the next.
    pub fn rates(self, per_step: &ArrayRef1<f64>) -> Self {
        Self { rates: Some(per_step.iter().copied().collect()), ..self }
    }

    /// `lower` ≤ `output` · x ≤ `upper`, from the next step on.
    pub fn outputs(self, output: &ArrayRef2<f64>, lower: &ArrayRef1<f64>, upper: &ArrayRef1<f64>) -> Self {
        Self { outputs: Some((output.as_standard_layout().into_owned(), Bounds::new(lower, upper))), ..self }
    }

    /// `lower` ≤ y ≤ `upper`, for the outputs of a [`ServoModel`](crate::ServoModel) with their loads and their operating
    /// point. A status counts them after the rows of [`outputs`](Self::outputs).
    pub fn model_outputs(self, lower: &ArrayRef1<f64>, upper: &ArrayRef1<f64>) -> Self {
        Self { sensed: Some(Bounds::new(lower, upper)), ..self }
    }
}

/// An interval for each of some signals.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Bounds {
    pub(crate) lower: Array1<f64>,
    pub(crate) upper: Array1<f64>,
}

impl Bounds {
    pub(crate) fn new(lower: &ArrayRef1<f64>, upper: &ArrayRef1<f64>) -> Self {
        Self { lower: lower.iter().copied().collect(), upper: upper.iter().copied().collect() }
    }

    pub(crate) fn none(count: usize) -> Self {
        Self {
            lower: Array1::from_elem(count, f64::NEG_INFINITY),
            upper: Array1::from_elem(count, f64::INFINITY),
        }
    }

    /// There must be `count` intervals that each hold a number. `signal` is what they limit, such as "input".
    pub(crate) fn check(&self, argument: &'static str, signal: &str, count: usize) -> Result<()> {
        check::shape(argument, (self.lower.len(), 1), (count, 1))?;
        check::shape(argument, (self.upper.len(), 1), (count, 1))?;
        for (i, (&lower, &upper)) in self.lower.iter().zip(&self.upper).enumerate() {
            if lower.is_nan() || upper.is_nan() {
                return Err(Error::invalid(
                    argument,
                    format!("a limit of {signal} {i} is NaN; use infinity for none"),
                ));
            }
            if lower > upper || lower == f64::INFINITY || upper == f64::NEG_INFINITY {
                let reason =
                    format!("the limits of {signal} {i} cross: no number lies from {lower} to {upper}");
                return Err(Error::invalid(argument, reason));
            }
        }
        Ok(())
    }
}

/// There must be a positive limit for each of the `inputs`.
pub(crate) fn check_rates(per_step: &ArrayRef1<f64>, inputs: usize) -> Result<()> {
    const ARGUMENT: &str = "the limit on rates";
    check::shape(ARGUMENT, (per_step.len(), 1), (inputs, 1))?;
    match per_step.iter().position(|&rate| rate.is_nan() || rate <= 0.0) {
        Some(i) => Err(Error::invalid(
            ARGUMENT,
            format!("that of input {i} is {}, and must be positive", per_step[i]),
        )),
        None => Ok(()),
    }
}
