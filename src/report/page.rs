//! The HTML page. All text enters it here, and is escaped here.

use super::numbers::count;
use super::plot::Plot;
use base64::prelude::{BASE64_STANDARD, Engine};

/// Even if markup slipped through, a browser would run and fetch nothing.
const POLICY: &str = "default-src 'none'; img-src data:; style-src 'unsafe-inline'";

pub(super) struct Page {
    title: String,
    body: String,
    sections: Vec<String>,
    /// A heading that waits for its first content, so that no section is empty.
    pending: Option<String>,
    figures: usize,
}

/// `text` without what XML forbids, or what would reorder the text around it.
pub(super) fn printable(text: &str) -> String {
    let unfit = |c: char| {
        c.is_control()
            || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
    };
    text.replace(unfit, " ")
}

pub(super) fn escaped(text: &str) -> String {
    html_escape::encode_quoted_attribute(&printable(text)).into_owned()
}

/// `text` as part of a file's name.
fn slug(text: &str) -> String {
    let words = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("-").to_lowercase().chars().take(50).collect()
}

impl Page {
    /// Longer tables are cut to this many rows.
    pub(super) const LONGEST: usize = 1000;

    pub(super) fn new(title: &str) -> Self {
        Self { title: title.to_owned(), body: String::new(), sections: Vec::new(), pending: None, figures: 0 }
    }

    pub(super) fn section(&mut self, heading: &str) {
        self.pending = Some(heading.to_owned());
    }

    fn add(&mut self, html: &str) {
        if let Some(heading) = self.pending.take() {
            self.sections.push(escaped(&heading));
            self.body +=
                &format!("\n<h2 id=\"section-{}\">{}</h2>\n", self.sections.len(), escaped(&heading));
        }
        self.body += html;
    }

    pub(super) fn paragraph(&mut self, text: &str) {
        self.add(&format!("<p>{}</p>\n", escaped(text)));
    }

    pub(super) fn warning(&mut self, text: &str) {
        self.add(&format!("<p class=\"warning\">{}</p>\n", escaped(text)));
    }

    pub(super) fn listing(&mut self, about: &str, text: &str) {
        let lines: Vec<String> = text.lines().map(escaped).collect();
        self.add(&format!("<p class=\"note\">{}</p>\n<pre>{}</pre>\n", escaped(about), lines.join("\n")));
    }

    /// A table whose first `labels` columns are words and the rest numbers. With no rows, nothing is added.
    pub(super) fn table(
        &mut self,
        header: &[impl AsRef<str>],
        labels: usize,
        rows: impl IntoIterator<Item = Vec<String>>,
        caption: &str,
    ) {
        let header: Vec<&str> = header.iter().map(AsRef::as_ref).collect();
        self.add_table(&header, labels, &mut rows.into_iter(), caption);
    }

    /// The body of [`Self::table`], which is thus compiled once.
    fn add_table(
        &mut self,
        header: &[&str],
        labels: usize,
        rows: &mut dyn Iterator<Item = Vec<String>>,
        caption: &str,
    ) {
        let line = |tag: &str, cells: &mut dyn Iterator<Item = &str>| {
            let cell = |(column, text)| {
                let class = if column < labels { " class=\"label\"" } else { "" };
                format!("<{tag}{class}>{}</{tag}>", escaped(text))
            };
            format!("<tr>{}</tr>\n", cells.enumerate().map(cell).collect::<String>())
        };
        let shown: Vec<String> =
            rows.take(Self::LONGEST).map(|row| line("td", &mut row.iter().map(String::as_str))).collect();
        if shown.is_empty() {
            return;
        }
        let more = match rows.count() {
            // A long table scrolls, which not every browser shows.
            0 if shown.len() > 20 => format!(" {} rows.", count(shown.len())),
            0 => String::new(),
            more => format!(" The output file holds {} more rows.", count(more)),
        };
        let head = line("th", &mut header.iter().copied());
        let body = shown.concat();
        let caption = escaped(caption);
        self.add(&format!(
            "<div class=\"table\" tabindex=\"0\"><table>\n<thead>{head}</thead>\n<tbody>{body}</tbody></table></div>\n\
             <p>{caption}{more}</p>\n"
        ));
    }

    /// A numbered figure, with a link that saves it. A plot with nothing to show is left out.
    pub(super) fn figure(&mut self, plot: &Plot, caption: &str) {
        let Some(svg) = plot.svg() else { return };
        self.figures += 1;
        let (number, caption, saved) = (self.figures, escaped(caption), BASE64_STANDARD.encode(&svg));
        let name = format!("{}-{}.svg", slug(self.title.trim_end_matches(".h5")), slug(plot.title()));
        // No white space between figures: two of them fill a line exactly.
        self.add(&format!(
            "<figure id=\"figure-{number}\">\n{svg}<figcaption><b>Figure {number}.</b> {caption} \
             <a download=\"{name}\" href=\"data:image/svg+xml;base64,{saved}\">Save as SVG</a></figcaption>\n</figure>"
        ));
    }

    /// Figures that are meant to be compared, and so share their scale of values.
    pub(super) fn figures_alike(&mut self, figures: Vec<(Plot, String)>) {
        let ends = super::thin::extent(figures.iter().flat_map(|(plot, _)| plot.values()));
        figures.into_iter().for_each(|(plot, caption)| self.figure(&plot.reaching(ends), &caption));
    }

    pub(super) fn figures(&self) -> usize {
        self.figures
    }

    pub(super) fn finish(self) -> String {
        let link = |(index, heading)| format!("<a href=\"#section-{}\">{heading}</a>", index + 1);
        let links: String = self.sections.iter().enumerate().map(link).collect();
        let (title, style, body) = (escaped(&self.title), include_str!("style.css"), self.body);
        format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
             <link rel=\"icon\" href=\"data:,\">\n<title>{title} – enflux</title>\n<style>\n{style}</style>\n</head>\n\
             <body>\n<h1>{title}</h1>\n<nav>{links}</nav>\n{body}</body>\n</html>\n"
        )
    }
}
