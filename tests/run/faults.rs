//! Kills, signals, full disks, rival runs and too little memory.

use super::*;
use rand::{RngExt, SeedableRng};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

const LONG: &str = "run small.toml model.cells=120 time.steps=400 totals.period=70 output.checkpoint_every=9";

fn start(folder: &Folder, line: &str) -> Child {
    folder.command(line).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()
}

fn wait_for(folder: &Folder, name: &str) {
    let began = Instant::now();
    while !folder.path(name).exists() {
        assert!(began.elapsed().as_secs() < 120, "{name} never appeared");
        std::thread::sleep(Duration::from_millis(1));
    }
}

fn signal(child: Child, signal: i32) -> Output {
    // SAFETY: a foreign call with plain numbers, at a child that has not been waited for.
    unsafe { libc::kill(child.id() as i32, signal) };
    child.wait_with_output().unwrap()
}

pub fn kill_after_checkpoint(folder: &Folder, line: &str, with: i32, microseconds: u64) -> Output {
    let child = start(folder, line);
    wait_for(folder, "small.h5.checkpoint");
    std::thread::sleep(Duration::from_micros(microseconds));
    signal(child, with)
}

/// The program under a shell's `ulimit`.
fn limited(folder: &Folder, limit: &str, line: &str) -> Output {
    let mut command = Command::new("bash");
    command.args(["-c", &format!("ulimit {limit}; exec \"$@\""), "bash", env!("CARGO_BIN_EXE_enflux")]);
    command.args(common::words(line)).current_dir(folder.path("")).output().unwrap()
}

#[test]
fn after_kills_at_random_moments_a_resumed_run_has_the_bits_of_an_unbroken_one() {
    let mut random = rand::rngs::StdRng::seed_from_u64(1);
    for settings in [
        "filter.scheme=enkf observations.gate=2 filter.adaptive_inflation=true output.members=true output.every=7",
        "filter.scheme=kalman model.cells=40 prior.source.window=4",
        "filter.mode=flux-only prior.parameters.velocity={sd=0.1,drift=0.01} filter.rotate=true model.cells=40",
        "filter.scheme=enoi",
    ] {
        let (folder, line) = (small(), format!("{LONG} {settings}"));
        let mut unbroken = folder.json(&format!("{line} -o unbroken.h5"));
        let span = (number(&unbroken, "seconds.total") * 1e6 / 5.0) as u64;
        let first = kill_after_checkpoint(
            &folder,
            &format!("{line} --resume"),
            libc::SIGKILL,
            random.random_range(0..span / 10),
        );
        assert_eq!(first.status.signal(), Some(libc::SIGKILL));
        assert!(
            folder.read("small.h5.partial", "source_analysis")[0].is_finite()
                && !folder.path("small.h5").exists()
        );
        for threads in [1, 3, 2, 1] {
            let child = start(&folder, &format!("{line} --resume --threads {threads}"));
            std::thread::sleep(Duration::from_micros(random.random_range(0..span + 30_000)));
            signal(child, libc::SIGKILL);
        }
        let mut resumed = folder.json(&format!("{line} --resume"));
        folder.assert_same_bits("unbroken.h5", "small.h5");
        (unbroken["seconds"], resumed["seconds"]) = Default::default();
        assert_eq!(unbroken, resumed);
        assert_eq!(
            std::fs::read_dir(folder.path("")).unwrap().count(),
            5,
            "only the config and two runs' results remain"
        );
    }
}

#[test]
fn ctrl_c_and_sigterm_leave_a_checkpoint_to_resume_from() {
    let folder = small();
    let line = format!("{LONG} time.steps=2000 output.checkpoint_every=none");
    folder.json(&format!("{line} -o unbroken.h5"));
    for with in [libc::SIGINT, libc::SIGTERM] {
        let child = start(&folder, &line);
        wait_for(&folder, "small.h5.partial");
        let stopped = signal(child, with);
        assert!(stopped.status.code() == Some(1) && common::stderr(&stopped).contains("--resume"));
        assert!(common::stderr(&folder.output(&format!("{line} --resume"))).contains("resuming after step"));
        folder.assert_same_bits("unbroken.h5", "small.h5");
    }
}

#[test]
fn a_changed_config_or_input_is_not_resumed_and_is_named() {
    let (folder, line) = (small(), format!("{LONG} {FROM_FILE} time.steps=4000"));
    folder.write("readings.csv", "time,position,value\n1,1,1\n");
    kill_after_checkpoint(&folder, &line, libc::SIGKILL, 0);
    assert!(
        folder.fails(&format!("{line} filter.lag=6 --resume"), 2).contains("filter.lag was 5 and is now 6")
    );
    assert!(
        folder
            .write("readings.csv", "time,position,value\n1,1,2\n")
            .fails(&format!("{line} --resume"), 2)
            .contains("readings.csv")
    );
    assert!(
        folder
            .write("small.h5.checkpoint", "torn")
            .fails(&format!("{line} --resume"), 2)
            .contains("small.h5.checkpoint")
    );
}

#[test]
fn a_checkpoint_in_which_one_number_has_changed_is_not_resumed() {
    let (folder, line) = (small(), format!("{LONG} time.steps=4000"));
    kill_after_checkpoint(&folder, &line, libc::SIGTERM, 0);
    let path = folder.path("small.h5.checkpoint");
    let sound = std::fs::read(&path).unwrap();
    let place = |dataset: hdf5::Dataset| Some((dataset.offset()? + dataset.storage_size()) as usize - 8);
    let mut places: Vec<usize> =
        hdf5::File::open(&path).unwrap().datasets().unwrap().into_iter().filter_map(place).collect();
    assert!(places.len() > 8);
    let sum = br#"innovation_squared\":"#;
    places.push(sound.windows(sum.len()).position(|text| text == sum).unwrap() + sum.len() + 4);
    for place in places {
        let mut damaged = sound.clone();
        damaged[place] ^= 1;
        let message = folder.write("small.h5.checkpoint", damaged).fails(&format!("{line} --resume"), 2);
        assert!(message.contains("small.h5.checkpoint") && message.contains("damaged"), "{message}");
    }
    // HDF5 would never return from this heap. It holds nothing that a resumed run needs.
    let mut damaged = sound.clone();
    damaged[sound.windows(4).position(|mark| mark == b"GCOL").unwrap() + 16..][..512].fill(0);
    let message = folder.write("small.h5.checkpoint", damaged).fails(&format!("{line} seed=99 --resume"), 2);
    assert!(message.contains("the run has changed"), "{message}");
}

#[test]
fn a_second_run_on_one_output_is_refused_and_the_first_goes_on() {
    let (folder, line) = (small(), format!("{LONG} time.steps=5000"));
    let first = start(&folder, &line);
    wait_for(&folder, "small.h5.checkpoint");
    assert!(folder.fails("run small.toml", 2).contains("another run"));
    assert!(common::stderr(&signal(first, libc::SIGTERM)).contains("stopped after step"));
}

#[test]
fn a_disk_that_fills_or_a_folder_that_is_missing_leaves_the_earlier_result_whole() {
    let folder = small();
    folder.write("small.h5", "an earlier result");
    // The output is too large for the first two limits, and the checkpoint for the third.
    for (kibibytes, settings) in [(1, ""), (60, ""), (600, "filter.members=3000 output.checkpoint_every=2")] {
        let output = limited(&folder, &format!("-f {kibibytes}"), &format!("run small.toml {settings}"));
        let message = common::stderr(&output);
        assert!(
            output.status.code() == Some(1) && message.starts_with("error: cannot write small.h5"),
            "{:?} {message}",
            output.status
        );
        assert_eq!(
            (message.lines().count(), folder.text("small.h5").as_str()),
            (1, "an earlier result"),
            "{message}"
        );
    }
    assert!(folder.fails("run small.toml -o absent/out.h5", 2).contains("absent/out.h5"));
    assert!(folder.fails("run small.toml -o .", 2).contains("not a plain file"));
}

#[test]
fn a_run_that_would_not_fit_in_memory_is_refused_with_what_it_needs() {
    let folder = small();
    for settings in [
        "filter.members=1000000000000",
        "model.cells=4000000000 filter.members=9000",
        "model.cells=900000 filter.scheme=kalman",
    ] {
        let message = folder.fails(&format!("run small.toml {settings}"), 2);
        assert!(message.contains("needs about") && message.contains("reduce"), "{message}");
    }
    let refused = limited(&folder, "-v 2000000", "run small.toml --threads 2 filter.members=1000000");
    assert!(refused.status.code() == Some(2) && common::stderr(&refused).contains("ulimit -v"));
    assert!(limited(&folder, "-v 2000000", "run small.toml --threads 2").status.success());
}

#[test]
fn under_a_tight_ulimit_it_takes_fewer_threads_or_says_why_not_and_never_hangs() {
    let folder = small();
    assert!(limited(&folder, "-v 550000", "run small.toml").status.success());
    for (limit, line) in [("-v 550000", "run small.toml --threads 2"), ("-v 220000", "run small.toml")] {
        // The limit on processor time turns a hang into a failure.
        let refused = limited(&folder, &format!("{limit} -t 20"), line);
        assert!(
            refused.status.code() == Some(2) && common::stderr(&refused).contains("--threads"),
            "{refused:?}"
        );
    }
}

#[test]
fn an_output_larger_than_the_disk_is_refused_before_any_of_it_is_written() {
    let refused = limited(&small(), "-f 1000", "run small.toml time.steps=20000000 model.cells=100000");
    assert!(common::stderr(&refused).contains("is free") && !refused.status.success(), "{refused:?}");
    let full = limited(&small(), "-f 500", "run small.toml time.steps=10000");
    assert!(common::stderr(&full).contains("too large"), "{full:?}");
}

#[test]
fn a_slip_in_the_output_s_name_costs_no_file_and_no_run() {
    let folder = small();
    folder.write("other.toml", SMALL).write("page.html/inside", "");
    assert!(folder.fails("run small.toml -o other.toml", 2).contains("no HDF5 file"));
    assert!(folder.fails("run small.toml -o out.html --report", 2).contains("the page goes beside"));
    assert!(folder.fails("run small.toml -o page.h5 --report", 2).contains("page.html"));
    assert!(folder.text("other.toml") == SMALL && !folder.path("page.h5").exists());
    folder.json("run small.toml totals.period=10 -o radius_0.5");
    assert!(folder.path("radius_0.5.totals.csv").exists());
}

#[test]
fn a_partial_file_that_another_program_holds_costs_no_checkpoint() {
    let (folder, line) = (small(), format!("{LONG} time.steps=2000"));
    kill_after_checkpoint(&folder, &line, libc::SIGTERM, 0);
    let reader = std::fs::File::open(folder.path("small.h5.partial")).unwrap();
    // As HDF5 locks a file that it reads.
    reader.lock_shared().unwrap();
    assert!(folder.fails(&format!("{line} --resume"), 2).contains("another program has it open"));
    reader.unlock().unwrap();
    assert!(common::stderr(&folder.output(&format!("{line} --resume"))).contains("resuming after step"));
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let (folder, (reader, writer)) = (small(), std::io::pipe().unwrap());
    drop(reader);
    let mut command = folder.command("run small.toml filter.scheme=kalman");
    assert!(command.stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap().success());
    assert!(folder.path("small.h5").exists());
}
