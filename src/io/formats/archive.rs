//! What the data centres' text formats share: a header of `#` comments, then rows of fixed columns.

use super::{ReadOptions, Text, calendar};
use crate::io::series::{Place, is_fill};
use crate::io::text::excerpt;
use crate::{Error, Result};

pub(crate) struct Archive<'a> {
    text: &'a Text,
    options: &'a ReadOptions,
    header: &'a str,
    /// The first line that is no comment; empty if there is none.
    pub first_line: &'a str,
}

impl<'a> Archive<'a> {
    pub(crate) fn new(text: &'a Text, options: &'a ReadOptions) -> Self {
        let content = text.content();
        let length = content.split_inclusive('\n').take_while(|line| !is_row(line)).map(str::len).sum();
        let (header, body) = content.split_at(length);
        Self { text, options, header, first_line: body.lines().next().unwrap_or("").trim() }
    }

    /// The header's lines that say something, without their `#`.
    pub(crate) fn comments(&self) -> impl DoubleEndedIterator<Item = &'a str> + use<'a> {
        self.header
            .lines()
            .map(|line| line.trim().trim_start_matches('#').trim())
            .filter(|line| !line.is_empty())
    }

    /// The value in the first comment of the form `key : value`.
    pub(crate) fn attribute(&self, key: &str) -> Option<&'a str> {
        self.comments().find_map(|line| {
            let (start, rest) = line.split_at_checked(key.len())?;
            let value = rest.trim_start().strip_prefix(':')?.trim();
            (start.eq_ignore_ascii_case(key) && !value.is_empty()).then_some(value)
        })
    }

    /// The header's latitude, unless it says that the platform moves.
    pub(crate) fn site_latitude(&self) -> Option<f64> {
        let is_fixed =
            self.attribute("dataset_platform").is_none_or(|platform| platform.starts_with("fixed"));
        self.attribute("site_latitude")?
            .parse()
            .ok()
            .filter(|degrees: &f64| is_fixed && degrees.abs() <= 90.0)
    }

    /// The seconds by which the file's clock is ahead of UTC, from the attribute `key`; 0 without it.
    pub(crate) fn offset(&self, key: &str) -> Result<f64> {
        let stated = self.attribute(key).unwrap_or("UTC");
        let fallback = || calendar::parse_offset(self.options.time_zone.as_deref()?);
        calendar::parse_offset(stated).or_else(fallback).ok_or_else(|| {
            let (stated, key) = (excerpt(stated), self.options.key_of("time_zone"));
            self.error(format!(
                "gives its time zone as `{stated}`; set `{key}` to its offset, such as \"+01:00\""
            ))
        })
    }

    pub(crate) fn error(&self, problem: impl Into<String>) -> Error {
        Error::input(self.text.path(), problem)
    }

    /// The columns that `names` lists, separated as the rows are: by `separator`, or else by spaces.
    pub(crate) fn layout(&'a self, names: &'a str, separator: Option<char>) -> Layout<'a> {
        let mut layout = Layout { archive: self, names: Vec::new(), separator };
        split(names, separator, &mut layout.names);
        layout
    }
}

fn is_row(line: &str) -> bool {
    line.trim_start().bytes().next().is_some_and(|first| first != b'#')
}

fn split<'a>(line: &'a str, separator: Option<char>, cells: &mut Vec<&'a str>) {
    cells.clear();
    match separator {
        Some(separator) => cells.extend(line.split(separator).map(str::trim)),
        None => cells.extend(line.split_ascii_whitespace()),
    }
}

pub(crate) struct Layout<'a> {
    archive: &'a Archive<'a>,
    pub names: Vec<&'a str>,
    separator: Option<char>,
}

impl Layout<'_> {
    /// The column with the first of these names that there is.
    pub(crate) fn find(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| self.names.iter().position(|known| known.eq_ignore_ascii_case(name)))
    }

    /// The columns with any of these names, in the order of the names.
    pub(crate) fn find_all(&self, names: &[&str]) -> Vec<usize> {
        names.iter().filter_map(|name| self.find(&[name])).collect()
    }

    pub(crate) fn require(&self, names: &[&str]) -> Result<usize> {
        self.find(names).ok_or_else(|| {
            self.archive
                .error(format!("its header names no column `{}`; fetch the file again", excerpt(names[0])))
        })
    }

    pub(crate) fn for_each_row(&self, mut visit: impl FnMut(&Fields) -> Result<()>) -> Result<()> {
        let mut fields = Fields { layout: self, cells: Vec::new(), line: 0 };
        for (number, line) in self.archive.text.lines().filter(|(_, line)| is_row(line)) {
            fields.line = number;
            split(line, self.separator, &mut fields.cells);
            let (found, named) = (fields.cells.len(), self.names.len());
            if found != named {
                return Err(
                    fields.error(format!("the row has {found} fields where the header names {named}"))
                );
            }
            if fields.cells != self.names && fields.cells.iter().any(|cell| !cell.is_empty()) {
                visit(&fields)?;
            }
        }
        Ok(())
    }
}

/// One row.
pub(crate) struct Fields<'a> {
    layout: &'a Layout<'a>,
    cells: Vec<&'a str>,
    pub line: usize,
}

impl<'a> Fields<'a> {
    pub(crate) fn text(&self, column: usize) -> &'a str {
        self.cells[column]
    }

    /// `None` for no column, an empty field, `nan` and the fill values.
    pub(crate) fn number(&self, column: impl Into<Option<usize>>) -> Result<Option<f64>> {
        let Some(column) = column.into().filter(|&column| !self.cells[column].is_empty()) else {
            return Ok(None);
        };
        let number: f64 = self.cells[column].parse().map_err(|_| self.unexpected(column, "a number"))?;
        Ok(self.layout.archive.options.present(number).filter(|&number| !is_fill(number)))
    }

    /// The row's own latitude, or else the site's. One beyond a pole is a fill value.
    pub(crate) fn place(&self, column: Option<usize>, site_latitude: Option<f64>) -> Result<Place> {
        Ok(match self.number(column)?.filter(|degrees| degrees.abs() <= 90.0).or(site_latitude) {
            None if column.is_none() => Place::Unstated,
            latitude => latitude.into(),
        })
    }

    /// A standard deviation or a part of a date, where any negative number is a fill value.
    pub(crate) fn unsigned(&self, column: impl Into<Option<usize>>) -> Result<Option<f64>> {
        let Some(column) = column.into() else { return Ok(None) };
        match self.cells[column] {
            "" => Ok(None),
            cell => match cell.parse::<f64>() {
                Ok(number) => Ok((number >= 0.0).then_some(number)),
                Err(_) => Err(self.unexpected(column, "a number")),
            },
        }
    }

    /// The first standard deviation that the row has in these columns.
    pub(crate) fn deviation(&self, columns: &[usize]) -> Result<Option<f64>> {
        columns.iter().find_map(|&column| self.unsigned(column).transpose()).transpose()
    }

    /// The instant in the columns of year, month, day, hour, minute and second. A clock that is not given
    /// reads zero, and a layout with no day means the middle of the month.
    pub(crate) fn instant(&self, columns: [Option<usize>; 6]) -> Result<Option<f64>> {
        let mut parts = [0.0; 6];
        for (index, column) in columns.into_iter().enumerate() {
            match self.unsigned(column)? {
                Some(part) => parts[index] = part,
                None if index < 3 && column.is_some() => return Ok(None),
                None => {}
            }
        }
        let instant = match columns[2] {
            Some(_) => calendar::instant(parts),
            None => calendar::mid_month(parts[0], parts[1]),
        };
        instant.map(Some).ok_or_else(|| {
            let cells: Vec<&str> = columns.iter().flatten().map(|&column| self.cells[column]).collect();
            self.error(format!("`{}` is no date and time", excerpt(&cells.join(" "))))
        })
    }

    pub(crate) fn unexpected(&self, column: usize, expected: &str) -> Error {
        let (cell, name) = (excerpt(self.cells[column]), excerpt(self.layout.names[column]));
        self.error(format!("`{cell}` in column `{name}` is not {expected}"))
    }

    fn error(&self, problem: String) -> Error {
        let remedy = "if the file was cut short or edited, fetch it again";
        self.layout.archive.text.error(self.line, format!("{problem}; {remedy}"))
    }
}
