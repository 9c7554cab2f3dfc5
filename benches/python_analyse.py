"""Time `enflux.analyse` on the ensemble in ensemble.f64, for benches/python.rs.

usage: python_analyse.py MEMBERS SPACING RADIUS copy|in-place
"""

import json
import sys
import time

import enflux
import numpy as np


def main(members: int, spacing: int, radius: float, in_place: bool) -> None:
    ensemble = np.fromfile("ensemble.f64").reshape(-1, members)
    grid = enflux.Grid.periodic(len(ensemble), len(ensemble))
    predicted, positions = ensemble[::spacing].copy(), grid.centres[::spacing]
    values, filter = np.zeros(len(predicted)), enflux.Filter(localisation=radius)
    began = time.perf_counter()
    out = ensemble if in_place else None
    analysis = enflux.analyse(ensemble, predicted, values, 1.0, filter=filter, grid=grid, positions=positions, out=out)
    print(json.dumps({"seconds": time.perf_counter() - began, "last": analysis[-1, -1]}))


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]), sys.argv[4] == "in-place")
