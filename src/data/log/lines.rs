//! From bytes to lines of text: encodings and line ends.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Cursor, ErrorKind, Read};

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::fields::Splitter;
use super::{LogReader, at_line};
use crate::error::{Error, Result};

/// The most lines that a quoted cell may span.
const QUOTED_LINES: usize = 32;

/// The most lines that can be looked ahead to. They also stop at the length of one longest line.
const LOOKAHEAD: usize = 64;
/// The bytes from which the encoding is told.
const HEAD: u64 = 512;

#[derive(Clone)]
pub(super) struct Line {
    /// From 1.
    pub(super) number: usize,
    pub(super) text: String,
    /// Whether it has a line end, which only the last line can lack.
    pub(super) ended: bool,
}

pub(super) struct Lines<'a> {
    source: BufReader<Box<dyn Read + 'a>>,
    ended: usize,
    ahead: VecDeque<Line>,
    /// What stopped the look ahead. It is reported when its turn comes.
    failure: Option<Error>,
    first_binary: Option<usize>,
}

fn failed(cause: std::io::Error) -> Error {
    Error::Io { name: "the log".into(), cause }
}

impl<'a> Lines<'a> {
    pub(super) fn new(reader: &'a mut dyn Read) -> Result<Self> {
        let mut head = Vec::new();
        reader.take(HEAD).read_to_end(&mut head).map_err(failed)?;
        // Without a byte-order mark, UTF-16 shows in the zero half of each ASCII character.
        let fraction = |holds: fn(&[u8]) -> bool| {
            3 * head.chunks_exact(2).filter(|pair| holds(pair)).count() > head.len() / 2
        };
        let encoding = match (
            fraction(|pair| matches!(pair, [1..=127, 0])),
            fraction(|pair| matches!(pair, [0, 1..=127])),
        ) {
            (true, false) => Some(UTF_16LE),
            (false, true) => Some(UTF_16BE),
            _ => None,
        };
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(encoding)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(Cursor::new(head).chain(reader));
        let source = BufReader::new(Box::new(decoded) as Box<dyn Read>);
        Ok(Self { source, ended: 0, ahead: VecDeque::new(), failure: None, first_binary: None })
    }

    /// The lines read so far.
    pub(super) fn count(&self) -> usize {
        self.ended
    }

    /// The first line that had NUL among other control characters.
    pub(super) fn first_binary(&self) -> Option<usize> {
        self.first_binary
    }

    /// Whether the text opens as JSON does, and not with just one line of it as a preamble.
    pub(super) fn starts_as_json(&mut self) -> bool {
        // A text that is all one overlong line fails here, so look at its start first.
        let head =
            self.peek().map_or_else(|_| String::new(), |bytes| String::from_utf8_lossy(bytes).into_owned());
        let texts = self.upcoming().iter().map(|line| line.text.trim()).filter(|text| !text.is_empty());
        let mut lines = texts.chain([head.trim()].into_iter().filter(|head| head.starts_with(['{', '['])));
        let Some(first) = lines.next() else { return false };
        let opens = first
            .strip_prefix(['{', '['])
            .is_some_and(|rest| !rest.trim_start().starts_with(char::is_alphabetic));
        opens
            && (!first.ends_with(['}', ']']) || lines.next().is_none_or(|next| next.starts_with(['{', '['])))
    }

    /// Some of the lines that come next.
    pub(super) fn upcoming(&mut self) -> &VecDeque<Line> {
        let mut length: usize = self.ahead.iter().map(|line| line.text.len()).sum();
        while self.failure.is_none() && self.ahead.len() < LOOKAHEAD && length < LogReader::MAX_LINE_LENGTH {
            match self.read() {
                Ok(Some(line)) => {
                    length += line.text.len();
                    self.ahead.push_back(line);
                }
                Ok(None) => break,
                Err(error) => self.failure = Some(error),
            }
        }
        &self.ahead
    }

    pub(super) fn put_back(&mut self, line: Line) {
        self.ahead.push_front(line);
    }

    pub(super) fn next(&mut self) -> Result<Option<Line>> {
        match self.ahead.pop_front() {
            None => self.failure.take().map_or_else(|| self.read(), Err),
            line => Ok(line),
        }
    }

    fn peek(&mut self) -> Result<&[u8]> {
        loop {
            match self.source.fill_buf() {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(failed(error)),
                Ok(_) => return Ok(self.source.buffer()),
            }
        }
    }

    /// Extends `line` with the next ones while a quoted cell is open. `stop` vetoes a line.
    pub(super) fn complete(
        &mut self,
        line: &mut Line,
        splitters: &mut [Splitter],
        stop: impl Fn(&Splitter) -> bool,
    ) -> Result<()> {
        for _ in 0..QUOTED_LINES {
            let open = splitters
                .iter_mut()
                .map(|splitter| splitter.split(&line.text))
                .filter(|closed| !closed)
                .count();
            // While the delimiter is unknown, a wrong one can take a closing quote for an opening one.
            if open == 0 || (splitters.len() > 1 && line.text.matches('"').count().is_multiple_of(2)) {
                return Ok(());
            }
            let Some(more) = self.next()? else { break };
            splitters.iter_mut().for_each(|splitter| _ = splitter.split(&more.text));
            if splitters.iter().any(&stop) || line.text.len() + more.text.len() >= LogReader::MAX_LINE_LENGTH
            {
                break;
            }
            (line.text, line.ended) = (format!("{}\n{}", line.text, more.text), more.ended);
        }
        Err(at_line(line.number, "a quote is not closed"))
    }

    fn read(&mut self) -> Result<Option<Line>> {
        let (number, mut bytes) = (self.ended + 1, Vec::new());
        if self.peek()?.is_empty() {
            return Ok(None);
        }
        loop {
            let buffer = self.peek()?;
            let length = buffer.iter().take_while(|byte| !matches!(byte, b'\r' | b'\n')).count();
            if length == 0 {
                break;
            }
            if bytes.len() + length > LogReader::MAX_LINE_LENGTH {
                return Err(at_line(
                    number,
                    format!("the line is longer than {} bytes", LogReader::MAX_LINE_LENGTH),
                ));
            }
            bytes.extend_from_slice(&buffer[..length]);
            self.source.consume(length);
        }
        // Any run of CR before LF is one line end. Without LF, each CR is one.
        let mut returns = 0;
        while self.peek()?.first() == Some(&b'\r') {
            self.source.consume(1);
            returns += 1;
        }
        if self.peek()?.first() == Some(&b'\n') {
            self.source.consume(1);
            returns = 1;
        }
        self.ended += returns.max(1);
        if bytes.contains(&0) && bytes.iter().any(|byte| (1..9).contains(byte)) {
            self.first_binary.get_or_insert(number);
        }
        let mut text = String::from_utf8(bytes).unwrap_or_else(|error| {
            WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0.into_owned()
        });
        // A serial line's NULs, stray byte-order marks, zero-width spaces, and the end-of-file mark of DOS.
        text.retain(|c| !matches!(c, '\0' | '\u{feff}' | '\u{200b}' | '\u{1a}'));
        Ok(Some(Line { number, text, ended: returns > 0 }))
    }
}
