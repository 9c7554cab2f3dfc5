//! The path that the kernel's model of cost chooses, against the quickest that it could have taken, on one core.

mod common;

use enflux::Algorithm::{Denkf, Enkf, EnkfN, Ensrf, Letkf, Pi};
use enflux::bench::{Paths, Ring};

/// A path is not tried where its matrices alone would take this many times those of the other space.
const HOPELESS: f64 = 6.0;

fn main() -> enflux::Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().expect("the first pool");
    let mut ratios = Vec::new();
    println!(
        "scheme  members  observations  rows  chosen   m × m  formed   N × N  formed  (µs for each cell)"
    );
    for algorithm in [Letkf, Enkf, Denkf, Ensrf, EnkfN, Pi] {
        for (members, observations) in [10, 20, 40, 100, 1000]
            .into_iter()
            .flat_map(|members| [5, 15, 31, 59, 151, 499].map(|m| (members, m)))
        {
            for rows in [[1, 0], [2, 20], [100, 0], [400, 0]] {
                let order = members.min(observations);
                if order > if algorithm == Pi { 60 } else { 160 } {
                    continue;
                }
                let ring =
                    Ring { algorithm, cells: observations + 64, members, observations, rows, stride: 1 };
                let rounds = (4_000_000
                    / (order * order * order + 10 * members * order * (rows[0] + rows[1])))
                    .clamp(3, 30);
                let time = |paths| ring.seconds(paths, 16, rounds).map(|seconds| 1e6 * seconds);
                let forced = |(is_small, formed): (bool, bool)| {
                    let size = if is_small { observations } else { members };
                    let is_hopeless = size as f64 > HOPELESS * order as f64
                        || (formed && members > 2 * (rows[0] + rows[1]));
                    if is_hopeless {
                        Ok(f64::NAN)
                    } else {
                        time(Paths { in_observation_space: Some(is_small), formed: Some(formed) })
                    }
                };
                let first = time(Paths::default())?;
                let all = [(true, false), (true, true), (false, false), (false, true)]
                    .into_iter()
                    .map(forced)
                    .collect::<enflux::Result<Vec<_>>>()?;
                let chosen = first.min(time(Paths::default())?);
                let ratio = chosen / all.iter().copied().fold(chosen, f64::min);
                let figures: String = all.iter().map(|seconds| format!("{seconds:8.2}")).collect();
                println!(
                    "{:7}{members:8}{observations:14}{:6}{chosen:8.2}{figures}{ratio:7.2}",
                    format!("{algorithm:?}"),
                    rows[0] + rows[1]
                );
                ratios.push(ratio);
            }
        }
    }
    let over = ratios.iter().filter(|&&ratio| ratio > 1.2).count();
    common::row(
        &format!("chosen over quickest, the worst of {} shapes ({over} above 1.2)", ratios.len()),
        ratios.into_iter().fold(0.0, f64::max),
        ..1.2,
    );
    Ok(())
}
