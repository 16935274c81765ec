//! The scalar certificate in continuous time.

use ndarray::{Array2, ArrayRef2};

use super::bounds::{eta, next_alpha};
use super::certificate::definite_weight;
use crate::design::continuous::lqr;
use crate::error::{Error, Result};
use crate::iteration::KleinmanEvaluator;
use crate::linalg::arrays::block_diagonal;
use crate::linalg::check;
use crate::linalg::symmetric::{CholeskyFactor, congruence};
use crate::model::Cost;

/// Bounds for inexact policy iteration on ẋ = Ax + Bu, with errors ‖ΔG‖₂ ≤ δ.
///
/// As for [`IssCertificate`](crate::IssCertificate), α is the least number with P_K ⪯ (1 + α)P*. The
/// [robustness guide](crate::guide::robustness) has the proof.
///
/// ```
/// use lqr_pi::{ContinuousCertificate, Cost, KleinmanEvaluator, PolicyIteration, RandomError, ndarray::array};
///
/// let (one, first_gain) = (array![[1.0]], array![[3.0]]);
/// let cost = Cost::new(&one, &one)?;
/// let certificate = ContinuousCertificate::new(&one, &one, &cost)?;
/// let inexact = PolicyIteration::new(KleinmanEvaluator::new(&one, &one, &cost)?).injector(RandomError::spectral(0.1, 7)?);
/// let next = certificate.suboptimality(inexact.run(&first_gain, 0.0, 1)?.gain())?;
/// assert!(next <= certificate.step_bound(certificate.suboptimality(&first_gain)?, 0.1)?);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ContinuousCertificate {
    plant: KleinmanEvaluator,
    r: Array2<f64>,
    best_gain: Array2<f64>,
    best_value: CholeskyFactor,
    radius: f64,
    kappa: f64,
}

impl ContinuousCertificate {
    /// The certificate of this plant and cost.
    ///
    /// # Errors
    /// As for [`lqr`]. [`Error::Assumption`] unless the weight [Q N; Nᵀ R] is positive definite.
    pub fn new(a: &ArrayRef2<f64>, b: &ArrayRef2<f64>, cost: &Cost) -> Result<Self> {
        const BLURRED: Error = Error::IllConditioned { problem: "the certificate" };
        let plant = KleinmanEvaluator::new(a, b, cost)?;
        let (weight, best) = (definite_weight(cost)?, lqr(a, b, cost)?);
        let (r, best_value) =
            CholeskyFactor::new(cost.r()).zip(CholeskyFactor::new(best.value())).ok_or(BLURRED)?;
        let radius = r.smallest_eigenvalue()?.sqrt() * weight.smallest_eigenvalue()?.sqrt();
        let of_states =
            weight.largest_ratio(&block_diagonal(best.value(), &Array2::zeros(cost.r().dim())))?;
        let kappa = (r.largest_ratio(&congruence(best.value(), b))? * of_states).max(0.0).sqrt();
        (radius.is_normal() && kappa.is_finite()).then_some(()).ok_or(BLURRED)?;
        Ok(Self { plant, r: cost.r().clone(), best_gain: best.gain().clone(), best_value, radius, kappa })
    }

    /// √(λmin(R) λmin(W)). With errors below it, every gain after a stabilizing one stabilizes.
    pub fn stability_radius(&self) -> f64 {
        self.radius
    }

    /// The α of a gain.
    ///
    /// # Errors
    /// The gain must be finite and m × n, and stabilize.
    pub fn suboptimality(&self, gain: &ArrayRef2<f64>) -> Result<f64> {
        // P_K − P* is the value of the gain's miss, which needs no subtraction.
        let excess = self.plant.integral(gain, &|| congruence(&self.r, &(&gain.view() - &self.best_gain)))?;
        check::scalar_result("α", self.best_value.largest_ratio(&excess)?.max(0.0))
    }

    /// A bound on α after one greedy step from a gain with this `alpha`, under an error of size `delta`.
    ///
    /// # Errors
    /// Neither may be negative. [`Error::Assumption`] unless `delta` is below the stability radius.
    pub fn step_bound(&self, alpha: f64, delta: f64) -> Result<f64> {
        next_alpha(check::non_negative("alpha", alpha)?, eta(delta, self.radius)?, 0.0, self.kappa)
    }
}
