"""The whole linear theory of a scenario, gathered from its parts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fem_rd.analysis.diagram import Diagram, diagram
from fem_rd.analysis.equilibria import EquilibriumList, find_equilibria
from fem_rd.analysis.equilibrium_branches import Equilibrium
from fem_rd.analysis.habitat_modes import HabitatModes, habitat_modes
from fem_rd.analysis.laplacian_spectrum import ModesUnavailable
from fem_rd.analysis.linearisation import axes_named, require_uniform
from fem_rd.analysis.thresholds import Range, Scan, scan
from fem_rd.model.equilibria import format_state
from fem_rd.model.model import Model
from fem_rd.scenario import Scenario

MAX_LISTED = 64  # equilibria


@dataclass(frozen=True, eq=False)
class Theory:
    """All that `analyse` finds. `scan` is there if one parameter is varied, and `diagram` if two are."""

    title: str
    model: Model
    listed: EquilibriumList
    equilibria: tuple[Equilibrium, ...]  # those of `listed`, up to MAX_LISTED
    habitat: HabitatModes | None
    scan: Scan | None
    diagram: Diagram | None
    notes: tuple[str, ...]

    @property
    def principal(self) -> Equilibrium | None:
        """The equilibrium that figures show: the one that N_eq names, or else the first with a Jacobian."""
        return next((equilibrium for equilibrium in self.equilibria if equilibrium.stability), None)


def linear_theory(scenario: Scenario, ranges: Sequence[Range] = ()) -> Theory:
    """The theory of a scenario's model, with thresholds for one of `ranges` or a diagram for two."""
    model = scenario.model
    require_uniform(model)
    axes = scenario.domain.axes if scenario.domain else axes_named(model)
    listed = find_equilibria(model)
    equilibria = tuple(Equilibrium(model, state, axes) for state in listed.states[:MAX_LISTED])
    notes = [*listed.notes, *_notes(scenario, equilibria)]
    if len(listed.states) > MAX_LISTED:
        notes.append(f"Of {len(listed.states)} equilibria, the {MAX_LISTED} with the most species are listed.")
    habitat = None
    if scenario.domain and equilibria:
        try:
            habitat = habitat_modes(scenario, equilibria)
        except ModesUnavailable as reason:
            notes.append(f"The habitat's own modes are not given: {reason}. The rest holds far from any boundary.")
    thresholds = scan(model, ranges[0], axes) if len(ranges) == 1 else None
    plane = diagram(model, (ranges[0], ranges[1]), axes) if len(ranges) == 2 else None
    notes += thresholds.notes if thresholds else ()
    return Theory(
        title=scenario.title,
        model=model,
        listed=listed,
        equilibria=equilibria,
        habitat=habitat,
        scan=thresholds,
        diagram=plane,
        notes=tuple(notes),
    )


def _notes(scenario: Scenario, equilibria: Sequence[Equilibrium]) -> Iterator[str]:
    """Sentences on what the theory leaves out, and on equilibria at which it says little."""
    if scenario.forms:
        yield "The scenario's own weak forms are left out: this is the theory of its `equations` alone."
    if scenario.events:
        yield "The scenario's events are left out: this is the theory of the time between them."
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
