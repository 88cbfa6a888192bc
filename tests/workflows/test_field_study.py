"""A study with events, a table and NetCDF maps together: it resumes bit for bit, and runs in a sweep."""

import json
import random
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from runs import COMMAND, assert_same_records

import fem_rd

MESHES = Path(__file__).parents[2] / "meshes"
STUDY = {
    "equations": {"N": "D*lap(N) + (temp + anomaly)/100*N*(1 - N(t - lag)/50) - h*(1 - reserve)*N"},
    "parameters": {
        "D": 0.5,
        "h": 0,
        "lag": 2.3,
        "temp": {"table": "weather.csv"},
        "anomaly": {"raster": "anomaly.nc"},
        "reserve": {"polygon": "lake-parks.geojson", "where": {"kind": "no-take"}},
    },
    "domain": {"outline": "lake.geojson", "spacing": 1.5},
    "places": {"jetty": {"lon": -30.3, "lat": 44.96}},
    "initial": {"N": "100*point(jetty)"},
    "boundary": {"islands": {"N": {"value": 0}}},
    "time": {"start": "2021-04-01", "end": "2021-09-01", "unit": "day", "step": 0.13},
    "events": {
        "harvest": {"every": 9.7, "set": {"N": "N*(1 - 0.3*(1 - reserve))"}},
        "open": {"when": "integral(N) > 3000", "set": {"h": 0.3, "D": 0.4}},
        "close": {"when": "integral(N) < 1500", "set": {"h": 0, "D": 0.5, "N": "N + 10*point(jetty)"}},
    },
    "output": {"every": 10, "sample": 1, "arrival": {"N": 1}, "fluxes": {"lost": {"boundary": "islands"}}},
}
STUDY["output"] |= {"checkpoint": 0.01, "report": False}
KINDS = {
    "sbdf2": {},
    "auto": {"time.step": "auto"},
    "implicit": {"method.scheme": "implicit"},
    "noise": {"noise.N": "0.01*N"},
    "currents": {"equations.N": STUDY["equations"]["N"] + " - dx(anomaly/2*N)", "time.step": "auto"},
}


def write_study(overrides):
    (folder := Path("study")).mkdir()
    for name in ("lake.geojson", "lake-parks.geojson"):
        shutil.copy(MESHES / name, folder)
    shutil.copy(MESHES / "lake-weather.csv", folder / "weather.csv")
    axes = {
        "time": pd.date_range("2021-01-01", "2021-12-31"),
        "lat": np.arange(47, 43, -0.1),
        "lon": np.arange(328, 332, 0.1),
    }
    values = np.random.default_rng(0).normal(size=[len(axis) for axis in axes.values()])
    xr.DataArray(values, axes, name="anomaly").to_netcdf(folder / "anomaly.nc")
    (path := folder / "study.json").write_text(json.dumps(STUDY))
    path.write_text(json.dumps(fem_rd.load(path, overrides).document.plain()))
    return path


def killed_at(frame, folder, *arguments):
    process = subprocess.Popen([*COMMAND, "run", *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    while process.poll() is None and not Path(folder, f"frames/{frame:06d}.vtu").exists():
        time.sleep(0.001)
    time.sleep(random.Random(frame).uniform(0.001, 0.01))
    process.kill()
    process.communicate()


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_hard_kills_lose_nothing_even_if_the_folder_is_moved(kind):
    path = write_study(KINDS[kind])
    unbroken = fem_rd.run(path)
    assert {event["name"] for event in unbroken.summary["events"]} == set(STUDY["events"])
    killed_at(3, "out", path, "-o", "out")
    killed_at(6, "out", path, "-o", "out", "--resume")
    shutil.rmtree("study")
    shutil.move("out", "moved")
    killed_at(10, "moved", "moved", "--resume")
    resumed = fem_rd.run("moved", "moved", resume=True)
    assert_same_records(resumed, unbroken)
    np.testing.assert_equal(resumed["N.arrival"], unbroken["N.arrival"])
    for key in ("events", "front", "steps"):
        assert resumed.summary[key] == unbroken.summary[key]


@pytest.mark.long
def test_a_sweep_gives_each_run_as_it_is_alone():
    path = write_study({"time.end": 80})
    sweep = fem_rd.sweep(path, {"events.harvest.every": [7, 11]}, output="out", workers=1)
    table = pd.read_csv("out/sweep.csv", converters=dict.fromkeys(("N.mean", "N.speed", "N.area"), float))
    for index, every in enumerate([7, 11]):
        alone = fem_rd.run(fem_rd.load(path, {"events.harvest.every": every}))
        row = table.iloc[index]
        assert (row["N.mean"], row["harvest.count"]) == (alone.summary["species"]["N"]["mean"], 80 // every)
        assert (row["N.speed"], row["N.area"]) == (alone.summary["front"]["N"]["speed"], alone.series["N.area"][-1])
        np.testing.assert_equal(sweep.result(index)["N.arrival"], alone["N.arrival"])


def test_a_stored_run_with_events_and_arrival_times_resumes():
    """u' = s·x, where s doubles every 1.5. It is halved when it passes 3, at t = 2.25. It was stored at t = 2."""
    shutil.copytree(Path(__file__).parents[1] / "stored" / "events-format-3", "old")
    assert fem_rd.open("old")["u.arrival"] == pytest.approx([np.nan, 1.85, 1.1], nan_ok=True)
    result = fem_rd.run(fem_rd.load("old", {"time.end": 2.9}), "old", resume=True)
    assert [(event["name"], round(event["time"], 9)) for event in result.summary["events"]] == [
        ("faster", 1.5),
        ("cull", 2.25),
    ]
    assert result["u"] == pytest.approx(2.8 * result.points[:, 0])
    assert result["u.arrival"] == pytest.approx([np.nan, 1.85, 1.1], nan_ok=True)
