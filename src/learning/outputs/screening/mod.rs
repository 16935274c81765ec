//! From a log as an experiment really went to rows that a linear model can be fitted to.
//!
//! A clean log passes through without a copy.

mod cells;
mod clipping;
mod dead_time;
mod disturbances;
mod flaw;
mod quick_fit;
mod rest;

use ndarray::{Array2, Axis, concatenate, s};

pub use self::flaw::Flaw;
use super::Identifier;
use crate::data::Recording;
use crate::error::Result;
use crate::linalg::check;

/// Twice the log likelihood that a flaw must explain. Chance gives far less, even where the model is somewhat wrong.
const BEYOND_CHANCE: f64 = 50.0;

/// A recording with its flaws mended.
pub(super) struct Screened {
    /// Row for row, without bad cells, hum or drift.
    pub(super) cleaned: Recording,
    /// The same with each input delayed by its dead time, and with any rest before the first row.
    pub(super) aligned: Recording,
    pub(super) dead_times: Vec<usize>,
    pub(super) flaws: Vec<Flaw>,
}

impl Screened {
    /// Where a test cannot be made, as on too few rows, it finds nothing. The fit then names the cause.
    pub(super) fn new(recording: &Recording, options: &Identifier) -> Result<Self> {
        let width = recording.output_dim() + recording.input_dim();
        check::at_most("the number of outputs and inputs", width, Identifier::MAX_SIGNALS)?;
        let mut flaws = Vec::new();
        let cleaned = cleaned(recording, &mut flaws);
        let mut dead_times = vec![0; recording.input_dim()];
        // A stated window is the user's own answer to a dead time.
        if options.past.is_none() {
            dead_times = dead_time::find(&cleaned, &mut flaws);
        }
        let mut aligned = dead_time::delayed(&cleaned, &dead_times)?;
        flaws.extend(clipping::of_actuators(&aligned));
        if let Some(padded) = rest::with_rest_before(&aligned)? {
            flaws.push(Flaw::AssumedAtRest);
            aligned = padded;
        }
        Ok(Self { cleaned, aligned, dead_times, flaws })
    }
}

/// The same rows without bad cells, hum or drift.
pub(super) fn cleaned(recording: &Recording, flaws: &mut Vec<Flaw>) -> Recording {
    let mended = cells::mended(recording, flaws).unwrap_or_else(|| recording.clone());
    flaws.extend(clipping::of_columns(&mended));
    disturbances::removed(mended, flaws)
}

/// A copy of [y u].
fn table_of(recording: &Recording) -> Array2<f64> {
    concatenate![Axis(1), recording.outputs().view(), recording.inputs().view()]
}

/// A recording like `old`, with this table of [y u].
fn with_table(old: &Recording, table: &Array2<f64>) -> Option<Recording> {
    let starts: Vec<usize> = old.episodes().iter().map(|episode| episode.start).collect();
    let outputs = old.output_dim();
    Recording::with_starts(&table.slice(s![.., ..outputs]), &table.slice(s![.., outputs..]), &starts).ok()
}
