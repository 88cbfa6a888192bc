"""Rasters that are probably not what the user meant get a warning, and plain ones get none."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import fem_rd

LAKE = {"outline": Path(__file__).parents[2] / "meshes" / "lake.geojson", "spacing": 3}


def raster_warnings(file, domain):
    scenario = {"equations": {"u": "p"}, "parameters": {"p": {"raster": file}}, "domain": domain, "initial": {"u": 0}}
    return [text for text in fem_rd.check(scenario | {"time": {"end": 1}})["warnings"] if "raster" in text]


def test_an_image_with_no_place_on_a_mapped_habitat():
    Image.new("L", (4, 4), 9).save("p.png")
    assert ["does not say where it lies" in text for text in raster_warnings("p.png", LAKE)] == [True]


def test_an_undeclared_mark_for_missing_pixels():
    np.save("p.npy", np.array([[1, -9999.0], [2, 3]]))
    assert ["-9999 is read as a value" in text for text in raster_warnings("p.npy", LAKE)] == [True]
    Path("m.asc").write_text("ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 -9999\n")
    with pytest.raises(fem_rd.ScenarioError, match="would count as habitat"):
        fem_rd.load({"equations": {"u": "0"}, "domain": {"mask": "m.asc", "spacing": 0.5}})


def test_a_slope_from_zero_is_no_thin_line():
    np.save("p.npy", np.tile(np.arange(120.0), (100, 1)))
    assert raster_warnings("p.npy", {"rectangle": [40, 50], "spacing": 2}) == []
