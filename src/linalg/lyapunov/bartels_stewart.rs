//! The method of Bartels and Stewart (Communications of the ACM 15, 1972),
//! on the complex Schur form so that there are no 2 × 2 blocks.

use ndarray::Array2;
use num_complex::Complex64;

use crate::error::Result;
use crate::linalg::arrays::{Mapped, matrix_from_fn};
use crate::linalg::backend::{Matrix, dense};
use crate::linalg::spectrum::{Balanced, block_schur};

/// D⁻¹AD = U T Uᴴ, factorised once for many right-hand sides.
pub(crate) struct BartelsStewart {
    scales: Vec<f64>,
    triangle: Array2<Complex64>,
    basis: Array2<Complex64>,
    /// 1 / (1 − t̄ᵢᵢ tⱼⱼ).
    reciprocals: Array2<Complex64>,
}

impl BartelsStewart {
    /// Balancing usually helps and sometimes harms, so callers try both ways.
    pub(crate) fn new(a: &Matrix, balance: bool) -> Result<Self> {
        let a = a.to_array();
        let Balanced { matrix, scales, shift } =
            if balance { Balanced::new(&a)? } else { Balanced::shifted(&a) };
        let (mut triangle, basis) = block_schur(&matrix)?;
        triangle.diag_mut().mapv_inplace(|z| z + shift);
        let reciprocal = |(i, j)| (1.0 - triangle[(i, i)].conj() * triangle[(j, j)]).finv();
        Ok(Self { reciprocals: matrix_from_fn(triangle.dim(), reciprocal), scales, triangle, basis })
    }

    pub(crate) fn spectral_radius(&self) -> f64 {
        dense::largest(&self.triangle.diag().mapped(Complex64::norm))
    }

    /// The two eigenvalues whose product is nearest to one, and its distance from one.
    pub(crate) fn critical_pair(&self) -> (Complex64, Complex64, f64) {
        let values = self.triangle.diag();
        let pairs = values.iter().flat_map(|&x| values.iter().map(move |&y| (x, y, x.conj() * y - 1.0)));
        // A product that overflows may give a NaN of either sign, which must sort last.
        let size = |gap: Complex64| gap.norm_sqr().abs();
        let (x, y, gap) =
            pairs.min_by(|first, second| size(first.2).total_cmp(&size(second.2))).expect("A is not empty");
        (x, y, gap.norm())
    }

    /// The X of AᵀXA − X + C = 0. It is not finite if the equation is singular.
    pub(crate) fn solve(&self, c: &Matrix) -> Matrix {
        let (t, u, d) = (&self.triangle, &self.basis, &self.scales);
        let (size, adjoint) = (t.nrows(), u.t().mapped(|z| z.conj()));
        let c = matrix_from_fn(t.dim(), |(i, j)| Complex64::from(c[(i, j)] * d[i] * d[j]));
        let mut x: Vec<Complex64> = adjoint.dot(&c).dot(u).iter().copied().collect();
        let columns: Vec<Complex64> = t.t().iter().copied().collect();
        // Row i of TᴴXT − X + C = 0 is (t̄ᵢᵢ xᵢ + Σₖ₍ᵢ t̄ₖᵢ xₖ) T − xᵢ + cᵢ = 0: triangular in xᵢ.
        for (i, factors) in columns.chunks_exact(size).enumerate() {
            let (pivot, (solved, row)) = (factors[i].conj(), x.split_at_mut(i * size));
            let mut mixed = vec![Complex64::ZERO; size];
            for (earlier, factor) in solved.chunks_exact(size).zip(factors) {
                mixed.iter_mut().zip(earlier).for_each(|(sum, x)| *sum += factor.conj() * x);
            }
            for (j, column) in columns.chunks_exact(size).enumerate() {
                let known: Complex64 = mixed[..=j].iter().zip(column).map(|(x, t)| x * t).sum();
                row[j] = (row[j] + known) * self.reciprocals[(i, j)];
                mixed[j] += pivot * row[j];
            }
        }
        let x = matrix_from_fn(t.dim(), |(i, j)| x[i * size + j]);
        let x = u.dot(&x).dot(&adjoint);
        let mut solution = Matrix::from_fn(size, size, |i, j| x[(i, j)].re / d[i] / d[j]);
        solution.symmetrize();
        solution
    }
}
