//! The regulator's duals: the Kalman filter and the Gramians.

use ndarray::{Array2, ArrayRef2};

use crate::error::{Error, Result};
use crate::linalg::backend::dense;
use crate::linalg::symmetric::{congruence, symmetrized};
use crate::linalg::{Report, check, lyapunov, solve_dare_with_report};
use crate::model::{LinearSystem, OutputModel};

/// The steady-state Kalman filter for the measurement y = Hx + v.
#[derive(Clone, Debug, PartialEq)]
pub struct KalmanSolution {
    pub(crate) predictor_gain: Array2<f64>,
    pub(crate) filter_gain: Array2<f64>,
    pub(crate) covariance: Array2<f64>,
    pub(crate) report: Report,
}

impl KalmanSolution {
    /// L, of the one-step predictor x̂⁺ = Ax̂ + Bu + L(y − Hx̂).
    pub fn predictor_gain(&self) -> &Array2<f64> {
        &self.predictor_gain
    }

    /// M, of the measurement update x̂ + M(y − Hx̂). The predictor's gain is AM.
    pub fn filter_gain(&self) -> &Array2<f64> {
        &self.filter_gain
    }

    /// The covariance of the prediction error, before the measurement update.
    pub fn covariance(&self) -> &Array2<f64> {
        &self.covariance
    }

    /// How the covariance was found, and how good it is.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

/// The steady-state Kalman filter, by duality with [`dlqr`](crate::dlqr).
///
/// The process noise is the system's, with covariance CCᵀ. The measurement is y = output · x + v,
/// where v is independent of it and has covariance `sensor_covariance`.
///
/// # Errors
/// The system must have noise, and `sensor_covariance` must be positive semidefinite.
/// [`Error::NotDetectable`] names an unstable mode that no output shows, and
/// [`Error::UnitCircleMode`] an undamped one that no noise drives.
///
/// ```
/// use lqr_pi::{LinearSystem, kalman, ndarray::array};
///
/// let one = array![[1.0]];
/// let random_walk = LinearSystem::new(&one, &one)?.with_noise(&one)?;
/// let filter = kalman(&random_walk, &one, &array![[2.0]])?;
/// assert_eq!(filter.filter_gain(), array![[0.5]]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn kalman(
    system: &LinearSystem,
    output: &ArrayRef2<f64>,
    sensor_covariance: &ArrayRef2<f64>,
) -> Result<KalmanSolution> {
    let sensor = check::semidefinite("sensor_covariance", sensor_covariance, system.check_output(output)?)?;
    if system.noise().is_none() {
        return Err(Error::invalid("system", "it has no process noise; set it with `with_noise`"));
    }
    filter(system, &output.as_standard_layout(), sensor, None)
}

/// The gain L of the steady-state predictor of a model.
pub(super) fn predictor_gain(model: &OutputModel) -> Result<Array2<f64>> {
    let (system, (into_state, into_output)) = (model.system(), model.noise_factors()?);
    if system.noise().is_none() {
        return Err(Error::invalid("model", "its system has no process noise; set it with `with_noise`"));
    }
    // In innovation form the outputs reveal all the noise, and the error covariance is exactly zero.
    if into_output.is_square()
        && let Some(gain) = dense::solve(&into_output.t(), &into_state.t())
        && let Ok(dual) = LinearSystem::new(&system.a().t(), &model.output().t())
        && dual.is_stabilized_by(&gain).unwrap_or(false)
    {
        return Ok(gain.reversed_axes());
    }
    let sensor = check::result("the sensors' covariance", symmetrized(&into_output.dot(&into_output.t())))?;
    let cross = check::result("the noises' covariance", into_state.dot(&into_output.t()))?;
    Ok(filter(system, model.output(), sensor, Some(&cross))?.predictor_gain)
}

/// `cross` is the covariance of the process noise with the sensors'.
fn filter(
    system: &LinearSystem,
    output: &ArrayRef2<f64>,
    sensor: Array2<f64>,
    cross: Option<&ArrayRef2<f64>>,
) -> Result<KalmanSolution> {
    let singular = || Error::NoUniqueSolution {
        cause: "some combination of the outputs is known without measuring it".into(),
    };
    let dual =
        solve_dare_with_report(&system.a().t(), &output.t(), &system.noise_covariance()?, &sensor, cross);
    let dual = dual.map_err(|error| match error {
        Error::NotStabilizable { mode } => Error::NotDetectable { mode },
        Error::UnitCircleMode { eigenvalue, .. } => {
            Error::UnitCircleMode { eigenvalue, cause: "no process noise drives it" }
        }
        Error::NoUniqueSolution { .. } => singular(),
        other => other,
    })?;
    let innovation = congruence(&dual.value, &output.t()) + sensor;
    let filter_gain = dense::solve(&innovation, &output.dot(&dual.value)).ok_or_else(singular)?;
    let transposed = |gain: Array2<f64>| gain.t().as_standard_layout().into_owned();
    Ok(KalmanSolution {
        predictor_gain: transposed(dual.gain),
        filter_gain: transposed(filter_gain),
        covariance: dual.value,
        report: dual.report,
    })
}

/// The controllability Gramian, which solves A X Aᵀ − X + BBᵀ = 0.
///
/// # Errors
/// [`Error::NotStable`] unless A is stable.
pub fn controllability_gramian(system: &LinearSystem) -> Result<Array2<f64>> {
    gramian(&system.a().t(), &system.b().t())
}

/// The observability Gramian of y = Hx, which solves Aᵀ X A − X + HᵀH = 0 for H = `output`.
///
/// # Errors
/// [`Error::NotStable`] unless A is stable; `output` must be finite, with n columns.
pub fn observability_gramian(system: &LinearSystem, output: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    system.check_output(output)?;
    gramian(system.a(), &output.as_standard_layout())
}

fn gramian(a: &ArrayRef2<f64>, factor: &ArrayRef2<f64>) -> Result<Array2<f64>> {
    lyapunov::solve_stable(a, &check::result("the Gramian", symmetrized(&factor.t().dot(factor)))?)
}
