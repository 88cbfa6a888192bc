"""The atlas as a figure and as a page."""

import base64
import io
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from known_habitats import CELL
from matplotlib import colormaps
from PIL import Image
from plotting.test_report import browser, find  # noqa: F401
from runs import command
from selenium.webdriver.support.select import Select
from workflows.sweeps.samples import DECAY, PREY, table

import fem_rd
from fem_rd.workflows.sweeps.tile_images import HABITAT, PALETTE

RAMP = {
    "equations": {"u": "0*lap(u) + 0*a*b"},
    "parameters": {"a": 1, "b": 1},
    "domain": {"rectangle": [1, 1], "spacing": 0.125},
    "initial": {"u": "a*x + b*y"},
    "time": {"end": 0.2, "step": 0.1},
}


def lines(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def remarks(figure):
    return figure.get_supxlabel().replace("\n", " ")


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def tile(figure, column, row, columns, rows):
    """RGBA from the top down, without its seam."""
    mosaic = np.asarray(figure.axes[0].images[0].get_array()).astype(int)
    return np.split(np.split(mosaic, rows)[rows - 1 - row], columns, axis=1)[column][4:-4, 4:-4]


def colour(share):
    return pytest.approx(colormaps["viridis"](float(share), bytes=True), abs=9)


def turing_excess(S, D1, R=0.5, Q=0.6, D2=0.2):
    """Positive beyond the Turing curve of the ratio-dependent model, from its Jacobian worked by hand."""
    N = S * (R - (1 - Q) * S) / R
    a, b, c, d = -R * N / S + S * Q * (1 - Q), -(Q**2), S * (1 - Q) ** 2, -Q * (1 - Q)
    return D2 * a + D1 * d - 2 * np.sqrt(D1 * D2 * (a * d - b * c))


@pytest.mark.long
def test_each_tile_lies_at_its_values_the_right_way_up(sweep):
    figure = sweep(RAMP, {"a": [1, 0, 3], "b": [0, 1]}).figure()
    assert [text.get_text() for text in figure.axes[0].get_xticklabels()] == ["0", "1", "3"]
    for column, a in enumerate((0, 1, 3)):
        for b in (0, 1):
            seen = tile(figure, column, b, 3, 2)
            for (down, right), value in {(-1, 0): 0, (-1, -1): a, (0, 0): b, (0, -1): a + b}.items():
                assert seen[down, right] == colour(value / 4)


@pytest.mark.long
def test_thresholds_lie_where_the_closed_forms_put_them_on_uneven_and_logarithmic_axes(sweep):
    S, D1 = [0.9, 1.0, 1.05, 1.2], [0.004, 0.02, 0.1]
    drawn = lines(sweep(PREY, {"S": S, "D1": D1}).figure())
    assert np.interp(drawn["Hopf"][:, 0], range(4), S) == pytest.approx(37 / 32)
    x, y = drawn["Turing"][(drawn["Turing"] >= 0).all(axis=1) & (drawn["Turing"][:, 1] <= 2)].T
    assert len(x) > 10
    assert turing_excess(np.interp(x, range(4), S), 0.004 * 5**y) == pytest.approx(0, abs=1e-8)


@pytest.mark.long
def test_one_parameter_gives_its_amplitude_for_every_seed(sweep):
    found = sweep(PREY, {"S": [0.9, 1.1, 1.2, 2]}, seeds=2)
    figure = found.figure("P")
    marks = {tuple(point) for line in figure.axes[0].lines if line.get_ls() == "None" for point in line.get_xydata()}
    assert {(row["S"], row["P.std"]) for row in found["rows"][:6]} < marks and "the run failed" in legend(figure)
    assert turing_excess(lines(figure)["Turing"][0, 0], 0.02) == pytest.approx(0, abs=1e-9)
    assert "data:image/png" in found._repr_html_()


@pytest.mark.long
def test_words_further_keys_and_where_theory_does_not_apply(sweep):
    found = sweep(PREY, {"method.space": ["fem", "fd"], "S": [1.1, 1.2], "Q": [0.6, 0.62]})
    assert lines(found.figure())["Hopf"] == pytest.approx(np.array([[-0.5, 0.5625], [1.5, 0.5625]]))
    other = found.figure(at={"Q": 0.62})
    assert "Q = 0.62" in remarks(other) and lines(other)["Hopf"][0, 1] > 0.7
    with pytest.raises(fem_rd.ScenarioError, match="no run has Q"):
        found.figure(at={"Q": 0.7})
    sloping = sweep(fem_rd.load(DECAY, {"parameters.a": "x"}), {"D": [1, 2], "time.end": [1, 2]})
    assert "No thresholds are drawn: the equation of u varies in space" in remarks(sloping.figure())


@pytest.mark.long
def test_a_remnant_is_drawn_flat(sweep):
    found = sweep(fem_rd.load(PREY, {"time.end": 150}), {"S": [0.8, 0.9], "D1": [0.02, 0.03]})
    assert {row["N.kind"] for row in found["rows"]} == {"uniform"} and found["rows"][2]["N.std"] > 1e-9
    assert len(np.unique(tile(found.figure(), 1, 0, 2, 2).reshape(-1, 4), axis=0)) == 1


@pytest.mark.parametrize(
    ("domain", "remark"),
    [({"interval": 1}, "graph"), ({"sphere": 1}, "one side"), ({"box": [1, 1, 1]}, "section")],
)
def test_other_habitats_have_tiles(sweep, domain, remark):
    scenario = RAMP | {"domain": domain | {"spacing": 0.25}, "initial": {"u": "a*x + b"}}
    figure = sweep(scenario, {"a": [1, 2], "b": [0, 0.1]}).figure()
    seen = tile(figure, 1, 0, 2, 2)
    row = seen[-3 if "interval" in domain else len(seen) // 2]
    green = row[row[:, 2] < 200, 1]
    assert remark in remarks(figure) and green[-1] > green[0] + 100


@pytest.mark.long
def test_a_click_shows_the_run_and_a_command_that_repeats_it(sweep, browser):  # noqa: F811
    np.save("wet land.npy", np.array([1.0, 2.0]))
    title = "</script><b>$x$ & 'co'"
    scenario = fem_rd.load(DECAY, {"title": title, "parameters.D": {"raster": "wet land.npy"}})
    starts = ["max(x, 0.5) + uniform(0, 1)", "where(x > 0.5, 2*x, 1)"]
    found = sweep(
        scenario,
        {"initial.u": starts, "boundary": ["zero-flux", {"left": {"u": {"value": 0}}}, "wrong"], "a": [1, 2]},
        "out",
        seeds=2,
    )
    Path("wet land.npy").unlink()
    browser.get(Path("out/atlas.html").absolute().as_uri())
    assert find(browser, "h1").text == title
    Select(find(browser, "select[name=a]")).select_by_visible_text("2")
    Select(find(browser, "select[name=seed]")).select_by_visible_text("1")
    tiles = browser.find_elements("css selector", ".tile")
    tiles[2].click()
    assert "wrong" in find(browser, "#run .failure").text
    tiles[1].click()
    row = found["rows"][7]
    assert f"{row['u.mean']:.4g}" in find(browser, "#run").text and "a = 2, seed = 1" in find(browser, "#run h2").text
    shown = Image.open(io.BytesIO(base64.b64decode(find(browser, "#run img").get_attribute("src").partition(",")[2])))
    assert len(shown.getcolors()) > 5 and browser.get_log("browser") == []

    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(find(browser, "#command").text, shell=True, check=True, cwd="out", env=environment)
    (repeated,) = Path("out").glob("run-*")
    assert np.array_equal(fem_rd.open(repeated)["u"], found.result(row)["u"])


@pytest.mark.long
def test_the_shipped_command_runs_shortened_and_patterns_begin_at_the_turing_curve(shared):
    (line,) = re.findall(r"^#\s+fem-rd (.*)", fem_rd.examples("ratio-dependent-atlas"), re.MULTILINE)
    shorter = "--set", "domain={interval: 20, spacing: 0.25}", "--set", "time.step=0.5"
    done = command(*shlex.split(line), *shorter, "--scheduler", shared.address, "--json")
    assert done.returncode == 0, done.stderr
    folder, rows = Path("results/ratio-dependent-atlas-sweep"), json.loads(done.stdout)["rows"]
    assert len(table(folder)) == len(rows) == 120
    assert all((folder / f"atlas.{kind}").stat().st_size > 10_000 for kind in ("html", "png", "pdf"))
    below_hopf = [row for row in rows if row["S"] < 37 / 32]
    wrong = [row for row in below_hopf if (row["N.kind"] != "uniform") != (turing_excess(row["S"], row["D1"]) > 0)]
    assert all(
        turing_excess(row["S"] - 0.005, row["D1"]) < 0 < turing_excess(row["S"] + 0.005, row["D1"]) for row in wrong
    )
    assert 20 < sum(row["N.kind"] == "uniform" for row in below_hopf) < len(below_hopf) - 20


@pytest.mark.long
def test_a_tile_shows_a_compartment_within_its_grown_habitat(sweep):
    region = {"equations": {"c": "0*b"}, "compartments": {"c": {"region": "edge"}}, "initial": {"c": "2 + y"}}
    scenario = fem_rd.load(CELL | region | {"parameters": {"g": 0, "b": 0}}, {"domain.scale": "1 + g*t"})
    found = sweep(scenario, {"g": [0, 1], "b": [0, 1]})
    for column in (0, 1):
        seen = tile(found.figure(), column, 0, 2, 2)
        is_coloured, is_grey = np.ptp(seen[..., :3], axis=2) > 30, (seen == PALETTE[HABITAT]).all(axis=2)
        assert is_coloured.sum() / (is_coloured | is_grey).sum() == pytest.approx(1.5 / 4, abs=0.02)
    grown = found.result(next(row for row in found["rows"] if row["g"] == 1))
    assert grown.points.max(axis=0) == pytest.approx([8, 4])
    assert np.nansum(grown.weights_of("c") * grown["c"]) == pytest.approx(9)
