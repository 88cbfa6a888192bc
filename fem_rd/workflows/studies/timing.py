"""When things happen in a run, and how far two runs differ in that: arrival times, and events on conditions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_rd.io.result import ARRIVAL, Fields, Result, arrivals_of, mesh_of
from fem_rd.io.summary import event_times
from fem_rd.mesh.locate import interpolation
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.simplices import Simplices
from fem_rd.scenario import Scenario
from fem_rd.workflows.studies.agreement import Discrepancy


@dataclass(frozen=True, eq=False)
class Timing:
    """Times count from the start. What never happens is taken to happen at the end, `duration`."""

    mesh: Mesh
    duration: float
    arrivals: Fields  # by species
    events: dict[str, list[float]]  # of those that have a condition

    @staticmethod
    def of(scenario: Scenario, result: Result) -> "Timing":
        start, duration, happened = scenario.time.start, scenario.time.duration, event_times(result.summary)
        arrivals = {
            name.removesuffix(ARRIVAL): np.nan_to_num(times - start, nan=duration)
            for name, times in arrivals_of(result).items()
        }
        events = {
            event.name: [time - start for time in happened.get(event.name, ())]
            for event in scenario.events
            if event.condition is not None
        }
        return Timing(mesh_of(result), duration, arrivals, events)

    @property
    def invaders(self) -> list[str]:
        """The species that arrive somewhere during the run."""
        return [name for name, times in self.arrivals.items() if ((times > 0) & (times < self.duration)).any()]

    def discrepancies(self, other: "Timing", tolerance: float, *, has_noise: bool) -> Iterator[Discrepancy]:
        """Arrival is compared place by place, unless each run has noise of its own."""
        weights = Simplices.of(self.mesh).weights if self.arrivals else np.zeros(0)
        for name, times in self.arrivals.items():
            others = interpolation(other.mesh, self.mesh.points)[0] @ other.arrivals[name]
            if (is_reached := np.minimum(times, others) < self.duration * (1 - 1e-9)).any():
                shares, changes = weights[is_reached], (others - times)[is_reached]
                size = abs(shares @ changes) if has_noise else shares @ abs(changes)
                share = size / (shares @ np.maximum(times, others)[is_reached]) if size else 0.0
                direction = "later" if shares @ changes > 0 else "sooner"
                description = f"the arrival times of {name} differ by {share:.1%}, and are {direction} on the whole"
                yield Discrepancy((name, "arrival", direction), description, share, tolerance)
        for name, own in self.events.items():
            first, other_first = ([*times, self.duration][0] for times in (own, other.events[name]))
            share = abs(other_first - first) / (max(first, other_first) or 1)
            subject = name, "first time", str(other_first > first)
            yield Discrepancy(subject, f"the first time of the event {name} differs by {share:.1%}", share, tolerance)
            counts = len(own), len(other.events[name])
            if abs(counts[1] - counts[0]) > max(1, tolerance * counts[0]):  # one may fall just beyond the end
                description = f"the event {name} happens {counts[1]:,} times, and not {counts[0]:,}"
                yield Discrepancy((name, "count", str(counts[1] > counts[0])), description)
