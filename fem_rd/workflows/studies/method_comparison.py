"""Finite differences against finite elements, for `compare`: the pairs of runs, and the difference between them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.io.result import Result
from fem_rd.patterns.scaling import magnitude
from fem_rd.preparation.prepared import PreparedRun, prepare
from fem_rd.scenario import Scenario
from fem_rd.workflows.studies import variants

_ROUNDING_DIFFERENCE = 1e-11  # at or below this there is no order of convergence to measure
_LARGE_DIFFERENCE = 0.1  # above this a difference is not yet shrinking at its asymptotic order


@dataclass(frozen=True)
class MethodPair:
    """The two methods on one grid, with one scheme, step and start."""

    fd: PreparedRun
    fem: PreparedRun


def plan_pairs(scenario: Scenario, levels: int) -> list[MethodPair]:
    """A pair of runs for each level, each with half the spacing of the last. All are validated before any is run."""
    domain = scenario.runnable()[0]
    if not domain.grid:
        raise ScenarioError(
            "finite differences need a structured interval, rectangle or box",
            "Use such a domain; `fem-rd verify` tests the mesh of any other.",
            domain.place,
        )
    fd = {"space": "fd", "element": "P1", "mass": "lumped", "reaction": "nodal"}
    if scenario.forms:
        raise ScenarioError("finite differences have no weak forms", "Use `fem-rd verify`.", scenario.forms[0].place)
    if scenario.method.space == "fd":
        prepare(scenario)  # so that a step which `run` refuses is refused here too
    coarsest, pairs = variants.prepare_stable(variants.with_method(scenario, **fd)), []
    for level in range(levels):
        shared = variants.refined(coarsest, level).variant(method=scenario.method, time=scenario.time)
        elements = variants.prepare_stable(variants.with_method(shared, space="fem"))
        differences = variants.prepare_stable(variants.with_method(elements.scenario, **fd))
        if (step := differences.scenario.time.step) != elements.scenario.time.step:
            elements = variants.prepare_stable(variants.with_step(elements.scenario, step))
        pairs.append(MethodPair(differences, elements))
    return pairs


def on_grid(fem: Result, fd: Result, species: str) -> Floats:
    """The elements' values at the grid's nodes, which P2 numbers first."""
    return fem[species][: len(fd.weights)]


def differences(fd: Result, fem: Result) -> dict[str, float]:
    """For each species, ‖fem − fd‖ in L² at the end, relative to the larger of the two norms."""
    found = {}
    for name in fd.species:
        fields = np.nan_to_num([fd[name], on_grid(fem, fd, name)])  # outside a compartment
        fields /= magnitude(fields)
        size = np.sum(fd.weights_of(name) * fields**2, axis=1).max()
        found[name] = math.sqrt(np.sum(fd.weights_of(name) * (fields[1] - fields[0]) ** 2) / size) if size else 0.0
    return found


def observed_orders(coarse: dict[str, float], fine: dict[str, float]) -> dict[str, float | None]:
    """The order at which each species' difference falls when the spacing is halved; None if it is only rounding."""
    return {
        name: math.log2(coarse[name] / fine[name]) if min(coarse[name], fine[name]) > _ROUNDING_DIFFERENCE else None
        for name in fine
    }


def caveats(scenario: Scenario, levels: list[dict[str, Any]]) -> list[str]:
    """Notes on what else, besides the two discretisations in space, the measured difference holds."""
    time, notes = scenario.runnable()[1], []
    largest = max(levels[-1]["difference"].values())
    if scenario.noise:
        notes.append("Each method draws its own noise, so only their statistics compare, and there is no order.")
    elif largest <= _ROUNDING_DIFFERENCE:
        notes.append(
            "The two agree to rounding, so there is no order. On an interval, on quads with lumped mass, "
            "with periodic sides and for a uniform field, they are the same method."
        )
    elif largest > _LARGE_DIFFERENCE:
        notes.append(
            "The fields differ point by point. Patterns that grow from noise, and chaos, amplify any "
            "difference: compare the statistics, or use `fem-rd verify`."
        )
    if len(levels) > 1 and variants.is_stochastic(scenario) and not scenario.noise:
        notes.append("The start is random, and so not smooth: the order may be below the methods' own.")
    if time.step is None:
        own = "steps and scheme" if scenario.method.is_chosen else "steps"
        notes.append(f"Each method chooses its own {own}, so the difference holds some error in time as well.")
    elif any(level["step"] != time.step for level in levels):
        steps = ", ".join(f"{level['step']:g}" for level in levels)
        notes.append(f"To keep {variants.explicit_name(scenario)} stable, both methods take the step {steps}.")
    return notes
