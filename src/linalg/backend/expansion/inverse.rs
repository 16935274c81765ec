//! The inverse of an expansion, by Gauss–Jordan elimination with row pivoting.

use super::{Expansion, Parts, absorb, normalized};
use crate::linalg::backend::matrix::Matrix;
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad, dispatch};

impl<const N: usize> Expansion<N> {
    /// The inverse and ln |det|, unless the matrix is singular or its inverse not finite.
    pub(crate) fn eliminated(&self) -> Option<(Self, f64)> {
        let (size, width) = (self.0[0].rows(), self.0[0].width());
        let mut entries: Vec<_> = (0..size * width).map(|at| self.read(at)).collect();
        let (swaps, log_determinant) = dispatch(Invert { entries: &mut entries, width })?;
        let mut inverse = Self::from(Matrix::zeros(size, size));
        entries.into_iter().enumerate().for_each(|(at, parts)| inverse.write(at, parts));
        for part in &mut inverse.0 {
            for i in 0..size {
                swaps.iter().enumerate().rev().for_each(|(k, &swap)| part.row_mut(i).swap(k, swap));
            }
        }
        inverse.0[0].is_finite().then_some((inverse, log_determinant))
    }
}

/// sum + x · y.
#[inline(always)]
fn add_product<L: Lanes, const N: usize>(lanes: L, mut sum: Parts<N>, x: Parts<N>, y: Parts<N>) -> Parts<N> {
    for i in 0..N {
        sum[N - 1] = lanes.mul_add(x[i], y[N - 1 - i], sum[N - 1]);
    }
    for (i, &x) in x.iter().enumerate() {
        for (j, &y) in y.iter().enumerate() {
            if i + j < N - 1 {
                let product = lanes.mul(x, y);
                absorb(lanes, &mut sum, i + j + 1, lanes.fused(x, y, lanes.sub(Quad::ZERO, product)));
                absorb(lanes, &mut sum, i + j, product);
            }
        }
    }
    normalized(lanes, sum)
}

#[inline(always)]
fn negated<L: Lanes, const N: usize>(lanes: L, mut parts: Parts<N>) -> Parts<N> {
    for part in &mut parts {
        *part = lanes.sub(Quad::ZERO, *part);
    }
    parts
}

#[inline(always)]
fn constant<const N: usize>(x: f64) -> Parts<N> {
    let mut parts = [Quad::ZERO; N];
    parts[0] = Quad::splat(x);
    parts
}

/// Entry `k` of a row, in every lane. Its place gets `value`.
#[inline(always)]
fn replace<const N: usize>(row: &mut [Parts<N>], k: usize, value: f64) -> Parts<N> {
    let mut parts = constant(value);
    for (slot, part) in parts.iter_mut().zip(&mut row[k / LANES]) {
        *slot = Quad::splat(std::mem::replace(&mut part.0[k % LANES], slot.0[0]));
    }
    parts
}

/// Leaves the inverse but for the order of its columns, and gives the row of each step's pivot, and ln |det|.
struct Invert<'a, const N: usize> {
    entries: &'a mut [Parts<N>],
    width: usize,
}

impl<const N: usize> Kernel for Invert<'_, N> {
    type Output = Option<(Vec<usize>, f64)>;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> Self::Output {
        let Self { entries, width } = self;
        let (size, mut log_determinant) = (entries.len() / width, 0.0);
        let (mut swaps, mut pivot_row) = (Vec::with_capacity(size), vec![constant(0.0); width]);
        for k in 0..size {
            let magnitude = |i: usize| entries[i * width + k / LANES][0].0[k % LANES].abs();
            let best = (k..size).max_by(|&i, &j| magnitude(i).total_cmp(&magnitude(j)))?;
            magnitude(best).is_normal().then_some(())?;
            log_determinant += magnitude(best).ln();
            swaps.push(best);
            (0..width).for_each(|j| entries.swap(k * width + j, best * width + j));
            let row = &mut entries[k * width..][..width];
            let pivot = replace(row, k, 1.0);
            // Each step of Newton's method doubles the digits of the reciprocal.
            let mut reciprocal = constant(pivot[0].0[0].recip());
            for _ in 0..N.next_power_of_two().ilog2() {
                let excess = add_product(lanes, constant(-1.0), pivot, reciprocal);
                reciprocal = add_product(lanes, reciprocal, negated(lanes, reciprocal), excess);
            }
            for (entry, slot) in row.iter_mut().zip(&mut pivot_row) {
                *entry = add_product(lanes, constant(0.0), *entry, reciprocal);
                *slot = negated(lanes, *entry);
            }
            for (i, row) in entries.chunks_exact_mut(width).enumerate() {
                if i != k && row[k / LANES].iter().any(|part| part.0[k % LANES] != 0.0) {
                    let factor = replace(row, k, 0.0);
                    for (entry, &x) in row.iter_mut().zip(&pivot_row) {
                        *entry = add_product(lanes, *entry, factor, x);
                    }
                }
            }
        }
        Some((swaps, log_determinant))
    }
}
