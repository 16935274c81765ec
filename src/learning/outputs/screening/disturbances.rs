//! Hum and drift on the outputs.
//!
//! A regression on the past would predict either with poles on the unit circle, which no controller can move. So each is
//! tried as a further regressor. If that explains much, it is traced back through the regression and subtracted.

use std::f64::consts::{PI, TAU};

use ndarray::{Array1, Array2, Axis, concatenate, s};
use num_complex::Complex64;

use super::quick_fit::{Features, QuickFit, affordable_lags};
use super::{BEYOND_CHANCE, Flaw, table_of, with_table};
use crate::data::Recording;
use crate::learning::outputs::lagged::LaggedRegression;
use crate::learning::outputs::signals::{Signals, Units};
use crate::linalg::arrays::matrix_from_fn;
use crate::linalg::dense;

/// The lags of the regression that proposes a hum, and of those that test a hum and a drift. A longer one would mimic them
/// too well.
const SEARCH_LAGS: usize = 24;
const TEST_LAGS: usize = 10;
/// A pole from this modulus on may be a hum.
const UNDAMPED: f64 = 0.985;
/// A hum must have so many periods in the log.
const PERIODS: f64 = 10.0;
/// The most sinusoids, as for a hum and its harmonics.
const MOST_HUMS: usize = 3;
/// Each refinement of a frequency shrinks its step by this factor.
const REFINEMENTS: [f64; 3] = [1.0, 0.25, 0.05];
/// A hum's amplitude and a drift's change count within these multiples of the output's spread. More cannot be in it.
const AMPLITUDES: [f64; 2] = [0.01, 1.5];
const CHANGES: [f64; 2] = [0.3, 3.6];
/// Only inputs that cross their mean so often tell a drift from a slow response to them.
const CROSSINGS: usize = 10;

/// The recording without them.
pub(super) fn removed(mut recording: Recording, flaws: &mut Vec<Flaw>) -> Recording {
    for _ in 0..MOST_HUMS {
        let Some(cleaned) = without_hum(&recording, flaws) else { break };
        recording = cleaned;
    }
    without_drift(&recording, flaws).unwrap_or(recording)
}

/// A regression with some functions of time as its last regressors.
struct Trial {
    regression: LaggedRegression,
    evidence: f64,
    lags: usize,
    width: usize,
}

impl Trial {
    fn new(signals: Signals<'_>, lags: usize, count: usize, of_time: &dyn Fn(usize, &mut [f64])) -> Self {
        let features = Features::after_window(signals, lags, count, of_time);
        let (outputs, width) = (signals.outputs(), signals.width());
        let regression = features.regress(outputs, outputs..width * (lags + 1) + count);
        Self { evidence: features.evidence(&regression, count), regression, lags, width }
    }

    fn of_hum(signals: Signals<'_>, lags: usize, frequency: f64) -> Self {
        Self::new(signals, lags, 2, &|row, extra| (extra[1], extra[0]) = (frequency * row as f64).sin_cos())
    }

    /// The multiples of the cosine and the sine, or at frequency zero of the one function, that are in each output.
    fn in_outputs(&self, frequency: f64) -> Option<Array2<f64>> {
        let coefficients = self.regression.coefficients();
        let l = coefficients.nrows();
        let filter = matrix_from_fn((l, l), |(i, j)| {
            let term = |lag: usize| {
                coefficients[(i, lag * self.width + j - l)] * Complex64::cis(-frequency * lag as f64)
            };
            f64::from(i == j) - (1..=self.lags).map(term).sum::<Complex64>()
        });
        let (re, im) = (filter.map(|x| x.re), filter.map(|x| x.im));
        let of_time = coefficients.slice(s![.., self.width * (self.lags + 1) - l..]);
        if frequency == 0.0 {
            return dense::solve(&re, &of_time);
        }
        let real_form = concatenate![Axis(0), concatenate![Axis(1), re, im], concatenate![Axis(1), -&im, re]];
        let both = dense::solve(
            &real_form,
            &concatenate![Axis(0), of_time.slice(s![.., ..1]), of_time.slice(s![.., 1..])],
        )?;
        Some(concatenate![Axis(1), both.slice(s![..l, ..]), both.slice(s![l.., ..])])
    }
}

/// The frequencies of the regression's least damped poles.
fn undamped_frequencies(fit: &QuickFit, rows: usize) -> Option<Vec<f64>> {
    let (l, width) = (fit.filter.nrows(), fit.units.scale.len());
    let companion = matrix_from_fn((l * fit.lags, l * fit.lags), |(i, j)| {
        if i < l { -fit.filter[(i, (j / l + 1) * width + j % l)] } else { f64::from(i == j + l) }
    });
    let slowest = PERIODS * TAU / rows as f64;
    let poles = crate::linalg::sorted_eigenvalues(&companion).ok()?;
    let undamped =
        poles.iter().filter(|pole| pole.norm() > UNDAMPED && (slowest..PI - slowest).contains(&pole.arg()));
    Some(undamped.map(|pole| pole.arg()).take(MOST_HUMS).collect())
}

fn without_hum(whole: &Recording, flaws: &mut Vec<Flaw>) -> Option<Recording> {
    // A hum's phase is lost between episodes.
    let recording = &whole.part(whole.episodes().iter().max_by_key(|episode| episode.len())?.clone()).ok()?;
    let fit = QuickFit::new(recording, SEARCH_LAGS)?;
    let (signals, lags) = (Signals { recording, units: &fit.units }, fit.lags.min(TEST_LAGS));
    let evidence = |frequency: f64| Trial::of_hum(signals, lags, frequency).evidence;
    let candidates = undamped_frequencies(&fit, recording.rows())?
        .into_iter()
        .map(|frequency| (evidence(frequency), frequency));
    let (mut best, mut frequency) =
        candidates.max_by(|x, y| x.0.total_cmp(&y.0)).filter(|found| found.0 > 0.1 * BEYOND_CHANCE)?;
    for fraction in REFINEMENTS {
        // The peak is far narrower than a bin where the hum is strong.
        let step = fraction * 0.1 / recording.rows() as f64;
        for direction in [step, -step] {
            for _ in 0..SEARCH_LAGS {
                let trial = evidence(frequency + direction);
                if trial <= best {
                    break;
                }
                (best, frequency) = (trial, frequency + direction);
            }
        }
    }
    let phasors =
        Trial::of_hum(signals, lags, frequency).in_outputs(frequency).filter(|_| best > BEYOND_CHANCE)?;
    let amplitudes: Array1<f64> = phasors.rows().into_iter().map(dense::norm).collect();
    (AMPLITUDES[0]..AMPLITUDES[1]).contains(&dense::largest(&amplitudes)).then_some(())?;

    let is_removed = whole.episodes().len() == 1;
    for (output, amplitude) in
        amplitudes.iter().enumerate().filter(|(_, amplitude)| **amplitude >= AMPLITUDES[0])
    {
        flaws.push(Flaw::Hum {
            output,
            period: TAU / frequency,
            amplitude: amplitude * fit.units.scale[output],
            is_removed,
        });
    }
    let hum = |row: usize, j: usize| {
        let (sin, cos) = (frequency * row as f64).sin_cos();
        phasors[(j, 0)] * cos + phasors[(j, 1)] * sin
    };
    is_removed.then(|| less(signals, &hum))?
}

fn without_drift(recording: &Recording, flaws: &mut Vec<Flaw>) -> Option<Recording> {
    let (lags, units) = (affordable_lags(recording, TEST_LAGS)?, Units::of_each(recording)?);
    let signals = Signals { recording, units: &units };
    let crosses = |column: usize| {
        (1..recording.rows())
            .filter(|&row| signals.value(row, column) * signals.value(row - 1, column) < 0.0)
            .count()
            >= CROSSINGS
    };
    (signals.outputs()..signals.width()).all(crosses).then_some(())?;
    let time = |row: usize| row as f64 / recording.rows() as f64 - 0.5;
    let trial = Trial::new(signals, lags, 1, &|row, extra| extra[0] = time(row));
    let changes = trial.in_outputs(0.0).filter(|_| trial.evidence > BEYOND_CHANCE)?.remove_axis(Axis(1));
    (CHANGES[0]..CHANGES[1]).contains(&dense::largest(&changes)).then_some(())?;
    for (output, change) in changes.iter().enumerate().filter(|(_, change)| change.abs() >= CHANGES[0]) {
        flaws.push(Flaw::Drift { output, change: change * units.scale[output] });
    }
    less(signals, &|row, j| changes[j] * time(row))
}

/// The recording less a disturbance of each scaled output.
fn less(signals: Signals<'_>, disturbance: &dyn Fn(usize, usize) -> f64) -> Option<Recording> {
    let mut table = table_of(signals.recording);
    for ((row, j), value) in table.slice_mut(s![.., ..signals.outputs()]).indexed_iter_mut() {
        *value -= disturbance(row, j) * signals.units.scale[j];
    }
    with_table(signals.recording, &table)
}
