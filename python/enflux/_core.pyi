from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self, final

from ._arrays import Array, Observed
from ._config import Prepared
from ._cycle import CycleState
from ._host import Host
from ._invert import State

__all__ = [
    "VERSION",
    "Local",
    "Places",
    "Step",
    "analyse",
    "analyse_files",
    "analyse_step",
    "check_filter",
    "check_inversion",
    "compare",
    "draw",
    "example",
    "fit",
    "held_lag",
    "invert",
    "main",
    "moments",
    "run",
    "save_page",
]

VERSION: str

@final
class Step:
    """One step of a run, as a model sees it."""

    def __new__(
        cls, number: int = 1, start: float = 0.0, duration: float = 1.0, parameters: dict[str, Array] | None = None
    ) -> Self: ...
    def __getnewargs__(self) -> tuple[int, float, float, dict[str, Array]]: ...
    @property
    def number(self) -> int: ...
    @property
    def start(self) -> float: ...
    @property
    def duration(self) -> float: ...
    @property
    def parameters(self) -> dict[str, Array]: ...

@final
class Local:
    """The observations that weigh on a cell, scaled so that their errors have unit variance."""

    @property
    def anomalies(self) -> Array: ...
    @property
    def innovations(self) -> Array: ...
    @property
    def perturbations(self) -> Array | None: ...
    @property
    def members(self) -> int: ...

@final
class Places:
    @staticmethod
    def line(call: Host, geometry: str, cells: int, length: float) -> Places: ...
    @staticmethod
    def points(coordinates: Array, periods: Sequence[float]) -> Places: ...
    @staticmethod
    def sphere(degrees: Array) -> Places: ...
    def centres(self) -> Array | None: ...

def main(program: Sequence[str], arguments: Sequence[str]) -> int: ...
def run(call: Host, config: Prepared, path: Path, resume: bool) -> None: ...
def compare(
    call: Host, config: Prepared, path: Path, resume: bool, seeds: int | list[int] | None, tune: bool
) -> None: ...
def fit(call: Host, config: Prepared) -> tuple[str, str]: ...
def analyse_files(call: Host, config: Prepared, folder: Path) -> str: ...
def draw(call: Host, file: Path) -> str: ...
def save_page(html: str, path: Path) -> None: ...
def example(call: Host, name: str) -> tuple[str, list[tuple[str, bytes]]]: ...
def check_filter(call: Host, config: Prepared) -> None: ...
def analyse(call: Host, config: Prepared, ensemble: Array, predicted: Array, observed: Observed) -> int: ...
def analyse_step(
    call: Host, config: Prepared, state: CycleState, predicted: Array, observed: Observed
) -> tuple[dict[str, Any], dict[str, Any]]: ...
def held_lag(asked: int | None, filter_lag: int, analyses: int) -> int: ...
def moments(ensemble: Array, witnesses: int) -> list[Array]: ...
def check_inversion(
    call: Host, config: Prepared, state: State, observed: Observed, bounds: Sequence[tuple[int, float, float]]
) -> None: ...
def invert(
    call: Host,
    config: Prepared,
    state: State,
    observed: Observed,
    bounds: Sequence[tuple[int, float, float]],
    prior: Array,
    predicted: Array,
) -> tuple[dict[str, Any], dict[str, Any]]: ...
