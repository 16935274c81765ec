//! Triangular solves that spend their time in matrix products.

use std::ops::Range;

use crate::linalg::backend::matrix::{Matrix, MatrixIn, Storage};
use crate::linalg::backend::product::operands::{Left, Product, Update};
use crate::linalg::backend::product::strips::direct_strips;
use crate::linalg::backend::product::tile::{Corner, Tile};
use crate::linalg::backend::product::{PACK_FROM, THIN};
use crate::linalg::backend::simd::lanes::{LANES, Lanes, Quad, each};
use crate::linalg::backend::simd::registers::{Registers, WideKernel, dispatch_wide};
use crate::linalg::backend::threads;

/// The part of a square matrix to solve with.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::linalg) enum Triangle {
    Lower,
    /// With ones in place of the diagonal.
    UnitLower,
    /// With the reciprocals of the diagonal in its place.
    ReciprocalUpper,
}

impl<S: Storage> MatrixIn<S> {
    /// Multiplies from the left by the inverse of a triangle of `factors`.
    pub(in crate::linalg) fn substitute(&mut self, factors: Left<'_>, triangle: Triangle) {
        let parts = threads::parts((factors.rows.pow(2) / 2).saturating_mul(self.columns()));
        Substitute { factors, triangle, width: self.width(), right: self.quads_mut() }.by_columns(parts);
    }
}

/// A triangular system, whose right side has rows of `width` vectors.
pub(in crate::linalg) struct Substitute<'a> {
    pub(in crate::linalg) factors: Left<'a>,
    pub(in crate::linalg) triangle: Triangle,
    pub(in crate::linalg) right: &'a mut [Quad],
    pub(in crate::linalg) width: usize,
}

impl Substitute<'_> {
    /// Gives each thread a copy of some columns.
    fn by_columns(self, parts: usize) {
        let Self { factors, triangle, right, width } = self;
        let cut = width * (parts / 2) / parts;
        // A thin product sums in another order.
        if cut <= THIN {
            return Substitute { factors, triangle, right, width }.by_halves();
        }
        let (mut first, mut second, whole) = (None, None, &*right);
        let solved = |columns: Range<usize>, parts| {
            let (mut part, kept) = (Matrix::unfilled(factors.rows, columns.len() * LANES), columns.len());
            for (copy, row) in part.quads_mut().chunks_exact_mut(kept).zip(whole.chunks_exact(width)) {
                copy.copy_from_slice(&row[columns.clone()]);
            }
            Substitute { factors, triangle, right: part.quads_mut(), width: kept }.by_columns(parts);
            Some((part, columns))
        };
        threads::join(
            || first = solved(0..cut, parts / 2),
            || second = solved(cut..width, parts - parts / 2),
        );
        for (part, columns) in first.into_iter().chain(second) {
            for (copy, row) in part.quads().chunks_exact(columns.len()).zip(right.chunks_exact_mut(width)) {
                row[columns.clone()].copy_from_slice(copy);
            }
        }
    }

    fn by_halves(self) {
        if self.factors.rows < PACK_FROM {
            return dispatch_wide(self);
        }
        let Self { factors, triangle, right, width } = self;
        let top = (factors.rows / 2).next_multiple_of(LANES);
        let rest = factors.rows - top;
        let (head, tail) = right.split_at_mut(top * width);
        let solve = |start, size, right: &mut [Quad]| {
            Substitute { factors: factors.block(start, start, size, size), triangle, right, width }
                .by_halves();
        };
        let subtract = |left, right: &[Quad], target: &mut [Quad]| {
            Product { left, right, target, width, stride: width, update: Update::Subtract, upper: false }
                .compute();
        };
        if triangle == Triangle::ReciprocalUpper {
            solve(top, rest, tail);
            subtract(factors.block(0, top, top, rest), tail, head);
            solve(0, top, head);
        } else {
            solve(0, top, head);
            subtract(factors.block(top, 0, rest, top), head, tail);
            solve(top, rest, tail);
        }
    }

    /// The corner of the tile of rows from the `first` on. The zero padding makes a smaller one the same case.
    #[inline(always)]
    fn corner<L: Lanes>(&self, lanes: L, first: usize) -> Corner {
        let mut rows = self.factors.block(first, first, LANES, LANES).first_tile(lanes);
        let diagonal = each(|i| rows[i].0[i]);
        let reciprocals = match self.triangle {
            Triangle::Lower => {
                lanes.splice(each(|i| diagonal.0[i].recip()), self.factors.rows - first, Quad::ZERO)
            }
            Triangle::UnitLower => Quad::splat(1.0),
            Triangle::ReciprocalUpper => diagonal,
        };
        for row in &mut rows {
            *row = lanes.sub(Quad::ZERO, *row);
        }
        Corner { negated: rows, reciprocals, is_upper: self.triangle == Triangle::ReciprocalUpper }
    }
}

/// A tile at a time: it subtracts the contribution of the rows that are solved, and is solved before it leaves the registers.
impl WideKernel for Substitute<'_> {
    #[inline(always)]
    fn run_wide<R: Registers>(self, registers: R) {
        let (size, stride) = (self.factors.rows, self.width);
        let tiles = size.div_ceil(LANES);
        self.factors.assert_in_bounds();
        assert!(self.factors.depth == size && tiles * LANES * stride <= self.right.len());
        let (Left { entries, row_step, depth_step, .. }, rows) = (self.factors, self.right.as_mut_ptr());
        for done in 0..tiles {
            let (first, solved) = match self.triangle {
                Triangle::ReciprocalUpper => ((tiles - 1 - done) * LANES, (tiles - done) * LANES..size),
                _ => (done * LANES, 0..done * LANES),
            };
            let corner = self.corner(registers.lanes(), first);
            for (start, width) in direct_strips::<R>(stride) {
                let tile = Tile {
                    left: entries.as_ptr().wrapping_add(first * row_step + solved.start * depth_step),
                    row_step,
                    depth_step,
                    depth: solved.len(),
                    right: rows.wrapping_add(solved.start * stride + start),
                    right_stride: stride,
                    target: rows.wrapping_add(first * stride + start),
                    width,
                    stride,
                    update: Update::Subtract,
                };
                // SAFETY: the solved rows are below `size`, the tile is one of `tiles`, and the strip is within a row.
                // The assertions cover those, in the factors and in the right side.
                unsafe { tile.compute_direct(registers, Some(&corner)) };
            }
        }
    }
}
