//! Fields, as a twin's true source shows them.

use crate::common::{self, Folder};

const TWIN: &str = r#"
prior = { concentration = { sd = 1 }, source = { sd = 1 } }
filter = { scheme = "free", members = 2 }
observations = [{ every = { cells = 1, steps = 1 }, error = 1 }]
"#;
const LINE: &str = "geometry = 'open', cells = 4, length = 4";
const RING: &str = "geometry = 'periodic', cells = 4, length = 4";
const GLOBE: &str = "geometry = 'latitude', cells = 4";
const BOX: &str = "cells = 1, length = 1";
const ONCE: &str = "step = 1, steps = 1";

fn configure(folder: &Folder, model: &str, time: &str, field: &str) {
    folder.write(
        "c.toml",
        format!("model = {{ {model} }}\ntime = {{ {time} }}\ntruth.source = {{ {field} }}{TWIN}"),
    );
}

/// Steps × cells.
fn source(folder: &Folder, model: &str, time: &str, field: &str) -> Vec<f64> {
    configure(folder, model, time, field);
    folder.json("run c.toml -o c.h5");
    folder.read("c.h5", "source_true")
}

/// Those that name `word`, which `run` and `check` must agree on.
fn warnings(folder: &Folder, word: &str) -> Vec<String> {
    let [run, check] = ["run c.toml -o c.h5", "check c.toml"].map(|line| {
        let all: Vec<String> = serde_json::from_value(folder.json(line)["warnings"].take()).unwrap();
        all.into_iter().filter(|warning| warning.contains(word)).collect::<Vec<_>>()
    });
    assert_eq!(run, check);
    run
}

fn days(start: &str, end: &str) -> String {
    format!("start = {start}, end = {end}, step = 1, unit = 'day'")
}

#[track_caller]
fn assert_close(got: &[f64], expected: &[f64]) {
    let is_close = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-9 * b.abs().max(1.0);
    assert!(
        got.len() == expected.len() && got.iter().zip(expected).all(is_close),
        "{got:?} is not {expected:?}"
    );
}

fn sin(degrees: f64) -> f64 {
    degrees.to_radians().sin()
}

/// A name, its values, its attributes, and its bounds if it has any.
type Coordinate<'a> = (&'a str, &'a [f64], &'a [(&'a str, &'a str)], &'a [f64]);

fn write_netcdf(folder: &Folder, coordinates: &[Coordinate], values: &[f64]) {
    // The classic format has no lock, which a process that another test is starting could inherit.
    let mut file = netcdf::create_with(folder.path("f.nc"), netcdf::Options::empty()).unwrap();
    file.add_dimension("ends", 2).unwrap();
    let mut contents = vec![("flux".to_owned(), values)];
    for &(name, numbers, attributes, bounds) in coordinates {
        file.add_dimension(name, numbers.len()).unwrap();
        let mut variable = file.add_variable::<f64>(name, &[name]).unwrap();
        for &(key, text) in attributes {
            variable.put_attribute(key, text).unwrap();
        }
        contents.push((name.to_owned(), numbers));
        if !bounds.is_empty() {
            let of_bounds = format!("{name}_bnds");
            variable.put_attribute("bounds", of_bounds.as_str()).unwrap();
            file.add_variable::<f64>(&of_bounds, &[name, "ends"]).unwrap();
            contents.push((of_bounds, bounds));
        }
    }
    let dimensions: Vec<&str> = coordinates.iter().map(|coordinate| coordinate.0).collect();
    file.add_variable::<f64>("flux", &dimensions).unwrap();
    file.enddef().unwrap();
    for (name, numbers) in contents {
        file.variable_mut(&name).unwrap().put_values(numbers, ..).unwrap();
    }
}

/// 100 in July, and 0 in the other months.
fn july(year: i32) -> String {
    let rows = (1..=12).map(|month| format!("{year}-{month:02},{}\n", if month == 7 { 100 } else { 0 }));
    format!("date,source\n{}", rows.collect::<String>())
}

/// The same for the days from 1 June to 31 August.
fn summer() -> Vec<f64> {
    [vec![0.0; 30], vec![100.0; 31], vec![0.0; 31]].concat()
}

#[test]
fn a_fine_point_source_stays_whole_in_its_own_cell() {
    let folder = Folder::new();
    for (model, spike) in [(LINE, 10), (LINE, 14), (RING, 0), (RING, 39)] {
        let row = |index: usize| {
            format!("{},{}\n", 0.05 + 0.1 * index as f64, if index == spike { 100 } else { 0 })
        };
        folder.write("f.csv", format!("position,source\n{}", (0..40).map(row).collect::<String>()));
        let expected = [0, 1, 2, 3].map(|cell| if cell == spike / 10 { 10.0 } else { 0.0 });
        assert_close(&source(&folder, model, ONCE, "file = 'f.csv'"), &expected);
        assert!(warnings(&folder, "outside").is_empty());
    }
}

#[test]
fn a_fine_field_is_averaged_across_the_seam_of_a_ring() {
    let field = "positions = [-0.5, 0, 0.5], values = [4, 8, 12], outside = 'zero'";
    assert_close(&source(&Folder::new(), RING, ONCE, field), &[8.0, 0.0, 0.0, 4.0]);
}

#[test]
fn bands_of_latitude_are_averaged_by_area() {
    let folder = Folder::new();
    let latitudes: Vec<f64> = (0..180).map(|band| 89.5 - f64::from(band)).collect();
    let values: Vec<f64> =
        latitudes.iter().map(|north| if (20.0..40.0).contains(north) { 100.0 } else { 0.0 }).collect();
    write_netcdf(&folder, &[("lat", &latitudes, &[], &[])], &values);
    let expected = [0.0, 0.0, 200.0 * (0.5 - sin(20.0)), 200.0 * (sin(40.0) - 0.5)];
    assert_close(&source(&folder, GLOBE, ONCE, "file = 'f.nc'"), &expected);
    write_netcdf(&folder, &[("lat", &[25.0, 35.0], &[], &[20.0, 33.0, 33.0, 40.0])], &[100.0, 0.0]);
    let expected = [0.0, 0.0, expected[2], 200.0 * (sin(33.0) - 0.5)];
    assert_close(&source(&folder, GLOBE, ONCE, "file = 'f.nc', outside = 'zero'"), &expected);
}

#[test]
fn a_month_keeps_its_total_in_longer_steps() {
    let folder = Folder::new();
    folder.write("f.csv", july(2019));
    for interpolation in ["previous", "linear"] {
        let field = format!("file = 'f.csv', interpolation = '{interpolation}'");
        let time = |steps| format!("start = 2019-01-01, end = 2020-01-01, steps = {steps}, unit = 'year'");
        assert_close(&source(&folder, BOX, &time(1), &field), &[3100.0 / 365.0]);
        let quarters = [0.0, 1.5, 29.5, 0.0].map(|days| 100.0 * days / 91.25);
        assert_close(&source(&folder, BOX, &time(4), &field), &quarters);
    }
}

#[test]
fn a_daily_cycle_cancels_in_daily_steps() {
    let folder = Folder::new();
    let hours: Vec<f64> = (0..48).map(|hour| f64::from(hour) + 0.5).collect();
    let values: Vec<f64> = hours.iter().map(|hour| 10.0 * sin(90.0 + 15.0 * hour)).collect();
    write_netcdf(&folder, &[("time", &hours, &[("units", "hours since 2021-01-01")], &[])], &values);
    assert_close(&source(&folder, BOX, &days("2021-01-01", "2021-01-03"), "file = 'f.nc'"), &[0.0, 0.0]);
}

#[test]
fn a_field_that_is_no_finer_is_interpolated_to_the_bit() {
    let folder = Folder::new();
    folder.write("f.csv", "time,x,value\n0,0,0\n0,4,8\n2,0,16\n2,4,24\n");
    let expected = [5.0, 7.0, 9.0, 11.0, 13.0, 15.0, 17.0, 19.0];
    assert_eq!(source(&folder, LINE, "step = 1, steps = 2", "file = 'f.csv'"), expected);
    folder.write("f.csv", july(2019));
    let twelfths = "start = 2019-01-01, end = 2020-01-01, steps = 12, unit = 'year'";
    let months = source(&folder, BOX, twelfths, "file = 'f.csv', interpolation = 'previous'");
    assert_eq!(months[5..8], [0.0, 100.0, 0.0]);
}

#[test]
fn bounds_give_the_periods_in_every_calendar_and_for_any_stamp() {
    let folder = Folder::new();
    for (calendar, year, june, july) in [
        ("standard", 2019, 151.0, 31.0),
        ("noleap", 2019, 151.0, 31.0),
        ("noleap", 2020, 151.0, 31.0),
        ("all_leap", 2019, 152.0, 31.0),
        ("360_day", 2019, 150.0, 30.0),
    ] {
        let edges = [june, june + 30.0, june + 30.0 + july, june + 30.0 + 2.0 * july];
        let bounds = [0, 1, 1, 2, 2, 3].map(|edge| edges[edge]);
        let units = format!("days since {year}-01-01");
        let time = days(&format!("{year}-06-01"), &format!("{year}-09-01"));
        for late in [0.0, 0.45, 1.0] {
            let stamps = [0, 1, 2].map(|month| edges[month] + late * (edges[month + 1] - edges[month]));
            let attributes = [("units", units.as_str()), ("calendar", calendar)];
            write_netcdf(&folder, &[("time", &stamps, &attributes, &bounds)], &[0.0, 100.0, 0.0]);
            assert_eq!(source(&folder, BOX, &time, "file = 'f.nc', interpolation = 'previous'"), summer());
            assert_close(&source(&folder, BOX, &time, "file = 'f.nc'")[45..46], &[100.0]);
        }
    }
}

#[test]
fn a_gap_between_bounds_lies_outside_and_bounds_that_overlap_are_named() {
    let folder = Folder::new();
    write_netcdf(&folder, &[("time", &[0.5, 2.5], &[], &[0.0, 1.0, 2.0, 3.0])], &[4.0, 8.0]);
    let field = "file = 'f.nc', interpolation = 'previous'";
    assert_eq!(source(&folder, BOX, "step = 1, steps = 3", field), [4.0, 4.0, 8.0]);
    assert!(warnings(&folder, "outside")[0].contains("adds 33 %"));
    assert_close(
        &source(&folder, BOX, "step = 1, steps = 3", &format!("{field}, outside = 'zero'")),
        &[4.0, 0.0, 8.0],
    );
    write_netcdf(&folder, &[("time", &[0.5, 2.5], &[], &[0.0, 2.0, 1.0, 3.0])], &[4.0, 8.0]);
    assert_eq!(warnings(&folder, "time_bnds").len(), 1);
}

#[test]
fn a_run_within_the_last_year_of_an_inventory_takes_that_year() {
    let folder = Folder::new();
    let time = "start = 2010-08-01, end = 2010-12-01, steps = 2, unit = 'year'";
    for rows in ["year,source\n2009,5\n2010,7\n", "date,source\n2009-01-01,5\n2010-01-01,7\n"] {
        folder.write("f.csv", rows);
        assert_eq!(source(&folder, BOX, time, "file = 'f.csv'"), [7.0, 7.0]);
        assert_eq!(source(&folder, BOX, time, "file = 'f.csv', interpolation = 'previous'"), [7.0, 7.0]);
        assert!(warnings(&folder, "outside").is_empty());
        configure(&folder, BOX, &time.replace("2010", "2012"), "file = 'f.csv'");
        assert!(folder.fails("check c.toml", 2).contains("wholly outside"));
    }
}

#[test]
fn holding_the_edges_of_a_regional_source_is_warned_of_and_can_be_turned_off() {
    let folder = Folder::new();
    folder.write("f.csv", "latitude,source\n35,10\n45,10\n55,10\n");
    assert_close(&source(&folder, GLOBE, ONCE, "file = 'f.csv'"), &[10.0; 4]);
    // The band from 30° to 60° is 18.3 % of the globe.
    assert!(warnings(&folder, "truth.source.outside")[0].contains("adds 446 %"));
    let inside = [0.0, 0.0, 0.0, 20.0 * (sin(60.0) - 0.5)];
    for (outside, expected) in [("zero", inside), ("hold", [10.0; 4])] {
        assert_close(
            &source(&folder, GLOBE, ONCE, &format!("file = 'f.csv', outside = '{outside}'")),
            &expected,
        );
        assert!(warnings(&folder, "outside").is_empty());
    }
}

#[test]
fn a_map_is_averaged_over_longitude_by_area() {
    let folder = Folder::new();
    let globe = "geometry = 'latitude', cells = 2";
    let map = |longitudes: &[f64], bounds: &[f64], values: &[f64]| {
        write_netcdf(&folder, &[("lat", &[-45.0, 45.0], &[], &[]), ("lon", longitudes, &[], bounds)], values);
    };
    map(&[0.0, 180.0, 360.0], &[], &[1.0, 2.0, 1.0, 3.0, 4.0, 3.0]);
    assert_close(&source(&folder, globe, ONCE, "file = 'f.nc'"), &[1.5, 3.5]);
    map(&[0.0, 180.0], &[315.0, 45.0, 45.0, 315.0], &[1.0, 2.0, 3.0, 4.0]);
    assert_close(&source(&folder, globe, ONCE, "file = 'f.nc'"), &[1.75, 3.75]);
    assert!(warnings(&folder, "outside").is_empty());
    map(&[5.0, 355.0], &[], &[18.0, 18.0, 36.0, 36.0]);
    assert!(warnings(&folder, "outside")[0].contains("longitude"));
    map(&[5.0, 355.0], &[], &[18.0, 18.0, 36.0, f64::NAN]);
    assert!(folder.fails("check c.toml", 2).contains("truth.source.outside"));
    assert_close(&source(&folder, globe, ONCE, "file = 'f.nc', outside = 'zero', factor = 2"), &[2.0, 2.0]);
    folder.write("f.csv", "lat,lon,flux\n45,180,4\n-45,0,1\n-45,180,2\n45,0,3\n");
    assert_close(&source(&folder, globe, ONCE, "file = 'f.csv'"), &[1.5, 3.5]);
}

#[test]
fn a_real_inventory_keeps_its_total_on_any_grid() {
    let Some(data) = common::data() else { return };
    let path = data.join("footprints/uk-2014/flux.nc");
    let file = netcdf::open(&path).unwrap();
    let [north, east, flux] =
        ["lat", "lon", "flux"].map(|name| file.variable(name).unwrap().get_values::<f64, _>(..).unwrap());
    let [height, width] =
        [&north, &east].map(|axis| (axis[axis.len() - 1] - axis[0]) / (axis.len() - 1) as f64);
    let band = |(row, north): (&[f64], &f64)| {
        row.iter().sum::<f64>() * width / 360.0 * (sin(north + height / 2.0) - sin(north - height / 2.0))
            / 2.0
    };
    let mean: f64 = flux.chunks(east.len()).zip(&north).map(band).sum();
    let field = format!("file = '{}', outside = 'zero'", path.display());
    for cells in [1, 7, 36, 180, 2000] {
        let got = source(&Folder::new(), &format!("geometry = 'latitude', cells = {cells}"), ONCE, &field);
        // The file's coordinates are in single precision.
        assert!((got.iter().sum::<f64>() / f64::from(cells) / mean - 1.0).abs() < 1e-4, "{cells} cells");
    }
}

#[test]
fn a_yearly_period_follows_the_calendar() {
    let folder = Folder::new();
    let inline = "values = [0, 0, 0, 0, 0, 0, 100, 0, 0, 0, 0, 0], period = 365.25";
    for (own, year) in [(2019, 2020), (2020, 1987), (2020, 2024)] {
        folder.write("f.csv", july(own));
        let time = days(&format!("{year}-06-01"), &format!("{year}-09-01"));
        for field in ["file = 'f.csv', period = 'year'", inline] {
            assert_eq!(
                source(&folder, BOX, &time, &format!("{field}, interpolation = 'previous'")),
                summer()
            );
            assert!(warnings(&folder, "outside").is_empty());
        }
    }
    let years = "start = 2023-01-01, end = 2025-01-01, steps = 1, unit = 'day'";
    assert_close(&source(&folder, BOX, years, "file = 'f.csv', period = 'year'"), &[6200.0 / 731.0]);
}

#[test]
fn a_period_joins_the_last_value_to_the_first() {
    let folder = Folder::new();
    let time = "start = 100, step = 1, steps = 6";
    for field in ["times = [0, 2], values = [0, 8]", "times = [0, 2, 4], values = [0, 8, 0]"] {
        assert_close(
            &source(&folder, BOX, time, &format!("{field}, period = 4")),
            &[2.0, 6.0, 6.0, 2.0, 2.0, 6.0],
        );
    }
    let field = "values = [[1, 2, 3, 4], 5, [{ from = 0, to = 1, rate = 6 }]], period = 3, interpolation = 'previous'";
    let expected = [[1.0, 2.0, 3.0, 4.0], [5.0; 4], [6.0, 0.0, 0.0, 0.0], [1.0, 2.0, 3.0, 4.0]];
    assert_eq!(source(&folder, LINE, "step = 1, steps = 4", field), expected.concat());
    assert_close(&source(&folder, LINE, "step = 6, steps = 1", field), &[4.0, 7.0 / 3.0, 8.0 / 3.0, 3.0]);
}

#[test]
fn a_fine_velocity_and_diffusivity_act_by_their_means() {
    let folder = Folder::new();
    let fine = |values| format!("{{ values = {values}, period = 0.25, interpolation = 'previous' }}");
    let [varying, steady] =
        [[fine("[0, 0.5]"), fine("[1, 0]")], ["0.25".into(), "0.5".into()]].map(|[velocity, mixing]| {
            let model = format!("{RING}, velocity = {velocity}, diffusivity = {mixing}");
            source(&folder, &model, "step = 1, steps = 3", "values = [1, 0, 0, 0]");
            folder.read("c.h5", "concentration_true")
        });
    assert_close(&varying, &steady);
}

#[test]
fn a_field_that_makes_no_sense_is_refused_by_its_key() {
    let folder = Folder::new();
    for (field, words) in [
        ("factor = 2", "`file` or `values`"),
        ("values = []", "truth.source.values"),
        ("values = [1, 2], times = [0]", "2 items for 1 times"),
        ("values = [1, 2], times = [1, 0]", "truth.source.times"),
        ("values = [1, 2], positions = [0, 1, 2]", "2 numbers for 3 positions"),
        ("values = [1, 2], times = [0, 5], period = 4", "one period"),
        ("values = [1, 2], period = 0", "truth.source.period"),
        ("values = [1, 2], period = 1e-12", "truth.source.period"),
        ("values = [1, 2], period = 'year'", "time.unit"),
        ("values = [1, 2], period = 1, variable = 'a'", "no `file`"),
        ("values = [1, nan], period = 1", "truth.source.values"),
        ("file = 'c.toml', times = [0]", "truth.source.times"),
    ] {
        configure(&folder, LINE, ONCE, field);
        let message = folder.fails("check c.toml", 2);
        assert!(message.contains(words), "{field}: {message}");
    }
}

#[test]
fn a_fill_value_in_a_field_is_a_gap_and_one_that_may_be_a_source_is_named() {
    let folder = Folder::new();
    folder.write("f.csv", "x,source\n0.5,10\n1.5,-99.99\n2.5,11\n3.5,12\n");
    configure(&folder, LINE, ONCE, "file = 'f.csv'");
    assert!(folder.fails("check c.toml", 2).contains("f.csv:3: -99.99 is a fill value"));
    folder.write("f.csv", "x,source\n0.5,0\n1.5,9999\n2.5,0\n3.5,0\nTotal,9999\n");
    assert_close(&source(&folder, LINE, ONCE, "file = 'f.csv'"), &[0.0, 9999.0, 0.0, 0.0]);
    assert_eq!(warnings(&folder, "truth.source.missing").len(), 1);

    let map: [Coordinate; 2] = [("lat", &[-45.0, 45.0], &[], &[]), ("lon", &[90.0, 270.0], &[], &[])];
    for fill in [-32_768.0, 1e30] {
        write_netcdf(&folder, &map, &[2.0, fill, 3.0, 5.0]);
        assert_close(&source(&folder, GLOBE, ONCE, "file = 'f.nc', outside = 'zero'"), &[1.0, 1.0, 4.0, 4.0]);
    }
}

#[test]
fn daily_means_of_a_gauge_or_a_logger_lie_in_their_own_days() {
    let folder = Folder::new();
    let gauge = "agency_cd\tdatetime\t1_00060_00003\n5s\t20d\t14n\nUSGS\t2021-01-01\t2\nUSGS\t2021-01-02\t4\nUSGS\t2021-01-03\t8\n";
    let logger = "TOA5,a\nTIMESTAMP,Q\nTS,m3/s\n,Avg\n2021-01-02,2\n2021-01-03,4\n2021-01-04,8\n";
    for table in [gauge, logger] {
        folder.write("f.txt", table);
        assert_close(
            &source(&folder, BOX, &days("2021-01-01", "2021-01-04"), "file = 'f.txt'"),
            &[2.0, 4.0, 8.0],
        );
    }
    assert_eq!(warnings(&folder, "truth.source.time_zone").len(), 1);
}

#[test]
fn flags_keys_and_units_that_a_field_does_not_follow_are_named() {
    let folder = Folder::new();
    folder.write("f.csv", "x,value,flag\n1,1,0\n3,500,1\n");
    configure(&folder, LINE, ONCE, "file = 'f.csv', sheet = 'A'");
    assert_eq!([warnings(&folder, "`flag`").len(), warnings(&folder, "source.sheet").len()], [1, 1]);
    for (unit, count) in [("kg m-2 s-1", 0), ("mol/m2/s", 0), ("Tonnes", 1), ("kg CH4/yr", 1)] {
        folder.write("f.csv", format!("lat,lon,value ({unit})\n-45,0,1\n-45,180,1\n45,0,1\n45,180,1\n"));
        configure(&folder, GLOBE, ONCE, "file = 'f.csv'");
        assert_eq!(warnings(&folder, "cell's area").len(), count, "{unit}");
    }
    write_netcdf(&folder, &[("x", &[1.0, 3.0], &[], &[])], &[1.0, 2.0]);
    configure(&folder, LINE, ONCE, "file = 'f.nc', time_zone = '+09:00', columns.vlue = 'flux'");
    assert_eq!(warnings(&folder, "is not used").len(), 2);
}
