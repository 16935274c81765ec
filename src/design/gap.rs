//! How far a gain is from the optimal one.

use ndarray::ArrayRef2;

use super::dlqr;
use crate::analysis::cost_along;
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense::largest;
use crate::linalg::lyapunov::LoopSum;
use crate::linalg::precision::Factors;
use crate::model::{Cost, LinearSystem};

/// The rounding of the difference of two costs, as a fraction of the larger. An excess that is computed directly feels the
/// rounding of the optimal gain, so it stands only where it is this near to that difference.
const BOTH_COSTS: f64 = 2e-14;

/// The fraction of the optimal cost that a gain loses: tr(Cᵀ(P_K − P*)C) / tr(CᵀP*C).
///
/// A system without noise counts as C = I. The difference is computed directly, so a tiny gap keeps
/// its digits and is never negative. It is measured from the gain of [`dlqr`], whose own gap is zero.
///
/// # Errors
/// As for [`gain_value`](crate::gain_value) and [`dlqr`]; [`Error::Invalid`] if only the optimal cost is zero.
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
