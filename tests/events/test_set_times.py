"""Events at set times, against closed forms."""

import math
from datetime import date

import numpy as np
import pytest
from runs import observed_order, plain_run, quiet_run

import fem_rd
from fem_rd import ScenarioError, SimulationError

LINE = {"interval": 1, "nodes": 3}
LOGISTIC, HALVED = {"u": "u*(1 - u)"}, {"harvest": {"every": 1, "set": {"u": "u/2"}}}
BEFORE_HARVEST = (math.e - 2) / (math.e - 1)  # the fixed point of a year's logistic growth from half of it


def times_of(result, name=None):
    return [event["time"] for event in result.summary["events"] if name in (None, event["name"])]


@pytest.mark.parametrize("backend", ["numpy", "compiled"])
@pytest.mark.parametrize("time", [{"step": 0.0125}, {"step": 0.013}, {"tolerance": 1e-6}])
def test_harvested_logistic_settles_to_its_closed_form(time, backend):
    result = quiet_run(LOGISTIC, LINE, {"u": 0.2}, {"end": 30} | time, backend, events=HALVED)
    assert times_of(result) == list(range(1, 31))
    assert 2 * result["u"] == pytest.approx(BEFORE_HARVEST, abs=1e-4)


@pytest.mark.long
@pytest.mark.parametrize(("share", "persists"), [(0.99, False), (1.01, True)])
def test_harvests_lengthen_the_critical_patch(share, persists):
    length = share * math.pi / math.sqrt(1 - math.log(2))
    equations, edge = {"u": "lap(u) + u*(1 - u)"}, {"all": {"u": {"value": 0}}}
    start, time = {"u": f"1e-6*sin(pi*x/{length})"}, {"end": 20, "step": 0.007}
    result = quiet_run(equations, {"interval": length, "nodes": 101}, start, time, events=HALVED, boundary=edge)
    assert (result["u"].max() > 1e-6) == persists


@pytest.mark.parametrize(
    ("scheme", "order"), [("sbdf2", 2), ("rkc", 2), ("implicit", 2), ("imex-euler", 1), ("euler", 1)]
)
def test_scheme_keeps_its_order_across_events(scheme, order):
    exact = 0.2
    for _ in range(3):
        exact = 1 / (1 + (1 / exact - 1) / math.e) / 2
    runs = (
        plain_run(LOGISTIC, LINE, {"u": 0.2}, {"end": 3, "step": 1 / steps}, events=HALVED, method={"scheme": scheme})
        for steps in (20.3, 40.3, 80.3)
    )
    assert observed_order([abs(run["u"][0] - exact) for run in runs]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("backend", ["numpy", "compiled"])
def test_order_holds_with_a_delay(backend):
    """u' = −u(t − 1) from 1, with 1 added at t = ½: by the method of steps u(3) is −1/6 − 3/2 + 1/8 + 1."""
    events = {"release": {"at": 0.5, "set": {"u": "u + 1"}}}
    runs = (
        plain_run({"u": "-u(t - 1)"}, LINE, {"u": 1}, {"end": 3, "step": step}, backend, events=events, signed=["u"])
        for step in (0.037, 0.037 / 2, 0.037 / 4, 0.037 / 8)
    )
    errors = [abs(run["u"][0] - (-1 / 6 - 0.5 + 1 / 8)) for run in runs]
    assert observed_order(errors) > 1.8
    assert errors[-1] < 3e-5


def test_output_shows_the_state_after_an_event_and_changes_nothing():
    runs = [
        quiet_run({"u": "1"}, LINE, {"u": 0}, {"end": 2, "step": 0.03}, events=HALVED, output=output)
        for output in ({"every": 1, "sample": 0.25}, {"times": [0.37]})
    ]
    assert runs[0].series["u.mean"] == pytest.approx([0, 0.25, 0.5, 0.75, 0.5, 0.75, 1, 1.25, 0.75])
    assert runs[0].frame(1)["u"] == pytest.approx(0.5)
    assert np.array_equal(runs[0]["u"], runs[1]["u"])


def test_formulas_of_one_event_read_the_old_state_and_events_go_in_order():
    events = {
        "swap": {"at": 0, "set": {"u": "v", "v": "u"}},
        "quota": {"at": [0], "set": {"u": "u - 0.5*u/integral(u)"}},
    }
    result = quiet_run({"u": "0", "v": "0"}, LINE, {"u": 1, "v": "2*x + 1"}, 1, events=events)
    assert result.frame(0)["u"] == pytest.approx(0.75 * (2 * result.points[:, 0] + 1))
    assert result.frame(0)["v"] == pytest.approx(1)


@pytest.mark.parametrize("backend", ["numpy", "compiled"])
def test_parameters_are_set_and_their_formulas_follow_until_a_reset(backend):
    simulation = fem_rd.Simulation(
        {
            "equations": {"u": "D*lap(u) + s"},
            "parameters": {"a": 1, "r": "a", "s": "2*r", "D": "r/10"},
            "domain": {"interval": "pi", "nodes": 101},
            "initial": {"u": "1 + cos(x)"},
            "events": {"change": {"every": 1, "until": 2, "set": {"r": "3*r"}}},
            "time": {"step": 0.003},
        },
        backend=backend,
    )
    for a in (1, 2):
        simulation.reset(a=a)
        simulation.advance_to(4)
        total = a * (1 + 3 + 9 + 9)
        exact = 1 + 2 * total + np.exp(-total / 10) * np.cos(simulation.points[:, 0])
        assert simulation["u"] == pytest.approx(exact, abs=1e-4)
        assert simulation.parameters["s"] == 18 * a


@pytest.mark.parametrize(
    ("event", "time", "times"),
    [
        ({"every": 0.1, "until": 0.3}, {}, [0.1, 0.2, 0.3]),
        ({"every": 2, "from": 0}, {}, [0, 2, 4]),
        ({"every": 2, "from": -3}, {}, [1, 3, 5]),
        ({"every": 2}, {"start": 2}, [4]),
        ({"every": 2, "from": 2}, {"start": 2}, [2, 4]),
        ({"at": [5, 1e-9, 7]}, {}, [1e-9, 5]),
        ({"every": "36 hours"}, {"unit": "day"}, [1.5, 3, 4.5]),
    ],
)
def test_times(event, time, times):
    assert times_of(plain_run({"u": "0"}, LINE, {"u": 1}, {"end": 5, "step": 0.3} | time, events={"e": event})) == times


def test_years_and_months_keep_their_day():
    events = {"yearly": {"every": "year", "from": "2023-07-01"}, "monthly": {"every": "month", "from": "2024-01-31"}}
    events["monthly"]["until"] = "2024-04-01"
    time = {"start": "2023-01-01", "end": "2025-12-31", "unit": "day", "step": 10}
    result = plain_run({"u": "0"}, LINE, {"u": 1}, time, events=events)
    for name, days in {
        "yearly": [date(year, 7, 1) for year in (2023, 2024, 2025)],
        "monthly": [date(2024, 1, 31), date(2024, 2, 29), date(2024, 3, 31)],
    }.items():
        assert times_of(result, name) == [(day - date(2023, 1, 1)).days for day in days]


def test_until_may_be_the_first_anniversary_and_a_day_needs_its_year():
    time = {"start": "2021-02-01", "end": 999, "unit": "day"}
    events = {"e": {"every": "year", "until": "2022-02-01"}}
    assert times_of(plain_run({"u": "0"}, LINE, {"u": 1}, time, events=events)) == [365]
    with pytest.raises(ScenarioError, match="a day with no year"):
        plain_run({"u": "0"}, LINE, {"u": 1}, time, events={"e": {"every": "year", "from": "10-01"}})


def test_constraints_and_boundary_values_hold_after_an_event():
    result = plain_run(
        {"u": "lap(u)"},
        {"interval": 1, "nodes": 21},
        {"u": 1},
        {"end": 1, "step": 0.1},
        constraints={"c": "2*u - c"},
        boundary={"left": {"u": {"value": 1}}},
        events={"add": {"at": 1, "set": {"u": "u + 1"}}},
    )
    assert result["u"] == pytest.approx([1] + [2] * 20)
    assert result["c"] == pytest.approx(2 * result["u"])


@pytest.mark.parametrize(
    ("event", "warning"),
    [
        ({"at": 1, "set": {"u": "u + point(0.001)"}}, "falls on nodes where u is held"),
        ({"at": 3}, "never happens"),
        ({"at": [-1, 1]}, "lies before the start"),
        ({"at": 1, "set": {"u": "u - 5"}}, "u is negative after the event e"),
        ({"when": "mean(u) > 0"}, "holds at the start"),
    ],
)
def test_warnings(event, warning):
    edge = {"left": {"u": {"value": 1}}}
    result = plain_run({"u": "lap(u)"}, {"interval": 1, "nodes": 11}, {"u": 1}, 2, boundary=edge, events={"e": event})
    assert [text for text in result.summary["warnings"] if warning in text]


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"set": {"u": 0}}, "has no time"),
        ({"at": 1, "every": 1}, "every"),
        ({"at": 1, "from": 1}, "belongs to `every`"),
        ({"at": [1, 1]}, "given twice"),
        ({"at": "2021-01-01"}, "the run has none"),
        ({"every": 1e-9}, "The limit is 100,000"),
        ({"every": "year"}, "t has none"),
        ({"every": 1, "until": 0.5}, "before the event's first time"),
        ({"at": 1, "set": {"U": 0}}, "Did you mean 'u'"),
        ({"at": 1, "set": {"r": "u"}}, "must be one number"),
        ({"at": 1, "set": {"K": 2}}, "only a constant"),
        ({"at": 1, "set": {"tau": 2}}, "sets a delay"),
        ({"at": "r", "set": {"r": 2}}, "outside the equations"),
        ({"at": 1, "set": {"u": "lap(u)"}}, "belong in the equations"),
        ({"when": "u > 1"}, "must be one number"),
        ({"when": "integral(u)"}, "is no condition"),
        ({"when": "integral(u > 1)"}, "is no condition"),
        ({"when": "(t > 1) - floor(t)"}, "is no condition"),
        ({"when": "t == 1"}, "only for an instant"),
        ({"when": "maximum(u, 1) > 2"}, r"max\(a, b\)"),
    ],
)
def test_bad_events_are_refused(event, message):
    scenario = {"equations": {"u": "r*u(t - tau)/K"}, "parameters": {"r": 1, "tau": 1, "K": "1 + x"}, "domain": LINE}
    with pytest.raises(ScenarioError, match=message) as caught:
        fem_rd.load(scenario | {"time": {"end": 2}, "events": {"e": event}})
    assert caught.value.place.key.startswith("events.e")


@pytest.mark.parametrize(("change", "message"), [({"u": "log(u - 2)"}, "u is nan"), ({"D": -1}, "diffusi")])
def test_a_change_that_cannot_be_run_names_its_event(change, message):
    with pytest.raises(SimulationError, match=f"After the event bad at t = 1, .*{message}"):
        plain_run({"u": "D*lap(u)"}, LINE, {"u": 1}, 2, parameters={"D": 1}, events={"bad": {"at": 1, "set": change}})


def test_a_declared_name_is_the_users_own():
    parameters = {"year": 0.5, "mean": 2, "lon": 3}
    events = {"e": {"every": "year", "set": {"u": "mean*u + point(1) + lon"}}}
    result = quiet_run({"u": "0"}, LINE, {"u": 1}, 1, parameters=parameters, define={"point(a)": "a"}, events=events)
    assert result["u"] == pytest.approx(16)
