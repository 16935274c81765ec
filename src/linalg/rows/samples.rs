//! A block of samples for the moments, stored with one row for each signal, so that every operation
//! runs along vectors of samples.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use ndarray::{ArrayRef1, ArrayRef2, ArrayView2, ShapeBuilder};

use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad, dispatch, each};

/// Registers that a kernel takes in one unrolled step.
pub(in crate::linalg) const GROUP: usize = 4;

/// The vectors that hold this many samples, in whole groups of the widest registers.
#[inline(always)]
fn quads_for(samples: usize) -> usize {
    samples.div_ceil(LANES).next_multiple_of(2 * GROUP)
}

/// A cache line. A register that straddles two takes two loads.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([Quad; 2]);

/// Rows of samples. Samples past the last in use are zero, up to a whole group.
#[derive(Default)]
pub(crate) struct SignalBlock {
    lines: Vec<CacheLine>,
    /// In vectors. An odd number of lines, so that rows do not compete for the same cache sets.
    stride: usize,
    count: usize,
    samples: usize,
}

impl SignalBlock {
    pub(crate) fn new(count: usize, capacity: usize) -> Self {
        let stride = quads_for(capacity) + 2;
        // Spare rows of zeros complete the last tile.
        Self { lines: vec![CacheLine::zeroed(); (count + LANES) * stride / 2], stride, count, samples: 0 }
    }

    /// Starts a block. Every row must then be written.
    pub(crate) fn start(&mut self, samples: usize) {
        assert!(quads_for(samples) <= self.stride);
        self.samples = samples;
    }

    pub(in crate::linalg) fn samples(&self) -> usize {
        self.samples
    }

    #[inline(always)]
    pub(in crate::linalg) fn row(&self, i: usize) -> &[Quad] {
        &cast_slice(&self.lines)[i * self.stride..][..quads_for(self.samples)]
    }

    #[inline(always)]
    fn row_mut(&mut self, i: usize) -> &mut [Quad] {
        &mut cast_slice_mut(&mut self.lines)[i * self.stride..][..quads_for(self.samples)]
    }

    /// The samples of row `i`, with the rest of their last group cleared.
    fn samples_mut(&mut self, i: usize) -> &mut [f64] {
        let samples = self.samples;
        let (used, rest) = cast_slice_mut(self.row_mut(i)).split_at_mut(samples);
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

    /// Multiplies the rows from `first` on by a lower triangular matrix, and returns the largest sum of
    /// squares of a row, which is infinite on overflow.
    pub(crate) fn transform(&mut self, first: usize, lower: &ArrayRef2<f64>) -> f64 {
        dispatch(Transform { rows: self, first, lower })
    }

    /// Becomes the products of the given `pairs` of rows of `source`.
    pub(in crate::linalg) fn fill_products(&mut self, source: &Self, pairs: &[(usize, usize)]) {
        if self.count != pairs.len() || self.stride < quads_for(source.samples) {
            *self = Self::new(pairs.len(), source.samples);
        }
        self.start(source.samples);
        dispatch(Products { target: self, source, pairs });
    }

    pub(in crate::linalg) fn view(&self) -> ArrayView2<'_, f64> {
        let shape = (self.count, self.samples).strides((self.stride * LANES, 1));
        ArrayView2::from_shape(shape, cast_slice(&self.lines)).expect("the rows fit the buffer")
    }
}

struct Transform<'a> {
    rows: &'a mut SignalBlock,
    first: usize,
    lower: &'a ArrayRef2<f64>,
}

impl Kernel for Transform<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> f64 {
        let (stride, length) = (self.rows.stride, quads_for(self.rows.samples));
        let (quads, mut largest) =
            (&mut cast_slice_mut::<_, Quad>(&mut self.rows.lines)[self.first * stride..], 0.0_f64);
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
    target: &'a mut SignalBlock,
    source: &'a SignalBlock,
    pairs: &'a [(usize, usize)],
}

impl Kernel for Products<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        for (k, &(i, j)) in self.pairs.iter().enumerate() {
            let factors = self.source.row(i).iter().zip(self.source.row(j));
            for (slot, (&x, &y)) in self.target.row_mut(k).iter_mut().zip(factors) {
                *slot = lanes.mul(x, y);
            }
        }
    }
}
