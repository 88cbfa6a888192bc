"""Recognises multiple eigenvalues that the mesh has split, as triangles do on a square, a disc or a sphere."""

from dataclasses import replace

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.continuation.bifurcations import Bifurcation, relative_spacing
from fem_rd.continuation.metric import Metric
from fem_rd.continuation.points import contrast
from fem_rd.continuation.problem import SteadyProblem
from fem_rd.continuation.symmetries import UNIFORM_TOLERANCE

_MAX_SEPARATION = 0.01  # of the parameter's size or range
_COMPOSITION_TOLERANCE = 0.1  # between the species compositions of two kernels


def merge_split_bifurcations(
    problem: SteadyProblem, metric: Metric, first: Bifurcation, second: Bifurcation
) -> Bifurcation | None:
    """Two neighbouring bifurcations as one multiple one, or None if they are distinct.

    They are one if their modes have the same composition of species and the same wavenumber, to the mesh's error.
    """
    space, apart = problem.space, abs(second.value - first.value)
    if first.kind != second.kind or first.turns or second.turns or space.mesh.dimension == 1:
        return None
    is_simplicial = space.mesh.cells[0].kind.is_simplex
    if contrast(problem, first.position, metric) > UNIFORM_TOLERANCE:
        if not is_simplicial or metric.length(second.position - first.position) > 10 * relative_spacing(space) ** 2:
            return None
    elif apart > _MAX_SEPARATION * max(abs(first.value), problem.span):
        return None
    ours, theirs = _orthonormal_kernel(first, metric), _orthonormal_kernel(second, metric)
    if np.linalg.norm(ours.T @ theirs, 2) > 0.5:  # one mode that crosses twice
        return None
    if (
        np.linalg.norm(_species_composition(ours, metric) - _species_composition(theirs, metric))
        > _COMPOSITION_TOLERANCE
    ):  # as where two species invade in turn
        return None
    one, other = (_squared_wavenumber(event.kernel, metric) for event in (first, second))
    tolerance = 0.05 * one * space.spacing**2 + 2 * is_simplicial * relative_spacing(space) ** 2
    if abs(one - other) > tolerance * one:
        return None
    return replace(
        first,
        kernel=np.vstack([first.kernel, second.kernel]),
        multiplicity=first.multiplicity + second.multiplicity,
        spread=max(first.spread, apart + second.spread),
        gap=max(first.gap, second.gap),
    )


def _orthonormal_kernel(event: Bifurcation, metric: Metric) -> Floats:
    return np.linalg.qr((event.kernel * np.sqrt(metric.weights[:-1])).T)[0]


def _species_composition(directions: Floats, metric: Metric) -> Floats:
    """(species, species), with a trace of 1: how much of each species the modes hold, and with what signs."""
    fields = np.hstack([metric.unknowns.extend(direction) for direction in directions.T])
    return fields @ fields.T / directions.shape[1]


def _squared_wavenumber(modes: Floats, metric: Metric) -> float:
    """The Rayleigh quotient ∫|∇u|² / ∫u² of the modes."""
    fields = np.array([metric.unknowns.extend(mode / metric.units[:-1]) for mode in modes]).transpose(1, 2, 0)
    pairs = list(zip(fields, metric.unknowns.spaces, strict=True))
    slopes = sum(np.sum(field * (space.stiffness() @ field)) for field, space in pairs)
    return float(slopes / sum(np.sum(field * (space.mass @ field)) for field, space in pairs))
