//! A file's bytes, unpacked, in bounded memory.

use crate::{Error, Result};
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

/// The most that a file may hold, before or after unpacking.
pub(super) const MAX_BYTES: u64 = 1 << 30;

/// Up to this size a file is unpacked at once. A larger one is measured first, so that refusing it takes
/// no more memory than this.
const UNMEASURED_BYTES: u64 = 32 << 20;

const GZIP: &[u8] = b"\x1f\x8b";
const ZIP: &[u8] = b"PK\x03\x04";

/// The content of a plain file, a gzip file, or a zip archive of one file.
pub(super) fn load(path: &Path) -> Result<Vec<u8>> {
    let file = File::open(path).map_err(|error| unreadable(path, &error))?;
    let size = file.metadata().map_err(|error| unreadable(path, &error))?.len();
    if size > MAX_BYTES {
        return Err(too_large(path, "is larger than"));
    }
    // A pipe has no size, so the read is bounded too.
    let bytes = take(file, size, MAX_BYTES).map_err(|error| unreadable(path, &error))?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(too_large(path, "is larger than"));
    }
    if bytes.starts_with(GZIP) {
        unpack(path, |consume| consume(&mut flate2::bufread::MultiGzDecoder::new(&bytes[..])))
    } else if bytes.starts_with(ZIP) {
        unzip(path, &bytes)
    } else {
        Ok(bytes)
    }
}

/// Up to one byte more than `limit`.
fn take(reader: impl Read, expected: u64, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(expected as usize)?;
    reader.take(limit + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

type Consumer<'a> = &'a mut dyn FnMut(&mut dyn Read) -> io::Result<()>;

/// `stream` hands the unpacked content, from its start, to a consumer.
fn unpack(path: &Path, mut stream: impl FnMut(Consumer) -> io::Result<()>) -> Result<Vec<u8>> {
    let (mut bytes, mut size) = (Vec::new(), 0);
    stream(&mut |reader| {
        bytes = take(&mut *reader, 0, UNMEASURED_BYTES)?;
        size = bytes.len() as u64 + io::copy(&mut reader.take(MAX_BYTES), &mut io::sink())?;
        Ok(())
    })
    .map_err(|error| damaged(path, error))?;
    if size > MAX_BYTES {
        return Err(too_large(path, "unpacks to more than"));
    }
    if size > bytes.len() as u64 {
        stream(&mut |reader| take(reader, size, size).map(|whole| bytes = whole))
            .map_err(|error| unreadable(path, &error))?;
    }
    Ok(bytes)
}

fn unzip(path: &Path, bytes: &[u8]) -> Result<Vec<u8>> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(|error| damaged(path, error))?;
    let mut files = Vec::new();
    for (index, name) in archive.file_names().enumerate() {
        let name = name.map_err(|error| damaged(path, error))?;
        if name == "[Content_Types].xml" || name == "mimetype" {
            return Err(Error::input(path, "is a spreadsheet or an office document; save the table as CSV"));
        }
        if !name.ends_with('/') && !name.starts_with("__MACOSX/") {
            files.push(index);
        }
    }
    let [index] = files[..] else {
        let problem = format!("is a zip archive of {} files; unpack it and name those to read", files.len());
        return Err(Error::input(path, problem));
    };
    unpack(path, |consume| consume(&mut archive.by_index(index)?))
}

pub(super) fn unreadable(path: &Path, error: &io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::NotFound => Error::input(path, "no such file"),
        io::ErrorKind::IsADirectory => Error::input(path, "is a folder; name the files in it"),
        io::ErrorKind::OutOfMemory => {
            Error::input(path, "does not fit in memory; split it into several files")
        }
        _ => Error::input(path, format!("cannot be read: {error}")),
    }
}

fn damaged(path: &Path, error: impl std::fmt::Display) -> Error {
    Error::input(path, format!("cannot be unpacked ({error}); if it is damaged or cut short, fetch it again"))
}

fn too_large(path: &Path, how: &str) -> Error {
    Error::input(path, format!("{how} the limit of {} GiB; split it into several files", MAX_BYTES >> 30))
}
