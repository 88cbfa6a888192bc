"""The states and bifurcations found so far on all branches, and their JSON document."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.continuation.bifurcations import Bifurcation
from fem_rd.continuation.diagnostics import Diagnostics
from fem_rd.continuation.parameter import ContinuationParameter
from fem_rd.continuation.points import rates_of_change
from fem_rd.continuation.problem import SteadyProblem
from fem_rd.io.result import Fields
from fem_rd.io.summary import statistics
from fem_rd.mesh.mesh import MovedNodes


@dataclass(frozen=True, eq=False)
class StoredState:
    """One state on a branch, with what the output says about it. `value` is the parameter's."""

    branch: int
    value: float
    values: Floats  # (species, unknowns)
    unstable: int | None
    is_stable: bool | None
    event: str | None
    residual: float  # the largest |du/dt|
    measures: dict[str, dict[str, float]]  # as in a run's summary

    @property
    def norm(self) -> float:
        """The root mean square over the domain, of all species together."""
        return float(np.hypot.reduce([m[key] for m in self.measures.values() for key in ("mean", "std")]))


@dataclass
class StoredBifurcation:
    """A bifurcation, with the index of its state in `BranchData.entries`."""

    event: Bifurcation
    entry: int
    number: int | None  # of a branch point, as `--switch` names it


@dataclass
class BranchInfo:
    """Where a branch came from, and how it ended."""

    origin: int | None = None  # the number of its branch point
    ending: str = "interrupted"  # range, points, joined, symmetric, closed or lost
    reason: str = ""


@dataclass
class BranchData:
    """The states (`entries`), bifurcations and branches of one continuation, in the order of their discovery."""

    problem: SteadyProblem
    parameter: ContinuationParameter
    diagnostics: Diagnostics
    entries: list[StoredState] = field(default_factory=list)
    bifurcations: list[StoredBifurcation] = field(default_factory=list)
    branches: list[BranchInfo] = field(default_factory=list)
    is_complete: bool = False

    def add(
        self, position: Floats, unstable: int | None, is_stable: bool | None, event: str | None = None
    ) -> StoredState:
        """Appends a state to the latest branch."""
        problem, values = self.problem, self.problem.declared_values(position)
        sized = problem.problem_at(float(position[-1]))
        rows = zip(problem.species, values, (sized.space_at(0.0, each) for each in sized.declared_spaces), strict=True)
        measures = {name: statistics(row, space) for name, row, space in rows}
        residual = float(abs(rates_of_change(problem, position)).max())
        branch, value = len(self.branches) - 1, float(position[-1])
        self.entries.append(
            StoredState(
                branch=branch,
                value=value,
                values=values,
                unstable=unstable,
                is_stable=is_stable,
                event=event,
                residual=residual,
                measures=measures,
            )
        )
        return self.entries[-1]

    def fields(self, index: int) -> Fields:
        """Each species' values at the nodes, in one of the states."""
        return self.problem.fields(self.entries[index].values)

    def moved_nodes(self, index: int) -> MovedNodes | None:
        """Those of one of the states, if the habitat is stretched."""
        return self.problem.problem_at(self.entries[index].value).moved_nodes(0.0)

    @property
    def branch_points(self) -> list[StoredBifurcation]:
        return [stored for stored in self.bifurcations if stored.number]

    def document(self) -> dict[str, Any]:
        """The contents of branch.json."""
        lost = [info.reason for info in self.branches if info.ending == "lost"]
        return {
            "status": "interrupted" if not self.is_complete else "failed" if lost else "finished",
            **({"error": " ".join(lost)} if lost else {}),
            "title": self.problem.scenario.title,
            "parameter": self.parameter.name,
            "range": [self.parameter.first, self.parameter.last],
            "unknowns": self.problem.unknowns.size,
            "branches": [{"from": info.origin, "ending": info.ending} for info in self.branches],
            "points": [_point(entry) for entry in self.entries],
            "events": [self._event(stored) for stored in self.bifurcations],
            "warnings": self.diagnostics.warnings,
        }

    def _event(self, stored: StoredBifurcation) -> dict[str, Any]:
        event = stored.event
        return {
            "kind": event.kind,
            "value": event.value,
            "branch": self.entries[stored.entry].branch,
            "point": stored.entry,
            "number": stored.number,
            "multiplicity": event.multiplicity,
            "omega": event.omega,
            "spread": event.spread,
        }


def _point(entry: StoredState) -> dict[str, Any]:
    return {
        "branch": entry.branch,
        "value": entry.value,
        "norm": entry.norm,
        "unstable": entry.unstable,
        "stable": entry.is_stable,
        "event": entry.event,
        "residual": entry.residual,
        "species": entry.measures,
    }
