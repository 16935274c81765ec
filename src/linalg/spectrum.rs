//! Eigenvalues of a general matrix.

use ndarray::{Array1, Array2, ArrayRef2, Axis};
use num_complex::Complex64;

use super::backend::dense;
use super::scaling::{balance, similar};
use super::{check, graph};
use crate::error::{Error, Result};
use crate::linalg::arrays::sort_by;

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
    let mut values = Vec::new();
    // Block by block, so that a triangular matrix has exactly its diagonal.
    for block in graph::blocks(a) {
        let Balanced { matrix, shift, .. } =
            Balanced::new(&a.select(Axis(0), &block).select(Axis(1), &block))?;
        values.extend(dense::eigenvalues(&matrix)? + shift);
    }
    for value in &values {
        check::scalar_result("an eigenvalue", value.norm())?;
    }
    sort_by(&mut values, |x, y| y.norm().total_cmp(&x.norm()).then(y.im.total_cmp(&x.im)));
    Ok(values.into())
}

/// The finite ones among the first `count` eigenvalues of left − z · right, for eigenvalues of about this `size`. `None`
/// if the pencil is singular.
pub(super) fn pencil_eigenvalues(
    left: &Array2<f64>,
    right: &Array2<f64>,
    size: f64,
    count: usize,
) -> Option<Vec<Complex64>> {
    // It is inverted about an arbitrary point: near the unit circle, where a long delay does not make it nearly singular.
    [-1.0432, 1.0765, -0.4321].into_iter().map(|point| point * size).find_map(|point| {
        let values = sorted_eigenvalues(&dense::solve(&(left - right * point), right)?).ok()?;
        Some(
            values
                .into_iter()
                .take(count)
                .map(|value| value.inv() + point)
                .filter(|z| z.is_finite())
                .collect(),
        )
    })
}

/// The triangular T and unitary U of matrix = U T Uᴴ. It is taken in block triangular order, so that no rounding passes
/// between the blocks.
pub(super) fn block_schur(matrix: &Array2<f64>) -> Result<(Array2<Complex64>, Array2<Complex64>)> {
    in_block_order(matrix, dense::complex_schur)
}

/// The same for eigenvalues and right eigenvectors. In another order, rounding would scatter the modes of a chain.
pub(super) fn block_eig(matrix: &Array2<f64>) -> Result<(ndarray::Array1<Complex64>, Array2<Complex64>)> {
    in_block_order(matrix, dense::eig)
}

fn in_block_order<T>(
    matrix: &Array2<f64>,
    factor: impl FnOnce(&ArrayRef2<f64>) -> Result<(T, Array2<Complex64>)>,
) -> Result<(T, Array2<Complex64>)> {
    let order = graph::blocks(matrix).concat();
    let (modes, vectors) = factor(&matrix.select(Axis(0), &order).select(Axis(1), &order))?;
    let mut basis = vectors.clone();
    order.iter().zip(vectors.rows()).for_each(|(&state, row)| basis.row_mut(state).assign(&row));
    Ok((modes, basis))
}

/// D⁻¹(A − shift · I)D, on which eigenvalues keep their digits.
pub(super) struct Balanced {
    pub(super) matrix: Array2<f64>,
    pub(super) scales: Vec<f64>,
    /// One for a plant that is sampled fast, which has all its information in A − I, and else zero.
    pub(super) shift: f64,
}

impl Balanced {
    pub(super) fn new(a: &ArrayRef2<f64>) -> Result<Self> {
        let Self { matrix, shift, .. } = Self::shifted(a);
        let scales = balance(&matrix);
        let matrix = similar(&matrix, &scales);
        let is_finite = dense::largest(&matrix).is_finite();
        is_finite
            .then_some(Self { matrix, scales, shift })
            .ok_or(Error::Overflow { quantity: "an intermediate matrix" })
    }

    /// With no change of units.
    pub(super) fn shifted(a: &ArrayRef2<f64>) -> Self {
        // From 0 to 2 the difference loses no more than a rounding of the norm does.
        let shift =
            f64::from(a.diag().iter().all(|x| (0.0..=2.0).contains(x)) && a.diag().mean() > Some(0.5));
        let mut matrix = a.to_owned();
        matrix.diag_mut().mapv_inplace(|x| x - shift);
        Self { matrix, scales: vec![1.0; a.nrows()], shift }
    }
}
