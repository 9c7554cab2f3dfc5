//! What the readers' tests share.

mod real;

use super::*;

fn dated() -> ReadOptions {
    ReadOptions { key: "observations[0]".into(), dated: true, by_latitude: true, ..ReadOptions::default() }
}

fn undated() -> ReadOptions {
    ReadOptions { dated: false, by_latitude: false, ..dated() }
}

fn parse(content: impl AsRef<[u8]>, options: &ReadOptions) -> Result<Series> {
    read_text(&Text::decode(Path::new("f.csv"), content.as_ref().to_vec(), options)?, options)
}

/// Kept, flagged, missing, invalid.
fn counts(series: &Series) -> [usize; 4] {
    [series.records.len(), series.flagged, series.missing, series.invalid]
}

/// By jiff alone, so that it is independent of the code under test.
fn utc(text: &str) -> f64 {
    text.parse::<jiff::Timestamp>().unwrap().as_duration().as_secs_f64()
}
