//! Algebraic Riccati equations: discrete here, and continuous in the module of that name.

mod acceptance;
pub(crate) mod continuous;
mod convergence;
pub(crate) mod diagnosis;
mod doubling;
pub(crate) mod equation;
pub(crate) mod extended;
mod newton;
pub(crate) mod recursion;
mod reduction;
mod reusable;
mod search;
pub(crate) mod unrounded;
pub(crate) mod update_gain;
mod warm_start;

use ndarray::{Array2, ArrayRef2};

use self::equation::{Data, Equation, Solved};
pub use self::reusable::RiccatiSolver;
use self::search::{Answer, RiccatiJob};
use super::Report;
use super::scaling::Scaling;
use crate::error::Result;

/// The stabilizing solution of AᵀPA − P − AᵀPB (R + BᵀPB)⁻¹ BᵀPA + Q = 0, in O(n³) time and
/// O(n²) memory.
///
/// The transposes stand as in SciPy's `solve_discrete_are` and MATLAB's `idare`. A and R may be
/// singular, Q and R indefinite, and the plant undetectable. P is exactly symmetric, and verified
/// to stabilize. Doubling proposes it (Chu, Fan, Lin and Wang, International Journal of Control 77, 2004), and Newton's
/// method refines it (Hewer, IEEE Transactions on Automatic Control 16, 1971). The [solver guide](crate::guide::solvers) gives the accuracy.
///
/// # Errors
/// [`NotStabilizable`](crate::Error::NotStabilizable), [`UnitCircleMode`](crate::Error::UnitCircleMode),
/// [`NoUniqueSolution`](crate::Error::NoUniqueSolution), [`IllConditioned`](crate::Error::IllConditioned) or
/// [`Overflow`](crate::Error::Overflow). The matrices must be finite and of matching shapes, and Q and R
/// symmetric up to rounding.
///
/// ```
/// use lqr_pi::{linalg::solve_dare, ndarray::array};
///
/// // P = 0 solves this equation too, but only P = 3 stabilizes.
/// let p = solve_dare(&array![[2.0]], &array![[1.0]], &array![[0.0]], &array![[1.0]])?;
/// assert_eq!(p, array![[3.0]]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[doc(alias = "dare", alias = "idare", alias = "solve_discrete_are")]
pub fn solve_dare(
    a: &ArrayRef2<f64>,
    b: &ArrayRef2<f64>,
    q: &ArrayRef2<f64>,
    r: &ArrayRef2<f64>,
) -> Result<Array2<f64>> {
    value_only(&Data::checked(a, b, q, r, None)?)
}

/// As [`solve_dare`], with an n × m cross weight:
/// AᵀPA − P − (AᵀPB + N) (R + BᵀPB)⁻¹ (BᵀPA + Nᵀ) + Q = 0.
///
/// N is SciPy's `s` and MATLAB's `S`.
///
/// # Errors
/// As for [`solve_dare`].
pub fn solve_dare_cross(
    a: &ArrayRef2<f64>,
    b: &ArrayRef2<f64>,
    q: &ArrayRef2<f64>,
    r: &ArrayRef2<f64>,
    n: &ArrayRef2<f64>,
) -> Result<Array2<f64>> {
    value_only(&Data::checked(a, b, q, r, Some(n))?)
}

/// As [`solve_dare`], or [`solve_dare_cross`] if `n` is given, with the gain and a report.
///
/// # Errors
/// As for [`solve_dare`].
///
/// ```
/// use lqr_pi::{linalg::solve_dare_with_report, ndarray::array};
///
/// let one = array![[1.0]];
/// let solution = solve_dare_with_report(&one, &one, &one, &one, None)?;
/// let golden_ratio = (1.0 + 5f64.sqrt()) / 2.0;
/// assert!((solution.value()[[0, 0]] - golden_ratio).abs() < 1e-15);
/// assert!(solution.report().error_estimate() < 1e-14);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn solve_dare_with_report(
    a: &ArrayRef2<f64>,
    b: &ArrayRef2<f64>,
    q: &ArrayRef2<f64>,
    r: &ArrayRef2<f64>,
    n: Option<&ArrayRef2<f64>>,
) -> Result<RiccatiSolution> {
    let Solved { value, gain, report } = in_full(&Data::checked(a, b, q, r, n)?, None)?;
    Ok(RiccatiSolution { value: value.to_array(), gain: gain.to_array(), report })
}

/// A solution by at most so many `doublings`, for a caller that verifies what it needs of it. The arguments are not
/// checked.
pub(crate) fn propose(
    a: &ArrayRef2<f64>,
    b: &ArrayRef2<f64>,
    q: &ArrayRef2<f64>,
    r: &ArrayRef2<f64>,
    cross: &ArrayRef2<f64>,
    doublings: usize,
) -> Option<Array2<f64>> {
    let equation: Equation = Data { a, b, q, r, cross: Some(cross) }.scaled(Some(Scaling::none(a.nrows())));
    let tolerance = convergence::Tolerance { doublings, ..convergence::Tolerance::of(f64::EPSILON.powi(2)) };
    doubling::double(&equation, false, tolerance).map(|value| value.to_array())
}

#[inline]
fn value_only(data: &Data<'_>) -> Result<Array2<f64>> {
    Ok(match (RiccatiJob { data, guess: None, in_full: false }).solve()? {
        Answer::Value(value) => value,
        Answer::Full(solved) => solved.value.to_array(),
    })
}

/// A finite value and gain, with the whole report.
fn in_full(data: &Data<'_>, guess: Option<&ArrayRef2<f64>>) -> Result<Solved> {
    match (RiccatiJob { data, guess, in_full: true }).solve()? {
        Answer::Full(solved) => Ok(solved),
        Answer::Value(_) => unreachable!("the request was for the whole"),
    }
}

/// The stabilizing solution of a Riccati equation, with its gain and report.
#[derive(Clone, Debug, PartialEq)]
pub struct RiccatiSolution {
    pub(crate) value: Array2<f64>,
    pub(crate) gain: Array2<f64>,
    pub(crate) report: Report,
}

impl RiccatiSolution {
    /// P, exactly symmetric.
    pub fn value(&self) -> &Array2<f64> {
        &self.value
    }

    /// K = (R + BᵀPB)⁻¹ (BᵀPA + Nᵀ), for which A − BK is stable. In an extreme case that is lost when K is rounded,
    /// which [`dlqr`](crate::dlqr) checks and this does not.
    pub fn gain(&self) -> &Array2<f64> {
        &self.gain
    }

    /// How P was found, and how good it is.
    pub fn report(&self) -> &Report {
        &self.report
    }
}
