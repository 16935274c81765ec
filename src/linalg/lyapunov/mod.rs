//! Lyapunov equations: discrete here, and continuous in the module of that name.

mod bartels_stewart;
pub(crate) mod continuous;
mod equation;
pub(super) mod extended;
pub(crate) mod factor;
mod loop_sum;
mod partial_sum;
pub(super) mod refine;
pub(super) mod smith;
mod stability;

#[cfg(test)]
mod tests;

use ndarray::{Array2, ArrayRef2};

use self::equation::LyapunovJob;
pub(crate) use self::loop_sum::LoopSum;
pub(crate) use self::stability::{check_continuous_loop, check_loop, check_rounded_gain};
use super::structure::Time;
use super::{Report, check};
use crate::error::Result;

/// Solves AᵀPA − P + Q = 0 for a symmetric P, in O(n³) time and O(n²) memory.
///
/// **The transpose is on the left**, as for the cost of a closed loop. SciPy's
/// `solve_discrete_lyapunov` and MATLAB's `dlyap` solve APAᵀ − P + Q = 0: pass `&a.t()` for that.
///
/// A need not be stable, nor Q definite. The solution is unique unless two eigenvalues of A have
/// product 1. It is summed by squared Smith iteration (Smith, SIAM Journal on Applied Mathematics 16, 1968), or else
/// found by the method of Bartels and Stewart (Communications of the ACM 15, 1972). The [solver guide](crate::guide::solvers) gives the accuracy.
///
/// # Errors
/// [`NoUniqueSolution`](crate::Error::NoUniqueSolution),
/// [`IllConditioned`](crate::Error::IllConditioned) or [`Overflow`](crate::Error::Overflow). A and
/// Q must be finite, square and of one size, and Q symmetric up to rounding.
///
/// ```
/// use lqr_pi::{linalg::solve_lyapunov, ndarray::array};
///
/// // The second state feeds the first, so it inherits the first one's cost.
/// let p = solve_lyapunov(&array![[0.0, 2.0], [0.0, 0.0]], &array![[1.0, 0.0], [0.0, 1.0]])?;
/// assert_eq!(p, array![[1.0, 0.0], [0.0, 5.0]]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[doc(alias = "dlyap", alias = "solve_discrete_lyapunov")]
pub fn solve_lyapunov(a: &ArrayRef2<f64>, q: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    Ok(solve(LyapunovJob { a, q, with_residual: false }, false)?.value)
}

/// Solves AᵀPA − P + Q = 0 as [`solve_lyapunov`] does, and reports on the answer.
///
/// The transpose is on the left, unlike in SciPy and MATLAB.
///
/// # Errors
/// As for [`solve_lyapunov`].
pub fn solve_lyapunov_with_report(a: &ArrayRef2<f64>, q: &ArrayRef2<f64>) -> Result<LyapunovSolution> {
    solve(LyapunovJob { a, q, with_residual: true }, false)
}

/// As [`solve_lyapunov`], but an A that is not stable gives [`NotStable`](crate::Error::NotStable).
pub(crate) fn solve_stable(a: &ArrayRef2<f64>, q: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    Ok(solve(LyapunovJob { a, q, with_residual: false }, true)?.value)
}

/// The same in either `time`.
pub(crate) fn solve_stable_in(time: Time, a: &ArrayRef2<f64>, q: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    match time {
        Time::Discrete => solve_stable(a, q),
        Time::Continuous => continuous::solve_stable(a, q),
    }
}

/// [`solve_stable`] for Q plus its `rounding`, if one solve of an easy equation serves both.
pub(crate) fn solve_unrounded(
    a: &ArrayRef2<f64>,
    q: &ArrayRef2<f64>,
    rounding: &ArrayRef2<f64>,
) -> Option<Array2<f64>> {
    LyapunovJob { a, q, with_residual: false }.solve_unrounded(rounding)
}

#[inline]
fn solve(request: LyapunovJob<'_>, only_if_stable: bool) -> Result<LyapunovSolution> {
    check::symmetric("Q", request.q, check::square("A", request.a)?)?;
    request.solve(only_if_stable)
}

/// The solution of a Lyapunov equation, with its report.
#[derive(Clone, Debug, PartialEq)]
pub struct LyapunovSolution {
    pub(crate) value: Array2<f64>,
    pub(crate) report: Report,
}

impl LyapunovSolution {
    /// P, exactly symmetric.
    pub fn value(&self) -> &Array2<f64> {
        &self.value
    }

    /// How P was found, and how good it is.
    pub fn report(&self) -> &Report {
        &self.report
    }
}
