"""Where does a plume come from? A map of sources, from 60 sensors on a plane, in your own loop."""

import enflux
import numpy as np
from numpy.typing import NDArray

N, MEMBERS, WITNESSES = 24, 60, 40
rng = np.random.default_rng(1)
x, y = np.meshgrid(np.arange(N), np.arange(N))
cells = np.column_stack([x.ravel(), y.ravel()])


def forecast(state: NDArray[np.float64]) -> NDArray[np.float64]:
    """The rows are each cell's concentration, then its source. A wind from the west carries and mixes the first."""
    plume, source = state.reshape(2, N, N, -1)
    neighbours = sum(np.roll(plume, shift, axis) for shift in (1, -1) for axis in (0, 1))
    plume = 0.2 * plume + 0.4 * np.roll(plume, 1, axis=1) + 0.08 * neighbours + source
    return np.stack([plume, source]).reshape(state.shape)


waves = np.fft.fftfreq(N, 1 / (2 * np.pi))
smooth = np.exp(-2.0 * (waves[:, None] ** 2 + waves**2))[..., None]
sources = np.fft.ifft2(smooth * np.fft.fft2(rng.normal(size=(N, N, MEMBERS + WITNESSES + 1)), axes=(0, 1)), axes=(0, 1))
draws = np.vstack([np.zeros((N * N, MEMBERS + WITNESSES + 1)), sources.real.reshape(N * N, -1) / sources.real.std()])
truth, sensors = draws[:, :1], rng.choice(N * N, 60, replace=False)

grid = enflux.Grid.points(np.vstack([cells, cells]), period=N)
cycle = enflux.Cycle(draws[:, 1:], enflux.Filter("letkf", localisation=14), grid=grid, witnesses=WITNESSES)
for _ in range(12):
    truth, cycle.ensemble = forecast(truth), forecast(cycle.ensemble)
    values = truth[sensors, 0] + rng.normal(0, 0.2, len(sensors))
    cycle.analyse(cycle.ensemble[sensors], values, 0.2, positions=cells[sensors])

miss, stated = (np.sqrt(np.mean(field[N * N :] ** 2)) for field in (cycle.mean - truth[:, 0], cycle.error))
print(f"error of the sources: {miss:.3f}, of 1 at first; the witnesses expect {stated:.3f}")
