//! Sums, scalings and norms: the arithmetic that takes one pass over a matrix.

use std::ops::{AddAssign, SubAssign};

use super::padded::MatrixIn;
use super::row::RowIn;
use super::storage::Storage;
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, ONLY, Quad};

impl<S: Storage> MatrixIn<S> {
    #[inline(always)]
    pub(crate) fn add_to_diagonal(&mut self, amount: f64) {
        S::dispatch(AddToDiagonal(self, amount));
    }

    #[inline(always)]
    pub(crate) fn scale(&mut self, factor: f64) {
        S::dispatch(Scale(self, factor));
    }

    /// Multiplies entry (i, j) by entry i of `by_row` and entry j of `by_column`.
    #[inline(always)]
    pub(crate) fn scale_both(&mut self, by_row: &RowIn<S>, by_column: &RowIn<S>) {
        S::dispatch(ScaleBoth { matrix: self, by_row, by_column });
    }

    #[inline(always)]
    pub(crate) fn is_finite(&self) -> bool {
        self.norm_squared().is_finite()
            || if S::IN_REGISTERS { self.clone().is_all_finite() } else { self.is_all_finite() }
    }

    /// The squared Frobenius norm. It is NaN or infinite if any entry is.
    #[inline(always)]
    pub(crate) fn norm_squared(&self) -> f64 {
        S::dispatch(NormSquared(self))
    }

    /// The Frobenius norm, safe from overflow and underflow of the squares.
    #[inline(always)]
    pub(crate) fn norm(&self) -> f64 {
        let squared = self.norm_squared();
        if squared > 1e-280 && squared < 1e280 {
            return squared.sqrt();
        }
        // A copy, so that the matrix can stay in registers on the usual path.
        if S::IN_REGISTERS { self.clone().scaled_norm() } else { self.scaled_norm() }
    }

    #[cold]
    #[inline(never)]
    fn is_all_finite(&self) -> bool {
        self.entries().iter().all(|x| x.is_finite())
    }

    #[cold]
    #[inline(never)]
    fn scaled_norm(&self) -> f64 {
        crate::linalg::backend::scalars::norm(self.entries())
    }
}

impl<S: Storage> AddAssign<&Self> for MatrixIn<S> {
    #[inline(always)]
    fn add_assign(&mut self, other: &Self) {
        S::dispatch(Combine::<S, false>(self, other));
    }
}

impl<S: Storage> SubAssign<&Self> for MatrixIn<S> {
    #[inline(always)]
    fn sub_assign(&mut self, other: &Self) {
        S::dispatch(Combine::<S, true>(self, other));
    }
}

struct AddToDiagonal<'a, S: Storage>(&'a mut MatrixIn<S>, f64);

impl<S: Storage> Kernel for AddToDiagonal<'_, S> {
    type Output = ();
    const IS_SHORT: bool = true;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let (size, width, height, quads) =
            (self.0.rows(), self.0.width(), self.0.height(), self.0.quads_mut());
        for i in 0..height {
            // A whole vector is written, since a load after a narrower store stalls.
            let (quad, amount) = (&mut quads[i * width + i / LANES], if i < size { self.1 } else { 0.0 });
            *quad = lanes.add(*quad, lanes.mul(ONLY[i % LANES], Quad::splat(amount)));
        }
    }
}

struct Scale<'a, S: Storage>(&'a mut MatrixIn<S>, f64);

impl<S: Storage> Kernel for Scale<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        for x in self.0.quads_mut() {
            *x = lanes.mul(*x, Quad::splat(self.1));
        }
    }
}

struct Combine<'a, S: Storage, const SUBTRACTS: bool>(&'a mut MatrixIn<S>, &'a MatrixIn<S>);

impl<S: Storage, const SUBTRACTS: bool> Kernel for Combine<'_, S, SUBTRACTS> {
    type Output = ();
    const IS_SHORT: bool = true;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        for (x, &y) in self.0.quads_mut().iter_mut().zip(self.1.quads()) {
            *x = if SUBTRACTS { lanes.sub(*x, y) } else { lanes.add(*x, y) };
        }
    }
}

struct ScaleBoth<'a, S: Storage> {
    matrix: &'a mut MatrixIn<S>,
    by_row: &'a RowIn<S>,
    by_column: &'a RowIn<S>,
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

/// [`SumOfSquares`], with a length that a fixed size knows.
struct NormSquared<'a, S: Storage>(&'a MatrixIn<S>);

impl<S: Storage> Kernel for NormSquared<'_, S> {
    type Output = f64;
    const IS_SHORT: bool = true;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> f64 {
        SumOfSquares(self.0.quads()).run(lanes)
    }
}

/// Of two vectors, or of whole tiles.
pub(in crate::linalg) struct SumOfSquares<'a>(pub(in crate::linalg) &'a [Quad]);

impl Kernel for SumOfSquares<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> f64 {
        if let &[a, b] = self.0 {
            return lanes.sum(lanes.mul_add(a, a, lanes.mul(b, b)));
        }
        let Some((first, rest)) = self.0.as_chunks::<LANES>().0.split_first() else { return 0.0 };
        let mut sums = *first;
        for sum in &mut sums {
            *sum = lanes.mul(*sum, *sum);
        }
        for group in rest {
            for k in 0..LANES {
                sums[k] = lanes.mul_add(group[k], group[k], sums[k]);
            }
        }
        lanes.sum(lanes.add(lanes.add(sums[0], sums[1]), lanes.add(sums[2], sums[3])))
    }
}

impl super::Matrix {
    /// The magnitude of each entry.
    pub(crate) fn abs(&self) -> Self {
        let mut result = self.clone();
        result.entries_mut().iter_mut().for_each(|entry| *entry = entry.abs());
        result
    }

    /// Whether no entry is above `factor` times that of `other`. A NaN is above anything.
    pub(crate) fn is_within(&self, factor: f64, other: &Self) -> bool {
        let is_row_within =
            |i| self.row(i).iter().zip(other.row(i)).fold(true, |all, (&x, &y)| all & (x <= factor * y));
        (0..self.rows()).all(is_row_within)
    }
}
