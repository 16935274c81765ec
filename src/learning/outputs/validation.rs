//! How well a model does on a recording.

use std::fmt;

use ndarray::{Array1, Axis, aview1};

use super::NOISE_FLOOR;
use super::lagged::{Window, WindowSums};
use super::predictor::Predictor;
use super::screening::Flaw;
use super::signals::{Signals, rows_with_past};
use crate::data::Recording;
use crate::error::{Deficiency, Error, Result, Signal};
use crate::linalg::dense::largest;
use crate::linalg::{check, spectral_radius};

/// The lags over which the errors are tested, where the rows allow.
const TESTED_LAGS: usize = 20;
/// The tests keep this many rows for each regressor.
const ROWS_TO_TEST: usize = 5;
/// The normal quantile of the tests' level, 0.1%.
const SIGNIFICANT: f64 = 3.09;
/// A model that simulates no output better than this explains little.
const POOR_FIT: f64 = 0.2;
/// One that simulates an output this well explains much.
const GOOD_FIT: f64 = 0.5;
/// The most that a simulation may amplify its first state. Past it, the run shows only that.
const MAX_GROWTH: f64 = 1e3;

/// Something that a user should know about a fit. Its `Display` gives the remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Finding {
    /// The inputs explain next to nothing of the outputs.
    NoLinearModel,
    /// The errors depend on the input of their own row, and the recording shows no feedback.
    TryFeedthrough,
    /// The errors are not white.
    ColouredErrors,
    /// The errors depend on past inputs.
    ErrorsFollowInputs,
    /// The rows are too few to test the errors.
    Untested,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoLinearModel => {
                "No linear model explains the outputs from these inputs: the plant is far from linear, noise \
                 outweighs the inputs, or the columns are the wrong ones. Do not design on this model."
            }
            Self::TryFeedthrough => {
                "The outputs respond to the input of their own row, as when a logger writes the input that came \
                 before each sample. Try feedthrough."
            }
            Self::ColouredErrors => {
                "The errors are not white, so the model misses something of the noise. A higher order may help."
            }
            Self::ErrorsFollowInputs => {
                "The errors depend on past inputs, so the model misses something of the plant: a state, a \
                 nonlinearity or a change over time."
            }
            Self::Untested => "The rows are too few to test the errors.",
        })
    }
}

/// How well a model does on a recording. It displays in plain words.
///
/// A *fit* is 1 − ‖y − ŷ‖ / ‖y − ȳ‖ for each output: 1 is perfect, and 0 no better than the mean. The errors are
/// tested by their regression on up to 20 past rows, at the level of 0.1%.
#[derive(Clone, Debug, PartialEq)]
pub struct Validation {
    one_step: Array1<f64>,
    simulation: Option<Array1<f64>>,
    findings: Vec<Finding>,
    flaws: Vec<Flaw>,
}

impl Validation {
    pub(super) fn new(
        predictor: &Predictor,
        signals: Signals<'_>,
        past: usize,
        flaws: Vec<Flaw>,
    ) -> Result<Self> {
        let (recording, l, width) = (signals.recording, signals.outputs(), signals.width());
        let testable = |most: usize| {
            (1..=most)
                .take_while(|&lags| rows_with_past(recording, lags) >= ROWS_TO_TEST * (lags + 1) * width)
                .count()
        };
        let (mut errors, mut row) = (WindowSums::new(width, testable(TESTED_LAGS)), vec![0.0; width]);
        let whitener = predictor.whitener();
        let one_step = fit(predictor, signals, |error, inputs, last| {
            (0..l).for_each(|i| row[i] = whitener.row(i).dot(&aview1(error)));
            row[l..].copy_from_slice(inputs);
            errors.push(&row);
            if last {
                errors.end_episode();
            }
        })?;
        let simulator = simulator(predictor, recording).ok();
        let simulation = simulator.as_ref().and_then(|simulator| fit(simulator, signals, |_, _, _| ()).ok());

        let (errors, data) = (errors.finish(), Window::of(signals, testable(past.max(TESTED_LAGS))));
        check::scalar_result(
            "the prediction errors",
            largest(errors.covariance.iter().chain(&data.covariance)),
        )?;
        if errors.lags() == 0 {
            return Ok(Self { one_step, simulation, findings: vec![Finding::Untested], flaws });
        }
        let (outputs, inputs): (Vec<_>, Vec<_>) = ((0..l).collect(), (l..width).collect());
        let direct = predictor.d.iter().any(|&x| x != 0.0);
        // What is left of noise-free data is rounding, whose correlations mean nothing.
        let noisy = largest(&predictor.noise).powi(2) > 10.0 * NOISE_FLOOR
            || one_step.iter().any(|&fit| fit < 1.0 - 1e-5);
        let (past_errors, past_inputs) = (errors.past(0..l), errors.past(l..width));
        let driven = [&inputs[..], &data.past(l..width)].concat();
        // Noise alone makes an integrator wander from any simulation, so only a quick model must fit.
        let settles = simulator.is_some_and(|plant| {
            spectral_radius(&plant.f).is_ok_and(|radius| (1.0 - radius) * recording.rows() as f64 > 50.0)
        });
        let poor = settles && simulation.iter().flatten().all(|&fit| fit < POOR_FIT);
        // A step or a cool-down has no changes of the input for the test to see.
        let is_good = simulation.iter().flatten().any(|&fit| fit > GOOD_FIT);
        let inputs_vary = inputs.iter().any(|&column| data.covariance[(column, column)] > NOISE_FLOOR);
        let is_delayed = flaws.iter().any(|flaw| matches!(flaw, Flaw::DeadTime { .. }));
        let undriven = !is_good && !is_delayed && !depends(&data, &outputs, &data.past(0..l), &driven);
        let feedthrough = !direct
            && noisy
            && depends(&errors, &outputs, &errors.past(0..width), &inputs)
            && !depends(&data, &inputs, &data.past(l..width), &data.past(0..l));
        let findings = [
            (noisy && !feedthrough && inputs_vary && (poor || undriven), Finding::NoLinearModel),
            (feedthrough, Finding::TryFeedthrough),
            (noisy && depends(&errors, &outputs, &[], &past_errors), Finding::ColouredErrors),
            (noisy && depends(&errors, &outputs, &[], &past_inputs), Finding::ErrorsFollowInputs),
        ];
        let findings = findings.into_iter().filter_map(|(found, finding)| found.then_some(finding)).collect();
        Ok(Self { one_step, simulation, findings, flaws })
    }

    /// The fit of the predictions one step ahead. It is near 1 for any slow signal, so it flatters a model.
    pub fn one_step_fit(&self) -> &Array1<f64> {
        &self.one_step
    }

    /// The fit of a simulation from the inputs alone, or `None` if the model is too unstable to be run so.
    pub fn simulation_fit(&self) -> Option<&Array1<f64>> {
        self.simulation.as_ref()
    }

    /// Whether the prediction errors were tested, and passed as white.
    pub fn errors_are_white(&self) -> bool {
        self.passed(Finding::ColouredErrors)
    }

    /// Whether they were tested, and passed as independent of past inputs.
    pub fn errors_are_independent(&self) -> bool {
        self.passed(Finding::ErrorsFollowInputs)
    }

    /// What is amiss, gravest first. It is empty for a sound model.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// What is odd about the recording itself. It is empty for a clean one.
    pub fn flaws(&self) -> &[Flaw] {
        &self.flaws
    }

    fn passed(&self, test: Finding) -> bool {
        !self.findings.iter().any(|&finding| finding == test || finding == Finding::Untested)
    }
}

impl fmt::Display for Validation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (j, fit) in self.one_step.iter().enumerate() {
            write!(f, "The fit to {} is {:.1}% one step ahead", Signal::Output(j), 100.0 * fit)?;
            match &self.simulation {
                Some(fits) => writeln!(f, ", and {:.1}% in simulation.", 100.0 * fits[j])?,
                None => writeln!(f, "; the model is too unstable to simulate.")?,
            }
        }
        let findings: Vec<_> = self.findings.iter().map(ToString::to_string).collect();
        let sound = "The errors are white, and independent of past inputs.";
        f.write_str(&if findings.is_empty() { sound.into() } else { findings.join("\n") })?;
        self.flaws.iter().try_for_each(|flaw| write!(f, "\n{flaw}"))
    }
}

/// The plant without its predictor's gain, if it can be run through the longest episode.
pub(super) fn simulator(predictor: &Predictor, recording: &Recording) -> Result<Predictor> {
    let (plant, longest) =
        (predictor.simulator(), recording.episodes().iter().map(|episode| episode.len()).max());
    let spectral_radius = spectral_radius(&plant.f)?;
    let growth = spectral_radius.powf(longest.unwrap_or(0) as f64);
    if growth <= MAX_GROWTH { Ok(plant) } else { Err(Error::NotStable { spectral_radius }) }
}

/// The fit of each output. `visit` gets each row's errors and inputs, and whether it ends an episode.
fn fit(
    predictor: &Predictor,
    signals: Signals<'_>,
    mut visit: impl FnMut(&[f64], &[f64], bool),
) -> Result<Array1<f64>> {
    let (recording, l) = (signals.recording, signals.outputs());
    let spreads = recording.outputs().std_axis(Axis(0), 0.0) / signals.units.scale.slice(ndarray::s![..l]);
    if let Some(j) = spreads.iter().position(|&spread| spread == 0.0) {
        return Err(Deficiency::Constant { signal: Signal::Output(j) }.into());
    }
    let mut squares = Array1::<f64>::zeros(l);
    for episode in recording.episodes() {
        predictor.run(signals, episode.clone(), |sample| {
            squares.iter_mut().zip(sample.error).for_each(|(sum, error)| *sum += error * error);
            visit(sample.error, &sample.z[l..], sample.row + 1 == episode.end);
        });
    }
    check::result("the fit", 1.0 - (squares / recording.rows() as f64).sqrt() / spreads)
}

/// Whether the `targets` depend on the `added` columns, beyond the `given` ones: Wilks' likelihood ratio with
/// Bartlett's factor, against the Wilson–Hilferty form of the χ² quantile.
pub(super) fn depends(window: &Window, targets: &[usize], given: &[usize], added: &[usize]) -> bool {
    let regression = window.regress(targets, &[given, added].concat());
    let gain = regression.log_det(given.len()) - regression.log_det(regression.regressors);
    let rows = window.rows as f64 - (given.len() + 1) as f64 - (targets.len() + added.len() + 1) as f64 / 2.0;
    let freedom = (targets.len() * added.len()) as f64;
    let variance = 2.0 / (9.0 * freedom);
    rows * gain > freedom * (1.0 - variance + SIGNIFICANT * variance.sqrt()).powi(3)
}
