//! Changes to a config, and grids of them.

use crate::config::Document;
use crate::config::document::joined;
use crate::{Error, Result};
use toml::{Table, Value};

pub(super) const RADIUS: &str = "filter.localisation.radius";

/// The most combinations in one comparison.
pub(super) const MOST: usize = 10_000;

/// A dotted key, and its new value. The word "none" removes the key.
#[derive(Clone, PartialEq)]
pub(super) struct Change {
    pub key: String,
    pub value: Value,
}

impl Change {
    fn removes(&self) -> bool {
        self.value.as_str() == Some("none")
    }

    pub(super) fn apply(&self, document: &mut Document) -> Result<()> {
        match (&*self.key, self.removes()) {
            // A taper with no radius would be refused.
            (RADIUS, true) => document.set("filter.localisation", None),
            (key, removes) => document.set(key, (!removes).then(|| self.value.clone())),
        }
    }

    /// The value for people.
    pub(super) fn word(&self) -> String {
        self.value.as_str().map_or_else(|| self.value.to_string(), str::to_owned)
    }

    /// The change as `--set` takes it.
    pub(super) fn assignment(&self) -> String {
        let key = if self.key == RADIUS && self.removes() { "filter.localisation" } else { &self.key };
        let word = self.word();
        let is_plain = word.chars().all(|letter| letter.is_alphanumeric() || "._-+".contains(letter));
        if is_plain { format!("{key}={word}") } else { format!("'{key}={}'", self.value) }
    }

    pub(super) fn json(&self) -> serde_json::Value {
        match &self.value {
            _ if self.removes() => serde_json::Value::Null,
            Value::Datetime(date) => date.to_string().into(),
            other => serde_json::to_value(other).unwrap_or_default(),
        }
    }

    /// The name of the setting under `[filter]`, if that is where it is.
    pub(super) fn filter_key(&self) -> Option<&str> {
        self.key.strip_prefix("filter.")?.split('.').next()
    }
}

/// Whether one key is the other or lies inside it.
pub(super) fn overlap(a: &str, b: &str) -> bool {
    let inside =
        |inner: &str, outer| inner.strip_prefix(outer).is_some_and(|rest| rest.starts_with(['.', '[']));
    a == b || inside(a, b) || inside(b, a)
}

/// The leaves of `table`, which the config has at `origin`. A table is a leaf too if it takes the place of
/// another kind of value in `config`, or if it is new and empty.
pub(super) fn changes(origin: &str, table: &Table, config: Option<&Table>) -> Result<Vec<Change>> {
    let mut leaves = Vec::new();
    flatten("", table, config, &mut leaves);
    for Change { key, .. } in &leaves {
        let origin = joined(origin, key);
        Error::unless(key != "seed", &origin, "all cases share their seeds; list them in compare.seeds")?;
        Error::unless(!overlap(key, "compare"), &origin, "a case cannot change the comparison; remove it")?;
    }
    Ok(leaves)
}

fn flatten(outer: &str, table: &Table, config: Option<&Table>, leaves: &mut Vec<Change>) {
    for (name, value) in table {
        let key = joined(outer, name);
        let old = config.and_then(|config| key.split('.').try_fold((Some(config), None), descend)?.1);
        let merges = key == "observations" || old.is_none_or(Value::is_table);
        match value {
            Value::Table(inner) if merges && (old.is_some() || !inner.is_empty()) => {
                flatten(&key, inner, config, leaves)
            }
            _ => {
                // `--set` makes nested tables, and must win over a quoted key of the file.
                leaves.retain(|leaf| leaf.key != key);
                leaves.push(Change { key, value: value.clone() });
            }
        }
    }
}

type Place<'a> = (Option<&'a Table>, Option<&'a Value>);

fn descend<'a>((table, _): Place<'a>, name: &str) -> Option<Place<'a>> {
    let value = table?.get(name)?;
    Some((value.as_table(), Some(value)))
}

/// A key, and the values that it takes in turn.
#[derive(Clone)]
pub(super) struct SweptKey {
    pub key: String,
    pub values: Vec<Value>,
}

pub(super) fn grid(origin: &str, table: &Table) -> Result<Vec<SweptKey>> {
    let axis = |Change { key, value }| match value {
        Value::Array(values) if !values.is_empty() => Some(Ok(SweptKey { key, values })),
        // What `--set KEY=none` leaves of the last key in a table.
        Value::Table(_) => None,
        _ => Some(Err(Error::setting(joined(origin, &key), "must list the values to try, as in [10, 20]"))),
    };
    changes(origin, table, None)?.into_iter().filter_map(axis).collect()
}

/// Every combination of the axes' values; the last axis varies fastest.
pub(super) fn combinations(axes: &[SweptKey]) -> Result<Vec<Vec<Change>>> {
    require_few(axes.iter().fold(1, |count: usize, axis| count.saturating_mul(axis.values.len())))?;
    let extend = |done: Vec<Vec<Change>>, SweptKey { key, values }: &SweptKey| {
        let with = |start: &[Change], value: &Value| {
            [start, &[Change { key: key.clone(), value: value.clone() }]].concat()
        };
        done.iter().flat_map(|start| values.iter().map(|value| with(start, value))).collect()
    };
    Ok(axes.iter().fold(vec![Vec::new()], extend))
}

pub(super) fn require_few(combinations: usize) -> Result<()> {
    Error::unless(
        combinations <= MOST,
        "compare",
        "has over 10,000 combinations of settings; shorten the lists",
    )
}
