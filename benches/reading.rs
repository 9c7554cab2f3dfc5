//! Time and peak memory of `enflux check` on 1,000,000 rows, as a ratio to 100,000.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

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

/// Seconds and peak resident MiB of one check that uses every row.
#[expect(clippy::zombie_processes, reason = "wait4 reaps it")]
fn measure(config: &Path, rows: i64) -> [f64; 2] {
    let start = Instant::now();
    let mut command = Command::new(env!("CARGO_BIN_EXE_enflux"));
    let mut child = command.args(["check", "--json"]).arg(config).stdout(Stdio::piped()).spawn().unwrap();
    let summary: serde_json::Value = serde_json::from_reader(child.stdout.take().unwrap()).unwrap();
    // SAFETY: `rusage` is plain numbers, and both pointers are to live values.
    let (status, usage) = unsafe {
        let (mut status, mut usage) = (-1, std::mem::zeroed::<libc::rusage>());
        libc::wait4(child.id() as libc::pid_t, &mut status, 0, &mut usage);
        (status, usage)
    };
    assert!(status == 0 && summary["observations"]["used"] == rows, "{summary}");
    let bytes = usage.ru_maxrss * if cfg!(target_os = "macos") { 1 } else { 1024 };
    [start.elapsed().as_secs_f64(), bytes as f64 / f64::from(1 << 20)]
}

fn main() -> std::io::Result<()> {
    let folder = tempfile::tempdir()?;
    let config = folder.path().join("run.toml");
    std::fs::write(&config, CONFIG)?;
    println!("{:<12} {:>20} {:>20} {:>14}", "", "100,000 rows", "1,000,000 rows", "ratios");
    for layout in LAYOUTS {
        let mut best = [[f64::INFINITY; 2]; 2];
        for (best, rows) in best.iter_mut().zip(ROWS) {
            write_rows(&folder.path().join("rows.txt"), rows, layout)?;
            for [seconds, memory] in (0..REPEATS).map(|_| measure(&config, rows)) {
                *best = [best[0].min(seconds), best[1].min(memory)];
            }
        }
        let [few, many] = best.map(|[seconds, memory]| format!("{seconds:.3} s {memory:5.0} MiB"));
        let [time, memory] = [0, 1].map(|i| best[1][i] / best[0][i]);
        println!("{:<12} {few:>20} {many:>20} {time:>8.1} {memory:>5.1}", layout.0);
    }
    Ok(())
}
