//! Confidence in a gain without the true model.

use ndarray::Array2;

use super::growing_noise::variance_growth;
use super::outputs::risk_of_hidden_states;
use super::student::two_sided_quantile;
use super::{IdentifiedModel, identify, learn};
use crate::data::{Moments, Recording, Transitions};
use crate::design::dlqr;
use crate::error::{Error, Result};
use crate::linalg::{check, spectral_radius};
use crate::model::Cost;
use crate::simulation::random::{Normals, Stream};

/// Plants drawn to estimate the risk.
const DRAWS: u32 = 1000;

/// Estimates how far to trust a gain, by refitting with each block of the log left out (Künsch, The Annals of
/// Statistics 17, 1989).
///
/// Blocks are runs of consecutive rows, so correlation between nearby rows is allowed for. It costs
/// one fit for each block. The result is deterministic, and **an estimate, not a guarantee**. Its
/// intervals see the scatter due to noise, but not the bias due to a missing state or a nonlinearity. The
/// [learning guide](crate::guide::whole_state) gives its measured calibration.
///
/// ```
/// use lqr_pi::{Cost, Exploration, Jackknife, LinearSystem, Transitions, ndarray::array};
///
/// let one = array![[1.0]];
/// let system = LinearSystem::new(&array![[0.9]], &one)?.with_noise(&one)?;
/// let data = Transitions::collect(&mut system.simulator(1), &Exploration::new(&array![[0.0]], 1.0, 1)?, 2000)?;
/// let confidence = Jackknife::new().learn(&data, &Cost::new(&one, &one)?)?;
/// println!("K = {:.2} ± {:.2}", confidence.gain(), confidence.margins(0.9)?);
/// assert!(confidence.instability_risk() < 0.01);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Jackknife {
    blocks: usize,
}

impl Default for Jackknife {
    fn default() -> Self {
        Self { blocks: 20 }
    }
}

impl Jackknife {
    /// A jackknife over 20 blocks.
    pub fn new() -> Self {
        Self::default()
    }

    /// The number of blocks, from 2 to 1,000 and at most the number of rows.
    pub fn blocks(self, blocks: usize) -> Self {
        Self { blocks }
    }

    /// The gain of [`learn`], with its confidence.
    ///
    /// # Errors
    /// As for [`assess`](Self::assess).
    pub fn learn(&self, data: &Transitions, cost: &Cost) -> Result<Confidence> {
        self.assess(data, |data| Ok(learn(&Moments::from_transitions(data)?, cost)?.gain))
    }

    /// The gain of [`identify`] and [`dlqr`], with its confidence.
    ///
    /// # Errors
    /// As for [`assess`](Self::assess).
    pub fn identify(&self, data: &Transitions, cost: &Cost) -> Result<Confidence> {
        self.assess(data, |data| Ok(dlqr(identify(data)?.system(), cost)?.gain().clone()))
    }

    /// The gain of any method, with its confidence.
    ///
    /// # Errors
    /// The method's error, or that of [`identify`], on the whole log. [`Error::Invalid`] if either
    /// fails only once a block is left out: the gain then hangs on those rows.
    pub fn assess(
        &self,
        data: &Transitions,
        mut method: impl FnMut(&Transitions) -> Result<Array2<f64>>,
    ) -> Result<Confidence> {
        let (blocks, rows) = (self.blocks, data.rows());
        let mut fit = |data: &Transitions| -> Result<_> {
            let gain = method(data)?;
            check::matrix("the method's gain", &gain, (data.input_dim(), data.state_dim()))?;
            Ok((gain, identify(data)?))
        };
        let (gain, model) = fit(data)?;
        check::number(
            "blocks",
            blocks as f64,
            (2..=rows.min(1000)).contains(&blocks),
            "from 2 to 1000, and at most the rows",
        )?;
        let (mut gains, mut loops, mut growths) = (Vec::new(), Vec::new(), Vec::new());
        let noise_grows = !model.noise_grows_with().is_empty();
        // A log that cannot tell how fast the noise grows shows no gain to be safe.
        let growth = |data: &Transitions, model: &IdentifiedModel| {
            Array2::from_elem(
                (1, 1),
                variance_growth(data, model, &gain).ok().filter(|growth| growth.is_finite()).unwrap_or(2.0),
            )
        };
        for block in 0..blocks {
            // In 64 bits, where the product cannot overflow.
            let [start, end] = [block, block + 1].map(|k| (k as u64 * rows as u64 / blocks as u64) as usize);
            let kept: Vec<_> = [0..start, end..rows]
                .into_iter()
                .filter(|part| !part.is_empty())
                .map(|part| data.part(part))
                .collect();
            let kept = Transitions::from_episodes(&kept)?;
            let (refitted, model) = fit(&kept).map_err(|cause| {
                let reason =
                    format!("the gain hangs on rows {start} to {}, since without them {cause}", end - 1);
                Error::Invalid { argument: "data", reason, cause: Some(Box::new(cause)) }
            })?;
            growths.extend(noise_grows.then(|| growth(&kept, &model)));
            gains.push(refitted);
            loops.push(model.system().closed_loop(&gain)?);
        }
        let bias = (mean(&gains) - &gain) * (blocks - 1) as f64;
        let variances = deviations(gains)
            .iter()
            .fold(Array2::<f64>::zeros(gain.dim()), |sum, deviation| sum + deviation.pow2());
        let of_noise = if noise_grows { risk(&growth(data, &model), &deviations(growths))? } else { 0.0 };
        Ok(Confidence {
            standard_errors: check::result("the standard errors", variances.sqrt())?,
            bias,
            risk: risk(&model.system().closed_loop(&gain)?, &deviations(loops))?
                .max(of_noise)
                .max(risk_of_hidden_states(&Recording::from_transitions(data)?, &gain)?),
            gain,
            blocks,
        })
    }
}

fn mean(refits: &[Array2<f64>]) -> Array2<f64> {
    refits.iter().fold(Array2::<f64>::zeros(refits[0].dim()), |sum, refit| sum + refit) / refits.len() as f64
}

/// Deviations from the mean, scaled so that their squares sum to the jackknife variance.
fn deviations(refits: Vec<Array2<f64>>) -> Vec<Array2<f64>> {
    let count = refits.len() as f64;
    let mean = mean(&refits);
    refits.into_iter().map(|refit| (refit - &mean) * ((count - 1.0) / count).sqrt()).collect()
}

/// The fraction of unstable closed loops, among those drawn with the jackknife's covariance.
fn risk(closed_loop: &Array2<f64>, deviations: &[Array2<f64>]) -> Result<f64> {
    let (mut normals, mut unstable) = (Normals::new(0, Stream::Confidence), 0);
    for _ in 0..DRAWS {
        let mut drawn = closed_loop.clone();
        deviations.iter().for_each(|deviation| drawn.scaled_add(normals.draw(), deviation));
        unstable += u32::from(spectral_radius(&drawn)? >= 1.0);
    }
    Ok(f64::from(unstable) / f64::from(DRAWS))
}

/// A gain with its estimated uncertainty. Made by [`Jackknife`].
#[derive(Clone, Debug, PartialEq)]
pub struct Confidence {
    gain: Array2<f64>,
    standard_errors: Array2<f64>,
    bias: Array2<f64>,
    risk: f64,
    blocks: usize,
}

impl Confidence {
    /// The gain from the whole log.
    pub fn gain(&self) -> &Array2<f64> {
        &self.gain
    }

    /// The standard error of each entry.
    pub fn standard_errors(&self) -> &Array2<f64> {
        &self.standard_errors
    }

    /// The half-widths of intervals that each cover an entry of the optimal gain with probability
    /// `level`, by Student's t. They allow for the jackknife's estimate of bias as well, since the
    /// guard of [`learn`] shrinks a gain a little.
    ///
    /// # Errors
    /// `level` must lie strictly between 0 and 1.
    pub fn margins(&self, level: f64) -> Result<Array2<f64>> {
        check::number("level", level, level > 0.0 && level < 1.0, "above 0 and below 1")?;
        let spread = (self.standard_errors.pow2() + self.bias.pow2()).sqrt();
        check::result("the margins", spread * two_sided_quantile(self.blocks - 1, level))
    }

    /// The estimated probability that the gain does not stabilize the plant, whatever the discount.
    ///
    /// It is the fraction of 1,000 linear models, drawn about the least-squares one with the
    /// jackknife's covariance, that the gain fails to stabilize. So 0 means "below about 0.001".
    ///
    /// Where rows are consecutive and earlier ones help to predict the next, it is that fraction or the risk by
    /// [`assess`](crate::assess), whichever is larger. So it sees a missing state and sensor noise too. That takes at most 64 columns, and eight consecutive
    /// rows for each. Where the [noise grows](IdentifiedModel::noise_grows_with), a variance that diverges counts too.
    pub fn instability_risk(&self) -> f64 {
        self.risk
    }
}
