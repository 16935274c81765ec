//! From a line to its fields.

use std::io::{Cursor, SeekFrom};

use csv::{Position, Reader, ReaderBuilder, StringRecord, Terminator};

/// In order of preference. A space stands for any run of blanks.
pub(super) const DELIMITERS: [u8; 5] = *b"\t;,| ";

/// Splits lines at one delimiter, minding quotes.
pub(super) struct Splitter {
    pub(super) delimiter: u8,
    /// Kept between lines, because building a parser costs as much as reading hundreds.
    parser: Reader<Cursor<Vec<u8>>>,
    record: StringRecord,
}

impl Splitter {
    pub(super) fn new(delimiter: u8) -> Self {
        let mut builder = ReaderBuilder::new();
        // Lines hold no NUL, so it can end a record that has quoted line ends in it.
        builder.delimiter(delimiter).has_headers(false).flexible(true).terminator(Terminator::Any(0));
        Self { delimiter, parser: builder.from_reader(Cursor::new(Vec::new())), record: StringRecord::new() }
    }

    /// Splits `text`. Returns false if it ends inside quotes.
    pub(super) fn split(&mut self, text: &str) -> bool {
        let (delimiter, bytes) = (self.delimiter, self.parser.get_mut().get_mut());
        bytes.clear();
        // The parser sees a quote only at the very start of a field, so drop the blanks there.
        let mut at_start = true;
        for &byte in text.trim_end_matches([' ', if delimiter == b' ' { '\t' } else { ' ' }]).as_bytes() {
            let byte = if delimiter == b' ' && byte == b'\t' { b' ' } else { byte };
            if !(at_start && byte == b' ') {
                bytes.push(byte);
                at_start = byte == delimiter;
            }
        }
        bytes.push(0);
        let parsed = self
            .parser
            .seek_raw(SeekFrom::Start(0), Position::new())
            .and_then(|()| self.parser.read_record(&mut self.record));
        if !matches!(parsed, Ok(true)) {
            self.record.clear();
        }
        !self.record.as_slice().ends_with('\0')
    }

    /// The number of fields.
    pub(super) fn len(&self) -> usize {
        self.record.len()
    }

    /// The number of fields up to the last that is not empty.
    pub(super) fn filled(&self) -> usize {
        (0..self.len()).rfind(|&index| !self.field(index).is_empty()).map_or(0, |index| index + 1)
    }

    /// A field without its padding, or nothing if the line is too short.
    pub(super) fn field(&self, index: usize) -> &str {
        self.record.get(index).unwrap_or_default().trim()
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = &str> {
        self.record.iter().map(str::trim)
    }
}

/// The text after a comment sign, if the line starts with one.
pub(super) fn comment(text: &str) -> Option<&str> {
    let text = text.trim_start();
    let first_cell = text.split(|c| DELIMITERS.map(char::from).contains(&c)).next().unwrap_or_default();
    // A spreadsheet's #N/A in the first column is a missing value, not a comment.
    let marked = text.starts_with(['#', '%']) || text.starts_with("//");
    (marked && !super::cells::is_missing(first_cell)).then(|| text.trim_start_matches(['#', '%', '/']))
}

/// Whether a line has nothing but blanks, delimiters and empty quotes.
pub(super) fn is_blank(text: &str) -> bool {
    text.chars().all(|c| c.is_whitespace() || ",;|\"".contains(c))
}
