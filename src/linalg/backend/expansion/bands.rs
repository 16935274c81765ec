//! The exact product of matrices of any size, in bands of rows.

use super::DoubleDouble;
use super::error_free::{BIAS, add_exactly, two_sum};
use crate::linalg::backend::matrix::{Matrix, MatrixIn, Storage};
use crate::linalg::backend::product::operands::Left;
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad, dispatch};
use crate::linalg::backend::simd::registers::{Registers, WideKernel, dispatch_wide};
use crate::linalg::backend::threads;

/// Tiles of rows that stay in the second-level cache while the right factor passes.
const BAND: usize = 16;
/// The vectors in a row of a strip of the right factor: the most that a register holds.
const STRIP: usize = 2;

/// The tiles of rows of a product from the `first` on. `high` holds the sums of the magnitudes.
pub(in crate::linalg) struct Bands<'a> {
    /// The columns of each tile of rows, and the rows of each strip.
    left: &'a [Quad],
    right: &'a [[Quad; STRIP]],
    high: &'a mut [Quad],
    low: &'a mut [Quad],
    first: usize,
    depth: usize,
    width: usize,
    upper: bool,
}

impl Bands<'_> {
    /// Packs the factors, and hands the whole product to `compute`.
    #[inline(never)]
    pub(in crate::linalg) fn with<S: Storage>(
        left: Left<'_>,
        right: &MatrixIn<S>,
        result: &mut DoubleDouble<S>,
        upper: bool,
        compute: fn(Bands<'_>),
    ) {
        assert_eq!(left.depth, right.rows());
        let (width, depth) = (right.width(), left.depth);
        let (columns, mut strips) =
            (dispatch(Pack(left)), Matrix::unfilled(depth, width.next_multiple_of(STRIP) * LANES));
        let packed = strips.quads_mut().as_chunks_mut::<STRIP>().0;
        for (k, row) in right.quads().chunks_exact(width).take(depth).enumerate() {
            for j in 0..width.div_ceil(STRIP) {
                packed[j * depth + k] =
                    [row[j * STRIP], row.get(j * STRIP + 1).copied().unwrap_or(Quad::ZERO)];
            }
        }
        let (high, low) = result.quads_mut();
        compute(Bands { left: columns.quads(), right: packed, high, low, first: 0, depth, width, upper });
    }

    /// Halves the rows until they fit the cache, and gives the halves to threads if there are several.
    pub(super) fn compute(self) {
        let tiles = self.high.len() / (LANES * self.width);
        if tiles <= BAND {
            return dispatch_wide(self);
        }
        let (cut, parts) = (
            tiles / 2 * LANES * self.width,
            threads::parts((self.high.len() * LANES).saturating_mul(self.depth)),
        );
        let ((high, later_high), (low, later_low)) =
            (self.high.split_at_mut(cut), self.low.split_at_mut(cut));
        let first = Bands { high, low, ..self };
        let second = Bands { high: later_high, low: later_low, first: self.first + tiles / 2, ..self };
        if parts > 1 {
            threads::join(|| first.compute(), || second.compute());
        } else {
            first.compute();
            second.compute();
        }
    }
}

struct Pack<'a>(Left<'a>);

impl Kernel for Pack<'_> {
    type Output = Matrix;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> Matrix {
        self.0.packed(lanes)
    }
}

impl WideKernel for Bands<'_> {
    #[inline(always)]
    fn run_wide<R: Registers>(self, registers: R) {
        let Self { left, right, high, low, first, depth, width, upper } = self;
        let lanes = registers.lanes();
        for j in (0..width).step_by(R::QUADS) {
            let (strip, count) = (&right[j / STRIP * depth..][..depth], R::QUADS.min(width - j));
            for tile in 0..high.len() / (LANES * width) {
                let (at, is_needed) = (tile * LANES * width + j, !upper || first + tile < j + count);
                let mut bias = [[Quad::ZERO; STRIP]; LANES];
                let mut sums = [(registers.splat(0.0), registers.splat(0.0)); LANES];
                for i in 0..LANES {
                    // Below the diagonal there may be no magnitudes.
                    for c in (0..R::QUADS).filter(|&c| c < count && (!upper || first + tile <= j + c)) {
                        bias[i][c] = lanes.mul(high[at + i * width + c], Quad::splat(BIAS));
                    }
                    sums[i].0 = registers.read(&bias[i]);
                }
                let columns = &left[(first + tile) * depth..][..if is_needed { depth } else { 0 }];
                for (factors, terms) in columns.iter().zip(strip) {
                    let term = registers.read(&terms[j % (STRIP / R::QUADS)..]);
                    for (sum, &factor) in sums.iter_mut().zip(&factors.0) {
                        *sum = add_exactly(registers, *sum, registers.splat(factor), term);
                    }
                }
                for i in 0..LANES {
                    let part = |sum: &R::Register, c: usize| {
                        bytemuck::pod_read_unaligned::<Quad>(
                            &bytemuck::bytes_of(sum)[c * size_of::<Quad>()..][..size_of::<Quad>()],
                        )
                    };
                    for c in (0..R::QUADS).filter(|&c| c < count) {
                        (high[at + i * width + c], low[at + i * width + c]) =
                            two_sum(lanes, lanes.sub(part(&sums[i].0, c), bias[i][c]), part(&sums[i].1, c));
                    }
                }
            }
        }
    }
}
