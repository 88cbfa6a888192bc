"""When a species first passes a level at each node, and how fast that contour moves.

The times are found after every step, by linear interpolation, and are kept in the state's records.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.data.calendar import UNITS
from fem_rd.io.result import ARRIVAL, Fields
from fem_rd.mesh.level_sets import LevelSets
from fem_rd.preparation.prepared import PreparedRun
from fem_rd.problem import Problem
from fem_rd.timestep.state import State

# The shares of the time between which a front's speed is taken. One that has met the far shore was drawn on by it.
_LATE, _BEFORE_END = (0.75, 1.0), (0.5, 0.75)


class Arrivals:
    """`levels` has a level for some of the species.

    Each species has three records, with a time or NaN for each unknown: when it first rose above the level; when it
    last did, if it is above now; and when it last fell below, if it is below now and no event made it so.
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
        spaces, names = self._problem.layout.spaces, self._problem.model.species
        return {names[index] + ARRIVAL: spaces[index].field(times[0]) for index, times in self._until(time, values)}

    def fronts(self, time: float, values: Floats, period: float | None) -> dict[str, dict[str, Any]]:
        """For the summary: each contour's mean normal speed between two times. It is negative in a retreat.

        They span the last quarter of the run; or if the contour is gone by then, the third quarter of its time.
        Where there is room, they are a whole number of the `period` of the seasons apart.
        """
        problem, fronts = self._problem, {}
        for species, times in self._until(time, values):
            space = problem.space_at(time, problem.layout.spaces[species])
            contours = LevelSets(space.mesh, space.coordinates)
            level, (arrival, rise, fall) = self.levels[species], map(space.field, times)
            excess = space.on_nodes(values[problem.layout.slices[species]]) - level
            passed = np.fmax.reduce(np.r_[arrival, fall], initial=problem.start_time)
            exists, start = contours.has_contour(excess), problem.start_time
            span = (time if exists else float(passed)) - start
            first, last = (start + share * span for share in (_LATE if exists else _BEFORE_END))
            if period and (whole := period * max(1, round((last - first) / period))) <= _LATE[0] * (last - start):
                first = last - whole
            # Ground that is won back each season is no advance, unless the front is gaining no other.
            new, regained, (lost, retreating) = (contours.swept(each, first, last) for each in (arrival, rise, fall))
            gained, advancing = new if new[1] else regained
            speed = (gained - lost) / (advancing + retreating) if advancing + retreating else 0.0 if exists else None
            fronts[problem.model.species[species]] = {
                "level": level,
                "area": contours.measure_above(excess),
                "speed": None if problem.dilutes else speed,  # the nodes that it passed have moved since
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
        """The records, with what passes between these two times. An array that changes is a new one."""
        part, level = self._problem.layout.slices[species], self.levels[species]
        before, after, is_above = before[part], after[part], after[part] > level
        if _names(species)[0] not in self._state.records:
            return [np.where(flags, end, np.nan) for flags in (is_above, is_above, np.zeros(len(after), dtype=bool))]
        records = [self._state.records[name] for name in _names(species)]
        if len(new := np.flatnonzero(is_above == np.isnan(records[1]))):
            arrival, rise, fall = records = [times.copy() for times in records]
            times = end - (end - start) * (after[new] - level) / (after[new] - before[new]) if end > start else end
            rise[new], fall[new] = (np.where(f, times, np.nan) for f in (is_above[new], ~is_above[new] & (end > start)))
            arrival[new] = np.fmin(arrival[new], rise[new])
        return records


def season_of(prepared: PreparedRun) -> float | None:
    """The longest period of its events and tables; or a year, if it has dates and its equations change in time."""
    scenario = prepared.scenario
    periods = [event.timetable.interval for event in scenario.events if event.timetable]
    periods += [each.period for each in scenario.measurements]
    if (calendar := scenario.time.calendar) and not prepared.problem.is_autonomous:
        periods.append(UNITS["year"] / UNITS[calendar.unit])
    return max((period for period in periods if period and period < scenario.time.duration), default=None)


def _names(species: int) -> list[str]:
    return [f"{record} {species}" for record in ("arrival", "rise", "fall")]
