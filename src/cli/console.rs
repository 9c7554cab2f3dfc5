//! The terminal: results on stdout, notes and progress on stderr. A closed pipe is no error.

pub(crate) use crate::report::numbers::{count, figure, with_spread};
use crate::{Error, Result};
use comfy_table::{CellAlignment, Table, presets};
use std::io::{ErrorKind, Write};

#[derive(Clone, Copy, Debug, Default, clap::Args)]
pub(crate) struct Console {
    /// Print the summary as one JSON object, alone on stdout
    #[arg(long, global = true, display_order = 100)]
    pub json: bool,
    /// Print no summary for people, no progress and no notes; warnings and errors stay
    #[arg(short, long, global = true, display_order = 100)]
    pub quiet: bool,
    /// Another rank prints the warnings.
    #[arg(skip)]
    mute: bool,
}

impl Console {
    /// Only the leading rank of a job prints.
    pub(crate) fn of_rank(self, leads: bool) -> Self {
        if leads { self } else { Self { json: false, quiet: true, mute: true } }
    }

    /// Prints a command's result: as JSON, or as the text that `for_people` makes.
    pub(crate) fn result(
        self,
        json: &impl serde::Serialize,
        for_people: impl FnOnce() -> String,
    ) -> Result<()> {
        match (self.json, self.quiet) {
            (true, _) => {
                print(&serde_json::to_string(json).map_err(|error| Error::output("stdout".as_ref(), error))?)
            }
            (false, false) => print(for_people().trim_end()),
            (false, true) => Ok(()),
        }
    }

    pub(crate) fn note(self, note: &str) {
        if !self.quiet {
            complain("note", note);
        }
    }

    pub(crate) fn warn(self, warning: &str) {
        if !self.mute {
            complain("warning", warning);
        }
    }
}

pub(super) fn print(text: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Error::output("stdout".as_ref(), error)),
        _ => Ok(()),
    }
}

pub(super) fn complain(kind: &str, text: &str) {
    let _ = writeln!(std::io::stderr(), "{kind}: {text}");
}

/// Aligned columns under a header: the first `labels` to the left, the rest to the right.
pub(crate) fn table(header: &[&str], labels: usize, rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    // Names come from users' files, and must not steer the terminal.
    let printable = |row: Vec<String>| row.into_iter().map(|cell| cell.replace(char::is_control, " "));
    table.load_style(presets::NOTHING).set_header(header).add_rows(rows.into_iter().map(printable));
    table.column_iter_mut().skip(labels).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    table.trim_fmt() + "\n"
}
