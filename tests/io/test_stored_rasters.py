"""A result folder holds the window of a raster that its run needs, and repeats and resumes from it."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from raster_samples import accumulation, lake, write_netcdf, write_tiff
from runs import assert_same_records

import fem_rd
from fem_rd import ScenarioError
from fem_rd.config.rasters import RasterSource
from fem_rd.io.stored_scenario import stored_scenario

AXES = {"time": np.arange(120), "lat": np.arange(-20, 21.0), "lon": np.arange(0, 360.0, 2)}


def weather(time, lat, lon):
    return np.where(time == 24, np.nan, (1 + time**2 / 500) * (1 + np.sin(time + lat + lon) / 2))


def write_weather(formula=weather):
    return write_netcdf("a.nc", AXES, formula, attributes={"time": {"units": "days since 2021-01-01"}}, dtype="f4")


def write_world(seed=0):
    values = np.random.default_rng(seed).uniform(1, 2, (180, 360))
    return write_tiff("world.tif", values, (-180, 90), 1, crs="EPSG:4326")


def invasion(**time):
    world = {"raster": write_world()}
    return {
        "equations": {"N": "50*lap(N) + 0.1*r*N*(1 - N/K)"},
        "parameters": {"r": {"raster": write_weather()}, "K": world},
        "domain": lake(lon=0.2, spacing=50),
        "initial": {"N": world},
        "boundary": {"all": {"N": {"flux": {"raster": "a.nc", "select": {"time": "2021-01-03"}}}}},
        "time": {"start": "2021-01-21", "end": 20, "unit": "day", "step": 0.5} | time,
        "output": {"every": 5, "sample": 1, "report": False},
    }


def stored_bytes(folder="out"):
    return {file.name: file.read_bytes() for file in Path(folder, "inputs").iterdir()}


@pytest.mark.parametrize("step", [0.5, pytest.param("auto", marks=pytest.mark.long)])
def test_the_window_alone_is_stored_and_repeats_the_run(step):
    first = fem_rd.run(invasion(step=step), "out")
    stored = stored_bytes()
    assert sum(map(len, stored.values())) < 40_000 < Path("world.tif").stat().st_size / 10
    for name in ("a.nc", "world.tif"):
        Path(name).unlink()
    again = fem_rd.run("out", "again")
    assert_same_records(again, first)
    assert again.summary["warnings"] == first.summary["warnings"] and stored_bytes("again") == stored
    fem_rd.run("out", "out", overwrite=True)
    fem_rd.run(fem_rd.load("out", {"time.end": 5}), "out", overwrite=True)
    assert stored_bytes() == stored


def test_a_resumed_run_may_go_on_longer_but_not_with_other_data():
    scenario = invasion()
    longer = fem_rd.load(scenario, {"time.end": 60})
    fem_rd.run(scenario, "out")
    with pytest.raises(ScenarioError, match="has values only from"):
        fem_rd.run(fem_rd.load("out", {"time.end": 60}), "out", resume=True)
    checkpoint = Path("out/checkpoint.npz").read_bytes()
    whole = fem_rd.run(longer, "whole")
    assert_same_records(fem_rd.run(longer, "out", resume=True), whole)
    assert stored_bytes() == stored_bytes("whole")
    Path("out/checkpoint.npz").write_bytes(checkpoint)  # as a kill before the next checkpoint leaves it
    assert np.array_equal(
        fem_rd.run(fem_rd.load(scenario, {"time.end": 30}), "out", resume=True)["N"], whole.frame(6)["N"]
    )
    assert_same_records(fem_rd.run(fem_rd.load("out", {"time.end": 60}), "out", resume=True), whole)

    for day in (19, 50):
        write_weather(lambda time, lat, lon, day=day: weather(time, lat, lon) + (time == day))
        with pytest.raises(ScenarioError, match=r"cannot resume.*other content"):
            fem_rd.run(fem_rd.load(scenario, {"time.end": 70}), "out", resume=True)
    write_weather()
    write_world(seed=1)
    with pytest.raises(ScenarioError, match=r"parameters\.K\.raster has other content"):
        fem_rd.run(fem_rd.load(scenario, {"time.end": 70}), "out", resume=True)


def test_a_stored_window_keeps_its_dates_and_refuses_what_it_does_not_hold():
    scenario = invasion()
    fem_rd.run(scenario, "out")
    later = {"time": {"start": "2021-01-28", "end": 24, "unit": "hour", "step": 12}}
    assert np.array_equal(*(fem_rd.run(fem_rd.load(each, later))["N"] for each in ("out", scenario)))
    for change in ({"domain": lake(lon=40)}, {"parameters.r.variable": "w"}, {"parameters.r.repeat": 365}):
        with pytest.raises(ScenarioError, match="Name the original file"):
            fem_rd.run(fem_rd.load("out", change))


def test_a_stack_is_stored_from_the_maps_that_the_run_needs():
    bands = np.random.default_rng(0).uniform(size=(50, 3, 4))
    entry = {"raster": write_tiff("a.tif", bands), "times": {"from": 0, "every": 2}}
    first = fem_rd.run(accumulation(entry, {"start": 41, "end": 50, "step": 0.5}), "out")
    (content,) = stored_bytes().values()
    records = np.frombuffer(content.partition(b"\n")[2]).reshape(-1, 13)
    assert np.array_equal(records, np.c_[np.arange(38, 55, 2), bands[19:28].reshape(-1, 12)])
    assert_same_records(fem_rd.run("out"), first)


def test_a_folder_that_holds_a_whole_raster_resumes(monkeypatch):
    scenario = accumulation({"raster": write_world()}, {"end": 1, "step": 0.5}, lake())
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(RasterSource, "is_copied", True)
        first = fem_rd.run(scenario, "out")["u"]
    simulation = fem_rd.Simulation(scenario)
    assert stored_scenario(simulation.scenario, simulation.problem).is_stored_in(Path("out"))
    for end, source in ((2, scenario), (3, "out")):
        assert fem_rd.run(fem_rd.load(source, {"time.end": end}), "out", resume=True)["u"] == pytest.approx(end * first)
    fem_rd.run("out", "out", overwrite=True)
    assert stored_bytes()["raster-0.tif"] == Path("world.tif").read_bytes()


def test_a_folder_holds_what_the_run_read_even_if_the_file_has_changed_since():
    entry, time = {"raster": write_tiff("a.tif", np.ones((3, 4)))}, {"end": 1, "step": 0.5}
    loaded = fem_rd.load(accumulation(entry, time))
    write_tiff("a.tif", np.zeros((2, 3, 4)))
    assert fem_rd.run(loaded, "out")["u"] == pytest.approx(1) == fem_rd.run("out")["u"]
    loaded = fem_rd.load(accumulation(entry | {"times": [0, 1]}, time))
    write_tiff("a.tif", np.ones((2, 3, 4)))
    with pytest.raises(ScenarioError, match="has changed since"):
        fem_rd.run(loaded, "series")


def test_stored_maps_of_format_1_resume():
    """They hold t + x, from t = 0 to 4."""
    shutil.copytree(Path(__file__).parents[1] / "stored" / "maps-format-1", "old")
    result = fem_rd.run(fem_rd.load("old", {"time.end": 4}), "old", resume=True)
    assert result["u"] == pytest.approx(8 + 4 * result.points[:, 0], abs=0.01)


def test_a_start_that_a_variant_replaces_is_stored_as_its_values():
    scenario = fem_rd.load(invasion(end=1)).with_starts({"N": lambda x, y: 1 + 0 * x})
    assert_same_records(fem_rd.run(scenario, "out"), fem_rd.run("out"))


KILLED = """
import os, fem_rd
fem_rd.run("s.yaml", "out", observers=[(lambda time, fields: time > 12 and os._exit(9), 1)])
"""


@pytest.mark.long
@pytest.mark.parametrize("step", [0.5, "auto"])
def test_a_killed_run_resumes_from_the_original_and_from_a_moved_folder(step):
    scenario = invasion(step=step)
    scenario["output"]["checkpoint"] = 1e-9
    Path("s.yaml").write_text(yaml.safe_dump(scenario))
    whole = fem_rd.run("s.yaml")
    assert subprocess.run([sys.executable, "-c", KILLED], timeout=200).returncode == 9
    assert Path("out/checkpoint.npz").exists()
    shutil.copytree("out", "moved")
    assert_same_records(fem_rd.run("s.yaml", "out", resume=True), whole)
    for name in ("a.nc", "world.tif", "lake.geojson"):
        Path(name).unlink()
    shutil.rmtree("out")
    assert_same_records(fem_rd.run("moved", "moved", resume=True), whole)
