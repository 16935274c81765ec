//! AᵀXA in single precision, at twice the rate, for terms of which a few digits are enough.
//!
//! A factor keeps rows 2k and 2k + 1 in the two halves of its row k. An ordinary product of half the depth then sums the
//! even and the odd terms side by side.

use std::ops::Range;

use super::operands::{Product, Update};
use super::strips::{Direct, Packed};
use super::{BLAS_FROM, PACK_FROM};
use crate::linalg::backend::matrix::{MatrixIn, Storage};
use crate::linalg::backend::scalars::power_of_two;
use crate::linalg::backend::simd::cast;
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad};
use crate::linalg::backend::simd::registers::dispatch_wide;
use crate::linalg::backend::simd::single::InSingle;
use crate::linalg::backend::threads;

/// Adding and removing this rounds a matrix of norm one to multiples of 2⁻⁴⁰. That loses far less than `f32` does, and
/// no product of three such numbers is subnormal, which would be slow.
const FLUSH: f64 = 1.5 * 4096.0;
/// Equal terms are all rounded the same way, so the error can grow by one rounding for this many rows.
const ROWS_PER_ROUNDING: f64 = 6.0;
/// Between these norms, the factors' scales and their product stay within the range of `f64`.
const SAFE_NORMS: Range<f64> = 1e-90..1e90;

/// A matrix in single precision.
pub(crate) struct Single<S: Storage> {
    pairs: MatrixIn<S>,
    /// The power of two by which it was divided.
    scale: f64,
}

impl<S: Storage> Single<S> {
    /// The sizes at which it is quicker. Below them converting takes too long, and above them the provider may have
    /// more threads.
    const PAYS: Range<usize> = 24..BLAS_FROM;

    /// An estimate of the error of AᵀXA, from the norms of A and X, and the latter. There is none if double precision is
    /// the better choice.
    #[inline]
    pub(crate) fn rounding(size: usize, a: f64, x: impl FnOnce() -> f64) -> Option<(f64, f64)> {
        let x = (!S::FIXED && Self::PAYS.contains(&size) && SAFE_NORMS.contains(&a)).then(x)?;
        SAFE_NORMS
            .contains(&x)
            .then_some((f64::from(f32::EPSILON) * size as f64 / ROWS_PER_ROUNDING * a * a * x, x))
    }

    /// For a matrix of about this norm.
    pub(crate) fn new(matrix: &MatrixIn<S>, norm: f64) -> Self {
        let scale = power_of_two(norm);
        Self { pairs: S::dispatch(Pair::<S, false>(matrix, scale.recip())), scale }
    }

    /// Adds the upper triangle of AᵀXA to `sum`, for a symmetric X. What lies below it becomes arbitrary.
    pub(crate) fn add_upper_congruence(&self, a: &Self, sum: &mut MatrixIn<S>) {
        let half = S::dispatch(Pair::<S, true>(&transpose_times(&self.pairs, &a.pairs, false), 1.0));
        let term = transpose_times(&a.pairs, &half, true);
        S::dispatch(AddUpper { sum, term: &term, scale: self.scale * a.scale * a.scale });
    }
}

/// Each entry has its sums over the even and over the odd rows.
fn transpose_times<S: Storage>(left: &MatrixIn<S>, right: &MatrixIn<S>, upper: bool) -> MatrixIn<S> {
    let mut result = MatrixIn::unfilled(left.columns(), right.columns());
    let parts = threads::parts(left.rows() * left.columns() * right.columns());
    Product::new(left.t(), right, &mut result, Update::Set, upper).in_bands(parts, in_single);
    result
}

fn in_single(product: &mut Product<'_>) {
    if product.left.depth < PACK_FROM {
        dispatch_wide(InSingle(Direct(product)))
    } else {
        dispatch_wide(InSingle(Packed(product)))
    }
}

/// The entries of a product, from their two sums.
#[inline(always)]
fn totals(sums: Quad) -> [f32; LANES] {
    let [a, b, c, d]: [[f32; 2]; LANES] = cast(sums);
    [a[0] + a[1], b[0] + b[1], c[0] + c[1], d[0] + d[1]]
}

#[inline(always)]
fn flushed<L: Lanes>(lanes: L, x: Quad, factor: f64) -> Quad {
    lanes.sub(lanes.mul_add(x, Quad::splat(factor), Quad::splat(FLUSH)), Quad::splat(FLUSH))
}

/// Puts the rows side by side in pairs: of a matrix in double precision times a factor, or of a product's two sums.
struct Pair<'a, S: Storage, const OF_SUMS: bool>(&'a MatrixIn<S>, f64);

impl<S: Storage, const OF_SUMS: bool> Kernel for Pair<'_, S, OF_SUMS> {
    type Output = MatrixIn<S>;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> MatrixIn<S> {
        let Self(matrix, factor) = self;
        let (width, mut pairs) =
            (matrix.width(), MatrixIn::<S>::unfilled(matrix.rows().div_ceil(2), matrix.columns()));
        let (filled, padding) = pairs.quads_mut().split_at_mut(matrix.quads().len() / 2);
        padding.fill(Quad::ZERO);
        for (target, rows) in filled.chunks_exact_mut(width).zip(matrix.quads().chunks_exact(2 * width)) {
            let (even, odd) = rows.split_at(width);
            for (slot, (&even, &odd)) in target.iter_mut().zip(even.iter().zip(odd)) {
                *slot = if OF_SUMS {
                    let ([a, b, c, d], [e, f, g, h]) = (totals(even), totals(odd));
                    cast([a, e, b, f, c, g, d, h])
                } else {
                    lanes.singles(flushed(lanes, even, factor), flushed(lanes, odd, factor))
                };
            }
        }
        pairs
    }
}

struct AddUpper<'a, S: Storage> {
    sum: &'a mut MatrixIn<S>,
    term: &'a MatrixIn<S>,
    scale: f64,
}

impl<S: Storage> Kernel for AddUpper<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let width = self.term.width();
        let rows = self.sum.quads_mut().chunks_exact_mut(width).zip(self.term.quads().chunks_exact(width));
        for (i, (sum, term)) in rows.enumerate() {
            for (sum, &term) in sum[i / LANES..].iter_mut().zip(&term[i / LANES..]) {
                let [a, b, c, d] = totals(term);
                let term = Quad([a.into(), b.into(), c.into(), d.into()]);
                *sum = lanes.mul_add(term, Quad::splat(self.scale), *sum);
            }
        }
    }
}
