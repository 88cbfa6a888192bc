"""Continuous symmetries: translations and rotations that leave the equations unchanged, and so give neutral modes."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from fem_rd.arrays import Floats
from fem_rd.continuation.equations import FreeUnknowns
from fem_rd.fem import boundaries
from fem_rd.fem.space import Space
from fem_rd.mesh.locate import interpolation
from fem_rd.problem import Problem
from fem_rd.terms.term import Motion, are_invariant, diagonal

UNIFORM_TOLERANCE = 1e-6  # of a species' scale: a smaller contrast may be Newton's error near a branch point
# The share of a state's gradient that a symmetric state seems to have along the motion, on a grid and off one.
_INVARIANT_ON_GRID, _INVARIANT = 1e-4, 0.03


class Symmetries:
    """The translations and rotations that preserve a problem, as discrete infinitesimal generators."""

    def __init__(self, problem: Problem, unknowns: FreeUnknowns) -> None:
        """`problem` has its parameter at a value that is not special."""
        self._unknowns, space = unknowns, problem.layout.space
        self._generators: list[sparse.csr_array] = []  # on all values
        for motion, velocity in _candidate_motions(problem):
            if _preserves_domain(problem, motion.move) and _preserves_equations(problem, motion):
                sites = space.flux_sites
                size = np.sqrt(sites.weights @ (velocity(sites.points) ** 2).sum(axis=1) / sites.weights.sum())
                slopes = {own: _derivative_along(velocity, own) / size for own in set(unknowns.spaces)}
                self._generators.append(sparse.block_diag([slopes[own] for own in unknowns.spaces], format="csr"))

    def modes(self, values: Floats, scales: Floats, count: int | None = None) -> tuple[Floats, Floats]:
        """How the state changes under each motion that moves it, or under the `count` that do so most.

        Returns (motions, size), and (motions, symmetries) for what each motion is made of.
        """
        unknowns, space = self._unknowns, self._unknowns.space
        is_inside = np.array([own.is_inside for own in unknowns.spaces])
        scaled = values / scales[:, None]
        scaled = (scaled - scaled.mean(axis=1, keepdims=True, where=is_inside)) * is_inside
        is_uniform = np.ptp(scaled, axis=1).max() < UNIFORM_TOLERANCE
        if not self._generators or count == 0 or (count is None and is_uniform):
            return np.zeros((0, unknowns.size)), np.zeros((0, len(self._generators)))
        slopes = unknowns.solve_mass(np.array([(each @ scaled.ravel())[unknowns.indices] for each in self._generators]))
        mixtures, sizes, _ = np.linalg.svd(slopes * np.sqrt(unknowns.volumes), full_matrices=False)
        if count is None:
            gradient = np.sqrt(sum(u @ (own.stiffness() @ u) for u, own in zip(scaled, unknowns.spaces, strict=True)))
            count = int(np.sum(sizes > (_INVARIANT_ON_GRID if space.grid else _INVARIANT) * gradient))
        return (mixtures.T @ slopes)[:count] * scales[unknowns.species], mixtures.T[:count]

    def advection(self, speeds: Floats) -> sparse.csr_array:
        """What moving along with each symmetry, at these speeds, adds to the Jacobian."""
        moving = sum(speed * generator for speed, generator in zip(speeds, self._generators, strict=True))
        is_evolving = np.arange(np.prod(self._unknowns.shape)) < self._unknowns.evolving * self._unknowns.space.size
        return self._unknowns.restrict_matrix(diagonal(is_evolving.astype(float)) @ moving)


def _derivative_along(velocity: Callable[[Floats], Floats], space: Space) -> sparse.csr_array:
    """∫ (w·∇u) v, for the velocity w."""
    sites = space.flux_sites
    slope = sum(diagonal(sites.weights * w) @ sites.gradients[a] for a, w in enumerate(velocity(sites.points).T))
    return space.joined((sites.values.T @ slope).tocsr())


def _candidate_motions(problem: Problem) -> Iterator[tuple[Motion, Callable[[Floats], Floats]]]:
    """Translations along periodic axes, and rotations about the centroid.

    Each is a finite motion, and its velocity as a function of points.
    """
    space = problem.layout.space
    axes, (low, high) = np.eye(space.points.shape[1]), space.bounds

    def shift(along: Floats, points: Floats) -> Floats:
        return np.where(along > 0, low + (points - low + 0.382 * (high - low)) % (high - low + (along == 0)), points)

    for axis in space.periodic:
        yield (
            Motion(partial(shift, axes[axis]), None),
            partial(lambda along, points: np.tile(along, (len(points), 1)), axes[axis]),
        )
    if space.grid or len(axes) == 1 or space.coordinates.is_radial:
        return
    centre = space.weights @ space.points / space.measure
    for rotation_axis in np.eye(3)[2 if len(axes) == 2 else 0 :]:
        rotation = Rotation.from_rotvec(rotation_axis).as_matrix()[: len(axes), : len(axes)]
        cross_product = np.cross(rotation_axis, np.eye(3))
        yield (
            Motion(partial(lambda m, points: centre + (points - centre) @ m.T, rotation), rotation),
            partial(lambda m, points: (points - centre) @ m[: len(axes), : len(axes)], cross_product),
        )


def _preserves_equations(problem: Problem, motion: Motion) -> bool:
    """Whether every term and every boundary value is the same after the motion."""
    remembered = [memory.operand for memory in problem.model.memories]
    fixed = are_invariant([*problem.dirichlet.expressions, *remembered], problem.habitat, motion)
    return fixed and all(term.is_invariant(motion) for term in problem.terms)


def _preserves_domain(problem: Problem, move: Callable[[Floats], Floats]) -> bool:
    """Whether the move maps the mesh, and each of its boundaries, onto itself. An island off the centre prevents it."""
    space, (low, high) = problem.layout.space, problem.layout.space.bounds
    parts = [each.facets for each in problem.boundary_conditions if each.is_inside]
    for cells in (*parts, *(problem.layout.spaces[species].mesh.cells for species in problem.model.compartments)):
        nodes = space.points[boundaries.nodes_of(cells)]
        if KDTree(nodes).query(move(nodes))[0].max() > space.spacing:
            return False
    edges = (each.facets for each in problem.boundary_conditions if not each.is_inside)
    for facets in filter(None, (space.mesh.boundaries["all"], *edges)):
        nodes = space.points[boundaries.nodes_of(facets)]
        tree, depths = KDTree(nodes), np.minimum(nodes - low, high - nodes)
        is_wall = (depths > 1e-9 * (high - low))[:, list(space.periodic)].all(axis=1)  # a periodic side is none
        if tree.query(move(nodes[is_wall]))[0].max(initial=0) > tree.query(nodes, 2)[0].max():
            return False
    # A few nodes first, since the search is slow for points that lie far off.
    misses = (interpolation(space.mesh, move(points))[1].max() for points in (space.points[::50], space.points))
    return bool(space.grid) or all(miss <= 0.15 for miss in misses)
