"""A delay or a memory as a few linear differential equations, whose eigenvalues stand for its characteristic roots."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from fem_rd.analysis.delay_history import legendre_history, terms_needed
from fem_rd.arrays import Floats
from fem_rd.model.past_weights import GammaWeights, Weights, WindowWeights, reach_of
from fem_rd.newton import NotConverged

_MOST_STATES = 200
_TOO_LONG = "the delay is too long beside the fastest rates"


class PastStates(NamedTuple):
    """With x' = generator·x + inflow·u, the weighted past of u is output·x."""

    generator: Floats
    inflow: Floats
    output: Floats
    constant: Floats  # x, where u has always been 1
    in_transit: Floats  # in_transit·x is the integral of the weighted past from now on, if u is 0 from now on


def past_states(weights: Weights, bound: float) -> PastStates:
    """They give the kernel's transform to about 1e-12 at rates up to `bound`, or else NotConverged is raised."""
    if isinstance(weights, GammaWeights) and weights.shape <= _MOST_STATES / 2:
        return _gamma_states(weights, bound)
    if (terms := terms_needed(bound * (lag := reach_of(weights)))) is None:
        raise NotConverged(_TOO_LONG)
    history, constant = legendre_history(terms), np.eye(terms)[0]
    generator, inflow = history.generator / lag, history.inflow / lag
    if isinstance(weights, float):
        return PastStates(generator, inflow, history.weights(), constant, lag * constant)
    ages, shares = _gauss_rule(weights, terms)
    output = shares @ np.array([history.weights(age / lag) for age in ages])
    return PastStates(generator, inflow, output, constant, -np.linalg.solve(generator.T, output))


def _gauss_rule(weights: GammaWeights | WindowWeights, count: int) -> tuple[Floats, Floats]:
    """Ages, and weights that sum to 1. A gamma kernel has a high shape here, and so is as smooth as a bell."""
    if isinstance(weights, WindowWeights):
        nodes, shares = np.polynomial.legendre.leggauss(count)
        return weights.mean + nodes * (weights.reach - weights.nearest) / 2, shares / 2
    ages = np.linspace(max(2 * weights.mean - weights.reach, weights.reach / 1e3), weights.reach, 400)
    logs = (weights.shape - 1) * np.log(ages) - weights.rate * ages
    return ages, np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()


def _gamma_states(weights: GammaWeights, bound: float) -> PastStates:
    """A chain for the whole part of the shape, and then a sum of exponentials for the rest, α.

    With z = λ/rate, (1 + z)^−α is the mean of 1/(1 + zy) under the beta density y^(α − 1)·(1 − y)^−α. Its Gauss rule
    gives a Padé approximant, whose poles lie at λ < −rate: Baker and Graves-Morris (1996), Padé Approximants, ch. 5.
    """
    whole, part = divmod(weights.shape, 1) if abs(weights.shape - round(weights.shape)) > 1e-9 else (weights.shape, 0)
    stages, z = round(whole), bound / weights.rate
    decay = math.log(abs(((1 + 1j * z) ** 0.5 + 1) / ((1 + 1j * z) ** 0.5 - 1 + 1e-300)))  # of the error, per half node
    if stages + (count := math.ceil(14 / decay) + 1 if part else 0) > _MOST_STATES:
        raise NotConverged(_TOO_LONG)
    with np.errstate(all="ignore"):  # SciPy divides 0 by 0 in a branch that it does not take
        nodes, shares = roots_jacobi(count, -part, part - 1) if count else (np.zeros(0), np.zeros(0))
    rates = weights.rate * np.r_[np.ones(stages), 2 / (1 + nodes)]
    flows = np.zeros((len(rates), 1 + len(rates)))  # from u and from each state
    flows[np.arange(len(rates)), np.minimum(np.arange(len(rates)), stages)] = rates
    generator = flows[:, 1:] - np.diag(rates)
    output = np.r_[np.zeros(stages), shares / shares.sum()] if count else np.eye(stages)[-1]
    return PastStates(generator, flows[:, 0], output, np.ones(len(rates)), -np.linalg.solve(generator.T, output))
