//! Bad configs: exit 2, the key by name, and an earlier result untouched.

use super::*;

#[test]
fn a_setting_that_makes_no_sense_is_refused_by_its_full_key() {
    let folder = small();
    folder.write("small.h5", "an earlier result");
    let by_own_key = "filter.members=1 filter.members=0 filter.members=-3 filter.members=2.5 filter.lag=-1 filter.inflation=0 \
        filter.inflation=nan filter.localisation.radius=0 filter.localisation.radius=-1 filter.localisation.radius=inf \
        filter.localisation.taper=round filter.scheme=magic filter.relax_to_prior_spread=1.5 filter.mode=both \
        filter.relax_to_prior_perturbations=-0.1 model.cells=0 model.length=0 model.diffusivity=-1 model.velocity=inf \
        model.velocity=fast model.velocity=[1,2] model.lifetime=0 model.inflow=1 model.forcing=8 model.kind=ocean time.step=0 \
        time.step=-1 time.steps=0 time.end=-5 time.start=soon observations.error=0 observations.error=-1 observations.gate=0 \
        observations.every.cells=0 observations.every.steps=0 observations.withhold=nobody observations.kernel.width=0 \
        observations.bias.sd=-1 prior.source.sd=-1 prior.source.drift=-1 prior.source.window=0 prior.source.regions=99 \
        prior.source.relaxation_time=0 prior.concentration.sd=-1 prior.concentration.correlation_length=-1 \
        prior.parameters.velocity.sd=-1 truth.source=guess truth.model.cells=5 truth.model.diffusivity=-1 score.steps=[0,5] \
        score.steps=[40,50] totals.period=0 totals.period=year totals.factor=0 totals.regions.total=[0,5] \
        totals.regions.none=[3,3] output.every=0 output.checkpoint_every=0 seed=-1";
    let own = by_own_key.split_whitespace().map(|set| (set, set.split('=').next().unwrap()));
    let other = [
        ("filter.membres=10", "did you mean `members`"),
        ("filter.scheme=letfk", "did you mean `letkf`"),
        ("fliter.lag=1", "did you mean `filter`"),
        ("prior.parameters.velocty.sd=1", "did you mean `velocity`"),
        ("time.start=2001-01-01", "time.unit"),
        ("time.end=99", "time.step"),
        ("truth=none", "observations.files"),
        ("prior.source=none", "prior.source"),
        ("prior.source.regions={a=[0,10],b=[5,20]}", "must not overlap"),
        ("prior.source.positive=true filter.scheme=kalman", "filter.scheme"),
        ("influence={position=1,time=99}", "influence.time"),
        ("model.velocity={file='absent.csv'}", "absent.csv"),
        (FROM_FILE, "readings.csv"),
        ("format_version=none filter=3", "filter"),
    ];
    for (settings, words) in own.chain(other) {
        for command in ["run", "check"] {
            let message = folder
                .fails(&format!("{command} small.toml {settings}"), 2)
                .replace("observations[0]", "observations");
            assert!(message.contains(words) && message.contains("small.toml"), "{settings}: {message}");
        }
    }
    assert_eq!(folder.text("small.h5"), "an earlier result");
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 2);
}

#[test]
fn a_mistake_in_the_file_is_given_its_line() {
    let folder = small();
    for (right, wrong) in [
        ("lag = 5", "lgg = 5"),
        ("members = 30", "members = 1"),
        ("error = 0.2", "error = "),
        ("cells = 37", "cells = \"37\""),
    ] {
        let line = SMALL.lines().position(|line| line == right).unwrap() + 1;
        let message = folder.write("wrong.toml", SMALL.replace(right, wrong)).fails("run wrong.toml", 2);
        assert!(message.contains(&format!("wrong.toml:{line}:")), "{message}");
    }
    assert!(folder.fails("run absent.toml", 2).contains("absent.toml"));
}

#[test]
fn an_output_never_overwrites_an_input() {
    let folder = small();
    let table = "time,position,value\n1,1,1\n";
    folder.write("readings.csv", table).write("small.totals.csv", table);
    std::os::unix::fs::symlink("readings.csv", folder.path("link.h5")).unwrap();
    for settings in
        ["-o small.toml", "-o ./readings.csv", "-o link.h5", "observations.files=small.totals.csv"]
    {
        assert!(
            folder
                .fails(&format!("run small.toml {FROM_FILE} {settings}"), 2)
                .contains("would overwrite the input")
        );
    }
    assert_eq!(
        [folder.text("small.toml"), folder.text("readings.csv"), folder.text("small.totals.csv")],
        [SMALL, table, table]
    );
}

#[test]
fn the_stated_memory_has_room_for_the_weights_of_every_kernel() {
    let folder = small();
    let memory = |kernel: &str| {
        let line =
            "check small.toml model.cells=5000 model.length=5000 observations.every.cells=1 --threads 1";
        common::number(&folder.json(&format!("{line} {kernel}")), "memory_bytes")
    };
    // A cell's number and its weight, for 1,000 cells of 5,000 observations.
    let added = memory("observations.kernel.width=1000") - memory("");
    assert!((added / (16.0 * 1000.0 * 5000.0) - 1.0).abs() < 0.01, "{added}");
}
