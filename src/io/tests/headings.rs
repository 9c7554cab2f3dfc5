//! What a table says in its header and its other columns is honoured or refused, never passed over.

use super::*;

fn first(text: &str, options: &ReadOptions) -> Reading {
    parse(text, options).unwrap().records.remove(0)
}

#[test]
fn a_time_is_whole_however_its_parts_and_zone_are_headed() {
    for (header, row) in [
        ("Datum,Uhrzeit", "04.03.2001,06:00"),
        ("Date,Time of day", "2001-03-04,06:00"),
        ("YYYY,MM,DD,HH,mm", "2001,3,4,6,0"),
        ("year,mo,dy,hr", "2001,3,4,6"),
        ("year,doy", "2001,63.25"),
        ("year,doy,time", "2001,63,06:00"),
        ("date,hour,min,max", "2001-03-04,6,45,50"),
        ("date,hour,rain,mm,dd", "2001-03-04,6,1,12,270"),
        ("Date (UTC+9),Time", "2001-03-04,15:00"),
        ("date,hour (UTC-2)", "2001-03-04,4"),
        ("time,timezone", "2001-03-04 06:00,UTC"),
    ] {
        assert_eq!(
            first(&format!("{header},value\n{row},1\n"), &dated()).time,
            utc("2001-03-04T06:00"),
            "{header}"
        );
    }
}

#[test]
fn whole_years_lie_at_their_middle_and_decimal_years_where_they_say() {
    assert_eq!(first("year,value\n2001,1\n2002,1\n", &dated()).time, utc("2001-07-02T12:00"));
    assert_eq!(first("year,value\n2001,1\n2001.5,1\n", &dated()).time, utc("2001-01-01T00:00"));
}

#[test]
fn a_time_of_day_a_zone_or_a_second_gas_that_would_go_unread_is_refused() {
    let local = "Date,Local time,value\n2001-03-04,06:00,1\n";
    for (text, words) in [
        (local, ["`Local time`", "columns.time"]),
        ("date,Hour (JST),value\n2001-03-04,6,1\n", ["JST", "time_zone"]),
        ("time,timezone,value\n2001-03-04 06:00,+09:00,1\n", ["+09:00", "time_zone"]),
        ("year,doy,value\n2001,366,1\n", ["f.csv:2", "day of the year"]),
        ("time,species,value\n2001-03-04,CH4,1800\n2001-03-04,CO,120\n", ["f.csv:3", "one gas"]),
    ] {
        assert_refused(parse(text, &dated()), &words);
    }
    for (column, time) in [("Local time", "2001-03-04T06:00"), ("Date", "2001-03-04T00:00")] {
        let options = ReadOptions { columns: [("time".into(), column.into())].into(), ..dated() };
        assert_eq!(first(local, &options).time, utc(time));
    }
}

#[test]
fn coordinates_come_in_the_units_of_the_run() {
    let options = ReadOptions { length_unit: Some("km".into()), time_unit: Some("hour"), ..undated() };
    let series = parse("time (min),distance (m),value\n30,500,1\n30,-999,1\n", &options).unwrap();
    assert_eq!((rows(&series), series.skipped.missing), (vec![(0.5, "", Some(0.5), 1.0, 0.0)], 1));
    assert_eq!(first("day,x,value\n2,500,1\n", &options).time, 48.0);
    for (cell, latitude) in [("40", -40.0), ("40 S", -40.0), ("40 N", 40.0)] {
        assert_eq!(
            first(&format!("time,Latitude (°S),value\n1,{cell},1\n"), &options).point.along_line(),
            Some(latitude)
        );
    }
}

#[test]
fn an_error_with_a_unit_needs_values_that_are_known_to_have_it_too() {
    let options = ReadOptions { value_unit: Some("ppb".into()), ..undated() };
    assert_eq!(first("time,value,error (nmol/mol)\n1,1800,20\n", &options).error, 20.0);
    assert_refused(parse("time,value,error (ppm)\n1,1800,0.02\n", &options), &["error (ppm)", "have none"]);
}
