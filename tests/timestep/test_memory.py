"""Memories, windows and delays that vary, in reactions."""

import numpy as np
import pandas as pd
import pytest
import sympy
from runs import assert_same_records, observed_order, plain_run, quiet_run
from scipy.integrate import quad, solve_ivp
from scipy.optimize import newton
from scipy.stats import gamma

import fem_rd
from fem_rd import operators

POINT = {"interval": 1, "nodes": 3}
TRANSFORMS = {  # of each kernel, so that the past of exp(s·t) is that times its present
    "memory(u, 1, 2)": lambda s: (1 + s / 2) ** -2,
    "memory(u, 1, 0.5)": lambda s: (1 + 2 * s) ** -0.5,
    "memory(u, 1, 2.5)": lambda s: (1 + s / 2.5) ** -2.5,
    "memory(u, 1, 50)": lambda s: (1 + s / 50) ** -50,
    "memory(u, 0, 2)": lambda s: 1,
    "window(u, 0, 1.03)": lambda s: -np.expm1(-1.03 * s) / (1.03 * s),
    "window(u, 0.5, 1)": lambda s: (np.exp(-s / 2) - np.exp(-s)) * 2 / s,
    "window(u, 0.72, 0.72)": lambda s: np.exp(-0.72 * s),
}
SEASONAL = "u(t - 1 - 0.5*sin(t))"


def logistic(past, **more):
    return {
        "equations": {"u": f"0.1*lap(u) + u*(1 - {past})"},
        "domain": {"interval": 1, "nodes": 5},
        "initial": {"u": "0.5 + 0.1*x"},
        "time": {"end": 2, "step": 0.05},
        "output": {"report": False},
    } | more


def exponential_error(past, time, scheme="sbdf2", size=1.0):
    """In the solution size·exp(0.3·t)."""
    factor = "exp(0.3*(1 + 0.5*sin(t)))" if past == SEASONAL else 1 / TRANSFORMS[past](0.3)
    equations, start = {"u": f"0.3*{factor}*{past}"}, {"u": f"{size}*exp(0.3*t)"}
    result = quiet_run(equations, POINT, start, {"end": 2} | time, method={"scheme": scheme})
    return abs(result["u"][0] / (size * np.exp(0.6)) - 1)


@pytest.mark.parametrize("past", [*TRANSFORMS, SEASONAL])
@pytest.mark.parametrize("scheme", ["sbdf2", *(pytest.param(s, marks=pytest.mark.long) for s in ("implicit", "rkc"))])
def test_fixed_steps_are_of_order_2(past, scheme):
    errors = [exponential_error(past, {"step": step}, scheme) for step in (0.04, 0.02)]
    assert observed_order(errors) == pytest.approx(2, abs=0.35) and errors[-1] < 1e-4


@pytest.mark.parametrize("past", ["memory(u, 1, 0.5)", "window(u, 0.5, 1)"])
def test_automatic_steps_follow_their_tolerance_at_any_density(past):
    assert exponential_error(past, {"tolerance": 1e-6}, size=1e-30) < 3e-4


def test_a_window_keeps_a_density_that_has_fallen_fifty_orders():
    equations = {"u": "-5*u", "v": "window(u, 0, 0.5) - v/1e-1"}
    start = {"u": "exp(-5*t)", "v": np.expm1(2.5) / 12.5}
    result = quiet_run(equations, POINT, start, {"end": 23, "step": 0.02}, method={"scheme": "implicit"})
    assert result["u"][0] < 1e-49 and result["v"] / result["u"] == pytest.approx(np.expm1(2.5) / 12.5, rel=0.02)


@pytest.mark.parametrize("past", ["memory(u, 1, 2)", "memory(u, 1, 0.5)", "window(u, 0, 1)", SEASONAL])
def test_a_species_that_is_absent_stays_so(past):
    assert not quiet_run({"u": f"lap(u) + {past}"}, POINT, {"u": 0}, {"end": 1, "step": 0.1})["u"].any()


SHARES = {  # of each kernel, that lies within this age
    "window({}, 0.33, 1.21)": lambda age: np.clip((age - 0.33) / 0.88, 0, 1),
    "window({}, 0.77, 0.77)": lambda age: 1.0 * (age > 0.77),
    "memory({}, 1, 2)": gamma(2, scale=1 / 2).cdf,
    "memory({}, 1, 1.5)": gamma(1.5, scale=1 / 1.5).cdf,
}
JUMPS = {  # each makes the operand jump from 1 to 3 at this time
    "a species": ("u", {"events": {"e": {"at": 0.503, "set": {"u": 3}}}}, 0.503),
    "a condition": ("u", {"events": {"e": {"when": "t > 0.503", "set": {"u": 3}}}}, 0.503),
    "a parameter": ("a*u", {"events": {"e": {"at": 0.503, "set": {"a": 3}}}}, 0.503),
    "the time": ("1 + 2*(t >= 0.48)", {}, 0.48),
    "the history": ("1 + 2*(t > -0.203)", {}, -0.203),
}


@pytest.mark.long
@pytest.mark.parametrize(
    ("past", "jump"), [(p, j) for p in SHARES for j in JUMPS if "memory" not in p or j != "the time"]
)
def test_the_order_is_2_across_a_jump(past, jump):
    operand, more, when = JUMPS[jump]
    kinks = [when + age for age in (0, 0.33, 0.77, 1.21) if when + age > 0]
    exact = quad(lambda t: np.exp(t - 2) * (1 + 2 * SHARES[past](t - when)), 0, 2, points=kinks)[0]

    def error(time):
        equations, start = {"u": 0, "v": f"{past.format(operand)} - v"}, {"u": 1, "v": 0}
        return abs(plain_run(equations, POINT, start, {"end": 2} | time, parameters={"a": 1}, **more)["v"][0] - exact)

    assert error({"step": 0.04}) < 2 * 0.04**2 and error({"step": 0.005}) < 2 * 0.005**2
    assert jump == "the history" or error({}) < 3e-3


@pytest.mark.parametrize("scheme", ["sbdf2", "rkc"])
def test_a_kernel_that_is_infinite_at_0_keeps_order_2_after_a_jump(scheme):
    exact = quad(lambda t: np.exp(t - 1) * gamma(0.5, scale=2).cdf(t), 0, 1)[0]
    equations, start = {"u": 0, "v": "memory(u, 1, 0.5) - v"}, {"u": "t >= 0", "v": 0}
    runs = (plain_run(equations, POINT, start, {"end": 1, "step": h}, method={"scheme": scheme}) for h in (0.04, 0.01))
    coarse, fine = (abs(result["v"][0] - exact) for result in runs)
    assert coarse / fine > 13 and fine < 3e-5


@pytest.mark.parametrize("time", [{"step": 0.01}, {"tolerance": 1e-4}])
def test_a_varying_delay_passes_a_jump_in_both_directions(time):
    def earlier(t):
        return t - 1.1 - np.sin(2 * t)

    times = np.linspace(0, 4, 400_001)
    assert np.count_nonzero(np.diff(earlier(times) > 1.9)) == 3
    more = {"events": {"e": {"at": 1.9, "set": {"u": 1}}}}
    result = plain_run({"u": 0, "v": "u(t - 1.1 - sin(2*t))"}, POINT, {"u": 0, "v": 1}, {"end": 4} | time, **more)
    assert result["v"][0] == pytest.approx(1 + 4 * np.mean(earlier(times) > 1.9), abs=2e-5)


def test_a_delay_may_come_from_a_table():
    table = {"tau": {"table": pd.DataFrame({"time": [0, 1, 2], "tau": [0.5, 1, 0.2]})}}
    result = quiet_run({"u": 1, "v": "u(t - tau)"}, POINT, {"u": "5 + t", "v": 0}, 2, parameters=table)
    assert result["v"] == pytest.approx(12 - 0.75 - 0.6, rel=1e-5)


@pytest.mark.parametrize("past", ["window(u, 1, 1.001)", "u(t - 1 - 1e-3*sin(t))"])
def test_automatic_steps_meet_a_short_pulse_in_the_history(past):
    start = {"u": "exp(-((t + 0.5)/0.002)^2)", "v": 1}
    found = quiet_run({"u": 0, "v": past}, POINT, start, 1)["v"][0] - 1
    assert found == pytest.approx(0.002 * np.sqrt(np.pi), rel=0.05)


@pytest.mark.parametrize(
    ("past", "tau", "frequency"), [("memory(u, tau, 2)", 4, 1 / 2), ("window(u, 0, tau)", np.pi**2 / 2, 2 / np.pi)]
)
def test_a_faint_cycle_neither_grows_nor_decays_at_the_hopf_point(past, tau, frequency):
    period, start = 2 * np.pi / frequency, {"u": f"1 + 1e-10*sin({frequency}*t)"}
    more = {"parameters": {"tau": tau}, "output": {"sample": period / 4}}
    found = plain_run({"u": f"u*(1 - {past})"}, POINT, start, {"end": 2 * period, "tolerance": 1e-6}, **more).series[
        "u.mean"
    ]
    assert (found - 1) / 1e-10 == pytest.approx(np.sin(np.pi / 2 * np.arange(9)), abs=0.01)


@pytest.mark.parametrize("backend", ["numpy", pytest.param("compiled", marks=pytest.mark.long)])
def test_a_whole_shape_is_a_chain_that_no_output_shows(backend):
    """The constraint comes after the stages among the unknowns."""
    equations, more = {"u": "u*(1 - memory(c/2, 3, 2))"}, {"constraints": {"c": "2*u - c"}}
    more |= {
        "output": {"probes": {"p": [0.5]}, "lines": {"all": [[0], [1]]}},
        "events": {"e": {"at": 2, "set": {"u": 1}}},
    }
    result = quiet_run(equations, POINT, {"u": 0.5}, {"end": 4, "step": 0.01}, backend=backend, **more)

    def rates(t, y):
        return y[0] * (1 - y[2]), (y[0] - y[1]) / 1.5, (y[1] - y[2]) / 1.5

    stages = solve_ivp(rates, (0, 2), [0.5] * 3, rtol=1e-9).y[1:, -1]
    exact = solve_ivp(rates, (2, 4), [1, *stages], rtol=1e-9).y[0, -1]
    assert result["u"] == pytest.approx(exact, rel=1e-4) and result["c"] == pytest.approx(2 * exact, rel=1e-4)
    assert result.series["p.c"][-1] == result.summary["species"]["c"]["max"] == pytest.approx(2 * exact, rel=1e-4)
    assert result.species == ("u", "c") and "memory" not in str([result.summary, list(result.series)])


@pytest.mark.parametrize("past", ["memory(u*m, 1, 2)", "window(u*m, 0.5, 1)"])
def test_a_memory_lives_where_its_operand_does(past):
    equations = {"u": "lap(u)", "m": f"{0.15 / TRANSFORMS[past.replace('u*m', 'u')](0.3)}*{past}"}
    domain, start = {"rectangle": [1, 1], "nodes": [3, 3]}, {"u": 2, "m": "exp(0.3*t)"}
    found = quiet_run(equations, domain, start, {"end": 1, "step": 0.05}, compartments={"m": {"boundary": "top"}})["m"]
    assert np.isnan(found[:6]).all() and found[6:] == pytest.approx(np.exp(0.3), rel=1e-3)


def test_a_chain_stores_no_history():
    fem_rd.run(logistic("memory(u, 100, 3)"), "out")
    with np.load("out/checkpoint.npz") as checkpoint:
        assert checkpoint["history"].size == 0


def test_the_stages_start_from_the_weighted_past():
    problem = fem_rd.Simulation(
        logistic("memory(u^2, 1, 3)", initial={"u": "abs(t + 0.5) < 1e-4"}), backend="numpy"
    ).problem
    assert problem.initial[5::5] == pytest.approx(2e-4 * gamma([1, 2, 3], scale=1 / 3).pdf(0.5), rel=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("step", [0.05, "auto"])
@pytest.mark.parametrize("past", ["memory(u, 1, 2)", "memory(u^2, 0.2, 0.5) + window(u, 0, 0.3)", SEASONAL])
def test_a_resumed_run_is_the_unbroken_one(past, step):
    more = {"time": {"end": 2, "step": step}, "events": {"e": {"at": 0.83, "set": {"u": "u/2"}}}}
    more |= {"noise": {"u": "0.01*u"}} if step != "auto" else {}
    scenario = logistic(past, output={"every": 0.5, "sample": 0.1, "report": False}, **more)

    def interrupt(time, fields):
        if time == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fem_rd.run(scenario, "out", observers=[interrupt])
    assert_same_records(fem_rd.run(scenario, "out", resume=True), fem_rd.run(scenario))


@pytest.mark.parametrize("values", [{"tau": 0}, {"tau": 2, "n": 3}, {"n": 1.5}, {"tau": 0.5}], ids=str)
def test_reset_takes_any_mean_and_shape(values):
    scenario = logistic("memory(u, tau, n)", parameters={"tau": 1, "n": 2})
    changed, fresh = (fem_rd.Simulation(each, backend="numpy") for each in (scenario, fem_rd.load(scenario, values)))
    changed.reset(values)
    for each in (changed, fresh):
        each.advance_to(1)
    assert np.array_equal(changed["u"], fresh["u"])


def test_set_changes_a_window_and_refuses_what_has_not_been_stored():
    scenario = {
        "equations": {"u": 1, "v": "window(u, 0, b) + 0.0001*memory(1, tau, 2)"},
        "parameters": {"b": 1, "tau": 1},
    }
    scenario |= {"domain": POINT, "initial": {"u": "1 + t", "v": 0}, "time": {"step": 0.01}}
    simulation = fem_rd.Simulation(scenario, backend="numpy")
    simulation.advance_to(1)
    simulation.set(b=0.5, tau=2)
    simulation.advance_to(2)
    assert simulation["v"] == pytest.approx(4 - 0.5 - 0.25 + 0.0002, abs=2e-4)
    for values, words in ({"b": 2}, "too short"), ({"tau": 0}, "a mean above 0"), ({"b": -1}, "0 ≤ a ≤ b"):
        with pytest.raises(fem_rd.ScenarioError, match=words):
            simulation.set(values)


@pytest.mark.parametrize("past", [p for p in TRANSFORMS if p != "memory(u, 1, 2)"])
def test_the_problem_reads_a_history(past):
    scenario = logistic(past.replace("(u,", "(a*u,"), parameters={"a": 2})
    problem, u = fem_rd.Simulation(scenario, backend="numpy").problem, np.ones(5)
    weights, factor = problem.mass @ u, TRANSFORMS[past](0.3)
    at = {"t": 0, "u": u, "history": lambda t: np.exp(0.3 * t) * u}
    assert problem.residual(**at) == pytest.approx(weights * (1 - 2 * factor), rel=1e-9)
    assert problem.parameter_derivative(name="a", **at) == pytest.approx(-weights * factor, rel=1e-6)
    whole = sum(problem.delayed_jacobians(**at).values(), problem.jacobian(**at))
    assert whole @ u == pytest.approx(weights * (1 - 2 * factor - 2), rel=1e-9)


@pytest.mark.parametrize(
    ("past", "transform"),
    [
        ("memory(u, tau, 2.5)", lambda s: (1 + 4 * s / 2.5) ** -2.5),
        ("memory(u, tau, 150)", lambda s: (1 + 4 * s / 150) ** -150),
        ("window(u, tau/2, tau)", lambda s: (np.exp(-2 * s) - np.exp(-4 * s)) / (2 * s)),
    ],
)
def test_a_steady_state_has_the_roots_of_its_characteristic_equation(past, transform):
    summary = fem_rd.steady(logistic(past, parameters={"tau": 4}, initial={"u": 1})).summary
    root = newton(lambda s: s + transform(s), 0.1 + 0.5j)
    assert summary["unstable"] == 2 and np.abs(summary["growing"][0]) == pytest.approx([root.real, root.imag], abs=1e-7)


@pytest.mark.long
@pytest.mark.parametrize(
    ("past", "ends", "tau", "frequency"),
    [
        ("memory(u, tau, 2)", (1, 6), 4, 1 / 2),
        ("memory(u, tau, 2)", (6, 0), 4, 1 / 2),
        ("window(u, 0, tau)", (0, 6), np.pi**2 / 2, 2 / np.pi),
        ("memory(u, 4, tau)", (1, 3), 2, 1 / 2),
    ],
)
def test_a_branch_finds_the_hopf_point(past, ends, tau, frequency):
    found = fem_rd.branch(logistic(past, parameters={"tau": 1}, initial={"u": 1}), {"tau": ends}, step=0.1)
    (event,) = found["events"]
    assert (event["value"], event["omega"]) == pytest.approx((tau, frequency), rel=1e-7)
    assert found["points"][-1]["value"] == ends[1]


def test_sympy_gives_the_same_bits():
    u = sympy.Symbol("u")
    past = operators.memory(u, 1, 2) + operators.window(u, 0, 1) + operators.delayed(u, 1 + sympy.sin(operators.t) / 2)
    texts = "memory(u, 1, 2) + window(u, 0, 1) + u(t - 1 - sin(t)/2)"
    first, second = (plain_run({"u": f}, POINT, {"u": 1}, {"end": 1, "step": 0.1})["u"] for f in (past, texts))
    assert np.array_equal(first, second)


def test_a_scenario_may_declare_these_names():
    more = {"parameters": {"memory": 2}, "define": {"window(a, b, c)": "a*b*c"}}
    assert quiet_run({"u": "window(memory, 1, 3)"}, POINT, {"u": 0}, 1, **more)["u"] == pytest.approx(6)


@pytest.mark.parametrize(
    ("past", "words"),
    [
        ("memory(u, 1)", "takes 3 arguments"),
        ("memory(u, -1, 2)", "mean of memory.* is -1"),
        ("memory(u, 1, 0)", "shape of memory.* is 0"),
        ("memory(u, x, 2)", "x is no constant"),
        ("window(u, 2, 1)", "from 2 to 1 ago"),
        ("window(lap(u), 0, 1)", "derivative outside"),
        ("window(u(t - 1), 0, 1)", "stands within window"),
        ("memory(mean(u), 1, 1)", "Take memory first"),
        ("memory(exp(-1.9*t), 1, 2)", "grows too fast"),
        ("window(log(1 + t), 0, 2)", "formula within window"),
        ("u(t - sin(9*t))", "0 or more"),
        ("u(1 - t)", "not written as a delay"),
    ],
)
def test_what_has_no_meaning_is_refused_with_its_place(past, words):
    with pytest.raises(fem_rd.ScenarioError, match=words) as caught:
        fem_rd.Simulation(logistic(past), backend="numpy")
    assert caught.value.place.key == "equations.u"


def test_a_varying_delay_is_refused_for_steady_states_and_beyond_its_history():
    with pytest.raises(fem_rd.ScenarioError, match=r"the delay in u.* varies in time"):
        fem_rd.steady(logistic(SEASONAL))
    with pytest.raises(fem_rd.SimulationError, match="more than the stored history"):
        fem_rd.Simulation(logistic("u(t/2)"), backend="numpy").advance_to(10)


@pytest.mark.parametrize(
    ("equations", "characteristic"),
    [
        ({"u": "window(c, 0, 1) - 1"}, lambda s: s + np.expm1(-s) / s),
        ({"u": "v(t - 1) - 1", "v": "c - 1"}, lambda s: s * s - np.exp(-s)),
    ],
)
def test_a_faint_disturbance_grows_through_a_constraint_and_the_past(equations, characteristic):
    given = {"equations": equations, "constraints": {"c": "lap(c) - c + u"}, "domain": {"interval": 1, "nodes": 3}}
    given |= {"initial": dict.fromkeys(equations, 1 + 1e-10), "time": {"end": 12}}
    simulation, sizes = fem_rd.Simulation(given, backend="numpy"), []
    for time in (6, 12):
        simulation.advance_to(time)
        sizes.append(simulation["u"][0] - 1)
    assert np.log(sizes[1] / sizes[0]) / 6 == pytest.approx(newton(characteristic, 0.7), rel=0.01)


def test_a_faint_disturbance_grows_through_a_boundary_flux_and_the_past():
    given = {"equations": {"u": "lap(u)", "v": "window(u, 0, 1) - 1"}, "domain": {"interval": 1, "nodes": 21}}
    given |= {"boundary": {"left": {"u": {"flux": "2*(v - 1)"}}}, "initial": dict.fromkeys("uv", 1 + 1e-10)}
    simulation, sizes = fem_rd.Simulation(given | {"time": {"end": 10}}, backend="numpy"), []
    for time in (5, 10):
        simulation.advance_to(time)
        sizes.append(simulation["u"][0] - 1)
    rate = newton(lambda s: s**2.5 * np.tanh(s**0.5) + 2 * np.expm1(-s), 1.2)
    assert np.log(sizes[1] / sizes[0]) / 5 == pytest.approx(rate, rel=0.01)


@pytest.mark.parametrize(
    ("moves", "past", "transform", "backend"),
    [
        ("div(u*grad(v))", "window(u, 0, 1)", lambda s: -np.expm1(-s) / s, "numpy"),
        pytest.param("lap(v)", "u(t - 1)", lambda s: np.exp(-s), "compiled", marks=pytest.mark.long),
    ],
)
def test_a_faint_disturbance_grows_where_a_species_moves_by_one_that_remembers_it(moves, past, transform, backend):
    given = {"equations": {"u": f"0.3*lap(u) - 3*{moves}", "v": f"0.3*lap(v) + {past} - 1"}, "time": {"end": 12}}
    given |= {"domain": {"interval": "pi", "nodes": 33}, "initial": {"u": "1 + 1e-10*cos(x)", "v": 1}}
    simulation, sizes = fem_rd.Simulation(given, backend=backend), []
    for time in (6, 12):
        simulation.advance_to(time)
        sizes.append((simulation["u"] - 1) @ np.cos(np.linspace(0, np.pi, 33)))
    rate = newton(lambda s: (s + 0.3) ** 2 - 3 * transform(s), 1)
    assert np.log(sizes[1] / sizes[0]) / 6 == pytest.approx(rate, rel=0.01)
