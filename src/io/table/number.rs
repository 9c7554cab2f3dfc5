//! Numbers with either decimal mark, and with or without marks between thousands.

use crate::io::DecimalMark::{self, Comma, Point};

pub(super) const SPREADSHEET_ERRORS: [&str; 7] =
    ["#N/A", "#NV", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NULL!"];

pub(super) fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 12] = ["", "na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "none", "-", "--", "–"];
    WORDS.iter().chain(&SPREADSHEET_ERRORS).any(|word| word.eq_ignore_ascii_case(cell))
}

pub(super) fn starts_like_one(cell: &str) -> bool {
    cell.trim().trim_start_matches(['-', '+', '−', '.', ',', '"']).starts_with(char::is_numeric)
}

/// The number that a cell means where `mark` is the decimal mark and the other separates thousands.
pub(super) fn parse(cell: &str, mark: DecimalMark) -> Option<f64> {
    let (decimal, thousands) = match mark {
        Point => ('.', ','),
        Comma => (',', '.'),
    };
    let plain = |c| match c {
        '−' | '–' => '-',
        '\u{a0}' | '\u{202f}' | '\u{2009}' | ' ' | '\'' | '’' => thousands,
        // Fortran's exponent.
        'D' | 'd' => 'e',
        // Full-width forms of ASCII.
        '\u{ff01}'..='\u{ff5e}' => char::from((c as u32 - 0xfee0) as u8),
        _ => c,
    };
    let cell: String = cell.chars().map(plain).collect();
    let (whole, fraction) = cell.split_once(decimal).unwrap_or((&cell, ""));
    if let Some((first, rest)) = whole.trim_start_matches(['-', '+']).split_once(thousands) {
        let is_group = |group: &str| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit());
        if !(1..=3).contains(&first.len()) || first.starts_with('0') || !rest.split(thousands).all(is_group) {
            return None;
        }
    }
    if fraction.contains(thousands) {
        return None;
    }
    cell.replace(thousands, "").replace(decimal, ".").parse().ok()
}

/// Whether a number that parses with a decimal point could also be thousands, as 1.234 could.
pub(super) fn could_be_thousands(cell: &str) -> bool {
    cell.split_once('.').is_some_and(|(whole, fraction)| {
        let whole = whole.trim_start_matches(['-', '+']);
        fraction.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0')
    })
}

/// What the cells that can be read in only one way show.
#[derive(Clone, Copy, Default)]
struct MarkEvidence {
    point: bool,
    comma: bool,
    /// Some cell marks its thousands too.
    grouped: bool,
}

/// The evidence of each column.
pub(super) struct DecimalSurvey(Vec<MarkEvidence>);

impl DecimalSurvey {
    pub(super) fn new(columns: usize) -> Self {
        Self(vec![MarkEvidence::default(); columns])
    }

    pub(super) fn add(&mut self, column: usize, cell: &str) {
        let marks = cell.matches(['.', ',']).count();
        if marks == 0 || !starts_like_one(cell) {
            return;
        }
        let evidence = &mut self.0[column];
        match (parse(cell, Point), parse(cell, Comma)) {
            (Some(_), None) => evidence.point = true,
            (None, Some(_)) => evidence.comma = true,
            _ => return,
        }
        evidence.grouped |= marks > 1;
    }

    /// The decimal mark for a cell such as 1,234, whose one mark is `written`; `None` if that is in doubt.
    pub(super) fn mark(&self, column: usize, written: DecimalMark) -> Option<DecimalMark> {
        let own = self.0[column];
        let (point, comma) = if own.point || own.comma {
            (own.point, own.comma)
        } else {
            (self.0.iter().any(|evidence| evidence.point), self.0.iter().any(|evidence| evidence.comma))
        };
        match (written, point, comma) {
            (Point, _, false) => Some(Point),
            (Comma, false, true) => Some(Comma),
            (Point, false, true) if own.grouped => Some(Comma),
            (Comma, true, false) if own.grouped => Some(Point),
            _ => None,
        }
    }
}
