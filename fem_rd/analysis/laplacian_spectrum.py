"""Eigenvalues k² of −∇² on a habitat: in closed form on a box, and from the mesh on any other shape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import eigsh, splu

from fem_rd.analysis.stability import Stability
from fem_rd.analysis.wavenumbers import natural_wavenumbers
from fem_rd.arrays import Floats
from fem_rd.fem.boundaries import facets_named, nodes_of
from fem_rd.fem.discretisation import build_space
from fem_rd.fem.space import Space
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.moved_mesh import moved_mesh
from fem_rd.model.evaluation import evaluate
from fem_rd.model.symbols import COORDINATES, TIME
from fem_rd.scenario import Scenario

_NEAR = 14  # modes taken about each wanted wavenumber
_MAX_LATTICE, _MAX_DIRECTED = 4_000_000, 200_000
_MAX_UNKNOWNS = {1: 1_000_000, 2: 300_000, 3: 40_000}
_DENSE = 300


class ModesUnavailable(Exception):
    """The habitat's modes cannot be given; the message says why."""


@dataclass(frozen=True, eq=False)
class LaplacianSpectrum:
    """The eigenfunctions of −∇² near some wavenumbers, and the number of all that lie in an unstable band."""

    wavevectors: Floats  # (modes, axes)
    growing: int | None  # among all modes; None for infinitely many
    lowest: float
    indices: Floats | None = None
    shapes: Floats | None = None  # (modes, nodes)
    mesh: Mesh | None = None


def box_spectrum(
    sizes: Sequence[float], ends: Sequence[int | None], stability: Stability, wanted: Sequence[float]
) -> LaplacianSpectrum:
    """The exact modes of an interval, rectangle or box, near each `wanted` wavenumber.

    `ends` counts the Dirichlet ends of each axis, and is None for a periodic one.
    """
    bands, isotropic = stability.unstable_bands, stability.linear.isotropic
    is_unbounded = bool(bands) and math.isinf(bands[-1][1])
    k_max = max([*wanted, *(edge for band in bands for edge in band if edge < math.inf)])
    if not isotropic:  # the bands of other directions may reach further
        if is_unbounded:
            raise ModesUnavailable("ever shorter waves grow")
        k_max = 2 * max(k_max, natural_wavenumbers(stability.linear)[0]) * stability.grows
    counts = [int(k_max * size / math.pi) + 4 for size in sizes]
    if math.prod(map(float, counts)) > (_MAX_LATTICE if isotropic else _MAX_DIRECTED):
        raise ModesUnavailable("the habitat is so large that the dispersion relation holds as it stands")
    indices = half_waves(counts, ends)
    wavevectors = np.pi * indices / sizes
    k = np.linalg.norm(wavevectors, axis=1)
    growing = int((np.searchsorted(np.ravel(bands), k, "right") % 2).sum()) + _uniform_correction(stability, k)
    chosen = np.unique([np.argsort(abs(k - target), kind="stable")[: 4 * _NEAR] for target in wanted])
    if not isotropic:
        chosen = np.arange(len(k))
    return LaplacianSpectrum(
        wavevectors[chosen], None if is_unbounded else growing, float(k[k > 0].min()), indices[chosen]
    )


def half_waves(counts: Sequence[int], ends: Sequence[int | None]) -> Floats:
    """Those along each side of a box, (modes, axes), for about so many modes along each."""
    halves = [
        2.0 * np.arange(-(count // 2), count // 2 + 1) if dirichlet is None else np.arange(count) + dirichlet / 2
        for count, dirichlet in zip(counts, ends, strict=True)
    ]
    return np.stack(np.meshgrid(*halves, indexing="ij"), -1).reshape(-1, len(counts))


def _uniform_correction(stability: Stability, k: Floats) -> int:
    """What to add to the number of modes in the bands. The uniform one need not do as the longest waves do."""
    is_counted = bool(stability.unstable_bands) and stability.unstable_bands[0][0] == 0
    return int((k == 0).sum()) * (bool(stability.growing_count) - is_counted)


def _stretched_space(scenario: Scenario) -> Space:
    """That of the habitat as `scale` or `map` makes it at the start."""
    domain = scenario.required_domain()
    if domain.growth is None:
        return build_space(scenario)
    fixed = replace(scenario, domain=replace(domain, growth=None), method=replace(scenario.method, space="fem"))
    mesh = build_space(fixed).mesh
    values = {**scenario.model.values, TIME: scenario.time.start, **dict(zip(COORDINATES, mesh.points.T, strict=False))}
    moved = [np.broadcast_to(evaluate(position, values), len(mesh.points)) for position in domain.growth.map]
    return build_space(fixed, moved_mesh(mesh, np.column_stack(moved)))


def mesh_spectrum(
    scenario: Scenario, dirichlet: set[str], stability: Stability | None, wanted: Sequence[float], count: int = _NEAR
) -> LaplacianSpectrum:
    """So many finite-element modes near each `wanted` wavenumber, which are 0 on the `dirichlet` parts of the boundary.

    With a `stability`, those that grow are counted.
    """
    space = _stretched_space(scenario)
    if space.size > _MAX_UNKNOWNS[space.mesh.dimension]:
        raise ModesUnavailable(
            f"the mesh has {space.size:,} unknowns, too many to do it quickly; a coarser one will do"
        )
    free = np.ones(space.size, dtype=bool)
    for part in dirichlet:
        free[space.unknown_of[nodes_of(facets_named(space, part))]] = False
    if free.sum() < 2:
        raise ModesUnavailable("the mesh has too few nodes inside")
    stiffness, mass = (matrix[free][:, free].tocsc() for matrix in (space.stiffness(), space.mass))
    least = 1 / float(np.ptp(space.points, axis=0).max()) ** 2
    if free.sum() <= _DENSE:
        squares, vectors = scipy.linalg.eigh(stiffness.toarray(), mass.toarray())
    else:
        squares, vectors = _nearest_eigenpairs(stiffness, mass, [target**2 or -least for target in wanted], count)
    k = np.sqrt(np.where(squares > 1e-7 * least, squares, 0))
    shapes = np.zeros((len(k), space.size))
    shapes[:, free] = vectors.T

    growing: int | None = None
    if stability and not ((bands := stability.unstable_bands) and math.isinf(bands[-1][1])):
        growing = _uniform_correction(stability, k) + sum(
            _count_below(stiffness, mass, high**2) - _count_below(stiffness, mass, low**2) for low, high in bands
        )
    wavevectors = k[:, None] * np.eye(1, space.points.shape[1])
    return LaplacianSpectrum(
        wavevectors=wavevectors,
        growing=growing,
        lowest=float(k[k > 0].min(initial=np.inf)),
        indices=None,
        shapes=space.on_nodes(shapes),
        mesh=space.mesh,
    )


def _nearest_eigenpairs(
    stiffness: sparse.csc_array, mass: sparse.csc_array, shifts: Sequence[float], count: int
) -> tuple[Floats, Floats]:
    """The eigenpairs nearest to each shift, by shift-invert Lanczos, without those that an earlier shift found."""
    start = np.random.default_rng(0).normal(size=mass.shape[0])
    squares, vectors = np.empty(0), np.empty((mass.shape[0], 0))
    for shift in shifts:
        values, modes = eigsh(stiffness, count, mass, sigma=shift, v0=start)
        new = ((vectors.T @ (mass @ modes)) ** 2).sum(0) < 0.5
        squares, vectors = np.r_[squares, values[new]], np.c_[vectors, modes[:, new]]
    return squares, vectors


def _count_below(stiffness: sparse.csc_array, mass: sparse.csc_array, square: float) -> int:
    """The number of eigenvalues below k² = `square`.

    By Sylvester's law of inertia, K − k²M has one negative pivot for each: Parlett (1998), The Symmetric Eigenvalue
    Problem, SIAM, chapter 3.
    """
    if square == 0:
        return 0
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return int((splu((stiffness - square * mass).tocsc(), **options).U.diagonal() < 0).sum())
