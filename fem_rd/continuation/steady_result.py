"""A steady state as a Result, with one frame."""

from dataclasses import replace
from typing import Any

import numpy as np

from fem_rd.continuation.newton import ArclengthConstraint, BorderedJacobian
from fem_rd.continuation.points import FirstPoint, rates_of_change
from fem_rd.continuation.problem import SteadyProblem
from fem_rd.continuation.stability import leading_eigenvalue
from fem_rd.io import file_names
from fem_rd.io.contents import OutputContents
from fem_rd.io.result import Result
from fem_rd.io.series import SeriesSampler
from fem_rd.io.store import Store
from fem_rd.io.stored_scenario import StoredScenario, stored_scenario
from fem_rd.io.summary import summarise
from fem_rd.io.tables import csv_line
from fem_rd.io.tracks import TraceSampler
from fem_rd.patterns.measure import measure
from fem_rd.preparation.advection_choice import advection_used
from fem_rd.timestep.samples import statistics_of


def steady_record(problem: SteadyProblem) -> StoredScenario:
    """The scenario as it is stored beside a steady state."""
    made = stored_scenario(problem.scenario, problem.first_problem)
    return replace(made, use="`fem-rd steady` on this file finds the state again.")


class SteadyOutput:
    """Writes a steady state in the form of a run's results."""

    def __init__(self, problem: SteadyProblem) -> None:
        """Refuses probes and lines that lie outside the domain."""
        output = problem.scenario.output
        self._problem = problem
        self._sampler, self._tracker = (
            SeriesSampler(problem.first_problem, output),
            TraceSampler(problem.first_problem, output.lines),
        )

    def summary(self, first: FirstPoint, contents: OutputContents, status: str) -> dict[str, Any]:
        """A run's summary, with the residual and the stability added."""
        problem, point = self._problem, first.point
        values, growing = problem.declared_values(point.position), point.spectrum.values[: len(point.spectrum.modes)]
        summary = summarise(
            problem.scenario,
            problem.first_problem.space_at(0.0),
            contents,
            status=status,
            time=problem.scenario.time.start,
            steps=first.iterations,
            values=values,
        )
        summary["method"] |= advection_used(problem.scenario, problem.first_problem)
        return summary | {
            "lines": self._tracker.lines,
            "steady": True,
            "residual": float(abs(rates_of_change(problem, point.position)).max()),
            "stable": point.spectrum.is_stable,
            "unstable": point.spectrum.count,
            "growing": [[float(root.real), float(root.imag)] for root in growing],
            "neutral": point.totals + point.motions,
            "convective": self._convective(first),
        }

    def _convective(self, first: FirstPoint) -> dict[str, Any] | None:
        """How far disturbances grow downstream, and the eigenvalue with which they decay in the end."""
        found = first.point.spectrum
        if not found.is_convectively_unstable:
            return None
        bordered = BorderedJacobian(ArclengthConstraint(self._problem, first.metric), first.point.position)
        leading = leading_eigenvalue(bordered, found)
        return {
            "log10_growth": found.convective_growth,
            "leading": None if leading is None else [float(leading.real), abs(float(leading.imag))],
        }

    def write(self, first: FirstPoint, store: Store) -> Result:
        """Stores the frame, one row of each series, and the summary."""
        problem, values = self._problem, self._problem.values(first.point.position)
        layout, delayed = problem.first_problem.layout, problem.first_problem.undelayed(values.ravel())
        row = self._sampler.row(problem.scenario.time.start, values, statistics_of(layout, values.ravel()), delayed)
        values, now = values[problem.scenario.model.shown], np.array([problem.scenario.time.start])
        store.append(file_names.SERIES, csv_line(self._sampler.columns).encode() + row)
        store.append(file_names.TRACES, self._tracker.trace_rows(now, values[None, :, self._tracker.traced]))
        if self._tracker.lines:
            store.append(file_names.LINES, self._tracker.line_rows(now, values[None, :, self._tracker.on_lines]))
        store.add_frame(problem.scenario.time.start, problem.fields(values), problem.first_problem.moved_nodes(0.0))
        store.publish(summary := self.summary(first, store.contents, "finished"))
        result = store.result(summary)
        summary["pattern"] = measure(result)
        store.publish(summary)
        return result
