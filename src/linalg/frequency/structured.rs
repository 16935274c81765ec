//! An upper bound on the structured singular value μ, for a complex change of each channel on its own.
//!
//! μ(M) ≤ σmax(DMD⁻¹) for every positive diagonal D, and the best D gives μ itself for up to three channels (Packard and
//! Doyle, Automatica 29, 1993). The bound does not depend on the channels' units, since D undoes them.

use ndarray::{Array1, Array2, Axis};
use num_complex::Complex64;

use super::response::{complex_norm, real_form};
use crate::error::Result;
use crate::linalg::arrays::{Mapped, matrix_from_fn, vector_from_fn};
use crate::linalg::dense::{self, norm};
use crate::linalg::graph::blocks;

/// Osborne's balancing ends once no scale changes by more than this fraction, or after so many sweeps.
const BALANCED: f64 = 1e-9;
const SWEEPS: usize = 200;
/// The trial steps of the descent that follows. Balancing is within a few percent already.
const DESCENT_STEPS: usize = 40;

/// The bound. It is tightened only while it is above `enough`.
pub(crate) fn structured_norm(matrix: &Array2<Complex64>, enough: f64) -> Result<f64> {
    // A link that leads only one way can be scaled away.
    blocks(&matrix.mapped(Complex64::norm)).iter().try_fold(0.0, |most: f64, channels| {
        let block = matrix.select(Axis(0), channels).select(Axis(1), channels);
        Ok(most.max(descend(balanced(block), enough)?))
    })
}

fn scaled(matrix: &Array2<Complex64>, scales: &Array1<f64>) -> Array2<Complex64> {
    matrix_from_fn(matrix.dim(), |(i, j)| matrix[(i, j)] * (scales[i] / scales[j]))
}

/// With the least Frobenius norm (Osborne, Journal of the ACM 7, 1960). That is the best for two channels.
fn balanced(matrix: Array2<Complex64>) -> Array2<Complex64> {
    let mut links = matrix.mapped(Complex64::norm);
    links.diag_mut().fill(0.0);
    let mut scales = Array1::ones(matrix.nrows());
    for _ in 0..SWEEPS {
        let mut change = 0.0_f64;
        for (i, scale) in scales.iter_mut().enumerate() {
            let factor = norm(links.column(i)).sqrt() / norm(links.row(i)).sqrt();
            if factor.is_normal() {
                links.row_mut(i).mapv_inplace(|link| link * factor);
                links.column_mut(i).mapv_inplace(|link| link / factor);
                *scale *= factor;
                change = change.max((factor - 1.0).abs());
            }
        }
        if change <= BALANCED {
            break;
        }
    }
    scaled(&matrix, &scales)
}

/// Gradient descent on log D. The derivative of log σmax along channel i is |uᵢ|² − |vᵢ|², for its singular vectors.
fn descend(mut matrix: Array2<Complex64>, enough: f64) -> Result<f64> {
    let mut best = complex_norm(&matrix)?;
    let channels = matrix.nrows();
    if channels <= 2 || best <= enough {
        return Ok(best);
    }
    let (mut step, mut gradient) = (1.0, log_gradient(&matrix, best)?);
    for _ in 0..DESCENT_STEPS {
        let trial = scaled(&matrix, &gradient.mapped(|slope| (-step * slope).exp()));
        let found = complex_norm(&trial)?;
        if found < best {
            (matrix, best, step) = (trial, found, 1.5 * step);
            gradient = log_gradient(&matrix, best)?;
        } else {
            step /= 3.0;
        }
    }
    Ok(best)
}

fn log_gradient(matrix: &Array2<Complex64>, largest: f64) -> Result<Array1<f64>> {
    let channels = matrix.nrows();
    let real = real_form(matrix) / largest;
    let vectors = dense::eigh(&real.t().dot(&real))?.1;
    let right = vectors.column(2 * channels - 1);
    let left = real.dot(&right);
    Ok(vector_from_fn(channels, |i| {
        left[i].powi(2) + left[channels + i].powi(2) - right[i].powi(2) - right[channels + i].powi(2)
    }))
}
