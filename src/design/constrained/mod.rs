//! Designing the regulator under limits: the tables that its tick reads.

mod escapes;
mod loop_tables;
mod targets;

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2};

use self::loop_tables::PlainLoop;
use self::targets::TargetTables;
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::model::constrained::ConstrainedProblem;
use crate::model::{Cost, Limits, LinearSystem};
use crate::runtime::constrained::Design;
use crate::runtime::kernels::planner::regulator::Sizes;
use crate::runtime::{ConstrainedLqr, PlanOutcome};

impl ConstrainedLqr {
    /// The regulator of a plant that rests at x = 0 under u = 0.
    ///
    /// # Errors
    /// As for [`dlqr`](crate::dlqr); the cost must have no discount. Each limit must fit the plant, and neither be NaN nor
    /// cross, and together they must allow some steady state. There can be 200 states, and 200 inputs and limited outputs
    /// together. If any rate is limited, the inputs count once more in both.
    pub fn new(system: &LinearSystem, cost: &Cost, limits: &Limits) -> Result<Self> {
        Self::about(
            system,
            cost,
            limits,
            &Array1::zeros(system.state_dim()),
            &Array1::zeros(system.input_dim()),
        )
    }

    /// The same for a model of the deviations from an operating point. The limits, the measured state and the input all
    /// include that point.
    ///
    /// # Errors
    /// As for [`new`](Self::new). The point must be finite, and fit the plant.
    pub fn about(
        system: &LinearSystem,
        cost: &Cost,
        limits: &Limits,
        state: &ArrayRef1<f64>,
        input: &ArrayRef1<f64>,
    ) -> Result<Self> {
        let problem = ConstrainedProblem::new(system, cost, limits, Array2::eye(system.state_dim()), None)?;
        Self::designed(problem, state, input)
    }

    /// Makes the set point that of the outputs `output` · x, and moves it to the operating point.
    ///
    /// # Errors
    /// `output` must be finite, with n columns. [`Error::NoUniqueSolution`] if the inputs cannot hold those outputs even
    /// without limits.
    pub fn with_held_outputs(self, output: &ArrayRef2<f64>) -> Result<Self> {
        let held = Some(self.design.problem.signals_of_state(output)?);
        self.redesigned(ConstrainedProblem { held, ..self.design.problem.clone() })
    }

    /// Sets the memory: limits can bind within so many `steps`, and so many at once. Both are 1,000 until set. The set
    /// point moves to the operating point.
    ///
    /// This is no horizon. It changes no optimal plan, and where it is too small the status says so.
    ///
    /// # Errors
    /// There can be 1 to 60,000 steps, and 1 to 5,000 active limits.
    pub fn with_memory(self, steps: usize, active_limits: usize) -> Result<Self> {
        self.redesigned(ConstrainedProblem {
            horizon: steps,
            capacity: active_limits,
            ..self.design.problem.clone()
        })
    }

    fn redesigned(&self, problem: ConstrainedProblem) -> Result<Self> {
        let (state, input) = self.operating_point();
        let mut law = Self::designed(problem, &state, &input)?;
        law.max_iterations = self.max_iterations;
        law.period = self.period;
        Ok(law)
    }

    pub(crate) fn designed(
        problem: ConstrainedProblem,
        state: &ArrayRef1<f64>,
        input: &ArrayRef1<f64>,
    ) -> Result<Self> {
        problem.check()?;
        check::vector("state", state, problem.system.state_dim())?;
        check::vector("input", input, problem.system.input_dim())?;
        let law = Self::at_rest(design(problem)?, state, input)?;
        let reason = match law.outcome_of_target() {
            PlanOutcome::Optimal => return Ok(law),
            PlanOutcome::Softened { output } => {
                format!("no steady state keeps output {output} and the other limits")
            }
            _ => {
                let bounds = &law.design.problem.inputs;
                let is_outside = |&i: &usize| !(bounds.lower[i]..=bounds.upper[i]).contains(&input[i]);
                let outside: Vec<usize> = (0..input.len()).filter(is_outside).collect();
                format!("no steady state keeps the inputs {outside:?} within theirs")
            }
        };
        Err(Error::invalid("limits", reason))
    }
}

fn design(problem: ConstrainedProblem) -> Result<Design> {
    let plain = PlainLoop::new(&problem)?;
    let targets = TargetTables::new(&problem, &plain)?;
    let escapes = escapes::table(&problem, &plain)?;
    let (n, m) = problem.system.b().dim();
    let sizes = Sizes {
        states: n,
        inputs: m,
        rates: problem.limited_rates(),
        outputs: problem.outputs.nrows(),
        held: problem.held.as_ref().map_or(n, |held| held.nrows()),
        loads: problem.into_state.ncols(),
        escapes: escapes.nrows(),
        horizon: problem.horizon,
        // No more can be independent.
        capacity: problem.capacity.min(problem.horizon * (m + problem.outputs.nrows())),
    };
    let limits = |of_inputs: &Array1<f64>, rate_sign: f64, of_outputs: &Array1<f64>| -> Vec<f64> {
        let of_rates = problem.rates.iter().take(sizes.rates).map(|rate| rate_sign * rate);
        let all = of_inputs.iter().copied().chain(of_rates).chain(of_outputs.iter().copied());
        all.zip(&plain.scales).map(|(limit, scale)| limit / scale).collect()
    };
    let rows = |matrix: &Array2<f64>| matrix.iter().copied().collect::<Vec<f64>>();
    let [step, responses, peaks, tails] = plain.prediction_tables(problem.horizon)?;
    let steady_moves = targets.moves.slice(ndarray::s![n + m.., ..]);
    // In the order of the kernel's `Tables`.
    let tables = [
        ("lower limits on the inputs", problem.inputs.lower.to_vec()),
        ("upper limits on the inputs", problem.inputs.upper.to_vec()),
        ("limits on the inputs' rates", problem.rates.to_vec()),
        ("plain gain", rows(&plain.gain)),
        ("input of a correction", rows(&plain.of_corrections)),
        ("lower limits on the quantities", limits(&problem.inputs.lower, -1.0, &problem.output_bounds.lower)),
        ("upper limits on the quantities", limits(&problem.inputs.upper, 1.0, &problem.output_bounds.upper)),
        ("quantities and held outputs at rest", rows(&targets.readout)),
        ("target of a set point", rows(&targets.map)),
        ("moves of the target", rows(&targets.moves)),
        ("their fractions in the held outputs", targets.held_fractions.to_vec()),
        ("states that are lost", rows(&escapes)),
        ("step of the loop", step),
        ("responses to a correction", responses),
        ("peaks of the quantities", peaks),
        ("factors of their Gramians", tails),
        ("step of the steady problem", loop_tables::in_panels(&steady_moves)),
        ("its responses", steady_moves.iter().copied().collect()),
    ];
    if tables
        .iter()
        .any(|(name, table)| table.iter().any(|x| x.is_nan() || x.is_infinite() && !name.contains("limits")))
    {
        return Err(Error::Overflow { quantity: "the regulator's tables" });
    }
    Ok(Design {
        sizes,
        sections: tables.iter().map(|(name, table)| (*name, table.len())).collect(),
        numbers: tables.into_iter().flat_map(|(_, table)| table).collect(),
        anticipation: plain.anticipation(&problem),
        problem,
    })
}
