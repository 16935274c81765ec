//! Double-double matrices (Dekker, Numerische Mathematik 18, 1971), for residuals that suffer no cancellation.

pub(super) mod exact_product;

use self::exact_product::{ExactProduct, two_sum};
use crate::linalg::backend::matrix::{MatrixIn, Pooled, Storage};
use crate::linalg::backend::product::operands::Left;
use crate::linalg::backend::simd::lanes::{Kernel, Lanes, Quad};

/// The unevaluated sum `high + low`, good to about 32 digits.
pub(crate) struct DoubleDouble<S = Pooled> {
    pub(crate) high: MatrixIn<S>,
    pub(crate) low: MatrixIn<S>,
}

impl<S: Storage> From<MatrixIn<S>> for DoubleDouble<S> {
    #[inline(always)]
    fn from(high: MatrixIn<S>) -> Self {
        Self { low: MatrixIn::zeros(high.rows(), high.columns()), high }
    }
}

impl<S: Storage> DoubleDouble<S> {
    /// Whether products with the low part are needed. It is often zero.
    #[inline(always)]
    pub(crate) fn has_low(&self) -> bool {
        self.low.quads().iter().any(|quad| quad.0.iter().fold(false, |any, &x| any | (x != 0.0)))
    }

    /// left · right, for factors in working precision.
    #[inline(always)]
    pub(in crate::linalg) fn product<'a>(left: impl Into<Left<'a>>, right: &MatrixIn<S>) -> Self {
        let [high, low] = S::dispatch(ExactProduct { left: left.into(), right, upper: false });
        Self { high, low }
    }

    /// left · self.
    #[inline(always)]
    pub(crate) fn left_times<'a>(&self, left: impl Into<Left<'a>>) -> Self {
        let left = left.into();
        let mut result = Self::product(left, &self.high);
        if self.has_low() {
            result.low.add_product(left, &self.low);
        }
        result
    }

    /// The upper triangle of left · self. The rest is arbitrary.
    #[inline(always)]
    pub(crate) fn upper_left_times(&self, left: Left<'_>) -> Self {
        let [high, mut low] = S::dispatch(ExactProduct { left, right: &self.high, upper: true });
        low.add_upper_product(left, &self.low);
        Self { high, low }
    }

    /// self · right.
    #[inline(always)]
    pub(crate) fn times(&self, right: &Self) -> Self {
        let mut result = right.left_times(&self.high);
        if self.has_low() {
            result.low.add_product(&self.low, &right.high);
        }
        result
    }

    /// Adds `sign · term`, for a sign of ±1. Afterwards `high` is the rounded sum.
    #[inline(always)]
    pub(crate) fn add_matrix(&mut self, sign: f64, term: &MatrixIn<S>) {
        S::dispatch(Accumulate { sum: self, sign, term });
    }

    /// Adds `sign · term`, for a sign of ±1. Afterwards `high` is the rounded sum.
    #[inline(always)]
    pub(crate) fn add(&mut self, sign: f64, term: &Self) {
        if sign > 0.0 {
            self.low += &term.low;
        } else {
            self.low -= &term.low;
        }
        self.add_matrix(sign, &term.high);
    }

    /// Makes `high` the rounded sum.
    pub(crate) fn normalize(&mut self) {
        self.add_matrix(1.0, &MatrixIn::zeros(self.high.rows(), self.high.columns()));
    }

    pub(crate) fn divide(&mut self, divisor: f64) {
        for at in ndarray::indices((self.high.rows(), self.high.columns())) {
            let (high, low) = (self.high[at], self.low[at]);
            let first = high / divisor;
            (self.high[at], self.low[at]) = (first, (first.mul_add(-divisor, high) + low) / divisor);
        }
        self.normalize();
    }
}

struct Accumulate<'a, S> {
    sum: &'a mut DoubleDouble<S>,
    sign: f64,
    term: &'a MatrixIn<S>,
}

impl<S: Storage> Kernel for Accumulate<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let parts = self.sum.high.quads_mut().iter_mut().zip(self.sum.low.quads_mut());
        for ((high, low), &term) in parts.zip(self.term.quads()) {
            let (sum, error) = two_sum(lanes, *high, lanes.mul(term, Quad::splat(self.sign)));
            (*high, *low) = two_sum(lanes, sum, lanes.add(*low, error));
        }
    }
}
