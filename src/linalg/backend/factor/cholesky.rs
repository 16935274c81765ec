//! The Cholesky factorisation X = RᵀR.

use std::ops::Range;

use super::triangular::Triangle;
use crate::linalg::backend::matrix::transpose::{read_tile, write_tile};
use crate::linalg::backend::matrix::{MatrixIn, Pooled, Storage};
use crate::linalg::backend::product::operands::{Left, Product, Update};
use crate::linalg::backend::product::strips::Direct;
use crate::linalg::backend::product::{BLAS_FROM, PACK_FROM};
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad, each};
use crate::linalg::backend::simd::registers::dispatch_wide;

/// Rows that share one pass over the finished rows.
const PANEL: usize = 4 * LANES;

/// The upper triangular factor R.
pub(crate) struct Cholesky<S: Storage = Pooled>(pub(in crate::linalg) MatrixIn<S>);

impl<S: Storage> Cholesky<S> {
    /// The sizes at which AᵀXA is quicker as (RA)ᵀ(RA), in 2⅓ n³ flops in place of 3 n³. Below them the
    /// pivots take too long, and above them BLAS does not skip the zeros.
    pub(crate) const PAYS: Range<usize> = 44..BLAS_FROM;

    /// From the upper triangle of a symmetric `matrix`. `None` unless that is positive definite to
    /// working precision. A factor that is found is backward stable, however small its pivots.
    pub(crate) fn new(matrix: &MatrixIn<S>) -> Option<Self> {
        S::dispatch(Factor(matrix, None))
    }

    /// The same for a sum, which is not formed.
    pub(crate) fn of_sum(matrix: &MatrixIn<S>, term: &MatrixIn<S>) -> Option<Self> {
        S::dispatch(Factor(matrix, Some(term)))
    }

    /// R · right.
    pub(crate) fn times(&self, right: &MatrixIn<S>) -> MatrixIn<S> {
        Left { triangle_row: Some(0), ..Left::from(&self.0) }.times(right)
    }

    /// R⁻ᵀ · right.
    pub(crate) fn solve_transposed(&self, mut right: MatrixIn<S>) -> MatrixIn<S> {
        right.substitute(self.0.t(), Triangle::Lower);
        right
    }

    /// The squares of the diagonal of R.
    pub(crate) fn pivots(&self) -> impl Iterator<Item = f64> {
        (0..self.0.rows()).map(|i| self.0[(i, i)].powi(2))
    }

    pub(crate) fn into_matrix(self) -> MatrixIn<S> {
        self.0
    }
}

/// Of a matrix, or of its sum with another.
pub(in crate::linalg) struct Factor<'a, S: Storage>(
    pub(in crate::linalg) &'a MatrixIn<S>,
    pub(in crate::linalg) Option<&'a MatrixIn<S>>,
);

impl<S: Storage> Kernel for Factor<'_, S> {
    type Output = Option<Cholesky<S>>;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> Option<Cholesky<S>> {
        let (size, width) = (self.0.rows(), self.0.width());
        let panel = if size < PACK_FROM { LANES } else { PANEL };
        // Until a row is finished, it holds the contribution of the rows above it.
        let mut root = Cholesky(MatrixIn::unfilled(size, size));
        root.0.quads_mut()[..panel * width].fill(Quad::ZERO);
        for first in (0..size).step_by(panel) {
            for row in (first..size.min(first + panel)).step_by(LANES) {
                if row > first {
                    root.gather(first..row, LANES, Update::Add);
                } else if row > 0 {
                    root.gather(0..row, panel, Update::Set);
                }
                let tile = row * width..(row + LANES) * width;
                let (source, target) = (&self.0.quads()[tile.clone()], &mut root.0.quads_mut()[tile.clone()]);
                if let Some(term) = self.1 {
                    let terms = &term.quads()[tile];
                    for j in row / LANES..width {
                        let contribution = difference(lanes, target, terms, width, j);
                        write_tile(target, width, 0, j, contribution);
                    }
                }
                finish_tile(lanes, source, target, row / LANES, size - row)?;
            }
        }
        Some(root)
    }
}

impl<S: Storage> Cholesky<S> {
    /// Sums the contribution that the `finished` rows have in the next `rows` rows.
    #[inline(never)]
    fn gather(&mut self, finished: Range<usize>, rows: usize, update: Update) {
        let (stride, start, depth) = (self.0.width(), finished.end / LANES, finished.len());
        let rows = rows.min(self.0.rows() - finished.end);
        let (above, rest) = self.0.quads_mut().split_at_mut(finished.end * stride);
        let right = &above[finished.start * stride + start..];
        let entries = bytemuck::cast_slice(right);
        let left = Left { entries, rows, depth, row_step: 1, depth_step: stride * LANES, triangle_row: None };
        let (target, width) = (&mut rest[start..], stride - start);
        dispatch_wide(Direct(&mut Product { left, right, target, width, stride, update, upper: true }));
    }
}

/// Writes four rows of R, of which the first `rows` are not padding, from those of the matrix and the
/// contribution of all above them. Their diagonal is in vector `start`.
#[inline(always)]
fn finish_tile<L: Lanes>(
    lanes: L,
    source: &[Quad],
    target: &mut [Quad],
    start: usize,
    rows: usize,
) -> Option<()> {
    let width = source.len() / LANES;
    // The square roots come last, so that no pivot waits for one.
    let (mut multipliers, mut pivots) = ([[0.0; LANES]; LANES], [1.0; LANES]);
    let mut corner = difference(lanes, source, target, width, start);
    for k in 0..LANES {
        if k < rows {
            pivots[k] = corner[k].0[k];
        }
        for i in k + 1..LANES {
            multipliers[i][k] = -corner[k].0[i] / pivots[k];
            for j in i..LANES {
                corner[i].0[j] += multipliers[i][k] * corner[k].0[j];
            }
        }
    }
    pivots.iter().all(|pivot| (f64::MIN_POSITIVE..f64::INFINITY).contains(pivot)).then_some(())?;
    let scales = each(|k| pivots[k].sqrt().recip());
    for j in start + 1..width {
        let mut x = difference(lanes, source, target, width, j);
        for i in 0..LANES {
            for k in 0..i {
                x[i] = lanes.mul_add(Quad::splat(multipliers[i][k]), x[k], x[i]);
            }
            target[i * width + j] = lanes.mul(x[i], Quad::splat(scales.0[i]));
        }
    }
    // From the very numbers that gave the multipliers: a small pivot would magnify any other rounding.
    for (i, &row) in corner.iter().enumerate() {
        target[i * width + start] = lanes.splice(Quad::ZERO, i, lanes.mul(row, Quad::splat(scales.0[i])));
    }
    for j in 0..start {
        write_tile(target, width, 0, j, [Quad::ZERO; LANES]);
    }
    Some(())
}

/// Vector `j` of four rows of `source` − `contribution`.
#[inline(always)]
fn difference<L: Lanes>(
    lanes: L,
    source: &[Quad],
    contribution: &[Quad],
    width: usize,
    j: usize,
) -> [Quad; LANES] {
    let mut tile = read_tile(source, width, 0, j);
    for (x, y) in tile.iter_mut().zip(read_tile(contribution, width, 0, j)) {
        *x = lanes.sub(*x, y);
    }
    tile
}
