//! The configs that come with enflux, and the invented data that they read.

use crate::error::suggest;
use crate::{Error, Result};

/// Every file of configs/, by name, as build.rs lists them.
const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/configs.rs"));

#[derive(Clone, Copy)]
pub(crate) struct Shipped {
    pub name: &'static str,
    pub text: &'static str,
}

impl Shipped {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        FILES.iter().filter_map(|&(file, text)| Some(Self { name: file.strip_suffix(".toml")?, text }))
    }

    /// `key` is the argument that holds the name.
    pub(crate) fn named(key: &str, name: &str) -> Result<Self> {
        let wanted = name.trim_end_matches(".toml");
        Self::all().find(|config| config.name == wanted).ok_or_else(|| {
            let known = suggest(wanted, Self::all().map(|config| config.name));
            Error::setting(key, format!("no config `{wanted}` is shipped; {known}"))
        })
    }

    pub(crate) fn title(self) -> &'static str {
        self.text.lines().next().unwrap_or("").trim_start_matches("# ")
    }

    /// The name and the content of each invented file that it reads from its own folder.
    pub(crate) fn data(self) -> Result<Vec<(String, Vec<u8>)>> {
        if self.name == "island" {
            return crate::jobs::regional::invented_files();
        }
        let is_read = |file: &str| !file.ends_with(".toml") && self.text.contains(&format!("\"{file}\""));
        Ok(FILES
            .iter()
            .filter(|(file, _)| is_read(file))
            .map(|&(file, text)| (file.to_owned(), text.into()))
            .collect())
    }
}
