//! A program or a script that was written against a release keeps working. tests/data/released holds the examples and
//! configs of 3d634e0 and the names that its program gave, and its folder 0ef761a the same for that release, with its
//! flags and numbers. Both releases have the same Rust examples. Nothing there is ever changed.

#[allow(dead_code, deprecated, reason = "it only has to compile")]
#[path = "data/released"]
mod programs {
    mod examples {
        mod own_arrays;
        mod own_model;
        mod own_scheme;
    }
    #[path = "0ef761a/library.rs"]
    #[rustfmt::skip]
    mod library;
}

use crate::common::{self, Folder};
use crate::docs::kinds::{Answer, KINDS};
use serde_json::Value;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/released").join(name)
}

fn fixture_text(name: &str) -> String {
    std::fs::read_to_string(fixture(name)).unwrap()
}

/// Every name that a command gives, with the numbers that stand under it.
type Given = BTreeMap<String, Vec<f64>>;

/// Names them as `json.totals[].prior`. A key that is data, such as a station's name, stands as `*`.
fn add_json(value: &Value, path: &str, given: &mut Given) {
    match value {
        Value::Object(object) => {
            for (key, inner) in object {
                let path = format!("{path}.{}", if key.starts_with(char::is_lowercase) { key } else { "*" });
                given.entry(path.clone()).or_default();
                add_json(inner, &path, given);
            }
        }
        Value::Array(items) => items.iter().for_each(|item| add_json(item, &format!("{path}[]"), given)),
        _ => given.entry(path.trim_end_matches("[]").to_owned()).or_default().extend(value.as_f64()),
    }
}

/// Names them as `/totals/prior`, and an attribute as `/totals/prior@units`.
fn add_hdf5(group: &hdf5::Group, given: &mut Given) {
    let mut add = |object: &hdf5::Location, numbers: Vec<f64>| {
        for attribute in object.attr_names().unwrap() {
            given.insert(format!("{}@{attribute}", object.name()), Vec::new());
        }
        given.insert(object.name(), numbers);
    };
    add(group, Vec::new());
    group.datasets().unwrap().iter().for_each(|dataset| add(dataset, dataset.read_raw().unwrap_or_default()));
    group.groups().unwrap().iter().for_each(|group| add_hdf5(group, given));
}

/// Names each column as `FILE:column`.
fn add_csv(path: &Path, given: &mut Given) {
    let mut table = csv::Reader::from_path(path).unwrap();
    let rows: Vec<_> = table.records().map(Result::unwrap).collect();
    for (index, column) in table.headers().unwrap().iter().enumerate() {
        let numbers = rows.iter().filter_map(|row| row[index].parse().ok());
        given.insert(format!("{}:{column}", path.file_name().unwrap().display()), numbers.collect());
    }
}

/// Runs a command in `configs/`, and reads its summary and the files that are named after its config.
fn given_by(folder: &Folder, line: &str) -> Given {
    let stem = line.split([' ', '.']).nth(1).unwrap();
    let outputs = |ending: &str| {
        let pattern =
            format!("{}/{stem}.{ending}", glob::Pattern::escape(folder.path("configs").to_str().unwrap()));
        glob::glob(&pattern).unwrap().map(Result::unwrap)
    };
    outputs("h5").chain(outputs("*.csv")).for_each(|earlier| std::fs::remove_file(earlier).unwrap());
    let output =
        folder.command(&format!("{line} --json")).current_dir(folder.path("configs")).output().unwrap();
    assert!(output.status.success(), "{line}: {}", common::stderr(&output));
    let mut given = Given::new();
    add_json(&serde_json::from_slice(&output.stdout).unwrap(), "json", &mut given);
    outputs("h5").for_each(|path| add_hdf5(&hdf5::File::open(path).unwrap(), &mut given));
    outputs("*.csv").for_each(|path| add_csv(&path, &mut given));
    given
}

/// What a list of results keeps of the numbers under a name.
struct Digest {
    /// How many of them are finite.
    count: usize,
    /// Their sum, with weights from 1 to 2 that depend on each one's place, so that their order matters.
    sum: f64,
}

impl Digest {
    fn of(numbers: &[f64]) -> Self {
        let weight = |place: usize| 1.0 + (place as f64 * 0.618_033_988_749_894_9).fract();
        let finite = || numbers.iter().enumerate().filter(|(_, number)| number.is_finite());
        Self { count: finite().count(), sum: finite().map(|(place, number)| weight(place) * number).sum() }
    }
}

/// Says how `given` differs from one line of a list of results, which is a name, and after tabs its [`Digest`].
fn difference(command: &str, released: &str, given: &Given) -> Option<String> {
    let mut words = released.split('\t');
    let name = words.next().unwrap();
    let Some(numbers) = given.get(name) else { return Some(format!("{name} is lost")) };
    let old = Digest { count: words.next()?.parse().unwrap(), sum: words.next()?.parse().unwrap() };
    let new = Digest::of(numbers);
    // Another processor's vectors may change the last bits.
    let size: f64 = numbers.iter().filter(|number| number.is_finite()).map(|number| number.abs()).sum();
    // The release took a positive source's prior totals from 2,000 draws. They now have a closed form, and may differ
    // by four times the error of an sd of that many draws.
    let of_positive_totals = command.contains("positive=true") && name.contains("totals");
    let sampling_error = 4.0 / 4000_f64.sqrt();
    let tolerance = match name.rsplit(['.', '/', ':']).next() {
        Some("prior" | "prior_spread") if of_positive_totals => sampling_error * size,
        Some("reduction") if of_positive_totals => sampling_error * (new.count as f64 - size).abs(),
        _ => 1e-8 * size + 1e-13,
    };
    let is_same = old.count == new.count && (old.sum - new.sum).abs() <= tolerance;
    (!is_same).then(|| {
        format!(
            "{name} had {} numbers that sum to {}, and has {} that sum to {}",
            old.count, old.sum, new.count, new.sum
        )
    })
}

/// Runs each command of a list of results, which must hold more than `least` names.
fn assert_gives(folder: &Folder, list: &str, least: usize) {
    let mut differences = Vec::new();
    let mut count = 0;
    for section in fixture_text(list).split("$ ").skip(1) {
        let (line, released) = section.trim().split_once('\n').unwrap();
        let given = given_by(folder, line);
        count += released.lines().count();
        let found: Vec<String> = released.lines().filter_map(|name| difference(line, name, &given)).collect();
        if !found.is_empty() {
            differences.push(format!("{line}\n  {}", found.join("\n  ")));
        }
    }
    assert!(count > least && differences.is_empty(), "of {count} names:\n{}", differences.join("\n"));
}

#[test]
fn the_configs_of_3d634e0_give_every_released_name() {
    let Some(folder) = common::with_data(&[]) else { return };
    folder.copy_in(&fixture("configs"), "configs");
    assert_gives(&folder, "names.txt", 2000);
}

/// A folder with the configs of 0ef761a, and the invented inputs that `init` writes for those that are named.
fn configs_of_0ef761a(with_inputs: &[&str]) -> Folder {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("configs")).unwrap();
    with_inputs.iter().for_each(|name| drop(folder.json(&format!("init {name} -o configs/{name}.toml"))));
    folder.copy_in(&fixture("0ef761a/configs"), "configs");
    folder
}

#[test]
fn the_cycles_of_0ef761a_give_its_names_and_numbers() {
    assert_gives(&configs_of_0ef761a(&[]), "0ef761a/cycles.txt", 1500);
}

#[test]
fn the_comparisons_and_the_fit_of_0ef761a_give_its_names_and_numbers() {
    assert_gives(&configs_of_0ef761a(&[]), "0ef761a/comparisons.txt", 400);
}

#[test]
fn the_inversions_of_0ef761a_give_its_names_and_numbers() {
    assert_gives(&configs_of_0ef761a(&["island"]), "0ef761a/footprints.txt", 900);
}

#[test]
fn the_station_studies_of_0ef761a_give_its_names_and_numbers() {
    assert_gives(&configs_of_0ef761a(&["wind", "komarov2002"]), "0ef761a/stations.txt", 900);
}

#[test]
fn the_configs_of_0ef761a_on_measurements_give_its_names() {
    let Some(folder) = common::with_data(&[]) else { return };
    folder.copy_in(&fixture("0ef761a/configs"), "configs");
    assert_gives(&folder, "0ef761a/measured.txt", 400);
}

#[test]
fn every_command_of_0ef761a_has_its_flags() {
    let folder = Folder::new();
    for line in fixture_text("0ef761a/flags.txt").lines() {
        let (command, flags) =
            line.strip_prefix("enflux").unwrap().split_at(line.find(" -").unwrap() - "enflux".len());
        let output = folder.output(&format!("{command} -h"));
        assert!(output.status.success(), "{command}: {}", common::stderr(&output));
        let help = String::from_utf8(output.stdout).unwrap();
        let options = help.lines().map(str::trim_start).filter(|line| line.starts_with('-'));
        let offered: Vec<&str> = options.flat_map(|line| line.split([' ', ',']).take(3)).collect();
        for flag in flags.split_whitespace() {
            assert!(offered.contains(&flag), "`enflux{command}` has lost {flag}");
        }
    }
}

#[test]
fn every_config_table_of_0ef761a_has_its_keys() {
    let text = fixture_text("0ef761a/keys.txt");
    for kind in &KINDS {
        let folder = kind.folder();
        for line in text.lines().filter_map(|line| line.strip_prefix(&format!("{} [", kind.name))) {
            let (table, released) = line.rsplit_once("] ").unwrap();
            let Answer::Keys(keys) = kind.ask(&folder, table) else {
                panic!("{}: [{table}] is lost", kind.name)
            };
            let lost: Vec<&str> =
                released.split(' ').filter(|name| !keys.iter().any(|key| key == name)).collect();
            assert!(lost.is_empty(), "{}: [{table}] has lost {lost:?}", kind.name);
        }
    }
}
