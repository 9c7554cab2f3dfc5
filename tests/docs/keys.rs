//! Every key that the program takes has its own place in the manual, and every row there is a key that it takes.

use super::kinds::{Answer, KINDS, Kind};
use super::reference::{self, FORMS, Row, joined};
use crate::common::Folder;

/// A config table and its keys, as the program lists them.
struct Table {
    /// With the ending `[]` for the tables of a list.
    path: String,
    keys: Vec<String>,
}

/// Adds `path` if it is a table, and then the tables within it. Of tables with the same keys, such as two fields, only
/// the first is looked into.
fn explore(kind: &Kind, folder: &Folder, path: &str, tables: &mut Vec<Table>) {
    if kind.named.is_some_and(|(named, _)| named == path) {
        return explore(kind, folder, &format!("{path}.NAME"), tables);
    }
    let is_list = path.ends_with("[]");
    match kind.ask(folder, path) {
        Answer::Keys(keys) => {
            let is_new = tables.iter().all(|table| table.keys != keys);
            // Any table may be written as the list of its values, so a list answers for the table of its first key too.
            if is_new || !is_list {
                tables.push(Table { path: path.to_owned(), keys: keys.clone() });
            }
            if !is_new || is_list {
                return;
            }
            keys.iter().for_each(|key| explore(kind, folder, &joined(path, key), tables));
        }
        Answer::PlainValue => return,
        Answer::Other => {}
    }
    // A comparison's case takes any key of a run.
    if !is_list && !["", "compare.cases"].contains(&path) {
        explore(kind, folder, &format!("{path}[]"), tables);
    }
}

fn tables(kind: &Kind) -> Vec<Table> {
    let folder = kind.folder();
    let mut tables = Vec::new();
    kind.tables.iter().for_each(|path| explore(kind, &folder, path, &mut tables));
    assert!(!tables.is_empty(), "the program listed no keys for {}", kind.name);
    tables
}

fn is_within(key: &str, table: &str) -> bool {
    key.strip_prefix(table).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

/// The rows of a kind's page, and those of other pages that it points to.
fn rows(kind: &Kind) -> Vec<Row> {
    let mut rows = reference::rows(kind.page);
    let is_shared = |row: &Row| kind.as_for_any_run.iter().any(|table| is_within(&row.key, table));
    rows.extend(reference::rows("config.md").into_iter().filter(is_shared));
    rows.extend(reference::rows("input.md").into_iter().filter(|row| is_within(&row.key, "*reading*")));
    rows
}

/// Whether `name` has a row of its own, or is spelt out in the row of its table, or has one among the keys of the form
/// that its table takes.
fn has_its_place(rows: &[Row], table: &str, name: &str) -> bool {
    let has_row = |table: &str| rows.iter().any(|row| is_within(&row.key, &joined(table, name)));
    let around = rows.iter().filter(|row| is_within(table, &row.key)).max_by_key(|row| row.key.len());
    let in_form = |row: &Row| FORMS.iter().any(|(_, mark)| row.text.contains(mark) && has_row(mark));
    has_row(table) || around.is_some_and(|row| row.spells_out(name) || in_form(row))
}

/// The keys that have no place. A table may go without one where another with the same keys has a place for each.
fn without_a_place(tables: &[Table], rows: &[Row]) -> Vec<String> {
    let reading: Vec<&str> = rows.iter().filter_map(|row| row.key.strip_prefix("*reading*.")).collect();
    let lacking = |table: &Table| -> Vec<String> {
        let path = table.path.trim_end_matches("[]");
        let reads_files = reading.iter().all(|name| table.keys.iter().any(|key| key == name));
        let own = table.keys.iter().filter(|key| !(reads_files && reading.contains(&key.as_str())));
        own.filter(|key| !has_its_place(rows, path, key)).map(|key| joined(path, key)).collect()
    };
    // Such a table still needs a row, which can point to the other.
    let points_to_another = |table: &Table| {
        rows.iter().any(|row| is_within(table.path.trim_end_matches("[]"), &row.key))
            && tables.iter().any(|other| other.keys == table.keys && lacking(other).is_empty())
    };
    tables.iter().filter(|table| !points_to_another(table)).flat_map(lacking).collect()
}

/// The rows whose key is not among those that the program lists for its table.
fn unknown_to_the_program<'a>(tables: &[Table], rows: &'a [Row]) -> Vec<&'a str> {
    let is_unknown = |key: &&str| {
        let (path, name) = key.rsplit_once('.').unwrap_or(("", key));
        let listed: Vec<&Table> =
            tables.iter().filter(|table| table.path.trim_end_matches("[]") == path).collect();
        // These two are taken out before their table is read.
        let is_listed_anyway = ["format_version", "filter.localisation.vertical"].contains(key);
        !listed.is_empty()
            && !is_listed_anyway
            && !listed.iter().any(|table| table.keys.iter().any(|key| key == name))
    };
    rows.iter().map(|row| row.key.as_str()).filter(is_unknown).collect()
}

#[test]
fn every_key_has_its_own_place_and_every_row_is_a_key() {
    let mut faults = Vec::new();
    let mut count = 0;
    for kinds in KINDS.chunk_by(|one, other| one.page == other.page) {
        let kind = &kinds[0];
        let tables: Vec<Table> = kinds.iter().flat_map(tables).collect();
        count += tables.iter().map(|table| table.keys.len()).sum::<usize>();
        let page = kind.page;
        let lacking = without_a_place(&tables, &rows(kind));
        faults.extend(lacking.iter().map(|key| format!("docs/{page} has no row for `{key}`")));
        let own = reference::rows(page);
        let unknown = unknown_to_the_program(&tables, &own);
        faults
            .extend(unknown.iter().map(|key| format!("docs/{page} has a row for `{key}`, which is no key")));
    }
    assert!(count > 500 && faults.is_empty(), "of {count} keys:\n{}", faults.join("\n"));
}

#[test]
fn a_key_s_name_in_another_table_is_not_its_place() {
    let table = |path: &str, key: &str| Table { path: path.to_owned(), keys: vec![key.to_owned()] };
    let tables = [table("model", "cells"), table("time", "length"), table("observations.correlated", "mean")];
    assert_eq!(
        without_a_place(&tables, &rows(Kind::named("cycle"))),
        ["time.length", "observations.correlated.mean"]
    );
}
