//! AX + XB = C, of which the continuous Lyapunov equation is the case B = Aᵀ.

use ndarray::{Array1, Array2, ArrayRef2, Axis};
use num_complex::Complex64;

use super::schur::SchurForms;
use super::stable::StableLyapunov;
use crate::error::{Error, Result, Rounded};
use crate::linalg::accuracy::{TAIL_ERROR, VALUE_ERROR};
use crate::linalg::backend::dense::{largest, norm};
use crate::linalg::backend::{DoubleDouble, Matrix, threads};
use crate::linalg::cayley::{Cayley, bilinear, shift};
use crate::linalg::lyapunov::extended::{LastResort, series, system};
use crate::linalg::lyapunov::refine::generic_matrix;
use crate::linalg::lyapunov::smith::{TRUSTED, Tail, of_partial_sum};
use crate::linalg::precision::{Breakdown, InBothUnits, Quantity, settle};
use crate::linalg::scaling::{balance, ratio, similar};
use crate::linalg::squaring::{LEVELS, Powers};
use crate::linalg::structure::{MARGIN, Pencil, Region, Time, unreachable_mode};
use crate::linalg::symmetric::symmetrized;
use crate::linalg::{Method, Report, check};

/// Corrections, each of which must add a digit or so for the last to vanish.
const MAX_STEPS: usize = 20;
/// Where the first sum is cut off.
const FIRST_TAIL: f64 = 1e-13;
/// A correction of this relative norm shows that the solution is as good as `f64` can hold.
const VANISHED: f64 = 2.0 * f64::EPSILON;
/// An equation counts as regular once a generic solution has settled to this.
const WELL_POSED: f64 = 1e-8;

/// An equation with A and B balanced. The caller's X is this one's times `rows` and `columns`.
pub(super) struct Sylvester {
    a: Matrix,
    b: Matrix,
    c: Matrix,
    rows: Array1<f64>,
    columns: Array1<f64>,
    is_lyapunov: bool,
}

/// A solver of AX + XB = C, for a tail. It gives X and its relative error, where it knows that.
type Solver<'a> = dyn FnMut(&Matrix, Tail) -> Option<(Matrix, Option<f64>)> + 'a;

impl Sylvester {
    pub(super) fn new(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, c: &ArrayRef2<f64>) -> Self {
        Self::balanced([a, &b.t()], [balance(a), balance(&b.t())], c, false)
    }

    pub(super) fn lyapunov(a: &ArrayRef2<f64>, q: &ArrayRef2<f64>) -> Self {
        let scales = balance(&a.t());
        Self::balanced([&a.t(), &a.t()], [scales.clone(), scales], &-symmetrized(q), true)
    }

    fn balanced(
        [a, flipped]: [&ArrayRef2<f64>; 2],
        [rows, columns]: [Vec<f64>; 2],
        c: &ArrayRef2<f64>,
        is_lyapunov: bool,
    ) -> Self {
        Self {
            a: Matrix::from_array(&similar(a, &rows)),
            b: Matrix::from_array(&similar(flipped, &columns)).transposed(),
            c: Matrix::from_fn(rows.len(), columns.len(), |i, j| c[(i, j)] / rows[i] / columns[j]),
            rows: rows.into(),
            columns: columns.into(),
            is_lyapunov,
        }
    }

    /// In the caller's units but for one factor, so that nothing overflows.
    fn shaped(&self, x: Array2<f64>) -> Array2<f64> {
        x * (&self.columns / largest(&self.columns)) * (&self.rows / largest(&self.rows)).insert_axis(Axis(1))
    }

    /// The relative norm of a change of X, in these units or in the caller's, whichever is worse.
    fn relative(&self, change: &Matrix, x: &Matrix) -> f64 {
        let [shaped_change, shaped] = [change, x].map(|matrix| norm(&self.shaped(matrix.to_array())));
        largest(&[ratio(change.norm(), x.norm()), ratio(shaped_change, shaped)])
    }

    /// The error that corrections cannot see: that from the rounding of their own residual, in twice the working precision.
    /// It matters only where the condition number is about 10¹⁴ or more.
    fn unseen_error(&self, forms: &SchurForms, x: &Matrix, signs: &Matrix) -> f64 {
        let [a, b, size] = [&self.a, &self.b, x].map(|matrix| matrix.to_array().abs());
        let rounding =
            (a.dot(&size) + size.dot(&b)) * (f64::EPSILON.powi(2) * (x.rows() + x.columns()) as f64);
        // Two patterns, since the worst direction may be nearly orthogonal to one.
        let effect = |residual: Array2<f64>| self.relative(&forms.solve(&Matrix::from_array(&residual)), x);
        largest(&[&rounding * &signs.to_array(), rounding].map(effect))
    }

    /// The report has its residual only `with_residual`, since that costs two more products.
    pub(super) fn solve(&self, only_if_stable: bool, with_residual: bool) -> Result<(Array2<f64>, Report)> {
        let (mut x, mut report) = threads::shared(self.c.rows().max(self.c.columns()), || self.by_smith())
            .map_or_else(|| self.solve_hard(only_if_stable), Ok)?;
        if self.is_lyapunov {
            x.symmetrize();
        }
        if with_residual {
            let mut residual = self.c.clone();
            residual.subtract_product(&self.a, &x);
            residual.subtract_product(&x, &self.b);
            let [residual, size, right] =
                [&residual, &x, &self.c].map(|matrix| norm(&self.shaped(matrix.to_array())));
            report.residual = ratio(residual, size + right).min(f64::MAX);
        }
        let mut x = x.to_array();
        for (mut row, &outer) in x.rows_mut().into_iter().zip(&self.rows) {
            row.zip_mut_with(&self.columns, |x, inner| *x *= outer * inner);
        }
        Ok((check::result("the solution", x)?, report))
    }

    /// Solves and corrects, until what the last correction leaves is negligible in both units.
    fn refine(
        &self,
        c: &Matrix,
        method: Method,
        tolerance: f64,
        solver: &mut Solver<'_>,
    ) -> Option<(Matrix, Report)> {
        // The residual of a Lyapunov equation is taken from one product, which needs X exactly symmetric.
        let mut solve = |c: &Matrix, tail| {
            let (mut x, inaccuracy) = solver(c, tail)?;
            if self.is_lyapunov {
                x.symmetrize();
            }
            Some((x, inaccuracy))
        };
        let (mut x, mut last) = (solve(c, Tail::Predicted(FIRST_TAIL))?.0, 1.0);
        let is_even =
            [&self.rows, &self.columns].iter().all(|scales| scales.iter().all(|&scale| scale == scales[0]));
        let magnification = |x: &Matrix| {
            if is_even { 1.0 } else { ratio(x.norm(), norm(&self.shaped(x.to_array()))).max(1.0) }
        };
        for step in 1..=MAX_STEPS {
            let mut sum = DoubleDouble::product(&self.a, &x);
            let other = if self.is_lyapunov { sum.transposed() } else { DoubleDouble::product(&x, &self.b) };
            sum.add(1.0, &other);
            sum.add_matrix(-1.0, c);
            let allowed = TAIL_ERROR * x.norm() / magnification(&x);
            let tail = Tail::of_correction(allowed, step);
            let (correction, inaccuracy) = solve(sum.high(), tail)?;
            x -= &correction;
            let relative_step = ratio(correction.norm(), x.norm());
            // For a solver that does not know its error, no rate of convergence can be trusted to go on.
            let error = inaccuracy.map_or_else(
                || self.relative(&correction, &x),
                |rate| {
                    magnification(&x)
                        * rate.min(1.0)
                        * relative_step.max(f64::EPSILON * f64::from(relative_step > 0.0))
                },
            );
            if error <= tolerance && x.is_finite() {
                return Some((x, Report::new(method, step, error)));
            }
            let progress = if inaccuracy.is_some() { relative_step } else { error };
            (progress < last / 2.0).then_some(())?;
            last = progress;
        }
        None
    }

    /// For a stable A and B.
    fn by_smith(&self) -> Option<(Matrix, Report)> {
        let first = shift(self.a.clone())?;
        if self.is_lyapunov {
            let mut lyapunov = StableLyapunov::new(self.b.clone(), first)?;
            return self.refine(&self.c, Method::Smith, VALUE_ERROR, &mut |c, tail| {
                let (mut x, error) = lyapunov.solve(c, tail)?;
                x.scale(-1.0);
                Some((x, Some(error)))
            });
        }
        let shift = first.sqrt() * shift(self.b.clone())?.sqrt();
        let (left, right) = (Cayley::new(&self.a, shift)?, Cayley::new(&self.b, shift)?);
        let (mut left_powers, mut right_powers) = (Powers::new(), Powers::new());
        self.refine(&self.c, Method::Smith, VALUE_ERROR, &mut |c, tail| {
            let (mut sum, mut rounding, mut peak) =
                (left.inverse.times(c).times(&right.inverse), 1.0, 1.0_f64);
            sum.scale(-2.0 * shift);
            for level in 0..LEVELS {
                left_powers.reach(&left.transform, level);
                right_powers.reach(&right.transform, level);
                let (a, b) = (left_powers.at(level), right_powers.at(level));
                let size = a.norm() * b.norm();
                (rounding, peak) = (rounding + size * 2_f64.powi(level as i32), peak.max(size));
                let error = f64::EPSILON * rounding * peak * left.condition * right.condition;
                (error <= TRUSTED).then_some(())?;
                if size <= tail.tolerance(|| sum.norm()) {
                    return Some((sum, Some(of_partial_sum(size) + error)));
                }
                sum.add_product(&a.times(&sum), b);
            }
            None
        })
    }

    #[cold]
    fn solve_hard(&self, only_if_stable: bool) -> Result<(Matrix, Report)> {
        let forms = SchurForms::new(&self.a, Some(&self.b).filter(|_| !self.is_lyapunov))?;
        let (first, second, distance) = forms.critical_pair();
        // A singular equation can be consistent for the caller's C, but not for a generic one.
        let mut generic: Matrix = generic_matrix(self.c.rows(), self.c.columns());
        if self.is_lyapunov {
            generic.symmetrize();
        }
        let solver: &mut Solver<'_> = &mut |c, _| Some((forms.solve(c), None));
        let is_regular =
            distance > MARGIN && self.refine(&generic, Method::BartelsStewart, WELL_POSED, solver).is_some();
        if is_regular {
            if only_if_stable && forms.abscissa() >= 0.0 {
                return Err(Error::NotHurwitz { abscissa: forms.abscissa() });
            }
            if let Some((x, report)) = self.refine(&self.c, Method::BartelsStewart, VANISHED, solver) {
                let unseen = self.unseen_error(&forms, &x, &generic);
                if unseen <= VALUE_ERROR {
                    return Ok((x, Report { error_estimate: report.error_estimate + unseen, ..report }));
                }
            }
        } else if let Ok(Some(cause)) = self.diagnose([first, second], only_if_stable) {
            return Err(cause);
        }
        // A linear system says nothing of stability.
        let methods = [(LastResort::Series, self.is_lyapunov), (LastResort::LinearSystem, !only_if_stable)];
        let mut usable = methods.into_iter().filter_map(|(method, applies)| applies.then_some(method));
        let x = usable.find_map(|method| self.in_extended_precision(method).ok());
        let x = x.ok_or(Error::IllConditioned { problem: "the equation" })?;
        Ok((Matrix::from_array(&x.scaled.value), Report::new(Method::ExtendedPrecision, 0, x.error())))
    }

    fn in_extended_precision(&self, method: LastResort) -> Result<InBothUnits, Breakdown> {
        let [a, b, c] = [&self.a, &self.b, &self.c].map(Matrix::to_array);
        (norm(&a) + norm(&b) + norm(&c)).is_finite().then_some(()).ok_or(Breakdown::Overflow)?;
        settle(method.work(c.dim()), &|run| {
            let x = match method {
                LastResort::Series => {
                    let shift = shift(self.a.clone()).ok_or(Breakdown::Singular)?;
                    let (inverse, transform) = bilinear(&run.exact(&b), shift)?;
                    series(transform, run.exact(&c).congruence(&inverse).scaled(-2.0 * shift), run)?.rounded()
                }
                LastResort::LinearSystem => {
                    system([a.view(), b.view()], &c, &|by_left, by_right| by_left + by_right, run)?
                }
            };
            Ok(InBothUnits { unscaled: Quantity::new(self.shaped(x.clone())), scaled: Quantity::new(x) })
        })
    }

    /// The error to give, if A and B are within a few roundings of having no solution.
    fn diagnose(&self, [first, second]: [Complex64; 2], only_if_stable: bool) -> Result<Option<Error>> {
        let (a, b) = (self.a.to_array(), -self.b.to_array());
        if only_if_stable {
            let mode =
                unreachable_mode(&a, &Array2::zeros((a.nrows(), 0)), Region::Unstable(Time::Continuous))?;
            return Ok(mode.map(|mode| Error::NotHurwitz { abscissa: mode.eigenvalue.re }));
        }
        let [left, right] = [a, b].map(|matrix| Pencil::unweighted(matrix.clone(), matrix.nrows()));
        let found = [left.certificate_near(first)?, right.certificate_near(-second)?];
        let points =
            found.into_iter().flatten().flat_map(|found| [found.at, Time::Continuous.boundary(found.at)]);
        for z in points.chain([Complex64::ZERO]) {
            if left.certificate_at(z)?.is_some() && right.certificate_at(z)?.is_some() {
                let cause = match self.is_lyapunov {
                    true => format!(
                        "the eigenvalues {} and {} of A mirror each other in the imaginary axis",
                        Rounded(z),
                        Rounded(-z)
                    ),
                    false => format!("A and −B share the eigenvalue {}", Rounded(z)),
                };
                return Ok(Some(Error::NoUniqueSolution { cause: cause + ", to working precision" }));
            }
        }
        Ok(None)
    }
}
