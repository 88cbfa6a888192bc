"""Totals that the equations conserve. Each leaves a line of steady states, on which the start chooses a point."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fem_rd.arrays import Floats, Ints
from fem_rd.continuation.equations import FreeUnknowns, SteadyEquations
from fem_rd.fem.space import Space
from fem_rd.newton import NotConverged


class ConservedTotals:
    """Finds the weighted sums of species' integrals that the equations conserve.

    A part is one species on one connected piece of its compartment. The weights are the null vectors of the parts'
    rates of change at random states.
    """

    def __init__(self, unknowns: FreeUnknowns, scales: Floats) -> None:
        space = unknowns.space
        piece = {own: _pieces_of(own) for own in dict.fromkeys((space, *unknowns.spaces))}
        own = np.array([piece[each] for each in unknowns.spaces]).ravel()[unknowns.indices]
        _, first, parts = np.unique(unknowns.species * space.size + own, return_index=True, return_inverse=True)
        self._sums = sparse.csr_array((np.ones(unknowns.size), (parts, np.arange(unknowns.size))))
        self._pieces, self._unknowns = piece[space][unknowns.indices[first] % space.size], unknowns
        count = max(unknowns.shape[0], np.bincount(self._pieces).max()) + 3
        self._trials = scales[unknowns.species] * np.random.default_rng(0).uniform(0.3, 0.9, (count, unknowns.size))
        # Values that differ from one trial to the next in the mean, or fine meshes would average them away.
        self._trials *= np.random.default_rng(1).uniform(0.3, 1.1, (len(self._trials), len(scales)))[
            :, unknowns.species
        ]

    def weights(self, equations: SteadyEquations) -> Floats:
        """The weight of each part in each conserved total: (totals, parts), with orthonormal rows."""
        try:
            loads = np.array([equations.residual(trial) for trial in self._trials]) * _volumes(equations)
        except NotConverged:
            return np.zeros((0, len(self._pieces)))
        sizes = (self._sums @ abs(loads).T).max(axis=1)
        sizes[sizes == 0] = 1
        changes, found = (self._sums @ loads.T).T / sizes, []
        for piece in np.unique(self._pieces):
            own = self._pieces == piece
            _, singular, directions = np.linalg.svd(changes[:, own])
            for direction in directions[singular < 1e-14]:
                found.append(np.zeros(len(own)))
                found[-1][own] = direction / sizes[own]
        return np.linalg.qr(np.array(found).reshape(-1, len(sizes)).T)[0].T

    def integrands(self, weights: Floats, equations: SteadyEquations) -> Floats:
        """(totals, size): each total is the integral of its row times the state."""
        return weights @ self._sums * _volumes(equations)


def _volumes(equations: SteadyEquations) -> Floats | float:
    """What each unknown counts for on a stretched habitat."""
    problem = equations.problem
    if not problem.stretched:
        return 1.0
    volumes = problem.stretched.volumes(0.0)[problem.free]
    return volumes / volumes[0]


def _pieces_of(space: Space) -> Ints:
    return connected_components(space.stiffness(), directed=False)[1]
