"""Delays and memories within transport."""

import numpy as np
import pytest
from runs import drift_of_total, observed_order, plain_run, quiet_run
from scipy.optimize import newton

import fem_rd

FIRST_FRAME = {"output": {"times": [0]}}
ROOT = -1.10265948 + 1.50258021j  # of λ + 1 + exp(−λ)/2


def line(cells):
    return {"interval": "pi", "nodes": cells + 1}


def mode_error(term, root, cells, time, **more):
    """In the mode Re exp(root·t)·cos x about u = 1, relative to its envelope at t = 2."""
    start = {"u": f"1 + 1e-7*exp({root.real}*t)*cos({root.imag}*t)*cos(x)"}
    result = quiet_run({"u": f"lap(u) + {term}"}, line(cells), start, {"end": 2} | time, **FIRST_FRAME, **more)
    assert drift_of_total(result) < 1e-11
    return abs((result["u"][0] - result["u"][-1]) / 2e-7 - np.exp(2 * root).real) / abs(np.exp(2 * root))


@pytest.mark.parametrize("term", ["0.5*div(u*grad(u(t - 1)))", pytest.param("lap(u(t - 1))/2", marks=pytest.mark.long)])
@pytest.mark.parametrize(
    "method", [{}, pytest.param({"space": "fd", "scheme": "implicit"}, marks=pytest.mark.long)], ids=str
)
def test_a_mode_follows_its_root_at_order_2_in_space_and_time(term, method):
    assert abs(ROOT + 1 + np.exp(-ROOT) / 2) < 1e-7
    errors = [mode_error(term, ROOT, cells, {"step": 1 / cells}, method=method) for cells in (16, 32, 64)]
    assert observed_order(errors) == pytest.approx(2.15, abs=0.3) and errors[-1] < 0.002


@pytest.mark.parametrize(
    ("past", "transform"),
    [
        ("window(u, 0, 1)", lambda s: -np.expm1(-s) / s),
        ("memory(u, 0.1, 2)", lambda s: (1 + s / 20) ** -2),
        ("memory(u, 0.1, 1.5)", lambda s: (1 + s / 15) ** -1.5),
    ],
)
def test_a_mode_follows_a_remembered_gradient(past, transform):
    root = complex(newton(lambda s: s + 1 - transform(s) / 2, -0.4))
    assert mode_error(f"-0.5*div(u*grad({past}))", root, 32, {"step": 0.04}) < 0.002


def test_a_delayed_flow_carries_a_mode():
    root = newton(lambda s: s + 1 + 1j * np.exp(-s / 2), -0.7 - 1j)
    start = {"u": f"exp({root.real}*t)*cos(x + {root.imag}*t)"}
    domain, more = {"interval": "2*pi", "nodes": 129}, {"boundary": "periodic", "signed": ["u"]}
    result = quiet_run({"u": "lap(u) - dx(u(t - 0.5))"}, domain, start, {"end": 1, "step": 0.01}, **more)
    assert result["u"] == pytest.approx(np.exp(root + 1j * result.points[:, 0]).real, abs=1e-3)


@pytest.mark.parametrize(
    "term", ["0.95*lap(u(t - 1))", "0.95*lap(u(t - 0.03))", "5*lap(memory(u, 0, 1))", "4*lap(window(u, 0, 0.02))"]
)
def test_long_steps_damp_the_shortest_waves(term):
    start, time = {"u": "1 + uniform(-0.01, 0.01)"}, {"end": 6, "step": 0.1}
    result = quiet_run({"u": f"lap(u) + {term}"}, line(64), start, time, **FIRST_FRAME)
    assert np.ptp(result["u"]) < np.ptp(result.frame(0)["u"]) and drift_of_total(result) < 1e-11


@pytest.mark.long
def test_automatic_steps_let_a_faint_wave_grow_at_its_rate():
    """The consumer v follows where u was, and so overshoots."""
    equations = {"u": "0.1*lap(u) - (v - 1)", "v": "0.1*lap(v) - 2*div(v*grad(u(t - 0.5)))"}
    root = newton(lambda s: (s + 0.1) ** 2 + 2 * np.exp(-s / 2), 0.3 + 1.2j)

    def wave(factor):
        return f"1 + 1e-10*{abs(factor)}*exp({root.real}*t)*cos({root.imag}*t + {np.angle(factor)})*cos(x)"

    result = plain_run(equations, line(64), {"u": wave(1), "v": wave(-root - 0.1)}, 6)
    amplitude = result.weights @ (np.cos(result.points[:, 0]) * (result["u"] - 1)) * 2 / np.pi / 1e-10
    assert abs(amplitude - np.exp(6 * root).real) < 0.01 * abs(np.exp(6 * root))


@pytest.mark.parametrize(
    ("term", "is_warned"),
    [
        ("0.9*div(u*grad(u(t - 1)))", False),
        ("1.1*div(u*grad(u(t - 1)))", True),
        ("-1.1*dx(dx(u(t - 1)))", True),
        ("3*lap(window(u, 0, 1))", False),
        ("-1.1*lap(window(u, 0, 1))", True),
        ("7.9*lap(memory(u, 1, 3))", False),  # (1 + λ/3)³ = −8 has roots on the imaginary axis
        ("8.1*lap(memory(u, 1, 3))", True),
    ],
)
def test_delayed_diffusion_that_outweighs_the_present_one_is_warned_of(term, is_warned):
    scenario = {"equations": {"u": f"lap(u) + {term}"}, "initial": {"u": 1}}
    scenario |= {"domain": {"rectangle": [1, 1], "spacing": 0.25}, "time": {"end": 1}}
    assert any("outweighs its diffusion" in each for each in fem_rd.check(scenario)["warnings"]) == is_warned


@pytest.mark.parametrize(
    ("equation", "method", "words"),
    [
        ("lap(u(t - 1))", {}, "ill-posed"),
        ("dx(u(t - 1))", {}, "ill-posed"),
        ("dx(window(u, 0, 1))", {}, "ill-posed"),
        ("lap(u) + lap(u(t - 1))/2", {"scheme": "euler"}, "`euler` cannot take a delayed value"),
        ("lap(u) + lap(u(t - 1))/2", {"scheme": "rkc"}, "`rkc` cannot take a delayed value"),
        ("lap(u) + div(u*grad(u(t - 1)))/2", {"advection": "limited"}, "cannot be limited"),
        ("-lap(lap(u(t - 1)))", {}, "up to the second"),
    ],
)
def test_what_cannot_be_solved_is_refused(equation, method, words):
    with pytest.raises(fem_rd.ScenarioError, match=words):
        plain_run({"u": equation}, line(8), {"u": 1}, {"end": 1, "step": 0.001}, method=method)


@pytest.mark.parametrize(("tau", "is_warned"), [(1, True), (0.3, False)])
def test_a_fixed_step_that_misses_growing_waves_is_warned_of(tau, is_warned):
    scenario = fem_rd.load("memory-diffusion-waves", {"tau": tau, "time.step": 1, "domain.spacing": 0.1})
    assert any("delayed transport drives waves" in each for each in fem_rd.check(scenario)["warnings"]) == is_warned


@pytest.mark.long
def test_a_branch_finds_the_hopf_point_of_a_mode_on_a_fine_mesh():
    """λ + k² + (1 + 0.9k²)·exp(−λτ) = 0, with the mesh's own k² for the first mode."""
    scenario = {"equations": {"u": "lap(u) + 0.9*div(u*grad(u(t - tau))) + u*(1 - u(t - tau))"}, "initial": {"u": 1}}
    scenario |= {"parameters": {"tau": 1}, "domain": {"interval": 2, "nodes": 101}}
    square = (100 * np.sin(np.pi / 200)) ** 2
    frequency = np.sqrt((1 + 0.9 * square) ** 2 - square**2)
    (event,) = fem_rd.branch(scenario, {"tau": (1, 1.3)}, step=0.25)["events"]
    tau = np.arccos(-square / (1 + 0.9 * square)) / frequency
    assert (event["value"], event["omega"]) == pytest.approx((tau, frequency), rel=1e-6)
