"""NetCDF files and stacks of rasters, as parameters that vary in time."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyproj
import pytest
from raster_samples import accumulation, degrees, lake, sampled, values_at, write_netcdf, write_tiff
from runs import plain_run
from shared_files import shared_mesh

import fem_rd
from fem_rd import ScenarioError
from fem_rd.config import raster_series

DATES = {"start": "2021-01-01", "end": "2021-01-11", "unit": "day"}
SINCE = {"time": {"units": "days since 2021-01-01"}}
PLANE = {"y": np.arange(4.0), "x": np.arange(5.0)}
LON, LAT = np.arange(-180, 180, 2.0), np.arange(-20, 21, 2.0)


def series(times, formula=lambda time, y, x: time + x, **options):
    return {"raster": write_netcdf("a.nc", {"time": times} | PLANE, formula, **options)}


def climate(time, lat, lon):
    return time + lat + np.sin(np.radians(lon)) / 10


@pytest.mark.parametrize(
    ("axes", "options"),
    [
        ({"time": [0, 4, 10], "lat": LAT, "lon": LON}, {}),
        ({"time": [0, 4, 10], "lat": LAT[::-1], "lon": LON + 180}, {"kind": "NETCDF3_CLASSIC"}),
        ({"lon": np.arange(0, 361, 2.0), "time": [0, 4, 10], "lat": LAT}, {}),
        ({"lat": [9, 0.3, -1, -1.5, -7], "lon": [0, 1, 4, 355, 359.5], "time": [0, 4, 10]}, {}),
        ({"time": [0, 4, 10], "lat": LAT, "lon": LON[::-1]}, {"dtype": "i2"}),
    ],
    ids=["plain", "0 to 360", "0 and 360", "uneven", "packed"],
)
def test_any_layout_gives_the_same_field(axes, options):
    packing = {"v": {"scale_factor": 0.001, "add_offset": 5.0}} if "dtype" in options else {}
    write_netcdf("a.nc", axes, climate, attributes=SINCE | packing, **options)
    values, result = values_at({"raster": "a.nc"}, [0, 2.5, 10], DATES, lake(lon=-0.3))
    lon, lat = degrees(result)
    assert values == pytest.approx(climate(np.c_[[0, 2.5, 10]], lat, lon), abs=6e-4 if packing else 1e-5)
    assert result.summary["warnings"] == []


@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("km", 1000)])
def test_projected_axes_are_placed_by_their_grid_mapping(unit, metres):
    axes = {"y": np.linspace(2e5, -4e5, 7) / metres, "x": np.linspace(2e5, 8e5, 9) / metres}
    mapping = {key: value for key, value in pyproj.CRS("EPSG:32636").to_cf().items() if key != "crs_wkt"}
    attributes = {"crs": mapping, "v": {"grid_mapping": "crs"}, "x": {"units": unit}, "y": {"units": unit}}
    write_netcdf("a.nc", axes, lambda y, x: metres * (x + 2 * y), attributes=attributes)
    result = sampled({"raster": "a.nc"}, lake())
    x, y = degrees(result, "EPSG:32636")
    assert result["u"] == pytest.approx(x + 2 * y, abs=1e-3)


@pytest.mark.parametrize(
    ("calendar", "units", "times"),
    [
        ("standard", "hours since 1900-01-01 00:00:00.0", 24 * (43829 + np.array([0, 60, 366]))),
        ("standard", "days since 2020-01-01 03:00 +03:00", [0, 60, 366]),
        ("noleap", "days since 2000-01-01", 7300 + np.array([0, 59, 365])),
        ("360_day", "days since 2000-01-01", 7200 + np.array([0, 60, 360])),
        ("all_leap", "days since 2019-01-01", 366 + np.array([0, 60, 366])),
        ("julian", "days since 2019-12-19", [0, 60, 366]),
        ("standard", "months since 2020-01-01", [0, 2, 12]),
    ],
)
def test_a_map_keeps_its_date_in_any_calendar(calendar, units, times):
    """The dates are 1 January and 1 March 2020, and 1 January 2021."""
    attributes = {"time": {"units": units, "calendar": calendar}}
    entry = series(times, lambda time, y, x: np.searchsorted(times, time), attributes=attributes)
    values, _ = values_at(entry, [0, 30, 60, 366], {"start": "2020-01-01", "end": "2021-01-01", "unit": "day"})
    assert values[:, 0] == pytest.approx([0, 0.5, 1, 2])


def test_a_february_of_thirty_days_is_shortened_evenly():
    entry = series(np.arange(90), attributes={"time": {"units": "days since 2021-01-01", "calendar": "360_day"}})
    assert values_at(entry, [14, 31, 45, 59], DATES | {"end": "2021-03-10"})[0][:, 0] == pytest.approx([14, 30, 45, 60])


def test_times_serve_as_t_only_where_that_cannot_mislead():
    values, result = values_at(series([0, 10]), [4], {"end": 10})
    assert values[0, 0] == pytest.approx(4) and result.summary["warnings"] == []
    with pytest.raises(ScenarioError, match=r"run has dates.*plain numbers.*`times"):
        values_at(series([0, 10]), [4], DATES)
    values, result = values_at(series([0, 14], attributes=SINCE), [1], {"end": 2, "unit": "week"})
    assert values[0, 0] == pytest.approx(7) and "t counts weeks" in result.summary["warnings"][0]
    with pytest.raises(ScenarioError, match=r"run has none.*start: 2021-01-04"):
        values_at(series([3, 14], attributes=SINCE), [4], {"start": 3, "end": 10})
    entry = series([3, 14], attributes=SINCE) | {"times": [0, 1]}
    assert values_at(entry, [1], {"end": 1})[0][0, 0] == pytest.approx(14)
    with pytest.raises(ScenarioError, match="map 3, at t = 5, is not later"):
        values_at(series([0, 5, 5]), [], {"end": 1})


def test_a_rotated_pole_is_followed_and_a_habitat_elsewhere_is_refused():
    mapping = {"grid_north_pole_longitude": -162.0, "grid_north_pole_latitude": 39.25}
    mapping["grid_mapping_name"] = "rotated_latitude_longitude"
    axes = {"rlat": np.arange(-5, 6.0), "rlon": np.arange(-5, 6.0)}
    write_netcdf("a.nc", axes, lambda rlat, rlon: rlat, attributes={"crs": mapping, "v": {"grid_mapping": "crs"}})
    result = sampled({"raster": "a.nc"}, lake(18, 50))
    (lon, lat), pole = np.radians(degrees(result)), np.radians(39.25)
    sine = np.sin(lat) * np.sin(pole) + np.cos(lat) * np.cos(pole) * np.cos(lon + np.radians(162))
    assert result["u"] == pytest.approx(np.degrees(np.arcsin(sine)), abs=1e-6)
    with pytest.raises(ScenarioError, match="does not reach"):
        sampled({"raster": "a.nc"}, lake(18, 30))


def test_select_fixes_an_axis_by_its_coordinate():
    axes = {"time": [0, 10], "depth": [0.5, 20.1]} | PLANE
    entry = {"raster": write_netcdf("a.nc", axes, lambda time, depth, y, x: time * depth, attributes=SINCE)}
    assert values_at(entry | {"select": {"depth": 20.1}}, [2], DATES)[0] == pytest.approx(40.2)
    assert sampled(entry | {"select": {"depth": 0.5, "time": "2021-01-11"}})["u"] == pytest.approx(5)
    for keys, words in [
        ({}, r"further axis, depth, with the values 0.5, 20.1.*select: \{depth: 0.5\}"),
        ({"select": {"depth": 1}}, "no value 1. Choose from: 0.5, 20.1"),
        ({"select": {"dept": 1}}, "Did you mean 'depth'"),
        ({"select": {"depth": 0.5, "time": "2021-01-05"}}, "no value 2021-01-05.*2021-01-11"),
        ({"variable": "w"}, "no variable 'w'"),
        ({"band": 1}, "no bands"),
    ]:
        with pytest.raises(ScenarioError, match=words):
            sampled(entry | keys, time=DATES)


def test_real_reanalysis_has_its_known_values():
    entry = {"raster": shared_mesh("nouragues.nc", "data"), "variable": "t2m"}
    domain = {"rectangle": [[-52.8045, -52.7045], [4.011, 4.111]], "nodes": [3, 3]}
    values, _ = values_at(entry | {"select": {"expver": 1}}, [0, 31], DATES | {"end": "2021-06-01"}, domain)
    assert values[:, 4] == pytest.approx([296.98927, 297.23745], abs=2e-5)
    with pytest.raises(ScenarioError, match=r"further axis, expver, with the values 1, 5"):
        values_at(entry, [], DATES, domain)
    with pytest.raises(ScenarioError, match=r"values only from 2021-01-01 to 2022-1"):
        values_at(entry | {"select": {"expver": 1}}, [], DATES | {"end": "2022-12-01"}, domain)


def test_a_file_that_is_cut_short_or_changed_is_refused():
    entry = series(np.arange(2000), kind="NETCDF3_CLASSIC")
    simulation = fem_rd.Simulation(accumulation(entry, {"end": 1500, "step": 50}), backend="numpy")
    series(np.arange(2000), lambda time, y, x: time, kind="NETCDF3_CLASSIC")
    with pytest.raises(ScenarioError, match="has changed since"):
        simulation.advance_to(1500)
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:200_000])
    with pytest.raises(ScenarioError, match="cut short"):
        values_at(entry, [], {"end": 1})


def test_missing_pixels_are_filled_and_missing_maps_are_gaps():
    def holed(time, y, x):
        return np.where(np.isin(time, (3, 4, 30)) | ((x == 4) & (time > 5)), np.nan, time + x)

    values, result = values_at(series(np.arange(40), holed), [3.5, 8], {"end": 10})
    x = result.points[:, 0]
    assert values == pytest.approx(np.array([3.5 + x, 8 + np.minimum(x, 3)]))
    gaps, shore = result.summary["warnings"]
    assert "at 2 of their times, first at t = 3" in gaps and "nearest valid pixel" in shore
    with pytest.raises(ScenarioError, match=r"no data, as at t = 7, at or near"):
        values_at(series(np.arange(40), lambda time, y, x: np.where((time == 7) & (x > 0), np.nan, 1)), [], {"end": 10})


def test_a_run_may_go_on_past_its_end_but_not_past_the_maps_unless_they_repeat(monkeypatch):
    entry = series(np.arange(101))
    simulation = fem_rd.Simulation(accumulation(entry, {"end": 5, "step": 1}), backend="numpy")
    simulation.advance_to(100)
    assert simulation["u"][0] == pytest.approx(5000, abs=1)
    with pytest.raises(ScenarioError, match=r"only from t = 0 to t = 100.*repeat"):
        values_at(entry, [], {"start": 50, "end": 101})
    assert values_at(entry | {"repeat": 101}, [207], {"end": 300})[0][0, 0] == pytest.approx(5)
    monkeypatch.setattr(raster_series, "MOST_VALUES", 1000)
    with pytest.raises(ScenarioError, match="limit is 1,000"):
        values_at(entry, [], {"end": 100})


def test_a_history_reads_the_maps_before_the_start():
    parameters, time = {"a": series(np.arange(40))}, {"start": 20, "end": 22, "step": 0.01}
    result = plain_run({"u": "u(t - 10)"}, {"rectangle": [4, 3], "spacing": 1}, {"u": "a"}, time, parameters=parameters)
    assert result["u"][0] == pytest.approx(20 + 22, rel=1e-5)


def test_classes_are_blended_neither_in_space_nor_in_time():
    entry = series([0, 10], lambda time, y, x: time + x // 2, dtype="i2", attributes={"v": {"flag_values": [0, 1]}})
    assert set(values_at(entry, [4, 9.9], {"end": 10})[0].round(12).ravel()) == {0, 1, 2}


def test_a_stack_has_listed_or_regular_times():
    bands = np.arange(3.0)[:, None, None] * np.ones((3, 4))
    files = [write_tiff(f"{index}.tif", band) for index, band in enumerate(bands)]
    time = DATES | {"end": "2021-03-01"}
    for raster in (write_tiff("a.tif", bands), files):
        for times in (["2021-01-01", "2021-02-01", 59], {"from": "2021-01-01", "every": "month"}):
            assert values_at({"raster": raster, "times": times}, [31, 45], time)[0][:, 0] == pytest.approx([1, 1.5])
    assert values_at({"raster": "a.tif", "times": {"from": 0, "every": 4}}, [6], {"end": 8})[0] == pytest.approx(1.5)
    with pytest.raises(ScenarioError, match="2 times for 3 maps"):
        values_at({"raster": "a.tif", "times": [0, 1]}, [], {"end": 1})
    with pytest.raises(ScenarioError, match="different pixels"):
        values_at({"raster": ["0.tif", write_tiff("b.tif", bands[0], (1, 3))], "times": [0, 1]}, [], {"end": 1})


@pytest.mark.parametrize("backend", ["numpy", pytest.param("compiled", marks=pytest.mark.long)])
def test_currents_and_diffusivities_act_as_their_formulas_do(backend):
    formulas = {"cu": "0.1*t*y", "cv": "0.05*(4 - t)*x", "D": "0.5 + 0.1*t + 0.1*x"}
    axes = {"time": np.arange(5.0)} | PLANE
    maps = {
        "cu": {"raster": write_netcdf("cu.nc", axes, lambda time, y, x: 0.1 * time * y)},
        "cv": {"raster": write_netcdf("cv.nc", axes, lambda time, y, x: 0.05 * (4 - time) * x)},
        "D": {"raster": write_netcdf("D.nc", axes, lambda time, y, x: 0.5 + 0.1 * time + 0.1 * x)},
    }
    model = {"N": "div(D*grad(N)) - dx(cu*N) - dy(cv*N)"}, {"rectangle": [4, 3], "spacing": 0.25}, {"N": "exp(-x)"}
    found, expected = (plain_run(*model, {"end": 3, "step": 0.05}, backend, parameters=p) for p in (maps, formulas))
    assert found["N"] == pytest.approx(expected["N"], rel=1e-9)


def long_series(count):
    axes = {"time": np.arange(count), "y": np.linspace(0, 3, 64), "x": np.linspace(0, 4, 64)}
    return accumulation({"raster": write_netcdf("a.nc", axes, lambda time, y, x: time, dtype="f4")}, {"end": count - 1})


def test_maps_can_be_pickled_and_read_by_several_threads():
    maps = fem_rd.load(long_series(400)).measurements[0].series.maps
    assert len(pickled := pickle.dumps(maps)) < 50_000
    indices = np.random.default_rng(0).integers(400, size=60).tolist()
    with ThreadPoolExecutor(4) as pool:
        assert [values[5, 5] for values in pool.map(pickle.loads(pickled).read, indices)] == indices


@pytest.mark.long
def test_memory_does_not_grow_with_the_length_of_a_file():
    peaks = []
    for count in (300, 300, 2400):  # the first imports and compiles
        scenario = long_series(count)
        scenario["time"]["step"] = (count - 1) / 100
        tracemalloc.start()
        fem_rd.run(scenario, "out", overwrite=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 0.1 * 8 * 64 * 64 * 2100
