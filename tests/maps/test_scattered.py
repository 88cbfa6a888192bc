"""Values at scattered points."""

import numpy as np
import pytest
import shapely
from scipy.interpolate import griddata

from fem_rd.errors import Place
from fem_rd.maps.scattered import ScatteredField


def field(points, values):
    points = np.array(points, dtype=float)
    return ScatteredField(points, np.array(values, dtype=float), tuple(range(points.shape[1])), Place())


@pytest.mark.parametrize("origin", [0, 5e6])
def test_it_is_linear_within_the_hull_and_takes_its_nearest_point_beyond(origin):
    random = np.random.default_rng(0)
    points, values, asked = random.random((40, 2)), random.random(40), random.uniform(-1, 2, (500, 2))
    hull = shapely.MultiPoint(points).convex_hull
    nearest = shapely.get_coordinates(shapely.shortest_line(hull, shapely.points(asked)))[::2]
    expected = griddata(points, values, nearest + 1e-10 * (0.5 - nearest))
    assert field(points + origin, values).at(asked + origin) == pytest.approx(expected, abs=1e-6)


def test_beyond_a_box_of_points_a_linear_function_is_that_of_the_clipped_place():
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, 3)] * 3), axis=-1).reshape(-1, 3)
    asked = np.random.default_rng(0).uniform(-1, 2, (500, 3))
    assert field(points, points @ [1, 2, 4]).at(asked) == pytest.approx(asked.clip(0, 1) @ [1, 2, 4])


@pytest.mark.parametrize(
    ("points", "values", "asked", "expected"),
    [
        ([[1, 2]], [7], [[0, 0], [5, 5]], [7, 7]),
        ([[3], [1]], [4, 0], [[0], [2], [9]], [0, 2, 4]),
        ([[0, 0], [2, 2]], [0, 4], [[2, 0], [-1, 0], [9, 9]], [2, 0, 4]),
        ([[0, 0], [2, 2], [1, 1]], [0, 0, 4], [[2, 0], [0, 2], [1, 0]], [4, 4, 2]),
        ([[0, 0, 1], [1, 0, 1], [0, 1, 1]], [0, 1, 2], [[0.25, 0.25, 9], [1, 1, 0]], [0.75, 1.5]),
    ],
    ids=["one", "1D", "two", "collinear", "planar"],
)
def test_points_that_span_fewer_dimensions(points, values, asked, expected):
    assert field(points, values).at(np.array(asked, dtype=float)) == pytest.approx(expected)


def test_a_slightly_bent_transect_shows_its_middle_to_both_sides():
    bent = field([[0, 0], [1, 0.001], [2, 0]], [0, 4, 0])
    assert bent.at(np.array([[1.0, -1], [1, 1]])) == pytest.approx([4, 4])


def test_two_close_transects_stay_apart():
    points = np.array([[x, y] for x in range(0, 101, 10) for y in (0, 1)])
    assert field(points, points[:, 1]).at(np.array([[35.0, -5], [35, 0.25], [35, 5]])) == pytest.approx([0, 0.25, 1])
