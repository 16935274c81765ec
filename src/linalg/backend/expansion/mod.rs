//! Matrices whose entries are unevaluated sums of N numbers (Priest, 10th Symposium on Computer Arithmetic, 1991).
//!
//! Each part after the second adds about 43 bits. They keep the range of `f64`, and in return run in vector registers,
//! several times as fast as integer words do.

pub(super) mod bands;
mod double_double;
mod error_free;
pub(super) mod exact_product;
mod inverse;
mod noise;
mod product;

use self::error_free::two_sum;
use super::matrix::{Matrix, MatrixIn, Pooled, Storage};
use super::simd::lanes::{Kernel, Lanes, Quad, dispatch};

/// An entry counts as so large that each of its parts is at most this fraction of the one before it.
const PART: f64 = 4.0 * f64::EPSILON;

/// The largest part comes first. Each of the others is about a rounding of the one before it.
pub(crate) struct Expansion<const N: usize, S: Storage = Pooled>(pub(crate) [MatrixIn<S>; N]);

/// The unevaluated sum of a high and a low part, good to about 32 digits.
pub(crate) type DoubleDouble<S = Pooled> = Expansion<2, S>;

/// Four entries of a row.
type Parts<const N: usize> = [Quad; N];

impl<const N: usize> Clone for Expansion<N> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<const N: usize> From<Matrix> for Expansion<N> {
    fn from(leading: Matrix) -> Self {
        let (rows, columns) = (leading.rows(), leading.columns());
        let mut leading = Some(leading);
        Self(std::array::from_fn(|_| leading.take().unwrap_or_else(|| Matrix::zeros(rows, columns))))
    }
}

impl<const N: usize> Expansion<N> {
    pub(crate) fn total(&self) -> Matrix {
        let mut sum = self.0[N - 1].clone();
        self.0[..N - 1].iter().rev().for_each(|part| sum += part);
        sum
    }

    pub(crate) fn transposed(&self) -> Self {
        Self(self.0.each_ref().map(Matrix::transposed))
    }

    /// Those of the leading parts, unless a cancellation has left a later one out of order.
    pub(crate) fn magnitudes(&self) -> Matrix {
        dispatch(Magnitudes(self))
    }

    /// The least leading magnitude that is not zero, to its first digits.
    pub(crate) fn least(&self) -> f64 {
        dispatch(Least(&self.0[0]))
    }
}

impl<const N: usize, S: Storage> Expansion<N, S> {
    /// Adds `sign` · other, for a sign of ±1. Equal terms cancel exactly, and the leading part becomes the rounded sum.
    #[inline(always)]
    pub(crate) fn add(&mut self, sign: f64, other: &Self) {
        assert_eq!((self.0[0].rows(), self.0[0].columns()), (other.0[0].rows(), other.0[0].columns()));
        S::dispatch(Add { sum: self, sign, other });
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

struct Add<'a, const N: usize, S: Storage> {
    sum: &'a mut Expansion<N, S>,
    sign: f64,
    other: &'a Expansion<N, S>,
}

impl<const N: usize, S: Storage> Kernel for Add<'_, N, S> {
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

struct Magnitudes<'a, const N: usize>(&'a Expansion<N>);

impl<const N: usize> Kernel for Magnitudes<'_, N> {
    type Output = Matrix;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> Matrix {
        let mut sizes = Matrix::zeros(self.0.0[0].rows(), self.0.0[0].columns());
        for part in self.0.0.iter().rev() {
            for (size, &x) in sizes.quads_mut().iter_mut().zip(part.quads()) {
                *size = lanes.max(lanes.mul(*size, Quad::splat(PART.recip())), lanes.abs(x));
            }
        }
        sizes
    }
}

struct Least<'a>(&'a Matrix);

impl Kernel for Least<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<L: Lanes>(self, _: L) -> f64 {
        // One less than zero wraps around to the largest.
        let below = |x: &f64| (x.abs().to_bits().wrapping_sub(1) >> 32) as u32;
        match self.0.entries().iter().map(below).fold(u32::MAX, u32::min) {
            u32::MAX => f64::INFINITY,
            bits => f64::from_bits(u64::from(bits) << 32),
        }
    }
}
