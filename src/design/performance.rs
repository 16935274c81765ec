//! How good a given gain is.

use ndarray::{Array2, ArrayRef2, Axis, concatenate};

use super::dlqr;
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense::largest;
use crate::linalg::lyapunov::LoopSum;
use crate::linalg::precision::{Factors, Loop};
use crate::model::{Cost, LinearSystem};

/// The rounding of the difference of two costs, as a fraction of the larger. An excess that is computed directly feels the
/// rounding of the optimal gain, so it stands only where it is this near to that difference.
const BOTH_COSTS: f64 = 2e-14;

/// The value P_K of a gain: the cost of u = −Kx from a state x is xᵀP_K x.
///
/// It solves (A − BK)ᵀ P (A − BK) − P + c(K) = 0, where c(K) is the stage cost along the policy. Neither
/// A − BK nor c(K) is rounded first, so P_K is right to about 10⁻¹⁴ even under a high gain.
///
/// # Errors
/// [`Error::NotStabilizing`] if the gain does not stabilize; the sizes must match.
pub fn gain_value(system: &LinearSystem, cost: &Cost, gain: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    cost_along(system, cost, gain)?.sum(None)
}

/// The long-run cost of one step under the system's noise, tr(CᵀP_K C). It is zero without noise.
///
/// Under a discount γ, it is (1 − γ)/γ times the expected discounted cost from rest.
///
/// # Errors
/// As for [`gain_value`].
pub fn average_cost(system: &LinearSystem, cost: &Cost, gain: &ArrayRef2<f64>) -> Result<f64> {
    let no_noise = Array2::zeros((system.state_dim(), 1));
    let through_noise = cost_along(system, cost, gain)?.sum(Some(system.noise().unwrap_or(&no_noise)))?;
    check::scalar_result("the average cost", through_noise.diag().sum())
}

/// The fraction of the optimal cost that a gain loses: tr(Cᵀ(P_K − P*)C) / tr(CᵀP*C).
///
/// A system without noise counts as C = I. The difference is computed directly, so a tiny gap keeps
/// its digits and is never negative. It is measured from the gain of [`dlqr`], whose own gap is zero.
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
    let (best, own) = (dlqr(system, cost)?, cost_along(system, cost, gain)?);
    let trace =
        |of: &LoopSum| check::scalar_result("the cost", of.sum(system.noise().map(|c| &**c))?.diag().sum());
    // P* is summed again along its gain, since its rounding can outweigh all that B and C see of it.
    let optimum = cost_along(system, cost, best.gain())?;
    let (total, optimal) = (trace(&own)?, trace(&optimum)?);
    let weight = optimum.sum(Some(system.b()))? * cost.discount() + cost.r();
    let direct = trace(&LoopSum { signals: Factors(vec![&gain.view() - best.gain()]), weight, ..own })?;
    let excess =
        if (total - optimal - direct).abs() <= BOTH_COSTS * total { direct } else { total - optimal };
    if excess <= 0.0 {
        Ok(0.0)
    } else if optimal <= 0.0 || largest(best.value()) == 0.0 {
        Err(Error::invalid("cost", "its optimum is zero, so a relative gap has no meaning"))
    } else {
        check::scalar_result("the gap", excess / optimal)
    }
}

/// The sum that gives P_K.
pub(crate) fn cost_along(system: &LinearSystem, cost: &Cost, gain: &ArrayRef2<f64>) -> Result<LoopSum> {
    cost.check_sizes(system.state_dim(), system.input_dim())?;
    let dynamics = Loop { discount: cost.discount(), ..system.unrounded_loop(gain)? };
    let signals = Factors(vec![concatenate![Axis(0), Array2::eye(gain.ncols()), -&gain.view()]]);
    Ok(LoopSum { dynamics, signals, weight: cost.weight() })
}
