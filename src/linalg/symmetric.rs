//! Small operations on symmetric matrices.

use ndarray::{Array1, Array2, ArrayRef2};

use super::backend::dense;
use crate::error::Result;
use crate::linalg::arrays::{Mapped, matrix_from_fn};

/// The symmetric part. It leaves a symmetric matrix exactly as it is.
pub(crate) fn symmetrized(matrix: &ArrayRef2<f64>) -> Array2<f64> {
    matrix_from_fn(matrix.dim(), |(i, j)| matrix[(i, j)].midpoint(matrix[(j, i)]))
}

/// outerᵀ · inner · outer, exactly symmetric.
pub(crate) fn congruence(inner: &ArrayRef2<f64>, outer: &ArrayRef2<f64>) -> Array2<f64> {
    symmetrized(&outer.t().dot(&inner.dot(outer)))
}

/// The matrix with the same eigenvectors and `map` applied to each eigenvalue.
pub(crate) fn map_spectrum(matrix: &ArrayRef2<f64>, map: impl Fn(f64) -> f64) -> Result<Array2<f64>> {
    let (values, vectors) = dense::eigh(matrix)?;
    Ok(symmetrized(&(&vectors * &values.mapped(map)).dot(&vectors.t())))
}

/// A square C with C Cᵀ equal to a positive semidefinite matrix, accurate in any units.
pub(crate) fn square_root(matrix: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    let scales = matrix.diag().mapped(|x| dense::power_of_two(x.abs().sqrt()));
    let scaled = matrix_from_fn(matrix.dim(), |(i, j)| matrix[(i, j)] / scales[i] / scales[j]);
    let mut root = map_spectrum(&scaled, |value| value.max(0.0).sqrt())?;
    // A variable with no variance gets none of the eigenvectors' rounding.
    root.indexed_iter_mut().for_each(|((i, _), x)| *x *= if matrix[(i, i)] > 0.0 { scales[i] } else { 0.0 });
    Ok(root)
}

pub(crate) fn spectral_norm(matrix: &ArrayRef2<f64>) -> Result<f64> {
    Ok(dense::largest(&dense::eigh(matrix)?.0))
}

/// A positive definite matrix M = L Lᵀ, against which other matrices are measured.
#[derive(Clone, Debug)]
pub(crate) struct CholeskyFactor {
    pub(crate) lower: Array2<f64>,
}

impl CholeskyFactor {
    /// `None` unless the matrix is positive definite beyond rounding.
    pub(crate) fn new(matrix: &ArrayRef2<f64>) -> Option<Self> {
        let tolerance = 8.0 * matrix.nrows() as f64 * f64::EPSILON;
        dense::cholesky(matrix, tolerance).map(|lower| Self { lower })
    }

    /// L⁻¹ · matrix · L⁻ᵀ, which has the eigenvalues of M⁻¹ · matrix.
    pub(crate) fn reduce(&self, matrix: &ArrayRef2<f64>) -> Array2<f64> {
        let half = dense::solve_lower(&self.lower, false, matrix.to_owned());
        symmetrized(&dense::solve_lower(&self.lower, false, half.reversed_axes()))
    }

    /// L⁻ᵀ, in whose columns M is the identity.
    pub(crate) fn whitening(&self) -> Array2<f64> {
        dense::solve_lower(&self.lower, true, Array2::eye(self.lower.nrows()))
    }

    /// M⁻¹ · right.
    pub(crate) fn solve(&self, right: Array2<f64>) -> Array2<f64> {
        dense::solve_lower(&self.lower, true, dense::solve_lower(&self.lower, false, right))
    }

    /// The ascending eigenvalues of M⁻¹ · matrix.
    pub(crate) fn eigenvalues(&self, matrix: &ArrayRef2<f64>) -> Result<Array1<f64>> {
        Ok(dense::eigh(&self.reduce(matrix))?.0)
    }

    /// λmax(M⁻¹ · matrix).
    pub(crate) fn largest_ratio(&self, matrix: &ArrayRef2<f64>) -> Result<f64> {
        Ok(self.eigenvalues(matrix)?[matrix.nrows() - 1])
    }

    /// λmin(M), taken from M⁻¹ so that it keeps its digits in any units.
    pub(crate) fn smallest_eigenvalue(&self) -> Result<f64> {
        Ok(self.largest_ratio(&Array2::eye(self.lower.nrows()))?.recip())
    }
}
