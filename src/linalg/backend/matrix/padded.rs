//! The solvers' working matrix.

use std::ops::{Index, IndexMut};

use ndarray::{Array2, ArrayRef2};

use super::pool::Pooled;
use super::storage::Storage;
use crate::linalg::backend::simd::lanes::{LANES, Quad, each};

/// A row-major matrix. Zeros pad both sizes to whole vectors, so that no kernel has an edge case.
#[derive(Debug)]
pub(crate) struct MatrixIn<S> {
    storage: S,
    rows: usize,
    columns: usize,
}

/// A matrix of any size.
pub(crate) type Matrix = MatrixIn<Pooled>;

impl<S: Storage> MatrixIn<S> {
    /// The caller must write every entry, padding included.
    #[inline(always)]
    pub(in crate::linalg) fn unfilled(rows: usize, columns: usize) -> Self {
        Self { storage: S::take(rows.next_multiple_of(LANES) * columns.div_ceil(LANES)), rows, columns }
    }

    #[inline(always)]
    pub(crate) fn zeros(rows: usize, columns: usize) -> Self {
        let mut matrix = Self::unfilled(rows, columns);
        matrix.quads_mut().fill(Quad::ZERO);
        matrix
    }

    #[inline(always)]
    pub(crate) fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut matrix = Self::zeros(rows, columns);
        let (width, height, quads) = (matrix.width(), matrix.height(), matrix.quads_mut());
        // Whole vectors are written, since a load after a narrower store stalls. For one tile, the
        // height is a constant bound.
        for i in (0..height).filter(|&i| i < rows) {
            for (j, slot) in quads[i * width..][..width].iter_mut().enumerate() {
                *slot = each(
                    #[inline(always)]
                    |lane| if j * LANES + lane < columns { entry(i, j * LANES + lane) } else { 0.0 },
                );
            }
        }
        matrix
    }

    #[inline(always)]
    pub(crate) fn identity(size: usize) -> Self {
        let mut matrix = Self::zeros(size, size);
        matrix.add_to_diagonal(1.0);
        matrix
    }

    #[inline(always)]
    pub(crate) fn from_array(array: &ArrayRef2<f64>) -> Self {
        let (rows, columns) = array.dim();
        let Some(entries) = array.as_slice().filter(|_| !S::ONE_TILE) else {
            return Self::from_fn(rows, columns, |i, j| array[(i, j)]);
        };
        let mut matrix = Self::unfilled(rows, columns);
        let width = matrix.width();
        matrix.quads_mut()[rows * width..].fill(Quad::ZERO);
        for (i, row) in entries.chunks_exact(columns).enumerate() {
            matrix.quads_mut()[(i + 1) * width - 1] = Quad::ZERO;
            matrix.row_mut(i).copy_from_slice(row);
        }
        matrix
    }

    pub(crate) fn to_array(&self) -> Array2<f64> {
        let mut entries = Vec::with_capacity(self.rows * self.columns);
        (0..self.rows).for_each(|i| entries.extend_from_slice(self.row(i)));
        Array2::from_shape_vec((self.rows, self.columns), entries).expect("one entry for each place")
    }

    #[inline(always)]
    pub(crate) fn into_pooled(self) -> Matrix {
        Matrix { storage: self.storage.into_pooled(), rows: self.rows, columns: self.columns }
    }

    #[inline(always)]
    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    #[inline(always)]
    pub(crate) fn columns(&self) -> usize {
        self.columns
    }

    /// The vectors in a row.
    #[inline(always)]
    pub(in crate::linalg) fn width(&self) -> usize {
        if S::ONE_TILE { 1 } else { self.columns.div_ceil(LANES) }
    }

    /// The rows, padding included.
    #[inline(always)]
    pub(in crate::linalg) fn height(&self) -> usize {
        if S::ONE_TILE { LANES } else { self.rows.next_multiple_of(LANES) }
    }

    #[inline(always)]
    pub(in crate::linalg) fn quads(&self) -> &[Quad] {
        &self.storage.quads()[..self.height() * self.width()]
    }

    #[inline(always)]
    pub(in crate::linalg) fn quads_mut(&mut self) -> &mut [Quad] {
        let length = self.height() * self.width();
        &mut self.storage.quads_mut()[..length]
    }

    #[inline(always)]
    pub(in crate::linalg) fn entries(&self) -> &[f64] {
        bytemuck::cast_slice(self.quads())
    }

    #[inline(always)]
    pub(in crate::linalg) fn entries_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(self.quads_mut())
    }

    #[inline(always)]
    pub(crate) fn row(&self, i: usize) -> &[f64] {
        &self.entries()[i * self.width() * LANES..][..self.columns]
    }

    #[inline(always)]
    pub(crate) fn row_mut(&mut self, i: usize) -> &mut [f64] {
        let (start, columns) = (i * self.width() * LANES, self.columns);
        &mut self.entries_mut()[start..][..columns]
    }

    /// Drops all but the first `count` tiles of rows.
    pub(in crate::linalg) fn keep_tiles(&mut self, count: usize) {
        self.rows = self.rows.min(count * LANES);
    }

    /// [self, right].
    pub(crate) fn beside(&self, right: &Self) -> Self {
        let mut result = Self::zeros(self.rows, self.columns + right.columns);
        for i in 0..self.rows {
            let (head, tail) = result.row_mut(i).split_at_mut(self.columns);
            head.copy_from_slice(self.row(i));
            tail.copy_from_slice(right.row(i));
        }
        result
    }
}

impl<S: Storage> Clone for MatrixIn<S> {
    #[inline(always)]
    fn clone(&self) -> Self {
        let mut copy = Self::unfilled(self.rows, self.columns);
        copy.quads_mut().copy_from_slice(self.quads());
        copy
    }
}

impl<S: Storage> Index<(usize, usize)> for MatrixIn<S> {
    type Output = f64;

    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.storage.quads()[i * self.width() + j / LANES].0[j % LANES]
    }
}

impl<S: Storage> IndexMut<(usize, usize)> for MatrixIn<S> {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        let width = self.width();
        &mut self.storage.quads_mut()[i * width + j / LANES].0[j % LANES]
    }
}
