//! The choice of the order, and the options.

use super::autoregression::Autoregression;
use super::first_states::{Heads, ShortEpisodes};
use super::identified::{Identification, OrderScore};
use super::prediction_error::{Freedom, refine};
use super::predictor::Predictor;
use super::screening::{Flaw, Screened};
use super::signals::Signals;
use super::subspace::Subspace;
use crate::data::Recording;
use crate::data::excitation::check_rows;
use crate::error::{Error, Result};
use crate::linalg::arrays::sort_by;
use crate::linalg::check;

/// The search goes this many orders past the best one, on either side.
const PATIENCE: usize = 2;
/// How often it may leap from there to a distant order.
const LEAPS: usize = 3;
/// A predictor's slowest mode must decay by e to this power within the longest episode. A slower one would fit the
/// noise, through its free first state.
const FORGETTINGS: f64 = 4.0;
/// An order is tried only with this many measured values for each of its parameters.
const VALUES_PER_PARAMETER: usize = 3;
/// In short episodes, an order's first states must leave this fraction of the rows.
const LEAST_FREE: f64 = 0.4;
/// A step or two show no more states than this. Further ones would only trace the shape of that one response.
const STEP_ORDER: usize = 6;
/// From so many outputs on, the search starts at the order whose subspace model is best.
const MANY_OUTPUTS: usize = 4;
/// Another order is then refined only if it could win by gaining this many times as much as that one did.
const HOPE: f64 = 1.5;
/// The most parameters of a model. The refinement's time grows with their square.
const MAX_PARAMETERS: usize = 2048;

/// Fits a linear model to a recording whose outputs need not be the state, and chooses its order.
///
/// It needs no tuning. The plant may be unstable, under feedback or have dead time, and the inputs may have two
/// levels only. The result depends neither on units nor on the operating point. Time is linear in the rows,
/// and for a clean log memory does not grow with them. Bad cells, hum and drift are taken out first, and reported as
/// [flaws](crate::Validation::flaws).
///
/// Predictor-based subspace identification (Chiuso, Automatica 43, 2007) gives a model of each order. The
/// prediction-error method (Ljung, *System Identification*, 1999) refines those around the best, and the
/// Bayesian information criterion picks one. The [learning guide](crate::guide::learning) has its accuracy, and
/// [`Identifier`] its options.
///
/// # Errors
/// [`Error::NotExcited`] for too few rows, a constant or copied column, or inputs without exploration. There
/// may be at most [`Identifier::MAX_SIGNALS`] outputs and inputs together.
///
/// ```
/// use lqr_pi::ndarray::{Array2, array};
/// use lqr_pi::{Cost, LinearSystem, OutputModel, assess, identify_outputs, lqg};
///
/// // A heater, seen through a lagging and noisy sensor, and switched on and off.
/// let heater = LinearSystem::new(&array![[0.95, 0.0], [0.3, 0.7]], &array![[0.5], [0.0]])?;
/// let rig = OutputModel::new(&heater.with_noise(&array![[0.05], [0.0]])?, &array![[0.0, 1.0]])?
///     .with_sensor_noise(&array![[0.01]])?;
/// let switching = Array2::from_shape_fn((1000, 1), |(t, _)| ((t * t / 37 + t / 11) % 2) as f64);
/// let recording = rig.simulate(&switching, 1)?;
///
/// let found = identify_outputs(&recording)?;
/// assert_eq!(found.order(), 2);
/// let cost = Cost::new(&array![[1.0]], &array![[1.0]])?;
/// let law = lqg(found.model(), &cost)?;
/// assert!(assess(&recording, &law)?.instability_risk() < 0.01);
/// assert!(law.average_cost(&rig, &cost)? < 1.02 * lqg(&rig, &cost)?.average_cost(&rig, &cost)?);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[doc(alias = "n4sid", alias = "ssest")]
pub fn identify_outputs(recording: &Recording) -> Result<Identification> {
    Identifier::new().identify(recording)
}

/// [`identify_outputs`] and [`assess`](crate::assess) with options.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Identifier {
    order: Option<usize>,
    max_order: usize,
    pub(super) past: Option<usize>,
    pub(super) feedthrough: bool,
    pub(super) is_stable: bool,
    refine: bool,
}

impl Default for Identifier {
    fn default() -> Self {
        Self { order: None, max_order: 48, past: None, feedthrough: false, is_stable: false, refine: true }
    }
}

impl Identifier {
    /// The most outputs and inputs together.
    pub const MAX_SIGNALS: usize = 64;
    /// The highest order. A model may also have at most 2,048 parameters, which are n(2l + m).
    pub const MAX_ORDER: usize = 128;
    /// The most values in a past window: its rows times the number of outputs and inputs.
    pub const MAX_WINDOW: usize = 1024;

    /// The options that [`identify_outputs`] uses.
    pub fn new() -> Self {
        Self::default()
    }

    /// Fixes the number of states, in place of choosing it. A long dead time takes one for each sample, and always leaves one.
    pub fn order(self, order: usize) -> Self {
        Self { order: Some(order), ..self }
    }

    /// The highest order to try. The default is 48. A [long dead time](crate::Flaw::DeadTime) comes on top of that.
    pub fn max_order(self, max_order: usize) -> Self {
        Self { max_order, ..self }
    }

    /// The rows of the past from which the subspace stage predicts. By default the data choose up to 96, after any
    /// dead time of up to 400. If it is set, no dead time is sought, so it must be longer than that.
    pub fn past(self, rows: usize) -> Self {
        Self { past: Some(rows), ..self }
    }

    /// Whether a row's input acts on the outputs of the same row, as where a logger writes the input that came
    /// *before* each sample. It is off by default, because under feedback such a term cannot be told from the
    /// controller's own.
    pub fn feedthrough(self, feedthrough: bool) -> Self {
        Self { feedthrough, ..self }
    }

    /// States that the rig is stable without feedback. The model is then stable too, and [`assess`](Self::assess) draws
    /// only stable plants. That helps most where the log leaves much unknown.
    pub fn stable(self, is_stable: bool) -> Self {
        Self { is_stable, ..self }
    }

    /// Whether to refine the subspace models by their prediction errors. It is on by default. Without it the fit
    /// is many times quicker, and its controllers are worse.
    pub fn refine(self, refine: bool) -> Self {
        Self { refine, ..self }
    }

    /// Fits a model.
    ///
    /// # Errors
    /// As for [`identify_outputs`]. Each option must be within its limit, and the rows must support the order.
    pub fn identify(&self, recording: &Recording) -> Result<Identification> {
        self.identify_with_progress(recording, |_| ())
    }

    /// As [`identify`](Self::identify), and passes each order to `progress` as soon as it has its score.
    ///
    /// # Errors
    /// As for `identify`.
    pub fn identify_with_progress(
        &self,
        recording: &Recording,
        mut progress: impl FnMut(OrderScore),
    ) -> Result<Identification> {
        check::count("max_order", self.max_order, Self::MAX_ORDER)?;
        let screened = Screened::new(recording, self)?;
        // A stated order counts the states of the delays too.
        let pending: usize = screened.dead_times.iter().sum();
        let own_order =
            |order: usize| if pending == 0 { order } else { order.saturating_sub(pending).max(1) };
        let fit = Self { order: self.order.map(own_order), ..*self }.fit(&screened, &mut |score| {
            progress(OrderScore { order: score.order + pending, ..score });
        })?;
        Identification::new(*self, fit, screened)
    }

    /// Searches the orders on a recording that has been screened.
    pub(super) fn fit(&self, screened: &Screened, progress: &mut dyn FnMut(OrderScore)) -> Result<Fit> {
        let recording = &screened.aligned;
        let max_order = if screened.flaws.contains(&Flaw::AssumedAtRest) {
            self.max_order.min(STEP_ORDER)
        } else {
            self.max_order
        };
        let (rows, l) = (recording.rows(), recording.output_dim());
        let per_state = 2 * l + recording.input_dim();
        // Each episode has a first state to fit too, unless the measure charges for those.
        let short = ShortEpisodes::of(recording);
        let unknowns = per_state + if short.is_some() { 0 } else { recording.episodes().len() };
        let free_rows = |order: usize| short.as_ref().map_or(rows as f64, |short| short.free_rows(order, l));
        let is_supported = |&order: &usize| {
            free_rows(order) * l as f64 >= (VALUES_PER_PARAMETER * order * unknowns) as f64
                && free_rows(order) >= LEAST_FREE * rows as f64
        };
        let mut most =
            (1..=max_order.min(MAX_PARAMETERS / per_state)).take_while(is_supported).count().max(1);
        let mut autoregression = Autoregression::new(recording, self.past, 0, self.feedthrough)?;
        if let Some(order) = self.order {
            most = check::count("order", order, Self::MAX_ORDER.min(MAX_PARAMETERS / per_state))?;
            check_rows(
                rows as u64,
                (VALUES_PER_PARAMETER * order * unknowns).div_ceil(l) + rows - free_rows(order) as usize,
            )?;
            if self.past.is_none() && autoregression.window.lags() * l <= order {
                autoregression = Autoregression::new(recording, Some(order / l + 1), 0, self.feedthrough)?;
            }
        }
        let subspace = Subspace::new(&autoregression, most)?;
        if let Some(order) = self.order.filter(|&order| order > subspace.orders) {
            let reason = format!("it is {order}, but the past window shows only {} states", subspace.orders);
            return Err(Error::invalid("order", reason));
        }

        let signals = Signals { recording, units: &autoregression.units };
        let longest = recording.episodes().iter().map(|episode| episode.len()).max().unwrap_or(rows);
        let radius = (1.0 - FORGETTINGS / longest as f64).max(0.5);
        let heads = Heads::new(recording, subspace.orders);
        // The Bayesian information criterion, with McQuarrie's factor for few rows (Statistics & Probability
        // Letters 44, 1999).
        let penalty = |order: usize| {
            let (count, rows) =
                ((order * unknowns) as f64, heads.as_ref().map_or(rows, |heads| heads.later_rows) as f64);
            let values = rows * l as f64;
            count * rows.ln() / rows * values / (values - count).max(1.0)
        };
        let freedom = Freedom { feedthrough: self.feedthrough, radius, is_stable: self.is_stable };
        let start = |order: usize| -> Option<(f64, Predictor)> {
            let mut predictor = freedom.allowed(subspace.start(order))?;
            Some((predictor.measure(signals)?, predictor))
        };
        let (orders, floor) = (self.order.unwrap_or(1)..=subspace.orders, autoregression.least_log_det());
        let (mut tried, mut scores, mut best) = (Vec::new(), Vec::new(), None::<(f64, Predictor)>);
        let (mut first_looks, mut leaps) = (vec![None; subspace.orders + 1], 0);
        let mut look = |order: usize| {
            *first_looks[order].get_or_insert_with(|| start(order).map_or(f64::INFINITY, |start| start.0))
                + penalty(order)
        };
        // With many outputs, climbing up through the low orders would take most of the time.
        let mut first = *orders.start();
        for order in orders.clone().filter(|_| l >= MANY_OUTPUTS) {
            if order > first + 2 * PATIENCE {
                break;
            }
            first = if look(order) < look(first) { order } else { first };
        }
        let mut first_gain = None;
        loop {
            let (record, centre) =
                best.as_ref().map_or((f64::INFINITY, first), |best| (best.0, best.1.order()));
            let untried = orders.clone().filter(|order| !tried.contains(order));
            let near = untried.clone().filter(|order| order.abs_diff(centre) <= PATIENCE);
            // A dead time gives a plateau, so the search leaps to the most promising order that could still win.
            let leap = || {
                leaps += 1;
                let hopeful = untried.filter(|&order| leaps <= LEAPS && floor + penalty(order) < record);
                let scored = hopeful.map(|order| (look(order), order));
                scored.min_by(|x, y| x.0.total_cmp(&y.0)).map(|(_, order)| order)
            };
            let Some(order) = near.min_by_key(|order| order.abs_diff(centre)).or_else(leap) else { break };
            tried.push(order);
            let Some((mut log_det, mut predictor)) = start(order) else { continue };
            // With many outputs a refinement is dear, and gains about as much at each order.
            let is_hopeless = l >= MANY_OUTPUTS
                && log_det + penalty(order) - HOPE * first_gain.unwrap_or(f64::INFINITY) > record;
            if self.refine && !is_hopeless {
                let unrefined = log_det;
                let to_beat = if heads.is_some() { f64::INFINITY } else { record - penalty(order) };
                log_det = refine(&mut predictor, log_det, signals, freedom, to_beat);
                first_gain.get_or_insert(unrefined - log_det);
            }
            let Some(log_det) =
                heads.as_ref().map_or(Some(log_det), |heads| heads.measure(&predictor, signals))
            else {
                continue;
            };
            let score = log_det + penalty(order);
            if score < record {
                best = Some((score, predictor));
            }
            let score = OrderScore { order, score: score * rows as f64 };
            scores.push(score);
            progress(score);
        }
        let (_, predictor) = best.ok_or(Error::IllConditioned { problem: "the identification" })?;
        sort_by(&mut scores, |x, y| x.order().cmp(&y.order()));
        Ok(Fit { predictor, scores, autoregression })
    }
}

/// The best model of a screened recording, without its delays.
pub(super) struct Fit {
    pub(super) predictor: Predictor,
    pub(super) scores: Vec<OrderScore>,
    pub(super) autoregression: Autoregression,
}
