"""Values followed through time at many places: along the user's lines, and at scattered nodes.

Both are stored as rows of little-endian float64: the time, then each species at each place.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats, Ints
from fem_rd.errors import Place, at
from fem_rd.fem.space import Space
from fem_rd.mesh.locate import are_outside, interpolation, require_inside
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.submesh import submesh
from fem_rd.scenario import Transect

_TRACED_NODES, _LINE_POINTS = 128, 2001


@dataclass(frozen=True)
class Line:
    """`fields[species]` is (times, points). It is NaN where the line leaves the domain, as over an island."""

    times: Floats
    points: Floats
    distances: Floats  # from the first point
    fields: dict[str, Floats]


def traced_nodes(nodes: int) -> Ints:
    """The nodes that are followed to judge a pattern's motion, scattered by the golden ratio."""
    if nodes <= _TRACED_NODES:
        return np.arange(nodes)
    return (np.arange(1, _TRACED_NODES + 1) * 0.6180339887498949 % 1 * nodes).astype(int)


def traced_in(mesh: Mesh, species: Iterable[str] = ()) -> tuple[Ints, dict[str, slice]]:
    """The nodes that are followed in all compartments, and for each species which of these are in its own."""
    blocks: dict[Mesh, slice] = {}
    nodes, own = np.zeros(0, dtype=int), {}
    for name in ("", *mesh.compartments):  # no species has the first name, so that is the whole habitat
        if (part := submesh(mesh, name)).mesh not in blocks:
            first, nodes = len(nodes), np.r_[nodes, part.nodes[traced_nodes(len(part.nodes))]]
            blocks[part.mesh] = slice(first, len(nodes))
        own[name] = blocks[part.mesh]
    return nodes, {name: own.get(name, own[""]) for name in species}


def interpolation_at(space: Space, points: Floats, required: dict[int, Place]) -> tuple[sparse.csr_array, Floats]:
    """The matrix that interpolates the unknowns, and 0 for each point inside the domain, else NaN."""
    matrix, distances = interpolation(space.mesh, points)
    for index, place in required.items():
        with at(place):
            require_inside(space.mesh, points[index], distances[index])
    return space.of_unknowns(matrix), np.where(are_outside(space.mesh, distances), np.nan, 0.0)


def on_touched(matrix: sparse.csr_array) -> tuple[Ints, sparse.csr_array]:
    """The columns in which a matrix has entries, and the matrix of just those."""
    touched = np.unique(matrix.indices)
    return touched, matrix[:, touched]


def interpolated(matrix: sparse.csr_array, values: Floats) -> Floats:
    """The matrix applied along the last axis of (times, species, places). No time's result depends on the others."""
    times, species, places = values.shape
    found = (
        matrix @ values.reshape(times * species, places).T
        if matrix.nnz
        else np.zeros((matrix.shape[0], times * species))
    )
    return found.T.reshape(times, species, matrix.shape[0])


class TraceSampler:
    """Computes the rows of the traces and of the lines. They read the unknowns `traced` and `on_lines`."""

    def __init__(self, space: Space, transects: tuple[Transect, ...]) -> None:
        nodes = traced_in(space.mesh)[0] if space.has_compartments else traced_nodes(len(space.points))
        self.traced = space.unknown_of[nodes]
        self.lines: dict[str, dict[str, Any]] = {}  # as summary.json describes them
        parts = [(sparse.csr_array((0, space.size)), np.zeros(0))]
        for line in transects:
            count = min(_LINE_POINTS, max(2, round(min(math.dist(*line.ends) / space.spacing, 1e9)) + 1))
            self.lines[line.name] = {"ends": [list(end) for end in line.ends], "points": count}
            points = np.linspace(line.ends[0], line.ends[1], count)
            parts.append(interpolation_at(space, points, {0: line.place, -1: line.place}))
        self.on_lines, self._matrix = on_touched(sparse.vstack([matrix for matrix, _ in parts], format="csr"))
        self._gaps = np.concatenate([gaps for _, gaps in parts])

    def trace_rows(self, times: Floats, values: Floats) -> bytes:
        """From (times, species, `traced`)."""
        return _rows(times, values)

    def line_rows(self, times: Floats, values: Floats) -> bytes:
        """From (times, species, `on_lines`)."""
        return _rows(times, interpolated(self._matrix, values) + self._gaps)


def _rows(times: Floats, values: Floats) -> bytes:
    return np.column_stack([times, values.reshape(len(times), -1)]).astype("<f8", copy=False).tobytes()


def read_rows(content: bytes, species: int, places: int) -> tuple[Floats, Floats]:
    """The times, and (times, species, places). A last row that a kill cut short is left out."""
    width = 1 + species * places
    table = np.frombuffer(content, "<f8", len(content) // (8 * width) * width).reshape(-1, width).astype(float)
    return table[:, 0], table[:, 1:].reshape(-1, species, places)


def read_lines(content: bytes, species: tuple[str, ...], described: dict[str, dict[str, Any]]) -> dict[str, Line]:
    """Each line's values through time, from the content of lines.f64."""
    times, table = read_rows(content, len(species), sum(line["points"] for line in described.values()))
    lines, first = {}, 0
    for name, line in described.items():
        points = np.linspace(line["ends"][0], line["ends"][1], line["points"])
        fields = dict(zip(species, table[:, :, first : first + len(points)].swapaxes(0, 1), strict=True))
        lines[name] = Line(times, points, np.linalg.norm(points - points[0], axis=1), fields)
        first += len(points)
    return lines
