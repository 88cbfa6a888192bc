"""Memories and windows as integrals over the stored steps.

The kernel is integrated exactly against the straight lines between them. That is the product trapezoidal rule, of
order 2 even for a kernel that is infinite at 0: see Linz (1985), Analytical and Numerical Methods for Volterra
Equations, SIAM, chapter 8. Each sum is taken afresh and has no negative weight, so nothing drifts or cancels.
"""

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.model.past_weights import GammaWeights, Weights, WindowWeights


def slot_weights(kernel: GammaWeights | WindowWeights, ages: Floats) -> Floats:
    """The weights of the first few of the slots that have these ascending ages.

    Two slots of one age are the sides of a jump. What is older than all has the value of the oldest, and what is newer
    than all is extrapolated from the newest two.
    """
    ages = ages[: max(int(np.searchsorted(ages, kernel.reach)) + 1, 2)]
    masses, moments = kernel.between(np.concatenate([[min(ages[0], 0)], ages, [1e3 * kernel.reach + ages[-1]]]))
    lengths, inner = np.diff(ages), masses[1:-1]
    older = np.divide(moments[1:-1] - ages[:-1] * inner, lengths, out=np.zeros(len(inner)), where=lengths > 0)
    older = np.minimum(np.maximum(older, 0), inner)  # which only rounding can exceed
    weights = np.append(inner - older, masses[-1])
    weights[1:] += older
    beyond = (ages[0] * masses[0] - moments[0]) / lengths[0] if lengths[0] > 0 else 0.0
    weights[:2] += masses[0] + beyond, -beyond
    return weights / weights.sum()


def weighted_sum(ring: Floats, slot: int, weights: Floats) -> Floats:
    """Of the rows of a ring buffer, going back from `slot`. It does without BLAS, whose threads could change a bit."""
    skipped = int(np.argmax(weights != 0))
    newest, weights = (slot - skipped) % len(ring), weights[skipped:]
    recent, older = weights[: newest + 1], weights[newest + 1 :]
    total = np.einsum("s,sn->n", recent[::-1], ring[newest + 1 - len(recent) : newest + 1])
    return total + np.einsum("s,sn->n", older[::-1], ring[len(ring) - len(older) :]) if len(older) else total


def weight_of_jump(kernel: Weights, step: float) -> float:
    """The share of a jump in its operand to add to a memory, at the start of an explicit step from that jump.

    Under a shape α below 1 the memory then rises as t^α, which steps of order 2 integrate as the trapezoidal rule does,
    with an error of order 1 + α. This removes it: Navot (1961), Journal of Mathematics and Physics 40, 271–276.
    """
    if not (isinstance(kernel, GammaWeights) and kernel.shape < 1):
        return 0.0
    from scipy.special import zeta

    return float(-2 * zeta(-kernel.shape) * kernel.between(np.array([0, step]))[0][0])
