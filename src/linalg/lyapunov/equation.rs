//! A scaled Lyapunov equation, and the fast and the careful way to solve it.

use ndarray::{Array2, ArrayRef2};
use num_complex::Complex64;

use super::LyapunovSolution;
use super::bartels_stewart::BartelsStewart;
use super::extended::{self, LastResort};
use super::refine::{Settling, data_error, exact_residual, is_well_posed, refine, unseen_error};
use super::smith::{self, Tail};
use crate::error::{Error, Result, Rounded};
use crate::linalg::accuracy::{TAIL_ERROR, VALUE_ERROR};
use crate::linalg::backend::{
    Job, LARGEST_FIXED, Matrix, MatrixIn, Pooled, Storage, in_best_storage, stage, threads,
};
use crate::linalg::precision::{InBothUnits, Quantity, settle};
use crate::linalg::scaling::{Scaling, ratio};
use crate::linalg::squaring::{LEVELS, Powers, unchecked_sum};
use crate::linalg::structure::{MARGIN, Pencil, Region, Time, unreachable_mode};
use crate::linalg::symmetric::symmetrized;
use crate::linalg::{Method, Report};

/// The first correction nearly always suffices. If so many do not, the series is too inexact to be of use.
const MAX_CORRECTIONS: usize = 4;
/// Where the first sum is cut off. The correction that follows costs least for this.
const FIRST_TAIL: f64 = 1e-14;
/// A correction below this fraction of the value leaves the value's own norm beyond doubt.
const SMALL_STEP: f64 = 1e-3;
/// Eigenvalues whose product is this near to one are examined before any slow method is tried. Those further off
/// may be the scatter of a Jordan block that is stable.
const CLEARLY_CRITICAL: f64 = 1e-10;

/// A checked equation in the caller's units.
pub(super) struct LyapunovJob<'a> {
    pub(super) a: &'a ArrayRef2<f64>,
    pub(super) q: &'a ArrayRef2<f64>,
    /// Whether the report needs its residual, which costs two more products.
    pub(super) with_residual: bool,
}

impl LyapunovJob<'_> {
    #[inline]
    pub(super) fn solve(&self, only_if_stable: bool) -> Result<LyapunovSolution> {
        in_best_storage(self).unwrap_or_else(|| self.solve_hard(only_if_stable))
    }

    /// The solution for Q plus its `rounding`, on the fast path alone. A fixed size is quicker with a solve for each.
    pub(super) fn solve_unrounded(&self, rounding: &ArrayRef2<f64>) -> Option<Array2<f64>> {
        (self.size() > LARGEST_FIXED).then_some(())?;
        threads::shared(self.size(), || {
            let mut equation =
                Some(self.scaled::<Pooled>(None)).filter(|equation| !equation.scaling.is_wide())?;
            let solved = self.by_smith(&mut equation, Some(rounding))?;
            equation.restore(solved, false).ok().map(|solution| solution.value)
        })
    }

    #[cold]
    fn solve_hard(&self, only_if_stable: bool) -> Result<LyapunovSolution> {
        let mut equation = self.scaled(None);
        // The first units were a guess at the diagonal of P. Even a rough sum knows better.
        if let Some(rough) = unchecked_sum(&equation.a, equation.q.clone(), LEVELS) {
            equation = self.scaled(Some(equation.scaling.by_value(&Matrix::from_array(self.a), &rough)));
            if let Some(solved) = self.by_smith(&mut equation, None) {
                return equation.restore(solved, self.with_residual);
            }
        }
        equation.restore(equation.solve_hard(only_if_stable)?, self.with_residual)
    }

    /// The equation in the given units, or else in those of [`Scaling::by_cost`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn scaled<S: Storage>(&self, scaling: Option<Scaling<S>>) -> ScaledLyapunov<S> {
        let (mut a, mut q) = (MatrixIn::from_array(self.a), MatrixIn::from_array(self.q));
        let scaling = match scaling {
            Some(scaling) => scaling,
            None => Scaling::by_cost(&a, &q),
        };
        scaling.scale_dynamics(&mut a);
        scaling.scale_weight(&mut q);
        ScaledLyapunov { a, q, scaling }
    }

    /// Takes the equation, a candidate `p` and the powers so far to the units that the candidate suggests.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn improve_units<S: Storage>(
        &self,
        equation: &mut ScaledLyapunov<S>,
        p: &mut MatrixIn<S>,
        powers: &mut Powers<S>,
    ) {
        if let Some((better, change)) = equation.scaling.improved(self.a, p) {
            powers.rescale(&change);
            *equation = self.scaled(Some(better));
        }
    }

    /// The first sum only proposes, and may change the equation's units. What is returned rests on its residual in
    /// extra precision, and on a correction whose tail is bounded by the norm of the first power left out.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn by_smith<S: Storage>(
        &self,
        equation: &mut ScaledLyapunov<S>,
        rounding: Option<&ArrayRef2<f64>>,
    ) -> Option<(MatrixIn<S>, Report)> {
        let mut powers = Powers::new();
        let mut p =
            smith::solve(&mut powers, &equation.a, equation.q.clone(), Tail::Predicted(FIRST_TAIL))?.sum;
        if equation.scaling.is_far_off(&p) {
            stage!(rare S, self.improve_units(equation, &mut p, &mut powers));
        }
        let ScaledLyapunov { a, q, scaling } = &*equation;
        for step in 1..=MAX_CORRECTIONS {
            // These hardly change where the step is small, and it must be.
            let magnification = scaling.magnification(&p);
            let value_norm = p.norm();
            let tail = Tail::of_correction(TAIL_ERROR * value_norm / magnification, step);
            let mut residual = exact_residual(a, &p, None, q);
            if const { !S::FIXED }
                && let Some(rounding) = rounding
            {
                let mut rounding = MatrixIn::from_array(rounding);
                scaling.scale_weight(&mut rounding);
                residual += &rounding;
            }
            let correction = smith::solve(&mut powers, a, residual, tail)?;
            p += &correction.sum;
            let relative_step = magnification * ratio(correction.sum.norm(), value_norm);
            let of_residual = magnification * f64::EPSILON * powers.rounding();
            let error = correction.relative_error * relative_step + of_residual;
            if error <= VALUE_ERROR && relative_step <= SMALL_STEP {
                return Some((p, Report::new(Method::Smith, step, error)));
            }
        }
        None
    }
}

/// The fast path.
impl Job for LyapunovJob<'_> {
    type Output = Option<Result<LyapunovSolution>>;

    #[inline]
    fn size(&self) -> usize {
        self.a.nrows()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn run<S: Storage>(&self) -> Self::Output {
        let mut equation = self.scaled::<S>(None);
        if const { !S::FIXED }
            && equation.scaling.is_wide()
            && let Some(units) =
                Scaling::<S>::by_motion(&MatrixIn::from_array(self.a), &MatrixIn::from_array(self.q), &|_| {
                    false
                })
        {
            let mut chain = self.scaled(Some(units));
            if let Some(solved) = self.by_smith(&mut chain, None) {
                return Some(chain.restore(solved, self.with_residual));
            }
        }
        let solved = self.by_smith(&mut equation, None)?;
        Some(equation.restore(solved, self.with_residual))
    }
}

struct ScaledLyapunov<S: Storage> {
    a: MatrixIn<S>,
    q: MatrixIn<S>,
    scaling: Scaling<S>,
}

impl<S: Storage> ScaledLyapunov<S> {
    /// A solution back in the caller's units.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn restore(
        &self,
        (mut p, mut report): (MatrixIn<S>, Report),
        with_residual: bool,
    ) -> Result<LyapunovSolution> {
        if with_residual {
            let mut residual = self.q.clone();
            residual -= &p;
            residual.add_symmetric_product(self.a.t(), &p.times(&self.a));
            report.residual = self.scaling.residual(&residual, &p, &self.q);
        }
        self.scaling.restore(&mut p);
        if !p.is_finite() {
            return Err(Error::Overflow { quantity: "the solution P" });
        }
        Ok(LyapunovSolution { value: p.to_array(), report })
    }
}

impl ScaledLyapunov<Pooled> {
    #[cold]
    fn solve_hard(&self, only_if_stable: bool) -> Result<(Matrix, Report)> {
        let (mut noisy, mut critical) = (None, None);
        for balance in [true, false] {
            let Ok(schur) = BartelsStewart::new(&self.a, balance) else { continue };
            let (spectral_radius, pair) = (schur.spectral_radius(), schur.critical_pair());
            if is_well_posed(&schur, &self.a) {
                if only_if_stable && spectral_radius >= 1.0 - MARGIN {
                    return Err(Error::NotStable { spectral_radius });
                }
                match self.refine_by_schur(&schur) {
                    Some(solved) if solved.1.error_estimate <= 4.0 * VALUE_ERROR => return Ok(solved),
                    other => noisy = noisy.or(other),
                }
            } else if critical.is_none() {
                critical = Some((pair.0, pair.1));
                if pair.2 <= CLEARLY_CRITICAL
                    && let Ok(Some(cause)) = self.diagnose(critical, only_if_stable)
                {
                    return Err(cause);
                }
            }
        }
        if let Some(solved) = self.in_extended_precision(LastResort::Series) {
            return Ok(solved);
        }
        if noisy.is_none()
            && let Ok(Some(cause)) = self.diagnose(critical, only_if_stable)
        {
            return Err(cause);
        }
        // A linear system says nothing of stability.
        let is_usable = noisy.is_some() || !only_if_stable;
        let solved =
            is_usable.then(|| self.in_extended_precision(LastResort::LinearSystem)).flatten().or(noisy);
        solved.ok_or(Error::IllConditioned { problem: "the Lyapunov equation" })
    }

    fn in_extended_precision(&self, method: LastResort) -> Option<(Matrix, Report)> {
        let [a, q] = [&self.a, &self.q].map(Matrix::to_array);
        (self.a.norm() + self.q.norm()).is_finite().then_some(())?;
        let found = settle(method.work(q.dim()), &|run| {
            let p = match method {
                LastResort::Series => extended::series(run.exact(&a), run.exact(&q), run)?.rounded(),
                LastResort::LinearSystem => {
                    let identity = run.precision().identity(extended::unknowns(&q)?);
                    extended::system(
                        [a.t(), a.view()],
                        &q,
                        &|by_left, by_right| &identity - by_left * by_right,
                        run,
                    )?
                }
            };
            Ok(InBothUnits { unscaled: Quantity::new(self.scaling.shaped(&p)), scaled: Quantity::new(p) })
        });
        let p = found.ok()?;
        Some((
            Matrix::from_array(&symmetrized(&p.scaled.value)),
            Report::new(Method::ExtendedPrecision, 0, p.error()),
        ))
    }

    /// The error to give, if A is within a few roundings of one that has no solution.
    fn diagnose(
        &self,
        critical: Option<(Complex64, Complex64)>,
        only_if_stable: bool,
    ) -> Result<Option<Error>> {
        let (a, time) = (self.a.to_array(), Time::Discrete);
        let region = if only_if_stable { Region::Unstable(time) } else { Region::Boundary(time) };
        let mut found =
            unreachable_mode(&a, &Array2::zeros((a.nrows(), 0)), region)?.map(|mode| mode.eigenvalue);
        if only_if_stable {
            return Ok(found.map(|z| Error::NotStable { spectral_radius: z.norm() }));
        }
        let pencil = Pencil::unweighted(a, self.a.rows());
        for guess in critical.into_iter().flat_map(|(first, second)| [first, second]) {
            if found.is_none()
                && let Some(first) =
                    pencil.certificate_near(guess)?.filter(|first| first.at.inv().is_finite())
            {
                found = pencil.certificate_at(first.at.inv())?.map(|_| first.at);
            }
        }
        Ok(found.map(|z| {
            let (first, second) = (Rounded(z), Rounded(z.inv()));
            let cause =
                format!("the eigenvalues {first} and {second} of A have product 1, to working precision");
            Error::NoUniqueSolution { cause }
        }))
    }

    fn refine_by_schur(&self, schur: &BartelsStewart) -> Option<(Matrix, Report)> {
        let relative = |change: &Matrix, p: &Matrix| self.scaling.relative(change, p, &self.q);
        let allowed =
            |p: &Matrix| Settling::tolerable_noise(relative(&data_error(schur, &self.a, &self.q, p), p));
        let (mut settling, mut step) = (Settling::new(), 0);
        let done = |change: &Matrix, p: &Matrix| {
            step += 1;
            settling.observe(
                relative(change, p),
                if step < Settling::PATIENCE { Settling::NEGLIGIBLE } else { allowed(p) },
            )
        };
        let (p, steps, seen) = refine(schur, &self.a, &self.q, 30, done)?;
        let unseen = relative(&unseen_error(schur, &self.a, &p), &p);
        (unseen <= Settling::NEGLIGIBLE || unseen <= allowed(&p))
            .then(|| (p, Report::new(Method::BartelsStewart, steps, seen + unseen)))
    }
}
