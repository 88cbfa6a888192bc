"""The parameter that a branch follows, and the scenario with that parameter at its first value."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sympy import Symbol

from fem_rd.config.loading import load
from fem_rd.config.rasters import RasterSource
from fem_rd.errors import Place, ScenarioError, suggest
from fem_rd.scenario import Scenario

VARY = Place("--vary")


@dataclass(frozen=True)
class ContinuationParameter:
    """The constant that varies along a branch, from `first` to `last`, which may be the lower."""

    name: str  # as the user knows it
    symbol: Symbol
    first: float
    last: float

    @property
    def span(self) -> float:
        return abs(self.last - self.first)

    @property
    def bounds(self) -> tuple[float, float]:
        return min(self.first, self.last), max(self.first, self.last)

    def size_at(self, value: float) -> float:
        """The size against which an error in `value` is measured. Near 0, it is a small part of the range."""
        low, high = self.bounds
        return max(abs(value), 1e-3 * self.span * (low <= 0 <= high))


def vary_parameter(
    scenario: Scenario, vary: Mapping[str, Sequence[float]] | None
) -> tuple[Scenario, ContinuationParameter]:
    """Validates `vary`. Returns the scenario at the start of the range, and the parameter."""
    if not isinstance(vary, Mapping) or len(vary) != 1:
        remedy = 'Write --vary S=0.9:1.2, or {"S": (0.9, 1.2)} in Python.'
        raise ScenarioError("a branch follows one parameter through one range", remedy, VARY)
    ((key, ends),) = vary.items()
    name = str(key).removeprefix("parameters.")
    try:
        first, last = () if isinstance(ends, str) else map(float, ends)
    except (TypeError, ValueError):
        first = last = math.nan
    if not 1e-9 * abs(first) < abs(last - first) < math.inf:
        problem = f"the range of {name} is not two finite numbers that differ"
        raise ScenarioError(problem, f"Write --vary {name}=0.5:1.5, or (0.5, 1.5) in Python.", VARY)
    symbol, overrides = (Symbol(name), {}) if "." not in name else _parameter_for_key(scenario, str(key))
    if not overrides and symbol not in scenario.model.constants:
        constants = [constant.name for constant in scenario.model.constants]
        what = "varies in space or time" if name in scenario.model.parameters else "is not a parameter of the model"
        raise ScenarioError(f"'{name}' {what}, and only a constant can be followed", suggest(name, constants), VARY)

    def at(value: float) -> Scenario:
        try:
            return load(scenario, {**overrides, f"parameters.{symbol.name}": value})
        except ScenarioError as error:
            raise ScenarioError(f"at {name} = {value:g}, {error.problem}", error.remedy, VARY) from None

    start = at(first)
    if symbol not in start.model.constants or _geometry(start) != _geometry(at(last)):
        remedy = f"A branch keeps one mesh. Give the domain a fixed size, and stretch it with `scale: {name}`."
        raise ScenarioError(f"{name} changes the domain, or where a raster lies on it", remedy, VARY)
    if not start.boundary.parameters.isdisjoint(start.model.dependents(symbol)):
        raise ScenarioError(f"{name} changes where a value is held", "A branch keeps one set of unknowns.", VARY)
    # A chain of stages has one shape and a mean above 0. If the range has others, the memory is kept as a kernel.
    trials = (at(value) for value in (last, first + (last - first) / math.pi) if start.model.chains)
    if (fewest := min([start, *trials], key=lambda each: len(each.model.chains))) is not start:
        start = fewest.with_parameters({symbol.name: first})
    return start, ContinuationParameter(name, symbol, first, last)


def _parameter_for_key(scenario: Scenario, key: str) -> tuple[Symbol, dict[str, str]]:
    """A new parameter, which takes the place of the number under a dotted key."""
    if key.partition(".")[0] not in ("parameters", "define", "boundary", "initial"):
        remedy = "Vary a parameter, or a number under `boundary`. A branch keeps one mesh and one method."
        raise ScenarioError(f"'{key}' is no part of the steady equations", remedy, VARY)
    taken = {*scenario.model.species, *scenario.model.parameters, *scenario.sections["define"].map()}
    name = "varied"
    while name in taken:
        name += "_"
    return Symbol(name), {key: name}


def _geometry(scenario: Scenario) -> object:
    """The domain and the placing of rasters, which cannot change along a branch."""
    domain = scenario.domain
    rasters = [source.placing for source in scenario.sources.values() if isinstance(source, RasterSource)]
    finer = [(focus.geometry, focus.spacing) for focus in (domain.finer if domain else ())]
    parts = finer, [region.condition for region in (domain.regions if domain else ())]
    return domain and (domain.sizes, domain.origin, domain.spacing, domain.refine, domain.grid), parts, rasters
