//! The order in which methods are tried, and the diagnosis when none gives a verified solution.

use ndarray::ArrayRef2;
use num_complex::Complex64;

use super::doubling::double;
use super::equation::{Data, Equation, Solved};
use super::newton;
use super::pencil::Pencil;
use crate::error::{Error, Result};
use crate::linalg::Method;
use crate::linalg::backend::{Job, Matrix, MatrixIn, Storage, dense, in_best_storage};
use crate::linalg::reachability::{reach, unstabilizable_mode};
use crate::linalg::scaling::Scaling;
use crate::linalg::symmetric::Metric;

/// A checked equation and a guess at its solution, in the caller's units.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub(super) data: Data<'a>,
    pub(super) guess: Option<&'a ArrayRef2<f64>>,
    /// Whether the report needs its residual, which costs a few more products.
    pub(super) with_residual: bool,
}

impl Request<'_> {
    /// A verified solution in the caller's units, where it may have overflowed.
    pub(super) fn solve(self) -> Result<Solved> {
        if let Some(solved) = in_best_storage(self) {
            return Ok(solved);
        }
        let (equation, solved) = solve_hard(self.data)?;
        Ok(equation.restore(solved, self.with_residual))
    }
}

/// Where doubling starts.
#[derive(Clone, Copy)]
enum Start {
    Guess,
    Zero,
    Identity,
}

/// The fast path.
impl Job for Request<'_> {
    type Output = Option<Solved>;

    fn size(&self) -> usize {
        self.data.b.nrows().max(self.data.b.ncols())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn run<S: Storage>(self) -> Option<Solved> {
        let equation = self.data.scaled::<S>(None);
        let size = equation.a.rows();
        // Doubling stops where one Newton step can finish the work.
        let one_step_away = 1e-8 / (size as f64).sqrt();
        for start in [Start::Guess, Start::Zero, Start::Identity] {
            let start = match (start, self.guess) {
                (Start::Guess, None) => continue,
                (Start::Guess, Some(guess)) => Some(equation.states.weight(guess)),
                (Start::Zero, _) => None,
                (Start::Identity, _) => Some(MatrixIn::identity(size)),
            };
            if let Some(candidate) = double(&equation, start.as_ref(), one_step_away)
                && let Some(solved) = newton::quick(&equation, candidate, Method::Doubling)
            {
                return Some(equation.restore(solved, self.with_residual));
            }
        }
        None
    }
}

/// A verified solution, with the equation in whose units it is.
#[cold]
fn solve_hard(data: Data<'_>) -> Result<(Equation, Solved)> {
    if let Some(mode) = unstabilizable_mode(data.a, data.b)? {
        return Err(Error::NotStabilizable { mode });
    }
    let (mut equation, mut rough) = (data.scaled(None), None);
    let mut solved = try_every_start(&equation, &mut rough);
    // The first units were a guess at the diagonal of P. Even a rejected candidate knows better.
    if let (None, Some(rough)) = (&solved, rough) {
        let factors = equation.states.factors().iter().enumerate();
        let costs: Vec<f64> =
            factors.map(|(j, factor)| factor * rough[(j, j)].abs().sqrt().max(1e-4)).collect();
        equation = data.scaled(Some(Scaling::from_costs(&costs)));
        solved = try_every_start(&equation, &mut None);
    }
    // Under very expensive control, P is the cost of the inputs that stabilize, whatever Q is.
    if solved.is_none()
        && let Ok(reach) =
            reach(data.a, &(&data.b.view() / &data.r.diag().mapv(|r| dense::power_of_two(r.abs().sqrt()))))
    {
        equation = data.scaled(Some(Scaling::new(reach.len(), |j| reach[j].recip())));
        solved = try_every_start(&equation, &mut None);
    }
    // Far from normal, every candidate may be too rough to stabilize. If A is stable, none is needed.
    if solved.is_none() {
        equation = data.scaled(None);
        let zero = Matrix::zeros(equation.a.rows(), equation.a.rows());
        solved = refine(&equation, &zero, Method::Newton);
    }
    solved.map(|solved| (equation, solved)).ok_or_else(|| diagnose(data).unwrap_or(ILL_CONDITIONED))
}

/// Leaves the last finite candidate in `rough`.
fn try_every_start(equation: &Equation, rough: &mut Option<Matrix>) -> Option<Solved> {
    let identity = Matrix::identity(equation.a.rows());
    let starts: [(Method, &dyn Fn() -> Option<Matrix>); 3] = [
        (Method::Qz, &|| Pencil::new(equation).ok()?.candidate()),
        (Method::Doubling, &|| double(equation, None, 1e-30)),
        (Method::Doubling, &|| double(equation, Some(&identity), 1e-30)),
    ];
    starts.into_iter().find_map(|(method, start)| {
        refine(equation, rough.insert(start().filter(Matrix::is_finite)?), method)
    })
}

fn refine(equation: &Equation, start: &Matrix, method: Method) -> Option<Solved> {
    [true, false].into_iter().find_map(|balance| newton::careful(equation, start.clone(), method, balance))
}

const ILL_CONDITIONED: Error = Error::IllConditioned { problem: "the Riccati equation" };

/// Why a stabilizable equation has no verified solution.
fn diagnose(data: Data<'_>) -> Result<Error> {
    let pencil = Pencil::new(&data.scaled(None))?;
    if Metric::new(data.r).is_none() && pencil.is_singular()? {
        let cause = "R + BᵀPB is singular to working precision, so some combination of inputs has no effect on the cost";
        return Ok(Error::NoUniqueSolution { cause: cause.into() });
    }
    let eigenvalues = pencil.decompose()?.eigenvalues;
    let distance = |z: &Complex64| (z.norm() - 1.0).abs();
    let Some(nearest) = eigenvalues.into_iter().min_by(|x, y| distance(x).total_cmp(&distance(y))) else {
        return Ok(ILL_CONDITIONED);
    };
    // Rounding splits a repeated eigenvalue widely, so ask whether the circle is within rounding.
    let eigenvalue = Complex64::cis(nearest.arg());
    if distance(&nearest) > 1e-10 && !pencil.is_singular_at(eigenvalue)? {
        return Ok(ILL_CONDITIONED);
    }
    let indefinite =
        |weight| dense::eigh(weight).map(|(values, _)| values[0] < -1e-10 * dense::largest(&values));
    let cause = if indefinite(data.q)? || indefinite(data.r)? {
        "the indefinite weights leave the cost without a saddle point"
    } else if !could_be_unseen(data, eigenvalue)? {
        return Ok(ILL_CONDITIONED);
    } else {
        "the cost does not see it, or sees it too faintly for float64"
    };
    Ok(Error::UnitCircleMode { eigenvalue, cause })
}

/// A pencil far from normal is nearly singular where it has no eigenvalue. But where every input
/// has a cost of its own, a mode that costs nothing must be a mode of A.
fn could_be_unseen(data: Data<'_>, eigenvalue: Complex64) -> Result<bool> {
    if data.cross.is_some() || Metric::new(data.r).is_none() {
        return Ok(true);
    }
    Ok(dense::eigenvalues(data.a)?.iter().any(|mode| (mode - eigenvalue).norm() <= 1e-2))
}
