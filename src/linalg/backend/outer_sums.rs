//! Kernels for moments. A block of samples is stored with one row for each signal, so that every
//! operation runs along vectors of samples.

use ndarray::{Array2, ArrayRef1, ArrayRef2, ArrayView2, ShapeBuilder, linalg::general_mat_mul, s};

use super::lanes::{Kernel, LANES, Lanes, Quad, dispatch, each};

/// Left and right rows of a register tile.
const TILE: (usize, usize) = (3, 4);
/// Right rows that stay in the second-level cache while the left rows pass.
const PANEL: usize = 48;
/// Left rows that stay in the first-level cache while a panel passes.
const BAND: usize = 2 * TILE.0;
/// BLAS takes over from this many left rows.
pub(super) const BLAS_FROM: usize = 1024;

/// Vectors that a kernel takes in one unrolled step.
const GROUP: usize = 4;

/// The vectors that hold this many samples, in whole groups.
#[inline(always)]
fn quads_for(samples: usize) -> usize {
    samples.div_ceil(GROUP * LANES) * GROUP
}

/// Rows of samples. Samples past the last in use are zero, up to a whole group.
pub(crate) struct Rows {
    quads: Vec<Quad>,
    /// Odd, so that rows do not compete for the same cache sets.
    stride: usize,
    count: usize,
    samples: usize,
}

impl Rows {
    pub(crate) fn new(count: usize, capacity: usize) -> Self {
        let stride = quads_for(capacity) | 1;
        // Spare rows of zeros complete the last tile.
        Self { quads: vec![Quad::ZERO; (count + TILE.1) * stride], stride, count, samples: 0 }
    }

    /// Starts a block. Every row must then be written.
    pub(crate) fn start(&mut self, samples: usize) {
        assert!(quads_for(samples) <= self.stride);
        self.samples = samples;
    }

    #[inline(always)]
    fn row(&self, i: usize) -> &[Quad] {
        &self.quads[i * self.stride..][..quads_for(self.samples)]
    }

    #[inline(always)]
    fn row_mut(&mut self, i: usize) -> &mut [Quad] {
        &mut self.quads[i * self.stride..][..quads_for(self.samples)]
    }

    /// The samples of row `i`, with the rest of their last group cleared.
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
        let width = table.ncols();
        for (j, &centre) in centre.iter().enumerate() {
            let (whole, rest) = self.samples_mut(first + j).as_chunks_mut::<LANES>();
            let groups = entries.chunks_exact(LANES * width);
            for (slot, row) in rest.iter_mut().zip(groups.remainder().chunks_exact(width)) {
                *slot = row[j] - centre;
            }
            for (slot, rows) in whole.iter_mut().zip(groups) {
                *slot = each(|k| rows[k * width + j] - centre).0;
            }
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
        let (stride, length) = (self.rows.stride, quads_for(self.rows.samples));
        let (quads, mut largest) = (&mut self.rows.quads[..], 0.0_f64);
        // From the last row up, so that each row reads only rows not yet changed.
        for i in (0..self.lower.nrows()).rev() {
            let weights = self.lower.row(i);
            let mut squares = [Quad::ZERO; GROUP];
            for at in (0..length).step_by(GROUP) {
                let mut sums = [Quad::ZERO; GROUP];
                for k in 0..=i {
                    let (weight, group) = (Quad::splat(weights[k]), &quads[k * stride + at..][..GROUP]);
                    for g in 0..GROUP {
                        sums[g] = lanes.mul_add(weight, group[g], sums[g]);
                    }
                }
                for g in 0..GROUP {
                    squares[g] = lanes.mul_add(sums[g], sums[g], squares[g]);
                }
                quads[i * stride + at..][..GROUP].copy_from_slice(&sums);
            }
            let squares = lanes.sums(squares);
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
            for band in (0..order.len()).step_by(BAND) {
                let mut stop = end;
                while stop > starts[band].max(end.saturating_sub(PANEL)) {
                    let from = stop.saturating_sub(TILE.1);
                    let right = [rows.row(from), rows.row(from + 1), rows.row(from + 2), rows.row(from + 3)];
                    let mut first = band;
                    while first < order.len().min(band + BAND) && starts[first] < stop {
                        let pick = |i: usize| rows.row(order[(first + i).min(order.len() - 1)]);
                        for i in 0..TILE.0 {
                            lanes.prefetch(sums.as_ptr().wrapping_add((first + i) * count + from));
                        }
                        let products = tile(lanes, [pick(0), pick(1), pick(2)], right);
                        for (i, products) in products.iter().enumerate().take(order.len() - first) {
                            match &mut sums[(first + i) * count..][from..stop] {
                                [a, b, c, d] => {
                                    [*a, *b, *c, *d] = lanes.add(Quad([*a, *b, *c, *d]), *products).0
                                }
                                rest => rest.iter_mut().zip(products.0).for_each(|(sum, x)| *sum += x),
                            }
                        }
                        first += TILE.0;
                    }
                    stop = from;
                }
            }
        }
    }
}

/// The inner products of three rows with four, all of one length.
#[inline(always)]
fn tile<'a, L: Lanes>(
    lanes: L,
    [x0, x1, x2]: [&'a [Quad]; TILE.0],
    [y0, y1, y2, y3]: [&'a [Quad]; TILE.1],
) -> [Quad; TILE.0] {
    let length = x0.len() / GROUP;
    let groups = |row: &'a [Quad]| &row.as_chunks::<GROUP>().0[..length];
    let (left, right) =
        ([groups(x0), groups(x1), groups(x2)], [groups(y0), groups(y1), groups(y2), groups(y3)]);
    let mut sums = [[Quad::ZERO; TILE.1]; TILE.0];
    for k in 0..length {
        for g in 0..GROUP {
            let x = [left[0][k][g], left[1][k][g], left[2][k][g]];
            for (j, right) in right.iter().enumerate() {
                let y = right[k][g];
                for (sums, &x) in sums.iter_mut().zip(&x) {
                    sums[j] = lanes.pin(lanes.mul_add(x, y, sums[j]));
                }
            }
        }
    }
    [lanes.sums(sums[0]), lanes.sums(sums[1]), lanes.sums(sums[2])]
}
