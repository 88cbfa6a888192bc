"""A variable of a NetCDF file as a raster, by the CF conventions (Eaton and others, cfconventions.org)."""

import re
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.data.time_axis import TimeAxis
from fem_rd.errors import ScenarioError, suggest
from fem_rd.maps.pixel_grid import PixelGrid
from fem_rd.maps.raster import Raster, reading
from fem_rd.maps.transforms import WGS84

SUFFIXES = (".nc", ".nc4", ".nc3", ".cdf", ".netcdf")

# The names, standard names and units by which an axis is known.
_DEGREES = {"X": r"lon(gitude)?|long|degrees?_?e(ast)?", "Y": r"lat(itude)?|degrees?_?n(orth)?"}
_AXES = {
    "X": rf"{_DEGREES['X']}|x|easting|rlon|grid_longitude|projection_x_coordinate",
    "Y": rf"{_DEGREES['Y']}|y|northing|rlat|grid_latitude|projection_y_coordinate",
    "T": r"t|time|\w+ +since .*",
}
_METRES = {"m": 1.0, "metre": 1.0, "meter": 1.0, "km": 1000.0, "kilometre": 1000.0, "kilometer": 1000.0}
_REGRID = "Put it on a grid of longitude and latitude, as with `cdo remapbil` or gdalwarp."
_LOCK = threading.Lock()  # the NetCDF and HDF5 libraries are not safe for threads


class NetCdf(Raster):
    """Its maps are those along the time axis. Columns and rows ascend in x and y, whatever their order in the file.

    `select` fixes other axes by a coordinate's value. With `is_stack`, any one axis that is left may serve as time.
    """

    def __init__(
        self, path: Path, name: str | None, select: Mapping[str, float | str | datetime], *, is_stack: bool = False
    ) -> None:
        self.path = path
        with reading(path), _opened(path) as file:
            variables = file.variables
            if file.data_model.startswith("NETCDF3") and path.stat().st_size < sum(map(_bytes, variables.values())):
                raise ValueError("it is cut short")  # and the library would read the rest as 0
            self.name = _chosen_variable(path, variables, name)
            variable = variables[self.name]
            self._dimensions, self._sizes = (
                variable.dimensions,
                dict(zip(variable.dimensions, variable.shape, strict=True)),
            )
            if not variable.size:
                raise ValueError(f"{self.name} holds no values")
            self._fixed = {axis: self._index(variables, axis, value) for axis, value in select.items()}
            self._x, self._y, self._time = self._axes(variables, is_stack)
            self.count = self._sizes[self._time] if self._time else 1
            self.time_axis = _time_axis(variables, self._time) if self._time else None
            self.grid, self._columns, self._rows = self._grid(variables)
            self.has_classes = "flag_values" in variable.ncattrs() or "flag_masks" in variable.ncattrs()
            self.is_single = np.can_cast(variable[(slice(1),) * variable.ndim].dtype, np.float32)

    def _read(self, maps: range, rows: slice, columns: slice) -> Floats:
        wanted = {self._time: np.array(maps), self._y: self._rows[rows], self._x: self._columns[columns]}
        spans = {axis: slice(index, index + 1) for axis, index in self._fixed.items()}
        spans |= {axis: slice(indices.min(), indices.max() + 1) for axis, indices in wanted.items() if axis}
        with _opened(self.path) as file:
            stored = file.variables[self.name][tuple(spans.get(axis, slice(1)) for axis in self._dimensions)]
        order = [self._dimensions.index(axis) for axis in wanted if axis]
        values = np.moveaxis(np.ma.filled(stored.astype(float), np.nan), order, range(len(order)))
        row, column = (indices - indices.min() for indices in (self._rows[rows], self._columns[columns]))
        return values.reshape(len(maps), row.max() + 1, column.max() + 1)[:, row[:, None], column]

    def _index(self, variables: Mapping[str, Any], axis: str, value: float | str | datetime) -> int:
        """Of the coordinate that has this value. An axis without coordinates is counted from 0."""
        if axis not in self._dimensions:
            raise ScenarioError(f"{self.name} has no axis '{axis}'", suggest(axis, self._dimensions))
        known = _coordinates(variables, axis, self._sizes[axis])
        if known.dtype.kind in "OUS":
            known = known.astype(str)
            matches = known == (f"{value:g}" if isinstance(value, float) else str(value))
        elif isinstance(value, datetime) and (times := _time_axis(variables, axis)).has_dates:
            matches = abs(times.seconds_since(value)) < 1
            known = np.array([str(times.date(index)) for index in range(min(len(known), 13))])
        else:
            matches = np.isclose(known, value if isinstance(value, float) else np.nan, rtol=1e-7, atol=0)
            matches = known == value if (known == value).any() else matches
        if not matches.any():
            shown = f"{value:g}" if isinstance(value, float) else value
            raise ScenarioError(f"the axis {axis} has no value {shown}", f"Choose from: {_listed(known)}.")
        return int(matches.argmax())

    def _axes(self, variables: Mapping[str, Any], is_stack: bool) -> tuple[str, str | None, str | None]:
        """The dimensions along x, y and time."""
        free = [axis for axis in self._dimensions if axis not in self._fixed]
        x, y, time = (next((a for a in free if _kind(variables, a) == kind), None) for kind in "XYT")
        has_degrees = any(_is_in_degrees(variables, name, "Y") and variables[name].ndim for name in variables)
        if not x or (has_degrees and x not in variables):
            problem = f"{self.name} has no axes of longitude and latitude, or x and y, but ({', '.join(free)})"
            raise ScenarioError(problem, _REGRID)
        others = [axis for axis in free if axis not in (x, y, time) and self._sizes[axis] > 1]
        if time and self._sizes[time] == 1:
            time = None
        if is_stack and not time and len(others) == 1:
            time = others.pop()
        for axis in others:
            known = _coordinates(variables, axis, self._sizes[axis])
            problem = f"{self.name} has a further axis, {axis}, with the values {_listed(known)}"
            remedy = f"Choose one, as in `select: {{{axis}: {_listed(known[:1])}}}`."
            raise ScenarioError(problem, remedy + " If it is the time, give `times`." * (not time))
        return x, y, time

    def _grid(self, variables: Mapping[str, Any]) -> tuple[PixelGrid, Ints, Ints]:
        """The grid, and the file's index of each of its columns and rows."""
        shape = self._sizes[self._y] if self._y else 1, self._sizes[self._x]
        if self._x not in variables or (self._y and self._y not in variables) or shape == (1, 1):
            return PixelGrid(shape), np.arange(shape[1]), np.arange(shape[0])
        x, y = (_numbers(variables[axis]) if axis else np.zeros(1) for axis in (self._x, self._y))
        crs = _coordinate_system(variables, variables[self.name])
        if _is_in_degrees(variables, self._x, "X") and not (crs and crs.is_geographic):
            crs = _crs(WGS84)
        if crs and crs.is_geographic:
            x = np.unwrap(x, period=360)
        elif crs and (unit := str(getattr(variables[self._x], "units", "")).lower().removesuffix("s")) in _METRES:
            x, y = (each * (_METRES[unit] / crs.axis_info[0].unit_conversion_factor) for each in (x, y))
        elif crs is None and any(_is_in_degrees(variables, n, "Y") and variables[n].ndim == 2 for n in variables):
            raise ScenarioError(f"{self.name} lies on a curved grid, with no `grid_mapping`", _REGRID)
        columns, rows = np.argsort(x), np.argsort(y)
        if not all(np.isfinite(each).all() and np.diff(each).all() for each in (x[columns], y[rows])):
            raise ValueError("its coordinates are missing or repeated")
        centres = tuple(x[columns].tolist()), tuple(y[rows].tolist())
        return PixelGrid(shape, centres=centres, crs=crs.to_wkt() if crs else None), columns, rows


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import netCDF4

    with _LOCK, warnings.catch_warnings(), netCDF4.Dataset(path.resolve()) as file:
        warnings.simplefilter("ignore")  # of attributes that it cannot use
        yield file


def _bytes(variable: Any) -> int:
    return int(variable.size) * variable.dtype.itemsize


def _chosen_variable(path: Path, variables: Mapping[str, Any], name: str | None) -> str:
    """The one that is named, or else the only one that is a map."""
    helping = {
        word
        for each in variables.values()
        for key in ("bounds", "coordinates")
        for word in str(getattr(each, key, "")).split()
    }
    numeric = {key: each for key, each in variables.items() if np.dtype(each.dtype).kind in "biuf" and each.ndim}
    data = [key for key, each in numeric.items() if key not in helping and key not in each.dimensions]
    maps = [key for key in data if any(_kind(variables, axis) == "X" for axis in numeric[key].dimensions)] or data
    if name is None and len(maps) != 1:
        remedy = f"Choose one with `variable`: {', '.join(maps)}." if maps else "Those within groups are not read."
        raise ScenarioError(f"{path.name} holds {len(maps) or 'no'} variables", remedy)
    if name is not None and name not in numeric:
        raise ScenarioError(f"{path.name} has no variable '{name}' that is a map", suggest(name, maps))
    return name or maps[0]


def _labels(variables: Mapping[str, Any], axis: str) -> list[str]:
    return [str(getattr(variables.get(axis), key, "")).strip() for key in ("units", "standard_name")] + [axis]


def _kind(variables: Mapping[str, Any], axis: str) -> str | None:
    """X, Y or T, if a dimension is one of these."""
    for label in _labels(variables, axis):
        for kind, pattern in _AXES.items():
            if re.fullmatch(pattern, label, re.IGNORECASE):
                return kind
    return str(getattr(variables.get(axis), "axis", "")).upper() or None


def _is_in_degrees(variables: Mapping[str, Any], axis: str, kind: str) -> bool:
    return any(re.fullmatch(_DEGREES[kind], label, re.IGNORECASE) for label in _labels(variables, axis))


def _numbers(variable: Any) -> Floats:
    return np.ma.filled(variable[:].astype(float), np.nan)


def _coordinates(variables: Mapping[str, Any], axis: str, size: int) -> Any:
    import netCDF4

    known: Any = np.ma.getdata(variables[axis][:]) if axis in variables else np.arange(size)
    return netCDF4.chartostring(known) if known.ndim == 2 else known


def _listed(values: Any) -> str:
    return ", ".join(map(str, values[:12])) + ", …" * (len(values) > 12)


def _time_axis(variables: Mapping[str, Any], axis: str) -> TimeAxis:
    variable = variables.get(axis)
    if variable is None or np.dtype(variable.dtype).kind not in "iuf":
        return TimeAxis(np.array([np.nan]))
    units, calendar = (str(getattr(variable, key, "")).strip() for key in ("units", "calendar"))
    return TimeAxis(_numbers(variable), units, calendar.lower() or "standard")


def _crs(definition: str) -> Any:
    from pyproj import CRS

    return CRS(definition)


def _coordinate_system(variables: Mapping[str, Any], variable: Any) -> Any:
    """That of its `grid_mapping`, or of the variable in which rioxarray or GDAL has left one. Else None."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    for name in (str(getattr(variable, "grid_mapping", "")).partition(":")[0].strip(), "spatial_ref", "crs"):
        if name in variables:
            with suppress(CRSError, KeyError):  # then `crs` must give it
                crs = CRS.from_cf({key: variables[name].getncattr(key) for key in variables[name].ncattrs()})
                # One that is given by its parameters has no name, and would be taken for an undefined system.
                return CRS.from_json_dict(crs.to_json_dict() | {"name": name}) if crs.name == "undefined" else crs
    return None
