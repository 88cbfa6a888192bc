"""Tables through time, and dates and units in a scenario."""

from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from runs import plain_run, simulate
from scipy.integrate import solve_ivp

import fem_rd
from fem_rd import ScenarioError

LINE = {"interval": 1, "nodes": 3}
DATED = {"start": "2021-03-01", "unit": "day"}
TIMES, RATES = [0, 0.7, 1.5, 3, 4], [1, -0.5, 2, 0.25, 1]


def load(text, run=DATED, **keys):
    Path("w.csv").write_text(text, encoding="utf-8")
    scenario = {"equations": {"u": "lap(u) + r"}, "parameters": {"r": {"table": "w.csv"} | keys}}
    return fem_rd.load(scenario | {"domain": LINE, "initial": {"u": 0}, "time": run})


def series(*arguments, **keys):
    scenario = load(*arguments, **keys)
    found = scenario.measurements[0].series
    return found.times.tolist(), found.values.tolist(), " ".join(scenario.notes)


def rates(**keys):
    Path("r.csv").write_text("t,r\n" + "".join(f"{t},{r}\n" for t, r in zip(TIMES, RATES, strict=True)))
    return {"table": "r.csv"} | keys


@pytest.mark.parametrize("between", ["linear", "step"])
@pytest.mark.parametrize(
    ("time", "method", "tolerance"),
    [({"tolerance": 1e-7}, {}, 1e-4), ({"step": 1e-3}, {}, 3e-3), ({"step": 1e-4}, {"space": "fd"}, 2e-3)],
    ids=["automatic", "fixed", "fd"],
)
def test_growth_follows_the_integral_of_a_repeated_table(between, time, method, tolerance):
    """u = exp(∫ r dt), over two periods and a half."""
    parameters = {"r": rates(between=between, repeat=4)}
    result = simulate({"u": "lap(u) + r*u"}, LINE, {"u": 1}, time | {"end": 10}, parameters=parameters, method=method)
    if between == "linear":
        integral = 2 * np.trapezoid(RATES, TIMES) + np.trapezoid(
            [*RATES[:3], np.interp(2, TIMES, RATES)], [*TIMES[:3], 2]
        )
    else:
        integral = 2 * np.diff(TIMES) @ RATES[:-1] + np.diff([*TIMES[:3], 2]) @ RATES[:3]
    assert result["u"] == pytest.approx(np.exp(integral), rel=tolerance)


@pytest.mark.parametrize("method", [{}, {"space": "fd"}], ids=str)
def test_a_boundary_value_follows_its_table(method):
    """With one inner node, at a spacing of 1/2, u' = 8 (r - u)."""
    more = {"boundary": {"all": {"u": {"value": rates()}}}, "method": method}
    result = simulate({"u": "lap(u)"}, LINE, {"u": 1}, {"end": 3.5, "tolerance": 1e-6}, **more)
    inner = solve_ivp(lambda t, u: 8 * (np.interp(t, TIMES, RATES) - u), (0, 3.5), [1], rtol=1e-9, atol=1e-9).y[0, -1]
    assert result["u"] == pytest.approx([0.625, inner, 0.625], abs=1e-4)


def test_a_flux_adds_the_integral_of_its_table():
    boundary = {"left": {"u": {"flux": rates()}}}
    result = plain_run({"u": "lap(u)"}, LINE, {"u": 9}, {"end": 4, "tolerance": 1e-6}, boundary=boundary)
    assert result.weights @ result["u"] == pytest.approx(9 + np.trapezoid(RATES, TIMES), rel=1e-4)


def test_dates_and_units_place_the_run_in_its_table():
    """The rate is the number of days since 2020, so the total is a difference of squares."""
    days = pd.date_range("2020-01-01", "2023-01-01")
    parameters = {"r": {"table": pd.DataFrame({"rate": np.arange(len(days))}, index=days)}}
    time = {"start": "2022-11-01", "end": "2022-12-01", "unit": "day", "step": "6 hours"}
    result = plain_run({"u": "lap(u) + r"}, LINE, {"u": 0}, time, parameters=parameters)
    assert (result.time, result.summary["steps"], result.summary["warnings"]) == (30, 120, [])
    assert result["u"] == pytest.approx((1065**2 - 1035**2) / 2, rel=1e-5)


def timed(time, **more):
    return fem_rd.load({"equations": {"u": "lap(u)"}, "time": time} | more)


@pytest.mark.parametrize(
    "start",
    [
        *(date(2021, 3, 1), datetime(2021, 3, 1), pd.Timestamp("2021-03-01"), "1 Mar 2021", "2021-3-1"),
        *(np.datetime64("2021-03-01", unit) for unit in ("M", "D", "h", "ns")),
        pd.Timestamp("2021-03-01 01:00", tz="Europe/Paris"),
    ],
    ids=str,
)
def test_any_kind_of_date_is_a_start(start):
    assert timed({"start": start, "end": date(2021, 3, 3), "unit": "hours"}).time.end == 48


@pytest.mark.parametrize(
    ("text", "days"),
    [("2 weeks", 14), ("year", 365.25), ("36 h", 1.5), ("1.44e3 min", 1), ("1/3", 1 / 3), ("10/2/5", 1)],
)
def test_a_length_of_time_is_converted(text, days):
    scenario = timed(DATED | {"end": text}, output={"times": [text]})
    assert (scenario.time.end, *scenario.output.times) == pytest.approx([days, days])


@pytest.mark.parametrize(
    ("text", "end"), [("100-20-5", 75), ("2000/10/2", 100), ("2000-10", 1990), ("20210304", 20210304)]
)
def test_without_a_unit_a_formula_keeps_its_meaning(text, end):
    assert timed({"end": text}).time.end == end


def test_a_declared_name_is_no_unit():
    assert timed(DATED | {"end": "year"}, parameters={"year": 360}).time.end == 360
    with pytest.raises(ScenarioError, match=r"2\*d"):
        timed(DATED | {"end": "2d"}, parameters={"d": 3})


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (DATED | {"end": "03/04/2021"}, "day or the month"),
        (DATED | {"end": "1/12/22"}, "four digits"),
        (DATED | {"start": 20210304}, "2021-03-04"),
        (DATED | {"end": "2021-02-29"}, "no date"),
        ({"end": "2022-12-01"}, "time.start"),
        ({"start": "2022-12-01"}, "unit: day"),
    ],
)
def test_a_doubtful_date_is_refused(time, message):
    with pytest.raises(ScenarioError, match=message):
        timed(time)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("date,r\n2021-03-04,2\n2021-03-02,1\n2021-03-02,1", {}),
        ("when,r,note\n20210302,1,a\n20210304,2,b", {"time": "when"}),
        ("visited,rain,r\n2 Mar 2021,0,1\n4 Mar 2021,0,2", {}),
        ("date,v\n02/03/2021,1\n04/03/2021,2", {"dates": "day-first"}),
        ("date,v\n44257,1\n44259,2", {"dates": "excel"}),
        ("date,time,v\n2021-03-01,24:00,1\n2021-03-04,00:00,2", {}),
        ("Year,Month,Day,v\n2021,3,2,1\n2021,3,4,2", {}),
        ("y,m,d,v\n2021,3,2,1\n2021,3,4,2", {"time": ["y", "m", "d"]}),
        ("t,v\n1,1\n3,2", {"missing": 3}),
        ("date,T\n2021-03-02,1\n2021-03-04,2", {}),
        ("", {"table": pd.Series([1, 2], pd.to_datetime(["2021-03-02", "2021-03-04"]))}),
        ("hours,v\n24,1\n72,2", {"time_unit": "hour"}),
        ("station,x,t,v\nA,0,1,1\nB,1,1,5\nA,0,3,2\nB,1,3,oops", {"where": {"station": "A"}}),
    ],
)
def test_each_way_of_giving_times_gives_the_same_series(text, keys):
    assert series(text, **keys) == ([1, 3], [1, 2], "")


def test_years_are_dates_if_declared():
    assert series("year,v\n2021,1\n2022.5,2", dates="years")[0] == [-59, 306 + 182.5]
    assert series("year,v\n2021,1\n2022,2", run={"start": 2021, "unit": "year"}) == ([2021, 2022], [1, 2], "")


def test_zones_and_counts_from_one_are_reported():
    times, _, note = series("date,v\n2021-03-01T06:00+06:00,1\n2021-03-02T00:00Z,2")
    assert times == [0, 1] and "UTC" in note
    assert "1 is 2021-03-02" in series("day,v\n1,1\n365,2")[2]


def test_gaps_are_bridged_and_the_longest_is_named():
    times, values, note = series("t,v\n0,1\n1,\n2,3\n3,NA\n4,-99\n5,6\n6,NaN", missing=-99)
    assert (times, values) == ([0, 2, 5], [1, 3, 6])
    assert "lines 3, 5, 6 and 8" in note and "3 days, from 2021-03-03 to 2021-03-06" in note
    assert "cover only 2021-03-01 to 2021-03-06" in note
    assert "longest is 3 days" in series("t,v\n0,NA\n1,1\n2,2\n3,NA", repeat=4)[2]


def test_absent_rows_of_an_even_series_are_reported():
    assert "6 days" in series("t,v\n" + "".join(f"{t},1\n" for t in (*range(10), *range(15, 30))))[2]
    months = "date,v\n" + "".join(f"2021-{month:02}-15,1\n" for month in range(1, 13))
    assert series(months, repeat="year")[2] == ""


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("t,v\n0,1\n1,2\n0,3", {}, "w.csv:4: lines 2 and 4 give different values for 2021-03-01.*where"),
        ("t,v\n0,1\n,2", {}, "w.csv:3: this row has a value and no time"),
        ("t,v\n0,\n1,NA", {}, "no values"),
        ("t,a,b\n0,1,2", {}, "Give `column`, from: t, a, b"),
        ("a,b\n0,1", {}, "neither times nor places"),
        ("t,date,v\n0,2021-03-01,1\n1,2021-03-02,1", {}, "'t' and 'date' could each be the time"),
        ("year,v\n2021,1\n2022,2", {}, "dates: years"),
        ("date,v\n44259,1\n44260,2", {"repeat": 7}, "dates: excel"),
        ("date,v\n04.03.21,1", {}, "w.csv:2.*four digits"),
        ("month,v\n1,1\n12,2", {"repeat": "year"}, "time_unit: month"),
        ("time (h),v\n0,1\n12,2", {}, "time_unit: hour"),
        ("t,v\n0,1", {"colum": "v"}, "Did you mean 'column'"),
        ("t,v\n0,1", {"sheet": "a"}, "no sheets"),
    ],
)
def test_a_doubtful_table_is_refused(text, keys, message):
    with pytest.raises(ScenarioError, match=message):
        load(text, **keys)


@pytest.mark.parametrize("first", ["2021-03-04", "20210304"])
def test_dates_need_a_run_with_dates(first):
    with pytest.raises(ScenarioError, match="start: 2021-03-04, unit: day"):
        load(f"date,v\n{first},1", run={"end": 1})


def test_a_run_cannot_outlast_its_table():
    with pytest.raises(ScenarioError, match=r"only from 2021-03-01 to 2021-03-03.*repeat"):
        fem_rd.run(load("t,v\n0,1\n2,1\n3,NA", DATED | {"end": 3}))


@pytest.mark.parametrize(
    ("time", "warning"),
    [
        ({"start": "2021-01-01", "end": 2030}, "For that year write 2030-01-01"),
        ({"start": "2021-01-01 00:00+02:00", "end": 5}, "2020-12-31 22:00 in UTC"),
        ({"start": "2021-01-01", "end": "2030.0"}, None),
    ],
)
def test_a_year_as_the_end_and_a_zone_in_the_start_are_pointed_out(time, warning):
    notes = fem_rd.load({"equations": {"u": "-u"}, "time": time | {"unit": "day"}}).notes
    assert [warning in note for note in notes] == [True] * bool(warning)


def test_a_history_may_not_reach_before_its_table():
    table = {"table": pd.DataFrame({"time": [-1, 9], "a": [1, 2]})}
    scenario = {"equations": {"u": "-u(t - tau)"}, "parameters": {"tau": 1, "a": table}, "initial": {"u": "a"}}
    scenario |= {"domain": {"interval": 1, "nodes": 2}, "time": {"end": 1, "step": 0.01}}
    assert fem_rd.run(scenario)["u"] == pytest.approx(1.1 - 1.05, abs=1e-4)
    with pytest.raises(ScenarioError, match="with its history, goes from t = -2"):
        fem_rd.run(fem_rd.load(scenario, {"tau": 2}))


@pytest.mark.parametrize(("style", "rows", "april"), [("month-of-year", 12, 4), ("day-of-year", 366, 91)])
def test_a_climatology_counts_from_january(style, rows, april):
    table = {"table": pd.DataFrame({"time": np.arange(1, rows + 1), "a": np.arange(1, rows + 1)}), "repeat": "year"}
    scenario = {"equations": {"u": "0"}, "parameters": {"a": table | {"dates": style}}, "initial": {"u": "a"}}
    scenario |= {"domain": {"interval": 1, "nodes": 2}, "time": {"start": "2021-04-01", "end": 400, "unit": "day"}}
    result = fem_rd.run(scenario)
    assert (result["u"], result.summary["warnings"]) == (pytest.approx(april), [])
    assert "counted from the start, so 0 is 2021-04-01" in fem_rd.load(scenario, {"parameters.a.dates": None}).notes[0]
