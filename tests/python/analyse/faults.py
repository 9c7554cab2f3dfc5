"""What is refused, and what a failure leaves behind. `refuses` also checks that no file changed."""

import fcntl
import json
import os
import subprocess
import unittest

import h5py
import netCDF4
import numpy as np
from support import LATITUDES, LONGITUDES, MEMBERS, Case


class Faults(Case):
    def test_a_member_that_differs_is_refused_with_its_file_and_variable(self) -> None:
        self.write()
        self.analyse()
        own = self.ensemble.isel(member=5)
        elsewhere = (own.lat != 15) | (own.lon != 60)
        for member, words in [
            (
                own.isel(lon=slice(1, None)),
                ["`co2`", "(lat: 6, lon: 11)", "(lat: 6, lon: 12)"],
            ),
            (
                own.isel(lat=slice(None, None, -1)),
                ["`co2`", "other coordinates along `lat`"],
            ),
            (own.assign(co2=own.co2.assign_attrs(units="ppb")), ["`co2` is in ppb"]),
            (own.rename(flux="fluxes"), ["no variable `flux`", "`fluxes`"]),
            (
                own.assign(flux=own.flux.where(elsewhere)),
                ["`flux` at [lat 3, lon 2] is NaN"],
            ),
            (
                own.assign(flux=own.flux.where(elsewhere, np.inf)),
                ["`flux` at [lat 3, lon 2] is inf"],
            ),
            (own.assign(co2=own.co2 * 1e200), ["`co2`", "blew up"]),
            (
                own.assign(co2=own.co2.where(elsewhere, 1e20)),
                ["`co2` reaches 1.000e20"],
            ),
            (own.astype("i8"), ["`co2`", "64-bit"]),
        ]:
            member.to_netcdf(self.member(5))
            self.refuses(["error: forecast/member_5.nc", *words])
        self.write(self.ensemble.where(self.ensemble.lat > -70))
        self.ensemble.isel(member=0).to_netcdf(self.member(0))
        self.refuses(["error: forecast/member_0.nc", "has a value, where"])

    def test_members_of_different_days_draw_a_warning(self) -> None:
        for apart in [0, 1]:
            for member in range(MEMBERS):
                day = np.datetime64("2020-01-01", "D") + apart * member
                own = self.ensemble.isel(member=member)
                own.expand_dims(time=[day]).to_netcdf(self.member(member))
            self.assertEqual("another `time`" in self.analyse()["said"], apart == 1)

    def test_a_radius_in_km_is_refused_on_a_single_latitude(self) -> None:
        self.write(self.ensemble.isel(lat=[2]))
        self.refuses(["in degrees"], "filter.localisation.radius=800")

    def test_the_usual_fill_values_are_no_measurements(self) -> None:
        self.write()
        self.table["value"][:3] = [-999, -999.99, 9.96921e36]
        self.observe(self.table)
        self.assertEqual(self.analyse()["observations"]["skipped"]["missing"], 3)

    def test_a_member_that_is_cut_short_or_no_netcdf_is_refused(self) -> None:
        for format in ["NETCDF3_CLASSIC", "NETCDF4"]:
            self.write(format=format)
            whole = self.member(2).read_bytes()
            for content in [whole[:-300], whole[:20], b"", b"lat,lon\n"]:
                self.member(2).write_bytes(content)
                self.refuses(["member_2.nc"])

    def test_what_the_libraries_cannot_decode_is_refused_with_a_remedy(self) -> None:
        self.write()
        with h5py.File(self.member(0), "a") as file:
            file["débit".encode("latin-1")] = [1.0]
        self.refuses(["member_0.nc", "UTF-8"])
        self.write(engine="h5netcdf", encoding={"co2": {"compression": "lzf"}})
        self.refuses(["member_0.nc", "`co2`", "gzip"])
        self.write()
        with h5py.File(self.member(1), "a") as file:
            file["flux"].attrs["rotation"] = np.eye(2)
        self.refuses(["member_1.nc", "attributes of one dimension"])

    def test_settings_that_make_no_sense_are_refused_by_their_key(self) -> None:
        self.write()
        (self.folder / "other").mkdir()
        self.member(0, "other").write_bytes(self.member(0).read_bytes())
        for setting, words in {
            "ensemble.files=forecast/member_0.nc": ["ensemble.files", "at least 2"],
            'ensemble.files=["forecast/*","other/*"]': [
                "ensemble.files",
                "each folder is one member",
            ],
            "ensemble.variables=[]": ["ensemble.variables"],
            "ensemble.earlier=flux": ["ensemble.earlier", "twice"],
            "ensemble.period=360": ["ensemble.period", "1-D"],
            "ensemble.coordinates.lattitude=lat": [
                "ensemble.coordinates",
                "`latitude`",
            ],
            "filter.localisation.radius=0": ["filter.localisation.radius"],
            "filter.inflation=nan": ["filter.inflation"],
            "filter.scheme=kalman": ["filter.scheme", "letkf"],
            "observations.error=-1": ["observations[0].error"],
            "observations.variable=none": ["observations[0].variable"],
            "observations.predicted=co2": ["observations[0]", "only one"],
        }.items():
            self.refuses(words, setting)
        unlisted = "observations.variable=none"
        self.refuses(
            ["member_0.nc", "72 values for 20 observations"],
            unlisted,
            "observations.predicted=co2",
        )
        self.refuses(
            ["observations.csv:1", "no column `member_0`"],
            unlisted,
            "observations.predicted_columns=true",
        )
        self.write(
            self.ensemble.assign(
                at_sites=(("member", "site"), np.ones((MEMBERS, 20)), {"units": "K"})
            )
        )
        self.observe({"value (ppb)": self.table["value"], "error": self.table["error"]})
        self.refuses(
            ["observations.csv", "in ppb", "in K"],
            unlisted,
            "observations.predicted=at_sites",
        )
        self.observe(self.table)
        self.assertIn(
            "filter.members, filter.lag",
            self.analyse("filter.members=1", "filter.lag=9")["said"],
        )

    def test_no_path_leads_the_output_onto_an_input(self) -> None:
        self.write()
        (self.folder / "link").symlink_to("forecast")
        for output in ["forecast", "link", "forecast/../forecast/"]:
            self.refuses(["--output", "member_0.nc"], output=output)
        (self.folder / "kept").mkdir()
        self.member(4).rename(self.member(4, "kept"))
        self.member(4).symlink_to("../kept/member_4.nc")
        self.refuses(["--output", "member_4.nc"], output="kept")
        self.refuses(["--output", "cannot be written"], output="cycle.toml")

        (self.folder / "analysed").mkdir()
        self.member(0, "analysed").symlink_to(self.member(0))
        self.member(1, "analysed").hardlink_to(self.member(1))
        self.member(2).chmod(0o444)
        inputs = self.snapshot("forecast")
        self.analyse()
        self.assertTrue(self.snapshot("forecast") == inputs)

    def test_a_variable_whose_values_lie_in_another_file_is_refused(self) -> None:
        with h5py.File(self.folder / "shared.h5", "w") as file:
            file["co2"] = self.ensemble.co2[0]
        layout = h5py.VirtualLayout((6, 12), "f8")
        layout[:] = h5py.VirtualSource(str(self.folder / "shared.h5"), "co2", (6, 12))
        for is_virtual in [False, True]:
            for member in range(MEMBERS):
                with h5py.File(self.member(member), "w") as file:
                    file["lat"], file["lon"], file["flux"] = (
                        LATITUDES,
                        LONGITUDES,
                        self.ensemble.flux[member],
                    )
                    if is_virtual:
                        file.create_virtual_dataset("co2", layout)
                    else:
                        file["co2"] = h5py.ExternalLink(
                            str(self.folder / "shared.h5"), "co2"
                        )
            self.refuses(
                ["member_0.nc", "`co2` is a link, virtual or stored externally"]
            )

    def test_a_full_disk_leaves_the_earlier_result_whole(self) -> None:
        # Whole numbers compress well, and the analysis does not: the copies fit, and then must grow.
        ensemble = self.draw(
            lat=np.arange(-89.0, 90, 2), lon=np.arange(0.0, 360, 4)
        ).round()
        self.write(ensemble, encoding={"co2": {"zlib": True}, "flux": {"zlib": True}})
        self.analyse("filter.inflation=2")
        for blocks in [1, self.member(0).stat().st_size // 1024 + 4]:
            self.refuses(
                ["cannot write analysed/member_0.nc", "File too large"],
                status=1,
                limit=f"-f {blocks}",
            )

    def test_a_second_run_on_one_folder_is_refused(self) -> None:
        self.write()
        self.analyse()
        with (self.folder / "analysed/.analysis.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            self.refuses(["another run"])

    def test_what_a_killed_run_left_is_put_back_and_members_of_a_larger_ensemble_are_pointed_out(
        self,
    ) -> None:
        self.write()
        self.analyse()
        earlier = self.snapshot("analysed")
        for name in [".analysis.new", ".analysis.old"]:
            (self.folder / "analysed" / name).mkdir()
        self.member(0, "analysed").rename(self.member(0, "analysed/.analysis.old"))
        self.member(0, "analysed/.analysis.new").write_text("half")
        failing = subprocess.run(
            self.command(["ensemble.earlier=absent"]),
            cwd=self.folder,
            capture_output=True,
            check=False,
        )
        self.assertEqual(failing.returncode, 2)
        self.assertTrue(self.snapshot("analysed") == earlier)
        self.member(7).unlink()
        self.assertIn("member_7.nc is no member", self.analyse()["said"])

    def test_an_ensemble_too_large_for_the_disk_is_refused_before_it_is_read(
        self,
    ) -> None:
        for member in range(MEMBERS):
            with netCDF4.Dataset(self.member(member), "w") as file:
                for name in "xy":
                    file.createDimension(name, 3_000_000)
                for name in ["co2", "flux"]:
                    file.createVariable(name, "f4", ("y", "x"), chunksizes=(100, 100))
        self.observe({"x": [1], "y": [1], "value": [1], "error": [1]})
        self.refuses(["would take about", "TiB"], status=1)

    def test_check_lists_what_would_be_read_and_writes_nothing(self) -> None:
        self.write()
        before = self.snapshot()
        plan = json.loads(
            subprocess.check_output(
                [os.environ["ENFLUX"], "check", "cycle.toml", "--json"], cwd=self.folder
            )
        )
        self.assertEqual(
            (len(plan["files"]), plan["observations"]["used"]), (MEMBERS + 1, 20)
        )
        self.assertEqual(
            [variable["grid"] for variable in plan["variables"]], ["sphere, km"] * 2
        )
        self.assertGreater(plan["memory_bytes"], self.ensemble.nbytes)
        self.assertTrue(self.snapshot() == before)


if __name__ == "__main__":
    unittest.main()
