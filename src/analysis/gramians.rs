//! The Gramians of a discrete-time plant.

use ndarray::{Array2, ArrayRef2};

use crate::error::Result;
use crate::linalg::lyapunov::factor::gramian_factor;
use crate::linalg::precision::{Quantity, settle};
use crate::linalg::riccati::unrounded::RoundedProduct;
use crate::linalg::structure::Time;
use crate::linalg::symmetric::symmetrized;
use crate::linalg::{check, lyapunov};
use crate::model::LinearSystem;

/// The controllability Gramian, which solves A X Aᵀ − X + BBᵀ = 0.
///
/// # Errors
/// [`NotStable`](crate::Error::NotStable) unless A is stable.
///
/// ```
/// use lqr_pi::*;
/// use ndarray::array;
///
/// let lag = LinearSystem::new(&array![[0.6]], &array![[0.8]])?;
/// assert!((controllability_gramian(&lag)?[[0, 0]] - 1.0).abs() < 1e-15);
/// assert!((controllability_factor(&lag)?[[0, 0]] - 1.0).abs() < 1e-15);
/// assert!((finite_controllability_gramian(&lag, 2)?[[0, 0]] - 0.64 * 1.36).abs() < 1e-15);
/// # Ok::<(), Error>(())
/// ```
#[doc(alias = "gram")]
pub fn controllability_gramian(system: &LinearSystem) -> Result<Array2<f64>> {
    from_factor(&system.a().t(), &system.b().t(), Time::Discrete)
}

/// The observability Gramian of y = Hx, which solves Aᵀ X A − X + HᵀH = 0 for H = `output`.
///
/// # Errors
/// [`NotStable`](crate::Error::NotStable) unless A is stable; `output` must be finite, with n columns.
pub fn observability_gramian(system: &LinearSystem, output: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    system.check_output(output)?;
    from_factor(system.a(), output, Time::Discrete)
}

/// The upper triangular R for which RᵀR is the [`controllability_gramian`].
///
/// Its small singular values keep twice the digits that a Cholesky factorisation of the rounded Gramian would leave
/// them. It is checked against the Gramian.
///
/// # Errors
/// As for the Gramian, or [`IllConditioned`](crate::Error::IllConditioned).
#[doc(alias = "dlyapchol")]
pub fn controllability_factor(system: &LinearSystem) -> Result<Array2<f64>> {
    gramian_factor(&system.a().t(), &system.b().t(), Time::Discrete, &controllability_gramian(system)?)
}

/// As [`controllability_factor`], for the [`observability_gramian`].
///
/// # Errors
/// As for the Gramian, or [`IllConditioned`](crate::Error::IllConditioned).
pub fn observability_factor(system: &LinearSystem, output: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    gramian_factor(system.a(), output, Time::Discrete, &observability_gramian(system, output)?)
}

/// Σ AᵏBBᵀ(Aᵏ)ᵀ over the first `steps` steps, in O(n³ log steps) time. A need not be stable.
///
/// # Errors
/// There must be a step. [`Overflow`](crate::Error::Overflow) if the sum is not finite.
pub fn finite_controllability_gramian(system: &LinearSystem, steps: usize) -> Result<Array2<f64>> {
    finite_gramian(&system.a().t(), &system.b().t(), steps)
}

/// Σ (Aᵏ)ᵀHᵀHAᵏ over the first `steps` steps, for H = `output`. A need not be stable.
///
/// # Errors
/// As for [`finite_controllability_gramian`]; `output` must be finite, with n columns.
pub fn finite_observability_gramian(
    system: &LinearSystem,
    output: &ArrayRef2<f64>,
    steps: usize,
) -> Result<Array2<f64>> {
    system.check_output(output)?;
    finite_gramian(system.a(), output, steps)
}

/// The Gramian that solves the Lyapunov equation of a stable A for factorᵀ · factor.
///
/// The rounding of that product would drive slow modes that the factor leaves alone, so it is solved for as well.
pub(crate) fn from_factor(a: &ArrayRef2<f64>, factor: &ArrayRef2<f64>, time: Time) -> Result<Array2<f64>> {
    let rounded = check::result("the Gramian", symmetrized(&factor.t().dot(factor)))?;
    let product = RoundedProduct { left: &factor.t(), right: &factor.t(), plus: None, rounded: &rounded };
    let rest = check::result("the Gramian", product.symmetric_rounding())?;
    if time == Time::Discrete
        && let Some(gramian) = lyapunov::solve_unrounded(a, &rounded, &rest)
    {
        return Ok(gramian);
    }
    let solve = |q: &Array2<f64>| lyapunov::solve_stable_in(time, a, q);
    let gramian = solve(&rounded)?;
    if rest.iter().all(|&x| x == 0.0) {
        Ok(gramian)
    } else {
        check::result("the Gramian", gramian + solve(&rest)?)
    }
}

/// The horizon is doubled, and lengthened by one, as the bits of `steps` say.
fn finite_gramian(a: &ArrayRef2<f64>, output: &ArrayRef2<f64>, steps: usize) -> Result<Array2<f64>> {
    check::count("steps", steps, usize::MAX)?;
    let work = 6.0 * f64::from(steps.ilog2() + 1) * (a.nrows() as f64).powi(3);
    let gramian = settle(work, &|run| {
        let (a, output) = (run.exact(a), run.exact(output));
        let first = output.t() * output;
        let (mut sum, mut power) = (first.clone(), a.clone());
        for bit in (0..steps.ilog2()).rev() {
            sum = &sum + sum.congruence(&power);
            power = &power * &power;
            if steps >> bit & 1 == 1 {
                sum = &first + sum.congruence(&a);
                power = power * &a;
            }
        }
        sum.largest()?;
        Ok(Quantity::of(&sum))
    });
    Ok(symmetrized(&gramian.map_err(|breakdown| breakdown.of("the Gramian"))?.value))
}
