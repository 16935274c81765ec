//! The matrix product in twice the working precision.
//!
//! Each sum starts from a bias of four times the sum of its terms' magnitudes. It then stays
//! within a factor of two of the bias, so the part of a term that an addition absorbs is an exact
//! difference (Sterbenz's lemma), and one more fused operation recovers the rest. That is four
//! operations a term, where a compensated dot product takes ten.

use crate::linalg::backend::matrix::{MatrixIn, Storage};
use crate::linalg::backend::product::operands::Left;
use crate::linalg::backend::simd::lanes::{Kernel, LANES, Lanes, Quad};

/// Tiles of rows that stay in the second-level cache while the right factor passes.
const BAND: usize = 16;

pub(in crate::linalg) struct ExactProduct<'a, S> {
    pub(in crate::linalg) left: Left<'a>,
    pub(in crate::linalg) right: &'a MatrixIn<S>,
    /// Whether tiles below the diagonal may be left zero.
    pub(in crate::linalg) upper: bool,
}

impl<S: Storage> Kernel for ExactProduct<'_, S> {
    /// The high and the low part.
    type Output = [MatrixIn<S>; 2];

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> Self::Output {
        let Self { left, right, upper } = self;
        assert_eq!(left.depth, right.rows());
        let mut result =
            [MatrixIn::zeros(left.rows, right.columns()), MatrixIn::zeros(left.rows, right.columns())];
        let [high, low] = &mut result;
        let (high, low) = (high.quads_mut(), low.quads_mut());
        if S::ONE_TILE {
            let columns = lanes.transpose(left.first_tile(lanes));
            for (i, sum) in exact_tile(lanes, &columns, right.quads()).into_iter().enumerate() {
                (high[i], low[i]) = sum;
            }
            return result;
        }
        let (width, depth, tiles) = (right.width(), left.depth, left.rows.div_ceil(LANES));
        let (left, right) = (left.packed(lanes), right.t().packed(lanes));
        for first in (0..tiles).step_by(BAND) {
            for j in 0..width {
                let strip = &right.quads()[j * depth..][..depth];
                let end = if upper { tiles.min(j + 1) } else { tiles };
                for tile in first..end.min(first + BAND) {
                    let sums = exact_tile(lanes, &left.quads()[tile * depth..][..depth], strip);
                    for (i, sum) in sums.into_iter().enumerate() {
                        let at = (tile * LANES + i) * width + j;
                        (high[at], low[at]) = sum;
                    }
                }
            }
        }
        result
    }
}

/// Σ left[k] · right[k]ᵀ, as the high and low parts of four rows.
#[inline(always)]
fn exact_tile<L: Lanes>(lanes: L, left: &[Quad], right: &[Quad]) -> [(Quad, Quad); LANES] {
    // Even and odd terms are summed apart, since four sums would wait on one another's latency.
    let (mut bias, mut odd) = ([Quad::ZERO; LANES], [Quad::ZERO; LANES]);
    let ((left_pairs, left_rest), (right_pairs, right_rest)) =
        (left.as_chunks::<2>(), right.as_chunks::<2>());
    for (factors, terms) in left_pairs.iter().zip(right_pairs) {
        add_magnitudes(lanes, &mut bias, &factors[0], terms[0]);
        add_magnitudes(lanes, &mut odd, &factors[1], terms[1]);
    }
    if let ([factors], [term]) = (left_rest, right_rest) {
        add_magnitudes(lanes, &mut bias, factors, *term);
    }
    for i in 0..LANES {
        bias[i] = lanes.mul(lanes.add(bias[i], odd[i]), Quad::splat(4.0));
    }
    let (mut sums, mut rests) = (bias, [Quad::ZERO; LANES]);
    for (factors, &term) in left.iter().zip(right) {
        for i in 0..LANES {
            let factor = Quad::splat(factors.0[i]);
            let sum = lanes.fused(factor, term, sums[i]);
            let lost = lanes.fused(factor, term, lanes.sub(sums[i], sum));
            (sums[i], rests[i]) = (sum, lanes.add(rests[i], lost));
        }
    }
    let mut result = [(Quad::ZERO, Quad::ZERO); LANES];
    for i in 0..LANES {
        result[i] = two_sum(lanes, lanes.sub(sums[i], bias[i]), rests[i]);
    }
    result
}

#[inline(always)]
fn add_magnitudes<L: Lanes>(lanes: L, sums: &mut [Quad; LANES], factors: &Quad, term: Quad) {
    for (sum, &factor) in sums.iter_mut().zip(&factors.0) {
        *sum = lanes.mul_add(lanes.abs(Quad::splat(factor)), lanes.abs(term), *sum);
    }
}

/// The rounded sum and its exact error.
#[inline(always)]
pub(in crate::linalg) fn two_sum<L: Lanes>(lanes: L, a: Quad, b: Quad) -> (Quad, Quad) {
    let sum = lanes.add(a, b);
    let b_part = lanes.sub(sum, a);
    (sum, lanes.add(lanes.sub(a, lanes.sub(sum, b_part)), lanes.sub(b, b_part)))
}
