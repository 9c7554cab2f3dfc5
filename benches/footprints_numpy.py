"""Writes a large inversion through footprints, or solves it in NumPy by the method that enflux uses.

usage: footprints_numpy.py write OBSERVATIONS | solve
"""

import json
import os
import sys
import time

os.environ.pop("OPENBLAS_NUM_THREADS", None)

import netCDF4
import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import NDArray

Array = NDArray[np.float64]

LAT, LON = 10.729 + 0.234 * np.arange(293), -97.9 + 0.352 * np.arange(391)
RADIUS, LENGTH, SD, ERROR, FLUX, BATCH = 6371.0, 200.0, 0.5, 10.0, 1e-8, 100


def write(count: int) -> None:
    rng = np.random.default_rng(1)
    north, east = LAT[:, None] - 52.5, 0.6 * (LON - 1.1)
    distance, bearing = np.hypot(north, east) + 0.3, np.arctan2(north, east)
    cosine, sine, fading = (one.astype("f4") for one in (np.cos(bearing), np.sin(bearing), 0.1 / distance**1.5))
    with netCDF4.Dataset("footprints.nc", "w") as file:
        for name, values in [("time", np.arange(count)), ("latitude", LAT), ("longitude", LON)]:
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
        file["time"].units = "hours since 2020-01-01"
        maps = file.createVariable("srr", "f4", ("time", "latitude", "longitude"))
        maps.units = "(mol/mol)/(mol/m2/s)"
        rows = ["time,value"]
        for hour, wind in enumerate(rng.uniform(0, 2 * np.pi, count).astype("f4")):
            maps[hour] = plume = fading * np.exp(8 * (cosine * np.cos(wind) + sine * np.sin(wind) - 1))
            value = 1.2e9 * FLUX * float(plume.sum()) + rng.normal(0, ERROR)
            rows.append(f"{np.datetime64('2020-01-01T00:00') + np.timedelta64(hour, 'h')},{value}")
    with open("values.csv", "w") as table, open("large.toml", "w") as config:
        table.write("\n".join(rows) + "\n")
        config.write(f"""
            model = {{ kind = "footprints", unit = "ppb" }}
            time = {{ start = 2020-01-01, end = 2021-01-01, steps = 1, unit = "day" }}
            observations = {{ files = "values.csv", footprints = {{ site = "footprints.nc" }}, error = {ERROR} }}
            [prior.source]
            mean = {FLUX}
            scale_factors = true
            sd = {SD}
            correlation = "exponential"
            correlation_length = {LENGTH}
        """)
    print("{}")


def spectrum(length: int) -> Array:
    """For each wavenumber along longitude, the covariance between the latitudes."""
    lags = np.radians(0.352) * np.minimum(np.arange(length), length - np.arange(length))
    lat, blocks = np.radians(LAT), np.empty((length // 2 + 1, len(LAT), len(LAT)))
    for row, one in enumerate(lat):
        half = np.sin((lat - one) / 2) ** 2 + np.cos(one) * np.cos(lat) * np.sin(lags[:, None] / 2) ** 2
        blocks[:, row] = scipy.fft.rfft(SD**2 * np.exp(-2 * RADIUS * np.arcsin(np.sqrt(half)) / LENGTH), axis=0).real
    return blocks


def covary(fields: Array, blocks: Array, length: int) -> Array:
    waves = scipy.fft.rfft(fields.reshape(-1, len(LAT), len(LON)), length, workers=-1)
    mixed = blocks @ np.ascontiguousarray(waves.T).view(np.float64)
    back: Array = scipy.fft.irfft(mixed.view(np.complex128).T, length, workers=-1)
    return back[..., : len(LON)].reshape(len(fields), -1)


def solve() -> None:
    began, length = time.perf_counter(), 800
    with netCDF4.Dataset("footprints.nc") as file:
        file.set_auto_mask(False)
        h = file["srr"][:].reshape(-1, len(LAT) * len(LON)) * np.float64(1e9 * FLUX)
    d = np.loadtxt("values.csv", delimiter=",", skiprows=1, usecols=1) - h.sum(1)
    blocks, hb = spectrum(length), np.empty_like(h)
    for first in range(0, len(h), BATCH):
        hb[first : first + BATCH] = covary(h[first : first + BATCH], blocks, length)
    factor = np.linalg.cholesky(hb @ h.T + ERROR**2 * np.eye(len(h)))
    whitened = scipy.linalg.blas.dtrsm(1.0, factor, hb.T, side=1, lower=1, trans_a=1, overwrite_b=1)
    mean = 1 + whitened @ scipy.linalg.solve_triangular(factor, d, lower=True)
    spread = np.sqrt(SD**2 - np.einsum("ij,ij->i", whitened, whitened))
    bands = np.sin(np.radians(LAT + 0.117)) - np.sin(np.radians(LAT - 0.117))
    total = FLUX * np.repeat((1e3 * RADIUS) ** 2 * np.radians(0.352) * bands, len(LON)) @ mean
    error = FLUX * np.sqrt(np.mean(spread**2))
    print(json.dumps({"seconds": time.perf_counter() - began, "total": total, "error": error}))


if __name__ == "__main__":
    write(int(sys.argv[2])) if sys.argv[1] == "write" else solve()
