//! Sums, scalings and norms: the arithmetic that takes one pass over a matrix.

use std::ops::{AddAssign, SubAssign};

use super::padded::MatrixIn;
use super::storage::Storage;
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad, each};

impl<S: Storage> MatrixIn<S> {
    #[inline(always)]
    pub(crate) fn add_to_diagonal(&mut self, amount: f64) {
        let (size, width, height, quads) = (self.rows(), self.width(), self.height(), self.quads_mut());
        for i in (0..height).filter(|&i| i < size) {
            let quad = &mut quads[i * width + i / LANES];
            *quad = each(|lane| quad.0[lane] + if lane == i % LANES { amount } else { 0.0 });
        }
    }

    #[inline(always)]
    pub(crate) fn scale(&mut self, factor: f64) {
        self.entries_mut().iter_mut().for_each(|x| *x *= factor);
    }

    /// Multiplies entry (i, j) by entry i of `by_row` and entry j of `by_column`, which are single rows.
    #[inline(always)]
    pub(crate) fn scale_both(&mut self, by_row: &Self, by_column: &Self) {
        S::dispatch(ScaleBoth { matrix: self, by_row, by_column });
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.norm_squared().is_finite() || self.entries().iter().all(|x| x.is_finite())
    }

    /// The squared Frobenius norm. It is NaN or infinite if any entry is.
    #[inline(always)]
    pub(crate) fn norm_squared(&self) -> f64 {
        S::dispatch(SumOfSquares(self.quads()))
    }

    /// The Frobenius norm, safe from overflow and underflow of the squares.
    #[inline(always)]
    pub(crate) fn norm(&self) -> f64 {
        let squared = self.norm_squared();
        if squared > 1e-280 && squared < 1e280 {
            return squared.sqrt();
        }
        // A copy, so that a tile can stay in registers on the usual path.
        self.clone().scaled_norm()
    }

    #[cold]
    fn scaled_norm(self) -> f64 {
        crate::linalg::backend::scalars::norm(self.entries())
    }
}

impl<S: Storage> AddAssign<&Self> for MatrixIn<S> {
    #[inline(always)]
    fn add_assign(&mut self, other: &Self) {
        self.entries_mut().iter_mut().zip(other.entries()).for_each(|(x, y)| *x += y);
    }
}

impl<S: Storage> SubAssign<&Self> for MatrixIn<S> {
    #[inline(always)]
    fn sub_assign(&mut self, other: &Self) {
        self.entries_mut().iter_mut().zip(other.entries()).for_each(|(x, y)| *x -= y);
    }
}

struct ScaleBoth<'a, S> {
    matrix: &'a mut MatrixIn<S>,
    by_row: &'a MatrixIn<S>,
    by_column: &'a MatrixIn<S>,
}

impl<S: Storage> Kernel for ScaleBoth<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let width = self.matrix.width();
        for (row, &outer) in self.matrix.quads_mut().chunks_exact_mut(width).zip(self.by_row.entries()) {
            for (x, &inner) in row.iter_mut().zip(self.by_column.quads()) {
                *x = lanes.mul(*x, lanes.mul(Quad::splat(outer), inner));
            }
        }
    }
}

/// Of whole tiles.
pub(in crate::linalg) struct SumOfSquares<'a>(pub(in crate::linalg) &'a [Quad]);

impl Kernel for SumOfSquares<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> f64 {
        let mut sums = [Quad::ZERO; LANES];
        for group in self.0.as_chunks::<LANES>().0 {
            for k in 0..LANES {
                sums[k] = lanes.mul_add(group[k], group[k], sums[k]);
            }
        }
        lanes.add(lanes.add(sums[0], sums[1]), lanes.add(sums[2], sums[3])).sum()
    }
}
