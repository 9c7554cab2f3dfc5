"""Physical levels, vertical localisation, and a model's own calendar."""

import unittest

import numpy as np
import xarray as xr
from support import (
    LATITUDES,
    LOCAL,
    LONGITUDES,
    MEMBERS,
    Case,
    assert_close,
    gaspari_cohn,
    great_circles,
)

OFFSETS = xr.DataArray(np.arange(MEMBERS) - 3.5, dims="member")


class Levels(Case):
    def test_a_field_that_is_linear_in_pressure_or_height_is_exact_under_each_formula(
        self,
    ):
        grid = self.ensemble.drop_vars(["co2", "flux"])
        hills = np.cos(np.radians(grid.lon)) * grid.lat / 75
        s = xr.DataArray([0.1, 0.3, 0.6, 0.8, 0.95], dims="lev")
        ps, depth, eta, c = 9e4 + 9e3 * hills, 900 + 90 * hills, hills, -(s**2)
        g1 = -20 * s + (depth - 20) * c
        cases = [
            (
                "atmosphere_sigma_coordinate",
                {"sigma": s, "ps": ps, "ptop": 500.0},
                500 + s * (ps - 500),
            ),
            (
                "atmosphere_hybrid_sigma_pressure_coordinate",
                {"a": s / 9, "b": s**2, "ps": ps, "p0": 1e5},
                1e5 * s / 9 + s**2 * ps,
            ),
            (
                "atmosphere_hybrid_sigma_pressure_coordinate",
                {"ap": 1e4 * s, "b": s**2, "ps": ps},
                1e4 * s + s**2 * ps,
            ),
            (
                "atmosphere_ln_pressure_coordinate",
                {"p0": 1e5, "lev": s},
                1e5 * np.exp(-s) + 0 * ps,
            ),
            (
                "atmosphere_hybrid_height_coordinate",
                {"a": 9e3 * s, "b": 1 - s, "orog": depth},
                9e3 * s + (1 - s) * depth,
            ),
            (
                "ocean_sigma_coordinate",
                {"sigma": -s, "eta": eta, "depth": depth},
                eta - s * (depth + eta),
            ),
            (
                "ocean_s_coordinate_g1",
                {"s": -s, "C": c, "eta": eta, "depth": depth, "depth_c": 20.0},
                g1 + eta * (1 + g1 / depth),
            ),
        ]
        self.configure('variables = "t"')
        for name, terms, levels in cases:
            ensemble = grid.assign(
                {f"{term}_": values for term, values in terms.items()}
            )
            formula = " ".join(f"{term}: {term}_" for term in terms)
            ensemble["t"] = (OFFSETS + levels).transpose("member", "lat", "lev", "lon")
            self.write(
                ensemble.assign_coords(
                    lev=(
                        "lev",
                        s.values,
                        {"standard_name": name, "formula_terms": formula},
                    )
                )
            )
            wanted = self.random.uniform(
                *sorted([levels.isel(lev=1).mean(), levels.isel(lev=3).mean()]), 20
            )
            wanted[0] *= 20
            heading, factor = (
                ("pressure (hPa)", 0.01)
                if "ps" in terms or "p0" in terms
                else ("height", 1)
            )
            self.observe(self.table | {heading: factor * wanted, "value": wanted})
            seen = self.diagnose()
            self.assertEqual(list(seen.fate), ["outside"] + ["used"] * 19, name)
            assert_close(seen.forecast[1:], wanted[1:], 1e-8)

        # A table that gives the coordinate's own numbers is read as such.
        self.observe(self.table | {"level": [0.3] * 20})
        self.assertIn("taken for numbers of it", self.analyse()["warnings"][0])
        nominal = self.diagnose("ensemble.coordinates.level=lev")
        assert_close(
            nominal.forecast, self.predicted(ensemble.t.isel(lev=1)).mean(0), 1e-9
        )
        self.write(self.read("forecast").drop_vars("depth_"))
        self.assertIn("needs `depth_`", self.analyse()["warnings"][0])

    def test_a_formula_may_stand_on_an_auxiliary_coordinate(self):
        ensemble = self.draw(layer=[1, 2, 3], x=[0.0, 1])
        shares = xr.DataArray([0.1, 0.5, 0.9], dims="layer")
        ensemble = ensemble.assign(h=("x", [100.0, 200]), b=1 - shares)
        for name, terms, values, column in [
            (
                "atmosphere_hybrid_height_coordinate",
                "a: s b: b orog: h",
                1000 * shares,
                {"height": [600]},
            ),
            (
                "ocean_sigma/general_coordinate",
                "sigma: s depth: h",
                -shares + 0 * ensemble.x,
                {"depth": [100]},
            ),
        ]:
            self.write(
                ensemble.assign(
                    s=values.assign_attrs(standard_name=name, formula_terms=terms)
                )
            )
            self.observe({"x": [1], "value": [400], "error": [1]} | column)
            seen = self.diagnose()
            self.assertEqual(seen.warnings, [])
            assert_close(seen.forecast, [ensemble.co2[:, 1, 1].mean()], 1e-12)

    def test_a_depth_of_zero_is_in_the_top_layer_at_low_water(self):
        ensemble = self.draw(s=[-0.9, -0.5, -0.1], x=[0.0, 1]).assign(h=10.0, eta=-3.0)
        ensemble.s.attrs.update(
            standard_name="ocean_sigma_coordinate",
            formula_terms="sigma: s eta: eta depth: h",
            positive="up",
        )
        self.write(ensemble)
        row = {"x": [0], "value": [400], "error": [1]}
        for table, settings in [({"depth": [0]}, []), ({}, ["observations.level=0"])]:
            self.observe(row | table)
            seen = self.diagnose(*settings)
            self.assertEqual(seen.warnings, [])
            assert_close(seen.forecast, [ensemble.co2[:, 2, 0].mean()], 1e-12)
        self.observe(row | {"height": [50]})
        self.assertEqual(list(self.diagnose().fate), ["outside"])

    def test_depths_and_heights_find_their_level_whichever_way_the_model_counts(self):
        metres, down = {"units": "m"}, {"units": "m", "positive": "down"}
        for levels, attributes, column, given, is_doubted in [
            ([5.0, 15, 40], down, "depth", 15, False),
            ([5.0, 15, 40], down, "altitude", -15, False),
            ([5.0, 15, 40], metres, "depth", 15, False),
            ([-5.0, -15, -40], metres, "depth", 15, False),
            ([-5.0, -15, -40], metres, "height", -15, False),
            ([5.0, 15, 40], {}, "depth", 15, True),
            ([900.0, 700, 500], {}, "pressure", 700, True),
            ([1.0, 2, 3], {}, "z (m)", 2, True),
            ([1.0, 2, 3], {}, "z", 2, False),
        ]:
            ensemble = self.draw(z=levels, x=[0.0, 1])
            ensemble.z.attrs = attributes
            self.write(ensemble)
            self.observe({"x": [0], column: [given], "value": [400], "error": [1]})
            seen = self.diagnose()
            self.assertEqual("have no unit" in seen.said, is_doubted, column)
            assert_close(seen.forecast, [ensemble.co2[:, 1, 0].mean()], 1e-12)

    def test_a_level_that_is_likely_in_another_unit_draws_a_warning(self):
        pascals, centimetres = [500.0, 5e4, 1e5], [5.0, 1500, 2500]
        for levels, unit, column, given, words in [
            (pascals, "Pa", "pressure", 850, "850 Pa"),
            (pascals, "Pa", None, 850, "850 Pa"),
            (pascals, "Pa", "pressure", 85000, None),
            (pascals, "Pa", "pressure (hPa)", 8.5, None),
            ([5.0, 500, 1000], "hPa", "pressure", 85000, "85000 hPa"),
            ([5.0, 500, 1000], "hPa", "pressure", 850, None),
            (centimetres, "centimeters", "depth", 20, "20 centimeters"),
            (centimetres, "centimeters", "depth (m)", 20, None),
            ([1.0, 2, 3], None, "height", 2, "have no unit"),
            ([1.0, 2, 3], None, "level", 2, None),
        ]:
            ensemble = self.draw(height=levels, x=[0.0, 1])
            ensemble.height.attrs = {"units": unit} if unit else {}
            self.write(ensemble)
            self.observe(
                {"x": [0], column or "other": [given], "value": [400], "error": [1]}
            )
            said = self.analyse(*[] if column else [f"observations.level={given}"])[
                "said"
            ]
            self.assertTrue(words in said if words else not said, (column, said))

    def test_times_and_depths_that_the_variable_lacks_draw_a_warning_and_lose_no_row(
        self,
    ):
        self.write()
        for columns, words in [
            ({"time": ["2001-03-04", "2021-03-04"] * 10}, "2001-03-04"),
            ({"time": ["2021-03-04", "2021-03-05", "", "2021-03-09"] * 5}, None),
            ({"time": ["noon"] * 20}, None),
            ({"depth": [0, 2000] * 10}, "10 rows lie deeper"),
            ({"depth": [0, 5] * 10, "altitude": [800] * 20}, None),
        ]:
            self.observe(self.table | columns)
            summary = self.analyse()
            self.assertEqual(summary["observations"]["used"], 20)
            self.assertTrue(
                words in summary["said"] if words else not summary["said"],
                summary["said"],
            )

    def test_mpas_has_its_mesh_and_the_heights_of_its_interfaces_in_another_file(self):
        north, east = np.indices((5, 6)).reshape(2, -1) + 40.0
        interfaces = 500.0 * np.arange(5) + 100 * east[:, None]
        layers = (interfaces[:, 1:] + interfaces[:, :-1]) / 2
        xr.Dataset(
            {
                "latCell": ("nCells", np.radians(north), {"units": "rad"}),
                "lonCell": ("nCells", np.radians(east), {"units": "rad"}),
                "zgrid": (("nCells", "nVertLevelsP1"), interfaces, {"units": "m MSL"}),
            }
        ).to_netcdf(self.folder / "init.nc")
        theta = OFFSETS + xr.DataArray(layers, dims=["nCells", "nVertLevels"])
        self.write(xr.Dataset({"theta": theta}))
        place = {"lat": [42.3], "lon": [42.6], "height (km)": [5.2]}
        self.observe(place | {"value": [5200], "error": [1]})
        self.configure('variables = "theta", grid = "init.nc", levels = "zgrid"')
        assert_close(self.diagnose().forecast, [5200], 1e-8)

    def test_each_point_takes_the_letkf_of_its_horizontal_and_vertical_tapers(self):
        ensemble = self.draw(level=np.arange(4), lat=LATITUDES, lon=LONGITUDES)
        heights = (
            1000 * ensemble.level
            + 400 * np.sin(np.radians(ensemble.lat))
            + 0 * ensemble.lon
        )
        ensemble["phi"] = (9.81 * heights + 50 * OFFSETS).assign_attrs(units="m2 s-2")
        ensemble["skin"] = ensemble.flux.isel(level=0, drop=True)
        predicted = self.random.normal(400, 1, (MEMBERS, 20))
        self.write(ensemble.assign(seen=(("member", "row"), predicted)))
        at = self.random.uniform(0, 3, 20)
        self.observe(self.table | {"altitude (km)": at})
        variables = 'variables = ["co2", "flux", "skin"], levels = "phi"'
        self.configure(
            variables, 'predicted = "seen"', local="radius = 5000, vertical = 1500"
        )
        self.assertEqual(self.analyse()["variables"][0]["levels"], "phi, m")
        around = gaspari_cohn(
            great_circles(ensemble, self.table["latitude"], self.table["longitude"]),
            5000,
        )
        upward = gaspari_cohn(abs(heights.values.reshape(-1, 1) - 1000 * at), 1500)
        self.assert_letkf(
            ensemble[["co2", "flux"]],
            self.read(),
            predicted,
            np.tile(around, (4, 1)) * upward,
        )
        self.assert_letkf(ensemble[["skin"]], self.read(), predicted, around)

        self.observe(self.table)
        self.assertIn("weigh on whole columns", self.analyse()["warnings"][0])
        self.assert_letkf(ensemble[["co2"]], self.read(), predicted, around)
        self.refuses(["ensemble.levels", "`skin` fits none"], "ensemble.levels=skin")
        self.refuses(
            ["localisation.vertical", "no variable has levels"],
            "ensemble.levels=none",
            "ensemble.variables=skin",
        )
        self.refuses(
            ["localisation.vertical", "above zero"], "filter.localisation.vertical=0"
        )

    def test_vertical_localisation_lowers_the_error_of_a_twin(self):
        """Ten members, and errors that last two of twenty levels: most correlations in a column are noise."""
        axes = {
            "z": 500.0 * np.arange(20),
            "lat": np.arange(30.0, 46),
            "lon": np.arange(16.0),
        }
        fields = self.random.normal(size=(11, 20, 16, 16))
        for axis, width in enumerate([1.5, 2, 2], 1):
            indices = np.arange(fields.shape[axis])
            kernel = np.exp(-0.5 * ((indices[:, None] - indices) / width) ** 2)
            kernel /= np.linalg.norm(kernel, axis=1, keepdims=True)
            fields = np.moveaxis(np.tensordot(kernel, fields, (1, axis)), 0, axis)
        truth, ensemble = (
            fields[0],
            xr.Dataset({"t": (("member", *axes), fields[1:])}, axes),
        )
        ensemble.z.attrs["units"] = "m"
        self.write(ensemble)
        at = tuple(self.random.integers(0, len(axis), 400) for axis in axes.values())
        places = {
            name: axis[index]
            for (name, axis), index in zip(axes.items(), at, strict=True)
        }
        self.observe(
            places
            | {
                "value": truth[at] + self.random.normal(0, 0.3, 400),
                "error": [0.3] * 400,
            }
        )
        self.configure('variables = "t"')

        def error(*settings):
            self.analyse(*settings)
            return float(np.sqrt(((self.read().t.mean("member") - truth) ** 2).mean()))

        columns = min(
            error(f"filter.localisation.radius={km}") for km in [200, 400, 800]
        )
        points = error(
            "filter.localisation.radius=800", "filter.localisation.vertical=3000"
        )
        print(
            f"twin: {error(LOCAL, 'observations.error=1e9'):.3f} before, {columns:.3f} by columns, {points:.3f} by points"
        )
        self.assertLess(points, 0.8 * columns)

    def test_the_key_level_beats_a_stations_altitude_and_yields_to_a_column_of_levels(
        self,
    ):
        ensemble = self.draw(height=[10.0, 1010], x=[0.0, 1])
        ensemble.height.attrs["units"] = "m"
        self.write(ensemble)
        for column, level in [("altitude", 0), ("level", 1)]:
            self.observe({"x": [0], column: [1010], "value": [400], "error": [1]})
            seen = self.diagnose("observations.level=10")
            self.assertIn(f"column `{column}`", seen.warnings[0])
            assert_close(seen.forecast, [ensemble.co2[:, level, 0].mean()], 1e-12)

    def test_a_models_calendar_and_wrfs_times_mean_the_dates_that_they_name(self):
        ensemble = self.draw(time=np.arange(31.0), x=[0.0, 1])
        self.observe({"time": ["2021-03-21"], "x": [0], "value": [400], "error": [1]})
        expected = [ensemble.co2[:, 20, 0].mean()]
        # On the Julian calendar every fourth year has 366 days.
        for calendar, start, days in [
            ("julian", "2021-03-01", 0),
            ("julian", "0001-03-01", 505 * 1461),
            ("noleap", "2021-03-01", 0),
        ]:
            attributes = {"units": f"days since {start}", "calendar": calendar}
            self.write(
                ensemble.assign_coords(
                    time=("time", ensemble.time.values + days, attributes)
                )
            )
            assert_close(self.diagnose().forecast, expected, 1e-12)
        monthly = {"units": "months since 2019-07-21", "calendar": "julian"}
        self.write(ensemble.assign_coords(time=("time", np.arange(31.0), monthly)))
        assert_close(self.diagnose().forecast, expected, 1e-12)
        stamps = np.array([f"2021-03-{day:02}_00:00:00" for day in range(1, 32)], "S")
        self.write(
            ensemble.drop_vars("time")
            .rename(time="Time")
            .assign(Times=("Time", stamps)),
            format="NETCDF3_64BIT",
        )
        assert_close(self.diagnose().forecast, expected, 1e-12)


if __name__ == "__main__":
    unittest.main()
