//! One number for each row or column of a matrix, such as its units.

use std::marker::PhantomData;

use super::memory::Memory;
use super::padded::MatrixIn;
use super::storage::Storage;
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad, each};

/// Padded with zeros, as a row of a matrix is.
pub(crate) struct RowIn<S: Storage>(S::Memory);

impl<S: Storage> RowIn<S> {
    #[inline(always)]
    fn unfilled(length: usize) -> Self {
        Self(Memory::take(MatrixIn::<S>::padded(length).div_ceil(LANES), 1, length))
    }

    /// `entry` is also asked for the padding, and its answer ignored.
    #[inline(always)]
    fn padded_from_fn(length: usize, entry: impl Fn(usize) -> f64) -> Self {
        S::dispatch(FillRow { length, entry, storage: PhantomData })
    }

    #[inline(always)]
    pub(crate) fn filled(length: usize, value: f64) -> Self {
        Self::padded_from_fn(length, |_| value)
    }

    #[inline(always)]
    pub(crate) fn map(&self, map: impl Fn(f64) -> f64) -> Self {
        self.zip_with(self, |x, _| map(x))
    }

    #[inline(always)]
    pub(crate) fn zip_with(&self, other: &Self, map: impl Fn(f64, f64) -> f64) -> Self {
        Self::padded_from_fn(
            self.length(),
            #[inline(always)]
            |j| map(self.quads()[j / LANES].0[j % LANES], other.quads()[j / LANES].0[j % LANES]),
        )
    }

    #[inline(always)]
    fn width(&self) -> usize {
        MatrixIn::<S>::padded(self.length()).div_ceil(LANES)
    }

    #[inline(always)]
    fn length(&self) -> usize {
        self.0.shape()[1]
    }

    #[inline(always)]
    pub(super) fn quads(&self) -> &[Quad] {
        &self.0.quads()[..self.width()]
    }

    #[inline(always)]
    fn quads_mut(&mut self) -> &mut [Quad] {
        let width = self.width();
        &mut self.0.quads_mut()[..width]
    }

    /// A fixed storage gives its padding too, so that a loop over this has a constant bound.
    #[inline(always)]
    pub(crate) fn entries(&self) -> &[f64] {
        &bytemuck::cast_slice(self.quads())[..if S::FIXED { S::SIDE } else { self.length() }]
    }

    /// Of entries that are neither negative nor NaN.
    #[inline(always)]
    pub(crate) fn largest(&self) -> f64 {
        S::dispatch(Largest(self))
    }

    /// The smallest of such entries but for zeros, or infinity if there are none.
    #[inline(always)]
    pub(crate) fn least_positive(&self) -> f64 {
        S::dispatch(LeastPositive(self))
    }

    /// Raises entry j to the largest of `weights`ᵢ · |`matrix`ᵢⱼ|.
    #[inline(always)]
    pub(crate) fn raise_to_products(&mut self, weights: &Self, matrix: &MatrixIn<S>) {
        S::dispatch(Raise { row: self, weights, matrix });
    }
}

impl<S: Storage> Clone for RowIn<S> {
    #[inline(always)]
    fn clone(&self) -> Self {
        self.map(|x| x)
    }
}

impl<S: Storage> MatrixIn<S> {
    /// Of a square matrix.
    #[inline(always)]
    pub(crate) fn diagonal(&self) -> RowIn<S> {
        RowIn::padded_from_fn(
            self.rows(),
            #[inline(always)]
            |j| self[(j, j)],
        )
    }
}

struct FillRow<S, F> {
    length: usize,
    entry: F,
    storage: PhantomData<S>,
}

impl<S: Storage, F: Fn(usize) -> f64> Kernel for FillRow<S, F> {
    type Output = RowIn<S>;
    const IS_SHORT: bool = true;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> RowIn<S> {
        let mut row = RowIn::unfilled(self.length);
        for (j, quad) in row.quads_mut().iter_mut().enumerate() {
            let whole = each(
                #[inline(always)]
                |lane| {
                    if S::FIXED && j * LANES + lane >= S::SIDE { 0.0 } else { (self.entry)(j * LANES + lane) }
                },
            );
            *quad = lanes.splice(whole, self.length.saturating_sub(j * LANES), Quad::ZERO);
        }
        row
    }
}

struct Largest<'a, S: Storage>(&'a RowIn<S>);

impl<S: Storage> Kernel for Largest<'_, S> {
    type Output = f64;
    const IS_SHORT: bool = true;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> f64 {
        let mut most = self.0.quads()[0];
        for &quad in &self.0.quads()[1..] {
            most = lanes.max(quad, most);
        }
        let ([a, b, c, d], larger) = (most.0, |x, y| if x > y { x } else { y });
        if S::SIDE == 2 { larger(a, b) } else { larger(larger(a, c), larger(b, d)) }
    }
}

struct LeastPositive<'a, S: Storage>(&'a RowIn<S>);

impl<S: Storage> Kernel for LeastPositive<'_, S> {
    type Output = f64;
    const IS_SHORT: bool = true;

    #[inline(always)]
    fn run<L: Lanes>(self, _: L) -> f64 {
        // As integers they have the same order, and zero less one wraps around to the top.
        let least = self
            .0
            .entries()
            .iter()
            .fold(f64::INFINITY.to_bits() - 1, |least, x| least.min(x.to_bits().wrapping_sub(1)));
        f64::from_bits(least + 1)
    }
}

struct Raise<'a, S: Storage> {
    row: &'a mut RowIn<S>,
    weights: &'a RowIn<S>,
    matrix: &'a MatrixIn<S>,
}

impl<S: Storage> Kernel for Raise<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let rows = self.matrix.quads().chunks_exact(self.matrix.width());
        for (row, &weight) in rows.zip(self.weights.entries()) {
            for (most, &x) in self.row.quads_mut().iter_mut().zip(row) {
                *most = lanes.max(lanes.mul(Quad::splat(weight), lanes.abs(x)), *most);
            }
        }
    }
}
