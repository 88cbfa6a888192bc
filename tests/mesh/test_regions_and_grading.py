from pathlib import Path

import numpy as np
import pytest
import shapely
from drawn_maps import cell_areas, edge_length, km_box, loaded, mesh_on, scenario_on, write_map, write_mask
from shared_files import shared_mesh

import fem_rd
from fem_rd.errors import ScenarioError
from fem_rd.fem.discretisation import _expected_nodes
from fem_rd.mesh.grading import Grading
from fem_rd.mesh.outline import Outline, mesh_outline
from fem_rd.mesh.quality import describe

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")

LAKE = shapely.Point(0, 0).buffer(10, 200) - shapely.Point(4, 0).buffer(2, 50)


def plain(name, shape):
    return {"polygon": write_map(f"{name}.gpkg", [shape], None)}


def lake(**keys):
    return {"outline": write_map("lake.gpkg", [LAKE], None), "crs": "none", **keys}


@pytest.mark.parametrize("spacing", [0.5, 4])
def test_regions_have_their_areas_wherever_their_borders_run(spacing):
    regions = {
        "across": shapely.box(-20, -1, 20, 1),
        "overlapping": shapely.Point(-3, 0).buffer(3, 50),
        "clipped": shapely.box(0, 5, 20, 20) & LAKE,
        "neighbour": shapely.box(-20, 5, 1e-9, 20),
        "tiny": shapely.box(0, -5, 0.01, -4.99),
        "tiny at the shore": shapely.Point(6, -8).buffer(0.1),
        "all of it": shapely.box(-30, -30, 30, 30),
    }
    mesh = mesh_outline(Outline(LAKE), Grading(spacing), regions)
    for name, shape in regions.items():
        assert cell_areas(mesh)[mesh.regions[name]].sum() == pytest.approx((shape & LAKE).area, rel=0.005), name
    assert edge_length(mesh, "shore") == pytest.approx(20 * np.pi, rel=0.002)
    assert edge_length(mesh, "islands") == pytest.approx(4 * np.pi, rel=0.01)
    assert describe(mesh)["angle"]["share_above_20"] > 0.97 and mesh.repairs == ()


def test_the_districts_of_luxembourg_fill_it():
    lux, names = shared_mesh("lux.shp", "data"), ("Diekirch", "Grevenmacher", "Luxembourg")
    regions = {name: {"polygon": lux, "where": {"NAME_1": name}} for name in names}
    mesh = mesh_on({"outline": lux, "spacing": 2, "regions": regions})
    assert np.array_equal(np.sort(np.concatenate(list(mesh.regions.values()))), np.arange(mesh.cell_count))
    assert cell_areas(mesh)[mesh.regions["Diekirch"]].sum() == pytest.approx(1129.79, rel=0.002)
    assert describe(mesh)["angle"]["min"] > 15
    with pytest.raises(ScenarioError, match="'Grevenmacher' lies outside"):  # and only touches it
        loaded({"outline": lux, "where": {"NAME_1": "Diekirch"}, "spacing": 2, "regions": regions})


@pytest.mark.parametrize("element", ["P1", "P2"])
def test_a_jump_in_diffusivity_at_a_border_is_solved_exactly(element):
    domain = {"rectangle": [3, 1], "spacing": 0.4, "regions": {"clay": plain("clay", shapely.box(1.1, 0, 3, 1))}}
    scenario = scenario_on(domain, parameters={"D": {"regions": {"clay": 0.1, "default": 1}}})
    scenario |= {"boundary": {"left": {"u": {"value": 0}}, "right": {"u": {"value": 20.1}}}}
    result = fem_rd.steady(scenario | {"equations": {"u": "div(D*grad(u))"}, "method": {"element": element}})
    assert result["u"] == pytest.approx(np.interp(result.points[:, 0], [0, 1.1, 3], [0, 1.1, 20.1]), abs=1e-7)


def test_a_value_is_held_in_a_region_of_a_mask():
    regions = {"reserve": {"polygon": write_map("a.shp", [km_box(-1, -9, 1.25, 9)])}}
    domain = {"mask": write_mask("a.tif", np.ones((10, 40), "uint8")), "spacing": 0.2, "regions": regions}
    scenario = scenario_on(domain, equations={"u": "lap(u) + 2"}, boundary={"reserve": {"u": {"value": 0}}})
    result = fem_rd.steady(scenario | {"method": {"element": "P2"}})
    beyond = np.maximum(result.points[:, 0] - result.points[:, 0].min() - 1.25, 0)
    assert result["u"] == pytest.approx(beyond * (2 * beyond.max() - beyond), abs=5e-3)


@pytest.mark.parametrize("refine", [0, 1])
def test_the_spacing_grows_from_shores_and_places(refine):
    domain = lake(spacing=1, refine=refine, finer={"shore": 0.3, "islands": 0.15, "jetty": 0.02})
    mesh = mesh_on(domain, places={"jetty": [-4, 1]})
    centres, sizes = mesh.points[mesh.cells[0].nodes].mean(axis=1), np.sqrt(cell_areas(mesh) / (np.sqrt(3) / 4))
    to_shore, to_island, to_jetty = (
        abs(np.hypot(*(centres - c).T) - r) for c, r in [(0, 10), ((4, 0), 2), ((-4, 1), 0)]
    )
    wanted = np.minimum.reduce([0.3 + to_shore / 5, 0.15 + to_island / 5, 0.02 + to_jetty / 5]).clip(0, 1) / 2**refine
    for near in (to_shore < 0.3, to_island < 0.15, to_jetty < 0.05, to_shore > 3):
        assert 0.75 < np.median(sizes[near] / wanted[near]) < 1.15
    assert (sizes / wanted).max() < 1.5 and describe(mesh)["angle"]["min"] > 24
    assert cell_areas(mesh).sum() == pytest.approx(LAKE.area, rel=1e-3)
    expected = _expected_nodes(loaded(domain, places={"jetty": [-4, 1]}).domain, 1)
    assert expected == pytest.approx(len(mesh.points), rel=0.3)


def test_the_mesh_is_finer_at_a_site_of_a_table():
    Path("sites.csv").write_text("name,x,y\njetty,2,3\n")
    mesh = mesh_on({"rectangle": [9, 9], "spacing": 1, "finer": {"jetty": 0.01}}, places="sites.csv")
    assert np.sum(np.hypot(*(mesh.points - (2, 3)).T) < 0.02) >= 7


def test_a_branch_keeps_its_grading():
    domain = {"rectangle": [3, 3], "spacing": 1, "finer": {"a": "h"}}
    scenario = scenario_on(domain, places={"a": [1, 1]}, parameters={"h": 0.2}, equations={"u": "lap(u) + h - u"})
    with pytest.raises(ScenarioError, match="changes the domain"):
        fem_rd.branch(scenario, {"h": (0.2, 0.4)})


def test_a_shore_that_is_too_fine_for_the_memory_is_refused():
    with pytest.raises(ScenarioError, match="nodes"):
        mesh_on(lake(spacing=0.1, refine=5, finer={"shore": 1e-4}))


def test_mistakes_are_named():
    far, box = plain("far", shapely.box(20, 20, 21, 21)), {"rectangle": [30, 30], "spacing": 5}
    for domain, message in [
        (lake(spacing=1, regions={"a": far}), "regions.a: the region 'a' lies outside"),
        (lake(spacing=1, regions={"shore": far}), "meaning of its own"),
        (lake(spacing=1, regions={"a": {"where": "x < 1"}}), "no polygons are named"),
        (lake(spacing=1, finer={"shores": 0.1}), "Did you mean 'shore'"),
        (lake(spacing=1, finer={"shore": 0}), "greater than 0"),
        (lake(spacing=1, finer={"shore": 1e-9}), "at least 1/10000"),
        (lake(spacing=1, finer={"town": 0.1}), "'town' lies 40 outside"),
        ({"ball": 30, "spacing": 5, "regions": {"a": far}}, "the ball takes no polygons"),
        (box | {"regions": {"a": far}, "cells": "quad"}, "as `regions`, or with `finer`, cannot have quad"),
    ]:
        with pytest.raises(ScenarioError, match=message):
            loaded(domain, places={"town": [50, 0]})
    assert "no effect" in loaded(lake(spacing=1, finer={"shore": 2})).notes[0]
