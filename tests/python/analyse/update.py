"""The analysis against Kalman's update and a plain LETKF."""

import unittest

import numpy as np
import xarray as xr
from support import (
    LOCAL,
    MEMBERS,
    Case,
    assert_close,
    gaspari_cohn,
    great_circles,
    rows,
)

SCHEMES = ["letkf", "etkf", "enkf", "pi", "denkf", "ensrf", "enkf-n"]


class Update(Case):
    def test_without_localisation_it_is_kalmans_update_of_the_sample_mean_and_covariance(
        self,
    ) -> None:
        self.write()
        predicted = self.predicted(self.ensemble.co2)
        for scheme, has_kalmans_spread in {
            "letkf": True,
            "ensrf": True,
            "enkf": False,
            "denkf": False,
        }.items():
            summary = self.analyse(f"filter.scheme={scheme}")
            self.assert_kalman(
                self.ensemble, self.read(), predicted, has_kalmans_spread
            )
        variance = self.table["error"] ** 2 + predicted.var(0, ddof=1)
        self.assertAlmostEqual(
            summary["chi2"],
            np.mean((self.table["value"] - predicted.mean(0)) ** 2 / variance),
        )

    def test_localisation_follows_great_circles_across_the_date_line_and_the_poles(
        self,
    ) -> None:
        self.table["latitude"][:4] = [90, -90, 88, 10]
        self.table["longitude"][:4] = [0, 77, -179, 180]
        self.observe(self.table)
        self.write()
        distances = great_circles(
            self.ensemble, self.table["latitude"], self.table["longitude"]
        )
        self.table["latitude"] = self.table["latitude"].clip(-75, 75)
        for radius in [10, 4000, 50000]:
            self.assertEqual(
                self.analyse(f"filter.localisation.radius={radius}")["observations"][
                    "used"
                ],
                20,
            )
            weights = gaspari_cohn(distances, radius)
            self.assert_letkf(
                self.ensemble, self.read(), self.predicted(self.ensemble.co2), weights
            )

    def test_inflation_spares_earlier_fluxes_and_cells_out_of_reach(self) -> None:
        self.ensemble["before"] = self.ensemble.flux * 0.5 + 1
        self.write()
        self.analyse(
            "filter.localisation.radius=2000",
            "filter.inflation=1.44",
            "ensemble.earlier=before",
        )
        weights = gaspari_cohn(
            great_circles(
                self.ensemble, self.table["latitude"], self.table["longitude"]
            ),
            2000,
        )
        reached = xr.DataArray(
            weights.any(1).reshape(self.ensemble.co2.shape[1:]), dims=["lat", "lon"]
        )
        self.assertTrue(reached.any() and not reached.all())
        inflated = self.ensemble + 0.2 * reached * (
            self.ensemble - self.ensemble.mean("member")
        )
        inflated["before"] = self.ensemble.before
        after = self.read()
        self.assert_letkf(inflated, after, self.predicted(inflated.co2), weights)
        xr.testing.assert_equal(after.where(~reached), self.ensemble.where(~reached))

    def test_predicted_values_may_come_from_the_members_files_or_from_columns(
        self,
    ) -> None:
        predicted = 400 + (self.predicted(self.ensemble.co2) - 400) ** 3 / 4
        inflated = self.ensemble + (self.ensemble - self.ensemble.mean("member"))
        # The first row has no value, and no member predicts the second.
        table = {
            name: [first, 1, *self.table[name]]
            for name, first in [("value", "NA"), ("error", 1)]
        }
        supplied = np.hstack([np.tile([0, np.nan], (MEMBERS, 1)), predicted])
        self.write(self.ensemble.assign(at_sites=(("member", "site"), supplied)))
        self.observe(
            table
            | {
                f"member_{member}": supplied[member]
                for member in reversed(range(MEMBERS))
            }
        )
        for source in [
            "observations.predicted=at_sites",
            "observations.predicted_columns=true",
        ]:
            summary = self.analyse(
                "observations.variable=none", source, "filter.inflation=4"
            )
            self.assertEqual(summary["observations"]["skipped"]["missing"], 2)
            self.assert_kalman(inflated, self.read(), 2 * predicted - predicted.mean(0))

    def test_an_observed_variable_that_is_not_listed_stays_and_the_others_get_the_same_update(
        self,
    ) -> None:
        self.write()
        self.analyse(LOCAL, "filter.scheme=enkf", "filter.inflation=1.1")
        both = self.read()
        self.analyse(
            LOCAL,
            "filter.scheme=enkf",
            "filter.inflation=1.1",
            "ensemble.variables=flux",
        )
        xr.testing.assert_equal(self.read(), both.assign(co2=self.ensemble.co2))

    def test_relaxation_restores_the_spread_and_rotation_keeps_the_covariance(
        self,
    ) -> None:
        self.write()
        self.analyse("filter.relax_to_prior_spread=1")
        assert_close(rows(self.read()).std(1), rows(self.ensemble).std(1), 1e-9)
        self.analyse()
        plain = self.read()
        self.analyse("filter.rotate=true")
        self.assert_kalman(
            self.ensemble, self.read(), self.predicted(self.ensemble.co2)
        )
        self.assertGreater(abs(rows(self.read()) - rows(plain)).max(), 0.1)

    def test_bits_depend_on_the_seed_and_not_on_threads_the_order_of_rows_or_neutral_settings(
        self,
    ) -> None:
        self.write(
            self.draw(lat=np.arange(-87.5, 90, 5), lon=np.arange(0.0, 360, 5)),
            format="NETCDF3_64BIT",
        )
        neutral = [
            "filter.inflation=1",
            "filter.relax_to_prior_spread=0",
            "filter.relax_to_prior_perturbations=0",
        ]
        for scheme in SCHEMES:
            self.observe(self.table)
            self.analyse(LOCAL, f"filter.scheme={scheme}", "--threads=1")
            first = self.snapshot("analysed")
            self.observe({name: column[::-1] for name, column in self.table.items()})
            self.analyse(LOCAL, f"filter.scheme={scheme}", "--threads=3", *neutral)
            self.assertTrue(self.snapshot("analysed") == first, scheme)
            self.analyse(LOCAL, f"filter.scheme={scheme}", "seed=2")
            self.assertEqual(
                self.snapshot("analysed") != first, scheme in ["enkf", "pi"]
            )

    def test_rescaling_the_units_rescales_the_answer(self) -> None:
        results = []
        for factor in [1, 1e-12, 1e12]:
            self.write(self.ensemble * factor)
            self.observe(
                self.table
                | {name: self.table[name] * factor for name in ["value", "error"]}
            )
            self.analyse(LOCAL, "filter.scheme=enkf")
            results.append(rows(self.read()) / factor)
        assert_close(results[1:], [results[0]] * 2, 1e-9)

    def test_two_members_work_and_a_variable_without_spread_keeps_its_bits(
        self,
    ) -> None:
        pair = xr.Dataset(
            {
                "co2": (("member", "x"), [[1.0, 1], [3, 3]]),
                "flux": (("member", "x"), [[0.1, 0.7]] * 2),
            }
        )
        self.write(pair)
        self.observe({"position": [0.5], "value": [5], "error": [1]})
        self.assertIn(
            "`flux` is the same in all members",
            self.analyse("filter.inflation=1.5")["said"],
        )
        # A forecast of 2 with variance 1.5 × 2, and so a gain of 3/4.
        assert_close(self.read().co2.mean("member"), [4.25, 4.25], 1e-12)
        xr.testing.assert_equal(self.read().flux, pair.flux)


if __name__ == "__main__":
    unittest.main()
