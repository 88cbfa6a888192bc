"""Searches for equilibria by Newton's method from many starts, on each face of the non-negative orthant.

A face is a choice of the species that are present; the others are exactly 0.
"""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import combinations, islice

import numpy as np
import sympy
from sympy import Expr

from fem_rd.arrays import Bools, Floats
from fem_rd.model.evaluation import Formulas
from fem_rd.model.kinetics import Kinetics, newton

MAX_FACES = 1024
_CONTINUUM_STEP = 0.01  # relative to a state: another equilibrium this far off shows a continuum
_LOG_STEP = 1e-6  # in the logarithm, for finite differences
_BALANCE_ITERATIONS = 30


def orthant_faces(optional: Bools) -> Bools:
    """Which species are present on each face, (faces, species). Only `optional` species may be absent.

    The fullest and emptiest faces come first, and there are at most `MAX_FACES`.
    """
    indices = np.flatnonzero(optional).tolist()

    def absences() -> Iterator[tuple[int, ...]]:
        for count in sorted(range(len(indices) + 1), key=lambda c: min(c, len(indices) - c)):
            yield from combinations(indices, count)

    return np.array([[i not in out for i in range(len(optional))] for out in islice(absences(), MAX_FACES)])


def multistart_search(kinetics: Kinetics, faces: Bools, tries: int) -> Floats:
    """The distinct equilibria that about `tries` starts, shared among the faces, lead to."""
    random, n = np.random.default_rng(0), faces.shape[1]
    present = np.repeat(faces, max(tries // max(len(faces), 1), 2), axis=0)
    shape = present.shape
    # Starts lie about 1, about the size of some parameter, or anywhere.
    parameter_scales = np.log10([abs(value) for value in kinetics.values.values() if 1e-30 < abs(value) < 1e30] or [1])
    kind = np.arange(len(present))[:, None] % 4
    centres = np.select(
        [kind == 1, kind == 2, kind == 3],
        [
            random.choice(parameter_scales, shape),
            random.uniform(-10, 10, (len(present), 1)),
            random.uniform(-9, 9, shape),
        ],
    )
    signs = np.where(kinetics.signed, random.choice([-1, 1], shape), 1)
    starts = np.where(present, signs * 10 ** (centres + random.normal(0, 0.7, shape)), 0)
    unbalanced = starts[: 4 * tries // n]
    found = distinct(
        kinetics, newton(kinetics, np.concatenate([_balance_gains_and_losses(kinetics, starts), unbalanced]))
    )
    if len(faces) * 8 <= tries or not len(found):
        return found
    # With few starts to a face, try again from the scales that the first finds have shown.
    again = faces * abs(found).max(0)
    return distinct(kinetics, np.concatenate([found, newton(kinetics, _balance_gains_and_losses(kinetics, again))]))


def distinct(kinetics: Kinetics, states: Floats) -> Floats:
    """One of each equilibrium among the states, with exact zeros, and without those made by rounding."""
    states = states[np.isfinite(states).all(-1)]
    for index in range(states.shape[1]):
        without, half = states.copy(), states.copy()
        without[:, index], half[:, index] = 0, states[:, index] / math.e
        negligible = kinetics.at_rest(without) & kinetics.at_rest(half)
        states = np.where(negligible[:, None], without, states)
    states = states[~_is_asymptotic_zero(kinetics, states)]
    kept = []
    while len(states):
        first = states[0]
        kept.append(first + 0.0)  # no −0
        gap = abs(states - first)
        same = (gap <= 1e-9 * abs(first)).all(-1)
        if (close := ~same & (gap <= 1e-3 * abs(first)).all(-1)).any():  # a multiple root is blurred
            same[close] = kinetics.at_rest(first + (states[close] - first) / math.e)
            same[close] &= ~_are_resolved(kinetics, first, states[close])
        states = states[~same]
    return np.array(kept).reshape(-1, len(kinetics.symbols))


def _are_resolved(kinetics: Kinetics, state: Floats, others: Floats) -> Bools:
    """Whether each of the others is a separate root, although the rates between seem as small as rounding.

    Between two close roots a rate is the parabola that its slope at one of them gives. Rounding error is not.
    """
    shares, chords = np.array([1 / math.e, 0.77])[:, None, None], others - state
    with np.errstate(all="ignore"):
        parabola = shares * (1 - shares) * (chords @ kinetics(state)[2].T)
        return np.asarray((abs(kinetics(state + shares * chords)[0] / parabola - 1) < 1e-3).all(0).any(-1))


def _is_asymptotic_zero(kinetics: Kinetics, states: Floats) -> Bools:
    """Whether a rate only tends to zero there, as u/(1 + u) − 1 and exp(−u) do for large u."""
    n = states.shape[1]
    flat = kinetics.vanishing(states[:, None, :] * (1 + np.eye(n)), 1e-11).all(1)
    flat &= kinetics.vanishing(states[:, None, :] * (1 - 0.01 * np.eye(n)), 1e-11).all(1)
    ordinary = np.sign(states) * np.exp(np.cos(np.arange(n)))
    return np.asarray((flat & ~kinetics.vanishing(ordinary, 1e-11)).any(-1))


def neutral_directions(kinetics: Kinetics, state: Floats) -> Floats:
    """The tangents (directions, species) of the continuum of equilibria through a state; none if it is isolated."""
    _, _, jacobian = kinetics(state)
    scale = np.where(state != 0, abs(state), abs(state).max() or 1.0)
    matrix = np.where(np.isfinite(jacobian), jacobian, 0) * scale
    rows = abs(matrix).max(-1, keepdims=True)
    _, singular, basis = np.linalg.svd(matrix / np.where(rows > 0, rows, 1))
    null = basis[singular < 1e-11]
    if not len(null):
        return null
    probes = null.T @ null
    probes[abs(probes) < 1e-9] = 0
    probes = probes[probes.any(-1)]
    probes = _CONTINUUM_STEP * np.concatenate([probes, -probes]) / np.tile(abs(probes).max(-1), 2)[:, None]
    reached = (newton(kinetics, state + probes * scale) - state) / scale
    return null * scale if (abs(reached - probes).max(-1) < _CONTINUUM_STEP / 3).any() else null[:0]


def nearest_on_continuum(kinetics: Kinetics, state: Floats, target: Floats) -> Floats:
    """The point nearest to `target` on the continuum of equilibria through `state`."""
    for _ in range(100):
        directions = neutral_directions(kinetics, state)
        if not len(directions):
            break
        projection = directions.T @ np.linalg.lstsq(directions.T, target - state)[0]
        projection[abs(projection) <= 1e-14 * abs(projection).max()] = 0
        if (abs(projection) <= 1e-14 * abs(state)).all():
            break
        trials = newton(kinetics, state + projection * 0.5 ** np.arange(12)[:, None])
        # The distance is flat at its least, so the last steps are judged by what is left of the projection.
        left = np.linalg.norm((target - trials) @ np.linalg.pinv(directions) @ directions, axis=-1)
        nearer = np.linalg.norm(trials - target, axis=-1) <= np.linalg.norm(state - target) * (1 + 1e-14)
        if not (better := nearer & (left < np.linalg.norm(projection))).any():
            break
        state = trials[better.argmax()]
    return state


def _balance_gains_and_losses(kinetics: Kinetics, starts: Floats) -> Floats:
    """Move (starts, species) of any scale near equilibria, keeping their signs and zeros.

    Each rate is split into gains and losses. log(gains/losses) is almost piecewise linear in the logarithms of the
    densities, so Newton's method on it crosses many orders of magnitude in a few steps, and never leaves the orthant
    that it starts in. It is damped as in Levenberg (1944), Q. Appl. Math. 2, 164–168.
    """
    states, n = starts.copy(), starts.shape[1]
    perturbations = np.exp(_LOG_STEP * np.eye(n + 1, n, -1))
    active = np.arange(len(states))
    with np.errstate(all="ignore"):
        for iteration in range(_BALANCE_ITERATIONS):
            if not active.size:
                break
            imbalance = _imbalance(kinetics, states[active, None, :] * perturbations)
            finite = np.isfinite(imbalance).all((1, 2))
            active, imbalance = active[finite], imbalance[finite]
            jacobian_t = (imbalance[:, 1:] - imbalance[:, :1]) / _LOG_STEP
            # Levenberg's damping, in proportion to what is left, gets past a singular Jacobian.
            damping = 1e-11 + 1e-4 * np.minimum((imbalance[:, 0] ** 2).sum(-1), 1)
            normal = jacobian_t @ jacobian_t.mT + damping[:, None, None] * np.eye(n)
            step = np.linalg.solve(normal, jacobian_t @ imbalance[:, 0, :, None])[..., 0]
            length = abs(step).max(-1, keepdims=True)
            max_step = 12 * 0.85**iteration  # shrinks, so that no start cycles between two pieces
            states[active] *= np.exp(-step * np.minimum(1, max_step / length))
            active = active[length[:, 0] > 1e-6]
    return states


def _imbalance(kinetics: Kinetics, states: Floats) -> Floats:
    """log(gains/losses) of each species' rate, at states of shape (..., species)."""
    terms, formulas = _product_terms(kinetics.rates)
    columns = formulas({**kinetics.values, **{s: states[..., i] for i, s in enumerate(kinetics.symbols)}})
    known = {}
    for term, value in zip(terms, columns, strict=True):
        both = float(isinstance(term, sympy.log))  # a logarithm is itself a difference
        known[term] = np.maximum(value, 0) + both, np.maximum(-value, 0) + both
    imbalance = np.empty_like(states)
    for index, rate in enumerate(kinetics.rates):
        gains, losses = _gains_and_losses(rate, known)
        imbalance[..., index] = np.where(gains == losses, 0, np.log(gains / losses))
    return imbalance


def _gains_and_losses(expression: Expr, known: Mapping[Expr, tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Two non-negative values whose difference is the expression. `known` holds them for its product terms."""
    if expression in known:
        return known[expression]
    (gains, losses), *others = (_gains_and_losses(part, known) for part in expression.args)
    for plus, minus in others:
        if expression.is_Add:
            gains, losses = gains + plus, losses + minus
        else:
            gains, losses = gains * plus + losses * minus, gains * minus + losses * plus
    return gains, losses


@lru_cache(maxsize=64)
def _product_terms(rates: tuple[Expr, ...]) -> tuple[tuple[Expr, ...], Formulas]:
    """The largest parts of the rates that hold no sum to be split into gains and losses, and their formulas."""

    def walk(expression: Expr) -> Iterator[Expr]:
        compound = expression.is_Mul and any(isinstance(p, sympy.Add | sympy.log) for p in expression.args)
        if expression.is_Add or compound:
            for part in expression.args:
                yield from walk(part)
        else:
            yield expression

    terms = tuple(dict.fromkeys(term for rate in rates for term in walk(rate)))
    return terms, Formulas(terms)
