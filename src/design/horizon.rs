//! The finite-horizon regulator.

use ndarray::{Array2, ArrayRef2, s};

use crate::error::{Error, Result};
use crate::linalg::backend::dense;
use crate::linalg::check;
use crate::linalg::symmetric::congruence;
use crate::model::{Cost, LinearSystem, Problem, along};

/// The gains and values of a finite horizon of T steps.
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    gains: Vec<Array2<f64>>,
    values: Vec<Array2<f64>>,
}

impl Schedule {
    /// The T gains, first step first: uₖ = −Kₖxₖ.
    pub fn gains(&self) -> &[Array2<f64>] {
        &self.gains
    }

    /// The T + 1 values: the cost to go from step k is xᵀPₖx. The last is the terminal weight.
    pub fn values(&self) -> &[Array2<f64>] {
        &self.values
    }
}

/// The optimal gains for `steps` steps of one plant and cost, and a final cost xᵀ · terminal · x.
///
/// # Errors
/// As for [`time_varying_lqr`].
///
/// ```
/// use lqr_pi::{Cost, LinearSystem, finite_horizon_lqr, ndarray::array};
///
/// let one = array![[1.0]];
/// let plan = finite_horizon_lqr(&LinearSystem::new(&one, &one)?, &Cost::new(&one, &one)?, &one, 10)?;
/// assert_eq!(plan.gains()[9], array![[0.5]]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn finite_horizon_lqr(
    system: &LinearSystem,
    cost: &Cost,
    terminal: &ArrayRef2<f64>,
    steps: usize,
) -> Result<Schedule> {
    recurse(steps, |_| (system, cost), terminal)
}

/// The optimal gains for a plant and a cost that change with each step, first step first.
///
/// # Errors
/// There must be a step, all with the same number of states, and `terminal` must be positive
/// semidefinite. The schedule must fit [`MAX_ENTRIES`](crate::linalg::MAX_ENTRIES).
/// [`Error::NoUniqueSolution`] names a step at which R + BᵀPB is singular.
pub fn time_varying_lqr(stages: &[(LinearSystem, Cost)], terminal: &ArrayRef2<f64>) -> Result<Schedule> {
    recurse(stages.len(), |k| (&stages[k].0, &stages[k].1), terminal)
}

fn recurse<'a>(
    steps: usize,
    stage: impl Fn(usize) -> (&'a LinearSystem, &'a Cost),
    terminal: &ArrayRef2<f64>,
) -> Result<Schedule> {
    check::count("the number of steps", steps, check::MAX_ENTRIES)?;
    let (n, m) = stage(0).0.b().dim();
    // The constant is the bookkeeping of two arrays, which dominates for a small plant.
    check::entries("the schedule", steps, n * (n + m) + 20)?;
    let (mut gains, mut values) = (Vec::new(), vec![check::semidefinite("terminal", terminal, n)?]);
    for k in (0..steps).rev() {
        let (system, cost) = stage(k);
        check::shape("A", system.a().dim(), (n, n))?;
        let (problem, later) = (Problem::new(system, cost)?, &values[steps - 1 - k]);
        let theta = check::result("the cost to go", problem.theta(later))?;
        let gain = dense::solve(&theta.slice(s![n.., n..]), &theta.slice(s![n.., ..n])).ok_or_else(|| {
            Error::NoUniqueSolution { cause: format!("R + BᵀPB is singular at step {k}") }
        })?;
        // A sum of two semidefinite terms, so that rounding cannot make the value indefinite.
        let value = along(&problem.weight, &gain) + congruence(later, &problem.system.closed_loop(&gain)?);
        values.push(check::result("the cost to go", value)?);
        gains.push(gain);
    }
    gains.reverse();
    values.reverse();
    Ok(Schedule { gains, values })
}
