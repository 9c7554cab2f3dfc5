"""File formats, types, packing and fill values."""

import unittest
from pathlib import Path
from typing import Any

import h5py
import netCDF4
import numpy as np
import xarray as xr
from support import LATITUDES, LOCAL, LONGITUDES, MEMBERS, Case, assert_close, rows


def header(path: Path) -> str:
    with netCDF4.Dataset(path) as file:
        variables = [
            (str(variable), variable.filters(), variable.chunking())
            for variable in file.variables.values()
        ]
        return str((file.data_model, file.__dict__, file.dimensions, variables))


class Formats(Case):
    def exact(self) -> xr.Dataset:
        """The analysis of the forecast's values as doubles; the forecast's files are replaced."""
        self.write(self.read("forecast").astype(float).drop_encoding().drop_attrs())
        self.analyse(LOCAL)
        return self.read()

    def test_every_format_gives_kalmans_update_and_keeps_all_else(self) -> None:
        ensemble = self.ensemble.expand_dims(time=[0.0], axis=1).assign_attrs(
            title="a forecast", cycle=7
        )
        ensemble["wind"] = ensemble.flux.astype("f4").assign_attrs(units="m s-1")
        ensemble["sites"] = ("site", ["Alert", "Mace Head"])
        compressed = {"co2": {"zlib": True, "shuffle": True, "chunksizes": (1, 2, 5)}}
        writers: list[dict[str, Any]] = [
            {"format": "NETCDF3_CLASSIC", "unlimited_dims": ["time"]},
            {"format": "NETCDF3_64BIT", "engine": "scipy"},
            {"format": "NETCDF4_CLASSIC"},
            {"format": "NETCDF4", "unlimited_dims": ["time"], "encoding": compressed},
            {"engine": "h5netcdf"},
        ]
        for options in writers:
            with self.subTest(options):
                self.write(ensemble, **options)
                inputs = self.snapshot("forecast")
                self.analyse()
                after, before = self.read(), self.read("forecast")
                self.assert_kalman(
                    self.ensemble, after, self.predicted(self.ensemble.co2)
                )
                xr.testing.assert_identical(
                    after.drop_vars(["co2", "flux"]), before.drop_vars(["co2", "flux"])
                )
                self.assertEqual(
                    header(self.member(3, "analysed")), header(self.member(3))
                )
                self.assertTrue(self.snapshot("forecast") == inputs)

    def test_plain_hdf5_works_with_groups_either_axis_order_and_any_other_content(
        self,
    ) -> None:
        self.write()
        self.analyse(LOCAL)
        expected = self.read()
        for member in range(MEMBERS):
            with h5py.File(self.member(member), "w") as file:
                file["grid/lat"], file["grid/lon"] = LATITUDES, LONGITUDES.astype("i8")
                file.create_dataset(
                    "state/co2",
                    data=self.ensemble.co2[member],
                    compression="gzip",
                    dtype=">f8",
                )
                file["flux"] = self.ensemble.flux[member].T
                file["log"], file["flags"] = "all well", np.array([True, False])
                file["sites"] = np.array(
                    [(1, 2.0)], [("number", "i4"), ("height", "f8")]
                )
                file["flux"].attrs.update(
                    {"units": "kg/s", "tuned": True, "bounds": [1, 2]}
                )
        self.analyse(
            LOCAL,
            'ensemble.variables=["/state/co2","flux"]',
            "observations.variable=state/co2",
        )
        for member in range(MEMBERS):
            with h5py.File(self.member(member, "analysed")) as file:
                assert_close(file["state/co2"], expected.co2[member], 1e-12)
                assert_close(file["flux"], expected.flux[member].T, 1e-12)
                self.assertEqual(
                    (file["log"][()], file["state/co2"].dtype.str), (b"all well", ">f8")
                )
                self.assertEqual(
                    (list(file.attrs), list(file["flux"].attrs)),
                    ([], ["bounds", "tuned", "units"]),
                )

    def test_a_square_grid_in_plain_hdf5_is_latitude_first_unless_its_scales_say_otherwise(
        self,
    ) -> None:
        ensemble = self.draw(lat=LATITUDES, lon=LONGITUDES[::2])
        self.write(ensemble)
        self.analyse(LOCAL)
        expected = self.read().co2[0].values
        for has_scales in [False, True]:
            for member in range(MEMBERS):
                with h5py.File(self.member(member), "w") as file:
                    file["lat"], file["lon"] = ensemble.lat, ensemble.lon
                    file["co2"] = (
                        ensemble.co2[member].T if has_scales else ensemble.co2[member]
                    )
                    for axis, name in enumerate(["lon", "lat"] if has_scales else []):
                        file[name].make_scale()
                        file["co2"].dims[axis].attach_scale(file[name])
            said = self.analyse(LOCAL, "ensemble.variables=co2")["said"]
            self.assertEqual("taken to be (lat: 6, lon: 6)" in said, not has_scales)
            with h5py.File(self.member(0, "analysed")) as file:
                assert_close(file["co2"], expected.T if has_scales else expected, 1e-12)

    def test_floats_and_packed_integers_are_rounded_to_the_nearest_and_fill_values_stay(
        self,
    ) -> None:
        self.ensemble.co2[:, 1, 2:4] = self.ensemble.flux[:, 0] = np.nan
        # The packed fill value means 400.1, in the midst of the values.
        co2 = {"dtype": "i2", "scale_factor": 0.1, "add_offset": 400.0, "_FillValue": 1}
        self.ensemble["co2"] = self.ensemble.co2.where(
            ~(abs(self.ensemble.co2 - 400.1) < 0.06), 400.2
        )
        for format in ["NETCDF3_CLASSIC", "NETCDF4"]:
            self.write(
                format=format,
                encoding={"co2": co2, "flux": {"dtype": "f4", "_FillValue": -999}},
            )
            self.analyse(LOCAL)
            self.assertEqual(header(self.member(0, "analysed")), header(self.member(0)))
            raw, after, exact = (
                self.read(mask_and_scale=False),
                self.read(),
                self.exact(),
            )
            self.assertTrue(
                (raw.flux[:, 0] == -999).all() and (raw.co2[:, 1, 2:4] == 1).all()
            )
            np.testing.assert_array_equal(after.flux, exact.flux.astype("f4"))
            on_fill = abs(exact.co2 - 400.1) < 0.05
            self.assertTrue(on_fill.any())
            present = self.ensemble.co2.notnull().values
            np.testing.assert_array_equal(after.co2.notnull(), present)
            for chosen, step in [(present, 0.1), (present & ~on_fill.values, 0.05)]:
                assert_close(after.co2.values[chosen], exact.co2.values[chosen], step)

    def test_an_analysis_that_outgrows_its_packing_is_repacked_and_never_wraps(
        self,
    ) -> None:
        self.observe(self.table | {"value": self.table["value"] + 30})
        signed = {
            "dtype": "i2",
            "scale_factor": np.float32(2e-4),
            "add_offset": np.float32(400),
            "_FillValue": -32768,
        }
        unsigned = {
            "dtype": "u2",
            "scale_factor": 2e-4,
            "add_offset": 393.5,
            "_FillValue": 65535,
        }
        marked = unsigned | {"dtype": "i2", "_Unsigned": "true", "_FillValue": -1}
        for format, packing in [
            ("NETCDF3_CLASSIC", signed),
            ("NETCDF4", unsigned),
            ("NETCDF3_CLASSIC", marked),
        ]:
            self.ensemble.co2.encoding = packing
            self.write(format=format)
            summary = self.analyse(LOCAL)
            self.assertIn("outgrew its packing", summary["said"])
            self.assertEqual(summary["variables"][0]["repacked"], MEMBERS)
            after = self.read()
            self.assertGreater(after.co2.max(), 410)
            # The analysis spans under 100 ppm, for which eight times the scale is enough.
            assert_close(rows(after), rows(self.exact()), 8 * 2e-4)

    def test_an_analysis_beyond_the_valid_range_is_refused_or_clipped_on_request(
        self,
    ) -> None:
        self.observe(self.table | {"value": self.table["value"] - 30})
        self.ensemble.co2.attrs["valid_min"] = 390.0
        self.write()
        self.refuses(["member_0.nc", "`co2`", "below", "ensemble.clip"], LOCAL)
        clipped, after = (
            self.analyse(LOCAL, "ensemble.clip=true")["variables"][0]["clipped"],
            self.read(),
        )
        exact = self.exact()
        self.assertEqual(clipped, (exact.co2 < 390).sum())
        xr.testing.assert_equal(after.co2, exact.co2.clip(390))


if __name__ == "__main__":
    unittest.main()
