"""The runs that `verify` adds to the scenario's own: each changes one thing that should not matter."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fem_rd.analysis.advice import NODES_PER_WAVELENGTH
from fem_rd.arrays import Floats
from fem_rd.config.loading import load
from fem_rd.config.memory import with_span_of_run
from fem_rd.io.stored_scenario import resolved
from fem_rd.preparation.prepared import PreparedRun
from fem_rd.scenario import Scenario
from fem_rd.workflows.studies import variants

_PERTURBATION = 1e-11  # relative: far above rounding, and far below anything that a start means
_MIN_TOLERANCE = 1e-10
_REMESH_FACTOR = 0.9  # of the spacing, which moves every node
_MAX_HALVINGS = 3
WEAKENING = 0.05  # the share by which the weaker start is nearer to its mean


@dataclass(frozen=True)
class Rerun:
    """A variant of the base scenario, and its description."""

    setting: str  # what is different, to follow "With"
    scenario: Scenario


class NotApplicable(Exception):
    """This kind of rerun cannot be made of this scenario. The message says why."""


def finer_mesh(base: PreparedRun, has_pattern: bool) -> Rerun:
    """Halve the spacing; or, if theory expects a pattern and none grew, halve it until that is resolved.

    A mesh can be so coarse that nothing grows on it, nor on one twice as fine.
    """
    halvings, wavelength = 1, base.advice.wavelength
    if wavelength and not has_pattern:
        needed = math.ceil(
            math.log2(NODES_PER_WAVELENGTH * base.problem.spacing_at(base.problem.start_time) / wavelength)
        )
        halvings = min(max(needed, 1), _MAX_HALVINGS)
    return Rerun(f"spacing {base.space.spacing / 2**halvings:.3g}", variants.refined(base, halvings))


def smaller_step(base: PreparedRun) -> Rerun:
    """Halve a fixed step, or divide the tolerance of automatic steps by ten."""
    time = base.scenario.runnable()[1]
    if time.step:
        return Rerun(f"step {time.step / 2:g}", variants.with_step(base.scenario, time.step / 2))
    if time.tolerance <= _MIN_TOLERANCE:
        raise NotApplicable("The automatic steps have their least tolerance already.")
    tolerance = max(time.tolerance / 10, _MIN_TOLERANCE)
    stricter = base.scenario.variant(time=replace(time, tolerance=tolerance))
    return Rerun(f"automatic steps at tolerance {tolerance:g}", stricter)


def other_seed(base: PreparedRun, number: int) -> Rerun:
    """Add `number` to the random seed."""
    seed = base.scenario.seed + number
    return Rerun(f"seed {seed}", base.scenario.variant(seed=seed))


def perturbed_start(base: PreparedRun, number: int) -> Rerun:
    """Perturb the start very slightly, in place of another seed where nothing is random.

    The perturbation is a factor, so that 0 stays 0.
    """
    generator = np.random.default_rng(number)
    starts = {name: u * (1 + _PERTURBATION * generator.uniform(-1, 1, len(u))) for name, u in _starts(base).items()}
    return Rerun(f"the start disturbed by {_PERTURBATION:g} of itself", base.scenario.with_starts(starts))


def weaker_start(base: PreparedRun) -> Rerun:
    """Draw each species' start a little towards its mean."""
    weights = {
        name: own.weights for name, own in zip(base.problem.model.species, base.problem.layout.spaces, strict=True)
    }
    starts = {name: u + WEAKENING * (np.average(u, weights=weights[name]) - u) for name, u in _starts(base).items()}
    return Rerun(f"a start of {WEAKENING:.0%} less contrast", base.scenario.with_starts(starts))


def _starts(base: PreparedRun) -> dict[str, Floats]:
    """By species, the starts that values at the nodes can stand for."""
    found = {base.scenario.model.species[i]: variants.initial_nodal_values(base, i) for i in base.scenario.model.shown}
    if starts := {name: values for name, values in found.items() if values is not None}:
        return starts
    raise NotApplicable("The start is a history in time, which values at the nodes cannot stand for.")


def longer(base: PreparedRun, factor: int) -> Rerun:
    """Go on to `factor` times the length, and switch any noise off at the end. Up to there it is the same run."""
    scenario, time = base.scenario, base.scenario.runnable()[1]
    if scenario.noise:
        noise = {
            name: given if isinstance(given, dict) else {"amplitude": given}
            for name, given in resolved(scenario)["noise"].items()
        }
        for given in noise.values():
            given["amplitude"] = f"({given['amplitude']})*(t < {time.end!r})"
        scenario = load(scenario, {"noise": noise})
    time = replace(time, end=time.at(factor), steady=None)
    return Rerun("a later end", scenario.variant(time=time, model=with_span_of_run(scenario.model, time)))


def unstructured_mesh(base: PreparedRun) -> Rerun:
    """Mesh the same shape afresh with unstructured cells, which favour no direction."""
    domain = base.scenario.required_domain()
    if domain.mesh:
        raise NotApplicable("The mesh comes from a file, so there is no shape to mesh afresh.")
    if domain.shape == "interval":
        raise NotApplicable("An interval has no directions for a grid to favour.")
    if domain.grid:
        return Rerun(
            "an unstructured mesh", variants.with_method(variants.on_domain(base, domain.unstructured()), space="fem")
        )
    assert domain.spacing is not None
    finer = replace(domain, spacing=_REMESH_FACTOR * domain.spacing)
    return Rerun("another unstructured mesh", variants.on_domain(base, finer))
