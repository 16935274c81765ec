//! A fitted output model, and what can be done with it on a recording.

use std::fmt;

use ndarray::{Array2, aview1};

use super::identifier::{Fit, Identifier};
use super::predictor::Predictor;
use super::screening::{Flaw, Screened, cleaned};
use super::signals::{Signals, Units};
use super::validation::{Validation, simulator};
use crate::data::{Recording, Transitions};
use crate::error::{Error, Result};
use crate::linalg::check;
use crate::model::OutputModel;

/// An order that was tried.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct OrderScore {
    pub(super) order: usize,
    pub(super) score: f64,
}

impl OrderScore {
    /// The number of states.
    pub fn order(&self) -> usize {
        self.order
    }

    /// The Bayesian information criterion, up to a constant. Lower is better, and a difference of 10 is strong
    /// evidence. The refinement of an order stops early once it is clear that it will not win.
    pub fn score(&self) -> f64 {
        self.score
    }
}

/// What [`identify_outputs`](crate::identify_outputs) found. It displays as a report in plain words.
#[derive(Clone, Debug, PartialEq)]
pub struct Identification {
    model: OutputModel,
    scores: Vec<OrderScore>,
    fit: Validation,
    past: usize,
    predictor: Predictor,
    units: Units,
    pub(super) options: Identifier,
}

impl Identification {
    pub(super) fn new(options: Identifier, fit: Fit, screened: Screened) -> Result<Self> {
        let Fit { mut predictor, mut scores, autoregression } = fit;
        let (mut units, past) = (autoregression.units, autoregression.window.lags());
        predictor.recentre(&mut units)?;
        let predictor = predictor.delayed(&screened.dead_times);
        scores.iter_mut().for_each(|score| score.order += screened.dead_times.iter().sum::<usize>());
        let mut flaws = screened.flaws;
        flaws.extend(autoregression.may_be_the_controller.then_some(Flaw::MayBeTheController));
        let fit = Validation::new(
            &predictor,
            Signals { recording: &screened.cleaned, units: &units },
            past,
            flaws,
        )?;
        Ok(Self { model: predictor.model(&units)?, scores, fit, past, predictor, units, options })
    }

    /// The model, in innovation form: one white noise drives both the state and the outputs. Its state is the
    /// best prediction from the past, in no physical basis. Its operating point is the model's equilibrium
    /// nearest to the recording's means.
    pub fn model(&self) -> &OutputModel {
        &self.model
    }

    /// The number of states, those of a dead time included.
    pub fn order(&self) -> usize {
        self.predictor.order()
    }

    /// The orders that were refined, ascending, with their scores.
    pub fn scores(&self) -> &[OrderScore] {
        &self.scores
    }

    /// The rows in the past window of the subspace stage.
    pub fn past(&self) -> usize {
        self.past
    }

    /// How well the model does on the recording that it was fitted to.
    pub fn fit(&self) -> &Validation {
        &self.fit
    }

    /// How well it does on another recording, which is the fairer test. Its bad cells, hum and drift are left out.
    ///
    /// # Errors
    /// The recording must have the same columns, and no output may be constant.
    pub fn validate(&self, recording: &Recording) -> Result<Validation> {
        let (signals, mut flaws) = (self.signals(recording)?, Vec::new());
        let recording = &cleaned(recording, &mut flaws);
        Validation::new(&self.predictor, Signals { recording, ..signals }, self.past, flaws)
    }

    /// The recording as the fit sees it: with predictions in place of bad cells and missing readings, and without hum or
    /// drift. Take spreads for the weights from this one.
    ///
    /// # Errors
    /// The recording must have the same columns.
    pub fn mended(&self, recording: &Recording) -> Result<Recording> {
        self.signals(recording).map(|_| cleaned(recording, &mut Vec::new()))
    }

    /// The outputs that the model gives from the recording's inputs alone, from the best first state of each
    /// episode.
    ///
    /// # Errors
    /// The recording must have the same columns. [`Error::NotStable`] if the model is too unstable to be run
    /// without feedback for that long.
    pub fn simulated_outputs(&self, recording: &Recording) -> Result<Array2<f64>> {
        let (signals, simulator) = (self.signals(recording)?, simulator(&self.predictor, recording)?);
        let mut outputs = recording.outputs().to_owned();
        for episode in recording.episodes() {
            simulator.run(signals, episode.clone(), |sample| {
                for (j, error) in sample.error.iter().enumerate() {
                    outputs[(sample.row, j)] -= error * self.units.scale[j];
                }
            });
        }
        check::result("the simulated outputs", outputs)
    }

    /// The estimated states of a recording, with its inputs as deviations from the operating point.
    ///
    /// They are a full state with white noise, so O-LSPI and the other evaluators can run on them, under
    /// [`OutputModel::state_cost`].
    ///
    /// # Errors
    /// The recording must have the same columns, and the result must fit the limits of [`Transitions`].
    pub fn transitions(&self, recording: &Recording) -> Result<Transitions> {
        let (signals, shape) = (self.signals(recording)?, (recording.rows(), self.order()));
        check::entries("the estimated states", shape.0, 2 * shape.1 + recording.input_dim())?;
        let (mut states, mut next_states) = (Array2::zeros(shape), Array2::zeros(shape));
        for episode in recording.episodes() {
            self.predictor.run(signals, episode.clone(), |sample| {
                states.row_mut(sample.row).assign(&aview1(sample.state));
                next_states.row_mut(sample.row).assign(&aview1(sample.next_state));
            });
        }
        Transitions::new(&states, &(&recording.inputs().view() - self.model.input_point()), &next_states)
            .map_err(|_| Error::Overflow { quantity: "an estimated state" })
    }

    fn signals<'a>(&'a self, recording: &'a Recording) -> Result<Signals<'a>> {
        recording.check_columns(self.model.output_dim(), self.model.input_dim())?;
        Ok(Signals { recording, units: &self.units })
    }
}

impl fmt::Display for Identification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let least = self.scores.iter().map(OrderScore::score).fold(f64::INFINITY, f64::min);
        let scores: Vec<_> =
            self.scores.iter().map(|tried| format!("{}: {:.0}", tried.order, tried.score - least)).collect();
        writeln!(f, "The order is {}. Scores above the best: {}.", self.order(), scores.join(", "))?;
        self.fit.fmt(f)
    }
}
