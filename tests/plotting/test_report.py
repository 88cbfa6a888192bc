"""report.html as a run writes it, and as a browser shows it."""

import base64
import html
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from known_habitats import CELL
from matplotlib import colormaps
from PIL import Image
from selenium import webdriver
from selenium.webdriver import Keys
from selenium.webdriver.support.wait import WebDriverWait

import fem_rd
from fem_rd.plotting import report

QUIET = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --disable-dev-shm-usage"""
BLOWING_UP = {
    "equations": {"u": "u^2"},
    "domain": {"interval": 1, "spacing": 0.25},
    "initial": {"u": "1 + x"},
    "method": {"space": "fd"},
    "time": {"end": 5, "step": 0.01},
}


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    )
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (
        *QUIET.split(),
        f"--user-data-dir={tmp_path_factory.mktemp('profile')}",
        *["--no-sandbox"] * as_root,
    ):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def find(browser, selector):
    return browser.find_element("css selector", selector)


def wait_for(browser, selector, text):
    WebDriverWait(browser, 30, 0.02).until(lambda _: find(browser, selector).text == text)


def visit(browser, folder, clock):
    browser.get(Path(folder, "report.html").absolute().as_uri())
    wait_for(browser, "#clock", clock)
    assert browser.get_log("browser") == []


def picture(browser, within="#field"):
    address = browser.execute_script(f"return document.querySelector('{within} canvas').toDataURL()")
    return np.array(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2])))).astype(int)


def ramp_colours(shape, top):
    """Of x + 3y with y upwards, on a scale that its largest value fills to the share `top`."""
    x, y = np.meshgrid(np.linspace(0, 4, shape[1]), np.linspace(2, 0, shape[0]))
    return colormaps["viridis"]((x + 3 * y) / 10 * top, bytes=True)


def test_the_slider_changes_the_picture_to_that_times_field(browser, ramp):
    visit(browser, ramp.folder, "t = 3")
    find(browser, "#shared").click()
    last = picture(browser)
    find(browser, "#time").send_keys(Keys.LEFT, Keys.LEFT)
    wait_for(browser, "#clock", "t = 1")
    earlier = picture(browser)
    assert abs(earlier - last).max() > 100
    assert abs(last - ramp_colours(last.shape, 1)).max() <= 6
    assert abs(earlier - ramp_colours(last.shape, 0.5)).max() <= 6
    assert find(browser, "#scale").text.split() == ["0", "10", "20", "30", "40", "u"]


def test_a_species_that_is_uniform_to_rounding_is_flat_and_says_so(browser, ramp):
    visit(browser, ramp.folder, "t = 3")
    find(browser, "#species option:last-child").click()
    wait_for(browser, "#note", "v is uniform to rounding: 5")
    assert np.ptp(picture(browser), axis=(0, 1)).max() == 0


def test_markup_stays_text(browser, ramp, ramp_scenario):
    visit(browser, ramp.folder, "t = 3")
    assert find(browser, "h1").text == browser.title == ramp_scenario["title"]
    assert "at </script>$^$" in find(browser, ".legend").text
    assert browser.find_elements("css selector", "[src], [href]") == []


def test_a_result_shows_itself_in_a_notebook(browser, ramp):
    Path("notebook.html").write_text(f'<meta charset="utf-8">{ramp._repr_html_()}', "utf-8")
    browser.get(Path("notebook.html").absolute().as_uri())
    browser.switch_to.frame(0)
    wait_for(browser, "#clock", "t = 3")
    shown = picture(browser)
    assert abs(shown - ramp_colours(shown.shape, 1)).max() <= 6


@pytest.mark.parametrize(("shape", "panels"), [({"disc": 1}, 1), ({"sphere": 1}, 2), ({"box": [1, 1, 1]}, 4)])
def test_every_kind_of_mesh_is_shown(browser, shape, panels):
    still = {"equations": {"u": "0"}, "initial": {"u": "2 + x"}, "time": {"end": 1, "step": 1}}
    fem_rd.run(still | {"domain": shape | {"spacing": 0.25}, "output": {"every": 1, "sample": 1}}, "run")
    visit(browser, "run", "t = 1")
    assert len(browser.find_elements("css selector", "#field canvas")) == panels
    shown = picture(browser)
    row = shown[len(shown) // 2]
    green = row[row[:, 3] > 0, 1]  # which rises all along the scale
    assert shown[0, 0, 3] == 0
    assert green[-1] > green[0] + 100


def test_a_real_habitat_is_a_map_with_dates_and_events(browser, invasion):
    visit(browser, invasion.folder, "2021-06-10")
    assert {"45°N", "30°W", "10 km", "$jetty$ <b>"} <= set(find(browser, "#field").text.splitlines())
    shore, field = (find(browser, f"#field {part}") for part in (".shoreline", "canvas"))
    assert shore.get_attribute("d").count("M") == 4 and shore.rect == pytest.approx(field.rect, abs=1.5)
    assert {"2021-03", "date", "area occupied by N (km²)"} <= set(find(browser, "#series").text.splitlines())
    assert find(browser, "#series path.event").get_attribute("d").count("M") == 20
    census, count = find(browser, "#events table").text.splitlines()[1:]
    assert census.startswith("census 20 2021-01-09, ") and census.endswith("2021-06-10") and census.count("2021") == 12
    assert count == "<i>count 1 2021-03-01"


def test_the_arrival_map_shows_times_isochrones_and_never(browser, invasion):
    visit(browser, invasion.folder, "2021-06-10")
    assert "advanced at 0.25 km per day" in find(browser, ".arrival").text
    shown, x = picture(browser, ".arrival"), invasion.points[:, 0]
    row = shown[len(shown) // 5, :, :3]  # north of the islands
    day = 4 * (np.linspace(x.min(), x.max(), len(row)) + 20)
    for when in (45, 75, 105):
        expected = colormaps["viridis"](when / np.nanmax(invasion["N.arrival"]), bytes=True)[:3]
        assert abs(row[abs(day - when).argmin()] - expected).max() <= 6
    assert set(day[(row == 255).all(axis=1)].round()) >= {59, 90, 120}
    assert list(shown[len(shown) // 2, -30]) == [0xD0, 0xD3, 0xD8, 255]


@pytest.mark.long
def test_a_failed_run_has_a_report_that_says_why(browser):
    with pytest.raises(fem_rd.SimulationError) as failure:
        fem_rd.run(BLOWING_UP, "run")
    visit(browser, "run", f"t = {failure.value.summary['time']:.8g}")
    assert find(browser, ".failure").text == str(failure.value)
    assert find(browser, "#field .graph").get_attribute("d").count("L") == 4
    assert "(the run failed)" in fem_rd.plot("run").figures["fields"].get_suptitle()


def test_theory_stands_beside_the_measures_and_warnings():
    coarse = {
        "model": "brusselator",
        "domain": {"interval": 60, "spacing": 3},
        "time": {"end": 5, "step": 0.05},
    }
    result = fem_rd.run(coarse, "run")
    page = html.unescape(Path("run/report.html").read_text("utf-8"))
    assert f"<td>{fem_rd.analyse(coarse)['equilibria'][0]['fastest']['k']:.4g}</td>" in page
    assert f"<td>{result.summary['pattern']['u']['kind']}</td>" in page
    assert f"∂u/∂t = {fem_rd.models('brusselator')['equations']['u']}" in page
    assert result.summary["warnings"][0] in page


def test_many_frames_of_noise_make_a_small_report_that_says_what_it_left_out():
    noise = {"equations": {"u": "0"}, "initial": {"u": "uniform(0, 1)"}, "time": {"end": 64, "step": 1}}
    fem_rd.run(noise | {"domain": {"rectangle": [400, 400], "spacing": 1}, "output": {"every": 1}}, "run")
    assert Path("run/report.html").stat().st_size < 8.2e6
    assert "of the 65 frames are shown" in Path("run/report.html").read_text("utf-8")


def test_a_report_can_be_declined(ramp_scenario):
    fem_rd.run(fem_rd.load(ramp_scenario, {"output.report": False}), "run")
    assert not Path("run/report.html").exists()


def test_a_report_that_cannot_be_written_costs_only_a_warning(ramp_scenario, monkeypatch, caplog):
    def full(path, content):
        raise OSError("No space left on device")

    monkeypatch.setattr(report, "write", full)
    assert fem_rd.run(ramp_scenario, "run").summary["status"] == "finished"
    assert "report.html could not be written (OSError: No space left" in caplog.text


@pytest.mark.long
def test_a_run_imports_no_drawing_library(ramp_scenario):
    script = f"import sys, fem_rd; fem_rd.run({ramp_scenario!r}, 'run'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert Path("run/report.html").exists()
    assert not {"matplotlib", "pyvista", "vtkmodules"} & set(modules.split())


@pytest.mark.long
def test_a_run_without_a_report_does_not_import_jinja2(ramp_scenario):
    declined = ramp_scenario | {"output": {"report": False}}
    script = f"import sys, fem_rd; fem_rd.run({declined!r}, 'run'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "fem_rd.plotting.report" in modules.split() and "jinja2" not in modules.split()


@pytest.mark.long
def test_the_viewer_shows_a_compartment_over_the_habitat_as_both_grow(browser):
    fem_rd.run(fem_rd.load(CELL, {"output.report": True, "domain.scale": "1 + t"}), "run")
    visit(browser, "run", "t = 1")
    find(browser, "#species option:nth-child(3)").click()
    WebDriverWait(browser, 30, 0.02).until(lambda _: find(browser, "#scale").text.endswith("c"))
    last = picture(browser)
    find(browser, "#time").send_keys(Keys.HOME)
    wait_for(browser, "#clock", "t = 0")
    habitats = [(shown[..., 3] > 0).sum() for shown in (picture(browser), last)]
    assert habitats[1] / habitats[0] == pytest.approx(4, rel=0.03)
    assert (np.ptp(last[..., :3], axis=2) > 30).sum() / habitats[1] == pytest.approx(1.5 / 4, rel=0.03)
