//! Eigenvalues of a general matrix.

use ndarray::{Array1, ArrayRef2};
use num_complex::Complex64;

use super::backend::dense;
use super::check;
use crate::error::Result;

/// The largest modulus of an eigenvalue.
///
/// # Errors
/// The matrix must be square and finite.
///
/// ```
/// use lqr_pi::{linalg::spectral_radius, ndarray::array};
///
/// assert!((spectral_radius(&array![[0.0, -4.0], [1.0, 0.0]])? - 2.0).abs() < 1e-15);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn spectral_radius(a: &ArrayRef2<f64>) -> Result<f64> {
    check::square("A", a)?;
    Ok(sorted_eigenvalues(a)?[0].norm())
}

/// The eigenvalues by descending modulus, the upper one of each complex pair first.
pub(crate) fn sorted_eigenvalues(a: &ArrayRef2<f64>) -> Result<Array1<Complex64>> {
    let mut values = dense::eigenvalues(a)?.to_vec();
    for value in &values {
        check::scalar_result("an eigenvalue", value.norm())?;
    }
    values.sort_by(|x, y| y.norm().total_cmp(&x.norm()).then(y.im.total_cmp(&x.im)));
    Ok(values.into())
}
