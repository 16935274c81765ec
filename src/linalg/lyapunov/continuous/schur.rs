//! The method of Bartels and Stewart for AX + XB = C, on complex Schur forms.

use ndarray::{Array2, Axis, s};
use num_complex::Complex64;

use crate::error::Result;
use crate::linalg::arrays::Mapped;
use crate::linalg::backend::Matrix;
use crate::linalg::spectrum::block_schur;

/// A = U S Uᴴ and Bᵀ = V T Vᴴ, factorised once for many right-hand sides.
pub(super) struct SchurForms {
    triangles: [Array2<Complex64>; 2],
    bases: [Array2<Complex64>; 2],
}

impl SchurForms {
    /// With no B, it is Aᵀ.
    pub(super) fn new(a: &Matrix, b: Option<&Matrix>) -> Result<Self> {
        let (s, u) = block_schur(&a.to_array())?;
        let (t, v) =
            b.map_or_else(|| Ok((s.clone(), u.clone())), |b| block_schur(&b.transposed().to_array()))?;
        Ok(Self {
            triangles: [s, t].map(|triangle| triangle.as_standard_layout().into_owned()),
            bases: [u, v],
        })
    }

    /// The eigenvalues of A and of B whose sum is least beside them, and that relative sum.
    pub(super) fn critical_pair(&self) -> (Complex64, Complex64, f64) {
        let [first, second] = self.triangles.each_ref().map(|triangle| triangle.diag());
        let relative_sum = |x: Complex64, y: Complex64| {
            (x + y).norm_sqr() / (x.norm_sqr() + y.norm_sqr()).max(f64::MIN_POSITIVE)
        };
        let pairs = first.iter().flat_map(|&x| second.iter().map(move |&y| (x, y, relative_sum(x, y))));
        let (x, y, least) = pairs.min_by(|x, y| x.2.total_cmp(&y.2)).expect("neither is empty");
        (x, y, least.sqrt())
    }

    /// The largest real part of an eigenvalue of A.
    pub(super) fn abscissa(&self) -> f64 {
        self.triangles[0].diag().fold(f64::NEG_INFINITY, |most, z| most.max(z.re))
    }

    /// X, which is not finite if the equation is singular.
    pub(super) fn solve(&self, c: &Matrix) -> Matrix {
        let ([s, t], [u, v]) = (&self.triangles, &self.bases);
        let conjugate = |basis: &Array2<Complex64>| basis.mapped(|z| z.conj());
        // SY + YTᵀ = UᴴCV̄ for Y = UᴴXV̄, which is triangular from the last entry back.
        let mut y = conjugate(u)
            .t()
            .dot(&c.to_array().mapped(Complex64::from))
            .dot(&conjugate(v))
            .as_standard_layout()
            .into_owned();
        for i in (0..s.nrows()).rev() {
            let (mut above, below) = y.view_mut().split_at(Axis(0), i + 1);
            let mut row = above.row_mut(i);
            below
                .rows()
                .into_iter()
                .zip(s.slice(s![i, i + 1..]))
                .for_each(|(later, &factor)| row.scaled_add(-factor, &later));
            for j in (0..t.nrows()).rev() {
                let known = t.slice(s![j, j + 1..]).dot(&row.slice(s![j + 1..]));
                row[j] = (row[j] - known).fdiv(s[(i, i)] + t[(j, j)]);
            }
        }
        Matrix::from_array(&u.dot(&y).dot(&v.t()).mapped(|z| z.re))
    }
}
