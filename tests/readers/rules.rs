//! The rules that hold in every format.

use super::*;
use serde_json::json;

const AT: &str = "position = 20\n";

#[test]
fn a_data_centres_file_follows_the_configs_columns_or_says_that_it_does_not() {
    let icos = sample("icos-time-zone/a.CO2");
    taken(&icos, "columns.value = 'co2-WithoutSpikes'")
        .has(&[("2021-04-12 00:30", 411.5, 0.1), ("2021-04-12 01:30", 412.5, 0.1)])
        .warns(&[]);
    assert!(refusal(&icos, "columns.valeu = 'co2'").contains("did you mean `value`"));
    taken(&icos, "columns = { value = 'other', unit = 'Site' }\ntime_zone = '+02:00'\nsheet = 'a'").warns(&[
        "columns.value",
        "columns.unit",
        "time_zone",
        "sheet",
    ]);
    // The gas's error is not that of another column.
    assert_eq!(taken(&icos, "columns.value = 'NbPoints'").rows[0].2, 0.0);
}

#[test]
fn flags_of_unknown_meaning_are_named_until_the_config_says_which_are_good() {
    let table = "time,value,qc,grade\n2021-01-01,1,0,a\n2021-01-02,2,1,b\n2021-01-03,3,2,a\n";
    taken(table, AT).skips("flagged", 0).warns(&["`qc` has quality flags of unknown meaning (0, 1, 2)"]);
    taken(table, &format!("{AT}good_flags = [0, 1]")).skips("flagged", 1).warns(&[]);
    taken(table, &format!("{AT}columns.flag = 'grade'\ngood_flags = 'b'"))
        .has(&[("2021-01-02 00:00", 2.0, 0.0)])
        .warns(&[]);
    assert!(refusal("time,value\n2021-01-01,1\n", "good_flags = 0").contains("columns.flag"));
    taken(sample("netcdf-flags-ignored/sat.nc"), "good_flags = 1").has(&[("2021-01-01 00:00", 1500.0, 0.0)]);
}

#[test]
fn a_flag_with_an_unusual_name_is_named_unless_it_is_another_columns() {
    let table = |name: &str| format!("time,co2,wind,{name}\n2021-01-01,410,3,1\n");
    for name in ["Data Quality", "flag_co2", "DataFlag", "Qualifier"] {
        taken(table(name), AT).warns(&["looks like a quality flag"]);
        taken(table(name), &format!("{AT}columns.flag = '{name}'\ngood_flags = '*'")).warns(&[]);
    }
    for name in ["wind_flag", "QC wind", "flagpole"] {
        taken(table(name), AT).warns(&[]);
    }
}

#[test]
fn background_only_overrules_each_formats_habit() {
    let noaa = "time,value,qcflag\n2021-01-01,1,...\n2021-01-02,2,.X.\n2021-01-03,3,N..\n";
    let wdcgg = "time,value,ORG_QCflag,QCflag\n2021-01-01,1,x,1\n2021-01-02,2,x,2\n2021-01-03,3,x,3\n";
    for (table, by_default) in [(noaa, 2), (wdcgg, 1)] {
        taken(table, AT).skips("flagged", by_default).warns(&[]);
        taken(table, &format!("{AT}background_only = true")).skips("flagged", 2).warns(&[]);
        taken(table, &format!("{AT}background_only = false")).skips("flagged", 1);
    }
    taken(noaa, &format!("{AT}background_only = true\ngood_flags = '*'")).skips("flagged", 1);
    taken(sample("icos-time-zone/a.CO2"), "background_only = true").warns(&["does not mark polluted rows"]);
}

#[test]
fn an_hour_is_not_added_to_a_time_that_holds_it() {
    taken(sample("decimal-year-plus-hour/doy.csv"), AT).has(&[("2021-07-01 10:30", 410.5, 0.0)]);
    taken("year,hour,value\n2021.5,12,1\n", AT).has(&[("2021-07-02 12:00", 1.0, 0.0)]);
    taken("year,doy,hour,value\n2021,182,10.5,1\n", AT).has(&[("2021-07-01 10:30", 1.0, 0.0)]);
    taken("Year,Month,Day,Decimal Year,CO2\n2021,1,1,2021,1\n", AT).has(&[("2021-01-01 00:00", 1.0, 0.0)]);
}

#[test]
fn a_month_is_read_or_named_and_a_count_of_days_is_no_day() {
    taken(sample("month-column-unread/a.csv"), AT)
        .has(&[("2021-01-16 12:00", 415.5, 0.0), ("2021-11-16 00:00", 414.5, 0.0)])
        .skips("missing", 1);
    taken(sample("month-column-unread/days.csv"), AT)
        .has(&[("2021-03-16 12:00", 415.5, 0.0), ("2021-04-16 00:00", 416.5, 0.0)]);
    let spanish = "year,mes,value\n2021,1,5\n2021,2,6\n";
    taken(spanish, AT).warns(&["columns.month"]);
    taken(spanish, &format!("{AT}columns.month = 'mes'")).warns(&[]);
    taken("year,month,value\n2021,Feb,5\n", AT).has(&[("2021-02-15 00:00", 5.0, 0.0)]);
}

#[test]
fn a_zone_in_a_column_or_a_heading_is_honoured_or_stops_the_run() {
    let portal = format!("{AT}columns = {{ date = 'StartDate', time = 'StartTime/Time' }}");
    taken(sample("zone-column-unread/wqp.csv"), &portal).has(&[("2021-05-09 17:20", 471.0, 0.0)]);
    taken(sample("zone-column-unread/rdb.txt"), AT).has(&[("2021-07-01 14:00", 1.5, 0.0)]);
    taken(sample("zone-column-unread/hobo.csv"), AT).has(&[("2021-03-24 15:00", 410.5, 0.0)]);
    for name in ["tz_cd", "Site time zone"] {
        let table = format!("time,{name},value\n2021-01-01 10:00,ChST,1\n");
        assert!(refusal(&table, AT).contains("observations[0].time_zone"));
        taken(&table, &format!("{AT}time_zone = '+10:00'")).has(&[("2021-01-01 00:00", 1.0, 0.0)]);
    }
}

#[test]
fn a_row_without_an_error_gets_its_stations_typical_one_and_the_factor_multiplies_all() {
    taken(sample("negative-error-drops-row/a.csv"), AT)
        .has(&[("2021-01-16 12:00", 415.5, 0.2), ("2021-02-15 00:00", 416.5, 0.2)])
        .warns(&["have no error"]);
    let table = "time,site,value,error\n2021-01-01,A,1,1\n2021-01-02,A,1,3\n2021-01-03,A,1,-9.99\n\
                 2021-01-04,B,1,8\n2021-01-05,B,1,9999\n2021-01-06,C,1,\n";
    let errors =
        |keys: &str| Vec::from_iter(taken(table, &format!("{AT}{keys}")).rows.iter().map(|row| row.2));
    assert_eq!(errors(""), [1.0, 3.0, 2.0, 8.0, 8.0, 3.0]);
    assert_eq!(errors("error_factor = 0.5"), [0.5, 1.5, 1.0, 4.0, 4.0, 1.5]);
    taken("time,value\n2021-01-01,1\n", &format!("{AT}error_factor = 2")).warns(&["error_factor"]);
    assert!(refusal(table, "error_factor = 0").contains("observations[0].error_factor"));
}

#[test]
fn an_error_belongs_to_the_same_gas() {
    taken(sample("error-of-other-gas/a.csv"), &format!("{AT}columns.value = 'co2_ppm'")).has(&[(
        "2021-03-04 00:00",
        410.5,
        0.0,
    )]);
    let both = "time,co2,co2_sd,ch4,ch4_sd\n2021-03-04,410,0.5,1900,4\n";
    taken(both, &format!("{AT}columns.value = 'ch4'")).has(&[("2021-03-04 00:00", 1900.0, 4.0)]);
    taken("time,value,ch4_sd\n2021-03-04,1900,4\n", AT).has(&[("2021-03-04 00:00", 1900.0, 4.0)]);
}

#[test]
fn a_customary_fill_value_is_missing_only_far_outside_the_rest() {
    for (values, missing) in [
        ("15 16 -99.99", 1),
        ("15 16 9999", 1),
        ("15 -32768 16", 1),
        ("0 300 -99.99", 1),
        ("-99.99", 1),
        ("-120 -80 -99.99", 0),
        ("9000 9900 9999", 0),
        ("1013 1012 1011 1010 1009 999.9", 0),
        ("3 4 5 4 3 999.9", 1),
    ] {
        let rows: String = values.split(' ').map(|value| format!("2021-01-01,{value}\n")).collect();
        let check = reading(format!("time,value\n{rows}"), AT).json("check run.toml");
        assert_eq!(check["observations"]["skipped"]["missing"], missing, "{values}");
    }
}

#[test]
fn a_row_that_sums_the_others_is_no_observation() {
    for last in ["Total,2021-01-01,30", ",Sum,30"] {
        let table = format!("station,time,value\nA,2021-01-01,15\nB,2021-01-01,15\n{last}\n");
        taken(table, AT).has(&[("2021-01-01 00:00", 15.0, 0.0); 2]).skips("invalid", 1).warns(&["line 4"]);
    }
}

#[test]
fn a_no_break_space_makes_no_second_station() {
    let table = "station,time,value\nMace Head,2021-01-01,1\nMace\u{a0}Head,2021-01-02,2\n";
    assert_eq!(taken(table, AT).summary["stations"].as_array().unwrap().len(), 1);
}

/// One cell, whose concentration after the one step is the source, 0 ± 1.
fn one_cell(blocks: &str, content: impl AsRef<[u8]>) -> (Folder, Value) {
    let folder = Folder::new();
    let config = "model = { cells = 1, length = 1.0, unit = 'ppb' }\ntime = { step = 1.0, steps = 1 }\n\
                  prior = { concentration = { sd = 0.0 }, source = { sd = 1.0 } }\nfilter.scheme = 'kalman'";
    folder.write("run.toml", format!("{config}\nobservations = [{blocks}]")).write("input", content);
    let summary = folder.json("run run.toml");
    (folder, summary)
}

#[test]
fn one_poor_row_does_not_spoil_a_mean() {
    let (folder, _) = one_cell("{ files = 'input', average = true }", sample("row-errors-misweighted/o.csv"));
    let precision = 200.0 + 1.0 / 900.0;
    assert!(
        (folder.read("run.h5", "observations/value")[0] - (200.0 + 10.0 / 900.0) / precision).abs() < 1e-12
    );
    assert!((folder.read("run.h5", "observations/error")[0] - precision.powf(-0.5)).abs() < 1e-12);
    let (folder, _) = one_cell("{ files = 'input', error = 1e-9 }", sample("row-errors-misweighted/gap.csv"));
    assert_eq!(folder.read("run.h5", "observations/error"), [2.0, 2.0]);
}

#[test]
fn rows_that_two_blocks_share_and_keys_that_a_file_overrules_are_named() {
    let table = sample("fills-totals-and-keys/r.csv");
    let table = String::from_utf8(table).unwrap().replace("1.5", "0.5");
    let warnings = |blocks| one_cell(blocks, &table).1["warnings"].to_string();
    assert!(warnings("{ files = 'input' }, { files = 'inp*' }").contains("count twice"));
    let overruled = warnings("{ files = 'input', position = 0.25, unit = 'ppm' }");
    assert!(overruled.contains("observations[0].position") && overruled.contains("observations[0].unit"));
    assert!(!warnings("{ files = 'input', position = 0.5, unit = 'nmol/mol' }").contains("not used"));
}

#[test]
fn check_shows_the_columns_the_first_row_and_the_ranges() {
    let folder =
        reading("Site,Date,lat,CH4 (ppb),sd,qcflag\nA,2021-03,50,1900,2,...\nA,2021-01,50,1850,2,...\n", "");
    let file = &folder.json("check run.toml")["files"][0];
    let columns = json!({"time": "Date", "latitude": "lat", "value": "CH4 (ppb)", "error": "sd", "station": "Site", "flag": "qcflag"});
    assert_eq!(file["columns"], columns);
    assert_eq!(file["first"]["period"], json!(["2021-03-01", "2021-04-01"]));
    assert_eq!(file["times"], json!(["2021-01-16 12:00", "2021-03-16 12:00"]));
    assert_eq!(file["values"], json!([1850.0, 1900.0]));
    let text = String::from_utf8(folder.output("check run.toml").stdout).unwrap();
    assert!(
        text.contains("first row  2021-03-01 to 2021-04-01, A, latitude 50, 1900 ± 2 (line 2)"),
        "{text}"
    );
}
