"""Equations without delay whose eigenvalues are first guesses at the roots of an equation with delays and memories.

Lags and windows read a Legendre series of the past. A gamma distribution of whole shape is a chain of linear stages:
MacDonald (1978), Time Lags in Biological Models, Springer.
"""

import math
from functools import cache

import numpy as np

from fem_rd.analysis.delay_history import legendre_history
from fem_rd.analysis.linearisation import Remembered
from fem_rd.analysis.transforms import Past
from fem_rd.arrays import Floats

_TERMS = 14  # of the history: they resolve roots with |λτ| up to about 10
_MOST_STAGES = 16
_NODES = 6  # for the fractional part of a shape


def are_exact(remembered: Remembered) -> bool:
    """Whether the eigenvalues are the roots themselves, and all of them."""
    return not needs_history(remembered) and all(shape % 1 == 0 for past, _ in remembered for _, shape in past.gammas)


def needs_history(remembered: Remembered) -> bool:
    """Whether there is a lag, a window, or a memory that is nearly a lag. Each gives long strings of roots."""
    shapes = (shape for past, _ in remembered for _, shape in past.gammas)
    return any(past.lag or past.windows for past, _ in remembered) or max(shapes) > _MOST_STAGES


def generator(matrices: np.ndarray, remembered: Remembered) -> np.ndarray:
    """The matrices for the state, for the history of each delayed species, and for the stages of each memory.

    One history over the longest lag serves every delay, so that more delays do not make the matrices larger.
    """
    n, history = matrices.shape[-1], legendre_history(_TERMS)
    terms = [(_with_few_stages(past), matrix) for past, matrix in remembered]
    longest = max(past.lag + sum(past.windows) for past, _ in terms)
    kept = np.flatnonzero(sum(abs(a).sum((0, 1)) * bool(past.lag or past.windows) for past, a in terms))
    size = n + _TERMS * len(kept)
    found = np.zeros((len(matrices), size, size), np.result_type(matrices, *(a for _, a in terms)))
    found[:, :n, :n] = matrices
    blocks = {species: slice(n + order * _TERMS, n + (order + 1) * _TERMS) for order, species in enumerate(kept)}
    for species, block in blocks.items():
        found[:, block, block] = history.generator / longest
        found[:, block, species] = history.inflow / longest
    for past, matrix in terms:
        reads = np.eye(n, size)  # each species, as this term reads it from the state and the history
        if past.lag or past.windows:
            reads[:], weights = 0, _history_weights(past, longest)
            for species, block in blocks.items():
                reads[species, block] = weights
        if past.gammas:
            matrix, sums = _factorised(matrix)
            reads = sums @ reads
        for mean, shape in past.gammas:
            for rates, weights in _stages(shape):
                found, reads = _with_stage(found, reads, rates * shape / mean, weights)
        found[:, :n, : reads.shape[1]] += matrix @ reads
    return found


def _with_few_stages(past: Past) -> Past:
    """With a lag and a shorter chain, of the same mean and variance, for each gamma distribution of a large shape."""
    found = Past(past.lag, past.windows)
    for mean, shape in past.gammas:
        spread = mean * math.sqrt(4 / shape)
        found += Past(gammas=((mean, shape),)) if shape <= _MOST_STAGES else Past(mean - spread, (), ((spread, 4.0),))
    return found


def _history_weights(past: Past, longest: float) -> Floats:
    """Those of the Legendre coefficients, for the lag and the windows. Gauss's rule is exact for them."""
    ages, shares = np.array([past.lag]), np.ones(1)
    for width in past.windows:
        nodes, weights = _gauss_rule()
        ages, shares = np.add.outer(ages, width * (nodes + 1) / 2).ravel(), np.outer(shares, weights / 2).ravel()
    return shares @ np.polynomial.legendre.legvander(2 * (ages / longest) - 1, _TERMS - 1)


@cache
def _gauss_rule() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(_TERMS // 2)


def _factorised(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fewest sums of species that the matrices read, second; and first the matrices that act on those sums.

    A chain for any further sum would add roots that the equation does not have.
    """
    rows = matrices.reshape(-1, matrices.shape[-1])
    rows = rows[rows.any(1)]
    scale = np.where(rows.any(0), abs(rows).max(0), 1)
    _, sizes, basis = np.linalg.svd(rows / scale / abs(rows / scale).max(1, keepdims=True), full_matrices=False)
    basis = basis[sizes > 1e-13 * sizes[0]]
    return (matrices / scale) @ basis.conj().T, basis * scale


def _stages(shape: float) -> list[tuple[Floats, Floats]]:
    """Filters whose product is (1 + z)^−shape, each a weighted sum of r/(r + z) for some rates r.

    For a fraction β, that is the mean of 1/(1 + sz) over the beta distribution (β, 1 − β) of s, by Gauss's rule.
    """
    whole = [(np.ones(1), np.ones(1))] * int(shape)
    if not 1e-6 < (fraction := shape % 1) < 1 - 1e-6:
        return [(np.ones(1), np.ones(1))] * round(shape)
    from scipy.special import roots_jacobi

    with np.errstate(all="ignore"):
        nodes, weights = roots_jacobi(_NODES, -fraction, fraction - 1)
    return [*whole, (2 / (nodes + 1), weights / weights.sum())]


def _with_stage(found: np.ndarray, reads: np.ndarray, rates: Floats, weights: Floats) -> tuple[np.ndarray, Floats]:
    """Adds unknowns that relax at each rate towards each sum that is read. Their weighted sums are read next."""
    size, added = found.shape[-1], len(reads) * len(rates)
    found = np.pad(found, ((0, 0), (0, added), (0, added)))
    found[:, size:, : reads.shape[1]] = np.kron(reads, rates[:, None])
    found[:, size:, size:] = -np.diag(np.tile(rates, len(reads)))
    return found, np.c_[np.zeros((len(reads), size)), np.kron(np.eye(len(reads)), weights)]
