"""Models, operators and schemes written in Python, and the user's own first ensemble."""

import threading

import enflux
import numpy as np
import pandas as pd
import pytest
from conftest import kalman, lorenz, lorenz_config

pytestmark = pytest.mark.usefixtures("unwarned")


def etkf(local, rows):
    s = local.anomalies
    values, vectors = np.linalg.eigh(np.eye(local.members) + s.T @ s)
    weights = vectors / values @ vectors.T @ s.T @ local.innovations / np.sqrt(local.members - 1)
    return rows @ (vectors / np.sqrt(values) @ vectors.T + weights[:, None])


@pytest.mark.parametrize("filter", [{}, {"scheme": "ienks", "lag": 2}, {"scheme": "enoi"}, {"witnesses": 5, "lag": 1}])
def test_a_model_in_numpy_follows_the_built_in_one(filter):
    built_in = enflux.run(lorenz_config(**filter), set={"model.kind": "lorenz96"})
    own = enflux.run(lorenz_config(**filter), model=lorenz)
    np.testing.assert_allclose(own["state_analysis"], built_in["state_analysis"], atol=1e-9)


def test_the_model_gets_all_members_once_a_step_on_the_calling_thread():
    calls = []

    def model(state, step):
        calls.append((step.number, state.shape, threading.get_ident()))
        return np.asfortranarray(lorenz(state, step), dtype=np.float32)

    enflux.run(lorenz_config(3, members=400), model=model, threads=2)
    assert calls == [(step, (12, columns), threading.get_ident()) for step in (1, 2, 3) for columns in (400, 1)]


def test_a_parameter_of_the_function_is_found():
    changes = {
        "model.parameters.forcing": 6.0,
        "truth.model.parameters.forcing": 8.0,
        "prior.parameters.forcing.sd": 2.0,
        "filter.members": 40,
    }
    (found,) = enflux.summary(enflux.run(lorenz_config(60), set=changes, model=lorenz))["parameters"]
    assert abs(found["posterior"] - 8) < 3 * found["posterior_spread"] < 1


def test_a_function_with_a_source_equals_the_built_in_model_that_does_nothing():
    config = enflux.example()
    config["model"] = {"cells": 20, "length": 1.0}
    changes = {"time.steps": 5, "score": None, "filter.members": 10, "filter.inflation": None}
    own = enflux.run(config, set=changes, model=lambda state, step: state)
    np.testing.assert_allclose(own["source_smoothed"], enflux.run(config, set=changes)["source_smoothed"], atol=1e-12)


def test_keys_that_a_function_replaces_are_not_ignored_in_silence():
    with pytest.warns(enflux.EnfluxWarning) as caught:
        enflux.run(lorenz_config(2), set={"model.kind": "lorenz96", "model.forcing": 9}, model=lorenz)
    assert any("model.forcing" in str(one.message) for one in caught)
    with pytest.raises(enflux.SettingError, match="truth.model.forcing"):
        enflux.run(lorenz_config(2), set={"model.kind": "lorenz96", "truth.model.forcing": 9}, model=lorenz)


def test_an_operator_and_a_first_ensemble_give_kalmans_update(rng):
    ensemble, rows, values = rng.normal(size=(12, 20)), rng.normal(size=(3, 12)), np.array([1.0, 2.0, 3.0])
    config = lorenz_config(1, members=20) | {"truth": None, "prior": {"state": {"ensemble": ensemble}}}
    frame = pd.DataFrame({"time": 0.05, "position": [2, 0, 1], "value": values[[2, 0, 1]]})
    config["observations"] = {"files": frame, "error": 0.5}

    def operator(state, time, positions):
        assert time == 0.05
        return rows[positions.astype(int)] @ state

    result = enflux.run(config, model=lambda state, step: state, operator=operator)
    mean, covariance = kalman(ensemble, rows, values, 0.5)
    np.testing.assert_allclose(result["state_analysis"][0], mean, atol=1e-12)
    np.testing.assert_allclose(result["state_analysis_spread"][0] ** 2, np.diag(covariance), atol=1e-12)


def test_no_column_of_a_first_ensemble_serves_twice(rng):
    ensemble, first = rng.normal(size=(12, 8)), []
    config = lorenz_config(1, members=4, witnesses=3) | {"prior": {"state": {"ensemble": ensemble}}}
    enflux.run(config, model=lambda state, step: first.append(state) or state)
    np.testing.assert_array_equal(np.hstack(first), ensemble)
    with pytest.raises(enflux.SettingError, match="has 8 columns, but the run takes 5 .* 3 .* 1 for the truth"):
        enflux.run(config, set={"filter.members": 5}, model=lorenz)
    with pytest.raises(enflux.SettingError, match=r"\.T"):
        enflux.run(config, set={"prior.state.ensemble": ensemble.T}, model=lorenz)


def test_a_scheme_in_numpy_ties_with_the_letkf_in_a_comparison():
    config = lorenz_config(8, scheme="letkf", localisation={"radius": 4})
    config["compare"] = {"cases": [{"filter": {"scheme": etkf}}, enflux.Filter("letkf"), enflux.Filter("free")]}
    cases = {
        case["name"]: case["rmse"] for case in enflux.summary(enflux.compare(config, model=lorenz, seeds=2))["cases"]
    }
    assert cases["<etkf>"] == pytest.approx(cases["letkf"], rel=1e-9) and cases["letkf"] < cases["free"]


@pytest.mark.parametrize("job", [enflux.run, enflux.compare, enflux.fit])
@pytest.mark.parametrize("key", ["model.function", "observations.operator", "filter.scheme"])
def test_an_exception_in_a_function_comes_back_unchanged(job, key):
    error = KeyError("mine")

    def fail(*_):
        raise error

    with pytest.raises(KeyError) as caught:
        job(lorenz_config(), set={"model.function": lorenz, key: fail})
    assert caught.value is error and caught.traceback[-1].name == "fail"


@pytest.mark.parametrize(
    "model, kind, words",
    [
        (lambda state, step: state.T, enflux.SettingError, r"\.T"),
        (lambda state, step: None, enflux.SettingError, "returned None"),
        (lambda state, step: state + 1j, enflux.SettingError, "complex"),
        (lambda state, step: state * np.nan, enflux.DivergedError, "step 1"),
    ],
)
def test_what_a_model_returns_is_checked(model, kind, words):
    with pytest.raises(kind, match=words):
        enflux.run(lorenz_config(), model=model)


def test_a_model_may_call_enflux(rng):
    def model(state, step):
        return enflux.analyse(state, state[:1], [0.0], 1e9, threads=1) if state.shape[1] > 1 else state

    assert enflux.run(lorenz_config(2), model=model, threads=1).sizes["time"] == 2


def test_a_run_with_functions_resumes_to_the_same_bits(rng):
    config = lorenz_config(10) | {"prior": {"state": {"ensemble": rng.normal(size=(12, 17))}}}
    config["output"], seen = {"checkpoint_every": 3}, []

    def model(state, step):
        seen.append((step.number, state.shape[1]))
        if seen.count((8, 16)) == 1 and seen[-1] == (8, 16):
            raise RuntimeError
        return lorenz(state, step)

    with pytest.raises(RuntimeError):
        enflux.run(config, model=model, output="out.h5")
    resumed = enflux.run(config, model=model, output="out.h5", resume=True)
    assert seen.count((6, 16)) == 1
    assert resumed["state_analysis"].equals(enflux.run(config, model=lorenz)["state_analysis"])
