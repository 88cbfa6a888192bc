"""What is observed never changes the answer, and neither does stopping."""

import errno
import json
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from runs import COMMAND, assert_same_records

import fem_rd
from fem_rd.io import vtk

BASE = {
    "model": "holling3-delay",
    "parameters": {"tau": 0.77},
    "domain": {"rectangle": [50, 50], "spacing": 0.5},
    "time": {"end": 6, "step": 0.02},
    "output": {"every": 1, "sample": 0.1, "report": False, "lines": {"a": [[0, 0], [9, 9]]}},
}
TAXIS = {"model": "keller-segel", "parameters": None, "domain.rectangle": [20, 20]}
KINDS = {
    "reference": {"method.space": "fd"},
    "euler": {"method.scheme": "euler"},
    "imex-euler": {"method.scheme": "imex-euler", "method.space": "fd"},
    "sbdf2": {},
    "positive": {"method.scheme": "positive", "domain.cells": "unstructured", "domain.spacing": 1},
    "rkc": {"method.scheme": "rkc"},
    "implicit": {"method.scheme": "implicit"},
    "quadrature": {"method.reaction": "quadrature", "method.element": "P2", "domain.spacing": 2},
    "noise": {"noise": {"N": "0.01*N"}},
    "auto": {"time.step": "auto"},
    "auto rkc": {"time.step": "auto", "method.scheme": "rkc", "method.space": "fd"},
    "chosen": {"time.step": "auto", "parameters.tau": None, "model": "ratio-dependent"},
    "auto with a long history": {
        "time.step": "auto",
        "time.tolerance": 1e-7,
        "domain.spacing": 5,
        "domain.interval": 50,
        "output.lines": None,
    },
    "taxis": TAXIS,
    "auto taxis": TAXIS | {"time.step": "auto"},
}


def scenario(kind, **changes):
    return fem_rd.load(BASE, KINDS[kind] | {key.replace("__", "."): value for key, value in changes.items()})


def final(result):
    return np.array([result[name] for name in result.species])


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_output_threads_and_extension_leave_every_bit(kind, monkeypatch):
    unbroken = final(fem_rd.run(scenario(kind)))
    monkeypatch.setenv("FEM_RD_THREADS", "2")
    assert np.array_equal(
        final(fem_rd.run(scenario(kind, output={"times": [0.011, 0.012, 3.3], "sample": 0.77}))), unbroken
    )
    fem_rd.run(scenario(kind, time__end=2.345), "out")
    assert np.array_equal(final(fem_rd.run(scenario(kind), "out", resume=True)), unbroken)
    assert list(fem_rd.open("out").times) == [0, 1, 2, 2.345, 3, 4, 5, 6]
    assert np.array_equal(final(fem_rd.run(scenario(kind), "out", resume=True)), unbroken)
    assert len(fem_rd.open("out").times) == 8


def started(name, *more):
    """Returns once the run has written its first frame."""
    process = subprocess.Popen(
        [*COMMAND, "run", name, "-o", "out", *more], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    while (
        process.poll() is None
        and not Path("out/frames/000000.vti").exists()
        and not Path("out/frames/000000.vtu").exists()
    ):
        time.sleep(0.002)
    return process


@pytest.mark.long
@pytest.mark.parametrize("kind", [kind for kind in KINDS if "long" not in kind])
@pytest.mark.parametrize("seed", [0, 1])
def test_a_hard_kill_loses_nothing(kind, seed):
    Path("run.json").write_text(json.dumps(scenario(kind, output__checkpoint=0.03, time__end=16).document.plain()))
    unbroken = fem_rd.run("run.json")
    process, chance = started("run.json"), random.Random(f"{kind}{seed}")
    frame = chance.randrange(12)
    while process.poll() is None and not list(Path("out/frames").glob(f"{frame:06d}.*")):
        time.sleep(0.001)
    time.sleep(chance.uniform(0.001, 0.01))
    process.kill()
    process.communicate()
    if Path("out/fields.pvd").exists() and vtk.read_index(Path("out/fields.pvd")):
        killed = fem_rd.open("out")
        np.testing.assert_equal(killed.frame(-1), unbroken.frame(len(killed.times) - 1))
    assert_same_records(fem_rd.run("run.json", "out", resume=True), unbroken)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.long
def test_a_signal_stops_the_run_with_a_checkpoint(number):
    Path("run.json").write_text(json.dumps(scenario("reference", time__end=5e4).document.plain()))
    process = started("run.json", "--json")
    process.send_signal(number)
    output, errors = process.communicate(timeout=120)
    assert process.returncode == 130
    assert "--resume" in errors and "Traceback" not in errors
    stopped = json.loads(output)
    assert stopped["status"] == "interrupted" and fem_rd.open("out").time == stopped["time"]
    shorter = scenario("reference", time__end=int(stopped["time"]) + 3)
    assert_same_records(fem_rd.run(shorter, "out", resume=True), fem_rd.run(shorter))


def test_a_full_disk_fails_the_run_which_then_resumes(monkeypatch):
    write = vtk.FrameFormat.write

    def until_full(self, path, *frame):
        if path.stem == "000004":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(self, path, *frame)

    with (
        monkeypatch.context() as patch,
        pytest.raises(fem_rd.SimulationError, match=r"No space left.*--resume"),
    ):
        patch.setattr(vtk.FrameFormat, "write", until_full)
        fem_rd.run(scenario("sbdf2", output__checkpoint=0.01), "out")
    assert (fem_rd.open("out").time, fem_rd.open("out").summary["status"]) == (3, "failed")
    assert_same_records(fem_rd.run(scenario("sbdf2"), "out", resume=True), fem_rd.run(scenario("sbdf2")))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters__mu": 1.1}, "parameters.mu was 1 and is 1.1"),
        ({"time__step": 0.01}, "time.step was 0.02 and is 0.01"),
        ({"seed": 4}, "seed was 0 and is 4"),
        ({"output__probes": {"p": [1, 1]}}, "output.probes was absent"),
        ({"time__end": 0.5}, "reached t = 1 already"),
    ],
)
def test_a_changed_scenario_is_refused_by_name(changes, message):
    fem_rd.run(scenario("reference", time__end=1), "out")
    with pytest.raises(fem_rd.ScenarioError, match=message):
        fem_rd.run(scenario("reference", **changes), "out", resume=True)
    assert fem_rd.run(scenario("reference", parameters__mu="1.0", title="Renamed"), "out", resume=True).time == 6


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:9000] + b"x" * 8 + b[9008:], lambda b: b""]
)
def test_a_damaged_checkpoint_is_named(damage):
    fem_rd.run(scenario("reference", time__end=1), "out")
    Path("out/checkpoint.npz").write_bytes(damage(Path("out/checkpoint.npz").read_bytes()))
    with pytest.raises(fem_rd.ScenarioError, match=r"checkpoint\.npz: the checkpoint is damaged"):
        fem_rd.run(scenario("reference"), "out", resume=True)
    assert fem_rd.open("out").time == 1


@pytest.mark.parametrize("step", [0.02, "auto"])
@pytest.mark.long
def test_the_history_does_not_grow_with_the_run(step):
    sizes = []
    for end in (100, 1000):
        fem_rd.run(
            fem_rd.load(BASE, {"domain.interval": 5, "output": {"report": False}, "time": {"end": end, "step": step}}),
            f"{end}",
        )
        with np.load(f"{end}/checkpoint.npz") as stored:
            sizes.append(stored["history"].size)
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parents[1].glob("stored/format-*")), ids=lambda path: path.name
)
def test_a_folder_stored_by_a_release_opens_and_resumes(folder):
    """Another machine may round differently, and a later release may choose other automatic steps."""
    within = 0.01 if "automatic" in folder.name else 1e-9
    shutil.copytree(folder, "old")
    old, fresh = fem_rd.open("old"), fem_rd.run(fem_rd.load("old", {"time.end": 2}))
    assert old.summary["format"] == 1 and list(old.times) == [0, 0.5, 1]
    for name in old.species:
        assert old.frame(1)[name] == pytest.approx(fresh.frame(1)[name], rel=within)
        assert old.series[f"{name}.mean"][:3] == pytest.approx(fresh.series[f"{name}.mean"][:3], rel=within)
        assert old.lines["cut"].fields[name][:3] == pytest.approx(fresh.lines["cut"].fields[name][:3], rel=within)
    assert final(fem_rd.run(fem_rd.load("old", {"time.end": 2}), "old", resume=True)) == pytest.approx(
        final(fresh), rel=within
    )


def test_an_observer_that_raises_costs_nothing():
    def careless(time, fields):
        if time == 2:
            raise OSError("mine")

    with pytest.raises(OSError, match="mine"):
        fem_rd.run(scenario("sbdf2"), "out", observers=[careless])
    assert fem_rd.open("out").summary["steps"] == 100
    assert_same_records(fem_rd.run(scenario("sbdf2"), "out", resume=True), fem_rd.run(scenario("sbdf2")))


def test_output_times_that_a_resumed_run_has_passed_are_left_out():
    def stop(time, fields):
        if time == 3:
            raise KeyError

    sparse_output = {"times": [0], "sample": 100, "checkpoint": 1e-9, "report": False}
    with pytest.raises(KeyError):
        fem_rd.run(scenario("reference", output=sparse_output), "out", observers=[(stop, 3)])
    with np.load("out/checkpoint.npz") as stored:  # as a kill long after the last row leaves it
        arrays = dict(stored)
    np.savez(
        "out/checkpoint.npz", **arrays | {"header": str(arrays["header"]).replace('"observed": 3.0', '"observed": 0.0')}
    )
    dense = scenario("reference", output={"every": 1, "report": False})
    resumed = fem_rd.run(dense, "out", resume=True)
    assert list(resumed.times) == [0, 4, 5, 6]
    np.testing.assert_equal(resumed.frame(1), fem_rd.run(dense).frame(4))
