//! The same bits on any number of threads, and from the same seed.

use super::*;

/// Wide enough that every pass is really shared out.
pub const WIDE: &str =
    "model.cells=1237 model.length=1237 time.steps=6 filter.lag=3 filter.inflation=1.02 totals.period=4";

#[test]
fn every_scheme_gives_the_same_bits_on_one_two_and_five_threads() {
    let folder = small();
    let mut cases: Vec<String> = ENSEMBLE_SCHEMES
        .iter()
        .chain(&["enoi", "climatology", "free"])
        .map(|scheme| format!("filter.scheme={scheme}"))
        .collect();
    for scheme in ["letkf", "enkf", "pi"] {
        cases.push(format!("filter.scheme={scheme} filter.localisation=none"));
        cases.push(format!("filter.scheme={scheme} model.cells=37 model.length=37 filter.members=2003 filter.rotate=true time.steps=2"));
        cases.push(format!("filter.scheme={scheme} model.cells=37 model.length=37 filter.members=2003 filter.localisation=none"));
    }
    cases.push("filter.scheme=kalman model.cells=101".into());
    cases.push("prior.parameters.velocity.sd=0.1 filter.mode=flux-only prior.source.regions=9 prior.source.positive=true".into());
    for case in cases {
        for threads in [1, 2, 5] {
            folder.json(&format!("run small.toml {WIDE} {case} --threads {threads} -o {threads}.h5"));
        }
        println!("{case}");
        folder.assert_same_bits("1.h5", "2.h5");
        folder.assert_same_bits("1.h5", "5.h5");
    }
}

/// Debian's OpenMP build of OpenBLAS, which `scripts/setup test` installs beside the default one.
fn openmp_blas() -> Option<std::path::PathBuf> {
    let found = glob::glob("/usr/lib/*/openblas-openmp/libopenblas.so.0").unwrap().flatten().next();
    if found.is_none() {
        common::skip("install libopenblas0-openmp");
    }
    Some(found?.parent()?.to_owned())
}

#[test]
fn an_openmp_build_of_openblas_gives_the_same_bits_on_any_number_of_threads() {
    let Some(blas) = openmp_blas() else { return };
    let folder = small();
    for case in [
        "filter.scheme=enkf-n filter.members=150 time.steps=1 model.cells=160 model.length=160 \
         filter.localisation.radius=80 observations.every.cells=1",
        "filter.scheme=kalman model.cells=150 model.length=150 time.steps=6",
    ] {
        for threads in [1, 3] {
            let mut command =
                folder.command(&format!("run small.toml {case} --threads {threads} -o {threads}.h5"));
            let output = command.env("LD_LIBRARY_PATH", &blas).env("OMP_NUM_THREADS", "2").output().unwrap();
            assert!(output.status.success(), "{case}: {}", common::stderr(&output));
        }
        println!("{case}");
        folder.assert_same_bits("1.h5", "3.h5");
    }
}

#[test]
fn the_truth_and_the_observations_depend_on_the_seed_and_not_on_the_filter() {
    let folder = small();
    let made = |settings: &str| {
        folder.json(&format!("run small.toml {settings}"));
        ["source_true", "concentration_true", "observations/value"].map(|name| folder.read("small.h5", name))
    };
    let first = made("");
    for settings in
        ["filter.scheme=pi filter.members=7 filter.lag=0", "filter.scheme=kalman", "filter.scheme=enoi"]
    {
        assert!(made(settings) == first, "{settings}");
    }
    assert!(made("seed=2").iter().zip(&first).all(|(other, first)| other != first));
}

#[test]
fn members_keep_their_draws_when_the_ensemble_grows() {
    let folder = small();
    // Centring moves all members alike, so their differences show the draws.
    let differences = |members: usize| {
        folder
            .json(&format!("run small.toml filter.scheme=free filter.members={members} output.members=true"));
        folder
            .read("small.h5", "concentration_members")
            .chunks(members)
            .map(|cell| cell[2] - cell[0])
            .collect::<Vec<_>>()
    };
    assert!(largest_difference(&differences(3), &differences(50)) < 1e-12);
}
