"""Steady states and branches on a habitat that a parameter stretches."""

import numpy as np
import pytest

import fem_rd

PATCH = {
    "equations": {"u": "lap(u) + u*(1 - u)"},
    "parameters": {"L": 5},
    "domain": {"interval": 1, "nodes": 41, "scale": "L"},
    "boundary": {"all": {"u": {"value": 0}}},
    "initial": {"u": "sin(pi*x/L)"},
}


def test_a_steady_state_is_that_of_the_larger_habitat():
    stretched, larger = fem_rd.steady(PATCH), fem_rd.steady(PATCH | {"domain": {"interval": 5, "nodes": 41}})
    assert stretched["u"] == pytest.approx(larger["u"]) and stretched.points == pytest.approx(larger.points)
    assert stretched.summary["measure"] == pytest.approx(5) and stretched.summary["stable"]


@pytest.mark.long
def test_a_branch_finds_the_critical_size_of_a_patch(tmp_path):
    empty = fem_rd.load(PATCH, {"initial.u": 0})
    branches = fem_rd.branch(empty, {"L": (2, 4)}, tmp_path / "out", step=0.2)
    (event,) = branches["events"]
    assert event["value"] == pytest.approx(80 * np.sin(np.pi / 80), rel=1e-7)  # π, on this mesh
    assert [branches["points"][end]["stable"] for end in (0, -1)] == [True, False]
    assert branches.nodes_of(-1).max() == pytest.approx(4)
    last = fem_rd.load(PATCH, {"L": 4, "initial": {"from": tmp_path / "out" / branches["points"][-1]["file"]}})
    assert not fem_rd.Simulation(last)["u"].any()
    assert fem_rd.branch(empty, {"L": (2, 4)}, tmp_path / "out", step=0.2, resume=True)["events"] == [event]


@pytest.mark.long
@pytest.mark.parametrize("domain", [{"scale": "L"}, {"map": ["x + (L - 1)*x^2"]}], ids=["scale", "map"])
def test_a_branch_keeps_the_total_that_the_start_has_at_each_size(domain):
    closed = {
        "equations": {"u": "lap(u) - dx(u)"},
        "parameters": {"L": 1},
        "domain": {"interval": 1, "nodes": 101} | domain,
        "boundary": "zero-flux",
        "initial": {"u": "2*x"},
    }
    for point in fem_rd.branch(closed, {"L": (1, 2)}, step=0.3)["points"]:
        size, found = point["value"], point["species"]["u"]
        assert found["mean"] == pytest.approx(size, rel=1e-3) and point["stable"]
        assert found["min"] == pytest.approx(size**2 / np.expm1(size), rel=1e-3)


@pytest.mark.parametrize("command", [fem_rd.steady, lambda scenario: fem_rd.branch(scenario, {"L": (1, 2)})])
def test_a_habitat_that_moves_is_refused(command):
    with pytest.raises(fem_rd.ScenarioError, match="a habitat that moves has no steady state"):
        command(fem_rd.load(PATCH, {"domain.scale": "L + t"}))


def test_a_size_that_would_change_the_mesh_points_to_scale():
    with pytest.raises(fem_rd.ScenarioError, match="`scale: L`"):
        fem_rd.branch(fem_rd.load(PATCH, {"domain": {"interval": "L", "nodes": 9}}), {"L": (4, 5)})
