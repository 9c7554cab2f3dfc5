//! A run under MPI: the bits of one process, little traffic, and one message for a fault.

use super::determinism::WIDE;
use super::*;

/// A summary without what tells of the machine.
fn results(mut summary: serde_json::Value) -> serde_json::Value {
    summary.as_object_mut().unwrap().retain(|name, _| name != "seconds" && name != "bytes_sent");
    summary
}

fn same_as_one_process(folder: &Folder, line: &str, counts: &[usize]) {
    let plain = folder.json(&format!("{line} -o plain.h5"));
    for &ranks in counts {
        let output = folder.mpirun(ranks, &format!("{line} -o ranks.h5 --json --threads {}", 1 + ranks % 2));
        assert!(output.status.success(), "{line}: {}", common::stderr(&output));
        let summary = serde_json::from_slice(&output.stdout).unwrap();
        println!("{ranks} ranks: {line}");
        folder.assert_same_bits("plain.h5", "ranks.h5");
        assert_eq!(results(summary), results(plain.clone()));
    }
}

#[test]
fn one_two_and_three_ranks_give_the_bits_of_one_process() {
    let folder = small();
    for scheme in ["letkf", "enkf", "pi"] {
        // The second radius is wider than a rank's share of 211 cells.
        for (radius, counts) in [(12, &[1, 2, 3][..]), (140, &[2, 3])] {
            let settings = format!(
                "model.cells=211 model.length=211 filter.scheme={scheme} filter.localisation.radius={radius}"
            );
            same_as_one_process(&folder, &format!("run small.toml {WIDE} {settings}"), counts);
        }
    }
}

#[test]
fn ranks_also_agree_on_every_other_kind_of_run() {
    let folder = small();
    let reading = |index: usize| {
        format!(
            "{},{},{}\n",
            index as f64 * 0.031,
            (index * 53 % 1237) as f64 + 0.1,
            1.0 + 0.01 * (index % 90) as f64
        )
    };
    folder.write(
        "readings.csv",
        format!("time,position,value\n64,64,1\n{}", (0..190).map(reading).collect::<String>()),
    );
    for settings in [
        "filter.scheme=enkf filter.localisation=none filter.rotate=true output.members=true",
        "filter.scheme=enkf-n filter.localisation.stride=5 filter.localisation.radius=30",
        "model.cells=37 model.length=37 filter.scheme=enoi filter.covariance=time-averaged",
        "prior.parameters.diffusivity.sd=0.1 filter.mode=flux-only prior.source.regions=5 filter.adaptive_inflation=true",
        "filter.scheme=kalman model.cells=130 model.length=130",
        "filter.adaptive_inflation=true prior.source.positive=true truth.source=prior prior.source.relaxation_time=3 \
         totals.regions={seam=[1200,70.5],middle=[400,900]} model.diffusivity=1e5 observations.kernel.width=9",
        "model.geometry=open model.inflow=1 model.velocity=-70 model.substeps=1 observations.kernel.width=30 \
         observations.kernel.weights=[0.2,0.3,0.5] observations.gate=1 influence={position=600,time=5}",
        &format!("{FROM_FILE} observations.kernel.width=150 observations.gate=1 observations.bias.sd=0.1"),
    ] {
        same_as_one_process(&folder, &format!("run small.toml {WIDE} {settings}"), &[3]);
    }
}

#[test]
fn check_gives_the_same_prior_and_the_memory_of_each_rank() {
    let folder = small();
    let line = format!("check small.toml {WIDE} model.cells=20000 model.length=20000");
    let (plain, output) = (folder.json(&line), folder.mpirun(3, &format!("{line} --json")));
    let ranks: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(ranks["prior"], plain["prior"]);
    assert!(folder.mpirun(3, "check small.toml compare.seeds=2").status.success());
    assert!(common::number(&ranks, "memory_bytes") < common::number(&plain, "memory_bytes"));
}

#[test]
fn what_a_rank_sends_does_not_grow_with_the_grid() {
    let folder = small();
    let sent = |cells: usize| {
        let line = format!(
            "run small.toml {WIDE} model.cells={cells} model.length={cells} output.members=true \
             output.checkpoint_every=2 --threads 1 --json"
        );
        common::number(&serde_json::from_slice(&folder.mpirun(3, &line).stdout).unwrap(), "bytes_sent")
    };
    let (short, long) = (sent(768), sent(6144));
    assert!(long < 1.1 * short, "{short} and {long}");
}

/// One rank in the folder `near`, and two in `far`.
fn in_two_folders(near: &Folder, far: &Folder, line: &str) -> std::process::Output {
    let mut mpirun = std::process::Command::new("mpirun");
    mpirun.args(common::mpirun_options(1).split(' '));
    for (before, folder) in [("", near), (": -n 2", far)] {
        mpirun.args(before.split_whitespace()).arg("-wdir").arg(folder.path(""));
        mpirun.arg(env!("CARGO_BIN_EXE_enflux")).args(common::words(line));
    }
    mpirun.output().unwrap()
}

#[test]
fn ranks_that_read_different_copies_of_a_file_are_refused_and_it_is_named() {
    let (near, far) = (small(), small());
    for (folder, value) in [(&near, 1), (&far, 9)] {
        folder.write("readings.csv", format!("time,position,value\n1,1,{value}\n"));
        let block = "observations = [{ files = ['readings.csv'], variable = 'c', error = 1 }]";
        let ensemble = "ensemble = { files = ['*.nc'], variables = ['c'] }";
        folder.write("cycle.toml", format!("{ensemble}\n{block}\nfilter.scheme = 'letkf'"));
        folder.write("1.nc", "").write("2.nc", "");
        folder.write("other.toml", format!("{SMALL}\n[compare]\nseeds = {value}"));
    }
    for (line, name) in [
        (&*format!("run small.toml {FROM_FILE}"), "readings.csv"),
        ("analyse cycle.toml -o analysed", "readings.csv"),
        ("compare other.toml", "compare.seeds is 1 on the first and 9 on rank 1"),
    ] {
        let output = in_two_folders(&near, &far, line);
        let message = common::stderr(&output);
        assert_eq!(output.status.code(), Some(2), "{message}");
        assert!(
            message.matches("ranks: they read different files").count() == 1 && message.contains(name),
            "{message}"
        );
    }
}

#[test]
fn the_ranks_on_one_machine_share_its_memory() {
    let folder = small();
    let line = |members: f64| format!("check small.toml model.cells=64000 filter.members={members:.0}");
    let each = common::number(&folder.json(&line(1000.0)), "memory_bytes") / 1000.0;
    let meminfo = std::fs::read_to_string("/proc/meminfo").unwrap();
    let kibibytes = |name: &str| -> f64 {
        meminfo.split_whitespace().skip_while(|word| *word != name).nth(1).unwrap().parse().unwrap()
    };
    // A quarter of this would fit on an idle machine.
    let too_many = 2.0 * 1024.0 * (kibibytes("MemTotal:") + kibibytes("SwapTotal:")) / each;
    let output = folder.mpirun(4, &line(too_many));
    let message = common::stderr(&output);
    assert!(output.status.code() == Some(2) && message.contains("for each of 4 ranks, but"), "{message}");
}

#[test]
fn ranks_that_do_not_share_the_outputs_folder_hand_their_parts_to_the_first() {
    let (near, far) = (small(), small());
    // The members are too many to be handed over at once.
    let line = format!(
        "run small.toml {WIDE} filter.members=110 output.members=true output.checkpoint_every=2 --threads 1"
    );
    near.json(&format!("{line} -o plain.h5"));
    // What another run has left there must not be taken for this one's files.
    far.write("small.h5.lock", "");
    far.write("small.h5.partial", "another run's");
    let output = in_two_folders(&near, &far, &line);
    assert!(output.status.success(), "{}", common::stderr(&output));
    near.assert_same_bits("plain.h5", "small.h5");
    assert_eq!(far.text("small.h5.partial"), "another run's");
}

#[test]
fn the_steps_that_a_failed_job_did_not_reach_are_missing_as_for_one_process() {
    let folder = small();
    let line = format!("run small.toml {WIDE} truth.changes=[{{at=3,factor=1e200}}] time.end=6");
    folder.fails(&format!("{line} -o plain.h5"), 1);
    assert_eq!(folder.mpirun(3, &format!("{line} -o ranks.h5")).status.code(), Some(1));
    let field = folder.read("ranks.h5.partial", "concentration_analysis");
    assert!(field[0].is_finite() && field[field.len() - 1].is_nan());
    folder.assert_same_bits("plain.h5.partial", "ranks.h5.partial");
}

#[test]
fn a_failure_on_one_rank_ends_the_job_with_one_message() {
    let folder = small();
    let wild = "model.cells=211 model.length=211 truth.concentration=1 prior.concentration.mean=[{from=200,to=202,rate=1e104}] \
                model.diffusivity=0";
    for (settings, status, words) in [
        (wild, 1, "blew up at step 1"),
        (&format!("{wild} filter.witnesses=4"), 1, "blew up at step 1"),
        (&format!("{wild} filter.scheme=ienks totals.period=2 observations.gate=3"), 1, "blew up at step 1"),
        (
            "model.cells=211 model.length=211 model.diffusivity=0 truth.source=[{from=200,to=202,rate=1e104}]",
            1,
            "the true",
        ),
        ("-o nowhere/out.h5", 2, "cannot be written"),
        ("filter.members=1", 2, "filter.members"),
    ] {
        let output = folder.mpirun(3, &format!("run small.toml {settings}"));
        let message = common::stderr(&output);
        assert_eq!(output.status.code(), Some(status), "{message}");
        assert!(message.matches("error: ").count() == 1 && message.contains(words), "{message}");
    }
}

#[test]
fn a_job_across_a_link_ends_when_a_rank_is_killed_and_resumes_to_the_same_bits() {
    let folder = small();
    let line = "run small.toml model.cells=211 time.steps=300 output.checkpoint_every=20 totals.period=70";
    folder.json(&format!("{line} -o plain.h5"));
    let mut script = std::process::Command::new("bash");
    script
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/run/two_hosts.sh"))
        .arg(env!("CARGO_BIN_EXE_enflux"));
    let output = script.args(common::words(line)).current_dir(folder.path("")).output().unwrap();
    if output.status.code() == Some(77) {
        return common::skip("this machine allows no network namespaces");
    }
    assert!(output.status.success(), "{}", common::stderr(&output));
    let (killed, resumed) = (folder.text("killed.log"), folder.text("resumed.log"));
    assert!(killed.matches("exited on signal 9").count() == 1 && !killed.contains("panicked"), "{killed}");
    assert!(resumed.contains("resuming after step"), "{resumed}");
    folder.assert_same_bits("plain.h5", "small.h5");
    let summary = serde_json::from_str(&folder.text("summary.json")).unwrap();
    assert!(folder.text("bytes").trim().parse::<f64>().unwrap() > common::number(&summary, "bytes_sent"));
}

#[test]
fn a_checkpoint_of_one_process_resumes_on_three_ranks() {
    let folder = small();
    let line = "run small.toml model.cells=211 time.steps=300 output.checkpoint_every=20 totals.period=70";
    folder.json(&format!("{line} -o plain.h5"));
    super::faults::kill_after_checkpoint(&folder, line, libc::SIGKILL, 0);
    let output = folder.mpirun(3, &format!("{line} --resume"));
    assert!(
        output.status.success() && common::stderr(&output).contains("resuming after step"),
        "{}",
        common::stderr(&output)
    );
    folder.assert_same_bits("plain.h5", "small.h5");
}
