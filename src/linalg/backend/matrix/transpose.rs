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

    /// Makes a sum of symmetric products exactly symmetric. Only those of a fixed size are not so already.
    #[inline(always)]
    pub(crate) fn restore_symmetry(&mut self) {
        if S::FIXED {
            self.symmetrize();
        }
    }

    /// The last tile of a fixed size may have only two rows.
    #[inline(always)]
    fn is_half(i: usize) -> bool {
        S::FIXED && (i + 1) * LANES > S::SIDE
    }

    #[inline(always)]
    fn tile(&self, i: usize, j: usize) -> [Quad; LANES] {
        let (quads, width) = (self.quads(), self.width());
        if Self::is_half(i) {
            return [
                quads[i * LANES * width + j],
                quads[(i * LANES + 1) * width + j],
                Quad::ZERO,
                Quad::ZERO,
            ];
        }
        read_tile(quads, width, i, j)
    }

    #[inline(always)]
    fn set_tile(&mut self, i: usize, j: usize, rows: [Quad; LANES]) {
        let (width, quads) = (self.width(), self.quads_mut());
        if Self::is_half(i) {
            [quads[i * LANES * width + j], quads[(i * LANES + 1) * width + j], _, _] = rows;
        } else {
            write_tile(quads, width, i, j, rows);
        }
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

/// With its upper triangle copied onto the lower.
#[inline(always)]
pub(in crate::linalg) fn mirrored<L: Lanes>(lanes: L, mut tile: [Quad; LANES]) -> [Quad; LANES] {
    let flipped = lanes.transpose(tile);
    for row in 1..LANES {
        tile[row] = lanes.splice(flipped[row], row, tile[row]);
    }
    tile
}

pub(in crate::linalg) struct Transpose<'a, S: Storage>(
    pub(in crate::linalg) &'a MatrixIn<S>,
    pub(in crate::linalg) &'a mut MatrixIn<S>,
);

impl<S: Storage> Kernel for Transpose<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        for j in 0..self.0.width() {
            for i in 0..self.1.width() {
                self.1.set_tile(j, i, lanes.transpose(self.0.tile(i, j)));
            }
        }
    }
}

pub(in crate::linalg) struct Mirror<'a, S: Storage>(pub(in crate::linalg) &'a mut MatrixIn<S>);

impl<S: Storage> Kernel for Mirror<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        for j in 0..self.0.width() {
            for i in 0..j {
                let tile = lanes.transpose(self.0.tile(i, j));
                self.0.set_tile(j, i, tile);
            }
            let tile = mirrored(lanes, self.0.tile(j, j));
            self.0.set_tile(j, j, tile);
        }
    }
}

pub(in crate::linalg) struct Symmetrize<'a, S: Storage>(pub(in crate::linalg) &'a mut MatrixIn<S>);

impl<S: Storage> Kernel for Symmetrize<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        for j in 0..self.0.width() {
            for i in 0..=j {
                let mut mean = lanes.transpose(self.0.tile(i, j));
                for (x, y) in mean.iter_mut().zip(self.0.tile(j, i)) {
                    *x = lanes.mul(lanes.add(*x, y), Quad::splat(0.5));
                }
                self.0.set_tile(j, i, mean);
                self.0.set_tile(i, j, lanes.transpose(mean));
            }
        }
    }
}
