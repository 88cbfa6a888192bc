"""A result folder holds the tables that its run reads."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from runs import assert_same_records

import fem_rd

WEATHER = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=5), "temp": np.sin(np.arange(5.0))})


@pytest.fixture
def scenario():
    """With a table in each place that takes one, and of each kind."""
    Path("data").mkdir()
    WEATHER.to_excel("data/weather.xlsx", sheet_name="2021", index=False)
    Path("data/survey.txt").write_bytes("Été\nx;u\n0;0,5\n0,4;NA\n1;2\n".encode("cp1252"))
    Path("data/sites.csv").write_text("name,x,kind\njetty,0.3,a\nbay,0.8,b\n")
    return {
        "equations": {"u": "lap(u) + r*u + point(jetty)"},
        "parameters": {"r": {"table": WEATHER, "between": "step"}},
        "domain": {"interval": 1, "nodes": 6},
        "boundary": {"left": {"u": {"flux": {"table": "data/weather.xlsx", "sheet": 2021}}}},
        "places": "data/sites.csv",
        "initial": {"u": {"table": "data/survey.txt"}},
        "time": {"start": "2021-01-01", "end": 4, "unit": "day", "step": "3 hours"},
        "output": {"probes": {"table": "data/sites.csv", "where": {"kind": "b"}}, "every": 1, "sample": 1},
    }


def test_a_run_repeats_and_resumes_without_the_original_files(scenario):
    whole = fem_rd.run(scenario, output="whole")
    fem_rd.run(fem_rd.load(scenario, {"time.end": 2}), output="half")
    shutil.copytree("half", "moved")
    assert_same_records(fem_rd.run(scenario, output="half", resume=True), whole)
    shutil.rmtree("data")
    assert_same_records(fem_rd.run("whole/scenario.yaml"), whole)
    resumed = fem_rd.run(fem_rd.load("moved", {"time.end": 4}), output="moved", resume=True)
    assert_same_records(resumed, whole)
    assert resumed.summary["warnings"] == whole.summary["warnings"] != []
    assert sorted(file.suffix for file in Path("moved/inputs").iterdir()) == [".csv", ".csv", ".csv", ".xlsx"]


def test_a_run_does_not_resume_with_a_changed_table(scenario):
    fem_rd.run(fem_rd.load(scenario, {"time.end": 2}), output="half")
    with pytest.raises(fem_rd.ScenarioError, match=r"parameters\.r"):
        fem_rd.run(
            fem_rd.load(scenario, {"parameters.r.table": WEATHER.round({"temp": 3})}), output="half", resume=True
        )


@pytest.mark.long
def test_a_sweep_varies_how_a_table_is_read(scenario):
    choices = ["linear", "step"]
    fem_rd.sweep(scenario, {"parameters.r.between": choices}, "out", workers=1)
    means = [fem_rd.run(fem_rd.load(scenario, {"parameters.r.between": each})).series["u.mean"][-1] for each in choices]
    assert pd.read_csv("out/sweep.csv")["u.mean"].tolist() == pytest.approx(means, rel=1e-12)
