"""The same awkward tables mean the same to every function, as files and as DataFrames.

Every block has an `error` of 4, so a row whose own is 3 has a whole error of 5.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import enflux
import numpy as np
import pandas as pd
import pytest
import xarray as xr

pytestmark = pytest.mark.usefixtures("unwarned")

Table = pd.DataFrame | str
Keys = dict[str, Any]

MIDNIGHT = pd.Timestamp("2021-03-01")
DAY = {"start": date(2021, 3, 1), "end": date(2021, 3, 2), "steps": 24, "unit": "hour"}
LATITUDES = {"A": 50.0, "B": 51.0, "C": 52.0}
PLACES = {
    "lat": ("lat", [49.0, 53.0], {"units": "degrees_north"}),
    "lon": ("lon", [-1.0, 1.0], {"units": "degrees_east"}),
}


def table(*rows: tuple[str, float, float, float], **columns: Any) -> pd.DataFrame:
    """Each row is a station, an hour, a value and its error."""
    frame = pd.DataFrame(rows, columns=["station", "time", "value", "error"])
    times = MIDNIGHT + pd.to_timedelta(frame["time"], unit="h")
    return frame.assign(time=times, latitude=frame["station"].map(LATITUDES), longitude=0.0).assign(**columns)


@dataclass
class Case:
    rows: pd.DataFrame
    keys: Keys
    # For each observation: its hour, its value and its whole error.
    used: list[tuple[float, float, float]]
    counts: dict[str, int]
    unit: str = "ppb"


GOOD = [("A", 0.5, 10.0, 3.0), ("B", 1.5, 20.0, 3.0), ("C", 12.5, 30.0, 3.0)]
OF_GOOD = [(hour, value, 5.0) for _, hour, value, _ in GOOD]
BAD = [("A", 2.5, -999.0, 3.0), ("A", 3.5, np.nan, 3.0), ("B", 2.5, 21.0, 3.0), ("B", 3.5, 22.0, 3.0)]
# Beside a whole variance of 25, one of 2500 has the share 1/101.
POOR = [(station, hour, value + 101, 2484**0.5) for station, hour, value, _ in GOOD]


def in_two_units(unit: str, other: str, value: float, error: float) -> Case:
    rows = table(*GOOD[:2], ("C", 12.5, value, error), unit=[unit, unit, other])
    return Case(rows, {}, OF_GOOD, {"read": 3, "used": 3}, unit)


CASES = {
    "fills and flags": Case(
        table(*GOOD, *BAD, latitude=[50, 51, 52, 50, 50, -999, 51], flag=[0, 0, 0, 0, 0, 0, 9]),
        {"good_flags": 0},
        OF_GOOD,
        {"read": 7, "used": 3, "missing": 3, "flagged": 1},
    ),
    "a zone, in reverse order": Case(
        table(*GOOD[::-1], time=lambda rows: rows["time"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
        {},
        OF_GOOD,
        {"read": 3, "used": 3},
    ),
    "ppm": in_two_units("ppb", "ppm", 0.03, 0.003),
    "cm": in_two_units("m", "cm", 3000, 300),
    "K": in_two_units("degC", "K", 303.15, 3),
    "repeats": Case(
        table(*GOOD, *GOOD),
        {"average": True},
        [(hour, value, 20.5**0.5) for hour, value, _ in OF_GOOD],
        {"read": 6, "used": 3, "merged": 3},
    ),
    "poor rows": Case(
        table(*POOR, *GOOD),
        {"average": True},
        [(hour, value + 1, (16 + 92_484 / 10_201) ** 0.5) for hour, value, _ in OF_GOOD],
        {"read": 6, "used": 3, "merged": 3},
    ),
}


def check_run(config: Keys, case: Case) -> Keys:
    result = enflux.run({"time": DAY, **config})
    stored = result["observations"]
    hours = (stored["time"].values - MIDNIGHT.to_datetime64()) / np.timedelta64(1, "h")
    np.testing.assert_allclose(np.transpose([hours, stored["value"], stored["error"]]), case.used, rtol=1e-9)
    return enflux.summary(result)["observations"]


def cycle(rows: Table, case: Case) -> Keys:
    config = {
        "model": {"geometry": "latitude", "cells": 3, "diffusivity": 1e-6, "unit": case.unit},
        "prior": {"concentration": {"mean": 100, "sd": 1000}, "source": {"sd": 1}},
        "observations": [{"files": rows, "error": 4, **case.keys}],
        "filter": {"scheme": "kalman"},
    }
    return check_run(config, case)


def footprints(rows: Table, case: Case) -> Keys:
    maps = (("time", "lat", "lon"), np.ones((24, 2, 2)), {"units": "(mol/mol)/(mol/m2/s)"})
    hourly = xr.Dataset({"fp": maps}, {"time": pd.date_range(MIDNIGHT, periods=24, freq="h"), **PLACES})
    config = {
        "model": {"kind": "footprints", "unit": case.unit},
        "prior": {"source": {"mean": 1e-8, "sd": 1e-7}},
        "observations": [{"files": rows, "footprints": dict.fromkeys(LATITUDES, hourly), "error": 4, **case.keys}],
    }
    return check_run(config, case)


def analyse(rows: Table, case: Case) -> Keys:
    """Each member is one number everywhere, so the analysis is the weighted mean of that and the observations."""
    state = np.broadcast_to(np.reshape([0.0, 10.0, 20.0], (3, 1, 1, 1)), (3, 2, 2, 2))
    coordinates = {"time": pd.date_range(MIDNIGHT, periods=2, freq="D"), **PLACES}
    ensemble = xr.Dataset({"state": (("member", "time", "lat", "lon"), state, {"units": case.unit})}, coordinates)
    changes = {f"observations.{key}": value for key, value in {"error": 4, **case.keys}.items()}
    result = enflux.analyse(ensemble, rows, set=changes)
    _, values, errors = np.transpose([(0.0, 10.0, 10.0), *case.used])
    np.testing.assert_allclose(result["state"].mean("member"), np.average(values, weights=errors**-2), rtol=1e-9)
    return json.loads(result.attrs["enflux_summary"])["observations"]


# A new function joins the test with its entry here. A footprint gives a mole fraction, and no other quantity.
TRIALS = [
    pytest.param(function, case, id=f"{function.__name__}: {name}")
    for function in (cycle, footprints, analyse)
    for name, case in CASES.items()
    if function is not footprints or case.unit == "ppb"
]


@pytest.mark.parametrize("form", ["DataFrame", "file", "file with decimal commas"])
@pytest.mark.parametrize(("function", "case"), TRIALS)
def test_a_table_gives_the_same_observations_and_counts(
    function: Callable[[Table, Case], Keys], case: Case, form: str
) -> None:
    rows: Table = case.rows
    if form != "DataFrame":
        rows = str(Path("rows.csv").resolve())
        case.rows.to_csv(rows, index=False, **({} if form == "file" else {"sep": ";", "decimal": ","}))
    counts = function(rows, case)
    counts |= counts.pop("skipped")
    assert {name: count for name, count in counts.items() if count} == case.counts
