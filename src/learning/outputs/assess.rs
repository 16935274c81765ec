//! How far to trust a controller, from a recording alone.

use ndarray::{Array1, Array2, Axis, s};

use super::Identifier;
use super::autoregression::Autoregression;
use super::exploration::narrow_bands;
use super::posterior::Posterior;
use super::prediction_error::draws;
use super::predictor::Predictor;
use super::screening::{Flaw, Screened};
use super::signals::Signals;
use super::validation::depends;
use super::verdict::SMALL_RISK;
use crate::data::Recording;
use crate::error::{Error, Result};
use crate::linalg::arrays::sort_by;
use crate::linalg::check;
use crate::linalg::squaring::{decays, series};
use crate::linalg::symmetric::congruence;
use crate::model::{Cost, StateSpace};
use crate::runtime::OutputFeedback;
use crate::simulation::random::{Normals, Stream};

/// Plants drawn for a small loop, a large one and a huge one.
const DRAWS: [usize; 3] = [1000, 200, 100];
/// The most states of a small loop, and of a large one.
const LOOP_STATES: [usize; 2] = [80, 200];
pub(super) const DRAWS_AT_ORDER: usize = 200;
/// Lags beyond those that a fit needs. They stand for what the recording is too short to show, and without them
/// a short one gives false comfort about the slow modes.
const SPARE_LAGS: usize = 6;
/// The most states of a law.
const MAX_STATES: usize = 512;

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
/// most 512 states. If it has measured disturbances, they are the recording's last inputs.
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
    /// [`assess`], with this past window, feedthrough and stability. The other options play no part.
    ///
    /// # Errors
    /// As for [`assess`]. With feedthrough, the law's d must be zero.
    pub fn assess(&self, recording: &Recording, law: &OutputFeedback) -> Result<Assessment> {
        Evidence::new(*self, recording, law)?.judge(law)
    }
}

/// What a recording says of the rig, against which any number of laws can be judged.
pub(super) struct Evidence {
    options: Identifier,
    screened: Screened,
    posterior: Posterior,
    scale: Array1<f64>,
    narrow_bands: Vec<Flaw>,
    pub(super) is_unexplained: bool,
    /// Plants of the fitted order, once they have been needed.
    at_order: Option<Vec<StateSpace>>,
}

impl Evidence {
    /// For laws like this one.
    pub(super) fn new(options: Identifier, recording: &Recording, law: &OutputFeedback) -> Result<Self> {
        let (l, options) = (
            recording.output_dim(),
            options.feedthrough(options.feedthrough || law.matrices.for_feedthrough),
        );
        let commanded = recording.input_dim().saturating_sub(law.disturbance_point().len());
        law.check_plant(l, commanded, options.feedthrough)?;
        check::at_most("the law's states", law.a().nrows(), MAX_STATES)?;
        let mut screened = Screened::new(recording, &options)?;
        let model = Autoregression::new(&screened.aligned, options.past, SPARE_LAGS, options.feedthrough)?;
        screened.flaws.extend(model.may_be_the_controller.then_some(Flaw::MayBeTheController));
        let window = &model.window;
        let driving = [model.direct(), window.past(l..window.width)].concat();
        let mut narrow_bands = narrow_bands(window, l);
        narrow_bands.retain(|flaw| matches!(flaw, Flaw::NarrowBand { input, .. } if *input < commanded));
        Ok(Self {
            options,
            is_unexplained: narrow_bands.is_empty()
                && !depends(window, &model.targets(), &window.past(0..l), &driving),
            narrow_bands,
            posterior: Posterior::new(&model, &screened.dead_times[..commanded], options.is_stable),
            scale: model.units.scale.slice_move(s![..l + commanded]),
            screened,
            at_order: None,
        })
    }

    pub(super) fn judge(&mut self, law: &OutputFeedback) -> Result<Assessment> {
        let l = self.screened.aligned.output_dim();
        law.check_plant(l, self.scale.len() - l, self.options.feedthrough)?;
        let (outputs, inputs) = self.scale.view().split_at(Axis(0), l);
        let inputs = inputs.insert_axis(Axis(1));
        let scaled = |matrix: Array2<f64>| check::result("the law in the recording's units", matrix);
        let (b, c, d) =
            (scaled(law.b() * &outputs)?, scaled(law.c() / &inputs)?, scaled(law.d() * &outputs / inputs)?);
        let mut assessment = Assessment {
            posterior: self.posterior.clone(),
            law: OutputFeedback::new(law.a(), &b, &c, &d)?.state_space(),
            scale: self.scale.clone(),
            risk: 0.0,
            risk_at_order: None,
            flaws: self.screened.flaws.clone(),
            is_unexplained: self.is_unexplained,
            may_be_stable: false,
        };
        let risk = unstable_fraction(&mut assessment.loops())?;
        assessment.risk = risk;
        if assessment.risk <= SMALL_RISK {
            return Ok(assessment);
        }
        assessment.may_be_stable = self.posterior.leaves_stability_open();
        assessment.flaws.extend(self.narrow_bands.iter().cloned());
        // Otherwise the log could show a higher order, so the risk for any order is the fair one.
        if !self.narrow_bands.is_empty() || self.screened.flaws.contains(&Flaw::AssumedAtRest) {
            if self.at_order.is_none() {
                self.at_order = Some(self.plants_at_order().unwrap_or_default());
            }
            let mut loops = self
                .at_order
                .iter()
                .flatten()
                .map(|plant| self.posterior.closed(plant, &assessment.law))
                .peekable();
            assessment.risk_at_order =
                loops.peek().is_some().then(|| unstable_fraction(&mut loops)).transpose()?;
        }
        Ok(assessment)
    }

    fn plants_at_order(&self) -> Option<Vec<StateSpace>> {
        let recording = &self.screened.aligned;
        let options = Identifier::new().feedthrough(self.options.feedthrough).stable(self.options.is_stable);
        let fit = options.fit(&self.screened, &mut |_| ()).ok()?;
        let (signals, mut normals) =
            (Signals { recording, units: &fit.autoregression.units }, Normals::new(0, Stream::Confidence));
        let drawn =
            draws(&fit.predictor, signals, options.feedthrough, DRAWS_AT_ORDER, &mut || normals.draw())?;
        Some(
            drawn
                .iter()
                .map(Predictor::plant)
                .filter(|plant| !options.is_stable || decays(&plant.a))
                .collect(),
        )
    }
}

fn unstable_fraction(loops: &mut dyn Iterator<Item = Result<StateSpace>>) -> Result<f64> {
    let verdicts = loops.map(|closed| Ok(!decays(&closed?.a))).collect::<Result<Vec<bool>>>()?;
    Ok(verdicts.iter().filter(|&&is_unstable| is_unstable).count() as f64 / verdicts.len() as f64)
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

/// What a recording says of a controller. Made by [`assess`]. It displays as one verdict in plain words.
#[derive(Clone, Debug, PartialEq)]
pub struct Assessment {
    posterior: Posterior,
    /// For the scaled signals.
    law: StateSpace,
    scale: Array1<f64>,
    pub(super) risk: f64,
    pub(super) risk_at_order: Option<f64>,
    pub(super) flaws: Vec<Flaw>,
    /// Whether the inputs have no effect that the log shows.
    pub(super) is_unexplained: bool,
    /// Whether it would help to know that the rig is stable.
    pub(super) may_be_stable: bool,
}

impl Assessment {
    /// The estimated probability that the law does not stabilize the rig: the fraction of the drawn plants that it
    /// fails on. So 0 means "below about one in [`draws`](Self::draws)".
    pub fn instability_risk(&self) -> f64 {
        self.risk
    }

    /// The same risk if the rig has the order that [`identify_outputs`](crate::identify_outputs) finds. It is given only
    /// where the log cannot rule out a higher one, as after a step or a slow sweep, and the other risk is above 1%.
    pub fn risk_if_order_is_right(&self) -> Option<f64> {
        self.risk_at_order
    }

    /// What is odd about the recording.
    pub fn flaws(&self) -> &[Flaw] {
        &self.flaws
    }

    /// The number of plants drawn: 1,000, or 200 where a loop has more than 80 states, and 100 past 200.
    pub fn draws(&self) -> usize {
        let states = self.posterior.states() + self.law.a().nrows();
        DRAWS[LOOP_STATES.iter().filter(|&&most| states > most).count()]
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
            (average(self.posterior.closed(&self.posterior.estimate(), &self.law))?, costs[costs.len() / 2]);
        let unbiased =
            if estimate < median && median.is_finite() { (estimate / median).powi(2) } else { 1.0 };
        Ok((costs[outside] * unbiased, costs[costs.len() - 1 - outside]))
    }

    /// The same loops each time.
    fn loops(&self) -> impl Iterator<Item = Result<StateSpace>> {
        self.posterior.plants().take(self.draws()).map(|plant| self.posterior.closed(&plant, &self.law))
    }
}
