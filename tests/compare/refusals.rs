//! Bad comparisons are refused before anything runs.

use super::{CHAOS, TWIN, config};

#[test]
fn a_bad_table_or_case_is_refused_by_name_and_leaves_no_file() {
    let many = format!("{:?}", (2..200).collect::<Vec<_>>());
    let refusals = [
        ("seed = 3", "did you mean `seeds`?"),
        ("seeds = 0", "compare.seeds: must give from 1"),
        ("seeds = 9000000000000", "compare.seeds: must give from 1"),
        ("seeds = [1, 1]", "lists a seed twice"),
        ("snapshots = [25]", "compare.snapshots: must list steps from 1 to 24"),
        ("score = 'source_smooth'", "did you mean `source_smoothed`?"),
        ("grid.filter.members = 10", "compare.grid.filter.members: must list the values"),
        ("grid.filter.members = []", "must list the values"),
        ("grid.filter.members = [10, 1]", "in the case `members=1`, filter.members"),
        ("grid.filter.members = [10, 100000000000]", "in the case `members=100000000000`, memory"),
        ("grid.filter.inflaton = [1.1]", "did you mean `inflation`?"),
        ("grid.filter.inflation = [nan]", "must be a finite number"),
        ("grid.seed = [1, 2]", "list them in compare.seeds"),
        (&format!("grid.filter = {{ members = {many}, lag = {many} }}"), "over 10,000 combinations"),
        ("cases = [{ name = 'a' }, { name = 'a' }]", "two cases are called `a`"),
        ("cases = [{ name = 'a' }, { name = 'b', members = 3 }]", "in the case `b`, members"),
        ("cases = [{ name = 3 }]", "compare.cases[0].name"),
        ("cases = [{ filter.scheme = 'lektf' }]", "did you mean `letkf`?"),
        ("tune.seeds = [5, 6]", "seed 5 is scored on too"),
        ("tune.observations.error = [0.1, 0.2]", "changes the truth or the observations"),
    ];
    for (table, expected) in refusals {
        let folder = config(TWIN, table);
        for command in ["compare", "check"] {
            let message = folder.fails(&format!("{command} c.toml"), 2);
            assert!(message.contains(expected) && message.contains("c.toml"), "{table}: {message}");
        }
        assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 1);
    }
    assert!(config(CHAOS, "exact = true").fails("compare c.toml", 2).contains("this model is not linear"));
    assert!(config(TWIN, "").fails("compare c.toml -o c.toml", 2).contains("would overwrite the input"));
}

#[test]
fn check_covers_the_run_and_the_comparison() {
    let folder = config(TWIN, "seeds = 2\ngrid.filter.lag = [0, 2, 4]");
    assert_eq!(folder.json("check c.toml"), folder.json("check c.toml compare=none"));
    // Three cases and one exact smoother, on two seeds.
    assert!(
        String::from_utf8_lossy(&folder.output("check c.toml").stdout).contains("cases 3, seeds 2, runs 8")
    );
}
