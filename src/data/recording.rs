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
    /// The row and the output of each reading that is only filled in, ascending.
    missing: Vec<(usize, usize)>,
}

/// The most rows in a row that may lack a reading. Over a longer gap a prediction says little, so the episode is cut.
const LONGEST_GAP: usize = 20;

impl Recording {
    /// One episode. The input of a row is the one held from that sample to the next.
    ///
    /// # Errors
    /// The shapes must be M × l and M × m, neither empty, and every entry in range.
    pub fn new(outputs: &ArrayRef2<f64>, inputs: &ArrayRef2<f64>) -> Result<Self> {
        Self::with_starts(outputs, inputs, &[0])
    }

    /// One episode in which some readings are missing, and marked by NaN. A fit predicts through them, which keeps far more
    /// than cutting the log there.
    ///
    /// Until then they lie on a straight line. Rows are dropped where a sensor is silent at either end, or for more than 20
    /// rows, which starts a new episode.
    ///
    /// # Errors
    /// As for [`new`](Self::new). Some row must be left.
    pub fn with_missing_readings(outputs: &ArrayRef2<f64>, inputs: &ArrayRef2<f64>) -> Result<Self> {
        check_size(outputs.nrows(), outputs.ncols(), inputs.ncols())?;
        check::shape("inputs", inputs.dim(), (outputs.nrows(), inputs.ncols()))?;
        Ok(Self::bridged(outputs, inputs, &[0])?.0)
    }

    /// The same for several episodes. It also gives the rows that are kept.
    pub(super) fn bridged(
        outputs: &ArrayRef2<f64>,
        inputs: &ArrayRef2<f64>,
        starts: &[usize],
    ) -> Result<(Self, Vec<usize>)> {
        let (rows, mut filled) = (outputs.nrows(), outputs.to_owned());
        for (&start, &end) in starts.iter().zip(starts[1..].iter().chain([&rows])) {
            for mut readings in filled.slice_mut(s![start..end, ..]).columns_mut() {
                let present: Vec<usize> =
                    (0..readings.len()).filter(|&row| !readings[row].is_nan()).collect();
                for pair in present.windows(2).filter(|pair| pair[1] - pair[0] <= LONGEST_GAP + 1) {
                    let slope = (readings[pair[1]] - readings[pair[0]]) / (pair[1] - pair[0]) as f64;
                    (pair[0] + 1..pair[1]).for_each(|row| readings[row] = readings[row - 1] + slope);
                }
            }
        }
        let kept: Vec<usize> = (0..rows).filter(|&row| !filled.row(row).iter().any(|x| x.is_nan())).collect();
        let is_start =
            |&k: &usize| k == 0 || kept[k] != kept[k - 1] + 1 || starts.binary_search(&kept[k]).is_ok();
        let starts: Vec<usize> = (0..kept.len()).filter(is_start).collect();
        let mut recording =
            Self::with_starts(&filled.select(Axis(0), &kept), &inputs.select(Axis(0), &kept), &starts)?;
        let cells = recording.outputs.indexed_iter().map(|(at, _)| at);
        recording.missing = cells.filter(|&(row, j)| outputs[(kept[row], j)].is_nan()).collect();
        Ok((recording, kept))
    }

    /// Episodes that begin at the ascending rows `starts`, of which the first is 0.
    pub(crate) fn with_starts(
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
            missing: Vec::new(),
        })
    }

    /// Several recordings as one. Each episode starts from a state of its own.
    ///
    /// # Errors
    /// There must be a recording, and all must have the same columns.
    pub fn from_episodes(episodes: &[Self]) -> Result<Self> {
        let first = episodes.first().ok_or(Error::Empty { argument: "episodes" })?;
        let (mut starts, mut missing, mut rows) = (Vec::new(), Vec::new(), 0);
        for part in episodes {
            part.check_columns(first.output_dim(), first.input_dim())?;
            check_size(rows + part.rows(), first.output_dim(), first.input_dim())?;
            starts.extend(part.episodes.iter().map(|episode| rows + episode.start));
            missing.extend(part.missing.iter().map(|&(row, j)| (rows + row, j)));
            rows += part.rows();
        }
        let stack = |columns: fn(&Self) -> ArrayView2<'_, f64>| {
            concatenate(Axis(0), &episodes.iter().map(columns).collect::<Vec<_>>()).expect("equal widths")
        };
        let whole = Self::with_starts(
            &stack(|part| part.outputs.view()),
            &stack(|part| part.inputs.view()),
            &starts,
        )?;
        Ok(Self { missing, ..whole })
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
            missing: self
                .missing
                .iter()
                .filter(|at| rows.contains(&at.0))
                .map(|&(row, j)| (row - rows.start, j))
                .collect(),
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

    /// The row and the output of each reading that is [missing](Self::with_missing_readings), and only filled in.
    pub fn missing_readings(&self) -> &[(usize, usize)] {
        &self.missing
    }

    pub(crate) fn episode_of(&self, row: usize) -> Range<usize> {
        self.episodes[self.episodes.partition_point(|episode| episode.end <= row)].clone()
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
