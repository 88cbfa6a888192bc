"""Fluxes through boundaries: closed forms, and the balance of totals."""

import numpy as np
import pytest
from runs import plain_run

import fem_rd
from fem_rd import ScenarioError

SQUARE, SIDES = {"rectangle": [2, 1], "spacing": 0.25}, ("left", "right", "bottom", "top")
MIXED = {"left": {"u": {"value": "1 + t*y"}}, "top": {"u": {"flux": "-u^2"}}, "bottom": {"u": {"value": 1}}}


def fluxes(*names):
    return {name: {"boundary": name, "species": "u"} for name in names}


@pytest.mark.parametrize(
    ("equation", "boundary", "more"),
    [
        ("lap(u)", MIXED, {}),
        ("lap(u)", MIXED, {"method": {"element": "P2"}}),
        ("lap(u)", MIXED, {"method": {"mass": "consistent"}}),
        ("lap(u)", MIXED, {"method": {"space": "fd", "scheme": "sbdf2"}}),
        ("lap(u)", MIXED, {"domain": {"rectangle": [[1, 3], 1], "spacing": 0.25, "coordinates": "cylindrical"}}),
        ("div(u*grad(u)) - dx(u) - dy(u/2)", {"all": "outflow"}, {}),
        ("lap(u)/20 - dx(u)", {"left": {"u": {"value": 1}}, "right": "outflow"}, {}),
        ("lap(u) - dx(u) - div(u*grad(x*y))", "zero-gradient", {}),
        ("lap(u) - (1 + x)*dx(u) - u", {}, {}),
    ],
)
def test_fluxes_balance_the_total(equation, boundary, more):
    more, output = dict(more), {"sample": 0.001, "fluxes": fluxes("all", *SIDES), "integrals": {"total": "u"}}
    domain, time = more.pop("domain", SQUARE), {"end": 0.2, "step": 0.001}
    series = plain_run(
        {"u": equation}, domain, {"u": "1 + x*y/4"}, time, boundary=boundary, output=output, **more
    ).series
    change = (series["total"][2:] - series["total"][:-2]) / 0.002
    assert abs(series["all"][100:]).min() > 0.01
    assert -change[100:] == pytest.approx(series["all"][101:-1], rel=5e-5, abs=2e-4)
    assert sum(series[side] for side in SIDES) == pytest.approx(series["all"], abs=1e-12)


@pytest.mark.parametrize("step", [0.013, "auto"])
def test_a_delayed_reaction_on_the_boundary_is_counted(step):
    """u = 1 + t solves it, so nothing passes the ends, however much the reaction at their nodes gives."""
    equations, edge = {"u": "lap(u) + u - u(t - 1)"}, {"all": {"u": {"value": "1 + t"}}}
    output, domain = {"sample": 0.1, "fluxes": fluxes("left")}, {"interval": 1, "nodes": 3}
    result = plain_run(equations, domain, {"u": "1 + t"}, {"end": 2, "step": step}, boundary=edge, output=output)
    assert result.series["left"] == pytest.approx(0, abs=5e-4)


def test_a_steady_flux_is_exact_and_a_held_region_takes_the_rest():
    boundary = {"left": {"u": {"value": 0}}, "inside": {"u": {"value": 0, "where": "x > 2"}}}
    output = {"fluxes": fluxes("left", "inside", "right")}
    result = plain_run({"u": "lap(u) + 3"}, {"interval": 3, "nodes": 7}, {"u": 0}, 40, boundary=boundary, output=output)
    assert [result.series[name][-1] for name in output["fluxes"]] == pytest.approx([3, 6, 0], abs=1e-4)


def test_a_flux_follows_a_changed_parameter():
    more = {
        "parameters": {"k": 1},
        "boundary": {"all": {"u": {"flux": "-k"}}},
        "events": {"e": {"at": 1, "set": {"k": 2}}},
    }
    result = plain_run({"u": "lap(u)"}, SQUARE, {"u": 99}, 2, output={"sample": 1, "fluxes": fluxes("top")}, **more)
    assert np.allclose(result.series["top"], [2, 4, 4])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"output.fluxes.lost.boundary": "lfet"}, "Did you mean 'left'"),
        ({"output.fluxes.lost.species": "v"}, "unknown species"),
        ({"output.fluxes.lost.boundary": None}, "needs a boundary"),
        ({"boundary": "periodic"}, "is periodic"),
        ({"equations.u": "lap(u) - u*dx(u)"}, "Write it as a flux"),
        ({"output.integrals.lost": "u"}, "two columns"),
    ],
)
def test_refusals(overrides, message):
    scenario = {"equations": {"u": "lap(u)"}, "domain": SQUARE, "initial": {"u": 1}, "time": {"end": 1}}
    with pytest.raises(ScenarioError, match=message):
        fem_rd.check(fem_rd.load(scenario | {"output": {"fluxes": {"lost": {"boundary": "left"}}}}, overrides))
