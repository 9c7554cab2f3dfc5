"""Finds two sources of methane from a network of stations, by cycling plume.py with `enflux analyse`.

    python cycle.py FOLDER

The program is `enflux` on the PATH, or the one that ENFLUX names. FOLDER gets the members' files, source.nc with
the true and the estimated flux, and score.json.
"""

import argparse
import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import xarray as xr
from plume import EAST, LATITUDES, LONGITUDES, NORTH, Array, forecast, start

MEMBERS = 30
CYCLES = 10
STATIONS = 80
ERROR = 1.0  # ppb
PRIOR_SPREAD = 1.5  # ppb/h
PRIOR_LENGTH = 70.0  # km


def true_flux() -> Array:
    def city(east: float, north: float, width: float) -> Array:
        return np.asarray(
            np.exp(
                -((EAST - east) ** 2 + (NORTH[:, None] - north) ** 2) / (2 * width**2)
            )
        )

    return 6 * city(-150, 80, 60) + 4 * city(170, -110, 75)


def prior_fluxes(random: np.random.Generator) -> Array:
    """Smooth random fields with a mean of zero: the first guess is that nothing is emitted."""

    def smoother(axis: Array) -> Array:
        kernel = np.exp(-(((axis[:, None] - axis) / PRIOR_LENGTH) ** 2))
        return np.asarray(kernel / np.linalg.norm(kernel, axis=1, keepdims=True))

    fields = (
        smoother(NORTH)
        @ random.normal(0, PRIOR_SPREAD, (MEMBERS, len(NORTH), len(EAST)))
        @ smoother(EAST).T
    )
    return np.asarray(fields - fields.mean(axis=0))


def analyse(folder: Path, cycle: int) -> float:
    """Turns forecast/ into analysed/, and returns chi2. A new seed gives stochastic schemes new perturbations."""
    program = os.environ.get("ENFLUX", "enflux")
    options = ["-o", str(folder / "analysed"), "--set", f"seed={cycle}", "--json"]
    return float(
        json.loads(
            subprocess.check_output(
                [program, "analyse", str(folder / "cycle.toml"), *options]
            )
        )["chi2"]
    )


def score(flux: Array, truth: Array) -> dict[str, float]:
    return {
        "error": float(np.sqrt(np.mean((flux - truth) ** 2))),
        "total": float(flux.sum()),
    }


def main(folder: Path) -> None:
    random, truth = np.random.default_rng(1), true_flux()
    names = [f"member_{member:02}.nc" for member in range(MEMBERS)]
    for part in ["forecast", "analysed"]:
        (folder / part).mkdir(parents=True, exist_ok=True)
    shutil.copyfile(Path(__file__).with_name("cycle.toml"), folder / "cycle.toml")
    start(truth).to_netcdf(folder / "truth.nc", engine="scipy")
    for name, flux in zip(names, prior_fluxes(random), strict=True):
        start(flux).to_netcdf(folder / "analysed" / name, engine="scipy")
    north = xr.DataArray(random.uniform(LATITUDES[0], LATITUDES[-1], STATIONS))
    east = xr.DataArray(random.uniform(LONGITUDES[0], LONGITUDES[-1], STATIONS))

    for cycle in range(1, CYCLES + 1):
        for name in names:
            forecast(folder / "analysed" / name, folder / "forecast" / name)
        real = forecast(folder / "truth.nc", folder / "truth.nc")
        values = real.ch4.interp(lat=north, lon=east) + random.normal(
            0, ERROR, STATIONS
        )
        rows = np.column_stack([north, east, values, np.full(STATIONS, ERROR)])
        np.savetxt(
            folder / "observations.csv",
            rows,
            "%.4f",
            ",",
            header="latitude,longitude,value,error",
            comments="",
        )
        print(f"cycle {cycle:2}: chi2 {analyse(folder, cycle):.2f}")

    fluxes = xr.concat(
        [
            xr.load_dataset(folder / "analysed" / name, engine="scipy").flux
            for name in names
        ],
        "member",
    )
    mean = fluxes.mean("member")
    estimate = {
        "flux": mean,
        "flux_spread": fluxes.std("member", ddof=1),
        "flux_true": (mean.dims, truth),
    }
    xr.Dataset(estimate).to_netcdf(folder / "source.nc", engine="scipy")
    final = score(mean.values, truth) | {
        "correlation": float(np.corrcoef(mean.values.flat, truth.flat)[0, 1])
    }
    scores = {
        "truth": score(truth, truth),
        "prior": score(0 * truth, truth),
        "final": final,
    }
    (folder / "score.json").write_text(json.dumps(scores, indent=2))
    print(
        f"The flux's rms error fell from {scores['prior']['error']:.3f} to {final['error']:.3f} ppb/h, "
        f"and its total is {final['total'] / truth.sum():.1%} of the true one."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    main(parser.parse_args().folder)
