//! Triangular solves that spend their time in matrix products.

use crate::linalg::backend::matrix::transpose::{read_tile, write_tile};
use crate::linalg::backend::matrix::{MatrixIn, Storage};
use crate::linalg::backend::product::operands::{Left, Product, Update};
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad, dispatch};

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
    #[inline(always)]
    pub(in crate::linalg) fn substitute(&mut self, factors: Left<'_>, triangle: Triangle) {
        let system = Substitute { factors, triangle, width: self.width(), right: self.quads_mut() };
        if S::ONE_TILE { S::dispatch(system) } else { system.by_halves() }
    }
}

/// A triangular system, whose right side has rows of `width` vectors.
struct Substitute<'a> {
    factors: Left<'a>,
    triangle: Triangle,
    right: &'a mut [Quad],
    width: usize,
}

impl Substitute<'_> {
    fn by_halves(self) {
        if self.factors.rows <= LANES {
            return dispatch(self);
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
}

/// One tile of rows. The zero padding makes a smaller block the same case.
impl Kernel for Substitute<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Self { factors, triangle, right, width } = self;
        let mut tile = factors.first_tile(lanes);
        if triangle == Triangle::Lower {
            for (i, row) in tile.iter_mut().enumerate() {
                row.0[i] = if i < factors.rows { row.0[i].recip() } else { 0.0 };
            }
        }
        for j in 0..width {
            let mut x = read_tile(right, width, 0, j);
            if triangle == Triangle::ReciprocalUpper {
                for i in (0..LANES).rev() {
                    for k in (i + 1..LANES).rev() {
                        x[i] = lanes.mul_add(Quad::splat(-tile[i].0[k]), x[k], x[i]);
                    }
                    x[i] = lanes.mul(x[i], Quad::splat(tile[i].0[i]));
                }
            } else {
                for i in 0..LANES {
                    for k in 0..i {
                        x[i] = lanes.mul_add(Quad::splat(-tile[i].0[k]), x[k], x[i]);
                    }
                    if triangle == Triangle::Lower {
                        x[i] = lanes.mul(x[i], Quad::splat(tile[i].0[i]));
                    }
                }
            }
            write_tile(right, width, 0, j, x);
        }
    }
}
