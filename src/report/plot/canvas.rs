//! An SVG document that plotters draws into, layer by layer.

use crate::report::page::{escaped, printable};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

/// Plotters places everything at whole coordinates, so a pixel has this many of them.
const FINE: f64 = 4.0;

/// Plotters divides a font's size by this.
const POINT: f64 = 1.24;

const FAMILY: &str = "Helvetica, Arial, sans-serif";

/// Of all text but the title, in pixels.
pub(super) const TEXT: f64 = 12.0;

pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// Pixels in the canvas's coordinates.
pub(super) fn fine(pixels: f64) -> i32 {
    (pixels * FINE).round() as i32
}

pub(super) fn stroke(colour: impl Color, pixels: f64) -> ShapeStyle {
    colour.stroke_width(fine(pixels) as u32)
}

pub(super) fn font(pixels: f64) -> TextStyle<'static> {
    (FAMILY, pixels * FINE * POINT).into_font().color(&RGBColor(0x1a, 0x1a, 0x1a))
}

/// Text that starts, is centred or ends at its position.
pub(super) fn anchored(pixels: f64, anchor: HPos) -> TextStyle<'static> {
    font(pixels).pos(Pos::new(anchor, VPos::Center))
}

/// About how many pixels `text` takes. The reader's font is not known, so this allows for a wide one.
pub(super) fn width(text: &str, pixels: f64) -> f64 {
    let ems = |letter: char| match letter {
        ' ' | '.' | ',' | ':' | ';' | '\'' | 'i' | 'j' | 'l' | 'I' => 0.32,
        '(' | ')' | '/' | '-' | 'f' | 'r' | 't' => 0.41,
        'm' | 'w' | 'M' | 'W' | '%' | '@' | '…' | '\u{2e80}'.. => 1.0,
        'a'..='z' => 0.62,
        '0'..='9' => 0.64,
        _ => 0.78,
    };
    text.chars().map(ems).sum::<f64>() * pixels
}

/// `text`, with its middle cut out if it needs more than `room` pixels; names often differ only at their ends.
pub(super) fn fitted(text: &str, pixels: f64, room: f64) -> String {
    let text = printable(text);
    if width(&text, pixels) <= room {
        return text;
    }
    let letters: Vec<char> = text.chars().collect();
    let cut = |kept: usize| -> String {
        letters[..kept - kept / 2].iter().chain(&['…']).chain(&letters[letters.len() - kept / 2..]).collect()
    };
    (0..letters.len()).map(cut).take_while(|cut| width(cut, pixels) <= room).last().unwrap_or_default()
}

pub(super) struct Canvas {
    svg: String,
    size: (u32, u32),
}

impl Canvas {
    pub(super) fn new(title: &str, width: f64, height: f64) -> Self {
        let width = width.ceil();
        let height = height.ceil();
        let title = escaped(title);
        let size @ (across, down) = (fine(width) as u32, fine(height) as u32);
        let svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" xmlns:xlink=\"http://www.w3.org/1999/xlink\" width=\"{width}\" \
             height=\"{height}\" viewBox=\"0 0 {across} {down}\" font-family=\"{FAMILY}\" stroke-linejoin=\"round\" \
             role=\"img\" aria-label=\"{title}\">\n<rect width=\"{across}\" height=\"{down}\" fill=\"#fff\"/>\n"
        );
        Self { svg, size }
    }

    /// Adds a group with these SVG `attributes`, which give what plotters cannot: dashes and outlines.
    pub(super) fn layer(&mut self, attributes: &str, draw: impl FnOnce(&Area) -> Drawn) {
        let mut document = String::new();
        draw(&SVGBackend::with_string(&mut document, self.size).into_drawing_area())
            .expect("drawing into a string cannot fail");
        let inner = document.split_once('\n').map_or("", |(_, rest)| rest.trim_end_matches("</svg>\n"));
        // Quotes in text are escaped, so these match only attributes that repeat a default.
        let defaults = [
            " opacity=\"1\"",
            " stroke=\"none\"",
            " stroke-width=\"1\"",
            &format!(" font-family=\"{FAMILY}\""),
        ];
        let inner = defaults.iter().fold(inner.to_owned(), |inner, default| inner.replace(default, ""));
        if !inner.is_empty() {
            self.svg += &format!("<g {attributes}>\n{inner}</g>\n");
        }
    }

    /// Stretches a PNG, given as a data URL, between two corners.
    pub(super) fn image(&mut self, (left, top): (i32, i32), (right, bottom): (i32, i32), url: &str) {
        self.svg += &format!(
            "<image x=\"{left}\" y=\"{top}\" width=\"{}\" height=\"{}\" preserveAspectRatio=\"none\" \
             image-rendering=\"optimizeSpeed\" style=\"image-rendering:pixelated\" xlink:href=\"{url}\"/>\n",
            right - left,
            bottom - top
        );
    }

    pub(super) fn finish(self) -> String {
        self.svg + "</svg>\n"
    }
}
