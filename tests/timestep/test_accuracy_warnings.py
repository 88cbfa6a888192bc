"""A run says how wrong it may be: by its automatic steps, by a fixed step, or by its mesh."""

import numpy as np
import pytest
from runs import plain_run, quiet_run

import fem_rd

POINT = {"interval": 1, "nodes": 3}
CYCLE = {"u": "v - 2", "v": "2 - u"}


def warned(result, beginning):
    return [warning for warning in result.summary["warnings"] if warning.startswith(beginning)]


# Automatic steps


@pytest.mark.parametrize(("scheme", "tolerance"), [("sbdf2", 1e-3), ("sbdf2", 1e-5), ("imex-euler", 1e-4)])
def test_the_estimate_is_near_the_true_error(scheme, tolerance):
    result = plain_run({"u": "u"}, POINT, {"u": 1}, {"end": 3, "tolerance": tolerance}, method={"scheme": scheme})
    true = abs(result["u"][0] / np.exp(3) - 1)
    assert true / 1.5 < result.summary["estimated_error"]["u"]["field"] < 1.7 * true


@pytest.mark.parametrize("scheme", ["rkc", "sbdf2"])
@pytest.mark.parametrize("end", [0.3, 0.7, 1.5])
def test_the_estimate_holds_while_the_steps_are_still_growing(scheme, end):
    result = plain_run({"u": "-u"}, POINT, {"u": 1}, end, method={"scheme": scheme})
    true = abs(result["u"][0] * np.exp(end) - 1)
    assert true / 2.5 < result.summary["estimated_error"]["u"]["field"] < 2.5 * true


def test_errors_that_add_up_are_warned_of_and_the_advice_helps():
    def run(tolerance):
        result = plain_run({"u": "u"}, POINT, {"u": 1e-10}, {"end": 15, "tolerance": tolerance})
        return warned(result, "The tolerance"), abs(result["u"][0] / (1e-10 * np.exp(15)) - 1)

    (warning,), error = run(1e-3)
    assert error > 0.05
    warnings, error = run(float(warning.split("time.tolerance: ")[1].split("`")[0]))
    assert not warnings and error < 0.01


@pytest.mark.long
def test_an_ignition_is_right_or_warns():
    held = {side: {"u": {"value": 1}} for side in ("right", "top")}
    equations, square = {"u": "lap(u) + 0.25*(2 - u)*exp(20*(1 - 1/u))"}, {"rectangle": [1, 1], "spacing": 0.02}
    for tolerance in (1e-3, 1e-6):
        time = {"end": 0.32, "tolerance": tolerance}
        result = plain_run(equations, square, {"u": 1}, time, boundary=held, backend="compiled")
        is_right = result.summary["species"]["u"]["mean"] == pytest.approx(1.8, rel=0.01)
        assert is_right != bool(warned(result, "The tolerance"))
    assert is_right


def test_a_cycle_that_has_lost_its_phase_is_warned_of_unless_its_start_is_random():
    result = plain_run(CYCLE, POINT, {"u": 3, "v": 2}, 40)
    assert np.hypot(result["u"][0] - 2 - np.cos(40), result["v"][0] - 2 + np.sin(40)) > 0.2
    assert "timing" in warned(result, "The tolerance")[0]
    errors = quiet_run(CYCLE, POINT, {"u": "3 + normal(0, 0.001)", "v": 2}, 40).summary["estimated_error"]
    assert max(each["statistics"] for each in errors.values()) < 0.04 < max(each["field"] for each in errors.values())


def test_a_species_that_dies_out_is_not_warned_of():
    assert quiet_run({"u": "-u"}, POINT, {"u": 1}, 40)["u"].max() < 1e-15


def test_the_estimate_follows_changes_from_python():
    scenario = {"equations": {"u": "r*u"}, "parameters": {"r": 1}, "domain": POINT, "initial": {"u": 1}}
    simulation = fem_rd.Simulation(scenario, backend="numpy")
    simulation.advance_to(3)
    simulation["u"] = simulation["u"] / 2
    simulation.set(r=0.5)
    simulation.advance_to(5)
    true = abs(simulation["u"][0] / (np.exp(4) / 2) - 1)
    assert true / 1.5 < simulation.result().summary["estimated_error"]["u"]["field"] < 1.5 * true


@pytest.mark.long
def test_the_estimate_of_a_resumed_run_is_that_of_an_unbroken_one():
    scenario = {"equations": {"u": "lap(u) + u*(1 - u(t - 1.7))"}, "domain": POINT, "initial": {"u": "1 + x"}}
    whole = fem_rd.run(scenario | {"time": {"end": 60}})
    fem_rd.run(scenario | {"time": {"end": 35}}, "run")
    resumed = fem_rd.run(fem_rd.load("run", {"time.end": 60}), "run", resume=True)
    assert np.array_equal(resumed["u"], whole["u"])
    assert resumed.summary["estimated_error"] == whole.summary["estimated_error"]


# Fixed steps

HARVEST = "log(0.7)/w*(mod(t - 0.5, 1) < w)*u"


@pytest.mark.parametrize(
    ("reaction", "w", "step", "exact"),
    [
        (HARVEST, 1 / 365, 0.001, 0.7**2),
        (HARVEST, 1 / 365, 0.02, 0.7**2),
        (HARVEST, 1 / 8, 1 / 64, 0.7**2),  # the steps fit the pulse
        (HARVEST, 0.3, 0.004, 0.7**2),
        ("exp(-((t - 0.73)/w)^2)/w", 0.003, 0.02, 1 + np.sqrt(np.pi)),
        ("exp(-((t - 0.73)/w)^2)/w", 0.1, 0.02, 1 + np.sqrt(np.pi)),
        ("cos(2*pi*t/w)", 0.02, 0.02, 1),
        ("cos(2*pi*t/w)", 1, 0.02, 1),
        ("tanh((t - 1)/w)/2", 1e-6, 0.002, 1),  # a single switch needs no resolving
    ],
)
def test_a_fixed_step_warns_just_where_it_gets_the_forcing_wrong(reaction, w, step, exact):
    result = plain_run({"u": reaction}, POINT, {"u": 1}, {"end": 2, "step": step}, parameters={"w": w})
    assert bool(warned(result, "The step does not resolve the forcing")) == (abs(result["u"][0] / exact - 1) > 0.02)


def test_a_fixed_step_warns_of_a_pulse_in_the_history_or_at_a_boundary():
    time, pulse = {"end": 1, "step": 0.1}, "exp(-((abs(t) - 0.55)/0.01)^2)"
    assert "initial.u" in plain_run({"u": "u(t - 1)"}, POINT, {"u": pulse}, time).summary["warnings"][0]
    result = plain_run({"u": "lap(u)"}, POINT, {"u": 1}, time, boundary={"left": {"u": {"flux": pulse}}})
    assert "boundary.left.u" in result.summary["warnings"][0]


def test_check_warns_of_a_fixed_step_beforehand():
    scenario = {"equations": {"u": "20*u*(1 - u) + (0.5 < t < 0.51)"}, "domain": POINT, "initial": {"u": 0.01}}
    warnings = fem_rd.check(scenario | {"time": {"end": 1, "step": 0.1}})["warnings"]
    assert [warning.split(":")[0].split()[-1] for warning in warnings][-2:] == ["forcing", "kinetics"]


@pytest.mark.long
def test_a_positive_step_that_is_too_long_for_the_oregonator_warns():
    equations = {"u": "lap(u) + (u - u^2 - 1.4*v*(u - 0.002)/(u + 0.002))/0.001", "v": "0.6*lap(v) + u - v"}
    domain, time, method = {"interval": 0.1, "nodes": 3}, {"end": 20, "step": 0.002}, {"scheme": "positive"}
    result = plain_run(equations, domain, {"u": 0.5, "v": 0.01}, time, method=method, backend="compiled")
    assert warned(result, "The step does not resolve the kinetics")


@pytest.mark.parametrize(
    ("equations", "more", "long", "short"),
    [
        ({"u": "u*(1 - u)"}, {"initial": {"u": 1e-6}}, 1, 0.1),
        ({"u": "10*(1 - u)"}, {"method": {"scheme": "positive"}}, 0.25, 0.05),
        ({"u": "lap(u)"}, {"boundary": {"left": {"u": {"flux": "u*(u - 1)*(2 - u)"}}}}, 2, 0.1),
        ({"u": "0.1*lap(u) - 2*dx(u) + (u - 1)*(2 - u)"}, {"boundary": "periodic"}, 0.5, 0.05),
        ({"u": "0.1*lap(u) + 10*(1 - u)"}, {"method": {"space": "fd"}}, 0.048, 0.025),
    ],
)
def test_a_fixed_step_warns_of_fast_kinetics(equations, more, long, short):
    more, domain = {"initial": {"u": "1 + 1e-6*cos(2*pi*x)"}} | more, {"interval": 1, "nodes": 11}
    for step in (long, short):
        result = plain_run(equations, domain, time={"steps": 5, "step": step}, **more)
        assert bool(warned(result, "The step does not resolve the kinetics")) == (step == long)


def test_positive_may_take_long_steps_through_a_crash():
    result = quiet_run({"u": "-1000*u"}, POINT, {"u": 1}, {"end": 1, "step": 0.1}, method={"scheme": "positive"})
    assert 0 < result["u"].max() < 1e-19


# The mesh


@pytest.mark.parametrize(
    ("domain", "method"),
    [
        ({"interval": 20, "spacing": 0.25}, {}),
        ({"interval": 20, "spacing": 0.25}, {"element": "P2"}),
        ({"rectangle": [20, 1], "spacing": 0.25}, {"space": "fd"}),
        ({"rectangle": [20, 1], "spacing": 0.25}, {}),
    ],
)
def test_a_front_that_the_grid_pins_is_warned_of(domain, method):
    equations, start = {"u": "1e-4*lap(u) + u*(1 - u)*(u - 0.3)"}, {"u": "where(abs(x - 10) < 2.6, 1, 0)"}
    result = plain_run(equations, domain, start, {"end": 40, "step": 0.5}, method=method, signed=["u"])
    assert warned(result, "A front of u is thinner than the mesh")


def test_a_front_at_the_advised_spacing_has_its_speed():
    def run(spacing, end):
        domain, start = {"interval": 60, "spacing": spacing}, {"u": "1/(1 + exp((x - 20)/sqrt(2)))"}
        return plain_run({"u": "lap(u) + u*(1 - u)*(u - 0.3)"}, domain, start, {"end": end, "step": 0.25})

    (warning,) = warned(run(5, 10), "A front")
    result = run(60 / np.ceil(60 / float(warning.split("spacing of ")[1].split()[0])), 60)
    assert not result.summary["warnings"]
    assert result.weights @ result["u"] - 20 == pytest.approx(60 * 0.2 * np.sqrt(2), rel=0.02)


@pytest.mark.parametrize(
    "equation", ["u*(1 - u)*(u - 0.3)", "1e-4*lap(u) + (x < 10.1) - u", "1e-4*lap(u)"], ids=["still", "border", "start"]
)
def test_a_jump_that_is_no_front_is_not_warned_of(equation):
    result = quiet_run({"u": equation}, {"interval": 20, "spacing": 0.25}, {"u": "x < 10.1"}, {"end": 5, "step": 0.25})
    assert abs(np.diff(result["u"])).max() > 0.7
