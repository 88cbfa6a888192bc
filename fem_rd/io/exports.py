"""The frames of a result as labelled arrays, for xarray, and the names and dates that all exports share."""

from collections.abc import Container, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.data.calendar import UNITS, Calendar
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.structured import nodes_as_grid

if TYPE_CHECKING:
    import xarray


def unused_name(name: str, taken: Container[str]) -> str:
    """The name, with as many underscores after it as set it apart from those that the user chose."""
    return unused_name(name + "_", taken) if name in taken else name


def dates_of(times: Floats, calendar: Calendar) -> np.ndarray:
    """Values of t as NumPy's dates, to the nearest millisecond. NaN becomes NaT."""
    return np.datetime64(calendar.origin, "ms") + np.rint(1000 * times * UNITS[calendar.unit]).astype("timedelta64[ms]")


def labelled_frames(
    mesh: Mesh,
    times: Floats,
    species: Sequence[str],
    frames: Iterable[Mapping[str, Floats]],
    *,
    arrivals: Mapping[str, Floats],
    calendar: Calendar | None,
    places: Floats | None = None,
) -> "xarray.Dataset":
    """The Dataset that `Result.to_xarray` describes. Its arrays are copies.

    `places` are those of nodes that move, (times, nodes, axes).
    """
    import xarray

    label = partial(unused_name, taken=species)
    axes = [label(axis) for axis in "xyz"[: mesh.points.shape[1]]]
    coordinates: dict[str, Any] = {label("time"): times.copy()}
    if calendar:
        coordinates[label("date")] = (label("time"), dates_of(times, calendar))
    if places is None and (nodes := nodes_as_grid(mesh)) is not None:
        dimensions = axes[::-1]
        for index, axis in enumerate(axes):
            first_line = np.moveaxis(nodes, -1 - index, 0).reshape(nodes.shape[-1 - index], -1)[:, 0]
            coordinates[axis] = mesh.points[first_line, index]
    else:
        nodes, dimensions = np.arange(len(mesh.points)), [label("node")]
        along, points = (dimensions, mesh.points) if places is None else ([label("time"), *dimensions], places)
        coordinates |= {axis: (along, points[..., index].copy()) for index, axis in enumerate(axes)}
    arrays = {name: np.empty((len(times), *nodes.shape)) for name in species}
    for index, frame in enumerate(frames):
        for name in species:
            arrays[name][index] = frame[name][nodes]
    variables = {name: ((label("time"), *dimensions), array) for name, array in arrays.items()}
    for name, values in arrivals.items():
        variables[name] = (tuple(dimensions), values[nodes])
        if calendar:
            variables[f"{name}.date"] = (tuple(dimensions), dates_of(values[nodes], calendar))
    return xarray.Dataset(variables, coordinates)
