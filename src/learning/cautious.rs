//! The gain that does best over all the plants that a log allows.
//!
//! It maximises the mean *efficiency* √(J*/J(K)) of some drawn plants, in which an unstable loop counts as zero. The mean
//! cost itself would be infinite. Each step is policy iteration on all of them at once: with each stable plant's G and state
//! covariance Σ, and w = √(J*/J)/J, the gradient vanishes where Σ w (G_uu K − G_ux) Σ = 0.

use ndarray::{Array2, s};

use super::estimate::{DRAWS, Distribution, PlantEstimate};
use crate::design::dlqr;
use crate::error::{Error, Result};
use crate::linalg::arrays::{matrix_from_fn, sort_by};
use crate::linalg::squaring::series;
use crate::linalg::{dense, spectral_radius};
use crate::model::{Cost, LinearSystem, Problem};

/// The cap on the steps. Ten to twenty are usual.
pub(super) const USUAL_STEPS: usize = 60;
/// A step that raises the mean efficiency by less than this fraction is the last.
const SETTLED: f64 = 1e-4;
/// A step is doubled or halved at most so often.
const TRIES: usize = 6;
/// Where no plant is stable, they are discounted until the median one has this spectral radius.
const DISCOUNTED_RADIUS: f64 = 0.95;

/// The result of [`cautious_lqr`].
#[derive(Clone, Debug, PartialEq)]
pub struct CautiousGain {
    gain: Array2<f64>,
    risk: f64,
    iterations: usize,
}

impl CautiousGain {
    /// The m × n gain K, of u = −Kx.
    pub fn gain(&self) -> &Array2<f64> {
        &self.gain
    }

    /// Its [`instability_risk`](PlantEstimate::instability_risk), on other plants than it was fitted to.
    pub fn instability_risk(&self) -> f64 {
        self.risk
    }

    /// The steps of policy iteration that it took.
    pub fn iterations(&self) -> usize {
        self.iterations
    }
}

/// The gain that does best over all the plants that a log allows. **Start here** for a log of the whole state.
///
/// On a long log it is the gain of [`dlqr`] for the fitted model. On a short one it gives up some cost on that model, to
/// stabilize the others too. It is deterministic, and takes 200 plants through policy iteration at once.
///
/// # Errors
/// As for [`PlantEstimate::instability_risk`], and for `dlqr` on the fitted model.
///
/// ```
/// use lqr_pi::{Cost, Exploration, LinearSystem, PlantEstimate, Transitions, cautious_lqr, ndarray::array};
///
/// let one = array![[1.0]];
/// let rig = LinearSystem::new(&array![[1.01]], &one)?.with_noise(&one)?;
/// let log = Transitions::collect(&mut rig.simulator(3), &Exploration::new(&array![[0.0]], 1.0, 3)?, 20)?;
/// let cautious = cautious_lqr(&PlantEstimate::new(&log)?, &Cost::new(&array![[1e-3]], &one)?)?;
/// assert!(rig.is_stabilized_by(cautious.gain())?);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn cautious_lqr(plants: &PlantEstimate, cost: &Cost) -> Result<CautiousGain> {
    let distribution = Distribution::new(plants)?;
    let (gain, iterations) =
        cautious_gain(&distribution, &distribution.plants(DRAWS, 0)?, cost, USUAL_STEPS)?;
    Ok(CautiousGain { risk: plants.instability_risk(&gain)?, gain, iterations })
}

/// The gain for these `plants`, and the steps that it took.
pub(super) fn cautious_gain(
    distribution: &Distribution,
    plants: &[LinearSystem],
    cost: &Cost,
    max_steps: usize,
) -> Result<(Array2<f64>, usize)> {
    let mut gain = dlqr(&distribution.nominal()?, cost)?.gain().clone();
    let ensemble = Ensemble::new(plants, cost, &distribution.noise)?;
    let mut current = ensemble.evaluate(&gain);
    for step in 0..max_steps {
        if current.efficiency == 0.0 {
            // No plant tells which way to go, so take a step under a discount that makes half of them stable.
            let Some(discount) =
                stabilizing_discount(plants, &gain).filter(|&discount| discount < cost.discount())
            else {
                return Ok((gain, step));
            };
            let discounted =
                Ensemble::new(plants, &cost.clone().with_discount(discount)?, &distribution.noise)?;
            gain = discounted.improve(&discounted.evaluate(&gain)).map_or(gain, |better| better.gain);
            current = ensemble.evaluate(&gain);
            continue;
        }
        let Some(better) = ensemble.improve(&current) else { return Ok((gain, step)) };
        let has_settled = better.efficiency < (1.0 + SETTLED) * current.efficiency;
        (gain, current) = (better.gain.clone(), better);
        if has_settled {
            return Ok((gain, step + 1));
        }
    }
    Ok((gain, max_steps))
}

fn stabilizing_discount(plants: &[LinearSystem], gain: &Array2<f64>) -> Option<f64> {
    let radii = plants.iter().map(|plant| spectral_radius(&plant.closed_loop(gain).ok()?).ok());
    let mut radii: Vec<f64> = radii.collect::<Option<_>>()?;
    sort_by(&mut radii, f64::total_cmp);
    Some((DISCOUNTED_RADIUS / radii[radii.len() / 2]).powi(2)).filter(|&discount| discount > 0.0)
}

/// Drawn plants, each with its least cost.
struct Ensemble<'a> {
    problems: Vec<(Problem, f64)>,
    noise: &'a Array2<f64>,
}

/// A gain with its value on each plant that it stabilizes.
struct Evaluated {
    gain: Array2<f64>,
    values: Vec<Option<Array2<f64>>>,
    efficiency: f64,
}

impl<'a> Ensemble<'a> {
    /// A plant that no gain stabilizes counts the same for all, and is left out.
    fn new(plants: &[LinearSystem], cost: &Cost, noise: &'a Array2<f64>) -> Result<Self> {
        let solved =
            plants.iter().filter_map(|plant| Some((plant, (dlqr(plant, cost).ok()?.value() * noise).sum())));
        let problems = solved.map(|(plant, least)| Ok::<_, Error>((Problem::new(plant, cost)?, least)));
        Ok(Self { problems: problems.collect::<Result<_>>()?, noise })
    }

    /// A plant's efficiency, and its cost.
    fn efficiency(&self, value: &Array2<f64>, least: f64) -> (f64, f64) {
        let cost = (value * self.noise).sum();
        (if cost > least { (least.max(0.0) / cost).sqrt() } else { 1.0 }, cost)
    }

    fn evaluate(&self, gain: &Array2<f64>) -> Evaluated {
        let values: Vec<_> = self.problems.iter().map(|(problem, _)| problem.quick_value(gain)).collect();
        let stable = values
            .iter()
            .zip(&self.problems)
            .filter_map(|(value, (_, least))| Some(self.efficiency(value.as_ref()?, *least).0));
        Evaluated { gain: gain.clone(), efficiency: stable.sum(), values }
    }

    /// The gain at which the gradient would vanish if every G and Σ stayed as it is.
    fn greedy_gain(&self, current: &Evaluated) -> Option<Array2<f64>> {
        let (m, n) = current.gain.dim();
        let (mut system, mut right) = (Array2::<f64>::zeros((m * n, m * n)), Array2::<f64>::zeros((m, n)));
        for (value, (problem, least)) in current.values.iter().zip(&self.problems) {
            let Some(value) = value else { continue };
            let (efficiency, cost) = self.efficiency(value, *least);
            let Some(covariance) = series(&problem.system.closed_loop(&current.gain).ok()?.t(), self.noise)
            else {
                continue;
            };
            let (theta, covariance) = (problem.theta(value), covariance * (efficiency / cost));
            right += &theta.slice(s![n.., ..n]).dot(&covariance);
            for ((i, j), &weight) in theta.slice(s![n.., n..]).indexed_iter() {
                system.slice_mut(s![i * n..(i + 1) * n, j * n..(j + 1) * n]).scaled_add(weight, &covariance);
            }
        }
        let entries = dense::solve(&system, &matrix_from_fn((m * n, 1), |(k, _)| right[(k / n, k % n)]))?;
        Some(matrix_from_fn((m, n), |(i, j)| entries[(i * n + j, 0)]))
    }

    /// The best of some steps towards the greedy gain and past it, if one is better.
    fn improve(&self, current: &Evaluated) -> Option<Evaluated> {
        let direction = self.greedy_gain(current)? - &current.gain;
        let at = |length: f64| self.evaluate(&(&direction * length + &current.gain));
        let (mut length, mut best) = (1.0, at(1.0));
        let is_uphill = best.efficiency > current.efficiency;
        for _ in 0..TRIES {
            length *= if is_uphill { 2.0 } else { 0.5 };
            let trial = at(length);
            if trial.efficiency > best.efficiency {
                best = trial;
            } else if best.efficiency > current.efficiency {
                break;
            }
        }
        (best.efficiency > current.efficiency).then_some(best)
    }
}
