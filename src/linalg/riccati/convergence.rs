//! When doubling has done enough.

use crate::linalg::scaling::ratio;

/// A horizon of 2⁶⁰ outlasts any mode that `f64` can tell from the unit circle.
pub(super) const MAX_DOUBLINGS: usize = 60;

/// Convergence is quadratic: each step squares the ratio of one change to the last.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn next_change(change: f64, last_change: f64) -> f64 {
    change * ratio(change, last_change).powi(2).min(1.0)
}
