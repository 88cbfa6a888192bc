"""Entries that name a raster: one map, or a series of them in time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Expr

from fem_rd.config.entries import Entry
from fem_rd.config.raster_placing import placed_grid
from fem_rd.config.raster_series import read_series
from fem_rd.config.setting import SERIES_KEYS, Setting
from fem_rd.data.dates import parse_date
from fem_rd.data.sources import SMALL_FILE, Keep, Streamed
from fem_rd.errors import ScenarioError
from fem_rd.machine import require_memory
from fem_rd.maps import netcdf, window_file
from fem_rd.maps.raster import Raster, Stack
from fem_rd.maps.raster_fields import Overlay, RasterField, remedy_for_reach
from fem_rd.maps.raster_files import open_raster, sidecars
from fem_rd.maps.raster_maps import Filler
from fem_rd.maps.window_file import FileContent, Header, WindowContent, WindowFile
from fem_rd.model.model import NodalField

KEYS = ("raster", "variable", "select", "band", "times", "extent", "crs", "sample", *SERIES_KEYS)
MOST_PIXELS, MOST_SERIES_PIXELS = 250_000_000, 4_000_000  # of a window
_BYTES_PER_PIXEL = 24
_COARSER = "Make its pixels larger, as with `gdalwarp -tr`: a mesh cannot use so many."


@dataclass(frozen=True, eq=False)
class RasterSource:
    """The window that an entry has read.

    placing  all that says which values lie where, apart from the file
    file     its path and its state when it was read, if it is one map in a format that earlier releases copied whole
    """

    content: Streamed
    placing: object
    file: tuple[Path, object] | None

    @property
    def whole(self) -> Path | None:
        """That file, if it still holds what was read."""
        return self.file[0] if self.file and _state(self.file[0]) == self.file[1] else None

    @property
    def is_copied(self) -> bool:
        """Whether a result folder keeps the whole file: it is small, or is already a folder's own copy."""
        if not (path := self.whole):
            return False
        return path.stat().st_size <= max(SMALL_FILE, self.content.size) or path.match("inputs/raster-[0-9]*")

    def stored(self, entry: Any, keep: Keep) -> Any:
        return entry | {"raster": keep(self.content, window_file.SUFFIX)}


def read_raster_values(name: str, entry: Entry, key: tuple[str, ...], setting: Setting) -> Expr:
    """What an entry such as {raster: rain.tif} stands for."""
    given = entry.map(KEYS)
    choice = _read_choice(given, setting)
    raster, index = _open(given, choice)
    sample = given["sample"].choice(("linear", "nearest"), {"bilinear": "linear"}) if "sample" in given else None
    for item in (given[key] for key in SERIES_KEYS if key in given and index is not None):
        raise item.error("this raster does not vary in time", "Remove this key, or give the maps their `times`.")
    if not setting.footprint:  # nothing will be computed from it
        return setting.scope.declare_field(name, NodalField(np.array(math.nan), entry.place))
    overlay = _overlay(name, raster, given, setting, is_nearest=sample == "nearest" if sample else raster.has_classes)
    header = Header(".".join(key), choice, raster.grid, overlay.window, raster.has_classes, bool(raster.is_single))
    if index is None:
        _require_few_pixels(overlay, MOST_SERIES_PIXELS)
        expression, content = read_series(entry, raster, overlay, header, setting)
    else:
        _require_few_pixels(overlay, MOST_PIXELS)
        (values,) = raster.read(range(index, index + 1), overlay.window, overlay.grid.period)
        overlay = overlay.of_map(values, distance=Filler().fill(values))
        field = RasterField(overlay, values, entry.place)
        expression = setting.scope.declare_field(name, field)
        content = WindowContent(replace(header, first=index), np.zeros(1), field.unfilled)
    is_stored, is_plain = isinstance(raster, WindowFile), not isinstance(raster, WindowFile | netcdf.NetCdf | Stack)
    setting.sources[key] = RasterSource(
        FileContent(raster.path) if is_stored else content,
        (overlay.grid, choice, content.times.tolist()),
        (raster.path, _state(raster.path)) if is_plain and index is not None else None,
    )
    return expression


def _state(path: Path) -> object:
    """What changes if a raster or one of its sidecars is edited or removed."""
    states = (file.stat() for file in (path, *sidecars(path)) if file.exists())
    return [(state.st_size, state.st_mtime_ns) for state in states]


def _read_choice(given: Mapping[str, Entry], setting: Setting) -> dict[str, Any]:
    """The keys that choose maps from a file, as JSON can hold them."""
    choice: dict[str, Any] = {}
    if "band" in given:
        if (band := setting.scope.number(given["band"])) < 1 or band % 1:
            raise given["band"].error(f"the band is {band:g}", "Bands are counted 1, 2, 3, …")
        choice["band"] = int(band)
    if "variable" in given:
        choice["variable"] = given["variable"].text()
    if "select" in given:
        choice["select"] = {axis: _coordinate(item, setting) for axis, item in given["select"].map().items()}
    return choice | {key: True for key in ("times", "repeat") if key in given}


def _coordinate(entry: Entry, setting: Setting) -> float | str:
    """A number, a parameter's value, or else a date or a name as text."""
    if setting.scope.declares(entry.text()):
        return setting.scope.number(entry)
    try:
        return number if math.isfinite(number := float(entry.text())) else entry.text()
    except ValueError:
        return entry.text()


def _open(given: Mapping[str, Entry], choice: Mapping[str, Any]) -> tuple[Raster, int | None]:
    """The raster, and the index of the one map that is meant, or None if its maps are a series."""
    files = given["raster"]
    if not isinstance(files.value, list):
        return _open_file(files.path(), given, choice, is_series="times" in given)
    if not files.items() or "times" not in given:
        raise files.error("a list of rasters needs `times`", "List the files, and give one time for each.")
    layers = [_open_file(item.path(), given, choice, is_series=False) for item in files.items()]
    for raster, _ in (layer for layer in layers if layer[1] is None or isinstance(layer[0], WindowFile)):
        raise files.error(
            f"{raster.path.name} is not a single map", "Join the files into one, as with `cdo mergetime`."
        )
    return Stack([(raster, index or 0) for raster, index in layers]), None


def _open_file(
    path: Path, given: Mapping[str, Entry], choice: Mapping[str, Any], *, is_series: bool
) -> tuple[Raster, int | None]:
    if path.suffix == window_file.SUFFIX:
        if (stored := WindowFile(path)).header.choice != choice:
            problem = f"{path.name} holds only what was chosen when it was stored: {dict(stored.header.choice)}"
            raise ScenarioError(problem, "Name the original file, to choose other maps from it.")
        return stored, None if stored.header.is_series else 0
    if path.suffix.lower() in netcdf.SUFFIXES:
        if "band" in given:
            raise given["band"].error("a NetCDF file has no bands", "Choose with `variable` and `select`.")
        select: dict[str, float | str | datetime] = {
            axis: (isinstance(value, str) and parse_date(value)) or value
            for axis, value in choice.get("select", {}).items()
        }
        variable = netcdf.NetCdf(path, choice.get("variable"), select, is_stack=is_series)
        return variable, None if is_series or variable.time_axis else 0
    raster, band = open_raster(path, has_band="band" in choice), choice.get("band")
    for key in (key for key in ("variable", "select") if key in given):
        raise given[key].error(f"`{key}` is for NetCDF files", "Choose a map of this file with `band`.")
    if is_series and band:
        raise given["band"].error("with `times`, each band is the map of one time", "Remove `band` or `times`.")
    if not is_series and (band > raster.count if band else raster.count > 1):
        problem = f"the raster {path} has no band {band}" if band else f"the raster {path} has {raster.count} bands"
        remedy = f"Choose one with `band`, from 1 to {raster.count}."
        raise ScenarioError(problem, remedy + " If they follow in time, give their `times`." * (not band))
    return raster, None if is_series else (band or 1) - 1


def _overlay(name: str, raster: Raster, given: Mapping[str, Entry], setting: Setting, *, is_nearest: bool) -> Overlay:
    grid, footprint = placed_grid(name, raster, given, setting), setting.footprint
    assert footprint
    window = raster.header.window if isinstance(raster, WindowFile) else grid.window_round(footprint)
    if window is None:
        raise ScenarioError(f"the raster {raster.path} does not reach the domain", remedy_for_reach(grid, footprint))
    return Overlay(
        name=name,
        path=raster.path,
        grid=grid,
        window=window,
        footprint=footprint,
        is_nearest=is_nearest,
        overhang=0.5 if grid.crs and footprint.projection else 0.0,  # as a GIS crops to the nearest edge of a pixel
        is_stored=isinstance(raster, WindowFile),
        is_stretched=not (raster.grid.is_placed or "extent" in given),
    )


def _require_few_pixels(overlay: Overlay, most: int) -> None:
    if (count := math.prod(overlay.window.shape)) > most:
        problem = f"{count:,} pixels of {overlay.path.name} lie round the habitat, and the limit is {most:,}"
        raise ScenarioError(problem, _COARSER)
    require_memory(_BYTES_PER_PIXEL * count, f"the pixels of {overlay.path.name} round the habitat", _COARSER)
