"""Grids, levels and times, and what becomes of each observation."""

import unittest

import numpy as np
from support import (
    LATITUDES,
    LOCAL,
    LONGITUDES,
    MEMBERS,
    Case,
    assert_close,
    gaspari_cohn,
    great_circles,
    interpolate,
    rows,
)


class Grids(Case):
    def test_the_direction_convention_order_and_names_of_the_axes_do_not_matter(
        self,
    ) -> None:
        self.write()
        self.analyse(LOCAL)
        expected = self.read()
        turned = (
            self.ensemble.assign_coords(lon=(LONGITUDES + 180) % 360 - 180)
            .sortby("lon")
            .sortby("lat", False)
        )
        turned["flux"] = turned.flux.transpose("member", "lon", "lat").expand_dims(
            time=[3.0], axis=1
        )
        turned = turned.rename(lat="j", lon="i")
        turned.j.attrs["units"], turned.i.attrs["standard_name"] = (
            "degrees_north",
            "longitude",
        )
        unmarked = turned.drop_attrs()
        named = ["ensemble.coordinates.latitude=j", "ensemble.coordinates.longitude=i"]
        for ensemble, settings in [(turned, []), (unmarked, named)]:
            self.write(ensemble)
            self.analyse(LOCAL, *settings)
            back = (
                self.read()
                .squeeze("time")
                .rename(j="lat", i="lon")
                .transpose("member", "lat", "lon")
            )
            assert_close(
                rows(back.assign_coords(lon=back.lon % 360).sortby(["lat", "lon"])),
                rows(expected),
                1e-9,
            )
        self.refuses(["`co2`", "ensemble.coordinates"], LOCAL)

    def test_levels_and_times_are_interpolated_and_units_converted(self) -> None:
        times = np.array(["2020-02-28", "2020-03-01", "2020-03-02"], "datetime64[ns]")
        pressures, longitudes = np.array([1e5, 8.5e4, 5e4]), np.array([-20.0, 0, 30])
        ensemble = self.draw(time=times, lat=LATITUDES, plev=pressures, lon=longitudes)
        ensemble["flux"] = ensemble.flux.isel(plev=0, time=0, drop=True)
        ensemble.plev.attrs["units"], ensemble.co2.attrs["units"] = "Pa", "ppm"
        self.write(ensemble)
        hours, levels = (
            np.array([0, 72, *self.random.integers(0, 72, 18)]),
            self.random.uniform(500, 1000, 20),
        )
        north, east = self.table["latitude"], self.random.uniform(-20, 30, 20)
        table = {
            "lat": north,
            "lon": east % 360,
            "co2 (ppb)": self.table["value"] * 1e3,
            "sd": self.table["error"] * 1e3,
        }
        stamps = (times[0] + hours * np.timedelta64(1, "h")).astype("datetime64[s]")
        axes = [[0, 48, 72], LATITUDES, pressures, longitudes]

        self.observe(table | {"time": stamps, "pressure (hPa)": levels})
        self.analyse()
        self.assert_kalman(
            ensemble,
            self.read(),
            interpolate(ensemble.co2.values, axes, [hours, north, levels * 100, east]),
        )

        self.observe(table | {"altitude": levels})
        self.refuses(["observations.csv", "observations[0].level", "plev"])
        self.assertIn("members' last", self.analyse("observations.level=9e4")["said"])
        self.assert_kalman(
            ensemble,
            self.read(),
            interpolate(
                ensemble.co2.values, axes, [[72] * 20, north, [9e4] * 20, east]
            ),
        )

    def test_variables_on_other_grids_and_scalars_are_updated_together(self) -> None:
        self.ensemble["flux"] = (
            self.ensemble.flux.coarsen(lat=2, lon=3)
            .reduce(np.mean)
            .rename(lat="lats", lon="lons")
        )
        self.write()
        self.analyse(LOCAL)
        coarse = self.ensemble[["flux"]].rename(lats="lat", lons="lon")
        weights = gaspari_cohn(
            great_circles(coarse, self.table["latitude"], self.table["longitude"]), 5000
        )
        self.assert_letkf(
            coarse, self.read(), self.predicted(self.ensemble.co2), weights
        )
        self.ensemble["lifetime"] = self.ensemble.co2.mean(["lat", "lon"])
        self.write()
        self.analyse("ensemble.earlier=lifetime")
        self.assert_kalman(
            self.ensemble, self.read(), self.predicted(self.ensemble.co2)
        )
        self.refuses(
            ["`lifetime`", "cannot be localised"], "ensemble.earlier=lifetime", LOCAL
        )
        self.write(self.ensemble.assign(flux=self.ensemble.co2.mean("lon")))
        self.refuses(
            [
                "filter.localisation.radius",
                "`co2` (sphere, km)",
                "`flux` (line, degrees)",
            ],
            LOCAL,
        )

    def test_a_line_and_a_ring_are_localised_in_their_own_coordinate(self) -> None:
        x = np.array([9.0, 8, 6, 5, 2.5, 1, 0])
        ensemble, at = self.draw(river_km=x), self.random.uniform(-0.5, 9.5, 20)
        self.write(ensemble)
        self.observe(
            {"position": at, "value": self.table["value"], "error": self.table["error"]}
        )
        direct = abs(x[:, None] - at)
        for period, distances in [
            (None, direct),
            (10, np.minimum(direct, 10 - direct)),
        ]:
            self.analyse(
                "filter.localisation.radius=3", f"ensemble.period={str(period).lower()}"
            )
            predicted = np.array(
                [
                    np.interp(at, x[::-1], co2[::-1], period=period)
                    for co2 in ensemble.co2.values
                ]
            )
            self.assert_letkf(
                ensemble, self.read(), predicted, gaspari_cohn(distances, 3)
            )
        self.refuses(["ensemble.period", "from 0 to 9"], "ensemble.period=5")

    def test_a_plane_is_localised_by_straight_lines(self) -> None:
        ensemble = self.draw(y=np.arange(4.0), x=np.arange(5.0))
        self.write(ensemble)
        y, x = self.random.uniform(0, 3, 20), self.random.uniform(0, 4, 20)
        self.observe(
            {"x": x, "y": y, "value": self.table["value"], "error": self.table["error"]}
        )
        self.analyse("filter.localisation.radius=2")
        north, east = np.indices((4, 5)).reshape(2, -1, 1)
        predicted = interpolate(
            ensemble.co2.values, [ensemble.y.values, ensemble.x.values], [y, x]
        )
        self.assert_letkf(
            ensemble,
            self.read(),
            predicted,
            gaspari_cohn(np.hypot(north - y, east - x), 2),
        )

    def test_every_row_is_used_or_counted_by_its_reason(self) -> None:
        ensemble = self.draw(
            lat=np.array([10.1, 20.1, 30.1], "f4"),
            lon=np.array([170, -180, -170], "f4"),
        )
        ensemble.co2[:, 2, 2] = np.nan
        self.write(ensemble)
        cases = {
            "used": ["15,175,400,1", "15,175,400,1", "5.1,165,400,1", "20.1,190,400,1"],
            "missing": ["15,175,,1", "15,175,NaN,1", "NA,175,400,1"],
            "invalid": [
                "15,175,inf,1",
                "15,175,400,-1",
                "91,175,400,1",
                "15,-400,400,1",
            ],
            "outside": ["5,175,400,1", "15,0,400,1"],
            "masked": ["25,-175,400,1"],
        }
        lines = [
            "lat,lon,value,error,qcflag",
            *(f"{row},..P" for own in cases.values() for row in own),
            "15,175,9,1,N..",
        ]
        (self.folder / "observations.csv").write_text("\n".join(lines))
        summary = self.analyse(LOCAL, "observations.good_flags=.*")
        skipped = {"flagged": 1, "missing": 3, "invalid": 4, "outside": 2, "masked": 1}
        self.assertEqual(
            summary["observations"], {"read": 15, "used": 4, "skipped": skipped}
        )
        self.assertIn("repeat another exactly", summary["said"])
        self.assertEqual(self.read().co2.isnull().sum(), MEMBERS)

    def test_with_no_usable_observation_the_members_are_copied(self) -> None:
        self.write()
        self.observe({"lat": [0], "lon": [0], "value": ["NA"]})
        summary = self.analyse(LOCAL, "filter.inflation=2", "filter.rotate=true")
        self.assertIn("no observation was used", summary["said"])
        self.assertIsNone(summary["chi2"])
        self.assertTrue(self.snapshot("analysed") == self.snapshot("forecast"))

    def test_a_blocks_error_adds_in_quadrature_and_a_total_of_zero_is_refused(
        self,
    ) -> None:
        self.write()
        self.observe(self.table | {"error": np.zeros(20)})
        self.refuses(["observations[0].error", "observations.csv:2"])
        self.observe(self.table)
        self.analyse("observations.error=0.5")
        self.table["error"] = np.hypot(self.table["error"], 0.5)
        self.assert_kalman(
            self.ensemble, self.read(), self.predicted(self.ensemble.co2)
        )

    def test_blocks_of_different_variables_are_assimilated_at_once(self) -> None:
        self.write()
        self.observe({name: column[12:] for name, column in self.table.items()})
        (self.folder / "observations.csv").rename(self.folder / "towers.csv")
        self.observe({name: column[:12] for name, column in self.table.items()})
        with (self.folder / "cycle.toml").open("a") as config:
            config.write(
                '[[observations]]\nfiles = ["towers.csv"]\nvariable = "flux"\n'
            )
        self.assertIn("observations[1] has a chi2", self.analyse()["said"])
        predicted = np.hstack(
            [
                self.predicted(self.ensemble.co2)[:, :12],
                self.predicted(self.ensemble.flux)[:, 12:],
            ]
        )
        self.assert_kalman(self.ensemble, self.read(), predicted)


if __name__ == "__main__":
    unittest.main()
