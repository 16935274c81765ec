//! Limits on an input, and integral action that survives them.

use super::Real;
use super::vectors::{add_multiple, dot};

/// The nearest input to `command` that is within `rate` of the `last` one, and from `lower` to `upper`. Where those
/// conflict, the latter wins.
#[inline]
pub(crate) fn limited(command: Real, last: Real, rate: Real, lower: Real, upper: Real) -> Real {
    command.max(last - rate).min(last + rate).max(lower).min(upper)
}

/// A row adds a direction if it keeps this fraction of its squared length beside the rows before it. That is far above
/// the rounding of single precision.
const INDEPENDENT: Real = 1e-8;

/// Cuts the `increment` of some running sums down to what the actuators can follow.
///
/// `effects` has a row for each input: what the sums add to its command. `excess` is each command less the input that was
/// applied, and `to_steady` leads from the sums to their steady values. `work` has room for a row more than there are sums.
///
/// An input is *held* if the increment would push it further past its limit. The part of the increment that the other
/// inputs can act on is kept. Of the rest, only as much is kept as brings the sums nearer to their steady values.
pub(crate) fn restrain(
    increment: &mut [Real],
    effects: &[Real],
    excess: &[Real],
    to_steady: &[Real],
    work: &mut [Real],
) {
    let count = increment.len();
    let inputs = || effects.chunks_exact(count).zip(excess);
    let is_held = |(row, excess): (&[Real], &Real)| excess * dot(row, increment) > 0.0;
    if !inputs().any(is_held) {
        return;
    }
    // Gram–Schmidt on the rows of the free inputs takes their span out of the rest.
    let (rest, basis) = work.split_at_mut(count);
    rest.copy_from_slice(increment);
    let mut rank = 0;
    for (row, _) in inputs().filter(|&input| !is_held(input)) {
        let (earlier, later) = basis.split_at_mut(rank * count);
        let direction = &mut later[..count];
        direction.copy_from_slice(row);
        for other in earlier.chunks_exact(count) {
            add_multiple(direction, -dot(direction, other) / dot(other, other), other);
        }
        let length = dot(direction, direction);
        if length > INDEPENDENT * dot(row, row) {
            add_multiple(rest, -dot(rest, direction) / length, direction);
            rank += 1;
        }
        if rank == count {
            return;
        }
    }
    let length = dot(rest, rest);
    if length > 0.0 {
        let useful = (dot(rest, to_steady) / length).clamp(0.0, 1.0);
        add_multiple(increment, useful - 1.0, rest);
    }
}
