"""The evidence that a pattern sustains itself: what becomes of it in a longer run, and after a weaker start.

A finer mesh and a smaller step reproduce a fading ripple, a passing front and the effect of noise faithfully, so
they cannot tell these from a pattern.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_rd.io.result import Result
from fem_rd.patterns.scaling import magnitude
from fem_rd.preparation.prepared import PreparedRun
from fem_rd.scenario import Time
from fem_rd.simulation import Simulation
from fem_rd.workflows.studies.checks import Check
from fem_rd.workflows.studies.drift import Trend, trends
from fem_rd.workflows.studies.reruns import WEAKENING
from fem_rd.workflows.studies.run_statistics import StatisticsRecorder

PERSISTENCE, WEAKER_START = "persistence", "weaker start"
LASTS, FADES, CHANGES = "lasts", "fades", "changes"
LENGTHS = (2, 4, 8)  # the multiples of the scenario's length at which the longer run may stop

_LEAST_KEPT, _GONE = 0.5, 0.1  # shares of the contrast
_MOST_GROWTH = 3  # of the contrast: a pattern that grows more had yet to take its form
_MOST_RESCALING = 2  # of the wavenumber
_LEAST_GROWTH = 1.1  # of the contrast since the start, which shows that something other than the start holds it up
_PROPORTIONAL = 0.25  # the share of the weakening by which the end may miss being in proportion to the start


@dataclass(frozen=True)
class Fate:
    """What becomes of one species' pattern: it lasts, fades or changes. `finding` says so as a clause."""

    word: str
    finding: str


class LongerRun:
    """Watches a run that goes beyond the scenario's `time`, and stops it once the fate of each pattern is plain."""

    def __init__(self, prepared: PreparedRun, time: Time, species: Sequence[str]) -> None:
        self.recorder = StatisticsRecorder(prepared, time)
        self._time, self._species, self._had_noise = time, species, bool(prepared.scenario.noise)

    def __call__(self, simulation: Simulation) -> None:
        """A callback for each multiple of the scenario's length."""
        now = simulation.time
        if round((now - self._time.start) / self._time.duration) in LENGTHS and all(
            self._is_decided(name, now) for name in self._species
        ):
            simulation.stop()

    def fate(self, species: str, now: float) -> Fate:
        """Judged at the time that the run has reached."""
        contrast, later = self._levels(species, "contrast", now)
        if later < _LEAST_KEPT * contrast:
            share = f"{later / contrast:.0%}" if later > 0.01 * contrast else "under 1%"
            finding, means = (
                f"the contrast of {species} falls to {share} of what it was",
                self._levels(species, "mean", now),
            )
            if abs(means[1]) - abs(means[0]) > _LEAST_KEPT * contrast:  # it has spread over the habitat
                return Fate(CHANGES, f"{finding}, as its mean goes from {means[0]:.3g} to {means[1]:.3g}")
            return Fate(FADES, finding)
        if drifting := [trend for trend in trends(self.recorder, species, now) if trend.is_drifting]:
            is_front = any(trend.statistic == "mean" and trend.is_one_way for trend in drifting)
            fading = [trend for trend in drifting if trend.statistic == "contrast" and trend.change < 0]
            if fading and not is_front:
                return Fate(FADES, in_words(species, fading[0]))
            return Fate(CHANGES, in_words(species, drifting[0]))
        greatest = max(contrast, self.recorder.between(species, "contrast", 0, self._time.end)[-1])
        if later > _MOST_GROWTH * greatest:
            return Fate(CHANGES, f"the contrast of {species} grows from {greatest:.3g} to {later:.3g}")
        before, after = self._levels(species, "wavenumber", now)
        if max(before, after) > _MOST_RESCALING * min(before, after):
            return Fate(CHANGES, f"the wavenumber of {species} goes from {before:.3g} to {after:.3g}")
        return Fate(LASTS, f"the contrast of {species} goes from {contrast:.3g} to {later:.3g}")

    def check(self, fates: dict[str, Fate], now: float) -> Check:
        """It passes if some pattern lasts, and any other only fades, as that of a species does that dies out."""
        setting = (
            f"Run on to t = {now:g}" + f", with the noise switched off at t = {self._time.end:g}" * self._had_noise
        )
        findings = {
            word: [fate.finding for fate in fates.values() if fate.word == word] for word in (LASTS, FADES, CHANGES)
        }
        if findings[CHANGES]:
            meaning = "The run shows a passing stage, such as an invasion, or a pattern that needs longer to settle."
            return Check(PERSISTENCE, False, f"{setting}, {findings[CHANGES][0]}. {meaning}")
        if findings[LASTS]:
            others = "".join(f" But {finding}." for finding in findings[FADES])
            return Check(PERSISTENCE, True, f"{setting}, the pattern is still there: {findings[LASTS][0]}.{others}")
        source = "made by the noise, or passing" if self._had_noise else "left over from the start, or passing"
        return Check(PERSISTENCE, False, f"{setting}, {findings[FADES][0]}. What the run shows is {source}.")

    def has_grown(self, species: str, now: float) -> bool:
        """Whether the pattern ends stronger than the start."""
        start = self.recorder.between(species, "contrast", 0, now)[0]
        return bool(self._levels(species, "contrast", now)[1] > _LEAST_GROWTH * start)

    def _is_decided(self, species: str, now: float) -> bool:
        contrast, later = self._levels(species, "contrast", now)
        return later < _GONE * contrast or all(trend.is_level for trend in trends(self.recorder, species, now))

    def _levels(self, species: str, statistic: str, now: float) -> tuple[float, float]:
        """A statistic's mean shortly before the scenario's end, and shortly before now."""
        windows = (self._time.at(0.75), self._time.end), (now - self._time.duration / 2, now)
        before, after = (float(self.recorder.between(species, statistic, *window).mean()) for window in windows)
        return before, after


def in_words(species: str, trend: Trend) -> str:
    """A trend as a clause."""
    since = "from t = {:g} to {:g}".format(*trend.span)
    if trend.statistic not in ("mean", "contrast", "wavenumber"):
        return f"the pattern of {species} is still moving across the habitat {since}"
    size = f"{100 * abs(trend.change):.2g}%" if abs(trend.change) < 0.99 else f"{abs(trend.change):.0%}"
    size += " of the contrast" * (trend.statistic == "mean")
    direction = "rising" if trend.change > 0 else "falling"
    return f"the {trend.statistic} of {species} is still {direction}, by {size} {since}"


def weaker_start(base: Result, weaker: Result, species: Sequence[str], setting: str) -> Check:
    """Check that the pattern does not end in proportion to its start, as a remnant does however slowly it fades."""
    if all(_is_in_proportion(base, weaker, name) for name in species):
        finding = "the pattern ends that much weaker too: it is left over from the start, and nothing restores it"
        return Check(WEAKER_START, False, f"With {setting}, {finding}.")
    return Check(WEAKER_START, True, f"With {setting}, the pattern does not merely follow the start.")


def _is_in_proportion(base: Result, weaker: Result, species: str) -> bool:
    inside = ~np.isnan(base[species])
    fields = np.array([base[species][inside], weaker[species][inside]]) / magnitude(base[species][inside])
    usual, weakened = fields - np.average(fields, axis=1, weights=base.weights_of(species)[inside])[:, None]
    return bool(np.linalg.norm(weakened - (1 - WEAKENING) * usual) < _PROPORTIONAL * WEAKENING * np.linalg.norm(usual))
