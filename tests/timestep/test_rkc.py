"""The stabilised explicit scheme, and its choice by a run that names none. Its order is tested with the others'."""

import numpy as np
import pytest
from runs import drift_of_total, l2_error, observed_order, simulate

import fem_rd
from fem_rd.backends import step_matrices
from fem_rd.timestep.schemes import rkc
from fem_rd.timestep.spectral_bound import spectral_bound

RKC = {"scheme": "rkc"}


def amplification(stages, z):
    """Of a step, for u' = λu with z = step·λ."""
    rkc.fill_stages(table := np.zeros((stages, 5)))
    older = latest = np.ones_like(z)
    for mu, nu, mu_tilde, gamma_tilde, _ in table:
        older, latest = latest, 1 + mu * (latest - 1) + nu * (older - 1) + z * (mu_tilde * latest + gamma_tilde)
    return latest


@pytest.mark.parametrize("stages", [2, 3, 4, 7, 24, 200])
def test_the_stages_are_stable_as_far_as_they_are_used_and_no_more_are_taken_than_needed(stages):
    reach = rkc.longest_step(stages, 1.0) + rkc.Rkc.reaction_limit
    assert abs(amplification(stages, np.linspace(-reach, 0, 20001))).max() <= 1
    assert abs(amplification(stages, np.array([-1.25 * reach]))) > 1
    assert [rkc.stage_count(rkc.longest_step(stages, 1.0) * share, 1.0) for share in (0.999, 1.001)] == [
        stages,
        stages + 1,
    ]


@pytest.mark.parametrize("stages", [3, 4, 7, 24, 200])
def test_a_flow_within_the_limit_is_stable(stages):
    """Central differences give z = −2d(1 − cos θ) − i c sin θ, and explicit Euler's limit is c² = 2d."""
    angles = np.linspace(0, np.pi, 5001)
    for d in np.linspace(0.5, 1, 20) * rkc.longest_step(stages, 4.0):
        z = -2 * d * (1 - np.cos(angles)) - 1j * np.sqrt(2 * d * (1 if d <= 0.5 else rkc._FLOW_SHARE)) * np.sin(angles)
        assert abs(amplification(stages, z)).max() <= 1 + 1e-9


@pytest.mark.parametrize("equation", ["lap(u)", "div((1 + x*y)*grad(u))", "lap(u^2) - div(u*grad(v))", "lap(u + v)"])
@pytest.mark.parametrize("cells", ["triangle", "unstructured"])
def test_the_bound_holds_and_is_not_wasteful(equation, cells):
    scenario = {"equations": {"u": equation, "v": "lap(v)/2"}, "initial": {"u": "uniform(1, 2)", "v": "cos(x)^2"}}
    problem = fem_rd.Simulation(scenario | {"domain": {"rectangle": [2, 1], "spacing": 0.2, "cells": cells}}).problem
    rates = np.linalg.eigvals(problem.jacobian(0, problem.initial).toarray() / problem.mass.diagonal()[:, None])
    assert 1 <= spectral_bound(problem, 0, 0, problem.initial) / abs(rates).max() < (1.5 if equation == "lap(u)" else 4)


def test_the_order_holds_far_beyond_eulers_limit_with_moving_boundary_values_and_diffusivity():
    """u = x²·cos t + 1 + sin t, for which the three-point stencil is exact. Explicit Euler needs steps below 0.001."""
    equation = {"u": "(1 + t)*lap(u) - x^2*sin(t) - 2*(1 + t)*cos(t) + cos(t)"}
    boundary = {"all": {"u": {"value": "x^2*cos(t) + 1 + sin(t)"}}}

    def error(step):
        time, rod = {"end": 1, "step": step}, {"interval": 1, "spacing": 0.0625}
        result = simulate(equation, rod, {"u": "x^2 + 1"}, time, boundary=boundary, method=RKC)
        return l2_error(result, lambda x: x**2 * np.cos(1) + 1 + np.sin(1))

    errors = [error(step) for step in (0.1, 0.05, 0.025, 0.0125)]
    assert observed_order(errors) > 1.9 and errors[0] < 0.1**2


def test_the_stages_follow_a_diffusivity_that_grows_a_hundredfold():
    result = simulate(
        {"u": "div(v*grad(u))", "v": "v"},
        {"interval": "pi", "nodes": 65},
        {"u": "2 + cos(x) + uniform(0, 1e-9)", "v": 0.01},
        {"end": np.log(100), "step": 0.05},
        method=RKC,
    )
    assert l2_error(result, lambda x: 2 + np.exp(-0.99) * np.cos(x)) < 1e-3 and drift_of_total(result) < 1e-13


def test_a_uniform_state_stays_exactly_uniform_and_an_absent_species_absent():
    result = fem_rd.run(
        fem_rd.load(
            "spots",
            {
                "domain": {"disc": 3, "spacing": 0.2},
                "output": None,
                "method": RKC,
                "initial": {"N": 0.3, "P": 0},
                "time": {"end": 20, "step": 0.5},
            },
        )
    )
    assert np.ptp(result["N"]) == 0 and not result["P"].any()


@pytest.mark.parametrize("method", [{}, RKC])
@pytest.mark.parametrize(("source", "start"), [("0", "1 + uniform(-1e-6, 1e-6)"), ("1e-6*cos(5*x)", 1)])
def test_faint_short_waves_diffuse_with_automatic_steps(source, start, method):
    """Error control does not see them, and one long step of rkc would leave them nearly as they are."""
    problem = {"u": f"lap(u) + (1 - u)/9 + {source}"}, {"rectangle": ["2*pi", "2*pi"], "nodes": [13, 13]}, {"u": start}
    result, fine = simulate(*problem, {"end": 2}, method=method), simulate(*problem, {"end": 2, "step": 2e-3})
    assert result.summary["method"]["scheme"] == "rkc"
    assert abs(result["u"] - fine["u"]).max() < 0.05 * np.ptp(fine["u"])


def test_a_flow_without_diffusion_is_refused():
    with pytest.raises(fem_rd.ScenarioError, match="sbdf2"):
        simulate({"u": "-dx(u)"}, {"interval": 1, "nodes": 9}, {"u": "x"}, {"end": 1, "step": 0.01}, method=RKC)


def test_a_run_that_names_no_scheme_factorises_only_for_long_steps(monkeypatch):
    calls, factorise = [], step_matrices.factorise
    monkeypatch.setattr(step_matrices, "factorise", lambda *a, **k: calls.append(1) or factorise(*a, **k))

    def decay(end):
        square = {"rectangle": ["pi", "pi"], "nodes": [65, 65]}
        result = simulate(
            {"u": "lap(u) + cos(t/50)/100"}, square, {"u": "2 + cos(x) + (y < 1)*1e-3*cos(9*x)"}, {"end": end}
        )
        assert l2_error(result, lambda x, y: 2 + np.exp(-end) * np.cos(x) + np.sin(end / 50) / 2) < 5e-3
        return result.summary["steps"]

    decay(0.1)
    assert not calls
    assert decay(200) < 300 and 0 < len(calls) < 15


def test_a_fixed_step_beyond_euler_s_limit_gives_no_warning():
    scenario = {"equations": {"u": "lap(u) - u"}, "domain": {"interval": 1, "spacing": 0.05}, "initial": {"u": "1 + x"}}
    assert fem_rd.check(scenario | {"method": {"scheme": "rkc"}, "time": {"end": 1, "step": 0.05}})["warnings"] == []
