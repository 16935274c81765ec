//! LU factorisation with row pivoting.

use super::lanes::{Kernel, LANES, Lanes, Quad};
use super::triangular::Triangle;
use super::{Matrix, MatrixIn, Pooled, Storage, int};

/// LAPACK factorises from this size on.
pub(super) const LAPACK_FROM: usize = 64;

pub(crate) struct Lu<S = Pooled> {
    /// L below the diagonal, U above it, and the reciprocal pivots on it.
    factors: MatrixIn<S>,
    /// One row: the row swapped in at each step, as a float so that the pool can hold it.
    swaps: MatrixIn<S>,
    smallest_pivot: f64,
}

impl<S: Storage> Lu<S> {
    /// Factorises a square matrix, unless it is singular or not finite.
    #[inline(always)]
    pub(crate) fn new(matrix: MatrixIn<S>) -> Option<Self> {
        let swaps = MatrixIn::zeros(1, matrix.rows());
        let mut lu = Self { factors: matrix, swaps, smallest_pivot: f64::INFINITY };
        if !lu.factors.norm_squared().is_finite() {
            return None;
        }
        if S::ONE_TILE || lu.factors.rows() < LAPACK_FROM {
            S::dispatch(Eliminate(&mut lu));
        } else {
            lu.lapack();
        }
        (lu.smallest_pivot >= f64::MIN_POSITIVE).then_some(lu)
    }

    pub(crate) fn smallest_pivot(&self) -> f64 {
        self.smallest_pivot
    }

    fn lapack(&mut self) {
        let mut columns = self.factors.transposed();
        let (size, stride) = (int(columns.rows()), int(columns.width() * LANES));
        // A matrix stands in for the integer array, so that nothing is allocated.
        let mut storage = Matrix::zeros(1, columns.rows());
        let swaps: &mut [i32] = bytemuck::cast_slice_mut(storage.entries_mut());
        let mut info = 0;
        // Not `dgetrf`: threaded OpenBLAS's takes 540 kB of stack for each level of its recursion, which
        // overflows the 2 MiB of a spawned thread from about size 150.
        // SAFETY: `columns` holds `size` columns that are `stride` apart, and `swaps` has at least
        // `size` entries. A zero pivot, which `info` reports, is found again below.
        unsafe {
            let entries = columns.entries_mut().as_mut_ptr();
            lapack_sys::dgetrf2_(&size, &size, entries, &stride, swaps.as_mut_ptr(), &mut info);
        }
        self.factors = columns.transposed();
        for (k, swap) in self.swaps.row_mut(0).iter_mut().enumerate() {
            *swap = f64::from(swaps[k] - 1);
            let pivot = &mut self.factors[(k, k)];
            self.smallest_pivot = self.smallest_pivot.min(pivot.abs());
            *pivot = pivot.recip();
        }
    }

    /// matrix⁻¹ · right.
    #[inline(always)]
    pub(crate) fn solve(&self, mut right: MatrixIn<S>) -> MatrixIn<S> {
        for (k, &swap) in self.swaps.row(0).iter().enumerate() {
            right.swap_rows(k, swap as usize);
        }
        right.substitute((&self.factors).into(), Triangle::UnitLower);
        right.substitute((&self.factors).into(), Triangle::ReciprocalUpper);
        right
    }
}

impl<S: Storage> MatrixIn<S> {
    #[inline(always)]
    pub(super) fn swap_rows(&mut self, first: usize, second: usize) {
        if first != second {
            let width = self.width();
            let quads = self.quads_mut();
            for j in 0..width {
                quads.swap(first * width + j, second * width + j);
            }
        }
    }
}

/// Gaussian elimination, a row at a time.
struct Eliminate<'a, S>(&'a mut Lu<S>);

impl<S: Storage> Kernel for Eliminate<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Lu { factors, swaps, smallest_pivot } = self.0;
        let (size, width) = (factors.rows(), factors.width());
        for k in 0..size {
            let mut best = (k, factors[(k, k)].abs());
            for i in k + 1..size {
                if factors[(i, k)].abs() > best.1 {
                    best = (i, factors[(i, k)].abs());
                }
            }
            swaps[(0, k)] = best.0 as f64;
            *smallest_pivot = smallest_pivot.min(best.1);
            factors.swap_rows(k, best.0);
            let reciprocal = factors[(k, k)].recip();
            let (first, lane) = (k / LANES, k % LANES);
            let (above, below) = factors.quads_mut()[..size * width].split_at_mut((k + 1) * width);
            let pivot_row = &mut above[k * width + first..];
            // The lanes up to the pivot hold multipliers, which must stay as they are. Whole
            // vectors are written, since a load after a narrower store stalls.
            let leading = lanes.mul(pivot_row[0], AFTER[lane]);
            for row in below.chunks_exact_mut(width) {
                let row = &mut row[first..];
                let multiplier = row[0].0[lane] * reciprocal;
                let factor = Quad::splat(-multiplier);
                let others = lanes.mul(row[0], lanes.sub(Quad::splat(1.0), ONLY[lane]));
                row[0] = lanes.mul_add(factor, lanes.sub(leading, ONLY[lane]), others);
                for (x, &y) in row[1..].iter_mut().zip(&pivot_row[1..]) {
                    *x = lanes.mul_add(factor, y, *x);
                }
            }
            pivot_row[0].0[lane] = reciprocal;
        }
    }
}

/// Ones in the lanes after a given lane.
const AFTER: [Quad; LANES] =
    [Quad([0., 1., 1., 1.]), Quad([0., 0., 1., 1.]), Quad([0., 0., 0., 1.]), Quad::ZERO];
/// A one in a given lane.
const ONLY: [Quad; LANES] =
    [Quad([1., 0., 0., 0.]), Quad([0., 1., 0., 0.]), Quad([0., 0., 1., 0.]), Quad([0., 0., 0., 1.])];
