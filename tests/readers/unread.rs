//! What a table says beside its usual columns is followed, or named.

use super::*;

const AT: &str = "position = 20\n";

fn with(content: &str, keys: &str) -> Taken {
    taken(content, &format!("{AT}{keys}"))
}

#[test]
fn an_hour_completes_a_day_whatever_the_days_column_is_called() {
    for day in ["2021-03-01", "20210301", "1 Mar 2021"] {
        with(&format!("time,hour,minute,value\n{day},10,30,1\n"), "")
            .has(&[("2021-03-01 10:30", 1.0, 0.0)])
            .warns(&[]);
    }
    with("time,hour,value\n2021-03-01 10:00,10,1\n", "").has(&[("2021-03-01 10:00", 1.0, 0.0)]);
}

#[test]
fn a_part_of_a_date_or_a_samples_end_that_is_not_read_is_named() {
    with("year,doy,hhmm,value\n2021,60,1030,1\n", "").warns(&["`hhmm`"]);
    with("year,value,week\n2021,1,20\n", "").warns(&["`week`"]);
    with("date,value,week\n2021-05-20,1,20\n", "").warns(&[]);
    let sample = "date,end_date,value\n2021-03-01,2021-03-15,1\n";
    with(sample, "").warns(&["`end_date`"]);
    with(sample, "columns.time = 'date'").warns(&[]);
    with(sample, "columns = { from = 'date', to = 'end_date' }")
        .has(&[("2021-03-08 00:00", 1.0, 0.0)])
        .warns(&[]);
}

#[test]
fn a_zone_in_any_row_stops_the_run_and_one_in_a_remark_or_a_name_is_named() {
    for (name, first, second) in
        [("time_zone", "UTC", "CET"), ("offset", "", "+09:00"), ("zone", "UTC", "JST")]
    {
        let table = format!("time,value,{name}\n2021-03-01 10:00,1,{first}\n2021-03-02 10:00,1,{second}\n");
        let message = refusal(table, AT);
        assert!(message.contains("input:3") && message.contains("observations[0].time_zone"), "{message}");
    }
    assert!(refusal("time (GMT 04:00),value\n2021-03-01 10:00,1\n", AT).contains("time_zone"));
    with("time,value,zone,offset\n2021-03-01,1,NORTH,+2\n", "").warns(&[]);
    for remark in ["Time zone: UTC+9", "All times are local standard time"] {
        let table = format!("# {remark}\ntime,value\n2021-03-01 10:00,1\n");
        with(&table, "").warns(&[remark]);
        with(&table, "time_zone = '+09:00'").has(&[("2021-03-01 01:00", 1.0, 0.0)]).warns(&[]);
    }
    with("# Times are UTC\ntime,value\n2021-03-01 10:00,1\n", "").warns(&[]);
    with("local_time,value\n2021-03-01 10:00,1\n", "columns.time = 'local_time'").warns(&["time_zone"]);
    with("time (UTC+9),value\n2021-03-01 10:00,1\n", "time_zone = '+01:00'").warns(&["overrules"]);
    let portal = "date,time,Activity_StartTimeZone,value\n2021-01-01,10:00,CST,1\n2021-07-01,10:00,CDT,2\n";
    with(portal, "").has(&[("2021-01-01 16:00", 1.0, 0.0), ("2021-07-01 15:00", 2.0, 0.0)]);
}

#[test]
fn a_flag_an_error_and_a_unit_are_those_of_the_gas_that_is_read() {
    let methane = "columns.value = 'ch4'\n";
    let twins = "time,co2,flag,ch4,flag\n2021-03-01,410,N..,1900,...\n";
    with(twins, methane).has(&[("2021-03-01 00:00", 1900.0, 0.0)]).warns(&["`flag`"]);
    assert!(refusal(twins, &format!("{AT}{methane}good_flags = '...'")).contains("several columns `flag`"));
    with("time,co2,error,ch4\n2021-03-01,410,0.1,1900\n", methane).warns(&["may be that of `co2`"]);
    with("time,co2,sd_co2,ch4,sd_ch4\n2021-03-01,410,0.1,1900,5\n", methane)
        .has(&[("2021-03-01 00:00", 1900.0, 5.0)])
        .warns(&[]);
    with("time,co2,co2_unit\n2021-03-01,410,ppm\n2021-03-02,411000,ppb\n", "")
        .is("table", "ppm")
        .has(&[("2021-03-01 00:00", 410.0, 0.0), ("2021-03-02 00:00", 411.0, 0.0)]);
}

#[test]
fn a_flag_may_be_saved_with_a_point_and_a_status_is_named() {
    with("time,value,flag\n2021-03-01,1,0.0\n2021-03-02,2,1.0\n", "good_flags = 0").has(&[(
        "2021-03-01 00:00",
        1.0,
        0.0,
    )]);
    with("time,value,status\n2021-03-01,1,invalid\n", "").warns(&["`status`"]);
    with("valid_time,value\n2021-03-01,1\n", "").warns(&[]);
}

#[test]
fn the_fill_values_of_loggers_and_models_are_missing() {
    for fill in ["-7999", "7999", "-6999", "-888.88", "99999.9", "1e30", "-3.4028235e38", "-2147483647"] {
        let rows = (1..=6).map(|day| format!("2021-03-0{day},{}\n", 410 + day));
        let table = format!("time,value\n{}2021-03-07,{fill}\n", rows.collect::<String>());
        with(&table, "").skips("missing", 1).warns(&["fill value"]);
    }
}

#[test]
fn a_sum_may_say_what_it_is_of() {
    let table = "time,station,value\n2021-03-01,Total Refinery,1\n2021-03-01,Summit,2\n2021-03-01,Total (both),3\n\
                 2021-03-01,All stations,3\nTotal March,,3\n";
    with(table, "")
        .has(&[("2021-03-01 00:00", 1.0, 0.0), ("2021-03-01 00:00", 2.0, 0.0)])
        .skips("invalid", 3);
}

#[test]
fn a_loggers_interval_is_the_usual_one_between_all_its_rows() {
    let logged =
        |rows: &str| with(&format!("TOA5,a\nTIMESTAMP,CO2_Avg\nTS,ppm\n,Avg\n{rows}"), "time_zone = 'UTC'");
    logged("2021-03-04,2\n2021-03-03,NAN\n2021-03-02,1\n")
        .has(&[("2021-03-01 12:00", 1.0, 0.0), ("2021-03-03 12:00", 2.0, 0.0)]);
    let restarted = logged("2021-03-02,1\n2021-03-03,2\n2021-03-04,3\n2021-03-04 00:10,4\n");
    assert_eq!(restarted.rows[0].0, "2021-03-01 12:00");
}

#[test]
fn fluxnets_means_last_their_day_month_or_year() {
    for (stamp, middle) in
        [("20210401", "2021-04-01 12:00"), ("202104", "2021-04-16 00:00"), ("2021", "2021-07-02 12:00")]
    {
        with(
            &format!("TIMESTAMP,TA_F,CO2_F_MDS\n{stamp},5,410\n"),
            "columns.value = 'CO2_F_MDS'\ntime_zone = 'UTC'",
        )
        .is("AmeriFlux", "ppm")
        .has(&[(middle, 410.0, 0.0)]);
    }
}

#[test]
fn another_quantity_further_down_a_usgs_file_is_refused() {
    let site = |code: &str| {
        format!("#\nagency_cd\tdatetime\t1_{code}\t1_{code}_cd\n5s\t20d\t14n\t10s\nUSGS\t2021-09-01\t19\tA\n")
    };
    let message = refusal(site("00060") + &site("00010"), AT);
    assert!(message.contains("input:6") && message.contains("other quantities"), "{message}");
}

#[test]
fn a_hobo_export_may_have_any_separator_and_further_titles() {
    for separator in [";", "\t"] {
        let table = "Site 1\nPlot Title: A\n#|Time, GMT-04:00|Temp, °C()\n1|06/21/16 12:50:00 PM|26.5\n"
            .replace('|', separator);
        with(&table, "columns.value = 'Temp'").is("HOBO", "°C").has(&[("2016-06-21 16:50", 26.5, 0.0)]);
    }
}

#[test]
fn a_sentence_that_names_the_gas_is_no_header() {
    let table = "The CO2 Program\nSince 1958 we have taken samples\n\nYr,Mn,CO2[ppm]\n2021,4,410\n";
    with(table, "").has(&[("2021-04-16 00:00", 410.0, 0.0)]);
}
