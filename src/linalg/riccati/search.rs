//! The order in which methods are tried, and the diagnosis when none gives a verified solution.

use ndarray::ArrayRef2;
use num_complex::Complex64;

use super::doubling::double;
use super::equation::{Data, Equation, Solved};
use super::newton;
use super::pencil::Pencil;
use crate::error::{Error, Result};
use crate::linalg::Method;
use crate::linalg::backend::{Matrix, dense};
use crate::linalg::reachability::{reach, unstabilizable_mode};
use crate::linalg::scaling::Scaling;
use crate::linalg::symmetric::Metric;

/// A verified solution, with the equation in whose units it is. `guess` is in the caller's units.
pub(super) fn solve(data: Data<'_>, guess: Option<&ArrayRef2<f64>>) -> Result<(Equation, Solved)> {
    let equation = data.scaled(None);
    // Doubling stops where one Newton step can finish the work.
    let one_step_away = 1e-8 / (equation.a.rows() as f64).sqrt();
    let fast = |start: Option<&Matrix>| {
        newton::quick(&equation, double(&equation, start, one_step_away)?, Method::Doubling)
    };
    let solved = guess
        .and_then(|guess| fast(Some(&equation.states.weight(guess))))
        .or_else(|| fast(None))
        .or_else(|| fast(Some(&Matrix::identity(equation.a.rows()))));
    match solved {
        Some(solved) => Ok((equation, solved)),
        None => solve_hard(data, equation),
    }
}

#[cold]
fn solve_hard(data: Data<'_>, mut equation: Equation) -> Result<(Equation, Solved)> {
    if let Some(mode) = unstabilizable_mode(data.a, data.b)? {
        return Err(Error::NotStabilizable { mode });
    }
    let mut rough = None;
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
