//! Structural tests. They use the orthogonal staircase form and an eigenvector test on a scaled
//! model, never the rank of the Kalman matrix.

use ndarray::ArrayRef2;

use super::LinearSystem;
use crate::error::Result;
use crate::linalg::reachability::{is_reachable, unstabilizable_mode};

/// Whether the inputs reach every mode of the plant.
///
/// The test is the orthogonal staircase form, backed by the left eigenvectors, in O(n³) time. The
/// model is scaled first, so units do not matter. A plant that a few roundings would make
/// uncontrollable counts as uncontrollable.
///
/// # Errors
/// [`Overflow`](crate::Error::Overflow) if the entries span more than `f64` can scale.
///
/// ```
/// use lqr_pi::{LinearSystem, is_controllable, is_stabilizable, ndarray::array};
///
/// let system = LinearSystem::new(&array![[2.0, 0.0], [0.0, 0.5]], &array![[1.0], [0.0]])?;
/// assert!(!is_controllable(&system)? && is_stabilizable(&system)?);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn is_controllable(system: &LinearSystem) -> Result<bool> {
    is_reachable(system.a(), system.b())
}

/// Whether the inputs reach every mode on or outside the unit circle.
///
/// # Errors
/// As for [`is_controllable`].
pub fn is_stabilizable(system: &LinearSystem) -> Result<bool> {
    Ok(unstabilizable_mode(system.a(), system.b())?.is_none())
}

/// Whether y = output · x shows every mode of the plant. Pass Q to ask what a cost sees.
///
/// # Errors
/// As for [`is_controllable`]; `output` must be finite, with n columns.
pub fn is_observable(system: &LinearSystem, output: &ArrayRef2<f64>) -> Result<bool> {
    system.check_output(output)?;
    is_reachable(&system.a().t(), &output.t())
}

/// Whether y = output · x shows every mode on or outside the unit circle.
///
/// # Errors
/// As for [`is_observable`].
pub fn is_detectable(system: &LinearSystem, output: &ArrayRef2<f64>) -> Result<bool> {
    system.check_output(output)?;
    Ok(unstabilizable_mode(&system.a().t(), &output.t())?.is_none())
}
