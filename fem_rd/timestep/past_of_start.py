"""What a memory remembers of the time before the start, when each species follows the formula of its start."""

from collections.abc import Iterator

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.model.chains import Chain
from fem_rd.model.memory import DistributedDelay
from fem_rd.model.past_weights import TAIL, GammaWeights, Weights, reach_of, weights_of
from fem_rd.model.symbols import TIME
from fem_rd.problem import Problem
from fem_rd.terms.coefficients import require_finite
from fem_rd.timestep.forcing import Forcing, forcings

_NEGLIGIBLE = 1e-5  # the share of a memory that the past beyond its reach may make up


class PastOfStart:
    """The operand of one memory, as a function of the times before the start. `values` are those at the start."""

    def __init__(self, problem: Problem, memory: DistributedDelay, values: Floats) -> None:
        model = problem.model
        self._problem, self._memory, self._values = problem, memory, values
        self._operand, self._place = problem.remembered(memory), model.place_of(memory.symbol)
        self._solves = any(species in model.constrained for species in self._operand.species)
        read = model.evolving if self._solves else self._operand.species
        self._changing = [species for species in read if problem.start.varies_in_time(species)]
        self.weights: Weights = weights_of(memory, model.values)
        self.varies = bool(self._changing or self._solves or memory.operand.has(TIME))

    def __call__(self, time: float) -> Floats:
        problem, values = self._problem, self._values.copy()
        for species in self._changing if time < problem.start_time else ():
            values[problem.layout.slices[species]] = problem.start_at(species, time)
        found = self._operand(time, problem.consistent(time, values) if self._solves else values)
        space = self._operand.space
        what = f"the formula within {self._memory.symbol}, at t = {time:g},"
        require_finite(found, what, space.points[space.node_of], self._place)
        return found

    def forcings(self) -> Iterator[Forcing]:
        """All that names the time in it, as far back as the memory reaches."""
        problem = self._problem
        span = problem.start_time - reach_of(self.weights), problem.start_time
        parts = [(problem.start.starts[i], problem.coefficients[i], problem.start.places[i]) for i in self._changing]
        parts.append((self._memory.operand, self._operand.coefficients, self._place))
        for formula, coefficients, place in parts if span[0] < span[1] else ():
            yield from forcings([formula], coefficients, coefficients.space.node_of, span=span, place=place)

    def require_fading(self) -> None:
        """Refuse a past that grows so fast, going back, that a gamma kernel's tail would count."""
        if not (self.varies and isinstance(weights := self.weights, GammaWeights)):
            return
        ages = np.linspace(0, weights.reach, 34)
        sizes = np.array([abs(self(self._problem.start_time - age)).max() for age in ages])
        if TAIL * sizes[-1] > _NEGLIGIBLE * (weights.between(ages)[0] @ sizes[:-1]) > 0:
            raise ScenarioError(
                f"going back from the start, the formula within {self._memory.symbol} grows too fast for the kernel",
                f"Hold it before some time, as by writing max(t, {self._problem.start_time - weights.mean:g}) for t.",
                self._place,
            )


def with_stages(problem: Problem, values: Floats) -> Floats:
    """These values of the start, with each stage at its weighted mean of the past."""
    values = values.copy()
    for chain in problem.model.chains:
        for species, start in zip(chain.stages, _stages(problem, chain, values), strict=True):
            values[problem.layout.slices[species]] = start
    return values


def _stages(problem: Problem, chain: Chain, values: Floats) -> Floats:
    """The stage k has a gamma kernel of shape k. Its integral is divided wherever the past changes quickly."""
    past, start, shapes = PastOfStart(problem, chain.memory, values), problem.start_time, np.arange(len(chain.stages))
    present = past(start)
    if not past.varies:
        return np.broadcast_to(present, (len(shapes), len(present)))
    from scipy.integrate import quad_vec
    from scipy.stats import poisson

    past.require_fading()
    weights = past.weights
    assert isinstance(weights, GammaWeights)

    def weighted(age: float) -> Floats:
        return np.outer(weights.rate * poisson.pmf(shapes, weights.rate * age), past(start - age))

    even = np.linspace(0, weights.reach, 9)
    ages = np.unique(np.concatenate([even, *(start - each.sample_times(0.5) for each in past.forcings())]))
    found = quad_vec(weighted, 0, weights.reach, epsrel=1e-10, norm="max", points=ages, limit=len(ages) + 2000)[0]
    return found + np.outer(poisson.cdf(shapes, weights.rate * weights.reach), past(start - weights.reach))
