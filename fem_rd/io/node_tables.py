"""The nodes of one frame, and the series, as CSV tables with degrees and dates."""

from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.data.calendar import Calendar
from fem_rd.io.exports import dates_of, unused_name
from fem_rd.io.georeferencing import degrees_at
from fem_rd.io.result import Result, arrivals_of, habitat_weights, mesh_of
from fem_rd.io.tables import csv_line, csv_text
from fem_rd.mesh.submesh import submesh

_ROWS_AT_ONCE = 20_000


def node_columns(result: Result, frame: int) -> dict[str, np.ndarray]:
    """When and where each node is, its weights in integrals, the species, and their arrival times."""
    calendar, times, points = Calendar.of_summary(result.summary), result.times[[frame]], result.points_at(frame)
    when = {"time": times} | ({"date": _date_texts(times, calendar)} if calendar else {})
    leading = {name: np.broadcast_to(value, len(points)) for name, value in when.items()}
    leading |= dict(zip("xyz", points.T, strict=False))
    if result.crs:
        leading["lon"], leading["lat"] = degrees_at(result.crs, *points.T)
    leading["weight"] = habitat_weights(result, frame)
    columns = {unused_name(name, result.species): values for name, values in leading.items()} | result.frame(frame)
    columns |= {f"{name}.weight": result.weights_of(name, frame) for name in mesh_of(result).compartments}
    for name, values in arrivals_of(result).items():
        columns |= {name: values} | ({f"{name}.date": _date_texts(values, calendar)} if calendar else {})
    return columns


def membrane_columns(result: Result, frame: int, species: str) -> dict[str, np.ndarray]:
    """The rows and columns of `node_columns` that concern one species with a compartment."""
    nodes, others = submesh(mesh_of(result), species).nodes, {*result.species, unused_name("weight", result.species)}
    columns = node_columns(result, frame).items()
    return {name: values[nodes] for name, values in columns if name.partition(".")[0] not in others - {species}}


def series_columns(result: Result) -> dict[str, np.ndarray]:
    """Those of series.csv, with the date after the time."""
    series, calendar = result.series, Calendar.of_summary(result.summary)
    dates = {unused_name("date", series): _date_texts(series["time"], calendar)} if calendar else {}
    return {"time": series["time"]} | dates | series


def write_columns(file: BinaryIO, columns: Mapping[str, np.ndarray]) -> None:
    """NaN becomes an empty cell."""
    file.write(csv_line(columns).encode())
    for first in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        parts = (values[first : first + _ROWS_AT_ONCE] for values in columns.values())
        cells = (np.where(part != part, None, part).tolist() for part in parts)  # type: ignore[call-overload]
        file.write(csv_text(zip(*cells, strict=True)).encode())


def _date_texts(times: Floats, calendar: Calendar) -> np.ndarray:
    """Such as 2021-03-04, or 2021-03-04 12:30:00. All have one form, since R and pandas go by the first."""
    dates, known = dates_of(times, calendar), ~np.isnan(times)
    whole_days = (dates[known] == dates[known].astype("datetime64[D]")).all()
    texts = np.datetime_as_string(dates, "D" if whole_days else "ms" if calendar.unit == "second" else "s")
    return np.where(known, np.char.replace(texts, "T", " "), "")
