//! Consecutive rows of outputs and inputs.

use std::ops::Range;

use ndarray::{ArcArray2, ArrayRef2, ArrayView2, Axis, concatenate, s};

use super::transitions::table;
use super::{Exploration, Plant, Transitions};
use crate::error::{Error, Result};
use crate::linalg::check;

/// What a rig's sensors showed and what was applied to it: one row (y, u) for each sample, in one or
/// several episodes of consecutive rows. The outputs need not be the whole state.
///
/// Every entry is finite and at most 10¹⁰⁰ in magnitude, and the rows must fit
/// [`MAX_ENTRIES`](crate::linalg::MAX_ENTRIES). [`identify_outputs`](crate::identify_outputs) fits a
/// model to it.
///
/// ```
/// use lqr_pi::{Recording, ndarray::array};
///
/// let morning = Recording::new(&array![[20.0], [20.5], [21.5]], &array![[1.0], [2.0], [0.0]])?;
/// let day = Recording::from_episodes(&[morning.clone(), morning])?;
/// assert_eq!(day.episodes(), [0..3, 3..6]);
/// assert_eq!(day.part(2..5)?.episodes(), [0..1, 1..3]);
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Recording {
    // Shared, so that a part costs no copy.
    outputs: ArcArray2<f64>,
    inputs: ArcArray2<f64>,
    episodes: Vec<Range<usize>>,
}

impl Recording {
    /// One episode. The input of a row is the one held from that sample to the next.
    ///
    /// # Errors
    /// The shapes must be M × l and M × m, neither empty, and every entry in range.
    pub fn new(outputs: &ArrayRef2<f64>, inputs: &ArrayRef2<f64>) -> Result<Self> {
        Self::with_starts(outputs, inputs, &[0])
    }

    /// Episodes that begin at the ascending rows `starts`, of which the first is 0.
    pub(super) fn with_starts(
        outputs: &ArrayRef2<f64>,
        inputs: &ArrayRef2<f64>,
        starts: &[usize],
    ) -> Result<Self> {
        let rows = outputs.nrows();
        check_size(rows, outputs.ncols(), inputs.ncols())?;
        let ends = starts[1..].iter().chain([&rows]);
        Ok(Self {
            outputs: table("outputs", outputs, outputs.dim())?.into(),
            inputs: table("inputs", inputs, (rows, inputs.ncols()))?.into(),
            episodes: starts.iter().zip(ends).map(|(&start, &end)| start..end).collect(),
        })
    }

    /// Several recordings as one. Each episode starts from a state of its own.
    ///
    /// # Errors
    /// There must be a recording, and all must have the same columns.
    pub fn from_episodes(episodes: &[Self]) -> Result<Self> {
        let first = episodes.first().ok_or(Error::Empty { argument: "episodes" })?;
        let (mut starts, mut rows) = (Vec::new(), 0);
        for part in episodes {
            part.check_columns(first.output_dim(), first.input_dim())?;
            check_size(rows + part.rows(), first.output_dim(), first.input_dim())?;
            starts.extend(part.episodes.iter().map(|episode| rows + episode.start));
            rows += part.rows();
        }
        let stack = |columns: fn(&Self) -> ArrayView2<'_, f64>| {
            concatenate(Axis(0), &episodes.iter().map(columns).collect::<Vec<_>>()).expect("equal widths")
        };
        Self::with_starts(&stack(|part| part.outputs.view()), &stack(|part| part.inputs.view()), &starts)
    }

    /// Runs your own rig for `samples` steps. Its [`Plant::state`] is taken as the sensors' reading,
    /// and the exploration's gain acts on that. For a model, see
    /// [`OutputModel::simulate`](crate::OutputModel::simulate).
    ///
    /// # Errors
    /// As for [`Transitions::collect`].
    pub fn collect(
        rig: &mut (impl Plant + ?Sized),
        exploration: &Exploration,
        samples: usize,
    ) -> Result<Self> {
        Self::from_transitions(&Transitions::collect(rig, exploration, samples)?)
    }

    /// The states as outputs, with a new episode wherever a row does not continue the one before.
    pub(crate) fn from_transitions(data: &Transitions) -> Result<Self> {
        let starts: Vec<_> = (0..data.rows()).filter(|&row| !data.continues(row)).collect();
        Self::with_starts(data.states(), data.inputs(), &starts)
    }

    /// Some consecutive rows, such as those to hold out for validation. It copies no samples.
    ///
    /// # Errors
    /// The range must lie within the recording, and not be empty.
    pub fn part(&self, rows: Range<usize>) -> Result<Self> {
        if rows.is_empty() || rows.end > self.rows() {
            return Err(Error::invalid(
                "rows",
                format!("{rows:?} is empty, or not within 0..{}", self.rows()),
            ));
        }
        let clamped = |row: usize| row.clamp(rows.start, rows.end) - rows.start;
        let episodes = self.episodes.iter().map(|episode| clamped(episode.start)..clamped(episode.end));
        Ok(Self {
            outputs: self.outputs.clone().slice_move(s![rows.clone(), ..]),
            inputs: self.inputs.clone().slice_move(s![rows.clone(), ..]),
            episodes: episodes.filter(|episode| !episode.is_empty()).collect(),
        })
    }

    /// The number of samples, M. It is never zero.
    pub fn rows(&self) -> usize {
        self.outputs.nrows()
    }

    /// The number of outputs, l.
    pub fn output_dim(&self) -> usize {
        self.outputs.ncols()
    }

    /// The number of inputs, m.
    pub fn input_dim(&self) -> usize {
        self.inputs.ncols()
    }

    /// y, as M × l.
    pub fn outputs(&self) -> &ArrayRef2<f64> {
        &self.outputs
    }

    /// u, as M × m.
    pub fn inputs(&self) -> &ArrayRef2<f64> {
        &self.inputs
    }

    /// The rows of each episode.
    pub fn episodes(&self) -> &[Range<usize>] {
        &self.episodes
    }

    pub(crate) fn check_columns(&self, outputs: usize, inputs: usize) -> Result<()> {
        check::shape("the recording's outputs", self.outputs.dim(), (self.rows(), outputs))?;
        check::shape("the recording's inputs", self.inputs.dim(), (self.rows(), inputs))
    }
}

pub(super) fn check_size(rows: usize, outputs: usize, inputs: usize) -> Result<()> {
    if rows == 0 {
        return Err(Error::Empty { argument: "outputs" });
    }
    let columns = check::dimension("outputs", outputs)? + check::dimension("inputs", inputs)?;
    check::entries("the recording", rows, columns)
}
