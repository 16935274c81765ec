//! What the log alone says of a gain, or of an evaluation.

use ndarray::ArrayRef2;

use super::{Distribution, PlantEstimate, unstable_fraction};
use crate::design::dlqr;
use crate::error::Result;
use crate::iteration::{Evaluation, effective_norm};
use crate::linalg::arrays::sort_by;
use crate::linalg::check;
use crate::model::{Cost, LinearSystem, Problem};

/// These are other plants than a design is fitted to.
const DRAWS: usize = 1000;
const SEED: u64 = 1;

impl PlantEstimate {
    /// The probability that `gain` does not stabilize the plant, from 1,000 draws. So 0 means "below about 0.001".
    ///
    /// # Errors
    /// [`NotExcited`](crate::Error::NotExcited) for fewer than 2n + m rows, one more with an offset, or for a column that
    /// is constant or follows from others. The gain must be finite and m × n, and n + m at most 100.
    pub fn instability_risk(&self, gain: &ArrayRef2<f64>) -> Result<f64> {
        check::matrix("gain", gain, (self.input_dim(), self.states))?;
        Ok(unstable_fraction(&Distribution::new(self)?.plants(DRAWS, SEED)?, gain))
    }

    /// A value that the gain's [`relative_gap`](crate::relative_gap) stays below with probability `level`. It is infinite
    /// where the risk of instability is above 1 − `level`.
    ///
    /// # Errors
    /// As for [`instability_risk`](Self::instability_risk). The cost must fit, and `level` lie strictly between 0 and 1.
    pub fn gap_quantile(&self, gain: &ArrayRef2<f64>, cost: &Cost, level: f64) -> Result<f64> {
        check::matrix("gain", gain, (self.input_dim(), self.states))?;
        let distribution = Distribution::new(self)?;
        quantile(&distribution, cost, level, &|plant| {
            let own = (Problem::new(plant, cost).ok()?.quick_value(gain)? * &distribution.noise).sum();
            let least = (dlqr(plant, cost).ok()?.value() * &distribution.noise).sum();
            Some(if own <= least { 0.0 } else { own / least - 1.0 })
        })
    }

    /// A value that the error of an evaluation's G stays below with probability `level`. That is the δ which
    /// [`ValueEnvelope`](crate::ValueEnvelope) and [`IssCertificate`](crate::IssCertificate) take: the spectral norm of the
    /// rows of ΔG for the inputs, since the rest cannot change a gain.
    ///
    /// # Errors
    /// As for [`gap_quantile`](Self::gap_quantile).
    pub fn error_quantile(&self, evaluation: &Evaluation, cost: &Cost, level: f64) -> Result<f64> {
        check::shape("the evaluation's gain", evaluation.gain().dim(), (self.input_dim(), self.states))?;
        quantile(&Distribution::new(self)?, cost, level, &|plant| {
            let problem = Problem::new(plant, cost).ok()?;
            effective_norm(
                &(evaluation.g() - problem.g(&problem.quick_value(evaluation.gain())?)),
                self.states,
            )
            .ok()
        })
    }
}

/// A plant that has no figure counts as infinite.
fn quantile(
    distribution: &Distribution,
    cost: &Cost,
    level: f64,
    figure: &dyn Fn(&LinearSystem) -> Option<f64>,
) -> Result<f64> {
    check::number("level", level, level > 0.0 && level < 1.0, "above 0 and below 1")?;
    let (n, size) = distribution.centre.dim();
    cost.check_sizes(n, size - n)?;
    let of_plant =
        |plant: &LinearSystem| figure(plant).filter(|figure| !figure.is_nan()).unwrap_or(f64::INFINITY);
    let mut figures: Vec<f64> = distribution.plants(DRAWS, SEED)?.iter().map(of_plant).collect();
    sort_by(&mut figures, f64::total_cmp);
    Ok(figures[(level * DRAWS as f64) as usize])
}
