"""One field as a GeoTIFF file."""

import warnings
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.io.georeferencing import METRES, in_metres
from fem_rd.io.pixels import Pixels


def write_geotiff(
    file: BinaryIO, pixels: Pixels, values: Floats, *, projection: str | None, name: str, tags: Mapping[str, str]
) -> None:
    """One band of doubles, north up, with NaN for what is missing. With no projection it is in the mesh's unit."""
    import rasterio

    (x, y), (width, height) = pixels.centres, pixels.size
    factor, crs = (METRES, in_metres(projection).to_wkt()) if projection else (1, None)
    transform = factor * np.array([width, 0, x[0] - width / 2, 0, -height, y[-1] + height / 2])
    placing = {"transform": rasterio.Affine(*transform), "crs": crs}
    storage = {"dtype": "float64", "nodata": np.nan, "compress": "deflate", "predictor": 3}
    # It is made in memory, since GDAL does not report every failure to write a file.
    with rasterio.MemoryFile() as memory, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)  # of unit pixels from (0, 0)
        with memory.open(driver="GTiff", width=len(x), height=len(y), count=1, **placing, **storage) as raster:
            raster.write(pixels.image(values)[::-1], 1)
            raster.set_band_description(1, name)
            raster.update_tags(**tags)
        file.write(memory.getbuffer())
