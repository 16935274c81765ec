//! What a law knows of its actuator: its limits, its period, and the last input.

use ndarray::{Array1, ArrayRef1};

use super::kernels::actuator::limited;
use crate::error::Result;
use crate::linalg::check;
use crate::model::limits::{Bounds, check_rates};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Actuator {
    pub(crate) bounds: Bounds,
    pub(crate) rates: Array1<f64>,
    pub(crate) period: Option<f64>,
    /// What is being applied, from which rates count.
    pub(crate) input: Array1<f64>,
}

impl Actuator {
    /// With no limits, at rest at this input.
    pub(crate) fn resting_at(input: Array1<f64>) -> Self {
        let count = input.len();
        Self {
            bounds: Bounds::none(count),
            rates: Array1::from_elem(count, f64::INFINITY),
            period: None,
            input,
        }
    }

    pub(crate) fn set_bounds(&mut self, lower: &ArrayRef1<f64>, upper: &ArrayRef1<f64>) -> Result<()> {
        check::shape("lower", (lower.len(), 1), (self.input.len(), 1))?;
        check::shape("upper", (upper.len(), 1), (self.input.len(), 1))?;
        let bounds = Bounds::new(lower, upper);
        bounds.check("the limit on inputs", "input", self.input.len())?;
        self.bounds = bounds;
        Ok(())
    }

    pub(crate) fn set_rates(&mut self, per_step: &ArrayRef1<f64>) -> Result<()> {
        check_rates(per_step, self.input.len())?;
        self.rates.assign(per_step);
        Ok(())
    }

    /// Whether input `i` has any limit.
    pub(crate) fn is_limited(&self, i: usize) -> bool {
        self.bounds.lower[i].is_finite() || self.bounds.upper[i].is_finite() || self.rates[i].is_finite()
    }

    /// The nearest that input `i` can come to a command in the next step.
    pub(crate) fn limited(&self, i: usize, command: f64) -> f64 {
        limited(command, self.input[i], self.rates[i], self.bounds.lower[i], self.bounds.upper[i])
    }

    /// Moves as near to the commands as it can.
    pub(crate) fn follow(&mut self, commands: &[f64]) -> &Array1<f64> {
        for (i, &command) in commands.iter().enumerate() {
            self.input[i] = self.limited(i, command);
        }
        &self.input
    }

    pub(crate) fn applied(&mut self, input: &ArrayRef1<f64>) -> Result<()> {
        check::vector("input", input, self.input.len())?;
        self.input.assign(input);
        Ok(())
    }
}

/// Gives a law the methods for its limits and its period. The argument is the path from `self` to its [`Actuator`].
macro_rules! actuator_methods {
    ($($field:ident).+) => {
        /// Keeps each input from `lower` to `upper`. An infinite one is no limit.
        ///
        /// # Errors
        /// There must be one of each for every input, and they must neither cross nor be NaN.
        pub fn with_input_limits(mut self, lower: &ArrayRef1<f64>, upper: &ArrayRef1<f64>) -> Result<Self> {
            self.$($field).+.set_bounds(lower, upper).map(|()| self)
        }

        /// Lets each input change by at most `per_step` in a sample. Where that conflicts with the limits on the input
        /// itself, those win.
        ///
        /// # Errors
        /// There must be a positive limit for every input. It may be infinite.
        pub fn with_rate_limits(mut self, per_step: &ArrayRef1<f64>) -> Result<Self> {
            self.$($field).+.set_rates(per_step).map(|()| self)
        }

        /// Records that it runs every `seconds`. That changes no input.
        ///
        /// # Errors
        /// The period must be positive.
        pub fn with_period(mut self, seconds: f64) -> Result<Self> {
            self.$($field).+.period = Some($crate::linalg::check::positive("the period", seconds)?);
            Ok(self)
        }

        /// The lower and the upper limits on the inputs.
        pub fn input_limits(&self) -> (&Array1<f64>, &Array1<f64>) {
            (&self.$($field).+.bounds.lower, &self.$($field).+.bounds.upper)
        }

        /// The most by which each input changes in a sample.
        pub fn rate_limits(&self) -> &Array1<f64> {
            &self.$($field).+.rates
        }

        /// The input that is being applied, as far as the law knows.
        pub fn last_input(&self) -> &Array1<f64> {
            &self.$($field).+.input
        }
    };
}
pub(crate) use actuator_methods;
