//! The Cayley transform (γI + A)(γI − A)⁻¹, which takes the left half-plane into the unit circle.
//!
//! With ξ = γx − ẋ and ξ⁺ = γx + ẋ, a quadratic form changes from ξ to ξ⁺ by 2γ times its rate along x. So a
//! continuous equation for P is a discrete one for P / 2γ.

use ndarray::ArrayRef2;

use crate::linalg::backend::{Lu, Matrix};
use crate::linalg::lyapunov::smith::{Smith, TRUSTED, Tail, correction_tail};
use crate::linalg::precision::Arithmetic;

/// A factor on γ that keeps it off the round numbers that unstable poles tend to be.
const UNEVEN: f64 = 1.037_109_375;

/// The most relative rounding, by its generous estimate, of a solve that is used.
const MOST_ROUNDING: f64 = 0.1;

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
pub(crate) fn pivot(a: &ArrayRef2<f64>) -> Option<f64> {
    shift(Matrix::from_array(a))
}

/// (γI − A)⁻¹ and the transform of an n × n A, in any precision.
pub(crate) fn bilinear<M: Arithmetic>(a: &M, n: usize, shift: f64) -> Option<(M, M)> {
    let inverse = M::identity(n).scaled(n, shift).minus(a).inverse()?;
    let transform = inverse.scaled(n, 2.0 * shift).minus(&M::identity(n));
    Some((inverse, transform))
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

/// Solves AᵀX + XA + C = 0 for a stable A and any symmetric C.
pub(super) struct StableLyapunov {
    a: Matrix,
    cayley: Cayley,
    smith: Smith,
}

impl StableLyapunov {
    pub(super) fn new(a: Matrix, shift: f64) -> Option<Self> {
        Some(Self { cayley: Cayley::new(&a, shift)?, a, smith: Smith::new() })
    }

    /// A generous estimate of the relative rounding error of a solve.
    fn rounding(&self) -> f64 {
        self.smith.rounding() * self.cayley.condition.powi(2)
    }

    /// The solution and its relative error. With a tail that is bounded, `Some` proves that A is stable.
    pub(super) fn solve(&mut self, c: &Matrix, tail: Tail) -> Option<(Matrix, f64)> {
        let Cayley { inverse, transform, shift, .. } = &self.cayley;
        let mut first = Matrix::symmetric_product(inverse.t(), &c.times(inverse));
        first.scale(2.0 * shift);
        let (sum, error) = self.smith.solve(transform, first, tail)?;
        (self.rounding() <= MOST_ROUNDING).then(|| (sum, error + self.rounding()))
    }

    /// The correction of a `step` that aims at an error of `allowed`, and a bound on the norm of its error.
    pub(super) fn correct(&mut self, c: &Matrix, allowed: f64, step: usize) -> Option<(Matrix, f64)> {
        self.smith.prepare(&self.cayley.transform)?;
        // The estimate of rounding is generous. Where it is too large to be of use, the residual shows the true effect.
        // That bound magnifies the tail too, which must then be far smaller.
        let by_residual = self.rounding() > TRUSTED;
        let narrowing = if by_residual { self.amplification() * self.a.norm() } else { 1.0 };
        let (x, share) = self.solve(c, correction_tail(allowed / narrowing, 0.0, step))?;
        let mut error = share * x.norm();
        if by_residual {
            let half = x.times(&self.a);
            let mut residual = half.transposed();
            residual += &half;
            residual += c;
            let rounding = f64::EPSILON * (2.0 * self.a.norm() * x.norm() + c.norm());
            error = error.min(self.amplification() * (residual.norm() + rounding));
        }
        Some((x, error))
    }

    /// About the most that ‖(sI − A)⁻¹B‖ can be on the imaginary axis, where the inverse is (1 + z) Σ zᵏ transformᵏ
    /// times (γI − A)⁻¹ for some z on the unit circle.
    pub(super) fn peak_response(&self, b: &Matrix) -> f64 {
        2.0 * self.smith.response(&self.cayley.inverse.times(b))
    }

    /// About the most that X can be, over C.
    pub(super) fn amplification(&self) -> f64 {
        // The inverse is (I + transform) / 2γ, so its terms are those of the series again.
        2.0 * self.smith.amplification() / self.cayley.shift
    }
}
