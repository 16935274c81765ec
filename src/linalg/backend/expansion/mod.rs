//! Matrices whose entries are unevaluated sums of N numbers (Priest, 10th Symposium on Computer Arithmetic, 1991).
//!
//! Each part after the second adds about 43 bits. They keep the range of `f64`, and in return run in vector registers,
//! some ten times as fast as integer words do.

mod inverse;
mod product;

use super::double_double::exact_product::two_sum;
use super::matrix::Matrix;
use super::simd::lanes::{Kernel, Lanes, Quad, dispatch};

/// The largest part comes first. Each of the others is about a rounding of the one before it.
#[derive(Clone)]
pub(crate) struct Expansion<const N: usize>(pub(crate) [Matrix; N]);

/// Four entries of a row.
type Parts<const N: usize> = [Quad; N];

impl<const N: usize> From<Matrix> for Expansion<N> {
    fn from(leading: Matrix) -> Self {
        let mut sum = Self::zeros(leading.rows(), leading.columns());
        sum.0[0] = leading;
        sum
    }
}

impl<const N: usize> Expansion<N> {
    fn zeros(rows: usize, columns: usize) -> Self {
        Self(std::array::from_fn(|_| Matrix::zeros(rows, columns)))
    }

    pub(crate) fn total(&self) -> Matrix {
        let mut sum = self.0[N - 1].clone();
        self.0[..N - 1].iter().rev().for_each(|part| sum += part);
        sum
    }

    /// self + `sign` · other, for a sign of ±1. Equal terms cancel exactly.
    pub(crate) fn sum(&self, sign: f64, other: &Self) -> Self {
        assert_eq!((self.0[0].rows(), self.0[0].columns()), (other.0[0].rows(), other.0[0].columns()));
        let mut sum = self.clone();
        dispatch(Add { sum: &mut sum, sign, other });
        sum
    }

    #[inline(always)]
    fn read(&self, at: usize) -> Parts<N> {
        let mut parts = [Quad::ZERO; N];
        for (slot, part) in parts.iter_mut().zip(&self.0) {
            *slot = part.quads()[at];
        }
        parts
    }

    #[inline(always)]
    fn write(&mut self, at: usize, parts: Parts<N>) {
        for (part, value) in self.0.iter_mut().zip(parts) {
            part.quads_mut()[at] = value;
        }
    }
}

/// Adds a term of about the size of part `level`. Only the last part is rounded.
#[inline(always)]
fn absorb<L: Lanes, const N: usize>(lanes: L, sum: &mut Parts<N>, level: usize, mut term: Quad) {
    for part in &mut sum[level..N - 1] {
        (*part, term) = two_sum(lanes, *part, term);
    }
    sum[N - 1] = lanes.add(sum[N - 1], term);
}

/// The same sum, with each part taking all that it can hold of those after it.
#[inline(always)]
fn normalized<L: Lanes, const N: usize>(lanes: L, mut sum: Parts<N>) -> Parts<N> {
    for first in 0..N {
        for later in first + 1..N {
            (sum[first], sum[later]) = two_sum(lanes, sum[first], sum[later]);
        }
    }
    sum
}

struct Add<'a, const N: usize> {
    sum: &'a mut Expansion<N>,
    sign: f64,
    other: &'a Expansion<N>,
}

impl<const N: usize> Kernel for Add<'_, N> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        for at in 0..self.sum.0[0].quads().len() {
            let (mut sum, terms) = (self.sum.read(at), self.other.read(at));
            for level in (0..N).rev() {
                absorb(lanes, &mut sum, level, lanes.mul(terms[level], Quad::splat(self.sign)));
            }
            self.sum.write(at, normalized(lanes, sum));
        }
    }
}
