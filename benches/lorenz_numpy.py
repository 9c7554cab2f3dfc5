"""Time the package on the LETKF case of lorenz_dapper.py, with the model in NumPy, for benches/lorenz.rs.

usage: lorenz_numpy.py CYCLES

The whole call is timed but for the imports: the truth, the scores and the result too.
"""

import json
import sys
import time

import enflux
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def slope(x: Array) -> Array:
    ring = np.concatenate([x[-2:], x, x[:1]])
    change: Array = (ring[3:] - ring[:-3]) * ring[1:-2] - x + 8.0
    return change


def model(state: Array, step: enflux.Step) -> Array:
    dt = step.duration
    a = slope(state)
    b = slope(state + dt / 2 * a)
    c = slope(state + dt / 2 * b)
    return state + dt / 6 * (a + 2 * (b + c) + slope(state + dt * c))


def main(cycles: int) -> None:
    filter = enflux.Filter("letkf", members=7, inflation=1.082, rotate=True, localisation=14.6)
    config = enflux.example("sakov2008")
    config["filter"] = filter
    del config["model"]["forcing"]
    enflux.run(config, set={"time.steps": 500}, model=model, threads=1)
    began = time.perf_counter()
    result = enflux.run(config, set={"time.steps": cycles}, model=model, threads=1)
    seconds = time.perf_counter() - began
    print(json.dumps({"cycles": cycles, "seconds": seconds, "rmse": enflux.summary(result)["rmse"]["state_analysis"]}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
