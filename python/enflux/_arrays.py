"""The user's arrays, in the one type that the engine takes."""

import operator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._errors import setting

if TYPE_CHECKING:
    from ._grid import Grid

Array = NDArray[np.float64]


def numbers(key: str, given: object) -> Array:
    """`given` as doubles, with no copy if it is that already. A masked number becomes NaN."""
    try:
        array = np.asanyarray(given)
        if array.dtype.kind not in "fiubO" or given is None:
            raise TypeError(f"it holds {'None' if given is None else array.dtype}")
        if isinstance(array, np.ma.MaskedArray):
            array = np.ma.filled(array.astype(np.float64), np.nan)
        return np.require(array, np.float64, ["ALIGNED", "ENSUREARRAY"])
    except (TypeError, ValueError) as error:
        raise setting(key, f"must be an array of real numbers, but {error}") from None


def matrix(key: str, given: object, axes: str) -> Array:
    if axes.endswith("members") and getattr(given, "dims", ())[:1] == ("member",):
        raise setting(key, f"must be {axes}, but its first dimension is `member`; its transpose, `.T`, would fit")
    array = numbers(key, given)
    if array.ndim != 2:
        raise setting(key, f"must be {axes}, but has the shape {array.shape}; reshape it")
    return array


def vector(key: str, given: object) -> Array:
    array = np.atleast_1d(numbers(key, given))
    if array.ndim != 1:
        raise setting(key, f"must have one axis, but has the shape {array.shape}; flatten it with `.ravel()`")
    return array


def as_rows(key: str, given: object, axes: str) -> Array:
    """Places, with one coordinate each or a row of them."""
    array = np.atleast_1d(numbers(key, given))
    return matrix(key, array[:, None] if array.ndim == 1 else array, axes)


def labels(given: object) -> list[Any] | None:
    """The index of a Series, or the coordinate of a DataArray along its one dimension."""
    index = getattr(given, "index", None)
    if getattr(given, "ndim", 0) == 1 and getattr(given, "dims", None):
        index = getattr(given, "indexes", {}).get(getattr(given, "dims", [None])[0])
    return None if index is None or callable(index) else list(index)


def count(key: str, given: Any) -> int:
    try:
        if 0 <= (number := operator.index(given)) < 2**63:
            return number
    except TypeError:
        pass
    raise setting(key, f"must be a whole number, not negative; it is {given!r}")


@dataclass(frozen=True)
class Observed:
    """One set of observations, and the places that their positions are among."""

    values: Array
    errors: Array
    positions: Array | None
    grid: "Grid | None"

    @classmethod
    def of(cls, values: ArrayLike, errors: ArrayLike, positions: ArrayLike | None, grid: "Grid | None") -> "Observed":
        from ._grid import Grid

        if not (grid is None or isinstance(grid, Grid)):
            raise setting("grid", "must be an enflux.Grid, such as Grid.points(coordinates)")
        values, errors = vector("values", values).copy(), numbers("errors", errors)
        errors = np.full(values.shape, errors) if errors.ndim == 0 else vector("errors", errors).copy()
        if positions is not None:
            positions = as_rows("positions", positions, "observations × axes").copy()
        return cls(values, errors, positions, grid)

    @property
    def places(self) -> _core.Places | None:
        return None if self.grid is None else self.grid._places


@dataclass(frozen=True)
class Summary:
    """How the forecast met the observations of one analysis. Each mean is over those that were used."""

    __module__ = "enflux"

    used: int
    """How many observations had a value."""
    skipped: int
    """How many were NaN."""
    chi2: float
    """The mean of (value − forecast)² / (error² + forecast variance). It is near 1 if the stated errors hold."""
    forecast_bias: float
    """The mean of value − forecast."""
    forecast_rmse: float
    """Its root mean square."""
    forecast_spread: float
    """The root mean square spread of the members' predictions, after inflation."""
    inflation: float = 1.0
    """What the next analysis will multiply the covariance by."""
