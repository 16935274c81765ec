//! Sums and products whose rounding errors are recovered exactly.

use crate::linalg::backend::simd::lanes::{Lanes, Quad};
use crate::linalg::backend::simd::registers::Registers;

/// A biased sum starts from this multiple of the sum of its terms' magnitudes.
pub(super) const BIAS: f64 = 4.0;

/// Adds factor · term to a biased sum, and what that loses to its rest.
#[inline(always)]
pub(super) fn add_exactly<R: Registers>(
    registers: R,
    (sum, rest): (R::Register, R::Register),
    factor: R::Register,
    term: R::Register,
) -> (R::Register, R::Register) {
    let next = registers.fused_wide(factor, term, sum);
    (next, registers.add_wide(rest, registers.fused_wide(factor, term, registers.sub_wide(sum, next))))
}

/// The rounded sum and its exact error (Knuth, The Art of Computer Programming, section 4.2.2).
#[inline(always)]
pub(super) fn two_sum<L: Lanes>(lanes: L, a: Quad, b: Quad) -> (Quad, Quad) {
    let sum = lanes.add(a, b);
    let b_part = lanes.sub(sum, a);
    (sum, lanes.add(lanes.sub(a, lanes.sub(sum, b_part)), lanes.sub(b, b_part)))
}
