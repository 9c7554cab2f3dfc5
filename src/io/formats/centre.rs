//! What the data centres' text formats share: a header of `#` comments, then rows of fixed columns.

use crate::io::calendar::{self, MeasuredPeriod};
use crate::io::judge::is_fill;
use crate::io::text::excerpt;
use crate::io::{ReadOptions, Request, Text};
use crate::{Error, Result};

pub(crate) struct CentreFile<'a> {
    pub text: &'a Text,
    pub request: &'a Request<'a>,
    pub options: &'a ReadOptions,
    header: &'a str,
    /// The first line that is no comment; empty if there is none.
    pub first_line: &'a str,
}

impl<'a> CentreFile<'a> {
    pub(crate) fn new(text: &'a Text, request: &'a Request, options: &'a ReadOptions) -> Self {
        let content = text.content();
        let length = content.split_inclusive('\n').take_while(|line| !is_row(line)).map(str::len).sum();
        let (header, body) = content.split_at(length);
        Self { text, request, options, header, first_line: body.lines().next().unwrap_or("").trim() }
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

    /// The seconds by which the config says that the clock is ahead of UTC, for a format that does not say.
    pub(crate) fn given_offset(&self) -> f64 {
        self.options.time_zone.as_deref().and_then(calendar::parse_offset).unwrap_or(0.0)
    }

    /// The seconds by which the file's clock is ahead of UTC, from the attribute `key`; 0 without it.
    pub(crate) fn offset(&self, key: &str) -> Result<f64> {
        let stated = self.attribute(key).unwrap_or("UTC");
        let fallback = || calendar::parse_offset(self.options.time_zone.as_deref()?);
        calendar::parse_offset(stated).or_else(fallback).ok_or_else(|| {
            let stated = excerpt(stated);
            let key = self.options.key_of("time_zone");
            self.error(format!(
                "gives its time zone as `{stated}`; set `{key}` to its offset, such as \"+01:00\""
            ))
        })
    }

    pub(crate) fn error(&self, problem: impl Into<String>) -> Error {
        Error::input(self.text.path(), problem)
    }

    /// The columns that `names` lists, separated as the rows are: by `separator`, or else by spaces.
    pub(crate) fn columns(&'a self, names: &'a str, separator: Option<char>) -> CentreColumns<'a> {
        let mut columns = CentreColumns { file: self, names: Vec::new(), separator, first_row: 1 };
        split(names, separator, &mut columns.names);
        columns
    }
}

fn is_row(line: &str) -> bool {
    line.trim_start().bytes().next().is_some_and(|first| first != b'#')
}

fn split<'a>(line: &'a str, separator: Option<char>, cells: &mut Vec<&'a str>) {
    cells.clear();
    match separator {
        Some(separator) => {
            cells.extend(line.split(separator).map(|cell| cell.trim().trim_matches('"').trim()))
        }
        None => cells.extend(line.split_ascii_whitespace()),
    }
}

pub(crate) struct CentreColumns<'a> {
    pub file: &'a CentreFile<'a>,
    pub names: Vec<&'a str>,
    separator: Option<char>,
    /// The line on which the rows start, where the header is not all comments.
    pub first_row: usize,
}

impl CentreColumns<'_> {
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
            self.file
                .error(format!("its header names no column `{}`; fetch the file again", excerpt(names[0])))
        })
    }

    pub(crate) fn for_each_row(&self, mut visit: impl FnMut(&CentreRow) -> Result<()>) -> Result<()> {
        let mut fields = CentreRow { columns: self, cells: Vec::new(), line: 0 };
        for (number, line) in self.file.text.lines().skip(self.first_row - 1).filter(|(_, line)| is_row(line))
        {
            fields.line = number;
            split(line, self.separator, &mut fields.cells);
            let found = fields.cells.len();
            let named = self.names.len();
            // A header that ends in its separator leaves further fields unnamed, as Heidelberg's radiocarbon files do.
            if found < named || found > named && self.names.last() != Some(&"") {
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
pub(crate) struct CentreRow<'a> {
    columns: &'a CentreColumns<'a>,
    cells: Vec<&'a str>,
    pub line: usize,
}

impl<'a> CentreRow<'a> {
    pub(crate) fn text(&self, column: usize) -> &'a str {
        self.cells[column]
    }

    /// `None` for no column, an empty field, `nan` and the fill values.
    pub(crate) fn number(&self, column: impl Into<Option<usize>>) -> Result<Option<f64>> {
        let Some(column) = column.into().filter(|&column| !self.cells[column].is_empty()) else {
            return Ok(None);
        };
        let number: f64 = self.cells[column].parse().map_err(|_| self.unexpected(column, "a number"))?;
        Ok(self.columns.file.options.present(number).filter(|&number| !is_fill(number)))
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

    /// The period that starts at that instant, by a centre's word for its length; with no day, the month.
    pub(crate) fn period(&self, columns: [Option<usize>; 6], word: &str) -> Result<Option<MeasuredPeriod>> {
        let period = |time| {
            if columns[2].is_some() {
                MeasuredPeriod::starting(time, word)
            } else {
                MeasuredPeriod::month(time)
            }
        };
        Ok(self.instant(columns)?.map(period))
    }

    pub(crate) fn unexpected(&self, column: usize, expected: &str) -> Error {
        let cell = excerpt(self.cells[column]);
        let name = excerpt(self.columns.names[column]);
        self.error(format!("`{cell}` in column `{name}` is not {expected}"))
    }

    fn error(&self, problem: String) -> Error {
        let remedy = "if the file was cut short or edited, fetch it again";
        self.columns.file.text.error(self.line, format!("{problem}; {remedy}"))
    }
}
