"""Sentences on what an analysis assumes, and on what it leaves out."""

import math
from collections.abc import Iterator, Sequence

from fem_rd.analysis.equilibrium_branches import Equilibrium
from fem_rd.analysis.growth import dilution, is_moving, sets_sides, stretches
from fem_rd.analysis.habitat_modes import is_periodic_box
from fem_rd.analysis.linearise import kernel_dimension
from fem_rd.analysis.stability import Stability
from fem_rd.analysis.thresholds import Range, enters_equations
from fem_rd.analysis.transforms import SPACES
from fem_rd.analysis.weighted_inputs import inputs_of, is_kernel
from fem_rd.model.equilibria import format_state
from fem_rd.model.evaluation import number_of
from fem_rd.model.written_form import without_stages
from fem_rd.scenario import Scenario


def notes_on(scenario: Scenario, equilibria: Sequence[Equilibrium]) -> Iterator[str]:
    """Sentences on what the theory leaves out, and on equilibria at which it says little."""
    if scenario.forms:
        yield "The scenario's own weak forms are left out: this is the theory of its `equations` alone."
    if scenario.events:
        yield "The scenario's events are left out: this is the theory of the time between them."
    if any(map(is_kernel, inputs_of(scenario.model))):
        space = SPACES[kernel_dimension(scenario.model)]
        cause = "as the domain says" if scenario.domain else "since there is no `domain` to say otherwise"
        yield f"Kernels are taken to act {space} without bounds, {cause}."
    if is_moving(scenario):
        rate = number_of(dilution(scenario), scenario.model.values)
        yield (
            f"The habitat changes exponentially, and dilution at the rate {rate:.6g} is counted among the reactions, "
            f"as it is not in {scenario.model.species[0]}_eq. That is exact for uniform disturbances. A wave is "
            "stretched with the habitat, so its root holds only while it has that k: it may leave a band before "
            "it has grown. The habitat's modes are those of its size at the start."
        )
    for equilibrium in equilibria:
        where, stability = f"At ({format_state(equilibrium.model, equilibrium.state)})", equilibrium.stability
        if stability is None and equilibrium.model.constraint_count > equilibrium.model.auxiliary_count:
            causes = "the model has no Jacobian, or a constraint is singular for some wavenumber"
            yield f"{where} {causes}, so linear theory says nothing of its stability."
        elif stability is None:
            yield f"{where} the model has no Jacobian, so linear theory says nothing of its stability."
        elif math.isinf(stability.fastest.root.real):
            yield f"{where} the problem is ill-posed: the shorter a wave, the faster it grows, without bound."
        elif stability.grows and math.isinf(stability.fastest.k):
            yield f"{where} the shortest waves grow fastest, so the model sets no wavelength."
        elif not stability.grows and stability.fastest.root.real >= -stability.tolerance:
            yield f"{where} a root has no real part: nothing grows, but not everything dies out."
        if stability:
            yield from (f"{where} {remark}." for remark in _remarks_on_weights(stability))


def _remarks_on_weights(stability: Stability) -> Iterator[str]:
    """What means, top hats and memories do to one dispersion relation."""
    fastest = stability.fastest
    if stability.grows and fastest.k == 0 and fastest is not stability.uniform:
        yield "the longest waves grow fastest, so the habitat and not the model sets the scale of any pattern"
    if stability.delayed_transport_prevails:
        yield "movement by the past outweighs diffusion, so waves grow however short they are"
    if stability.linear.kernels and stability.has_further_bands:
        yield f"waves also grow in bands beyond k = {stability.unstable_bands[-1][1]:.4g}, which are not listed"
    if any(fastest.root == past.branch_point for past in stability.linear.pasts):
        yield "the slowest decay is that of a memory's own weights, and its rate is given in place of a root"


def notes_on_modes(scenario: Scenario) -> Iterator[str]:
    """Where the habitat's modes are only approximate."""
    if any(map(is_kernel, inputs_of(scenario.model))) and not is_periodic_box(scenario):
        yield (
            "Walls and curvature change a kernel's weights, so what is said of the habitat's own modes is "
            "approximate. It holds where the habitat is much larger than the kernel; `steady` has no such limit."
        )


def notes_on_ranges(scenario: Scenario, ranges: Sequence[Range]) -> Iterator[str]:
    """Where a varied parameter changes the habitat, and the analysis does not follow."""
    for name in (over.parameter for over in ranges):
        if sets_sides(scenario, name) and not enters_equations(without_stages(scenario.model), name):
            yield f"The domain keeps its numbers as {name} varies. To vary its size, stretch it with `scale: {name}`."
        elif stretches(scenario, name) and len(ranges) > 1:
            yield f"A diagram allows every wavenumber. Vary {name} alone for the thresholds of the habitat's own modes."
