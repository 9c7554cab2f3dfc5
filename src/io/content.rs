//! Telling NetCDF from text.

use super::cf::Dataset;
use super::{ReadOptions, Text, source};
use crate::Result;
use std::fs::File;
use std::io::Read;
use std::path::Path;

pub(super) enum Content {
    NetCdf(Dataset),
    Text(Text),
}

impl Content {
    pub(super) fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        // A peek would take bytes out of a pipe.
        let mut start = [0; 4];
        let peeked =
            path.is_file() && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok();
        if peeked && is_netcdf(&start) {
            return Dataset::open(path).map(Self::NetCdf);
        }
        let bytes = source::load(path)?;
        if is_netcdf(&bytes) {
            Dataset::from_bytes(path, &bytes).map(Self::NetCdf)
        } else {
            Text::decode(path, bytes, options).map(Self::Text)
        }
    }
}

fn is_netcdf(bytes: &[u8]) -> bool {
    matches!(bytes, [b'C', b'D', b'F', 1 | 2 | 5, ..] | [0x89, b'H', b'D', b'F', ..])
}
