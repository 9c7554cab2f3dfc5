"""One analysis of the user's own ensemble."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core, _dataset
from ._arrays import Array, Observed, count, matrix
from ._config import Changes, Prepared, is_a
from ._errors import setting
from ._filter import DEFAULT, Filter, keys_beside
from ._grid import Grid
from ._host import Host

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@overload
def analyse(
    ensemble: xr.Dataset,
    observations: pd.DataFrame,
    *,
    variable: str | None = None,
    predicted: str | ArrayLike | None = None,
    variables: str | Sequence[str] | None = None,
    member: str = "member",
    filter: Filter = ...,
    seed: int = 1,
    set: Changes = None,
    threads: int | None = None,
) -> xr.Dataset: ...


@overload
def analyse(
    ensemble: ArrayLike,
    predicted: ArrayLike,
    values: ArrayLike,
    errors: ArrayLike,
    *,
    filter: Filter = ...,
    grid: Grid | None = None,
    positions: ArrayLike | None = None,
    seed: int = 1,
    out: NDArray[np.floating[Any]] | None = None,
    threads: int | None = None,
) -> Array: ...


def analyse(ensemble: Any, *arguments: Any, **keywords: Any) -> Any:
    """One analysis of an array or of a Dataset. Returns the analysed ensemble in the same form.

    Of an array::

        analyse(ensemble, predicted, values, errors, *, filter=Filter(), grid=None, positions=None,
                seed=1, out=None, threads=None)

    `ensemble` is cells × members, and `predicted` is what each member implies for each observation, as observations ×
    members. `errors` are standard deviations, one for each value or one for all. A value that is NaN is skipped, with
    a warning. A radius of localisation needs the `grid` and the observations' `positions` on it. The result is in
    double precision, or is written to `out`; with `out=ensemble` a C-ordered array of doubles is not copied.

    Of a Dataset, as `enflux analyse` does for files::

        analyse(ensemble, observations, *, variable=None, predicted=None, variables=None, member="member",
                filter=Filter(), seed=1, set=None, threads=None)

    `observations` has a row for each, with `value`, `error` and its coordinates. They measure `variable`; or else
    `predicted` is the members' predictions, as an array or a variable's name. `variables` are updated: by default all
    data variables of floats that vary along `member`. `set` takes any other key of that command's config, as
    `{"observations.gate": 5}`. `summary` reads the counts and the fit from the result.
    """
    if is_a(ensemble, "xarray", "Dataset"):
        return _dataset.analyse(ensemble, *arguments, **keywords)
    if is_a(ensemble, "xarray", "DataArray") and len(arguments) < 3 and "errors" not in keywords:
        raise setting("ensemble", "must be a Dataset to go with a table of observations; use `.to_dataset(name=…)`")
    return _analyse_array(ensemble, *arguments, **keywords)


def _analyse_array(
    ensemble: ArrayLike,
    predicted: ArrayLike,
    values: ArrayLike,
    errors: ArrayLike,
    *,
    filter: Filter = DEFAULT,
    grid: Grid | None = None,
    positions: ArrayLike | None = None,
    seed: int = 1,
    out: NDArray[Any] | None = None,
    threads: int | None = None,
) -> NDArray[Any]:
    forecast = matrix("ensemble", ensemble, "cells × members")
    predicted = matrix("predicted", predicted, "observations × members")
    observed = Observed.of(values, errors, positions, grid)
    if out is not None and not _can_hold(out, forecast.shape):
        raise setting("out", f"must be a writeable array of floats with the ensemble's shape, {forecast.shape}")
    in_place = out is ensemble and out is forecast and forecast.flags.c_contiguous
    analysis = forecast if in_place else np.array(forecast, order="C")
    with Host(threads) as host:
        config = Prepared(host, {"seed": count("seed", seed), "filter": keys_beside(filter, members=forecast.shape[1])})
        if skipped := _core.analyse(host, config, analysis, predicted, observed):
            host.warn(f"skipped {skipped} of {len(observed.values)} observations, whose values are NaN")
    if out is None or in_place:
        return analysis
    out[...] = analysis
    return out


def _can_hold(out: object, shape: tuple[int, ...]) -> bool:
    return isinstance(out, np.ndarray) and out.shape == shape and out.dtype.kind == "f" and out.flags.writeable
