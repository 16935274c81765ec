//! Matrices as vectors.

use std::f64::consts::SQRT_2;

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2};

use super::check;
use super::symmetric::symmetrized;
use crate::error::{Error, Result};
use crate::linalg::arrays::matrix_from_fn;

/// The length of svec for a matrix of this size.
pub(crate) const fn triangle(size: usize) -> usize {
    size * (size + 1) / 2
}

/// The entries of the upper triangle in svec order.
pub(crate) fn pairs(size: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    (0..size).flat_map(move |i| (i..size).map(move |j| (i, j)))
}

/// The place of entry (i, j), or of (j, i), in svec order.
pub(crate) fn position(size: usize, i: usize, j: usize) -> usize {
    let (row, column) = (i.min(j), i.max(j));
    triangle(size) - triangle(size - row) + column - row
}

/// The factor that svec puts on an entry.
pub(crate) fn weight((i, j): (usize, usize)) -> f64 {
    if i == j { 1.0 } else { SQRT_2 }
}

/// [`svec`] without checks.
pub(crate) fn pack(matrix: &ArrayRef2<f64>) -> Array1<f64> {
    let mut packed = Vec::with_capacity(triangle(matrix.nrows()));
    pairs(matrix.nrows()).for_each(|at| packed.push(matrix[at] * weight(at)));
    packed.into()
}

/// [`smat`] without checks.
pub(crate) fn unpack(vector: &ArrayRef1<f64>, size: usize) -> Array2<f64> {
    matrix_from_fn((size, size), |(i, j)| vector[position(size, i, j)] / weight((i, j)))
}

/// The upper triangle of a symmetric matrix, row by row, with off-diagonal entries times √2.
///
/// The factor makes svec(X) · svec(Y) = tr(XY).
///
/// # Errors
/// The matrix must be finite, and symmetric up to rounding.
///
/// ```
/// use lqr_pi::{linalg::svec, ndarray::array};
///
/// let v = svec(&array![[1.0, 2.0], [2.0, 3.0]])?;
/// assert_eq!(v, array![1.0, 2.0 * 2f64.sqrt(), 3.0]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn svec(matrix: &ArrayRef2<f64>) -> Result<Array1<f64>> {
    check::symmetric("matrix", matrix, matrix.nrows())?;
    check::result("svec", pack(&symmetrized(matrix)))
}

/// The inverse of [`svec`].
///
/// # Errors
/// The vector must be finite, and its length n(n + 1)/2 for some n.
pub fn smat(vector: &ArrayRef1<f64>) -> Result<Array2<f64>> {
    let size = check::dimension("vector", vector.len().saturating_mul(2).isqrt())?;
    if triangle(size) != vector.len() {
        return Err(Error::invalid("vector", format!("its length {} is not n(n + 1)/2", vector.len())));
    }
    check::vector("vector", vector, vector.len())?;
    Ok(unpack(vector, size))
}

/// The columns of a matrix, one after another.
///
/// # Errors
/// The matrix must be finite and not empty.
pub fn vec(matrix: &ArrayRef2<f64>) -> Result<Array1<f64>> {
    check::matrix("matrix", matrix, matrix.dim())?;
    Ok(matrix.t().iter().copied().collect())
}

/// The inverse of [`vec()`].
///
/// # Errors
/// The vector must be finite, with `rows × columns` entries.
pub fn unvec(vector: &ArrayRef1<f64>, rows: usize, columns: usize) -> Result<Array2<f64>> {
    check::vector("vector", vector, check::dimension("rows", rows)? * check::dimension("columns", columns)?)?;
    Ok(matrix_from_fn((rows, columns), |(i, j)| vector[j * rows + i]))
}

/// The features svec(vvᵀ), whose inner product with svec(P) is vᵀPv.
///
/// # Errors
/// The vector must be finite and not empty, and its squares must not overflow.
pub fn quadratic_features(vector: &ArrayRef1<f64>) -> Result<Array1<f64>> {
    check::vector("vector", vector, check::dimension("vector", vector.len())?)?;
    let features = pairs(vector.len()).map(|(i, j)| vector[i] * vector[j] * weight((i, j)));
    check::result("a quadratic feature", features.collect())
}
