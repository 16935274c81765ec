//! Step tests, whose step comes before the first full window of the past.

use std::ops::Range;

use ndarray::{Array1, Array2, Axis, concatenate, s};

use crate::data::Recording;
use crate::error::Result;
use crate::learning::outputs::autoregression::longest_window;

/// An input changes only at the start if less than this fraction of its squared changes comes later.
const LATER: f64 = 0.1;

/// Where an input changes only at the start: the recording with the rig at rest before each episode that has such a change.
pub(super) fn with_rest_before(recording: &Recording) -> Result<Option<Recording>> {
    let (window, inputs) = (longest_window(recording), recording.inputs());
    let changes = |rows: Range<usize>, j: usize| {
        rows.map(|row| (inputs[(row, j)] - inputs[(row - 1, j)]).powi(2)).sum::<f64>()
    };
    let early = |episode: &Range<usize>| episode.start + 1..episode.end.min(episode.start + window);
    let changes_early = |j: usize| {
        let total = |part: &dyn Fn(&Range<usize>) -> Range<usize>| -> f64 {
            recording.episodes().iter().map(|episode| changes(part(episode), j)).sum()
        };
        total(&|episode| episode.start + window..episode.end) < LATER * total(&early)
    };
    let is_long = |episode: &Range<usize>| episode.len() > 2 * window;
    if !(recording.episodes().iter().any(is_long) && (0..recording.input_dim()).any(changes_early)) {
        return Ok(None);
    }
    let episodes = recording.episodes().iter().map(|episode| {
        let own = recording.part(episode.clone())?;
        let Some(step) = early(episode).find(|&row| inputs.row(row) != inputs.row(episode.start)) else {
            return Ok(own);
        };
        let resting = step - episode.start;
        let mean = own.outputs().slice(s![..resting, ..]).sum_axis(Axis(0)) / resting as f64;
        let before = |row: Array1<f64>| Array2::zeros((window - resting, row.len())) + row;
        Recording::new(
            &concatenate![Axis(0), before(mean), own.outputs().view()],
            &concatenate![Axis(0), before(own.inputs().row(0).to_owned()), own.inputs().view()],
        )
    });
    Recording::from_episodes(&episodes.collect::<Result<Vec<_>>>()?).map(Some)
}
