//! The product of two expansions.
//!
//! As in the double-double product, a sum that starts from a large bias absorbs an exact part of each term. Here what
//! it leaves goes to another such sum, with a smaller bias, and so on: the bins of Demmel and Nguyen (IEEE Transactions
//! on Computers 64, 2015). Only the last one rounds. Each entry's error is relative to its own terms.

use super::error_free::BIAS;
use super::{DoubleDouble, Expansion, Parts, normalized};
use crate::linalg::backend::simd::lanes::{Kernel, Lanes, Quad, dispatch};

/// The terms after which each bin hands its leading digits back to the one before it.
const CARRY_EVERY: usize = 16;
/// The bias of a bin over that of the one before it: 256 roundings of that. So many terms leave it at most 80 of them,
/// for up to four parts, and a bin stays exact while it holds less than a third of its bias.
const BIN: f64 = 128.0 * f64::EPSILON;
/// The rows of a tile, whose bins fit the registers.
const TILE: usize = 2;

impl<const N: usize> Expansion<N> {
    /// self · right.
    pub(crate) fn times(&self, right: &Self) -> Self {
        const { assert!(N <= 4) };
        let (rows, depth, width) = (self.0[0].rows(), self.0[0].columns(), right.0[0].width());
        assert_eq!(depth, right.0[0].rows());
        // One part and two have quicker kernels of their own.
        if const { N == 1 } {
            return self.0[0].times(&right.0[0]).into();
        }
        if const { N == 2 } {
            let [left, right] = [self, right].map(|factor| [&factor.0[0], &factor.0[N - 1]]);
            let mut parts = DoubleDouble::product_of_parts(left, right).0.into_iter();
            return Self(std::array::from_fn(|_| parts.next().expect("there are two parts")));
        }
        let mut left = vec![[[0.0; N]; TILE]; rows.div_ceil(TILE) * depth];
        for (level, part) in self.0.iter().enumerate() {
            for i in 0..rows {
                let columns = left[i / TILE * depth..].iter_mut();
                columns.zip(part.row(i)).for_each(|(column, &x)| column[i % TILE][level] = x);
            }
        }
        let mut strips = Vec::with_capacity(width * depth);
        (0..width).for_each(|j| strips.extend((0..depth).map(|k| right.read(k * width + j))));
        let mut product = Self::from(self.magnitudes().times(&right.magnitudes()));
        dispatch(BinnedProduct { left, strips, depth, product: &mut product });
        product
    }
}

/// Into a product whose leading part holds the sums of the magnitudes.
struct BinnedProduct<'a, const N: usize> {
    /// The columns of each tile of rows, and the rows of each strip of the right factor.
    left: Vec<[[f64; N]; TILE]>,
    strips: Vec<Parts<N>>,
    depth: usize,
    product: &'a mut Expansion<N>,
}

impl<const N: usize> Kernel for BinnedProduct<'_, N> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Self { left, strips, depth, product } = self;
        let (rows, width) = (product.0[0].rows(), product.0[0].width());
        for (j, strip) in strips.chunks_exact(depth).enumerate() {
            for (tile, columns) in left.chunks_exact(depth).enumerate() {
                let mut biases = [[Quad::ZERO; N]; TILE];
                for (i, bias) in biases.iter_mut().enumerate() {
                    bias[0] =
                        lanes.mul(product.0[0].quads()[(tile * TILE + i) * width + j], Quad::splat(BIAS));
                    for level in 1..N - 1 {
                        bias[level] = lanes.mul(bias[level - 1], Quad::splat(BIN));
                    }
                }
                let mut bins = biases;
                for (columns, strip) in columns.chunks(CARRY_EVERY).zip(strip.chunks(CARRY_EVERY)) {
                    for (factors, terms) in columns.iter().zip(strip) {
                        for i in 0..TILE {
                            add_product(lanes, &mut bins[i], &factors[i], terms);
                        }
                    }
                    for i in 0..TILE {
                        carry(lanes, &mut bins[i], &biases[i]);
                    }
                }
                for i in 0..TILE.min(rows - tile * TILE) {
                    for level in 0..N - 1 {
                        bins[i][level] = lanes.sub(bins[i][level], biases[i][level]);
                    }
                    product.write((tile * TILE + i) * width + j, normalized(lanes, bins[i]));
                }
            }
        }
    }
}

/// Adds x · y, but for the products of parts that lie below the last bin's rounding.
#[inline(always)]
fn add_product<L: Lanes, const N: usize>(lanes: L, bins: &mut Parts<N>, x: &[f64; N], y: &Parts<N>) {
    // Summed apart, so that one term need not wait for the last.
    let mut last = lanes.mul(Quad::splat(x[0]), y[N - 1]);
    for i in 1..N {
        last = lanes.mul_add(Quad::splat(x[i]), y[N - 1 - i], last);
    }
    for (i, &x) in x.iter().enumerate() {
        for (j, &y) in y.iter().enumerate() {
            let (x, level) = (Quad::splat(x), i + j);
            if level + 2 == N {
                // What is left of the product may have too many bits, but it goes to the bin that rounds.
                let before = bins[level];
                bins[level] = lanes.fused(x, y, before);
                last = lanes.add(last, lanes.fused(x, y, lanes.sub(before, bins[level])));
            } else if level + 2 < N {
                let product = lanes.mul(x, y);
                let lost = lanes.fused(x, y, lanes.sub(Quad::ZERO, product));
                last = lanes.add(last, deposit(lanes, bins, level + 1, lost));
                last = lanes.add(last, deposit(lanes, bins, level, product));
            }
        }
    }
    bins[N - 1] = lanes.add(bins[N - 1], last);
}

/// Passes a term through the exact bins from the `first` on, and gives what is left of it.
#[inline(always)]
fn deposit<L: Lanes, const N: usize>(lanes: L, bins: &mut Parts<N>, first: usize, mut term: Quad) -> Quad {
    for (level, bin) in bins[..N - 1].iter_mut().enumerate() {
        if level >= first {
            let before = std::mem::replace(bin, lanes.add(*bin, term));
            term = lanes.add(term, lanes.sub(before, *bin));
        }
    }
    term
}

#[inline(always)]
fn carry<L: Lanes, const N: usize>(lanes: L, bins: &mut Parts<N>, biases: &Parts<N>) {
    for level in 1..N {
        let held = lanes.sub(std::mem::replace(&mut bins[level], biases[level]), biases[level]);
        let rest = deposit(lanes, bins, level - 1, held);
        bins[N - 1] = lanes.add(bins[N - 1], rest);
    }
}
