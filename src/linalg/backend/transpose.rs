//! Transposition, a tile of four rows and columns at a time.

use super::Matrix;
use super::lanes::{Kernel, LANES, Lanes, Quad, dispatch};

impl Matrix {
    #[inline]
    pub(crate) fn transposed(&self) -> Self {
        let mut result = Self::unfilled(self.columns(), self.rows());
        dispatch(Transpose(self, &mut result));
        result
    }

    /// Copies the upper triangle of a square matrix onto the lower.
    #[inline]
    pub(crate) fn mirror_upper(&mut self) {
        dispatch(Mirror(self));
    }
}

#[inline(always)]
pub(super) fn read_tile(quads: &[Quad], width: usize, i: usize, j: usize) -> [Quad; LANES] {
    let tile = &quads[i * LANES * width + j..][..=3 * width];
    [tile[0], tile[width], tile[2 * width], tile[3 * width]]
}

#[inline(always)]
fn write_tile(quads: &mut [Quad], width: usize, i: usize, j: usize, rows: [Quad; LANES]) {
    let tile = &mut quads[i * LANES * width + j..][..=3 * width];
    [tile[0], tile[width], tile[2 * width], tile[3 * width]] = rows;
}

pub(super) struct Transpose<'a>(pub(super) &'a Matrix, pub(super) &'a mut Matrix);

impl Kernel for Transpose<'_> {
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

pub(super) struct Mirror<'a>(pub(super) &'a mut Matrix);

impl Kernel for Mirror<'_> {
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
