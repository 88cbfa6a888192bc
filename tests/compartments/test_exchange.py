"""Membranes and regions against closed forms, and the totals that their exchange keeps."""

import numpy as np
import pytest
from cell_models import LAYERS, LINEAR, ON_RIM, QUIET, SATURATING, drift, run, slowest_rate
from runs import observed_order
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import jv

import fem_rd


def decay_rate(scenario, changes, measure, times=(4, 6)):
    simulation, sizes = fem_rd.Simulation(fem_rd.load(scenario, changes), backend="numpy"), []
    for time in times:
        simulation.advance_to(time)
        sizes.append(measure(simulation))
    return np.log(sizes[1] / sizes[0]) / (times[1] - times[0])


def dipole(simulation):
    return np.nansum(simulation["m"] * simulation.points[:, 0])


def test_the_closed_forms_have_their_published_values():
    assert [slowest_rate(2), slowest_rate(3)] == pytest.approx([-0.409360854, -0.509529618], abs=1e-9)


@pytest.mark.parametrize(
    ("shape", "spacings"), [("disc", (0.2, 0.1)), pytest.param("ball", (0.3, 0.15), marks=pytest.mark.long)]
)
def test_a_bulk_and_its_membrane_decay_at_their_rate_to_order_2(shape, spacings):
    exact, odd = slowest_rate(2 if shape == "disc" else 3), {"initial": {"u": "x", "m": "x"}}
    errors = [abs(decay_rate(LINEAR, odd | {"domain": {shape: 1, "spacing": h}}, dipole) / exact - 1) for h in spacings]
    assert observed_order(errors) == pytest.approx(2, abs=0.15) and errors[-1] < 0.002


def test_quadratic_elements_follow_a_curved_membrane():
    rate = decay_rate(LINEAR, {"initial": {"u": "x", "m": "x"}, "method.element": "P2"}, dipole)
    assert rate == pytest.approx(slowest_rate(2), rel=1e-4)


def test_a_cylindrical_section_has_the_rate_of_its_body():
    """On the side of a cylinder, u = J₀(qr) cos z and m = cos z."""

    def mismatch(rate):
        q = np.sqrt(complex(-rate - 1))
        value, slope = (complex(each).real for each in (jv(0, q), -q * jv(1, q)))
        return (slope + 2 * value) * (rate + 1.1) - 2 * value

    changes = {
        "domain": {"rectangle": [1, "pi"], "nodes": [21, 41], "coordinates": "cylindrical"},
        "compartments.m.boundary": "right",
        "boundary": {"right": {"u": {"flux": "m - k*u"}}},
        "initial": {"u": "cos(y)", "m": "cos(y)"},
    }
    rate = decay_rate(LINEAR, changes, lambda s: np.nansum(s["m"] * np.cos(s.points[:, 1])))
    assert rate == pytest.approx(brentq(mismatch, -1, 0), rel=2e-3)


def test_two_regions_even_out_at_their_rate_to_order_2():
    exact = -(brentq(lambda q: q * np.tan(q) - 1, 0, 1.5) ** 2)
    rates = [
        decay_rate(LAYERS, {"domain.spacing": h, "time.step": h / 2}, lambda s: s["c"][0] - 0.5, times=(3, 4))
        for h in (0.1, 0.05, 0.025)
    ]
    assert exact == pytest.approx(-0.740173884, abs=1e-9) and rates[-1] == pytest.approx(exact, rel=1e-4)
    assert observed_order(abs(np.array(rates) - exact)) == pytest.approx(2, abs=0.1)


def test_regions_meet_across_a_periodic_side_too():
    exact = -4 * brentq(lambda q: 2 * q * np.tan(q) - 1, 0, 1.5) ** 2
    rate = decay_rate(
        LAYERS, {"boundary.periodic": "x", "p": "0.5*cos(pi*x)^2"}, lambda s: s["c"][5] - 0.5, times=(1, 2)
    )
    assert rate == pytest.approx(exact, rel=3e-3)


def test_a_ligand_binds_to_receptors_on_the_rim():
    scenario = {
        "equations": {"A": "100*lap(A)", "X": "B - A*X", "B": "A*X - B"},
        "compartments": {"X": ON_RIM, "B": ON_RIM},
        "domain": {"disc": 1, "spacing": 0.1},
        "boundary": {"all": {"A": {"flux": "B - A*X"}}},
        "initial": {"A": 1, "X": 1, "B": 0},
        "time": {"end": 10},
        "output": QUIET | {"sample": 0.5, "integrals": {"inside": "A", "bound": "B"}},
    }
    result = run(scenario)
    assert result.series["A.mean"][1] == pytest.approx(0.537716, rel=3e-3)
    assert result.series["A.mean"][-1] == pytest.approx(2**0.5 - 1, rel=1e-3) and drift(result) < 1e-11


@pytest.mark.parametrize("changes", [{}, SATURATING], ids=["linear", "saturating"])
def test_the_steps_are_of_order_2_from_a_start_that_does_not_match_the_flux(changes):
    found = [
        run(LINEAR, changes | {"time.step": step, "domain.spacing": 0.1})["u"] for step in (0.04, 0.02, 0.01, 0.005)
    ]
    assert observed_order(abs(np.diff(found, axis=0)).max(axis=1)) == pytest.approx(2, abs=0.12)


METHODS = {
    "sbdf2": {},
    "automatic": {"time.step": None},
    "implicit": {"method.scheme": "implicit"},
    "rkc": {"method.scheme": "rkc"},
    "imex-euler": {"method.scheme": "imex-euler"},
    "euler": {"method.scheme": "euler", "time.step": 0.004},
    "consistent mass": {"method.mass": "consistent"},
    "quadrature": {"method.reaction": "quadrature"},
    "P2": {"method.element": "P2"},
    "a patch": {"k": "1 + (y > 0.13)"},
    "seasons": {"k": "2 + sin(3*t)"},
    "a box": {"domain": {"box": [1, 1, 1], "spacing": 0.25, "cells": "hexahedron"}},
    "the ends of a line": {"domain": {"interval": 1, "spacing": 0.1}},
    "a sphere by its radius": {"domain": {"interval": 1, "spacing": 0.1, "coordinates": "spherical"}},
    "differences": {"domain": {"rectangle": [1, 1], "spacing": 0.25}, "method": {"space": "fd", "scheme": "sbdf2"}},
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("changes", [{}, SATURATING], ids=["linear", "saturating"])
def test_an_exchange_keeps_the_total(changes, method):
    result = run(LINEAR, changes | METHODS[method] | {"output.sample": 0.1})
    assert drift(result) < 1e-13 and np.ptp(result.series["bound"]) > 0.01


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("changes", [{}, SATURATING], ids=["linear", "saturating"])
def test_compiled_steps_are_the_plain_ones(changes, method):
    plain, compiled = (run(LINEAR, changes | METHODS[method], backend) for backend in ("numpy", "compiled"))
    assert drift(compiled) < 1e-12
    np.testing.assert_allclose(compiled["m"], plain["m"], atol=1e-9)
    for column, values in plain.series.items():
        np.testing.assert_allclose(compiled.series[column], values, atol=1e-9)


@pytest.mark.parametrize("backend", ["numpy", "compiled"])
@pytest.mark.parametrize("has_membrane", [False, True])
def test_both_sides_of_a_border_see_the_mean_of_a_parameter(has_membrane, backend):
    membrane = {
        "equations": {"c": "lap(c)", "n": "p*(c - n)"},
        "compartments": {"n": {"boundary": "core/edge"}},
        "boundary": {"core/edge": {"c": {"flux": "p*(n - c)"}}},
    }
    scenario = LAYERS | membrane if has_membrane else LAYERS
    result, mean = (run(scenario, {"p": p}, backend) for p in ({"regions": {"core": 1, "edge": 3}}, 2))
    assert drift(result) < 1e-13
    np.testing.assert_allclose(result["n"], mean["n"])


def test_explicit_steps_on_a_membrane_are_limited_only_along_it():
    scenario = LINEAR | {"equations": {"u": "0*u", "m": "lap(m)"}, "parameters": {}, "boundary": {}}
    changes = {"domain": {"rectangle": [2, 1], "spacing": 0.1}, "method.scheme": "euler", "time.step": 0.004}
    assert drift(run(scenario, changes | {"time.end": 0.04})) < 1e-13  # and no warning


def test_a_remembered_point_is_a_unit_mass_whichever_species_is_first():
    scenario = LINEAR | {"equations": {"m": "0*m", "u": "memory(u*point(0, 0), 1, 1)"}, "parameters": {}}
    changes = {"boundary": {}, "initial.u": 1, "domain.scale": 2, "time": {"end": 0.01, "step": 0.01}}
    assert np.ptp(run(scenario, changes).series["inside"]) == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize("backend", ["numpy", pytest.param("compiled", marks=pytest.mark.long)])
def test_a_bulk_that_is_given_by_a_constraint_passes_on_all_that_it_takes(backend):
    bound = run(LINEAR, SATURATING | {"equations.u": None, "constraints.u": "lap(u)"}, backend).series["bound"]
    assert np.ptp(bound) < 1e-12


def test_the_total_is_kept_however_the_two_sides_are_written():
    changes = {"equations.m": "lap(m) + k*u*m^2/(1 + m^2) - m", "boundary.all.u.flux": "m - k*u + k*u/(1 + m^2)"}
    assert drift(run(LINEAR, changes)) < 1e-13


@pytest.mark.long
@pytest.mark.parametrize("flux", ["m - k*u", "-k*u"], ids=["reversible", "one way"])
def test_a_volume_that_is_too_large_to_factorise_has_the_same_steps(flux, monkeypatch):
    from fem_rd.backends import step_matrices

    monkeypatch.setattr(step_matrices, "SMALL_VOLUME", 10)
    monkeypatch.setattr(step_matrices, "factorise", None)
    changes = {"domain": {"ball": 1, "spacing": 0.3}, "equations.m": f"Dm*lap(m) - ({flux})", "time.step": 0.002}
    changes |= {"boundary.all.u.flux": flux, "time.end": 0.1}
    np.testing.assert_allclose(run(LINEAR, changes, "compiled")["m"], run(LINEAR, changes)["m"], atol=1e-11)


def test_a_fast_linear_exchange_does_not_limit_the_step():
    found = run(LAYERS, {"p": 1e6, "time.step": 0.01})
    whole = 0.5 + sum(2 / (np.pi * k) * (-1) ** (k // 2) * np.exp(-((k * np.pi / 2) ** 2)) for k in (1, 3))
    assert found["c"][0] == pytest.approx(whole, rel=1e-3)


FAST = {"boundary.core/edge": {"c": {"flux": "p*(n^2 - c^2)"}, "n": {"flux": "p*(c^2 - n^2)"}}, "p": 30}


def test_a_step_that_is_too_long_for_a_nonlinear_exchange_is_warned_of():
    assert "the exchange between compartments acts" in fem_rd.check(fem_rd.load(LAYERS, FAST))["warnings"][0]


@pytest.mark.parametrize("changes", [{"time.step": None}, {"method.scheme": "implicit", "time.step": 0.005}])
def test_a_fast_nonlinear_exchange_agrees_with_scipy(changes):
    problem = fem_rd.Simulation(fem_rd.load(LAYERS, FAST | changes), backend="numpy").problem
    mass = problem.mass.diagonal()
    exact = solve_ivp(lambda t, u: problem.residual(t, u) / mass, (0, 1), problem.initial, "Radau", rtol=1e-8)
    result = run(LAYERS, FAST | changes)
    np.testing.assert_allclose(result["n"], problem.fields(exact.y[:, -1])["n"], atol=2e-3)
    assert drift(result) < 1e-12 and len(problem.initial) == 22


NUCLEUS = {
    "equations": {"c": "lap(c)", "n": "lap(n)", "m": "0.1*lap(m) + c - 2*m + n"},
    "compartments": {"c": {"region": "default"}, "n": {"region": "nucleus"}, "m": {"boundary": "nucleus/default"}},
    "boundary": {"nucleus/default": {"c": {"flux": "m - c"}, "n": {"flux": "m - n"}}},
    "initial": {"c": "1 + x/2", "n": 0, "m": 0},
    "time": {"end": 20, "step": 0.1},
    "output": QUIET | {"integrals": {"cytosol": "c", "nucleus": "n", "envelope": "m"}},
}


@pytest.mark.parametrize("shape", ["disc", pytest.param("ball", marks=pytest.mark.long)])
def test_a_membrane_between_two_regions_passes_a_species_on(shape):
    inner = "x^2 + y^2" + " + z^2" * (shape == "ball")
    result = run(NUCLEUS | {"domain": {shape: 1, "spacing": 0.15, "regions": {"nucleus": f"{inner} < 0.25"}}})
    total = sum(result.series[name] for name in ("cytosol", "nucleus", "envelope"))
    share = 3 / 4 / 2 if shape == "disc" else 7 / 8 / (1 + 3 / 4)  # of the cytosol, in all three measures
    assert np.ptp(total) < 1e-12
    assert [result.summary["species"][name]["mean"] for name in "cnm"] == pytest.approx([share] * 3, rel=0.02)


def test_an_open_membrane_takes_conditions_at_its_ends():
    scenario = {
        "equations": {"m": "lap(m) + u", "u": "lap(u)"},
        "compartments": {"m": {"boundary": "top"}},
        "domain": {"rectangle": [1, 1], "spacing": 0.25},
        "boundary": {"left": {"m": {"value": 0}}, "right": {"m": {"flux": 1}}, "bottom": "zero-flux"},
        "initial": {"m": 0, "u": 2},
    }
    result = fem_rd.steady(scenario)
    x, y = result.points.T
    np.testing.assert_allclose(result["m"], np.where(y == 1, 3 * x - x**2, np.nan), atol=1e-10)


@pytest.mark.parametrize("backend", ["numpy", pytest.param("compiled", marks=pytest.mark.long)])
def test_formulas_need_no_value_outside_their_compartment(backend):
    """The same equation, on a region and on a habitat of that shape."""
    equation = "lap(log(c)) + dx(sqrt(c))^2 + c*log(2/c) + 1/c + sqrt(1 - x)"
    alone = {"equations": {"c": equation}, "initial": {"c": "1 + sqrt(1 - x)"}, "time": LAYERS["time"], "output": QUIET}
    part = run(alone | {"domain": LAYERS["domain"], "compartments": {"c": {"region": "core"}}}, backend=backend)
    whole = run(alone | {"domain": {"interval": 1, "spacing": 0.1}}, backend=backend)
    np.testing.assert_allclose(part["c"], np.r_[whole["c"], [np.nan] * 10], rtol=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {"equations.c": "lap(c)/100 - dx(c*(1 + y))", "method.advection": "limited", "time.step": 0.01},
        {"equations.c": "-lap(lap(c))/100 - c^3"},
        {"constraints.v": "lap(v) + c - v", "equations.c": "lap(c) - div(c*grad(v))"},
        {"equations.c": "lap(c) + point(0.3, 0.3) - c(t - 0.1)"},
        {"boundary": {"bottom": {"c": {"value": "1 + t"}}, "left": {"c": {"flux": "-c^2"}}}},
        {"method.scheme": "positive", "domain.cells": "quad"},
        {"events.cull": {"every": 0.1, "set": {"c": "c - mean(c)/10 + minimum(c)/10"}}},
    ],
    ids=lambda changes: str(next(iter(changes.values()))),
)
def test_a_region_is_as_a_habitat_of_its_shape(changes):
    scenario = {
        "equations": {"c": "lap(c) - c^2"},
        "domain": {"rectangle": [1, 1], "spacing": 0.25},
        "initial": {"c": "1 + x*y"},
        "time": {"end": 0.3, "step": 0.02},
        "output": QUIET,
    }
    whole = run(scenario, changes)
    within = {"domain.rectangle": [2, 1], "domain.regions": {"core": "x < 1"}}
    part = run(scenario, changes | within | {"compartments": {name: {"region": "core"} for name in whole.species}})
    np.testing.assert_allclose(part["c"][part.points[:, 0] <= 1], whole["c"], rtol=1e-6)
    assert part.summary["species"]["c"] == pytest.approx(whole.summary["species"]["c"], rel=1e-5)


def test_noise_on_a_membrane_has_the_variance_of_its_length():
    changes = {"equations.m": "0", "boundary": None, "noise.m": 1, "time": {"end": 20, "step": 0.02}}
    bound = run(LINEAR, changes | {"output.sample": 0.02}).series["bound"]
    assert np.var(np.diff(bound)) == pytest.approx(2 * np.pi * 0.02, rel=0.15)


def test_a_faint_polarity_grows_at_its_rate_with_automatic_steps():
    """With u held, a disturbance cos θ of the membrane grows at 2 − Dm."""
    scenario = LINEAR | {"equations": {"u": "lap(u)", "m": "Dm*lap(m) + 2*u*(m - 1)*m"}, "boundary": None}
    changes = {"initial": {"u": 1, "m": "1 + 1e-10*x"}, "time": {"end": 3}, "domain.spacing": 0.1}
    rate = decay_rate(scenario, changes, lambda s: np.nanmax(s["m"]) - np.nanmin(s["m"]), times=(0, 3))
    assert rate == pytest.approx(1.9, rel=0.02)
