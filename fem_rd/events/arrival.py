"""When a species first passes a level at each node, and how fast that contour moves.

The times are found after every step, by linear interpolation, and are kept in the state's records.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.io.result import ARRIVAL, Fields
from fem_rd.mesh.level_sets import LevelSets
from fem_rd.problem import Problem
from fem_rd.timestep.state import State

# The shares of the time between which a front's speed is taken. One that has met the far shore was drawn on by it.
_LATE, _BEFORE_END = (0.75, 1.0), (0.5, 0.75)


class Arrivals:
    """`levels` has a level for some of the species.

    The records `arrival` have the time for each unknown, or NaN. Those of `departure` have the time at which the
    species left an unknown that it held at the start, by which a retreating front is measured.
    """

    def __init__(self, levels: Mapping[int, float], problem: Problem, state: State) -> None:
        self.levels, self._problem, self._state = levels, problem, state

    def follow(self) -> None:
        """Note what has passed in the last whole step, or by a change of the state."""
        state = self._state
        for species in self.levels:
            found = self._after(species, state.time - state.last_step, state.level(-1), state.time, state.level())
            state.records |= dict(zip(_names(species), found, strict=True))

    def fields(self, time: float, values: Floats) -> Fields:
        """As of a time within the latest step or the shortened one, at which the state has these values."""
        space, names = self._problem.layout.space, self._problem.model.species
        return {names[index] + ARRIVAL: space.on_nodes(times[0]) for index, times in self._until(time, values)}

    def fronts(self, time: float, values: Floats) -> dict[str, dict[str, Any]]:
        """For the summary: each contour's mean normal speed between two times. It is negative in a retreat.

        They span the last quarter of the run; or if the contour is gone by then, the third quarter of its time.
        """
        problem, space, fronts = self._problem, self._problem.layout.space, {}
        contours = LevelSets(space.mesh, space.coordinates)
        for species, times in self._until(time, values):
            level, (arrival, departure) = self.levels[species], map(space.on_nodes, times)
            excess = space.on_nodes(values[problem.layout.slices[species]]) - level
            passed = np.fmax.reduce(np.r_[arrival, departure], initial=problem.start_time)
            exists, start = contours.has_contour(excess), problem.start_time
            span = (time if exists else float(passed)) - start
            first, last = (start + share * span for share in (_LATE if exists else _BEFORE_END))
            (gained, advancing), (lost, retreating) = (
                contours.swept(each, first, last) for each in (arrival, departure)
            )
            speed = (gained - lost) / (advancing + retreating) if advancing + retreating else 0.0 if exists else None
            fronts[problem.model.species[species]] = {
                "level": level,
                "area": contours.measure_above(excess),
                "speed": speed,
                "from": first,
                "to": last,
            }
        return fronts

    def _until(self, time: float, values: Floats) -> Iterator[tuple[int, list[Floats]]]:
        state = self._state
        for species in self.levels:
            if time > state.time:
                yield species, self._after(species, state.time, state.level(), time, values)
            else:
                found = (state.records[name] for name in _names(species))
                yield species, [np.where(times <= time * (1 + 1e-12), times, np.nan) for times in found]

    def _after(self, species: int, start: float, before: Floats, end: float, after: Floats) -> list[Floats]:
        """Both records, with what passes between these two times. An array that changes is a new one."""
        part, level = self._problem.layout.slices[species], self.levels[species]
        before, after, is_above = before[part], after[part], after[part] > level
        arrival, departure = (self._state.records.get(name) for name in _names(species))
        if arrival is None or departure is None:
            return [np.where(is_above, end, np.nan), np.full(len(after), np.nan)]

        def noted(times: Floats, has_passed: np.ndarray) -> Floats:
            if len(new := np.flatnonzero(has_passed & np.isnan(times))):
                times, rise = times.copy(), after[new] - before[new]
                times[new] = end - (end - start) * (after[new] - level) / rise if end > start else end
            return times

        return [noted(arrival, is_above), noted(departure, ~is_above & (arrival == self._problem.start_time))]


def _names(species: int) -> tuple[str, str]:
    return f"arrival {species}", f"departure {species}"
