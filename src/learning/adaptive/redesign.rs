//! One redesign of an adaptive law, as a job that can run anywhere, and what the law tells of itself.

use std::fmt;

use ndarray::Array2;

use crate::design::dlqr;
use crate::error::{Error, Result};
use crate::learning::PlantEstimate;
use crate::learning::cautious::cautious_gain;
use crate::learning::estimate::{DRAWS, Distribution, unstable_fraction};
use crate::linalg::dense;
use crate::linalg::symmetric::congruence;
use crate::model::Cost;

/// What an [`AdaptiveLqr`](crate::AdaptiveLqr) has done, and why. A risk is the fraction of 200 drawn plants that a gain does
/// not stabilize.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum AdaptiveEvent {
    /// The last rows do not fit the ones before, so it has all but dropped those, and explores afresh.
    ChangeDetected,
    /// It has taken a new gain.
    #[non_exhaustive]
    GainAdopted {
        /// The new gain's risk.
        risk: f64,
        /// The old gain's.
        old_risk: f64,
    },
    /// The data do not yet support a new gain.
    #[non_exhaustive]
    GainKept {
        /// The risk of the best new gain.
        new_risk: f64,
    },
    /// The data give no gain at all, as where an input has been at its limit throughout.
    RedesignFailed,
    /// The loop was running away, or its gain fails on most plants, so it has gone back to the first gain.
    FellBack,
}

impl fmt::Display for AdaptiveEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ChangeDetected => write!(f, "the plant has changed, so the old rows are dropped"),
            Self::GainAdopted { risk, old_risk } => {
                write!(
                    f,
                    "a new gain is in use, with a risk of {:.1}% in place of {:.1}%",
                    100.0 * risk,
                    100.0 * old_risk
                )
            }
            Self::GainKept { new_risk } => {
                write!(f, "the gain stays, since a new one has a risk of {:.1}%", 100.0 * new_risk)
            }
            Self::RedesignFailed => write!(f, "the gain stays, since the rows so far give none"),
            Self::FellBack => write!(f, "the loop misbehaves, so the first gain is in use again"),
        }
    }
}

/// A redesign that is due. It owns all that it needs, so it can be sent to another thread.
#[derive(Clone, Debug)]
#[must_use]
pub struct Redesign {
    pub(super) estimate: PlantEstimate,
    pub(super) cost: Cost,
    pub(super) running_gain: Array2<f64>,
    pub(super) first_gain: Array2<f64>,
    pub(super) max_steps: usize,
    /// The law's count of changes and gains, by which it knows a stale result.
    pub(super) epoch: u64,
}

/// The result of a [`Redesign`], for [`AdaptiveLqr::adopt`](crate::AdaptiveLqr::adopt).
#[derive(Clone, Debug)]
#[must_use]
pub struct Proposal {
    pub(super) gain: Array2<f64>,
    /// (R + BᵀPB)⁻¹BᵀP, which turns a drift of the state into the input that best opposes it.
    pub(super) against_drift: Array2<f64>,
    pub(super) risk: f64,
    pub(super) running_risk: f64,
    pub(super) first_risk: f64,
    pub(super) epoch: u64,
}

impl Redesign {
    /// Finds the [cautious gain](crate::cautious_lqr), and judges it against the running one.
    ///
    /// # Errors
    /// As for `cautious_lqr`. The law asks again when it has more rows.
    pub fn run(&self) -> Result<Proposal> {
        let distribution = Distribution::new(&self.estimate)?;
        let (plants, nominal) = (distribution.plants(DRAWS, 0)?, distribution.nominal()?);
        let (gain, _) = cautious_gain(&distribution, &plants, &self.cost, self.max_steps)?;
        let value = dlqr(&nominal, &self.cost)?.value().clone();
        let against_drift =
            dense::solve(&(congruence(&value, nominal.b()) + self.cost.r()), &nominal.b().t().dot(&value));
        Ok(Proposal {
            against_drift: against_drift.ok_or(Error::IllConditioned { problem: "R + BᵀPB" })?,
            risk: unstable_fraction(&plants, &gain),
            running_risk: unstable_fraction(&plants, &self.running_gain),
            first_risk: unstable_fraction(&plants, &self.first_gain),
            epoch: self.epoch,
            gain,
        })
    }
}
