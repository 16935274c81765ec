//! An improver that takes only the steps that a log shows to be safe.

use ndarray::Array2;

use super::estimate::{DRAWS, Distribution, PlantEstimate, unstable_fraction};
use crate::error::Result;
use crate::iteration::{Evaluation, PolicyImprover};
use crate::linalg::check;
use crate::model::LinearSystem;

/// A step is halved at most so often before it is refused.
const HALVINGS: i32 = 6;

/// Wraps another improver, and halves each step until the log shows it to be safe. If none is, the gain stays.
///
/// A step is safe if the new gain's risk of instability, on 200 drawn plants, is at most the one allowed or at most the old
/// gain's. A refused step looks like convergence to [`run`](crate::PolicyIteration::run), so read [`refused`](Self::refused).
///
/// ```
/// use lqr_pi::{Evaluation, Exploration, Greedy, LinearSystem, PlantEstimate, PolicyImprover, SafeSteps, Transitions};
/// use lqr_pi::ndarray::array;
///
/// let (zero, one) = (array![[0.0]], array![[1.0]]);
/// let rig = LinearSystem::new(&array![[0.5]], &one)?.with_noise(&array![[0.1]])?;
/// let log = Transitions::collect(&mut rig.simulator(1), &Exploration::new(&zero, 1.0, 1)?, 100)?;
/// let mut improver = SafeSteps::new(Greedy, &PlantEstimate::new(&log)?, 0.01)?;
/// // A wrong evaluation asks for a gain of 4.
/// assert_eq!(improver.improve(&Evaluation::new(&zero, &one, &array![[0.0, 4.0], [4.0, 1.0]])?)?, one);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SafeSteps<I> {
    improver: I,
    plants: Vec<LinearSystem>,
    risk: f64,
    shortened: usize,
    refused: usize,
}

impl<I: PolicyImprover> SafeSteps<I> {
    /// Allows this `risk`, on the `plants` that a log leaves possible.
    ///
    /// # Errors
    /// As for [`PlantEstimate::instability_risk`]. The risk must lie in [0, 1).
    pub fn new(improver: I, plants: &PlantEstimate, risk: f64) -> Result<Self> {
        check::number("risk", risk, (0.0..1.0).contains(&risk), "at least 0 and below 1")?;
        Ok(Self {
            improver,
            plants: Distribution::new(plants)?.plants(DRAWS, 0)?,
            risk,
            shortened: 0,
            refused: 0,
        })
    }

    /// The steps that it has shortened so far.
    pub fn shortened(&self) -> usize {
        self.shortened
    }

    /// The steps that it has refused so far.
    pub fn refused(&self) -> usize {
        self.refused
    }
}

impl<I: PolicyImprover> PolicyImprover for SafeSteps<I> {
    fn improve(&mut self, evaluation: &Evaluation) -> Result<Array2<f64>> {
        let (old, shape) = (evaluation.gain(), self.plants[0].b().t().dim());
        check::shape("the evaluation's gain", old.dim(), shape)?;
        let new = self.improver.improve(evaluation)?;
        check::matrix("the improved gain", &new, shape)?;
        let allowed = self.risk.max(unstable_fraction(&self.plants, old));
        for halvings in 0..=HALVINGS {
            let fraction = 0.5_f64.powi(halvings);
            let gain = &new * fraction + old * (1.0 - fraction);
            // Where the old gain stabilizes no plant at all, nothing shows this one to be safe either.
            let risk = unstable_fraction(&self.plants, &gain);
            if risk <= allowed && risk < 1.0 {
                self.shortened += usize::from(halvings > 0);
                return Ok(gain);
            }
        }
        self.refused += 1;
        Ok(old.clone())
    }
}
