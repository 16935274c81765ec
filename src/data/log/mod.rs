//! Reading logs from delimited text.

mod cells;
mod fields;
mod header;
mod joiner;
mod lines;
mod rows;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use ndarray::{ArrayView2, aview1};

use self::joiner::Joiner;
use self::rows::Rows;
use super::transitions::check_size;
use super::{Moments, Transitions};
use crate::error::{Error, Result};
use crate::linalg::check;

/// A column of a log file. Strings and numbers convert into it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Column {
    /// By its header. Letter case, spaces and a trailing unit in brackets need not match.
    Name(String),
    /// By its place, counted from 0.
    Index(usize),
}

impl From<&str> for Column {
    fn from(name: &str) -> Self {
        Self::Name(name.to_owned())
    }
}

impl From<String> for Column {
    fn from(name: String) -> Self {
        Self::Name(name)
    }
}

impl From<usize> for Column {
    fn from(index: usize) -> Self {
        Self::Index(index)
    }
}

/// The sign between the whole and the fractional part of a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecimalMark {
    /// As in 1.5.
    Point,
    /// As in 1,5.
    Comma,
}

/// Reads a log with one sample a row. Each row and the next make a transition.
///
/// It detects the delimiter, the decimal mark and the encoding, and passes over title, comment, unit
/// and empty rows. What it cannot read beyond doubt is an [`Error::Log`] with the line and column.
/// The [log file guide](crate::guide::log_files) has the rules.
///
/// ```
/// use lqr_pi::LogReader;
///
/// let text = "Oven test\ntime;Temp;Heater\ns;°C;%\n0;20,5;40\n1;21,0;35\n2;21,25;50\n";
/// let (data, summary) = LogReader::new(["temp"], ["heater"]).time("time").read(text.as_bytes())?;
/// assert_eq!(data.next_states()[[1, 0]], 21.25);
/// assert_eq!(summary.period(), Some(1.0));
/// # Ok::<(), lqr_pi::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct LogReader {
    states: Vec<Column>,
    inputs: Vec<Column>,
    episode: Option<Column>,
    time: Option<Column>,
    period: Option<f64>,
    decimal_mark: Option<DecimalMark>,
    skip_missing: bool,
}

impl LogReader {
    /// The most bytes in a line, or in a row that quoted line ends spread over several.
    pub const MAX_LINE_LENGTH: usize = 1 << 20;

    /// A reader for these columns of states and of inputs.
    pub fn new(
        states: impl IntoIterator<Item: Into<Column>>,
        inputs: impl IntoIterator<Item: Into<Column>>,
    ) -> Self {
        // One more than the limit, so that reading can refuse too many and an endless list ends.
        let most = check::MAX_DIMENSION + 1;
        Self {
            states: states.into_iter().take(most).map(Into::into).collect(),
            inputs: inputs.into_iter().take(most).map(Into::into).collect(),
            episode: None,
            time: None,
            period: None,
            decimal_mark: None,
            skip_missing: false,
        }
    }

    /// A column that labels episodes. No transition crosses a change of label.
    pub fn episode(self, column: impl Into<Column>) -> Self {
        Self { episode: Some(column.into()), ..self }
    }

    /// A column of times: numbers, `hh:mm:ss` or ISO 8601. No transition crosses a step that goes
    /// backwards or exceeds 1.5 periods.
    pub fn time(self, column: impl Into<Column>) -> Self {
        Self { time: Some(column.into()), ..self }
    }

    /// The sampling period, in the time column's unit or else in seconds. By default it is the
    /// median step of the first 256 rows.
    pub fn period(self, period: f64) -> Self {
        Self { period: Some(period), ..self }
    }

    /// States the decimal mark, for a file in which it cannot be told from a thousands separator.
    pub fn decimal_mark(self, mark: DecimalMark) -> Self {
        Self { decimal_mark: Some(mark), ..self }
    }

    /// Whether to drop a row with a missing value, with both transitions that touch it. By default
    /// a missing value is an error.
    pub fn skip_missing(self, skip_missing: bool) -> Self {
        Self { skip_missing, ..self }
    }

    /// Reads a whole log into memory.
    ///
    /// # Errors
    /// [`Error::Log`] for the text and [`Error::Io`] for the reader. There must be a state, an input
    /// and a transition, within [`MAX_ENTRIES`](crate::linalg::MAX_ENTRIES).
    pub fn read(&self, reader: impl Read) -> Result<(Transitions, LogSummary)> {
        let (n, m) = (self.states.len(), self.inputs.len());
        let (mut entries, mut rows) = (Vec::new(), 0);
        let summary = self.visit(reader, |now, next_state| {
            rows += 1;
            check_size(rows, n, m)?;
            entries.extend(now.iter().chain(next_state));
            Ok(())
        })?;
        let table = ArrayView2::from_shape((rows, 2 * n + m), &entries).expect("whole rows");
        let part = |range: std::ops::Range<usize>| table.slice(ndarray::s![.., range]);
        Ok((Transitions::new(&part(0..n), &part(n..n + m), &part(n + m..2 * n + m))?, summary))
    }

    /// Streams a log into moments, in memory that does not grow with its length.
    ///
    /// # Errors
    /// As for [`read`](Self::read) and [`Moments::new`], but with no limit on the length.
    pub fn stream(&self, reader: impl Read) -> Result<(Moments, LogSummary)> {
        let mut moments = Moments::new(self.states.len(), self.inputs.len())?;
        let summary = self.visit(reader, |now, next_state| {
            let (state, input) = now.split_at(next_state.len());
            moments.push(&aview1(state), &aview1(input), &aview1(next_state))
        })?;
        Ok((moments, summary))
    }

    /// [`read`](Self::read) on a file.
    ///
    /// # Errors
    /// As for `read`.
    pub fn read_file(&self, path: impl AsRef<Path>) -> Result<(Transitions, LogSummary)> {
        with_file(path.as_ref(), |file| self.read(file))
    }

    /// [`stream`](Self::stream) on a file.
    ///
    /// # Errors
    /// As for `stream`.
    pub fn stream_file(&self, path: impl AsRef<Path>) -> Result<(Moments, LogSummary)> {
        with_file(path.as_ref(), |file| self.stream(file))
    }

    /// Passes [x; u] and x⁺ of each transition to `sink`.
    fn visit(
        &self,
        mut reader: impl Read,
        mut sink: impl FnMut(&[f64], &[f64]) -> Result<()>,
    ) -> Result<LogSummary> {
        let n = check::dimension("states", self.states.len())?;
        check::dimension("inputs", self.inputs.len())?;
        if let Some(period) = self.period {
            check::positive("period", period)?;
            self.time.as_ref().ok_or_else(|| Error::invalid("period", "it needs a time column"))?;
        }
        let mut rows = Rows::open(self, &mut reader)?;
        let mut joiner = Joiner::new(n, self.period, &mut sink);
        while let Some(row) = rows.next()? {
            joiner.push(row)?;
        }
        rows.finish(joiner.finish()?)
    }
}

fn with_file<T>(path: &Path, read: impl FnOnce(File) -> Result<T>) -> Result<T> {
    let named = |cause| Error::Io { name: path.display().to_string(), cause };
    read(File::open(path).map_err(named)?).map_err(|error| match error {
        Error::Io { cause, .. } => named(cause),
        other => other,
    })
}

/// What a [`LogReader`] found besides the transitions.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LogSummary {
    state_names: Vec<String>,
    input_names: Vec<String>,
    transitions: u64,
    episodes: u64,
    gaps: u64,
    skipped_rows: u64,
    period: Option<f64>,
}

impl LogSummary {
    /// The headers of the states, as the file has them. Without a header they are the indices.
    pub fn state_names(&self) -> &[String] {
        &self.state_names
    }

    /// The headers of the inputs, likewise.
    pub fn input_names(&self) -> &[String] {
        &self.input_names
    }

    /// The number of transitions.
    pub fn transitions(&self) -> u64 {
        self.transitions
    }

    /// The number of episodes, which is 1 without an episode column.
    pub fn episodes(&self) -> u64 {
        self.episodes
    }

    /// The steps of the time column that were left out, as too long or backwards.
    pub fn gaps(&self) -> u64 {
        self.gaps
    }

    /// The rows left out for a missing value, or because they were commented out.
    pub fn skipped_rows(&self) -> u64 {
        self.skipped_rows
    }

    /// The sampling period, if there is a time column.
    pub fn period(&self) -> Option<f64> {
        self.period
    }
}

/// An error about a whole line.
fn at_line(line: usize, reason: impl Into<String>) -> Error {
    Error::Log { line, column: None, reason: reason.into() }
}

/// An error about the cell with this index.
fn at_cell(line: usize, index: usize, reason: impl Into<String>) -> Error {
    Error::Log { line, column: Some(index.saturating_add(1)), reason: reason.into() }
}
