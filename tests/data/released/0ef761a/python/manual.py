"""The Python of the manual, in its order."""

import enflux

config = enflux.example("river")
result = enflux.run(config, set={"model.cells": 20, "time.step": 1.0, "filter.lag": 12})
print(result["totals"]["posterior"].sel(region="Weir to Bridge").values)
print(enflux.summary(result)["chi2"])
enflux.report(result, "river.html")  # in a notebook it shows itself

import numpy as np


def lorenz(state, step):
    def slope(x):
        return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - x + step.parameters["forcing"]

    return state + step.duration * slope(state + step.duration / 2 * slope(state))


config = {
    "model": {"cells": 20, "substeps": 2, "parameters": {"forcing": 8.0}},
    "time": {"step": 0.05, "steps": 50},
    "prior": {"state": {"mean": 2.0, "sd": 1.0}},
    "truth": {},
    "observations": {"every": {"cells": 1}, "error": 1.0},
    "filter": enflux.Filter("letkf", members=10, localisation=6, inflation=1.1),
}
result = enflux.run(config, model=lorenz)

def squares(state, time, positions):
    return state[positions.astype(int)] ** 2 / 10


def denkf(local, rows):
    s = local.anomalies
    gain = np.linalg.solve(np.eye(len(s)) + s @ s.T, s @ rows.T).T
    return rows - gain @ s / 2 + (gain @ local.innovations)[:, None] / np.sqrt(local.members - 1)


cases = [enflux.Filter(denkf), enflux.Filter("letkf")]
table = enflux.compare(config, set={"compare.cases": cases}, model=lorenz, operator=squares, seeds=2)
print(table["rmse"].to_pandas())

rng = np.random.default_rng(1)
ensemble = rng.normal(size=(100, 20))
grid = enflux.Grid.periodic(100, 1.0)
observed = [10, 40, 70]
analysis = enflux.analyse(
    ensemble,
    ensemble[observed],  # what each member predicts
    [0.5, -0.2, 1.0],  # the values
    0.1,  # their errors
    filter=enflux.Filter("letkf", localisation=0.1),
    grid=grid,
    positions=grid.centres[observed],
)

import pandas as pd
import xarray as xr

places = {"lat": np.linspace(40, 60, 11), "lon": np.linspace(0, 20, 11)}
forecast = xr.Dataset({"sst": (("member", "lat", "lon"), rng.normal(15, 1, (20, 11, 11)))}, places)
buoys = pd.DataFrame({"latitude": [45.0, 55.0], "longitude": [5.0, 12.0], "value": [16.1, 14.2], "error": 0.3})
analysed = enflux.analyse(forecast, buoys, variable="sst", filter=enflux.Filter(localisation=500))

cycle = enflux.Cycle(rng.normal(size=(100, 20 + 30)), enflux.Filter(localisation=0.1, lag=2), grid=grid, witnesses=30)
for values in rng.normal(size=(5, 3)):
    cycle.ensemble = np.roll(cycle.ensemble, 1, axis=0)
    summary = cycle.analyse(cycle.ensemble[observed], values, 0.1, positions=grid.centres[observed])
print(summary.chi2, cycle.mean[10], cycle.error[10], cycle.smoothed(2).shape)

times = np.arange(1.0, 6.0)
prior = rng.normal([[2.0], [0.5]], [[0.5], [0.1]], (2, 100))  # parameters × members
found = enflux.invert(lambda p: p[0] * np.exp(-p[1] * times), prior, [1.68, 1.12, 0.75, 0.50, 0.34], 0.01)
print(found["posterior_mean"].values, found["posterior_error"].values)
