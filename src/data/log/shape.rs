//! What the rows further down look like, which tells a preamble made of numbers from a first sample.

use super::at_line;
use super::cells::{is_bad_quality, is_missing, number};
use super::fields::{DELIMITERS, Splitter, comment, labelled};
use super::lines::Lines;
use super::times::is_time;
use crate::error::Result;

/// The rows that stand for the data: the last ones with a number, of those that can be looked ahead to.
const SAMPLE_ROWS: usize = 4;
/// Names under which a first column that counts the rows is no surprise.
const COUNTERS: [&str; 11] = ["t", "time", "n", "k", "i", "id", "no", "index", "sample", "step", "count"];

pub(super) fn numeric_fraction(row: &Splitter) -> f64 {
    row.fields().filter(|field| number(field).is_some()).count() as f64 / row.filled().max(1) as f64
}

/// The split that makes most sense of a row of numbers, the preferred one among equals.
pub(super) fn best_split(splits: &[Splitter]) -> &Splitter {
    // A table has two columns at least, so `512,17` is not one number.
    let sense = |split: &Splitter| {
        if split.len() > 1 { numeric_fraction(split) } else { numeric_fraction(split) / 4.0 }
    };
    splits.iter().rev().max_by(|x, y| sense(x).total_cmp(&sense(y))).expect("there are delimiters")
}

/// Whether a cell holds a word.
pub(super) fn is_text(cell: &str) -> bool {
    number(cell).is_none() && !is_missing(cell) && !is_bad_quality(cell) && !is_time(cell)
}

struct SampleRow {
    delimiter: u8,
    cells: Vec<String>,
    labels: Vec<String>,
}

/// Some later rows, last first.
pub(super) struct Shape(Vec<SampleRow>);

impl Shape {
    pub(super) fn of_later_rows(lines: &mut Lines<'_>) -> Self {
        let mut splits = DELIMITERS.map(Splitter::new);
        // A last line with no end may be cut short.
        let whole = lines.upcoming().iter().rev().filter(|line| line.ended && comment(&line.text).is_none());
        let candidates = whole.filter_map(|line| {
            splits.iter_mut().for_each(|split| _ = split.split(&line.text));
            let row = best_split(&splits);
            let pairs = labelled(&line.text);
            let is_labelled = pairs.len() > 1 && pairs.len() > row.fields().filter_map(number).count() / 2;
            let labels: Vec<_> = pairs.iter().filter(|_| is_labelled).map(|pair| pair.0.to_owned()).collect();
            let cells = row.fields().map(String::from).collect();
            (numeric_fraction(row) > 0.0 || is_labelled).then_some(SampleRow {
                delimiter: row.delimiter,
                cells,
                labels,
            })
        });
        // The head of another segment may lie among them.
        let mut rows: Vec<SampleRow> = candidates.take(6 * SAMPLE_ROWS).collect();
        let is_plain = |row: &SampleRow| row.cells.first().is_some_and(|cell| !is_text(cell));
        if 2 * rows.iter().filter(|row| is_plain(row)).count() > rows.len() {
            rows.retain(is_plain);
        }
        rows.truncate(SAMPLE_ROWS);
        Self(rows)
    }

    fn all(&self, holds: impl Fn(&SampleRow) -> bool) -> bool {
        !self.0.is_empty() && self.0.iter().all(holds)
    }

    fn all_cells(&self, index: usize, holds: impl Fn(&str) -> bool) -> bool {
        self.all(|row| row.cells.get(index).is_some_and(|cell| holds(cell)))
    }

    /// Whether the data are cells of `name:value`.
    pub(super) fn is_labelled(&self) -> bool {
        2 * self.0.iter().filter(|row| !row.labels.is_empty()).count() > self.0.len()
    }

    pub(super) fn has_labels(&self, labels: &[String]) -> bool {
        self.0.iter().any(|row| row.labels == labels)
    }

    /// Whether a row starts with a word where the data have a number or a time.
    pub(super) fn has_label_over_numbers(&self, row: &Splitter) -> bool {
        self.all(|later| later.delimiter == row.delimiter)
            && is_text(row.field(0))
            && self.all_cells(0, |cell| number(cell).is_some() || is_time(cell))
    }

    /// Whether a row cannot be a sample, being unlike those below it.
    pub(super) fn rules_out(&self, row: &Splitter, line: usize, by_name: bool) -> Result<bool> {
        // Columns numbered from 0, as pandas does, perhaps after a cell for its index.
        let numbered = |from: usize, first: usize| {
            row.len() > from + 1 && (from..row.len()).all(|k| row.field(k) == (first + k - from).to_string())
        };
        let after_a_blank = row.field(0).is_empty() && (numbered(1, 0) || numbered(1, 1));
        let shorter = self
            .all(|later| later.cells.iter().rposition(|cell| !cell.is_empty()) >= Some(row.len()))
            && self.0.len() == SAMPLE_ROWS
            && self
                .0
                .iter()
                .all(|later| later.cells.len() == self.0[0].cells.len() && later.delimiter != b' ');
        if self.has_label_over_numbers(row) || shorter || (after_a_blank && !self.all_cells(0, str::is_empty))
        {
            return Ok(true);
        }
        if !numbered(0, 0) || self.0.len() < SAMPLE_ROWS {
            return Ok(false);
        }
        let whole = |cell: &str| cell.parse::<i64>().is_ok();
        if by_name || (0..row.len()).any(|index| self.all_cells(index, |cell| !whole(cell))) {
            return Ok(true);
        }
        let reason = format!(
            "this row is ambiguous: it may be a sample, or a header that numbers the columns; state the \
             `first_line` of the data, which is {line} or {}",
            line + 1
        );
        Err(at_line(line, reason))
    }

    /// Whether the first cell of each row is its name, as R writes it: in quotes, or else counting from 1.
    pub(super) fn starts_with_row_names(&self, row: &Splitter, first_name: &str) -> bool {
        let rising = |index: usize, by: fn(f64) -> bool| {
            let value = |later: &SampleRow| number(later.cells.get(index)?);
            self.0.len() > 1
                && self
                    .0
                    .windows(2)
                    .all(|pair| value(&pair[0]).zip(value(&pair[1])).is_some_and(|(x, y)| by(x - y)))
        };
        let counts = row.field(0) == "1" && rising(0, |step| step == 1.0);
        let may_be_named = COUNTERS.iter().any(|name| first_name.eq_ignore_ascii_case(name));
        row.quotes_only_its_start() || (counts && (!may_be_named || rising(1, |step| step > 0.0)))
    }
}
