//! Matrix products: a register-tiled kernel, and BLAS for large ones.

use cblas_sys::{CBLAS_LAYOUT, CBLAS_TRANSPOSE, cblas_dgemm};

use super::lanes::{LANES, Lanes, Quad, dispatch};
use super::registers::dispatch_wide;
use super::strips::{Direct, Packed};
use super::tile::SingleTile;
use super::transpose::read_tile;
use super::{MatrixIn, Storage, int};

/// BLAS takes over when every size of a product reaches this.
pub(super) const BLAS_FROM: usize = 512;
/// Factors are packed from this depth on, where they outgrow the first-level cache.
pub(super) const PACK_FROM: usize = 72;

/// The vectors in a row of a product that is a single strip, and so gains nothing from packing.
const THIN: usize = 3;

/// The left factor of a product: a block of a matrix, or a transpose.
#[derive(Clone, Copy)]
pub(crate) struct Left<'a> {
    pub(super) entries: &'a [f64],
    pub(super) rows: usize,
    pub(super) depth: usize,
    pub(super) row_step: usize,
    pub(super) depth_step: usize,
    /// Whether it is known to be zero below the diagonal, so that a kernel may skip that part.
    pub(super) upper: bool,
}

impl<'a, S: Storage> From<&'a MatrixIn<S>> for Left<'a> {
    #[inline(always)]
    fn from(matrix: &'a MatrixIn<S>) -> Self {
        let (rows, depth) = (matrix.rows(), matrix.columns());
        Self {
            entries: matrix.entries(),
            rows,
            depth,
            row_step: matrix.width() * LANES,
            depth_step: 1,
            upper: false,
        }
    }
}

impl Left<'_> {
    /// The block of `rows` × `depth` that starts at (`row`, `column`).
    #[inline]
    pub(super) fn block(self, row: usize, column: usize, rows: usize, depth: usize) -> Self {
        let entries = &self.entries[row * self.row_step + column * self.depth_step..];
        Self { entries, rows, depth, upper: false, ..self }
    }

    /// The leading columns that are known to be zero in a tile of rows.
    #[inline(always)]
    pub(super) fn zeros(self, tile: usize) -> usize {
        if self.upper { tile * LANES } else { 0 }
    }

    /// The first four rows and columns. The block must start on a whole vector.
    #[inline(always)]
    pub(super) fn first_tile<L: Lanes>(self, lanes: L) -> [Quad; LANES] {
        let stride = self.row_step.max(self.depth_step) / LANES;
        let stored = read_tile(bytemuck::cast_slice(self.entries), stride, 0, 0);
        if self.depth_step == 1 { stored } else { lanes.transpose(stored) }
    }

    /// Panics unless whole tiles of rows can be read, which the kernels rely on.
    #[inline(always)]
    pub(super) fn assert_in_bounds(&self) {
        let last =
            (self.rows.next_multiple_of(LANES) - 1) * self.row_step + (self.depth - 1) * self.depth_step;
        assert!(self.rows > 0 && self.depth > 0 && last < self.entries.len());
    }

    /// self · right.
    #[inline(always)]
    pub(crate) fn times<S: Storage>(self, right: &MatrixIn<S>) -> MatrixIn<S> {
        let mut result = MatrixIn::unfilled(self.rows, right.columns());
        result.update(self, right, Update::Set, false);
        result
    }
}

/// What a product does to its target.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Update {
    Set,
    Add,
    Subtract,
}

impl Update {
    /// For the later parts of a product that is summed in several.
    pub(super) fn continued(self) -> Self {
        if self == Self::Set { Self::Add } else { self }
    }
}

impl<S: Storage> MatrixIn<S> {
    /// The transpose, as a left factor.
    #[inline(always)]
    pub(crate) fn t(&self) -> Left<'_> {
        let (rows, depth) = (self.columns(), self.rows());
        Left {
            entries: self.entries(),
            rows,
            depth,
            row_step: 1,
            depth_step: self.width() * LANES,
            upper: false,
        }
    }

    #[inline(always)]
    pub(crate) fn times(&self, right: &Self) -> Self {
        Left::from(self).times(right)
    }

    #[inline(always)]
    pub(crate) fn add_product<'a>(&mut self, left: impl Into<Left<'a>>, right: &Self) {
        self.update(left.into(), right, Update::Add, false);
    }

    #[inline(always)]
    pub(crate) fn subtract_product<'a>(&mut self, left: impl Into<Left<'a>>, right: &Self) {
        self.update(left.into(), right, Update::Subtract, false);
    }

    /// A product that is known to be symmetric, from one triangle.
    #[inline(always)]
    pub(crate) fn symmetric_product<'a>(left: impl Into<Left<'a>>, right: &Self) -> Self {
        let mut result = Self::unfilled(right.columns(), right.columns());
        result.update(left.into(), right, Update::Set, true);
        result.mirror_upper();
        result
    }

    /// Adds a product where the sum is known to be symmetric, computing one triangle.
    #[inline(always)]
    pub(crate) fn add_symmetric_product<'a>(&mut self, left: impl Into<Left<'a>>, right: &Self) {
        self.add_upper_product(left, right);
        self.mirror_upper();
    }

    /// Adds the upper triangle of a product. What lies below it becomes arbitrary.
    #[inline(always)]
    pub(crate) fn add_upper_product<'a>(&mut self, left: impl Into<Left<'a>>, right: &Self) {
        self.update(left.into(), right, Update::Add, true);
    }

    /// Subtracts the upper triangle of a product. What lies below it becomes arbitrary.
    pub(crate) fn subtract_upper_product<'a>(&mut self, left: impl Into<Left<'a>>, right: &Self) {
        self.update(left.into(), right, Update::Subtract, true);
    }

    /// With `upper`, tiles below the diagonal may be left out.
    #[inline(always)]
    fn update(&mut self, left: Left<'_>, right: &Self, update: Update, upper: bool) {
        let product = Product::new(left, right, self, update, upper);
        if S::ONE_TILE { S::dispatch(SingleTile(product)) } else { product.compute() }
    }
}

/// target ← target ± left · right, on blocks whose rows are `stride` vectors apart.
pub(super) struct Product<'a> {
    pub(super) left: Left<'a>,
    pub(super) right: &'a [Quad],
    pub(super) target: &'a mut [Quad],
    /// The vectors in a row of the block.
    pub(super) width: usize,
    pub(super) stride: usize,
    pub(super) update: Update,
    /// Whether tiles below the diagonal may be left out.
    pub(super) upper: bool,
}

impl<'a> Product<'a> {
    #[inline(always)]
    pub(super) fn new<S: Storage>(
        left: Left<'a>,
        right: &'a MatrixIn<S>,
        target: &'a mut MatrixIn<S>,
        update: Update,
        upper: bool,
    ) -> Self {
        debug_assert_eq!(left.depth, right.rows());
        debug_assert_eq!((left.rows, right.columns()), (target.rows(), target.columns()));
        let width = right.width();
        Self { left, right: right.quads(), target: target.quads_mut(), width, stride: width, update, upper }
    }

    #[inline(always)]
    pub(super) fn compute(mut self) {
        if self.width <= THIN && self.left.depth < PACK_FROM {
            dispatch(Direct(&mut self));
        } else {
            self.compute_large();
        }
    }

    #[inline(never)]
    fn compute_large(mut self) {
        if self.left.depth < PACK_FROM {
            dispatch_wide(Direct(&mut self));
        } else if self.width <= THIN {
            self.in_passes();
        } else if self.left.rows.min(self.left.depth).min(self.width * LANES) < BLAS_FROM {
            dispatch_wide(Packed(&mut self));
        } else if self.upper {
            self.split_triangle();
        } else {
            self.blas();
        }
    }

    /// Takes a deep product a stretch at a time, since the rounding of a sum grows with its length.
    fn in_passes(mut self) {
        const PASS: usize = 64;
        let (whole, right) = (self.left, self.right);
        for first in (0..whole.depth).step_by(PASS) {
            self.left = whole.block(0, first, whole.rows, PASS.min(whole.depth - first));
            self.right = &right[first * self.stride..];
            dispatch(Direct(&mut self));
            self.update = self.update.continued();
        }
    }

    /// Splits an upper triangle into two smaller ones and the rectangle between them.
    #[inline(never)]
    fn split_triangle(mut self) {
        let half = self.width / 2;
        let (top, rest) = (half * LANES, self.width - half);
        self.part(0, top, 0, half, true).compute();
        self.part(0, top, half, rest, false).compute();
        self.part(top, self.left.rows - top, half, rest, true).compute();
    }

    fn part(&mut self, row: usize, rows: usize, start: usize, width: usize, upper: bool) -> Product<'_> {
        Product {
            left: self.left.block(row, 0, rows, self.left.depth),
            right: &self.right[start..],
            target: &mut self.target[row * self.stride + start..],
            width,
            stride: self.stride,
            update: self.update,
            upper,
        }
    }

    #[inline(always)]
    pub(super) fn assert_in_bounds(&self) {
        self.left.assert_in_bounds();
        let rows = self.left.rows.next_multiple_of(LANES);
        assert!((self.left.depth - 1) * self.stride + self.width <= self.right.len());
        assert!((rows - 1) * self.stride + self.width <= self.target.len());
    }

    #[inline(never)]
    pub(super) fn blas(self) {
        self.assert_in_bounds();
        let left = self.left;
        let (transpose, left_stride) = match left.depth_step {
            1 => (CBLAS_TRANSPOSE::CblasNoTrans, left.row_step),
            step => (CBLAS_TRANSPOSE::CblasTrans, step),
        };
        let (alpha, beta) = match self.update {
            Update::Set => (1.0, 0.0),
            Update::Add => (1.0, 1.0),
            Update::Subtract => (-1.0, 1.0),
        };
        // SAFETY: the assertion above covers the last entry of each block under these sizes and
        // strides, and `target` is borrowed exclusively, so it overlaps neither factor.
        unsafe {
            cblas_dgemm(
                CBLAS_LAYOUT::CblasRowMajor,
                transpose,
                CBLAS_TRANSPOSE::CblasNoTrans,
                int(left.rows.next_multiple_of(LANES)),
                int(self.width * LANES),
                int(left.depth),
                alpha,
                left.entries.as_ptr(),
                int(left_stride),
                self.right.as_ptr().cast(),
                int(self.stride * LANES),
                beta,
                self.target.as_mut_ptr().cast(),
                int(self.stride * LANES),
            );
        }
    }
}
