//! A scaled Lyapunov equation, and the fast and the careful way to solve it.

use ndarray::ArrayRef2;

use super::bartels_stewart::BartelsStewart;
use super::refine::{
    MARGIN, Settling, data_error, exact_residual, generic_matrix, is_well_posed, refine, unseen_error,
};
use super::smith::{Smith, Tail, correction_tail};
use crate::error::{Error, Result, Rounded};
use crate::linalg::backend::{Job, Matrix, MatrixIn, Pooled, Storage, Twofold, in_best_storage};
use crate::linalg::scaling::{Scaling, ratio};
use crate::linalg::{Method, Report};

/// The measured error up to which a large solution is returned without a correction.
const GOOD_AS_IT_IS: f64 = 5e-15;
/// The predicted error up to which a corrected solution is returned.
pub(crate) const GOOD_AFTER_CORRECTION: f64 = 1e-15;

/// A checked equation in the caller's units.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub(super) a: &'a ArrayRef2<f64>,
    pub(super) q: &'a ArrayRef2<f64>,
    /// Whether the report needs its residual, which costs two more products.
    pub(super) with_residual: bool,
}

impl Request<'_> {
    /// The solution in the caller's units, where it may have overflowed.
    pub(super) fn solve(self, only_if_stable: bool) -> Result<(Matrix, Report)> {
        if let Some(solved) = in_best_storage(self) {
            return Ok(solved);
        }
        let equation = Equation::new(self.a, self.q);
        Ok(equation.restore(equation.by_schur(only_if_stable)?, self.with_residual))
    }
}

/// The fast path.
impl Job for Request<'_> {
    type Output = Option<(Matrix, Report)>;

    fn size(&self) -> usize {
        self.a.nrows()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn run<S: Storage>(self) -> Self::Output {
        let equation = Equation::<S>::new(self.a, self.q);
        Some(equation.restore(equation.by_smith()?, self.with_residual))
    }
}

struct Equation<S> {
    a: MatrixIn<S>,
    q: MatrixIn<S>,
    scaling: Scaling<S>,
}

impl<S: Storage> Equation<S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn new(a: &ArrayRef2<f64>, q: &ArrayRef2<f64>) -> Self {
        let a = MatrixIn::from_array(a);
        let scaling = Scaling::by_cost(&a, q);
        Self { a: scaling.dynamics(a), q: scaling.weight(q), scaling }
    }

    /// A solution back in the caller's units.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn restore(&self, (p, mut report): (MatrixIn<S>, Report), with_residual: bool) -> (Matrix, Report) {
        if with_residual {
            report.residual = self.scaling.residual(&self.residual(&p), &p, &self.q);
        }
        (self.scaling.restore(p).into_pooled(), report)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn residual(&self, p: &MatrixIn<S>) -> MatrixIn<S> {
        let mut residual = self.q.clone();
        residual -= p;
        residual.add_symmetric_product(self.a.t(), &p.times(&self.a));
        residual
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn by_smith(&self) -> Option<(MatrixIn<S>, Report)> {
        let mut smith = Smith::new(self.a.clone());
        let (mut p, _) = smith.solve(self.q.clone(), Tail::Predicted(5e-16))?;
        let per_unit = self.scaling.magnification(&p) / p.norm();
        let relative = |norm: f64| if norm == 0.0 { 0.0 } else { norm * per_unit };
        if !S::ONE_TILE
            && let Some((levels, share)) = smith.sketch_levels()
        {
            // The error solves the equation for the residual. Its product with a random vector has
            // about its Frobenius norm, and the last term covers a residual that rounds to zero.
            let sketch = smith.sketch(levels, &self.q, &p, &generic_matrix(p.rows(), 2));
            let error = relative(sketch.norm()) / (share * 2_f64.sqrt()) + 2.0 * f64::EPSILON;

            if error <= GOOD_AS_IT_IS {
                return Some((p, Report::new(Method::Smith, 0, 2.0 * error)));
            }
        }
        let a = Twofold::from(self.a.clone());
        for step in 1..=4 {
            let residual = exact_residual(&a, &p.clone().into(), &self.q);
            let tail = correction_tail(relative(residual.norm()) * smith.amplification().sqrt());
            let (correction, inaccuracy) = smith.solve(residual, tail)?;
            p += &correction;
            let error = inaccuracy * relative(correction.norm());
            if error <= GOOD_AFTER_CORRECTION && ratio(correction.norm(), p.norm()) <= 1e-3 {
                return Some((p, Report::new(Method::Smith, step, error)));
            }
        }
        None
    }
}

impl Equation<Pooled> {
    fn by_schur(&self, only_if_stable: bool) -> Result<(Matrix, Report)> {
        let a = Twofold::from(self.a.clone());
        let mut failure = Error::IllConditioned { problem: "the Lyapunov equation" };
        for balance in [true, false] {
            let schur = BartelsStewart::new(&self.a, balance)?;
            let spectral_radius = schur.spectral_radius();
            if only_if_stable && spectral_radius >= 1.0 - MARGIN {
                return Err(Error::NotStable { spectral_radius });
            }
            if is_well_posed(&schur, &a) {
                if let Some(solved) = self.refine_by_schur(&schur, &a) {
                    return Ok(solved);
                }
            } else if let (first, second, ..1e-4) = schur.critical_pair() {
                // So wide a window, because rounding splits a repeated eigenvalue by a root of ε.
                let (first, second) = (Rounded(first), Rounded(second));
                let cause =
                    format!("the eigenvalues {first} and {second} of A have product 1, to working precision");
                failure = if only_if_stable {
                    Error::NotStable { spectral_radius }
                } else {
                    Error::NoUniqueSolution { cause }
                };
            }
        }
        Err(failure)
    }

    fn refine_by_schur(&self, schur: &BartelsStewart, a: &Twofold) -> Option<(Matrix, Report)> {
        let relative = |change: &Matrix, p: &Matrix| self.scaling.relative(change, p, &self.q);
        let allowed = |p: &Matrix| {
            Settling::tolerable_noise(relative(&data_error(schur, (&self.a, &self.q), &self.a, p), p))
        };
        let (mut settling, mut step) = (Settling::new(), 0);
        let done = |change: &Matrix, p: &Matrix| {
            step += 1;
            settling.observe(
                relative(change, p),
                if step < Settling::PATIENCE { Settling::NEGLIGIBLE } else { allowed(p) },
            )
        };
        let (p, steps, seen) = refine(schur, a, &self.q, 30, done)?;
        let unseen = relative(&unseen_error(schur, &self.a, &p), &p);
        (unseen <= Settling::NEGLIGIBLE || unseen <= allowed(&p))
            .then(|| (p, Report::new(Method::BartelsStewart, steps, seen + unseen)))
    }
}
