"""A 2-D plume: a gas that is emitted, blown about, mixed and lost. It knows nothing of enflux."""

from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

Array = NDArray[np.float64]

LATITUDES = np.linspace(47.0, 53.0, 25)
LONGITUDES = np.linspace(4.0, 16.0, 31)
# km; the cells are nearly square at 50° N.
NORTH = (LATITUDES - 50) * 111.2
EAST = (LONGITUDES - 10) * 111.2 * np.cos(np.radians(50))

HOURS = 6.0  # of one forecast
STEP = 0.25  # h
SPEED = 20.0  # km/h
TURN = 60.0  # h in which the wind turns full circle
DIFFUSIVITY = 100.0  # km²/h
LIFETIME = 24.0  # h


def advance(concentration: Array, flux: Array, hour: float) -> Array:
    """The concentration `HOURS` after `hour`, by upwind differences. The air that blows in is clean."""
    dy, dx = NORTH[1] - NORTH[0], EAST[1] - EAST[0]
    for time in np.arange(hour, hour + HOURS, STEP):
        u, v = (
            SPEED * np.cos(2 * np.pi * time / TURN),
            SPEED * np.sin(2 * np.pi * time / TURN),
        )
        c = np.pad(concentration, 1)
        here, west, east, south, north = (
            c[1:-1, 1:-1],
            c[1:-1, :-2],
            c[1:-1, 2:],
            c[:-2, 1:-1],
            c[2:, 1:-1],
        )
        advection = (
            abs(u) * ((west if u > 0 else east) - here) / dx
            + abs(v) * ((south if v > 0 else north) - here) / dy
        )
        diffusion = DIFFUSIVITY * (
            (west - 2 * here + east) / dx**2 + (south - 2 * here + north) / dy**2
        )
        concentration = here + STEP * (advection + diffusion - here / LIFETIME + flux)
    return concentration


def start(flux: Array) -> xr.Dataset:
    """Clean air over a source."""
    return xr.Dataset(
        {
            "ch4": (
                ("lat", "lon"),
                np.zeros_like(flux),
                {"units": "ppb", "long_name": "excess of methane"},
            ),
            "flux": (("lat", "lon"), flux, {"units": "ppb h-1"}),
        },
        {
            "lat": ("lat", LATITUDES, {"units": "degrees_north"}),
            "lon": ("lon", LONGITUDES, {"units": "degrees_east"}),
        },
        {"hour": 0.0},
    )


def forecast(restart: Path, result: Path) -> xr.Dataset:
    """Runs from one file to the next, as a large model would."""
    state = xr.load_dataset(restart, engine="scipy")
    state["ch4"].values = advance(
        state.ch4.values, state.flux.values, state.attrs["hour"]
    )
    state.attrs["hour"] += HOURS
    state.to_netcdf(result, engine="scipy")
    return state
