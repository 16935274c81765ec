//! LU factorisation with row pivoting.

use std::ops::Range;

use super::gauss_jordan::GaussJordan;
use super::triangular::Triangle;
use crate::linalg::backend::matrix::{Matrix, MatrixIn, Pooled, Storage};
use crate::linalg::backend::product::operands::{Left, Product, Update};
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, ONLY, Quad};
use crate::linalg::backend::stage;

/// The columns that are eliminated before the rest of the matrix is updated by one product.
const PANEL: usize = 16;
/// Smaller matrices are one panel.
const BLOCKED_FROM: usize = 48;

pub(crate) struct Lu<S: Storage = Pooled> {
    /// L below the diagonal, U above it, and the reciprocal pivots on it. A fixed size has the inverse here, since one
    /// product takes less time than the chain of a substitution.
    factors: MatrixIn<S>,
    /// One row: the row swapped in at each step, as a float so that the pool can hold it. A fixed size has none.
    swaps: Option<Matrix>,
    /// The reciprocal of the smallest pivot.
    inverse_size: f64,
    /// The size of two keeps the adjugate, and this factor apart, so that a product need not wait for the division.
    scale: f64,
}

impl<S: Storage> Lu<S> {
    /// Factorises a square matrix, unless it is singular or not finite. A fixed size may leave what is not finite to
    /// show in its solutions.
    #[inline(always)]
    pub(crate) fn new(matrix: MatrixIn<S>) -> Option<Self> {
        if const { S::SIDE == 2 } {
            return Self::by_determinant(&matrix);
        }
        let lu = if S::FIXED { stage!(usual S, Self::inverted(&matrix))? } else { Self::factorised(matrix)? };
        (lu.inverse_size <= f64::MIN_POSITIVE.recip()).then_some(lu)
    }

    /// Cramer's rule, which for two unknowns is as accurate as elimination.
    #[inline(always)]
    fn by_determinant(matrix: &MatrixIn<S>) -> Option<Self> {
        let (is_scalar, [a, b, ..], [c, d, ..]) =
            (matrix.rows() == 1, matrix.quads()[0].0, matrix.quads()[1].0);
        // In the padding, the inverse only ever meets zeros.
        let d = if is_scalar { 1.0 } else { d };
        #[expect(clippy::disallowed_methods, reason = "a fixed size runs only with the instruction")]
        let scale = a.mul_add(d, -(b * c)).recip();
        // A determinant that underflows has lost its digits, and one that overflows would make every solution zero.
        (f64::MIN_POSITIVE..=f64::MIN_POSITIVE.sqrt().recip()).contains(&scale.abs()).then_some(())?;
        let mut factors = MatrixIn::unfilled(matrix.rows(), matrix.rows());
        (factors.quads_mut()[0], factors.quads_mut()[1]) = (Quad([d, -b, 0.0, 0.0]), Quad([-c, a, 0.0, 0.0]));
        let entries = if is_scalar { 1.0 } else { a.abs() + b.abs() + c.abs() + d.abs() };
        Some(Self { factors, swaps: None, inverse_size: entries * scale.abs(), scale })
    }

    #[inline(always)]
    fn inverted(matrix: &MatrixIn<S>) -> Option<Self> {
        let mut factors = MatrixIn::unfilled(matrix.rows(), matrix.rows());
        let inverse_size = match S::dispatch(GaussJordan::new(matrix, &mut factors)) {
            Some(size) => size,
            None => {
                let (inverse, size) = inverse_with_pivoting(matrix.stored())?;
                factors = inverse.stored();
                size
            }
        };
        Some(Self { factors, swaps: None, inverse_size, scale: 1.0 })
    }

    fn factorised(matrix: MatrixIn<S>) -> Option<Self> {
        matrix.norm_squared().is_finite().then_some(())?;
        let size = matrix.rows();
        let mut lu =
            Self { factors: matrix, swaps: Some(Matrix::zeros(1, size)), inverse_size: 0.0, scale: 1.0 };
        if size < BLOCKED_FROM {
            S::dispatch(Eliminate(&mut lu, 0..size));
        } else {
            lu.by_panels();
        }
        Some(lu)
    }

    /// An estimate of the norm of the inverse, from the pivots.
    #[inline(always)]
    pub(crate) fn inverse_size(&self) -> f64 {
        self.inverse_size
    }

    fn by_panels(&mut self) {
        let (size, stride) = (self.factors.rows(), self.factors.width());
        for first in (0..size).step_by(PANEL) {
            let end = size.min(first + PANEL);
            S::dispatch(Eliminate(self, first..end));
            if end < size {
                let multipliers =
                    MatrixIn::<S>::from_fn(size - end, PANEL, |i, j| self.factors[(end + i, first + j)]);
                let (above, below) = self.factors.quads_mut().split_at_mut(end * stride);
                let (right, target) = (&above[first * stride + end / LANES..], &mut below[end / LANES..]);
                let (left, width) = (Left::from(&multipliers), stride - end / LANES);
                Product { left, right, target, width, stride, update: Update::Subtract, upper: false }
                    .compute();
            }
        }
    }

    /// matrix⁻¹ · right.
    #[inline(always)]
    pub(crate) fn solve(&self, right: &MatrixIn<S>) -> MatrixIn<S> {
        if !S::FIXED {
            return self.substituted(right.clone());
        }
        let mut solution = self.factors.times(right);
        if S::SIDE == 2 {
            solution.scale(self.scale);
        }
        solution
    }

    fn substituted(&self, mut right: MatrixIn<S>) -> MatrixIn<S> {
        for (k, &swap) in self.swaps.iter().flat_map(|swaps| swaps.row(0)).enumerate() {
            right.swap_rows(k, swap as usize);
        }
        right.substitute((&self.factors).into(), Triangle::UnitLower);
        right.substitute((&self.factors).into(), Triangle::ReciprocalUpper);
        right
    }
}

impl Lu {
    pub(crate) fn inverse(&self) -> Matrix {
        self.substituted(Matrix::identity(self.factors.rows()))
    }

    /// Of its magnitude.
    pub(crate) fn log2_determinant(&self) -> f64 {
        -(0..self.factors.rows()).map(|k| self.factors[(k, k)].abs().log2()).sum::<f64>()
    }
}

/// With its estimated size.
#[cold]
fn inverse_with_pivoting(matrix: Matrix) -> Option<(Matrix, f64)> {
    Lu::new(matrix).map(|lu| (lu.inverse(), lu.inverse_size))
}

impl<S: Storage> MatrixIn<S> {
    #[inline(always)]
    pub(in crate::linalg) fn swap_rows(&mut self, first: usize, second: usize) {
        if first != second {
            let width = self.width();
            let quads = self.quads_mut();
            for j in 0..width {
                quads.swap(first * width + j, second * width + j);
            }
        }
    }
}

/// Gaussian elimination of some columns. Right of them, only the rows that they finish are updated.
struct Eliminate<'a, S: Storage>(&'a mut Lu<S>, Range<usize>);

impl<S: Storage> Kernel for Eliminate<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Lu { factors, swaps: Some(swaps), inverse_size, .. } = self.0 else { return };
        let (size, width) = (factors.rows(), factors.width());
        let end = self.1.end.div_ceil(LANES);
        for k in self.1.clone() {
            let mut best = (k, factors[(k, k)].abs());
            for i in k + 1..size {
                if factors[(i, k)].abs() > best.1 {
                    best = (i, factors[(i, k)].abs());
                }
            }
            swaps[(0, k)] = best.0 as f64;
            factors.swap_rows(k, best.0);
            let reciprocal = factors[(k, k)].recip();
            *inverse_size = inverse_size.max(reciprocal.abs());
            let (first, lane) = (k / LANES, k % LANES);
            let (above, below) = factors.quads_mut()[..size * width].split_at_mut((k + 1) * width);
            let pivot_row = &mut above[k * width + first..k * width + end];
            // The lanes up to the pivot hold multipliers, which must stay as they are. Whole
            // vectors are written, since a load after a narrower store stalls.
            let leading = lanes.mul(pivot_row[0], AFTER[lane]);
            for row in below.chunks_exact_mut(width) {
                let row = &mut row[first..];
                let multiplier = row[0].0[lane] * reciprocal;
                let factor = Quad::splat(-multiplier);
                let others = lanes.mul(row[0], lanes.sub(Quad::splat(1.0), ONLY[lane]));
                row[0] = lanes.mul_add(factor, lanes.sub(leading, ONLY[lane]), others);
                for (x, &y) in row[1..].iter_mut().zip(&pivot_row[1..]) {
                    *x = lanes.mul_add(factor, y, *x);
                }
            }
            pivot_row[0].0[lane] = reciprocal;
        }
        for i in self.1.clone().filter(|_| end < width) {
            let (above, row) = factors.quads_mut()[..(i + 1) * width].split_at_mut(i * width);
            for k in self.1.start..i {
                let factor = Quad::splat(-row[k / LANES].0[k % LANES]);
                for (x, &y) in row[end..].iter_mut().zip(&above[k * width + end..]) {
                    *x = lanes.mul_add(factor, y, *x);
                }
            }
        }
    }
}

/// Ones in the lanes after a given lane.
const AFTER: [Quad; LANES] =
    [Quad([0., 1., 1., 1.]), Quad([0., 0., 1., 1.]), Quad([0., 0., 0., 1.]), Quad::ZERO];
