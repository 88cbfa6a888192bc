"""Events on conditions, against closed forms and SciPy."""

import math

import numpy as np
import pandas as pd
import pytest
from runs import assert_same_records, observed_order, plain_run, quiet_run
from scipy.integrate import solve_ivp

import fem_rd
from fem_rd import SimulationError

LINE = {"interval": 2, "nodes": 3}
RESTOCK = {"restock": {"when": "integral(u) < 1", "set": {"u": "u + 1"}}}


def times_of(result):
    return [event["time"] for event in result.summary["events"]]


@pytest.mark.parametrize(
    ("backend", "method"),
    [("numpy", {}), ("compiled", {}), ("compiled", {"space": "fd"}), ("compiled", {"scheme": "rkc"})],
)
def test_times_converge_at_the_schemes_order(backend, method):
    exact = math.log(2) + math.log(3) * np.arange(4)
    runs = [
        quiet_run(
            {"u": "lap(u) - u"}, LINE, {"u": 1}, {"end": 4.5, "step": step}, backend, events=RESTOCK, method=method
        )
        for step in (0.04, 0.02, 0.01, 0.005)
    ]
    order = 1 if method.get("space") else 2
    assert observed_order([abs(times_of(run) - exact).max() for run in runs]) == pytest.approx(order, abs=0.15)
    assert runs[-1]["u"] == pytest.approx(1.5 * np.exp(exact[-1] - 4.5), abs=3 * 0.005**order)


@pytest.mark.parametrize("backend", ["numpy", "compiled"])
def test_automatic_steps_agree_with_scipy(backend):
    def rates(_, y):
        return [y[0] * (1 - y[1]), y[1] * (y[0] - 1)]

    def outbreak(_, y):
        return y[0] - 1.5

    outbreak.terminal, outbreak.direction = True, 1
    time, state, times = 0.0, [0.5, 0.5], []
    while (found := solve_ivp(rates, (time, 20), state, events=outbreak, rtol=1e-11, atol=1e-12)).status == 1:
        time, state = found.t[-1], found.y[:, -1] * [0.4, 1] + [0, 0.1]
        times.append(time)
    events = {"spray": {"when": "maximum(N) > 1.5", "set": {"N": "0.4*N", "P": "P + 0.1"}}}
    equations, time = {"N": "N*(1 - P)", "P": "P*(N - 1)"}, {"end": 20, "tolerance": 1e-7}
    result = quiet_run(equations, LINE, {"N": 0.5, "P": 0.5}, time, backend, events=events)
    assert len(times) > 2
    assert times_of(result) == pytest.approx(times, abs=5e-3)


@pytest.mark.parametrize("backend", ["numpy", "compiled"])
def test_order_holds_with_a_delay(backend):
    """u' = −u(t − 1) from 1 reaches ½ at t = ½, where 1 is added. The method of steps gives u(3)."""
    events = {"release": {"when": "mean(u) < 0.5 and t < 1", "set": {"u": "u + 1"}}}
    runs = (
        plain_run({"u": "-u(t - 1)"}, LINE, {"u": 1}, {"end": 3, "step": step}, backend, events=events, signed=["u"])
        for step in (0.037, 0.037 / 2, 0.037 / 4, 0.037 / 8)
    )
    errors = [abs(run["u"][0] + 13 / 24) for run in runs]
    assert observed_order(errors) > 1.8
    assert errors[-1] < 3e-5


@pytest.mark.parametrize("step", [0.7, "auto"])
@pytest.mark.parametrize(
    ("condition", "times"),
    [
        ("5.001 < mean(u) < 5.002", [5.001]),
        ("sin(20*t) > 0.999 and t < 0.8", [(math.asin(0.999) + 2 * math.pi * k) / 20 for k in range(3)]),
        ("maximum(exp(-1e6*(t - 7)^2)*x) > 1", [7 - math.sqrt(math.log(2)) / 1000]),
        ("floor(t/3) == 2", [6]),
    ],
)
def test_a_long_step_passes_over_no_condition(condition, times, step):
    result = plain_run({"u": "1"}, LINE, {"u": 0}, {"end": 10, "step": step}, events={"e": {"when": condition}})
    assert times_of(result) == pytest.approx(times, abs=1e-9)


def test_one_event_sets_off_another_at_the_same_time():
    events = RESTOCK | {"harvest": {"at": 1, "set": {"u": "u/4"}}}
    result = quiet_run({"u": "0"}, LINE, {"u": 1}, 2, events=events, output={"every": 1})
    assert result.summary["events"] == [{"name": "harvest", "time": 1}, {"name": "restock", "time": 1}]
    assert result.frame(1)["u"] == pytest.approx(1.25)


def test_a_callback_sets_off_an_event():
    def harvest(simulation):
        simulation["u"] = 0.25 if simulation.time == 1 else simulation["u"]

    scenario = {"equations": {"u": "0"}, "domain": LINE, "initial": {"u": 1}, "time": {"end": 2}, "events": RESTOCK}
    result = fem_rd.run(scenario, callbacks=[(harvest, 1)])
    assert times_of(result) == [1]
    assert result["u"] == pytest.approx(1.25)


@pytest.mark.parametrize("time", [{"step": 0.01}, {"tolerance": 1e-6}])
def test_a_stopped_run_ends_on_the_threshold_and_stays_stopped(time, tmp_path):
    scenario = {"equations": {"u": "-u"}, "domain": LINE, "initial": {"u": 1}, "time": {"end": 50} | time}
    scenario |= {"events": {"extinct": {"when": "maximum(u) < 1e-6", "stop": True}}, "output": {"report": False}}
    result = fem_rd.run(scenario, tmp_path / "out")
    assert result.summary["stopped"]
    assert result.time == result.series["time"][-1] == pytest.approx(math.log(1e6), abs=3e-3)
    assert result["u"] == pytest.approx(1e-6, rel=1e-9)
    summary = dict(result.summary)
    resumed = fem_rd.run(scenario, tmp_path / "out", resume=True)
    assert_same_records(resumed, fem_rd.run(scenario))
    assert (resumed.summary["events"], resumed.summary["stopped"]) == (summary["events"], True)


@pytest.mark.parametrize("step", [0.01, "auto"])
@pytest.mark.parametrize(
    "events",
    [
        {"low": {"when": "mean(u) < 0.5", "set": {"u": 2}}, "high": {"when": "mean(u) > 1.5", "set": {"u": 0}}},
        {"low": {"when": "mean(u) < 0.5", "set": {"u": "u + 1e-9"}}},
        {"low": {"when": "mean(u) < 0.5", "set": {"r": 1}}, "high": {"when": "mean(u) > 0.5", "set": {"r": -1}}},
    ],
)
def test_events_without_end_are_stopped(events, step):
    with pytest.raises(SimulationError, match=r"fires without end: by t = 0\.69"):
        plain_run({"u": "r*u"}, LINE, {"u": 1}, {"end": 10, "step": step}, parameters={"r": -1}, events=events)


def test_a_condition_with_no_value_is_an_error():
    with pytest.raises(SimulationError, match="condition of the event e has no value"):
        plain_run({"u": "-1"}, LINE, {"u": 2}, 1.5, events={"e": {"when": "mean(sqrt(u - 1)) > 5"}})


def test_a_constrained_species_turns_a_condition_true_once():
    events = {"e": {"when": "mean(c) < 0.25"}}
    result = quiet_run(
        {"u": "-u"}, LINE, {"u": 1}, {"end": 1, "step": 0.01}, constraints={"c": "u^2 - c"}, events=events
    )
    assert times_of(result) == pytest.approx([math.log(2)], abs=1e-4)


@pytest.mark.parametrize("step", [0.03, "auto"])
def test_output_and_pauses_change_nothing(step):
    scenario = {"equations": {"u": "lap(u) - u"}, "domain": LINE, "initial": {"u": "1 + x/9"}, "events": RESTOCK}
    scenario["time"] = {"end": 4, "step": step}
    whole, paused = fem_rd.run(scenario | {"output": {"sample": 0.007}}), fem_rd.Simulation(scenario)
    for time in (0.31, 1.333, 2.5):
        paused.advance_to(time)
        paused.step()
    paused.advance_to(4)
    assert np.array_equal(paused["u"], whole["u"])
    assert times_of(paused.result()) == times_of(whole)
    assert 2 * whole.series["u.mean"].min() >= 1


@pytest.mark.parametrize("step", [0.1, 0.3, "auto"])
@pytest.mark.parametrize("condition", ["t > 0", "sin(t) > 0", "t > 1e-5"])
def test_a_condition_that_turns_true_at_once_does_so_once(condition, step):
    events = {"e": {"when": condition, "set": {"u": "2*u"}}}
    assert quiet_run({"u": "0"}, LINE, {"u": 1}, {"end": 1, "step": step}, events=events)["u"] == pytest.approx(2)


@pytest.mark.parametrize(("more", "count"), [({}, 1), ({"repeat": 200}, 2)])
def test_no_warm_day_is_passed_over(more, count):
    days = np.random.default_rng(0).normal(10, 5, 200)
    threshold = np.sort(days)[-9] - 1e-6  # which one day only just passes
    warm = (days[1:] > threshold) & (days[:-1] <= threshold)
    parameters = {"p": {"table": pd.DataFrame({"t": np.arange(200), "p": days})} | more}
    events = {"e": {"when": f"mean(p*u) > {threshold}"}}
    result = plain_run({"u": "0"}, LINE, {"u": 1}, 200 * count - 1, parameters=parameters, events=events)
    assert len(times_of(result)) == count * warm.sum() > 5


def test_a_condition_takes_none_of_the_noise_away():
    more = {"noise": {"u": 1}, "signed": "u", "events": {"e": {"when": "mod(t, 1.5) > 1.25"}}}
    more["method"] = {"scheme": "imex-euler"}
    result = plain_run({"u": "0"}, {"interval": 20000, "spacing": 1}, {"u": 0}, {"end": 6, "step": 0.5}, **more)
    assert len(times_of(result)) == 4
    assert result["u"].var() == pytest.approx(6, rel=0.03)


def test_an_extended_run_finds_the_same_times(tmp_path):
    scenario = {"equations": {"u": "-u/9"}, "domain": LINE, "initial": {"u": 1}, "time": {"end": 20, "step": 0.03}}
    scenario |= {"events": {"e": {"when": "mean(u) < sin(t)", "set": {"u": "u + 0.1"}}}, "output": {"report": False}}
    fem_rd.run(fem_rd.load(scenario, {"time.end": 11}), tmp_path / "out")
    resumed, whole = fem_rd.run(scenario, tmp_path / "out", resume=True), fem_rd.run(scenario)
    assert times_of(resumed) == times_of(whole)
    assert np.array_equal(resumed["u"], whole["u"])


@pytest.mark.parametrize(
    "event",
    [
        {"when": "mean(u) < 0.5", "set": {"u": 1}},
        {"when": "mean(u) < 0.5", "set": {"u": "2*u"}},
        {"every": math.log(2), "set": {"u": "2*u"}},
    ],
)
def test_the_estimated_error_holds_across_events(event):
    result = plain_run({"u": "-u"}, LINE, {"u": 1}, 21, events={"e": event})
    error = result["u"][0] / math.exp(-(21 % math.log(2))) - 1
    assert 0.01 < error < 0.05
    assert result.summary["estimated_error"]["u"]["field"] == pytest.approx(error, rel=0.4)


def test_automatic_steps_place_an_event_as_well_as_the_state():
    result = plain_run(
        {"u": "-u"}, LINE, {"u": 1}, {"end": 9, "tolerance": 1e-6}, events={"e": {"when": "mean(u) < 0.1"}}
    )
    (time,) = times_of(result)
    alone = plain_run({"u": "-u"}, LINE, {"u": 1}, {"end": time, "tolerance": 1e-6})
    assert alone["u"] == pytest.approx(0.1, rel=3e-6)


def test_events_follow_a_change_of_the_equations():
    scenario = {"equations": {"u": "0"}, "parameters": {"f": "1 + x", "g": 1}, "domain": LINE, "initial": {"u": 0}}
    simulation = fem_rd.Simulation(scenario | {"events": {"e": {"when": "t > g", "set": {"u": "f"}}}}, backend="numpy")
    simulation.advance_to(0.5)
    simulation.set(f="5 + x", g="3 - t")
    simulation.advance_to(2)
    assert times_of(simulation.result()) == pytest.approx([1.5])
    assert simulation["u"] == pytest.approx([5, 6, 7])


def test_a_date_in_a_formula_is_its_time():
    time = {"start": "2021-01-01", "end": 100, "unit": "day"}
    events = {"e": {"when": "t > 2021-02-01 12:00"}, "f": {"when": "t > due"}}
    more = {"events": events, "define": {"due": "15/02/2021", "late(s)": "s > 2021/03/02"}}
    result = quiet_run({"u": "late(t)"}, LINE, {"u": 0}, time, **more)
    assert times_of(result) == pytest.approx([31.5, 45])
    assert result["u"] == pytest.approx(40)
