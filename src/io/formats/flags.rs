//! The data centres' quality flags. Each verdict is `None` for a flag that is not the centre's.

use super::{Row, Table};

/// Whether NOAA rejects the value (first character) or finds it unrepresentative (second).
pub(crate) fn noaa_rejects(flag: &str) -> Option<bool> {
    (flag.len() == 3).then(|| !flag.starts_with(".."))
}

/// Where each laboratory has its own flags, as in an ObsPack, only those that look like NOAA's are judged.
pub(crate) fn anyone_rejects(flag: &str) -> bool {
    let is_noaas = flag.contains('.') && flag.parse::<f64>().is_err();
    is_noaas && noaa_rejects(flag) == Some(true)
}

pub(crate) fn icos_rejects(flag: &str) -> Option<bool> {
    match flag {
        "U" | "O" | "R" => Some(false),
        "N" | "K" | "H" => Some(true),
        _ => None,
    }
}

pub(crate) fn wdcgg_rejects(flag: &str) -> Option<bool> {
    match flag {
        // Valid background, other valid data, and no flag given.
        "1" | "2" | "-9" => Some(false),
        "3" => Some(true),
        _ => None,
    }
}

type Verdict = fn(&str) -> bool;

/// The flags of a data centre's file that was saved again as a plain table, and so lost its header.
pub(crate) struct TableFlags(Vec<(usize, Verdict)>);

impl TableFlags {
    pub(crate) fn find(table: &Table) -> Self {
        let column = |wanted: &str| table.names().position(|name| name.eq_ignore_ascii_case(wanted));
        // The flag's column, a column that shows whose file it is, and the verdict.
        let known: [(&str, &str, Verdict); 6] = [
            ("qcflag", "qcflag", anyone_rejects),
            ("analysis_flag", "analysis_flag", anyone_rejects),
            ("flag", "flag", anyone_rejects),
            ("obs_flag", "obspack_id", |flag| flag == "0"),
            ("flag", "NbPoints", |flag| icos_rejects(flag) == Some(true)),
            ("qcflag", "ORG_QCflag", |flag| wdcgg_rejects(flag) == Some(true)),
        ];
        Self(
            known
                .iter()
                .filter_map(|&(flag, sign, verdict)| Some((column(sign).and(column(flag))?, verdict)))
                .collect(),
        )
    }

    pub(crate) fn reject(&self, row: &Row) -> bool {
        self.0.iter().any(|&(column, verdict)| verdict(row.cell(column)))
    }
}
