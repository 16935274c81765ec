//! When a solution is returned. All paths answer to these conditions, and to no others.

use crate::linalg::accuracy::{GAIN_ERROR, VALUE_ERROR};
use crate::linalg::{Method, Report};

/// Each Newton step at least doubles the digits, or adds those of a solve. More steps mean that neither holds.
pub(super) const MAX_STEPS: usize = 6;
/// A loop F stays stable if γ · ‖change‖ · (2‖F‖ + ‖change‖) < 1, for its amplification γ. This leaves room, since γ is
/// an estimate.
pub(super) const STILL_STABLE: f64 = 0.1;

/// What a path has found out about its candidate.
pub(super) struct Evidence {
    pub(super) value_error: f64,
    pub(super) gain_error: f64,
    /// Whether the powers of the closed loop die out, for every gain within that error. Of all the solutions, that
    /// leaves the stabilizing one.
    pub(super) is_stable: bool,
}

impl Evidence {
    #[inline]
    pub(super) fn accepted(&self, method: Method, refinements: usize) -> Option<Report> {
        let holds = self.value_error <= VALUE_ERROR && self.gain_error <= GAIN_ERROR && self.is_stable;
        holds.then(|| Report::new(method, refinements, self.value_error))
    }
}
