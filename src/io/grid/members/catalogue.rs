//! The variables of a member's file, and of the files that may hold its coordinates.

use crate::error::suggest;
use crate::io::cf::{self, Dataset, Packing};
use crate::team::machine::require_memory;
use crate::{Error, Result};
use netcdf::Variable;
use std::cell::Cell;
use std::path::{Path, PathBuf};

/// An open file.
pub(crate) struct OpenFile {
    path: PathBuf,
    dataset: Dataset,
    /// The names of its variables, with slashes for one that lies in a group.
    names: Vec<String>,
    is_read: Cell<bool>,
}

impl OpenFile {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        fn list(group: &netcdf::Group, prefix: &str, names: &mut Vec<String>) {
            let prefix = format!("{prefix}{}/", group.name());
            names.extend(group.variables().map(|variable| format!("{prefix}{}", variable.name())));
            group.groups().for_each(|inner| list(&inner, &prefix, names));
        }
        let dataset = Dataset::open(path)?;
        let mut names: Vec<String> = dataset.variables().map(|variable| variable.name()).collect();
        dataset.file().groups().into_iter().flatten().for_each(|group| list(&group, "", &mut names));
        Ok(Self { path: path.to_owned(), dataset, names, is_read: Cell::new(false) })
    }

    /// Whether the numbers of any of its variables have been read.
    pub(crate) fn is_read(&self) -> bool {
        self.is_read.get()
    }

    pub(crate) fn holds(&self, name: &str) -> bool {
        self.names.iter().any(|known| known == name)
    }

    /// The error for a variable that it does not hold.
    pub(crate) fn lacks(&self, name: &str) -> Error {
        let known = self.names.iter().map(String::as_str);
        self.dataset.error(format!("has no variable `{name}`; {}", suggest(name, known)))
    }

    /// Lends `work` this file's variables, and after them those of `others`.
    pub(crate) fn read<T>(&self, others: &[Self], work: impl FnOnce(&Catalogue) -> Result<T>) -> Result<T> {
        let files = [self].into_iter().chain(others);
        work(&Catalogue { own: self, entries: files.flat_map(Self::entries).collect() })
    }

    fn entries(&self) -> impl Iterator<Item = CatalogueEntry<'_>> {
        let entry =
            |name| Some(CatalogueEntry { name, variable: self.dataset.file().variable(name)?, file: self });
        self.names.iter().map(String::as_str).filter_map(entry)
    }
}

/// A variable, and the file that holds it.
pub(crate) struct CatalogueEntry<'a> {
    pub name: &'a str,
    pub variable: Variable<'a>,
    file: &'a OpenFile,
}

impl CatalogueEntry<'_> {
    pub(crate) fn path(&self) -> &Path {
        &self.file.path
    }

    pub(crate) fn dataset(&self) -> &Dataset {
        &self.file.dataset
    }

    pub(crate) fn text(&self, attribute: &str) -> Option<String> {
        cf::text(&self.variable, attribute)
    }

    pub(crate) fn number(&self, attribute: &str) -> Option<f64> {
        let value = self.variable.attribute_value(attribute)?.ok()?;
        f64::try_from(value).ok().or_else(|| self.text(attribute)?.parse().ok())
    }

    /// The name and length of each dimension.
    pub(crate) fn dimensions(&self) -> Vec<(String, usize)> {
        self.variable.dimensions().iter().map(|dimension| (dimension.name(), dimension.len())).collect()
    }

    pub(crate) fn error(&self, problem: &str) -> Error {
        self.dataset().error(format!("`{}` {problem}", self.name))
    }

    /// All of the variable, unpacked, in the file's order; NaN where it is missing.
    pub(crate) fn numbers(&self) -> Result<Vec<f64>> {
        if self.variable.len() > 1 << 24 {
            require_memory(16.0 * self.variable.len() as f64, &format!("`{}` is read whole", self.name))?;
        }
        self.file.is_read.set(true);
        let unreadable = |error| self.error(&format!("cannot be read ({error}); write the file again"));
        let mut numbers = self.variable.get_values::<f64, _>(..).map_err(unreadable)?;
        let packing = Packing::of(&self.variable);
        numbers.iter_mut().for_each(|number| *number = packing.unpack(*number));
        Ok(numbers)
    }
}

pub(crate) struct Catalogue<'a> {
    own: &'a OpenFile,
    entries: Vec<CatalogueEntry<'a>>,
}

impl<'a> Catalogue<'a> {
    pub(crate) fn find(&self, name: &str) -> Option<&CatalogueEntry<'a>> {
        self.entries.iter().find(|entry| entry.name == name)
    }

    /// The variables that hold numbers. Of two that have one name, the first hides the other.
    pub(crate) fn numeric(&self) -> impl Iterator<Item = &CatalogueEntry<'a>> {
        let is_first = |entry: &CatalogueEntry| std::ptr::eq(entry.file, self.own) || !self.is_hidden(entry);
        self.entries.iter().filter(move |entry| cf::is_numeric(&entry.variable) && is_first(entry))
    }

    fn is_hidden(&self, entry: &CatalogueEntry) -> bool {
        self.find(entry.name).is_some_and(|first| !std::ptr::eq(first.file, entry.file))
    }

    /// A variable of numbers, from any of the files.
    pub(crate) fn any(&self, name: &str) -> Result<&CatalogueEntry<'a>> {
        let known = self.entries.iter().map(|entry| entry.name);
        let absent = || self.own.dataset.error(format!("has no variable `{name}`; {}", suggest(name, known)));
        match self.find(name).ok_or_else(absent)? {
            entry if !cf::is_numeric(&entry.variable) => Err(entry.error("does not hold numbers")),
            entry if entry.variable.len() == 0 => Err(entry.error("is empty")),
            entry => Ok(entry),
        }
    }

    /// A variable of numbers from the member's own file.
    pub(crate) fn own(&self, name: &str) -> Result<&CatalogueEntry<'a>> {
        if self.own.holds(name) { self.any(name) } else { Err(self.own.lacks(name)) }
    }
}
