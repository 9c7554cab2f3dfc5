"""Checks the layer means in an output of `enflux stations` against an independent reading of its input.

Usage: layer_means.py OUTPUT VARIABLE TOLERANCE FILE. Prints how many soundings were compared.
"""

import csv
import gzip
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

Array = NDArray[np.float64]
# The station, the time, heights above the ground in m, and values.
Sounding = tuple[str, str, Array, Array]
HEIGHTS = np.array(
    [0, 200, 400, 800, 1200, 1600, 2000, 2400, 3000, 4000, 5000, 6000, 8000]
)
VIENNA_ELEVATION = 200.0


def eastward(speed: Array, direction: Array) -> Array:
    return np.asarray(-speed * np.sin(np.radians(direction)))


def table(text: str, variable: str) -> Iterator[Sounding]:
    soundings = defaultdict(list)
    elevations = defaultdict(list)
    for row in csv.DictReader(text.splitlines()):
        soundings[row["station"], row["time"]].append(row)
    for (station, _), rows in soundings.items():
        if rows[0]["elevation"]:
            elevations[station].append(float(rows[0]["elevation"]))
    for (station, time), rows in soundings.items():
        known = sorted(elevations[station])
        ground = float(rows[0]["elevation"] or known[len(known) // 2])
        heights, values = (
            np.array([float(row[name]) for row in rows])
            for name in ("height", variable)
        )
        yield station, time.rstrip("Z"), heights - ground, values


def wyoming(text: str, variable: str) -> Iterator[Sounding]:
    rows = np.genfromtxt(text.splitlines()[1:], delimiter=",")
    values = (
        rows[:, 5] if variable == "temperature" else eastward(rows[:, 12], rows[:, 11])
    )
    yield "35.180N 97.440W", "1999-05-04", rows[:, 4] - rows[0, 4], values


def igra(text: str, variable: str) -> Iterator[Sounding]:
    for block in text.split("#")[1:]:
        header, *lines = block.splitlines()
        if not lines:
            continue
        fields = [(9, 15), (16, 21), (22, 27), (40, 45), (46, 51)]
        rows = np.array([[float(line[a:b]) for a, b in fields] for line in lines])
        pressure, height, temperature, direction, speed = np.where(
            rows < -8000, np.nan, rows
        ).T
        if np.isnan(height[0]):
            height[0] = VIENNA_ELEVATION
        rise, known = -np.log(pressure), ~np.isnan(temperature + pressure)
        kelvin = np.interp(rise, rise[known], temperature[known] / 10 + 273.15)
        guess = (
            height[0]
            + np.r_[
                0, np.cumsum(29.27 * np.diff(rise) * (kelvin[1:] + kelvin[:-1]) / 2)
            ]
        )
        height = np.where(np.isnan(height), guess, height)
        values = (
            temperature / 10
            if variable == "temperature"
            else eastward(speed / 10, direction)
        )
        station, year, month, day, hour = header.split()[:5]
        yield station, f"{year}-{month}-{day}T{hour}", height - height[0], values


def layer_means(heights: Array, values: Array) -> Array | None:
    kept = (heights >= 0) & ~np.isnan(values)
    order = np.argsort(heights[kept])
    z, y = heights[kept][order], values[kept][order]
    if len(z) < 2 or z[0] > 500:
        return None
    ground = y[0] - z[0] * (y[1] - y[0]) / (z[1] - z[0])
    at = np.interp(HEIGHTS, np.r_[0, z], np.r_[ground, y], right=np.nan)
    return np.asarray(
        np.r_[
            ground, np.cumsum(np.diff(HEIGHTS) * (at[1:] + at[:-1]) / 2) / HEIGHTS[1:]
        ]
    )


def main(output: str, variable: str, tolerance: str, file: str) -> None:
    data = Path(file).read_bytes()
    text = (gzip.decompress(data) if file.endswith(".gz") else data).decode()
    reader = igra if text.startswith("#") else wyoming if "wyoming" in file else table
    observed = xr.open_dataset(output).observed
    compared = 0
    for station, time, heights, values in reader(text, variable):
        expected = layer_means(heights, values)
        if expected is not None:
            found = observed.sel(station=station, time=np.datetime64(time)).values
            np.testing.assert_allclose(
                found,
                expected,
                rtol=0,
                atol=float(tolerance),
                err_msg=f"{station} {time}",
            )
            compared += 1
    print(compared)


if __name__ == "__main__":
    main(*sys.argv[1:])
