//! The method of Bartels and Stewart (Communications of the ACM 15, 1972),
//! on the complex Schur form so that there are no 2 × 2 blocks.

use ndarray::{Array1, Array2, s};
use num_complex::Complex64;

use crate::error::Result;
use crate::linalg::backend::{Matrix, dense};
use crate::linalg::spectrum::{Balanced, block_schur};

/// D⁻¹AD = U T Uᴴ, factorised once for many right-hand sides.
pub(crate) struct BartelsStewart {
    scales: Vec<f64>,
    triangle: Array2<Complex64>,
    basis: Array2<Complex64>,
}

impl BartelsStewart {
    /// Balancing usually helps and sometimes harms, so callers try both ways.
    pub(crate) fn new(a: &Matrix, balance: bool) -> Result<Self> {
        let a = a.to_array();
        let Balanced { matrix, scales, shift } =
            if balance { Balanced::new(&a)? } else { Balanced::shifted(&a) };
        let (mut triangle, basis) = block_schur(&matrix)?;
        triangle.diag_mut().mapv_inplace(|z| z + shift);
        Ok(Self { scales, triangle, basis })
    }

    pub(crate) fn spectral_radius(&self) -> f64 {
        dense::largest(&self.triangle.diag().mapv(Complex64::norm))
    }

    /// The two eigenvalues whose product is nearest to one, and its distance from one.
    pub(crate) fn critical_pair(&self) -> (Complex64, Complex64, f64) {
        let values = self.triangle.diag();
        let pairs =
            values.iter().flat_map(|&x| values.iter().map(move |&y| (x, y, (x.conj() * y - 1.0).norm())));
        pairs.min_by(|first, second| first.2.total_cmp(&second.2)).expect("A is not empty")
    }

    /// The X of AᵀXA − X + C = 0. It is not finite if the equation is singular.
    pub(crate) fn solve(&self, c: &Matrix) -> Matrix {
        let (t, u, d) = (&self.triangle, &self.basis, &self.scales);
        let (size, adjoint) = (t.nrows(), u.t().mapv(|z| z.conj()));
        let c = Array2::from_shape_fn(t.dim(), |(i, j)| Complex64::from(c[(i, j)] * d[i] * d[j]));
        let mut x = adjoint.dot(&c).dot(u);
        // Row i of TᴴXT − X + C = 0 is (t̄ᵢᵢ xᵢ + Σₖ₍ᵢ t̄ₖᵢ xₖ) T − xᵢ + cᵢ = 0: triangular in xᵢ.
        for i in 0..size {
            let pivot = t[(i, i)].conj();
            let mut mixed = Array1::<Complex64>::zeros(size);
            for k in 0..i {
                mixed.scaled_add(t[(k, i)].conj(), &x.row(k));
            }
            for j in 0..size {
                let known = mixed.slice(s![..=j]).dot(&t.slice(s![..=j, j]));
                x[(i, j)] = (x[(i, j)] + known).fdiv(1.0 - pivot * t[(j, j)]);
                mixed[j] += pivot * x[(i, j)];
            }
        }
        let x = u.dot(&x).dot(&adjoint);
        let mut solution = Matrix::from_fn(size, size, |i, j| x[(i, j)].re / d[i] / d[j]);
        solution.symmetrize();
        solution
    }
}
