//! What every law can do.

use ndarray::{Array1, ArrayRef1};

use crate::error::{Error, Result};
use crate::linalg::check;

/// A controller as it runs: one call of [`input`](Self::input) for each sample.
///
/// Measurements, set points and inputs are in the plant's own units, operating point included. For a law of your own,
/// the first three methods are enough to [simulate](crate::Simulation) it.
///
/// ```
/// use lqr_pi::ndarray::array;
/// use lqr_pi::{ControlLaw, Controller};
///
/// let heater = Controller::new(&array![[10.0]])?.with_input_limits(&array![0.0], &array![100.0])?;
/// let mut law: Box<dyn ControlLaw> = Box::new(heater);
/// law.start_at(&array![20.0], &array![30.0])?; // It takes over at 20 °C and 30% of power.
/// assert_eq!(law.input(&array![20.0])?, array![30.0]);
/// law.set_point(&array![50.0])?;
/// assert_eq!(law.input(&array![20.0])?, array![100.0]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub trait ControlLaw {
    /// The input for this sample's measurement, within the law's limits. Call it once a sample, since it advances the law.
    ///
    /// # Errors
    /// The measurement must be finite and of the right length, and the result must not overflow.
    fn input(&mut self, measured: &ArrayRef1<f64>) -> Result<&Array1<f64>>;

    /// Tells the law what was really applied in place of its last input, as after a limit that it does not know.
    ///
    /// # Errors
    /// `input` must be finite and of the right length.
    fn applied(&mut self, input: &ArrayRef1<f64>) -> Result<()>;

    /// Forgets the past. The set point and the limits stay.
    fn reset(&mut self);

    /// As [`input`](Self::input), where some readings are missing. The [guide](crate::guide::running) says what each law
    /// puts in their place.
    ///
    /// # Errors
    /// As for `input`. By default a law refuses a missing reading.
    fn input_from_some(&mut self, readings: &[Option<f64>]) -> Result<&Array1<f64>> {
        let all: Option<Array1<f64>> = readings.iter().copied().collect();
        self.input(&all.ok_or_else(|| Error::invalid("readings", "this law needs every one"))?)
    }

    /// What [`input`](Self::input) will return next, for a law that uses past measurements only. A plant with feedthrough
    /// needs its input before its outputs exist: apply this, read the sensors, and then call `input`.
    ///
    /// # Errors
    /// [`Error::Invalid`] if the input depends on its own sample's measurement, as it does by default.
    fn planned_input(&mut self) -> Result<&Array1<f64>> {
        Err(algebraic_loop())
    }

    /// Sets what the law holds: its outputs, or its state. Each law's page says which.
    ///
    /// # Errors
    /// It must be finite and of the right length. By default a law has none.
    fn set_point(&mut self, set_point: &ArrayRef1<f64>) -> Result<()> {
        let _ = set_point;
        Err(Error::invalid("set_point", "this law has none"))
    }

    /// Takes over a plant that rests at `measured` under `input`, without a bump. The set point moves to that measurement,
    /// so set a new one afterwards. It is no tick, and may allocate.
    ///
    /// # Errors
    /// Both must be finite and of the right length. By default a law cannot do it.
    fn start_at(&mut self, measured: &ArrayRef1<f64>, input: &ArrayRef1<f64>) -> Result<()> {
        let _ = (measured, input);
        Err(Error::invalid("the law", "it has no bumpless start"))
    }

    /// The value to which the law now steers entry `index` of its measurement, if there is one.
    fn target(&self, index: usize) -> Option<f64> {
        let _ = index;
        None
    }

    /// The seconds from one tick to the next, if the law has been told.
    fn period(&self) -> Option<f64> {
        None
    }
}

pub(super) fn algebraic_loop() -> Error {
    let reason =
        "its input uses its own sample's outputs, which is an algebraic loop on a plant with feedthrough";
    Error::invalid("the law", reason)
}

/// There must be `count` readings, of which those that are present are finite.
pub(crate) fn check_readings(readings: &[Option<f64>], count: usize) -> Result<()> {
    check::shape("readings", (readings.len(), 1), (count, 1))?;
    match readings.iter().position(|reading| reading.is_some_and(|value| !value.is_finite())) {
        Some(row) => Err(Error::NotFinite { argument: "readings", row, column: 0 }),
        None => Ok(()),
    }
}

/// Passes the results of a tick if they are all finite.
pub(super) fn check_finite(quantity: &'static str, values: &[f64]) -> Result<()> {
    if values.iter().all(|value| value.is_finite()) { Ok(()) } else { Err(Error::Overflow { quantity }) }
}
