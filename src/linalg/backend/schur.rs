//! The Schur decomposition, which ndarray-linalg lacks.

use ndarray::{Array2, ArrayRef2, ShapeBuilder};
use num_complex::Complex64;

use super::dense::{NO_EIGENVALUES, fortran};
use super::int;
use crate::error::Result;

/// The triangular T and unitary U of matrix = U T Uᴴ.
pub(crate) fn complex_schur(matrix: &ArrayRef2<f64>) -> Result<(Array2<Complex64>, Array2<Complex64>)> {
    let size = matrix.nrows();
    assert!(matrix.is_square() && size > 0);
    let mut triangle = Array2::<Complex64>::zeros((size, size).f());
    triangle.zip_mut_with(&fortran(matrix)?, |z, &x| z.re = x);
    let mut basis = Array2::<Complex64>::zeros((size, size).f());
    let (mut values, mut work) = (vec![Complex64::ZERO; size], vec![Complex64::ZERO; 66 * size]);
    let (mut real_work, mut flags, mut selected, mut info) = (vec![0.0; size], vec![0; size], 0, 0);
    // SAFETY: both matrices are contiguous, square and column-major. The vectors have the lengths
    // that zgees documents (n, at least 2n, n, n), and `Complex64` is two f64 in C layout.
    unsafe {
        lapack_sys::zgees_(
            c"V".as_ptr(),
            c"N".as_ptr(),
            None,
            &int(size),
            triangle.as_mut_ptr().cast(),
            &int(size),
            &mut selected,
            values.as_mut_ptr().cast(),
            basis.as_mut_ptr().cast(),
            &int(size),
            work.as_mut_ptr().cast(),
            &int(work.len()),
            real_work.as_mut_ptr(),
            flags.as_mut_ptr(),
            &mut info,
        );
    }
    if info == 0 { Ok((triangle, basis)) } else { Err(NO_EIGENVALUES) }
}
