//! Finding the delimiter, the header and the first row of data.

use super::cells::{number, quoted};
use super::fields::{DELIMITERS, Splitter, comment, is_blank};
use super::lines::{Line, Lines};
use super::{Column, at_cell, at_line};
use crate::error::{Error, Result};

/// The lines, empty ones aside, within which the data must begin.
const PREAMBLE: usize = 1000;
/// The rows of units and descriptions that may follow the header.
const UNIT_ROWS: usize = 3;

/// How the rows of a file are laid out.
pub(super) struct Table {
    pub(super) delimiter: u8,
    /// The header, or else the indices as text.
    pub(super) names: Vec<String>,
    /// Where each wanted column is.
    pub(super) indices: Vec<usize>,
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

/// The layout and the first row of data. The first `numeric` wanted columns hold numbers.
pub(super) fn find(lines: &mut Lines<'_>, wanted: &[&Column], numeric: usize) -> Result<(Table, Line)> {
    let mut splitters = DELIMITERS.map(Splitter::new);
    let by_name = wanted.iter().any(|column| matches!(column, Column::Name(_)));
    // The line that is most like the header so far, and how many rows have followed it.
    let (mut header, mut since): (Option<Candidate>, usize) = (None, 0);
    let (mut seen, mut numbers_seen) = (0, false);
    while seen < PREAMBLE
        && let Some(mut line) = lines.next()?
    {
        if is_blank(&line.text) {
            continue;
        }
        seen += 1;
        if comment(&line.text).is_none() {
            // Not at spaces, since a title may well have a lone quote after one.
            lines.complete(&mut line, &mut splitters[..DELIMITERS.len() - 1], |row| {
                numeric_share(row) == 1.0
            })?;
        }
        let remark = comment(&line.text);
        splitters.iter_mut().for_each(|splitter| _ = splitter.split(remark.unwrap_or(&line.text)));
        if remark.is_none() {
            let table = match &header {
                _ if !by_name => by_index(&splitters, header.as_ref(), wanted, numeric),
                Some(header) if header.found == wanted.len() => {
                    header.table_for(&splitters, wanted, numeric, since >= UNIT_ROWS)?
                }
                _ => None,
            };
            if let Some(table) = table {
                return Ok((table, line));
            }
            since += 1;
        }
        if numeric_share(most_numeric(&splitters)) > 0.5 {
            numbers_seen = true;
        } else if let Some(new) = Candidate::best(&line, remark, &splitters, wanted)
            && header.as_ref().is_none_or(|old| new.beats(old, numbers_seen))
        {
            (header, since) = (Some(new), 0);
        }
    }
    Err(not_found(header.filter(|_| by_name), wanted, lines.count()))
}

fn numeric_share(splitter: &Splitter) -> f64 {
    let numbers = splitter.fields().filter(|field| number(field).is_some()).count();
    numbers as f64 / splitter.filled().max(1) as f64
}

/// The split that makes most sense of a row of numbers, the preferred one among equals.
fn most_numeric(splitters: &[Splitter]) -> &Splitter {
    splitters
        .iter()
        .rev()
        .max_by(|x, y| numeric_share(x).total_cmp(&numeric_share(y)))
        .expect("there are delimiters")
}

/// The layout, if this line is the first row of data, for columns that are all given by index.
fn by_index(
    splitters: &[Splitter],
    header: Option<&Candidate>,
    wanted: &[&Column],
    numeric: usize,
) -> Option<Table> {
    let row = most_numeric(splitters);
    let mut names: Vec<String> = (0..row.len()).map(|index| index.to_string()).collect();
    let indices: Vec<usize> =
        wanted.iter().map(|column| places(column, &names).pop()).collect::<Option<_>>()?;
    let numbers = indices[..numeric].iter().filter(|&&index| number(row.field(index)).is_some()).count();
    let header = header.filter(|header| header.delimiter == row.delimiter && header.names.len() == row.len());
    if let Some(header) = header {
        names.clone_from(&header.names);
    }
    (2 * numbers > numeric).then_some(Table { delimiter: row.delimiter, names, indices })
}

impl Candidate {
    /// The reading of a line that has the most wanted columns.
    fn best(line: &Line, remark: Option<&str>, splitters: &[Splitter], wanted: &[&Column]) -> Option<Self> {
        let split = splitters
            .iter()
            .map(|splitter| (splitter.delimiter, splitter.fields().map(String::from).collect()));
        // In aligned columns, one space is part of a name and two or more end it.
        let aligned = remark.unwrap_or(&line.text).split("  ").map(str::trim).filter(|name| !name.is_empty());
        let readings = split
            .chain([(b' ', aligned.map(String::from).collect::<Vec<_>>())])
            .filter(|(_, names)| names.len() > 1);
        let candidates = readings.map(|(delimiter, names)| {
            let found = wanted.iter().filter(|column| !places(column, &names).is_empty()).count();
            Self {
                line: line.number,
                delimiter,
                names,
                doubtful: remark.is_some() || delimiter == b' ',
                found,
            }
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

    /// The layout, if the line just split is the first row of data under this header.
    fn table_for(
        &self,
        splitters: &[Splitter],
        wanted: &[&Column],
        numeric: usize,
        overdue: bool,
    ) -> Result<Option<Table>> {
        let row = splitters
            .iter()
            .find(|splitter| splitter.delimiter == self.delimiter)
            .expect("a known delimiter");
        let places: Vec<Vec<usize>> = wanted.iter().map(|column| places(column, &self.names)).collect();
        let has_number = places[..numeric].iter().any(|places| number(row.field(places[0])).is_some());
        let is_data = has_number || numeric_share(most_numeric(splitters)) > 0.5;
        if !(is_data || (overdue && !self.doubtful)) {
            return Ok(None);
        }
        if let Some(twins) = places.iter().find(|places| places.len() > 1) {
            let (name, first) = (quoted(&self.names[twins[1]]), twins[0] + 1);
            return Err(at_cell(
                self.line,
                twins[1],
                format!("{name} is ambiguous, since column {first} has that name too; pick it by index"),
            ));
        }
        let indices = places.iter().map(|places| places[0]).collect();
        Ok(Some(Table { delimiter: self.delimiter, names: self.names.clone(), indices }))
    }
}

/// The columns that `column` may mean: those that match best.
fn places(column: &Column, names: &[String]) -> Vec<usize> {
    let wanted = match column {
        Column::Index(index) => {
            return (*index < names.len()).then_some(*index).into_iter().collect();
        }
        Column::Name(name) => name.trim(),
    };
    let loose = |name: &str| name.to_lowercase().replace(|c: char| c.is_whitespace() || c == '_', "");
    let without_unit = |name: &str| loose(name.split(['(', '[']).next().unwrap_or(name));
    let loosely = loose(wanted);
    let tests: [&dyn Fn(&str) -> bool; 3] =
        [&|name| name == wanted, &|name| loose(name) == loosely, &|name| without_unit(name) == loosely];
    let matching = |test: &&dyn Fn(&str) -> bool| {
        (0..names.len()).filter(|&index| test(&names[index])).collect::<Vec<_>>()
    };
    tests.iter().map(matching).find(|places| !places.is_empty()).unwrap_or_default()
}

fn not_found(header: Option<Candidate>, wanted: &[&Column], last_line: usize) -> Error {
    let Some(header) = header else {
        return at_line(
            last_line.max(1),
            "found no header, and no row with numbers in all the columns asked for",
        );
    };
    let Some(missing) = wanted.iter().find(|column| places(column, &header.names).is_empty()) else {
        return at_line(header.line, "no row of numbers follows the header");
    };
    let missing = match missing {
        Column::Name(name) => quoted(name),
        Column::Index(index) => format!("with index {index}"),
    };
    let present: Vec<String> = header.names.iter().take(100).map(|name| quoted(name)).collect();
    at_line(header.line, format!("there is no column {missing}; those present are {}", present.join(", ")))
}
