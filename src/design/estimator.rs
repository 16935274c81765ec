//! The regulator's dual: the Kalman filter.

use ndarray::{Array2, ArrayRef2};

use super::filter::{FilterProblem, SteadyFilter};
use crate::error::{Error, Result};
use crate::linalg::structure::Time;
use crate::linalg::{Report, check, dense};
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

    /// M, of the measurement update x̂ + M(y − Hx̂). For independent noises the predictor's gain is AM.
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
#[doc(alias = "dlqe")]
pub fn kalman(
    system: &LinearSystem,
    output: &ArrayRef2<f64>,
    sensor_covariance: &ArrayRef2<f64>,
) -> Result<KalmanSolution> {
    let sensor = check::semidefinite("sensor_covariance", sensor_covariance, system.check_output(output)?)?;
    kalman_correlated(&OutputModel::new(system, output)?.with_sensor_noise(&sensor)?)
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
    Ok(kalman_correlated(model)?.predictor_gain)
}

/// The steady-state Kalman filter of a model whose sensor noise may be correlated with its process noise.
///
/// With the cross covariance S = CEᵀ, the predictor's gain is (APHᵀ + S)(HPHᵀ + V + EEᵀ)⁻¹.
///
/// # Errors
/// As for [`kalman`].
///
/// ```
/// use lqr_pi::{LinearSystem, OutputModel, kalman_correlated, ndarray::array};
///
/// // The sensor sees the very noise that drives the state, so nothing is left to guess.
/// let one = array![[1.0]];
/// let system = LinearSystem::new(&one, &one)?.with_noise(&array![[0.5]])?;
/// let filter = kalman_correlated(&OutputModel::new(&system, &one)?.with_shared_noise(&one)?)?;
/// assert_eq!((filter.predictor_gain()[[0, 0]], filter.covariance()[[0, 0]]), (0.5, 0.0));
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn kalman_correlated(model: &OutputModel) -> Result<KalmanSolution> {
    let no_noise = || Error::invalid("system", "it has no process noise; set it with `with_noise`");
    let perfect_sensors = Array2::zeros((model.output_dim(), model.output_dim()));
    let problem = FilterProblem {
        time: Time::Discrete,
        a: model.system().a(),
        output: model.output(),
        process_noise: model.system().noise().ok_or_else(no_noise)?,
        shared_noise: model.shared_noise().map(|shared| &**shared),
        sensor_covariance: model.sensor_covariance().unwrap_or(&perfect_sensors),
    };
    let SteadyFilter { covariance, predictor_gain, update_gain, report } = problem.solve()?;
    Ok(KalmanSolution { predictor_gain, filter_gain: update_gain, covariance, report })
}
