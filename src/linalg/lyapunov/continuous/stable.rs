//! The continuous Lyapunov equation of a stable A, as the discrete one of its Cayley transform.

use crate::linalg::backend::Matrix;
use crate::linalg::cayley::Cayley;
use crate::linalg::lyapunov::smith::{self, Series, TRUSTED, Tail};
use crate::linalg::squaring::{LEVELS, Powers};

/// The most relative rounding, by its generous estimate, of a solve that is used.
const MOST_ROUNDING: f64 = 0.1;

/// Solves AᵀX + XA + C = 0 for a stable A and any symmetric C.
pub(in crate::linalg) struct StableLyapunov {
    a: Matrix,
    cayley: Cayley,
    powers: Powers,
}

impl StableLyapunov {
    pub(in crate::linalg) fn new(a: Matrix, shift: f64) -> Option<Self> {
        Some(Self { cayley: Cayley::new(&a, shift)?, a, powers: Powers::new() })
    }

    /// A generous estimate of the relative rounding error of a solve.
    fn rounding(&self) -> f64 {
        self.powers.rounding() * self.cayley.condition.powi(2)
    }

    /// The solution and its relative error. With a tail that is bounded, `Some` proves that A is stable.
    pub(in crate::linalg) fn solve(&mut self, c: &Matrix, tail: Tail) -> Option<(Matrix, f64)> {
        let Cayley { inverse, transform, shift, .. } = &self.cayley;
        let mut first = Matrix::symmetric_product(inverse.t(), &c.times(inverse));
        first.scale(2.0 * shift);
        let Series { sum, relative_error } = smith::solve(&mut self.powers, transform, first, tail)?;
        (self.rounding() <= MOST_ROUNDING).then(|| (sum, relative_error + self.rounding()))
    }

    /// Computes the powers that any sum needs, so that the amplification and the rounding are known before one.
    fn reach_a_contracting_power(&mut self) -> Option<()> {
        let mut squared_norms = (0..LEVELS).map(|level| self.powers.reach(&self.cayley.transform, level));
        let last = squared_norms.find(|squared| !(1.0..TRUSTED / f64::EPSILON).contains(squared))?;
        (last < 1.0).then_some(())
    }

    /// The correction of a `step` that aims at an error of `allowed`, and a bound on the norm of its error.
    pub(in crate::linalg) fn correct(
        &mut self,
        c: &Matrix,
        allowed: f64,
        step: usize,
    ) -> Option<(Matrix, f64)> {
        self.reach_a_contracting_power()?;
        // The estimate of rounding is generous. Where it is too large to be of use, the residual shows the true effect.
        // That bound magnifies the tail too, which must then be far smaller.
        let by_residual = self.rounding() > TRUSTED;
        let narrowing = if by_residual { self.amplification() * self.a.norm() } else { 1.0 };
        let (x, relative_error) = self.solve(c, Tail::of_correction(allowed / narrowing, step))?;
        let mut error = relative_error * x.norm();
        if by_residual {
            let half = x.times(&self.a);
            let mut residual = half.transposed();
            residual += &half;
            residual += c;
            let rounding = f64::EPSILON * (2.0 * self.a.norm() * x.norm() + c.norm());
            error = error.min(self.amplification() * (residual.norm() + rounding));
        }
        Some((x, error))
    }

    /// About the most that ‖(sI − A)⁻¹B‖ can be on the imaginary axis, where the inverse is (1 + z) Σ zᵏ transformᵏ
    /// times (γI − A)⁻¹ for some z on the unit circle.
    pub(in crate::linalg) fn peak_response(&self, b: &Matrix) -> f64 {
        2.0 * self.powers.response(&self.cayley.inverse.times(b))
    }

    /// About the most that X can be, over C.
    pub(in crate::linalg) fn amplification(&self) -> f64 {
        // The inverse is (I + transform) / 2γ, so its terms are those of the series again.
        2.0 * self.powers.amplification() / self.cayley.shift
    }
}
