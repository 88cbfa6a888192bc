"""Places, point releases and point sources."""

import math

import numpy as np
import pytest
from runs import plain_run, quiet_run
from shared_files import shared_mesh

import fem_rd
from fem_rd import ScenarioError

SQUARE = {"rectangle": [1, 1], "spacing": 0.25}


@pytest.mark.parametrize(
    ("domain", "point", "more"),
    [
        ({"interval": 1, "nodes": 4}, [0.4], {}),
        (SQUARE, [0.31, 0.42], {}),
        (SQUARE, [0, 0], {}),
        (SQUARE | {"cells": "quad"}, [0.31, 0.42], {"method": {"reaction": "quadrature"}}),
        (SQUARE, [0.31, 0.42], {"method": {"space": "fd"}}),
        (SQUARE, [0.31, 0.42], {"method": {"element": "P2"}}),
        (SQUARE, [0.31, 0.42], {"method": {"mass": "consistent"}}),
        (SQUARE, [0.9, 1], {"boundary": "periodic"}),
        (SQUARE, [0.9, 1], {"boundary": "periodic", "method": {"element": "P2"}}),
        (SQUARE | {"coordinates": "cylindrical"}, [0, 0.42], {}),
        ({"disc": 1, "spacing": 0.4}, [0.6, 0.8], {"method": {"element": "P2"}}),
        ({"sphere": 1, "spacing": 0.4}, [0.6, 0, 0.8], {}),
        ({"box": [1, 1, 1], "spacing": 0.5}, [0.1, 0.2, 0.3], {"method": {"element": "P2"}}),
    ],
)
def test_a_start_a_source_and_a_release_have_their_totals(domain, point, more):
    events, time = {"release": {"at": 0.5, "set": {"u": "u + 5*point(a)"}}}, {"end": 1, "step": 0.01}
    equations, start = {"u": "lap(u)/10 + 2*point(a)"}, {"u": "100*point(a)"}
    result = plain_run(equations, domain, start, time, places={"a": point}, events=events, **more)
    assert result.weights @ result["u"] == pytest.approx(107, rel=1e-12)


def test_a_release_spreads_as_the_heat_kernel_from_its_true_place():
    domain, time = {"rectangle": [[-5, 5], [-5, 5]], "spacing": 0.125}, {"end": 0.5, "step": 0.002}
    result = plain_run({"u": "lap(u)"}, domain, {"u": "point(0.31, -0.07)"}, time)
    exact = np.exp(-((result.points - [0.31, -0.07]) ** 2).sum(axis=1) / 2) / (2 * math.pi)
    assert result["u"] == pytest.approx(exact, abs=0.01 * exact.max())
    assert (result.weights * result["u"]) @ result.points == pytest.approx([0.31, -0.07], abs=1e-5)


def test_distance_and_probes_by_name():
    places, output = {"a": [0.25, 0.5], "b": {"x": 1, "y": 0.5}}, {"probes": {"far": "b"}, "lines": {"l": ["a", "b"]}}
    events = {"e": {"at": 1, "set": {"v": "distance(b) < 0.01"}}}
    define = {"near(s)": "s*distance(a)"}
    start = {"u": "near(2)", "v": 0}
    result = quiet_run(
        {"u": "0", "v": "0"}, SQUARE, start, 1, places=places, output=output, events=events, define=define
    )
    assert result.series["far.u"] == pytest.approx(1.5)
    assert result.weights @ result["v"] == pytest.approx(math.pi * 1e-4 / 2, rel=0.01)
    assert result.summary["places"] == {"a": [0.25, 0.5], "b": [1, 0.5]}


def test_degrees_on_a_lake():
    domain = {"outline": shared_mesh("lake-victoria-50m.geojson"), "spacing": 15}
    places, start = {"a": {"lon": 33, "lat": -1}}, {"u": "point(a)", "v": "lon + 2*lat"}
    result = plain_run({"u": "0", "v": "0"}, domain, start, 1, places=places, output={"probes": ["a"]})
    assert result.series["a.v"] == pytest.approx(31, abs=1e-4)
    assert (result.weights * result["u"]) @ result["v"] == pytest.approx(31, abs=1e-4)


def test_degrees_as_coordinates_in_a_formula_are_pointed_out():
    domain = {"outline": shared_mesh("lake-victoria-50m.geojson"), "spacing": 15}
    (note,) = fem_rd.load({"equations": {"u": "-distance(33, -1)*u"}, "domain": domain}).notes
    assert "distance(33, -1) is read as km" in note


def test_a_start_on_a_held_boundary_is_reported():
    edge = {"all": {"u": {"value": 0}}}
    result = plain_run({"u": "lap(u)"}, SQUARE, {"u": "point(0.05, 0.5)"}, 0.1, boundary=edge)
    assert [text for text in result.summary["warnings"] if "80% of point(0.05, 0.5)" in text]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"initial.u": "point(jety)"}, "Did you mean 'jetty'"),
        ({"initial.u": "point(1)"}, "takes a place"),
        ({"initial.u": "point(x, 1)"}, "is no constant"),
        ({"initial.u": "lon"}, "'lon' is undeclared"),
        ({"places.jetty": [2, 0]}, "places.jetty: the point .* is outside"),
        ({"places.jetty": {"lon": 1, "lat": 0}}, "no longitude and latitude"),
        ({"places.jetty": {"lon": 1, "y": 0}}, "no point"),
        ({"output.probes": {"p": "jety"}}, "Did you mean 'jetty'"),
        ({"equations.u": "maximum(u)"}, "belongs in `events`"),
    ],
)
def test_refusals(overrides, message):
    scenario = {"equations": {"u": "lap(u)"}, "domain": SQUARE, "places": {"jetty": [0, 0]}, "time": {"end": 1}}
    with pytest.raises(ScenarioError, match=message):
        fem_rd.check(fem_rd.load(scenario | {"initial": {"u": "point(jetty)"}}, overrides))
