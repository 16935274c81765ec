//! Kronecker products and their symmetric relatives.

use ndarray::{Array2, ArrayRef2};

use super::check;
use super::vectorize::{pairs, position, triangle, weight};
use crate::error::Result;
use crate::linalg::arrays::matrix_from_fn;

/// The Kronecker product A ⊗ B, for which (A ⊗ B) vec(X) = vec(B X Aᵀ).
///
/// # Errors
/// Both matrices must be finite and not empty, and the result within
/// [`MAX_ENTRIES`](super::MAX_ENTRIES).
pub fn kron(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    check::entries("A ⊗ B", a.len(), b.len())?;
    check::matrix("A", a, a.dim())?;
    check::matrix("B", b, b.dim())?;
    check::result("A ⊗ B", ndarray::linalg::kron(a, b))
}

/// The symmetric Kronecker product, for which (A ⊗ₛ B) svec(X) = svec(A X Bᵀ + B X Aᵀ) / 2.
///
/// # Errors
/// The matrices must be finite and of one shape, and the result within
/// [`MAX_ENTRIES`](super::MAX_ENTRIES).
///
/// ```
/// use lqr_pi::{linalg::{svec, symmetric_kron}, ndarray::array};
///
/// let (a, x) = (array![[1.0, 2.0]], array![[3.0, 1.0], [1.0, 2.0]]);
/// let image = symmetric_kron(&a, &a)?.dot(&svec(&x)?);
/// assert!((image[0] - a.dot(&x).dot(&a.t())[[0, 0]]).abs() < 1e-14);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn symmetric_kron(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    check::matrix("A", a, a.dim())?;
    check::matrix("B", b, a.dim())?;
    let shape = (triangle(a.nrows()), triangle(a.ncols()));
    check::entries("A ⊗ₛ B", shape.0, shape.1)?;
    let (rows, columns): (Vec<_>, Vec<_>) = (pairs(a.nrows()).collect(), pairs(a.ncols()).collect());
    let product = matrix_from_fn(shape, |(row, column)| {
        let ((i, j), (k, l)) = (rows[row], columns[column]);
        let term = |k, l| a[(i, k)] * b[(j, l)] + b[(i, k)] * a[(j, l)];
        (term(k, l) + term(l, k)) * weight((i, j)) * weight((k, l)) / 4.0
    });
    check::result("A ⊗ₛ B", product)
}

/// The matrix D with vec(X) = D svec(X) for every symmetric X of this size.
///
/// With the √2 convention its columns are orthonormal, so svec(X) = Dᵀ vec(X).
///
/// # Errors
/// The size must be positive, and the result within [`MAX_ENTRIES`](super::MAX_ENTRIES).
pub fn duplication_matrix(size: usize) -> Result<Array2<f64>> {
    check::dimension("size", size)?;
    check::entries("the duplication matrix", size * size, triangle(size))?;
    let mut matrix = Array2::zeros((size * size, triangle(size)));
    for (i, j) in ndarray::indices((size, size)) {
        matrix[(j * size + i, position(size, i, j))] = weight((i, j)).recip();
    }
    Ok(matrix)
}
