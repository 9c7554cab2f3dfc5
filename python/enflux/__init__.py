"""Parallel ensemble data assimilation, with the same result to the last bit on any number of threads.

====================================================  =====================================
to                                                    use
====================================================  =====================================
run a config, with a built-in model or your own       `run`, `compare`, `fit`, `example`
see the result                                        `report`, `summary`
make one analysis of arrays or of a Dataset           `analyse`
assimilate inside your own time loop                  `Cycle`
fit the inputs of any function to measurements        `invert`, `Inversion`
====================================================  =====================================

Arrays are cells × members, and errors are standard deviations.
"""

from ._analyse import analyse
from ._arrays import Summary
from ._config import Config
from ._core import VERSION as __version__
from ._core import Local, Step
from ._cycle import Cycle
from ._errors import DivergedError, EnfluxWarning, Error, InputError, OutputError, SettingError
from ._filter import Filter
from ._grid import Grid
from ._invert import Inversion, invert
from ._jobs import compare, example, fit, run
from ._results import Report, report, summary

__all__ = [
    "Config",
    "Cycle",
    "DivergedError",
    "EnfluxWarning",
    "Error",
    "Filter",
    "Grid",
    "InputError",
    "Inversion",
    "Local",
    "OutputError",
    "Report",
    "SettingError",
    "Step",
    "Summary",
    "__version__",
    "analyse",
    "compare",
    "example",
    "fit",
    "invert",
    "report",
    "run",
    "summary",
]
