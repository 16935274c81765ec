//! What a run gives: rounded results, or the reason why it broke down.

use ndarray::{Array2, array};

use super::Precise;
use crate::error::Error;

/// Why a computation has no result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Breakdown {
    /// A result is past the range of `f64`.
    Overflow,
    /// A matrix to invert is singular in this precision.
    Singular,
    /// The same, at this step of a recursion.
    SingularAt(usize),
    /// The powers of a matrix do not die out.
    NoDecay,
    /// No two precisions that the problem's size can afford agree.
    NoAgreement,
}

impl Breakdown {
    /// As the refusal of this problem.
    pub(crate) fn of(self, problem: &'static str) -> Error {
        match self {
            Self::Overflow => Error::Overflow { quantity: problem },
            _ => Error::IllConditioned { problem },
        }
    }
}

/// A rounded matrix on which two runs must agree, relative to its norm plus a floor.
pub(crate) struct Quantity {
    pub(crate) value: Array2<f64>,
    pub(super) floor: f64,
    /// An estimate of its relative error, once two runs agree.
    pub(crate) error: f64,
}

impl Quantity {
    pub(crate) fn new(value: Array2<f64>) -> Self {
        Self { value, floor: 0.0, error: f64::INFINITY }
    }

    pub(crate) fn of(matrix: &Precise) -> Self {
        Self::new(matrix.rounded())
    }

    pub(crate) fn scalar(value: f64) -> Self {
        Self::new(array![[value]])
    }

    /// For a result that may cancel to zero, which has no relative error.
    pub(crate) fn with_floor(self, floor: f64) -> Self {
        Self { floor, ..self }
    }
}

/// The results of a computation, under its own names.
pub(crate) trait Results {
    /// All of them, in the same order for every run.
    fn quantities(&mut self) -> Vec<&mut Quantity>;
}

impl Results for Quantity {
    fn quantities(&mut self) -> Vec<&mut Quantity> {
        vec![self]
    }
}

impl<T: Results> Results for Vec<T> {
    fn quantities(&mut self) -> Vec<&mut Quantity> {
        self.iter_mut().flat_map(Results::quantities).collect()
    }
}

/// The solution of a scaled equation. A norm hides small entries, so it must be accurate in the caller's units too.
pub(crate) struct InBothUnits {
    pub(crate) scaled: Quantity,
    /// Up to one common factor, which keeps it from overflowing.
    pub(crate) unscaled: Quantity,
}

impl InBothUnits {
    pub(crate) fn error(&self) -> f64 {
        self.scaled.error.max(self.unscaled.error)
    }
}

impl Results for InBothUnits {
    fn quantities(&mut self) -> Vec<&mut Quantity> {
        vec![&mut self.scaled, &mut self.unscaled]
    }
}
