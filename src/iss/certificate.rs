//! The certificate's constants, and the measures that its bounds are stated in.

use ndarray::{Array2, ArrayRef2, s};

use super::baseline::Baseline;
use crate::design::LqrSolution;
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense::{self, norm};
use crate::linalg::symmetric::{CholeskyFactor, spectral_norm, symmetrized};
use crate::model::{Cost, LinearSystem};

/// Explicit bounds on greedy policy iteration with errors ΔG, from any stabilizing gain.
///
/// A gain is measured by its *suboptimality* α, the least number with P_K ⪯ (1 + α) P*. Its
/// relative loss of cost is then at most α, from any state and under any noise. An error is
/// measured by its size δ: ‖ΔG‖₂ for [`new`](Self::new), or relative to the cost for
/// [`relative`](Self::relative). Building costs O((n + m)³), and each bound after that O(1).
///
/// The bounds are this project's own; the [robustness guide](crate::guide::robustness) proves them.
/// Under a discount γ, "stabilizes" refers to the plant scaled by √γ.
///
/// ```
/// use lqr_pi::{Cost, IssCertificate, LinearSystem, ndarray::array};
///
/// let one = array![[1.0]];
/// let certificate = IssCertificate::new(&LinearSystem::new(&one, &one)?, &Cost::new(&one, &one)?)?;
/// let alpha = certificate.suboptimality(&array![[0.2]])?;
/// // How large may ΔG be if losing 1% of the cost is acceptable?
/// let delta = certificate.tolerable_error(alpha, 0.01)?;
/// assert!(delta < certificate.stability_radius());
/// assert!(certificate.ultimate_bound(alpha, delta)? <= 0.01);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct IssCertificate {
    pub(super) baseline: Baseline,
    /// W, where errors are measured against it.
    pub(super) relative_to: Option<CholeskyFactor>,
    /// The δ at which η = 1.
    pub(super) radius: f64,
    /// 1 − ρ.
    pub(super) slack: f64,
    pub(super) kappa: f64,
    /// ‖P*‖_F.
    pub(super) value_norm: f64,
}

impl IssCertificate {
    /// A certificate for errors with ‖ΔG‖₂ ≤ δ, which a Frobenius bound implies.
    ///
    /// # Errors
    /// [`Error::Assumption`] unless W = [Q N; Nᵀ R] is positive definite; otherwise as for
    /// [`dlqr`](crate::dlqr).
    pub fn new(system: &LinearSystem, cost: &Cost) -> Result<Self> {
        Self::build(system, cost, false)
    }

    /// A certificate for errors with −δW ⪯ ΔG ⪯ δW. Its bounds do not depend on units.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn relative(system: &LinearSystem, cost: &Cost) -> Result<Self> {
        Self::build(system, cost, true)
    }

    fn build(system: &LinearSystem, cost: &Cost, relative: bool) -> Result<Self> {
        cost.check_sizes(system.state_dim(), system.input_dim())?;
        let weight = definite_weight(cost)?;
        const BLURRED: Error = Error::IllConditioned { problem: "the certificate" };
        let baseline = Some(Baseline::new(system, cost)?).filter(|found| found.is_definite).ok_or(BLURRED)?;
        let (Baseline { problem, best, .. }, (n, m)) = (&baseline, system.b().dim());
        let g_uu = CholeskyFactor::new(&baseline.g_uu).ok_or(BLURRED)?;
        let radius = if relative {
            g_uu.largest_ratio(cost.r())?.sqrt().recip()
        } else {
            g_uu.smallest_eigenvalue()?.sqrt() * weight.smallest_eigenvalue()?.sqrt()
        };
        // P* − A_K*ᵀ P* A_K* = c(K*), so 1 − ρ needs no subtraction.
        let stage =
            check::result("the stage cost", baseline.in_basis(&problem.weight, &Array2::zeros((m, 0))))?;
        let slack = dense::eigh(&stage)?.0[0].clamp(0.0, 1.0);
        let carried = baseline.optimum()?.sum(Some(&problem.dynamics))?;
        let kappa = (g_uu.largest_ratio(&carried.slice(s![n.., n..]))? * weight.largest_ratio(&carried)?)
            .max(0.0)
            .sqrt();
        let value_norm = norm(best.value());
        (radius.is_normal() && kappa.is_finite() && value_norm.is_finite()).then_some(()).ok_or(BLURRED)?;
        Ok(Self { baseline, relative_to: relative.then_some(weight), radius, slack, kappa, value_norm })
    }

    /// Below this δ, no sequence of errors ever gives a singular G_uu or a gain that does not
    /// stabilize.
    pub fn stability_radius(&self) -> f64 {
        self.radius
    }

    /// Below this δ, α stays bounded from every stabilizing gain, and vanishing errors give α → 0.
    pub fn convergence_radius(&self) -> f64 {
        self.radius * self.slack.sqrt()
    }

    /// The optimum that gains are measured against.
    pub fn optimum(&self) -> &LqrSolution {
        &self.baseline.best
    }

    /// α = λmax(P*⁻¹ P_K) − 1, in O(n³) time.
    ///
    /// # Errors
    /// [`Error::NotStabilizing`] if the gain does not stabilize; it must be finite and m × n.
    pub fn suboptimality(&self, gain: &ArrayRef2<f64>) -> Result<f64> {
        check::scalar_result("α", spectral_norm(&self.baseline.excess(gain)?)?)
    }

    /// The δ of an error, in this certificate's measure.
    ///
    /// # Errors
    /// The error must be finite, symmetric and of the shape of G.
    pub fn error_size(&self, disturbance: &ArrayRef2<f64>) -> Result<f64> {
        check::symmetric("disturbance", disturbance, self.baseline.problem.weight.nrows())?;
        let reduced: Array2<f64> = self
            .relative_to
            .as_ref()
            .map_or_else(|| symmetrized(disturbance), |weight| weight.reduce(disturbance));
        check::scalar_result("δ", spectral_norm(&reduced)?)
    }
}

pub(super) fn definite_weight(cost: &Cost) -> Result<CholeskyFactor> {
    CholeskyFactor::new(&cost.weight()).ok_or_else(|| Error::Assumption {
        assumption: "the weight W = [Q N; Nᵀ R] is positive definite",
        found: "it is singular".into(),
    })
}
