//! Help, `init`, `check`, and what goes to which stream.

use super::*;

fn stdout(folder: &Folder, line: &str) -> String {
    let output = folder.output(line);
    assert!(output.status.success(), "{line}: {}", common::stderr(&output));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn every_command_has_help_with_an_example_and_a_completion() {
    let folder = Folder::new();
    let completions = stdout(&folder, "completions bash");
    for command in
        ["run", "compare", "analyse", "stations", "network", "report", "check", "init", "completions"]
    {
        let help = stdout(&folder, &format!("{command} --help"));
        assert!(
            help.split("Example:").nth(1).unwrap().contains(&format!("enflux {command}"))
                && completions.contains(command)
        );
    }
    assert_eq!(stdout(&folder, "--version"), concat!("enflux ", env!("CARGO_PKG_VERSION"), "\n"));
    assert!(
        folder.fails("run", 2).contains("CONFIG")
            && folder.fails("run x --threads 0", 2).contains("--threads")
    );
}

#[test]
fn no_color_wins_over_forced_colour() {
    let help = |no_color: &str| {
        Folder::new()
            .command("--help")
            .env("CLICOLOR_FORCE", "1")
            .env("NO_COLOR", no_color)
            .current_dir("/")
            .output()
            .unwrap()
            .stdout
    };
    assert!(help("").contains(&0x1b) && !help("1").contains(&0x1b));
}

#[test]
fn init_never_overwrites_and_suggests_a_name() {
    let folder = Folder::new();
    assert!(folder.write("twin.toml", "mine").fails("init", 2).contains("twin.toml"));
    assert_eq!(folder.text("twin.toml"), "mine");
    assert!(folder.fails("init metane", 2).contains("`methane`"));
}

#[test]
fn every_shipped_config_passes_check_which_writes_nothing() {
    let listed = Folder::new().json("init --list");
    let names: Vec<&str> =
        listed["configs"].as_array().unwrap().iter().map(|name| name.as_str().unwrap()).collect();
    let Some(folder) = common::with_data(&names) else { return };
    // A config that reads what another command writes says so, and has its own test.
    for name in
        names.iter().filter(|name| !folder.text(&format!("configs/{name}.toml")).contains("enflux stations"))
    {
        folder.json(&format!("check configs/{name}.toml"));
    }
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 2);
}

#[test]
fn results_go_to_stdout_and_notes_to_stderr() {
    let folder = small();
    let output = folder.output("run small.toml filter.scheme=kalman");
    let notes = common::stderr(&output);
    assert!(notes.lines().count() == 1 && notes.contains("filter.members, filter.localisation"), "{notes}");
    assert!(String::from_utf8_lossy(&output.stdout).contains("source, smoother"));
    let quiet = folder.output("run small.toml filter.scheme=kalman --quiet");
    assert!(quiet.status.success() && quiet.stdout.is_empty() && quiet.stderr.is_empty());
}

#[test]
fn paths_are_relative_to_the_config_and_the_output_goes_to_the_current_folder() {
    let folder = Folder::new();
    folder
        .write("case [1]/my.case.toml", SMALL)
        .write("case [1]/readings.csv", "time,position,value\n1,1,1\n");
    let mut command = folder.command(&format!("run {FROM_FILE} observations.files=read*.csv"));
    assert!(command.arg("case [1]/my.case.toml").output().unwrap().status.success());
    assert_eq!(folder.read("my.case.h5", "observations/value"), [1.0]);
}

/// With MPI too, since that then finds none of the other ranks.
#[test]
fn a_rank_with_no_link_to_the_others_refuses_to_run_a_copy_of_the_job() {
    let folder = small();
    let mut command = folder.command("run small.toml");
    command.envs([("PMI_SIZE", "4"), ("PMI_RANK", "2")]);
    command.envs([
        ("OMPI_MCA_ess_singleton_isolated", "1"),
        ("OMPI_MCA_pml", "ob1"),
        ("OMPI_MCA_btl", "self"),
    ]);
    let output = command.output().unwrap();
    let message = common::stderr(&output);
    let remedy = if cfg!(feature = "mpi") { "use the launcher of" } else { "--features mpi" };
    assert_eq!(output.status.code(), Some(2), "{message}");
    assert!(message.contains("PMI_SIZE=4") && message.contains(remedy), "{message}");
    assert!(!folder.path("small.h5").exists());
}

#[test]
fn the_one_process_of_a_batch_script_runs() {
    let folder = small();
    let batch = [("SLURM_JOB_ID", "7"), ("SLURM_NTASKS", "64"), ("SLURM_PROCID", "0")];
    let output = folder.command("run small.toml").envs(batch).output().unwrap();
    assert!(output.status.success() && folder.path("small.h5").exists(), "{}", common::stderr(&output));
}
