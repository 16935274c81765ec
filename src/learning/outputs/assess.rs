//! How far to trust a controller, from a recording alone.

use ndarray::{Array1, Array2, Axis};

use super::Identifier;
use super::autoregression::Autoregression;
use super::posterior::Posterior;
use crate::data::Recording;
use crate::error::{Error, Result};
use crate::linalg::arrays::sort_by;
use crate::linalg::check;
use crate::linalg::squaring::{decays, series};
use crate::linalg::symmetric::congruence;
use crate::model::{Cost, StateSpace};
use crate::runtime::OutputFeedback;
use crate::simulation::random::{Normals, Stream};

/// Plants drawn for a small loop, and for a large one.
const DRAWS: [usize; 2] = [1000, 200];
/// The most states of a small loop.
const SMALL: usize = 80;
/// Lags beyond those that a fit needs. They stand for what the recording is too short to show, and without them
/// a short one gives false comfort about the slow modes.
const SPARE_LAGS: usize = 6;
/// The most states of a law.
const MAX_STATES: usize = 256;

/// Judges any controller against a recording: the risk that it does not stabilize the rig, and its cost there.
///
/// It assumes that the rig is linear, but nothing of its order or its sensors, and does not use the model that
/// the law was designed on. It regresses the outputs on a long past, draws plants from the distribution of that
/// estimate, and closes the loop around each. The result is deterministic, and **an estimate, not a
/// guarantee**. The [learning guide](crate::guide::learning) gives its measured calibration.
///
/// The plants have feedthrough if [`lqg`](crate::lqg) designed the law for it. Otherwise ask for it with
/// [`Identifier::assess`]. For a static gain, use [`OutputFeedback::from_gain`].
///
/// # Errors
/// As for [`identify_outputs`](crate::identify_outputs). The law must fit the recording's columns, and have at
/// most 256 states.
///
/// ```
/// use lqr_pi::ndarray::{Array2, array};
/// use lqr_pi::{Cost, LinearSystem, OutputFeedback, OutputModel, assess};
///
/// // A lag behind a delay of one sample. It is unstable under gains above 1.
/// let plant = LinearSystem::new(&array![[0.9, 1.0], [0.0, 0.0]], &array![[0.0], [1.0]])?;
/// let rig = OutputModel::new(&plant, &array![[1.0, 0.0]])?.with_sensor_noise(&array![[0.01]])?;
/// let recording = rig.simulate(&Array2::from_shape_fn((800, 1), |(t, _)| ((t * t) as f64).sin()), 1)?;
///
/// let judge = |gain: f64| assess(&recording, &OutputFeedback::from_gain(&array![[gain]])?);
/// assert!(judge(1.2)?.instability_risk() > 0.99 && judge(0.4)?.instability_risk() < 0.01);
/// let (low, high) = judge(0.4)?.cost_interval(&Cost::new(&array![[1.0]], &array![[1.0]])?, 0.9)?;
/// assert!(0.01 < low && high < 0.03);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
pub fn assess(recording: &Recording, law: &OutputFeedback) -> Result<Assessment> {
    Identifier::new().assess(recording, law)
}

impl Identifier {
    /// [`assess`], with this past window and feedthrough. The other options play no part.
    ///
    /// # Errors
    /// As for [`assess`]. With feedthrough, the law's d must be zero.
    pub fn assess(&self, recording: &Recording, law: &OutputFeedback) -> Result<Assessment> {
        let (l, feedthrough) = (recording.output_dim(), self.feedthrough || law.matrices.for_feedthrough);
        law.check_plant(l, recording.input_dim(), feedthrough)?;
        check::at_most("the law's states", law.a().nrows(), MAX_STATES)?;
        let model = Autoregression::new(recording, self.past, SPARE_LAGS, feedthrough)?;
        let (outputs, inputs) = model.units.scale.view().split_at(Axis(0), l);
        let inputs = inputs.insert_axis(Axis(1));
        let scaled = |matrix: Array2<f64>| check::result("the law in the recording's units", matrix);
        let (b, c, d) =
            (scaled(law.b() * &outputs)?, scaled(law.c() / &inputs)?, scaled(law.d() * &outputs / inputs)?);
        let mut assessment = Assessment {
            posterior: Posterior::new(&model),
            law: OutputFeedback::new(law.a(), &b, &c, &d)?.state_space(),
            scale: model.units.scale,
            risk: 0.0,
        };
        let unstable = assessment
            .loops()
            .try_fold(0, |count, closed| closed.map(|closed| count + usize::from(!decays(&closed.a))))?;
        assessment.risk = unstable as f64 / assessment.draws() as f64;
        Ok(assessment)
    }
}

/// The risk of a static gain, where the recording shows that its outputs are not the whole state. It is zero
/// otherwise, and where the rows are too few or too wide to tell.
pub(crate) fn risk_of_hidden_states(recording: &Recording, gain: &Array2<f64>) -> Result<f64> {
    match Autoregression::new(recording, None, 0, false) {
        Ok(model) if model.needs_more_than_a_row() => {
            Ok(assess(recording, &OutputFeedback::from_gain(gain)?)?.risk)
        }
        Ok(_) | Err(Error::NotExcited { .. } | Error::TooLarge { .. }) => Ok(0.0),
        Err(other) => Err(other),
    }
}

/// What a recording says of a controller. Made by [`assess`].
#[derive(Clone, Debug, PartialEq)]
pub struct Assessment {
    posterior: Posterior,
    /// For the scaled signals.
    law: StateSpace,
    scale: Array1<f64>,
    risk: f64,
}

impl Assessment {
    /// The estimated probability that the law does not stabilize the rig: the fraction of the drawn plants that it
    /// fails on. So 0 means "below about one in [`draws`](Self::draws)".
    pub fn instability_risk(&self) -> f64 {
        self.risk
    }

    /// The number of plants drawn: 1,000, or 200 where a loop has more than 80 states.
    pub fn draws(&self) -> usize {
        DRAWS[usize::from(self.posterior.states() + self.law.a().nrows() > SMALL)]
    }

    /// An interval that holds the law's [average cost](OutputFeedback::average_cost) on the rig with probability
    /// `level`. An end is `f64::INFINITY` where that many of the drawn loops are unstable.
    ///
    /// # Errors
    /// Q must be l × l and R m × m, and `level` strictly between 0 and 1.
    pub fn cost_interval(&self, cost: &Cost, level: f64) -> Result<(f64, f64)> {
        check::number("level", level, level > 0.0 && level < 1.0, "above 0 and below 1")?;
        cost.check_sizes(self.law.d().ncols(), self.law.d().nrows())?;
        let weight =
            check::result("the cost", cost.weight() * &self.scale * self.scale.view().insert_axis(Axis(1)))?;
        let average = |closed: Result<StateSpace>| {
            let closed = closed?;
            if !decays(&closed.a) {
                return Ok(f64::INFINITY);
            }
            let value = series(&closed.a, &congruence(&weight, &closed.c));
            let average = value
                .map(|value| {
                    (value.dot(&closed.b) * &closed.b).sum() + (weight.dot(&closed.d) * &closed.d).sum()
                })
                .filter(|average| average.is_finite());
            average.ok_or(Error::Overflow { quantity: "the average cost" })
        };
        let mut costs = self.loops().map(average).collect::<Result<Vec<_>>>()?;
        sort_by(&mut costs, f64::total_cmp);
        let outside = ((1.0 - level) / 2.0 * (costs.len() - 1) as f64) as usize;
        // Scatter raises a cost: once from the rig to the estimate, and again from there to the draws.
        let (estimate, median) =
            (average(self.posterior.draw(|| 0.0).closed_by(&self.law))?, costs[costs.len() / 2]);
        let unbiased =
            if estimate < median && median.is_finite() { (estimate / median).powi(2) } else { 1.0 };
        Ok((costs[outside] * unbiased, costs[costs.len() - 1 - outside]))
    }

    /// The same loops each time.
    fn loops(&self) -> impl Iterator<Item = Result<StateSpace>> {
        let mut normals = Normals::new(0, Stream::Confidence);
        (0..self.draws()).map(move |_| self.posterior.draw(|| normals.draw()).closed_by(&self.law))
    }
}
