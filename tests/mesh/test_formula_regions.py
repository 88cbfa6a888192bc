from dataclasses import replace
from math import pi

import numpy as np
import pytest
import shapely
from drawn_maps import write_map, write_mask
from shared_files import shared_mesh

import fem_rd
from fem_rd.errors import ScenarioError
from fem_rd.fem.discretisation import build_space
from fem_rd.mesh.mesh import Cells, Grid, Mesh
from fem_rd.mesh.periodic import periodic_images
from fem_rd.mesh.quality import angles
from fem_rd.mesh.region_cells import cells_numbered
from fem_rd.mesh.structured import grid_mesh
from fem_rd.mesh.topology import cells_of_facets, corners, exterior, find_node_sets

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")
long = pytest.mark.long

LINE, SQUARE = {"interval": 2, "spacing": 0.1}, {"rectangle": [2, 2], "spacing": 0.1}
DISC, BOX = {"disc": 1, "spacing": 0.1}, {"box": [1, 1, 1], "spacing": 0.125}
UNSTRUCTURED = {"cells": "unstructured"}


def meshed(domain, regions, element="P1", **keys):
    scenario = {"equations": {"u": "lap(u)"}, "domain": domain | {"regions": regions}, "method": {"element": element}}
    return build_space(fem_rd.load(scenario | keys)).mesh


def part(mesh, name):
    return replace(mesh, cells=cells_numbered(mesh, mesh.regions[name]))


def assert_conforming(mesh):
    """Every facet that only one cell has is in the boundary, so no node hangs."""
    found, named = (
        np.vstack([corners(b) for b in blocks]) for blocks in (exterior(mesh.cells), mesh.boundaries["all"])
    )
    assert len(found) == len(named) and find_node_sets(found, named).min() >= 0
    assert len(np.unique(mesh.cells[0].nodes)) == len(mesh.points)


@pytest.mark.parametrize(
    ("domain", "condition", "size"),
    [
        (DISC, "x^2 + y^2 < 0.53^2", pi * 0.53**2),
        (DISC, "x > 0.3", np.arccos(0.3) - 0.3 * 0.91**0.5),
        (SQUARE, "distance(1, 0.97) < 0.6", pi * 0.36),
        ({"sphere": 1, "spacing": 0.2}, "z > 0.4", 2 * pi * 0.6),
        pytest.param({"ball": 1, "spacing": 0.2}, "distance(0, 0, 0) < 0.63", 4 / 3 * pi * 0.63**3, marks=long),
        pytest.param({"ball": 1, "spacing": 0.2}, "z > 0.3", pi * 0.49 * 2.3 / 3, marks=long),
        pytest.param(BOX | UNSTRUCTURED, "distance(0.5, 0.47, 0.52) < 0.33", 4 / 3 * pi * 0.33**3, marks=long),
        pytest.param(BOX, "distance(0, 0, 0) < 0.71", pi / 6 * 0.71**3, marks=long),
    ],
)
@pytest.mark.parametrize(("element", "order", "coarse_error"), [("P1", 2, 0.06), ("P2", 4, 6e-4)])
def test_the_size_of_a_round_region_converges(measure, domain, condition, size, element, order, coarse_error):
    meshes = [meshed(domain | {"refine": refine}, {"a": condition}, element) for refine in (0, 1)]
    coarse, fine = (abs(measure(part(mesh, "a")) / size - 1) for mesh in meshes)
    assert coarse < coarse_error and np.log2(coarse / fine) > 0.87 * order
    assert all(angles(mesh).min() > 15 and angles(mesh).max() < 155 and not mesh.repairs for mesh in meshes)


@pytest.mark.parametrize(
    ("domain", "condition", "size"),
    [
        (LINE, "abs(x - 1.03) < 0.001", 0.002),
        (LINE, "mod(x, 0.45) < 0.2", 1),
        (LINE | UNSTRUCTURED, "0.5 < x < 1.23", 0.73),
        (SQUARE, "max(abs(x - 1), abs(y - 0.97)) < 0.413", 0.826**2),
        (SQUARE | UNSTRUCTURED, "abs(x - 1) + abs(y - 0.97) < 0.613", 2 * 0.613**2),
        (SQUARE, "abs(x - 1.03) < 0.01 and abs(y - 1.05) < 0.01", 0.0004),
        (SQUARE, "x < 0.52 or not y < 1.77", 4 - 1.48 * 1.77),
        (SQUARE, "where(x < 0.93, y, 2*y) < 1.1", 0.93 * 1.1 + 1.07 * 0.55),
        (SQUARE, "mod(floor(x/0.45) + floor(y/0.45), 2) == 0", 1.1**2 + 0.9**2),
        pytest.param(BOX, "max(abs(x - 0.5), abs(y - 0.47), abs(z - 0.51)) < 0.283", 0.566**3, marks=long),
        pytest.param(BOX, "abs(x - 0.4914) + abs(y - 0.5187) + abs(z - 0.4829) < 0.341", 4 / 3 * 0.341**3, marks=long),
        (BOX | UNSTRUCTURED, "x + y + z < 0.9", 0.9**3 / 6),
    ],
)
def test_a_region_with_flat_sides_is_exact_with_its_corners(measure, domain, condition, size):
    mesh = meshed(domain, {"a": condition})
    assert measure(part(mesh, "a")) == pytest.approx(size, rel=1e-9)
    assert measure(mesh) == pytest.approx(np.prod(next(iter(domain.values()))), rel=1e-12)
    assert (mesh.dimension == 1 or angles(mesh).min() > 13) and not mesh.repairs
    assert np.ptp(mesh.points[mesh.boundaries["left"][0].nodes, 0]) == 0
    assert_conforming(mesh)


@pytest.mark.parametrize("boundary", ["zero-flux", pytest.param("periodic", marks=long)])
def test_sides_stay_flat_where_curved_borders_cross_on_them(measure, boundary):
    regions = {"a": "min(distance(0.2, 0.62, 0.3) - 0.37, distance(0.88, 0.11, 0.64) - 0.54) < 0"}
    regions["b"] = "distance(0.51, 0.23, 0.21) < 0.41"
    mesh = meshed(BOX | {"spacing": 0.15}, regions, "P2", boundary=boundary)
    assert measure(mesh) == pytest.approx(1, rel=1e-12) and abs(mesh.points - 0.5).max() < 0.5 + 1e-14
    assert_conforming(mesh)


def test_a_sector_reaches_the_centre_and_the_rim(measure):
    assert measure(part(meshed(DISC, {"a": "abs(atan2(y, x)) < 1"}, "P2"), "a")) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("domain", [LINE, SQUARE, SQUARE | {"cells": "quad"}])
def test_a_grid_on_the_borders_stays_as_it_is(measure, domain):
    mesh, plain = meshed(domain, {"a": "x < 0.7", "b": "x >= 0.7 and x^2 < 1.21"}), meshed(domain, {})
    assert mesh.grid == plain.grid and np.array_equal(mesh.cells[0].nodes, plain.cells[0].nodes) and not mesh.repairs
    assert measure(part(mesh, "b")) / measure(mesh) == pytest.approx(0.2)


def test_one_border_may_be_written_in_several_ways():
    regions = {"a": "hypot(x, y) < 0.53", "b": "x^2 + y^2 > 0.2809", "c": "not (distance(0, 0) < 0.53)"}
    mesh = meshed(DISC, regions)
    assert np.array_equal(np.sort(np.r_[mesh.regions["a"], mesh.regions["b"]]), np.arange(mesh.cell_count))
    assert np.array_equal(mesh.regions["b"], mesh.regions["c"])
    assert np.array_equal(mesh.points, meshed(DISC, {"a": regions["a"]}).points)


@pytest.mark.parametrize("domain", [SQUARE, SQUARE | UNSTRUCTURED, BOX])
def test_periodic_sides_match_though_only_one_is_cut(measure, domain):
    axes = 3 if "box" in domain else 2
    mesh = meshed(domain, {"a": f"distance({', '.join('0' * axes)}) < 0.57"}, "P2", boundary="periodic")
    for axis in range(axes):
        is_high = mesh.points[:, axis] > mesh.points[:, axis].max() - 1e-12
        offsets = mesh.points - mesh.points[periodic_images(mesh, [axis])]
        assert abs(np.delete(offsets, axis, axis=1)).max() < 1e-12 and offsets[is_high, axis].min() > 0.99
    assert measure(part(mesh, "a")) == pytest.approx(pi / (2 * axes) * 0.57**axes, rel=1e-3)


@pytest.mark.parametrize("domain", [SQUARE | {"cells": "quad"}, BOX | {"cells": "hexahedron"}])
def test_quadrilaterals_and_hexahedra_are_split_with_a_warning(measure, domain):
    mesh = meshed(domain, {"a": "x < y"})
    assert measure(part(mesh, "a")) == pytest.approx(measure(mesh) / 2) and "Split the" in mesh.repairs[0]
    assert_conforming(mesh)


def test_polygons_and_conditions_mix_on_a_disc(measure):
    quarter = {"polygon": write_map("quarter.gpkg", [shapely.box(0, 0, 2, 2)], None)}
    mesh = meshed(DISC, {"quarter": quarter, "core": "x^2 + y^2 < 0.25"}, "P2")
    assert [measure(mesh), *(measure(part(mesh, name)) for name in mesh.regions)] == pytest.approx(
        [pi, pi / 4, pi / 4], rel=1e-5
    )
    assert measure(meshed(DISC, {"quarter": quarter}, "P2")) == pytest.approx(pi, rel=1e-5)


def test_conditions_on_an_outline_and_on_a_mask(measure):
    lake = shapely.Point(0, 0).buffer(10, 200) - shapely.Point(4, 0).buffer(2, 50)
    outline = {"outline": write_map("lake.gpkg", [lake], None), "crs": "none", "spacing": 0.5}
    mesh = meshed(outline, {"a": "distance(jetty) < 6"}, places={"jetty": [9, 0]})
    assert measure(part(mesh, "a")) == pytest.approx((lake & shapely.Point(9, 0).buffer(6, 200)).area, rel=0.003)
    assert measure(mesh) == pytest.approx(measure(meshed(outline, {})), rel=2e-4) and angles(mesh).min() > 13
    mesh = meshed({"mask": write_mask("a.tif", np.ones((10, 40), "uint8")), "spacing": 0.2}, {"west": "x < 0"})
    assert measure(part(mesh, "west")) == pytest.approx(measure(mesh) / 2, rel=1e-3)


@pytest.mark.parametrize(("refine", "element"), [(0, "P1"), (1, "P2")])
@pytest.mark.parametrize("regions", [{}, {"a": "x + 0.3*y < 0.13"}])
def test_a_file_keeps_its_inner_facets_and_regions(measure, refine, element, regions):
    for name in ("internal.msh", "oriented_squares.msh"):
        file = {"mesh": shared_mesh(name)}
        plain, mesh = meshed(file, {}), meshed(file | {"refine": refine}, regions, element)
        for region in plain.regions:
            assert measure(part(mesh, region)) == pytest.approx(measure(part(plain, region)), rel=1e-12)
        for boundary, facets in plain.boundaries.items():
            length = measure(Mesh(mesh.points, mesh.boundaries[boundary], {}))
            assert length == pytest.approx(measure(Mesh(plain.points, facets, {})), rel=1e-12)
            assert len(cells_of_facets(mesh, mesh.boundaries[boundary][0])) >= len(facets[0]) - 1
        assert any("to follow the borders" in repair for repair in mesh.repairs) == bool(regions)


@pytest.mark.parametrize("name", ["quadratic_tri.msh", "quadratic_quad.msh", "quadratic_sphere_tet.msh"])
def test_a_curved_file_stays_curved(measure, name):
    file = {"mesh": shared_mesh(name)}
    mesh = meshed(file, {"a": "x + 0.2*y < 0"}, "P2")
    assert measure(mesh) == pytest.approx(measure(meshed(file, {}, "P2")), rel=1e-4)
    assert measure(part(mesh, "a")) == pytest.approx(measure(mesh) / 2, rel=2e-3)


def test_a_file_keeps_its_data_and_the_ends_of_a_named_stretch(measure, tmp_path):
    from fem_rd.mesh.npz import save_mesh

    mesh = replace(grid_mesh(Grid((1, 1), (11, 11)), simplices=True), grid=None)
    road = (Cells("line", mesh.boundaries["bottom"][0].nodes[:4]),)
    clay = 1.0 * (mesh.points[mesh.cells[0].nodes, 0].mean(axis=1) < 0.6)
    data = {"point_data": {"depth": mesh.points @ [1, 2]}, "cell_data": {"clay": clay}}
    save_mesh(replace(mesh, boundaries={**mesh.boundaries, "road": road}, **data), tmp_path / "a.npz")
    cut = meshed({"mesh": tmp_path / "a.npz"}, {"a": "x < 0.42 + 0.4*y"})
    assert cut.point_data["depth"] == pytest.approx(cut.points @ [1, 2])
    assert measure(Mesh(cut.points, cut.boundaries["road"], {})) == pytest.approx(0.4)
    assert measure(replace(cut, cells=cells_numbered(cut, np.flatnonzero(cut.cell_data["clay"])))) == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("domain", "regions", "warning"),
    [
        (LINE, {"a": "x < 0.5 or (x - 1.03)^2 < 1e-6"}, "A part of the region 'a', at (1.0"),
        (SQUARE, {"a": "distance(1.03, 1.04) > 0.01"}, "A gap in the region 'a', at (1.0"),
        (SQUARE, {"a": "distance(1, 1) < 0.1"}, "region 'a' miss its shape"),
        (LINE, {"a": "x < 0.333333", "b": "x > 1/3"}, "(0.333333) are very thin"),
        (SQUARE, {"a": "x < 0.333333", "b": "x > 1/3"}, "are very thin"),
    ],
)
def test_what_the_mesh_cannot_hold_is_reported(domain, regions, warning):
    assert warning in " ".join(meshed(domain, regions).repairs)


@pytest.mark.parametrize(
    ("regions", "problem"),
    [
        ({"a": "x > 3"}, "holds no part of the habitat"),
        ({"a": "x == 1"}, "holds no part of the habitat"),
        ({"a": "(x - 1.03)^2 < 1e-6"}, r"at \(1.0.*too small or thin"),
        ({"a": "x < t"}, "t cannot be used here"),
        ({"a": "u > 1"}, "u cannot be used here"),
        ({"a": "x - 1"}, "is no condition"),
        ({"a": "point(1) > 0"}, "cannot shape it"),
        ({"a/b": "x < 1"}, "cannot hold a /"),
    ],
)
def test_bad_conditions_are_refused_with_their_place(regions, problem):
    with pytest.raises(ScenarioError, match=f"domain.regions.a.*{problem}"):
        meshed(LINE, regions)
