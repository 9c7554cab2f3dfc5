//! Checks the header of a classic NetCDF file (CDF-1, 2 or 5) before the library sees it. The library crashes
//! on a count that is damaged, and reads zeros past the end of a file that was cut short.

use std::io::{BufReader, Read, Seek};

/// The library's `NC_MAX_NAME` and `NC_MAX_VAR_DIMS`.
const MAX_NAME_BYTES: u64 = 256;
const MAX_RANK: u64 = 1024;

/// Whether the file is classic NetCDF with a malformed header, or ends before its data do.
pub(super) fn is_damaged(file: impl Read + Seek, length: u64) -> bool {
    let mut reader = BufReader::new(file);
    let mut magic = [0; 4];
    let (count_bytes, offset_bytes) = match reader.read_exact(&mut magic).map(|()| &magic) {
        Ok(b"CDF\x01") => (4, 4),
        Ok(b"CDF\x02") => (4, 8),
        Ok(b"CDF\x05") => (8, 8),
        _ => return false,
    };
    ClassicHeader { reader, length, count_bytes, offset_bytes }.end_of_data().is_none_or(|end| end > length)
}

struct ClassicHeader<R> {
    reader: BufReader<R>,
    length: u64,
    count_bytes: usize,
    offset_bytes: usize,
}

/// Where a variable's data lie; those of the first record if it has the unlimited dimension.
struct VariableExtent {
    begin: u64,
    bytes: u64,
    has_records: bool,
}

impl<R: Read + Seek> ClassicHeader<R> {
    fn end_of_data(&mut self) -> Option<u64> {
        let records = self.count()?;
        let dimensions = self.list(Self::count)?;
        self.list(Self::attribute)?;
        let variables = self.list(|header| header.variable(&dimensions))?;
        let sizes: Vec<u64> = variables.iter().filter(|v| v.has_records).map(|v| v.bytes).collect();
        let record_bytes = match sizes[..] {
            [only] => only,
            _ => sizes.iter().try_fold(0, |sum, size| size.checked_next_multiple_of(4)?.checked_add(sum))?,
        };
        variables.iter().try_fold(0, |end: u64, variable| {
            let last = match variable.has_records {
                true if records == 0 => return Some(end),
                true => record_bytes.checked_mul(records - 1)?,
                false => 0,
            };
            Some(end.max(variable.begin.checked_add(last)?.checked_add(variable.bytes)?))
        })
    }

    /// A tag, a count, and that many named items.
    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        self.number(4)?;
        (0..self.count()?).map(|_| self.name().and_then(|()| item(self))).collect()
    }

    fn name(&mut self) -> Option<()> {
        let length = self.count().filter(|length| (1..=MAX_NAME_BYTES).contains(length))? as usize;
        let mut padded = vec![0; length.next_multiple_of(4)];
        self.reader.read_exact(&mut padded).ok()?;
        str::from_utf8(&padded[..length]).ok().filter(|name| !name.contains('\0')).map(drop)
    }

    fn attribute(&mut self) -> Option<()> {
        let bytes = self.type_bytes()?.checked_mul(self.count()?).filter(|&bytes| bytes <= self.length)?;
        self.reader.seek_relative(bytes.next_multiple_of(4) as i64).ok()
    }

    /// The unlimited dimension has the length 0 in `dimensions`.
    fn variable(&mut self, dimensions: &[u64]) -> Option<VariableExtent> {
        let rank = self.count().filter(|&rank| rank <= MAX_RANK)?;
        let shape: Vec<u64> =
            (0..rank).map(|_| dimensions.get(self.count()? as usize).copied()).collect::<Option<_>>()?;
        self.list(Self::attribute)?;
        let bytes =
            shape.iter().try_fold(self.type_bytes()?, |bytes, &length| bytes.checked_mul(length.max(1)))?;
        // The size as stated, which cannot tell that of a very large variable.
        self.count()?;
        Some(VariableExtent {
            begin: self.number(self.offset_bytes)?,
            bytes,
            has_records: shape.first() == Some(&0),
        })
    }

    fn type_bytes(&mut self) -> Option<u64> {
        match (self.number(4)?, self.count_bytes) {
            (1 | 2, _) | (7, 8) => Some(1),
            (3, _) | (8, 8) => Some(2),
            (4 | 5, _) | (9, 8) => Some(4),
            (6, _) | (10 | 11, 8) => Some(8),
            _ => None,
        }
    }

    fn count(&mut self) -> Option<u64> {
        self.number(self.count_bytes)
    }

    fn number(&mut self, bytes: usize) -> Option<u64> {
        let mut big_endian = [0; 8];
        self.reader.read_exact(&mut big_endian[8 - bytes..]).ok()?;
        Some(u64::from_be_bytes(big_endian))
    }
}
