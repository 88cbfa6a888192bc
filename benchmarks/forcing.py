"""Measured forcing and events, against the same steps with constants."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from timing import Run, best_runs, command, measured, score

import fem_rd

LAKE = Path(__file__).resolve().parents[1] / "meshes" / "lake.geojson"
YEARS = 30
HARVEST = {"harvest": {"every": "year", "from": "2000-10-01", "set": {"N": "0.7*N"}}}


def lake(years: int, temperature: object, **more: object) -> dict[str, object]:
    """About 50,000 nodes, and a step for each day."""
    return {
        "equations": {"N": "0.002*lap(N) + 0.0005*temp*N*(1 - N)"},
        "parameters": {"temp": temperature},
        "domain": {"outline": str(LAKE), "spacing": 0.203},
        "initial": {"N": "0.5*exp(-((x + 20)^2 + y^2)/4)"},
        "time": {"start": "2000-01-01", "end": f"{2000 + years}-01-01", "unit": "day", "step": 1},
        "output": {"report": False},
    } | more


def weather(years: int) -> pd.Series:
    days = pd.date_range("2000-01-01", f"{2000 + years}-01-01", name="date")
    noise = np.random.default_rng(0).uniform(-2, 2, len(days))
    return pd.Series(12 - 9 * np.cos(2 * np.pi * np.arange(len(days)) / 365.25) + noise, days, name="temp")


def write_maps(path: Path, years: int) -> dict[str, str]:
    """A map for each day, with pixels of 0.02°. About 40 × 30 of them cover the lake."""
    series, lon, lat = weather(years), np.arange(-30.6, -29.4, 0.02), np.arange(44.6, 45.4, 0.02)
    values = np.add.outer(series.to_numpy("f4"), np.add.outer(lat - 45, lon + 30).astype("f4"))
    coordinates = {"time": series.index.to_numpy(), "lat": lat, "lon": lon}
    xr.DataArray(values, coordinates, name="temp").to_netcdf(path)
    return {"raster": str(path)}


def seconds(run: Run) -> float:
    return run.summary["seconds"]["stepping"] + run.summary["seconds"]["output"]


def forcing() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        weather(YEARS).to_csv(folder / "weather.csv")
        table, maps = {"table": str(folder / "weather.csv")}, write_maps(folder / "long.nc", YEARS)
        rare = {"rare": {"when": "integral(N) < 0.1", "stop": True}}
        uneven = {"harvest": {"every": 365.25, "set": {"N": "0.7*N"}}}
        diffusion = {"N": "div(temp/6000*grad(N)) + 0.006*N*(1 - N)"}
        targeted = {
            "a daily table and yearly events": lake(YEARS, table, events=HARVEST),
            "the same with events between the steps": lake(YEARS, table, events=uneven),
            "daily NetCDF maps and yearly events": lake(YEARS, maps, events=HARVEST),
        }
        others = {
            "a condition": lake(YEARS, 12, events=rare),
            "arrival times": lake(YEARS, 12, output={"arrival": {"N": 0.1}, "report": False}),
            "a daily table as the diffusivity": lake(YEARS, table, equations=diffusion),
        }
        cases = targeted | others
        plain, *runs = best_runs([fem_rd.load(each) for each in (lake(YEARS, 12), *cases.values())], lambda r: r.wall)
        print(f"| constants, {YEARS} years on {plain.summary['nodes']:,} nodes | {plain.wall:.1f} s | | | |")
        for what, run in zip(cases, runs, strict=True):
            detail = f"{run.wall:.1f} s; the ratio without set-up is {seconds(run) / seconds(plain):.2f}"
            if what in targeted:
                score(what, detail, run.wall / plain.wall, most=1.5)
            else:
                print(f"| {what} | {detail} | {run.wall / plain.wall:.3g} | | |")


def forcing_memory() -> None:
    """The files are written by this process, so it has a section of its own."""
    peaks = []
    with tempfile.TemporaryDirectory() as name:
        for years in (3, 3, YEARS):  # the first may compile
            folder = Path(name)
            (folder / "run.json").write_text(json.dumps(lake(years, write_maps(folder / f"{years}.nc", years))))
            peaks.append(measured(command("run", folder / "run.json", "-o", folder / "out", "--overwrite"))[1])
    score(
        "memory with ten times as many NetCDF maps",
        f"{peaks[2]:.3f} GB and {peaks[1]:.3f} GB",
        peaks[2] / peaks[1],
        most=1.1,
    )
