//! The matrix product in twice the working precision.
//!
//! Each sum starts from a bias of four times the sum of its terms' magnitudes. It then stays
//! within a factor of two of the bias, so the part of a term that an addition absorbs is an exact
//! difference (Sterbenz's lemma), and one more fused operation recovers the rest. That is four
//! operations a term, where a compensated dot product takes ten.

use super::DoubleDouble;
use super::bands::Bands;
use super::error_free::{BIAS, add_exactly, two_sum};
use crate::linalg::backend::matrix::{MatrixIn, Storage};
use crate::linalg::backend::product::operands::{Left, Update};
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad};
use crate::linalg::backend::simd::registers::{Registers, WideKernel};

/// left · right. With `upper`, tiles below the diagonal may be arbitrary.
#[inline(always)]
pub(super) fn exact_product<S: Storage>(left: Left<'_>, right: &MatrixIn<S>, upper: bool) -> DoubleDouble<S> {
    if const { S::SIDE == 2 } {
        return S::dispatch(TwoTerms { left, right });
    }
    let mut result =
        DoubleDouble::new(magnitudes(left, right, upper), MatrixIn::unfilled(left.rows, right.columns()));
    if S::FIXED {
        S::dispatch_wide(FixedExactProduct { left, right, result: &mut result });
    } else {
        Bands::with(left, right, &mut result, upper, |bands| bands.compute());
    }
    result
}

/// |left| · |right|, or its upper triangle.
#[inline(always)]
pub(in crate::linalg) fn magnitudes<S: Storage>(
    left: Left<'_>,
    right: &MatrixIn<S>,
    upper: bool,
) -> MatrixIn<S> {
    // The left factor keeps its steps, so only the room of its copy matters.
    let mut first = MatrixIn::<S>::unfilled(LANES, left.entries.len().div_ceil(LANES));
    let mut second = MatrixIn::unfilled(right.rows(), right.columns());
    S::dispatch(Absolute(bytemuck::cast_slice(left.entries), &mut first));
    S::dispatch(Absolute(right.quads(), &mut second));
    let mut product = MatrixIn::unfilled(left.rows, right.columns());
    product.update(Left { entries: first.entries(), ..left }, &second, Update::Set, upper);
    product
}

struct Absolute<'a, S: Storage>(&'a [Quad], &'a mut MatrixIn<S>);

impl<S: Storage> Kernel for Absolute<'_, S> {
    type Output = ();
    const IS_SHORT: bool = true;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        for (slot, &x) in self.1.quads_mut().iter_mut().zip(self.0) {
            *slot = lanes.abs(x);
        }
    }
}

/// A product of the fixed size two, by Dekker's exact products. For two terms that is quicker than to find a bias.
struct TwoTerms<'a, S: Storage> {
    left: Left<'a>,
    right: &'a MatrixIn<S>,
}

impl<S: Storage> Kernel for TwoTerms<'_, S> {
    type Output = DoubleDouble<S>;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> DoubleDouble<S> {
        let Self { left, right } = self;
        let columns = right.columns();
        let mut result =
            DoubleDouble::new(MatrixIn::unfilled(left.rows, columns), MatrixIn::unfilled(left.rows, columns));
        for i in 0..2 {
            let mut terms = [(Quad::ZERO, Quad::ZERO); 2];
            for (k, term) in terms.iter_mut().enumerate() {
                let (x, y) =
                    (Quad::splat(left.entries[i * left.row_step + k * left.depth_step]), right.quads()[k]);
                let product = lanes.mul(x, y);
                *term = (product, lanes.fused(x, y, lanes.mul(product, Quad::splat(-1.0))));
            }
            let (sum, error) = two_sum(lanes, terms[0].0, terms[1].0);
            result.0[0].quads_mut()[i] = sum;
            result.0[1].quads_mut()[i] = lanes.add(error, lanes.add(terms[0].1, terms[1].1));
        }
        result
    }
}

/// Into a result whose high part holds the magnitudes. It leaves the low part as it comes, at up to a few roundings of
/// the terms.
struct FixedExactProduct<'a, S: Storage> {
    left: Left<'a>,
    right: &'a MatrixIn<S>,
    result: &'a mut DoubleDouble<S>,
}

impl<S: Storage> WideKernel for FixedExactProduct<'_, S> {
    #[inline(always)]
    fn run_wide<R: Registers>(mut self, registers: R) {
        let (width, height) = (self.right.width(), if S::SIDE == 6 { 3 } else { S::SIDE.min(LANES) });
        for first in (0..S::SIDE / height).map(|block| block * height) {
            for j in 0..width / R::QUADS {
                self.block(registers, first, height, j * R::QUADS);
            }
            if !width.is_multiple_of(R::QUADS) {
                self.block(registers.lanes(), first, height, width - 1);
            }
        }
    }
}

impl<S: Storage> FixedExactProduct<'_, S> {
    /// `height` rows from the `first` on, one register wide from vector `j` on.
    #[inline(always)]
    fn block<R: Registers>(&mut self, registers: R, first: usize, height: usize, j: usize) {
        let (left, width, right) = (self.left, self.right.width(), self.right.quads());
        let (high, low) = self.result.quads_mut();
        let (entries, stride) = (&left.entries[..S::SIDE * width * LANES], width * LANES);
        let depth = match S::IN_REGISTERS {
            true => S::SIDE,
            false if first < left.rows => left.depth.min(S::SIDE),
            false => 0,
        };
        let zero = registers.splat(0.0);
        let (mut sums, mut bias) = ([(zero, zero); LANES], [zero; LANES]);
        for i in 0..height {
            bias[i] =
                registers.mul_wide(registers.read(&high[(first + i) * width + j..]), registers.splat(BIAS));
            sums[i].0 = bias[i];
        }
        // Each arm has constant steps.
        if left.depth_step == 1 {
            for k in 0..depth {
                let term = registers.read(&right[k * width + j..]);
                for i in 0..height {
                    sums[i] = add_exactly(
                        registers,
                        sums[i],
                        registers.splat(entries[(first + i) * stride + k]),
                        term,
                    );
                }
            }
        } else {
            for k in 0..depth {
                let term = registers.read(&right[k * width + j..]);
                for i in 0..height {
                    sums[i] = add_exactly(
                        registers,
                        sums[i],
                        registers.splat(entries[k * stride + first + i]),
                        term,
                    );
                }
            }
        }
        for i in 0..height {
            let at = (first + i) * width + j;
            registers.write(&mut high[at..], registers.sub_wide(sums[i].0, bias[i]));
            registers.write(&mut low[at..], sums[i].1);
        }
    }
}
