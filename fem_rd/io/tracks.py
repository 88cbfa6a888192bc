"""Values followed through time at many places: along the user's lines, and at scattered nodes.

Both are stored as rows of little-endian float64: the time, then each species at each place.
"""

import math
from collections.abc import Mapping, Sequence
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
from fem_rd.problem import Problem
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


def traced_in(mesh: Mesh, species: Sequence[str] = ()) -> tuple[Ints, dict[str, slice]]:
    """The nodes that are followed in the habitat and in each compartment, and for each species which are its own."""
    blocks: dict[Mesh, slice] = {}
    nodes = np.zeros(0, dtype=int)
    for part in (submesh(mesh, name) for name in ("", *mesh.compartments)):
        if part.mesh not in blocks:
            first, nodes = len(nodes), np.r_[nodes, part.nodes[traced_nodes(len(part.nodes))]]
            blocks[part.mesh] = slice(first, len(nodes))
    return nodes, {name: blocks[submesh(mesh, name).mesh] for name in species}


class PointValues:
    """Each declared species at some points, from its values at the `unknowns`. It is NaN where it does not live."""

    def __init__(self, spaces: Sequence[Space], points: Floats, required: Mapping[int, Place]) -> None:
        """The points whose indices are `required` must lie in the habitat."""
        habitat, self._spaces = spaces[0].habitat, spaces
        found = {space: interpolation(space.mesh, points) for space in (habitat, *spaces) if len(points)}
        for index, place in required.items():
            with at(place):
                require_inside(habitat.mesh, points[index], found[habitat][1][index])
        matrices = {space: space.of_unknowns(matrix) for space, (matrix, _) in found.items() if space in spaces}
        self.unknowns = np.unique(np.concatenate([np.zeros(0, dtype=int), *(m.indices for m in matrices.values())]))
        self._matrices = {space: matrix[:, self.unknowns] for space, matrix in matrices.items()}
        self._gaps = {space: np.where(are_outside(habitat.mesh, found[space][1]), np.nan, 0.0) for space in matrices}

    def __call__(self, values: Floats) -> Floats:
        """From (times, species, `unknowns`) to (times, species, points)."""
        if not self._matrices:
            return values
        parts = (
            interpolated(self._matrices[space], values[:, [index]]) + self._gaps[space]
            for index, space in enumerate(self._spaces)
        )
        return np.concatenate(list(parts), axis=1)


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

    def __init__(self, problem: Problem, transects: tuple[Transect, ...]) -> None:
        space, spaces = problem.layout.space, problem.declared_spaces
        nodes = traced_in(space.mesh)[0] if space.compartments else traced_nodes(len(space.points))
        self.traced = space.unknown_of[nodes]
        self._gaps = np.array([np.where(own.is_inside[self.traced], 0.0, np.nan) for own in spaces])
        self.lines: dict[str, dict[str, Any]] = {}  # as summary.json describes them
        points, ends = np.zeros((0, space.points.shape[1])), dict[int, Place]()
        for line in transects:
            count = min(_LINE_POINTS, max(2, round(min(math.dist(*line.ends) / space.spacing, 1e9)) + 1))
            self.lines[line.name] = {"ends": [list(end) for end in line.ends], "points": count}
            ends |= dict.fromkeys((len(points), len(points) + count - 1), line.place)
            points = np.vstack([points, np.linspace(line.ends[0], line.ends[1], count)])
        self._along = PointValues(spaces, points, ends)
        self.on_lines = self._along.unknowns

    def trace_rows(self, times: Floats, values: Floats) -> bytes:
        """From (times, species, `traced`)."""
        return _rows(times, values + self._gaps)

    def line_rows(self, times: Floats, values: Floats) -> bytes:
        """From (times, species, `on_lines`)."""
        return _rows(times, self._along(values))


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
