//! The bounds that follow from a certificate's constants.

use super::IssCertificate;
use crate::error::{Error, Result};
use crate::linalg::bisect::last_true;
use crate::linalg::check;

/// The paper's form of the bound: ‖Pᵢ − P*‖_F ≤ β + γ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DistanceBound {
    beta: f64,
    gamma: f64,
}

impl DistanceBound {
    /// The part due to the first gain. It falls geometrically.
    pub fn beta(&self) -> f64 {
        self.beta
    }

    /// The part due to the errors. It is quadratic in a small δ.
    pub fn gamma(&self) -> f64 {
        self.gamma
    }

    /// β + γ.
    pub fn total(&self) -> f64 {
        self.beta + self.gamma
    }
}

impl IssCertificate {
    /// The most that α can be after one greedy step from `alpha`, with an error of size `delta`.
    ///
    /// # Errors
    /// [`Error::Assumption`] unless `delta` is below the [stability radius](Self::stability_radius).
    /// Neither argument may be negative.
    pub fn step_bound(&self, alpha: f64, delta: f64) -> Result<f64> {
        check::non_negative("alpha", alpha)?;
        next_alpha(alpha, self.eta(delta)?, self.slack, self.kappa)
    }

    /// The bounds on α after each step, for one error size a step, from a first gain whose
    /// [`suboptimality`](Self::suboptimality) is `first_alpha`.
    ///
    /// The iterator is lazy, so `std::iter::repeat(delta)` gives a constant bound. It ends after the
    /// first error of [`step_bound`](Self::step_bound).
    ///
    /// ```
    /// use lqr_pi::{Cost, IssCertificate, LinearSystem, Result, ndarray::array};
    ///
    /// let one = array![[1.0]];
    /// let certificate = IssCertificate::new(&LinearSystem::new(&one, &one)?, &Cost::new(&one, &one)?)?;
    /// let vanishing = (0..20).map(|i| 0.5f64.powi(i));
    /// let bounds = certificate.envelope(3.0, vanishing).collect::<Result<Vec<_>>>()?;
    /// assert!(bounds[19] < 1e-10);
    /// # Ok::<(), lqr_pi::Error>(())
    /// ```
    pub fn envelope(
        &self,
        first_alpha: f64,
        deltas: impl IntoIterator<Item = f64>,
    ) -> impl Iterator<Item = Result<f64>> {
        let steps = deltas.into_iter().scan(Some(first_alpha), |alpha, delta| {
            let bound = self.step_bound((*alpha)?, delta);
            *alpha = bound.as_ref().ok().copied();
            Some(bound)
        });
        steps.fuse()
    }

    /// The limit of the [`envelope`](Self::envelope) for a constant `delta`: the loss that may
    /// remain for ever.
    ///
    /// # Errors
    /// [`Error::Assumption`] if the envelope grows without bound, which cannot happen below the
    /// [convergence radius](Self::convergence_radius). Neither argument may be negative.
    pub fn ultimate_bound(&self, first_alpha: f64, delta: f64) -> Result<f64> {
        let limit = self.limit(check::non_negative("first_alpha", first_alpha)?, self.eta(delta)?);
        if limit.is_finite() { Ok(limit) } else { Err(self.past_convergence(delta)) }
    }

    /// The largest δ whose [`ultimate_bound`](Self::ultimate_bound) is at most `loss`.
    ///
    /// # Errors
    /// Neither argument may be negative.
    pub fn tolerable_error(&self, first_alpha: f64, loss: f64) -> Result<f64> {
        check::non_negative("first_alpha", first_alpha)?;
        if check::non_negative("loss", loss)? == 0.0 {
            return Ok(0.0);
        }
        Ok(last_true(0.0, self.radius, |delta| {
            self.ultimate_bound(first_alpha, delta).is_ok_and(|bound| bound <= loss)
        }))
    }

    /// The bound on ‖P − P*‖_F after `steps` steps with errors of size `delta`, in the paper's form.
    ///
    /// It rests on the linear bound alone, so ‖P*‖_F times the envelope is never larger.
    ///
    /// # Errors
    /// [`Error::Assumption`] unless `delta` is below the
    /// [convergence radius](Self::convergence_radius). No argument may be negative.
    pub fn distance_bound(&self, first_alpha: f64, delta: f64, steps: usize) -> Result<DistanceBound> {
        check::non_negative("first_alpha", first_alpha)?;
        let eta = self.eta(delta)?;
        if eta >= self.slack {
            return Err(self.past_convergence(delta));
        }
        let sigma = (1.0 - self.slack) / (1.0 - eta);
        let beta = self.value_norm * sigma.powf(steps as f64) * first_alpha;
        let gamma = self.value_norm * eta / (self.slack - eta);
        check::scalar_result("the bound", beta + gamma).map(|_| DistanceBound { beta, gamma })
    }

    fn eta(&self, delta: f64) -> Result<f64> {
        eta(delta, self.radius)
    }

    fn past_convergence(&self, delta: f64) -> Error {
        let found = format!("δ = {delta:e} and the radius is {:e}", self.convergence_radius());
        Error::Assumption { assumption: "δ is below the convergence radius", found }
    }

    /// The fixed point of the one-step bound that is reached from `alpha`, or infinity.
    fn limit(&self, alpha: f64, eta: f64) -> f64 {
        let linear = if eta < self.slack { eta / (self.slack - eta) } else { f64::INFINITY };
        // With t² = α / (1 + α), the quadratic bound shrinks α where this concave function is
        // positive: on an interval, whose lower end attracts all that starts below its upper end.
        let to_alpha = |t: f64| t * t / (1.0 - t * t);
        let progress = |t: f64| t - self.kappa * to_alpha(t) - eta.sqrt();
        let peak = last_true(0.0, 1.0, |t| 2.0 * self.kappa * t < (1.0 - t * t).powi(2));
        let lowest = alpha.min(linear);
        let start = (lowest / (1.0 + lowest)).sqrt();
        if progress(peak) > 0.0 && (start <= peak || progress(start) > 0.0) {
            linear.min(to_alpha(last_true(0.0, peak, |t| progress(t) <= 0.0)))
        } else {
            linear
        }
    }
}

/// η, for a δ below the stability `radius`.
pub(super) fn eta(delta: f64, radius: f64) -> Result<f64> {
    let eta = (check::non_negative("delta", delta)? / radius).powi(2);
    if eta < 1.0 {
        return Ok(eta);
    }
    let found = format!("δ = {delta:e} and the radius is {radius:e}");
    Err(Error::Assumption { assumption: "δ is below the stability radius", found })
}

/// The smaller of the two bounds on the next α. `slack` is 1 − ρ.
pub(super) fn next_alpha(alpha: f64, eta: f64, slack: f64, kappa: f64) -> Result<f64> {
    let linear = ((1.0 - slack) * alpha + eta) / (1.0 - eta);
    let theta = (kappa * alpha + eta.sqrt()).powi(2);
    check::scalar_result("the bound", if theta < 1.0 { linear.min(theta / (1.0 - theta)) } else { linear })
}
