"""`fem_rd.export`: a result as GeoTIFF, NetCDF or CSV files, for GIS and statistics programs."""

import logging
import math
import os
from collections.abc import Mapping
from functools import partial
from numbers import Real
from pathlib import Path

from fem_rd.data.calendar import Calendar, time_text
from fem_rd.errors import Place, ScenarioError
from fem_rd.io.files import Content
from fem_rd.io.geotiff import write_geotiff
from fem_rd.io.netcdf import write_netcdf
from fem_rd.io.node_tables import membrane_columns, node_columns, series_columns, write_columns
from fem_rd.io.output_folder import SharedFolder
from fem_rd.io.pixels import Pixels, pixels_over, pixels_within
from fem_rd.io.result import ARRIVAL, Result, arrivals_of, habitat_weights, has_moved, mesh_of
from fem_rd.mesh.submesh import is_membrane
from fem_rd.plotting.figure_files import file_names, run_digest
from fem_rd.plotting.plot_arguments import Moment, ResultOrFolder, as_result, checked_names, frames_at

FORMATS = ("geotiff", "netcdf", "csv")
_MOST_VALUES = 2 * 10**9  # in one NetCDF file
_LONGEST_NAME = 240  # bytes: NetCDF's 256, less an ending
_log = logging.getLogger("fem_rd")


def export(
    result: ResultOrFolder,
    output: str | os.PathLike[str],
    *,
    format: str = "geotiff",
    pixel: float | None = None,
    time: Moment | None = None,
) -> list[Path]:
    """Write a Result or a result folder into the folder `output`, and return the paths of the files.

    `format` is "geotiff" for a map of each species and arrival field, "netcdf" for all frames in one file, or "csv"
    for tables of the nodes and of the series. `pixel` is a pixel's side in the mesh's unit, which is km on a map.
    `time`, a value of t or a date, picks one frame; by default GeoTIFF and CSV take the last.
    """
    result = as_result(result)
    (format,) = checked_names([str(format).lower()], FORMATS, "format")
    _check_pixel(pixel, format)
    _check_habitat(result, format)
    frames = list(range(len(result.times))) if time is None else frames_at(result, [time], "--time")

    contents: Mapping[str, Content]
    if format == "csv":
        tables = {"nodes.csv": node_columns(result, frames[-1]), "series.csv": series_columns(result)}
        contents = {name: partial(write_columns, columns=columns) for name, columns in tables.items()}
    elif format == "netcdf" and len(frames) > 1 and has_moved(result):
        if pixel is not None:
            remedy = "Leave it out, and the file gives the nodes of each frame; or pick one frame with --time."
            raise ScenarioError("this habitat grows, so its frames have no pixels in common", remedy, Place("--pixel"))
        contents = _netcdf(result, None, frames)
    else:
        measure = float(habitat_weights(result, frames[-1]).sum())
        pixels = pixels_over(mesh_of(result, frames[-1]), measure, None if pixel is None else float(pixel))
        contents = _geotiffs(result, pixels, frames[-1]) if format == "geotiff" else _netcdf(result, pixels, frames)

    folder, run = SharedFolder(Path(output), "export"), run_digest(result)
    folder.write_files(contents, label=run)
    if (status := result.summary["status"]) != "finished":
        ending = "failed" if status == "failed" else "has not finished"
        last = time_text(result.time, Calendar.of_summary(result.summary))
        _log.warning(f"The run {ending}. Its last frame is that of {last}.")
    if others := [name for name, label in folder.labels().items() if label != run]:
        _log.warning(f"{folder.path} also holds files from another or an unfinished run: {', '.join(others)}.")
    return [folder.path / name for name in contents]


def _check_pixel(pixel: object, format: str) -> None:
    if pixel is None:
        return
    if format == "csv":
        remedy = "Leave it out, or choose geotiff or netcdf."
        raise ScenarioError("a CSV table holds the nodes, and has no pixels", remedy, Place("--pixel"))
    if isinstance(pixel, bool) or not isinstance(pixel, Real) or not 0 < float(pixel) < math.inf:
        remedy = "Give a positive number, in the mesh's unit: km on a map."
        raise ScenarioError(f"{pixel!r} is not the size of a pixel", remedy, Place("--pixel"))


def _check_habitat(result: Result, format: str) -> None:
    """Pixels need cells that fill their space, and a GeoTIFF needs a plane."""
    mesh, place = mesh_of(result), Place("--format")
    if format != "csv" and mesh.dimension < mesh.points.shape[1]:
        problem = f"this habitat is a {'curve' if mesh.dimension == 1 else 'surface in space'}, which has no pixels"
        raise ScenarioError(problem, "Use --format csv, or open the result's fields.pvd in ParaView.", place)
    if format == "geotiff" and mesh.dimension != 2:
        problem = f"a GeoTIFF holds a plane, and this habitat is {'an interval' if mesh.dimension == 1 else 'a volume'}"
        raise ScenarioError(problem, "Use --format netcdf or csv.", place)


def _geotiffs(result: Result, pixels: Pixels, frame: int) -> dict[str, Content]:
    summary, calendar = result.summary, Calendar.of_summary(result.summary)
    shared = {"title": summary["title"], "source": f"fem-rd {summary['version']}", "run_status": summary["status"]}
    shared |= {"time_unit": summary["unit"]} if "unit" in summary else {}
    shared |= {"time_origin": calendar.text(0)} if calendar else {}
    mesh = mesh_of(result, frame)
    stems, contents = file_names(result.species), dict[str, Content]()
    for name, values in (result.frame(frame) | arrivals_of(result)).items():
        species = name.removesuffix(ARRIVAL)
        if is_membrane(mesh, species):  # it has no area, so it is given as points
            contents[f"{stems[species]}.nodes.csv"] = partial(
                write_columns, columns=membrane_columns(result, frame, species)
            )
            continue
        time = float(result.times[frame if name == species else -1])
        tags = shared | {"time": repr(time)} | ({"date": calendar.text(time)} if calendar else {})
        contents[f"{stems[species]}{name.removeprefix(species)}.tif"] = partial(
            write_geotiff,
            pixels=pixels_within(pixels, mesh, species),
            values=values,
            projection=result.crs,
            name=name,
            tags=tags,
        )
    return contents


def _netcdf(result: Result, pixels: Pixels | None, frames: list[int]) -> dict[str, Content]:
    if too_long := [name for name in result.species if len(name.encode()) > _LONGEST_NAME]:
        problem = f"the name {too_long[0][:20]}… is too long for NetCDF, with over {_LONGEST_NAME} bytes"
        raise ScenarioError(problem, "Use --format geotiff or csv.")
    if pixels and (count := len(frames) * len(result.species) * math.prod(pixels.shape)) > _MOST_VALUES:
        problem = f"the file would hold {count:,} values, and the limit is {_MOST_VALUES:,}"
        raise ScenarioError(problem, "Give a larger --pixel, or pick one frame with --time.")
    return {"fields.nc": partial(write_netcdf, result=result, pixels=pixels, frames=frames)}
