//! The data centres' text formats, on files with invented values.

use super::*;

fn open(name: &str) -> Series {
    read(&fixture(name), &dated()).unwrap()
}

#[test]
fn noaa_events_drop_rejected_and_unselected_rows_and_both_fill_values() {
    let series = open("noaa-event.txt");
    assert_eq!((kind(&series), counts(&series)), (["NOAA events", "ch4", "ppb"], [2, 2, 2, 0]));
    let expected = [
        (utc("2001-03-04T06:30:15"), "AAA", Some(12.25), 1801.5, 1.25),
        (utc("2001-04-08T23:59"), "AAA", Some(12.5), 1803.75, 0.0),
    ];
    assert_eq!(rows(&series), expected);
}

#[test]
fn a_ship_in_the_older_noaa_layout_has_each_row_at_its_own_latitude() {
    let series = open("noaa-event-old.txt");
    assert_eq!((kind(&series), counts(&series)), (["NOAA events", "co2", "ppm"], [2, 1, 1, 0]));
    let expected = [
        (utc("1995-07-05T17:00"), "BBB", Some(-5.25), 360.25, 0.125),
        (utc("1995-07-08T03:10"), "BBB", Some(4.5), 361.5, 0.0),
    ];
    assert_eq!(rows(&series), expected);
}

#[test]
fn noaa_monthly_means_lie_at_mid_month_and_have_no_position() {
    let series = open("noaa-month.txt");
    assert_eq!(kind(&series), ["NOAA monthly means", "ch4", "ppb"]);
    let expected = [
        (utc("2004-01-16T12:00"), "CCC", None, 1820.5, 0.0),
        (utc("2004-02-15T12:00"), "CCC", None, 1822.25, 0.0),
    ];
    assert_eq!(rows(&series), expected);
}

#[test]
fn noaa_daily_means_lie_at_noon() {
    let series = open("noaa-daily.txt");
    assert_eq!((kind(&series), counts(&series)), (["NOAA in-situ means", "co2", "ppm"], [2, 1, 0, 0]));
    let expected = [
        (utc("2010-01-01T12:00"), "DDD", Some(19.5), 388.5, 0.25),
        (utc("2010-01-03T12:00"), "DDD", Some(19.5), 388.75, 0.0),
    ];
    assert_eq!(rows(&series), expected);
}

#[test]
fn obspack_text_drops_local_air_and_keeps_other_laboratories_flags() {
    let series = open("obspack.txt");
    assert_eq!((kind(&series), counts(&series)), (["ObsPack text", "ch4", "ppb"], [2, 2, 0, 0]));
    let expected = [
        (utc("2000-01-01T00:30"), "EEE", Some(48.0), 1850.5, 2.5),
        (utc("2000-01-01T03:30"), "EEE", Some(48.0), 1852.5, 0.0),
    ];
    assert_eq!(rows(&series), expected);
}

#[test]
fn hats_has_the_stations_of_its_columns_at_the_latitudes_of_its_prose() {
    let series = open("hats.txt");
    assert_eq!((kind(&series), counts(&series)), (["NOAA HATS", "f11", "ppt"], [3, 0, 1, 0]));
    let expected = [
        (utc("1999-12-16T12:00"), "AAA", Some(71.5), 266.25, 0.75),
        (utc("2000-02-15T12:00"), "AAA", Some(71.5), 265.5, 0.0),
        (utc("2000-02-15T12:00"), "BBB", Some(-90.0), 262.75, 0.25),
    ];
    assert_eq!(rows(&series), expected);
}

#[test]
fn a_hats_station_that_the_header_does_not_place_is_left_to_the_config() {
    let series = parse(fixture_text("hats.txt").replace("(90S)", ""), &dated()).unwrap();
    assert_eq!(
        series.records.iter().map(|r| r.point.along_line()).collect::<Vec<_>>(),
        [Some(71.5), Some(71.5), None]
    );
}

#[test]
fn icos_keeps_its_three_good_flags_at_the_middle_of_the_hour() {
    let series = open("icos.txt");
    assert_eq!((kind(&series), counts(&series)), (["ICOS", "co2", "ppm"], [3, 3, 1, 0]));
    let expected = [
        (utc("2022-06-01T00:30"), "FFF", Some(-21.5), 418.25, 0.125),
        (utc("2022-06-01T05:30"), "FFF", Some(-21.5), 418.5, 0.25),
        (utc("2022-06-01T06:30"), "FFF", Some(-21.5), 418.75, 0.0),
    ];
    assert_eq!(rows(&series), expected);
}

#[test]
fn wdcgg_times_are_centred_and_brought_to_utc() {
    let series = open("wdcgg-old.txt");
    assert_eq!((kind(&series), counts(&series)), (["WDCGG", "ch4", "ppb"], [2, 1, 1, 0]));
    let expected = [
        (utc("2015-05-01T03:00"), "GGG", Some(39.25), 1900.5, 4.5),
        (utc("2015-05-04T03:00"), "GGG", Some(39.0), 1910.25, 0.0),
    ];
    assert_eq!(rows(&series), expected);
}

#[test]
fn the_present_wdcgg_layout_has_its_own_fill_value_and_error_columns() {
    let series = open("wdcgg.txt");
    assert_eq!((kind(&series), counts(&series)), (["WDCGG", "n2o", "ppb"], [2, 0, 1, 0]));
    let expected = [
        (utc("2021-04-16T00:00"), "HHH", Some(-34.5), 334.25, 0.5),
        (utc("2021-06-16T00:00"), "HHH", Some(-34.5), 334.5, 0.125),
    ];
    assert_eq!(rows(&series), expected);
}

#[test]
fn a_time_zone_in_words_is_refused_until_the_config_gives_its_offset() {
    let text = fixture_text("wdcgg-old.txt").replace("UTC+09:00", "Local time");
    assert_refused(parse(&text, &dated()), &["Local time", "observations[0].time_zone"]);
    let options = ReadOptions { time_zone: Some("+09:00".into()), ..dated() };
    assert_eq!(parse(&text, &options).unwrap().records, open("wdcgg-old.txt").records);
}

#[test]
fn every_format_reads_the_same_gzipped_or_zipped() {
    for name in ["noaa-event.txt", "noaa-month.txt", "hats.txt", "icos.txt", "wdcgg.txt", "table.csv"] {
        let text = fixture_text(name);
        let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
        for packed in [gzip(text.as_bytes()), archive.finish().unwrap().into_inner()] {
            assert_eq!(read(saved(packed).path(), &dated()).unwrap().records, open(name).records, "{name}");
        }
    }
}

#[test]
fn flags_still_count_when_a_spreadsheet_has_made_a_plain_table_of_the_file() {
    for (name, separator) in [("noaa-event.txt", ' '), ("obspack.txt", ' '), ("icos.txt", ';')] {
        let text = fixture_text(name).replace("#Site", "Site");
        let table: String = text.split_inclusive('\n').filter(|line| !line.starts_with('#')).collect();
        let series = parse(table.replace(separator, ","), &dated()).unwrap();
        assert_eq!((series.format, series.skipped.flagged), ("table", open(name).skipped.flagged), "{name}");
    }
    let wdcgg = "date,value,ORG_QCflag,QCflag\n2001-01-01,1,-999.999,1\n2001-01-02,2,-999.999,3\n";
    assert_eq!(counts(&parse(wdcgg, &dated()).unwrap()), [1, 1, 0, 0]);
    let own = "date,value,flag\n2001-01-01,1,N\n2001-01-02,2,1.0\n2001-01-03,2,bad\n";
    assert_eq!(counts(&parse(own, &dated()).unwrap()), [3, 0, 0, 0]);
}

#[test]
fn a_damaged_archive_is_refused_at_its_line() {
    let noaa = fixture_text("noaa-event.txt");
    for (text, words) in [
        (noaa[..noaa.len() - 12].to_owned(), ["f.csv:15", "cut short"]),
        (noaa[..noaa.len() - 2].to_owned(), ["f.csv:15", "three characters"]),
        (noaa.replace("2001 3 4", "2001 2 30"), ["f.csv:10", "no date"]),
        (noaa.replace("1801.5", "18O1.5"), ["f.csv:10", "`value`"]),
        (fixture_text("noaa-event-old.txt").replace("co2   361.5", "ch4 1761.5"), ["f.csv:7", "the gas"]),
        (fixture_text("icos.txt").replace(";R;", ";X;"), ["f.csv:15", "ICOS's flags"]),
    ] {
        assert_refused(parse(text, &dated()), &words);
    }
}

#[test]
fn an_archive_needs_a_run_with_dates() {
    assert_refused(read(&fixture("hats.txt"), &undated()), &["hats.txt", "time.start"]);
}
