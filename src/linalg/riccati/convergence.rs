//! When doubling has done enough.

/// A horizon of 2⁶⁰ outlasts any mode that `f64` can tell from the unit circle.
const MAX_DOUBLINGS: usize = 60;

/// A loop that takes more steps than this is slow, and magnifies what Newton's step leaves.
const QUICK_STEPS: usize = 6;

/// The relative errors that a candidate may have, and the work that it may take.
#[derive(Clone, Copy)]
pub(super) struct Tolerance {
    /// From the steps that are not taken.
    pub(super) change: f64,
    /// From a quicker form of the steps.
    pub(super) rounding: f64,
    pub(super) doublings: usize,
}

impl Tolerance {
    pub(super) const fn of(error: f64) -> Self {
        Self { change: error, rounding: error, doublings: MAX_DOUBLINGS }
    }

    /// Where one Newton step can finish the work.
    #[inline]
    pub(super) fn one_step_away(size: usize) -> Self {
        Self::of(1e-8 / (size as f64).sqrt())
    }
}

/// The factor by which a step narrows the tolerance.
#[inline]
pub(super) fn tightening(step: usize) -> f64 {
    if step < QUICK_STEPS { 1.0 } else { 0.5 }
}

/// Convergence is quadratic: each step squares the ratio of one change to the last.
#[inline]
pub(super) fn next_change(change: f64, last_change: f64) -> f64 {
    if change < last_change { change * (change / last_change).powi(2) } else { change }
}
