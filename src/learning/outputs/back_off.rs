//! A design that raises its weights on the inputs until the log supports it.

use ndarray::{Axis, s};

use super::assess::Evidence;
use super::{Assessment, Finding, Identification, Verdict};
use crate::data::Recording;
use crate::error::Result;
use crate::model::{Cost, LinearSystem};
use crate::runtime::OutputFeedback;

/// Each step multiplies R by this, which about halves a gain.
const STEP: f64 = 4.0;
const STEPS: i32 = 8;
/// This disk margin allows a gain from 0.6 to 1.7 times the model's, or 28° of phase.
const LEAST_DISK_MARGIN: f64 = 0.5;

/// The controller that [`Identification::back_off`] has settled on.
#[derive(Clone, Debug, PartialEq)]
pub struct BackedOff {
    law: OutputFeedback,
    cost: Cost,
    assessment: Assessment,
}

impl BackedOff {
    /// The controller.
    pub fn law(&self) -> &OutputFeedback {
        &self.law
    }

    /// The cost that it was designed for.
    pub fn cost(&self) -> &Cost {
        &self.cost
    }

    /// What the log says of it. Read its verdict, since no weights make up for some logs.
    pub fn assessment(&self) -> &Assessment {
        &self.assessment
    }
}

impl Identification {
    /// [`assess`](crate::assess), with this fit's options, on the recording that it was fitted to. The verdict then also
    /// takes in the fit's findings.
    ///
    /// # Errors
    /// As for `assess`.
    pub fn assess(&self, recording: &Recording, law: &OutputFeedback) -> Result<Assessment> {
        self.evidence(recording, law)?.judge(law)
    }

    fn evidence(&self, recording: &Recording, law: &OutputFeedback) -> Result<Evidence> {
        let mut evidence = Evidence::new(self.options, recording, law)?;
        evidence.is_unexplained = self.fit().findings().contains(&Finding::NoLinearModel);
        Ok(evidence)
    }

    /// Calls `design` with the `cost`, and then with R four times as large each time, until the recording supports the law
    /// and its disk margin on the model is 0.5. After eight such steps it takes the first law with the best verdict and
    /// margin.
    ///
    /// # Errors
    /// Those of the first design and of [`assess`](Self::assess).
    ///
    /// ```
    /// use lqr_pi::ndarray::{Array2, array};
    /// use lqr_pi::{Cost, LinearSystem, OutputModel, Verdict, identify_outputs, lqg};
    ///
    /// let lags = LinearSystem::new(&array![[0.9, 0.0], [0.2, 0.8]], &array![[0.1], [0.0]])?;
    /// let rig = OutputModel::new(&lags.with_noise(&array![[0.1], [0.0]])?, &array![[0.0, 1.0]])?.with_sensor_noise(&array![[1e-4]])?;
    /// let recording = rig.simulate(&Array2::from_shape_fn((400, 1), |(t, _)| ((t * t) as f64).sin()), 1)?;
    /// let found = identify_outputs(&recording)?;
    ///
    /// let bold = Cost::new(&array![[1.0]], &array![[1e-5]])?;
    /// let safe = found.back_off(&recording, &bold, |cost| lqg(found.model(), cost))?;
    /// assert!(safe.assessment().verdict() == Verdict::Supported && safe.cost().r()[[0, 0]] > 1e-5);
    /// # Ok::<(), lqr_pi::Error>(())
    /// ```
    pub fn back_off(
        &self,
        recording: &Recording,
        cost: &Cost,
        mut design: impl FnMut(&Cost) -> Result<OutputFeedback>,
    ) -> Result<BackedOff> {
        let first = design(cost)?;
        let mut evidence = self.evidence(recording, &first)?;
        let (model, commanded): (_, Vec<usize>) = (self.model(), (0..first.d().nrows()).collect());
        let system = LinearSystem::new(model.system().a(), &model.system().b().select(Axis(1), &commanded))?;
        let system =
            model.system().noise().into_iter().try_fold(system, |system, noise| system.with_noise(noise))?;
        let plant = model.with_plant(&system, model.output(), &commanded)?;

        let mut judged = |law: OutputFeedback, cost: Cost| -> Result<_> {
            let is_brittle =
                !law.margins(&plant).is_ok_and(|margins| margins.all_at_once().disk() >= LEAST_DISK_MARGIN);
            let assessment = evidence.judge(&law)?;
            Ok(((assessment.verdict(), is_brittle), BackedOff { law, cost, assessment }))
        };
        let mut best = judged(first, cost.clone())?;
        for step in 1..=STEPS {
            if best.0 == (Verdict::Supported, false) {
                break;
            }
            let mut weight = cost.weight();
            weight
                .slice_mut(s![cost.state_dim().., cost.state_dim()..])
                .mapv_inplace(|r| r * STEP.powi(step));
            let milder = Cost::from_weight(&weight, cost.state_dim()).with_discount(cost.discount())?;
            // A design that fails at one weight may well succeed at the next.
            let Ok(law) = design(&milder) else { continue };
            let next = judged(law, milder)?;
            best = if next.0 < best.0 { next } else { best };
        }
        Ok(best.1)
    }
}
