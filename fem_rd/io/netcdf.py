"""The frames of a result as one NetCDF file that follows the CF conventions (cfconventions.org)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.data.calendar import UNITS, Calendar
from fem_rd.io.exports import unused_name
from fem_rd.io.georeferencing import METRES, degrees_at, in_metres
from fem_rd.io.pixels import Pixels, pixels_within
from fem_rd.io.result import ARRIVAL, Result, arrivals_of, has_moved, mesh_of
from fem_rd.mesh.submesh import is_membrane, submesh

if TYPE_CHECKING:
    from netCDF4 import Dataset, Variable

# CF's month and year are not ours, and xarray reads no dates in weeks.
_DATE_UNITS = ("second", "minute", "hour", "day")
_SPELLED_OUT = {"month": "30.4375 day", "year": "365.25 day"}
_MAP_UNITS = {"x": "m", "y": "m", "lon": "degrees_east", "lat": "degrees_north"}


@dataclass(frozen=True)
class _Layout:
    """How the file holds one frame of a species: as pixels, or at its nodes."""

    dimensions: tuple[str, ...]
    array: Callable[[Floats], Floats]  # from the values at all nodes
    placing: dict[str, str]  # the attributes that name its coordinates


def write_netcdf(file: BinaryIO, result: Result, pixels: Pixels | None, frames: Sequence[int]) -> None:
    """Fill a new, empty file, one frame at a time. A membrane is given at its nodes, and with no `pixels` all is."""
    from netCDF4 import Dataset

    file.close()  # the library opens it by its name
    try:
        with Dataset(file.name, "w") as dataset:
            _Writer(dataset, result, pixels).write(frames)
    except RuntimeError as error:  # as the library reports a full disk
        raise OSError(f"{error}, as when the disk is full") from None


class _Writer:
    """A species keeps its name. A coordinate of the same name gains an underscore, as in `Result.to_xarray`."""

    def __init__(self, dataset: "Dataset", result: Result, pixels: Pixels | None) -> None:
        self._dataset, self._result, self._pixels = dataset, result, pixels
        self._calendar = Calendar.of_summary(result.summary)
        unit = result.summary.get("unit")
        self._unit_of_t = {"units": _SPELLED_OUT.get(unit, unit)} if unit else {}

    def write(self, frames: Sequence[int]) -> None:
        result, pixels, summary = self._result, self._pixels, self._result.summary
        source = f"fem-rd {summary['version']}"
        self._dataset.setncatts({"Conventions": "CF-1.8", "title": summary["title"], "source": source})
        self._dataset.setncatts({"history": f"exported from a run of {source}", "run_status": summary["status"]})
        time, mesh = self._add_time(result.times[list(frames)]), mesh_of(result, frames[-1])
        layouts: dict[str, _Layout] = {}
        if pixels:
            axes = self._add_axes(pixels)
            placing = self._add_degrees(result.crs, axes, pixels) if result.crs else {}
            for name in (name for name in result.species if not is_membrane(mesh, name)):
                layouts[name] = _Layout(axes, pixels_within(pixels, mesh, name).image, placing)
        layouts |= {name: self._add_nodes(name, time, frames) for name in result.species if name not in layouts}

        fields = {}
        for name in result.species:
            own = layouts[name]
            fields[name] = self._field(name, own.dimensions, {"long_name": name} | own.placing, time)
        for position, index in enumerate(frames):
            for name, values in result.frame(index).items():
                fields[name][position] = layouts[name].array(values)

        for name, values in arrivals_of(result).items():
            own, what = layouts[name.removesuffix(ARRIVAL)], f"at which {name.removesuffix(ARRIVAL)} arrived"
            image, placing = own.array(values), own.placing if pixels else {}
            self._field(name, own.dimensions, {"long_name": f"t {what}"} | self._unit_of_t | placing)[:] = image
            if self._calendar:
                dates, encoding = _as_dates(image, self._calendar)
                attributes = {"long_name": f"date {what}"} | encoding | placing
                self._field(f"{name}.date", own.dimensions, attributes)[:] = dates

    def _add_nodes(self, species: str, time: str, frames: Sequence[int]) -> _Layout:
        """Adds the places and the weights of a species' own nodes, in each frame if the habitat grows."""
        result, mesh, moves = self._result, mesh_of(self._result), has_moved(self._result)

        def label(key: str) -> str:
            return f"{species}.{key}" if species in mesh.compartments else unused_name(key, result.species)

        nodes, axes = submesh(mesh, species).nodes, [*"xyz"[: mesh.points.shape[1]], *["lon", "lat"] * bool(result.crs)]
        layout = _Layout((label("node"),), lambda values: values[nodes], {"coordinates": " ".join(map(label, axes))})
        if label("node") in self._dataset.dimensions:  # the species that live everywhere share them
            return layout
        self._dataset.createDimension(label("node"), len(nodes))
        variables = []
        for key in (*axes, "weight"):
            units = {"units": _MAP_UNITS[key]} if result.crs and key in _MAP_UNITS else {}
            variables.append(self._field(label(key), layout.dimensions, {"long_name": key} | units, time * moves))
        for position, index in enumerate(frames if moves else frames[:1]):
            points = result.points_at(index)[nodes].T
            places = (*points * METRES, *degrees_at(result.crs, *points)) if result.crs else points
            for variable, values in zip(variables, (*places, result.weights_of(species, index)[nodes]), strict=True):
                variable[position if moves else ...] = values
        return layout

    def _add_time(self, times: Floats) -> str:
        if not self._calendar:
            return self._axis("time", times, {"long_name": "t"} | self._unit_of_t)
        dates, encoding = _as_dates(times, self._calendar)
        return self._axis("time", dates, {"standard_name": "time", "axis": "T"} | encoding)

    def _add_axes(self, pixels: Pixels) -> tuple[str, ...]:
        """Returns the names of the dimensions of an image."""
        names = []
        for axis, centres in zip("xyz", pixels.centres, strict=False):
            attributes = {"long_name": axis, "axis": axis.upper()}
            if self._result.crs:
                attributes |= {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
            names.append(self._axis(axis, centres * (METRES if self._result.crs else 1), attributes))
        return tuple(names[::-1])

    def _add_degrees(self, projection: str, axes: tuple[str, ...], pixels: Pixels) -> dict[str, str]:
        """Adds the grid mapping, longitudes and latitudes. Returns the attributes by which a field names them."""
        crs, lon, lat = (unused_name(name, self._result.species) for name in ("crs", "lon", "lat"))
        self._dataset.createVariable(crs, "i4").setncatts(in_metres(projection).to_cf("WKT1_GDAL"))
        described = (lon, "longitude", "degrees_east"), (lat, "latitude", "degrees_north")
        degrees = degrees_at(projection, *np.meshgrid(*pixels.centres))
        for (name, meaning, units), values in zip(described, degrees, strict=True):
            self._field(name, axes, {"standard_name": meaning, "units": units})[:] = np.ma.masked_invalid(values)
        return {"grid_mapping": crs, "coordinates": f"{lat} {lon}"}

    def _axis(self, name: str, values: Floats, attributes: dict[str, Any]) -> str:
        name = unused_name(name, self._result.species)
        self._dataset.createDimension(name, len(values))
        variable = self._dataset.createVariable(name, "f8", (name,))
        variable.setncatts(attributes)
        variable[:] = values
        return name

    def _field(self, name: str, dimensions: tuple[str, ...], attributes: dict[str, Any], time: str = "") -> "Variable":
        """A variable in which each image is compressed apart from the others, so that none is kept in memory."""
        chunk = (1,) * bool(time) + tuple(len(self._dataset.dimensions[each]) for each in dimensions)
        dimensions = (time,) * bool(time) + dimensions
        variable = self._dataset.createVariable(
            name, "f8", dimensions, compression="zlib", complevel=1, chunksizes=chunk, fill_value=np.nan, chunk_cache=1
        )
        variable.setncatts(attributes)
        return variable


def _as_dates(times: Floats, calendar: Calendar) -> tuple[Floats, dict[str, str]]:
    """Values of t as CF counts dates, with the attributes that say how."""
    unit = calendar.unit if calendar.unit in _DATE_UNITS else "day"
    encoding = {"units": f"{unit}s since {calendar.origin.isoformat(' ')}", "calendar": "proleptic_gregorian"}
    return times * (UNITS[calendar.unit] / UNITS[unit]), encoding
