//! What an evaluator hands to an improver.

use ndarray::{Array2, ArrayRef2, s};

use crate::error::Result;
use crate::linalg::check;
use crate::linalg::dense::{largest, power_of_two};
use crate::linalg::symmetric::{spectral_norm, symmetrized};
use crate::model::without_value;

/// A gain K with its value P and its matrix G, exact or estimated.
///
/// G(P) = W + [A B]ᵀ P [A B] − diag(P, 0), with the states first. In continuous time it is
/// W + [AᵀP + PA, PB; BᵀP, 0]. The greedy gain is G_uu⁻¹ G_ux.
#[derive(Clone, Debug, PartialEq)]
pub struct Evaluation {
    gain: Array2<f64>,
    value: Array2<f64>,
    g: Array2<f64>,
    /// The number of sweeps from zero that made the value, where that is how it was made.
    pub(crate) sweeps: Option<usize>,
}

impl Evaluation {
    /// An evaluation of your own.
    ///
    /// # Errors
    /// For an m × n gain, the value must be n × n and G (n + m) × (n + m), both symmetric up to
    /// rounding, and all three finite.
    pub fn new(gain: &ArrayRef2<f64>, value: &ArrayRef2<f64>, g: &ArrayRef2<f64>) -> Result<Self> {
        check::matrix("gain", gain, gain.dim())?;
        check::symmetric("value", value, gain.ncols())?;
        check::symmetric("G", g, gain.ncols() + gain.nrows())?;
        Ok(Self {
            gain: gain.as_standard_layout().into_owned(),
            value: symmetrized(value),
            g: symmetrized(g),
            sweeps: None,
        })
    }

    /// The same from the Q-function's matrix Θ = G + diag(P, 0), which most learners estimate.
    ///
    /// # Errors
    /// As for [`new`](Self::new), with Θ in place of G.
    pub fn from_theta(gain: &ArrayRef2<f64>, value: &ArrayRef2<f64>, theta: &ArrayRef2<f64>) -> Result<Self> {
        check::matrix("gain", gain, gain.dim())?;
        check::symmetric("value", value, gain.ncols())?;
        check::symmetric("Θ", theta, gain.ncols() + gain.nrows())?;
        Self::of_checked(gain, symmetrized(value), symmetrized(theta))
    }

    /// From a checked gain, and a symmetric P and Θ that may have overflowed.
    pub(crate) fn of_checked(gain: &ArrayRef2<f64>, value: Array2<f64>, theta: Array2<f64>) -> Result<Self> {
        let g = check::result("G", without_value(theta, &value))?;
        Ok(Self { gain: gain.as_standard_layout().into_owned(), value, g, sweeps: None })
    }

    pub(super) fn after_sweeps(self, sweeps: usize) -> Self {
        Self { sweeps: Some(sweeps), ..self }
    }

    /// The gain that was evaluated.
    pub fn gain(&self) -> &Array2<f64> {
        &self.gain
    }

    /// The value P.
    pub fn value(&self) -> &Array2<f64> {
        &self.value
    }

    /// G.
    pub fn g(&self) -> &Array2<f64> {
        &self.g
    }

    /// The Q-function's matrix Θ = G + diag(P, 0), which the paper calls Q(P).
    pub fn theta(&self) -> Array2<f64> {
        let (n, mut theta) = (self.value.nrows(), self.g.clone());
        theta.slice_mut(s![..n, ..n]).scaled_add(1.0, &self.value);
        theta
    }

    /// The δ of an `error` ΔG of this evaluation: the spectral norm of its input rows. No other entry can change a gain, and
    /// the bounds for ‖ΔG‖₂ ≤ δ hold for it.
    ///
    /// # Errors
    /// The error must be finite, symmetric and of the shape of G.
    pub fn error_norm(&self, error: &ArrayRef2<f64>) -> Result<f64> {
        check::symmetric("error", error, self.g.nrows())?;
        check::scalar_result("δ", effective_norm(error, self.value.nrows())?)
    }

    pub(super) fn disturbed(&self, disturbance: &Array2<f64>) -> Result<Self> {
        Ok(Self { g: check::result("G + ΔG", &self.g + disturbance)?, ..self.clone() })
    }
}

/// The spectral norm of the rows of an error ΔG that belong to the inputs.
///
/// The block of the states cannot change a gain, and some choice of it makes ‖ΔG‖₂ just this (Krein, 1947; Davis, Kahan and
/// Weinberger, SIAM Journal on Numerical Analysis 19, 1982). So a bound for errors up to δ holds for all with this norm.
pub(crate) fn effective_norm(error: &ArrayRef2<f64>, states: usize) -> Result<f64> {
    let rows = error.slice(s![states.., ..]);
    let scale = power_of_two(largest(rows));
    let rows = &rows / scale;
    Ok(spectral_norm(&symmetrized(&rows.dot(&rows.t())))?.sqrt() * scale)
}
