//! Invented weather, on which the shipped configs of `enflux stations` work offline.

use crate::random::{Key, Purpose};
use jiff::{SignedDuration, Timestamp};
use std::f64::consts::TAU;

const STATIONS: usize = 20;

/// Degrees north and east, on a spiral that fills an area of some 300 km.
fn place(station: usize) -> [f64; 2] {
    let radius = 1.5 * ((station as f64 + 0.5) / STATIONS as f64).sqrt();
    let angle = 2.4 * station as f64;
    [53.2 + radius * angle.sin(), -7.8 + 1.6 * radius * angle.cos()]
}

/// Waves that pass over the area, with a standard deviation of about 1. Each `variable` has its own.
fn waves(variable: usize, [north, east]: [f64; 2], hours: f64) -> f64 {
    let mut draw = Key::new(1, Purpose::TrueState, variable).stream(0, 0);
    (0..18)
        .map(|_| {
            (0.5 * draw() * north + 0.3 * draw() * east + 0.08 * draw() * hours + TAU * draw()).sin() / 3.0
        })
        .sum()
}

/// `times` reports, `apart` hours apart from 2017-03-01 on. `rows` gives what follows the station and the time.
fn table(
    header: &str,
    [times, apart]: [i64; 2],
    mut rows: impl FnMut([f64; 2], f64) -> Vec<String>,
) -> String {
    let mut text = format!("station,time,{header}\n");
    for (station, hours) in
        (0..STATIONS).flat_map(|station| (0..times).map(move |time| (station, time * apart)))
    {
        let time = Timestamp::constant(1_488_326_400, 0) + SignedDuration::from_hours(hours);
        text.extend(
            rows(place(station), hours as f64)
                .iter()
                .map(|row| format!("Invented {:02},{time},{row}\n", station + 1)),
        );
    }
    text
}

pub(super) fn stations() -> String {
    let row = |station: usize| {
        format!("Invented {:02},{:.3},{:.3},50\n", station + 1, place(station)[0], place(station)[1])
    };
    "station,latitude,longitude,elevation\n".to_owned() + &(0..STATIONS).map(row).collect::<String>()
}

pub(super) fn surface() -> String {
    let mut noise = Key::new(1, Purpose::ObservationNoise, 0).stream(0, 0);
    table("temperature,u,v", [8 * 31, 3], |place, hours| {
        let temperature =
            8.0 + 3.0 * waves(0, place, hours) - 2.0 * (TAU * (hours - 3.0) / 24.0).cos() + 0.6 * noise();
        let [u, v] = [(1, 5.0), (2, 1.0)]
            .map(|(variable, mean)| mean + 2.0 * waves(variable, place, hours) + 0.6 * noise());
        vec![format!("{temperature:.1},{u:.1},{v:.1}")]
    })
}

pub(super) fn soundings() -> String {
    let mut noise = Key::new(1, Purpose::ObservationNoise, 1).stream(0, 0);
    table("latitude,longitude,elevation,height,temperature,u,v", [20, 12], |place @ [north, east], hours| {
        let level = |km: f64| {
            let means = [(0, 8.0 - 6.5 * km), (1, 5.0 + 2.0 * km), (2, 1.0)];
            let [t, u, v] = means.map(|(variable, mean)| {
                mean + 3.0 * waves(variable, place, hours + 2.0 * km) + 0.6 * noise()
            });
            format!("{north:.3},{east:.3},50,{},{t:.1},{u:.1},{v:.1}", 50.0 + 1000.0 * km)
        };
        [0.0, 0.5, 1.0, 2.0, 3.0, 4.5, 6.0, 7.5, 9.0].map(level).into()
    })
}
