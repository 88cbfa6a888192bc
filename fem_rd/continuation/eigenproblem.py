"""The generalised eigenvalue problem of a steady state, with its delays discretised and its neutral modes removed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats
from fem_rd.balancing import balanced, rescaled
from fem_rd.constraints import regular_solver
from fem_rd.continuation.bordered_lu import BorderedLU
from fem_rd.continuation.coupled_solver import CoupledSolver
from fem_rd.continuation.equations import SteadyLinearisation
from fem_rd.continuation.metric import Metric
from fem_rd.continuation.past_states import past_states
from fem_rd.continuation.problem import NeutralModes
from fem_rd.fem.coupled_matrix import CoupledMatrix, block_matrix, repeated, used_columns
from fem_rd.model.past_weights import growth_factor
from fem_rd.terms.term import diagonal


@dataclass(frozen=True, eq=False)
class Eigenproblem:
    """matrix·x = λ mass·x, up to forces along `columns`, among the x with rows·x = 0.

    x holds a change of the state, and after it the history of that change. Its units are the metric's, times
    exp(`log_scales`), which balance the matrix. No mode with |λ| above `bound` grows.
    """

    matrix: sparse.csr_array
    mass: sparse.csr_array
    columns: Floats
    rows: Floats
    bound: float
    log_scales: Floats  # (size of the state,)

    def shift_invert(self, shift: complex) -> Callable[[np.ndarray], np.ndarray]:
        """The function that applies σ(σ mass − matrix)⁻¹ mass, for the shift σ."""
        matrix, border, size = self.mass - self.matrix / shift, (self.columns, self.rows, 0.0), self.mass.shape[0]
        factor = CoupledSolver(matrix, border) if isinstance(matrix, CoupledMatrix) else BorderedLU(matrix, *border)
        return lambda vector: factor.solve(self.mass @ vector)[:size]

    def transposed(self) -> "Eigenproblem":
        """The problem of the left eigenvectors."""
        return replace(
            self, matrix=self.matrix.T.tocsr(), mass=self.mass.T.tocsr(), columns=self.rows, rows=self.columns
        )


def eigenproblem(
    linear: SteadyLinearisation, neutral: NeutralModes, metric: Metric, log_scales: Floats, *, abscissa: float = 0.0
) -> Eigenproblem:
    """The eigenvalue problem of a linearisation. Raises NotConverged if a delay is too long to resolve.

    Its eigenvalues are λ − `abscissa`, so with a negative one the modes that decay more slowly than that seem to grow.
    """
    unknowns, units = metric.unknowns, metric.units[:-1]

    def scaled(matrix: sparse.csr_array) -> sparse.csr_array:
        if isinstance(matrix, CoupledMatrix):
            return diagonal(1 / units) @ matrix @ diagonal(units)
        entries = matrix.data * units[matrix.indices] / np.repeat(units, np.diff(matrix.indptr))
        return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)

    def eigenvalue_bound() -> float:
        pasts = [matrix * growth_factor(lag, abscissa) for lag, matrix in delayed]
        found = _eigenvalue_bound(present + linear.dissipation, pasts, metric) - abscissa
        return min(found, linear.rate_bound(abscissa)) if linear.rate_bound else found

    def shifted(matrix: sparse.csr_array, mass: sparse.csr_array) -> Eigenproblem:
        return Eigenproblem(
            matrix=matrix - abscissa * mass if abscissa else matrix,
            mass=mass,
            columns=np.hstack(columns),
            rows=np.hstack(rows),
            bound=bound,
            log_scales=log_scales,
        )

    present, delayed = scaled(linear.present), [(lag, scaled(matrix)) for lag, matrix in linear.delayed]
    bound, mass = eigenvalue_bound(), balanced(unknowns.mass, log_scales)
    modes = np.vstack([neutral.totals * units, neutral.motions / units])
    is_total = (np.arange(len(modes)) < len(neutral.totals))[:, None]
    if log_scales.any():
        present, delayed = balanced(present, log_scales), [(lag, balanced(past, log_scales)) for lag, past in delayed]
        modes = rescaled(modes, np.where(is_total, log_scales, -log_scales))  # totals are left eigenvectors
        if unknowns.space.lumped:  # or else the mass is no longer symmetric, as the bound needs
            bound = min(bound, eigenvalue_bound())
    columns, rows = [(mass @ modes.T).T], [modes @ mass]
    if not delayed:
        return shifted(present, mass)

    blocks = [[present] + [None] * len(delayed) for _ in range(len(delayed) + 1)]
    for index, (lag, matrix) in enumerate(delayed, start=1):
        past = past_states(lag, bound - abscissa)
        delayed_unknowns = used_columns(matrix)
        selection = sparse.eye_array(unknowns.size, format="csr")[delayed_unknowns]
        blocks[0][index] = repeated(past.output, matrix[:, delayed_unknowns])
        blocks[index][0] = sparse.kron(past.inflow[:, None], selection)
        blocks[index][index] = sparse.kron(past.generator, sparse.eye_array(len(delayed_unknowns)))
        # A neutral mode has a constant past, and a conserved total includes what is in transit.
        columns.append(np.kron(past.constant[None], modes[:, delayed_unknowns]))
        rows.append(np.kron(past.in_transit[None], is_total * (modes @ matrix)[:, delayed_unknowns]))
    whole = block_matrix(blocks)
    return shifted(whole, sparse.block_diag([mass, sparse.eye_array(whole.shape[0] - unknowns.size)], format="csr"))


def _eigenvalue_bound(undamped: sparse.csr_array, delayed: list[sparse.csr_array], metric: Metric) -> float:
    """An upper bound on |λ| for the modes that grow.

    A mode's λ is a Rayleigh quotient. What is sure to damp can only bring a growing one nearer to 0, and |exp(−λτ)| ≤
    1, so Gershgorin's theorem on the rest bounds |λ|.
    """
    unknowns = metric.unknowns
    first, through_constraints = unknowns.first_constrained, _norm_through_constraints(undamped, metric)
    undamped, *delayed = (matrix[:first, :first] for matrix in (undamped, *delayed))
    sizes = sum(map(abs, delayed), abs(undamped - sparse.diags_array(np.minimum(undamped.diagonal(), 0))))
    roots = unknowns.volumes[:first] ** -0.5
    bound = float(np.max(roots * (sizes @ roots + roots @ sizes))) / 2 + through_constraints
    return bound if unknowns.space.lumped else 2**unknowns.space.mesh.dimension * 1.4 * bound  # M ≥ diag(M)/that


def _norm_through_constraints(matrix: sparse.csr_array, metric: Metric) -> float:
    """A bound on what eliminating the constrained species adds to the matrix, which is dense and so is never formed.

    It is three times the largest singular value that a few steps of the power method find.
    """
    unknowns, first = metric.unknowns, metric.unknowns.first_constrained
    if first == unknowns.size:
        return 0.0
    roots, own = sparse.diags_array(unknowns.volumes[:first] ** -0.5), matrix[first:, first:]
    left, right = roots @ matrix[:first, first:], matrix[first:, :first] @ roots
    solve, solve_transposed = regular_solver(own), regular_solver(own.T.tocsr())
    vector = np.random.default_rng(0).standard_normal(first)
    for _ in range(12):
        vector = right.T @ solve_transposed(left.T @ (left @ solve(right @ (vector / (np.linalg.norm(vector) or 1)))))
    return 3 * float(np.linalg.norm(vector)) ** 0.5
