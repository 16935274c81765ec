//! The Cayley transform (γI + A)(γI − A)⁻¹, which takes the left half-plane into the unit circle.
//!
//! With ξ = γx − ẋ and ξ⁺ = γx + ẋ, a quadratic form changes from ξ to ξ⁺ by 2γ times its rate along x. So a
//! continuous equation for P is a discrete one for P / 2γ.

use ndarray::ArrayRef2;

use crate::linalg::backend::{Lu, Matrix};
use crate::linalg::precision::{Breakdown, Precise};

/// A factor on γ that keeps it off the round numbers that unstable poles tend to be.
const UNEVEN: f64 = 1.037_109_375;

/// γ: about the geometric mean of the eigenvalues' moduli, which does not depend on units. `None` if one is zero.
pub(super) fn shift(matrix: Matrix) -> Option<f64> {
    let size = matrix.rows();
    mean_modulus(Lu::new(matrix)?.log2_determinant(), size)
}

/// The same from the logarithm of the product of `count` moduli.
pub(super) fn mean_modulus(log2_product: f64, count: usize) -> Option<f64> {
    Some(UNEVEN * (log2_product / count as f64).round().exp2()).filter(|shift| shift.is_normal())
}

/// [`shift`] for an array.
pub(super) fn shift_for(a: &ArrayRef2<f64>) -> Option<f64> {
    shift(Matrix::from_array(a))
}

/// (γI − A)⁻¹ and the transform of A, in any precision.
pub(super) fn bilinear(a: &Precise, shift: f64) -> Result<(Precise, Precise), Breakdown> {
    let identity = a.precision().identity(a.nrows());
    let inverse = (identity.scaled(shift) - a).inverse()?;
    let transform = inverse.scaled(2.0 * shift) - identity;
    Ok((inverse, transform))
}

/// The same in working precision.
pub(super) struct Cayley {
    pub(super) inverse: Matrix,
    pub(super) transform: Matrix,
    pub(super) shift: f64,
    /// The rounding of the transform, in units of ε.
    pub(super) condition: f64,
}

impl Cayley {
    pub(super) fn new(a: &Matrix, shift: f64) -> Option<Self> {
        let (mut shifted, size) = (a.clone(), a.rows());
        shifted.scale(-1.0);
        shifted.add_to_diagonal(shift);
        let largest = shifted.norm();
        let inverse = Lu::new(shifted)?.inverse();
        let mut transform = inverse.clone();
        transform.scale(2.0 * shift);
        transform.add_to_diagonal(-1.0);
        Some(Self { condition: (largest * inverse.norm() / size as f64).max(1.0), inverse, transform, shift })
    }
}
