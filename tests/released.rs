//! A program or a script that was written against version 0.1 keeps working. tests/data/released holds that
//! version's examples and configs, and the names that its binary gave. Nothing there is ever changed.

#[allow(dead_code, deprecated, reason = "it only has to compile")]
#[path = "data/released/examples"]
mod examples {
    mod own_arrays;
    mod own_model;
    mod own_scheme;
}

use crate::common::{self, Folder};
use serde_json::Value;
use std::collections::BTreeSet;
use std::path::Path;

const RELEASED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/released");

/// As `json.totals[].prior`. A key that is data, such as a station's name, stands as `*`.
fn add_json_names(value: &Value, path: &str, names: &mut BTreeSet<String>) {
    for (key, inner) in value.as_object().into_iter().flatten() {
        let path = format!("{path}.{}", if key.starts_with(char::is_lowercase) { key } else { "*" });
        add_json_names(inner, &path, names);
        names.insert(path);
    }
    for item in value.as_array().into_iter().flatten() {
        add_json_names(item, &format!("{path}[]"), names);
    }
}

/// As `/totals/prior`, and an attribute as `/totals/prior@units`.
fn add_hdf5_names(group: &hdf5::Group, names: &mut BTreeSet<String>) {
    let mut add = |object: &hdf5::Location| {
        names.extend(object.attr_names().unwrap().iter().map(|name| format!("{}@{name}", object.name())));
        names.insert(object.name());
    };
    add(group);
    group.datasets().unwrap().iter().for_each(|dataset| add(dataset));
    group.groups().unwrap().iter().for_each(|group| add_hdf5_names(group, names));
}

/// What a command gives. A column of a table beside its output stands as `FILE:column`.
fn names_of(folder: &Folder, line: &str) -> BTreeSet<String> {
    let output =
        folder.command(&format!("{line} --json")).current_dir(folder.path("configs")).output().unwrap();
    assert!(output.status.success(), "{line}: {}", common::stderr(&output));
    let mut names = BTreeSet::new();
    add_json_names(&serde_json::from_slice(&output.stdout).unwrap(), "json", &mut names);
    let stem = line.split([' ', '.']).nth(1).unwrap();
    for entry in std::fs::read_dir(folder.path("configs")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        let path = format!("configs/{name}");
        if name == format!("{stem}.h5") {
            add_hdf5_names(&hdf5::File::open(folder.path(&path)).unwrap(), &mut names);
        } else if name.starts_with(&format!("{stem}.")) && name.ends_with(".csv") {
            let text = folder.text(&path);
            names.extend(text.lines().next().unwrap().split(',').map(|column| format!("{name}:{column}")));
        }
    }
    names
}

#[test]
fn the_released_configs_give_every_released_name() {
    let Some(folder) = common::with_data(&[]) else { return };
    folder.copy_in(&Path::new(RELEASED).join("configs"), "configs");
    let text = std::fs::read_to_string(Path::new(RELEASED).join("names.txt")).unwrap();
    let (mut lost, mut count) = (Vec::new(), 0);
    for section in text.split("$ ").skip(1) {
        let (line, released) = section.trim().split_once('\n').unwrap();
        let names = names_of(&folder, line);
        count += released.lines().count();
        lost.extend(
            released.lines().filter(|&name| !names.contains(name)).map(|name| format!("{line}: {name}")),
        );
    }
    assert!(count > 2000 && lost.is_empty(), "of {count} names, these are lost:\n{}", lost.join("\n"));
}
