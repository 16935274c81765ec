//! From bytes to lines of text: encodings and line ends.

use std::io::{BufRead, BufReader, Cursor, ErrorKind, Read};

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::fields::Splitter;
use super::{LogReader, at_line};
use crate::error::{Error, Result};

/// The most lines that a quoted cell may span.
const QUOTED_LINES: usize = 32;

pub(super) struct Line {
    /// From 1.
    pub(super) number: usize,
    pub(super) text: String,
}

pub(super) struct Lines<'a> {
    source: BufReader<Box<dyn Read + 'a>>,
    ended: usize,
}

fn failed(cause: std::io::Error) -> Error {
    Error::Io { name: "the log".into(), cause }
}

impl<'a> Lines<'a> {
    pub(super) fn new(reader: &'a mut dyn Read) -> Result<Self> {
        let mut head = Vec::new();
        reader.take(4).read_to_end(&mut head).map_err(failed)?;
        // Without a byte-order mark, UTF-16 shows in the zero half of each ASCII character.
        let encoding = match head[..] {
            [1..=127, 0, 1..=127, 0] => Some(UTF_16LE),
            [0, 1..=127, 0, 1..=127] => Some(UTF_16BE),
            _ => None,
        };
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(encoding)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(Cursor::new(head).chain(reader));
        Ok(Self { source: BufReader::new(Box::new(decoded)), ended: 0 })
    }

    /// The lines passed so far.
    pub(super) fn count(&self) -> usize {
        self.ended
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
            line.text = format!("{}\n{}", line.text, more.text);
        }
        Err(at_line(line.number, "a quote is not closed"))
    }

    pub(super) fn next(&mut self) -> Result<Option<Line>> {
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
        if bytes.contains(&0) {
            return Err(at_line(
                number,
                "this is not text in UTF-8, UTF-16 or Windows-1252; save the log as CSV",
            ));
        }
        let mut text = String::from_utf8(bytes).unwrap_or_else(|error| {
            WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0.into_owned()
        });
        // Stray byte-order marks, zero-width spaces, and the end-of-file mark of DOS.
        text.retain(|c| !matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}'));
        Ok(Some(Line { number, text }))
    }
}
