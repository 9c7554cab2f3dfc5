//! From bytes in any encoding to lines of text.

use super::{ReadOptions, source};
use crate::{Error, Result};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::path::{Path, PathBuf};

pub(super) const MAX_LINE_BYTES: usize = 4 << 20;

/// A whole text file, unpacked and decoded, with `\n` as its only line end.
#[derive(Debug)]
pub(crate) struct Text {
    path: PathBuf,
    content: String,
    /// It was not UTF-8 and nothing named its encoding, so it was read as Windows-1252.
    guessed: bool,
}

impl Text {
    /// Reads a plain or packed file, or a workbook's sheet.
    pub(crate) fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        let unpacked = source::load_one(path, options)?;
        Self::decode(&unpacked.path, unpacked.bytes, options)
    }

    /// `path` serves only for messages.
    pub(crate) fn decode(path: &Path, bytes: Vec<u8>, options: &ReadOptions) -> Result<Self> {
        let (mut content, guessed) = match stated_encoding(&bytes, options)? {
            Some(encoding) if encoding != UTF_8 => {
                let (content, _, malformed) = encoding.decode(&bytes);
                if malformed {
                    let key = options.key_of("encoding");
                    let problem =
                        format!("is not valid {}; save it as UTF-8, or set `{key}`", encoding.name());
                    return Err(Error::input(path, problem));
                }
                (content.into_owned(), false)
            }
            _ => match String::from_utf8(bytes) {
                Ok(content) => (content, false),
                Err(error) => (mend(error.as_bytes()), true),
            },
        };
        // Files joined end to end have a byte-order mark in the middle too.
        if content.contains('\u{feff}') {
            content = content.replace('\u{feff}', "");
        }
        if content.contains('\r') {
            content = content.replace("\r\n", "\n").replace('\r', "\n");
        }
        // The end-of-file mark of DOS.
        content.truncate(content.trim_end_matches('\x1a').len());
        let text = Self { path: path.to_owned(), content, guessed };
        text.check().map(|()| text)
    }

    fn check(&self) -> Result<()> {
        if self.content.trim().is_empty() {
            return Err(Error::input(&self.path, "is empty"));
        }
        if let Some(at) = self.content.find('\0') {
            let line = self.content[..at].matches('\n').count() + 1;
            return Err(self.error(line, "holds a zero byte, so it is damaged or not text; save it as CSV"));
        }
        match self.lines().find(|(_, line)| line.len() > MAX_LINE_BYTES) {
            Some((number, _)) => Err(self.error(
                number,
                format!(
                    "the line is over the limit of {} MiB; write one row to a line",
                    MAX_LINE_BYTES >> 20
                ),
            )),
            None => Ok(()),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn content(&self) -> &str {
        &self.content
    }

    /// Each line with its number, counted from 1.
    pub(crate) fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        (1..).zip(self.content.split_terminator('\n'))
    }

    /// An error that names this file and a line of it.
    pub(crate) fn error(&self, line: usize, problem: impl Into<String>) -> Error {
        Error::input_at(&self.path, line, problem)
    }

    /// Whether `words` rest on a guess at the encoding and do not look like a Western language.
    pub(super) fn is_garbled(&self, words: &str) -> bool {
        if !self.guessed || words.is_ascii() {
            return false;
        }
        let western =
            |c: char| c.is_ascii() || ('À'..='ÿ').contains(&c) || "šžœŠŽŒ°µ²³¹·’–‰\u{a0}".contains(c);
        let longest_run = words.split(|c: char| c.is_ascii()).map(|run| run.chars().count()).max();
        !words.chars().all(western) || longest_run > Some(2)
    }
}

/// What a byte-order mark, the config or the zero bytes of unmarked UTF-16 say, in that order.
fn stated_encoding(bytes: &[u8], options: &ReadOptions) -> Result<Option<&'static Encoding>> {
    let named = options.encoding.as_ref().map(|label| {
        Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
            let problem =
                format!("`{label}` is no known encoding; try utf-8, windows-1251, gbk or shift_jis");
            Error::setting(options.key_of("encoding"), problem)
        })
    });
    let unmarked = match bytes {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    };
    Ok(Encoding::for_bom(bytes).map(|(encoding, _)| encoding).or(named.transpose()?).or(unmarked))
}

/// Keeps what is UTF-8 and reads the other bytes as Windows-1252, which also serves a file edited in both.
fn mend(bytes: &[u8]) -> String {
    let mut content = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        content.push_str(chunk.valid());
        content.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    content
}

/// The start of some text from a file, fit to be shown in a message.
pub(super) fn excerpt(text: &str) -> String {
    const LENGTH: usize = 60;
    let mut shown: String = text.chars().take(LENGTH).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().nth(LENGTH).is_some() {
        shown.push('…');
    }
    shown
}
