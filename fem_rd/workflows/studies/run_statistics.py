"""The statistics by which `verify` compares two runs, whose fields need not match point by point.

The standard error of a time average comes from batch means: Schmeiser (1982), Oper. Res. 30, 556–568.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.fem.space import Space
from fem_rd.io.result import Fields, Result
from fem_rd.mesh.simplices import Simplices
from fem_rd.mesh.submesh import submesh
from fem_rd.model.symbols import COORDINATES
from fem_rd.patterns.scaling import magnitude, standardised
from fem_rd.patterns.spectra import modes
from fem_rd.preparation.prepared import PreparedRun
from fem_rd.scenario import Time

# Primes, so that the samples do not keep step with a period that divides the run.
_SAMPLES, _SAMPLES_PER_SPECTRUM = 401, 5
_BATCHES = 4
_UNIFORM_RANGE = 1e-14  # relative: a disturbance this small is itself a few roundings
_TRAVELLING_KINDS = ("spirals", "waves")


@dataclass(frozen=True)
class SpeciesStatistics:
    """The pattern of one species in one run, and its statistics by name.

    `errors` are the standard errors of those that are time averages.
    """

    kind: str
    motion: str
    values: dict[str, float]
    errors: dict[str, float]

    def document(self) -> dict[str, Any]:
        return {"kind": self.kind, "motion": self.motion, **self.values}


def is_moving(pattern: dict[str, Any]) -> bool:
    """Whether the pattern keeps moving, so that time averages describe it better than its last frame."""
    return pattern["motion"] in ("periodic", "irregular") or pattern["kind"] in _TRAVELLING_KINDS


class StatisticsRecorder:
    """An observer that records each species' mean, contrast, wavenumber and position through a run, every `interval`.

    A run that goes beyond the `time` of the one that it is compared with is sampled as densely as that.
    """

    def __init__(self, prepared: PreparedRun, time: Time | None = None) -> None:
        self._time, self._has_noise = time or prepared.scenario.runnable()[1], bool(prepared.scenario.noise)
        space = prepared.problem.space_at(self._time.end)
        self._homes, self._calls = {name: _Home(space, name) for name in prepared.problem.model.declared}, 0
        self._series: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
        self._kept: dict[float, Fields] = {}  # by time: halfway to the end, and each time that this length has doubled
        self._latest: Fields = {}
        self.first_uniform: float | None = None  # the first time at which every species was uniform
        self.interval = self._time.duration / _SAMPLES

    def __call__(self, time: float, fields: Fields) -> None:
        self._calls += 1
        self._latest = fields = {name: fields[name][home.nodes] for name, home in self._homes.items()}
        if time >= self._time.at(2.0 ** (len(self._kept) - 1)):
            self._kept[time] = self._latest
        is_uniform = all(np.ptp(values / magnitude(values)) <= _UNIFORM_RANGE for values in fields.values())
        if is_uniform and self.first_uniform is None:
            self.first_uniform = time
        stride = _SAMPLES_PER_SPECTRUM * 2 ** max(len(self._kept) - 2, 0)  # as many for each doubling of the time
        wants_spectrum = time >= self._time.at(0.5) and self._calls % stride == 0
        for name, values in fields.items():
            found = (home := self._homes[name]).moments(values)
            if wants_spectrum and home.mesh.dimension:
                found |= {"wavenumber": home.wavenumber(values, self._has_noise), **dict(home.position(values))}
            for statistic, value in found.items():
                self._series[name, statistic].append((time, value))

    def halfway(self, time: float) -> float:
        """From the start to this time."""
        return (self._time.start + time) / 2

    def recorded(self, species: str) -> list[str]:
        """The names of a species' statistics."""
        return [statistic for name, statistic in self._series if name == species]

    def change_since(self, species: str, time: float) -> dict[str, float]:
        """The most that the mean and the contrast can have changed, given how far the field has.

        `time` is halfway to the end, the end, or a doubling of that length.
        """
        earlier = self._kept[min(self._kept, key=lambda kept: abs(kept - time))]
        change = self._latest[species] - earlier[species]
        home = self._homes[species]
        return {"mean": float(home.weights @ np.abs(change)), "contrast": home.moments(change)["contrast"]}

    def between(self, species: str, statistic: str, start: float, end: float) -> Floats:
        """The recorded values of a statistic from time `start` to `end`."""
        return np.array([value for time, value in self._series.get((species, statistic), ()) if start <= time <= end])

    def statistics(self, result: Result, species: str, averaged: bool) -> SpeciesStatistics:
        """A species' statistics at the end of the run, or `averaged` over its second half."""
        pattern, home = result.summary["pattern"][species], self._homes[species]
        values = home.moments(result[species][home.nodes]) | {
            key: pattern[key] for key in ("wavenumber", "period", "roundness") if pattern[key] is not None
        }
        errors: dict[str, float] = {}
        for statistic in ("mean", "contrast", "wavenumber") if averaged else ():
            series = self.between(species, statistic, self.halfway(result.time), result.time)
            if statistic in values and len(series) >= _BATCHES:
                scale = magnitude(series)
                batches = [batch.mean() for batch in np.array_split(series / scale, _BATCHES)]
                values[statistic] = float(np.mean(series / scale)) * scale
                errors[statistic] = float(np.std(batches, ddof=1) / np.sqrt(_BATCHES)) * scale
        return SpeciesStatistics(pattern["kind"], pattern["motion"], values, errors)


class _Home:
    """The habitat or the compartment of one species. Its methods take the values at its `nodes`."""

    def __init__(self, habitat: Space, species: str) -> None:
        part = submesh(habitat.mesh, species)
        self._space, self.mesh, self.nodes = habitat, part.mesh, part.nodes
        self._simplices = Simplices.of(self.mesh) if self.mesh.dimension and not self.mesh.grid else None
        weights = self._simplices.weights_in(habitat.coordinates) if self._simplices else habitat.weights[self.nodes]
        self.weights = weights / weights.sum()

    def wavenumber(self, values: Floats, has_noise: bool) -> float:
        """The mean over the whole spectrum, since the peak of a broad one jumps from frame to frame.

        Under noise it is the peak after all: the spectrum's tail then reaches as far as the mesh lets it.
        """
        found = modes(self.mesh, values, self._simplices)
        return found.peak[0] if has_noise else float(np.sum(found.k * found.power))

    def position(self, values: Floats) -> Iterator[tuple[str, float]]:
        """Where along each axis the variance lies: its centre and its width, in halves of the habitat's extent.

        A periodic axis has only the variance's concentration, which stays the same as a pattern travels round it.
        """
        shares, space = self.weights * standardised(values, self.weights) ** 2, self._space
        for axis, (low, high) in enumerate(space.bounds.T):
            places = 2 * (self.mesh.points[:, axis] - low) / ((high - low) or 1)
            if axis in space.periodic:
                yield f"concentration in {COORDINATES[axis]}", float(abs(shares @ np.exp(1j * np.pi * places)))
            else:
                centre = float(shares @ places)
                yield f"centre in {COORDINATES[axis]}", centre
                yield f"width in {COORDINATES[axis]}", float(np.sqrt(shares @ (places - centre) ** 2))

    def moments(self, values: Floats) -> dict[str, float]:
        """The mean over the habitat, and the contrast, which is the standard deviation over it."""
        scale = magnitude(values)
        mean = np.sum(self.weights * (values / scale))
        variance = np.sum(self.weights * (values / scale - mean) ** 2)
        return {"mean": float(mean) * scale, "contrast": float(np.sqrt(variance)) * scale}
