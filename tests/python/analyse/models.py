"""Real models' files, perturbed into ensembles, against an LETKF in NumPy that finds the cells by itself."""

import json
import os
import re
import shutil
import subprocess
import unittest
from pathlib import Path

import netCDF4
import numpy as np
from scipy.spatial.transform import Rotation
from support import MEMBERS, Case, assert_close, gaspari_cohn, haversine, letkf


def source(model):
    return Path(os.environ["ENFLUX_DATA"]) / "models" / f"{model}.nc"


def load(path, name):
    with netCDF4.Dataset(path) as file:
        return np.ma.filled(file[name][:].astype(float), np.nan)


class Models(Case):
    def perturb(self, model, sizes):
        self.model = model
        for member in range(MEMBERS):
            shutil.copyfile(source(model), self.member(member))
            with netCDF4.Dataset(self.member(member), "a") as file:
                for name, size in sizes.items():
                    noise = self.random.normal(0, size, file[name].shape)
                    file[name][:] = file[name][:] + noise

    def own(self, *names):
        return [load(source(self.model), name) for name in names]

    def stack(self, name, folder="forecast"):
        return np.array(
            [load(self.member(one, folder), name) for one in range(MEMBERS)]
        )

    def observe_cells(self, name, north, east, layer=0, levels=None, **columns):
        """Five observations at the centres of cells that have values, in one layer. Returns those cells."""
        values = self.stack(name).reshape(MEMBERS, -1, north.size)[:, layer]
        distinct = np.unique(
            np.c_[north.flat, east.ravel() % 360].round(4),
            axis=0,
            return_inverse=True,
            return_counts=True,
        )
        is_alone = distinct[2][distinct[1].ravel()] == 1
        cells = self.random.choice(
            np.flatnonzero(np.isfinite(values[0]) & is_alone), 5, False
        )
        self.seen = values[:, cells]
        spread = self.seen.std(0)
        self.table = {
            "latitude": north.flat[cells],
            "longitude": east.flat[cells],
            "value": self.seen.mean(0) + 2 * spread,
            "error": spread,
        }
        if levels is not None:
            self.table["level"] = levels.reshape(-1, north.size)[layer, cells]
        self.observe(self.table | {name: [cell] * 5 for name, cell in columns.items()})

    def assert_analysed(self, name, north, east, radius, vertical=None):
        """`vertical` are the vertical tapers, values × observations."""
        distances = haversine(
            north, east, self.table["latitude"], self.table["longitude"]
        )
        weights = gaspari_cohn(distances, radius)
        if vertical is not None:
            weights = np.tile(weights, (len(vertical) // len(weights), 1)) * vertical
        before, after = (
            self.stack(name, folder).reshape(MEMBERS, -1, len(weights))
            for folder in ["forecast", "analysed"]
        )
        present = np.isfinite(before)
        np.testing.assert_array_equal(np.isfinite(after), present)
        expected = letkf(before, self.seen, self.table, weights)
        with netCDF4.Dataset(self.member(0)) as file:
            rounding = np.finfo(file[name].dtype).eps * abs(before[present]).max()
        assert_close(after[present], expected[present], max(rounding, 1e-9))
        moved = ((after != before) & present).any((0, 1))
        # At the very edge of the radius the change is below the rounding of a float.
        visible = (abs(expected - before) > rounding).any((0, 1))
        self.assertFalse(moved[~weights.any(1)].any())
        self.assertTrue(moved[visible].all() and 5 < visible.sum() < len(moved))

    def surface(self, model, name, radius, locate, layer=0, **columns):
        self.perturb(model, {name: 0.5})
        north, east = locate()
        self.observe_cells(name, north, east, layer, **columns)
        self.configure(f'variables = "{name}"', local=f"radius = {radius}")
        summary = self.analyse()
        self.assertEqual(
            (summary["observations"]["used"], summary["warnings"]), (5, [])
        )
        self.assert_analysed(name, north, east, radius)

    def test_cam_se_is_unstructured(self):
        self.surface("cam-se", "T850", 400, lambda: self.own("lat", "lon"))

    def test_mpiom_is_bipolar_and_has_land(self):
        self.surface("mpiom-bipolar", "tos", 500, lambda: self.own("lat", "lon"))

    def test_geos_is_a_cubed_sphere_beside_nominal_axes(self):
        level = load(source("geos-cubed-sphere"), "lev")[20]
        self.surface(
            "geos-cubed-sphere",
            "T",
            2000,
            lambda: self.own("lats", "lons"),
            20,
            pressure=level,
        )

    def test_cordex_has_a_rotated_pole(self):
        def locate():
            north, east = np.radians(
                np.meshgrid(*self.own("rlat", "rlon"), indexing="ij")
            ).reshape(2, -1)
            points = np.c_[
                np.cos(north) * np.cos(east),
                np.cos(north) * np.sin(east),
                np.sin(north),
            ]
            x, y, z = (
                Rotation.from_euler("yz", [39.25 - 90, 180 - 162], degrees=True)
                .apply(points)
                .T
            )
            return np.degrees(np.arcsin(z)), np.degrees(np.arctan2(y, x))

        self.surface("cordex-rotated", "tas", 100, locate)

    def test_cmaq_has_its_grid_and_its_times_in_attributes(self):
        def locate():
            """Lambert's projection as Snyder (1987) has it, equations 15-1 to 15-11."""
            with netCDF4.Dataset(source("cmaq")) as file:
                given = {
                    name: float(file.getncattr(name))
                    for name in ["P_ALP", "P_BET", "YCENT", "P_GAM", "XORIG", "YORIG"]
                }
            parallels = np.radians([given["P_ALP"], given["P_BET"], given["YCENT"]])
            cos, tan = np.cos(parallels), np.tan(np.pi / 4 + parallels / 2)
            n = np.log(cos[0] / cos[1]) / np.log(tan[1] / tan[0])
            scale = 6370e3 * cos[0] * tan[0] ** n / n
            y, x = (np.indices((10, 10)) + 0.5) * 1e4
            x, y = x + given["XORIG"], scale / tan[2] ** n - y - given["YORIG"]
            north = np.degrees(2 * np.arctan((-scale / np.hypot(x, y)) ** (1 / n))) - 90
            east = given["P_GAM"] + np.degrees(np.arctan2(-x, -y)) / n
            # CMAQ's cells are inner ones of the WRF run that drove it.
            driver = [load(source("wrf"), name) for name in ["XLAT", "XLONG"]]
            self.assertLess(
                haversine(*driver, north.ravel(), east.ravel()).min(0).max(), 0.02
            )
            return north, east

        self.surface(
            "cmaq", "CH4", 25, locate, 3 * 32 + 2, lev=2, time="2022-12-07T03:00"
        )

    def test_cam_has_hybrid_levels(self):
        self.perturb("cam-hybrid", {"T": 0.5, "PS": 100})
        north, east = np.meshgrid(*self.own("lat", "lon"), indexing="ij")
        a, b = (term[:, None, None] for term in self.own("hyam", "hybm"))
        pressure = a * 1e5 + b * self.stack("PS").mean(0)[:, None]
        self.observe_cells("T", north, east, 18 + 12, pressure)
        self.observe(
            {name.replace("level", "pressure"): one for name, one in self.table.items()}
        )
        self.configure(
            'variables = ["T", "PS"]',
            'variable = "T"',
            local="radius = 700, vertical = 0.4",
        )
        self.analyse()
        apart = abs(np.log(pressure.reshape(-1, 1) / self.table["level"]))
        self.assert_analysed("T", north, east, 700, gaspari_cohn(apart, 0.4))
        self.assert_analysed("PS", north, east, 700)

    def test_wrf_is_staggered_and_has_its_pressure_in_two_parts(self):
        self.perturb("wrf", {"T": 0.5, "U": 1, "V": 1, "W": 0.1, "P": 20})
        pressure = (self.stack("P").mean(0) + self.own("PB")[0])[0]
        self.observe_cells("T", *self.own("XLAT", "XLONG"), 14, pressure)
        variables = 'variables = ["T", "U", "V", "W"]'
        self.configure(
            f'{variables}, levels = "P + PB"',
            'variable = "T"',
            local="radius = 30, vertical = 0.2",
        )
        self.assertEqual(self.analyse()["warnings"], [])
        for name, ending, axis in [
            ("T", "", None),
            ("U", "_U", 2),
            ("V", "_V", 1),
            ("W", "", 0),
        ]:
            own = pressure
            if axis is not None:
                wide = np.pad(
                    pressure, [(int(one == axis),) * 2 for one in range(3)], "edge"
                )
                own = (np.delete(wide, 0, axis) + np.delete(wide, -1, axis)) / 2
            vertical = gaspari_cohn(
                abs(np.log(own.reshape(-1, 1) / self.table["level"])), 0.2
            )
            self.assert_analysed(
                name, *self.own(f"XLAT{ending}", f"XLONG{ending}"), 30, vertical
            )

    def test_roms_is_staggered_and_has_s_levels(self):
        self.perturb("roms", {"temp": 0.5, "u": 0.1, "zeta": 0.1})
        surface = self.stack("zeta").mean(0)[:, None]
        depth, stretching = self.own("h", "Cs_r")
        # With hc = 0.
        z = surface + (surface + depth) * stretching[:, None, None]
        self.observe_cells("temp", *self.own("lat_rho", "lon_rho"), 3 + 1, z)
        depths = {"depth": -self.table["level"], "time": ["2013-12-17T01:00"] * 5}
        self.observe({name: self.table[name] for name in list(self.table)[:4]} | depths)
        ensemble = 'variables = ["temp", "u", "zeta"], mask = ["mask_rho", "mask_u"]'
        self.configure(
            ensemble, 'variable = "temp"', local="radius = 40, vertical = 60"
        )
        self.assertEqual(self.analyse()["warnings"], [])
        for name, point, own in [
            ("temp", "rho", z),
            ("u", "u", (z[..., 1:] + z[..., :-1]) / 2),
        ]:
            vertical = gaspari_cohn(abs(own.reshape(-1, 1) - self.table["level"]), 60)
            self.assert_analysed(
                name, *self.own(f"lat_{point}", f"lon_{point}"), 40, vertical
            )
        self.assert_analysed("zeta", *self.own("lat_rho", "lon_rho"), 40)

    def test_a_linear_field_is_exact_all_over_the_global_grids(self):
        count = 3000
        table = {
            "latitude": np.r_[
                90, -90, np.degrees(np.arcsin(self.random.uniform(-1, 1, count - 2)))
            ],
            "longitude": self.random.uniform(-180, 180, count),
        }
        self.observe(table | {"value": np.zeros(count), "error": np.ones(count)})
        for model, name, latitude, south in [
            ("cam-se", "T850", "lat", -90),
            ("geos-cubed-sphere", "PHIS", "lats", -90),
            ("mpiom-bipolar", "tos", "lat", -60),
        ]:
            self.perturb(model, {})
            for member in range(MEMBERS):
                with netCDF4.Dataset(self.member(member), "a") as file:
                    linear = file[latitude][:] + member - 3.5
                    file[name][:] = linear.reshape(file[name].shape)
            self.configure(f'variables = "{name}"')
            seen = self.diagnose("filter.localisation.radius=1")
            is_used, is_covered = (
                (seen.fate == "used").values,
                seen.latitude.values >= south,
            )
            if model == "mpiom-bipolar":
                # Its first row rings a hole of 530 km about the grid's pole, in Greenland.
                to_pole = haversine(
                    72, -40, seen.latitude.values, seen.longitude.values
                )[0]
                self.assertFalse(is_used[to_pole < 500].any())
                is_covered &= to_pole > 550
            self.assertTrue(is_used[is_covered].all(), model)
            away = (
                (seen.fate == "used")
                & (seen.latitude > max(south, -70))
                & (seen.latitude < 65)
            )
            assert_close(seen.forecast[away], seen.latitude[away], 1e-4)


class Manual(Case):
    """The configs, the table and the loop of docs/cycling.md, around a model that stands still."""

    def blocks(self, language):
        page = Path(__file__).parents[3] / "docs/cycling.md"
        return re.findall(f"```{language}\n(.*?)```", page.read_text(), re.DOTALL)

    def cycle(self, config, model, name, sizes, tables):
        (self.folder / "cycle.toml").write_text(config)
        for member in range(1, MEMBERS + 1):
            path = self.folder / f"forecast/mem{member:02}" / name
            path.parent.mkdir()
            shutil.copyfile(source(model), path)
            with netCDF4.Dataset(path, "a") as file:
                for variable, size in sizes.items():
                    noise = self.random.normal(0, size, file[variable].shape)
                    file[variable][:] = file[variable][:] + noise
        for time in "12":
            (self.folder / "obs" / time).mkdir(parents=True)
            for table, text in tables.items():
                (self.folder / "obs" / time / table).write_text(text)
        (self.folder / "advance").write_text('#!/bin/sh\ncp "$1"/* "$2"\n')
        (self.folder / "advance").chmod(0o755)
        programs = f"{Path(os.environ['ENFLUX']).parent}:{os.environ['PATH']}"
        subprocess.run(
            ["bash", "-c", *self.blocks("bash")],
            cwd=self.folder,
            env=os.environ | {"PATH": programs},
            check=True,
        )
        first, second = (
            json.loads((self.folder / f"diagnostics/{time}.json").read_text())
            for time in "12"
        )
        self.assertEqual(first["warnings"], [])
        for block in first["blocks"]:
            self.assertEqual(sum(block["skipped"].values()), 0)
            self.assertLess(block["analysis_rmse"], block["forecast_rmse"])
        # The second forecast is the first analysis.
        assert_close(
            second["blocks"][1]["forecast_rmse"],
            first["blocks"][1]["analysis_rmse"],
            0.01,
        )

    def test_wrf_cycles(self):
        sizes = {"U": 1, "V": 1, "W": 0.05, "T": 0.7, "THM": 0.7, "T2": 1}
        sizes |= {"PH": 20, "MU": 30, "QVAPOR": 1e-7}
        aircraft = "latitude,longitude,pressure (hPa),value,error\n"
        aircraft += "-23.3,148.2,500,26,0.5\n-23.3,148.21,500,26.2,0.5\n"
        tables = {"surface.csv": self.blocks("csv")[0], "aircraft.csv": aircraft}
        self.cycle(self.blocks("toml")[0], "wrf", "wrfinput_d01", sizes, tables)

    def test_roms_cycles(self):
        shutil.copyfile(source("roms"), self.folder / "roms_grd.nc")
        sizes = {"temp": 0.5, "salt": 0.2, "u": 0.1, "v": 0.1, "zeta": 0.05}
        place = "27.7,-95.1,2013-12-17T00:30"
        tables = {
            "sst.csv": f"latitude,longitude,time,value,error\n{place},20.5,0.3\n",
            "profiles.csv": f"latitude,longitude,time,depth,value,error\n{place},50,20.2,0.1\n",
        }
        self.cycle(self.blocks("toml")[1], "roms", "roms_rst.nc", sizes, tables)


if __name__ == "__main__":
    unittest.main()
