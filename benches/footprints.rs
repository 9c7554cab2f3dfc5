//! An exact inversion through footprints on 293 × 391 cells, beside NumPy in the Python that `ENFLUX_PYTHON` names.

mod common;

use common::{enflux, python, quickest, row};

const CELLS: f64 = 293.0 * 391.0;

fn main() -> std::io::Result<()> {
    let Some(program) = std::env::var_os("ENFLUX_PYTHON") else {
        println!("The footprints were not run; `scripts/bench footprints` installs what writes them");
        return Ok(());
    };
    let folder = tempfile::tempdir()?;
    let script = |line: &str| python(&program, folder.path(), &format!("footprints_numpy.py {line}"));
    script("write 1000");
    let (own, numpy) = (quickest(2, || enflux(folder.path(), "run large.toml")), script("solve"));
    let [seconds, total, error] =
        ["seconds", "total", "error"].map(|key| numpy[key].as_f64().expect("a number"));
    assert!((own.number("totals.0.posterior") / total - 1.0).abs() < 1e-8);
    assert!((own.number("expected_error.source_smoothed") / error - 1.0).abs() < 1e-8);
    println!("1,000 observations on all cores, with every cell's error");
    row(&format!("NumPy's time over our {:.1} s", own.seconds), seconds / own.seconds, 3.0..);
    row("peak memory over that of the footprints in single precision", own.bytes / (4e3 * CELLS), ..1.5);
    script("write 5000");
    let large = enflux(folder.path(), "run large.toml");
    row(
        &format!("5,000 observations take {:.1} s: the power of their number", large.seconds),
        (large.seconds / own.seconds).log(5.0),
        ..2.0,
    );
    Ok(())
}
