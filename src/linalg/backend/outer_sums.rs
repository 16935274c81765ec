//! Kernels for moments. A block of samples is stored with one row for each signal, so that every
//! operation runs along vectors of samples.

use ndarray::{Array2, ArrayRef1, ArrayRef2, ArrayView2, ShapeBuilder, linalg::general_mat_mul, s};

use super::lanes::{Kernel, LANES, Lanes, Quad, dispatch};

/// Left and right rows of a register tile.
const TILE: (usize, usize) = (3, 4);
/// Right rows that stay in the second-level cache while the left rows pass.
const PANEL: usize = 96;
/// BLAS takes over from this many left rows.
pub(super) const BLAS_FROM: usize = 1024;

/// Rows of samples. Samples past the last in use are zero, up to a whole vector.
pub(crate) struct Rows {
    quads: Vec<Quad>,
    /// Odd, so that rows do not compete for the same cache sets.
    stride: usize,
    count: usize,
    samples: usize,
}

impl Rows {
    pub(crate) fn new(count: usize, capacity: usize) -> Self {
        let stride = capacity.div_ceil(LANES) | 1;
        // Spare rows of zeros complete the last tile.
        Self { quads: vec![Quad::ZERO; (count + TILE.1) * stride], stride, count, samples: 0 }
    }

    /// Starts a block. Every row must then be written.
    pub(crate) fn start(&mut self, samples: usize) {
        assert!(samples <= self.stride * LANES);
        self.samples = samples;
    }

    #[inline(always)]
    fn row(&self, i: usize) -> &[Quad] {
        &self.quads[i * self.stride..][..self.samples.div_ceil(LANES)]
    }

    #[inline(always)]
    fn row_mut(&mut self, i: usize) -> &mut [Quad] {
        &mut self.quads[i * self.stride..][..self.samples.div_ceil(LANES)]
    }

    /// The samples of row `i`, with the rest of their last vector cleared.
    fn samples_mut(&mut self, i: usize) -> &mut [f64] {
        let samples = self.samples;
        let (used, rest) = bytemuck::cast_slice_mut(self.row_mut(i)).split_at_mut(samples);
        rest.fill(0.0);
        used
    }

    pub(crate) fn fill_ones(&mut self, i: usize) {
        self.samples_mut(i).fill(1.0);
    }

    /// Writes the columns of `table`, less their `centre`, to the rows from `first` on.
    pub(crate) fn load(&mut self, first: usize, table: &ArrayRef2<f64>, centre: &ArrayRef1<f64>) {
        let table = table.as_standard_layout();
        let entries = table.as_slice().expect("the layout is standard");
        for (j, centre) in centre.iter().enumerate() {
            let rows = entries.chunks_exact(table.ncols());
            self.samples_mut(first + j).iter_mut().zip(rows).for_each(|(slot, row)| *slot = row[j] - centre);
        }
    }

    /// Multiplies the leading rows by a lower triangular matrix, and returns the largest sum of
    /// squares of a row, which is infinite on overflow.
    pub(crate) fn transform(&mut self, lower: &ArrayRef2<f64>) -> f64 {
        dispatch(Transform { rows: self, lower })
    }

    /// Writes the products of the given `pairs` of rows of `source` to the rows from `first` on.
    pub(crate) fn fill_products(&mut self, first: usize, source: &Self, pairs: &[(usize, usize)]) {
        dispatch(Products { target: self, first, source, pairs });
    }

    fn view(&self) -> ArrayView2<'_, f64> {
        let shape = (self.count, self.samples).strides((self.stride * LANES, 1));
        ArrayView2::from_shape(shape, bytemuck::cast_slice(&self.quads)).expect("the rows fit the buffer")
    }
}

struct Transform<'a> {
    rows: &'a mut Rows,
    lower: &'a ArrayRef2<f64>,
}

impl Kernel for Transform<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> f64 {
        let (stride, length) = (self.rows.stride, self.rows.samples.div_ceil(LANES));
        let mut largest = 0.0_f64;
        // From the last row up, so that each row reads only rows not yet changed.
        for i in (0..self.lower.nrows()).rev() {
            let weights: &ArrayRef1<f64> = &self.lower.row(i);
            let (earlier, row) = self.rows.quads.split_at_mut(i * stride);
            let row = &mut row[..length];
            for x in row.iter_mut() {
                *x = lanes.mul(*x, Quad::splat(weights[i]));
            }
            for k in 0..i {
                let weight = Quad::splat(weights[k]);
                for (x, &y) in row.iter_mut().zip(&earlier[k * stride..]) {
                    *x = lanes.mul_add(weight, y, *x);
                }
            }
            let mut squares = Quad::ZERO;
            for &x in row.iter() {
                squares = lanes.add(lanes.mul(x, x), squares);
            }
            largest = if squares.sum().is_nan() { f64::INFINITY } else { largest.max(squares.sum()) };
        }
        largest
    }
}

struct Products<'a> {
    target: &'a mut Rows,
    first: usize,
    source: &'a Rows,
    pairs: &'a [(usize, usize)],
}

impl Kernel for Products<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        for (k, &(i, j)) in self.pairs.iter().enumerate() {
            let factors = self.source.row(i).iter().zip(self.source.row(j));
            for (slot, (&x, &y)) in self.target.row_mut(self.first + k).iter_mut().zip(factors) {
                *slot = lanes.mul(x, y);
            }
        }
    }
}

/// Adds to `sums[a][b]` the inner product of rows `order[a]` and `b`, for all `b >= starts[a]`.
/// `starts` must not decrease. Entries left of the starts become arbitrary.
pub(crate) struct Staircase<'a> {
    pub(crate) rows: &'a Rows,
    pub(crate) order: &'a [usize],
    pub(crate) starts: &'a [usize],
    pub(crate) sums: &'a mut Array2<f64>,
}

impl Staircase<'_> {
    pub(crate) fn accumulate(self) {
        if self.order.len() < BLAS_FROM { dispatch(self) } else { self.blas() }
    }

    pub(super) fn blas(self) {
        const STEP: usize = 256;
        let rows = self.rows.view();
        for (step, order) in self.order.chunks(STEP).enumerate() {
            let (first, start) = (step * STEP, self.starts[step * STEP]);
            let left = Array2::from_shape_fn((order.len(), rows.ncols()), |(a, k)| rows[(order[a], k)]);
            let mut target = self.sums.slice_mut(s![first..first + order.len(), start..]);
            general_mat_mul(1.0, &left, &rows.slice(s![start.., ..]).t(), 1.0, &mut target);
        }
    }
}

impl Kernel for Staircase<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Self { rows, order, starts, sums } = self;
        let count = rows.count;
        let sums = sums.as_slice_mut().expect("the sums are in standard layout");
        // Panels and tiles are laid from the right edge, which every row reaches.
        for end in (1..=count).rev().step_by(PANEL) {
            for (step, group) in order.chunks(TILE.0).enumerate() {
                let first = step * TILE.0;
                let start = starts[first].max(end.saturating_sub(PANEL));
                let pick = |i: usize| rows.row(group[i.min(group.len() - 1)]);
                let left = [pick(0), pick(1), pick(2)];
                let mut stop = end;
                while stop > start {
                    let from = stop.saturating_sub(TILE.1);
                    let right = [rows.row(from), rows.row(from + 1), rows.row(from + 2), rows.row(from + 3)];
                    for (i, products) in tile(lanes, left, right).iter().enumerate().take(group.len()) {
                        let target = &mut sums[(first + i) * count..][from..stop];
                        target.iter_mut().zip(products).for_each(|(sum, product)| *sum += product);
                    }
                    stop = from;
                }
            }
        }
    }
}

/// The inner products of three rows with four, all of one length.
#[inline(always)]
fn tile<L: Lanes>(lanes: L, left: [&[Quad]; TILE.0], right: [&[Quad]; TILE.1]) -> [[f64; TILE.1]; TILE.0] {
    let mut sums = [[Quad::ZERO; TILE.1]; TILE.0];
    for k in 0..left[0].len() {
        let x = [left[0][k], left[1][k], left[2][k]];
        for j in 0..TILE.1 {
            let y = right[j][k];
            for i in 0..TILE.0 {
                sums[i][j] = lanes.mul_add(x[i], y, sums[i][j]);
            }
        }
    }
    let mut totals = [[0.0; TILE.1]; TILE.0];
    for i in 0..TILE.0 {
        totals[i] = lanes.sums(sums[i]).0;
    }
    totals
}
