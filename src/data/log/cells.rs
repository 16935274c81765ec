//! From a field to a number or a time.

use super::{DecimalMark, at_cell};
use crate::data::MAX_MAGNITUDE;
use crate::error::{Error, Result};

pub(super) fn is_missing(cell: &str) -> bool {
    const MARKS: [&str; 17] = [
        "", "-", "?", "na", "n/a", "<na>", "nan", "-nan", "null", "none", "#n/a", "#nv", "#div/0!",
        "#value!", "#num!", "#ref!", "#name?",
    ];
    MARKS.iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

/// The cell as a finite number, with either decimal mark.
pub(super) fn number(cell: &str) -> Option<f64> {
    let value: f64 = match cell.parse() {
        Ok(value) => value,
        Err(_) if cell.ends_with(',') => return None,
        Err(_) => cell.replacen(',', ".", 1).replace('−', "-").parse().ok()?,
    };
    value.is_finite().then_some(value)
}

/// Up to 40 characters of a cell, quoted, for a message.
pub(super) fn quoted(cell: &str) -> String {
    format!("{:?}", cell.chars().take(40).collect::<String>())
}

/// Reads numbers, and sees to it that the whole file uses one decimal mark beyond doubt.
pub(super) struct Numbers {
    mark: Option<DecimalMark>,
    /// The mark that goes with the delimiter, which needs no further proof.
    usual: DecimalMark,
    proved: bool,
    /// The error to give if nothing proves the mark.
    doubt: Option<Error>,
}

impl Numbers {
    pub(super) fn new(stated: Option<DecimalMark>, delimiter: u8) -> Self {
        let usual = if delimiter == b';' { DecimalMark::Comma } else { DecimalMark::Point };
        Self { mark: stated, usual, proved: stated.is_some(), doubt: None }
    }

    pub(super) fn read(&mut self, cell: &str, line: usize, index: usize) -> Result<f64> {
        let fail = |reason: &str| at_cell(line, index, format!("{} {reason}", quoted(cell)));
        let grouped =
            || cell.chars().all(|c| c.is_ascii_digit() || c.is_whitespace() || "+-.,'’".contains(c));
        let value = number(cell).ok_or_else(|| {
            fail(if grouped() {
                "is not a number; save the file without thousands separators"
            } else {
                "is not a number"
            })
        })?;
        if value.abs() > MAX_MAGNITUDE {
            return Err(fail("is larger than 1e100"));
        }
        let Some((whole, fraction)) = cell.split_once(['.', ',']) else {
            return Ok(value);
        };
        let mark = if cell.contains(',') { DecimalMark::Comma } else { DecimalMark::Point };
        if *self.mark.get_or_insert(mark) != mark {
            return Err(fail(
                "does not use the file's decimal mark; save the file with one mark and no thousands separators",
            ));
        }
        if !self.proved {
            let whole = whole.trim_start_matches(['+', '-', '−']);
            let like_thousands = (1..=3).contains(&whole.len())
                && !whole.starts_with('0')
                && fraction.len() == 3
                && !fraction.contains(['e', 'E']);
            self.proved = mark == self.usual || !like_thousands;
            self.doubt.get_or_insert_with(|| {
                fail("is ambiguous: its mark may be decimal or separate thousands; state the decimal mark")
            });
        }
        Ok(value)
    }

    pub(super) fn finish(self) -> Result<()> {
        self.doubt.filter(|_| !self.proved).map_or(Ok(()), Err)
    }
}

/// Seconds from `hh:mm:ss[.f]`, optionally after `YYYY-MM-DD` and before `Z` or `±hh:mm`.
pub(super) fn clock(cell: &str) -> Option<f64> {
    let (days, time) = match cell.split_once(['T', ' ']) {
        Some((date, time)) => (days(date)?, time.trim()),
        None => (0, cell),
    };
    let (time, zone) = time.split_at(time.find(['Z', '+', '-']).unwrap_or(time.len()));
    let whole = |text: &str| text.parse::<u16>().ok().map(f64::from);
    let offset = match zone.split_at_checked(1) {
        None | Some(("Z", "")) => 0.0,
        Some((sign, rest)) => {
            let (hours, minutes) = rest.split_once(':').or_else(|| rest.split_at_checked(2))?;
            (60.0 * whole(hours)? + whole(minutes)?) * if sign == "-" { -60.0 } else { 60.0 }
        }
    };
    let [hours, minutes, seconds] = three(time, &[':'])?;
    let seconds = number(seconds).filter(|seconds| (0.0..61.0).contains(seconds))?;
    Some(86_400.0 * f64::from(days) + 3600.0 * whole(hours)? + 60.0 * whole(minutes)? + seconds - offset)
}

/// Days from March 2000 in the Gregorian calendar. Only the year-first order is beyond doubt.
fn days(date: &str) -> Option<i32> {
    let [year, month, day] = three(date, &['-', '/'])?.map(|part| part.parse::<u16>().ok().map(i32::from));
    let (year, month, day) =
        (year.filter(|&year| year >= 1000)?, month.filter(|month| (1..=12).contains(month))?, day?);
    // Years start in March, which puts the leap day last.
    let (years, months) = (year - 2000 - i32::from(month < 3), (month + 9) % 12);
    let leap_days = years.div_euclid(4) - years.div_euclid(100) + years.div_euclid(400);
    Some(365 * years + leap_days + (153 * months + 2) / 5 + day - 1)
}

fn three<'a>(text: &'a str, separators: &[char]) -> Option<[&'a str; 3]> {
    let mut parts = text.splitn(3, separators);
    Some([parts.next()?, parts.next()?, parts.next()?])
}
