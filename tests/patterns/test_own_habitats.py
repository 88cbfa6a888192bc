"""Patterns on membranes and regions, and on a habitat that grows, whose measures are known by construction."""

from dataclasses import replace

import numpy as np
import pytest

import fem_rd
from fem_rd.io.result import Result
from fem_rd.io.tracks import traced_in
from fem_rd.mesh import shapes
from fem_rd.mesh.curves import curves_of
from fem_rd.mesh.mesh import Cells, Mesh
from fem_rd.mesh.submesh import submesh
from fem_rd.patterns.measure import measure

RADIUS = 2


def measured(mesh, cells, function):
    """The pattern of a species f(x, y, …, t) that lives on these cells."""
    mesh, times = replace(mesh, compartments={"m": cells}), np.linspace(0, 200, 1001)
    gaps = np.where(np.isin(np.arange(len(mesh.points)), submesh(mesh, "m").nodes), 0, np.nan)
    nodes = traced_in(mesh)[0]
    rows = np.column_stack([times, function(*mesh.points[nodes].T, times[:, None]) + 0 * times[:, None] + gaps[nodes]])
    last = {"m": function(*mesh.points.T, 200) + gaps}
    return measure(Result({}, mesh, np.ones(len(gaps)), [200], lambda _: last, lambda _: rows.tobytes()))["m"]


@pytest.fixture(scope="module")
def disc():
    return shapes.disc(RADIUS, 0.1, 1)


@pytest.mark.parametrize("angle", [0, 1, np.pi])
@pytest.mark.parametrize(("edge", "kind"), [(0.9, "spots"), (0, "spots"), (-0.3, "spots"), (-0.9, "holes")])
def test_one_cap_on_a_circle_is_named_wherever_it_lies(disc, angle, edge, kind):
    found = measured(
        disc, disc.boundaries["all"], lambda x, y, t: np.tanh(20 * (np.cos(np.arctan2(y, x) - angle) - edge))
    )
    assert (found["kind"], found["motion"]) == (kind, "stationary")
    assert found["wavenumber"] == pytest.approx(1 / RADIUS, rel=1e-3)


def test_caps_on_a_circle_have_their_wavenumber_along_it(disc):
    found = measured(disc, disc.boundaries["all"], lambda x, y, t: np.cos(5 * np.arctan2(y, x) + 1))
    assert (found["kind"], found["wavenumber"]) == ("stripes", pytest.approx(5 / RADIUS, rel=1e-3))


@pytest.mark.parametrize("rate", [0.3, -0.3])
def test_a_cap_that_goes_round_has_its_period_and_velocity(disc, rate):
    found = measured(disc, disc.boundaries["all"], lambda x, y, t: np.exp(4 * np.cos(np.arctan2(y, x) - rate * t)))
    assert (found["kind"], found["motion"], found["structure"]) == ("waves", "periodic", "pulse")
    assert found["period"] == pytest.approx(2 * np.pi / abs(rate), rel=0.01)
    assert found["velocity"] == pytest.approx([rate * RADIUS], rel=0.01)


def test_one_cap_on_a_ball_has_the_first_spherical_harmonic():
    ball = shapes.ball(RADIUS, 0.4, 1)
    found = measured(ball, ball.boundaries["all"], lambda x, y, z, t: np.tanh(2 * x))
    assert (found["kind"], found["structure"], found["motion"]) == ("spots", "hump", "stationary")
    assert found["wavenumber"] == pytest.approx(np.sqrt(2) / RADIUS, rel=0.02)


def test_a_small_region_is_watched_at_its_own_nodes(meshes):
    mesh = meshes("large")
    (block,) = mesh.cells
    corner = Cells(block.name, block.nodes[(mesh.points[block.nodes] <= 10 + 1e-9).all(axis=(1, 2))])
    found = measured(mesh, (corner,), lambda x, y, t: np.cos(0.6 * np.pi * x - 0.5 * t))
    assert (found["kind"], found["motion"]) == ("waves", "periodic")
    assert found["period"] == pytest.approx(4 * np.pi, rel=0.01)


def test_curves_are_cut_where_they_branch():
    points = np.array([[0, 0], [1, 0], [2, 0], [1, 1], [5, 0], [5, 1], [6, 0]], float)
    lines = Cells("line", np.array([[0, 1], [1, 2], [3, 1], [4, 5], [5, 6], [6, 4]]))
    found = sorted(curve.nodes.tolist() for curve in curves_of(Mesh(points, (lines,), {})))
    assert found == [[0, 1], [1, 2], [1, 3], [4, 6, 5, 4]]


@pytest.mark.parametrize(
    "domain",
    [{"interval": 1, "scale": "1 + t"}, {"rectangle": [1, 0.2], "cells": "unstructured", "scale": ["1 + t", 1]}],
)
def test_a_stretched_pattern_has_its_final_wavelength(domain):
    scenario = {"equations": {"u": "u/(1 + t)"}, "initial": {"u": "2 + cos(6*pi*x)"}, "time": {"end": 2, "step": 0.02}}
    found = fem_rd.run(scenario | {"domain": domain | {"spacing": 0.02}}).summary["pattern"]["u"]
    assert (found["kind"], found["motion"]) == ("stripes", "stationary")
    assert found["wavenumber"] == pytest.approx(2 * np.pi, rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize(("scale", "speed"), [("2", pytest.approx(2, rel=0.1)), ("2 + t/100", None)])
def test_a_front_has_its_true_speed_or_none_if_the_habitat_grows(scale, speed):
    scenario = {"equations": {"u": "lap(u) + u*(1 - u)"}, "initial": {"u": "exp(-x^2)"}, "time": {"end": 30}}
    found = fem_rd.run(scenario | {"domain": {"interval": 40, "spacing": 0.1, "scale": scale}}).summary["pattern"]["u"]
    assert (found["structure"], found["advancing"], found["speed"]) == ("front", True, speed)
