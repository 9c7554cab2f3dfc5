//! Every command that reads observations, set up for the same three stations and the same day.
//!
//! A new command or reader joins the tests with one function here and its line in [`COMMANDS`].

use crate::common::{Folder, number};
use serde_json::Value;

/// 2021-03-01 00:00 UTC, in seconds since 1970.
const MIDNIGHT: f64 = 1_614_556_800.0;

/// The stations' latitudes; all lie on the Greenwich meridian, so their solar time is UTC.
const STATIONS: [(&str, f64); 3] = [("A", 50.0), ("B", 51.0), ("C", 52.0)];

/// What a command is given. The tables are all the files `obs*.csv` in the folder.
pub struct Input<'a> {
    pub folder: &'a Folder,
    /// The unit of the model, of the members, or of the study.
    pub unit: &'a str,
    /// Further lines of TOML for the table that names the files.
    pub keys: &'a str,
}

/// One observation as a command stored it.
#[derive(Debug)]
pub struct Used {
    /// Since [`MIDNIGHT`].
    pub hour: f64,
    pub latitude: f64,
    pub value: f64,
    /// `None` where the command keeps no error for each observation.
    pub error: Option<f64>,
}

pub struct Outcome {
    /// By time, and then by latitude.
    pub used: Vec<Used>,
    /// As `read`, `used`, `merged`, `withheld` and `skipped`.
    pub counts: Value,
    pub warnings: String,
}

pub struct Command {
    pub name: &'static str,
    /// Writes `c.toml` and all else that it needs.
    pub set_up: fn(&Input),
    pub run: fn(&Folder) -> Outcome,
    /// What checks `c.toml` or runs it.
    pub verb: &'static str,
}

pub const COMMANDS: [Command; 4] = [
    Command { name: "cycle", verb: "run", set_up: cycle, run },
    Command { name: "footprints", verb: "run", set_up: footprints, run },
    Command { name: "analyse", verb: "analyse", set_up: members, run: analyse },
    Command { name: "stations", verb: "stations", set_up: study, run: stations },
];

const DAY: &str = "time = { start = 2021-03-01, end = 2021-03-02, steps = 24, unit = 'hour' }";

fn cycle(Input { folder, unit, keys }: &Input) {
    let config = format!(
        "{DAY}\nmodel = {{ geometry = 'latitude', cells = 3, diffusivity = 1e-6, unit = '{unit}' }}\n\
         prior = {{ concentration = {{ mean = 100, sd = 1000 }}, source = {{ sd = 1 }} }}\nfilter.scheme = 'kalman'\n\
         [[observations]]\nfiles = 'obs*.csv'\nerror = 4\n{keys}"
    );
    folder.write("c.toml", config);
}

fn footprints(Input { folder, unit, keys }: &Input) {
    let mut file = grid(folder, "fp.nc", &Vec::from_iter((0..24).map(f64::from)));
    variable(&mut file, "fp", &["time", "lat", "lon"], "(mol/mol)/(mol/m2/s)", &[1.0; 24 * 4]);
    file.close().unwrap();
    let footprints = STATIONS.map(|(name, _)| {
        std::fs::copy(folder.path("fp.nc"), folder.path(&format!("{name}.nc"))).unwrap();
        format!("{name} = '{name}.nc'")
    });
    let config = format!(
        "{DAY}\nmodel = {{ kind = 'footprints', unit = '{unit}' }}\nprior.source = {{ mean = 1e-8, sd = 1e-7 }}\n\
         [[observations]]\nfiles = 'obs*.csv'\nfootprints = {{ {} }}\nerror = 4\n{keys}",
        footprints.join(", ")
    );
    folder.write("c.toml", config);
}

fn members(Input { folder, unit, keys }: &Input) {
    for member in 0..3 {
        let hours = Vec::from_iter((0..=48).map(|half| f64::from(half) / 2.0));
        let mut file = grid(folder, &format!("member{member}.nc"), &hours);
        variable(&mut file, "state", &["time", "lat", "lon"], unit, &[1000.0 * f64::from(member); 49 * 4]);
        file.close().unwrap();
    }
    let config = format!(
        "ensemble = {{ files = 'member*.nc', variables = 'state' }}\n\
         [[observations]]\nfiles = 'obs*.csv'\nerror = 4\n{keys}"
    );
    folder.write("c.toml", config);
}

fn study(Input { folder, unit, keys }: &Input) {
    // It always averages a station's rows at one time.
    let keys = keys.replace("average = true", "");
    let config = format!(
        "estimate.methods = ['mean']\n[data]\nobservations = 'obs*.csv'\nvariable = 'value'\nunit = '{unit}'\n\
         error = 4\nend = 2021-03-02\n{keys}"
    );
    folder.write("c.toml", config);
}

fn run(folder: &Folder) -> Outcome {
    let summary = folder.json("run c.toml");
    let positions = folder.read("c.h5", "stations/position");
    let stations = folder.read("c.h5", "observations/station");
    let latitudes = Vec::from_iter(stations.iter().map(|&station| positions[station as usize]));
    let used = stored(folder, "c.h5", &latitudes, |seconds| seconds / 3600.0);
    outcome(used, summary["observations"].clone(), &summary)
}

fn analyse(folder: &Folder) -> Outcome {
    let summary = folder.json("analyse c.toml -o analysed --diagnostics d.h5");
    let file = hdf5::File::open(folder.path("d.h5")).unwrap();
    let fates = file.dataset("observations/fate").unwrap().read_raw::<hdf5::types::VarLenUnicode>().unwrap();
    let rows =
        stored(folder, "d.h5", &folder.read("d.h5", "observations/latitude"), hour).into_iter().zip(fates);
    let used = rows.filter(|(_, fate)| fate.as_str() == "used").map(|(row, _)| row);
    outcome(used.collect(), summary["observations"].clone(), &summary)
}

fn stations(folder: &Folder) -> Outcome {
    let summary = folder.json("stations c.toml");
    let times = folder.read("c.h5", "time");
    let mut used = Vec::new();
    for (values, (_, latitude)) in folder.read("c.h5", "observed").chunks(times.len()).zip(STATIONS) {
        let reports = times.iter().zip(values).filter(|(_, value)| !value.is_nan());
        used.extend(reports.map(|(time, &value)| Used { hour: hour(*time), latitude, value, error: None }));
    }
    // Its `used` includes the reports that went into a mean with another.
    let mut counts = summary["observations"].clone();
    counts["merged"] = counts["averaged"].clone();
    counts["used"] = (number(&counts, "used") - number(&counts, "merged")).into();
    outcome(used, counts, &summary)
}

fn hour(seconds: f64) -> f64 {
    (seconds - MIDNIGHT) / 3600.0
}

/// The observations in an output, whose times `hour` takes to hours since [`MIDNIGHT`].
fn stored(folder: &Folder, file: &str, latitudes: &[f64], hour: fn(f64) -> f64) -> Vec<Used> {
    let [times, values, errors] =
        ["time", "value", "error"].map(|name| folder.read(file, &format!("observations/{name}")));
    let row = |row: usize| Used {
        hour: hour(times[row]),
        latitude: latitudes[row],
        value: values[row],
        error: Some(errors[row]),
    };
    (0..times.len()).map(row).collect()
}

fn outcome(mut used: Vec<Used>, counts: Value, summary: &Value) -> Outcome {
    used.sort_by_key(|one| [one.hour, one.latitude].map(|number| (number * 1000.0).round() as i64));
    Outcome { used, counts, warnings: summary["warnings"].to_string() }
}

/// A file of two by two cells around the stations, at these hours.
fn grid(folder: &Folder, name: &str, hours: &[f64]) -> netcdf::FileMut {
    let mut file = netcdf::create(folder.path(name)).unwrap();
    for (name, unit, values) in [
        ("time", "hours since 2021-03-01", hours),
        ("lat", "degrees_north", &[49.0, 53.0]),
        ("lon", "degrees_east", &[-1.0, 1.0]),
    ] {
        file.add_dimension(name, values.len()).unwrap();
        variable(&mut file, name, &[name], unit, values);
    }
    file
}

fn variable(file: &mut netcdf::FileMut, name: &str, dimensions: &[&str], unit: &str, values: &[f64]) {
    let mut variable = file.add_variable::<f64>(name, dimensions).unwrap();
    variable.put_attribute("units", unit).unwrap();
    variable.put_values(values, ..).unwrap();
}
