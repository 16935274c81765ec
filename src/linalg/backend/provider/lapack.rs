//! The provider for BLAS and LAPACK.
//!
//! The real factorizations come from ndarray-linalg. The complex ones are called directly, since their matrices need
//! padding. Each workspace is at least as long as the routine's documentation asks.

use cblas_sys::{
    CBLAS_DIAG, CBLAS_LAYOUT, CBLAS_SIDE, CBLAS_TRANSPOSE, CBLAS_UPLO, cblas_dgemm, cblas_dtrsm,
};
use lapack_sys::{zgees_, zgesvd_};
use ndarray::{Array1, Array2, ArrayRef2, ShapeBuilder};
use ndarray_linalg::{Eig, EigVals, EighInto, Lapack, MatrixLayout, UPLO};
use num_complex::Complex64;

use super::{Gemm, Svd};

/// Workspace for each column, which lets the routines work in blocks.
const WORK: usize = 72;

/// A size as BLAS and LAPACK take it. The crate's size limits keep every size in range.
fn int(size: usize) -> i32 {
    i32::try_from(size).expect("sizes are limited far below 2³¹")
}

/// The rows and columns of a matrix that is contiguous and column-major, as each call below relies on.
fn sizes<T>(matrix: &Array2<T>) -> (i32, i32) {
    assert!(matrix.t().is_standard_layout() && !matrix.is_empty());
    (int(matrix.nrows()), int(matrix.ncols()))
}

fn order<T>(matrix: &Array2<T>) -> (usize, i32) {
    assert!(matrix.is_square());
    (matrix.nrows(), sizes(matrix).0)
}

fn transpose(transposed: bool) -> CBLAS_TRANSPOSE {
    if transposed { CBLAS_TRANSPOSE::CblasTrans } else { CBLAS_TRANSPOSE::CblasNoTrans }
}

/// A column-major matrix for a complex routine, with zeros after it.
///
/// The complex matrix–vector product of OpenBLAS 0.3.21 on AVX2 reads one step past its vector. LAPACK passes it the
/// rows of its matrices, so that is up to a column past their end, and a crash where no memory is mapped there.
struct Spared {
    entries: Vec<Complex64>,
    shape: (usize, usize),
}

impl Spared {
    /// `step` is the largest size of any matrix in the call.
    fn zeros(shape: (usize, usize), step: usize) -> Self {
        Self { entries: vec![Complex64::ZERO; shape.0 * shape.1 + step], shape }
    }

    fn new(matrix: Array2<Complex64>, step: usize) -> Self {
        let mut spared = Self::zeros(matrix.dim(), step);
        spared.entries.iter_mut().zip(matrix.t()).for_each(|(slot, &entry)| *slot = entry);
        spared
    }

    fn pointer<T>(&mut self) -> *mut T {
        self.entries.as_mut_ptr().cast()
    }

    fn into_matrix(mut self) -> Array2<Complex64> {
        self.entries.truncate(self.shape.0 * self.shape.1);
        Array2::from_shape_vec(self.shape.f(), self.entries).expect("as many entries as the shape")
    }
}

/// It must be column-major, since ndarray-linalg reads the other triangle of a row-major array.
pub(crate) fn eigh(matrix: Array2<f64>) -> Option<(Array1<f64>, Array2<f64>)> {
    order(&matrix);
    matrix.eigh_into(UPLO::Lower).ok()
}

pub(crate) fn eig(matrix: Array2<f64>, with_vectors: bool) -> Option<(Array1<Complex64>, Array2<Complex64>)> {
    if with_vectors {
        return matrix.eig().ok();
    }
    Some((matrix.eigvals().ok()?, Array2::zeros((matrix.nrows(), 0))))
}

pub(crate) fn schur(matrix: Array2<Complex64>) -> Option<(Array2<Complex64>, Array2<Complex64>)> {
    let (size, n) = order(&matrix);
    let mut matrix = Spared::new(matrix, size);
    let [mut basis, mut values, mut work] =
        [size, 1, WORK].map(|columns| Spared::zeros((size, columns), size));
    let (mut real_work, mut flags, mut selected, mut info) = (vec![0.0; size], vec![0; size], 0, 0);
    let (a, w, vs) = (matrix.pointer(), values.pointer(), basis.pointer());
    let (length, work, real_work, flags) =
        (int(WORK * size), work.pointer(), real_work.as_mut_ptr(), flags.as_mut_ptr());
    // SAFETY: both matrices are n × n, the other vectors have n entries, and `Complex64` is two f64 in C layout.
    unsafe {
        zgees_(
            c"V".as_ptr(),
            c"N".as_ptr(),
            None,
            &n,
            a,
            &n,
            &mut selected,
            w,
            vs,
            &n,
            work,
            &length,
            real_work,
            flags,
            &mut info,
        )
    };
    (info == 0).then(|| (matrix.into_matrix(), basis.into_matrix()))
}

/// For no more rows than columns.
pub(crate) fn svd(matrix: Array2<Complex64>) -> Option<Svd> {
    let ((rows, columns), (m, n)) = (matrix.dim(), sizes(&matrix));
    assert!(rows <= columns);
    let mut matrix = Spared::new(matrix, columns);
    let [mut left, mut right, mut work] =
        [(rows, rows), (rows, columns), (rows + columns, WORK)].map(|shape| Spared::zeros(shape, columns));
    let (mut values, mut real_work, mut info, thin) =
        (Array1::zeros(rows), vec![0.0; 5 * rows], 0, c"S".as_ptr());
    let (a, s, u, vt) = (matrix.pointer(), values.as_mut_ptr(), left.pointer(), right.pointer());
    let (length, work) = (int(WORK * (rows + columns)), work.pointer());
    // SAFETY: the matrix and Vᴴ are m × n, U is m × m, and there are m values, for m ≤ n.
    unsafe {
        zgesvd_(thin, thin, &m, &n, a, &m, s, u, &m, vt, &m, work, &length, real_work.as_mut_ptr(), &mut info)
    };
    (info == 0).then(|| (left.into_matrix(), values, right.into_matrix().reversed_axes().mapv(|z| z.conj())))
}

/// R is the upper triangle of the result. This is the first half of ndarray-linalg's `qr`, which would form Q too.
pub(crate) fn qr(mut matrix: Array2<f64>) -> Option<Array2<f64>> {
    let (rows, columns) = sizes(&matrix);
    let layout = MatrixLayout::F { col: columns, lda: rows };
    f64::householder(layout, matrix.as_slice_memory_order_mut()?).ok()?;
    Some(matrix)
}

/// Multiplies `right` by the inverse of an upper triangle or of its transpose. Both are row-major.
pub(crate) fn solve_upper(upper: &ArrayRef2<f64>, transposed: bool, right: &mut Array2<f64>) {
    assert!(
        upper.is_standard_layout()
            && right.is_standard_layout()
            && upper.dim() == (right.nrows(), right.nrows())
    );
    let (m, n, layout, side) =
        (int(right.nrows()), int(right.ncols()), CBLAS_LAYOUT::CblasRowMajor, CBLAS_SIDE::CblasLeft);
    let (part, diagonal) = (CBLAS_UPLO::CblasUpper, CBLAS_DIAG::CblasNonUnit);
    // SAFETY: the layouts and sizes are asserted above.
    unsafe {
        cblas_dtrsm(
            layout,
            side,
            part,
            transpose(transposed),
            diagonal,
            m,
            n,
            1.0,
            upper.as_ptr(),
            m,
            right.as_mut_ptr(),
            n,
        )
    };
}

pub(in crate::linalg::backend) fn gemm(product: Gemm<'_>) {
    let Gemm { shape: [m, k, n], left, left_steps: [down, across], right, target, stride, factor, adds } =
        product;
    assert!((m - 1) * down + (k - 1) * across < left.len() && down.min(across) == 1);
    assert!((k - 1) * stride + n <= right.len() && (m - 1) * stride + n <= target.len());
    let (layout, flipped, plain) = (CBLAS_LAYOUT::CblasRowMajor, transpose(across != 1), transpose(false));
    let (a, b, c, lda, ld) =
        (left.as_ptr(), right.as_ptr(), target.as_mut_ptr(), int(down.max(across)), int(stride));
    // SAFETY: the assertions cover the last entry of each block, and the target is borrowed exclusively.
    unsafe {
        cblas_dgemm(
            layout,
            flipped,
            plain,
            int(m),
            int(n),
            int(k),
            factor,
            a,
            lda,
            b,
            ld,
            f64::from(adds),
            c,
            ld,
        )
    };
}
