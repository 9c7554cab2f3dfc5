"""What the tests of `enflux analyse` share: members, a way to run it, and Kalman's update in NumPy."""

import json
import os
import subprocess
import tempfile
import unittest
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import RegularGridInterpolator

Array = NDArray[np.float64]

MEMBERS = 8
LATITUDES = np.arange(-75.0, 76.0, 30.0)
LONGITUDES = np.arange(0.0, 360.0, 30.0)
CONFIG = """
[ensemble]
files = ["forecast/member_*.nc"]
variables = ["co2", "flux"]
[[observations]]
files = ["observations.csv"]
variable = "co2"
"""
LOCAL = "filter.localisation.radius=5000"


class Case(unittest.TestCase):
    """A folder with a config, a global ensemble that is not yet written, and twenty observations."""

    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)
        (self.folder / "forecast").mkdir()
        (self.folder / "cycle.toml").write_text(CONFIG)
        self.random = np.random.default_rng(1)
        self.ensemble = self.draw(lat=LATITUDES, lon=LONGITUDES)
        self.table = {
            "latitude": self.random.uniform(-75, 75, 20),
            "longitude": self.random.uniform(-180, 180, 20),
            "value": self.random.normal(400, 1, 20),
            "error": self.random.uniform(0.3, 1, 20),
        }
        self.observe(self.table)

    def draw(self, **axes: Any) -> xr.Dataset:
        shape = (MEMBERS, *(len(axis) for axis in axes.values()))
        dimensions = ("member", *axes)
        flux = self.random.normal(0, 1, shape)
        co2 = 400 + flux + self.random.normal(0, 1, shape)
        return xr.Dataset({"co2": (dimensions, co2), "flux": (dimensions, flux)}, axes)

    def write(self, ensemble: xr.Dataset | None = None, **options: Any) -> None:
        ensemble = self.ensemble if ensemble is None else ensemble
        for member in range(ensemble.sizes["member"]):
            ensemble.isel(member=member).to_netcdf(self.member(member), **options)

    def member(self, member: int, folder: str = "forecast") -> Path:
        return self.folder / folder / f"member_{member}.nc"

    def observe(self, columns: Mapping[str, Any]) -> None:
        rows = [columns, *zip(*columns.values(), strict=True)]
        (self.folder / "observations.csv").write_text(
            "".join(",".join(map(str, row)) + "\n" for row in rows)
        )

    def command(self, settings: Sequence[str], output: str = "analysed") -> list[str]:
        flags = [
            flag if flag.startswith("--") else f"--set={flag}" for flag in settings
        ]
        return [
            os.environ["ENFLUX"],
            "analyse",
            "cycle.toml",
            "-o",
            output,
            "--json",
            *flags,
        ]

    def analyse(self, *settings: str) -> Any:
        """The summary, with what was said on stderr under "said"."""
        done = subprocess.run(
            self.command(settings),
            cwd=self.folder,
            capture_output=True,
            text=True,
            check=False,
        )
        self.assertEqual(done.returncode, 0, done.stderr)
        return json.loads(done.stdout) | {"said": done.stderr}

    def refuses(
        self,
        words: Sequence[str],
        *settings: str,
        output: str = "analysed",
        status: int = 2,
        limit: str = "",
    ) -> None:
        """The command fails with these words, under `ulimit LIMIT` if given, and leaves every file as it was."""
        before = self.snapshot()
        shell = ["bash", "-c", f'ulimit {limit} && exec "$@"', "bash"] if limit else []
        command = shell + self.command(settings, output)
        done = subprocess.run(
            command, cwd=self.folder, capture_output=True, text=True, check=False
        )
        self.assertEqual(done.returncode, status, done.stderr)
        for word in words:
            self.assertIn(word, done.stderr)
        self.assertEqual(sorted(self.snapshot()), sorted(before))
        self.assertTrue(self.snapshot() == before)

    def snapshot(self, folder: str = "") -> dict[str, bytes]:
        root = self.folder / folder
        return {
            str(path.relative_to(root)): path.read_bytes() if path.is_file() else b""
            for path in root.rglob("*")
        }

    def read(self, folder: str = "analysed", **options: Any) -> xr.Dataset:
        count = len(list((self.folder / folder).glob("member_*.nc")))
        members = [
            xr.load_dataset(self.member(member, folder), **options)
            for member in range(count)
        ]
        return xr.concat(members, "member", data_vars="all")

    def predicted(self, co2: xr.DataArray) -> Array:
        """The table's observations of a global field, members × observations, by SciPy's interpolation."""
        closed = np.concatenate([co2.values, co2.values[..., :1]], axis=-1)
        at = [self.table["latitude"], self.table["longitude"] % 360]
        return interpolate(closed, [LATITUDES, [*LONGITUDES, 360]], at)

    def assert_kalman(
        self,
        before: xr.Dataset,
        after: xr.Dataset,
        predicted: Array,
        spread: bool = True,
    ) -> None:
        """The mean and the covariance of all variables together are Kalman's, to 1e-9."""
        x, analysed = rows(before), rows(after[list(before)])
        covariance = np.cov(np.vstack([x, predicted.T]))
        cross, own = covariance[: len(x), len(x) :], covariance[len(x) :, len(x) :]
        gain = cross @ np.linalg.inv(own + np.diag(self.table["error"] ** 2))
        mean = x.mean(1) + gain @ (self.table["value"] - predicted.mean(0))
        self.assertGreater(abs(mean - x.mean(1)).max(), 0.1)
        assert_close(analysed.mean(1), mean, 1e-9)
        if spread:
            assert_close(np.cov(analysed), np.cov(x) - gain @ cross.T, 1e-9)

    def assert_letkf(
        self, before: xr.Dataset, after: xr.Dataset, predicted: Array, weights: Array
    ) -> None:
        """Every member is that of Hunt et al.'s (2007) LETKF; `weights` are cells × observations."""
        for name in before:
            forecast = before[name].values.reshape(MEMBERS, -1, len(weights))
            expected = letkf(forecast, predicted, self.table, weights)
            assert_close(after[name].values.reshape(expected.shape), expected, 1e-9)

    def configure(self, ensemble: str, *blocks: str, local: str = "") -> None:
        """Each argument is the inside of an inline table, to which `files` is added unless it has them."""

        def table(keys: str, files: str) -> str:
            own = [] if "files" in keys else [f'files = "{files}"']
            return "{" + ", ".join(filter(None, [*own, keys])) + "}"

        tables = ", ".join(table(keys, "observations.csv") for keys in blocks or [""])
        (self.folder / "cycle.toml").write_text(
            f"ensemble = {table(ensemble, 'forecast/member_*.nc')}\n"
            f"observations = [{tables}]\n"
            + (f"filter.localisation = {{ {local} }}" if local else "")
        )

    def diagnose(self, *settings: str) -> xr.Dataset:
        """The observations in the diagnostics, in the order of their lines, and with the summary as attributes."""
        summary = self.analyse("--diagnostics=seen.h5", *settings)
        seen = xr.load_dataset(self.folder / "seen.h5", group="observations")
        return seen.sortby("line").assign_attrs(summary)


def letkf(forecast: Array, predicted: Array, table: Any, weights: Array) -> Array:
    """Hunt et al. (2007). `forecast` is members × layers × cells, and `weights` are cells × observations."""
    members, analysis = len(forecast), forecast.astype(float)
    for cell in np.flatnonzero(weights.any(1)):
        scale = np.sqrt(weights[cell]) / table["error"]
        y = (predicted - predicted.mean(0)) * scale
        values, vectors = np.linalg.eigh((members - 1) * np.eye(members) + y @ y.T)
        innovations = (table["value"] - predicted.mean(0)) * scale
        shift = vectors / values @ vectors.T @ y @ innovations
        transform = vectors * np.sqrt((members - 1) / values) @ vectors.T + shift
        x = analysis[..., cell]
        analysis[..., cell] = x.mean(0) + transform @ (x - x.mean(0))
    return analysis


def rows(ensemble: xr.Dataset) -> Array:
    """Values × members, without those that are missing."""
    stacked = np.hstack(
        [variable.values.reshape(MEMBERS, -1) for variable in ensemble.values()]
    ).T
    return np.asarray(stacked[~np.isnan(stacked).all(1)], float)


def interpolate(values: Array, axes: Sequence[Any], at: Sequence[Any]) -> Array:
    return np.array(
        [RegularGridInterpolator(axes, member)(np.transpose(at)) for member in values]
    )


def gaspari_cohn(distance: Array, radius: float) -> Array:
    z = np.maximum(2 * distance / radius, 1e-300)
    near = -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    far = z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * z)
    return np.where(z <= 1, near, np.where(z < 2, np.maximum(far, 0), 0))


def great_circles(ensemble: xr.Dataset, latitudes: Array, longitudes: Array) -> Array:
    north, east = np.meshgrid(ensemble.lat, ensemble.lon, indexing="ij")
    return haversine(north, east, latitudes, longitudes)


def haversine(north: Any, east: Any, latitudes: Any, longitudes: Any) -> Array:
    """Cells × observations, km."""
    north, east = (
        np.radians(np.asarray(grid, float)).reshape(-1, 1) for grid in (north, east)
    )
    to_north, to_east = np.radians(latitudes), np.radians(longitudes)
    square = (
        np.sin((north - to_north) / 2) ** 2
        + np.cos(north) * np.cos(to_north) * np.sin((east - to_east) / 2) ** 2
    )
    return np.asarray(2 * 6371 * np.arcsin(np.sqrt(np.minimum(square, 1))))


def assert_close(found: ArrayLike, expected: ArrayLike, tolerance: float) -> None:
    """A NaN is close to nothing, not even to another."""
    np.testing.assert_allclose(
        np.asarray(found, float),
        np.asarray(expected, float),
        rtol=0,
        atol=tolerance,
        equal_nan=False,
    )
