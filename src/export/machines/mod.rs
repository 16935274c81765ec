//! The exported kernels as they will run, compiled here in both precisions from the same files that an export holds.

// Each precision is the same source over another `Real`. A check needs only some of it.
#![allow(clippy::duplicate_mod, clippy::unnecessary_cast, clippy::useless_conversion, dead_code)]

mod double;
mod single;

use super::Precision;
use super::form::Form;

/// A tick from the numbers that it is given, to its results. `None` if it refuses them.
pub(super) type Machine = Box<dyn FnMut(&[f64]) -> Option<Vec<f64>>>;

/// After a reset.
pub(super) fn machine(form: &Form, precision: Precision) -> Machine {
    match precision {
        Precision::Single => single::machine::machine(form),
        Precision::Double => double::machine::machine(form),
    }
}
