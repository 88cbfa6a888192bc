"""`fem-rd export`."""

from pathlib import Path
from typing import Annotated

import typer

import fem_rd
from fem_rd.cli.options import AsJson
from fem_rd.cli.plot import ResultFolder, print_files, read_moments, read_numbers

_FORMAT = "A map of each species (the default), all frames in one file, or tables of the nodes and the series."
_PIXEL = "The side of a pixel in the mesh's unit, which is km on a map. By default it follows the mesh."
_TIME = "The frame to write, by its t or its date. By default, the last; netcdf takes all."


def export(
    folder: ResultFolder,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where to write.")],
    format: Annotated[
        str, typer.Option("--format", metavar="geotiff|netcdf|csv", help=_FORMAT, show_default=False)
    ] = "geotiff",
    pixel: Annotated[str | None, typer.Option("--pixel", metavar="SIZE", help=_PIXEL)] = None,
    time: Annotated[str | None, typer.Option("--time", metavar="T", help=_TIME)] = None,
    as_json: AsJson = False,
) -> None:
    """Write a result as GeoTIFF, NetCDF or CSV, for GIS and statistics programs."""
    paths = fem_rd.export(
        folder,
        output,
        format=format,
        pixel=None if pixel is None else read_numbers([pixel], "--pixel", "0.25")[0],
        time=None if time is None else read_moments([time], "--time", "100")[0],
    )
    print_files(paths, as_json)
