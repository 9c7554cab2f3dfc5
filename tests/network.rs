//! `enflux network`.

use crate::common::python::Python;
use crate::common::{Folder, number};

fn rounded(summary: &serde_json::Value, path: &str) -> f64 {
    (number(summary, path) * 1000.0).round() / 1000.0
}

#[test]
fn the_potential_accuracy_of_the_three_networks_is_that_of_an_independent_solution() {
    let summary = Folder::with(&["popov2006"]).json("network popov2006.toml");
    let table = [
        [
            ("Moscow", 0.232),
            ("Sukhinichi", 0.275),
            ("Ryazan", 0.422),
            ("Smolensk", 0.438),
            ("Bologoye", 0.595),
        ],
        [("Moscow", 0.345), ("Sukhinichi", 0.188), ("Ryazan", 0.389), ("Smolensk", 0.523), ("Kursk", 0.585)],
        [
            ("Moscow", 0.347),
            ("Sukhinichi", 0.304),
            ("Ryazan", 0.233),
            ("Kursk", 0.595),
            ("Nizhny Novgorod", 0.685),
        ],
    ];
    for (network, row) in (1..).zip(table) {
        for (station, expected) in row {
            assert_eq!(
                rounded(&summary, &format!("accuracy.network {network}.{station}")),
                expected,
                "{station}"
            );
        }
    }
    let by_error =
        [0, 1, 2, 3].map(|case| rounded(&summary, &format!("sweeps.error.{case}.accuracy.network 1.Moscow")));
    assert_eq!(by_error, [0.149, 0.232, 0.314, 0.391]);
}

#[test]
fn one_station_knows_its_own_place_as_the_scalar_riccati_equation_says() {
    let folder = Folder::new();
    let place = "[{ name = 'A', latitude = 10, longitude = 20 }]";
    folder.write(
        "c.toml",
        format!("[network]\nstations = {place}\ntargets = {place}\nerror = 2\nsoundings = 100000"),
    );
    let accuracy =
        |settings: &str| number(&folder.json(&format!("network c.toml {settings}")), "accuracy.network.A");
    // With no state noise 1/d = 1/d₀ + t/σ²; with it, d settles at σ √q.
    assert!((accuracy("network.soundings=7") - 0.5f64.sqrt()).abs() < 1e-12);
    assert!((accuracy("network.state_noise=9") - 6f64.sqrt()).abs() < 1e-12);
}

#[test]
fn the_candidate_at_the_target_ranks_first_and_every_candidate_helps() {
    let folder = Folder::with(&["popov2006"]);
    folder.write(
        "sites.csv",
        "name;lat;lon\nfar;50,5;30,5\nat;58,5;42,5\nnear;57,5;41,5\ntaken;55,93;37,518\n",
    );
    let settings = "network.candidates=sites.csv network.targets=[{name='T',latitude=58.5,longitude=42.5}]";
    let summary = folder.json(&format!("network popov2006.toml {settings} network.map={{latitude=[57.5,58.5],longitude=[41.5,42.5],points=2}}"));
    let ranking = summary["candidates"]["network 1"].as_array().unwrap();
    assert_eq!(Vec::from_iter(ranking.iter().map(|site| &site["name"])), ["at", "near", "far"]);
    let before = number(&summary, "accuracy.network 1.T");
    assert!(number(&ranking[2], "overall") < before);
    // Ten reports of unit error at the target itself add 10 to its precision.
    assert!((number(&ranking[0], "overall").powi(-2) - before.powi(-2) - 10.0).abs() < 1e-9);
    assert!((folder.read("popov2006.h5", "map")[3] - before).abs() < 1e-12);
    assert_eq!(number(&summary, "best_site.network 1.overall"), number(&ranking[0], "overall"));
}

#[test]
fn results_do_not_depend_on_the_threads_and_open_in_xarray() {
    let folder = Folder::with(&["popov2006"]);
    folder.json("network popov2006.toml --threads 1 -o one.h5");
    folder.json("network popov2006.toml --threads 5 -o five.h5");
    folder.assert_same_bits("one.h5", "five.h5");
    let Some(python) = Python::find() else { return };
    let code = "import xarray as xr
d = xr.open_dataset('one.h5').sel(layout='network 1', target='Moscow', sounding=10)
print(f'{d.accuracy:.3f} {d.accuracy_by_error.sel(error=2):.3f}', d['map'].dims)";
    assert_eq!(python.code(&folder, code).trim(), "0.232 0.391 ('latitude', 'longitude')");
}

#[test]
fn a_layout_that_cannot_work_is_refused_with_the_cause() {
    let folder = Folder::with(&["popov2006"]);
    folder
        .write("twins.csv", "station,lat,lon\nA,50,10\nB,50,10\nC,51,10\n")
        .write("gap.csv", "station,lat,lon\nA,50,10\nB,,\n");
    for (settings, expected) in [
        ("network.layouts={a=['Moscow']}", "too few stations"),
        ("network.layouts={a=['Moscow','Ryasan']}", "did you mean `Ryazan`?"),
        ("network.layouts=none network.stations=twins.csv", "`A` and `B` are at the same place"),
        (
            "network.layouts=none network.stations=gap.csv",
            "gap.csv:3: `B` in column `station` has no coordinates",
        ),
        ("network.sweep.error=[1,0]", "network.sweep.error (as overridden): must be above zero"),
        ("network.state_noise=-1", "network.state_noise"),
        ("network.map.latitude=[60,50]", "network.map.latitude"),
    ] {
        for command in ["network", "check"] {
            let message = folder.fails(&format!("{command} popov2006.toml {settings}"), 2);
            assert!(message.contains(expected), "{message}");
        }
    }
}
