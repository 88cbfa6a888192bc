"""Multiple eigenvalues that the mesh has split, as triangles do on a square, a disc or a sphere."""

from dataclasses import replace

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.continuation.events import Event, fineness
from fem_rd.continuation.metric import Metric
from fem_rd.continuation.points import contrast
from fem_rd.continuation.problem import Problem
from fem_rd.continuation.symmetries import UNIFORM

_NEAR = 0.01  # of the parameter's size or range
_ALIKE = 0.1  # between two blends


def joined(problem: Problem, metric: Metric, first: Event, second: Event) -> Event | None:
    """The two as one multiple event, if their modes blend the species alike at one wavenumber, to the mesh's error."""
    space, apart = problem.space, abs(second.value - first.value)
    if first.kind != second.kind or first.turns or second.turns or space.mesh.dimension == 1:
        return None
    is_simplicial = space.mesh.cells[0].kind.is_simplex
    if contrast(problem, first.position, metric) > UNIFORM:
        if not is_simplicial or metric.length(second.position - first.position) > 10 * fineness(space) ** 2:
            return None
    elif apart > _NEAR * max(abs(first.value), problem.span):
        return None
    ours, theirs = _directions(first, metric), _directions(second, metric)
    if np.linalg.norm(ours.T @ theirs, 2) > 0.5:  # one mode that crosses twice
        return None
    if np.linalg.norm(_blend(ours, metric) - _blend(theirs, metric)) > _ALIKE:  # as where two species invade in turn
        return None
    one, other = (_squared_wavenumber(event.kernel, metric) for event in (first, second))
    blur = 0.05 * one * space.spacing**2 + 2 * is_simplicial * fineness(space) ** 2
    if abs(one - other) > blur * one:
        return None
    return replace(
        first,
        kernel=np.vstack([first.kernel, second.kernel]),
        multiplicity=first.multiplicity + second.multiplicity,
        spread=max(first.spread, apart + second.spread),
        gap=max(first.gap, second.gap),
    )


def _directions(event: Event, metric: Metric) -> Floats:
    return np.linalg.qr((event.kernel * np.sqrt(metric.weights[:-1])).T)[0]


def _blend(directions: Floats, metric: Metric) -> Floats:
    """(species, species), with a trace of 1: how much of each species the modes hold, and with what signs."""
    fields = np.hstack([metric.unknowns.spread(direction) for direction in directions.T])
    return fields @ fields.T / directions.shape[1]


def _squared_wavenumber(modes: Floats, metric: Metric) -> float:
    unknowns, space = metric.unknowns, metric.unknowns.space
    fields = np.vstack([unknowns.spread(mode / metric.units[:-1]) for mode in modes]).T
    return float(np.sum(fields * (space.stiffness() @ fields)) / np.sum(fields * (space.mass @ fields)))
