"""An output file as a tree, its summary and its page of plots."""

from __future__ import annotations

import html
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import _core
from ._config import NETCDF_LOCK, is_a
from ._errors import setting
from ._host import Host, as_path

if TYPE_CHECKING:
    import xarray as xr


def read_tree(path: Path) -> xr.DataTree:
    """Reads the whole file and closes it, so that the next run may replace it."""
    import xarray as xr

    with NETCDF_LOCK:
        groups = xr.open_groups(path, engine="netcdf4", decode_timedelta=False)
        try:
            for group in groups.values():
                group.load()
        finally:
            for group in groups.values():
                group.close()
    for group in groups.values():
        group.set_close(None)
    # A tree hands the root's indexed coordinates down, where `time` would hide the observations' own.
    root = groups.pop("/")
    shared = [name for name in root.indexes if any(name in group.data_vars for group in groups.values())]
    along = {
        path: group.assign_coords({name: root[name] for name in shared if name in group.dims})
        for path, group in groups.items()
    }
    return xr.DataTree.from_dict({"/": root.drop_indexes(shared), **along})


def summary(result: xr.DataTree | xr.Dataset) -> dict[str, Any]:
    """What the command's `--json` prints, from the result of `run`, `compare` or `analyse` on a Dataset."""
    attributes = getattr(result, "attrs", {})
    text = attributes.get("enflux_summary", attributes.get("summary"))
    if text is None:
        raise setting("result", "has no summary; give the whole result of run, compare or analyse")
    found: dict[str, Any] = json.loads(text)
    return found


@dataclass(frozen=True)
class Report:
    """One self-contained page of plots, which shows itself in a notebook."""

    html: str = field(repr=False)
    """The whole page."""
    path: Path | None = None
    """Where it was written, if it was."""

    def save(self, path: str | os.PathLike[str]) -> Report:
        """Writes the page, and returns it with its `path`."""
        path = as_path("path", path)
        _core.save_page(self.html, path)
        return Report(self.html, path)

    def _repr_html_(self) -> str:
        # In a frame, the page's styles and the notebook's leave each other alone.
        style = "width: 100%; height: 720px; border: 0; resize: vertical"
        return f'<iframe title="enflux report" sandbox style="{style}" srcdoc="{html.escape(self.html)}"></iframe>'


Report.__module__ = "enflux"


def report(result: xr.DataTree | str | os.PathLike[str], path: str | os.PathLike[str] | None = None) -> Report:
    """Draws the page of a result of `run` or `compare`, or of any output file, and writes it to `path` if given."""
    with Host() as host:
        if isinstance(result, str | os.PathLike):
            file = as_path("result", result)
        elif is_a(result, "xarray", "DataTree") and "command" in result.attrs:
            file = host.file(f"enflux {result.attrs['command']}", "the result")
            with NETCDF_LOCK:
                result.to_netcdf(file, engine="netcdf4")
        else:
            raise setting("result", "must be the whole result of run or compare, or the path of an output file")
        page = Report(_core.draw(host, file))
    return page if path is None else page.save(path)
