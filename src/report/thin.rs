//! Fewer points than the data have, so that a page stays small whatever the file's size.

use super::numbers::count;
use super::plot::Point;
use crate::linalg::upper_median;

/// The most points on one curve: about one to a pixel.
pub(super) const MOST: usize = 400;

/// The mean of the finite values; NaN if there is none.
pub(super) fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let finite = values.into_iter().filter(|value| value.is_finite());
    let (sum, number) = finite.fold((0.0, 0.0), |(sum, number), value| (sum + value, number + 1.0));
    sum / number
}

/// The least and the greatest of the finite values.
pub(super) fn extent(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    let finite = values.into_iter().filter(|value| value.is_finite());
    finite.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// The outer edges of even cells with these centres. A lone cell gets a width of one.
pub(super) fn edges(centres: &[f64]) -> (f64, f64) {
    let (low, high) = extent(centres.iter().copied()).unwrap_or_default();
    let half = if high > low { 0.5 * (high - low) / (centres.len() - 1) as f64 } else { 0.5 };
    (low - half, high + half)
}

/// How many of `length` consecutive points become one.
pub(super) fn block(length: usize) -> usize {
    length.div_ceil(MOST).max(1)
}

/// The mean of some points, and of their intervals' ends.
pub(super) fn centre(points: &[Point]) -> Point {
    let of = |part: fn(&Point) -> f64| mean(points.iter().filter(|point| point.y.is_finite()).map(part));
    Point {
        x: of(|point| point.x),
        y: of(|point| point.y),
        low: of(|point| point.low),
        high: of(|point| point.high),
    }
}

/// Means over blocks, for a noisy curve whose level matters.
pub(super) fn means(points: impl IntoIterator<Item = Point>) -> Vec<Point> {
    let points: Vec<Point> = points.into_iter().collect();
    points.chunks(block(points.len())).map(centre).collect()
}

/// A caption's sentence on what [`means`] did to `length` of these `things`.
pub(super) fn means_note(length: usize, things: &str) -> String {
    match block(length) {
        1 => String::new(),
        block => format!(" Each point is the mean of {} {things}.", count(block)),
    }
}

/// The lowest and the highest point of each block, with the block's widest interval, so that no peak is lost.
pub(super) fn extremes(points: impl ExactSizeIterator<Item = Point>) -> Vec<Point> {
    let size = block(points.len());
    if size <= 2 {
        return points.collect();
    }
    let mut points = points.peekable();
    let mut kept = Vec::new();
    while points.peek().is_some() {
        let block: Vec<Point> = points.by_ref().take(size).filter(|point| point.y.is_finite()).collect();
        let ends = block.iter().flat_map(|point| [point.low, point.high]);
        let (low, high) = extent(ends).unwrap_or((f64::NAN, f64::NAN));
        let by_height = |a: &&Point, b: &&Point| a.y.total_cmp(&b.y);
        match block.iter().min_by(by_height).zip(block.iter().max_by(by_height)) {
            Some((a, b)) => {
                kept.extend(if a.x <= b.x { [a, b] } else { [b, a] }.map(|one| Point { low, high, ..*one }))
            }
            None => kept.push(Point::GAP),
        }
    }
    kept
}

/// Breaks a curve where points lie far further apart than usual, so that no line bridges missing data.
pub(super) fn with_gaps(points: Vec<Point>) -> Vec<Point> {
    let steps = points.windows(2).map(|pair| pair[1].x - pair[0].x).filter(|&step| step > 0.0);
    let longest = upper_median(steps).map_or(f64::INFINITY, |usual| 6.0 * usual);
    let mut broken: Vec<Point> = Vec::new();
    for point in points {
        if broken.last().is_some_and(|last| point.x - last.x > longest) {
            broken.push(Point::GAP);
        }
        broken.push(point);
    }
    broken
}

/// Up to `most` of the indices below `length`, evenly spread, with both ends.
pub(super) fn spread_out(length: usize, most: usize) -> Vec<usize> {
    let number = length.min(most);
    (0..number).map(|index| index * (length - 1) / (number - 1).max(1)).collect()
}

/// Whether an axis that held `context` too would leave `subject` under two fifths of its length.
pub(super) fn squashes(context: &[Point], subject: &[Point]) -> bool {
    let length = |sets: &[&[Point]]| {
        let ends = sets.iter().copied().flatten().flat_map(|point| [point.y, point.low, point.high]);
        extent(ends).map_or(0.0, |(low, high)| high - low)
    };
    length(&[subject]) > 0.0 && length(&[context, subject]) > 2.5 * length(&[subject])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peak_in_one_cell_of_a_million_survives() {
        let height = |cell| if cell == 123_457 { 5.0 } else { 0.0 };
        let kept = extremes((0..1_000_000).map(|cell| Point::at(f64::from(cell), height(cell))));
        assert!(kept.len() <= 2 * MOST && kept.is_sorted_by(|a, b| a.x <= b.x));
        assert!(kept.iter().any(|point| (point.x, point.y) == (123_457.0, 5.0)));
    }

    #[test]
    fn means_of_a_straight_line_lie_on_it_even_where_values_are_missing() {
        let line = |x: f64| Point::at(x, if x % 7.0 == 0.0 { f64::NAN } else { 2.0 * x });
        let kept = means((0..10_000).map(f64::from).map(line));
        assert_eq!(kept.len(), MOST);
        assert!(kept.iter().all(|point| (point.y - 2.0 * point.x).abs() < 1e-9));
    }

    #[test]
    fn a_curve_breaks_only_at_a_long_gap() {
        let broken = with_gaps([0.0, 1.0, 2.0, 4.0, 5.0, 50.0, 51.0].map(|x| Point::at(x, 1.0)).to_vec());
        assert_eq!(broken.iter().position(|point| point.y.is_nan()), Some(5));
        assert_eq!(broken.len(), 8);
    }
}
