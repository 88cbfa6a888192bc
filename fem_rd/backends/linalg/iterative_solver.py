"""Jacobi and Chebyshev iterations, for volumes that are too large to factorise.

The number of sweeps is fixed beforehand, from bounds on the spectrum, so that the error falls to rounding. With no
tolerance to stop at, a disturbance of 1e-10 is solved for as well as the state that it is added to; and with no inner
products, the number of threads changes nothing.

The weights are those of the Chebyshev semi-iterative method: Golub and Varga (1961), Numer. Math. 3, 147–156.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from fem_rd.arrays import Floats, Ints
from fem_rd.backends.jit.intrinsics import multiply_add
from fem_rd.backends.jit.thread_team import barrier, team_size
from fem_rd.backends.linalg.csr import CSR, RightSide, evaluate_right_side

_ERROR_REDUCTION = 1e-15  # of the first error, which is one step's change


class Iteration(NamedTuple):
    """The recurrence xₖ₊₁ = ωₖ (matrix·xₖ + scales·b) + (1 − ωₖ) xₖ₋₁, for each of several blocks of equal size."""

    matrix: CSR
    scales: Floats
    weights: Floats  # ω, (blocks, sweeps)
    sweeps: Ints  # how many each block takes
    work: Floats  # the scaled right-hand side, and two iterates


def plan_iteration(
    blocks: list[sparse.csr_array],
    unconstrained: list[sparse.csr_array],
    masses: list[sparse.csr_array],
    max_sweeps: int,
    keep_signs: bool,
) -> Iteration | None:
    """The iteration that solves these diagonal blocks, or None if one would need more than `max_sweeps`.

    `unconstrained` holds each block before its Dirichlet values were built in: its mass plus transport. Fixing unknowns
    can only narrow the spectrum. `keep_signs` allows only Jacobi's sweeps, which keep densities non-negative.
    """
    plans = [_damping_and_weights(*pair, max_sweeps, keep_signs) for pair in zip(unconstrained, masses, strict=True)]
    if not all(len(weights) for _, weights in plans):
        return None
    scales = [damping / block.diagonal() for block, (damping, _) in zip(blocks, plans, strict=True)]
    matrices = [
        (1 - damping) * sparse.eye_array(len(scale))
        - sparse.diags_array(scale) @ (block - sparse.diags_array(block.diagonal()))
        for block, scale, (damping, _) in zip(blocks, scales, plans, strict=True)
    ]
    matrix = sparse.block_diag(matrices, format="csr")
    matrix.eliminate_zeros()
    sweeps = np.array([len(weights) for _, weights in plans], dtype=np.int64)
    weights = np.array([np.pad(weights, (0, sweeps.max() - len(weights))) for _, weights in plans])
    return Iteration(CSR.of(matrix), np.concatenate(scales), weights, sweeps, np.zeros((3, matrix.shape[0])))


def _damping_and_weights(
    matrix: sparse.csr_array, mass: sparse.csr_array, max_sweeps: int, keep_signs: bool
) -> tuple[float, Floats]:
    """The damping of Jacobi's iteration, and the weight ω of each sweep; no weights if it converges too slowly."""
    diagonal = matrix.diagonal()
    if diagonal.min() <= 0:
        return 1.0, np.zeros(0)
    gershgorin = float((abs(matrix).sum(axis=1) / diagonal).max()) - 1  # the radius about 1 of D⁻¹A's spectrum
    jacobi, chebyshev, radius, damping = _sweeps_needed(gershgorin), math.inf, 0.0, 1.0
    if not keep_signs and jacobi > 50 and (matrix != matrix.T).nnz == 0:
        least = 1 - gershgorin if gershgorin < 1 else _least_eigenvalue_bound(matrix, mass)
        if least > 0:
            radius, damping = (1 + gershgorin - least) / (1 + gershgorin + least), 2 / (1 + gershgorin + least)
            chebyshev = _sweeps_needed(radius / (1 + math.sqrt(1 - radius**2))) + 1
    # Jacobi's sweeps keep densities non-negative to the last digit, which is worth some more of them.
    if jacobi <= min(3 * chebyshev, max_sweeps):
        return 1.0, np.ones(int(jacobi))
    weights = [1.0, 1 / (1 - radius**2 / 2)] if chebyshev <= max_sweeps else []
    while 0 < len(weights) < chebyshev:
        weights.append(1 / (1 - radius**2 * weights[-1] / 4))
    return damping, np.array(weights)


def _sweeps_needed(rate: float) -> float:
    """The number of sweeps that bring the error down to rounding, if each multiplies it by `rate`."""
    return math.inf if rate >= 1 else math.ceil(math.log(_ERROR_REDUCTION) / math.log(max(rate, _ERROR_REDUCTION)))


def _least_eigenvalue_bound(matrix: sparse.csr_array, mass: sparse.csr_array) -> float:
    """A lower bound on the eigenvalues of D⁻¹A, where D is A's diagonal; 0 if none is known.

    Diffusion only adds to the mass matrix, so the mass matrix's own bound serves.
    """
    if np.any(matrix.sum(axis=1) < mass.sum(axis=1) - 1e-9 * matrix.diagonal()):
        return 0.0  # a boundary feeds the species in proportion to itself
    least = 1.0
    if mass.nnz > mass.shape[0]:
        root = sparse.diags_array(mass.diagonal() ** -0.5)
        start = np.random.default_rng(0).standard_normal(mass.shape[0])
        least = 0.8 * eigsh(root @ mass @ root, k=1, which="SA", tol=1e-2, v0=start, return_eigenvectors=False)[0]
    return float(least * (mass.diagonal() / matrix.diagonal()).min())


def iterate(control: int, rank: int, iteration: Iteration, right: RightSide, guess: Floats, solution: Floats) -> None:
    """Solve A·solution = right, starting from `guess`.

    Every thread of the team calls this; `solution` is complete after the next barrier.
    """
    size, length = team_size(control), len(guess) // len(iteration.sweeps)
    (starts, indices, data), constant = iteration.matrix, iteration.work[0]
    for block in range(len(iteration.sweeps)):
        sweeps = iteration.sweeps[block]
        first = block * length + length * rank // size
        last = block * length + length * (rank + 1) // size
        evaluate_right_side(right, first, last, constant)
        for row in range(first, last):
            constant[row] *= iteration.scales[row]
        older = newer = guess
        for sweep in range(sweeps):
            weight = iteration.weights[block, sweep]
            target = solution if sweep == sweeps - 1 else iteration.work[1 + sweep % 2]
            for row in range(first, last):
                value = constant[row]
                for k in range(starts[row], starts[row + 1]):
                    value = multiply_add(data[k], newer[indices[k]], value)
                target[row] = weight * value + (1 - weight) * older[row]
            older, newer = newer, target
            barrier(control, False)
