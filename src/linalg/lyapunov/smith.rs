//! Squared Smith iteration (Smith, SIAM Journal on Applied Mathematics 16, 1968) for X = Σ (Aᵏ)ᵀ C Aᵏ.
//!
//! Level k adds FᵀXF to the sum X so far, for the power F = A^(2ᵏ), and so doubles the number of terms. What is then
//! left out is the whole solution seen through F², so it is at most ‖F²‖² times the solution.

use super::partial_sum::{Added, PartialSum};
use crate::linalg::backend::{MatrixIn, Storage, stage};
use crate::linalg::squaring::{LEVELS, Powers};

/// The most relative rounding error that a sum may have and still be used.
pub(super) const TRUSTED: f64 = 1e-3;
/// The most that a correction leaves out, as a fraction. Below it, the terms that are summed outweigh the rest.
const LONGEST_TAIL: f64 = 0.2;
/// The least that it leaves out, which is near the rounding of the sum.
const SHORTEST_TAIL: f64 = 1e-12;
/// A second correction is needed where another bound than the value's has failed, so it aims this much lower.
const RETRY: f64 = 1e-3;
/// From a power of this squared norm on, the later powers shrink so fast that their trend can be relied on.
const CONTRACTING: f64 = 0.5;
/// From a power of this squared norm on, few terms are left and the slowest modes alone fill them.
const LOW_RANK_BELOW: f64 = 0.1;

/// When to cut the series off.
#[derive(Clone, Copy)]
pub(in crate::linalg) enum Tail {
    /// Once a bound shows that the terms left out have about this norm.
    Bounded(f64),
    /// Once the trend of the powers predicts that they are this fraction of the sum. It is for a sum that is checked
    /// afterwards.
    Predicted(f64),
}

impl Tail {
    /// For the correction of a `step`, counted from 1, that may leave out terms of the norm `allowed`.
    #[inline]
    pub(in crate::linalg) fn of_correction(allowed: f64, step: usize) -> Self {
        Self::Bounded(if step == 1 { allowed } else { allowed * RETRY })
    }

    /// The fraction of the series that may be left out, given the norm of the sum so far.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn tolerance(self, norm: impl FnOnce() -> f64) -> f64 {
        match self {
            Self::Predicted(fraction) => fraction,
            Self::Bounded(allowed) => {
                let norm = norm();
                if norm * LONGEST_TAIL <= allowed {
                    LONGEST_TAIL
                } else {
                    (allowed / norm).clamp(SHORTEST_TAIL, LONGEST_TAIL)
                }
            }
        }
    }

    #[inline]
    fn is_bounded(self) -> bool {
        matches!(self, Self::Bounded(_))
    }
}

/// A bound on what is left out over the partial sum, from that over the whole, which must be at most ½.
#[inline]
pub(super) fn of_partial_sum(fraction: f64) -> f64 {
    fraction * (1.0 + 2.0 * fraction)
}

/// The sum of a series.
pub(in crate::linalg) struct Series<S: Storage> {
    pub(in crate::linalg) sum: MatrixIn<S>,
    /// From the terms left out and from rounding.
    pub(in crate::linalg) relative_error: f64,
}

/// The fractions of the solution that a level would leave out.
struct Remainder {
    /// ‖F‖², for the level's power F.
    before: f64,
    /// ‖F²‖², once FᵀXF is added.
    after_one_term: f64,
    /// ‖F³‖², once F has been used a second time. That is cheaper than squaring it for one more level.
    after_two_terms: f64,
}

impl Remainder {
    /// Bounds for a bounded tail, and else predictions. `None` if the power has grown too much to be trusted.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn at<S: Storage>(powers: &mut Powers<S>, a: &MatrixIn<S>, level: usize, tail: Tail) -> Option<Self> {
        let before = powers.reach(a, level);
        (before < TRUSTED / f64::EPSILON).then_some(())?;
        let earlier = if tail.is_bounded() { None } else { powers.squared_norm(level.wrapping_sub(1)) };
        let decay = match (powers.squared_norm(level + 1), earlier) {
            (Some(next), _) if before > 0.0 => next / before,
            (_, Some(earlier)) => before.min((before / earlier).powi(2)),
            _ => before,
        };
        let after_one_term = before * decay;
        let after_two_terms = after_one_term * if tail.is_bounded() { before } else { decay };
        Some(Self { before, after_one_term, after_two_terms })
    }

    #[inline]
    fn is_far_from_the_end(&self) -> bool {
        self.after_one_term.min(self.after_two_terms) > LONGEST_TAIL
    }

    /// Adds as many of this level's terms as can finish the series within `tolerance`, or else one. Gives the fraction
    /// that is then left out.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn add_terms<S: Storage>(&self, sum: &mut PartialSum<S>, power: &MatrixIn<S>, tolerance: f64) -> f64 {
        let needs_more = self.after_one_term > tolerance;
        let twice = needs_more && self.before < CONTRACTING && self.after_two_terms <= tolerance;
        // What is dropped from one term comes back in every later one, shrunk by ‖F‖² each time.
        let droppable = (needs_more && self.before <= LOW_RANK_BELOW)
            .then(|| tolerance * (1.0 - self.before) / self.before);
        match sum.add_terms(power, twice, droppable) {
            Added::One => self.after_one_term,
            Added::Two => self.after_two_terms,
            Added::All => tolerance,
        }
    }
}

/// Sums the series from its `first` term C. The `powers` are those of `a`, and are kept for the next right side.
///
/// With a bounded tail, `Some` proves that A is stable, since a power has norm below one. `None` means that the powers
/// grow too much or decay too slowly.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(in crate::linalg) fn solve<S: Storage>(
    powers: &mut Powers<S>,
    a: &MatrixIn<S>,
    first: MatrixIn<S>,
    tail: Tail,
) -> Option<Series<S>> {
    stage!(usual S, sum_levels(powers, a, first, tail))
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn sum_levels<S: Storage>(
    powers: &mut Powers<S>,
    a: &MatrixIn<S>,
    first: MatrixIn<S>,
    tail: Tail,
) -> Option<Series<S>> {
    let mut sum = PartialSum::new(first);
    let mut final_tolerance = None;
    for level in 0..LEVELS {
        let remainder = Remainder::at(powers, a, level, tail)?;
        // The norm of the sum is not worth taking while the end is far off, nor again once the sum hardly grows.
        let tolerance = match final_tolerance {
            Some(tolerance) => tolerance,
            None => tail.tolerance(
                #[cfg_attr(not(debug_assertions), inline(always))]
                || if remainder.is_far_from_the_end() { f64::INFINITY } else { sum.norm() },
            ),
        };
        final_tolerance = (remainder.before <= LONGEST_TAIL).then_some(tolerance);

        let left_out = remainder.add_terms(&mut sum, powers.at(level), tolerance);
        if left_out <= tolerance && (tail.is_bounded() || remainder.before < CONTRACTING) {
            let rounding = powers.rounding();
            (rounding <= TRUSTED || !tail.is_bounded()).then_some(())?;
            return Some(Series {
                sum: sum.into_matrix(),
                relative_error: of_partial_sum(left_out) + rounding,
            });
        }
    }
    None
}
