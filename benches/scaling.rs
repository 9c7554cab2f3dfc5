//! How whole runs scale with threads, cells, members, steps and ranks. Name parts to run only those:
//! `cargo bench --bench scaling -- threads`.

mod common;

use common::{Measured, enflux, is_chosen, median, quickest, row};
use std::path::Path;

/// The reference twin stretched to more cells, with the same physics and 41 local observations in each.
fn stretched(cells: usize, steps: usize) -> String {
    let (length, end, radius) = (cells as f64 / 240.0, steps as f64 / 240.0, 20.5 / 240.0);
    format!(
        "twin.toml model.cells={cells} model.length={length} time.steps={steps} time.end={end} score=none filter.localisation.radius={radius}"
    )
}

/// A run into a file that does not exist yet, so that no earlier result has to be made safe first.
fn run(folder: &Path, line: &str) -> Measured {
    let measured = enflux(folder, &format!("run {line}"));
    std::fs::remove_file(folder.join("twin.h5")).expect("the run wrote it");
    measured
}

fn phases(folder: &Path) {
    let twin = quickest(3, || run(folder, "twin.toml --threads 1"));
    let [forecast, analysis, output] =
        ["forecast", "analysis", "output"].map(|phase| twin.number(&format!("seconds.{phase}")));
    row(
        &format!("reference twin ({:.2} s): forecast and output over analysis", twin.seconds),
        (forecast + output) / analysis,
        ..1.0,
    );
}

/// Two separate runs side by side, on a thread each; the slower. They share nothing but the machine.
fn side_by_side(folder: &Path, line: &str) -> Measured {
    let elsewhere = folder.join("beside");
    std::fs::create_dir_all(&elsewhere).expect("a folder");
    std::fs::copy(folder.join("twin.toml"), elsewhere.join("twin.toml")).expect("a copy");
    let line = format!("{line} --threads 1");
    let (first, second) = std::thread::scope(|scope| {
        let second = scope.spawn(|| run(&elsewhere, &line));
        (run(folder, &line), second.join().expect("it ran"))
    });
    if first.seconds > second.seconds { first } else { second }
}

fn threads(folder: &Path) {
    let shapes = [
        ("100,000 cells, 20 members", format!("{} filter.members=20", stretched(100_000, 24))),
        ("240 cells, 2,000 members", format!("{} filter.members=2000", stretched(240, 40))),
    ];
    for (shape, line) in shapes {
        for (kind, setting) in [("localised", ""), ("not localised", "filter.localisation=none")] {
            let line = format!("{line} {setting}");
            let on = |threads| run(folder, &format!("{line} --threads {threads}")).seconds;
            // In turns, so that a machine whose speed drifts slows all three alike.
            let rounds = [(); 5].map(|()| [on(1), on(2), side_by_side(folder, &line).seconds]);
            let alone = median(rounds.map(|[one, ..]| one));
            let gain = median(rounds.map(|[one, two, _]| one / two));
            row(&format!("two threads over one ({alone:.1} s): {shape}, {kind}"), gain, 1.7..);
            let ceiling = median(rounds.map(|[one, _, both]| 2.0 * one / both));
            println!("  two separate runs gain {ceiling:.2} on this machine");
        }
    }
}

fn cells(folder: &Path) {
    let line = |cells: usize, steps: usize| format!("{} filter.lag=10", stretched(cells, steps));
    let (small, large) = (quickest(2, || run(folder, &line(100_000, 14))), run(folder, &line(1_000_000, 14)));
    row(
        &format!("time per cell, 1,000,000 cells ({:.0} s) over 100,000", large.seconds),
        large.seconds / small.seconds / 10.0,
        ..1.3,
    );
    // Two fields, ten lagged sources and the predicted observations.
    let needed = 13.0 * 1e6 * 40.0 * 8.0;
    row(
        &format!("its peak memory ({:.2} GB) over that of its ensembles", large.bytes / 1e9),
        large.bytes / needed,
        ..1.5,
    );
    let estimate = enflux(folder, &format!("check {}", line(1_000_000, 14))).number("memory_bytes");
    row("the estimate of `enflux check` over that peak", estimate / large.bytes, 0.8..1.2);
    row(
        "peak memory at 100,000 cells, 56 steps over 14",
        run(folder, &line(100_000, 56)).bytes / small.bytes,
        ..1.05,
    );
}

fn members(folder: &Path) {
    let [few, many] =
        [1000, 10_000].map(|members| run(folder, &format!("twin.toml filter.members={members}")));
    let estimate = enflux(folder, "check twin.toml filter.members=10000").number("memory_bytes");
    row(
        "the estimate of `enflux check` over the peak memory, 10,000 members",
        estimate / many.bytes,
        0.8..1.2,
    );
    row(
        &format!("reference twin, 10,000 members ({:.0} s) over 1,000", many.seconds),
        many.seconds / few.seconds,
        ..12.0,
    );
}

/// The steps of a run on ranks.
const STEPS: usize = 6;

fn on_ranks(folder: &Path, ranks: usize, cells: usize) -> Measured {
    let mut mpirun = std::process::Command::new("mpirun");
    let options = "--allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 --mca btl self,vader \
                   --mca mpi_yield_when_idle 1 -n";
    mpirun.args(options.split(' ')).args([&ranks.to_string(), common::ENFLUX]);
    let measured =
        common::measure(mpirun, folder, &format!("run {} filter.lag=4 --threads 1", stretched(cells, STEPS)));
    std::fs::remove_file(folder.join("twin.h5")).expect("the run wrote it");
    measured
}

/// By the first rank, in a step.
fn sent(run: &Measured) -> f64 {
    run.summary["bytes_sent"].as_f64().unwrap_or(0.0) / STEPS as f64
}

fn ranks(folder: &Path) {
    if !cfg!(feature = "mpi") {
        return println!("ranks: left out; `scripts/bench --mpi` measures them");
    }
    const CELLS: usize = 400_000;
    const RANKS: [usize; 5] = [1, 2, 4, 8, 16];
    // In turns, so that a machine whose speed drifts slows all alike.
    let rounds = [(); 3].map(|()| RANKS.map(|ranks| on_ranks(folder, ranks, CELLS)));
    let of = |index: usize, figure: &dyn Fn(&Measured) -> f64| {
        median(rounds.each_ref().map(|round| figure(&round[index])))
    };
    let over_one = |index: usize, figure: &dyn Fn(&Measured) -> f64| {
        median(rounds.each_ref().map(|round| figure(&round[index]) / figure(&round[0])))
    };
    let cpu = |run: &Measured| run.cpu_seconds;
    for (index, ranks) in RANKS.into_iter().enumerate() {
        println!(
            "{ranks:2} ranks: {:5.1} s of CPU ({:.2} times), largest {:5.0} MB, the first sends {:5.1} kB a step",
            of(index, &cpu),
            over_one(index, &cpu),
            of(index, &|run| run.bytes) / 1e6,
            of(index, &sent) / 1e3
        );
    }
    row("two ranks over one, 400,000 cells", 1.0 / over_one(1, &|run| run.seconds), 1.6..);
    row("the largest of 8 ranks' memory over that of one process", over_one(3, &|run| run.bytes), ..0.18);
    row("their CPU time over that of one process, with their waiting", over_one(3, &cpu), ..1.2);
    let [few, many] = [2, 16].map(|ranks| on_ranks(folder, ranks, ranks * 100_000).bytes);
    row(
        &format!("with 100,000 cells each, the largest of 16 ranks over that of 2 ({:.0} MB)", few / 1e6),
        many / few,
        ..1.1,
    );

    // Each exchange tells every other rank a length of 8 bytes, so the growth with the ranks bounds their number.
    let per_rank = (of(4, &sent) - of(3, &sent)) / 8.0;
    let work = of(0, &cpu) / (CELLS * STEPS) as f64 * 1e6;
    let (exchanges, bytes) = (per_rank / 8.0, of(4, &sent) + 984.0 * per_rank);
    let step = work * over_one(4, &cpu) + exchanges * 1e-3 + bytes / 1e9;
    println!(
        "10⁹ cells on 1,000 ranks: {work:.1} s of work, at most {exchanges:.0} exchanges and {:.1} MB a step",
        bytes / 1e6
    );
    row("  projected efficiency, at 1 ms for an exchange and 1 GB/s", work / step, 0.7..);
}

fn main() {
    let folder = tempfile::tempdir().expect("a temporary folder");
    enflux(folder.path(), "init twin");
    for (name, part) in [
        ("phases", phases as fn(&Path)),
        ("threads", threads),
        ("cells", cells),
        ("members", members),
        ("ranks", ranks),
    ] {
        if is_chosen(name) {
            part(folder.path());
        }
    }
}
