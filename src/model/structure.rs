//! Structural tests: which modes the inputs reach, and which the outputs show.

use ndarray::ArrayRef2;

use super::LinearSystem;
use crate::error::Result;
use crate::linalg::controllability;
use crate::linalg::structure::Time;

/// Whether the inputs reach every mode of the plant.
///
/// `true` is proved for exactly the numbers given, by the rank of the Kalman matrix modulo a prime. `false` means that
/// this rank falls short for two primes of 57 bits, or that changing each entry by a few roundings would leave a mode
/// unreached. An entry that is zero stays zero, so units do not matter.
///
/// The latter is Hautus' test with the entrywise bound of Oettli and Prager (Numerische Mathematik 6, 1964). It
/// catches plants that only the rounding of their own entries has made controllable, but its search can miss one. That
/// is likeliest in a basis that adds up states of very different sizes, or above 44 states, where only the most
/// doubtful modes are examined so that the time stays O(n³).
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
#[doc(alias = "ctrb")]
pub fn is_controllable(system: &LinearSystem) -> Result<bool> {
    controllability::is_controllable(system.a(), system.b())
}

/// Whether the inputs reach every mode on or outside the unit circle.
///
/// `false` means that such a mode is unreached, or would be after a few roundings, as for [`is_controllable`]. `true`
/// means that the states which no input feeds are stable, and that the others are controllable, stable, or have a
/// verified stabilizing gain.
///
/// # Errors
/// As for [`is_controllable`]. [`IllConditioned`](crate::Error::IllConditioned) if some mode is unreached, and can be
/// shown neither stable nor unstable.
pub fn is_stabilizable(system: &LinearSystem) -> Result<bool> {
    controllability::is_stabilizable(system.a(), system.b(), Time::Discrete)
}

/// Whether y = output · x shows every mode of the plant. Pass Q to ask what a cost sees.
///
/// # Errors
/// As for [`is_controllable`]; `output` must be finite, with n columns.
#[doc(alias = "obsv")]
pub fn is_observable(system: &LinearSystem, output: &ArrayRef2<f64>) -> Result<bool> {
    system.check_output(output)?;
    controllability::is_controllable(&system.a().t(), &output.t())
}

/// Whether y = output · x shows every mode on or outside the unit circle.
///
/// # Errors
/// As for [`is_observable`] and [`is_stabilizable`].
pub fn is_detectable(system: &LinearSystem, output: &ArrayRef2<f64>) -> Result<bool> {
    system.check_output(output)?;
    controllability::is_stabilizable(&system.a().t(), &output.t(), Time::Discrete)
}
