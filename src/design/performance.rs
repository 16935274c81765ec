//! How good a given gain is.

use ndarray::{Array2, ArrayRef2};

use super::{LqrSolution, dlqr};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::symmetric::congruence;
use crate::model::{Cost, LinearSystem, Problem};

/// The value P_K of a gain: the cost of u = −Kx from a state x is xᵀP_K x.
///
/// It solves (A − BK)ᵀ P (A − BK) − P + c(K) = 0, where c(K) is the stage cost along the policy.
///
/// # Errors
/// [`Error::NotStabilizing`] if the gain does not stabilize; the sizes must match.
pub fn gain_value(system: &LinearSystem, cost: &Cost, gain: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    Problem::new(system, cost)?.value(gain)
}

/// The long-run cost of one step under the system's noise, tr(CᵀP_K C). It is zero without noise.
///
/// Under a discount γ, it is (1 − γ)/γ times the expected discounted cost from rest.
///
/// # Errors
/// As for [`gain_value`].
pub fn average_cost(system: &LinearSystem, cost: &Cost, gain: &ArrayRef2<f64>) -> Result<f64> {
    let value = gain_value(system, cost, gain)?;
    check::scalar_result("the average cost", system.noise().map_or(0.0, |c| trace_through(&value, c)))
}

/// The share of the optimal cost that a gain loses: tr(Cᵀ(P_K − P*)C) / tr(CᵀP*C).
///
/// A system without noise counts as C = I. The difference is computed directly, so a tiny gap keeps
/// its digits and is never negative.
///
/// # Errors
/// As for [`gain_value`] and [`dlqr`]; [`Error::Invalid`] if only the optimal cost is zero.
///
/// ```
/// use lqr_pi::{Cost, LinearSystem, ndarray::array, relative_gap};
///
/// let one = array![[1.0]];
/// // The deadbeat gain costs 2, and the optimum is the golden ratio.
/// let gap = relative_gap(&LinearSystem::new(&one, &one)?, &Cost::new(&one, &one)?, &one)?;
/// assert!((gap - (5f64.sqrt() - 2.0)).abs() < 1e-15);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn relative_gap(system: &LinearSystem, cost: &Cost, gain: &ArrayRef2<f64>) -> Result<f64> {
    let (problem, best) = (Problem::new(system, cost)?, dlqr(system, cost)?);
    let trace =
        |form: &Array2<f64>| system.noise().map_or_else(|| form.diag().sum(), |c| trace_through(form, c));
    let excess = check::scalar_result("the excess cost", trace(&excess_value(&problem, &best, gain)?))?;
    let optimal = check::scalar_result("the optimal cost", trace(best.value()))?;
    if excess <= 0.0 {
        Ok(0.0)
    } else if optimal <= 0.0 {
        Err(Error::invalid("cost", "its optimum is zero, so a relative gap has no meaning"))
    } else {
        check::scalar_result("the gap", excess / optimal)
    }
}

/// P_K − P*, without cancellation: it is the sum of (K − K*)ᵀ R* (K − K*) along the closed loop.
pub(crate) fn excess_value(
    problem: &Problem,
    best: &LqrSolution,
    gain: &ArrayRef2<f64>,
) -> Result<Array2<f64>> {
    problem.accumulate(gain, || congruence(&problem.curvature(best.value()), &(&gain.view() - best.gain())))
}

/// tr(Cᵀ · form · C).
fn trace_through(form: &Array2<f64>, c: &Array2<f64>) -> f64 {
    (form.dot(c) * c).sum()
}
