"""Time one update of Equinor's iterative_ensemble_smoother, for benches/esmda.rs.

usage: esmda_equinor.py plain|correlation UNKNOWNS MEMBERS MEASUREMENTS

It prints the update's seconds and the mean of the measured unknowns after it, as JSON.
"""

import json
import sys
import time
from importlib import import_module

import numpy as np


def main(form: str, unknowns: int, members: int, measurements: int) -> None:
    # By name, since it is not installed where this file is linted.
    peer = import_module("iterative_ensemble_smoother")
    prior = np.random.default_rng(1).standard_normal((unknowns, members))
    predicted = prior[:measurements].copy()
    scheme, options = (peer.ESMDA, {}) if form == "plain" else (peer.AdaptiveESMDA, {"n_jobs": 1})
    smoother = scheme(np.ones(measurements), np.ones(measurements), alpha=1, seed=1)
    began = time.perf_counter()
    smoother.prepare_assimilation(Y=predicted)
    posterior = smoother.assimilate_batch(X=prior, **options)
    print(json.dumps([time.perf_counter() - began, float(posterior[:measurements].mean())]))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
