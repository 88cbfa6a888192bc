"""Locates thresholds along one coordinate: where a bifurcation test changes, and where an equilibrium ends.

Changes are found by the method of Brent (1973), Algorithms for Minimization without Derivatives, Prentice-Hall.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from fem_rd.analysis.bifurcation_tests import NOT_APPLICABLE, BifurcationTest, Onset, TestValue
from fem_rd.analysis.equilibrium_branches import Equilibrium, EquilibriumBranch
from fem_rd.model.kinetics import Kinetics

_MIN_SEPARATION = 1e-8  # relative to the stretch searched: no earlier change is looked for this near its start
_MAX_CHANGES = 64  # between two neighbouring samples

EquilibriumAt = Callable[[float], Equilibrium | None]
TestFunction = Callable[[float], TestValue]


class Crossing(NamedTuple):
    """A threshold that has been located: the coordinate's value, what sets in, and the equilibrium there."""

    value: float
    onset: Onset
    equilibrium: Equilibrium


def evaluate_test(test: BifurcationTest, equilibrium: Equilibrium | None) -> TestValue:
    """A test's value at an equilibrium, or NOT_APPLICABLE if there is none or it has no Jacobian."""
    return test.evaluate(equilibrium.stability) if equilibrium and equilibrium.stability else NOT_APPLICABLE


def crossings(test: BifurcationTest, equilibrium_at: EquilibriumAt, samples: Sequence[float]) -> Iterator[Crossing]:
    """The thresholds of one test between `samples`, which are in order.

    Given more than two samples, it also looks for pairs of thresholds that lie between two neighbouring ones.
    """
    evaluate = cache(lambda value: evaluate_test(test, equilibrium_at(value)))
    if len(samples) > 2:
        samples = sorted([*samples, *_margin_minima(evaluate, samples)])
    for low, high in pairwise(samples):
        gap = test.separation * (high - low) + 1e-13 * max(abs(low), abs(high))
        for _ in range(_MAX_CHANGES):
            if low >= high or evaluate(low).signature == evaluate(high).signature:
                break
            value = _first_change(evaluate, low, high)
            equilibria = [
                equilibrium_at(min(max(v, samples[0]), samples[-1])) for v in (value - gap, value, value + gap)
            ]
            sides = [equilibrium.stability for equilibrium in equilibria if equilibrium and equilibrium.stability]
            if equilibria[1] and len(sides) == 3 and (onset := test.classify(*sides)):
                yield Crossing(value, onset, equilibria[1])
            low = value + gap


def _signed_margin(evaluate: TestFunction, origin: float) -> Callable[[float], float]:
    """The margin with a sign, so that a threshold is a root: negative where the signature is not that at `origin`."""

    def signed(value: float) -> float:
        signature, margin = evaluate(value)
        return min(max(margin, 1e-150), 1e150) * (1 if signature == evaluate(origin).signature else -1)

    return signed


def _first_change(evaluate: TestFunction, low: float, high: float) -> float:
    """A value at which the signature leaves that at `low`, and before which no other change was seen."""
    signed = _signed_margin(evaluate, low)
    while True:
        value = float(brentq(signed, low, high, xtol=1e-13 * (high - low), maxiter=300, disp=False))
        earlier = (low + value) / 2
        if value - low < _MIN_SEPARATION * (high - low) or signed(earlier) > 0:
            return value
        high = earlier


def _margin_minima(evaluate: TestFunction, samples: Sequence[float]) -> Iterator[float]:
    """The lowest point of each trough of the margin that could reach zero between the samples."""
    for index, value in enumerate(samples):
        near = samples[max(index - 1, 0) : index + 2]
        signatures, margins = zip(*map(evaluate, near), strict=True)
        if len(set(signatures)) == 1 and evaluate(value).margin == min(margins) < max(margins) / 2:
            options = {"xatol": 1e-9 * (near[-1] - near[0]), "maxiter": 40}
            yield float(minimize_scalar(_signed_margin(evaluate, value), bounds=(near[0], near[-1]), options=options).x)


def classify_end(branch: EquilibriumBranch, value: float, precision: float) -> Crossing | None:
    """Why a branch ends at `value`: a species dies out, or it meets another at a fold. None if it does neither.

    The end is known to within `precision`, and is compared with a state a thousand times as far from it.
    """
    equilibrium = branch.equilibria[value]
    other = branch.values[0] if value == branch.values[-1] else branch.values[-1]
    earlier = branch.at(value + float(np.sign(other - value)) * 1000 * precision) or branch.equilibria[other]
    now, then, density = abs(equilibrium.state), abs(earlier.state), ~Kinetics.of(equilibrium.model).signed
    if (lost := density & (now < 0.2 * then)).any() and (now <= 5 * then).all():
        return Crossing(value, Onset("transcritical"), replace(equilibrium, state=np.where(lost, 0, equilibrium.state)))
    folds = (now[density] <= 5 * then[density]).all() and _slowest_rate(equilibrium) < 0.5 * _slowest_rate(earlier)
    return Crossing(value, Onset("fold"), equilibrium) if folds and (now <= 5 * then.max()).all() else None


def _slowest_rate(equilibrium: Equilibrium) -> float:
    """The least |λ| of the reactions among the species that are present."""
    present = np.flatnonzero(equilibrium.state != 0)
    jacobian = np.nan_to_num(Kinetics.of(equilibrium.model)(equilibrium.state)[2][np.ix_(present, present)])
    return float(abs(np.linalg.eigvals(jacobian)).min(initial=np.inf))
