//! What a result depends on, and how that differs between two starts of a job or between its ranks.

use crate::random::Key;
use crate::team::Team;
use crate::{Error, Result};
use std::collections::{BTreeMap, BTreeSet};

/// By name: each config key's value and each input's digest.
pub(crate) type Fingerprint = BTreeMap<String, String>;

/// The first few differences, each as `tell` words its name and its two values. `None` if there are none.
pub(super) fn differences(
    sides: [&Fingerprint; 2],
    tell: impl Fn(&str, [&str; 2]) -> String,
) -> Option<String> {
    let names: BTreeSet<&String> = sides.into_iter().flat_map(Fingerprint::keys).collect();
    let difference = |name: &String| {
        let values = sides.map(|side| side.get(name).map_or("absent", String::as_str));
        (values[0] != values[1]).then(|| tell(name, values))
    };
    names.into_iter().filter_map(difference).take(5).reduce(|all, next| format!("{all}; {next}"))
}

/// Refuses ranks that have read different copies of the config or of an input. Every rank calls this.
pub(crate) fn require_alike(team: &Team, fingerprint: impl FnOnce() -> Result<Fingerprint>) -> Result<()> {
    if team.size == 1 {
        return Ok(());
    }
    let mut own = fingerprint()?;
    own.insert("the version of enflux".to_owned(), env!("CARGO_PKG_VERSION").to_owned());
    let text = serde_json::to_string(&own).expect("it holds only texts");
    // A config can be long, so it travels only to name a difference.
    let digests = team.join(vec![Key::digest(text.bytes().map(u64::from))])?;
    if digests.iter().all(|&digest| digest == digests[0]) {
        return Ok(());
    }
    let first = team.join_text(if team.leads() { &text } else { "" })?;
    let first = serde_json::from_str(&first[0]).unwrap_or_default();
    let tell = |name: &str, [first, own]: [&str; 2]| {
        format!("{name} is {first:.60} on the first and {own:.60} on rank {}", team.rank)
    };
    if let Some(found) = differences([&first, &own], tell) {
        let problem =
            format!("they read different files: {found}. Give them all one copy, on a shared file system");
        return Err(Error::setting("ranks", problem));
    }
    team.wait()
}
