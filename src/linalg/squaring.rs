//! The powers A, A², A⁴, … in working precision, and quick verdicts from them.

use arrayvec::ArrayVec;
use ndarray::{Array2, ArrayRef2};

use super::backend::{Matrix, MatrixIn, Pooled, Storage};
use super::scaling::Scaling;

/// Up to 2⁴⁸ steps. A sum over more would have too much rounding to be trusted.
pub(super) const LEVELS: usize = 48;
/// For a quick verdict, a mode that outlasts 2³⁰ steps counts as undamped.
const QUICK_LEVELS: usize = 30;
/// A quick sum ends at a power of this squared norm, which leaves it about eight digits.
const QUICK_TAIL: f64 = 1e-8;
/// From a norm near one, so many more squarings reach that tail.
const TAIL_LEVELS: usize = 5;

/// The power A^(2ᵏ) of each level k, computed when it is first needed.
pub(super) struct Powers<S: Storage = Pooled> {
    /// Each with its squared Frobenius norm.
    levels: ArrayVec<(MatrixIn<S>, f64), LEVELS>,
    amplification: f64,
    /// The largest squared norm, and at least one.
    peak: f64,
}

impl<S: Storage> Powers<S> {
    /// With no powers yet, so that there is nothing large to move.
    #[inline]
    pub(super) fn new() -> Self {
        Self { levels: ArrayVec::new(), amplification: 1.0, peak: 1.0 }
    }

    /// Computes the power of this `level`, which is at most the next, and gives its squared norm. Every call must have
    /// the same `a`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn reach(&mut self, a: &MatrixIn<S>, level: usize) -> f64 {
        if level == self.levels.len() {
            let power = match self.levels.last() {
                Some((last, _)) => last.times(last),
                None => a.clone(),
            };
            self.levels.push((power, 0.0));
            self.measure(level);
        }
        self.levels[level].1
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn measure(&mut self, level: usize) {
        let (power, squared_norm) = &mut self.levels[level];
        *squared_norm = power.norm_squared();
        self.amplification += *squared_norm * (1_i64 << level) as f64;
        self.peak = if *squared_norm > self.peak { *squared_norm } else { self.peak };
    }

    /// The power of a level that has been reached.
    #[inline]
    pub(super) fn at(&self, level: usize) -> &MatrixIn<S> {
        &self.levels[level].0
    }

    /// Its squared norm, if the level has been reached.
    #[inline]
    pub(super) fn squared_norm(&self, level: usize) -> Option<f64> {
        self.levels.get(level).map(|&(_, squared_norm)| squared_norm)
    }

    /// Takes the powers so far to other units.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn rescale(&mut self, change: &Scaling<S>) {
        self.amplification = 1.0;
        self.peak = 1.0;
        for level in 0..self.levels.len() {
            change.scale_dynamics(&mut self.levels[level].0);
            self.measure(level);
        }
    }

    /// About Σ ‖Aᵏ‖² over the steps so far. It bounds the solution of a Lyapunov equation over its right side.
    #[inline]
    pub(super) fn amplification(&self) -> f64 {
        self.amplification
    }

    /// A generous estimate of the relative rounding error of a sum over these powers.
    #[inline]
    pub(super) fn rounding(&self) -> f64 {
        f64::EPSILON * self.amplification * self.peak
    }

    /// About Σ ‖Aᵏ X‖, by the same rule as the amplification.
    pub(super) fn response(&self, x: &MatrixIn<S>) -> f64 {
        x.norm() + self.levels.iter().rev().fold(0.0, |later, (power, _)| power.times(x).norm() + 2.0 * later)
    }
}

/// Whether the powers of `a` die out. It carries their rounding, so it serves the thousands of loops of a Monte Carlo
/// estimate, and nothing that is returned as verified.
pub(crate) fn decays(a: &ArrayRef2<f64>) -> bool {
    let (a, mut powers) = (Matrix::from_array(a), Powers::new());
    for level in 0..QUICK_LEVELS {
        if powers.reach(&a, level) < 1.0 {
            return true;
        }
        // The trace is the sum of the eigenvalues, so one of them is then outside the circle.
        let trace: f64 = (0..a.rows()).map(|i| powers.at(level)[(i, i)]).sum();
        if trace.abs() > a.rows() as f64 || trace.is_nan() {
            break;
        }
    }
    false
}

/// Σ (Aᵏ)ᵀ Q Aᵏ to about eight digits, if the powers die out. Like [`decays`], it verifies nothing.
pub(crate) fn series(a: &ArrayRef2<f64>, q: &ArrayRef2<f64>) -> Option<Array2<f64>> {
    let sum = unchecked_sum(&Matrix::from_array(a), Matrix::from_array(q), QUICK_LEVELS + TAIL_LEVELS)?;
    Some(sum.to_array())
}

/// The same over at most so many `levels`, however much the powers grow on the way.
pub(super) fn unchecked_sum(a: &Matrix, mut sum: Matrix, levels: usize) -> Option<Matrix> {
    let mut powers = Powers::new();
    for level in 0..levels {
        if powers.reach(a, level) < QUICK_TAIL {
            return Some(sum);
        }
        let half = sum.times(powers.at(level));
        sum.add_symmetric_product(powers.at(level).t(), &half);
        sum.is_finite().then_some(())?;
    }
    None
}
