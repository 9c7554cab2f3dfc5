//! Tables as people save them give the clean file's result.

use super::*;

#[track_caller]
fn assert_clean(content: impl AsRef<[u8]>, options: &ReadOptions) {
    let series = parse(content, options).unwrap();
    let expected = [
        (utc("2001-03-04T06:30"), "Zürich", Some(47.375), 1801.5, 1.25),
        (utc("2001-03-15T18:00"), "Cape Grim", Some(-40.75), 1750.25, 0.5),
        (utc("2001-04-02T00:00"), "Zürich", Some(47.375), 1803.125, 2.0),
        (utc("2001-12-25T12:00"), "Ny-Ålesund", Some(78.9), 1850.0, 1.5),
    ];
    assert_eq!((rows(&series), counts(&series)), (expected.to_vec(), [4, 0, 0, 0]));
}

fn with_header(header: &str) -> String {
    format!("{header}\n{}", fixture_text("table.csv").split_once('\n').unwrap().1)
}

fn time_of(header: &str, cells: &str, options: &ReadOptions) -> f64 {
    parse(format!("{header};value\n{cells};1\n"), options).unwrap().records[0].time
}

#[test]
fn separators_decimal_marks_and_line_ends_change_nothing() {
    let clean = fixture_text("table.csv");
    for text in [
        clean.replace(',', ";").replace('.', ","),
        clean.replace(',', "\t"),
        clean.replace(',', " , "),
        clean.replace("Cape Grim", "\"Cape Grim\"").replace(',', "   "),
        clean.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\"").replace('.', ","))).collect(),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.replace('\n', ",,\n"),
        clean.replace("-40", "−40"),
        clean.replace("-40.75", "40.75° S"),
        clean,
    ] {
        assert_clean(text, &dated());
    }
}

#[test]
fn encodings_change_nothing() {
    let clean = fixture_text("table.csv");
    for text in [format!("\u{feff}{clean}"), clean.clone()] {
        assert_clean(&text, &dated());
        assert_clean(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(), &dated());
        assert_clean(text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>(), &dated());
    }
    assert_clean(encoding_rs::WINDOWS_1252.encode(&clean).0, &dated());
}

#[test]
fn a_cyrillic_code_page_is_refused_until_it_is_named() {
    let bytes = encoding_rs::WINDOWS_1251.encode("time,site,value\n2001-01-01,Томск,1\n").0;
    assert_refused(parse(&bytes, &dated()), &["f.csv:2", "observations[0].encoding"]);
    let options = ReadOptions { encoding: Some("windows-1251".into()), ..dated() };
    assert_eq!(parse(&bytes, &options).unwrap().stations, ["Томск"]);
}

#[test]
fn titles_comments_units_and_empty_rows_are_not_rows() {
    let clean = fixture_text("table.csv");
    for text in [
        format!("Methane value by station, 2001\nexported on 2002-01-01,,,,\n\n{clean}"),
        format!("sep=,\n{clean}"),
        format!("# {clean}"),
        clean.replace('\n', "\n\n,,,,\n# checked\n"),
        with_header("time,station,latitude,value,error\nUTC,,deg,ppb,ppb"),
        with_header("time,station,latitude,value,error\n,,-,-,-"),
        format!("{clean}{}", clean.lines().next().unwrap()),
    ] {
        assert_clean(text, &dated());
    }
}

#[test]
fn columns_go_by_their_usual_names_or_by_the_configs() {
    assert_clean(with_header("Date,SITE,Lat,Concentration (ppb),Std"), &dated());
    assert_clean(with_header("Date Time,Site Code,LATITUDE [deg],CH4_ppb,ch4_sd"), &dated());
    let names =
        [("time", "Zeit"), ("station", "Ort"), ("latitude", "Breite"), ("value", "Wert"), ("error", "±")];
    let columns = names.map(|(ours, theirs)| (ours.into(), theirs.into())).into();
    assert_clean(with_header("Zeit,Ort,Breite,Wert,±"), &ReadOptions { columns, ..dated() });
}

#[test]
fn dates_are_read_as_people_write_them() {
    for (header, cells, expected) in [
        ("time", "2001-03-04", "2001-03-04T00:00"),
        ("time", "2001-03-04T06:30:15.5Z", "2001-03-04T06:30:15.5"),
        ("time", "2001-03-04 06:30+05:30", "2001-03-04T01:00"),
        ("time", "04.03.2001 6:30", "2001-03-04T06:30"),
        ("time", "25/03/2001", "2001-03-25T00:00"),
        ("time", "3/25/2001 12:30 AM", "2001-03-25T00:30"),
        ("time", "4 Mar 2001", "2001-03-04T00:00"),
        ("time", "2001/03/04 24:00", "2001-03-05T00:00"),
        ("time", "20010304", "2001-03-04T00:00"),
        ("time", "2001-02", "2001-02-15T00:00"),
        ("time", "2001.5", "2001-07-02T12:00"),
        ("time", "2000,5", "2000-07-02T00:00"),
        ("time (UTC+1)", "2001-03-04 06:30", "2001-03-04T05:30"),
        ("date;time", "04.03.2001;06:30", "2001-03-04T06:30"),
        ("year;month;day;hour", "2001;3;4;6", "2001-03-04T06:00"),
        ("year;month", "2001;4", "2001-04-16T00:00"),
    ] {
        assert_eq!(time_of(header, cells, &dated()), utc(expected), "{cells}");
    }
}

#[test]
fn the_config_or_another_row_settles_the_order_of_day_and_month() {
    assert_refused(parse("time,value\n03/04/2001,1\n", &dated()), &["f.csv:2", "observations[0].date_order"]);
    for (order, expected) in
        [(DateOrder::DayFirst, "2001-04-03T00:00"), (DateOrder::MonthFirst, "2001-03-04T00:00")]
    {
        let options = ReadOptions { date_order: Some(order), ..dated() };
        assert_eq!(time_of("time", "03/04/2001", &options), utc(expected));
    }
    let series = parse("time,value\n03/04/2001,1\n25/04/2001,1\n", &dated()).unwrap();
    assert_eq!(series.records[0].time, utc("2001-04-03T00:00"));
}

#[test]
fn the_config_or_another_row_settles_the_decimal_mark() {
    let text = "time;value\n1;1,234\n";
    assert_refused(parse(text, &undated()), &["f.csv:2", "observations[0].decimal"]);
    for (mark, expected) in [(DecimalMark::Comma, 1.234), (DecimalMark::Point, 1234.0)] {
        let options = ReadOptions { decimal: Some(mark), ..undated() };
        assert_eq!(parse(text, &options).unwrap().records[0].value, expected);
    }
    assert_eq!(parse(format!("{text}2;0,5\n"), &undated()).unwrap().records[0].value, 1.234);
}

#[test]
fn a_time_zone_keeps_its_summer_time_and_refuses_a_repeated_hour() {
    // A POSIX rule, which needs no database of zones on the machine.
    let options = ReadOptions { time_zone: Some("CET-1CEST,M3.5.0,M10.5.0/3".into()), ..dated() };
    assert_eq!(time_of("time", "2021-01-01 12:00", &options), utc("2021-01-01T11:00"));
    assert_eq!(time_of("time", "2021-07-01 12:00", &options), utc("2021-07-01T10:00"));
    assert_eq!(time_of("time", "2021-07-01 12:00Z", &options), utc("2021-07-01T12:00"));
    assert_refused(parse("time,value\n2021-10-31 02:30,1\n", &options), &["f.csv:2", "repeated"]);
}

#[test]
fn every_unusable_row_is_counted_by_its_reason() {
    let missing =
        ["1,1,,1", "1,1,NA,1", "1,1,NaN,1", "1,1,#N/A,1", "1,1,-999.99,1", "1,1,-1,1", ",1,1,1", "1,,1,1"];
    let text = format!("time,x,value,error\n1,1,1,\n{}\n1,1,inf,1\n1,1,1,-0.5\n", missing.join("\n"));
    let series = parse(text, &ReadOptions { missing: vec![-1.0], ..undated() }).unwrap();
    assert_eq!(counts(&series), [1, 0, missing.len(), 2]);
}

#[test]
fn rows_in_other_units_are_converted_to_the_first() {
    let series = parse("time,value,error,unit\n1,1800,2,nmol/mol\n2,1.75,0.5,ppm\n", &undated()).unwrap();
    assert_eq!(series.unit.as_deref(), Some("ppb"));
    assert_eq!(rows(&series)[1], (2.0, "", None, 1750.0, 500.0));
    let series = parse("time,value (ppb),error (ppm)\n1,1800,0.5\n", &undated()).unwrap();
    assert_eq!(series.records[0].error, 500.0);
}

#[test]
fn a_row_with_a_stretch_is_a_kernel_or_a_plain_mean() {
    let series = read(&fixture("kernel.csv"), &dated()).unwrap();
    let kernels: Vec<_> =
        series.records.into_iter().map(|r| (r.point.along_line(), *r.kernel.unwrap())).collect();
    let (weights, prior) = (vec![0.25, 0.5, 0.125], vec![1800.0, 1810.0, 1820.0]);
    let expected = [
        (Some(25.0), Kernel { from: 10.0, to: 40.0, weights, prior }),
        (Some(-10.0), Kernel { from: -20.0, to: 0.0, weights: vec![1.0], prior: vec![0.0] }),
    ];
    assert_eq!(kernels, expected);
    let without_prior = fixture_text("kernel.csv").replace("1800 1810 1820", "");
    assert_eq!(counts(&parse(without_prior, &dated()).unwrap()), [1, 0, 1, 0]);
}

#[test]
fn dates_under_from_and_to_are_the_time_that_a_sample_took() {
    assert_eq!(time_of("from;to", "2001-03-04;2001-03-07", &dated()), utc("2001-03-05T12:00"));
}

#[test]
fn a_packed_file_that_must_be_measured_first_is_read_whole() {
    let remarks = gzip(format!("#{}\n", " ".repeat(1 << 20)).as_bytes()).repeat(33);
    let file = saved([gzip(b"time,value\n1,2\n"), remarks, gzip(b"3,4\n")].concat());
    assert_eq!(rows(&read(file.path(), &undated()).unwrap())[1], (3.0, "", None, 4.0, 0.0));
}
