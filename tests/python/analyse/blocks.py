"""The keys of a block of observations, the formats that it reads, and the draws of successive cycles."""

import shutil
import unittest

import numpy as np
import xarray as xr
from support import LOCAL, Case, assert_close, gaspari_cohn, great_circles

BOTH = 'variables = ["co2", "flux"]'


class Blocks(Case):
    def test_a_row_that_the_gate_rejects_leaves_no_trace_not_even_inflation(self):
        self.write()
        settings = [
            "filter.localisation.radius=2000",
            "filter.inflation=1.5",
            "filter.scheme=enkf",
        ]
        self.observe({name: column[2:] for name, column in self.table.items()})
        self.analyse(*settings)
        without = self.snapshot("analysed")
        self.table["value"][:2] = [450, 350]
        self.observe(self.table)
        seen = self.diagnose(*settings, "observations.gate=5")
        self.assertEqual(list(seen.fate), ["rejected"] * 2 + ["used"] * 18)
        self.assertEqual(seen.observations["skipped"]["rejected"], 2)
        self.assertTrue(self.snapshot("analysed") == without)

    def test_each_block_has_its_own_radius_and_its_own_variables(self):
        self.write()
        self.observe({name: column[12:] for name, column in self.table.items()})
        (self.folder / "observations.csv").rename(self.folder / "towers.csv")
        self.observe({name: column[:12] for name, column in self.table.items()})
        towers = 'files = "towers.csv", variable = "co2", updates = "co2"'
        self.configure(BOTH, 'variable = "co2"', towers)
        predicted, is_tower = self.predicted(self.ensemble.co2), np.arange(20) >= 12
        distances = great_circles(
            self.ensemble, self.table["latitude"], self.table["longitude"]
        )
        local = np.where(
            is_tower, gaspari_cohn(distances, 9000), gaspari_cohn(distances, 5000)
        )
        for settings, weights in [
            ([], np.ones_like(local)),
            ([LOCAL, "observations[1].radius=9000"], local),
        ]:
            self.analyse(*settings)
            self.assert_letkf(self.ensemble[["co2"]], self.read(), predicted, weights)
            self.assert_letkf(
                self.ensemble[["flux"]], self.read(), predicted, weights * ~is_tower
            )
        self.refuses(
            ["observations[1].radius", "filter.localisation.radius"],
            "observations[1].radius=1",
        )
        self.refuses(
            ["observations[1].updates", "`flux`"], "observations[1].updates=flax"
        )
        for settings in [[], [LOCAL]]:
            self.analyse("observations.updates=co2", "filter.inflation=2", *settings)
            xr.testing.assert_equal(self.read().flux, self.ensemble.flux)

    def test_inflation_widens_the_predictions_of_a_variable_that_the_block_leaves_alone(
        self,
    ):
        self.write()
        mean = self.ensemble.mean("member")
        wide = (self.ensemble - mean) * np.sqrt(2) + mean
        weights = gaspari_cohn(
            great_circles(wide, self.table["latitude"], self.table["longitude"]), 9000
        )
        for variables in [BOTH, 'variables = "flux"']:
            self.configure(
                variables, 'variable = "co2", updates = "flux"', local="radius = 9000"
            )
            warnings = self.analyse("filter.inflation=2")["warnings"]
            self.assertEqual(len(warnings), variables == BOTH)
            self.assert_letkf(
                wide[["flux"]], self.read(), self.predicted(wide.co2), weights
            )
            xr.testing.assert_equal(self.read().co2, self.ensemble.co2)

    def test_rows_in_one_box_become_their_weighted_mean_and_keep_the_blocks_error(self):
        self.write()
        self.table["latitude"][:] = np.repeat([3.0, 50], 10) + self.random.uniform(
            0, 1, 20
        )
        self.table["longitude"][:] = 1 + self.random.uniform(0, 1, 20)
        self.observe(self.table)
        seen = self.diagnose("observations.superob=1000", "observations.error=0.4")
        self.assertEqual(
            [seen.observations[key] for key in ["read", "used", "merged"]], [20, 2, 18]
        )
        self.assertEqual(list(seen.fate), ["used"] * 2 + ["averaged"] * 20)
        shares = np.kron(np.eye(2), np.ones(10)) / (self.table["error"] ** 2 + 0.16)
        shares /= shares.sum(1, keepdims=True)
        predicted = self.predicted(self.ensemble.co2) @ shares.T
        self.table = {
            "value": shares @ self.table["value"],
            "error": np.sqrt(shares**2 @ self.table["error"] ** 2 + 0.16),
        }
        self.assert_letkf(self.ensemble, self.read(), predicted, np.ones((72, 2)))

    def test_rows_with_no_place_are_not_averaged(self):
        self.write(self.ensemble.drop_vars(["lat", "lon"]).rename(lat="a", lon="b"))
        self.configure(BOTH, "predicted_columns = true, superob = 100")
        self.refuses(["observations[0].superob", "no horizontal grid"])

    def test_rows_in_two_blocks_draw_a_warning_unless_they_update_different_variables(
        self,
    ):
        self.write()
        self.configure(BOTH, 'variable = "co2"', 'variable = "co2", error = 1')
        self.assertIn("20 observations are in", self.analyse()["warnings"][0])
        apart = ["observations[0].updates=co2", "observations[1].updates=flux"]
        self.assertEqual(self.analyse(*apart)["warnings"], [])

    def test_rows_of_different_levels_are_not_averaged(self):
        self.write(self.draw(z=[0.0, 1, 2], x=[0.0, 1]))
        self.observe(
            {
                "x": [0.1] * 4,
                "level": [0, 0.2, 1.9, 2],
                "value": [400] * 4,
                "error": [1] * 4,
            }
        )
        seen = self.diagnose("observations.superob=5")
        assert_close(np.sort(seen.level[seen.fate == "used"]), [0.1, 1.95], 1e-12)

    def test_the_data_centres_files_are_read_and_their_flags_obeyed(self):
        self.ensemble.co2.attrs["units"] = "ppm"
        self.write()
        fields = "sample_site_code sample_year sample_month sample_day sample_hour sample_minute sample_seconds"
        fields += " parameter_formula analysis_value analysis_uncertainty analysis_flag sample_latitude sample_longitude"
        rows = [
            f"XYZ 2020 1 {day} 0 0 0 co2 {value} 0.5 {flag} 15.0 30.0"
            for day, value, flag in [(1, 401, "..."), (2, 900, "N..")]
        ]
        (self.folder / "flasks.txt").write_text(
            "\n".join(
                ["# number_of_header_lines: 2", f"# data_fields: {fields}", *rows]
            )
        )
        columns = {
            "time": [0, 60],
            "value": [4.01e-4, 9e-4],
            "latitude": [15.0] * 2,
            "longitude": [30.0] * 2,
            "obs_flag": [1, 0],
        }
        pack = xr.Dataset(
            {name: ("obs", column) for name, column in columns.items()},
            attrs={"obspack_name": "invented"},
        )
        pack.time.attrs["units"], pack.value.attrs["units"] = (
            "seconds since 2020-01-01",
            "mol mol-1",
        )
        pack.to_netcdf(self.folder / "pack.nc")
        for name in ["flasks.txt", "pack.nc"]:
            seen = self.diagnose(f"observations.files={name}", "observations.error=1")
            self.assertEqual(seen.observations["skipped"]["flagged"], 1, name)
            assert_close(
                [seen.value, seen.forecast],
                [[401], [self.ensemble.co2.sel(lat=15, lon=30).mean()]],
                1e-9,
            )

    def test_a_file_with_no_place_takes_the_blocks(self):
        self.write()
        place = ["observations.latitude=15", "observations.longitude=30"]
        seen = self.diagnose(*place, "observations.y=1")
        assert_close(seen.forecast, self.predicted(self.ensemble.co2).mean(0), 1e-9)
        for words in ["its own latitude", "its own longitude", "y` is not used"]:
            self.assertIn(words, seen.said)
        (self.folder / "observations.csv").write_text(
            "# number_of_header_lines: 2\n# data_fields: site year month value\nXYZ 2020 1 401.5\n"
        )
        seen = self.diagnose(*place, "observations.error=1")
        self.assertEqual(seen.warnings, [])
        expected = self.ensemble.co2.sel(lat=15, lon=30).mean()
        assert_close([seen.value, seen.forecast], [[401.5], [expected]], 1e-9)
        self.refuses(["observations[0].latitude", "90"], "observations.latitude=91")

    def test_a_variable_whose_spread_alone_changes_did_move(self):
        self.write(xr.Dataset({"c": (("member", "x"), [[-1.0, 1], [1, -1]])}))
        self.observe({"x": [0], "value": [0], "error": [1]})
        self.configure('variables = "c"')
        self.assertEqual(self.analyse()["warnings"], [])

    def test_a_kernel_that_is_not_applied_is_named(self):
        self.write()
        row = {"lat": [15], "lon": [30], "value": [400], "error": [1]}
        self.observe(row | {"from": [0], "to": [9], "weights": ["0.2 0.8"]})
        self.assertIn("`weights` is not applied", self.diagnose().warnings[0])

    def test_temperatures_are_converted_with_their_offset(self):
        self.ensemble.co2.attrs["units"] = "K"
        self.write()
        self.observe({"lat": [15], "lon": [30], "value (degC)": [127], "error": [0.5]})
        seen = self.diagnose()
        assert_close([seen.value, seen.error], [[400.15], [0.5]], 1e-9)

    def test_ten_cycles_with_one_seed_draw_anew_and_shrink_the_spread_as_kalman_does(
        self,
    ):
        values = self.random.normal(size=(60, 2))
        self.write(
            xr.Dataset({"c": (("member", "x"), values / values.std(0, ddof=1))}),
            format="NETCDF3_CLASSIC",
        )
        self.observe({"x": [0], "value": [0], "error": [1]})
        self.configure('variables = "c"')
        for _ in range(10):
            self.analyse("filter.scheme=enkf")
            shutil.rmtree(self.folder / "forecast")
            (self.folder / "analysed").rename(self.folder / "forecast")
        # The variance after n observations is 1 / (1 + n). A spread from 60 members is good to a tenth.
        assert_close(self.read("forecast").c[:, 0].std(ddof=1) * np.sqrt(11), 1, 0.3)


if __name__ == "__main__":
    unittest.main()
