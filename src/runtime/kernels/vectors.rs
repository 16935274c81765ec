//! Products of slices.

use super::Real;

/// Σ xᵢyᵢ over the shorter of the two.
#[inline]
pub(crate) fn dot(x: &[Real], y: &[Real]) -> Real {
    let length = x.len().min(y.len());
    let ((x_fours, x_rest), (y_fours, y_rest)) = (x[..length].as_chunks::<4>(), y[..length].as_chunks::<4>());
    // Four sums do not wait for each other.
    let mut sums = [0.0; 4];
    for (x, y) in x_fours.iter().zip(y_fours) {
        sums = core::array::from_fn(|lane| sums[lane] + x[lane] * y[lane]);
    }
    let total = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    x_rest.iter().zip(y_rest).fold(total, |sum, (x, y)| sum + x * y)
}

/// target += factor · x.
#[inline]
pub(crate) fn add_multiple(target: &mut [Real], factor: Real, x: &[Real]) {
    for (target, x) in target.iter_mut().zip(x) {
        *target += factor * x;
    }
}

/// target += matrix · x.
#[inline]
pub(crate) fn add_product(target: &mut [Real], matrix: &[Real], x: &[Real]) {
    for (i, target) in target.iter_mut().enumerate() {
        *target += dot(&matrix[i * x.len()..][..x.len()], x);
    }
}

/// The largest magnitude, or infinity if there is a NaN.
pub(crate) fn largest(x: &[Real]) -> Real {
    x.iter().fold(0.0, |most, entry| if entry.is_nan() { Real::INFINITY } else { most.max(entry.abs()) })
}

/// A matrix *in panels* is cut into strips of this many rows, and each is stored column by column. A strip's sums then
/// stay in registers.
pub(crate) const PANEL: usize = 8;

/// The rows of whole panels.
pub(crate) const fn padded(rows: usize) -> usize {
    rows.next_multiple_of(PANEL)
}

/// sums + panel · x.
#[inline]
pub(crate) fn panel_product(mut sums: [Real; PANEL], panel: &[Real], x: &[Real]) -> [Real; PANEL] {
    for (column, x) in panel.as_chunks::<PANEL>().0.iter().zip(x) {
        sums = core::array::from_fn(|row| sums[row] + column[row] * x);
    }
    sums
}

/// Splits so many entries off the front of some memory.
#[inline]
pub(crate) fn take<'a>(memory: &mut &'a mut [Real], length: usize) -> &'a mut [Real] {
    let (front, rest) = core::mem::take(memory).split_at_mut(length);
    *memory = rest;
    front
}
