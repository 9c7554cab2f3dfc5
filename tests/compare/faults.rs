//! A comparison that is stopped, and resumed.

use super::{CHAOS, assert_same_results, config};
use crate::common::{Folder, stderr};
use std::process::{Output, Stdio};
use std::time::Duration;

const TABLE: &str =
    "seeds = 8\ngrid.filter.members = [20, 24, 28]\ntune = { seeds = 1, filter.inflation = [1.05, 1.1] }";

fn done(folder: &Folder) -> usize {
    std::fs::read(folder.path("c.h5.trials"))
        .map_or(0, |bytes| bytes.iter().filter(|&&byte| byte == b'\n').count())
}

/// Sends `signal` once `runs` runs are done.
fn interrupt(folder: &Folder, runs: usize, signal: i32) -> Output {
    let mut command = folder.command("compare c.toml --resume --threads 2");
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    while done(folder) < runs {
        assert!(child.try_wait().unwrap().is_none(), "it ended before the signal");
        std::thread::sleep(Duration::from_millis(1));
    }
    // SAFETY: a foreign call, with the id of our own child, which has not been reaped.
    unsafe { libc::kill(child.id() as i32, signal) };
    child.wait_with_output().unwrap()
}

#[test]
fn a_killed_comparison_resumes_to_the_same_bits_without_repeating_a_run() {
    let folder = config(CHAOS, TABLE);
    folder.json("compare c.toml -o whole.h5");
    for signal in [libc::SIGKILL, libc::SIGINT, libc::SIGTERM, libc::SIGKILL] {
        let output = interrupt(&folder, done(&folder) + 2, signal);
        assert!(!output.status.success() && !folder.path("c.h5").exists());
        assert_eq!(stderr(&output).contains("add --resume"), signal != libc::SIGKILL);
        // As if the kill had come in the middle of a line.
        folder.write("c.h5.trials", folder.text("c.h5.trials") + "[\"filter.mem");
    }
    let (before, kept) = (done(&folder), folder.text("c.h5.trials"));
    let output = folder.output("compare c.toml --resume --threads 1");
    assert!(stderr(&output).contains(&format!("resuming with {before} runs done")));
    assert_same_results(&folder, "whole.h5", "c.h5");
    let is_kept = |seconds: &&f64| kept.contains(&format!("\"seconds\":{seconds},"));
    // The first six runs were the tuning's.
    assert!(folder.read("c.h5", "seconds_by_seed").iter().filter(is_kept).count() >= before - 6);
    assert!(!folder.path("c.h5.trials").exists() && !folder.path("c.h5.checkpoint").exists());
}

#[test]
fn resuming_refuses_a_changed_config_or_input_and_keeps_the_earlier_result() {
    let folder = config(&format!("{CHAOS}prior.state.mean = {{ file = 'start.csv' }}\n"), TABLE);
    folder.write("start.csv", "position,value\n0,1\n40,0\n").write("c.h5", "earlier");
    interrupt(&folder, 1, libc::SIGKILL);
    assert!(
        folder.fails("compare c.toml --resume --seeds 9", 2).contains("compare.seeds was 8 and is now 9")
    );
    assert!(folder.fails("run c.toml --resume", 2).contains("the command was compare"));
    folder.write("start.csv", "position,value\n0,2\n40,0\n");
    assert!(folder.fails("compare c.toml --resume", 2).contains("start.csv"));
    assert!(folder.text("c.h5") == "earlier" && done(&folder) > 0);
    assert!(stderr(&folder.output("compare c.toml --seeds 1")).contains("starting anew"));
}
