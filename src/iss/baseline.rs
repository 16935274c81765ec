//! The optimum that gains are measured against.
//!
//! P* can span more digits than `f64` holds, so its rounding says little of the states that cost least, or of R*. Both
//! come from the sum of the cost along the optimal gain instead.

use ndarray::{Array2, ArrayRef2, Axis, concatenate, s};

use crate::analysis::cost_along;
use crate::design::{LqrSolution, dlqr};
use crate::error::{Error, Result};
use crate::iteration::effective_norm;
use crate::linalg::arrays::Mapped;
use crate::linalg::dense::largest;
use crate::linalg::lyapunov::LoopSum;
use crate::linalg::precision::{Factors, Precision};
use crate::linalg::symmetric::{CholeskyFactor, symmetrized};
use crate::model::{Cost, LinearSystem, Problem};

/// The fraction of P*'s size that stands in for it along states that cost nothing.
const FREE_STATES: f64 = 1e-6;
/// Where a state costs less than this fraction of what the rounded P* says, all of that was rounding.
const LEAST_SHARE: f64 = 1e-2;
/// A singular weight is padded by this fraction of the diagonal of Θ, which is well above the rounding of G.
const SINGULAR: f64 = 1e-10;

#[derive(Clone, Debug)]
pub(super) struct Baseline {
    system: LinearSystem,
    cost: Cost,
    pub(super) problem: Problem,
    pub(super) best: LqrSolution,
    /// R*.
    pub(super) g_uu: Array2<f64>,
    /// The T of x = Tξ for which TᵀP*T is the identity. If P* is singular, that holds for a matrix near it.
    pub(super) basis: Array2<f64>,
    pub(super) is_definite: bool,
}

impl Baseline {
    pub(super) fn new(system: &LinearSystem, cost: &Cost) -> Result<Self> {
        let (problem, best) = (Problem::new(system, cost)?, dlqr(system, cost)?);
        let optimum = cost_along(system, cost, best.gain())?;
        let g_uu = optimum.sum(Some(system.b()))? * cost.discount() + cost.r();
        let mut basis = None;
        if let Some(rough) = CholeskyFactor::new(best.value()).map(|factor| factor.whitening()) {
            let rest = CholeskyFactor::new(&optimum.sum(Some(&rough))?);
            let rest = rest.filter(|rest| rest.lower.diag().iter().all(|root| root * root >= LEAST_SHARE));
            basis = rest.map(|rest| rough.dot(&rest.whitening()));
        }
        let stand_in = || {
            let size = Some(largest(best.value())).filter(|&size| size > 0.0).unwrap_or(1.0);
            let padded = best.value() + Array2::<f64>::eye(system.state_dim()) * (FREE_STATES * size);
            CholeskyFactor::new(&padded).map(|factor| factor.whitening())
        };
        Ok(Self {
            is_definite: basis.is_some(),
            basis: basis.or_else(stand_in).ok_or(Error::IllConditioned { problem: "the optimal value" })?,
            system: system.clone(),
            cost: cost.clone(),
            problem,
            best,
            g_uu,
        })
    }

    /// The sum of the cost along the optimal gain.
    pub(super) fn optimum(&self) -> Result<LoopSum> {
        cost_along(&self.system, &self.cost, self.best.gain())
    }

    /// Tᵀ(P_K − P*)T, without cancellation: it is the sum of (K − K*)ᵀ R* (K − K*) along the closed loop.
    pub(super) fn excess(&self, gain: &ArrayRef2<f64>) -> Result<Array2<f64>> {
        let dynamics = cost_along(&self.system, &self.cost, gain)?.dynamics;
        let signals = Factors(vec![&gain.view() - self.best.gain()]);
        LoopSum { dynamics, signals, weight: self.g_uu.clone() }.sum(Some(&self.basis))
    }

    /// A form in [x; u] as one in ξ and any further variables η, for u = −K*x + `inputs` · η.
    pub(super) fn in_basis(&self, form: &ArrayRef2<f64>, inputs: &ArrayRef2<f64>) -> Array2<f64> {
        let ((m, n), further) = (self.problem.gain_shape(), inputs.ncols());
        let (mut law, mut basis) = (Array2::zeros((n + m, n + further)), Array2::eye(n + further));
        law.slice_mut(s![..n, ..n]).diag_mut().fill(1.0);
        law.slice_mut(s![n.., ..]).assign(&concatenate![Axis(1), -self.best.gain(), inputs.view()]);
        basis.slice_mut(s![..n, ..n]).assign(&self.basis);
        let precision = Precision::DoubleDouble;
        symmetrized(&precision.exact(form).congruence(&Factors(vec![law, basis]).formed(precision)).rounded())
    }

    /// T⁻¹, and A − BK* and B · `inputs` in ξ.
    pub(super) fn plant_in_basis(&self, inputs: &ArrayRef2<f64>) -> Result<[Array2<f64>; 3]> {
        let precision = Precision::DoubleDouble;
        let basis = precision.exact(&self.basis);
        let inverse = basis.inverse().or(Err(Error::IllConditioned { problem: "the optimal value" }))?;
        let a = (&inverse * self.optimum()?.dynamics.formed(precision) * basis).rounded();
        let b = (&inverse * Factors(vec![self.system.b().clone(), inputs.to_owned()]).formed(precision))
            .rounded();
        Ok([inverse.rounded(), a, b * self.cost.discount().sqrt()])
    }

    /// The least δ, in either measure, of any error with the input rows of this one. Only those rows can change a gain.
    pub(super) fn effective_size(&self, error: &Array2<f64>, is_relative: bool) -> Result<f64> {
        let n = self.system.state_dim();
        if !is_relative {
            return effective_norm(error, n);
        }
        // The input rows Δ must have ΔᵀR⁻¹Δ ⪯ δ²W. Where W is singular, its padding makes δ huge unless Δ vanishes there too.
        let weight = &self.problem.weight;
        let padding =
            self.problem.theta(self.best.value()).diag().mapped(|x| (SINGULAR * x).max(f64::MIN_POSITIVE));
        let factor = |form: Array2<f64>, padding| {
            CholeskyFactor::new(&form).or_else(|| CholeskyFactor::new(&(form + Array2::from_diag(&padding))))
        };
        let factors =
            factor(weight.clone(), padding.view()).zip(factor(self.cost.r().clone(), padding.slice(s![n..])));
        let (of_all, of_inputs) =
            factors.ok_or(Error::IllConditioned { problem: "the size of the error" })?;
        effective_norm(&of_inputs.whitening().t().dot(&error.slice(s![n.., ..])).dot(&of_all.whitening()), 0)
    }
}
