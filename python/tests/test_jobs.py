"""`run`, `compare`, `fit` and `report`, beside the command line."""

import copy
import os
import pickle
import re
import tomllib
from pathlib import Path

import enflux
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import command, skip

pytestmark = pytest.mark.usefixtures("unwarned")

TWIN = {"time.steps": 6, "model.cells": 40, "filter.members": 8, "filter.lag": 2, "score": None}
RIVER = {"model.cells": 16, "time.step": 2.0, "filter.lag": 3}


def flags(changes):
    return [word for key, value in changes.items() for word in ("--set", f"{key}={'none' if value is None else value}")]


def assert_holds_the_file(tree, path, timed=()):
    """Every real number of the file, to the last bit."""
    compared = []

    def compare(name, stored):
        if (
            isinstance(stored, h5py.Dataset)
            and stored.dtype == "f8"
            and "calendar" not in stored.attrs
            and name not in timed
        ):
            np.testing.assert_array_equal(tree[name].values, stored[()], name)
            compared.append(name)

    with h5py.File(path) as file:
        file.visititems(compare)
    assert len(compared) > 5


@pytest.mark.parametrize("name, changes", [("twin", TWIN), ("twin", {**TWIN, "filter.scheme": "pi"}), ("river", RIVER)])
def test_a_path_a_dict_and_the_command_give_the_same_bits(name, changes):
    from_dict = enflux.run(pickle.loads(pickle.dumps(enflux.example(name))), set=changes, threads=1)
    assert os.listdir() == []
    command("init", name)
    assert enflux.example(name) == tomllib.loads(Path(f"{name}.toml").read_text())
    printed = command("run", f"{name}.toml", *flags(changes))
    for tree in (from_dict, enflux.run(Path(f"{name}.toml"), set=flags(changes)[1::2], threads=3)):
        assert_holds_the_file(tree, f"{name}.h5")
        assert enflux.summary(tree)["chi2"] == printed["chi2"]


def test_the_program_that_cargo_builds_gives_the_same_bits_for_the_twin():
    program = os.environ.get("ENFLUX_PROGRAM") or skip("ENFLUX_PROGRAM is not set")
    command("init", program=[program])
    changes = {"time.steps": 3, "score": None}
    command("run", "twin.toml", *flags(changes), program=[program])
    assert_holds_the_file(enflux.run("twin.toml", set=changes), "twin.h5")
    enflux.run("twin.toml", set=changes, output="python.h5")
    assert command("report", "python.h5", program=[program])["complete"]


def test_a_group_keeps_its_own_times():
    result = enflux.run(enflux.example("river"), set=RIVER)
    assert result["observations/time"].dims == ("observation",)
    assert result["observations/time"][0] == np.datetime64("2024-06-01T00:30")
    assert result["source_smoothed"].sel(time=slice("2024-06-02", None)).resample(time="D").mean().shape == (2, 16)
    assert result["time"][0] == np.datetime64("2024-06-01T02:00")


def test_dataframes_and_arrays_stand_for_files():
    command("init", "river")
    expected = enflux.run("river.toml", set=RIVER)
    config = enflux.example("river")
    gauges = pd.read_csv("river-gauges.csv", comment="#")
    config["observations"][0]["files"] = gauges
    config["model"]["inflow"] = xr.DataArray([2.0, 2.0], {"time": pd.to_datetime(["2024-06-01", "2024-06-03"])})
    config["model"]["diffusivity"] = np.full(16, 0.1)
    config["prior"]["concentration"]["mean"] = xr.DataArray([2.0, 2.0], {"x": [0.0, 20.0]})
    config["seed"] = np.int32(1)
    kept = copy.deepcopy(gauges)
    found = enflux.run(config, set=RIVER)
    np.testing.assert_allclose(found["source_smoothed"], expected["source_smoothed"], atol=1e-10)
    pd.testing.assert_frame_equal(gauges, kept)


def test_a_bad_row_of_a_dataframe_is_named_by_its_number():
    frame = pd.DataFrame({"time": [0.1, 0.2, 0.3], "position": 0.5, "value": [1.0, 2.0, "much"]})
    with pytest.raises(enflux.InputError, match="<DataFrame>, row 2: .*much"):
        enflux.run(enflux.example(), set={**TWIN, "truth": None, "observations": {"files": frame, "error": 1}})


def test_compare_gives_the_commands_bits_and_takes_filters_as_cases():
    command("init")
    changes = {**TWIN, "filter.inflation": 1.5, "compare.exact": "false"}
    cases = "[{filter={scheme='enkf',inflation=1.0}},{filter={scheme='letkf',lag=1}}]"
    command("compare", "twin.toml", "--seeds", "2", *flags({**changes, "compare.cases": cases}))
    filters = [enflux.Filter("enkf", inflation=1.0), enflux.Filter(lag=1)]
    found = enflux.compare("twin.toml", set={**changes, "compare.exact": False, "compare.cases": filters}, seeds=2)
    assert_holds_the_file(found, "twin.h5", timed=["seconds", "seconds_by_seed"])


def test_fit_returns_a_config_that_runs_with_the_commands_sizes():
    changes = {**RIVER, "fit.keys": "observations.error"}
    fitted = enflux.fit(enflux.example("river"), set=changes)
    assert enflux.summary(enflux.run(fitted))["observations"]["used"] > 0
    Path("case").mkdir()
    command("init", "river", "-o", "case/river.toml")
    printed = command("fit", "case/river.toml", *flags(changes))
    assert fitted["observations"][0]["error"] == printed["fitted"]["observations.error"] != 0.06
    assert enflux.fit("case/river.toml", set=changes)["model"]["velocity"]["file"] == "case/river-flow.csv"


@pytest.mark.parametrize(
    "job, name, changes", [("run", "river", RIVER), ("compare", "twin", {**TWIN, "compare.seeds": 2})]
)
def test_the_report_of_a_tree_is_that_of_its_file(job, name, changes):
    result = getattr(enflux, job)(enflux.example(name), set=changes, output="out.h5")
    page = enflux.report(pickle.loads(pickle.dumps(result)), "page.html")
    figures = [re.findall(r'base64,[^"]+|<td[^<]+', one.html) for one in (page, enflux.report("out.h5"))]
    assert figures[0] == figures[1] and len(figures[0]) > 10
    assert page.path.read_text() == page.html and "<svg" in page.html
    assert re.fullmatch(r'<iframe [^>]*srcdoc="[^"<]+"></iframe>', page._repr_html_())


def test_an_output_can_be_written_again_while_the_result_is_held():
    first = enflux.run(enflux.example(), set=TWIN, output="twin.h5")
    second = enflux.run(enflux.example(), set={**TWIN, "seed": 2}, output="twin.h5")
    assert not first["source_smoothed"].equals(second["source_smoothed"])
    assert_holds_the_file(second, "twin.h5")


@pytest.mark.parametrize("from_file", [False, True])
@pytest.mark.parametrize(
    "changes, key",
    [
        ({"filter.member": 3}, "filter.member"),
        ({"filter.members": 1}, "filter.members"),
        ({"model.cells": 10**12}, "memory"),
        ({"time.step": float("nan")}, "time.step"),
        ({"seed": 2**70}, "seed"),
        ({"prior.source.sd": {1, 2}}, "prior.source.sd"),
        ({"model.function": "<lorenz>"}, "model.function"),
        ({"model.parameters": {"a": 1}}, "model.parameters"),
    ],
)
def test_a_bad_setting_names_its_key(from_file, changes, key):
    if from_file:
        Path("twin.toml").write_text((Path(__file__).parents[2] / "configs/twin.toml").read_text())
    with pytest.raises(enflux.SettingError) as caught:
        enflux.run("twin.toml" if from_file else enflux.example(), set=changes)
    assert isinstance(caught.value, ValueError) and pickle.loads(pickle.dumps(caught.value)).key == key


def test_each_kind_of_failure_has_its_class():
    with pytest.raises(enflux.InputError, match="absent.toml"):
        enflux.run("absent.toml")
    with pytest.raises(OSError, match="no/out.h5") as caught:
        enflux.run(enflux.example(), set=TWIN, output="no/out.h5")
    assert isinstance(caught.value, enflux.OutputError)
    with pytest.raises(enflux.DivergedError):
        enflux.run(enflux.example("sakov2008"), set={"time.step": 5.0})
    for arguments in ({"resume": True}, {"threads": 0}, {"progress": "yes"}, {"model": 3}, {"set": [3]}):
        with pytest.raises(enflux.SettingError) as caught:
            enflux.run(enflux.example(), **arguments)
        assert caught.value.key in arguments


def test_an_ignored_key_warns_at_the_users_line():
    with pytest.warns(enflux.EnfluxWarning) as caught:
        enflux.run(enflux.example(), set={**TWIN, "filter.scheme": "etkf"})
    assert any("filter.localisation" in str(one.message) and one.filename == __file__ for one in caught)
