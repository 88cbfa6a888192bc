"""Warnings from linear theory before a run starts: too coarse a mesh or step, or no pattern to expect."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_rd.analysis.linearise import axes_named, linearise, require_uniform, uniform_transport
from fem_rd.analysis.stability import REGIMES, Stability
from fem_rd.analysis.weighted_inputs import inputs_of
from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.model.equilibria import equilibrium, format_state
from fem_rd.model.equilibrium_search import neutral_directions
from fem_rd.model.kinetics import Kinetics, newton
from fem_rd.model.model import Model
from fem_rd.model.written_form import kept_species, without_stages

NODES_PER_WAVELENGTH = 6  # with fewer, the discrete k² is more than 9% short
STEPS_PER_PERIOD = 20
_SMALL_PERTURBATION = 0.05  # a perturbation, relative to the equilibrium


@dataclass(frozen=True)
class Advice:
    """A sentence on the regime at the start of a run, and any warnings.

    `wavelength` and `period` are those of the fastest growing mode, where it has them.
    """

    note: str
    warnings: tuple[str, ...] = ()
    wavelength: float | None = None
    period: float | None = None


def advise(
    model: Model,
    *,
    spacing: float,
    extent: float,
    step: float | None,
    start: Floats,
    closed: bool,
    moving: bool = False,
) -> Advice:
    """The advice for a run on a habitat whose longest side is `extent`.

    `start` is (species, nodes). `closed` means zero-flux or periodic sides only, and no noise. A habitat that is
    `moving` is taken as it is at the start, and nothing is predicted of it.
    """
    if model.chains:
        model, start = without_stages(model), start[kept_species(model)]
    if cause := _obstacle(model):
        return Advice(f"{cause}, so linear theory does not apply.")
    is_inert = all(reaction == 0 for reaction in model.reactions) and not inputs_of(model)
    if is_inert and model.guess is None and len(start) == 1:
        return Advice("There are no reactions, so linear theory has no equilibrium to start from.")
    kinetics = Kinetics.of(model)
    state = newton(kinetics, start.mean(axis=1)[None])[0]
    start, count = start[: len(model.evolving)], len(model.evolving)
    if not _is_near(start, state[:count]):
        try:
            state = equilibrium(model)
        except ScenarioError as error:
            return Advice(f"Linear theory has no state to start from: {error.problem}.")
    where = f"({format_state(model, state)})"
    if (linear := linearise(model, state, _axes(start, spacing, extent))) is None:
        lack = "no Jacobian, or a constraint is singular," if model.constrained else "no Jacobian"
        return Advice(f"The model has {lack} at its equilibrium {where}, so linear theory does not apply.")

    stability = Stability(linear, rough=bool(linear.pasts))
    mode, regime = stability.fastest, stability.regime
    wavelength = mode.wavelength if stability.grows and regime != "unstable" else None
    period = (mode.period or (stability.uniform.period if "hopf" in regime else None)) if stability.grows else None
    warnings = list(_resolution_warnings(stability, wavelength, period=period, spacing=spacing, step=step))
    if moving:
        note = f"Linear theory does not follow a habitat that moves. On a fixed one the regime at {where} is {regime}."
        return Advice(note, tuple(warnings))
    perturbed = closed and bool(np.ptp(start, axis=1).any()) and _is_near(start, state[:count])
    if perturbed and model.transport and not len(neutral_directions(kinetics, state)):
        caveat = " Where walls cut a kernel off, this is only approximate." * bool(linear.kernels)
        warnings += [warning + caveat for warning in _no_pattern_warnings(stability, where, extent)]
    return Advice(f"The regime at {where} is {regime}: {REGIMES[regime]}.", tuple(warnings), wavelength, period)


def _obstacle(model: Model) -> str:
    """Why the model has no dispersion relation, if it has none."""
    try:
        require_uniform(model)
    except ScenarioError as error:
        if model.compartments:
            return "The species live in compartments"
        if model.operator_terms:
            return "A term is neither reaction nor transport"
        if uniform_transport(model, axes_named(model)) is None:
            return "A function of a gradient is not smooth where that is 0"
        if any(model.varies(part) for _, part in model.formulas):
            return "The coefficients vary in space or time"
        return "In the equations, " + error.problem.partition(", so ")[0]
    return ""


def _axes(start: Floats, spacing: float, extent: float) -> int:
    """The number of axes to analyse: two if there are more nodes than a line holds, and else one.

    With two, waves can run across a flow.
    """
    return 2 if start.shape[1] > 1.5 * (extent / spacing + 1) else 1


def _is_near(start: Floats, state: Floats) -> bool:
    """Whether the start is a small perturbation of a uniform state."""
    scale = np.where(state != 0, abs(state), 0.1 * abs(state).max())
    return bool((np.maximum(start.max(axis=1) - state, state - start.min(axis=1)) <= _SMALL_PERTURBATION * scale).all())


def _resolution_warnings(
    stability: Stability, wavelength: float | None, period: float | None, spacing: float, step: float | None
) -> Iterator[str]:
    """Warnings that the mesh or the step cannot resolve the fastest mode."""
    if math.isinf(stability.fastest.root.real):
        yield (
            "The problem is ill-posed at the equilibrium: the shorter a wave, the faster it grows, without "
            "bound, so the result depends on the mesh. Add diffusion, or weaken the cross-diffusion."
        )
    elif stability.delayed_transport_prevails:
        yield (
            "Movement by the past outweighs diffusion, so waves grow however short they are, and the mesh and not "
            "the model sets the scale of any pattern. Add diffusion, or weaken the delayed transport."
        )
    elif stability.grows and math.isinf(stability.fastest.k) and stability.regime in ("turing", "wave"):
        yield (
            "The shortest waves grow fastest, so the mesh and not the model sets the scale of any pattern. "
            "Give every species some diffusion."
        )
    if wavelength and wavelength < NODES_PER_WAVELENGTH * spacing:
        yield (
            f"The mesh does not resolve the expected wavelength of {wavelength:.3g}: it has only "
            f"{wavelength / spacing:.2g} nodes to one. Use a spacing of {wavelength / 10:.2g} or less."
        )
    if period and step and period < STEPS_PER_PERIOD * step:
        yield (
            f"The step does not resolve the expected period of {period:.3g}: it takes only "
            f"{period / step:.2g} steps to one. Use a step of {period / 50:.2g} or less."
        )


def _no_pattern_warnings(stability: Stability, where: str, extent: float) -> Iterator[str]:
    """Warnings that a small perturbation will die out, or that no growing wave fits in the habitat."""
    if stability.regime == "stable" and stability.fastest.root.real < -stability.tolerance:
        yield (
            f"The start is a small perturbation of the stable equilibrium {where}, so it will die out and "
            "no pattern can form. `fem-rd analyse --vary` finds the parameters at which one does."
        )
    elif stability.regime in ("turing", "wave") and stability.grows and stability.fastest.k < math.inf:
        if 2 * extent >= ((wavelength := stability.fastest.wavelength) or math.inf) or stability.linear.flows.any():
            return
        least = math.pi / stability.unstable_bands[-1][1]  # half of the shortest wave that grows
        if extent < least:
            expected = f" The expected wavelength is {wavelength:.3g}." if wavelength else ""
            yield (
                f"The habitat is too small for a pattern: it is {extent:.3g} across, and no wave that grows "
                f"fits in less than {least:.3g}.{expected}"
            )
