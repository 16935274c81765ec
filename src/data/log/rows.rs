//! From lines to checked samples.

use std::io::Read;

use super::cells::{Numbers, clock, is_missing, number, quoted};
use super::fields::{Splitter, comment, is_blank};
use super::header::{self, Table};
use super::lines::{Line, Lines};
use super::{Column, LogReader, LogSummary, at_cell, at_line};
use crate::error::{Error, Result};

/// One sample.
pub(super) struct Row {
    /// [x; u].
    pub(super) values: Vec<f64>,
    pub(super) time: Option<f64>,
    /// Whether it follows the last sample, as far as anything but time can tell.
    pub(super) follows: bool,
}

pub(super) struct Rows<'a> {
    options: &'a LogReader,
    lines: Lines<'a>,
    first: Option<Line>,
    /// Its indices are those of the states, the inputs, the time and the episode.
    table: Table,
    signals: usize,
    splitter: Splitter,
    numbers: Numbers,
    /// The fields in the first row of data.
    width: Option<usize>,
    episode: Option<String>,
    follows: bool,
    episodes: u64,
    skipped: u64,
}

impl<'a> Rows<'a> {
    pub(super) fn open(options: &'a LogReader, reader: &'a mut dyn Read) -> Result<Self> {
        let wanted: Vec<&Column> = options
            .states
            .iter()
            .chain(&options.inputs)
            .chain(&options.time)
            .chain(&options.episode)
            .collect();
        let (mut lines, signals) = (Lines::new(reader)?, options.states.len() + options.inputs.len());
        let (table, first) = header::find(&mut lines, &wanted, signals)?;
        let indices = &table.indices[..signals];
        if let Some(twice) = (1..signals).find(|&k| indices[..k].contains(&indices[k])) {
            let name = quoted(&table.names[indices[twice]]);
            return Err(Error::invalid("the choice of columns", format!("{name} is picked twice")));
        }
        let (splitter, numbers) =
            (Splitter::new(table.delimiter), Numbers::new(options.decimal_mark, table.delimiter));
        let first = Some(first);
        Ok(Self {
            options,
            lines,
            first,
            table,
            signals,
            splitter,
            numbers,
            width: None,
            episode: None,
            follows: false,
            episodes: 0,
            skipped: 0,
        })
    }

    pub(super) fn next(&mut self) -> Result<Option<Row>> {
        while let Some(line) = self.first.take().map_or_else(|| self.lines.next(), |line| Ok(Some(line)))? {
            if is_blank(&line.text) {
                continue;
            }
            if let Some(remark) = comment(&line.text) {
                // A row that was commented out still parts its neighbours.
                self.splitter.split(remark);
                let numbers = self.table.indices[..self.signals]
                    .iter()
                    .filter(|&&index| number(self.splitter.field(index)).is_some());
                if 2 * numbers.count() >= self.signals && Some(self.splitter.len()) == self.width {
                    self.skip();
                }
                continue;
            }
            let number = line.number;
            self.split(line)?;
            self.check_shape(number)?;
            match self.table.indices.iter().find(|&&index| is_missing(self.splitter.field(index))) {
                None => return self.parse(number).map(Some),
                Some(_) if self.options.skip_missing => self.skip(),
                Some(&index) => {
                    let name = quoted(&self.table.names[index]);
                    return Err(at_cell(
                        number,
                        index,
                        format!("the value of {name} is missing; fill it in, or skip missing values"),
                    ));
                }
            }
        }
        Ok(None)
    }

    fn skip(&mut self) {
        self.follows = false;
        self.skipped += 1;
    }

    /// Splits a row, taking further lines while a quote is open.
    fn split(&mut self, mut line: Line) -> Result<()> {
        // Two stray quotes must not swallow the rows between them.
        let signals = &self.table.indices[..self.signals];
        let is_row = |row: &Splitter| signals.iter().all(|&index| number(row.field(index)).is_some());
        self.lines.complete(&mut line, std::slice::from_mut(&mut self.splitter), is_row)
    }

    /// A row of another length has its cells under the wrong names.
    fn check_shape(&mut self, line: usize) -> Result<()> {
        let (names, row) = (&self.table.names, &self.splitter);
        let named = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        let width = *self.width.get_or_insert(row.len());
        if row.filled() > names.len()
            || row.len() < named.min(width)
            || (row.delimiter == b' ' && row.len() != names.len())
        {
            let hint = if row.delimiter == b',' && row.len() > names.len() {
                "; a decimal comma needs quotes, or another delimiter"
            } else {
                ""
            };
            return Err(at_line(
                line,
                format!("the row has {} cells where the table has {}{hint}", row.len(), names.len()),
            ));
        }
        let is_footer = ["total", "totals", "sum", "mean", "average"]
            .iter()
            .any(|word| row.field(0).trim_end_matches(':').eq_ignore_ascii_case(word));
        if is_footer {
            return Err(at_cell(
                line,
                0,
                format!("{} marks a summary, not a sample; delete the row", quoted(row.field(0))),
            ));
        }
        Ok(())
    }

    fn parse(&mut self, line: usize) -> Result<Row> {
        let (signals, others) = self.table.indices.split_at(self.signals);
        let values = signals
            .iter()
            .map(|&index| self.numbers.read(self.splitter.field(index), line, index))
            .collect::<Result<_>>()?;
        let time = others.first().filter(|_| self.options.time.is_some()).map(|&index| {
            match self.splitter.field(index) {
                cell if cell.contains(':') => clock(cell).ok_or_else(|| {
                    at_cell(
                        line,
                        index,
                        format!(
                            "{} is not a time; use a number, hh:mm:ss or YYYY-MM-DD hh:mm:ss",
                            quoted(cell)
                        ),
                    )
                }),
                cell => self.numbers.read(cell, line, index),
            }
        });
        let label = others
            .last()
            .filter(|_| self.options.episode.is_some())
            .map_or("", |&index| self.splitter.field(index));
        if self.episode.as_deref() != Some(label) {
            (self.episode, self.follows) = (Some(label.to_owned()), false);
            self.episodes += 1;
        }
        Ok(Row { values, time: time.transpose()?, follows: std::mem::replace(&mut self.follows, true) })
    }

    /// Completes the joiner's summary.
    pub(super) fn finish(self, joined: LogSummary) -> Result<LogSummary> {
        self.numbers.finish()?;
        if joined.transitions == 0 {
            return Err(at_line(self.lines.count(), "no row follows another, so there is no transition"));
        }
        let mut state_names: Vec<String> =
            self.table.indices[..self.signals].iter().map(|&index| self.table.names[index].clone()).collect();
        let input_names = state_names.split_off(self.options.states.len());
        Ok(LogSummary {
            state_names,
            input_names,
            episodes: self.episodes,
            skipped_rows: self.skipped,
            ..joined
        })
    }
}
