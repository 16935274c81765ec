//! X = RᵀR, with which AᵀXA = (RA)ᵀ(RA) takes 2⅓ n³ flops in place of 3 n³.

use std::ops::Range;

use super::lanes::{Kernel, LANES, Lanes, Quad};
use super::product::{BLAS_FROM, Left, PACK_FROM, Product, Update};
use super::registers::dispatch_wide;
use super::strips::Direct;
use super::{MatrixIn, Pooled, Storage};

/// Rows that share one pass over the finished rows.
const PANEL: usize = 4 * LANES;

/// The upper triangular factor R.
pub(crate) struct Cholesky<S = Pooled>(pub(super) MatrixIn<S>);

impl<S: Storage> Cholesky<S> {
    /// The sizes at which the factor pays: only the packed kernel skips its zeros.
    pub(crate) const PAYS: Range<usize> = PACK_FROM..BLAS_FROM;

    /// `None` unless the symmetric `matrix` is positive definite to working precision. A factor that
    /// is found is backward stable, however small its pivots.
    pub(crate) fn new(matrix: &MatrixIn<S>) -> Option<Self> {
        S::dispatch(Factor(matrix.clone()))
    }

    /// R · right.
    pub(crate) fn times(&self, right: &MatrixIn<S>) -> MatrixIn<S> {
        Left { upper: true, ..Left::from(&self.0) }.times(right)
    }
}

pub(super) struct Factor<S>(pub(super) MatrixIn<S>);

impl<S: Storage> Kernel for Factor<S> {
    type Output = Option<Cholesky<S>>;

    #[inline(always)]
    fn run<L: Lanes>(mut self, lanes: L) -> Option<Cholesky<S>> {
        let size = self.0.rows();
        for row in (0..size).step_by(LANES) {
            // The first tile of a panel brings the whole panel up to date with all rows above it.
            let (above, rows) = if row % PANEL == 0 { (0, PANEL) } else { (row - row % PANEL, LANES) };
            if above < row {
                self.eliminate(above, row, rows.min(size - row));
            }
            self.finish_tile(lanes, row)?;
        }
        Some(Cholesky(self.0))
    }
}

impl<S: Storage> Factor<S> {
    /// Subtracts the share of the finished rows `above..row` from the next `rows` rows.
    #[inline(never)]
    fn eliminate(&mut self, above: usize, row: usize, rows: usize) {
        let (stride, start, depth) = (self.0.width(), row / LANES, row - above);
        let (finished, rest) = self.0.quads_mut().split_at_mut(row * stride);
        let right = &finished[above * stride + start..];
        let entries = bytemuck::cast_slice(right);
        let left = Left { entries, rows, depth, row_step: 1, depth_step: stride * LANES, upper: false };
        let (target, width) = (&mut rest[start..], stride - start);
        let update = Update::Subtract;
        dispatch_wide(Direct(&mut Product { left, right, target, width, stride, update, upper: true }));
    }

    /// Turns the four rows from `row` on, which are up to date with all above them, into rows of R.
    #[inline(always)]
    fn finish_tile<L: Lanes>(&mut self, lanes: L, row: usize) -> Option<()> {
        let (width, start, rows) = (self.0.width(), row / LANES, LANES.min(self.0.rows() - row));
        let tile = &mut self.0.quads_mut()[row * width..][..LANES * width];
        for i in 0..rows {
            let (finished, rest) = tile.split_at_mut(i * width);
            let (zeros, current) = rest[..width].split_at_mut(start);
            for above in finished.chunks_exact(width).map(|above| &above[start..]) {
                let weight = Quad::splat(-above[0].0[i]);
                for (x, &y) in current.iter_mut().zip(above) {
                    *x = lanes.mul_add(weight, y, *x);
                }
            }
            let pivot = current[0].0[i];
            (pivot.is_normal() && pivot > 0.0).then_some(())?;
            let scale = Quad::splat(pivot.sqrt().recip());
            current.iter_mut().for_each(|x| *x = lanes.mul(*x, scale));
            current[0] = lanes.splice(Quad::ZERO, i, current[0]);
            zeros.fill(Quad::ZERO);
        }
        Some(())
    }
}
