"""A species along an interval, a curve or a line of the output, at evenly spaced points through time."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.errors import point_text
from fem_rd.io.result import Result, has_moved, is_stretched, mesh_of, unstretched_mesh_of
from fem_rd.io.tracks import Line
from fem_rd.mesh.curves import Curve, curves_of
from fem_rd.mesh.locate import interpolation
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.submesh import cells_of, is_membrane, submesh
from fem_rd.plotting.graphs import SPACE_TIME_SAMPLES
from fem_rd.plotting.result_data import evenly_spaced_frames
from fem_rd.plotting.scales import extremes
from fem_rd.plotting.views import along_interval, is_interval

Sampler = Callable[[Floats, Floats, Floats], Floats]  # from the points wanted, and the nodes' places and values

_GAP = 0.02  # of the whole length: between two curves, and the width of a membrane that is a point
_INSTANTS = 500  # at which a habitat that grows is drawn, at least


@dataclass(frozen=True)
class SpaceTime:
    """The values of a space-time plot, the label of its axis of space, and how many times were recorded."""

    line: Line
    label: str
    samples: int

    def lies_along(self, species: str) -> bool:
        """Whether a species ever has values at neighbouring points."""
        return bool(np.isfinite(np.diff(self.line.fields[species])).any())


def lives_on_curve(result: Result, species: str) -> bool:
    """Whether its cells are lines in a plane or in space."""
    mesh = mesh_of(result)
    return cells_of(mesh, species)[0].kind.dimension == 1 and not is_interval(mesh)


def along_x(result: Result) -> SpaceTime:
    """The frames of an interval. They are NaN where there is no habitat, and outside a species' compartment."""
    samplers = {name: interval_sampler(mesh_of(result), name) for name in result.species}
    return _from_frames(result, lambda points: points[:, 0], samplers, "x")


def along_curve(result: Result, species: str) -> SpaceTime:
    """The frames of a species by arc length. Several curves are laid end to end."""
    part = submesh(mesh_of(result, 0), species)
    curves = [Curve(part.nodes[curve.nodes]) for curve in curves_of(part.mesh)]
    order = np.concatenate([np.r_[curve.nodes, 0] for curve in curves])[:-1]

    def arc_lengths(points: Floats) -> Floats:
        lengths = [curve.arc_lengths(points) for curve in curves]
        totals = np.array([each[-1] for each in lengths])
        starts = np.r_[0, np.cumsum(totals + _GAP * totals.sum())]
        return np.concatenate([np.r_[start + each, np.nan] for start, each in zip(starts, lengths, strict=False)])[:-1]

    digits = 2 - math.floor(math.log10(np.ptp(part.mesh.points, axis=0).max()))
    label = f"arc length from {point_text(result.points_at(0)[order[0]].round(digits) + 0.0)}"
    label += f", along {len(curves)} curves in turn" if curves[1:] else ", anticlockwise" * curves[0].is_closed
    return _from_frames(result, arc_lengths, {species: lambda at, s, values: _linear(at, s, values[order])}, label)


def along_line(result: Result, name: str) -> SpaceTime:
    """One of `output.lines`. On a stretched habitat it moves with the tissue, and has its length at each time."""
    line, label = result.lines[name], f"distance along {name}"
    if not is_stretched(result):
        return SpaceTime(line, label, len(line.times))
    frames, curve = evenly_spaced_frames(result, _INSTANTS), Curve(np.arange(len(line.points)))
    matrix, _ = interpolation(unstretched_mesh_of(result), line.points)
    lengths = np.array([curve.arc_lengths(matrix @ result.points_at(index)) for index in frames])
    kept = np.flatnonzero((line.times >= result.times[0]) & (line.times <= result.time))  # whose lengths are known
    if len(kept) < 2:
        kept, label = np.arange(len(line.times)), f"{label}, at its final length"
        frames, lengths = frames[-1:], lengths[-1:]
    kept = kept[:: len(kept) // SPACE_TIME_SAMPLES + 1]
    places, even = _between(result.times[frames], lengths, line.times[kept]), _even(lengths)
    fields = {
        species: np.array([_linear(even, *row) for row in zip(places, values[kept], strict=True)])
        for species, values in line.fields.items()
    }
    return SpaceTime(Line(line.times[kept], even[:, None], even, fields), label, len(kept))


def interval_sampler(mesh: Mesh, species: str) -> Sampler:
    """That of a species' compartment. A membrane's points become narrow bands."""
    order, x = along_interval(mesh, species)
    gaps, nodes = np.where(np.isnan(x), np.nan, 0), order[~np.isnan(x)]

    def as_bands(at: Floats, places: Floats, values: Floats) -> Floats:
        distances = abs(at[:, None] - places[nodes])
        return np.where(distances.min(axis=1) <= _GAP * np.ptp(at), values[nodes[distances.argmin(axis=1)]], np.nan)

    if is_membrane(mesh, species):
        return as_bands
    return lambda at, places, values: _linear(at, places[order] + gaps, values[order])


def _from_frames(
    result: Result, position: Callable[[Floats], Floats], samplers: Mapping[str, Sampler], label: str
) -> SpaceTime:
    """`position` takes the nodes to places on the axis. Between frames, the nearest is carried with the habitat."""
    frames = evenly_spaced_frames(result, SPACE_TIME_SAMPLES)
    times = instants = result.times[frames]
    if has_moved(result):
        places = np.array([position(result.points_at(index)) for index in frames])
        instants = np.union1d(times, np.linspace(times[0], times[-1], _INSTANTS)) if len(times) < _INSTANTS else times
        places = _between(times, places, instants)
    else:
        places = np.broadcast_to(fixed := position(result.points), (len(times), len(fixed)))
    even = _even(places if has_moved(result) else places[:1])
    nearest: Ints = np.searchsorted((times[1:] + times[:-1]) / 2, instants)
    rows: dict[str, list[Floats]] = {name: [] for name in samplers}
    for number, fields in enumerate(map(result.frame, frames)):
        for name, sample in samplers.items():
            rows[name] += [sample(even, places[row], fields[name]) for row in np.flatnonzero(nearest == number)]
    line = Line(instants, even[:, None], even, {name: np.array(row) for name, row in rows.items()})
    return SpaceTime(line, label, len(frames))


def _between(times: Floats, rows: Floats, instants: Floats) -> Floats:
    """Rows that belong to `times`, interpolated linearly."""
    before, share = np.divmod(np.interp(instants, times, np.arange(len(times))), 1)
    first, second = rows[before.astype(int)], rows[np.minimum(before.astype(int) + 1, len(times) - 1)]
    return first + share[:, None] * (second - first)


def _even(places: Floats) -> Floats:
    """Points that span these places, (times, nodes). Among them are the nodes of a grid that spans them all."""
    (low, high), nodes = extremes(places), places.shape[1]
    return np.linspace(low, high, (nodes - 1) * -(-SPACE_TIME_SAMPLES // nodes) + 1)


def _linear(at: Floats, places: Floats, values: Floats) -> Floats:
    """`places` rise, and are NaN between separate pieces. There, and beyond the ends, the answer is NaN."""
    in_gap = np.isnan(places)
    places = np.where(in_gap, (np.roll(places, 1) + np.roll(places, -1)) / 2, places)
    return np.interp(at, places, np.where(in_gap, np.nan, values), left=np.nan, right=np.nan)
