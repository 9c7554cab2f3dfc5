//! One test for each format.

use super::*;
use serde_json::json;

const AT: &str = "position = 19.5\n";

#[test]
fn icos_rows_are_in_utc_whatever_the_stations_zone() {
    for keys in ["", "time_zone = 'UTC'"] {
        taken(sample("icos-time-zone/a.CO2"), keys)
            .has(&[("2021-04-12 00:30", 420.5, 0.1), ("2021-04-12 01:30", 421.5, 0.1)])
            .warns(&[]);
    }
}

#[test]
fn icos_radiocarbon_and_flasks_are_read_by_name_with_their_periods() {
    let radiocarbon = taken(sample("icos-wrong-column/a.c14"), "");
    radiocarbon.has(&[("2021-03-08 00:00", -5.5, 2.0), ("2021-03-21 00:00", -7.5, 1.5)]);
    assert_eq!(radiocarbon.file["first"]["period"], json!(["2021-03-01", "2021-03-15"]));
    for keys in ["", "columns = { from = 'SamplingStart', to = 'SamplingEnd' }"] {
        taken(sample("unhelpful-refusals/flask.CO2"), keys)
            .is("ICOS flasks", "ppm")
            .has(&[("2021-08-11 13:30", 410.5, 0.1)])
            .warns(&[]);
    }
}

#[test]
fn heidelbergs_radiocarbon_has_unnamed_fields_and_a_column_of_co2_that_is_not_its_value() {
    let file = |parameter: &str, pattern: &str| {
        format!(
            "# LATITUDE: 50 N\n# PARAMETER: {parameter}\n\
             #Site;Year;Month;Day;IntegrationTime;SamplingPattern;14C;WeightedStdErr;Flag;co2;\n\
             AAA;2021;3;1;14.0;{pattern};-5.5;2.0;O;415;;;;a\n"
        )
    };
    taken(file("D14C", "continuous: mostly"), "").has(&[("2021-03-08 00:00", -5.5, 2.0)]).warns(&[]);
    taken(file("D14C", "night-time-only"), "").warns(&["night-time-only"]);
    assert!(refusal(file("D13C", ""), "").contains("columns.value"));
}

#[test]
fn dates_under_from_and_to_are_a_period_whatever_their_columns_are_called() {
    let table = "on,off,value\n2021-03-01,2021-03-15,5\n";
    let sample = taken(table, &format!("{AT}columns = {{ from = 'on', to = 'off' }}"));
    assert_eq!(
        sample.has(&[("2021-03-08 00:00", 5.0, 0.0)]).file["first"]["period"],
        json!(["2021-03-01", "2021-03-15"])
    );
}

#[test]
fn a_bad_cell_beside_a_start_and_an_end_stops_the_run() {
    assert!(refusal("start,end,value\n44269,44283,5\n", AT).contains("count of days"));
    assert!(refusal("start,end,value\n2021-03-01,2021-03-15,about 5\n", AT).contains("is not a number"));
}

#[test]
fn netcdf_flags_count_by_their_meanings_or_their_networks_letters() {
    taken(sample("netcdf-flags-ignored/sat.nc"), "")
        .is("satellite Level 2", "ppb")
        .has(&[("2021-01-01 00:00", 1850.0, 0.0), ("2021-01-01 00:00", 1860.0, 0.0)])
        .skips("flagged", 1);
    taken(sample("netcdf-flags-ignored/icos.nc"), "")
        .has(&[("2021-01-01 00:30", 410.0, 0.0)])
        .skips("flagged", 1);
}

/// Two records, an hour apart from the start of 2021, at 50° N.
fn netcdf(attributes: &[(&str, &str)], variables: &[(&str, &str, [f64; 2])]) -> Vec<u8> {
    let folder = Folder::new();
    hdf5::silence_errors(true);
    let mut file = netcdf::create_with(folder.path("f.nc"), netcdf::Options::empty()).unwrap();
    file.add_dimension("time", 2).unwrap();
    attributes.iter().for_each(|(name, text)| _ = file.add_attribute(name, *text).unwrap());
    let variables = [&[("time", "hours since 2021-01-01", [0.0, 1.0])], variables].concat();
    for (name, unit, _) in &variables {
        file.add_variable::<f64>(name, &["time"]).unwrap().put_attribute("units", *unit).unwrap();
    }
    if attributes.contains(&("network", "agage")) {
        file.variable_mut("time")
            .unwrap()
            .put_attribute("comment", "Timestamp is the start of sampling period in UTC")
            .unwrap();
    }
    if let Some((_, seconds)) = attributes.iter().find(|(name, _)| *name == "sampling_period") {
        file.variable_mut("time").unwrap().put_attribute("sampling_period_seconds", *seconds).unwrap();
    }
    file.enddef().unwrap();
    variables
        .iter()
        .for_each(|(name, _, values)| file.variable_mut(name).unwrap().put_values(values, ..).unwrap());
    file.close().unwrap();
    std::fs::read(folder.path("f.nc")).unwrap()
}

#[test]
fn agage_netcdf_is_centred_on_its_sampling_period_and_may_keep_its_baseline() {
    let attributes =
        [("network", "agage"), ("species", "sf6"), ("site_code", "AAA"), ("inlet_latitude", "50.0")];
    let file = netcdf(
        &attributes,
        &[
            ("mf", "1e-12", [10.5, 12.0]),
            ("mf_repeatability", "1e-12", [0.25, 0.5]),
            ("sampling_period", "s", [1200.0; 2]),
            ("baseline", "1", [1.0, 0.0]),
        ],
    );
    taken(&file, "")
        .is("AGAGE NetCDF", "ppt")
        .has(&[("2021-01-01 00:10", 10.5, 0.25), ("2021-01-01 01:10", 12.0, 0.5)]);
    taken(&file, "background_only = true").has(&[("2021-01-01 00:10", 10.5, 0.25)]);
}

#[test]
fn openghgs_netcdf_has_its_gas_as_a_name_and_its_period_as_an_attribute() {
    let attributes = [("network", "agage"), ("sampling_period", "3600.0"), ("station_latitude", "50.0")];
    let read = taken(netcdf(&attributes, &[("co2", "1e-6", [410.0, 411.0])]), "");
    read.has(&[("2021-01-01 00:30", 410.0, 0.0), ("2021-01-01 01:30", 411.0, 0.0)]);
    assert_eq!(read.file["gas"], "co2");
}

#[test]
fn agages_instrument_files_have_letters_as_numbers_for_flags() {
    let file = |rejected: f64| {
        let variables = [
            ("mf", "ppt", [10.5, 12.0]),
            ("data_flag", "", [rejected, 0.0]),
            ("git_pollution_flag", "", [66.0, 80.0]),
        ];
        netcdf(&[("inlet_latitude", "50.0")], &variables)
    };
    taken(file(f64::from(b'F')), "").has(&[("2021-01-01 01:00", 12.0, 0.0)]).warns(&[]);
    taken(file(0.0), "background_only = true").has(&[("2021-01-01 00:00", 10.5, 0.0)]).warns(&[]);
}

#[test]
fn a_netcdf_flag_with_an_unusual_name_is_named() {
    let file = netcdf(&[], &[("value", "ppm", [410.0, 300.0]), ("retrieval_quality", "", [0.0, 1.0])]);
    taken(&file, AT).skips("flagged", 0).warns(&["`retrieval_quality` looks like a quality flag"]);
    let keys = format!("{AT}columns.flag = 'retrieval_quality'\ngood_flags = 0");
    taken(&file, &keys).has(&[("2021-01-01 00:00", 410.0, 0.0)]).warns(&[]);
}

#[test]
fn a_column_mean_has_its_own_error_and_a_flag_of_zero_is_good() {
    let latitude = ("lat", "degrees_north", [50.0; 2]);
    let xco2 = ("xco2", "ppm", [410.0, 300.0]);
    let oco = [
        latitude,
        xco2,
        ("xco2_uncertainty", "ppm", [0.5; 2]),
        ("xco2_quality_flag", "1", [0.0, 1.0]),
        ("xco2_averaging_kernel", "1", [1.0; 2]),
    ];
    taken(netcdf(&[], &oco), "").has(&[("2021-01-01 00:00", 410.0, 0.5)]).warns(&["xco2_averaging_kernel"]);
    let rescaled = [&oco[..], &[("xco2_x2019", "ppm", [410.25, 300.0])]].concat();
    taken(netcdf(&[], &rescaled), "columns.value = 'xco2_x2019'").has(&[("2021-01-01 00:00", 410.25, 0.5)]);
    let tccon = [
        latitude,
        xco2,
        ("xco2_error", "ppm", [0.5; 2]),
        ("xch4", "ppm", [1.875; 2]),
        ("xch4_error", "ppb", [4.0; 2]),
        ("xco2_x2019", "ppm", [410.25, 300.0]),
        ("xco2_error_x2019", "ppm", [0.75; 2]),
        ("flag", "1", [0.0, 7.0]),
    ];
    let tccon = netcdf(&[], &tccon);
    assert!(refusal(&tccon, "").contains("several gases (xco2, xch4)"));
    taken(&tccon, "columns.value = 'xch4'").is("TCCON", "ppm").has(&[("2021-01-01 00:00", 1.875, 0.004)]);
    taken(&tccon, "columns.value = 'xco2_x2019'").is("TCCON", "ppm").has(&[(
        "2021-01-01 00:00",
        410.25,
        0.75,
    )]);
}

#[test]
fn noaas_layout_of_2016_has_its_names_in_the_last_comment() {
    taken(sample("noaa-2016-layout/a.txt"), "").is("NOAA in-situ means", "ppm").has(&[(
        "2021-03-04 12:00",
        415.5,
        0.2,
    )]);
}

#[test]
fn noaas_present_in_situ_means_keep_their_period_beside_a_midpoint() {
    let file = "# dataset_name : co2_aaa\n# dataset_selection_tag : DailyData\n\
                site_code year month day hour minute second midpoint_time value qcflag\n\
                AAA 2021 1 1 0 0 0 1609502400 415.5 ...\n";
    assert_eq!(taken(file, AT).file["first"]["period"], json!(["2021-01-01", "2021-01-02"]));
}

#[test]
fn noaas_trend_files_give_the_measured_column_and_no_month_that_was_filled_in() {
    taken(sample("unhelpful-refusals/trend.csv"), AT).has(&[("2021-03-16 12:00", 417.5, 0.2)]);
    let monthly = "# NOAA\n#  decimal monthly de-season #days\n#  date average alized\n\
                   1974 3 1974.2083 331.5 330.0 -1 -9.99 -0.99\n1975 11 1975.875 328.5 331.0 25 0.3 0.25\n\
                   1975 12 1975.9583 330.5 331.5 -1 -9.99 0.00\n";
    taken(monthly, AT)
        .has(&[("1974-03-16 12:00", 331.5, 0.25), ("1975-11-16 00:00", 328.5, 0.25)])
        .skips("missing", 1);
    let older = "# NOAA\n# decimal average interpolated trend #days\n\
                 1980 1 1980.042 337.5 337.5 337.0 20\n1980 2 1980.125 -99.99 338.0 337.2 -1\n";
    taken(older, AT).has(&[("1980-01-16 12:00", 337.5, 0.0)]).warns(&[]);
    let misnamed =
        "year,month,decimal date,average,interpolated,trend,ndays\n1980,1,1980.04,337.5,337.0,20,0.5,0.25\n";
    taken(misnamed, AT).has(&[("1980-01-16 12:00", 337.5, 0.25)]);
    let weekly =
        "# NOAA\n# (ppm) #days 1 yr ago 10 yr ago since 1800\n2021 1 3 2021.0068 415.5 6 413.0 391.0 135.0\n";
    taken(weekly, AT).is("NOAA trends, weekly", "ppm").has(&[("2021-01-06 12:00", 415.5, 0.0)]);
    taken("# NOAA trends\n2021,1,3,2021.0068,415.5\n", AT).has(&[("2021-01-03 12:00", 415.5, 0.0)]);
    let global = "# NOAA trends\nyear,month,decimal,average,average_unc,trend,trend_unc\n2021,1,2021.042,415.5,0.1,414.0,0.1\n";
    assert!(refusal(global, AT).contains("summary means"));
}

#[test]
fn scripps_files_give_the_measured_column_and_the_accepted_flasks() {
    let place = "\" Scripps, at Latitude 14.5°S Longitude 170.5°W \"\n";
    let monthly = "  Yr, Mn, Date, Date, CO2,seasonally, fit, seasonally, CO2, seasonally\n , , , , , adjusted, ,adjusted fit, filled,adjusted filled\n\
                   , , Excel, , [ppm], [ppm], [ppm], [ppm], [ppm], [ppm]\n\
                   2021, 01, 44211, 2021.0411, 415.5, 415.0, 415.2, 415.1, 415.5, 415.0\n\
                   2021, 02, 44242, 2021.1260, -99.99, -99.99, 416.2, 415.3, 416.2, 415.3\n";
    let read = taken(format!("{place}{monthly}"), "");
    read.is("Scripps, monthly", "ppm").has(&[("2021-01-16 12:00", 415.5, 0.0)]).warns(&[]);
    assert_eq!(read.file["first"]["latitude"], -14.5);
    let flasks = "\" Cx - CO2 value (ppm) \"\n\" Sample,Sample, Excel, Sample, NC,FGC, Cx \"\n\
                  2021-01-04, 09:30, 44200.40, 2021.009, 2, 0, 415.5\n2021-01-11, 09:30, 44207.40, 2021.028, 2, -1, 416.0\n\
                  2021-01-18, 09:30, 44214.40, 2021.048, 1, 4, 430.0\n";
    for name in ["FGC", "FLG"] {
        taken(format!("{place}{}", flasks.replace("FGC", name)), "")
            .has(&[("2021-01-04 09:30", 415.5, 0.0), ("2021-01-11 09:30", 416.0, 0.0)]);
    }
    assert!(refusal(format!("{place}{}", flasks.replace("FGC", "Q")), "").contains("columns.flag"));
    assert!(
        refusal(format!("{place}{}", flasks.replace("2021-01-04", "4/1/2021")), "").contains("is not a date")
    );
    taken(format!("{place}\" 2 columns of weekly values \"\n2021-01-09, 415.5\n"), "").has(&[(
        "2021-01-09 12:00",
        415.5,
        0.0,
    )]);
    taken("% Yr, Mn, Dy, CO2, NB, scale\n2021, 01, 09, 415.5, 12, 12.0\n", AT).has(&[(
        "2021-01-09 12:00",
        415.5,
        0.0,
    )]);
}

#[test]
fn gcwerks_gives_each_gas_with_its_own_unit_flag_and_error() {
    taken(sample("decimal-year-plus-hour/site.C"), AT)
        .is("GCWerks", "ppt")
        .has(&[("2021-01-01 12:00", 10.5, 0.0), ("2021-01-02 23:00", 10.6, 0.0)])
        .skips("flagged", 1);
    let two = "Created: 1 Jan 22\nsite\nUnit: -- -- -- -- -- ppt -- ppb --\nYear yyyy mm dd hh mi SF6 Flag CH4 Flag\n\
               2021.0 2021 01 01 00 00 10 F-B- 1900 --B-\n2021.0 2021 01 01 01 00 10 --B- 2100 --P-\n";
    assert!(refusal(two, AT).contains("holds SF6, CH4; choose one"));
    taken(two, &format!("{AT}columns.value = 'CH4'\nbackground_only = true")).is("GCWerks", "ppb").has(&[(
        "2021-01-01 00:00",
        1900.0,
        0.0,
    )]);
    let spectrometer = "Created: 1 Jan 22\n- - - - ch4 ch4 ch4 co2 co2 co2\ndate time type port C stdev N C stdev N\n\
                        210101 063000 air 9 1900 2 20 415.5 0.25 20\n210101 070000 std 1 1800 1 20 400 0.1 20\n";
    taken(spectrometer, &format!("{AT}columns.value = 'co2'")).has(&[("2021-01-01 06:30", 415.5, 0.25)]);
}

#[test]
fn a_toa5_mean_ends_at_its_stamp_by_a_clock_that_the_config_must_name() {
    taken(sample("unhelpful-refusals/toa5.dat"), AT).is("Campbell TOA5", "ppm").warns(&["time_zone"]);
    let logger = "\"TOA5\",\"L\"\n\"TIMESTAMP\",\"RECORD\",\"CO2_Avg\",\"CO2_Std\"\n\"TS\",\"RN\",\"ppm\",\"ppm\"\n\"\",\"\",\"Avg\",\"Std\"\n\
                  \"2021-06-18 21:00:00\",1,410.5,0.5\n\"2021-06-18 22:00:00\",2,411.5,0.25\n\"2021-06-18 23:00:00\",3,\"NAN\",\"NAN\"\n";
    for separator in [",", ", ", ";"] {
        taken(logger.replace(',', separator), &format!("{AT}time_zone = '+01:00'"))
            .has(&[("2021-06-18 19:30", 410.5, 0.5), ("2021-06-18 20:30", 411.5, 0.25)])
            .warns(&[]);
    }
}

#[test]
fn a_hobo_year_of_two_digits_is_read_only_where_the_order_is_sure() {
    let export = |date: &str| {
        format!(
            "\"Plot Title: a\"\n\"#\",\"Date Time, GMT-05:00\",\"CO2, ppm (LGR S/N: 1, SEN S/N: 2)\"\n1,{date} 01:00:00 PM,410.5\n"
        )
    };
    taken(export("07/20/24"), AT).is("HOBO", "ppm").has(&[("2024-07-20 18:00", 410.5, 0.0)]);
    assert!(refusal(export("24/07/20"), AT).contains("year-first"));
    taken(export("24/07/20"), &format!("{AT}date_order = 'year-first'")).has(&[(
        "2024-07-20 18:00",
        410.5,
        0.0,
    )]);
    taken(export("24/07/20"), &format!("{AT}date_order = 'day-first'")).has(&[(
        "2020-07-24 18:00",
        410.5,
        0.0,
    )]);
}

#[test]
fn a_hobo_export_without_a_zone_says_so_and_keeps_its_units() {
    for heading in ["CO2 (ppm) LGR S/N: 1,  #1", "CO2 (ppm) c:1 2"] {
        let export = format!("Date Time;{heading}\n20.07.2024 13:00:00;410.5\n");
        taken(&export, AT).is("HOBO", "ppm").warns(&["time_zone"]);
        taken(&export, &format!("{AT}time_zone = '+02:00'"))
            .has(&[("2024-07-20 11:00", 410.5, 0.0)])
            .warns(&[]);
    }
}

#[test]
fn usgs_rdb_drops_estimates_and_ice_and_may_hold_several_sites() {
    taken(sample("unhelpful-refusals/rdb.txt"), AT).has(&[("2021-09-01 00:00", 191.0, 0.0)]);
    let header = |series: &str| {
        format!(
            "# a site\nagency_cd\tsite_no\tdatetime\ttz_cd\t{series}_00060\t{series}_00060_cd\n5s\t15s\t20d\t6s\t14n\t10s\n"
        )
    };
    let first = "USGS\t01\t2021-11-07 01:30\tEDT\t10\tA:[91]\nUSGS\t01\t2021-11-07 01:30\tEST\t11\tP\n\
                 USGS\t01\t2021-11-07 02:30\tEST\t12\tA:e\nUSGS\t01\t2021-11-07 03:30\tEST\tIce\tP\n";
    taken(format!("{}{first}{}USGS\t02\t2021-11-07 04:00\tCST\t13\tA\n", header("7"), header("8")), AT)
        .has(&[
            ("2021-11-07 05:30", 10.0, 0.0),
            ("2021-11-07 06:30", 11.0, 0.0),
            ("2021-11-07 10:00", 13.0, 0.0),
        ])
        .skips("flagged", 1)
        .skips("missing", 1);
}

#[test]
fn an_ameriflux_half_hour_lies_between_its_stamps_in_local_standard_time() {
    let table = sample("unhelpful-refusals/amf.csv");
    taken(&table, &format!("{AT}columns.time = 'TIMESTAMP_START'"))
        .is("AmeriFlux", "ppm")
        .has(&[("2021-01-01 00:15", 410.5, 0.0)])
        .warns(&["time_zone"]);
    taken(&table, &format!("{AT}time_zone = '-06:00'")).has(&[("2021-01-01 06:15", 410.5, 0.0)]).warns(&[]);
    taken("A title\nCO2_ppb,timestamp_start,timestamp_end\n5,202101010000,202101010030\n", AT)
        .is("AmeriFlux", "ppb");
}

#[test]
fn a_comment_is_not_taken_for_the_header() {
    let message = refusal("# Invented CO2 means of some years\nwhen,amount\n2021-01-01,1\n", AT);
    assert!(message.contains("input:2") && message.contains("when, amount"), "{message}");
    assert!(refusal("when,amount(g)\n2021-01-01,1\n", AT).contains("among: when, amount(g)"));
    let prose = "Monthly CO2 from the tower\nIn 2021 it had no gaps\ntime,value\n2021-01-01,6\n";
    taken(prose, AT).has(&[("2021-01-01 00:00", 6.0, 0.0)]);
    taken("# a b c d e time value\n1 2 3 4 5 2021-01-01 6\n", AT).has(&[("2021-01-01 00:00", 6.0, 0.0)]);
}
