//! Squared Smith iteration: X = Σ (Aᵏ)ᵀ C Aᵏ, doubling the number of terms at each level.

use std::ops::Range;

use super::partial_sum::{Added, PartialSum};
use crate::linalg::backend::{MatrixIn, Storage};

/// Up to 2²⁴ terms. A slower mode is too near the unit circle for its powers to prove stability.
pub(crate) const LEVELS: usize = 24;
/// The most relative rounding error that a solve may have and still be used.
const TRUSTED: f64 = 1e-3;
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
        let terms = self.sizes[..self.known].iter().enumerate();
        1.0 + terms.map(|(level, size)| f64::from(1 << level) * size).sum::<f64>()
    }

    /// A generous estimate of the relative rounding error of a solve.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn rounding(&self) -> f64 {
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

    /// The levels for a [`sketch`](Self::sketch), and about the least share of a solution that their
    /// terms make up, if a sketch is cheaper than a solve.
    pub(super) fn sketch_levels(&self) -> Option<(usize, f64)> {
        let size = self.power(0).rows();
        // The terms left out are the solution again, shrunk by about the norm of the next power.
        let next = self.sizes[..self.known].iter().position(|&size| size <= 0.3)?.max(1);
        let levels = next - 1;
        (size >= 32 && 1 << levels <= size.min(128)).then(|| (levels, 1.0 - self.sizes[next].sqrt()))
    }

    /// The first 2^`levels` terms of the series for the error of `solution`, times `vectors`, in O(n²)
    /// a term. That series is the one for C = Q + AᵀPA − P.
    pub(super) fn sketch(
        &self,
        levels: usize,
        q: &MatrixIn<S>,
        solution: &MatrixIn<S>,
        vectors: &MatrixIn<S>,
    ) -> MatrixIn<S> {
        // Steps by A are cheaper than levels, once there are enough vectors to fill a product.
        let stepped = levels.div_ceil(2);
        self.by_levels(stepped..levels, vectors, &|vectors| {
            // Over consecutive terms, all but the first and the last product with P cancel.
            let mut sum = self.by_steps(1 << stepped, q, solution, vectors);
            sum.subtract_product(solution, vectors);
            sum
        })
    }

    /// The map X ↦ X + (Aᵏ)ᵀXAᵏ for the power of each of the `levels`, applied to C, times `vectors`.
    /// `times_c` is called once, on twice as many vectors for each level.
    fn by_levels(
        &self,
        mut levels: Range<usize>,
        vectors: &MatrixIn<S>,
        times_c: &dyn Fn(&MatrixIn<S>) -> MatrixIn<S>,
    ) -> MatrixIn<S> {
        let Some(level) = levels.next_back() else {
            return times_c(vectors);
        };
        let (power, count) = (self.power(level), vectors.columns());
        let both = self.by_levels(levels, &vectors.beside(&power.times(vectors)), times_c);
        let mut sum = both.slice_columns(0..count);
        sum.add_product(power.t(), &both.slice_columns(count..2 * count));
        sum
    }

    /// The cost of a horizon of `steps` with a `terminal` cost, times `vectors`. It uses A alone, and so
    /// shares no rounding with the powers.
    fn by_steps(
        &self,
        steps: usize,
        q: &MatrixIn<S>,
        terminal: &MatrixIn<S>,
        vectors: &MatrixIn<S>,
    ) -> MatrixIn<S> {
        if steps == 0 {
            return terminal.times(vectors);
        }
        let mut sum = q.times(vectors);
        let later = self.by_steps(steps - 1, q, terminal, &self.power(0).times(vectors));
        sum.add_product(self.power(0).t(), &later);
        sum
    }
}

/// The tail to allow in a correction, so that what it leaves out vanishes in the rounding of the
/// value. `residual` is relative to the value.
pub(crate) fn correction_tail(residual: f64) -> Tail {
    Tail::Proved((4e-16 / residual).clamp(1e-12, 1e-2))
}
