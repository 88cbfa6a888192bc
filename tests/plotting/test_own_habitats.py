"""Pictures of compartments, and of habitats that grow, against fields that are known in closed form."""

from pathlib import Path

import numpy as np
import pytest
from known_habitats import CELL, INTERVAL, RECTANGLE, diluted, in_core
from PIL import Image

import fem_rd
from fem_rd.io.result import mesh_of
from fem_rd.plotting.space_time_data import along_curve, along_line, along_x
from fem_rd.plotting.views import INSIDE, OUTLINE, views


@pytest.fixture(scope="module")
def cell():
    return fem_rd.run(CELL)


def centres(extent, shape):
    left, right, bottom, top = extent
    across, up = (np.arange(shape[1]) + 0.5) / shape[1], (np.arange(shape[0]) + 0.5) / shape[0]
    return np.meshgrid(left + across * (right - left), bottom + up * (top - bottom))


def test_a_region_is_drawn_on_its_cells_within_the_habitats_outline(cell):
    (view,) = views(mesh_of(cell), 200, "n")
    x, y = centres(view.extent, view.shape)
    in_habitat = (abs(x - 2) < 2) & (abs(y - 1) < 1)
    np.testing.assert_allclose(view.image(cell["n"]), np.where(in_habitat & in_core(x), 1 + x, np.nan))
    np.testing.assert_array_equal(view.backdrop > 0, in_habitat)
    depth = np.minimum(2 - abs(x - 2), 1 - abs(y - 1))
    assert depth[view.backdrop == OUTLINE].max() < 0.025 < 2 * depth[view.backdrop == INSIDE].min()


def test_a_membrane_is_a_thick_line(cell):
    (view,) = views(mesh_of(cell), 200, "m")
    (x, y), image = centres(view.extent, view.shape), view.image(cell["m"])
    on_bottom = (abs(y) < 0.06) & (abs(x - 2) < 1.9)
    assert image[on_bottom] == pytest.approx(1 + x[on_bottom])
    assert np.isnan(image[(abs(x - 2) < 1.9) & (abs(y - 1) < 0.9)]).all()


def test_a_colour_scale_spans_the_compartment(cell):
    figure = fem_rd.plot(cell, kind="fields", species=["m", "c"]).figures["fields"]
    assert [axes.images[-1].get_clim() for axes in figure.axes] == [(1, 11), (2, 4)]


def test_a_closed_membrane_is_unrolled_anticlockwise_from_the_left(cell):
    found = along_curve(cell, "m")
    assert found.label == "arc length from (0, 0), anticlockwise"
    expected = np.interp(found.line.distances, [0, 4, 6, 10, 12], [1, 5, 11, 7, 1])
    np.testing.assert_allclose(found.line.fields["m"], [expected] * 3)


@pytest.mark.long
@pytest.mark.parametrize("shape", ["sphere", "ball"])
def test_a_surface_hides_a_region_behind_it_and_a_volume_does_not(shape):
    changes = {"equations": {"n": "0"}, "compartments": {"n": {"region": "cap"}}, "initial": {"n": 1}}
    domain = {shape: 1, "spacing": 0.3, "regions": {"cap": "0.55*x - 0.7*y + 0.45*z < -0.6"}}
    result = fem_rd.run(CELL | changes | {"domain": domain})
    front = views(mesh_of(result), 100, "n")[0]
    share = np.isfinite(front.image(result["n"])).sum() / (front.backdrop > 0).sum()
    assert share == pytest.approx(0 if shape == "sphere" else 1 - 0.6**2, abs=0.05)


@pytest.mark.parametrize("cells", ["triangle", "unstructured"])
def test_snapshots_show_the_habitat_growing_on_fixed_axes(cells):
    result = fem_rd.run(fem_rd.load(RECTANGLE, {"domain.cells": cells}))
    figure = fem_rd.plot(result, kind="snapshots").figures["snapshots-u"]
    for axes, time in zip(figure.axes, result.times, strict=True):
        image = axes.images[0].get_array().filled(np.nan)
        x, _ = centres(axes.images[0].get_extent(), image.shape)
        assert axes.get_xlim() == pytest.approx((0, 6))
        np.testing.assert_allclose(image, np.where(x < 2 * (1 + time), diluted(x, time), np.nan))


def test_a_space_time_plot_widens_with_the_interval_and_with_a_line():
    result = fem_rd.run(fem_rd.load(INTERVAL, {"output.lines": {"all": [[0], [2]]}, "output.sample": 0.25}))
    for found in (along_x(result), along_line(result, "all")):
        times, x, values = found.line.times[:, None], found.line.distances, found.line.fields["u"]
        is_clear = abs(x - 2 * (1 + times)) > 1e-9
        np.testing.assert_array_equal(np.isfinite(values)[is_clear], (x < 2 * (1 + times))[is_clear])
        recorded = np.isin(times, result.times) & np.isfinite(values)
        assert values[recorded] == pytest.approx(diluted(x, times)[recorded])


@pytest.mark.long
def test_a_movie_shows_the_growth():
    (path,) = fem_rd.plot(fem_rd.run(RECTANGLE), "out", movie="gif").paths
    coloured = []
    with Image.open(path) as movie:
        for index in range(3):
            movie.seek(index)
            coloured.append((np.ptp(np.array(movie.convert("RGB")), axis=2) > 30).sum())
    bar = 2 * coloured[0] - coloured[1]  # the areas are as 1 : 2 : 3, beside that of the colour bar
    assert (coloured[2] - bar) / (coloured[0] - bar) == pytest.approx(3, rel=0.03)


@pytest.mark.long
def test_every_figure_is_made_of_an_interval_with_compartments():
    domain = {"interval": 4, "spacing": 0.5, "regions": CELL["domain"]["regions"]}
    result = fem_rd.run(CELL | {"domain": domain, "initial": {"m": "1 + x", "n": "1 + x", "c": 1, "w": 1}}, "run")
    figures = fem_rd.plot(result, species=["m", "n"]).figures
    dots, graph = (axes.lines[0].get_xydata() for axes in figures["fields"].axes)
    np.testing.assert_array_equal(dots, [[0, 1], [np.nan, 1], [4, 5]])
    np.testing.assert_array_equal(graph[:, 0], [0, 0.5, 1, np.nan, 1.5, 2, 2.5])
    assert Path("run/figures/spacetime.png").exists()
