"""Figures of a real habitat with dates, events and arrival times."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.contour import ContourSet
from runs import plain_run

import fem_rd
from fem_rd.data.calendar import Calendar
from fem_rd.mesh.mesh import Grid
from fem_rd.mesh.structured import grid_mesh
from fem_rd.plotting.arrival_data import NEVER_COLOUR
from fem_rd.plotting.map_layers import map_layers
from fem_rd.plotting.time_labels import TimeLabels


def figure_of(result, kind, **options):
    (figure,) = fem_rd.plot(result, "out", kind=kind, **options).figures.values()
    return figure


def labelled(axis):
    return {label.get_text(): place for label, place in zip(axis.get_ticklabels(), axis.get_ticklocs(), strict=True)}


def degrees(text):
    number, _, side = text.partition("°")
    return float(number) * (-1 if side in ("W", "S") else 1)


def test_a_map_has_its_shores_a_true_scale_bar_and_its_places(invasion):
    axes = figure_of(invasion, "fields", times="2021-03-02").axes[0]
    assert axes.get_title() == "N on 2021-03-02"
    drawn = {artist.get_gid(): artist for artist in axes.get_children()}
    rings = sorted((shapely.Polygon(ring).area for ring in drawn["shoreline"].get_segments()), reverse=True)
    assert len(rings) == 4 and rings[0] - sum(rings[1:]) == pytest.approx(invasion.weights.sum(), rel=1e-3)

    to_degrees = pyproj.Transformer.from_crs(invasion.crs, 4326, always_xy=True).transform
    length = pyproj.Geod(ellps="WGS84").line_length(*to_degrees(*drawn["scale-bar"].get_data()))
    texts = {text.get_text(): text for text in axes.texts}
    assert "10 km" in texts and length == pytest.approx(10_000, rel=1e-3)
    assert to_degrees(*texts["$jetty$ <b>"].xy) == pytest.approx((-30.2, 44.9))
    (left, bottom), (right, top) = axes.transData.transform([(0, 0), (1, 1)])
    assert right - left == pytest.approx(top - bottom, rel=1e-3)
    assert all(text.endswith("°W") for text in labelled(axes.xaxis)) and "45°N" in labelled(axes.yaxis)


@pytest.mark.parametrize(
    ("lon", "lat", "km"), [(33, -1, 300), (180, -17, 50), (0, -90, 4000), (10, 80, 3000), (6, 60, 0.2), (0, 0, 22000)]
)
def test_the_graticule_is_labelled_with_the_degrees_that_are_there(lon, lat, km):
    projection = f"+proj=laea +lat_0={lat} +lon_0={lon} +datum=WGS84 +units=km"
    mesh = replace(grid_mesh(Grid((km, km), (2, 2), (-km / 2, -km / 2)), True), projection=projection)
    layers, to_degrees = map_layers(mesh), pyproj.Transformer.from_crs(projection, 4326, always_xy=True).transform
    assert len(layers.graticule) >= 4 and (km > 10_000 or (layers.longitudes and layers.latitudes))
    for x, text in layers.longitudes:
        assert (to_degrees(x, layers.frame[0, 1])[0] - degrees(text) + 180) % 360 == pytest.approx(180, abs=km * 5e-5)
    for y, text in layers.latitudes:
        assert to_degrees(layers.frame[0, 0], y)[1] == pytest.approx(degrees(text), abs=km * 5e-5)


def test_an_arrival_map_has_isochrones_at_its_dates_and_grey_for_never(invasion):
    figure = figure_of(invasion, "arrival")
    axes = figure.axes[0]
    ticks = labelled(axes.child_axes[0].yaxis)
    assert ticks == {"2021-01": 0, "2021-02": 31, "2021-03": 59, "2021-04": 90, "2021-05": 120, "2021-06": 151}
    (contours,) = axes.findobj(ContourSet)
    assert list(contours.levels) == [31, 59, 90, 120, 151]
    for day, path in zip(contours.levels, contours.get_paths(), strict=True):
        assert path.vertices[:, 0] == pytest.approx(day / 4 - 20, abs=0.02)
    (canvas := FigureCanvasAgg(figure)).draw()
    column, row = axes.transData.transform((25, 5)).astype(int)
    assert np.asarray(canvas.buffer_rgba())[-row, column, :3] / 255 == pytest.approx(to_rgb(NEVER_COLOUR), abs=0.01)
    assert figure.legends[0].get_texts()[0].get_text() == "never, up to 2021-06-10"
    assert any("advanced at 0.25 km per day" in text.get_text() for text in axes.texts)


def test_long_degrees_fit_in_the_figure():
    Path("pond.geojson").write_text(shapely.to_geojson(shapely.box(-105.72, 50.955, -105.69, 50.99)))
    result = plain_run({"u": "0"}, {"outline": "pond.geojson", "spacing": 0.5}, {"u": "lat"}, {"end": 1, "step": 1})
    figure = figure_of(result, "fields")
    drawn = figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer())
    assert drawn.x0 >= 0 and drawn.x1 <= figure.get_figwidth()


def test_the_series_have_dates_events_and_the_area_on_its_own_scale(invasion):
    density, area = figure_of(invasion, "series").axes
    assert area.get_ylabel() == "area occupied\nby N (km²)" and area.get_ylim()[1] > 1000 > density.get_ylim()[1]
    assert area.get_xlabel() == "date" and labelled(area.xaxis)["2021-03"] == 59
    marks = {line.get_label(): line.get_xdata() for line in area.lines}
    assert list(marks["<i>count"]) == [59] and list(marks["census"]) == list(range(8, 161, 8))


@pytest.mark.parametrize("start", [0, 1, "x"])
def test_an_interval_with_a_unit_and_any_arrivals_is_drawn(start):
    time = {"end": 2, "step": 1, "unit": "year"}
    result = plain_run({"u": "0"}, {"interval": 1, "nodes": 5}, {"u": start}, time, output={"arrival": {"u": 0.5}})
    figures = fem_rd.plot(result, kind=["fields", "series", "arrival"]).figures
    assert figures["fields"].axes[0].get_title() == "u at t = 2 years"
    assert figures["series"].axes[0].get_xlabel() == "time (years)"
    assert figures["arrival"].axes[0].get_ylabel() == "arrival time (years)"
    assert bool(figures["arrival"].legends) == (start != 1)


def test_an_arrival_map_needs_arrival_times(ramp):
    with pytest.raises(fem_rd.ScenarioError, match=r"no arrival times of u or v.*arrival: \{u: LEVEL\}"):
        fem_rd.plot(ramp, kind="arrival")


@pytest.mark.parametrize("days", np.geomspace(1e-4, 2e6, 40))
def test_ticks_are_few_and_name_the_date_at_which_they_stand(days):
    origin = datetime(1999, 12, 30, 17, 20, 5)
    ticks = TimeLabels("day", Calendar(origin, "day")).ticks(0, days, 7)
    assert 2 <= len(ticks) <= 8
    day = ""
    for time, text in ticks:
        if ":" in text:
            clock, _, below = text.partition("\n")
            day = below or day
            text = f"{day}T{clock}"
        assert 0 <= time <= days
        assert (np.datetime64(text) - np.datetime64(origin)) / np.timedelta64(1, "D") == pytest.approx(time)
