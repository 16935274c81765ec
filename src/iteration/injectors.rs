//! Sources of the error ΔG.

use std::fmt;

use ndarray::{Array2, ArrayRef2};

use super::{ErrorInjector, Evaluation};
use crate::error::Result;
use crate::linalg::check;
use crate::linalg::dense;
use crate::linalg::symmetric::{spectral_norm, symmetrized};
use crate::simulation::random::{Normals, Stream};

/// Keeps an error that is scaled to its bound from passing it by rounding.
pub(crate) const JUST_INSIDE: f64 = 1.0 - 1e-13;

/// ΔG = 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NoError;

impl ErrorInjector for NoError {
    fn disturbance(&mut self, _: usize, evaluation: &Evaluation) -> Result<Array2<f64>> {
        Ok(Array2::zeros(evaluation.g().dim()))
    }
}

/// A seeded ΔG in a uniformly random direction, whose norm reaches a bound but never passes it.
#[derive(Clone, Debug)]
pub struct RandomError {
    bound: f64,
    norm: fn(&ArrayRef2<f64>) -> Result<f64>,
    normals: Normals,
}

impl RandomError {
    /// Errors with ‖ΔG‖_F = `bound`, the norm that the paper uses.
    ///
    /// # Errors
    /// `bound` must be finite and not negative.
    pub fn frobenius(bound: f64, seed: u64) -> Result<Self> {
        Ok(Self { norm: |matrix| Ok(dense::norm(matrix)), ..Self::spectral(bound, seed)? })
    }

    /// Errors with ‖ΔG‖₂ = `bound`, the norm that [`IssCertificate`](crate::IssCertificate) uses.
    ///
    /// # Errors
    /// `bound` must be finite and not negative.
    pub fn spectral(bound: f64, seed: u64) -> Result<Self> {
        let bound = check::non_negative("bound", bound)?;
        Ok(Self { bound, norm: spectral_norm, normals: Normals::new(seed, Stream::Disturbance) })
    }
}

impl ErrorInjector for RandomError {
    fn disturbance(&mut self, _: usize, evaluation: &Evaluation) -> Result<Array2<f64>> {
        let direction = self.normals.symmetric(evaluation.g().nrows());
        Ok(&direction / (self.norm)(&direction)? * (self.bound * JUST_INSIDE))
    }
}

/// The same ΔG at every step, as a biased evaluator would give.
#[derive(Clone, Debug, PartialEq)]
pub struct ConstantError {
    disturbance: Array2<f64>,
}

impl ConstantError {
    /// Repeats this disturbance.
    ///
    /// # Errors
    /// It must be finite, and symmetric up to rounding.
    pub fn new(disturbance: &ArrayRef2<f64>) -> Result<Self> {
        check::symmetric("disturbance", disturbance, disturbance.nrows())?;
        Ok(Self { disturbance: symmetrized(disturbance) })
    }
}

impl ErrorInjector for ConstantError {
    fn disturbance(&mut self, _: usize, _: &Evaluation) -> Result<Array2<f64>> {
        Ok(self.disturbance.clone())
    }
}

/// Another injector's ΔG times rateⁱ at iteration i.
#[derive(Clone, Debug)]
pub struct VanishingError<J> {
    source: J,
    rate: f64,
}

impl<J: ErrorInjector> VanishingError<J> {
    /// Fades `source` out at this rate.
    ///
    /// # Errors
    /// `rate` must lie in [0, 1).
    pub fn new(source: J, rate: f64) -> Result<Self> {
        Ok(Self {
            source,
            rate: check::number("rate", rate, (0.0..1.0).contains(&rate), "at least 0 and below 1")?,
        })
    }
}

impl<J: ErrorInjector> ErrorInjector for VanishingError<J> {
    fn disturbance(&mut self, iteration: usize, evaluation: &Evaluation) -> Result<Array2<f64>> {
        Ok(self.source.disturbance(iteration, evaluation)? * self.rate.powf(iteration as f64))
    }
}

/// ΔG from a closure of the iteration and the evaluation.
///
/// ```
/// // An evaluator that overrates everything by one percent.
/// let errors = lqr_pi::ErrorFn::new(|_, evaluation| Ok(evaluation.g() * 0.01));
/// ```
#[derive(Clone)]
pub struct ErrorFn<F>(F);

impl<F: FnMut(usize, &Evaluation) -> Result<Array2<f64>>> ErrorFn<F> {
    /// Wraps the closure.
    pub fn new(disturbance: F) -> Self {
        Self(disturbance)
    }
}

impl<F: FnMut(usize, &Evaluation) -> Result<Array2<f64>>> ErrorInjector for ErrorFn<F> {
    fn disturbance(&mut self, iteration: usize, evaluation: &Evaluation) -> Result<Array2<f64>> {
        (self.0)(iteration, evaluation)
    }
}

impl<F> fmt::Debug for ErrorFn<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ErrorFn").finish_non_exhaustive()
    }
}
