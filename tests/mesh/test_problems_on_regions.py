import numpy as np
import pytest

import fem_rd
from fem_rd.errors import ScenarioError


def layers(domain, border=0.73, **keys):
    """Diffusion through two layers, from u = 0 on the left to u = 1 on the right."""
    return {
        "equations": {"u": "div(D*grad(u))"},
        "parameters": {"L": border, "D": {"regions": {"clay": 0.1, "sand": 1}}},
        "domain": {"spacing": 0.1, "regions": {"clay": "x < L", "sand": "x > L"}} | domain,
        "boundary": {"left": {"u": {"value": 0}}, "right": {"u": {"value": 1}}},
        "initial": {"u": "x/2"},
        "time": {"end": 0.1, "step": 0.001},
    } | keys


@pytest.mark.parametrize(
    ("domain", "border", "method"),
    [
        ({"interval": 2}, 0.73, {}),
        ({"interval": 2}, 0.7, {"space": "fd"}),
        ({"rectangle": [2, 0.5]}, 0.7, {"space": "fd"}),
        ({"rectangle": [2, 0.5], "cells": "unstructured"}, 0.73, {"element": "P2"}),
        ({"box": [2, 0.3, 0.3]}, 0.73, {}),
    ],
)
def test_two_layers_have_their_exact_steady_state(domain, border, method):
    result = fem_rd.steady(layers(domain, border, method=method))
    resistance = np.interp(result.points[:, 0], [0, border, 2], [0, 10 * border, 9 * border + 2])
    assert result["u"] == pytest.approx(resistance / resistance.max(), abs=1e-9)


def core_error(domain, radius, axes, element="P1"):
    """With a core in which D is a tenth. ∇·(D∇u) = −1 has the flux r/axes, whatever D is."""
    scenario = {
        "equations": {"u": "div(D*grad(u)) + 1"},
        "parameters": {"D": {"regions": {"core": 0.1, "default": 1}}},
        "domain": domain | {"regions": {"core": f"{radius} < 0.53"}},
        "boundary": {"all": {"u": {"value": 0}}},
        "initial": {"u": 0},
        "method": {"element": element},
    }
    result = fem_rd.steady(scenario)
    squares, weights = (result.points**2).sum(axis=1), abs(result.weights)
    exact = (1 - squares + 9 * np.maximum(0.53**2 - squares, 0)) / (2 * axes)
    return np.sqrt(weights @ (result["u"] - exact) ** 2 / (weights @ exact**2))


@pytest.mark.parametrize(("element", "order"), [("P1", 2), pytest.param("P2", 3, marks=pytest.mark.long)])
def test_a_core_in_a_disc_converges(element, order):
    coarse, fine = (core_error({"disc": 1, "spacing": h}, "hypot(x, y)", 2, element) for h in (0.1, 0.05))
    assert np.log2(coarse / fine) > order - 0.3 and fine < 0.05**order


@pytest.mark.long
@pytest.mark.parametrize("spacing", [0.24, 0.12])
def test_a_core_in_a_ball_has_an_error_of_second_order(spacing):
    """Its factor depends on where the border lies between two shells of nodes."""
    assert core_error({"ball": 1, "spacing": spacing}, "distance(0, 0, 0)", 3) < 0.7 * spacing**2


def test_a_core_along_a_radius_is_exact():
    assert core_error({"interval": 1, "spacing": 0.1, "coordinates": "spherical"}, "x", 3) < 1e-12


@pytest.mark.parametrize("backend", [pytest.param("compiled", marks=pytest.mark.long), "numpy"])
def test_differences_equal_lumped_quadrilaterals_across_a_border(backend):
    regions = {"clay": "x < 0.7 and y < 0.3", "sand": "x > 0.7 or y > 0.3"}
    scenario = layers({"rectangle": [2, 0.5], "cells": "quad", "regions": regions})
    scenario["boundary"] |= {"periodic": ["y"]}
    fields = []
    for space in ("fd", "fem"):
        method = {"space": space, "scheme": "euler"}
        simulation = fem_rd.Simulation(scenario | {"method": method}, backend=backend)
        simulation.advance_to(0.1)
        fields.append(simulation["u"])
    assert fields[0] == pytest.approx(fields[1], abs=1e-12)


def test_differences_are_refused_off_the_grid():
    with pytest.raises(ScenarioError, match=r"regions.clay: finite differences need the border of the region 'clay'"):
        fem_rd.run(layers({"interval": 2}, method={"space": "fd"}))
    with pytest.raises(ScenarioError, match="finite differences need the border"):
        fem_rd.compare(layers({"interval": 2}))


def test_a_value_is_held_up_to_the_border():
    boundary = {"clay": {"u": {"value": 0}}, "right": {"u": {"value": 1}}}
    result = fem_rd.steady(layers({"interval": 2}, boundary=boundary))
    assert result["u"] == pytest.approx(np.interp(result.points[:, 0], [0.73, 2], [0, 1]), abs=1e-9)


@pytest.mark.long
@pytest.mark.parametrize(("border", "method"), [(0.73, {}), (0.7, {"space": "fd"})])
def test_a_folder_resumes_and_repeats_bit_for_bit(tmp_path, border, method):
    scenario = layers({"rectangle": [2, 0.5]}, border, method=method)
    whole = fem_rd.run(scenario)["u"]
    fem_rd.run(scenario | {"time": {"end": 0.05, "step": 0.001}}, tmp_path / "run")
    resumed = fem_rd.run(scenario, tmp_path / "run", resume=True)
    assert np.array_equal(resumed["u"], whole) and np.array_equal(fem_rd.run(tmp_path / "run")["u"], whole)


def test_a_parameter_of_a_border_belongs_to_the_domain():
    scenario = layers({"interval": 2})
    assert {symbol.name for symbol in fem_rd.load(scenario).domain.parameters} == {"L"}
    with pytest.raises(ScenarioError, match="L changes the domain"):
        fem_rd.branch(scenario, {"L": (0.5, 0.9)})


@pytest.mark.long
def test_a_sweep_moves_the_border(tmp_path):
    domain, borders = {"rectangle": [2, 0.5], "cells": "unstructured"}, [0.43, 1.27]
    swept = fem_rd.sweep(layers(domain), {"L": borders}, tmp_path / "sweep", workers=1)
    for row, border in enumerate(borders):
        assert np.array_equal(swept.result(row)["u"], fem_rd.run(layers(domain, border))["u"])
