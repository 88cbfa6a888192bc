"""A scenario as a paper file names it, and what it becomes in each space and under --quick."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from fem_rd.analysis.diagram import Diagram, diagram
from fem_rd.analysis.equilibrium_branches import Equilibrium
from fem_rd.analysis.growth import analysed_model
from fem_rd.analysis.linearise import axes_named
from fem_rd.analysis.thresholds import Range, Scan, scan
from fem_rd.config.entries import Entry
from fem_rd.config.loading import load
from fem_rd.errors import Place
from fem_rd.model.equilibria import equilibrium
from fem_rd.model.model import Model
from fem_rd.scenario import Scenario
from fem_rd.timestep.schemes import SCHEMES

SPACES = ("fd", "fem")
SAME_TIME = 1e-9  # two times that differ by this share are the same

QUICK_WORK = 1e10  # nodes times steps of the stencil: some seconds
_SOLVE_COST = 30  # a step that is not the stencil's, in steps of the stencil
_AUTOMATIC_STEPS = 10_000  # a guess, since they cannot be counted beforehand


@dataclass(frozen=True, eq=False)
class Variant:
    """A figure's scenario with some changes: one run or, with `vary`, a sweep of many."""

    name: str  # fit for a path
    label: str
    scenario: Scenario
    fem_overrides: Mapping[str, Entry]  # what changes for finite elements
    vary: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    _scans: dict[Range, Scan] = field(default_factory=dict, init=False)
    _diagrams: dict[tuple[Range, Range], Diagram] = field(default_factory=dict, init=False)

    def in_space(self, space: str) -> Scenario:
        """The scenario for "fd" or "fem", with the same end and output in both, whatever their steps."""
        output, time = self.scenario.output, self.scenario.runnable()[1]
        overrides: dict[str, object] = {
            "method.space": Entry(space, Place("--space"), Path()),
            "output.report": False,
        }
        if space == "fem":
            overrides |= {"time.end": time.end, "output.sample": output.sample_interval(time)}
            overrides |= {"output.every": every} if (every := output.frame_interval(time)) else {}
            overrides |= self.fem_overrides
        return load(self.scenario, overrides)

    @property
    def axes(self) -> int:
        """The number of coordinates."""
        return self.scenario.domain.axes if self.scenario.domain else axes_named(self.scenario.model)

    @cached_property
    def model(self) -> Model:
        """The model whose linear theory is taken."""
        return analysed_model(self.scenario)

    @cached_property
    def equilibrium(self) -> Equilibrium:
        """The equilibrium that N_eq names."""
        return Equilibrium(self.model, equilibrium(self.model), self.axes)

    def scan(self, over: Range) -> Scan:
        """The thresholds along one parameter, computed once."""
        if over not in self._scans:
            self._scans[over] = scan(self.model, over, self.axes)
        return self._scans[over]

    def diagram(self, across: Range, up: Range) -> Diagram:
        """The regimes in a plane of two parameters, computed once."""
        if (across, up) not in self._diagrams:
            self._diagrams[across, up] = diagram(self.model, (across, up), self.axes)
        return self._diagrams[across, up]


def shortened(scenario: Scenario, nodes: int, work: float) -> Scenario:
    """The same run, ended once it has cost `work`, in nodes times steps of the stencil.

    What it records up to there, the whole one records too.
    """
    time, scheme = scenario.runnable()[1], SCHEMES[scenario.method.scheme]
    is_stencil = scenario.method.space == "fd" and not (scheme.is_implicit or scheme.is_stabilised)
    step = time.step or time.duration / _AUTOMATIC_STEPS
    end = time.start + step * max(1, math.floor(work / nodes / (1 if is_stencil else _SOLVE_COST)))
    if end >= time.end * (1 - 1e-9):
        return scenario
    output = scenario.output
    times = output.times and tuple(each for each in output.times if each < end)
    output = replace(output, every=output.frame_interval(time), times=times, sample=output.sample_interval(time))
    return scenario.variant(time=replace(time, end=end), output=output)
