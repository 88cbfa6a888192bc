"""The whole linear theory of a scenario, gathered from its parts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fem_rd.analysis.diagram import Diagram, diagram
from fem_rd.analysis.equilibria import EquilibriumList, find_equilibria
from fem_rd.analysis.equilibrium_branches import Equilibrium
from fem_rd.analysis.growth import analysed_model, is_moving, stretches
from fem_rd.analysis.habitat_modes import HabitatModes, habitat_modes
from fem_rd.analysis.habitat_thresholds import HabitatThreshold, habitat_thresholds
from fem_rd.analysis.laplacian_spectrum import ModesUnavailable
from fem_rd.analysis.linearise import axes_named
from fem_rd.analysis.notes import notes_on, notes_on_modes, notes_on_ranges
from fem_rd.analysis.thresholds import Range, Scan, scan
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
    habitat_thresholds: tuple[HabitatThreshold, ...] | None = None  # if the varied parameter stretches the habitat

    @property
    def principal(self) -> Equilibrium | None:
        """The equilibrium that figures show: the one that N_eq names, or else the first with a Jacobian."""
        return next((equilibrium for equilibrium in self.equilibria if equilibrium.stability), None)


def linear_theory(scenario: Scenario, ranges: Sequence[Range] = ()) -> Theory:
    """The theory of a scenario's model, with thresholds for one of `ranges` or a diagram for two."""
    model = analysed_model(scenario)
    axes = scenario.domain.axes if scenario.domain else axes_named(model)
    listed = find_equilibria(model)
    if is_moving(scenario):  # N_eq knows of no dilution
        listed = replace(listed, named=False)
    equilibria = tuple(Equilibrium(model, state, axes) for state in listed.states[:MAX_LISTED])
    notes = [*listed.notes, *notes_on(scenario, equilibria)]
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
    own = None
    if thresholds and stretches(scenario, ranges[0].parameter):
        try:
            found, remarks = habitat_thresholds(scenario, model, thresholds)
        except ModesUnavailable as reason:
            notes.append(f"The thresholds of the habitat's own modes are not given: {reason}.")
        else:
            own, notes = tuple(found), notes + remarks
    if habitat or own:
        notes += notes_on_modes(scenario)
    notes += notes_on_ranges(scenario, ranges)
    return Theory(
        title=scenario.title,
        model=model,
        listed=listed,
        equilibria=equilibria,
        habitat=habitat,
        scan=thresholds,
        diagram=plane,
        notes=tuple(notes),
        habitat_thresholds=own,
    )
