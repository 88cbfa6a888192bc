"""The frames of a result as one NetCDF file that follows the CF conventions (cfconventions.org)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.data.calendar import UNITS, Calendar
from fem_rd.io.exports import unused_name
from fem_rd.io.georeferencing import METRES, degrees_at, in_metres
from fem_rd.io.pixels import Pixels
from fem_rd.io.result import ARRIVAL, Result, arrivals_of

if TYPE_CHECKING:
    from netCDF4 import Dataset, Variable

# CF's month and year are not ours, and xarray reads no dates in weeks.
_DATE_UNITS = ("second", "minute", "hour", "day")
_SPELLED_OUT = {"month": "30.4375 day", "year": "365.25 day"}


def write_netcdf(file: BinaryIO, result: Result, pixels: Pixels, frames: Sequence[int]) -> None:
    """Fill a new, empty file, one frame at a time."""
    from netCDF4 import Dataset

    file.close()  # the library opens it by its name
    try:
        with Dataset(file.name, "w") as dataset:
            _Writer(dataset, result, pixels).write(frames)
    except RuntimeError as error:  # as the library reports a full disk
        raise OSError(f"{error}, as when the disk is full") from None


class _Writer:
    """A species keeps its name. A coordinate of the same name gains an underscore, as in `Result.to_xarray`."""

    def __init__(self, dataset: "Dataset", result: Result, pixels: Pixels) -> None:
        self._dataset, self._result, self._pixels = dataset, result, pixels
        self._calendar = Calendar.of_summary(result.summary)
        unit = result.summary.get("unit")
        self._unit_of_t = {"units": _SPELLED_OUT.get(unit, unit)} if unit else {}

    def write(self, frames: Sequence[int]) -> None:
        result, pixels, summary = self._result, self._pixels, self._result.summary
        source = f"fem-rd {summary['version']}"
        self._dataset.setncatts({"Conventions": "CF-1.8", "title": summary["title"], "source": source})
        self._dataset.setncatts({"history": f"exported from a run of {source}", "run_status": summary["status"]})
        time, axes = self._add_time(result.times[list(frames)]), self._add_axes()
        placing = self._add_degrees(result.crs, axes) if result.crs else {}

        fields = {name: self._field(name, (time, *axes), {"long_name": name} | placing) for name in result.species}
        for position, index in enumerate(frames):
            for name, values in result.frame(index).items():
                fields[name][position] = pixels.image(values)

        for name, values in arrivals_of(result).items():
            image, what = pixels.image(values), f"at which {name.removesuffix(ARRIVAL)} arrived"
            self._field(name, axes, {"long_name": f"t {what}"} | self._unit_of_t | placing)[:] = image
            if self._calendar:
                dates, encoding = _as_dates(image, self._calendar)
                self._field(f"{name}.date", axes, {"long_name": f"date {what}"} | encoding | placing)[:] = dates

    def _add_time(self, times: Floats) -> str:
        if not self._calendar:
            return self._axis("time", times, {"long_name": "t"} | self._unit_of_t)
        dates, encoding = _as_dates(times, self._calendar)
        return self._axis("time", dates, {"standard_name": "time", "axis": "T"} | encoding)

    def _add_axes(self) -> tuple[str, ...]:
        """Returns the names of the dimensions of an image."""
        names = []
        for axis, centres in zip("xyz", self._pixels.centres, strict=False):
            attributes = {"long_name": axis, "axis": axis.upper()}
            if self._result.crs:
                attributes |= {"standard_name": f"projection_{axis}_coordinate", "units": "m"}
            names.append(self._axis(axis, centres * (METRES if self._result.crs else 1), attributes))
        return tuple(names[::-1])

    def _add_degrees(self, projection: str, axes: tuple[str, ...]) -> dict[str, str]:
        """Adds the grid mapping, longitudes and latitudes. Returns the attributes by which a field names them."""
        crs, lon, lat = (unused_name(name, self._result.species) for name in ("crs", "lon", "lat"))
        self._dataset.createVariable(crs, "i4").setncatts(in_metres(projection).to_cf("WKT1_GDAL"))
        described = (lon, "longitude", "degrees_east"), (lat, "latitude", "degrees_north")
        degrees = degrees_at(projection, *np.meshgrid(*self._pixels.centres))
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

    def _field(self, name: str, dimensions: tuple[str, ...], attributes: dict[str, Any]) -> "Variable":
        """A variable in which each image is compressed apart from the others, so that none is kept in memory."""
        chunk = (1,) * (len(dimensions) - len(self._pixels.shape)) + self._pixels.shape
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
