//! How good a given gain is.

use ndarray::{Array2, ArrayRef2, Axis, concatenate};

use crate::error::Result;
use crate::linalg::check;
use crate::linalg::lyapunov::LoopSum;
use crate::linalg::precision::{Factors, Loop};
use crate::model::{Cost, LinearSystem};

/// The value P_K of a gain: the cost of u = −Kx from a state x is xᵀP_K x.
///
/// It solves (A − BK)ᵀ P (A − BK) − P + c(K) = 0, where c(K) is the stage cost along the policy. Neither
/// A − BK nor c(K) is rounded first, so P_K is right to about 10⁻¹⁴ even under a high gain.
///
/// # Errors
/// [`NotStabilizing`](crate::Error::NotStabilizing) if the gain does not stabilize; the sizes must match.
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

/// The covariance of the state under u = −Kx and the system's noise, which solves Σ = (A − BK) Σ (A − BK)ᵀ + CCᵀ.
///
/// # Errors
/// The gain must be finite and m × n, and [stabilize](crate::Error::NotStabilizing).
pub fn state_covariance(system: &LinearSystem, gain: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    check::matrix("gain", gain, system.b().t().dim())?;
    let noise =
        system.noise().map_or_else(|| Array2::zeros((1, system.state_dim())), |noise| noise.t().to_owned());
    let dynamics = Loop::of_gain(&system.a().t(), &gain.t(), &system.b().t());
    LoopSum { dynamics, weight: Array2::eye(noise.nrows()), signals: Factors(vec![noise]) }.sum(None)
}

/// The sum that gives P_K.
pub(crate) fn cost_along(system: &LinearSystem, cost: &Cost, gain: &ArrayRef2<f64>) -> Result<LoopSum> {
    cost.check_sizes(system.state_dim(), system.input_dim())?;
    let dynamics = Loop { discount: cost.discount(), ..system.unrounded_loop(gain)? };
    let signals = Factors(vec![concatenate![Axis(0), Array2::eye(gain.ncols()), -&gain.view()]]);
    Ok(LoopSum { dynamics, signals, weight: cost.weight() })
}
