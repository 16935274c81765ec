//! Source code for a microcontroller, checked before it is written.
//!
//! | What | As C99 | As `no_std` Rust |
//! |---|---|---|
//! | [`Controller`](crate::Controller), [`OutputFeedback`](crate::OutputFeedback), [`DelayController`](crate::DelayController), [`SteadyFilter`] | Yes | Yes |
//! | [`ConstrainedLqr`](crate::ConstrainedLqr), [`KalmanFilter`](crate::KalmanFilter) | No | Yes |
//!
//! The code allocates nothing and needs no library. [`Exporter`] takes a model to check it against, and the names of the
//! signals. The [deployment guide](crate::guide::deployment) says how to call it.
//!
//! ```
//! use lqr_pi::export::{Precision, to_c};
//! use lqr_pi::{Controller, ndarray::array};
//!
//! let header = to_c(&Controller::new(&array![[30.0, 8.0]])?.with_period(0.01)?, "pendulum", Precision::Single)?;
//! assert!(header.to_string().contains("pendulum_step") && header.expected_error() < 1e-6);
//! # Ok::<(), lqr_pi::Error>(())
//! ```

mod checks;
mod form;
mod linear_forms;
mod machines;
mod source;
mod text;

use std::fmt;

use self::form::{Described, Form};
pub use self::linear_forms::SteadyFilter;
use self::text::Language;
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::model::OutputModel;

/// A thousandth of a step is about the resolution of a 10-bit converter.
const USUAL_TOLERANCE: f64 = 1e-3;

/// The type of the exported numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// `float` or `f32`.
    Single,
    /// `double` or `f64`.
    Double,
}

impl Precision {
    fn round(self, value: f64) -> f64 {
        if self == Self::Single { f64::from(value as f32) } else { value }
    }

    fn epsilon(self) -> f64 {
        if self == Self::Single { f64::from(f32::EPSILON) } else { f64::EPSILON }
    }

    fn bytes(self) -> usize {
        if self == Self::Single { size_of::<f32>() } else { size_of::<f64>() }
    }
}

/// A law or a filter that can be exported. The [module](self) lists them, and no other type can implement this.
pub trait Exportable {
    #[doc(hidden)]
    fn describe(&self) -> Result<Described>;
}

/// One C99 header, whose names all start with `name`. It is [`Exporter::to_c`] with no model.
///
/// # Errors
/// As for that.
pub fn to_c(law: &dyn Exportable, name: &str, precision: Precision) -> Result<Export> {
    Exporter::new(precision).to_c(law, name)
}

/// One `no_std` Rust module, with a type of this `name`. It is [`Exporter::to_rust`] with no model.
///
/// # Errors
/// As for that.
pub fn to_rust(law: &dyn Exportable, name: &str, precision: Precision) -> Result<Export> {
    Exporter::new(precision).to_rust(law, name)
}

/// How to check an export, and what to call its signals.
///
/// The check runs the exported arithmetic beside the same in double precision. With a [model](Self::model) it does so in
/// closed loop, after it has proved that the loop of the rounded coefficients is stable.
#[derive(Clone, Debug)]
#[must_use]
pub struct Exporter {
    precision: Precision,
    model: Option<OutputModel>,
    step: f64,
    tolerance: f64,
    labels: Option<[Vec<String>; 2]>,
}

impl Exporter {
    /// With no model, a typical step of 1, and a tolerance of 10⁻³.
    pub fn new(precision: Precision) -> Self {
        Self { precision, model: None, step: 1.0, tolerance: USUAL_TOLERANCE, labels: None }
    }

    /// The plant, with the outputs that the law reads and the inputs that it commands. For a `DelayController` it is the
    /// plant without its delay. A `ConstrainedLqr` and a filter have their own, and take none.
    pub fn model(self, model: &OutputModel) -> Self {
        Self { model: Some(model.clone()), ..self }
    }

    /// The size of a typical change of the readings or the set points, in their units. Errors are relative to its effect.
    pub fn typical_step(self, step: f64) -> Self {
        Self { step, ..self }
    }

    /// The largest [expected error](Export::expected_error) that is not refused.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Names with units, such as `"T1 (°C)"`, for the comments: one for each reading, and one for each input or estimate.
    /// Characters that could end a comment become spaces.
    pub fn labels(self, readings: &[&str], results: &[&str]) -> Self {
        Self {
            labels: Some(
                [readings, results].map(|labels| labels.iter().map(|label| text::harmless(label)).collect()),
            ),
            ..self
        }
    }

    /// One C99 header, whose names all start with `name`.
    ///
    /// # Errors
    /// [`Error::PrecisionTooLow`] if a number is out of range, rounding makes the loop unstable, or the error is past the
    /// tolerance. [`Error::NotStable`] if the law does not stabilize the model at all. The name must be a letter and up to 23
    /// more letters, digits or underscores. The model and the labels must fit the law, and it must have a form in C.
    pub fn to_c(&self, law: &dyn Exportable, name: &str) -> Result<Export> {
        self.export(law, name, Language::C)
    }

    /// One `no_std` Rust module, with a type of this `name`.
    ///
    /// # Errors
    /// As for [`to_c`](Self::to_c), but the name must be in `UpperCamelCase`, and not one that the module uses itself.
    pub fn to_rust(&self, law: &dyn Exportable, name: &str) -> Result<Export> {
        self.export(law, name, Language::Rust)
    }

    fn export(&self, law: &dyn Exportable, name: &str, language: Language) -> Result<Export> {
        language.check_name(name)?;
        check::positive("the typical step", self.step)?;
        check::positive("the tolerance", self.tolerance)?;
        let Described(form) = law.describe()?;
        if language == Language::C && !form.is_linear() {
            return Err(Error::invalid("law", "a ConstrainedLqr or a KalmanFilter exports as Rust only"));
        }
        if let Some([readings, results]) = &self.labels {
            check::shape(
                "the labels of the readings and results",
                (readings.len(), results.len()),
                (form.readings, form.results),
            )?;
        }
        let findings = self.check(&form)?;
        let mut export = self.sized(&form, findings.error);
        export.text = source::write(self, &form, &findings, &export, name, language);
        Ok(export)
    }

    fn sized(&self, form: &Form, expected_error: f64) -> Export {
        let constants: usize = form.tables.iter().map(|table| table.values.len()).sum();
        Export {
            text: String::new(),
            expected_error,
            constant_bytes: constants * self.precision.bytes(),
            memory_bytes: form.memory_bytes(self.precision),
            multiplications: form.multiplications(),
        }
    }
}

/// Checked source code, which `Display` writes, with what its check found.
#[derive(Clone, Debug, PartialEq)]
pub struct Export {
    text: String,
    expected_error: f64,
    constant_bytes: usize,
    memory_bytes: usize,
    multiplications: usize,
}

impl Export {
    /// The largest error in the check's run, as a fraction of the response to a typical step. It is an estimate.
    pub fn expected_error(&self) -> f64 {
        self.expected_error
    }

    /// The size of the coefficients, which can lie in flash.
    pub fn constant_bytes(&self) -> usize {
        self.constant_bytes
    }

    /// About the RAM of one running copy, with the room that a tick works in.
    pub fn memory_bytes(&self) -> usize {
        self.memory_bytes
    }

    /// About the multiplications of a tick in which no limit acts. It has as many additions.
    pub fn multiplications(&self) -> usize {
        self.multiplications
    }
}

impl fmt::Display for Export {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
