//! Checked dense factorisations, which work alike on every back end.

use ndarray::{Array1, Array2, ArrayRef2, s};
use num_complex::Complex64;

use super::symmetric::{CholeskyFactor, symmetrized};
use super::{check, dense, sorted_eigenvalues};
use crate::error::{Error, Result};

/// The X with AX = B, by Gaussian elimination with partial pivoting on the equilibrated A.
///
/// # Errors
/// [`Error::NoUniqueSolution`] if A is singular to working precision. Both must be finite, and A square with the rows of B.
///
/// ```
/// use lqr_pi::{linalg::solve, ndarray::array};
///
/// assert_eq!(solve(&array![[2.0, 0.0], [2.0, 4.0]], &array![[2.0], [10.0]])?, array![[1.0], [2.0]]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn solve(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    check::matrix("B", b, (check::square("A", a)?, b.ncols()))?;
    check::result(
        "the solution",
        dense::solve(a, b).ok_or_else(|| Error::NoUniqueSolution { cause: "A is singular".into() })?,
    )
}

/// The X that makes ‖AX − B‖ least, by Householder's QR factorisation.
///
/// # Errors
/// [`Error::NoUniqueSolution`] names a column of A that the ones before it determine. Both must be finite and not empty,
/// with the same rows, and fit [`MAX_ENTRIES`](super::MAX_ENTRIES) side by side.
#[doc(alias = "lstsq")]
pub fn least_squares(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    let (rows, unknowns) = (a.nrows(), check::dimension("A", a.ncols())?);
    let width = unknowns + check::dimension("B", b.ncols())?;
    check::shape("B", b.dim(), (rows, b.ncols()))?;
    check::entries("A and B", rows.max(width), width)?;
    check::finite("A", a)?;
    check::finite("B", b)?;
    let mut joint = Array2::zeros((rows.max(width), width));
    joint.slice_mut(s![..rows, ..unknowns]).assign(a);
    joint.slice_mut(s![..rows, unknowns..]).assign(b);
    let triangle = check::result("the factorisation", dense::qr_triangle(&joint)?)?;
    let factor = triangle.slice(s![..unknowns, ..unknowns]);
    let dependent = |cause| Error::NoUniqueSolution { cause };
    // Each reflection leaves about one rounding in a column.
    if let Some(j) = first_dependent(&factor, 4.0 * (unknowns as f64 + (rows as f64).sqrt()) * f64::EPSILON) {
        return Err(dependent(format!("column {j} of A is zero, or a combination of the ones before it")));
    }
    let solution = dense::solve(&factor, &triangle.slice(s![..unknowns, unknowns..]));
    check::result("the solution", solution.ok_or_else(|| dependent("the columns of A are dependent".into()))?)
}

/// The first column of a QR factorisation's `triangle` of which the ones before leave at most this `fraction`.
pub(crate) fn first_dependent(triangle: &ArrayRef2<f64>, fraction: f64) -> Option<usize> {
    (0..triangle.ncols()).find(|&j| triangle[(j, j)].abs() <= fraction * dense::norm(triangle.column(j)))
}

/// The lower triangular L with LLᵀ = A.
///
/// # Errors
/// A must be finite, symmetric up to rounding, and positive definite beyond it.
#[doc(alias = "chol")]
pub fn cholesky(a: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    check::symmetric("A", a, a.nrows())?;
    CholeskyFactor::new(&symmetrized(a))
        .map(|factor| factor.lower)
        .ok_or_else(|| Error::invalid("A", "it is not positive definite"))
}

/// The ascending eigenvalues of a symmetric matrix, and orthonormal eigenvectors as columns.
///
/// # Errors
/// A must be finite, and symmetric up to rounding.
#[doc(alias = "eigh")]
pub fn symmetric_eigen(a: &ArrayRef2<f64>) -> Result<(Array1<f64>, Array2<f64>)> {
    check::symmetric("A", a, a.nrows())?;
    let (values, vectors) = dense::eigh(&symmetrized(a))?;
    Ok((check::result("an eigenvalue", values)?, vectors))
}

/// The eigenvalues of any square matrix by descending modulus, the upper one of each complex pair first.
///
/// # Errors
/// A must be finite and square.
#[doc(alias = "eig", alias = "eigvals")]
pub fn eigenvalues(a: &ArrayRef2<f64>) -> Result<Array1<Complex64>> {
    check::square("A", a)?;
    let values = sorted_eigenvalues(a)?;
    if values.iter().all(|value| value.is_finite()) {
        Ok(values)
    } else {
        Err(Error::Overflow { quantity: "an eigenvalue" })
    }
}
