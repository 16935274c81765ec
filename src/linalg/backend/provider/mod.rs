//! The dense factorisations and large products. This is the only place where the back ends differ.
//!
//! Each provider has the same functions. They take finite, contiguous column-major matrices that are not empty, and
//! give `None` where an iteration does not converge. Neither is relied on to balance, permute or reorder.

/// Features add up across a dependency graph, so a BLAS that anyone asked for wins over faer. With no feature at
/// all, the user links a LAPACK.
macro_rules! choose {
    ($has_blas:meta) => {
        #[cfg(all(feature = "faer", any(test, not($has_blas))))]
        mod faer;
        #[cfg(any(not(feature = "faer"), $has_blas))]
        mod lapack;

        #[cfg(all(feature = "faer", not($has_blas)))]
        pub(super) use self::faer::*;
        #[cfg(any(not(feature = "faer"), $has_blas))]
        pub(super) use self::lapack::*;

        #[cfg(all(test, target_os = "linux", $has_blas))]
        mod guard_pages;
        #[cfg(all(test, feature = "faer", $has_blas))]
        mod tests;
    };
}

choose!(any(feature = "openblas-system", feature = "openblas-static", feature = "intel-mkl"));

#[cfg(any(feature = "openblas-system", feature = "openblas-static"))]
extern crate openblas_src as _;

use ndarray::{Array1, Array2};
use num_complex::Complex64;

/// U, the descending singular values and V, with as many columns as the matrix has rows.
type Svd = (Array2<Complex64>, Array1<f64>, Array2<Complex64>);

/// target ← `factor` · left · right, plus the target if it `adds`. The right factor and the target are row-major.
pub(super) struct Gemm<'a> {
    /// The rows, the depth and the columns.
    pub(super) shape: [usize; 3],
    pub(super) left: &'a [f64],
    /// From one row of the left factor to the next, and from one column. One of them is 1.
    pub(super) left_steps: [usize; 2],
    pub(super) right: &'a [f64],
    pub(super) target: &'a mut [f64],
    pub(super) stride: usize,
    pub(super) factor: f64,
    pub(super) adds: bool,
}
