import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import enflux
import numpy as np
import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def unwarned():
    """For runs so short that they earn cautions."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", enflux.EnfluxWarning)
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def skip(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture
def data():
    return Path(os.environ["ENFLUX_DATA"]) if os.environ.get("ENFLUX_DATA") else skip("ENFLUX_DATA is not set")


def command(*words, program=(sys.executable, "-m", "enflux")):
    """Runs the command that comes with the package, and returns its summary."""
    done = subprocess.run([*program, *words, "--json"], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def kalman(ensemble, operator, values, errors):
    """The mean and the covariance after the exact update of the ensemble's own."""
    mean, covariance = ensemble.mean(axis=1), np.atleast_2d(np.cov(ensemble))
    innovation = operator @ covariance @ operator.T + np.diag(np.broadcast_to(errors, len(values)) ** 2)
    gain = np.linalg.solve(innovation, operator @ covariance).T
    return mean + gain @ (values - operator @ mean), covariance - gain @ operator @ covariance


def lorenz_config(steps=20, **filter):
    return {
        "model": {"cells": 12},
        "time": {"step": 0.05, "steps": steps},
        "prior": {"state": {"mean": 2.0, "sd": 1.0}},
        "truth": {},
        "observations": [{"every": {"cells": 1}, "error": 0.5}],
        "filter": {"scheme": "etkf", "members": 16, **filter},
    }


def lorenz(state, step):
    forcing, dt = step.parameters.get("forcing", 8.0), step.duration

    def slope(x):
        return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - x + forcing

    a = slope(state)
    b = slope(state + dt / 2 * a)
    c = slope(state + dt / 2 * b)
    return state + dt / 6 * (a + 2 * b + 2 * c + slope(state + dt * c))
