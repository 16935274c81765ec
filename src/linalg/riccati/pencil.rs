//! The extended pencil, whose stable deflating subspace gives the solution. It never inverts R.

use ndarray::{Array2, s};
use num_complex::Complex64;

use super::equation::Equation;
use crate::error::Result;
use crate::linalg::backend::schur::{OrderedQz, ordered_qz};
use crate::linalg::backend::{Lu, Matrix, dense};

/// left − z · right, in the state and the costate, with the input projected out.
pub(super) struct Pencil {
    left: Array2<f64>,
    right: Array2<f64>,
    /// Whether some combination of inputs has neither an effect nor a cost.
    idle_input: bool,
}

impl Pencil {
    pub(super) fn new(equation: &Equation) -> Result<Self> {
        let (n, m) = (equation.b.rows(), equation.b.columns());
        let (a, b) = (equation.a.to_array(), equation.b.to_array());
        let cross = equation.cross.as_ref().map_or_else(|| Array2::zeros((m, n)), Matrix::to_array);
        // x⁺ = Ax + Bu,  Aᵀλ⁺ = λ − Qx − Nu,  −Bᵀλ⁺ = Nᵀx + Ru.
        let (mut left, mut right) = (Array2::zeros((2 * n + m, 2 * n)), Array2::zeros((2 * n + m, 2 * n)));
        let mut input = Array2::zeros((2 * n + m, m));
        left.slice_mut(s![..n, ..n]).assign(&a);
        left.slice_mut(s![n..2 * n, ..n]).assign(&-equation.q.to_array());
        left.slice_mut(s![n..2 * n, n..]).diag_mut().fill(1.0);
        left.slice_mut(s![2 * n.., ..n]).assign(&cross);
        right.slice_mut(s![..n, ..n]).diag_mut().fill(1.0);
        right.slice_mut(s![n..2 * n, n..]).assign(&a.t());
        right.slice_mut(s![2 * n.., n..]).assign(&-&b.t());
        input.slice_mut(s![..n, ..]).assign(&b);
        input.slice_mut(s![n..2 * n, ..]).assign(&-&cross.t());
        input.slice_mut(s![2 * n.., ..]).assign(&equation.r.to_array());
        let (values, vectors) = dense::left_singular(&input)?;
        let complement = vectors.slice(s![.., m..]).reversed_axes();
        let idle_input = values[m - 1] <= 1e-14 * values[0];
        Ok(Self { left: complement.dot(&left), right: complement.dot(&right), idle_input })
    }

    pub(super) fn decompose(&self) -> Result<OrderedQz> {
        ordered_qz(&self.left, &self.right)
    }

    /// The P of λ = Px on the stable subspace. It verifies nothing.
    pub(super) fn candidate(&self) -> Option<Matrix> {
        let (n, qz) = (self.left.nrows() / 2, self.decompose().ok()?);
        (qz.inside == n).then_some(())?;
        let transposed_block = |top: usize| Matrix::from_fn(n, n, |i, j| qz.vectors[(top + j, i)]);
        let mut p = Lu::new(transposed_block(0))?.solve(transposed_block(n));
        p.symmetrize();
        Some(p)
    }

    /// Whether `z` is an eigenvalue of a pencil within rounding of this one.
    pub(super) fn is_singular_at(&self, z: Complex64) -> Result<bool> {
        let scale = dense::largest(&[dense::norm(&self.left), dense::norm(&self.right)]);
        Ok(dense::smallest_singular(&self.left, z, &self.right)?.0 <= 2e-14 * scale)
    }

    /// Whether every number is an eigenvalue, which is so when R + BᵀPB is singular.
    pub(super) fn is_singular(&self) -> Result<bool> {
        // Two arbitrary points on the circle, away from the clusters that delays put at 0 and ∞.
        let at = |angle| self.is_singular_at(Complex64::cis(angle));
        Ok(self.idle_input || (at(1.1)? && at(2.3)?))
    }
}
