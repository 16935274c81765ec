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
    /// The names of `name:value` cells, which are then split in this order.
    labels: Vec<String>,
}

impl Splitter {
    pub(super) fn new(delimiter: u8) -> Self {
        let mut builder = ReaderBuilder::new();
        // Lines hold no NUL, so it can end a record that has quoted line ends in it.
        builder.delimiter(delimiter).has_headers(false).flexible(true).terminator(Terminator::Any(0));
        let parser = builder.from_reader(Cursor::new(Vec::new()));
        Self { delimiter, parser, record: StringRecord::new(), labels: Vec::new() }
    }

    pub(super) fn by_labels(labels: Vec<String>) -> Self {
        Self { labels, ..Self::new(b',') }
    }

    /// Another splitter by the same rules.
    pub(super) fn sibling(&self) -> Self {
        Self { labels: self.labels.clone(), ..Self::new(self.delimiter) }
    }

    /// Splits `text`. Returns false if it ends inside quotes.
    pub(super) fn split(&mut self, text: &str) -> bool {
        if !self.labels.is_empty() {
            let pairs = labelled(text);
            self.record.clear();
            for (index, label) in self.labels.iter().enumerate() {
                let pair = pairs.get(index).into_iter().chain(&pairs).find(|pair| pair.0 == label);
                self.record.push_field(pair.map_or("", |pair| pair.1));
            }
            return true;
        }
        // Between spaces the stamp and its arrow are two cells like any other.
        let text = if self.delimiter == b' ' { text } else { without_stamp(text) };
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

    /// Whether the first field was in quotes, and the last was not.
    pub(super) fn quotes_only_its_start(&self) -> bool {
        let bytes = self.parser.get_ref().get_ref();
        bytes.starts_with(b"\"") && !bytes.ends_with(b"\"\0")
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
    let text = without_stamp(text).trim_start();
    let first_cell = text.split(|c| DELIMITERS.map(char::from).contains(&c)).next().unwrap_or_default();
    // A spreadsheet's #N/A in the first column is a missing value, not a comment.
    let marked = text.starts_with(['#', '%']) || text.starts_with("//");
    (marked && !super::cells::is_missing(first_cell)).then(|| text.trim_start_matches(['#', '%', '/']))
}

/// Whether a line has nothing but blanks, delimiters and empty quotes.
pub(super) fn is_blank(text: &str) -> bool {
    without_stamp(text).chars().all(|c| c.is_whitespace() || ",;|\"".contains(c))
}

/// A line without the `hh:mm:ss.mmm -> ` that the Arduino monitor puts before it.
pub(super) fn without_stamp(text: &str) -> &str {
    const STAMP: &[u8] = b"00:00:00.000 ->";
    let fits =
        |(&byte, &pattern): (&u8, &u8)| if pattern == b'0' { byte.is_ascii_digit() } else { byte == pattern };
    if text.len() >= STAMP.len() && text.as_bytes().iter().zip(STAMP).all(fits) {
        &text[STAMP.len()..]
    } else {
        text
    }
}

/// The names and values of a line of `name:value` or `name=value` cells. It is empty for any other line.
pub(super) fn labelled(text: &str) -> Vec<(&str, &str)> {
    const BETWEEN: [char; 4] = ['\t', ';', ',', '|'];
    let (mut rest, mut pairs) = (without_stamp(text), Vec::new());
    while let Some((before, after)) = rest.split_once([':', '=']) {
        // What comes before a delimiter is the last value's unit.
        let (unit, name) = before.rsplit_once(BETWEEN).unwrap_or(("", before));
        let (name, after) = (name.trim(), after.trim_start_matches(' '));
        if !name.starts_with(|c: char| c.is_alphabetic() || c == '_')
            || before.contains(['"', '{'])
            || unit.contains(char::is_numeric)
        {
            return Vec::new();
        }
        // A comma before a digit is a decimal mark.
        let ends = |&(at, c): &(usize, char)| {
            (c == ' ' || BETWEEN.contains(&c)) && !(c == ',' && after[at + 1..].starts_with(char::is_numeric))
        };
        let (value, tail) = after.split_at(after.char_indices().find(ends).map_or(after.len(), |(at, _)| at));
        pairs.push((name, value));
        rest = tail;
    }
    pairs
}
