//! What cannot be read is refused with its place, its cause and a remedy.

use super::*;

#[test]
fn a_malformed_table_is_refused_at_its_line() {
    let cases: &[(&str, &[&str])] = &[
        (" \n", &["is empty"]),
        ("1,2,3\n4,5,6\n", &["no header"]),
        ("time,x,amount\n1,2,3\n", &["f.csv:1", "amount", "observations[0].columns.value"]),
        ("x,value\n1,2\n", &["observations[0].columns.time"]),
        ("time,ch4,co2\n1,2,3\n", &["`ch4`", "`co2`", "columns.value"]),
        ("time,value\n1,2\n2,<0.5\n", &["f.csv:3", "`<0.5`", "not a number"]),
        ("time,value\n1,2,5\n", &["f.csv:2", "3 cells", "quotes"]),
        ("time,x,value\n1,2,3\n4,5", &["f.csv:3", "2 cells"]),
        ("time,site,value\n1,\"a,2\n2,b,3\n", &["f.csv:2", "not closed"]),
        ("time,value\n1,2\0\n", &["f.csv:2", "zero byte"]),
        ("time,value\n2001-03-04,2\n", &["f.csv:2", "time.start"]),
        ("time,value,unit\n1,2,ppb\n2,3,mg/m3\n", &["f.csv:3", "does not convert"]),
        ("time,value,error (%)\n1,2,5\n", &["f.csv:2", "relative"]),
        ("time,value,from,to\n1,2,5,3\n", &["f.csv:2", "lower end"]),
        ("time,value,from,to,weights,prior\n1,2,0,1,1 1 1,5 5\n", &["f.csv:2", "2 numbers for 3 weights"]),
    ];
    for (text, words) in cases {
        assert_refused(parse(text, &undated()), words);
    }
}

#[test]
fn a_doubtful_date_is_never_guessed() {
    let cases: &[(&str, &[&str])] = &[
        ("time,value\n2001-02-30,1\n", &["f.csv:2", "no date"]),
        ("time,value\n04.03.01,1\n", &["f.csv:2", "two digits"]),
        ("time,value\n36954.25,1\n", &["f.csv:2", "spreadsheet"]),
        ("time,value\n0.5,1\n", &["f.csv:2", "no decimal year"]),
        ("time,value\n25/03/2001,1\n03/25/2001,1\n", &["f.csv:3", "date_order"]),
        ("date,time,value\n2001-03-04,1830,1\n", &["f.csv:2", "06:30"]),
        ("time (local),value\n2001-03-04 06:30,1\n", &["f.csv:1", "observations[0].time_zone"]),
    ];
    for (text, words) in cases {
        assert_refused(parse(text, &dated()), words);
    }
}

#[test]
fn a_wrong_read_key_is_refused_by_its_full_name() {
    let mapping =
        |ours: &str, theirs: &str| ReadOptions { columns: [(ours.into(), theirs.into())].into(), ..dated() };
    for (options, words) in [
        (ReadOptions { encoding: Some("klingon".into()), ..dated() }, ["observations[0].encoding", "utf-8"]),
        (
            ReadOptions { time_zone: Some("Mars/Gale".into()), ..dated() },
            ["observations[0].time_zone", "+01:00"],
        ),
        (mapping("vaule", "value"), ["observations[0].columns.vaule", "`value`"]),
        (mapping("value", "CH4"), ["observations[0].columns.value", "the header has"]),
    ] {
        assert_refused(read(&fixture("table.csv"), &options), &words);
    }
}

#[test]
fn what_is_no_whole_file_is_refused_by_its_name() {
    assert_refused(read(&fixture("absent.csv"), &dated()), &["absent.csv", "no such file"]);
    assert_refused(read(&fixture(""), &dated()), &["is a folder"]);
    let packed = gzip(fixture_text("table.csv").as_bytes());
    assert_refused(read(saved(&packed[..packed.len() - 4]).path(), &dated()), &["cut short"]);
    assert_refused(read(saved(b"\x89HDF\r\n\x1a\n").path(), &dated()), &["no whole NetCDF"]);
}

#[test]
fn an_office_document_that_is_no_workbook_is_refused_with_the_advice_to_save_it_as_csv() {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    archive.start_file("[Content_Types].xml", zip::write::SimpleFileOptions::default()).unwrap();
    assert_refused(read(saved(archive.finish().unwrap().into_inner()).path(), &dated()), &["as CSV"]);
}
