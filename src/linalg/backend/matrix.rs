//! The solvers' working matrix.

use std::ops::{AddAssign, Index, IndexMut, Range, SubAssign};

use ndarray::{Array2, ArrayRef2};

use super::lanes::{Kernel, LANES, Lanes, Quad, dispatch};
use super::pool;

/// A row-major matrix in a recycled buffer. Zeros pad both sizes to whole vectors, so that no
/// kernel has an edge case.
#[derive(Debug)]
pub(crate) struct Matrix {
    buffer: pool::Buffer,
    rows: usize,
    columns: usize,
}

impl Matrix {
    /// The caller must write every entry, padding included.
    #[inline(always)]
    pub(super) fn unfilled(rows: usize, columns: usize) -> Self {
        let buffer = pool::take(rows.next_multiple_of(LANES) * columns.div_ceil(LANES));
        Self { buffer, rows, columns }
    }

    #[inline(always)]
    pub(crate) fn zeros(rows: usize, columns: usize) -> Self {
        let mut matrix = Self::unfilled(rows, columns);
        match matrix.quads_mut() {
            // One tile is the common case, and not worth a call to memset.
            [a, b, c, d] => [*a, *b, *c, *d] = [Quad::ZERO; LANES],
            quads => quads.fill(Quad::ZERO),
        }
        matrix
    }

    #[inline]
    pub(crate) fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut matrix = Self::zeros(rows, columns);
        for i in 0..rows {
            for (j, slot) in matrix.row_mut(i).iter_mut().enumerate() {
                *slot = entry(i, j);
            }
        }
        matrix
    }

    pub(crate) fn identity(size: usize) -> Self {
        let mut matrix = Self::zeros(size, size);
        matrix.add_to_diagonal(1.0);
        matrix
    }

    pub(crate) fn from_array(array: &ArrayRef2<f64>) -> Self {
        let (rows, columns) = array.dim();
        let Some(entries) = array.as_slice() else {
            return Self::from_fn(rows, columns, |i, j| array[(i, j)]);
        };
        let mut matrix = Self::zeros(rows, columns);
        for (i, row) in entries.chunks_exact(columns).enumerate() {
            matrix.row_mut(i).copy_from_slice(row);
        }
        matrix
    }

    pub(crate) fn to_array(&self) -> Array2<f64> {
        let mut entries = Vec::with_capacity(self.rows * self.columns);
        (0..self.rows).for_each(|i| entries.extend_from_slice(self.row(i)));
        Array2::from_shape_vec((self.rows, self.columns), entries).expect("one entry for each place")
    }

    #[inline]
    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    #[inline]
    pub(crate) fn columns(&self) -> usize {
        self.columns
    }

    /// The vectors in a row.
    #[inline]
    pub(super) fn width(&self) -> usize {
        self.columns.div_ceil(LANES)
    }

    /// The rows, padding included.
    #[inline]
    pub(super) fn height(&self) -> usize {
        self.rows.next_multiple_of(LANES)
    }

    #[inline]
    pub(super) fn quads(&self) -> &[Quad] {
        &self.buffer[..self.height() * self.width()]
    }

    #[inline]
    pub(super) fn quads_mut(&mut self) -> &mut [Quad] {
        let length = self.height() * self.width();
        &mut self.buffer[..length]
    }

    #[inline]
    pub(super) fn entries(&self) -> &[f64] {
        bytemuck::cast_slice(self.quads())
    }

    #[inline]
    pub(super) fn entries_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(self.quads_mut())
    }

    #[inline]
    pub(crate) fn row(&self, i: usize) -> &[f64] {
        &self.entries()[i * self.width() * LANES..][..self.columns]
    }

    #[inline]
    pub(crate) fn row_mut(&mut self, i: usize) -> &mut [f64] {
        let (start, columns) = (i * self.width() * LANES, self.columns);
        &mut self.entries_mut()[start..][..columns]
    }

    pub(crate) fn add_to_diagonal(&mut self, amount: f64) {
        for i in 0..self.rows {
            self[(i, i)] += amount;
        }
    }

    pub(crate) fn scale(&mut self, factor: f64) {
        self.entries_mut().iter_mut().for_each(|x| *x *= factor);
    }

    /// Multiplies entry (i, j) by `by_row[i] · by_column[j]`.
    pub(crate) fn scale_both(&mut self, by_row: &[f64], by_column: &[f64]) {
        for (i, outer) in by_row.iter().enumerate() {
            for (x, inner) in self.row_mut(i).iter_mut().zip(by_column) {
                *x *= outer * inner;
            }
        }
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.norm_squared().is_finite() || self.entries().iter().all(|x| x.is_finite())
    }

    /// Replaces a square matrix by its symmetric part.
    pub(crate) fn symmetrize(&mut self) {
        *self += &self.transposed();
        self.scale(0.5);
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

    pub(crate) fn slice_columns(&self, range: Range<usize>) -> Self {
        let mut result = Self::zeros(self.rows, range.len());
        for i in 0..self.rows {
            result.row_mut(i).copy_from_slice(&self.row(i)[range.clone()]);
        }
        result
    }

    /// The squared Frobenius norm. It is NaN or infinite if any entry is.
    #[inline]
    pub(crate) fn norm_squared(&self) -> f64 {
        dispatch(SumOfSquares(self.quads()))
    }

    /// The Frobenius norm, safe from overflow and underflow of the squares.
    #[inline]
    pub(crate) fn norm(&self) -> f64 {
        let squared = self.norm_squared();
        if squared > 1e-280 && squared < 1e280 {
            return squared.sqrt();
        }
        super::dense::norm(self.entries())
    }
}

struct SumOfSquares<'a>(&'a [Quad]);

impl Kernel for SumOfSquares<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> f64 {
        let mut sums = [Quad::ZERO; LANES];
        for group in self.0.as_chunks::<LANES>().0 {
            for k in 0..LANES {
                sums[k] = lanes.mul_add(group[k], group[k], sums[k]);
            }
        }
        lanes.add(lanes.add(sums[0], sums[1]), lanes.add(sums[2], sums[3])).sum()
    }
}

impl Clone for Matrix {
    #[inline(always)]
    fn clone(&self) -> Self {
        let mut copy = Self::unfilled(self.rows, self.columns);
        copy.quads_mut().copy_from_slice(self.quads());
        copy
    }
}

impl Drop for Matrix {
    #[inline]
    fn drop(&mut self) {
        pool::give(std::mem::take(&mut self.buffer));
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.buffer[i * self.width() + j / LANES].0[j % LANES]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        let width = self.width();
        &mut self.buffer[i * width + j / LANES].0[j % LANES]
    }
}

impl AddAssign<&Matrix> for Matrix {
    #[inline]
    fn add_assign(&mut self, other: &Matrix) {
        self.entries_mut().iter_mut().zip(other.entries()).for_each(|(x, y)| *x += y);
    }
}

impl SubAssign<&Matrix> for Matrix {
    #[inline]
    fn sub_assign(&mut self, other: &Matrix) {
        self.entries_mut().iter_mut().zip(other.entries()).for_each(|(x, y)| *x -= y);
    }
}
