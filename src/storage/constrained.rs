//! The regulator under limits, in version 1 of its format. It stores the problem, and is designed again on loading.

use ndarray::aview1;
use serde::{Deserialize, Serialize};

use super::{
    StoredLimits, StoredMatrix, Version, from_limits, shaped_or_empty, store_as, to_limits, to_rows,
};
use crate::error::Result;
use crate::linalg::check;
use crate::model::constrained::ConstrainedProblem;
use crate::model::limits::Bounds;
use crate::model::{Cost, LinearSystem};
use crate::runtime::{ConstrainedLqr, ControlLaw};

#[derive(Serialize, Deserialize)]
#[serde(rename = "ConstrainedLqr", deny_unknown_fields)]
struct ConstrainedRecord {
    version: Version<1>,
    system: LinearSystem,
    cost: Cost,
    load_matrix: StoredMatrix,
    input_lower: StoredLimits,
    input_upper: StoredLimits,
    rates: StoredLimits,
    outputs: StoredMatrix,
    output_lower: StoredLimits,
    output_upper: StoredLimits,
    held: Option<StoredMatrix>,
    state_point: Vec<f64>,
    input_point: Vec<f64>,
    set_point: Vec<f64>,
    load: Vec<f64>,
    steps: usize,
    active_limits: usize,
    max_iterations: usize,
    period: Option<f64>,
}

impl ConstrainedRecord {
    fn of(law: &ConstrainedLqr) -> Self {
        let problem = &law.design.problem;
        let (state_point, input_point) = law.operating_point();
        let (set_point, load) = law.aim();
        Self {
            version: Version,
            system: problem.system.clone(),
            cost: problem.cost.clone(),
            load_matrix: to_rows(&problem.into_state),
            input_lower: to_limits(&problem.inputs.lower),
            input_upper: to_limits(&problem.inputs.upper),
            rates: to_limits(&problem.rates),
            outputs: to_rows(&problem.outputs),
            output_lower: to_limits(&problem.output_bounds.lower),
            output_upper: to_limits(&problem.output_bounds.upper),
            held: problem.held.as_ref().map(|held| to_rows(held)),
            state_point: state_point.to_vec(),
            input_point: input_point.to_vec(),
            set_point: set_point.to_vec(),
            load: load.to_vec(),
            steps: problem.horizon,
            active_limits: problem.capacity,
            max_iterations: law.max_iterations,
            period: law.period,
        }
    }

    fn load(self) -> Result<ConstrainedLqr> {
        let (n, m) = self.system.b().dim();
        check::at_most("load", self.load.len(), check::MAX_DIMENSION)?;
        let signals = |argument, rows: &StoredMatrix| {
            shaped_or_empty(argument, rows, (rows.len(), n + m + self.load.len() + 1))
        };
        let bounds = |lower, upper| Bounds {
            lower: from_limits(lower, f64::NEG_INFINITY),
            upper: from_limits(upper, f64::INFINITY),
        };
        let problem = ConstrainedProblem {
            into_state: shaped_or_empty("load_matrix", &self.load_matrix, (n, self.load.len()))?,
            inputs: bounds(&self.input_lower, &self.input_upper),
            rates: from_limits(&self.rates, f64::INFINITY),
            outputs: signals("outputs", &self.outputs)?,
            output_bounds: bounds(&self.output_lower, &self.output_upper),
            held: self.held.as_ref().map(|held| signals("held", held)).transpose()?,
            horizon: self.steps,
            capacity: self.active_limits,
            system: self.system,
            cost: self.cost,
        };
        let law = ConstrainedLqr::designed(problem, &aview1(&self.state_point), &aview1(&self.input_point))?;
        let mut law = self
            .period
            .into_iter()
            .try_fold(law.with_max_iterations(self.max_iterations)?, ConstrainedLqr::with_period)?;
        law.set_point(&aview1(&self.set_point))?;
        law.set_load(&aview1(&self.load)).map(|()| law)
    }
}

store_as!(ConstrainedLqr, ConstrainedRecord);
