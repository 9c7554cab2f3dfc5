"""`analyse` on arrays, and `Cycle`."""

import dataclasses
import pickle
import tracemalloc

import enflux
import numpy as np
import pytest
from conftest import kalman
from enflux import Cycle, Filter, Grid, analyse


@pytest.fixture
def case(rng):
    ensemble, operator = rng.normal(size=(12, 7)), rng.normal(size=(5, 12))
    return ensemble, operator, rng.normal(size=5), rng.uniform(0.5, 1, 5)


@pytest.mark.parametrize("scheme", ["letkf", "etkf", "ensrf"])
def test_a_square_root_scheme_gives_kalmans_update_and_changes_no_argument(case, scheme):
    ensemble, operator, values, errors = case
    arguments = [ensemble, operator @ ensemble, values, errors]
    for argument in arguments:
        argument.flags.writeable = False
    found = analyse(*arguments, filter=Filter(scheme))
    mean, covariance = kalman(*case)
    np.testing.assert_allclose(found.mean(axis=1), mean, atol=1e-12)
    np.testing.assert_allclose(np.cov(found), covariance, atol=1e-12)


def unaligned(array):
    copy = np.zeros(array.nbytes + 1, np.uint8)[1:].view(float).reshape(array.shape)
    copy[...] = array
    return copy


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        np.ma.masked_invalid,
        unaligned,
        lambda array: array[::-1].copy()[::-1],
        lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
        *(lambda array, kind=kind: array.astype(kind) for kind in ["f2", "f4", ">f8", np.longdouble]),
    ],
)
def test_any_order_and_float_type_gives_the_same_bits(case, form):
    ensemble, operator, values, errors = case
    arguments = [array.astype("f2").astype(float) for array in (ensemble, operator @ ensemble, values, errors)]
    np.testing.assert_array_equal(analyse(*map(form, arguments)), analyse(*arguments))


@pytest.mark.parametrize("form", [np.copy, np.asfortranarray, np.float32])
def test_out_may_be_the_ensemble_of_which_the_predictions_are_a_view(case, form):
    ensemble = form(case[0])
    expected = analyse(ensemble, ensemble[:5], case[2], 1.0).astype(ensemble.dtype)
    assert analyse(ensemble, ensemble[:5], case[2], 1.0, out=ensemble) is ensemble
    np.testing.assert_array_equal(ensemble, expected)


def test_in_place_numpy_makes_no_copy(rng):
    ensemble = rng.normal(size=(20_000, 10))
    tracemalloc.start()
    analyse(ensemble, ensemble[:2], [0, 0], 1.0, out=ensemble)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < ensemble.nbytes / 10


def haversine(a, b):
    (north, east), (other_north, other_east) = np.radians(a.T)[..., None], np.radians(b.T)[:, None]
    square = np.sin((north - other_north) / 2) ** 2
    return (
        2
        * 6371
        * np.arcsin(np.sqrt(square + np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2))
    )


@pytest.mark.parametrize("kind", ["ring", "line", "torus", "channel", "space", "sphere"])
def test_each_cell_takes_kalmans_update_by_the_observations_within_the_radius(case, rng, kind):
    ensemble, operator, values, errors = case
    if kind == "sphere":
        cells, positions = (rng.uniform([40, 150], [89, 210], (count, 2)) for count in (12, 5))
        grid, radius = Grid.sphere(*cells.T.reshape(2, 3, 4)), 2000
        distances, positions[:, 1] = haversine(cells, positions), (positions[:, 1] + 180) % 360 - 180
    else:
        period = {"ring": [10], "line": [None], "torus": [10, 10], "channel": [None, 10], "space": [None] * 3}[kind]
        line = {"ring": Grid.periodic(12, 10), "line": Grid.open(12, 10)}.get(kind)
        grid, radius = line or Grid.points(rng.uniform(0, 10, (12, len(period))), period=period), 2 * len(period)
        positions = rng.uniform(0, 10, (5, len(period)))
        offsets = abs(grid.centres.reshape(12, 1, -1) - positions)
        distances = np.linalg.norm(np.minimum(offsets, [length or np.inf for length in period] - offsets), axis=-1)
    filter, grid = Filter(localisation={"radius": radius, "taper": "step"}), pickle.loads(pickle.dumps(grid))
    found = analyse(ensemble, operator @ ensemble, values, errors, filter=filter, grid=grid, positions=positions)
    assert 0.1 < (distances < radius).mean() < 0.9
    for cell, near in enumerate(distances < radius):
        expected = kalman(ensemble, operator[near], values[near], errors[near])[0]
        assert found[cell].mean() == pytest.approx(expected[cell], abs=1e-12)


@pytest.mark.parametrize("grid", [Grid.open(12, 12), Grid.points(np.arange(12))])
def test_a_nan_or_masked_value_is_skipped_whatever_goes_with_it(case, grid):
    ensemble, operator, values, errors = case
    whole = [operator @ ensemble, values, errors, np.arange(5.0)]
    options = {"filter": Filter("enkf", localisation=6), "grid": grid}
    expected = analyse(ensemble, *(one[1:] for one in whole[:3]), positions=whole[3][1:], **options)
    for one in whole:
        one[0] = np.nan
    for whole[1] in (values, np.ma.masked_equal(np.nan_to_num(values, nan=-999), -999)):
        with pytest.warns(enflux.EnfluxWarning, match="skipped 1 of 5"):
            np.testing.assert_array_equal(analyse(ensemble, *whole[:3], positions=whole[3], **options), expected)


@pytest.mark.parametrize(
    "key, change, words",
    [
        ("ensemble", np.transpose, r"\.T"),
        ("predicted", np.transpose, r"\.T"),
        ("ensemble", lambda array: array[0], "cells × members"),
        ("ensemble", lambda array: array * np.nan, "NaN in row 0"),
        ("ensemble", lambda array: array * 1j, "complex"),
        ("predicted", lambda array: array + np.inf, "inf in row 0"),
        ("errors", lambda array: -array, "above zero"),
        ("errors", lambda array: array[1:], "4 entries for 5 values"),
        ("errors", np.diag, "one axis"),
        ("values", lambda array: ["a"] * 5, "real numbers"),
        ("positions", lambda array: None, "missing"),
        ("positions", lambda array: array + 100, "outside"),
        ("grid", lambda grid: None, "missing"),
        ("filter", lambda filter: "letkf", "Filter"),
        ("filter", lambda filter: Filter("esmda"), "run the model again"),
        ("seed", lambda seed: -1, "whole number"),
        ("out", lambda out: np.zeros((12, 7), int), "floats"),
    ],
)
def test_a_bad_argument_is_named(case, key, change, words):
    ensemble, operator, values, errors = case
    arguments = {"ensemble": ensemble, "predicted": operator @ ensemble, "values": values, "errors": errors}
    arguments |= {"filter": Filter(localisation=3), "grid": Grid.open(12, 12), "positions": np.arange(5), "seed": 1}
    with pytest.raises(enflux.SettingError, match=words) as caught:
        analyse(**arguments | {key: change(arguments.get(key))})
    assert caught.value.key.startswith(key)


@pytest.mark.parametrize(
    "options", [{"filter": Filter(lag=2)}, {"filter": Filter(members=9)}, {"positions": np.arange(5)}]
)
def test_nothing_is_ignored_in_silence(case, options):
    with pytest.warns(enflux.EnfluxWarning, match="ignored"):
        analyse(case[0], case[0][:5], case[2], 1.0, **options)


def test_a_filter_is_frozen_and_checked_at_once():
    filter = Filter("enkf", members=np.int64(10), localisation={"radius": 2})
    assert {filter: 1}[pickle.loads(pickle.dumps(filter))] and dataclasses.replace(filter, lag=1).lag == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        filter.lag = 1
    with pytest.raises(enflux.SettingError, match="did you mean `letkf`"):
        Filter("letfk")


def test_a_cycle_is_the_kalman_filter_and_smoother_of_a_linear_model(case, rng):
    ensemble, operator, _, errors = case
    model, cycle = rng.normal(size=(12, 12)) / 3, Cycle(ensemble, Filter(lag=2))
    all_values = rng.normal(size=(4, 5))
    for values in all_values:
        cycle.ensemble[:] = model @ cycle.ensemble
        summary = cycle.analyse(operator @ cycle.ensemble, values, errors)
        cycle = pickle.loads(pickle.dumps(cycle))
    powers = [np.linalg.matrix_power(model, step) for step in range(1, 5)]
    mean, covariance = kalman(
        ensemble, np.vstack([operator @ power for power in powers]), all_values.ravel(), np.tile(errors, 4)
    )
    np.testing.assert_allclose(cycle.mean, powers[3] @ mean, atol=1e-10)
    np.testing.assert_allclose(cycle.spread**2, np.diag(powers[3] @ covariance @ powers[3].T), atol=1e-10)
    for lag, step in [(None, 1), (1, 2), (0, 3)]:
        np.testing.assert_allclose(cycle.smoothed(lag).mean(axis=1), powers[step] @ mean, atol=1e-10)
    assert (summary.used, summary.skipped) == (5, 0)
    with pytest.raises(enflux.SettingError, match="lag is 2"):
        cycle.smoothed(3)


def test_witnesses_show_the_error_that_three_members_miss(rng):
    draws, operator = rng.normal(size=(10, 2003)), np.eye(10)
    cycle = Cycle(draws, witnesses=2000)
    cycle.analyse(draws, np.zeros(10), 0.5)
    covariance = np.cov(draws[:, :3])
    gain = covariance @ np.linalg.inv(covariance + 0.25 * operator)
    bias = (operator - gain) @ draws[:, :3].mean(axis=1)
    variance = np.diag((operator - gain) @ (operator - gain).T + 0.25 * gain @ gain.T) + bias**2
    np.testing.assert_allclose(cycle.error, np.sqrt(variance), rtol=4 / np.sqrt(2 * 2000))
    np.testing.assert_array_equal(cycle.ensemble[:, :3], analyse(draws[:, :3], draws[:, :3], np.zeros(10), 0.5))


def test_a_cycle_draws_afresh_even_for_the_same_evidence_and_survives_a_refusal(case):
    ensemble, _, values, errors = case
    cycle, analyses = Cycle(ensemble, Filter("enkf")), []
    for _ in range(2):
        cycle.ensemble = ensemble
        summary = cycle.analyse(ensemble[:5], values, errors)
        analyses.append(cycle.ensemble)
    assert not np.allclose(*analyses)
    squares = (values - ensemble[:5].mean(axis=1)) ** 2
    assert summary.chi2 == pytest.approx(np.mean(squares / (errors**2 + ensemble[:5].var(axis=1, ddof=1))))
    with pytest.raises(enflux.SettingError):
        cycle.analyse(ensemble[:5], values, 0.0)
    assert cycle.ensemble is analyses[1] and cycle.analyse(ensemble[:1], [np.nan], 1).skipped == 1


def test_adaptive_inflation_grows_while_the_forecast_is_too_sure(case):
    cycle, inflations = Cycle(case[0], Filter(adaptive_inflation=True)), [1.0]
    for _ in range(3):
        cycle.ensemble = case[0]
        inflations.append(cycle.analyse(case[0], np.full(12, 4.0), 1.0).inflation)
    assert np.all(np.diff(inflations) > 0)
