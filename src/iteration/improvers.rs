//! The ways to choose the next gain.

use ndarray::{Array2, ArrayRef2, s};

use super::{Evaluation, PolicyImprover};
use crate::analysis::state_covariance;
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense;
use crate::linalg::symmetric::map_spectrum;
use crate::model::{Cost, LinearSystem, Problem};

/// G_uu⁻¹ G_ux, for a form whose first `n` variables are states.
pub(crate) fn greedy_gain(g: &ArrayRef2<f64>, n: usize) -> Result<Array2<f64>> {
    dense::solve(&g.slice(s![n.., n..]), &g.slice(s![n.., ..n])).ok_or(Error::SingularInputBlock)
}

/// The greedy step K⁺ = G_uu⁻¹ G_ux. With exact evaluation it converges quadratically.
///
/// As in the paper, G_uu need only be invertible; otherwise the error is
/// [`Error::SingularInputBlock`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Greedy;

impl PolicyImprover for Greedy {
    fn improve(&mut self, evaluation: &Evaluation) -> Result<Array2<f64>> {
        greedy_gain(evaluation.g(), evaluation.value().nrows())
    }
}

/// A share of the greedy step: K⁺ = K + share · (G_uu⁻¹ G_ux − K).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Damped {
    share: f64,
}

impl Damped {
    /// Goes this share of the way to the greedy gain.
    ///
    /// # Errors
    /// `share` must lie in (0, 1].
    pub fn new(share: f64) -> Result<Self> {
        Ok(Self { share: check::fraction("share", share)? })
    }
}

impl PolicyImprover for Damped {
    fn improve(&mut self, evaluation: &Evaluation) -> Result<Array2<f64>> {
        let mixed = Greedy.improve(evaluation)? * self.share + evaluation.gain() * (1.0 - self.share);
        check::result("the improved gain", mixed)
    }
}

/// The natural policy gradient step K⁺ = K − 2η (G_uu K − G_ux).
///
/// With exact evaluation, every gain stabilizes and the value falls if η ≤ 1 / (2 ‖G_uu‖₂).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NaturalGradient {
    step_size: f64,
}

impl NaturalGradient {
    /// Steps with this η.
    ///
    /// # Errors
    /// `step_size` must be positive and finite.
    pub fn new(step_size: f64) -> Result<Self> {
        Ok(Self { step_size: check::positive("step_size", step_size)? })
    }
}

impl PolicyImprover for NaturalGradient {
    fn improve(&mut self, evaluation: &Evaluation) -> Result<Array2<f64>> {
        check::result(
            "the improved gain",
            evaluation.gain() - gain_defect(evaluation) * (2.0 * self.step_size),
        )
    }
}

/// The greedy step after raising the eigenvalues of Θ = G + diag(P, 0) to a floor, as in LSPIv1.
///
/// The true Θ is at least W, so λmin(W) is the usual floor. The projection depends on units.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ProjectedGreedy {
    floor: f64,
}

impl ProjectedGreedy {
    /// Projects onto eigenvalues of at least `floor`.
    ///
    /// # Errors
    /// `floor` must be finite and not negative.
    pub fn new(floor: f64) -> Result<Self> {
        Ok(Self { floor: check::non_negative("floor", floor)? })
    }
}

impl PolicyImprover for ProjectedGreedy {
    fn improve(&mut self, evaluation: &Evaluation) -> Result<Array2<f64>> {
        greedy_gain(
            &map_spectrum(&evaluation.theta(), |value| value.max(self.floor))?,
            evaluation.value().nrows(),
        )
    }
}

/// The plain policy gradient step K⁺ = K − 2η (G_uu K − G_ux) Σ_K (Fazel, Ge, Kakade and Mesbahi, ICML 2018).
///
/// Σ_K is the [`state_covariance`] of the gain on a model, under the cost's discount. The step descends tr(CᵀP_K C), and a
/// model without noise has the identity for C.
#[derive(Clone, Debug)]
pub struct PolicyGradient {
    system: LinearSystem,
    step_size: f64,
}

impl PolicyGradient {
    /// Steps with this η.
    ///
    /// # Errors
    /// The sizes must match, and `step_size` must be positive and finite.
    pub fn new(system: &LinearSystem, cost: &Cost, step_size: f64) -> Result<Self> {
        let noise = system.noise().cloned().unwrap_or_else(|| Array2::eye(system.state_dim()));
        Ok(Self {
            system: Problem::new(system, cost)?.system.with_noise(&noise)?,
            step_size: check::positive("step_size", step_size)?,
        })
    }
}

impl PolicyImprover for PolicyGradient {
    fn improve(&mut self, evaluation: &Evaluation) -> Result<Array2<f64>> {
        let covariance = state_covariance(&self.system, evaluation.gain())?;
        check::result(
            "the improved gain",
            evaluation.gain() - gain_defect(evaluation).dot(&covariance) * (2.0 * self.step_size),
        )
    }
}

/// G_uu K − G_ux, which vanishes at the greedy gain.
fn gain_defect(evaluation: &Evaluation) -> Array2<f64> {
    let (g, n) = (evaluation.g(), evaluation.value().nrows());
    g.slice(s![n.., n..]).dot(evaluation.gain()) - g.slice(s![n.., ..n])
}
