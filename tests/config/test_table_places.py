"""Tables by place, and tables of sites."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
from runs import plain_run
from shared_files import shared_mesh

import fem_rd
from fem_rd import ScenarioError

SQUARE = {"rectangle": [2, 2], "spacing": 0.5}
LAKE = {"outline": "lake.geojson", "spacing": 4}
CORNERS = np.array([[6.0, 49.8], [6.3, 49.8], [6.3, 50.0], [6.0, 50.0]])
PLANE = "x,y,v\n0,0,1\n2,0,3\n0,2,5\n2,2,7\n"  # 1 + x + 2y


@pytest.fixture(autouse=True)
def _lake(in_scratch_folder):
    ring = [*CORNERS.tolist(), CORNERS[0].tolist()]
    Path("lake.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))


def rows(header, values):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in np.asarray(values).tolist())


def started(text, domain=SQUARE, **keys):
    """The points, the start from a table, and the warnings."""
    Path("s.csv").write_text(text, encoding="utf-8")
    result = plain_run({"u": "0"}, domain, {"u": {"table": "s.csv"} | keys}, {"end": 1, "step": 1})
    return result.points, result["u"], " ".join(w for w in result.summary["warnings"] if "initial.u" in w)


def probes(text, domain=SQUARE, entry="s.csv"):
    Path("s.csv").write_text(text, encoding="utf-8")
    scenario = fem_rd.load({"equations": {"u": "lap(u)"}, "domain": domain, "output": {"probes": entry}})
    return {probe.name: probe.point for probe in scenario.output.probes}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (PLANE, {}),
        (PLANE.replace("x,y", "East,North"), {"x": "east", "y": "north"}),
        ("t,x,y,v\n0,0,0,1\n0,2,0,3\n1,0,0,9\n0,0,2,5\n0,2,2,7\n", {"where": {"t": 0}}),
        ("t,x,y,v\n1,0,0,1\n2,2,0,3\n3,0,2,5\n4,2,2,7\n", {"time": "none", "column": "v"}),
    ],
)
def test_a_plane_is_met_exactly(text, keys):
    points, values, notes = started(text, **keys)
    assert values == pytest.approx(1 + points @ [1, 2]) and notes == ""


@pytest.mark.parametrize("method", [{}, {"space": "fd"}], ids=str)
def test_a_diffusivity_from_a_table_gives_its_steady_profile(method):
    """With D = 1 + x, the profile from 0 to 1 is log2(1 + x)."""
    scenario = {"equations": {"u": "div(D*grad(u))"}, "domain": {"interval": 1, "nodes": 41}, "method": method}
    scenario |= {"parameters": {"D": {"table": pd.DataFrame({"x": [0, 1], "D": [1, 2]})}}, "initial": {"u": "x"}}
    result = fem_rd.steady(scenario | {"boundary": {"all": {"u": {"value": "x"}}}})
    assert result["u"] == pytest.approx(np.log2(1 + result.points[:, 0]), abs=1e-4)


def test_replicates_and_gaps_are_reported():
    points, values, notes = started("x,y,v\n0,0,0\n0,0,2\n2,0,3\n0,2,5\n2,2,7\n1,1,NA\n")
    assert values == pytest.approx(1 + points @ [1, 2])
    assert "averaged, at 1 place: lines 2 and 3" in notes and "no value on line 7" in notes


def test_a_scratch_assay_starts_from_its_first_time():
    file = shared_mesh("scratch-12000.csv", "data")
    first = pd.read_csv(file).query("time == 0")
    points, values, notes = started(file.read_text(), {"interval": 1900, "spacing": 10}, where={"time": 0})
    assert values == pytest.approx(np.interp(points[:, 0], first["x"], first["density"])) and notes == ""


@pytest.mark.parametrize("names", ["lon,lat", "Longitude,LATITUDE", "long,lat", "lng,Lat (°N)", "utm"])
def test_degrees_and_projected_coordinates_land_on_the_map(names):
    """The values are the latitude."""
    around = CORNERS + 0.1 * (CORNERS - CORNERS.mean(axis=0))
    if names == "utm":
        metres = np.column_stack(pyproj.Proj("EPSG:32632")(*around.T))
        points, values, notes = started(rows("x,y,v", np.c_[metres, around[:, 1]]), LAKE, crs="EPSG:32632")
    else:
        points, values, notes = started(rows(f"{names},v", np.c_[around, around[:, 1]]), LAKE)
    projection = fem_rd.load({"equations": {"u": "0"}, "domain": LAKE}).domain.projection
    latitude = pyproj.Transformer.from_crs(projection, 4326, always_xy=True).transform(*points.T)[1]
    assert values == pytest.approx(latitude, abs=3e-4) and notes == ""


@pytest.mark.parametrize(
    ("text", "domain", "message"),
    [
        ("t,x,y,v\n0,0,0,1\n1,2,0,3", SQUARE, "several places and several times.*where: {t: 0}"),
        ("x,y,v\n0,0,1\n2,,3", SQUARE, "s.csv:3: this row has no y"),
        ("x,y,v\n500,500,1\n2000,600,3", SQUARE, "far outside"),
        ("lon,lat,v\n6,50,1", SQUARE, "no longitude and latitude"),
        (rows("x,y,v", np.c_[CORNERS, range(4)]), LAKE, "name them lon and lat"),
        (rows("lat,lon,v", np.c_[CORNERS, range(4)]), LAKE, "swapped"),
        ("x,y,v\n290000,5530000,1", LAKE, "far outside.*crs"),
        ("lon,lat,v\n6.1,49.9,1\n6.1,499,2", LAKE, "s.csv:3: .* not on the Earth"),
        ("lon,v\n6.1,1", LAKE, "no pair"),
    ],
)
def test_misplaced_rows_are_refused(text, domain, message):
    with pytest.raises(ScenarioError, match=message):
        started(text, domain)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (PLANE + "900,900,1", "far outside the habitat, on line 6"),
        ("x,y,v\n3,3,1", "no row lies in the habitat"),
        (rows("x,y,v", [[i / 1000, i % 2 / 1000, i] for i in range(5)]), "cover little"),
        ("x,v\n0,1\n2,3", "no column y"),
        ("x,y,v\n0,1,1\n1,1.02,2\n2,1,1", "transect"),
    ],
)
def test_doubtful_places_are_reported(text, note):
    assert note in started(text)[2]


def test_an_axis_that_the_domain_lacks_is_reported():
    assert "y is ignored" in started("x,y,v\n0,0,1\n1,5,2", {"interval": 1, "nodes": 3}, column="v")[2]


def test_x_and_y_that_lie_in_the_habitat_as_km_and_as_degrees_are_km():
    ring = [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]
    Path("lake.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    assert "read as km" in started("x,y,v\n0.5,0.5,1", LAKE | {"spacing": 30})[2]


def test_sites_serve_as_places_and_as_probes():
    Path("s.csv").write_text("Site;Lat;Lon;kind\njetty;49,9;6,1;a\nNA;49,85;6,2;b\n")
    scenario = {"equations": {"u": "lap(u)"}, "domain": LAKE, "output": {"probes": {"p": {"lon": 6.1, "lat": 49.9}}}}
    (expected,) = fem_rd.load(scenario).output.probes
    (named,) = fem_rd.load(scenario | {"places": "s.csv", "output": {"probes": ["jetty"]}}).output.probes
    assert named.point == expected.point
    text = Path("s.csv").read_text()
    assert list(probes(text, LAKE)) == ["jetty", "NA"]
    assert probes(text, LAKE, {"table": "s.csv", "where": {"kind": "a"}}) == {"jetty": expected.point}


@pytest.mark.parametrize("point", ["0.5", "1/2", "5.e-1", [0.5]])
def test_a_probe_may_be_named_table(point):
    assert probes("", {"interval": 1, "nodes": 3}, {"table": point}) == {"table": (0.5,)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,x,y\na,0,0\nb,1,1\na,2,2", "s.csv:4: 'a' is on line 2 too"),
        ("name,x,y\na,0,0\n,1,1", "s.csv:3: this site has no name"),
        ("name,x,y\na,0,0\nb,,\nc,1,1", "s.csv:3: this row has no x"),
        ("name,x,y\na,0,0\nb,,", "s.csv:3: this row has no x"),
        ("name,x\na,0", "no column y"),
        ("x,y\n0,0", "no column of names"),
        ("name,x,y\na,0,0\n\nb,1,7", r"s.csv:4: output.probes.b: the point \(1, 7\) is outside"),
    ],
)
def test_bad_sites_are_refused_at_their_line(text, message):
    Path("s.csv").write_text(text)
    with pytest.raises(ScenarioError, match=message):
        plain_run({"u": "0"}, SQUARE, {"u": 1}, 1, output={"probes": "s.csv"})


@pytest.mark.long
def test_names_stay_text_in_the_series_and_the_report():
    names = ["Bay, north", 'the "Point"', "=1+1", "#2", "007", "</script><b>", r"$\nothing$"]
    with Path("s.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["name", "x"], *([name, i / 10] for i, name in enumerate(names))])
    scenario = {"equations": {"u": "0"}, "domain": {"interval": 1, "nodes": 3}, "initial": {"u": "x"}}
    fem_rd.run(scenario | {"time": {"end": 1, "step": 0.5}, "output": {"probes": "s.csv"}}, output="out")
    series = fem_rd.open("out").series
    assert [series[f"{name}.u"][-1] for name in names] == pytest.approx(np.arange(7) / 10)
    assert "'=1+1.u" in Path("out/series.csv").read_text()
    fem_rd.plot("out")
    assert "</script><b>" not in Path("out/report.html").read_text(encoding="utf-8")
