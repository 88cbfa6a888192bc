"""Frames, weights and exports of a habitat that grows."""

import numpy as np
import pandas
import pytest
import pyvista
import rasterio
import xarray
from known_habitats import CELL, INTERVAL, RECTANGLE, diluted

import fem_rd


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    return fem_rd.run(RECTANGLE, tmp_path_factory.mktemp("grown"))


def test_each_frame_has_its_own_points_and_weights(grown):
    for result in (fem_rd.open(grown.folder), fem_rd.run(RECTANGLE)):
        assert result.points.max(axis=0) == pytest.approx([6, 1])
        assert result.weights @ result["u"] == pytest.approx(4)
        for index, time in enumerate(result.times):
            assert result.frame(index)["u"] == pytest.approx(diluted(result.points_at(index)[:, 0], time))
            assert result.weights_of("u", index).sum() == pytest.approx(2 * (1 + time))
        assert list(result.frame(0)) == ["u"]
    assert grown.summary["format"] == 2


def test_vtk_and_xarray_see_the_growth(grown):
    reader, frames = pyvista.get_reader(grown.folder / "fields.pvd"), grown.to_xarray()
    for index, time in enumerate(reader.time_values):
        reader.set_active_time_point(index)
        for data in (reader.read()[0], grown.to_pyvista(index)):
            assert data.bounds[1] == pytest.approx(2 * (1 + time))
            assert data.integrate_data()["u"] == pytest.approx([4])
    np.testing.assert_allclose(frames["u"], diluted(frames["x"], frames["time"]))


def test_a_habitat_of_one_size_stays_a_grid():
    frames = fem_rd.run(fem_rd.load(INTERVAL, {"domain.scale": 3})).to_xarray()
    assert frames["u"].dims == ("time", "x")
    assert frames["x"].values == pytest.approx(np.linspace(0, 6, 9))


def test_a_frame_that_was_saved_again_keeps_its_nodes():
    first = fem_rd.run(INTERVAL, "run")
    pyvista.read("run/frames/000002.vtu").save("run/frames/000002.vtu")
    np.testing.assert_array_equal(fem_rd.open("run").points, first.points)
    np.testing.assert_array_equal(fem_rd.open("run").weights, first.weights)


@pytest.mark.parametrize("source", ["", "frames/000002.vtu"])
def test_a_new_run_starts_from_the_grown_habitat(grown, source):
    fixed = {"domain": {"rectangle": [6, 1], "spacing": 0.5}, "initial": {"from": str(grown.folder / source)}}
    result = fem_rd.run(RECTANGLE | fixed)
    assert result["u"] == pytest.approx(diluted(result.points[:, 0], 2))


def test_exports_have_the_habitat_of_their_frame(grown):
    with rasterio.open(fem_rd.export(grown, "out", time=1, pixel=0.25)[0]) as raster:
        assert raster.read(1)[0] == pytest.approx(diluted(np.arange(0.125, 4, 0.25), 1))
    table = pandas.read_csv(fem_rd.export(grown, "out", format="csv", time=1)[0])
    assert (table["x"].max(), table["weight"] @ table["u"]) == pytest.approx((4, 4))
    with xarray.open_dataset(fem_rd.export(grown, "out", format="netcdf")[0]) as data:
        np.testing.assert_allclose(data["u"], diluted(data["x"], data["time"]))
        np.testing.assert_allclose((data["u"] * data["weight"]).sum("node"), 4)
    with pytest.raises(fem_rd.ScenarioError, match="this habitat grows, so its frames have no pixels in common"):
        fem_rd.export(grown, "out", format="netcdf", pixel=0.25)


@pytest.mark.long
def test_a_regions_weights_keep_its_total_under_any_map():
    changes = {"domain.map": ["x*(1 + t*y^2/4)", "y"], "compartments": {"n": {"region": "core"}}}
    fem_rd.run(fem_rd.load(CELL | {"compartments": {}}, changes), "run")
    result = fem_rd.open("run")
    totals = [np.nansum(result.weights_of("n", index) * result.frame(index)["n"]) for index in range(3)]
    assert totals == pytest.approx([9] * 3, rel=1e-12)


@pytest.mark.long
def test_the_states_of_a_branch_have_their_sizes():
    scenario = {"equations": {"u": "lap(u) + x - u"}, "parameters": {"L": 1}, "initial": {"u": 1}}
    found = fem_rd.branch(
        scenario | {"domain": {"interval": 1, "nodes": 9, "scale": "L"}}, {"L": (1, 2)}, "b", step=0.3
    )
    sizes = [pyvista.read(f"b/{point['file']}").bounds[1] for point in found["points"]]
    assert sizes == pytest.approx([point["value"] for point in found["points"]])
    assert sizes[-1] == pytest.approx(2)
