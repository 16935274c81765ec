//! The provider in pure Rust.
//!
//! It calls faer's low-level routines with `Par::Seq`. The convenient ones follow a global setting that belongs to the
//! user, and panic if that is disabled.

mod qr;
mod schur;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{
    ComputeEigenvectors, EvdParams, evd_real, evd_scratch, self_adjoint_evd, self_adjoint_evd_scratch,
};
use faer::linalg::matmul::matmul;
use faer::linalg::svd::{ComputeSvdVectors, svd_scratch};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Accum, Auto, Col, Mat, MatMut, MatRef, Par};
use ndarray::{Array1, Array2, ArrayRef2, ShapeBuilder};
use num_complex::Complex64;

pub(crate) use self::qr::qr;
pub(crate) use self::schur::schur;
use super::{Gemm, Svd};

fn view<T>(matrix: &Array2<T>) -> MatRef<'_, T> {
    let entries = matrix.t().to_slice().expect("column-major");
    MatRef::from_column_major_slice(entries, matrix.nrows(), matrix.ncols())
}

fn copied<T: Copy>(matrix: MatRef<'_, T>) -> Array2<T> {
    Array2::from_shape_fn(matrix.shape().f(), |at| matrix[at])
}

pub(crate) fn eigh(matrix: Array2<f64>) -> Option<(Array1<f64>, Array2<f64>)> {
    let n = matrix.nrows();
    let (mut values, mut vectors) = (Col::zeros(n), Mat::zeros(n, n));
    let scratch = self_adjoint_evd_scratch::<f64>(n, ComputeEigenvectors::Yes, Par::Seq, Default::default());
    self_adjoint_evd(
        view(&matrix),
        values.as_diagonal_mut(),
        Some(vectors.as_mut()),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(scratch)),
        Default::default(),
    )
    .ok()?;
    Some((values.iter().copied().collect(), copied(vectors.as_ref())))
}

/// By the double-shift QR iteration. faer's multishift one can stall for minutes on a long chain of delays.
pub(crate) fn eig(matrix: Array2<f64>, with_vectors: bool) -> Option<(Array1<Complex64>, Array2<Complex64>)> {
    let n = matrix.nrows();
    let wanted = if with_vectors { ComputeEigenvectors::Yes } else { ComputeEigenvectors::No };
    let scratch = evd_scratch::<f64>(n, ComputeEigenvectors::No, wanted, Par::Seq, Default::default());
    let mut sweeps = <EvdParams as Auto<f64>>::auto();
    sweeps.schur.blocking_threshold = usize::MAX;
    // It does not say whether it converged, but writes only the eigenvalues that have.
    let [mut real, mut imaginary] = [(); 2].map(|()| Col::full(n, f64::NAN));
    let mut parts = Mat::zeros(n, if with_vectors { n } else { 0 });
    evd_real(
        view(&matrix),
        real.as_diagonal_mut(),
        imaginary.as_diagonal_mut(),
        None,
        with_vectors.then_some(parts.as_mut()),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(scratch)),
        sweeps.into(),
    )
    .ok()?;
    let values = Array1::from_shape_fn(n, |j| Complex64::new(real[j], imaginary[j]));
    values.iter().all(|value| value.is_finite()).then_some(())?;

    // A conjugate pair shares two columns: the real and the imaginary part of its first vector.
    let (mut vectors, mut j) = (Array2::zeros(parts.shape().f()), 0);
    while j < parts.ncols() {
        let width = if imaginary[j] == 0.0 { 1 } else { 2 };
        let length = parts.subcols(j, width).norm_l2();
        // The vector of a defective eigenvalue can overflow. Zero says that nothing is known of it.
        for i in (0..n).filter(|_| length.is_normal()) {
            let entry =
                Complex64::new(parts[(i, j)], if width == 2 { parts[(i, j + 1)] } else { 0.0 }) / length;
            vectors[(i, j + width - 1)] = entry.conj();
            vectors[(i, j)] = entry;
        }
        j += width;
    }
    Some((values, vectors))
}

/// For no more rows than columns.
pub(crate) fn svd(matrix: Array2<Complex64>) -> Option<Svd> {
    let (rows, columns) = matrix.dim();
    let (mut u, mut v) = (Mat::zeros(rows, rows), Mat::zeros(columns, rows));
    let mut values = Col::<Complex64>::zeros(rows);
    let thin = ComputeSvdVectors::Thin;
    let scratch = svd_scratch::<Complex64>(rows, columns, thin, thin, Par::Seq, Default::default());
    faer::linalg::svd::svd(
        view(&matrix),
        values.as_diagonal_mut(),
        Some(u.as_mut()),
        Some(v.as_mut()),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(scratch)),
        Default::default(),
    )
    .ok()?;
    Some((copied(u.as_ref()), values.iter().map(|value| value.re).collect(), copied(v.as_ref())))
}

pub(crate) fn solve_upper(upper: &ArrayRef2<f64>, transposed: bool, right: &mut Array2<f64>) {
    let (rows, columns) = right.dim();
    let upper = MatRef::from_row_major_slice(upper.as_slice().expect("row-major"), rows, rows);
    let right = MatMut::from_row_major_slice_mut(right.as_slice_mut().expect("row-major"), rows, columns);
    if transposed {
        solve_lower_triangular_in_place(upper.transpose(), right, Par::Seq);
    } else {
        solve_upper_triangular_in_place(upper, right, Par::Seq);
    }
}

pub(in crate::linalg::backend) fn gemm(product: Gemm<'_>) {
    let Gemm { shape: [m, k, n], left, left_steps: [down, across], right, target, stride, factor, adds } =
        product;
    let left = match across {
        1 => MatRef::from_column_major_slice_with_stride(left, k, m, down).transpose(),
        _ => MatRef::from_column_major_slice_with_stride(left, m, k, across),
    };
    let right = MatRef::from_column_major_slice_with_stride(right, n, k, stride).transpose();
    let target = MatMut::from_column_major_slice_with_stride_mut(target, n, m, stride).transpose_mut();
    matmul(target, if adds { Accum::Add } else { Accum::Replace }, left, right, factor, Par::Seq);
}
