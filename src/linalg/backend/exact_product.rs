//! The matrix product in twice the working precision.
//!
//! Each sum starts from a bias of four times the sum of its terms' magnitudes. It then stays
//! within a factor of two of the bias, so the part of a term that an addition absorbs is an exact
//! difference (Sterbenz's lemma), and one more fused operation recovers the rest. That is four
//! operations a term, where a compensated dot product takes ten.

use super::lanes::{Kernel, LANES, Lanes, Quad};
use super::product::Left;
use super::{Matrix, Twofold};

pub(super) struct ExactProduct<'a> {
    pub(super) left: Left<'a>,
    pub(super) right: &'a Matrix,
    /// Whether tiles below the diagonal may be left zero.
    pub(super) upper: bool,
}

impl Kernel for ExactProduct<'_> {
    type Output = Twofold;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> Twofold {
        let Self { left, right, upper } = self;

        assert_eq!(left.depth, right.rows());
        let mut result = Twofold::zeros(left.rows, right.columns());
        let (high, low) = (result.high.quads_mut(), result.low.quads_mut());
        let width = right.width();
        let mut packed = Matrix::unfilled(left.depth, LANES);
        let strip = &mut packed.quads_mut()[..left.depth];
        let packed_left = left.packed(lanes);
        for j in 0..width {
            for (k, slot) in strip.iter_mut().enumerate() {
                *slot = right.quads()[k * width + j];
            }
            let tiles = left.rows.div_ceil(LANES);
            for tile in 0..if upper { tiles.min(j + 1) } else { tiles } {
                let row = tile * LANES;
                let factors = &packed_left.quads()[tile * left.depth..][..left.depth];
                let mut bias = [Quad::ZERO; LANES];
                for (factors, &term) in factors.iter().zip(&*strip) {
                    let size = lanes.mul(lanes.abs(term), Quad::splat(4.0));
                    for (i, bias) in bias.iter_mut().enumerate() {
                        *bias = lanes.mul_add(lanes.abs(Quad::splat(factors.0[i])), size, *bias);
                    }
                }
                let (mut sums, mut rests) = (bias, [Quad::ZERO; LANES]);
                for (factors, &term) in factors.iter().zip(&*strip) {
                    for i in 0..LANES {
                        let factor = Quad::splat(factors.0[i]);
                        let sum = lanes.fused(factor, term, sums[i]);
                        let lost = lanes.fused(factor, term, lanes.sub(sums[i], sum));
                        (sums[i], rests[i]) = (sum, lanes.add(rests[i], lost));
                    }
                }
                for i in 0..LANES {
                    let at = (row + i) * width + j;
                    (high[at], low[at]) = two_sum(lanes, lanes.sub(sums[i], bias[i]), rests[i]);
                }
            }
        }
        result
    }
}

/// The rounded sum and its exact error.
#[inline(always)]
pub(super) fn two_sum<L: Lanes>(lanes: L, a: Quad, b: Quad) -> (Quad, Quad) {
    let sum = lanes.add(a, b);
    let b_part = lanes.sub(sum, a);
    (sum, lanes.add(lanes.sub(a, lanes.sub(sum, b_part)), lanes.sub(b, b_part)))
}
