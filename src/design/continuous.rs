//! Designs for a **continuous-time** plant ẋ = Ax + Bu.
//!
//! A [`LinearSystem`](crate::LinearSystem) is always discrete, so nothing here takes one: these functions take the
//! matrices themselves, and their results have types of their own. Stable means left of the imaginary axis. For a
//! controller that runs on samples, see [`lqrd`](crate::lqrd).
//!
//! ```
//! use lqr_pi::ndarray::{Array2, array};
//! use lqr_pi::{Cost, continuous};
//!
//! let (a, b, position) = (array![[0.0, 1.0], [0.0, 0.0]], array![[0.0], [1.0]], array![[1.0, 0.0]]);
//! assert!(continuous::is_stabilizable(&a, &b)? && continuous::is_detectable(&a, &position)?);
//! let regulator = continuous::lqr(&a, &b, &Cost::new(&Array2::eye(2), &array![[1.0]])?)?;
//! let filter = continuous::kalman(&a, &b, &position, &array![[1.0]], None)?;
//! assert!(regulator.poles()?[0].re < 0.0 && (filter.gain()[[0, 0]] - 2f64.sqrt()).abs() < 1e-15);
//! # Ok::<(), lqr_pi::Error>(())
//! ```

use ndarray::{Array1, Array2, ArrayRef2};
use num_complex::Complex64;

use super::LqrSolution;
use super::filter::{FilterProblem, SteadyFilter};
use crate::analysis::gramians::from_factor;
use crate::error::Result;
use crate::linalg::arrays::sort_by;
use crate::linalg::lyapunov::factor::gramian_factor;
use crate::linalg::structure::Time;
use crate::linalg::{Report, check, controllability};
use crate::model::Cost;

/// The optimal regulator u(t) = −Kx(t) for a continuous-time plant. Made by [`lqr`].
#[derive(Clone, Debug, PartialEq)]
pub struct ContinuousLqr(LqrSolution);

impl ContinuousLqr {
    /// The m × n gain K.
    pub fn gain(&self) -> &Array2<f64> {
        self.0.gain()
    }

    /// The value P: the cost from a state x is xᵀPx.
    pub fn value(&self) -> &Array2<f64> {
        self.0.value()
    }

    /// How P was found, and how good it is.
    pub fn report(&self) -> &Report {
        self.0.report()
    }

    /// Computes the eigenvalues of A − BK, by descending real part.
    ///
    /// # Errors
    /// [`IllConditioned`](crate::Error::IllConditioned) if the QR iteration does not converge.
    pub fn poles(&self) -> Result<Array1<Complex64>> {
        let mut poles = self.0.poles()?.to_vec();
        sort_by(&mut poles, |x, y| y.re.total_cmp(&x.re));
        Ok(poles.into())
    }
}

/// The gain that minimises ∫ (xᵀQx + uᵀRu + 2xᵀNu) dt for the **continuous-time** plant ẋ = Ax + Bu, with u = −Kx.
///
/// For x⁺ = Ax + Bu use [`dlqr`](crate::dlqr), and for an input that is held between samples [`lqrd`](crate::lqrd).
///
/// # Errors
/// As for [`linalg::solve_care`](crate::linalg::solve_care). The cost must have no discount, which is a factor for each
/// step: for a rate ρ, subtract ρ/2 from the diagonal of A.
///
/// ```
/// use lqr_pi::{Cost, lqr, ndarray::{Array2, array}};
///
/// let mass = lqr(&array![[0.0, 1.0], [0.0, 0.0]], &array![[0.0], [1.0]], &Cost::new(&Array2::eye(2), &array![[1.0]])?)?;
/// assert!((mass.gain() - array![[1.0, 3_f64.sqrt()]]).iter().all(|error| error.abs() < 1e-14));
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn lqr(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, cost: &Cost) -> Result<ContinuousLqr> {
    check::number("the discount", cost.discount(), cost.discount() == 1.0, "1 in continuous time")?;
    let best = LqrSolution::new(a, b, cost, Time::Continuous)?;
    best.checked_as_rounded(a, b, cost, Time::Continuous).map(ContinuousLqr)
}

/// The steady-state Kalman–Bucy filter of a continuous-time plant. Made by [`kalman`].
#[derive(Clone, Debug, PartialEq)]
pub struct ContinuousKalman {
    gain: Array2<f64>,
    covariance: Array2<f64>,
    report: Report,
}

impl ContinuousKalman {
    /// L, of the estimator dx̂/dt = Ax̂ + Bu + L(y − Hx̂).
    pub fn gain(&self) -> &Array2<f64> {
        &self.gain
    }

    /// The covariance of the estimate's error.
    pub fn covariance(&self) -> &Array2<f64> {
        &self.covariance
    }

    /// How the covariance was found, and how good it is.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

/// The filter for ẋ = Ax + Bu + Cw and y = Hx + Ew + v, where C is `noise`, H `output` and E `shared`.
///
/// The noise w is white with unit intensity, and v is independent of it with intensity `sensor`.
///
/// # Errors
/// [`NotDetectable`](crate::Error::NotDetectable) names an unstable mode that no output shows, and [`ImaginaryAxisMode`](crate::Error::ImaginaryAxisMode) an undamped
/// one that no noise drives. `sensor` must be positive semidefinite, and definite once EEᵀ is added.
#[doc(alias = "lqe")]
pub fn kalman(
    a: &ArrayRef2<f64>,
    noise: &ArrayRef2<f64>,
    output: &ArrayRef2<f64>,
    sensor: &ArrayRef2<f64>,
    shared: Option<&ArrayRef2<f64>>,
) -> Result<ContinuousKalman> {
    let (n, l) = check_output(a, output)?;
    check::matrix("noise", noise, (n, noise.ncols()))?;
    let sensor_covariance = &check::semidefinite("sensor", sensor, l)?;
    shared.map_or(Ok(()), |shared| check::matrix("shared", shared, (l, noise.ncols())))?;
    let problem = FilterProblem {
        time: Time::Continuous,
        a,
        output,
        process_noise: noise,
        shared_noise: shared,
        sensor_covariance,
    };
    let SteadyFilter { covariance, predictor_gain, report, .. } = problem.solve()?;
    Ok(ContinuousKalman { gain: predictor_gain, covariance, report })
}

/// Returns the numbers of states and outputs.
fn check_output(a: &ArrayRef2<f64>, output: &ArrayRef2<f64>) -> Result<(usize, usize)> {
    let n = check::square("A", a)?;
    check::matrix("output", output, (output.nrows(), n)).map(|()| (n, output.nrows()))
}

/// The controllability Gramian, which solves AX + XAᵀ + BBᵀ = 0.
///
/// # Errors
/// [`NotHurwitz`](crate::Error::NotHurwitz) unless A is stable. The matrices must be finite and of matching shapes.
pub fn controllability_gramian(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    check::pair(a, b)?;
    from_factor(&a.t(), &b.t(), Time::Continuous)
}

/// The observability Gramian, which solves AᵀX + XA + HᵀH = 0 for H = `output`.
///
/// # Errors
/// As for [`controllability_gramian`].
pub fn observability_gramian(a: &ArrayRef2<f64>, output: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    check_output(a, output)?;
    from_factor(a, output, Time::Continuous)
}

/// The upper triangular R for which RᵀR is the [`controllability_gramian`], computed as the
/// [discrete one](crate::controllability_factor) is.
///
/// # Errors
/// As for the Gramian, or [`IllConditioned`](crate::Error::IllConditioned).
#[doc(alias = "lyapchol")]
pub fn controllability_factor(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    gramian_factor(&a.t(), &b.t(), Time::Continuous, &controllability_gramian(a, b)?)
}

/// As [`controllability_factor`], for the [`observability_gramian`].
///
/// # Errors
/// As for the Gramian, or [`IllConditioned`](crate::Error::IllConditioned).
pub fn observability_factor(a: &ArrayRef2<f64>, output: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    gramian_factor(a, output, Time::Continuous, &observability_gramian(a, output)?)
}

/// Whether the inputs reach every mode on or right of the imaginary axis. The test is that of
/// the discrete [`is_stabilizable`](crate::is_stabilizable).
///
/// # Errors
/// As for that one. The matrices must be finite and of matching shapes.
pub fn is_stabilizable(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>) -> Result<bool> {
    check::pair(a, b)?;
    controllability::is_stabilizable(a, b, Time::Continuous)
}

/// Whether y = output · x shows every mode on or right of the imaginary axis.
///
/// # Errors
/// As for [`is_stabilizable`].
pub fn is_detectable(a: &ArrayRef2<f64>, output: &ArrayRef2<f64>) -> Result<bool> {
    check_output(a, output)?;
    is_stabilizable(&a.t(), &output.t())
}
