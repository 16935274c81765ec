//! Products of slices.

use super::Real;

/// Σ xᵢyᵢ over the shorter of the two.
#[inline]
pub(crate) fn dot(x: &[Real], y: &[Real]) -> Real {
    x.iter().zip(y).fold(0.0, |sum, (x, y)| sum + x * y)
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
