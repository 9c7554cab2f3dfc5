//! Time and peak memory of `enflux check` on 1,000,000 rows, as a ratio to 100,000.

mod common;

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

const ROWS: [i64; 2] = [100_000, 1_000_000];
const REPEATS: usize = 3;

const CONFIG: &str = r#"
model = { kind = "transport", geometry = "latitude", cells = 18, diffusivity = 1.0 }
time = { start = 2000-01-01, end = 2020-01-01, steps = 240, unit = "year" }
prior.concentration = { mean = 1800, sd = 60, correlation_length = 25 }
prior.source = { mean = 0, sd = 100, correlation_length = 25 }
observations = [{ files = ["rows.txt"], error = 10.0 }]
filter = { scheme = "letkf", members = 20 }
"#;

/// A name, a header, the format of a time, and the separator. Rows hold a station, a time, a latitude, a value
/// and a flag.
const LAYOUTS: [(&str, &str, &str, &str); 2] = [
    ("CSV", "site,time,latitude,value,remark", "%Y-%m-%d %H:%M", ","),
    ("NOAA events", "site_code year month day hour minute latitude value qcflag", "%Y %m %d %H %M", " "),
];

/// Fifty stations take turns, ten minutes apart.
fn write_rows(
    path: &Path,
    rows: i64,
    (_, header, clock, gap): (&str, &str, &str, &str),
) -> std::io::Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    writeln!(file, "{header}")?;
    for row in 0..rows {
        let time = jiff::Timestamp::from_second(946_688_400 + 600 * row).unwrap().strftime(clock);
        let (site, latitude, value) = (row % 50, (row % 50 * 3 - 75) as f64, 1800.0 + (row as f64).sin());
        writeln!(file, "S{site}{gap}{time}{gap}{latitude:.2}{gap}{value:.2}{gap}...")?;
    }
    file.flush()
}

fn main() -> std::io::Result<()> {
    let folder = tempfile::tempdir()?;
    std::fs::write(folder.path().join("run.toml"), CONFIG)?;
    for layout @ (name, ..) in LAYOUTS {
        let mut costs = Vec::new();
        for rows in ROWS {
            write_rows(&folder.path().join("rows.txt"), rows, layout)?;
            let run = common::quickest(REPEATS, || common::enflux(folder.path(), "check run.toml"));
            assert_eq!(run.number("observations.used"), rows as f64);
            println!("{name}, {rows} rows: {:.3} s, {:.0} MB", run.seconds, run.bytes / 1e6);
            costs.push(run);
        }
        // Ten, and a fifth more for sorting and for the processor's caches.
        common::row(
            &format!("{name}: time for ten times the rows"),
            costs[1].seconds / costs[0].seconds,
            ..12.0,
        );
        common::row(
            &format!("{name}: memory for ten times the rows"),
            costs[1].bytes / costs[0].bytes,
            ..12.0,
        );
    }
    Ok(())
}
