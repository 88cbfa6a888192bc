"""The matrices of one kind of step, with fixed values built in and the left side ready to be solved."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fem_rd.arrays import Floats, Ints
from fem_rd.backends.linalg.csr import CSR
from fem_rd.backends.linalg.direct_solver import Factor, factorise
from fem_rd.backends.linalg.iterative_solver import Iteration, plan_iteration
from fem_rd.backends.linalg.symmetrising import symmetric_part, symmetrising_scales
from fem_rd.model.transport import Diffusion
from fem_rd.newton import NotConverged
from fem_rd.problem import Problem

SMALL_VOLUME, LARGE_VOLUME = 20_000, 150_000  # unknowns of one species
_LARGE_SURFACE = 5000  # likewise; a smaller one is factorised in milliseconds
_SWEEPS_PER_FACTOR = 600  # Jacobi's, which take about half as long as a factorisation


@dataclass(frozen=True)
class StepMatrices:
    """The solver of M + weight·K. The others have their rows in its order."""

    solver: Factor | Iteration
    mass: CSR
    load_order: Ints  # a fixed unknown has the index after the last
    lift: CSR  # what the fixed values add to each row
    scales: Floats  # of the rows, if the solver is that of a scaled matrix; else empty

    @property
    def bytes(self) -> int:
        parts = self.mass, self.solver.upper if isinstance(self.solver, Factor) else self.solver.matrix
        return sum(array.nbytes for rows in parts for array in rows) + 50 * len(self.load_order)


def step_matrices(
    problem: Problem, stiffness: sparse.csr_array, weight: float, *, keep_signs: bool, is_single: bool = False
) -> StepMatrices:
    """With `keep_signs`, every sweep of an iteration keeps signs. `is_single` says that just one step needs them."""
    layout, fixed, total = problem.layout, problem.dirichlet.indices, problem.layout.size
    mass, is_fixed = problem.mass_at(0.0), np.isin(np.arange(total), fixed)
    left = whole = mass + weight * stiffness if weight else mass
    lift = sparse.csr_array((total, 0))
    if len(fixed):  # their rows become those of the identity, and their columns move to the right side
        free, held = (sparse.diags_array(1.0 * flags, format="csr") for flags in (~is_fixed, is_fixed))
        lift, left, mass = (held - free @ left)[:, fixed], (free @ left @ free + held).tocsr(), free @ mass
    if not np.isfinite(left.data).all():
        raise NotConverged("a transport coefficient or its derivative is not finite")

    blocks, size, iteration = _blocks(left, len(layout.species), layout.space.size), layout.space.size, None
    most = most_sweeps(problem)
    if not most and is_single and size >= _LARGE_SURFACE and layout.space.mesh.dimension > 1:
        most, keep_signs = _SWEEPS_PER_FACTOR, True
    exchanges = layout.has_compartments and len(blocks) < len(layout.species)
    scales = symmetrising_scales(whole, size) if exchanges else None
    if most and len(blocks) == len(layout.species) and not problem.model.constrained:
        own, wholes = ([m[i : i + size, i : i + size] for i in range(0, total, size)] for m in (left, whole))
        iteration = plan_iteration(own, wholes, [space.mass for space in layout.spaces], most, keep_signs)
    elif most and exchanges and not problem.model.constrained:
        # Scaling the columns leaves the iteration's spectrum as it is, and makes the rows of the exchange sum to 0.
        columns = sparse.diags_array(np.ones(total) if scales is None else 1 / scales)
        similar = whole if scales is None else symmetric_part(whole @ columns)
        iteration = plan_iteration([left], [similar], [problem.mass_at(0.0) @ columns], most, keep_signs)
    if iteration or scales is None:
        scales = np.zeros(0)
    else:
        left = symmetric_part(sparse.diags_array(scales) @ left)
    try:
        kinds = [block // size if len(block) == size or exchanges else None for block in blocks]
        solver = iteration or factorise(left, blocks, kinds)
    except RuntimeError as error:
        raise NotConverged("the matrix of the step is singular") from error
    order = solver.rows if isinstance(solver, Factor) else np.arange(total, dtype=np.uint32)
    load_order = np.where(is_fixed[order], total, order).astype(np.uint32)
    scales = scales[order] if len(scales) else scales
    return StepMatrices(solver, CSR.of(mass[order]), load_order, CSR.of(lift[order]), scales)


def most_sweeps(problem: Problem) -> int:
    """The longest iteration that is to be preferred to a factorisation; 0 if none is.

    Factors of a volume fill in fast: past the first size they lose to a short iteration, and past the second to any.
    """
    model, space = problem.model, problem.layout.space
    crosses = any(
        isinstance(term, Diffusion) and term.potential.has(*(set(model.symbols) - {model.symbols[term.species]}))
        for term in model.transport
    )
    if space.mesh.dimension < 3 or space.size < SMALL_VOLUME or crosses or model.constrained:
        return 0
    return 150 if space.size < LARGE_VOLUME else 100_000


def _blocks(matrix: sparse.csr_array, species: int, size: int) -> list[Ints]:
    """The unknowns of each set of species that implicit terms join."""
    coupled = np.zeros((species, species), dtype=bool)
    for row in range(species):
        coupled[row, matrix.indices[matrix.indptr[row * size] : matrix.indptr[(row + 1) * size]] // size] = True
    count, block_of = connected_components(coupled, directed=False)
    return [np.flatnonzero(np.repeat(block_of == block, size)) for block in range(count)]
