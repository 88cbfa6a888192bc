"""The checks of `verify` that need only the base run, and the record that every check returns."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fem_rd.errors import point_text
from fem_rd.io.result import Result
from fem_rd.model.symbols import COORDINATES
from fem_rd.model.transport import Advection
from fem_rd.preparation.prepared import PreparedRun
from fem_rd.resolution import thin_fronts
from fem_rd.workflows.studies.agreement import Discrepancy, Reference
from fem_rd.workflows.studies.run_statistics import StatisticsRecorder

_MIN_NODES_PER_WAVELENGTH = 4  # below this the discrete k² is a fifth short
_THEORY_TOLERANCE = 0.3  # how far a saturated pattern commonly lies from the fastest growing mode


@dataclass(frozen=True)
class Check:
    """The outcome of one check. `passed` is None if it could not be made.

    A pattern is not confirmed while an `essential` check could not be made. An `advisory` one never affects the
    verdict.
    """

    name: str
    passed: bool | None
    detail: str
    essential: bool = False
    advisory: bool = False

    @property
    def blocks_confirmation(self) -> bool:
        return not self.advisory and (self.passed is False or (self.passed is None and self.essential))


def from_discrepancies(name: str, setting: str, discrepancies: Iterable[Discrepancy]) -> Check:
    """A check that passes if every discrepancy is within its allowance, and describes the worst.

    `setting` says what the rerun changed.
    """
    ranked = sorted(discrepancies, key=lambda discrepancy: -discrepancy.ratio)
    if failed := list(dict.fromkeys(discrepancy.description for discrepancy in ranked if discrepancy.ratio > 1)):
        return Check(name, False, f"With {setting}, {'; '.join(failed[:3])}.")
    if not ranked:
        return Check(name, True, f"With {setting}, there is no pattern either.")
    return Check(name, True, f"With {setting}, the pattern is the same; at worst {ranked[0].description}.")


def from_repeats(name: str, setting: str, references: Sequence[Reference]) -> Check:
    """A check that passes if the runs from other starts all have a pattern or all have none, and gives their scatter.

    Wide scatter is no fault: equations may have many patterns, among which the start chooses.
    """
    changes = [change for reference in references for change in reference.lost_or_gained()]
    scatter = [each for reference in references for each in reference.scatter()]
    if changes or not scatter:
        return from_discrepancies(name, setting, changes)
    return Check(name, True, f"With {setting}, there is a pattern too; at most, {max(scatter)[1]}.")


def patterned_species(result: Result) -> list[str]:
    """The names of the species that do not end uniform."""
    return [name for name, found in result.summary["pattern"].items() if found["kind"] != "uniform"]


def resolution(base: PreparedRun, result: Result) -> Check:
    """Check that the mesh has enough nodes to the pattern's wavelength, and to its fronts.

    A front that a grid pins may stay pinned at half the spacing, so the two meshes' agreement is no evidence.
    """
    if not (names := patterned_species(result)):
        return Check("resolution", None, "There is no pattern to resolve.")
    values = base.problem.values_of({name: result[name] for name in result.species}, result.time)
    for front in thin_fronts(base.problem, values, result.time):
        detail = (
            f"A front of {result.species[front.species]} is {front.cells:.2g} cells wide at {point_text(front.point)}: "
            f"the mesh sets its speed, and can hold it still. Use a spacing of {front.spacing:.2g} or less."
        )
        return Check("resolution", False, detail)
    wavelength = min(2 * math.pi / result.summary["pattern"][name]["wavenumber"] for name in names)
    nodes = wavelength / base.problem.spacing_at(result.time)
    detail = f"The wavelength of {wavelength:.3g} has {nodes:.1f} nodes to it, and needs {_MIN_NODES_PER_WAVELENGTH}"
    if nodes >= _MIN_NODES_PER_WAVELENGTH:
        return Check("resolution", True, f"{detail}. No front is thinner than the mesh.")
    return Check("resolution", False, f"{detail}: the mesh sets its scale. Use a smaller spacing.")


def origin(base: PreparedRun, result: Result, recorder: StatisticsRecorder) -> Check:
    """Check that the pattern did not grow from rounding error.

    In exact arithmetic, equations that treat all places alike keep a uniform state uniform.
    """
    if not patterned_species(result):
        return Check("origin", None, "There is no pattern to account for.")
    time = recorder.first_uniform
    if time is not None and (names := _patterned_on_round_membranes(base, result)):
        detail = (
            f"At t = {time:.3g} every species is uniform, and the habitat is round: the pattern of {names[0]} grew "
            "from the unevenness of the mesh. Disturb the start, as in `+ uniform(-1e-3, 1e-3)`, or add `noise`."
        )
        return Check("origin", False, detail)
    if time is None or not _is_homogeneous(base):
        return Check("origin", True, "The start, the habitat or noise causes the pattern, and not rounding.")
    return Check(
        "origin",
        False,
        f"At t = {time:.3g} every species is uniform, and so is the habitat: the pattern grew from rounding "
        "error. Disturb the start, as in `+ uniform(-1e-3, 1e-3)`, or add `noise`.",
    )


def _is_homogeneous(base: PreparedRun) -> bool:
    """Whether nothing in the scenario, apart from its start, can tell one place from another."""
    return not (_names_places(base) or base.problem.boundary_conditions or _flows_against_boundary(base))


def _patterned_on_round_membranes(base: PreparedRun, result: Result) -> list[str]:
    """The species with a pattern on the rim of a disc or a ball whose equations are the same in all directions."""
    model, domain = base.scenario.model, base.scenario.required_domain()
    is_round = domain.shape in ("disc", "ball") and not (domain.regions or domain.growth or base.scenario.boundary.held)
    if not is_round or _names_places(base) or any(isinstance(term, Advection) or term.axes for term in model.transport):
        return []
    membranes = {model.species[index] for index, home in model.compartments.items() if home.is_membrane}
    return [name for name in patterned_species(result) if name in membranes]


def _names_places(base: PreparedRun) -> bool:
    """Whether a formula, a history, noise or a form may differ from place to place."""
    scenario, model = base.scenario, base.scenario.model
    has_history = model.has_past and any(map(base.problem.start.varies_in_time, range(len(model.species))))
    parts = [*(part for term in base.problem.terms for part in term.expressions), *base.problem.dirichlet.expressions]
    parts += [part for _, part in model.past_formulas]
    parts += [formula for event in scenario.events for formula in event.species.values()]
    varies = any(part.has(*COORDINATES, *model.fields) for part in parts)
    return bool(varies or scenario.noise or scenario.forms or has_history)


def _flows_against_boundary(base: PreparedRun) -> bool:
    """Whether transport changes a uniform state, as a flow does by piling it up against a zero-flux boundary."""
    ones = base.problem.layout.is_inside.astype(float)
    transport = base.problem.stiffness_at(base.problem.start_time, ones)
    return bool(np.abs(transport @ ones).max() > 1e-9 * (abs(transport) @ ones).max())


def linear_theory(base: PreparedRun, result: Result) -> Check:
    """Compare the wavelength or period with what linear stability analysis predicts. The check is advisory."""
    advice, found = base.advice, [result.summary["pattern"][name] for name in patterned_species(result)]

    def check(passed: bool | None, detail: str) -> Check:
        return Check("linear theory", passed, f"{advice.note} {detail}".rstrip(), advisory=True)

    if base.scenario.forms:
        return Check("linear theory", None, "It does not see weak forms of one's own.", advisory=True)
    if not found:
        if advice.wavelength and not advice.period:
            return check(False, f"It expects a wavelength of {advice.wavelength:.3g}, and none has grown.")
        return check(None, "")
    pattern = found[0]
    if advice.period and pattern["period"]:
        what, expected, measured = "period", advice.period, pattern["period"]
    elif advice.wavelength and pattern["roundness"] is not None:
        what, expected, measured = "wavelength", advice.wavelength, 2 * math.pi / pattern["wavenumber"]
    else:
        return check(None, "It predicts no scale for this pattern.")
    agrees = abs(measured / expected - 1) <= _THEORY_TOLERANCE
    return check(agrees, f"It expects a {what} of {expected:.3g}, and the run has {measured:.3g}.")
