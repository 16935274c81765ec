//! The solvers' working matrix.

use std::fmt;
use std::ops::{Index, IndexMut, Range};

use ndarray::{Array2, ArrayRef2};

use super::memory::Memory;
use super::pool::Pooled;
use super::storage::Storage;
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad, each};

/// A row-major matrix. Zeros pad both sizes to whole vectors, so that no kernel has an edge case.
pub(crate) struct MatrixIn<S: Storage> {
    storage: S::Memory,
}

/// A matrix of any size.
pub(crate) type Matrix = MatrixIn<Pooled>;

impl<S: Storage> MatrixIn<S> {
    /// The caller must write every entry, padding included.
    #[inline(always)]
    pub(in crate::linalg) fn unfilled(rows: usize, columns: usize) -> Self {
        Self {
            storage: Memory::take(Self::padded(rows) * Self::padded(columns).div_ceil(LANES), rows, columns),
        }
    }

    #[inline(always)]
    pub(super) fn padded(size: usize) -> usize {
        if S::FIXED { S::SIDE } else { size.next_multiple_of(LANES) }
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
        // Whole vectors are written, since a load after a narrower store stalls.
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
        match array.as_slice() {
            Some(entries) => {
                let mut matrix = Self::unfilled(rows, columns);
                S::dispatch(Load { matrix: &mut matrix, entries });
                matrix
            }
            None => Self::from_strided(array),
        }
    }

    #[inline(never)]
    fn from_strided(array: &ArrayRef2<f64>) -> Self {
        Self::from_fn(array.nrows(), array.ncols(), |i, j| array[(i, j)])
    }

    /// A copy in another storage, which must be large enough.
    #[inline(always)]
    pub(crate) fn stored<T: Storage>(&self) -> MatrixIn<T> {
        let mut copy = MatrixIn::<T>::unfilled(self.rows(), self.columns());
        let (width, height, from) = (copy.width(), copy.height(), self.width());
        // The bounds of the fixed size come first, so that it can stay in registers.
        let (rows, vectors) = if S::FIXED { (self.height(), from) } else { (height, width) };
        copy.quads_mut().fill(Quad::ZERO);
        for i in 0..rows {
            for j in 0..vectors {
                if i < height.min(self.height()) && j < width.min(from) {
                    copy.quads_mut()[i * width + j] = self.quads()[i * from + j];
                }
            }
        }
        copy
    }

    #[inline(always)]
    pub(crate) fn to_array(&self) -> Array2<f64> {
        let (rows, columns, stride) = (self.rows(), self.columns(), self.width() * LANES);
        // Whole vectors are copied, and the next row overwrites their padding.
        let mut entries = Vec::with_capacity(rows * columns + stride);
        let room = entries.spare_capacity_mut();
        for i in (0..self.height()).take_while(|&i| i < rows) {
            for (slot, &x) in room[i * columns..][..stride].iter_mut().zip(&self.entries()[i * stride..]) {
                slot.write(x);
            }
        }
        // SAFETY: each row has been written, since the stride is at least the columns. The shape is that length.
        unsafe {
            entries.set_len(rows * columns);
            Array2::from_shape_vec_unchecked((rows, columns), entries)
        }
    }

    /// Overwrites a row-major array of the same shape.
    pub(crate) fn copy_to(&self, array: &mut Array2<f64>) {
        let rows = array.as_slice_mut().expect("row-major").chunks_exact_mut(self.columns());
        rows.enumerate().for_each(|(i, row)| row.copy_from_slice(self.row(i)));
    }

    #[inline(always)]
    pub(crate) fn rows(&self) -> usize {
        self.storage.shape()[0]
    }

    #[inline(always)]
    pub(crate) fn columns(&self) -> usize {
        self.storage.shape()[1]
    }

    /// The vectors in a row.
    #[inline(always)]
    pub(in crate::linalg) fn width(&self) -> usize {
        Self::padded(self.columns()).div_ceil(LANES)
    }

    /// The rows, padding included.
    #[inline(always)]
    pub(in crate::linalg) fn height(&self) -> usize {
        Self::padded(self.rows())
    }

    #[inline(always)]
    pub(in crate::linalg) fn quads(&self) -> &[Quad] {
        // SAFETY: `unfilled` took this many, and the shape has not grown since.
        unsafe { self.storage.quads().get_unchecked(..self.height() * self.width()) }
    }

    #[inline(always)]
    pub(in crate::linalg) fn quads_mut(&mut self) -> &mut [Quad] {
        let length = self.height() * self.width();
        // SAFETY: as in `quads`.
        unsafe { self.storage.quads_mut().get_unchecked_mut(..length) }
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
        &self.entries()[i * self.width() * LANES..][..self.columns()]
    }

    #[inline(always)]
    pub(crate) fn row_mut(&mut self, i: usize) -> &mut [f64] {
        let (start, columns) = (i * self.width() * LANES, self.columns());
        &mut self.entries_mut()[start..][..columns]
    }

    /// Drops all but the first `count` tiles of rows.
    pub(in crate::linalg) fn keep_tiles(&mut self, count: usize) {
        self.storage.shape_mut()[0] = self.rows().min(count * LANES);
    }

    pub(crate) fn block(&self, rows: Range<usize>, columns: Range<usize>) -> Self {
        let mut block = Self::zeros(rows.len(), columns.len());
        for (i, row) in rows.enumerate() {
            block.row_mut(i).copy_from_slice(&self.row(row)[columns.clone()]);
        }
        block
    }

    /// [self, right].
    pub(crate) fn beside(&self, right: &Self) -> Self {
        let mut result = Self::zeros(self.rows(), self.columns() + right.columns());
        for i in 0..self.rows() {
            let (head, tail) = result.row_mut(i).split_at_mut(self.columns());
            head.copy_from_slice(self.row(i));
            tail.copy_from_slice(right.row(i));
        }
        result
    }

    /// [self, 0; 0, corner].
    pub(crate) fn with_corner(&self, corner: &Self) -> Self {
        let mut result = Self::zeros(self.rows() + corner.rows(), self.columns() + corner.columns());
        for (block, top, left) in [(self, 0, 0), (corner, self.rows(), self.columns())] {
            for i in 0..block.rows() {
                result.row_mut(top + i)[left..][..block.columns()].copy_from_slice(block.row(i));
            }
        }
        result
    }
}

/// Fills a matrix from its rows, one after another.
struct Load<'a, S: Storage> {
    matrix: &'a mut MatrixIn<S>,
    entries: &'a [f64],
}

impl<S: Storage> Kernel for Load<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let (columns, width, mut rest) = (self.matrix.columns(), self.matrix.width(), self.entries);
        for target in self.matrix.quads_mut().chunks_exact_mut(width) {
            let row;
            (row, rest) = rest.split_at(columns.min(rest.len()));
            for (j, slot) in target.iter_mut().enumerate() {
                let part = row.get(j * LANES..).unwrap_or(&[]);
                *slot = match part.first_chunk() {
                    _ if S::SIDE == LANES / 2 => match *part {
                        [first, second, ..] => Quad([first, second, 0.0, 0.0]),
                        [first] => Quad([first, 0.0, 0.0, 0.0]),
                        [] => Quad::ZERO,
                    },
                    Some(&whole) => Quad(whole),
                    _ if part.is_empty() => Quad::ZERO,
                    _ => lanes.load(part),
                };
            }
        }
    }
}

struct Duplicate<'a, S: Storage>(&'a MatrixIn<S>, &'a mut MatrixIn<S>);

impl<S: Storage> Kernel for Duplicate<'_, S> {
    type Output = ();
    const IS_SHORT: bool = true;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        for (slot, &quad) in self.1.quads_mut().iter_mut().zip(self.0.quads()) {
            // The barrier keeps a short copy from becoming a call.
            *slot = if S::FIXED && !S::IN_REGISTERS { lanes.pin(quad) } else { quad };
        }
    }
}

impl fmt::Debug for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_array().fmt(f)
    }
}

impl<S: Storage> Clone for MatrixIn<S> {
    #[inline(always)]
    fn clone(&self) -> Self {
        let mut copy = Self::unfilled(self.rows(), self.columns());
        S::dispatch(Duplicate(self, &mut copy));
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
