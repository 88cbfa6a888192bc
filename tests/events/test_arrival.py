"""Arrival times, the occupied area and the speed of a front."""

import math

import numpy as np
import pytest
from runs import observed_order, plain_run, simulate

import fem_rd
from fem_rd.mesh.coordinates import CARTESIAN
from fem_rd.mesh.level_sets import LevelSets
from fem_rd.mesh.mesh import Grid
from fem_rd.mesh.structured import grid_mesh

ALLEE, HALF = {"u": "D*lap(u) + r*u*(1 - u)*(u - a)"}, {"arrival": {"u": 0.5}}


@pytest.mark.parametrize(
    ("domain", "more", "a"),
    [
        ({"interval": 60, "spacing": 0.25}, {}, 0.2),
        ({"interval": 60, "spacing": 0.25}, {}, 0.7),
        ({"interval": 60, "spacing": 0.25}, {"method": {"space": "fd"}, "time": {"end": 20, "step": 0.005}}, 0.2),
        ({"interval": 60, "spacing": 0.5}, {"method": {"element": "P2"}}, 0.2),
        ({"interval": 60, "spacing": 0.25}, {"time": {"end": 100}}, 0.2),  # by when it has filled the habitat
        pytest.param({"rectangle": [60, 3], "spacing": 0.3, "cells": "unstructured"}, {}, 0.2, marks=pytest.mark.long),
        pytest.param({"box": [60, 1, 1], "spacing": 0.33}, {}, 0.2, marks=pytest.mark.long),
    ],
)
def test_a_plane_front_has_its_exact_speed(domain, more, a):
    more, parameters = {"time": {"end": 20}} | more, {"D": 2, "r": 1, "a": a}
    result = simulate(ALLEE, domain, {"u": "1/(1 + exp((x - 20)/2))"}, parameters=parameters, output=HALF, **more)
    assert result.summary["front"]["u"]["speed"] == pytest.approx(2 * (0.5 - a), rel=0.015)


def test_arrival_times_and_area_follow_the_exact_front():
    parameters, start = {"D": 2, "r": 1, "a": 0.2}, {"u": "1/(1 + exp((x - 20)/2))"}
    output, time = HALF | {"sample": 5}, {"end": 20, "step": 0.02}
    result = simulate(ALLEE, {"interval": 60, "spacing": 0.1}, start, time, parameters=parameters, output=output)
    x = result.points[:, 0]
    exact = np.where(x < 31.95, np.maximum(x - 20, 0) / 0.6, np.nan)
    assert result["u.arrival"][x != 32] == pytest.approx(exact[x != 32], abs=0.01, nan_ok=True)
    assert result.series["u.area"] == pytest.approx(20 + 0.6 * result.series["time"], abs=0.005)
    assert result.species == ("u",) == tuple(result.frame(-1))


@pytest.mark.parametrize(
    ("domain", "measure"),
    [
        ({"disc": 4, "spacing": 0.1}, math.pi * 9),
        ({"interval": 4, "spacing": 0.05, "coordinates": "spherical"}, 36 * math.pi),
    ],
)
def test_a_round_contour_has_its_normal_speed_and_measure(domain, measure):
    radius = "hypot(x, y)" if "disc" in domain else "x"
    result = plain_run({"u": "1.5"}, domain, {"u": f"5 - {radius}"}, 2, output={"arrival": {"u": 5}})
    assert result.summary["front"]["u"] == pytest.approx(
        {"level": 5, "area": measure, "speed": 1.5, "from": 1.5, "to": 2}, rel=2e-3
    )
    assert result.series["u.area"][-1] == pytest.approx(measure, rel=2e-3)


@pytest.mark.parametrize(("start", "speed"), [("x", 0), ("0", None), ("1", None)])
def test_a_front_that_stands_and_none_at_all(start, speed):
    result = plain_run({"u": "0"}, {"interval": 1, "nodes": 6}, {"u": start}, 1, output=HALF)
    assert result.summary["front"]["u"]["speed"] == speed


def test_the_first_passage_is_found_between_samples_at_second_order():
    runs = (
        plain_run(
            {"u": "cos(t)"}, {"interval": 1, "nodes": 2}, {"u": 0}, {"end": 9, "step": step}, output=HALF, signed="u"
        )
        for step in math.pi / 6 / np.array([5.5, 11.5, 23.5])
    )
    assert observed_order([abs(run["u.arrival"][0] - math.pi / 6) for run in runs]) == pytest.approx(2, abs=0.25)


def test_a_release_arrives_at_its_time_and_a_last_short_step_counts(tmp_path):
    scenario = {"equations": {"u": "x"}, "domain": {"interval": 1, "nodes": 5}, "initial": {"u": 0}}
    scenario |= {"time": {"end": 1.02, "step": 0.3}, "events": {"release": {"at": 0.1, "set": {"u": "u + (x == 0)"}}}}
    fem_rd.run(scenario | {"output": HALF | {"report": False}}, tmp_path / "out")
    assert fem_rd.open(tmp_path / "out")["u.arrival"] == pytest.approx([0.1, np.nan, 1, 2 / 3, 0.5], nan_ok=True)


@pytest.mark.parametrize("step", [0.05, "auto"])
def test_recording_arrival_changes_nothing(step):
    arguments = {"u": "lap(u) + u*(1 - u)"}, {"interval": 20, "spacing": 0.5}, {"u": "x < 2"}, {"end": 5, "step": step}
    assert np.array_equal(simulate(*arguments)["u"], simulate(*arguments, output=HALF)["u"])


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_the_measure_above_a_plane_is_exact(axes):
    """The sum of n uniform variables has the Irwin–Hall distribution."""
    mesh = grid_mesh(Grid((1.0,) * axes, (4, 3, 2)[:axes]), simplices=True)
    for level in np.linspace(0, axes, 14):
        below = sum((-1) ** k * math.comb(axes, k) * max(level - k, 0) ** axes for k in range(axes + 1))
        found = LevelSets(mesh, CARTESIAN).measure_above(mesh.points.sum(axis=1) - level)
        assert found == pytest.approx(1 - below / math.factorial(axes), abs=1e-13)


@pytest.mark.parametrize(
    ("rate", "start", "event", "speed"),
    [
        (-1, "0", {"at": 1, "set": {"u": "20 - x"}}, -1),  # a release that then retreats
        (1, "9 - x", {"at": 6, "set": {"u": "u - 5"}}, 1),  # it wins back what a cull took
        (1, "9 - x", {"every": 1.3, "set": {"u": "u - 0.65"}}, 0.5),  # over whole periods
    ],
)
def test_a_front_has_its_speed_after_events(rate, start, event, speed):
    more = {"events": {"e": event}, "output": HALF, "signed": "u"}
    result = plain_run({"u": str(rate)}, {"interval": 30, "spacing": 0.01}, {"u": start}, 10, **more)
    assert result.summary["front"]["u"]["speed"] == pytest.approx(speed, rel=0.02)


def test_the_speed_of_a_seasonal_front_is_taken_over_whole_years():
    time = {"start": "2021-01-01", "end": 2.3, "unit": "year", "step": 0.01}
    result = plain_run(
        {"u": "2 + 2*cos(2*pi*t)"}, {"interval": 9, "spacing": 0.01}, {"u": "1 - x"}, time, output=HALF, signed="u"
    )
    assert result.summary["front"]["u"]["speed"] == pytest.approx(2, rel=0.01)
