"""Whether a Hopf bifurcation is super- or subcritical, from its first Lyapunov coefficient."""

from functools import lru_cache
from itertools import permutations

import numpy as np
from sympy import Expr, Symbol

from fem_rd.analysis.transforms import Complexes
from fem_rd.arrays import Floats
from fem_rd.constraints import eliminated, response
from fem_rd.model.evaluation import Formulas
from fem_rd.model.kinetics import Kinetics, symbolic_jacobian
from fem_rd.model.model import Model


def first_lyapunov(model: Model, state: Floats, omega: float) -> float | None:
    """The first Lyapunov coefficient at a Hopf point of angular frequency `omega`, or None if it is not defined.

    It is for reactions without delay and an eigenvector of length 1, and is 0 where its terms cancel to rounding.

    With Jq = iωq, pJ = iωp, pq = 1, and B and C the second and third derivatives, it is
    Re p[C(q, q, q̄) − 2B(q, J⁻¹B(q, q̄)) + B(q̄, (2iω − J)⁻¹B(q, q))] / 2ω. With constraints, each iω and the
    product pq take the mass matrix, which is 0 in their rows.

    Kuznetsov (2004), Elements of Applied Bifurcation Theory, 3rd ed., Springer, chapter 5.
    """
    kinetics = Kinetics.of(model)
    indices, formulas = _higher_derivatives(kinetics.rates, kinetics.symbols)
    entries, jacobian = kinetics.table(formulas, state), kinetics(state)[2]

    def form(*vectors: np.ndarray) -> Complexes:
        total = np.zeros(len(state), complex)
        for (row, *columns), entry in zip(indices, entries, strict=True):
            for order in set(permutations(columns)) if len(columns) == len(vectors) else ():
                total[row] += entry * np.prod([v[i] for v, i in zip(vectors, order, strict=True)])
        return total

    count = len(model.evolving)
    values, vectors = np.linalg.eig(eliminated(jacobian, count))
    left_values, left_vectors = np.linalg.eig(eliminated(jacobian, count).T)
    if abs(values).min() < 1e-9 * omega:  # a centre manifold of more than two dimensions
        return None
    q, p = (
        vectors[:, abs(values - 1j * omega).argmin()],
        left_vectors[:, abs(left_values - 1j * omega).argmin()],
    )
    mass, product = np.diag(np.arange(len(state)) < count), p @ q
    if model.constrained:
        q, p = np.r_[q, response(jacobian, count) @ q], np.r_[p, response(jacobian.T, count) @ p]
    mean = np.linalg.solve(jacobian, form(q, q.conj()))
    second_harmonic = np.linalg.solve(2j * omega * mass - jacobian, form(q, q))
    terms = np.array([form(q, q, q.conj()), -2 * form(q, mean), form(q.conj(), second_harmonic)]) * p / product
    if not np.isfinite(terms).all():
        return None
    return float(terms.sum().real / (2 * omega)) if abs(terms.sum().real) > 1e-9 * abs(terms).sum() else 0.0


def criticality(coefficient: float | None) -> str | None:
    """The kind of Hopf bifurcation that a first Lyapunov coefficient implies."""
    if coefficient is None:
        return None
    return "supercritical" if coefficient < 0 else "subcritical" if coefficient > 0 else "degenerate"


@lru_cache(maxsize=16)
def _higher_derivatives(rates: tuple[Expr, ...], symbols: tuple[Symbol, ...]) -> tuple[list[tuple[int, ...]], Formulas]:
    """The derivatives of orders 2 and 3 that are not 0, each once, indexed by rate and then by species in order."""
    level: dict[tuple[int, ...], Expr] = {(row,): rate for row, rate in enumerate(rates)}
    found: dict[tuple[int, ...], Expr] = {}
    for order in (1, 2, 3):
        level = {
            (*index, column): slope
            for index, entry in level.items()
            for column in range(index[-1] if order > 1 else 0, len(symbols))
            if (slope := symbolic_jacobian([entry], [symbols[column]])[0]) != 0
        }
        found |= level if order > 1 else {}
    return list(found), Formulas(list(found.values()))
