//! From the lines of a known dialect to checked samples.

use super::cells::{Numbers, is_bad_quality, is_missing, number, quoted};
use super::columns::places;
use super::dialect::{Dialect, Search};
use super::fields::{Splitter, comment, is_blank};
use super::lines::{Line, Lines};
use super::shape::is_text;
use super::times::{Clock, Readings};
use super::{Column, LogReader, LogSummary, ONE_SIGNAL_A_ROW, at_cell, at_line};
use crate::error::{Error, Result};

/// The rows that must agree on the decimals of their last cell, before fewer show a line cut short.
const FIXED_FORMAT: u64 = 16;

pub(super) struct Sample {
    pub(super) line: usize,
    /// [x; u].
    pub(super) values: Vec<f64>,
    /// Zero without a time column.
    pub(super) time: Readings,
    /// Whether it follows the last sample, as far as anything but time can tell.
    pub(super) follows: bool,
}

pub(super) struct SampleReader<'a> {
    options: &'a LogReader,
    lines: Lines<'a>,
    /// The states, the inputs, the time and the episode.
    wanted: Vec<&'a Column>,
    dialect: Dialect,
    signals: usize,
    numbers: Numbers,
    clock: Clock,
    /// The fields in the first row of data, and whether the first of them was a word.
    first_row: Option<(usize, bool)>,
    /// The decimals of the last cell, while all rows agree on them.
    decimals: Option<usize>,
    episode: Option<String>,
    follows: bool,
    samples: u64,
    summary: LogSummary,
}

impl<'a> SampleReader<'a> {
    pub(super) fn open(options: &'a LogReader, mut lines: Lines<'a>) -> Result<Self> {
        let wanted: Vec<&Column> = options
            .states
            .iter()
            .chain(&options.inputs)
            .chain(&options.time)
            .chain(&options.episode)
            .collect();
        let signals = options.states.len() + options.inputs.len();
        let dialect = Search::new(&wanted, signals, options.first_line).run(&mut lines)?;
        let indices = &dialect.indices[..signals];
        if let Some(twice) = (1..signals).find(|&k| indices[..k].contains(&indices[k])) {
            let name = quoted(&dialect.names[indices[twice]]);
            return Err(Error::invalid("the choice of columns", format!("{name} is picked twice")));
        }
        Ok(Self {
            numbers: Numbers::new(options.decimal_mark, dialect.splitter.delimiter),
            options,
            lines,
            wanted,
            dialect,
            signals,
            clock: Clock::default(),
            first_row: None,
            decimals: None,
            episode: None,
            follows: false,
            samples: 0,
            summary: LogSummary::default(),
        })
    }

    pub(super) fn next(&mut self) -> Result<Option<Sample>> {
        while let Some(mut line) = self.lines.next()? {
            if is_blank(&line.text) {
                continue;
            }
            if let Some(remark) = comment(&line.text) {
                // A row that was commented out still parts its neighbours.
                self.dialect.splitter.split(remark);
                let same_width = self.first_row.is_some_and(|(width, _)| width == self.row().len());
                if 2 * self.numbers_in(self.row()) >= self.signals && same_width {
                    self.skip();
                }
                continue;
            }
            // Two stray quotes must not swallow the rows between them.
            let signals = &self.dialect.indices[..self.signals];
            let is_row = |row: &Splitter| signals.iter().all(|&index| number(row.field(index)).is_some());
            self.lines.complete(&mut line, std::slice::from_mut(&mut self.dialect.splitter), is_row)?;
            let first_row = (self.row().len(), is_text(self.row().field(0)));
            self.first_row.get_or_insert(first_row);

            let is_sample = self.is_sample(self.row(), &line);
            if !is_sample && self.pass_restart(&line)? {
                continue;
            }
            self.check_footer(line.number)?;
            let is_remark = self.options.skip_missing && self.numbers_in(self.row()) == 0;
            if is_remark || (!line.ended && self.samples > 0 && self.is_cut_short()) {
                self.skip();
                continue;
            }
            self.check_width(line.number)?;
            match self.missing() {
                None => return self.parse(line.number).map(Some),
                Some(_) if self.options.skip_missing => self.skip(),
                Some(index) => {
                    let name = quoted(&self.dialect.names[index]);
                    let reason = format!("the value of {name} is missing; fill it in, or use `skip_missing`");
                    return Err(at_cell(line.number, index, reason));
                }
            }
        }
        Ok(None)
    }

    fn row(&self) -> &Splitter {
        &self.dialect.splitter
    }

    fn skip(&mut self) {
        self.follows = false;
        self.summary.skipped_rows += 1;
    }

    /// How many of the states and inputs are numbers.
    fn numbers_in(&self, row: &Splitter) -> usize {
        self.dialect.indices[..self.signals]
            .iter()
            .filter(|&&index| number(row.field(index)).is_some())
            .count()
    }

    /// A row of another length has its cells under the wrong names.
    fn has_right_width(&self, row: &Splitter) -> bool {
        let names = &self.dialect.names;
        let named =
            names.iter().rposition(|name| !name.is_empty() && name != "Comment").map_or(0, |last| last + 1);
        row.filled() <= names.len()
            && row.len() >= named.min(self.first_row.map_or(named, |(width, _)| width))
            && (row.delimiter != b' ' || row.len() == names.len())
    }

    fn is_sample(&self, row: &Splitter, line: &Line) -> bool {
        self.has_right_width(row)
            && self.numbers_in(row) > 0
            && (self.first_row.is_some_and(|(_, is_word)| is_word) || !is_text(row.field(0)))
            && !self.dialect.repeats_preamble(&line.text)
    }

    /// Passes over the lines from `line` to the next sample, if any of them stood before the data too: a banner
    /// and a header after a reset, or the head of another segment. Returns whether it did.
    fn pass_restart(&mut self, line: &Line) -> Result<bool> {
        let (mut row, upcoming) = (self.row().sibling(), self.lines.upcoming().clone());
        let (mut count, mut restarts) = (0, false);
        for line in [line].into_iter().chain(&upcoming) {
            row.split(&line.text);
            if count > 0 && self.is_sample(&row, line) {
                break;
            }
            let names: Vec<&str> = row.fields().collect();
            let places: Vec<_> = self.wanted.iter().map(|column| places(column, &names)).collect();
            let is_header = self.wanted.iter().any(|column| matches!(column, Column::Name(_)))
                && places.iter().all(|places| !places.is_empty());
            let repeats = self.dialect.repeats_preamble(&line.text);
            if is_header
                && !repeats
                && places.iter().zip(&self.dialect.indices).any(|(now, then)| !now.contains(then))
            {
                return Err(at_line(
                    line.number,
                    "a new header puts the columns in another order; split the file here",
                ));
            }
            (count, restarts) = (count + 1, restarts || is_header || repeats);
        }
        if restarts {
            (1..count).try_for_each(|_| self.lines.next().map(drop))?;
            self.summary.restarts += 1;
            // A time column can show that no sample was lost.
            self.follows &= self.options.time.is_some();
        }
        Ok(restarts)
    }

    /// Whether a last line with no end has lost some of what is wanted of it.
    fn is_cut_short(&self) -> bool {
        let (row, last) = (self.row(), self.row().len().saturating_sub(1));
        let is_signal = self.dialect.indices[..self.signals].contains(&last);
        let fewer_decimals = self.samples >= FIXED_FORMAT && self.decimals > Some(decimals(row.field(last)));
        let broken = number(row.field(last)).is_none() || row.field(last).ends_with('.');
        self.first_row.is_some_and(|(width, _)| row.len() < width && !self.has_right_width(row))
            || self.dialect.indices.iter().any(|&index| index >= last && row.field(index).is_empty())
            || (is_signal
                && (fewer_decimals
                    || (broken && !is_text(row.field(last).trim_end_matches(['e', 'E', '+', '-'])))))
    }

    fn check_width(&self, line: usize) -> Result<()> {
        let (row, width) = (self.row(), self.dialect.names.len());
        if self.has_right_width(row) {
            return Ok(());
        }
        let hint = match self.numbers_in(row) {
            0 => "; delete the line, or use `skip_missing`",
            _ if row.len() > width && (row.delimiter != b',' || !may_be_split_numbers(row)) => {
                "; if all rows have that many, the header lacks a name"
            }
            _ if row.len() > width => {
                "; the header lacks a name, or a decimal comma needs quotes or another delimiter"
            }
            _ => "",
        };
        Err(at_line(line, format!("the row has {} cells where the table has {width}{hint}", row.len())))
    }

    fn check_footer(&self, line: usize) -> Result<()> {
        let first = self.row().field(0);
        let marks = |word: &&str| first.trim_end_matches(':').eq_ignore_ascii_case(word);
        if ["total", "totals", "sum", "mean", "average"].iter().any(marks) {
            return Err(at_cell(
                line,
                0,
                format!("{} marks a summary, not a sample; delete the row", quoted(first)),
            ));
        }
        Ok(())
    }

    /// The first wanted column that has no value. An episode may well be labelled "bad".
    fn missing(&self) -> Option<usize> {
        let measured = self.signals + usize::from(self.options.time.is_some());
        let lacks = |k: usize, cell: &str| is_missing(cell) || (k < measured && is_bad_quality(cell));
        let mut indices = self.dialect.indices.iter().enumerate();
        indices
            .find(|&(k, &index)| lacks(k, self.row().field(index)) && !self.is_bridged(k))
            .map(|(_, &index)| index)
    }

    /// Whether wanted column `k` may lack its value.
    fn is_bridged(&self, k: usize) -> bool {
        self.options.bridge_missing && k < self.options.states.len()
    }

    fn parse(&mut self, line: usize) -> Result<Sample> {
        let (row, (signals, others)) = (&self.dialect.splitter, self.dialect.indices.split_at(self.signals));
        // Any value that is lacking here is one that may be.
        let read = |&index: &usize| match row.field(index) {
            cell if is_missing(cell) || is_bad_quality(cell) => Ok(f64::NAN),
            cell => self.numbers.read(cell, line, index),
        };
        let values = signals.iter().map(read).collect::<Result<_>>()?;
        let time = match others
            .first()
            .filter(|_| self.options.time.is_some())
            .map(|&index| (index, row.field(index)))
        {
            None => [0.0; 2],
            Some((index, cell)) if number(cell).is_some() => [self.numbers.read(cell, line, index)?; 2],
            Some((index, cell)) => self.clock.read(cell).ok_or_else(|| {
                let reason =
                    "is not a number, a clock time or a date that exists, such as 2024-12-31 23:59:59";
                at_cell(line, index, format!("{} {reason}", quoted(cell)))
            })?,
        };
        let label =
            others.last().filter(|_| self.options.episode.is_some()).map_or("", |&index| row.field(index));
        if self.episode.as_deref() != Some(label) {
            (self.episode, self.follows) = (Some(label.to_owned()), false);
            self.summary.episodes += 1;
        }
        let last = decimals(row.field(row.len().saturating_sub(1)));
        self.decimals = if self.samples == 0 { Some(last) } else { self.decimals.filter(|&all| all == last) };
        self.samples += 1;
        Ok(Sample { line, values, time, follows: std::mem::replace(&mut self.follows, true) })
    }

    /// Completes the joiner's summary.
    pub(super) fn finish(self, joined: LogSummary) -> Result<LogSummary> {
        self.numbers.finish()?;
        let Dialect { names, indices, has_header, .. } = &self.dialect;
        // A log of a handful of samples and dozens of nameless columns is most likely on its side.
        if !has_header
            && self.options.first_line.is_none()
            && self.samples <= 16
            && names.len() as u64 >= 10 * self.samples.max(3)
        {
            return Err(at_line(
                1,
                format!("{ONE_SIGNAL_A_ROW}; if it has not, state the `first_line` of the data"),
            ));
        }
        if joined.transitions == 0 {
            return Err(at_line(self.lines.count(), "no row follows another, so there is no transition"));
        }
        let mut state_names: Vec<String> =
            indices[..self.signals].iter().map(|&index| names[index].clone()).collect();
        let input_names = state_names.split_off(self.options.states.len());
        let LogSummary { episodes, skipped_rows, restarts, .. } = self.summary;
        Ok(LogSummary { state_names, input_names, episodes, skipped_rows, restarts, ..joined })
    }
}

/// Whether commas may have cut a row's numbers in two: none has a point, and two in a row are whole.
fn may_be_split_numbers(row: &Splitter) -> bool {
    let is_digits = |cell: &str| {
        !cell.is_empty() && cell.trim_start_matches(['-', '+']).bytes().all(|byte| byte.is_ascii_digit())
    };
    !row.fields().any(|cell| cell.contains('.') && number(cell).is_some())
        && (1..row.len())
            .any(|k| is_digits(row.field(k - 1)) && row.field(k).starts_with(|c: char| c.is_ascii_digit()))
}

/// The characters from a number's decimal mark on.
fn decimals(cell: &str) -> usize {
    cell.find(['.', ',']).map_or(0, |mark| cell.len() - mark)
}
