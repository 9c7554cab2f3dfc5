//! Values on a grid, as a PNG inside the figure.

use super::scale::is_flat;
use base64::prelude::{BASE64_STANDARD, Engine};

/// Colours on the bar. One more, transparent, stands for a missing value.
const LEVELS: u8 = 127;

/// The share of the values at each end that may lie beyond the bar, so that a few cannot wash out the rest.
const TAIL: f64 = 0.005;

/// A colour bar.
#[derive(Clone)]
pub(in crate::report) struct Colours {
    pub(super) label: String,
    pub(super) ends: (f64, f64),
    /// Blue below zero and red above; else viridis.
    diverging: bool,
}

impl Colours {
    /// One bar for all these values, which diverges from zero if they are `signed` or lie well on both sides of it.
    pub(in crate::report) fn spanning<'a>(
        label: String,
        values: impl IntoIterator<Item = &'a f64>,
        signed: bool,
    ) -> Self {
        let mut sorted: Vec<f64> = values.into_iter().filter(|value| value.abs() < 1e300).copied().collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let within = |tail: usize| sorted.get(tail).map(|&low| (low, sorted[sorted.len() - 1 - tail]));
        let all = within(0).unwrap_or((0.0, 1.0));
        let most = within((TAIL * sorted.len() as f64) as usize).unwrap_or(all);
        // Where nearly all the range is in the tails, as with a point source, they are the picture.
        let (low, high) = if most.1 - most.0 > 0.1 * (all.1 - all.0) { most } else { all };
        let size = low.abs().max(high.abs());
        let signed = signed || (-low).min(high) > 0.15 * size;
        let ends = match (size > 1e-280, signed) {
            (false, _) => (-1.0, 1.0),
            (true, true) => (-size, size),
            _ if is_flat(low, high) => (low - 0.1 * size, high + 0.1 * size),
            _ => (low, high),
        };
        Self { label, ends, diverging: signed }
    }

    /// A colour that shows against most of a map.
    pub(in crate::report) fn ink(&self) -> plotters::style::RGBColor {
        if self.diverging { super::BLACK } else { plotters::style::WHITE }
    }

    fn level(&self, value: f64) -> u8 {
        let share = (value - self.ends.0) / (self.ends.1 - self.ends.0);
        if value.is_nan() { LEVELS } else { ((share * f64::from(LEVELS)) as u8).min(LEVELS - 1) }
    }

    /// The colour that lies this share of the way up the bar.
    pub(super) fn at(&self, share: f64) -> colorous::Color {
        if self.diverging {
            colorous::RED_BLUE.eval_continuous(1.0 - share)
        } else {
            colorous::VIRIDIS.eval_continuous(share)
        }
    }

    /// A data URL of `levels`, which run row by row from the top.
    fn png(&self, columns: usize, levels: &[u8]) -> String {
        let colours =
            (0..=LEVELS).map(|level| self.at(f64::from(level.min(LEVELS - 1)) / f64::from(LEVELS - 1)));
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, columns as u32, (levels.len() / columns) as u32);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_palette(colours.flat_map(|colour| colour.into_array()).collect::<Vec<_>>());
        encoder
            .set_trns((0..=LEVELS).map(|level| if level == LEVELS { 0 } else { 255 }).collect::<Vec<u8>>());
        encoder
            .write_header()
            .and_then(|mut writer| writer.write_image_data(levels))
            .expect("the levels fill whole rows");
        format!("data:image/png;base64,{}", BASE64_STANDARD.encode(bytes))
    }

    pub(super) fn bar(&self) -> String {
        self.png(1, &(0..LEVELS).rev().collect::<Vec<_>>())
    }
}

pub(in crate::report) struct Heat {
    /// Column by column from the left, each from the bottom; all of one length.
    pub columns: Vec<Vec<f64>>,
    /// The outer edges.
    pub x: (f64, f64),
    pub y: (f64, f64),
    pub colours: Colours,
}

impl Heat {
    pub(super) fn shows(&self) -> bool {
        self.columns.iter().flatten().any(|value| value.is_finite())
    }

    /// Whether some values lie below the bar, and whether some lie above it.
    pub(super) fn overflows(&self) -> [bool; 2] {
        let (low, high) = self.colours.ends;
        let values = || self.columns.iter().flatten();
        [values().any(|&value| value < low), values().any(|&value| value > high)]
    }

    pub(super) fn image(&self) -> String {
        let row = |row: usize| self.columns.iter().map(move |column| self.colours.level(column[row]));
        self.colours
            .png(self.columns.len(), &(0..self.columns[0].len()).rev().flat_map(row).collect::<Vec<_>>())
    }
}
