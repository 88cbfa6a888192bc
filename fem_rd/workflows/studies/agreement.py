"""Decides whether the statistics of two runs agree, given tolerances and the scatter between seeds."""

import math
import statistics as stats
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

from fem_rd.errors import Place, ScenarioError, suggest
from fem_rd.workflows.studies.run_statistics import SpeciesStatistics

Tolerances = Mapping[str, float]

# Relative, but for roundness, which runs from −1 to 1.
DEFAULT_TOLERANCES = {
    "mean": 0.05,
    "contrast": 0.1,
    "wavenumber": 0.05,
    "period": 0.05,
    "roundness": 0.35,
    "timing": 0.05,
}
RELATIVE_STATISTICS = ("mean", "contrast", "wavenumber", "period", "timing")
_MAX_DEVIATIONS = 3  # standard deviations between seeds that chance may account for
_MAX_SCATTER = 3  # tolerances that the scatter between seeds may add up to


def read_tolerances(given: float | Tolerances | None) -> dict[str, float]:
    """The tolerance of each statistic: the defaults, with what the user gave. One number sets every relative one."""
    place = Place(key="tolerance")
    if not isinstance(given, Mapping):
        given = {} if given is None else dict.fromkeys(RELATIVE_STATISTICS, given)
    for name, value in given.items():
        if name not in DEFAULT_TOLERANCES:
            raise ScenarioError(f"there is no statistic '{name}'", suggest(str(name), DEFAULT_TOLERANCES), place)
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= 1:
            raise ScenarioError(f"the value is {value!r}", "Give a share above 0 and up to 1, such as 0.05.", place)
    return DEFAULT_TOLERANCES | {name: float(value) for name, value in given.items()}


@dataclass(frozen=True)
class Discrepancy:
    """How much one statistic differs between runs, and how much it may. A `ratio` above 1 fails.

    `subject` is the same for two discrepancies of one species and statistic, in one direction.
    """

    subject: tuple[str, ...]
    description: str
    size: float = math.inf
    allowed: float = 1.0
    is_decisive: bool = False  # whether no other start could outweigh it

    @property
    def ratio(self) -> float:
        return self.size / self.allowed


@dataclass(frozen=True)
class Reference:
    """What reruns are compared with: one species' statistics in the run with the rerun's start, and then in
    those from other starts.
    """

    name: str
    runs: Sequence[SpeciesStatistics]
    tolerances: Tolerances
    has_noise: bool

    def discrepancies(self, other: SpeciesStatistics) -> Iterator[Discrepancy]:
        """The discrepancies of a rerun. It agrees if it is near one of the runs, or within their spread."""
        base = self.runs[0]
        if not any(self._is_same_behaviour(run, other) for run in self.runs):
            yield self._turn_to(other)
        if "uniform" in (base.kind, other.kind):
            return
        for statistic, value in base.values.items():
            if statistic in other.values:
                sample, scale, new = self._sample(statistic), self._scale(statistic), other.values[statistic]
                tolerance, change = self.tolerances[statistic], abs(new - value) / scale
                chance = min(
                    _MAX_DEVIATIONS * self._prediction_error(statistic, other) / scale, _MAX_SCATTER * tolerance
                )
                # It may be near any one run, as a small habitat holds a whole number of peaks, or near their mean.
                centres = [*((each, tolerance) for each in sample), (stats.mean(sample), max(tolerance, chance))]
                reaches = [
                    math.copysign(1, new - value) * (centre - value) / scale + margin  # seen from the first run
                    for centre, margin in centres
                    if self.has_noise or abs(new - centre) <= margin * scale  # noise may give anything between them
                ]
                allowed = max([tolerance, *reaches])
                description = (
                    f"the {statistic} of {self.name} goes from {value:.4g} to {new:.4g} "
                    f"({_format_change(statistic, change)}; {_format_change(statistic, allowed)} allowed)"
                )
                yield Discrepancy(
                    (self.name, statistic, "rises" if new > value else "falls"), description, change, allowed
                )

    def lost_or_gained(self) -> Iterator[Discrepancy]:
        """The repeats that lose or gain the pattern. Another start may well give another arrangement of it."""
        base = self.runs[0]
        return (self._turn_to(run) for run in self.runs[1:] if (run.kind == "uniform") != (base.kind == "uniform"))

    def scatter(self) -> Iterator[tuple[float, str]]:
        """For each statistic, its standard deviation among the repeats: in tolerances, and as a clause."""
        for statistic in self.runs[0].values if self.runs[0].kind != "uniform" else ():
            if len(sample := self._sample(statistic)) > 1:
                size = stats.stdev(sample) / self._scale(statistic)
                clause = f"the {statistic} of {self.name} scatters by {_format_change(statistic, size)}"
                yield size / self.tolerances[statistic], clause

    def _turn_to(self, other: SpeciesStatistics) -> Discrepancy:
        description = f"{self.name} turns from {_pattern_name(self.runs[0])} to {_pattern_name(other)}"
        return Discrepancy((self.name, "behaviour"), description, is_decisive=other.kind == "uniform")

    def _is_same_behaviour(self, one: SpeciesStatistics, other: SpeciesStatistics) -> bool:
        """Whether both runs have a pattern or neither has, and their motions are compatible.

        Kinds have sharp borders, so it is left to the statistics to tell them apart. Noise makes any motion
        somewhat irregular.
        """
        if "uniform" in (one.kind, other.kind):
            return one.kind == other.kind
        undecided = {"transient", "irregular"} if self.has_noise else {"transient"}
        return len({one.motion, other.motion} - undecided) <= 1

    def _sample(self, statistic: str) -> list[float]:
        return [run.values[statistic] for run in self.runs if statistic in run.values]

    def _scale(self, statistic: str) -> float:
        """The size that a change in this statistic is relative to."""
        values = self.runs[0].values
        if statistic == "mean":  # which is near 0 for a species with either sign
            return max(abs(values["mean"]), values["contrast"]) or 1.0
        return 1.0 if statistic == "roundness" else values[statistic] or 1.0

    def _prediction_error(self, statistic: str, other: SpeciesStatistics) -> float:
        """The standard deviation of one further run about the mean of the repeats.

        A few seeds can agree by luck, so irregular motion also counts the error of its time averages.
        """
        sample = self._sample(statistic)
        spread = stats.stdev(sample) if len(sample) > 1 else 0.0
        if self.runs[0].motion == "irregular":
            spread = max(spread, stats.mean(run.errors.get(statistic, 0.0) for run in (*self.runs, other)))
        return spread * math.sqrt(1 + 1 / len(sample))


def _pattern_name(run: SpeciesStatistics) -> str:
    return run.kind if run.kind in ("uniform", run.motion) else f"{run.motion} {run.kind}"


def _format_change(statistic: str, share: float) -> str:
    return f"{share:.2f}" if statistic == "roundness" else f"{share:.1%}"
