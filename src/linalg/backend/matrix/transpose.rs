//! Transposition, a tile of four rows and columns at a time.

use super::padded::MatrixIn;
use super::storage::Storage;
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad};

impl<S: Storage> MatrixIn<S> {
    #[inline(always)]
    pub(crate) fn transposed(&self) -> Self {
        let mut result = Self::unfilled(self.columns(), self.rows());
        S::dispatch(Transpose(self, &mut result));
        result
    }

    /// Copies the upper triangle of a square matrix onto the lower.
    #[inline(always)]
    pub(crate) fn mirror_upper(&mut self) {
        S::dispatch(Mirror(self));
    }

    /// Replaces a square matrix by its symmetric part.
    #[inline(always)]
    pub(crate) fn symmetrize(&mut self) {
        S::dispatch(Symmetrize(self));
    }
}

#[inline(always)]
pub(in crate::linalg) fn read_tile(quads: &[Quad], width: usize, i: usize, j: usize) -> [Quad; LANES] {
    let tile = &quads[i * LANES * width + j..][..=3 * width];
    [tile[0], tile[width], tile[2 * width], tile[3 * width]]
}

#[inline(always)]
pub(in crate::linalg) fn write_tile(
    quads: &mut [Quad],
    width: usize,
    i: usize,
    j: usize,
    rows: [Quad; LANES],
) {
    let tile = &mut quads[i * LANES * width + j..][..=3 * width];
    [tile[0], tile[width], tile[2 * width], tile[3 * width]] = rows;
}

pub(in crate::linalg) struct Transpose<'a, S>(
    pub(in crate::linalg) &'a MatrixIn<S>,
    pub(in crate::linalg) &'a mut MatrixIn<S>,
);

impl<S: Storage> Kernel for Transpose<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let (from_width, to_width) = (self.0.width(), self.1.width());
        let (from, to) = (self.0.quads(), self.1.quads_mut());
        for j in 0..from_width {
            for i in 0..to_width {
                write_tile(to, to_width, j, i, lanes.transpose(read_tile(from, from_width, i, j)));
            }
        }
    }
}

pub(in crate::linalg) struct Mirror<'a, S>(pub(in crate::linalg) &'a mut MatrixIn<S>);

impl<S: Storage> Kernel for Mirror<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let (width, quads) = (self.0.width(), self.0.quads_mut());
        for j in 0..width {
            for i in 0..j {
                let tile = lanes.transpose(read_tile(quads, width, i, j));
                write_tile(quads, width, j, i, tile);
            }
            let mut tile = read_tile(quads, width, j, j);
            let flipped = lanes.transpose(tile);
            for row in 1..LANES {
                tile[row] = lanes.splice(flipped[row], row, tile[row]);
            }
            write_tile(quads, width, j, j, tile);
        }
    }
}

pub(in crate::linalg) struct Symmetrize<'a, S>(pub(in crate::linalg) &'a mut MatrixIn<S>);

impl<S: Storage> Kernel for Symmetrize<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let (width, quads) = (self.0.width(), self.0.quads_mut());
        for j in 0..width {
            for i in 0..=j {
                let mut mean = lanes.transpose(read_tile(quads, width, i, j));
                for (x, y) in mean.iter_mut().zip(read_tile(quads, width, j, i)) {
                    *x = lanes.mul(lanes.add(*x, y), Quad::splat(0.5));
                }
                write_tile(quads, width, j, i, mean);
                write_tile(quads, width, i, j, lanes.transpose(mean));
            }
        }
    }
}
