//! Matrix products: a register-tiled kernel (Goto and van de Geijn, ACM Transactions on Mathematical Software 34,
//! 2008), and the provider's for large ones.

pub(super) mod fixed;
pub(super) mod operands;
pub(in crate::linalg) mod strips;
pub(in crate::linalg) mod tile;

use std::marker::PhantomData;

use self::fixed::FixedProduct;
use self::operands::{Left, Product, Update};
use self::strips::{Direct, Packed};
use super::matrix::{MatrixIn, Storage};
use super::provider::{self, Gemm};
use super::simd::lanes::{LANES, dispatch};
use super::simd::registers::dispatch_wide;
use super::threads;

/// The provider takes over when every size of a product reaches this. It does not under the `rayon` feature, since its
/// rounding may depend on how a product is split.
pub(in crate::linalg) const BLAS_FROM: usize = 512;
/// Factors are packed from this depth on, where they outgrow the first-level cache.
pub(in crate::linalg) const PACK_FROM: usize = 72;

/// The vectors in a row of a product that is a single strip, and so gains nothing from packing.
pub(super) const THIN: usize = 3;

impl Left<'_> {
    /// self · right.
    #[inline(always)]
    pub(crate) fn times<S: Storage>(self, right: &MatrixIn<S>) -> MatrixIn<S> {
        let mut result = MatrixIn::unfilled(self.rows, right.columns());
        result.update(self, right, Update::Set, false);
        result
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
            triangle_row: None,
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

    /// A product that is known to be symmetric, from one triangle. A small fixed size computes both, which is quicker
    /// than to copy one, and leaves them equal only up to rounding.
    #[inline(always)]
    pub(crate) fn symmetric_product<'a>(left: impl Into<Left<'a>>, right: &Self) -> Self {
        let mut result = Self::unfilled(right.columns(), right.columns());
        result.update(left.into(), right, Update::Set, true);
        result.fill_lower();
        result
    }

    /// Adds a product where the sum is known to be symmetric, in the same way.
    #[inline(always)]
    pub(crate) fn add_symmetric_product<'a>(&mut self, left: impl Into<Left<'a>>, right: &Self) {
        self.add_upper_product(left, right);
        self.fill_lower();
    }

    /// Supplies what products of upper triangles have left out.
    #[inline(always)]
    pub(crate) fn fill_lower(&mut self) {
        if const { !S::FIXED } {
            self.mirror_upper();
        }
    }

    /// Adds the upper triangle of a product. What lies below it becomes arbitrary.
    #[inline(always)]
    pub(crate) fn add_upper_product<'a>(&mut self, left: impl Into<Left<'a>>, right: &Self) {
        self.update(left.into(), right, Update::Add, true);
    }

    /// Subtracts the upper triangle of a product. What lies below it becomes arbitrary.
    #[inline(always)]
    pub(crate) fn subtract_upper_product<'a>(&mut self, left: impl Into<Left<'a>>, right: &Self) {
        self.update(left.into(), right, Update::Subtract, true);
    }

    /// With `upper`, tiles below the diagonal may be left out.
    #[inline(always)]
    pub(in crate::linalg::backend) fn update(
        &mut self,
        left: Left<'_>,
        right: &Self,
        update: Update,
        upper: bool,
    ) {
        if S::FIXED {
            let (right, target) = (right.quads(), self.quads_mut());
            S::dispatch_wide(FixedProduct::<S> {
                left,
                right,
                target,
                update,
                symmetric: upper,
                storage: PhantomData,
            })
        } else {
            self.update_any(left, right, update, upper)
        }
    }

    #[inline(never)]
    fn update_any(&mut self, left: Left<'_>, right: &Self, update: Update, upper: bool) {
        Product::new(left, right, self, update, upper).compute();
    }
}

impl Product<'_> {
    #[inline(always)]
    pub(in crate::linalg) fn compute(mut self) {
        if self.width <= THIN && self.left.depth < PACK_FROM {
            dispatch(Direct(&mut self));
        } else {
            self.compute_large();
        }
    }

    #[inline(never)]
    fn compute_large(self) {
        let Left { rows, depth, .. } = self.left;
        if self.width <= THIN {
            self.in_passes();
        } else if cfg!(feature = "rayon") || rows.min(depth).min(self.width * LANES) < BLAS_FROM {
            let parts = threads::parts(rows.saturating_mul(depth).saturating_mul(self.width * LANES));
            self.in_bands(parts);
        } else if self.upper {
            self.split_triangle();
        } else {
            self.blas();
        }
    }

    /// Cuts a product into bands of rows with about the same work, one for each thread.
    pub(in crate::linalg) fn in_bands(mut self, parts: usize) {
        let tiles = self.left.rows.div_ceil(LANES);
        if parts < 2 || tiles < 2 {
            return if self.left.depth < PACK_FROM {
                dispatch_wide(Direct(&mut self))
            } else {
                dispatch_wide(Packed(&mut self))
            };
        }
        let Self { left, right, target, width, stride, update, upper } = self;
        let work = |tile: usize| {
            (left.depth - left.zeros(tile).min(left.depth)) * (width - if upper { tile } else { 0 })
        };
        let (wanted, mut done) =
            ((0..tiles).map(|tile| work(tile) as u64).sum::<u64>() / parts as u64 * (parts / 2) as u64, 0);
        let reaches = |&tile: &usize| {
            done += work(tile - 1) as u64;
            done >= wanted
        };
        let cut = (1..tiles).find(reaches).unwrap_or(tiles - 1);
        // The lower band of a triangle starts on the diagonal.
        let (top, start) = (cut * LANES, if upper { cut } else { 0 });
        let (above, below) = target.split_at_mut(top * stride + start);
        let first = Product { left: left.band(0, top), right, target: above, width, stride, update, upper };
        let second = Product {
            left: left.band(top, left.rows - top),
            right: &right[start..],
            target: below,
            width: width - start,
            stride,
            update,
            upper,
        };
        threads::join(|| first.in_bands(parts / 2), || second.in_bands(parts - parts / 2));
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

    #[inline(never)]
    pub(in crate::linalg) fn blas(self) {
        self.assert_in_bounds();
        let Self { left, stride, update, .. } = self;
        provider::gemm(Gemm {
            shape: [left.rows.next_multiple_of(LANES), left.depth, self.width * LANES],
            left: left.entries,
            left_steps: [left.row_step, left.depth_step],
            right: bytemuck::cast_slice(self.right),
            target: bytemuck::cast_slice_mut(self.target),
            stride: stride * LANES,
            factor: if update == Update::Subtract { -1.0 } else { 1.0 },
            adds: update != Update::Set,
        });
    }
}
