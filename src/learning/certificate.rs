//! A proof that a gain stabilizes every plant in a confidence set.
//!
//! The set is [Â B̂] + EDV^(−½) with ‖D‖₂ ≤ 1, where E = ρS^½ and ρ is a quantile of ‖T⁻ᵀX‖₂. If τI ≻ EᵀPE, P ≻ 0 and
//!
//! > P ≻ L_Kᵀ(W + τV⁻¹)L_K + Â_Kᵀ(P + PE(τI − EᵀPE)⁻¹EᵀP)Â_K,
//!
//! then K stabilizes each plant in it, with a value of at most P. For such a plant takes x to Â_Kx + Ed, where
//! d = DV^(−½)L_Kx. So |d|² ≤ xᵀL_KᵀV⁻¹L_Kx, and the last term is the most that (Â_Kx + Ed)ᵀP(Â_Kx + Ed) − τ|d|² can be.
//! For each τ, equality is a Riccati equation in which d is a further input with the weight −τI.

use ndarray::{Array2, ArrayRef2, Axis, concatenate, s};

use super::estimate::{Distribution, PlantEstimate};
use crate::design::dlqr;
use crate::error::{Error, Result};
use crate::linalg::arrays::{block_diagonal, sort_by};
use crate::linalg::symmetric::{CholeskyFactor, congruence, spectral_norm, symmetrized};
use crate::linalg::{check, solve_dare_with_report};
use crate::model::{Cost, Problem, along};
use crate::simulation::random::{Normals, Stream};

/// The quantile ρ comes from at least so many draws, and from so many beyond it.
const DRAWS: f64 = 4000.0;
const DRAWS_BEYOND: f64 = 50.0;
/// It is taken this many standard errors on the safe side.
const SAFE_SIDE: f64 = 3.1;
/// The equation has this fraction more weight than the inequality, so that rounding cannot break that.
const STRICTNESS: f64 = 1e-7;
/// The search for τ spans this factor, in so many steps of the golden section.
const SPAN: f64 = 1e6;
const SECTIONS: usize = 14;
/// The search for the rows that it would take spans a factor of 2²⁰ in the set's size, to about 1%.
const LEAST_SHRINKING: f64 = -20.0;
const BISECTIONS: usize = 10;

/// A gain with a proof. Made by [`PlantEstimate::certify`] and [`robust_lqr`].
#[derive(Clone, Debug, PartialEq)]
pub struct CertifiedGain {
    gain: Array2<f64>,
    value_bound: Array2<f64>,
    cost_bound: f64,
}

impl CertifiedGain {
    /// The m × n gain K, of u = −Kx.
    pub fn gain(&self) -> &Array2<f64> {
        &self.gain
    }

    /// A P with P_K ⪯ P on every plant in the confidence set.
    pub fn value_bound(&self) -> &Array2<f64> {
        &self.value_bound
    }

    /// The bound on the average cost that follows for the fitted noise.
    pub fn cost_bound(&self) -> f64 {
        self.cost_bound
    }
}

impl PlantEstimate {
    /// Proves that `gain` stabilizes every plant in a set that holds the true one with probability 1 − `risk`, and bounds
    /// its value there. The set does not depend on the gain, so the gain may come from the same log.
    ///
    /// Under a discount, stable means as for [`Cost::with_discount`].
    ///
    /// # Errors
    /// [`Error::NoCertificate`] says how many more rows it would take. Otherwise as for
    /// [`instability_risk`](Self::instability_risk). The cost must fit, and `risk` be from 0.001 to 0.5.
    ///
    /// ```
    /// use lqr_pi::{Cost, Exploration, LinearSystem, PlantEstimate, Transitions, gain_value, ndarray::array};
    ///
    /// let (one, gain) = (array![[1.0]], array![[0.6]]);
    /// let (rig, cost) = (LinearSystem::new(&array![[1.1]], &one)?.with_noise(&one)?, Cost::new(&one, &one)?);
    /// let log = Transitions::collect(&mut rig.simulator(1), &Exploration::new(&gain, 1.0, 1)?, 200)?;
    /// let proof = PlantEstimate::new(&log)?.certify(&gain, &cost, 0.01)?;
    /// assert!(gain_value(&rig, &cost, &gain)?[[0, 0]] <= proof.value_bound()[[0, 0]]);
    /// # Ok::<(), lqr_pi::Error>(())
    /// ```
    pub fn certify(&self, gain: &ArrayRef2<f64>, cost: &Cost, risk: f64) -> Result<CertifiedGain> {
        check::matrix("gain", gain, (self.input_dim(), self.state_dim()))?;
        Game::new(self, cost, risk, Some(gain.to_owned()))?.best(self.rows())
    }
}

/// The gain with the best [certificate](PlantEstimate::certify): the least bound on its cost over the confidence set.
///
/// It guards against the worst plant in the set, so it costs more than that of [`cautious_lqr`](crate::cautious_lqr), and
/// needs more rows.
///
/// # Errors
/// As for `certify`, and for [`dlqr`] on the fitted model.
pub fn robust_lqr(plants: &PlantEstimate, cost: &Cost, risk: f64) -> Result<CertifiedGain> {
    Game::new(plants, cost, risk, None)?.best(plants.rows())
}

/// The input against the worst plant.
struct Game {
    problem: Problem,
    /// The gain to certify, unless it is free.
    gain: Option<Array2<f64>>,
    /// E, and V⁻¹.
    uncertainty: Array2<f64>,
    inverse_sums: Array2<f64>,
    nominal_value: Array2<f64>,
    noise: Array2<f64>,
    /// No smaller τ can do, or would make a difference.
    least_multiplier: f64,
}

impl Game {
    fn new(estimate: &PlantEstimate, cost: &Cost, risk: f64, gain: Option<Array2<f64>>) -> Result<Self> {
        check::number("risk", risk, (1e-3..=0.5).contains(&risk), "from 0.001 to 0.5")?;
        let distribution = Distribution::new(estimate)?;
        let nominal = distribution.nominal()?;
        let problem = Problem::new(&nominal, cost)?;
        let nominal_value = match &gain {
            Some(gain) => problem.quick_value(gain).ok_or(Error::NoCertificate { more_rows: None })?,
            None => dlqr(&nominal, cost)?.value().clone(),
        };
        let uncertainty =
            &distribution.residual_root * (radius(&distribution, risk)? * cost.discount().sqrt());
        let faint = (&nominal_value * &distribution.noise).sum().max(f64::MIN_POSITIVE.sqrt()) * STRICTNESS;
        Ok(Self {
            least_multiplier: spectral_norm(&congruence(&nominal_value, &uncertainty))?.max(faint),
            inverse_sums: symmetrized(&distribution.inverse_root.t().dot(&distribution.inverse_root)),
            noise: distribution.noise,
            problem,
            gain,
            uncertainty,
            nominal_value,
        })
    }

    /// The bound is convex in τ, and any τ above one that works does too.
    fn best(&self, rows: f64) -> Result<CertifiedGain> {
        let at = |position: f64| self.certificate(self.least_multiplier * SPAN.powf(position), 1.0);
        let mut best = at(1.0).ok_or_else(|| Error::NoCertificate { more_rows: self.more_rows(rows) })?;
        let mut bound_at = |position: f64| {
            let Some(found) = at(position) else { return f64::INFINITY };
            let bound = found.cost_bound;
            if bound < best.cost_bound {
                best = found;
            }
            bound
        };
        let section = (3.0 - 5_f64.sqrt()) / 2.0;
        let (mut low, mut high, mut inner) = (0.0, 1.0, (section, bound_at(section)));
        for _ in 0..SECTIONS {
            let position = low + high - inner.0;
            let other = (position, bound_at(position));
            let (left, right) = if other.0 < inner.0 { (other, inner) } else { (inner, other) };
            (low, high, inner) = if left.1 < right.1 { (low, right.0, left) } else { (left.0, high, right) };
        }
        Ok(best)
    }

    /// The set shrinks with the square root of the rows.
    fn more_rows(&self, rows: f64) -> Option<u64> {
        let works = |exponent: f64| {
            self.certificate(self.least_multiplier * SPAN * (2.0 * exponent).exp2(), exponent.exp2())
                .is_some()
        };
        let (mut low, mut high) = (LEAST_SHRINKING, 0.0);
        for _ in 0..BISECTIONS {
            let middle = f64::midpoint(low, high);
            if works(middle) { low = middle } else { high = middle }
        }
        (low > LEAST_SHRINKING).then(|| (rows * ((-2.0 * low).exp2() - 1.0)).ceil() as u64)
    }

    /// The certificate for this τ, if the set is shrunk by this factor.
    fn certificate(&self, multiplier: f64, shrinking: f64) -> Option<CertifiedGain> {
        let (system, (m, n)) = (&self.problem.system, self.problem.gain_shape());
        let uncertainty = &self.uncertainty * shrinking;
        let weight = &self.inverse_sums * multiplier + &self.problem.weight;
        let spare =
            block_diagonal(&Array2::from_diag(&self.nominal_value.diag()), &Array2::zeros((m, m))) + &weight;
        let strict = spare * STRICTNESS + &weight;
        let penalty = Array2::eye(n) * -multiplier;
        let (gain, value) = match &self.gain {
            Some(gain) => {
                let closed_loop = system.closed_loop(gain).ok()?;
                (
                    gain.clone(),
                    solve_dare_with_report(&closed_loop, &uncertainty, &along(&strict, gain), &penalty, None)
                        .ok()?
                        .value,
                )
            }
            None => {
                let both = concatenate![Axis(1), *system.b(), uncertainty];
                let cross = concatenate![Axis(1), strict.slice(s![..n, n..]), Array2::zeros((n, n))];
                let r = block_diagonal(&strict.slice(s![n.., n..]), &penalty);
                let saddle =
                    solve_dare_with_report(system.a(), &both, &strict.slice(s![..n, ..n]), &r, Some(&cross))
                        .ok()?;
                (saddle.gain.slice(s![..m, ..]).to_owned(), saddle.value)
            }
        };

        // The proof is the inequality itself, however P was found.
        CholeskyFactor::new(&value)?;
        let room = CholeskyFactor::new(&(-penalty - congruence(&value, &uncertainty)))?;
        let reach = uncertainty.t().dot(&value);
        let worst = symmetrized(&reach.t().dot(&room.solve(reach.clone()))) + &value;
        let slack = &value - along(&weight, &gain) - congruence(&worst, &system.closed_loop(&gain).ok()?);
        CholeskyFactor::new(&slack)?;
        let cost_bound = Some((&value * &self.noise).sum()).filter(|bound| bound.is_finite())?;
        Some(CertifiedGain { gain, value_bound: value, cost_bound })
    }
}

/// The 1 − `risk` quantile of ‖T⁻ᵀX‖₂, whose square is Roy's largest root.
fn radius(distribution: &Distribution, risk: f64) -> Result<f64> {
    let (count, mut normals) = (DRAWS.max(DRAWS_BEYOND / risk), Normals::new(2, Stream::Plants));
    let root = |_| {
        let error = distribution.standard_error(&mut normals);
        spectral_norm(&error.dot(&error.t()))
    };
    let mut roots = (0..count as usize).map(root).collect::<Result<Vec<_>>>()?;
    sort_by(&mut roots, |x, y| y.total_cmp(x));
    Ok(roots[(count * risk - SAFE_SIDE * (count * risk).sqrt()) as usize].sqrt())
}
