//! The margins in Appendix D of the paper.

use ndarray::{Array2, ArrayRef2};

use crate::error::{Error, Result};
use crate::linalg::check;
use crate::linalg::dense::{self, largest, norm};
use crate::linalg::symmetric::spectral_norm;
use crate::model::{Cost, LinearSystem, Problem};

/// The margins of the two lemmas in Appendix D of Pang and Jiang (2021), for comparison with
/// [`IssCertificate`](crate::IssCertificate). All are in the Frobenius norm.
///
/// The paper assumes Q ≻ I and R ≻ I. Its bounds on ΔG are strict, so its proofs hold with equality
/// too, which is accepted here. A discount is folded into A and B.
#[derive(Clone, Debug)]
pub struct PaperMargins {
    problem: Problem,
    /// ‖R⁻¹‖_F.
    inverse_r_norm: f64,
}

impl PaperMargins {
    /// The margins for this plant and cost.
    ///
    /// # Errors
    /// [`Error::Assumption`] unless Q ⪰ I, R ⪰ I and there is no cross weight.
    pub fn new(system: &LinearSystem, cost: &Cost) -> Result<Self> {
        let problem = Problem::new(system, cost)?;
        if cost.cross().is_some_and(|cross| largest(cross) > 0.0) {
            return Err(Error::Assumption {
                assumption: "there is no cross weight",
                found: "N is not zero".into(),
            });
        }
        let spectrum = |weight: &Array2<f64>, assumption| match dense::eigh(weight)?.0 {
            values if values[0] >= 1.0 - 1e-12 => Ok(values),
            values => Err(Error::Assumption {
                assumption,
                found: format!("its smallest eigenvalue is {:e}", values[0]),
            }),
        };
        spectrum(cost.q(), "Q ⪰ I")?;
        Ok(Self { problem, inverse_r_norm: norm(&spectrum(cost.r(), "R ⪰ I")?.recip()) })
    }

    /// aᵢ of the first lemma: if ‖ΔGᵢ‖_F < aᵢ, then `next_gain` stabilizes. It depends on that next
    /// gain, so it can be checked only after the step.
    ///
    /// # Errors
    /// Both gains must be finite and m × n.
    pub fn stability_margin(&self, gain: &ArrayRef2<f64>, next_gain: &ArrayRef2<f64>) -> Result<f64> {
        let (m, n) = self.problem.gain_shape();
        let term = |argument, gain| -> Result<f64> {
            check::matrix(argument, gain, (m, n))?;
            Ok(m as f64 * ((n as f64).sqrt() + spectral_norm(&gain.dot(&gain.t()))?.sqrt()).powi(2))
        };
        Ok((term("gain", gain)? + term("next_gain", next_gain)?).recip())
    }

    /// The first lemma's bound on the next gain: 2 ‖R⁻¹‖_F (1 + ‖BᵀP_K A‖_F).
    ///
    /// # Errors
    /// [`Error::NotStabilizing`] unless `gain` stabilizes.
    pub fn next_gain_bound(&self, gain: &ArrayRef2<f64>) -> Result<f64> {
        let system = &self.problem.system;
        let g_ux = system.b().t().dot(&self.problem.value(gain)?).dot(system.a());
        check::scalar_result("the bound", 2.0 * self.inverse_r_norm * (1.0 + norm(&g_ux)))
    }

    /// aᵢ / (1 + i²) of the second lemma, where the paper's i is `iteration` + 1. If every error is
    /// below it, [`value_bound`](Self::value_bound) and [`gain_bound`](Self::gain_bound) hold.
    ///
    /// # Errors
    /// As for [`stability_margin`](Self::stability_margin).
    pub fn boundedness_margin(
        &self,
        iteration: usize,
        gain: &ArrayRef2<f64>,
        next_gain: &ArrayRef2<f64>,
    ) -> Result<f64> {
        Ok(self.stability_margin(gain, next_gain)? / (1.0 + (iteration as f64 + 1.0).powi(2)))
    }

    /// The second lemma's bound on every value: 6 ‖P₁‖_F.
    ///
    /// # Errors
    /// [`Error::NotStabilizing`] unless `first_gain` stabilizes.
    pub fn value_bound(&self, first_gain: &ArrayRef2<f64>) -> Result<f64> {
        check::scalar_result("the bound", 6.0 * norm(&self.problem.value(first_gain)?))
    }

    /// The second lemma's bound C₀ on every gain.
    ///
    /// # Errors
    /// As for [`value_bound`](Self::value_bound).
    pub fn gain_bound(&self, first_gain: &ArrayRef2<f64>) -> Result<f64> {
        let system = &self.problem.system;
        let g_ux = norm(system.b()) * self.value_bound(first_gain)? * norm(system.a());
        check::scalar_result(
            "the bound",
            largest(&[norm(first_gain), 2.0 * self.inverse_r_norm * (1.0 + g_ux)]),
        )
    }
}
