"""The frames of a species on an interval or a curve, resampled as if a line had recorded them."""

import math
from collections.abc import Callable

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.errors import point_text
from fem_rd.io.result import Result, mesh_of
from fem_rd.io.tracks import Line
from fem_rd.mesh.curves import curves_of
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.submesh import cells_of, is_membrane, submesh
from fem_rd.plotting.graphs import SPACE_TIME_SAMPLES
from fem_rd.plotting.result_data import evenly_spaced_frames
from fem_rd.plotting.scales import extremes
from fem_rd.plotting.views import along_interval, is_interval

_GAP = 0.02  # of the whole length: between two curves, and the width of a membrane that is a point


def lives_on_curve(result: Result, species: str) -> bool:
    """Whether its cells are lines in a plane or in space."""
    mesh = mesh_of(result)
    return cells_of(mesh, species)[0].kind.dimension == 1 and not is_interval(mesh)


def interval_as_line(result: Result) -> Line:
    """Along x. It is NaN where there is no habitat at the time, and outside a species' compartment."""
    mesh, frames = mesh_of(result), evenly_spaced_frames(result, SPACE_TIME_SAMPLES)
    places = [result.points_at(index)[:, 0] for index in frames]
    even = _even(*extremes(np.array([extremes(x) for x in places])), len(along_interval(mesh)[0]))
    samplers = {name: interval_sampler(mesh, name, even) for name in result.species}
    rows: dict[str, list[Floats]] = {name: [] for name in samplers}
    for x, fields in zip(places, map(result.frame, frames), strict=True):
        for name, sample in samplers.items():
            rows[name].append(sample(x, fields[name]))
    return Line(result.times[frames], even[:, None], even, {name: np.array(row) for name, row in rows.items()})


def curve_as_line(result: Result, species: str) -> tuple[Line, str]:
    """Along the arc length, and a label that says from where. Several curves are laid end to end."""
    part, frames = submesh(mesh_of(result, 0), species), evenly_spaced_frames(result, SPACE_TIME_SAMPLES)
    curves = curves_of(part.mesh)
    order = part.nodes[np.concatenate([np.r_[curve.nodes, 0] for curve in curves])[:-1]]

    def arc_lengths(points: Floats) -> Floats:
        lengths = [curve.arc_lengths(points) for curve in curves]
        totals = np.array([each[-1] for each in lengths])
        starts = np.r_[0, np.cumsum(totals + _GAP * totals.sum())]
        return np.concatenate([np.r_[start + each, np.nan] for start, each in zip(starts, lengths, strict=False)])[:-1]

    places = [arc_lengths(result.points_at(index)[part.nodes]) for index in frames]
    even = _even(0, max(lengths[-1] for lengths in places), len(order))
    rows = [_resampled(even, s, result.frame(index)[species], order) for index, s in zip(frames, places, strict=True)]
    digits = 2 - math.floor(math.log10(np.ptp(part.mesh.points, axis=0).max()))
    label = f"arc length from {point_text(part.mesh.points[curves[0].nodes[0]].round(digits) + 0.0)}"
    label += f", along {len(curves)} curves in turn" if curves[1:] else ", anticlockwise" * curves[0].is_closed
    return Line(result.times[frames], even[:, None], even, {species: np.array(rows)}), label


def _even(low: float, high: float, nodes: int) -> Floats:
    """Among them are the nodes of a grid."""
    return np.linspace(low, high, (nodes - 1) * -(-SPACE_TIME_SAMPLES // nodes) + 1)


def interval_sampler(mesh: Mesh, species: str, even: Floats) -> Callable[[Floats, Floats], Floats]:
    """A function from the nodes' x and a field to its values at `even`."""
    order, x = along_interval(mesh, species)
    gaps = np.where(np.isnan(x), np.nan, 0)
    if not is_membrane(mesh, species):
        return lambda places, values: _resampled(even, places[order] + gaps, values, order)
    nodes = order[~np.isnan(x)]

    def as_bands(places: Floats, values: Floats) -> Floats:
        distances = abs(even[:, None] - places[nodes])
        return np.where(distances.min(axis=1) <= _GAP * np.ptp(even), values[nodes[distances.argmin(axis=1)]], np.nan)

    return as_bands


def _resampled(even: Floats, places: Floats, values: Floats, order: Ints) -> Floats:
    """`places` are those of the nodes in this `order`, and NaN between separate pieces."""
    in_gap = np.isnan(places)
    places = np.where(in_gap, (np.roll(places, 1) + np.roll(places, -1)) / 2, places)
    return np.interp(even, places, np.where(in_gap, np.nan, values[order]), left=np.nan, right=np.nan)
