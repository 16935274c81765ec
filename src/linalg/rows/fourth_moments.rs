//! TileSums over samples of products of quadratic features: the entries of a table that lie right of a
//! staircase.

use ndarray::{Array2, linalg::general_mat_mul, s};

use super::samples::{GROUP, SignalBlock};
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::backend::matrix::Matrix;
use crate::linalg::backend::matrix::transpose::write_tile;
use crate::linalg::backend::product::strips::Strip;
use crate::linalg::backend::product::tile::{TileSums, packed_tile};
use crate::linalg::backend::simd::lanes::{LANES, Lanes, Quad};
use crate::linalg::backend::simd::registers::{Registers, WideKernel, dispatch_wide};

/// Features are packed from this many rows of the table on.
pub(in crate::linalg) const PACK_FROM: usize = 64;
/// BLAS takes over from this many.
pub(in crate::linalg) const BLAS_FROM: usize = 1024;
/// Left and right rows of a register tile whose vectors run along the samples.
const TILE: (usize, usize) = (3, 4);

/// The entries to sum. Feature b is the product of the two signals `pairs[b]`. Entry (a, b) is the
/// inner product of features `order[a]` and b, and is wanted for all b ≥ `starts[a]`.
pub(crate) struct FourthMoments {
    pub(crate) pairs: Vec<(usize, usize)>,
    pub(crate) order: Vec<usize>,
    /// Must not decrease.
    pub(crate) starts: Vec<usize>,
}

impl FourthMoments {
    /// Adds the entries of a block of signals to `sums`. Those left of the starts become arbitrary.
    /// `scratch` is space to keep for the next block.
    pub(crate) fn accumulate(
        &self,
        signals: &SignalBlock,
        scratch: &mut SignalBlock,
        sums: &mut Array2<f64>,
    ) {
        if (PACK_FROM..BLAS_FROM).contains(&self.order.len()) {
            return dispatch_wide(AcrossFeatures { staircase: self, signals, sums });
        }
        scratch.fill_products(signals, &self.pairs);
        if self.order.len() < PACK_FROM {
            dispatch_wide(AlongSamples { staircase: self, features: scratch, sums });
        } else {
            self.blas(scratch, sums);
        }
    }

    pub(in crate::linalg) fn blas(&self, features: &SignalBlock, sums: &mut Array2<f64>) {
        const STEP: usize = 256;
        let rows = features.view();
        for (step, order) in self.order.chunks(STEP).enumerate() {
            let (first, start) = (step * STEP, self.starts[step * STEP]);
            let left = matrix_from_fn((order.len(), rows.ncols()), |(a, k)| rows[(order[a], k)]);
            let mut target = sums.slice_mut(s![first..first + order.len(), start..]);
            general_mat_mul(1.0, &left, &rows.slice(s![start.., ..]).t(), 1.0, &mut target);
        }
    }

    /// How many rows of the table have entries left of column `stop`.
    #[inline(always)]
    fn rows_before(&self, stop: usize) -> usize {
        self.starts.partition_point(|&start| start < stop)
    }
}

/// Adds the leading `values` to `sums`.
#[inline(always)]
fn add_to<L: Lanes>(lanes: L, sums: &mut [f64], values: Quad) {
    match sums {
        [a, b, c, d] => [*a, *b, *c, *d] = lanes.add(Quad([*a, *b, *c, *d]), values).0,
        rest => rest.iter_mut().zip(values.0).for_each(|(sum, x)| *sum += x),
    }
}

/// From rows of features, in small tiles that follow the staircase closely.
pub(in crate::linalg) struct AlongSamples<'a> {
    pub(in crate::linalg) staircase: &'a FourthMoments,
    pub(in crate::linalg) features: &'a SignalBlock,
    pub(in crate::linalg) sums: &'a mut Array2<f64>,
}

impl WideKernel for AlongSamples<'_> {
    #[inline(always)]
    fn run_wide<R: Registers>(self, registers: R) {
        let Self { staircase, features: rows, sums } = self;
        let (order, count) = (&staircase.order, staircase.pairs.len());
        let sums = sums.as_slice_mut().expect("the sums are in standard layout");
        // Tiles are laid from the right edge, which every row reaches.
        for stop in (1..=count).rev().step_by(TILE.1) {
            let from = stop.saturating_sub(TILE.1);
            let right = [rows.row(from), rows.row(from + 1), rows.row(from + 2), rows.row(from + 3)];
            for first in (0..staircase.rows_before(stop)).step_by(TILE.0) {
                let pick = |i: usize| rows.row(order[(first + i).min(order.len() - 1)]);
                let products = tile(registers, [pick(0), pick(1), pick(2)], right);
                for (i, &products) in products.iter().enumerate().take(order.len() - first) {
                    add_to(registers.lanes(), &mut sums[(first + i) * count..][from..stop], products);
                }
            }
        }
    }
}

/// The inner products of three rows with four, all of one length.
#[inline(always)]
fn tile<'a, R: Registers>(
    registers: R,
    [x0, x1, x2]: [&'a [Quad]; TILE.0],
    [y0, y1, y2, y3]: [&'a [Quad]; TILE.1],
) -> [Quad; TILE.0] {
    let length = x0.len() / (GROUP * R::QUADS);
    let groups =
        |row: &'a [Quad]| &bytemuck::cast_slice::<_, R::Register>(row).as_chunks::<GROUP>().0[..length];
    let (left, right) =
        ([groups(x0), groups(x1), groups(x2)], [groups(y0), groups(y1), groups(y2), groups(y3)]);
    let mut sums = [[registers.splat(0.0); TILE.1]; TILE.0];
    for k in 0..length {
        for g in 0..GROUP {
            let x = [left[0][k][g], left[1][k][g], left[2][k][g]];
            for (j, right) in right.iter().enumerate() {
                let y = right[k][g];
                for (sums, &x) in sums.iter_mut().zip(&x) {
                    sums[j] = registers.add_product(sums[j], x, y);
                }
            }
        }
    }
    let mut totals = [Quad::ZERO; TILE.0];
    for (total, [a, b, c, d]) in totals.iter_mut().zip(sums) {
        *total = registers.lanes().sums([
            registers.fold(a),
            registers.fold(b),
            registers.fold(c),
            registers.fold(d),
        ]);
    }
    totals
}

/// As a matrix product. The features go from the signals straight to the packed order of its
/// kernel, since a block of them in rows would outgrow the second-level cache.
pub(in crate::linalg) struct AcrossFeatures<'a> {
    pub(in crate::linalg) staircase: &'a FourthMoments,
    pub(in crate::linalg) signals: &'a SignalBlock,
    pub(in crate::linalg) sums: &'a mut Array2<f64>,
}

impl WideKernel for AcrossFeatures<'_> {
    #[inline(always)]
    fn run_wide<R: Registers>(self, registers: R) {
        let Self { staircase, signals, sums } = self;
        let (lanes, mut products) = (registers.lanes(), TileSums::default());
        let FourthMoments { pairs, order, starts } = staircase;
        let (count, depth) = (pairs.len(), signals.samples().next_multiple_of(LANES));
        let sums = sums.as_slice_mut().expect("the sums are in standard layout");
        let (mut left, mut storage) = (Matrix::unfilled(order.len(), depth), Strip::new::<R>(depth));
        let right = storage.rows::<R>(depth);
        for (index, packed) in left.quads_mut().chunks_exact_mut(depth).enumerate() {
            let pick = |i: usize| pairs[order[(index * LANES + i).min(order.len() - 1)]];
            pack(lanes, signals, [pick(0), pick(1), pick(2), pick(3)], packed, 1, 0);
        }
        for stop in (1..=count).rev().step_by(R::STRIP * LANES) {
            let from = stop.saturating_sub(R::STRIP * LANES);
            for j in 0..R::STRIP {
                let pick = |i: usize| pairs[(from + j * LANES + i).min(count - 1)];
                pack(lanes, signals, [pick(0), pick(1), pick(2), pick(3)], right, R::STRIP, j);
            }
            let tiles = left.quads().chunks_exact(depth).zip(sums.chunks_mut(LANES * count));
            for (index, (left, rows)) in tiles.take(staircase.rows_before(stop).div_ceil(LANES)).enumerate() {
                for i in 0..LANES {
                    for line in 0..=R::STRIP.div_ceil(2) {
                        lanes.prefetch(rows.as_ptr().wrapping_add(i * count + from + 2 * LANES * line));
                    }
                }
                let skipped = starts[index * LANES].saturating_sub(from) / LANES;
                let columns = from + skipped * LANES..stop;
                // Nearly every tile is whole, and is quicker with constant sizes.
                if columns.len() == R::STRIP * LANES && rows.len() == LANES * count {
                    packed_tile(registers, left, right, 0..R::STRIP, &mut products);
                    for (i, products) in products.iter().enumerate() {
                        add_row(lanes, &mut rows[i * count + from..][..R::STRIP * LANES], products);
                    }
                } else {
                    packed_tile(
                        registers,
                        left,
                        right,
                        skipped..(stop - from).div_ceil(LANES),
                        &mut products,
                    );
                    for (row, products) in rows.chunks_exact_mut(count).zip(&products) {
                        add_row(lanes, &mut row[columns.clone()], products);
                    }
                }
            }
        }
    }
}

/// Adds the leading `values` to `sums`.
#[inline(always)]
fn add_row<L: Lanes>(lanes: L, sums: &mut [f64], values: &[Quad]) {
    for (sums, &values) in sums.chunks_mut(LANES).zip(values) {
        add_to(lanes, sums, values);
    }
}

/// Writes four features, one vector for each sample, to `column` of a table `width` vectors wide.
#[inline(always)]
fn pack<L: Lanes>(
    lanes: L,
    signals: &SignalBlock,
    pairs: [(usize, usize); LANES],
    table: &mut [Quad],
    width: usize,
    column: usize,
) {
    let mut factors = [[signals.row(0); 2]; LANES];
    for (factors, (i, j)) in factors.iter_mut().zip(pairs) {
        *factors = [signals.row(i), signals.row(j)];
    }
    for (k, samples) in (0..signals.row(0).len()).zip(table.chunks_exact_mut(LANES * width)) {
        let mut features = [Quad::ZERO; LANES];
        for (feature, [x, y]) in features.iter_mut().zip(&factors) {
            *feature = lanes.mul(x[k], y[k]);
        }
        write_tile(samples, width, 0, column, lanes.transpose(features));
    }
}
