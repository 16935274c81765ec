//! Factorisations of ndarray matrices.
//!
//! Each wrapper checks that its input is finite, since LAPACK prints or loops otherwise, and hands
//! over a fresh copy, since ndarray-linalg misreads some layouts.

use cblas_sys::{CBLAS_DIAG, CBLAS_LAYOUT, CBLAS_SIDE, CBLAS_TRANSPOSE, CBLAS_UPLO, cblas_dtrsm};
use ndarray::{Array1, Array2, ArrayRef2, ShapeBuilder, s};
use ndarray_linalg::{Eig, EigVals, EighInto, SVDInto, UPLO};
use num_complex::Complex64;

use super::{Lu, Matrix, int};
use crate::error::{Error, Result};

/// The largest magnitude, or NaN if any entry is NaN.
pub(crate) fn largest<'a>(entries: impl IntoIterator<Item = &'a f64>) -> f64 {
    entries.into_iter().fold(0.0, |max, x| if x.abs() > max || x.is_nan() { x.abs() } else { max })
}

/// The Euclidean or Frobenius norm, safe from overflow and underflow of the squares.
pub(crate) fn norm<'a>(entries: impl IntoIterator<Item = &'a f64> + Copy) -> f64 {
    let scale = largest(entries);
    if scale == 0.0 || !scale.is_finite() {
        return scale;
    }
    scale * entries.into_iter().map(|x| (x / scale).powi(2)).sum::<f64>().sqrt()
}

/// The power of two nearest to `x`, or 1 for zero. Products of two results stay finite and normal.
#[inline]
pub(crate) fn power_of_two(x: f64) -> f64 {
    const BIAS: u64 = 1023;
    let exponent = (x.abs() * std::f64::consts::SQRT_2).to_bits() >> 52;
    if x == 0.0 { 1.0 } else { f64::from_bits(exponent.clamp(BIAS - 511, BIAS + 511) << 52) }
}

/// A finite column-major copy.
pub(super) fn fortran(matrix: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    if !largest(matrix).is_finite() {
        return Err(Error::Overflow { quantity: "an intermediate matrix" });
    }
    let entries = matrix.t().iter().copied().collect();
    Ok(Array2::from_shape_vec(matrix.dim().f(), entries).expect("one entry for each place"))
}

pub(super) const NO_EIGENVALUES: Error = Error::IllConditioned { problem: "an eigenvalue problem" };

/// The ascending eigenvalues of a symmetric matrix, and its eigenvectors as columns.
pub(crate) fn eigh(matrix: &ArrayRef2<f64>) -> Result<(Array1<f64>, Array2<f64>)> {
    fortran(matrix)?.eigh_into(UPLO::Lower).map_err(|_| NO_EIGENVALUES)
}

pub(crate) fn eigenvalues(matrix: &ArrayRef2<f64>) -> Result<Array1<Complex64>> {
    fortran(matrix)?.eigvals().map_err(|_| NO_EIGENVALUES)
}

/// The eigenvalues, and right eigenvectors of unit length as columns.
pub(crate) fn eig(matrix: &ArrayRef2<f64>) -> Result<(Array1<Complex64>, Array2<Complex64>)> {
    fortran(matrix)?.eig().map_err(|_| NO_EIGENVALUES)
}

/// The smallest singular value σ of left − z · right, which has no more rows than columns, with
/// its singular vectors: uᴴ (left − z · right) v = σ.
pub(crate) fn smallest_singular(
    left: &ArrayRef2<f64>,
    z: Complex64,
    right: &ArrayRef2<f64>,
) -> Result<(f64, Array1<Complex64>, Array1<Complex64>)> {
    let mut matrix = fortran(left)?.mapv(Complex64::from);
    matrix.zip_mut_with(right, |entry, &x| *entry -= z * x);
    matrix.iter().all(|entry| entry.is_finite()).then_some(()).ok_or(NO_EIGENVALUES)?;
    let last = matrix.nrows() - 1;
    match matrix.svd_into(true, true) {
        Ok((Some(u), values, Some(v))) => {
            Ok((values[last], u.column(last).to_owned(), v.row(last).mapv(|x| x.conj())))
        }
        _ => Err(NO_EIGENVALUES),
    }
}

/// The lower Cholesky factor, or the index of the first pivot whose square is at most `tolerance`
/// times its diagonal entry.
pub(crate) fn cholesky(matrix: &ArrayRef2<f64>, tolerance: f64) -> Result<Array2<f64>, usize> {
    let size = matrix.nrows();
    assert_eq!(size, matrix.ncols());
    let mut factor = fortran(matrix).map_err(|_| 0_usize)?;
    let mut info = 0;
    // SAFETY: `factor` is a contiguous column-major square matrix of this size.
    unsafe { lapack_sys::dpotrf_(c"L".as_ptr(), &int(size), factor.as_mut_ptr(), &int(size), &mut info) };
    let done = if info > 0 { info as usize - 1 } else { size };
    let sound = (0..done).take_while(|&k| factor[(k, k)].powi(2) > tolerance * matrix[(k, k)]).count();
    if sound < size {
        return Err(sound);
    }
    (1..size).for_each(|j| factor.slice_mut(s![..j, j]).fill(0.0));
    Ok(factor)
}

/// L⁻¹ · right, or L⁻ᵀ · right if `transposed`, for a lower triangular L.
pub(crate) fn solve_lower(lower: &ArrayRef2<f64>, transposed: bool, right: Array2<f64>) -> Array2<f64> {
    let (rows, columns) = right.dim();
    assert!(lower.dim() == (rows, rows) && rows > 0 && columns > 0);
    let mut right = if right.is_standard_layout() { right } else { right.as_standard_layout().into_owned() };
    // The transpose of a column-major L is a row-major upper triangle.
    let upper = lower.t();
    let upper = upper.as_standard_layout();
    let operation = if transposed { CBLAS_TRANSPOSE::CblasNoTrans } else { CBLAS_TRANSPOSE::CblasTrans };
    // SAFETY: both arrays are contiguous and row-major, with the sizes asserted above.
    unsafe {
        cblas_dtrsm(
            CBLAS_LAYOUT::CblasRowMajor,
            CBLAS_SIDE::CblasLeft,
            CBLAS_UPLO::CblasUpper,
            operation,
            CBLAS_DIAG::CblasNonUnit,
            int(rows),
            int(columns),
            1.0,
            upper.as_ptr(),
            int(rows),
            right.as_mut_ptr(),
            int(columns),
        );
    }
    right
}

/// matrix⁻¹ · right, or `None` if the matrix is singular to working precision in any units.
pub(crate) fn solve(matrix: &ArrayRef2<f64>, right: &ArrayRef2<f64>) -> Option<Array2<f64>> {
    let size = matrix.nrows();
    let mut scaled = matrix.to_owned();
    let (mut by_row, mut by_column) = (Array1::<f64>::ones(size), Array1::<f64>::ones(size));
    // Ruiz's equilibration: each pass halves the exponent of every row's and column's largest entry.
    for _ in 0..12 {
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
    let lu = Lu::new(Matrix::from_array(&scaled))?;
    (lu.smallest_pivot() > 8.0 * size as f64 * f64::EPSILON).then_some(())?;
    let solution = lu.solve(Matrix::from_fn(size, right.ncols(), |i, j| by_row[i] * right[(i, j)]));
    let solution = Array2::from_shape_fn(right.dim(), |(i, j)| by_column[i] * solution[(i, j)]);
    largest(&solution).is_finite().then_some(solution)
}

/// The square triangle R of a QR factorisation, for at least as many rows as columns.
pub(crate) fn qr_triangle(matrix: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    let (rows, columns) = matrix.dim();
    assert!(rows >= columns && columns > 0);
    let mut factors = fortran(matrix)?;
    let (mut reflectors, mut work, mut info) = (vec![0.0; columns], vec![0.0; 64 * columns], 0);
    // SAFETY: `factors` is contiguous and column-major, there is a reflector for each column, and
    // the workspace has the length passed, which is above the least that LAPACK asks for.
    unsafe {
        lapack_sys::dgeqrf_(
            &int(rows),
            &int(columns),
            factors.as_mut_ptr(),
            &int(rows),
            reflectors.as_mut_ptr(),
            work.as_mut_ptr(),
            &int(work.len()),
            &mut info,
        );
    }
    Ok(Array2::from_shape_fn((columns, columns), |(i, j)| if i <= j { factors[(i, j)] } else { 0.0 }))
}
