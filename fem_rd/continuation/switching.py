"""The branches that leave a branch point, found by Newton's method from directions all over its kernel."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.linalg import null_space

from fem_rd.arrays import Floats
from fem_rd.continuation.equations import Failure
from fem_rd.continuation.events import Event
from fem_rd.continuation.metric import Metric
from fem_rd.continuation.newton import Plane, corrected
from fem_rd.continuation.points import Point, examined

_MOST_DIRECTIONS = 80


@dataclass(frozen=True, eq=False)
class Shoot:
    """The first point of a new branch."""

    plane: Plane
    point: Point
    length: float  # from the branch point


def shoots(plane: Plane, event: Event, length: float, taken: list[Floats]) -> Iterator[Shoot]:
    """One for each branch, leaving out those that are another's mirror image or turned copy.

    `taken` holds the directions of branches that have been followed already. It may grow in the meantime.
    """
    kernel, seen = _kernel(event, plane.metric), list[_Traits]()
    length = _clear_length(plane, event, kernel[0], max(length, event.gap))

    def new_branch(mixture: Floats) -> tuple[Plane, Floats]:
        along, position = _on_sphere(plane, event, kernel, mixture / np.linalg.norm(mixture), length)
        traits = _Traits.of(plane, event, position, length)
        if any(traits.matches(other, plane, event) for other in seen):
            raise Failure("the branch is known")
        seen.append(traits)
        return along, position

    for mixture in _mixtures(len(kernel)):
        while taken:
            with suppress(Failure):
                new_branch(kernel @ (plane.metric.weights * taken.pop()))
        try:
            along, position = new_branch(mixture)
            point = examined(along, position)
        except Failure:
            continue
        yield Shoot(along, point, length)


def _kernel(event: Event, metric: Metric) -> Floats:
    """(modes, size + 1), orthonormal, and across the old branch. Where that turns, only the parameter is left."""
    if not len(event.kernel):
        return metric.unit(np.append(np.zeros(len(event.position) - 1), 1.0))[None]
    kernel = [metric.unit(event.tangent)]
    for mode in event.kernel:
        direction = metric.unit(np.append(mode, 0))
        direction -= sum(metric.dot(direction, other) * other for other in kernel)
        if metric.length(direction) > 1e-3:
            kernel.append(metric.unit(direction))
    return np.array(kernel[1:])


def _mixtures(modes: int) -> Iterator[Floats]:
    """Each mode and each pair first, since a branch with a symmetry lies along them if the mesh has it too."""
    axes, random = np.eye(modes), np.random.default_rng(0)
    pairs = [one + sign * other for one, other in combinations(axes, 2) for sign in (1, -1)]
    rest = random.standard_normal((6 * (modes - 1) ** 2, modes))
    for mixture in [*axes, *pairs[: _MOST_DIRECTIONS // 4], *rest][: _MOST_DIRECTIONS // 2]:
        yield from (mixture, -mixture)


def _on_sphere(plane: Plane, event: Event, kernel: Floats, mixture: Floats, length: float) -> tuple[Plane, Floats]:
    """The steady state whose part in the kernel has this length, so that two branches can be compared."""
    metric, position = plane.metric, event.position + length * mixture @ kernel
    if across := tuple((null_space(mixture[None]).T @ kernel)[:, :-1]):
        # First the reduced equations in this very direction: with the parameter wrong, some branches repel Newton.
        position, _ = corrected(replace(plane, normal=mixture @ kernel, held=across), position, patient=True)
    for _ in range(3):
        direction = mixture @ kernel
        # The direction shows which symmetries the new branch breaks, while its states hardly do.
        probe = np.append((event.position + direction)[:-1], event.value)
        along = replace(plane, normal=direction, motions=len(plane.problem.neutral(probe, metric.scales).motions))
        position, _ = corrected(along, position, patient=True)
        parts = kernel @ (metric.weights * (position - event.position))
        size = float(np.linalg.norm(parts))
        if size > 4 * length or metric.length(position - event.position) > max(0.2, 30 * length):
            break
        if size < (1 + 1e-6) * length:
            return along, position
        mixture, position = parts / size, event.position + (position - event.position) * length / size
    raise Failure("no branch leaves in this direction")


def _clear_length(plane: Plane, event: Event, direction: Floats, length: float) -> float:
    """Far enough out that the branches no longer feel how the mesh has split the eigenvalue."""
    while event.spread and length < 0.05:
        try:
            _, position = _on_sphere(plane, event, direction[None], np.ones(1), length)
        except Failure:
            break
        if abs(position[-1] - event.value) > 10 * event.spread:
            break
        length *= 2
    return length


@dataclass(frozen=True, eq=False)
class _Traits:
    """What no reflection, shift or turn of the domain changes in the way that a branch leaves."""

    rise: float  # of the parameter
    moments: Floats

    @classmethod
    def of(cls, plane: Plane, event: Event, position: Floats, length: float) -> "_Traits":
        problem, scales, space = plane.problem, plane.metric.scales[:, None], plane.problem.space
        weights, base = space.unknown_weights / space.measure, problem.values(event.position) / scales
        change = (problem.values(position) / scales - base) / length
        points = np.delete(space.points[space.node_of], space.periodic, axis=1)
        radii = ((points - weights @ points) ** 2).sum(axis=1)
        radii = radii / (radii.max() or 1)
        factors = (1, change, change**2, change**3, base, base * change, radii, radii * change, radii**2)
        return cls(float(position[-1] - event.value), np.array([(change * f) @ weights for f in factors]))

    def matches(self, other: "_Traits", plane: Plane, event: Event) -> bool:
        mesh = plane.problem.space.mesh
        tolerance = 0.05 if mesh.dimension > 1 and mesh.cells[0].kind.is_simplex else 1e-3
        slack = tolerance * abs(self.rise) + 2 * event.spread + 1e-9 * plane.problem.span
        return abs(self.rise - other.rise) <= slack and np.allclose(self.moments, other.moments, tolerance, tolerance)
