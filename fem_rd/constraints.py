"""Constraints, 0 = G(u, c): the values of c that satisfy them, and their elimination from a linearisation.

∂G/∂c must be regular, so that the system has index 1: see Hairer and Wanner (1996), Solving Ordinary Differential
Equations II, section VI.1.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fem_rd.arrays import Floats, Ints
from fem_rd.newton import Iterate, NotConverged, damped_newton

_MOST_CONDITION = 1e14  # of the equilibrated Jacobian


class Singular(NotConverged):
    """The constraints do not determine their species. `index` is an unknown that they leave free."""

    def __init__(self, index: int) -> None:
        super().__init__("a constraint is singular")
        self.index = index


def regular_solver(jacobian: sparse.csr_array) -> Callable[[Floats], Floats]:
    """The solver of a matrix. Raises Singular if rounding alone would decide its solutions."""
    if not np.isfinite(jacobian.data).all():
        raise NotConverged("it has no finite derivative")
    rows = abs(jacobian).max(axis=1).toarray().ravel()
    if not rows.all():
        raise Singular(int(rows.argmin()))
    scaled = sparse.diags_array(1 / rows) @ jacobian
    columns = abs(scaled).max(axis=0).toarray().ravel()
    if not columns.all():
        raise Singular(int(columns.argmin()))
    try:
        factor = splu((scaled @ sparse.diags_array(1 / columns)).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    except RuntimeError:
        raise Singular(0) from None
    response = abs(factor.solve(np.random.default_rng(0).uniform(0, 1, len(rows))))
    if not response.max() < _MOST_CONDITION:
        raise Singular(int(response.argmax()))
    return lambda load: factor.solve(load / rows) / columns


class ConstraintSystem:
    """G(c) = 0, as Newton's method takes it. `species` has the species of each unknown."""

    def __init__(
        self,
        residual: Callable[[Floats], Floats],
        jacobian: Callable[[Floats], sparse.csr_array],
        *,
        species: Ints,
        controlled: int,
    ) -> None:
        """Only the species before `controlled` may need an iteration. Each later one follows from those before it."""
        self._residual, self._jacobian = residual, jacobian
        self._iterated = [species == each for each in np.unique(species[species < controlled])]
        self._following, self._scales = len(np.unique(species[species >= controlled])), np.ones(len(species))

    def solve(self, guess: Floats) -> Floats:
        """If an iteration fails from 0, as it does for c² − u, it is tried from 1."""
        x = np.zeros(len(guess))  # so that a linear constraint keeps signs and exact zeros
        if self._iterated:
            try:
                x = self._iterate_from(guess)
            except NotConverged as failure:
                with suppress(NotConverged):
                    return self._follow(self._iterate_from(np.where(guess == 0, 1, guess)))
                raise failure
        return self._follow(x)

    def linearise(self, x: Floats) -> None:
        self._solve = regular_solver(self._jacobian(x))
        for own in self._iterated:
            self._scales[own] = abs(x[own]).max() or 1

    def iterate(self, x: Floats) -> Iterate:
        if not np.isfinite(residual := self._residual(x)).all():
            raise NotConverged("it has no finite value")
        found = x - self._solve(residual)
        sizes = [abs(found - x)[own].max() / (abs(found[own]).max() + 1e-300) for own in self._iterated]
        return Iterate(found, size := max(sizes, default=0.0), size <= 1e-12)

    def is_rounding(self, x: Floats, size: float) -> bool:
        return size < 1e-6

    def norm(self, change: Floats) -> float:
        return float(np.linalg.norm([np.linalg.norm((change / self._scales)[own]) for own in self._iterated]))

    def _iterate_from(self, guess: Floats) -> Floats:
        return damped_newton(self, guess, iterations=100)[0]

    def _follow(self, x: Floats) -> Floats:
        for _ in range(self._following):
            self.linearise(x)
            x = self.iterate(x).values
        return x


def response(matrices: np.ndarray, evolving: int) -> np.ndarray:
    """How the constrained species follow the others, for (..., species, species) matrices. NaN where they do not."""
    own = matrices[..., evolving:, evolving:]
    with np.errstate(all="ignore"):
        is_regular = np.isfinite(np.linalg.slogdet(own).logabsdet)[..., None, None]
        found = np.linalg.solve(np.where(is_regular, own, np.eye(own.shape[-1])), matrices[..., evolving:, :evolving])
    return np.where(is_regular, -found, np.nan)


def eliminated(matrices: np.ndarray, evolving: int) -> np.ndarray:
    """The matrices of the first species alone, which are the Schur complements of the constraints' blocks."""
    if evolving == matrices.shape[-1]:
        return matrices
    return matrices[..., :evolving, :evolving] + matrices[..., :evolving, evolving:] @ response(matrices, evolving)
