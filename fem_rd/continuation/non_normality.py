"""What a drift adds to the stability problem: the scales that balance it, and growth on the way downstream."""

import numpy as np

from fem_rd.analysis.linearisation import Complexes
from fem_rd.arrays import Floats
from fem_rd.balancing import drift_log_scales, rescaled
from fem_rd.continuation.eigenproblem import Eigenproblem
from fem_rd.continuation.equations import FreeUnknowns, SteadyLinearisation
from fem_rd.continuation.problem import NeutralModes
from fem_rd.fem.coupled_matrix import CoupledMatrix

_PROBES = 6  # random vectors, whose images show the lengths of a matrix's rows


def first_log_scales(linear: SteadyLinearisation, neutral: NeutralModes, unknowns: FreeUnknowns, rate: float) -> Floats:
    """The scales that the Jacobian's entries suggest.

    Neutral modes are scaled too, and their rounding errors with them. So species that share a total share their
    scales, and a pattern that can shift or turn is left as it is. So is a matrix that is not stored whole.
    """
    if len(neutral.motions) or isinstance(linear.jacobian, CoupledMatrix):
        return np.zeros(unknowns.size)
    sizes = sum((abs(matrix) for _, matrix in linear.delayed), abs(linear.present))
    if not unknowns.space.lumped:  # the mass is scaled too, and must not lose its balance to a tiny entry
        sizes = sizes.maximum(rate * abs(unknowns.mass))
    return drift_log_scales(sizes, unknowns.species, unknowns.indices % unknowns.space.size, shared=bool(len(neutral)))


def resolvent_log_scales(problem: Eigenproblem, near: complex) -> Floats:
    """What to add to the problem's scales, so that each row of the resolvent at `near` is as long as its column.

    That conditions the eigenvalues there well, also where the right scales depend on the eigenvalue, as they do for
    species with different drifts. It is one step of Krylov balancing: Chen and Demmel (2000), Linear Algebra Appl.
    309, 261–287. Elimination on the diagonal does not feel the scales, so the solves are accurate in every entry.
    """
    probes = np.random.default_rng(0).standard_normal((_PROBES, problem.mass.shape[0]))
    with np.errstate(all="ignore"):
        rows, columns = (
            np.log(sum(map(abs, map(side.shift_invert(near), probes)))) for side in (problem, problem.transposed())
        )
        return np.asarray(rows - columns)[: len(problem.log_scales)] / 2


def unbalanced_mode(problem: Eigenproblem, mode: Complexes, near: complex) -> Complexes:
    """An eigenvector in the metric's units, without its history. `near` is very near its eigenvalue.

    The scales magnify its errors, which inverse iteration first makes small beside each entry.
    """
    size, spread = len(problem.log_scales), min(float(np.ptp(problem.log_scales)), 750)
    if not spread:
        return mode[:size]
    transform = problem.shift_invert(complex(near))
    for _ in range(int(spread / 5) + 2):
        mode = transform(mode)
        mode /= mode[np.argmax(abs(mode))]
    return rescaled(mode[None, :size], problem.log_scales)[0]


def log_transient_growth(problem: Eigenproblem, at: complex) -> float:
    """The logarithm of a factor by which some disturbance is sure to grow for a time, at its highest node.

    The resolvent is the Laplace transform of the response, so that factor is at least Re z·‖(z − A)⁻¹‖ for any z =
    `at` in the right half-plane: Trefethen (1997), SIAM Rev. 39, 383–406.
    """
    size, logs = len(problem.log_scales), problem.log_scales - problem.log_scales.min()
    start = np.zeros(problem.mass.shape[0])
    start[:size] = np.exp(-logs) * np.random.default_rng(0).uniform(0, 1, size)
    with np.errstate(divide="ignore"):
        return float(np.max(np.log(abs(problem.shift_invert(at)(start)[:size]) * at.real / abs(at)) + logs))
