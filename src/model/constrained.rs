//! A regulator's problem under limits, as it is designed from and stored.

use ndarray::{Array1, Array2, ArrayRef2, ArrayView2, Axis, concatenate, s};

use super::limits::{Bounds, check_rates};
use super::{Cost, Limits, LinearSystem};
use crate::error::{Error, Result};
use crate::linalg::check;

/// The most states, and the most limited signals. The tables grow with the cube of this.
const MAX_SIZE: usize = 200;
/// The steps within which limits can bind, and the limits that can bind at once, until set.
const USUAL_MEMORY: usize = 1000;
/// The planner counts steps in 16 bits.
const MAX_HORIZON: usize = 60_000;
const MAX_ACTIVE: usize = 5000;

/// A *signal* is a row of coefficients on [x; u; d; 1], for the state, the input and the loads in the plant's own units.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ConstrainedProblem {
    pub(crate) system: LinearSystem,
    pub(crate) cost: Cost,
    /// How the loads enter x⁺.
    pub(crate) into_state: Array2<f64>,
    pub(crate) inputs: Bounds,
    pub(crate) rates: Array1<f64>,
    /// The signals that are limited. One that does not depend on u is limited from the next step on.
    pub(crate) outputs: Array2<f64>,
    pub(crate) output_bounds: Bounds,
    /// The signals that the set point is for, or none for the state.
    pub(crate) held: Option<Array2<f64>>,
    pub(crate) horizon: usize,
    pub(crate) capacity: usize,
}

impl ConstrainedProblem {
    /// `sensed` has the signals of a model's outputs, where there is a model.
    pub(crate) fn new(
        system: &LinearSystem,
        cost: &Cost,
        limits: &Limits,
        into_state: Array2<f64>,
        sensed: Option<&Array2<f64>>,
    ) -> Result<Self> {
        let (n, m) = system.b().dim();
        let mut problem = Self {
            system: system.clone(),
            cost: cost.clone(),
            inputs: limits.inputs.clone().unwrap_or_else(|| Bounds::none(m)),
            rates: limits.rates.clone().unwrap_or_else(|| Array1::from_elem(m, f64::INFINITY)),
            outputs: Array2::zeros((0, n + m + into_state.ncols() + 1)),
            output_bounds: Bounds::none(0),
            into_state,
            held: None,
            horizon: USUAL_MEMORY,
            capacity: USUAL_MEMORY,
        };
        if let Some((output, bounds)) = &limits.outputs {
            problem.limit(&problem.signals_of_state(output)?, bounds)?;
        }
        if let Some(bounds) = &limits.sensed {
            let refusal = || Error::invalid("model_outputs", "only a `ServoModel` has those; use `outputs`");
            problem.limit(sensed.ok_or_else(refusal)?, bounds)?;
        }
        Ok(problem)
    }

    fn limit(&mut self, signals: &Array2<f64>, bounds: &Bounds) -> Result<()> {
        bounds.check("the limit on outputs", "output", signals.nrows())?;
        self.outputs = concatenate![Axis(0), self.outputs, *signals];
        self.output_bounds = Bounds {
            lower: concatenate![Axis(0), self.output_bounds.lower, bounds.lower],
            upper: concatenate![Axis(0), self.output_bounds.upper, bounds.upper],
        };
        Ok(())
    }

    /// The signals `output` · x.
    pub(crate) fn signals_of_state(&self, output: &ArrayRef2<f64>) -> Result<Array2<f64>> {
        let rows = self.system.check_output(output)?;
        let rest = Array2::zeros((rows, self.outputs.ncols() - output.ncols()));
        Ok(concatenate![Axis(1), output.view(), rest])
    }

    /// The coefficients of some signals on x, on u and on d.
    pub(crate) fn parts<'a>(&self, signals: &'a Array2<f64>) -> [ArrayView2<'a, f64>; 3] {
        let (n, m) = self.system.b().dim();
        [0..n, n..n + m, n + m..signals.ncols() - 1].map(|columns| signals.slice(s![.., columns]))
    }

    /// The number of inputs if any rate is limited, and otherwise zero.
    pub(crate) fn limited_rates(&self) -> usize {
        if self.rates.iter().any(|rate| rate.is_finite()) { self.rates.len() } else { 0 }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let (n, m) = self.system.b().dim();
        self.cost.check_sizes(n, m)?;
        let discount = self.cost.discount();
        check::number("the discount", discount, discount == 1.0, "1, since the limits are kept for ever")?;
        self.inputs.check("the limit on inputs", "input", m)?;
        check_rates(&self.rates, m)?;
        self.output_bounds.check("the limit on outputs", "output", self.outputs.nrows())?;
        let quantities = m + self.limited_rates() + self.outputs.nrows();
        check::at_most("the number of states and limited rates", n + self.limited_rates(), MAX_SIZE)?;
        check::at_most("the number of inputs, limited rates and limited outputs", quantities, MAX_SIZE)?;
        check::count("steps", self.horizon, MAX_HORIZON)?;
        check::count("active_limits", self.capacity, MAX_ACTIVE)?;
        check::entries("the table of responses", quantities * m, self.horizon)
    }
}
