"""Finds fronts that are thinner than the mesh.

Where a species promotes itself at the rate r and diffuses at D, its fronts have the length scale √(D/r). On a mesh
that is coarser than this a front moves at the wrong speed, or stops: see Keener (1987), SIAM Journal on Applied
Mathematics 47, 556–572. A front counts as thin if the solution has a jump between two neighbouring nodes, and the
equations have such a scale between the two states. A start, noise or a border between habitats makes a jump alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from sympy import Symbol

from fem_rd.arrays import Floats, Ints
from fem_rd.diagnostics import diffusivity
from fem_rd.errors import point_text
from fem_rd.fem.differences import FiniteDifferences
from fem_rd.fem.space import Space
from fem_rd.model.evaluation import formulas
from fem_rd.model.symbols import TIME
from fem_rd.problem import Problem

_LEAST_CELLS = 2.0  # over which a species may cross its whole range
_LONGEST_CELL = 1.5  # in units of √(D/r); a bistable front is pinned from about 2
_LEAST_RANGE = 0.05  # of a species, beside its largest value, that can be called a front
_MOST_EDGES = 2000  # that are looked at, the steepest first
_SHARES = np.linspace(0, 1, 17)[:, None]  # of the way from the state at one end of an edge to that at the other


@dataclass(frozen=True)
class ThinFront:
    """The worst resolved front of one species."""

    species: int
    point: Floats
    cells: float  # its width: the species' range over the jump along one edge
    spacing: float  # that would resolve it


def thin_fronts(problem: Problem, values: Floats, time: float) -> list[ThinFront]:
    """One for each diffusing species that has such a front."""
    return [front for species in problem.model.evolving for front in _thinnest(problem, species, values, time)]


def thin_front_warnings(problem: Problem, values: Floats, time: float) -> list[str]:
    return [
        f"A front of {problem.model.species[front.species]} is thinner than the mesh: it is {front.cells:.2g} cells "
        f"wide at {point_text(front.point)}, t = {time:g}. The mesh then sets its speed, and can hold it still. "
        f"Use a spacing of {front.spacing:.2g} or less."
        for front in thin_fronts(problem, values, time)
    ]


def _thinnest(problem: Problem, species: int, values: Floats, time: float) -> Iterator[ThinFront]:
    space, u = problem.layout.spaces[species], values[problem.layout.slices[species]]
    low, high = float(u[space.is_inside].min()), float(u[space.is_inside].max())
    if not high - low > _LEAST_RANGE * max(-low, high) or not problem.model.reactions[species].free_symbols:
        return
    ends = _edges_with_jumps(space, u, (high - low) / _LEAST_CELLS)
    jumps = abs(u[ends[0]] - u[ends[1]])
    steepest = np.argsort(-jumps)[:_MOST_EDGES]
    if not len(steepest):
        return
    ends, jumps, points = ends[:, steepest], jumps[steepest], space.points[space.node_of[ends[:, steepest]]]
    scales = _length_scales(problem, species, values, time=time, ends=ends)
    lengths = np.linalg.norm(space.displacements(points[0], points[1]), axis=1)
    ratios = lengths / (1 if space.habitat.grid else space.mesh.order) / scales
    if ratios[worst := int(np.argmax(ratios))] > _LONGEST_CELL:
        yield ThinFront(species, points[0, worst], (high - low) / float(jumps[worst]), float(scales[worst]) / 2)


def _edges_with_jumps(space: Space, u: Floats, least: float) -> Ints:
    """(2, edges): the pairs of neighbouring unknowns whose values differ by more than `least`."""
    if not isinstance(space, FiniteDifferences):
        ends = np.array(sparse.triu(space.stiffness(), k=1).coords)
        return ends[:, abs(u[ends[0]] - u[ends[1]]) > least]
    field, found = u.reshape(space.shape[::-1]), []
    for axis in range(field.ndim):  # a large grid has no matrix
        below = list(np.nonzero(abs(np.diff(field, axis=axis)) > least))
        above = [index + (other == axis) for other, index in enumerate(below)]
        found.append([np.ravel_multi_index(tuple(end), field.shape) for end in (below, above)])
    return np.hstack(found)


def _length_scales(problem: Problem, species: int, values: Floats, *, time: float, ends: Ints) -> Floats:
    """√(D/r) for each edge, with the greatest D and r between the states at its ends. Infinite if either is 0."""
    model, layout, coefficients = problem.model, problem.layout, problem.coefficients[species]
    axes = range(coefficients.space.points.shape[1])
    parts = (model.reactions[species], *(diffusivity(model, species, a) for a in axes))
    far = problem.non_local_fields(time, values, parts)  # which a thin front does not change
    held = {symbol: Symbol(f"@held{index}") for index, symbol in enumerate(far)}
    reaction, *spreads = model.at_uniform_state(tuple(part.xreplace(held) for part in parts))
    parts = (reaction.diff(model.symbols[species]), *spreads)
    given = {**coefficients.known_at(parts, coefficients.space.node_of[ends[0]]), TIME: time}
    given |= {held[symbol]: each[coefficients.space.node_of[ends[0]]] for symbol, each in far.items()}
    for other in next(group for group in layout.groups if species in group):
        first, second = values[layout.slices[other]][ends]
        given[model.symbols[other]] = first + _SHARES * (second - first)
    growth, *diffusivities = (
        np.nan_to_num(np.broadcast_to(entry, (len(_SHARES), ends.shape[1])), posinf=0).max(axis=0)
        for entry in formulas(parts, model.symbols)(given)
    )
    spread = np.max(diffusivities, axis=0)
    return np.sqrt(np.divide(spread, growth, out=np.full(len(growth), np.inf), where=(growth > 0) & (spread > 0)))
