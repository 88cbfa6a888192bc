"""Finds where a stretched habitat stops being one: it collapses, tangles, tears from its periodic copy, or jumps.

The map is a formula, so this is known before any step is taken.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from fem_rd.arrays import Floats, Ints
from fem_rd.errors import ScenarioError, point_text
from fem_rd.model.evaluation import formulas
from fem_rd.model.symbols import COORDINATES, TIME
from fem_rd.problem import Problem
from fem_rd.terms.dilution import StretchedHabitat

_MOST_TIMES, _LEAST_TIMES, _MOST_VALUES = 4000, 100, 4_000_000  # that are sampled; the last is times × places
_BATCH = 100_000  # values that are computed at once
_HALVINGS = 60
_VANISHED = 1e-9  # of a volume at the nearest samples, below which it has touched 0 between them
_MARGIN = 1e-3  # as a share of the time until a collapse, by which a run stops before it
_JUMP = 1e-6  # the least relative change within an instant


@dataclass(frozen=True)
class Breakdown:
    """A run must stop at the time `last`, since `problem` is about to happen."""

    last: float
    problem: str
    remedy: str


def require_valid_habitat(habitat: StretchedHabitat, time: float) -> None:
    """Refuse one that is none at this time."""
    survey = _Survey(habitat)
    if not survey.least(time) > 0:
        raise ScenarioError(*survey.collapse(time), habitat.deformation.place)
    if axis := _torn_axis(habitat, time):
        raise ScenarioError(*_tear(axis, time), habitat.deformation.place)


def valid_until(problem: Problem, start: float, end: float) -> float:
    """The end, unless a breakdown comes first. It is never before the start."""
    found = problem.stretched and problem.dilutes and end > start and first_breakdown(problem.stretched, start, end)
    return found.last if found else max(start, end)


@lru_cache(maxsize=2)
def first_breakdown(habitat: StretchedHabitat, start: float, end: float) -> Breakdown | None:
    """The first between two times, for a habitat that is valid at the earlier."""
    survey, found = _Survey(habitat), []
    count = int(np.clip(_MOST_VALUES // len(survey.points), _LEAST_TIMES, _MOST_TIMES))
    times = np.linspace(start, end, count)
    if (time := survey.first_zero(times)) is not None:
        found.append(Breakdown(time - _MARGIN * (time - start), *survey.collapse(time)))
        times = np.linspace(start, found[0].last, count)
    if (time := survey.first_jump(times)) is not None:
        remedy = "Let it change continuously; or name a parameter in it, and let an event set that."
        found.append(Breakdown(time - 1e-9 * (time - start), f"the habitat's size jumps at t = {time:g}", remedy))
    for time in times[:: len(times) // 23] if habitat.coefficients.space.periodic else ():
        if axis := _torn_axis(habitat, time):
            time = _bisected(lambda t: not _torn_axis(habitat, t), start, time)
            found.append(Breakdown(time, *_tear(axis, time)))
            break
    return min(found, key=lambda each: each.last, default=None)


class _Survey:
    """All that must stay above 0: the factor of each axis; or, for any other map, J at the nodes and in the cells."""

    def __init__(self, habitat: StretchedHabitat) -> None:
        deformation, coefficients = habitat.deformation, habitat.coefficients
        gradient, space = deformation.gradient, coefficients.space
        self._is_scale = gradient.is_diagonal() and not gradient.has(*COORDINATES)
        parts = gradient.diagonal() if self._is_scale else [deformation.volume]
        self._formulas = formulas(tuple(dict.fromkeys(parts)), ())
        self._known, self.points = dict(coefficients.constants), space.points[:1]
        if not (self._is_scale or deformation.is_even):
            sites = space.node_sites, space.flux_sites
            first, second = (coefficients.known(parts, each) for each in sites)
            self._known = {s: np.r_[value, second[s]] if np.ndim(value) else value for s, value in first.items()}
            self.points = np.vstack([each.points for each in sites])

    def values(self, times: ArrayLike, places: slice | Ints = slice(None)) -> Floats:
        """(formulas, places, times). What is not finite counts as −1."""
        known = {s: np.asarray(value)[places, None] if np.ndim(value) else value for s, value in self._known.items()}
        shape, parts = (len(self.points[places]), np.size(times)), self._formulas({**known, TIME: times})
        found = np.array([np.broadcast_to(part, shape) for part in parts])
        return np.where(np.isfinite(found), found, -1.0)

    def least(self, time: float) -> float:
        return float(self.values(time).min())

    def first_zero(self, times: Floats) -> float | None:
        """When a value first reaches 0, if only by touching it between two of these times."""
        from scipy.optimize import minimize_scalar

        batches = np.array_split(times, min(len(times), 1 + len(times) * len(self.points) // _BATCH))
        least = np.concatenate([self.values(batch).min(axis=(0, 1)) for batch in batches])
        before, here, after = least[:-2], least[1:-1], least[2:]
        is_dip = (here < np.minimum(before, after)) & (here < 0.6 * np.maximum(before, after))
        for k in np.flatnonzero((least <= 0) | np.r_[False, is_dip, False]):
            if least[k] <= 0:
                return _bisected(lambda time: self.least(time) > 0, times[k - 1], times[k])
            dip = minimize_scalar(self.least, tuple(times[k - 1 : k + 2]), method="golden", options={"xtol": 1e-15})
            if dip.fun <= _VANISHED * least[k + 1]:
                return _bisected(lambda time: self.least(time) > 0, times[k - 1], dip.x)
        return None

    def collapse(self, time: float) -> tuple[str, str]:
        """The problem and the remedy."""
        if self._is_scale:
            problem = f"the habitat collapses at t = {time:g}, where its scale is 0 or less, or has no finite value"
            return problem, "A scale must stay above 0."
        place = point_text(self.points[np.argmin(self.values(time)[0])])
        return (
            f"the mesh tangles at t = {time:g}: the map collapses it or turns it over at {place}",
            "The determinant of the map's derivatives must stay above 0, and finite.",
        )

    def first_jump(self, times: Floats) -> float | None:
        """Each interval is halved towards its greater change, at some of the places. Only a jump outlasts that."""
        chosen = np.linspace(0, len(self.points) - 1, min(len(self.points), 50)).astype(int)

        def sizes(at: Floats) -> Floats:
            return np.log(abs(self.values(at, chosen)).reshape(-1, len(at)) + 1e-300)

        times = times[:: max(1, len(chosen) // 6)]
        low, high = times[:-1], times[1:]
        for _ in range(_HALVINGS):
            before, between, after = map(sizes, (low, middle := (low + high) / 2, high))
            is_early = abs(between - before).max(axis=0) >= abs(after - between).max(axis=0)
            low, high = np.where(is_early, low, middle), np.where(is_early, middle, high)
        jumps = high[abs(sizes(high) - sizes(low)).max(axis=0) > _JUMP]
        return float(jumps[0]) if len(jumps) else None


def _bisected(holds: Callable[[float], bool], low: float, high: float) -> float:
    """The time from which something no longer holds."""
    for _ in range(_HALVINGS):
        low, high = (middle, high) if holds(middle := (low + high) / 2) else (low, middle)
    return float(high)


def _torn_axis(habitat: StretchedHabitat, time: float) -> str:
    """The name of a periodic axis whose two sides are not shifted copies of each other, if there is one."""
    space, deformation = habitat.coefficients.space, habitat.deformation
    if not (space.periodic and deformation.gradient.has(*COORDINATES)):
        return ""
    moved, slopes = (habitat.at_nodes(tuple(each), time).T for each in (deformation.map, deformation.gradient))
    first = space.node_of[space.unknown_of]
    is_across = abs(space.points - space.points[first]) > 0.5 * np.ptp(space.bounds, axis=0)
    for axis in space.periodic:
        copies = np.flatnonzero(is_across[:, axis] & (is_across.sum(axis=1) == 1))
        shifts, changes = (each[copies] - each[first[copies]] for each in (moved, slopes))
        if np.ptp(shifts, axis=0).max() > 1e-9 * abs(shifts).max() or abs(changes).max() > 1e-9 * abs(slopes).max():
            return "xyz"[axis]
    return ""


def _tear(axis: str, time: float) -> tuple[str, str]:
    problem = f"from t = {time:.3g} the map does not move and stretch the two periodic sides along {axis} alike"
    return problem, f"Write it as a multiple of {axis} plus a periodic function, or remove `periodic`."
