"""A twin on the Kuramoto-Sivashinsky equation, as in Bocquet and Farchi (2019). DAPPER lists an error of 0.14."""

import enflux
import numpy as np
from numpy.typing import NDArray

CELLS, LENGTH = 128, 32 * np.pi
k = 2 * np.pi * np.fft.rfftfreq(CELLS, LENGTH / CELLS)[:, None]


def model(state: NDArray[np.float64], step: enflux.Step) -> NDArray[np.float64]:
    """u_t = −u u_x − u_xx − u_xxxx for all members at once, by Kar's (2006) semi-implicit scheme."""
    start = waves = np.fft.rfft(state, axis=0)
    for dt in (step.duration / 3, step.duration / 2, step.duration):
        advection = -0.5j * k * np.fft.rfft(np.fft.irfft(waves, axis=0) ** 2, axis=0)
        growth = 0.5 * dt * (k**2 - k**4)
        waves = ((1 + growth) * start + dt * advection) / (1 - growth)
    return np.fft.irfft(waves, axis=0)


rng = np.random.default_rng(1)
state = rng.normal(0, 0.1, (CELLS, 1))
for _ in range(1000):
    state = model(state - state.mean(), enflux.Step(duration=0.25))

config = {
    "model": {"cells": CELLS, "substeps": 2},
    "time": {"step": 1.0, "steps": 1500},
    "prior": {"state": {"ensemble": state + rng.normal(0, 0.03, (CELLS, 7))}},  # six members and the truth
    "truth": {},
    "observations": {"every": {"cells": 1, "steps": 1}, "error": 1.0},
    "filter": enflux.Filter("letkf", members=6, localisation=50, inflation=1.06**2, rotate=True),
    "score": {"steps": [201, 1500]},
}
result = enflux.run(config, model=model)
print(f"error of the analysis: {enflux.summary(result)['rmse']['state_analysis']:.3f}")
