//! Quick verdicts by repeated squaring, for the thousands of loops that a Monte Carlo estimate draws.
//! They carry the rounding of the powers, so nothing that is returned as verified may rest on them.

use ndarray::{Array2, ArrayRef2};

use super::backend::Matrix;

/// A mode that outlasts 2³⁰ steps counts as undamped.
const LEVELS: usize = 30;

/// Whether the powers of `a` die out.
pub(crate) fn decays(a: &ArrayRef2<f64>) -> bool {
    let mut power = Matrix::from_array(a);
    for _ in 0..LEVELS {
        if power.norm_squared() < 1.0 {
            return true;
        }
        // The trace is the sum of the eigenvalues, so one of them is then outside the circle.
        let trace: f64 = (0..a.nrows()).map(|i| power[(i, i)]).sum();
        if trace.abs() > a.nrows() as f64 || trace.is_nan() {
            break;
        }
        power = power.times(&power);
    }
    false
}

/// Σ (Aᵏ)ᵀ Q Aᵏ to about eight digits, if the powers die out.
pub(crate) fn series(a: &ArrayRef2<f64>, q: &ArrayRef2<f64>) -> Option<Array2<f64>> {
    let (mut power, mut sum) = (Matrix::from_array(a), Matrix::from_array(q));
    for _ in 0..LEVELS + 5 {
        if power.norm_squared() < 1e-8 {
            return sum.is_finite().then(|| sum.to_array());
        }
        let half = sum.times(&power);
        sum.add_symmetric_product(power.t(), &half);
        power = power.times(&power);
    }
    None
}
