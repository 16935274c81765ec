//! The Schur and ordered QZ decompositions, which ndarray-linalg lacks.

use std::ffi::c_int;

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

/// The QZ decomposition of a pencil, with the eigenvalues inside the unit circle first.
pub(crate) struct OrderedQz {
    /// The finite eigenvalues.
    pub(crate) eigenvalues: Vec<Complex64>,
    /// How many lead the decomposition. Zero where they could not be separated from the rest.
    pub(crate) inside: usize,
    /// The right Schur vectors, as columns.
    pub(crate) vectors: Array2<f64>,
}

unsafe extern "C" fn is_inside(re: *const f64, im: *const f64, beta: *const f64) -> c_int {
    // SAFETY: LAPACK passes pointers to the three parts of one eigenvalue.
    unsafe { c_int::from((*re).hypot(*im) < (*beta).abs()) }
}

/// Decomposes left − z · right.
pub(crate) fn ordered_qz(left: &ArrayRef2<f64>, right: &ArrayRef2<f64>) -> Result<OrderedQz> {
    let size = left.nrows();
    assert!(left.is_square() && left.dim() == right.dim() && size > 0);
    let (mut left, mut right) = (fortran(left)?, fortran(right)?);
    let mut vectors = Array2::zeros((size, size).f());
    let (mut re, mut im, mut beta) = (vec![0.0; size], vec![0.0; size], vec![0.0; size]);
    let (mut work, mut flags) = (vec![0.0; 72 * size + 16], vec![0; size]);
    let (mut unused, mut inside, mut info) = (0.0, 0, 0);
    // SAFETY: the three matrices are contiguous, square and column-major. The vectors have the
    // lengths that dgges documents (n each, and at least 8n + 16 of workspace). The left Schur
    // vectors are not asked for, so `unused` is never touched.
    unsafe {
        lapack_sys::dgges_(
            c"N".as_ptr(),
            c"V".as_ptr(),
            c"S".as_ptr(),
            Some(is_inside),
            &int(size),
            left.as_mut_ptr(),
            &int(size),
            right.as_mut_ptr(),
            &int(size),
            &mut inside,
            re.as_mut_ptr(),
            im.as_mut_ptr(),
            beta.as_mut_ptr(),
            &mut unused,
            &1,
            vectors.as_mut_ptr(),
            &int(size),
            work.as_mut_ptr(),
            &int(work.len()),
            flags.as_mut_ptr(),
            &mut info,
        );
    }
    // Codes past n + 1 mean that only the reordering failed: the eigenvalues are still good.
    if info != 0 && info <= int(size) + 1 {
        return Err(NO_EIGENVALUES);
    }
    let eigenvalues = (0..size).map(|k| Complex64::new(re[k] / beta[k], im[k] / beta[k]));
    Ok(OrderedQz {
        eigenvalues: eigenvalues.filter(|z| z.is_finite()).collect(),
        inside: if info == 0 { inside as usize } else { 0 },
        vectors,
    })
}
