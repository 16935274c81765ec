//! Squared Smith iteration (Smith, SIAM Journal on Applied Mathematics 16, 1968):
//! X = Σ (Aᵏ)ᵀ C Aᵏ, doubling the number of terms at each level.

use super::partial_sum::{Added, PartialSum};
use crate::linalg::backend::{MatrixIn, Storage};

/// Up to 2⁴⁸ terms, of which a sum that is trusted needs fewer.
pub(crate) const LEVELS: usize = 48;
/// The most relative rounding error that a solve may have and still be used.
pub(crate) const TRUSTED: f64 = 1e-3;
/// From a power of this squared norm on, few terms are left and the slowest modes alone fill them.
const THIN_BELOW: f64 = 0.1;

/// When to cut the series off, by the squared norm of the first power left out.
#[derive(Clone, Copy)]
pub(crate) enum Tail {
    /// By a bound on that norm.
    Proved(f64),
    /// By its trend, for a sum that is checked afterwards.
    Predicted(f64),
}

/// The powers A^(2ᵏ), computed as they are needed and shared between right-hand sides.
pub(crate) struct Smith<S> {
    powers: [Option<MatrixIn<S>>; LEVELS],
    /// Their squared Frobenius norms.
    sizes: [f64; LEVELS],
    known: usize,
}

impl<S: Storage> Smith<S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn new(a: MatrixIn<S>) -> Self {
        let mut smith = Self { powers: [const { None }; LEVELS], sizes: [0.0; LEVELS], known: 0 };
        smith.push(a);
        smith
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn push(&mut self, power: MatrixIn<S>) {
        self.sizes[self.known] = power.norm_squared();
        self.powers[self.known] = Some(power);
        self.known += 1;
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn power(&self, level: usize) -> &MatrixIn<S> {
        self.powers[level].as_ref().expect("powers are computed in order")
    }

    /// About Σ ‖Aᵏ‖², which bounds the gain from C to X.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn amplification(&self) -> f64 {
        1.0 + self.sizes[..self.known].iter().rev().fold(0.0, |later, size| size + 2.0 * later)
    }

    /// A generous estimate of the relative rounding error of a solve.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::linalg) fn rounding(&self) -> f64 {
        let peak = self.sizes[..self.known].iter().fold(1.0_f64, |peak, &size| peak.max(size));
        f64::EPSILON * self.amplification() * peak
    }

    /// The solution and its relative error. `Some` proves that A is stable, since a power has norm
    /// below one; `None` means that the powers grow too much or decay too slowly.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn solve(&mut self, first: MatrixIn<S>, tail: Tail) -> Option<(MatrixIn<S>, f64)> {
        let (Tail::Proved(tolerance) | Tail::Predicted(tolerance)) = tail;
        let mut sum = PartialSum::new(first);
        for level in 0..LEVELS {
            if level == self.known {
                let last = self.power(level - 1);
                self.push(last.times(last));
            }
            let size = self.sizes[level];
            (size < TRUSTED / f64::EPSILON).then_some(())?;
            let decay = match tail {
                _ if level + 1 < self.known && size > 0.0 => self.sizes[level + 1] / size,
                Tail::Predicted(_) if level > 0 => size.min((size / self.sizes[level - 1]).powi(2)),
                _ => size,
            };
            let power = self.power(level);
            let once = size * decay;
            let twice = once * if matches!(tail, Tail::Proved(_)) { size } else { decay };
            // Using the last power twice is cheaper than squaring it for one more level.
            let again = size < 0.5 && once > tolerance && twice <= tolerance;
            // What is dropped from one term comes back in every later one, shrunk by `size` each time.
            let share = (size <= THIN_BELOW && once > tolerance).then(|| tolerance * (1.0 - size) / size);
            let left_out = match sum.add_terms(power, again, share) {
                Added::One => once,
                Added::Two => twice,
                Added::All => tolerance,
            };
            if size < 0.5 && left_out <= tolerance {
                let rounding = self.rounding();
                return (rounding <= TRUSTED).then_some((sum.into_matrix(), left_out + rounding));
            }
        }
        None
    }
}

/// The tail to allow in a correction, so that what it leaves out vanishes in the rounding of the
/// value. `residual` is relative to the value.
pub(crate) fn correction_tail(residual: f64) -> Tail {
    Tail::Proved((4e-16 / residual).clamp(1e-12, 1e-2))
}
