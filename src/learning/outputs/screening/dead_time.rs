//! Long dead times. A short one is left to the model's own states.

use ndarray::{Array2, Axis, concatenate, s};

use super::quick_fit::{Features, affordable_lags, rows_from};
use super::{BEYOND_CHANCE, Flaw};
use crate::data::Recording;
use crate::error::Result;
use crate::learning::outputs::signals::{Signals, Units, rows_with_past};

/// The lags of the other signals, and the span of an input's lags that stands for its whole effect.
const LAGS: usize = 12;
/// The shortest delay that is carried as one, and the longest. Each sample of it is a state of the controller.
const SHORTEST: usize = 14;
const LONGEST: usize = 400;
/// The search must leave this fraction of the rows, and so many for each lag.
const ROWS_KEPT: f64 = 0.7;
const ROWS_PER_LAG: usize = 3;
/// It looks at no more rows than this.
const MOST_ROWS: usize = 20_000;
/// The delay stops this many samples short of the first effect that shows, since a gradual one starts sooner.
const SPARE: usize = 2;

/// The delay of each input.
pub(super) fn find(recording: &Recording, flaws: &mut Vec<Flaw>) -> Vec<usize> {
    let mut dead_times = vec![0; recording.input_dim()];
    let is_affordable = |&reach: &usize| {
        let kept = rows_with_past(recording, reach);
        kept as f64 >= ROWS_KEPT * recording.rows() as f64 && kept >= ROWS_PER_LAG * reach
    };
    let reach = (SHORTEST + 2 * LAGS..=LONGEST + LAGS).rfind(is_affordable);
    let (Some(reach), Some(lags), Some(units)) =
        (reach, affordable_lags(recording, LAGS), Units::of_each(recording))
    else {
        return dead_times;
    };
    let signals = Signals { recording, units: &units };
    for (input, dead_time) in dead_times.iter_mut().enumerate() {
        // Most inputs show at once that they act early, which spares the long search.
        if Lags::new(signals, input, lags, 2 * LAGS).acts_early(LAGS + 1..2 * LAGS + 1) {
            continue;
        }
        let all = Lags::new(signals, input, lags, reach);
        match all.first_effect() {
            Some(first) if first + LAGS + SPARE > reach => {
                flaws.push(Flaw::LateResponse { input, samples: reach - LAGS })
            }
            Some(first) if first > SHORTEST + SPARE => {
                *dead_time = first - 1 - SPARE;
                flaws.push(Flaw::DeadTime { input, samples: *dead_time });
            }
            _ => {}
        }
    }
    dead_times
}

/// A window of all signals, and then one input at each lag from 0 to `reach`.
struct Lags {
    features: Features,
    outputs: usize,
    /// The window's regressors, without that input.
    others: Vec<usize>,
    first: usize,
    reach: usize,
}

impl Lags {
    fn new(signals: Signals<'_>, input: usize, lags: usize, reach: usize) -> Self {
        let (outputs, width) = (signals.outputs(), signals.width());
        let first = width * (lags + 1);
        let features = Features::new(
            &mut rows_from(signals.recording, reach).take(MOST_ROWS),
            first + reach + 1,
            &|row, features| {
                let (window, rest) = features.split_at_mut(first);
                window.chunks_exact_mut(width).enumerate().for_each(|(lag, z)| signals.read(row - lag, z));
                rest.iter_mut()
                    .enumerate()
                    .for_each(|(lag, slot)| *slot = signals.value(row - lag, outputs + input));
            },
        );
        let others = (width..first).filter(|column| column % width != outputs + input).collect();
        Self { features, outputs, others, first, reach }
    }

    /// The evidence for the `added` lags, beside those `given`.
    fn evidence(&self, given: impl Iterator<Item = usize>, added: std::ops::Range<usize>) -> f64 {
        let lags = given.chain(added.clone()).map(|lag| self.first + lag);
        self.features.evidence(
            &self.features.regress(self.outputs, self.others.iter().copied().chain(lags)),
            added.len(),
        )
    }

    /// Whether the first lags explain anything that some `later` ones do not.
    fn acts_early(&self, later: std::ops::Range<usize>) -> bool {
        self.evidence(later, 1..LAGS - SPARE) > BEYOND_CHANCE
    }

    /// The first lag at which the input acts, if a late span of lags does clearly better than the first one.
    fn first_effect(&self) -> Option<usize> {
        let span = |start: usize| start..start + LAGS;
        let last_start = self.reach + 1 - LAGS;
        let starts = (1..last_start).step_by(LAGS / 3).chain([last_start]);
        let scores: Vec<(f64, usize)> =
            starts.map(|start| (self.evidence(0..0, span(start)), start)).collect();
        let best = scores.iter().map(|score| score.0).fold(0.0, f64::max);
        // A periodic input fits as well a period later, so the earliest good span wins.
        let &(_, start) = scores.iter().find(|score| score.0 > best - 0.5 * BEYOND_CHANCE)?;
        if start == 1 || best < scores[0].0.max(0.0) + BEYOND_CHANCE {
            return None;
        }
        // Lags are added from the latest back, for as long as they pay.
        let latest = (start + 2 * LAGS).min(self.reach);
        let earliest = start.saturating_sub(3 * LAGS).max(1);
        let lags = (earliest..=latest).rev().map(|lag| self.first + lag);
        let regression = self.features.regress(self.outputs, self.others.iter().copied().chain(lags));
        let penalty = (self.outputs as f64 + 3.0) / self.features.rows as f64;
        let score = |first: usize| {
            regression.log_det(self.others.len() + latest + 1 - first) + penalty * (latest - first) as f64
        };
        let first = (earliest..=latest).min_by(|&x, &y| score(x).total_cmp(&score(y)))?;
        (first > LAGS && !self.acts_early(first..latest + 1)).then_some(first)
    }
}

/// The recording with each input moved later by its dead time. Each episode loses the rows whose inputs are then unknown.
pub(super) fn delayed(recording: &Recording, dead_times: &[usize]) -> Result<Recording> {
    let longest = dead_times.iter().copied().max().unwrap_or(0);
    if longest == 0 {
        return Ok(recording.clone());
    }
    let episodes = recording.episodes().iter().filter(|episode| episode.len() > longest).map(|episode| {
        let rows = episode.start + longest..episode.end;
        let inputs =
            dead_times.iter().enumerate().fold(Array2::zeros((rows.len(), 0)), |inputs, (j, delay)| {
                concatenate![
                    Axis(1),
                    inputs,
                    recording.inputs().slice(s![rows.start - delay..rows.end - delay, j..=j])
                ]
            });
        Recording::new(&recording.outputs().slice(s![rows, ..]), &inputs)
    });
    Recording::from_episodes(&episodes.collect::<Result<Vec<_>>>()?)
}
