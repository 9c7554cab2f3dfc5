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
        (values[0] != values[1]).then(|| {
            let [first, second] = near_difference(values);
            tell(name, [&first, &second])
        })
    };
    names.into_iter().filter_map(difference).take(5).reduce(|all, next| format!("{all}; {next}"))
}

/// At most 60 characters of each text, among which is the first that differs.
fn near_difference(texts: [&str; 2]) -> [String; 2] {
    let alike = texts[0].chars().zip(texts[1].chars()).take_while(|(first, second)| first == second).count();
    let (skipped, mark) = if alike > 50 { (alike - 20, "…") } else { (0, "") };
    texts.map(|text| mark.chars().chain(text.chars().skip(skipped).take(60)).collect())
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
        format!("{name} is {first} on the first and {own} on rank {}", team.rank)
    };
    if let Some(found) = differences([&first, &own], tell) {
        let problem =
            format!("they read different files: {found}. Give them all one copy, on a shared file system");
        return Err(Error::setting("ranks", problem));
    }
    team.wait()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_values_are_shown_where_they_differ() {
        let side =
            |last: &str| Fingerprint::from([("key".to_owned(), format!("[{}{last}]", "1.5, ".repeat(80)))]);
        let told = differences([&side("2.5"), &side("3.5")], |_, [old, new]| format!("{old} {new}"));
        assert_eq!(told.unwrap(), "…1.5, 1.5, 1.5, 1.5, 2.5] …1.5, 1.5, 1.5, 1.5, 3.5]");
    }
}
