//! Reading logs from delimited text.
//!
//! [`lines`] decodes the bytes. [`dialect`] decides the layout once, [`rows`] reads samples by it, and [`joiner`]
//! pairs those that are one period apart.

mod cells;
mod columns;
mod dialect;
mod fields;
mod joiner;
mod lines;
mod pace;
mod rows;
mod shape;
mod summary;
mod times;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use ndarray::{ArrayView2, aview1};

use self::joiner::Joiner;
use self::lines::Lines;
use self::rows::{Sample, SampleReader};
pub use self::summary::LogSummary;
use self::summary::RowLines;
use super::transitions::check_size;
use super::{Moments, Recording, Transitions, recording};
use crate::error::{Error, Result};
use crate::linalg::check;

const ONE_SIGNAL_A_ROW: &str =
    "the log has one signal a row; transpose or pivot it to one sample a row, with a column for each signal";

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

/// The order in a date such as 03/04/2024.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// The third of April.
    DayFirst,
    /// The fourth of March.
    MonthFirst,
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
    date_order: Option<DateOrder>,
    first_line: Option<usize>,
    skip_missing: bool,
    bridge_missing: bool,
}

impl LogReader {
    /// The most bytes in a line, or in a row that quoted line ends spread over several.
    pub const MAX_LINE_LENGTH: usize = 1 << 20;

    /// A reader for these columns of states, or of outputs, and of inputs.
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
            date_order: None,
            first_line: None,
            skip_missing: false,
            bridge_missing: false,
        }
    }

    /// A column that labels episodes. No transition crosses a change of label.
    pub fn episode(self, column: impl Into<Column>) -> Self {
        Self { episode: Some(column.into()), ..self }
    }

    /// A column of times: numbers, clock times or dates. No transition crosses a step that is shorter than half a
    /// period, or longer than one and a half.
    pub fn time(self, column: impl Into<Column>) -> Self {
        Self { time: Some(column.into()), ..self }
    }

    /// The sampling period, in the time column's unit or else in seconds. By default it is the
    /// median step of the first 256 rows, and a change of rate is an error. With it, rows at another rate are
    /// left out.
    pub fn period(self, period: f64) -> Self {
        Self { period: Some(period), ..self }
    }

    /// States the decimal mark, for a file in which it cannot be told from a thousands separator.
    pub fn decimal_mark(self, mark: DecimalMark) -> Self {
        Self { decimal_mark: Some(mark), ..self }
    }

    /// States the order of day and month, for a file whose dates do not settle it.
    pub fn date_order(self, order: DateOrder) -> Self {
        Self { date_order: Some(order), ..self }
    }

    /// States the line on which the data begin, counted from 1, for a file whose preamble looks like samples.
    pub fn first_line(self, line: usize) -> Self {
        Self { first_line: Some(line), ..self }
    }

    /// Whether to drop a row with a missing value, with both transitions that touch it. By default
    /// a missing value is an error.
    pub fn skip_missing(self, skip_missing: bool) -> Self {
        Self { skip_missing, ..self }
    }

    /// Whether [`record`](Self::record) keeps a row that lacks only readings of outputs, as
    /// [`Recording::with_missing_readings`] does. It takes precedence over [`skip_missing`](Self::skip_missing), and the
    /// other ways to read ignore it.
    pub fn bridge_missing(self, bridge_missing: bool) -> Self {
        Self { bridge_missing, ..self }
    }

    /// Reads a whole log into memory.
    ///
    /// # Errors
    /// [`Error::Log`] for the text and [`Error::Io`] for the reader. There must be a state, an input
    /// and a transition, within [`MAX_ENTRIES`](crate::linalg::MAX_ENTRIES).
    pub fn read(&self, reader: impl Read) -> Result<(Transitions, LogSummary)> {
        let (n, m) = (self.states.len(), self.inputs.len());
        let (mut entries, mut rows) = (Vec::new(), 0);
        let summary = self.clone().bridge_missing(false).visit(reader, |now, next, _| {
            rows += 1;
            check_size(rows, n, m)?;
            entries.extend(now.values.iter().chain(&next.values[..n]));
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
        let summary = self.clone().bridge_missing(false).visit(reader, |now, next, _| {
            let (state, input) = now.values.split_at(self.states.len());
            moments.push(&aview1(state), &aview1(input), &aview1(&next.values[..state.len()]))
        })?;
        Ok((moments, summary))
    }

    /// Reads a whole log as a [`Recording`], with the first list of columns as its outputs. Each gap starts a new
    /// episode, and a sample with a gap on both sides is left out.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn record(&self, reader: impl Read) -> Result<(Recording, LogSummary)> {
        let (l, m) = (self.states.len(), self.inputs.len());
        let (mut entries, mut starts, mut lines) = (Vec::new(), Vec::new(), Vec::new());
        let summary = self.visit(reader, |now, next, continues| {
            let rows = entries.len() / (l + m);
            recording::check_size(rows + 2, l, m)?;
            if !continues {
                starts.push(rows);
                entries.extend(&now.values);
                lines.push(now.line);
            }
            entries.extend(&next.values);
            lines.push(next.line);
            Ok(())
        })?;
        let table = ArrayView2::from_shape((entries.len() / (l + m), l + m), &entries).expect("whole rows");
        let (outputs, inputs) = table.split_at(ndarray::Axis(1), l);
        let (recording, kept) = Recording::bridged(&outputs, &inputs, &starts)?;
        let skipped_rows = summary.skipped_rows + (lines.len() - kept.len()) as u64;
        let lines = RowLines(kept.into_iter().map(|row| lines[row]).collect());
        Ok((recording, LogSummary { skipped_rows, lines, ..summary }))
    }

    /// [`record`](Self::record) on a file.
    ///
    /// # Errors
    /// As for `record`.
    pub fn record_file(&self, path: impl AsRef<Path>) -> Result<(Recording, LogSummary)> {
        with_file(path.as_ref(), |file| self.record(file))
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

    /// Passes the samples at both ends of each transition to `sink`, and whether it continues the last one.
    fn visit(
        &self,
        mut reader: impl Read,
        mut sink: impl FnMut(&Sample, &Sample, bool) -> Result<()>,
    ) -> Result<LogSummary> {
        check::dimension("states", self.states.len())?;
        check::dimension("inputs", self.inputs.len())?;
        if let Some(period) = self.period {
            check::positive("period", period)?;
            self.time.as_ref().ok_or_else(|| Error::invalid("period", "it needs a time column"))?;
        }
        self.first_line.map(|line| check::count("first_line", line, usize::MAX)).transpose()?;
        let mut lines = Lines::new(&mut reader)?;
        let is_json = lines.starts_as_json();
        let read = SampleReader::open(self, lines).and_then(|mut rows| {
            let mut joiner = Joiner::new(self, &mut sink);
            while let Some(row) = rows.next()? {
                joiner.push(row)?;
            }
            rows.finish(joiner.finish()?)
        });
        match read {
            Err(Error::Log { .. }) if is_json => {
                Err(at_line(1, "this is JSON, not delimited text; save the log as CSV"))
            }
            other => other,
        }
    }
}

fn with_file<T>(path: &Path, read: impl FnOnce(File) -> Result<T>) -> Result<T> {
    let named = |cause| Error::Io { name: path.display().to_string(), cause };
    read(File::open(path).map_err(named)?).map_err(|error| match error {
        Error::Io { cause, .. } => named(cause),
        other => other,
    })
}

/// An error about a whole line.
fn at_line(line: usize, reason: impl Into<String>) -> Error {
    Error::Log { line, column: None, reason: reason.into() }
}

/// An error about the cell with this index.
fn at_cell(line: usize, index: usize, reason: impl Into<String>) -> Error {
    Error::Log { line, column: Some(index.saturating_add(1)), reason: reason.into() }
}
