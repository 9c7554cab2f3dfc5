"""The localised pi algorithm on Lorenz-96 in plain NumPy, from the equations alone.

It prints the median RMSE of seven seeds, which tests/lorenz.rs expects of enflux. It takes some minutes, so no
test runs it.
"""

import numpy as np

CELLS, MEMBERS, INFLATION, RADIUS, STEP = 40, 20, 1.08, 20, 0.05
CYCLES, BURN_IN = 4000, 400


def tendency(x):
    return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - x + 8


def advance(x):
    a = tendency(x)
    b = tendency(x + STEP / 2 * a)
    c = tendency(x + STEP / 2 * b)
    return x + STEP / 6 * (a + 2 * b + 2 * c + tendency(x + STEP * c))


def gaspari_cohn(z):
    near = 1 - 5 / 3 * z**2 + 5 / 8 * z**3 + z**4 / 2 - z**5 / 4
    far = 4 - 5 * z + 5 / 3 * z**2 + 5 / 8 * z**3 - z**4 / 2 + z**5 / 12 - 2 / (3 * np.maximum(z, 1e-9))
    return np.maximum(np.where(z <= 1, near, np.where(z < 2, far, 0)), 0)


def square_roots(matrices):
    """By the iteration of Denman and Beavers."""
    root, inverse = matrices, np.broadcast_to(np.eye(MEMBERS), matrices.shape)
    for _ in range(30):
        last, root, inverse = root, (root + np.linalg.inv(inverse)) / 2, (inverse + np.linalg.inv(root)) / 2
        if abs(root - last).max() < 1e-5:
            break
    return root


def analyse(ensemble, values, noise, weights):
    mean, identity, scale = ensemble.mean(1), np.eye(MEMBERS), (MEMBERS - 1) ** 0.5
    anomalies = (ensemble - mean[:, None]) * INFLATION**0.5
    s, e = (weights[:, :, None] * rows / scale for rows in (anomalies, noise - noise.mean(1, keepdims=True)))
    st, d = s.transpose(0, 2, 1), weights * (values - mean)
    shifted = st @ (s + e) + identity / 4
    root = square_roots(shifted)
    transform = np.linalg.inv(root + identity / 2)
    new = np.einsum("cn,ckn->ck", anomalies, transform)
    increment = np.einsum("ck,ckn,cnm,cm->c", new, transform, st, d, optimize=True) / scale
    for cell in np.flatnonzero(abs(root @ root - shifted).max((1, 2)) > 1e-4):
        gain = anomalies[cell] @ np.linalg.solve(identity + st[cell] @ s[cell], st[cell])
        new[cell], increment[cell] = anomalies[cell] - gain @ (s[cell] + e[cell]), gain @ d[cell] / scale
    return (mean + increment)[:, None] + new


def error(seed):
    random, start = np.random.default_rng(seed), np.eye(CELLS)[0]
    truth = start + 0.001**0.5 * random.normal(size=CELLS)
    ensemble = start[:, None] + 0.001**0.5 * random.normal(size=(CELLS, MEMBERS))
    apart = abs(np.arange(CELLS)[:, None] - np.arange(CELLS))
    weights, errors = np.sqrt(gaspari_cohn(2 * np.minimum(apart, CELLS - apart) / RADIUS)), []
    for _ in range(CYCLES):
        truth = advance(truth)
        values = truth + random.normal(size=CELLS)
        ensemble = analyse(advance(ensemble), values, random.normal(size=ensemble.shape), weights)
        errors.append(np.sqrt(((ensemble.mean(1) - truth) ** 2).mean()))
    return np.mean(errors[BURN_IN:])


if __name__ == "__main__":
    by_seed = [error(seed) for seed in range(1, 8)]
    print(np.round(by_seed, 3), f"median {np.median(by_seed):.3f}")
