//! Deciding once how a file is laid out: its delimiter, its header and its first row of data.

use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use super::cells::{is_missing, number, quoted};
use super::columns::{count_found, described, indices, places};
use super::fields::{DELIMITERS, Splitter, comment, is_blank, labelled, without_stamp};
use super::lines::{Line, Lines};
use super::shape::{Shape, best_split, numeric_fraction};
use super::{Column, at_line};
use crate::error::{Error, Result};

/// The lines, empty ones aside, within which the data must begin.
const PREAMBLE: usize = 1000;
/// The rows of units and descriptions that may follow the header.
const UNIT_ROWS: usize = 3;

/// How the rows of a file are laid out.
pub(super) struct Dialect {
    pub(super) splitter: Splitter,
    /// The header, or else the indices as text.
    pub(super) names: Vec<String>,
    pub(super) has_header: bool,
    /// Where each wanted column is.
    pub(super) indices: Vec<usize>,
    /// Fingerprints of the lines before the data, which come again where a logger restarts.
    preamble: HashSet<u64>,
}

impl Dialect {
    fn new(splitter: Splitter, header: Option<Vec<String>>, width: usize, indices: Vec<usize>) -> Self {
        let has_header = header.is_some();
        let names = header.unwrap_or_else(|| (0..width).map(|index| index.to_string()).collect());
        Self { splitter, names, has_header, indices, preamble: HashSet::new() }
    }

    /// Whether the same line stood before the data.
    pub(super) fn repeats_preamble(&self, text: &str) -> bool {
        !self.preamble.is_empty() && self.preamble.contains(&fingerprint(text))
    }
}

fn fingerprint(text: &str) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(without_stamp(text).trim())
}

/// A line that may be the header.
struct Candidate {
    line: usize,
    delimiter: u8,
    names: Vec<String>,
    /// A comment or a sentence can hold the names by chance, so the data must confirm it.
    doubtful: bool,
    /// How many of the wanted columns it has.
    found: usize,
}

/// The search for the first row of data.
pub(super) struct Search<'a> {
    wanted: &'a [&'a Column],
    /// The first so many wanted columns hold numbers.
    signals: usize,
    by_name: bool,
    /// The line on which the data begin, if the caller says so.
    first_line: Option<usize>,
    /// The current line under each delimiter.
    splits: [Splitter; DELIMITERS.len()],
    /// The line that is most like the header so far, and how many rows have followed it.
    header: Option<Candidate>,
    since: usize,
    /// Which wanted signals were seen as a cell in a row of numbers.
    seen_in_rows: Vec<bool>,
}

impl<'a> Search<'a> {
    pub(super) fn new(wanted: &'a [&'a Column], signals: usize, first_line: Option<usize>) -> Self {
        let by_name = wanted.iter().any(|column| matches!(column, Column::Name(_)));
        let (splits, seen_in_rows) = (DELIMITERS.map(Splitter::new), vec![false; signals]);
        Self { wanted, signals, by_name, first_line, splits, header: None, since: 0, seen_in_rows }
    }

    /// Reads up to the first row of data, and leaves that row to be read next.
    pub(super) fn run(mut self, lines: &mut Lines<'_>) -> Result<Dialect> {
        let (mut seen, mut numbers_seen, mut preamble) = (0, false, HashSet::new());
        while seen < PREAMBLE
            && let Some(mut line) = lines.next()?
        {
            if is_blank(&line.text) {
                continue;
            }
            let early = self.first_line.is_some_and(|first| line.number < first);
            seen += usize::from(!early);
            if comment(&line.text).is_none() {
                // Not at spaces, since a title may well have a lone quote after one.
                lines.complete(&mut line, &mut self.splits[..DELIMITERS.len() - 1], |row| {
                    numeric_fraction(row) == 1.0
                })?;
            }
            let remark = comment(&line.text);
            self.splits.iter_mut().for_each(|split| _ = split.split(remark.unwrap_or(&line.text)));
            let mut numeric = numeric_fraction(best_split(&self.splits)) > 0.5;
            if remark.is_none() && !early {
                let later = Shape::of_later_rows(lines);
                // By name, what follows a header is data.
                let trusted = self.first_line.is_some() || (self.by_name && self.complete_header().is_some());
                let row = best_split(&self.splits);
                let is_preamble = !trusted && later.rules_out(row, line.number, self.by_name)?;
                numeric &= !is_preamble;
                if let Some(mut dialect) = self.dialect_from(&line, &later, is_preamble)? {
                    dialect.preamble = preamble;
                    lines.put_back(line);
                    return Ok(dialect);
                }
                self.since += 1;
                self.note_names_in_row(&line);
            } else if early {
                numeric &= Some(line.number + 1) != self.first_line || self.header.is_some();
            }
            if numeric {
                numbers_seen = true;
                continue;
            }
            if remark.is_none()
                && preamble.len() < PREAMBLE
                && !(early && numeric_fraction(best_split(&self.splits)) > 0.5)
            {
                preamble.insert(fingerprint(&line.text));
            }
            if let Some(new) = Candidate::best(&line, remark, &self.splits, self.wanted)
                && self.header.as_ref().is_none_or(|old| new.beats(old, numbers_seen))
            {
                (self.header, self.since) = (Some(new), 0);
            }
        }
        Err(self.not_found(lines))
    }

    fn complete_header(&self) -> Option<&Candidate> {
        self.header.as_ref().filter(|header| header.found == self.wanted.len())
    }

    /// The dialect, if the line just split is the first row of data.
    fn dialect_from(&self, line: &Line, later: &Shape, is_preamble: bool) -> Result<Option<Dialect>> {
        if later.is_labelled() {
            return self.with_labels(line, later);
        }
        match self.complete_header() {
            _ if is_preamble => Ok(None),
            _ if !self.by_name => Ok(self.by_index(later)),
            Some(header) => self.under_header(header, line, later),
            None => Ok(None),
        }
    }

    /// For rows of `name:value` cells.
    fn with_labels(&self, line: &Line, later: &Shape) -> Result<Option<Dialect>> {
        let names: Vec<String> = labelled(&line.text).into_iter().map(|(name, _)| name.to_owned()).collect();
        if !later.has_labels(&names) || count_found(self.wanted, &names) < self.wanted.len() {
            return Ok(None);
        }
        let indices = indices(self.wanted, &names, line.number)?;
        Ok(Some(Dialect::new(Splitter::by_labels(names.clone()), Some(names), 0, indices)))
    }

    fn by_index(&self, later: &Shape) -> Option<Dialect> {
        let row = best_split(&self.splits);
        let cells: Vec<&str> = row.fields().collect();
        let indices: Vec<usize> =
            self.wanted.iter().map(|column| places(column, &cells).pop()).collect::<Option<_>>()?;
        let numbers =
            indices[..self.signals].iter().filter(|&&index| number(row.field(index)).is_some()).count();
        let header =
            self.header.as_ref().filter(|header| header.delimiter == row.delimiter || header.doubtful);
        let names = header.map(|header| header.names_over(row, later)).filter(|names| {
            // LabVIEW names a last column of comments, which most rows lack.
            names.len() == row.len() || names[row.len().min(names.len())..] == ["Comment"]
        });
        (2 * numbers > self.signals)
            .then(|| Dialect::new(Splitter::new(row.delimiter), names, row.len(), indices))
    }

    fn under_header(&self, header: &Candidate, line: &Line, later: &Shape) -> Result<Option<Dialect>> {
        let best = best_split(&self.splits);
        let own =
            self.splits.iter().find(|split| split.delimiter == header.delimiter).expect("a known delimiter");
        // NumPy's header is free text, which need not have the data's delimiter.
        let row = if best.len() == header.names.len() && numeric_fraction(best) > numeric_fraction(own) {
            best
        } else {
            own
        };
        let names = header.names_over(row, later);
        let has_number =
            |column: &&Column| places(column, &names).iter().any(|&index| number(row.field(index)).is_some());
        let is_data = self.wanted[..self.signals].iter().any(has_number) || numeric_fraction(best) > 0.5;
        if !(is_data || (self.since >= UNIT_ROWS && !header.doubtful)) {
            return Ok(None);
        }
        let indices = indices(self.wanted, &names, header.line)?;
        // A row such as `Samples,120,120` may stand among the units.
        if self.first_line.is_none()
            && !indices.contains(&0)
            && later.has_label_over_numbers(row)
            && line.ended
        {
            return Ok(None);
        }
        Ok(Some(Dialect::new(Splitter::new(row.delimiter), Some(names), 0, indices)))
    }

    fn note_names_in_row(&mut self, line: &Line) {
        let cells: Vec<&str> = line.text.split(|c| "\t;,|: =\"".contains(c)).take(256).collect();
        if cells.iter().any(|cell| number(cell).is_some()) {
            let named =
                |column: &Column| matches!(column, Column::Name(_)) && !places(column, &cells).is_empty();
            let present: Vec<usize> = (0..self.signals).filter(|&k| named(self.wanted[k])).collect();
            if let [alone] = present[..] {
                self.seen_in_rows[alone] = true;
            }
        }
    }

    fn not_found(self, lines: &Lines<'_>) -> Error {
        let last_line = lines.count().max(1);
        if let Some(line) = lines.first_binary() {
            return at_line(line, "this is not text in UTF-8, UTF-16 or Windows-1252; save the log as CSV");
        }
        if self.seen_in_rows.iter().all(|&seen| seen) {
            return at_line(1, super::ONE_SIGNAL_A_ROW);
        }
        let Some(header) = self.header.filter(|_| self.by_name) else {
            return at_line(
                last_line,
                "found no header, and no row with numbers in all the columns asked for",
            );
        };
        let Some(missing) = self.wanted.iter().find(|column| places(column, &header.names).is_empty()) else {
            return at_line(header.line, "no row of numbers follows the header");
        };
        let present: Vec<String> = header.names.iter().take(100).map(|name| quoted(name)).collect();
        at_line(
            header.line,
            format!("there is no column {}; those present are {}", described(missing), present.join(", ")),
        )
    }
}

impl Candidate {
    /// The reading of a line that has the most wanted columns.
    fn best(line: &Line, remark: Option<&str>, splits: &[Splitter], wanted: &[&Column]) -> Option<Self> {
        let split = splits.iter().map(|split| (split.delimiter, split.fields().map(String::from).collect()));
        // In aligned columns, one space is part of a name and two or more end it.
        let aligned = remark.unwrap_or(&line.text).split("  ").map(str::trim).filter(|name| !name.is_empty());
        let readings = split
            .chain([(b' ', aligned.map(String::from).collect::<Vec<_>>())])
            .filter(|(_, names)| names.len() > 1);
        let candidates = readings.map(|(delimiter, names)| Self {
            line: line.number,
            delimiter,
            found: count_found(wanted, &names),
            names,
            doubtful: remark.is_some() || delimiter == b' ',
        });
        candidates.rev().max_by_key(|candidate| candidate.found)
    }

    /// More of the wanted columns win. Among equals, a row of units does not displace the header
    /// above it, but a header displaces a title or a comment.
    fn beats(&self, old: &Self, numbers_seen: bool) -> bool {
        let rank = |candidate: &Self| {
            (!candidate.doubtful, candidate.names.iter().filter(|name| !name.is_empty()).count())
        };
        let tie_won = (self.found > 0 && self.doubtful && old.doubtful) || rank(self) > rank(old);
        self.found > old.found || (self.found == old.found && tie_won && !numbers_seen)
    }

    /// The names of a row's cells. R writes no name over its column of row names.
    fn names_over(&self, row: &Splitter, later: &Shape) -> Vec<String> {
        let one_more = row.len() == self.names.len() + 1 && !is_missing(row.field(self.names.len()));
        let unnamed = (one_more && later.starts_with_row_names(row, &self.names[0])).then(String::new);
        unnamed.into_iter().chain(self.names.iter().cloned()).collect()
    }
}
