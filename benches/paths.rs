//! The path that the kernel's model of cost chooses, against the quickest that it could have taken, on one core.

mod common;

use enflux::Algorithm::{Denkf, Enkf, EnkfN, Ensrf, Letkf, Pi};
use enflux::bench::{Paths, Ring};

/// A path is not tried where its matrices alone would take this many times those of the other space.
const HOPELESS: f64 = 6.0;

/// Each time is the quickest of this many sweeps, so that a slow spell of the machine spoils no shape.
const SWEEPS: usize = 4;

fn shapes() -> Vec<Ring> {
    let mut shapes = Vec::new();
    for algorithm in [Letkf, Enkf, Denkf, Ensrf, EnkfN, Pi] {
        for (members, observations) in [10, 20, 40, 100, 1000]
            .into_iter()
            .flat_map(|members| [5, 15, 31, 59, 151, 499].map(|m| (members, m)))
        {
            if members.min(observations) <= if algorithm == Pi { 60 } else { 160 } {
                let ring = |rows| Ring {
                    algorithm,
                    cells: observations + 64,
                    members,
                    observations,
                    rows,
                    stride: 1,
                };
                shapes.extend([[1, 0], [2, 20], [100, 0], [400, 0]].map(ring));
            }
        }
    }
    shapes
}

/// The microseconds for each cell: on the chosen path, and then on each of the four.
fn times(ring: &Ring) -> enflux::Result<[f64; 5]> {
    let Ring { members, observations, rows: [current, earlier], .. } = *ring;
    let (order, rows) = (members.min(observations), current + earlier);
    let rounds = (4_000_000 / (order * order * order + 10 * members * order * rows)).clamp(3, 30);
    let time = |paths| ring.seconds(paths, 16, rounds).map(|seconds| 1e6 * seconds);
    let mut times = [time(Paths::default())?, f64::NAN, f64::NAN, f64::NAN, f64::NAN];
    for (slot, (is_small, formed)) in
        times[1..].iter_mut().zip([(true, false), (true, true), (false, false), (false, true)])
    {
        let size = if is_small { observations } else { members };
        if size as f64 <= HOPELESS * order as f64 && !(formed && members > 2 * rows) {
            *slot = time(Paths { in_observation_space: Some(is_small), formed: Some(formed) })?;
        }
    }
    times[0] = times[0].min(time(Paths::default())?);
    Ok(times)
}

fn main() -> enflux::Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().expect("the first pool");
    let shapes = shapes();
    let mut quickest = vec![[f64::NAN; 5]; shapes.len()];
    for _ in 0..SWEEPS {
        for (ring, quickest) in shapes.iter().zip(&mut quickest) {
            quickest.iter_mut().zip(times(ring)?).for_each(|(quickest, time)| *quickest = quickest.min(time));
        }
    }
    println!(
        "scheme  members  observations  rows  chosen   m × m  formed   N × N  formed  (µs for each cell)"
    );
    let mut ratios = Vec::new();
    for (Ring { algorithm, members, observations, rows, .. }, times) in shapes.into_iter().zip(quickest) {
        let ratio = times[0] / times.into_iter().fold(f64::INFINITY, f64::min);
        let figures: String = times.iter().map(|time| format!("{time:8.2}")).collect();
        println!(
            "{:7}{members:8}{observations:14}{:6}{figures}{ratio:7.2}",
            format!("{algorithm:?}"),
            rows[0] + rows[1]
        );
        ratios.push(ratio);
    }
    let over = ratios.iter().filter(|&&ratio| ratio > 1.2).count();
    common::row(
        &format!("chosen over quickest, the worst of {} shapes ({over} above 1.2)", ratios.len()),
        ratios.into_iter().fold(0.0, f64::max),
        ..1.2,
    );
    Ok(())
}
