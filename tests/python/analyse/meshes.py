"""Grids with a latitude and a longitude for each cell, masks, and grids of a single row or level."""

import unittest

import numpy as np
import xarray as xr
from support import MEMBERS, Case, assert_close, gaspari_cohn, haversine

ROWS, COLUMNS = np.indices((9, 12))
# Turned and bent, and across the date line.
NORTH = 40 + ROWS + 0.3 * COLUMNS + 0.01 * COLUMNS**2
EAST = (174 + 1.2 * COLUMNS - 0.4 * ROWS + 180) % 360 - 180
CELLS = [14, 41, 66, 100]


class Meshes(Case):
    def mesh(self, dimensions, north, east, units=None, radians=False, listed=False):
        """An ensemble of `t` on the bent grid, and observations at four of its centres."""
        shape = NORTH.shape if len(dimensions) == 2 else (NORTH.size,)
        values = self.random.normal(280, 1, (MEMBERS, *shape))
        ensemble = xr.Dataset({"t": (("member", *dimensions), values)})
        for name, degrees, unit in zip(
            [north, east], [NORTH, EAST], units or [None] * 2, strict=True
        ):
            own = (np.radians(degrees) if radians else degrees).reshape(shape)
            ensemble[name] = (dimensions, own, {"units": unit} if unit else {})
        self.table = {
            "latitude": NORTH.flat[CELLS],
            "longitude": EAST.flat[CELLS] % 360,
            "value": np.full(4, 282.0),
            "error": np.ones(4),
        }
        self.observe(self.table)
        return ensemble.set_coords([north, east]) if listed else ensemble

    def assert_local(self, ensemble, keys="", block=""):
        self.write(ensemble)
        self.configure(
            ", ".join(filter(None, ['variables = "t"', keys])),
            block,
            local="radius = 300",
        )
        summary = self.analyse()
        distances = haversine(
            NORTH, EAST, self.table["latitude"], self.table["longitude"]
        )
        before, after = (
            one.t.values.reshape(MEMBERS, -1) for one in [ensemble, self.read()]
        )
        self.assert_letkf(
            ensemble[["t"]], self.read(), before[:, CELLS], gaspari_cohn(distances, 300)
        )
        np.testing.assert_array_equal(
            (after != before).any(0), (distances < 300).any(1)
        )
        return summary

    def test_only_the_cells_within_the_radius_move_however_the_file_places_them(self):
        degrees = ["degrees_north", "degrees_east"]
        for dimensions, north, east, options in [
            (("ncol",), "lat", "lon", {"units": degrees}),
            (
                ("nCells",),
                "latCell",
                "lonCell",
                {"units": ["rad"] * 2, "radians": True},
            ),
            (
                ("cell",),
                "clat",
                "clon",
                {"units": ["radian"] * 2, "radians": True, "listed": True},
            ),
            (("y", "x"), "nav_lat", "nav_lon", {}),
            (
                ("south_north", "west_east"),
                "XLAT",
                "XLONG",
                {"units": degrees, "listed": True},
            ),
        ]:
            named = f'coordinates = {{ latitude = "{north}", longitude = "{east}" }}'
            for keys in ["", named]:
                with self.subTest(north=north, keys=keys):
                    ensemble = self.mesh(dimensions, north, east, **options)
                    self.assertEqual(self.assert_local(ensemble, keys)["warnings"], [])
        bare = self.mesh(("nCells",), "latCell", "lonCell", radians=True)
        self.assertIn("taken for radians", self.assert_local(bare)["warnings"][0])

    def test_true_coordinates_beat_nominal_axes_and_indices(self):
        ensemble = self.mesh(("yt", "xt"), "geolat_t", "geolon_t", listed=True)
        ensemble["geolat_c"], ensemble["geolon_c"] = (
            (("yt", "xt"), one + 1) for one in [NORTH, EAST]
        )
        nominal = {
            "yt": ("yt", np.arange(40.0, 49), {"units": "degrees_N"}),
            "xt": ("xt", np.arange(174.0, 186), {"units": "degrees_E"}),
        }
        self.assert_local(ensemble.assign_coords(nominal))
        self.write(ensemble.assign_coords(nominal).reset_coords())
        self.refuses(["`geolat_c`", "`geolat_t`", "ensemble.coordinates"])
        self.assert_local(
            self.mesh(("ncol",), "lat", "lon").assign_coords(ncol=np.arange(NORTH.size))
        )

    def test_degrees_are_never_taken_for_indices_and_unused_columns_are_pointed_out(
        self,
    ):
        columns = 'columns = { y = "latitude", position = "longitude" }'
        ensemble = self.mesh(("y", "x"), "nav_lat", "nav_lon")
        warnings = self.assert_local(ensemble, block=columns)["warnings"]
        self.assertEqual(len(warnings), 2)
        self.assertIn("columns.y` is not used", warnings[0])

    def test_beside_a_fold_only_the_row_that_is_truly_near_moves(self):
        ensemble = self.draw(lat=[70.0, 72], lon=[10.0, 12]).assign_coords(
            geolat=(("lat", "lon"), [[70.0, 70], [85, 85]]),
            geolon=(("lat", "lon"), [[10.0, 12], [100, 140]]),
        )
        self.write(ensemble)
        self.observe({"lat": [72], "lon": [11], "value": [402], "error": [1]})
        self.analyse("filter.localisation.radius=300")
        moved = (self.read().co2.values != ensemble.co2.values).any(0)
        np.testing.assert_array_equal(moved, [[True, True], [False, False]])

    def test_a_projected_grid_is_taken_as_the_observations_have_it(self):
        axes = {
            name: (name, 1e5 * np.arange(count), {"units": "m"})
            for name, count in [("y", 9), ("x", 12)]
        }
        self.assert_local(
            self.mesh(("y", "x"), "lat", "lon", listed=True).assign_coords(axes)
        )
        self.observe({"x": [2e5], "y": [3e5], "value": [281], "error": [1]})
        self.assertEqual(self.analyse()["variables"][0]["grid"], "plane, m")

    def test_coordinates_may_lie_in_a_grid_file_and_one_that_is_named_is_used_or_refused(
        self,
    ):
        ensemble = self.mesh(("y", "x"), "north", "east")
        grid = ensemble[["north", "east"]].rename(y="j", x="i")
        grid["edge"] = ("corner", np.arange(5.0))
        grid.to_netcdf(self.folder / "grid.nc")
        named = (
            'grid = "grid.nc", coordinates = { latitude = "north", longitude = "east" }'
        )
        self.assertIn("grid` is not used", self.assert_local(ensemble, named)["said"])
        self.assertEqual(self.assert_local(ensemble[["t"]], named)["said"], "")
        self.refuses(
            ["ensemble.coordinates.level", "`edge` fits none"],
            "ensemble.coordinates.level=edge",
        )
        self.refuses(["`nort`", "`north`"], "ensemble.coordinates.latitude=nort")
        self.refuses(["member_0.nc", "`north`"], "ensemble.grid=none")

    def test_a_staggered_variable_takes_its_own_coordinates_and_never_a_nominal_axis(
        self,
    ):
        t = self.mesh(("lath", "lonh"), "north", "east").t
        ensemble = xr.Dataset({"t": t, "u": 2 * t.rename(lonh="lonq")})
        for name, unit in [("lath", "north"), ("lonh", "east"), ("lonq", "east")]:
            ensemble[name] = (
                name,
                np.arange(ensemble.sizes[name]),
                {"units": f"degrees_{unit}"},
            )
        self.write(ensemble)
        places = {"geolat": NORTH, "geolon": EAST, "gphiu": NORTH, "glamu": EAST + 0.6}
        grid = xr.Dataset(
            {name: (("lath", "lonh"), values) for name, values in places.items()}
        )
        grid.assign(lonq=ensemble.lonq).to_netcdf(self.folder / "grid.nc")
        both, local = 'variables = ["t", "u"], grid = "grid.nc"', "radius = 300"
        self.configure(both, 'variable = "t"', local=local)
        self.refuses(["`u`", "nominal axes", "ensemble.coordinates.u"])

        grid.rename(lath="y", lonh="x").to_netcdf(self.folder / "grid.nc")
        own = 'coordinates.u = { latitude = "gphiu", longitude = "glamu" }'
        self.configure(f"{both}, {own}", 'variable = "t"', local=local)
        self.analyse()
        predicted = t.values.reshape(MEMBERS, -1)[:, CELLS]
        for name, east in [("t", EAST), ("u", EAST + 0.6)]:
            distances = haversine(
                NORTH, east, self.table["latitude"], self.table["longitude"]
            )
            self.assert_letkf(
                ensemble[[name]], self.read(), predicted, gaspari_cohn(distances, 300)
            )
        self.refuses(
            ["coordinates.u.level", "does not fit `u`"],
            "ensemble.coordinates.u.level=geolat",
        )
        self.refuses(["`v` is not among"], "ensemble.coordinates.v.latitude=gphiu")
        self.refuses(
            ["`lattitude`", "`latitude`"], "ensemble.coordinates.u.lattitude=gphiu"
        )

    def test_members_on_different_meshes_are_refused(self):
        ensemble = self.mesh(("ncol",), "lat", "lon")
        self.assert_local(ensemble)
        ensemble.isel(member=3).assign(lat=ensemble.lat + 0.1).to_netcdf(self.member(3))
        self.refuses(["member_3.nc", "other latitudes and longitudes"])

    def test_a_linear_field_is_exact_and_what_lies_outside_is_counted(self):
        rows, columns = (
            self.random.uniform(0.3, 7.7, 50),
            self.random.uniform(0.3, 10.7, 50),
        )
        rows[:3], columns[:3] = [-1, 4, 40], [5, 12.2, 5]
        north, east = (
            40 + rows + 0.3 * columns + 0.01 * columns**2,
            174 + 1.2 * columns - 0.4 * rows,
        )
        for dimensions in [("y", "x"), ("ncol",)]:
            ensemble = self.mesh(dimensions, "lat", "lon")
            ensemble["t"] = (
                xr.DataArray(np.arange(MEMBERS) - 3.5, dims="member")
                + 2 * ensemble.lat
                - ensemble.lon % 360
            )
            self.write(ensemble)
            self.observe(
                {
                    "lat": north,
                    "lon": east,
                    "value": 2 * north - east,
                    "error": np.ones(50),
                }
            )
            self.configure('variables = "t"')
            seen = self.diagnose()
            self.assertEqual(list(seen.fate), ["outside"] * 3 + ["used"] * 47)
            assert_close(seen.forecast[3:], (2 * north - east)[3:], 1e-10)

    def test_land_that_is_stored_as_zero_is_masked_or_draws_a_warning(self):
        sea = self.random.normal(15, 0.3, (MEMBERS, 3))
        ensemble = xr.Dataset(
            {
                "t": (("member", "x"), np.c_[sea, np.zeros(MEMBERS)]),
                "wet": ("x", [1, 1, 1, 0]),
            }
        )
        self.write(ensemble)
        self.observe({"x": [2.2], "value": [15], "error": [0.5]})
        self.configure('variables = "t"')
        self.assertIn("`t` has no spread", self.analyse()["warnings"][0])
        self.assertEqual(
            self.analyse("ensemble.mask=wet")["observations"]["skipped"]["masked"], 1
        )
        self.assertTrue(self.snapshot("analysed") == self.snapshot("forecast"))

        ensemble.t[:4, 3] = [np.nan, np.inf, 1e30, -7]
        self.write(ensemble)
        self.observe({"x": [2], "value": [16], "error": [0.5]})
        self.analyse("ensemble.mask.t=wet", "filter.inflation=2", "filter.rotate=true")
        self.assertTrue((self.read().t[:, :3] != sea).all())
        np.testing.assert_array_equal(self.read().t[:, 3], ensemble.t[:, 3])
        self.write(ensemble.assign(dry=1 - ensemble.wet, other=("y", [1, 1])))
        self.refuses(["both `wet` and `dry`"], 'ensemble.mask=["wet","dry"]')
        self.refuses(["`other` fits none"], 'ensemble.mask=["wet","other"]')

    def test_a_single_row_or_level_does_not_take_what_lies_far_from_it(self):
        ensemble = self.draw(depth=[0.0], lat=[0.0], lon=[0.0, 1, 2])
        ensemble.depth.attrs.update(units="m", positive="down")
        self.write(ensemble)
        places = {"lat": [70, 70, 0, 0.2], "lon": [1] * 4, "depth": [2000, 0, 2000, 3]}
        self.observe(places | {"value": [400] * 4, "error": [1] * 4})
        self.assertEqual(list(self.diagnose().fate), ["outside"] * 3 + ["used"])
        ensemble["edges"] = (("depth", "two"), [[0, 5000.0]])
        ensemble.depth.attrs["bounds"] = "edges"
        self.write(ensemble)
        self.assertEqual(list(self.diagnose().fate), ["outside"] * 2 + ["used"] * 2)


if __name__ == "__main__":
    unittest.main()
