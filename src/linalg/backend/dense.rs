//! Factorisations and norms of ndarray matrices.
//!
//! Each wrapper hands the provider a finite copy in column-major order, since LAPACK prints or loops otherwise.

use ndarray::{Array1, Array2, ArrayRef2, ShapeBuilder};
use num_complex::Complex64;

pub(crate) use super::scalars::{fused_multiply_add, largest, norm, power_of_two};
use super::{Cholesky, Lu, Matrix, provider};
use crate::error::{Error, Result};
use crate::linalg::arrays::{Mapped, matrix_from_fn};

const NO_EIGENVALUES: Error = Error::IllConditioned { problem: "an eigenvalue problem" };

/// A finite column-major copy of a matrix that is not empty.
fn fortran(matrix: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    assert!(!matrix.is_empty());
    if !largest(matrix).is_finite() {
        return Err(Error::Overflow { quantity: "an intermediate matrix" });
    }
    let entries = matrix.t().iter().copied().collect();
    Ok(Array2::from_shape_vec(matrix.dim().f(), entries).expect("one entry for each place"))
}

/// The same with entries of about one, whose squares are safe in any provider, and the factor taken out.
fn normalized(matrix: &ArrayRef2<f64>) -> Result<(Array2<f64>, f64)> {
    let (copy, scale) = (fortran(matrix)?, power_of_two(largest(matrix)));
    Ok((copy / scale, scale))
}

/// The ascending eigenvalues of a symmetric matrix, and its eigenvectors as columns.
pub(crate) fn eigh(matrix: &ArrayRef2<f64>) -> Result<(Array1<f64>, Array2<f64>)> {
    let (matrix, scale) = normalized(matrix)?;
    provider::eigh(matrix).map(|(values, vectors)| (values * scale, vectors)).ok_or(NO_EIGENVALUES)
}

/// The matrix should be balanced.
pub(crate) fn eigenvalues(matrix: &ArrayRef2<f64>) -> Result<Array1<Complex64>> {
    let (matrix, scale) = normalized(matrix)?;
    provider::eig(matrix, false).map(|(values, _)| values * scale).ok_or(NO_EIGENVALUES)
}

/// The eigenvalues of a balanced matrix, and right eigenvectors of unit length as columns.
pub(crate) fn eig(matrix: &ArrayRef2<f64>) -> Result<(Array1<Complex64>, Array2<Complex64>)> {
    let (matrix, scale) = normalized(matrix)?;
    provider::eig(matrix, true).map(|(values, vectors)| (values * scale, vectors)).ok_or(NO_EIGENVALUES)
}

/// The triangular T and unitary U of matrix = U T Uᴴ.
pub(crate) fn complex_schur(matrix: &ArrayRef2<f64>) -> Result<(Array2<Complex64>, Array2<Complex64>)> {
    let (matrix, scale) = normalized(matrix)?;
    provider::schur(matrix.mapped(Complex64::from))
        .map(|(triangle, basis)| (triangle * scale, basis))
        .ok_or(NO_EIGENVALUES)
}

/// The smallest singular value σ of left − z · right, which has no more rows than columns, with
/// its singular vectors: uᴴ (left − z · right) v = σ.
pub(crate) fn smallest_singular(
    left: &ArrayRef2<f64>,
    z: Complex64,
    right: &ArrayRef2<f64>,
) -> Result<(f64, Array1<Complex64>, Array1<Complex64>)> {
    let mut matrix = fortran(left)?.mapped(Complex64::from);
    matrix.zip_mut_with(right, |entry, &x| *entry -= z * x);
    matrix.iter().all(|entry| entry.is_finite()).then_some(()).ok_or(NO_EIGENVALUES)?;
    let (last, (u, values, v)) = (matrix.nrows() - 1, provider::svd(matrix).ok_or(NO_EIGENVALUES)?);
    Ok((values[last], u.column(last).to_owned(), v.column(last).to_owned()))
}

/// The lower Cholesky factor from the lower triangle, unless the square of a pivot is at most `tolerance` times its diagonal entry.
pub(crate) fn cholesky(matrix: &ArrayRef2<f64>, tolerance: f64) -> Option<Array2<f64>> {
    // The kernel reads the upper triangle.
    let factor = Cholesky::new(&Matrix::from_array(&fortran(matrix).ok()?.t()))?;
    let is_clear = factor.pivots().zip(matrix.diag()).all(|(pivot, entry)| pivot > tolerance * entry);
    is_clear.then(|| factor.into_matrix().to_array().reversed_axes())
}

/// L⁻¹ · right, or L⁻ᵀ · right if `transposed`, for a lower triangular L.
pub(crate) fn solve_lower(lower: &ArrayRef2<f64>, transposed: bool, right: Array2<f64>) -> Array2<f64> {
    assert!(lower.dim() == (right.nrows(), right.nrows()) && !right.is_empty());
    let mut right = if right.is_standard_layout() { right } else { right.as_standard_layout().into_owned() };
    // The transpose of a column-major L is a row-major upper triangle.
    provider::solve_upper(&lower.t().as_standard_layout(), !transposed, &mut right);
    right
}

/// The matrix with the largest entry of each row and column near one, and the powers of two that its rows and columns
/// were multiplied by (Ruiz, report RAL-TR-2001-034).
pub(crate) fn equilibrated(matrix: &ArrayRef2<f64>) -> (Array2<f64>, [Array1<f64>; 2]) {
    /// Each pass halves the exponent of those entries, and this many cover the range of `f64`.
    const PASSES: usize = 12;
    let mut scaled = matrix.to_owned();
    let (mut by_row, mut by_column) =
        (Array1::<f64>::ones(matrix.nrows()), Array1::<f64>::ones(matrix.ncols()));
    for _ in 0..PASSES {
        let step = |largest: f64| power_of_two(largest.sqrt()).recip();
        let rows: Array1<f64> = scaled.rows().into_iter().map(|row| step(largest(row))).collect();
        let columns: Array1<f64> = scaled.columns().into_iter().map(|column| step(largest(column))).collect();
        if rows.iter().chain(&columns).all(|&factor| factor == 1.0) {
            break;
        }
        scaled.indexed_iter_mut().for_each(|((i, j), x)| *x *= rows[i] * columns[j]);
        by_row *= &rows;
        by_column *= &columns;
    }
    (scaled, [by_row, by_column])
}

/// matrix⁻¹ · right, or `None` if the matrix is singular to working precision in any units.
pub(crate) fn solve(matrix: &ArrayRef2<f64>, right: &ArrayRef2<f64>) -> Option<Array2<f64>> {
    let (size, (scaled, [by_row, by_column])) = (matrix.nrows(), equilibrated(matrix));
    let lu = Lu::new(Matrix::from_array(&scaled))?;
    (lu.inverse_size() * 8.0 * size as f64 * f64::EPSILON < 1.0).then_some(())?;
    let solution = lu.solve(&Matrix::from_fn(size, right.ncols(), |i, j| by_row[i] * right[(i, j)]));
    let solution = matrix_from_fn(right.dim(), |(i, j)| by_column[i] * solution[(i, j)]);
    largest(&solution).is_finite().then_some(solution)
}

/// The square triangle R of a QR factorisation, for at least as many rows as columns.
pub(crate) fn qr_triangle(matrix: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    assert!(matrix.nrows() >= matrix.ncols());
    let factors =
        provider::qr(fortran(matrix)?).ok_or(Error::IllConditioned { problem: "a QR factorization" })?;
    let columns = matrix.ncols();
    Ok(matrix_from_fn((columns, columns), |(i, j)| if i <= j { factors[(i, j)] } else { 0.0 }))
}
