//! Expansions of two parts (Dekker, Numerische Mathematik 18, 1971), for residuals that suffer no cancellation.

use super::DoubleDouble;
use super::error_free::two_sum;
use super::exact_product::exact_product;
use crate::linalg::backend::matrix::{MatrixIn, Pooled, Storage};
use crate::linalg::backend::product::operands::{Left, Update};
use crate::linalg::backend::simd::lanes::{Kernel, Lanes, Quad};

/// Whether products with a low part are needed. It is often zero.
#[inline(always)]
fn matters<S: Storage>(low: &MatrixIn<S>) -> bool {
    S::FIXED || low.quads().iter().any(|quad| quad.0.iter().fold(false, |any, &x| any | (x != 0.0)))
}

impl<S: Storage> DoubleDouble<S> {
    #[inline(always)]
    pub(super) fn new(high: MatrixIn<S>, low: MatrixIn<S>) -> Self {
        Self([high, low])
    }

    #[inline(always)]
    pub(crate) fn high(&self) -> &MatrixIn<S> {
        &self.0[0]
    }

    #[inline(always)]
    pub(crate) fn low(&self) -> &MatrixIn<S> {
        &self.0[1]
    }

    #[inline(always)]
    pub(crate) fn low_mut(&mut self) -> &mut MatrixIn<S> {
        &mut self.0[1]
    }

    #[inline(always)]
    pub(crate) fn into_high(self) -> MatrixIn<S> {
        let [high, _] = self.0;
        high
    }

    /// Those of the high and of the low part.
    #[inline(always)]
    pub(super) fn quads_mut(&mut self) -> (&mut [Quad], &mut [Quad]) {
        let [high, low] = &mut self.0;
        (high.quads_mut(), low.quads_mut())
    }

    /// left · right, for factors in working precision.
    #[inline(always)]
    pub(crate) fn product<'a>(left: impl Into<Left<'a>>, right: &MatrixIn<S>) -> Self {
        exact_product(left.into(), right, false)
    }

    /// left · self.
    #[inline(always)]
    pub(crate) fn left_times<'a>(&self, left: impl Into<Left<'a>>) -> Self {
        let left = left.into();
        let mut result = Self::product(left, self.high());
        if matters(self.low()) {
            result.low_mut().add_product(left, self.low());
        }
        result
    }

    /// The upper triangle of left · self. The rest is arbitrary.
    #[inline(always)]
    pub(crate) fn upper_left_times(&self, left: Left<'_>) -> Self {
        // A fixed size needs the whole, since no part of this is symmetric and it never mirrors their sum.
        let mut result = exact_product(left, self.high(), !S::FIXED);
        result.low_mut().update(left, self.low(), Update::Add, !S::FIXED);
        result
    }

    /// left · right, from the high and the low part of each. Its own high part is the rounded product.
    pub(crate) fn product_of_parts(left: [&MatrixIn<S>; 2], right: [&MatrixIn<S>; 2]) -> Self {
        let mut result = Self::product(left[0], right[0]);
        if matters(right[1]) {
            result.low_mut().add_product(left[0], right[1]);
        }
        if matters(left[1]) {
            result.low_mut().add_product(left[1], right[0]);
        }
        result.add_matrix(1.0, &MatrixIn::zeros(left[0].rows(), right[0].columns()));
        result
    }

    /// Adds `sign · term`, for a sign of ±1. Afterwards the high part is the rounded sum.
    #[inline(always)]
    pub(crate) fn add_matrix(&mut self, sign: f64, term: &MatrixIn<S>) {
        S::dispatch(Accumulate { sum: self, signs: [1.0, sign], term });
    }

    /// Becomes `minuend` − self.
    #[inline(always)]
    pub(crate) fn subtract_from(&mut self, minuend: &MatrixIn<S>) {
        S::dispatch(Accumulate { sum: self, signs: [-1.0, 1.0], term: minuend });
    }

    /// self + `sign` · term, rounded. Where the high parts cancel their sum is exact, and else its rounding is that of
    /// the result.
    #[inline(always)]
    pub(crate) fn rounded_sum(self, sign: f64, term: &Self) -> MatrixIn<S> {
        let [mut high, mut low] = self.0;
        if sign > 0.0 {
            high += term.high();
            low += term.low();
        } else {
            high -= term.high();
            low -= term.low();
        }
        high += &low;
        high
    }

    /// left − right, exactly.
    #[inline(always)]
    pub(crate) fn difference(left: &MatrixIn<S>, right: &MatrixIn<S>) -> Self {
        let (rows, columns) = (left.rows(), left.columns());
        let mut result = Self::new(MatrixIn::unfilled(rows, columns), MatrixIn::unfilled(rows, columns));
        S::dispatch(Difference { result: &mut result, left, right });
        result
    }
}

impl DoubleDouble {
    /// Multiplies by `numerator` / `denominator`, a quotient that is not rounded.
    pub(crate) fn scale(&mut self, numerator: f64, denominator: f64) {
        Pooled::dispatch(Scale { matrix: self, numerator, denominator });
    }
}

struct Scale<'a> {
    matrix: &'a mut DoubleDouble,
    numerator: f64,
    denominator: f64,
}

impl Kernel for Scale<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let factor = Quad::splat(self.numerator / self.denominator);
        let remainder = lanes.fused(factor, Quad::splat(-self.denominator), Quad::splat(self.numerator));
        let factor_low = Quad::splat(remainder.0[0] / self.denominator);
        let (high, low) = self.matrix.quads_mut();
        for (high, low) in high.iter_mut().zip(low) {
            let product = lanes.mul(*high, factor);
            let error = lanes.fused(*high, factor, lanes.sub(Quad::ZERO, product));
            let rest = lanes.mul_add(*low, factor, lanes.mul_add(*high, factor_low, error));
            (*high, *low) = two_sum(lanes, product, rest);
        }
    }
}

struct Accumulate<'a, S: Storage> {
    sum: &'a mut DoubleDouble<S>,
    /// Of the sum and of the term.
    signs: [f64; 2],
    term: &'a MatrixIn<S>,
}

impl<S: Storage> Kernel for Accumulate<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let (high, low) = self.sum.quads_mut();
        let parts = high.iter_mut().zip(low);
        for ((high, low), &term) in parts.zip(self.term.quads()) {
            let (own, other) = (Quad::splat(self.signs[0]), Quad::splat(self.signs[1]));
            let (sum, error) = two_sum(lanes, lanes.mul(*high, own), lanes.mul(term, other));
            (*high, *low) = two_sum(lanes, sum, lanes.mul_add(*low, own, error));
        }
    }
}

struct Difference<'a, S: Storage> {
    result: &'a mut DoubleDouble<S>,
    left: &'a MatrixIn<S>,
    right: &'a MatrixIn<S>,
}

impl<S: Storage> Kernel for Difference<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let (high, low) = self.result.quads_mut();
        let parts = high.iter_mut().zip(low);
        for ((high, low), (&x, &y)) in parts.zip(self.left.quads().iter().zip(self.right.quads())) {
            (*high, *low) = two_sum(lanes, x, lanes.sub(Quad::ZERO, y));
        }
    }
}
