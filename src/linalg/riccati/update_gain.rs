//! The gain of a filter's measurement update, from the solution of its Riccati equation.

use ndarray::{Array2, ArrayRef2};

use crate::linalg::accuracy::GAIN_ERROR;
use crate::linalg::backend::{Lu, Matrix};

/// The gain (HPHᵀ + V)⁻¹HP of a measurement update, unless precise sensors see the same thing, so that it needs more of P
/// than `f64` holds.
pub(crate) fn update_gain(
    p: &ArrayRef2<f64>,
    output: &ArrayRef2<f64>,
    sensor: &ArrayRef2<f64>,
) -> Option<Array2<f64>> {
    let [p, output, mut innovation] = [p, output, sensor].map(Matrix::from_array);
    let (seen, seen_terms, mut innovation_terms) =
        (output.times(&p), output.abs().times(&p.abs()), innovation.abs());
    innovation.add_symmetric_product(&seen, &output.transposed());
    let inverse = Lu::new(innovation)?.solve(&Matrix::identity(output.rows()));
    let gain = inverse.times(&seen);
    // One rounding of each term moves the gain by this much, to first order.
    innovation_terms.add_product(&seen_terms, &output.abs().transposed());
    let mut terms = seen_terms;
    terms.add_product(&innovation_terms, &gain.abs());
    let error = f64::EPSILON * inverse.abs().times(&terms).norm();
    (gain.is_finite() && error <= GAIN_ERROR * gain.norm()).then(|| gain.to_array())
}
