//! Matrices that are kept as formulas in the caller's numbers, so that each precision can form them for itself.

use ndarray::{Array2, ArrayRef2};

use super::{Precise, Precision};
use crate::linalg::dense::fused_multiply_add;

/// One or more matrices that stand for their product.
pub(crate) struct Factors(pub(crate) Vec<Array2<f64>>);

impl Factors {
    pub(crate) fn formed(&self, precision: Precision) -> Precise {
        let factors = self.0.iter().rev().map(|factor| precision.exact(factor));
        factors.reduce(|right, left| left * right).expect("a product has a factor")
    }
}

/// The state matrix √γ (`open` + `feedback`) of a loop, for the `discount` γ.
///
/// Under a high gain, rounding it moves the poles far more than a rounding of the plant or of the gain would.
pub(crate) struct Loop {
    pub(crate) open: Array2<f64>,
    pub(crate) feedback: Factors,
    pub(crate) discount: f64,
}

impl Loop {
    /// A − BK.
    pub(crate) fn of_gain(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, gain: &ArrayRef2<f64>) -> Self {
        Self { open: a.to_owned(), feedback: Factors(vec![b.to_owned(), -&gain.view()]), discount: 1.0 }
    }

    pub(crate) fn formed(&self, precision: Precision) -> Precise {
        let closed = precision.exact(&self.open) + self.feedback.formed(precision);
        if self.discount == 1.0 {
            return closed;
        }
        // The root to 32 digits, by one Newton step.
        let root = self.discount.sqrt();
        let correction = fused_multiply_add(root, -root, self.discount) / (2.0 * root);
        closed.scaled(root) + closed.scaled(correction)
    }
}
