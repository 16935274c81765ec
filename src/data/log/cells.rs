//! From a field to a number.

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

/// Whether a cell holds a historian's or an instrument's mark in place of a value.
pub(super) fn is_bad_quality(cell: &str) -> bool {
    const MARKS: [&str; 20] = [
        "bad",
        "uncertain",
        "questionable",
        "invalid",
        "error",
        "failed",
        "no data",
        "no sample",
        "i/o timeout",
        "comm fail",
        "calc failed",
        "shutdown",
        "intf shut",
        "scan off",
        "not connect",
        "pt created",
        "configure",
        "over range",
        "under range",
        "ovf",
    ];
    // OPC adds a reason, as in `BadNoCommunication`.
    cell.starts_with(char::is_alphabetic)
        && MARKS
            .iter()
            .any(|mark| cell.get(..mark.len()).is_some_and(|start| start.eq_ignore_ascii_case(mark)))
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
                fail("is ambiguous: its mark may be decimal or separate thousands; state the `decimal_mark`")
            });
        }
        Ok(value)
    }

    pub(super) fn finish(self) -> Result<()> {
        self.doubt.filter(|_| !self.proved).map_or(Ok(()), Err)
    }
}
