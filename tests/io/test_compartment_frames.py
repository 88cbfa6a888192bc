"""Frames, weights and exports of species that live on regions and membranes."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest
import pyvista
import rasterio
import xarray
from known_habitats import CELL, in_core

import fem_rd
from fem_rd.mesh.npz import load_mesh

TOTALS = {"m": 72, "n": 9, "c": 9, "w": 24}


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    return fem_rd.run(CELL, tmp_path_factory.mktemp("cell"))


def total(result, species):
    return np.nansum(result.weights_of(species) * result[species])


def test_own_weights_integrate_each_species_and_vanish_outside(cell):
    opened = fem_rd.open(cell.folder)
    assert {name: total(opened, name) for name in opened} == pytest.approx(TOTALS)
    for name in opened:
        np.testing.assert_array_equal(opened.weights_of(name) == 0, np.isnan(opened[name]))
    with pytest.raises(KeyError, match="no species 'q'"):
        opened.weights_of("q")


@pytest.mark.long
@pytest.mark.parametrize("element", ["P1", "P2"])
@pytest.mark.parametrize("scale", [1, 3])
def test_own_weights_have_the_radial_volume_element(element, scale):
    domain = {"interval": 2, "spacing": 0.25, "coordinates": "spherical", "regions": {"core": "x < 1"}}
    shell = {"compartments": {"m": {"boundary": "right"}, "n": {"region": "core"}}, "initial": {"m": 1, "n": 1}}
    shell |= {"equations": {"m": "0", "n": "0"}, "domain": domain | ({"scale": scale} if scale > 1 else {})}
    result = fem_rd.run(CELL | shell | {"method": {"element": element}})
    assert total(result, "m") == pytest.approx(4 * np.pi * (2 * scale) ** 2)
    assert total(result, "n") == pytest.approx(4 / 3 * np.pi * scale**3)


def test_vtk_finds_each_species_on_its_own_cells_and_nowhere_else(cell):
    for data in (pyvista.read(cell.folder / "fields.pvd")[0], cell.to_pyvista()):
        x, is_line = data.cell_centers().points[:, 0], data.celltypes == pyvista.CellType.LINE
        for name, own in {"m": is_line, "n": ~is_line & in_core(x), "c": ~is_line & (x > 2.5)}.items():
            np.testing.assert_array_equal(data[f"{name}.compartment"], own)
            assert data.extract_cells(own).integrate_data()[name] == pytest.approx([TOTALS[name]])
            assert np.isnan(data.extract_cells(~own & ~is_line)[name]).all()
        np.testing.assert_array_equal(data["m"][: len(cell.points)], cell["m"])


def test_a_frame_that_was_saved_again_opens_and_starts_a_run():
    first = fem_rd.run(CELL, "cell")
    pyvista.read("cell/frames/000002.vtu").save("cell/frames/000002.vtu", binary=False)
    for result in (fem_rd.open("cell"), fem_rd.run(CELL | {"initial": {"from": "cell/frames/000002.vtu"}})):
        for name in first:
            np.testing.assert_array_equal(result[name], first[name])


@pytest.mark.parametrize("source", ["", "frames/000002.vtu"])
def test_a_finer_mesh_starts_from_each_compartment(cell, source):
    result = fem_rd.run(fem_rd.load(CELL | {"initial": {"from": str(cell.folder / source)}}, {"domain.spacing": 0.25}))
    assert {name: total(result, name) for name in result} == pytest.approx(TOTALS)


def test_the_ends_of_an_interval_start_those_of_another_mesh():
    ends = {"equations": {"m": "0"}, "compartments": {"m": {"boundary": "all"}}, "time": CELL["time"]}
    first = fem_rd.run(ends | {"domain": {"interval": 1, "nodes": 3}, "initial": {"m": "1 + x"}})
    second = fem_rd.run(ends | {"domain": {"interval": 1, "nodes": 4}, "initial": {"from": first}})
    np.testing.assert_array_equal(second["m"], [1, np.nan, np.nan, 2])


def test_a_start_from_a_smaller_compartment_is_refused(cell):
    with pytest.raises(fem_rd.ScenarioError, match="n had a compartment that does not cover its present one"):
        fem_rd.run(CELL | {"compartments": {"m": {"boundary": "all"}}, "initial": {"from": cell}})


def test_only_a_run_with_compartments_has_the_new_format(cell):
    plain = fem_rd.run(CELL | {"compartments": {}, "domain": {"mesh": str(cell.folder / "mesh.npz")}}, "plain")
    for result, format in ((cell, 2), (plain, 1)):
        with np.load(result.folder / "mesh.npz") as mesh:
            assert json.loads(mesh["index"].tobytes())["format"] == result.summary["format"] == format
    assert not load_mesh(Path("plain/mesh.npz")).compartments


def test_maps_are_blank_outside_a_region_and_a_membrane_is_a_table(cell):
    assert [path.name for path in fem_rd.export(cell, "maps", pixel=0.1)] == ["m.nodes.csv", "n.tif", "c.tif", "w.tif"]
    with rasterio.open("maps/n.tif") as raster:
        x = np.tile(np.arange(0.05, 4, 0.1), (20, 1))
        np.testing.assert_allclose(raster.read(1), np.where(in_core(x), 1 + x, np.nan))
    table = pandas.read_csv("maps/m.nodes.csv")
    assert list(table) == ["time", "x", "y", "m", "m.weight"]
    assert table["m"] @ table["m.weight"] == pytest.approx(TOTALS["m"])


def test_netcdf_and_csv_give_each_total(cell):
    with xarray.open_dataset(fem_rd.export(cell, "out", format="netcdf", pixel=0.1)[0]) as data:
        np.testing.assert_allclose(data["m"][-1], 1 + data["m.x"] + 3 * data["m.y"])
        assert float((data["m"][-1] * data["m.weight"]).sum()) == pytest.approx(TOTALS["m"])
        assert float(data["n"][-1].sum()) * 0.1**2 == pytest.approx(TOTALS["n"])
    table = pandas.read_csv(fem_rd.export(cell, "out", format="csv")[0])
    assert [(table[name] * table[f"{name}.weight"]).sum() for name in "mnc"] == pytest.approx([72, 9, 9])
