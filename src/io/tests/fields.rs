//! Fields from tables and from NetCDF.

use super::netcdf_files::{netcdf_file, put};
use super::*;
use crate::io::grid::line::LineField;
use crate::space::field::Interpolation;
use ndarray::array;

pub(super) fn read_field(path: &Path, variable: Option<&str>, options: &ReadOptions) -> Result<LineField> {
    let mut options = options.clone();
    options.columns.extend(variable.map(|name| ("value".to_owned(), name.to_owned())));
    read_gridded(&[path.to_owned()], Interpolation::Linear, &options)
}

fn field(text: &str, variable: Option<&str>, options: &ReadOptions) -> Result<LineField> {
    read_field(saved(text).path(), variable, options)
}

#[track_caller]
fn assert_is_the_fixture(field: LineField) {
    assert_eq!(field.times, [utc("2001-01-01T00:00"), utc("2001-07-15T00:00")]);
    assert_eq!(field.positions, [-45.0, 0.0, 45.0]);
    assert_eq!(field.values, array![[10.5, 20.0, 30.25], [11.0, 1200.0, 31.5]]);
    assert_eq!(field.unit.as_deref(), Some("ppb/yr"));
}

/// The fixture, stored by latitude from north to south and then by time, for each longitude.
fn inventory(longitudes: usize, last: f64) -> tempfile::NamedTempFile {
    netcdf_file(netcdf::Options::NETCDF4, |file| {
        for (name, length) in [("lon", longitudes), ("lat", 3), ("time", 2), ("ends", 2)] {
            file.add_dimension(name, length).unwrap();
        }
        put(file, "lon", &["lon"], &[0.0, 180.0][..longitudes], &[]);
        put(file, "lat", &["lat"], &[45.0f32, 0.0, -45.0], &[]);
        let clock = [("units", "days since 2001-01-01".into()), ("bounds", "time_bounds".into())];
        put(file, "time", &["time"], &[0, 195], &clock);
        put(file, "time_bounds", &["time", "ends"], &[0, 1, 195, 196], &[]);
        let values = [30.25, 31.5, 20.0, 1200.0, 10.5, last].repeat(longitudes);
        let attributes = [("units", "ppb/yr".into()), ("_FillValue", (-1.0).into())];
        put(file, "flux", &["lon", "lat", "time"], &values, &attributes);
    })
}

#[test]
fn a_long_table_gives_its_field_in_any_row_order_and_beside_remarks() {
    assert_is_the_fixture(read_field(&fixture("field.csv"), None, &dated()).unwrap());
    let text = fixture_text("field.csv");
    let (header, body) = text.split_once('\n').unwrap();
    let reversed: String = body.lines().rev().map(|line| format!("{line},checked\n")).collect();
    assert_is_the_fixture(field(&format!("{header},remark\n{reversed}"), None, &dated()).unwrap());
}

#[test]
fn netcdf_gives_its_field_in_any_order_of_dimensions_and_coordinates() {
    for longitudes in [1, 2] {
        assert_is_the_fixture(read_field(inventory(longitudes, 11.0).path(), None, &dated()).unwrap());
    }
}

#[test]
fn a_field_may_vary_in_space_alone_or_in_time_alone() {
    let in_space = field("x,velocity\n2,0.5\n1,0.25\n", None, &undated()).unwrap();
    assert_eq!((in_space.times, in_space.positions), (vec![], vec![1.0, 2.0]));
    assert_eq!(in_space.values, array![[0.25, 0.5]]);
    let in_time =
        field("time,velocity,diffusivity\n1,3,0.5\n2,4,0.25\n", Some("diffusivity"), &undated()).unwrap();
    assert_eq!((in_time.times, in_time.positions), (vec![1.0, 2.0], vec![]));
    assert_eq!(in_time.values, array![[0.5], [0.25]]);
}

#[test]
fn a_table_with_gaps_repeats_or_several_fields_is_refused() {
    for (text, words) in [
        ("time,x,value\n1,1,5\n1,2,5\n2,1,5\n", ["time 2 and position 2", "every position"]),
        ("x,value\n1,5\n2,NA\n", [":3:", "no gaps"]),
        ("x,value\n1,5\n2,-999\n", [":3:", "no gaps"]),
        ("x,value\n1,5\n2,9.96921e36\n", [":3:", "no gaps"]),
        ("x,value\n1,5\n1,6\n", [":3:", "line 2"]),
        ("x,a,b\n1,5,6\n", ["a, b", "observations[0].variable"]),
    ] {
        assert_refused(field(text, None, &undated()), &words);
    }
}

#[test]
fn netcdf_with_gaps_a_third_dimension_or_no_such_variable_is_refused() {
    let read = |file: tempfile::NamedTempFile, variable| read_field(file.path(), variable, &dated());
    assert_refused(read(inventory(1, -1.0), None), &["2001-07-15", "position -45", "no gaps"]);
    let along_a_line = ReadOptions { by_latitude: false, ..dated() };
    assert_refused(
        read_field(inventory(2, 11.0).path(), None, &along_a_line),
        &["lon, lat, time", "average"],
    );
    assert_refused(read(inventory(1, 11.0), Some("flx")), &["did you mean `flux`"]);
}

#[test]
fn a_netcdf_coordinate_is_a_position_only_if_it_or_the_config_says_so() {
    let along = |name: &str, coordinates: [i32; 2]| {
        netcdf_file(netcdf::Options::NETCDF4, |file| {
            file.add_dimension(name, 2).unwrap();
            put(file, name, &[name], &coordinates, &[]);
            put(file, "flux", &[name], &[1.0, 2.0], &[]);
        })
    };
    assert_refused(
        read_field(along("month", [1, 2]).path(), None, &dated()),
        &["`month`", "columns.position"],
    );
    let named = ReadOptions { columns: [("position".into(), "band".into())].into(), ..dated() };
    assert_eq!(read_field(along("band", [1, 2]).path(), None, &named).unwrap().positions, [1.0, 2.0]);
    let yearly = read_field(along("year", [2000, 2001]).path(), None, &dated()).unwrap();
    assert_eq!(yearly.times, [utc("2000-07-02T00:00"), utc("2001-07-02T12:00")]);
}
