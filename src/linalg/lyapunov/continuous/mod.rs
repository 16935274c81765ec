//! The continuous-time Lyapunov equation, and the Sylvester equation.
//!
//! A Cayley transform turns each into a discrete one, whose solver proposes a candidate and solves for its
//! corrections. The residuals are always those of the continuous equation.

mod schur;
mod stable;
mod sylvester;

use ndarray::{Array2, ArrayRef2};

pub(in crate::linalg) use self::stable::StableLyapunov;
use self::sylvester::Sylvester;
use super::LyapunovSolution;
use crate::error::Result;
use crate::linalg::{Report, check};

/// Solves the **continuous-time** Lyapunov equation AᵀP + PA + Q = 0 for a symmetric P, in O(n³) time.
///
/// **The transpose is on the left.** MATLAB's `lyap` solves AP + PAᵀ + Q = 0, so pass `&a.t()` for that. SciPy's
/// `solve_continuous_lyapunov` also has the other sign of Q. A need not be stable, nor Q definite. The solution is
/// unique unless two eigenvalues of A sum to zero.
///
/// # Errors
/// As for [`solve_sylvester`]. Q must be symmetric up to rounding.
///
/// ```
/// use lqr_pi::{linalg::solve_continuous_lyapunov, ndarray::array};
///
/// assert_eq!(solve_continuous_lyapunov(&array![[-2.0]], &array![[1.0]])?, array![[0.25]]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[doc(alias = "lyap")]
pub fn solve_continuous_lyapunov(a: &ArrayRef2<f64>, q: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    Ok(lyapunov(a, q, false)?.value)
}

/// As [`solve_continuous_lyapunov`], with a report.
///
/// # Errors
/// As for [`solve_continuous_lyapunov`].
pub fn solve_continuous_lyapunov_with_report(
    a: &ArrayRef2<f64>,
    q: &ArrayRef2<f64>,
) -> Result<LyapunovSolution> {
    lyapunov(a, q, true)
}

fn lyapunov(a: &ArrayRef2<f64>, q: &ArrayRef2<f64>, with_residual: bool) -> Result<LyapunovSolution> {
    check::symmetric("Q", q, check::square("A", a)?)?;
    let (value, report) = Sylvester::lyapunov(a, q).solve(false, with_residual)?;
    Ok(LyapunovSolution { value, report })
}

/// As [`solve_continuous_lyapunov`], but an A that is not stable gives [`NotHurwitz`](crate::Error::NotHurwitz).
pub(crate) fn solve_stable(a: &ArrayRef2<f64>, q: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    Ok(Sylvester::lyapunov(a, q).solve(true, false)?.0)
}

/// Solves the Sylvester equation AX + XB = C, for an n × n A and an m × m B, in O(n³ + m³) time.
///
/// It is as in SciPy's `solve_sylvester` and MATLAB's `sylvester`. The solution is unique unless A and −B share an
/// eigenvalue. Where both are stable it is summed by squared Smith iteration, and else found by the method of Bartels
/// and Stewart (Communications of the ACM 15, 1972). The [solver guide](crate::guide::solvers) gives the accuracy.
///
/// # Errors
/// [`NoUniqueSolution`](crate::Error::NoUniqueSolution), [`IllConditioned`](crate::Error::IllConditioned) or
/// [`Overflow`](crate::Error::Overflow). The matrices must be finite and of matching shapes.
///
/// ```
/// use lqr_pi::{linalg::solve_sylvester, ndarray::array};
///
/// let x = solve_sylvester(&array![[1.0, 1.0], [0.0, 3.0]], &array![[1.0]], &array![[4.0], [8.0]])?;
/// assert_eq!(x, array![[1.0], [2.0]]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[doc(alias = "sylvester")]
pub fn solve_sylvester(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, c: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    Ok(sylvester(a, b, c, false)?.value)
}

/// As [`solve_sylvester`], with a report.
///
/// # Errors
/// As for [`solve_sylvester`].
pub fn solve_sylvester_with_report(
    a: &ArrayRef2<f64>,
    b: &ArrayRef2<f64>,
    c: &ArrayRef2<f64>,
) -> Result<SylvesterSolution> {
    sylvester(a, b, c, true)
}

fn sylvester(
    a: &ArrayRef2<f64>,
    b: &ArrayRef2<f64>,
    c: &ArrayRef2<f64>,
    with_residual: bool,
) -> Result<SylvesterSolution> {
    check::matrix("C", c, (check::square("A", a)?, check::square("B", b)?))?;
    let (value, report) = Sylvester::new(a, b, c).solve(false, with_residual)?;
    Ok(SylvesterSolution { value, report })
}

/// The solution of a Sylvester equation, with its report.
#[derive(Clone, Debug, PartialEq)]
pub struct SylvesterSolution {
    value: Array2<f64>,
    report: Report,
}

impl SylvesterSolution {
    /// X.
    pub fn value(&self) -> &Array2<f64> {
        &self.value
    }

    /// How X was found, and how good it is.
    pub fn report(&self) -> &Report {
        &self.report
    }
}
