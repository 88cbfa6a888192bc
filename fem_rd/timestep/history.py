"""The recent past of the delayed species, in a ring buffer that never holds much more than the longest delay.

Between two stored steps the value is interpolated linearly. That is of second order, as much as any scheme
needs, and it cannot turn a density negative. See Bellen and Zennaro (2003), Numerical Methods for Delay
Differential Equations, for stepping with an interpolated history and for landing on its discontinuities.

After the delayed species, a slot holds the operand of each memory that is no chain of stages.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.errors import SimulationError
from fem_rd.model.model import Model
from fem_rd.model.past_weights import edges_of, reach_of
from fem_rd.model.symbols import TIME
from fem_rd.model.varying_delays import times_reaching
from fem_rd.problem import Problem
from fem_rd.timestep.past_of_start import PastOfStart
from fem_rd.timestep.weighted_history import slot_weights, weight_of_jump, weighted_sum

SPARE = 16  # slots that a kernel may write ahead
NEAR_END = 1 - 1e-6  # the share of a step at which its last delayed values are read; a jump may lie at the very end
BESIDE_JUMP = 1e-12  # the share of its time by which an operand is evaluated before a slot, or after a jump


class DelayWeights(NamedTuple):
    """For each delay: how many slots back lie the steps after and before it, and the weight of the latter."""

    back: Ints  # (delays, 2)
    weights: Floats
    spacing: float = 0.0  # of the slots, if they are equally spaced


NO_DELAYS = DelayWeights(np.zeros((0, 2), dtype=np.int64), np.zeros(0))


def delayed_species(model: Model) -> Ints:
    """The species that are stored, in the order in which a slot holds them."""
    return np.array(sorted({delay.species for delay in model.delays}), dtype=np.int64)


def stored_positions(model: Model) -> Ints:
    """For each delay, the position of its species among those that are stored."""
    return np.searchsorted(delayed_species(model), [delay.species for delay in model.delays]).astype(np.int64)


def slots_needed(model: Model, step: float) -> int:
    """The slots that equal steps of this size need."""
    return math.ceil(min(model.reach / step, 1e18)) + 1 + SPARE if model.past_symbols else 1


@dataclass
class History:
    """The values of the delayed species at the latest steps."""

    ring: Floats  # (slots, values of the delayed species)
    times: Floats  # of each slot; kept up only while the steps are not all equal
    slot: int = 0  # the present

    @staticmethod
    def at_start(problem: Problem, step: float) -> "History":
        """The starts, at the start, a step before it, two steps before it and so on."""
        slots, columns = slots_needed(problem.model, step), _columns(problem)
        history = History(_aligned((slots, _width(problem))), np.zeros(slots))
        history.set_even_times(problem.start_time, step)
        for species, part in columns.items():
            history.ring[:, part] = problem.initial_values[problem.layout.slices[species]]
            for back in range(1, slots - SPARE) if problem.start.varies_in_time(species) else ():
                history.ring[-back, part] = problem.start_at(species, problem.start_time - back * step)
        history._remember_start(problem, np.maximum(history.times, problem.start_time - (slots - SPARE - 1) * step))
        return history

    @staticmethod
    def at_times(problem: Problem, times: Floats, stamps: Floats) -> "History":
        """The starts at these ascending times, which are counted from the start and end at 0. They are filed under
        `stamps`, in which the two sides of a jump have one time."""
        columns, slots = _columns(problem), len(times) + SPARE
        ring = _aligned((slots, _width(problem)))
        for species, part in columns.items():
            ring[:, part] = problem.initial_values[problem.layout.slices[species]]
            for slot, time in enumerate(times[:-1]) if problem.start.varies_in_time(species) else ():
                ring[SPARE + slot, part] = problem.start_at(species, problem.start_time + time)
        ring[:SPARE] = ring[SPARE]
        history = History(ring, problem.start_time + np.r_[stamps[0] * np.arange(SPARE + 1, 1, -1), stamps], slots - 1)
        history._remember_start(problem, problem.start_time + np.r_[[times[0]] * SPARE, times])
        return history

    def _remember_start(self, problem: Problem, times: Floats) -> None:
        """Fill in the operands. One is held at its value in the first slot that its memory does not reach."""
        for memory, part in zip(problem.model.memories, _operand_columns(problem), strict=True):
            past = PastOfStart(problem, memory, problem.initial_values)
            past.require_fading()
            oldest = np.max(times, where=times <= problem.start_time - reach_of(past.weights), initial=times.min())
            self.ring[:, part] = past(oldest)
            for slot in np.flatnonzero(times > oldest) if past.varies else ():
                self.ring[slot, part] = past(times[slot])

    def slots_of(self, problem: Problem, index: int, slots: Ints) -> Floats:
        """(slots, unknowns): the stored values for one of the delays or, after those, of the memories."""
        return self.ring[slots, _columns_of_inputs(problem)[index]]

    def read(self, problem: Problem, weights: DelayWeights, ahead: float = 0.0) -> list[Floats]:
        """The values for each of the model's delays and memories. `weights` are for so long `ahead` of the present."""
        model, columns = problem.model, _columns_of_inputs(problem)
        if model.has_fixed_lags_only:
            return [self._between(*each) for each in zip(columns, weights.back, weights.weights, strict=True)]
        now = self.times[self.slot]
        ages = now + ahead - self.times[(self.slot - np.arange(len(self.times) - 1)) % len(self.times)]
        found, lags = [], model.lags_at(now + ahead)
        for symbol, part, kernel in zip(model.past_symbols, columns, (*lags, *model.weights), strict=True):
            if not isinstance(kernel, float):
                found.append(weighted_sum(self.ring[:, part], self.slot, slot_weights(kernel, ages)))
            elif -1e-9 * (now + model.reach) <= kernel <= max(ages[-1], model.reach):
                after, weight = locate(self.times, self.slot, kernel - ahead)
                found.append(self._between(part, (after, after + (weight != 0)), weight))
            else:
                remedy = "It must be 0 or more." if kernel < 0 else "Start again with a later `time.end`."
                reason = "" if kernel < 0 else ", which is more than the stored history"
                raise SimulationError(f"At t = {now + ahead:g} the delay in {symbol} is {kernel:g}{reason}. {remedy}")
        return found

    def after_jump(self, problem: Problem, delayed: list[Floats], step: float) -> list[Floats]:
        """The present delayed values, as an explicit step takes them if the history has just jumped."""
        if not problem.model.memories or self.times[self.slot - 1] != self.times[self.slot]:
            return delayed
        jump, first = self.ring[self.slot] - self.ring[self.slot - 1], len(problem.model.delays)
        memories = zip(delayed[first:], problem.model.weights, _operand_columns(problem), strict=True)
        return delayed[:first] + [each + weight_of_jump(kernel, step) * jump[part] for each, kernel, part in memories]

    def _between(self, columns: slice, back: Iterable[int], weight: float) -> Floats:
        after, before = (self.ring[(self.slot - k) % len(self.ring), columns] for k in back)
        return after + weight * (before - after)

    def write_next(self, problem: Problem, values: Floats, time: float) -> None:
        """Store the values of a step that has been tried and ends at this time, in the slot after the present."""
        row = self.ring[(self.slot + 1) % len(self.ring)]
        for species, part in _columns(problem).items():
            row[part] = values[problem.layout.slices[species]]
        for memory, part in zip(problem.model.memories, _operand_columns(problem), strict=True):
            row[part] = problem.remembered(memory)(time * (1 - BESIDE_JUMP), values)

    def write_jump(self, problem: Problem, values: Floats, time: float) -> None:
        """Store these values as the later side of a jump at the present time."""
        if self.times[self.slot - 1] == self.times[self.slot]:  # it has jumped already
            self.advance(-1)
        self.make_room(problem.model.reach)
        self.write_next(problem, values, time * (1 + 2 * BESIDE_JUMP))
        self.advance(1)
        self.times[self.slot] = time

    def has_operand_jumped(self, problem: Problem, values: Floats, time: float) -> bool:
        """Whether one is no longer what is stored, by more than a smooth change through time or rounding explains."""
        for memory, part in zip(problem.model.memories, _operand_columns(problem), strict=True):
            now, later = (problem.remembered(memory)(time * (1 + k * BESIDE_JUMP), values) for k in (1, 3))
            if (abs(now - self.ring[self.slot, part]) > 10 * abs(later - now) + 1e-12 * abs(now)).any():
                return True
        return False

    def with_tried(self, time: float) -> "History":
        """As it would be if the step that has been tried up to this time were accepted. It shares the ring."""
        later = History(self.ring, self.times.copy(), (self.slot + 1) % len(self.ring))
        later.times[later.slot] = time
        return later

    def stacked(self, unknowns: int) -> Floats:
        """A view of the ring as (slots, delayed species, unknowns), where the species share a space."""
        return self.ring.reshape(len(self.ring), self.ring.shape[1] // unknowns, unknowns)

    def advance(self, count: int) -> None:
        self.slot = (self.slot + count) % len(self.ring)

    def set_even_times(self, now: float, step: float) -> None:
        """Fill in `times` after a run of equal steps."""
        self.times = now - step * ((self.slot - np.arange(len(self.ring))) % len(self.ring))

    def weights_by_time(self, lags: Sequence[float] | Floats) -> DelayWeights:
        """From `times`."""
        found = np.array([locate(self.times, self.slot, float(lag)) for lag in lags]).reshape(-1, 2)
        return _weights(found[:, 0], found[:, 1])

    def weights_at_end(self, lags: Sequence[float], at_start: DelayWeights, step: float) -> DelayWeights:
        """For `NEAR_END` of a step from the present. A shorter delay extrapolates the last two slots."""
        if not lags:
            return NO_DELAYS
        ahead = np.array(lags) - NEAR_END * step
        return even_weights(ahead, at_start.spacing) if at_start.spacing else self.weights_by_time(ahead)

    def breakpoints(self, problem: Problem) -> list[float]:
        """In ascending order, the times after the start at which the delays reach back to a jump."""
        model, start = problem.model, problem.start_time
        jumps = self.times[self.times == np.roll(self.times, 1)].tolist() if model.past_symbols else []
        ages = [age for weights in model.weights for age in edges_of(weights)]
        found = {(jump + age, age) for jump in jumps for age in ages}
        for delay, lag in zip(model.delays, model.lags, strict=True):
            for jump in jumps:
                times = times_reaching(delay.lag, model.values, jump, lag) if delay.lag.has(TIME) else [jump + lag]
                found |= {(float(time), lag) for time in times}
        return sorted({time for time, lag in found if time - start > 1e-11 * (start + lag)})

    def make_room(self, longest: float) -> None:
        """Double the ring if the next two slots hold times that a delay may still reach."""
        if lacks_room(self.times, self.slot, longest):
            oldest_first = (self.slot + 1 + np.arange(len(self.ring))) % len(self.ring)
            order = np.concatenate([np.full(len(self.ring), oldest_first[0]), oldest_first])
            padding = np.concatenate([np.arange(len(self.ring), 0, -1) * longest, np.zeros(len(self.ring))])
            self.ring, self.times, self.slot = self.ring[order], self.times[order] - padding, len(order) - 1


def locate(times: Floats, slot: int, lag: float) -> tuple[int, float]:
    """How many slots back lies the step after the time so long ago, and the weight of the one before that.

    Two slots of one time hold the two sides of a jump, and at that time the later is read. It is compiled too.
    """
    now, oldest = times[slot % len(times)], len(times) - 2
    rounding, after, before = 1e-12 * (abs(now) + lag), 0, oldest
    while before - after > 1:
        middle = (after + before) // 2
        after, before = (
            (middle, before) if now - times[(slot - middle) % len(times)] < lag - rounding else (after, middle)
        )
    younger, older = now - times[(slot - after) % len(times)], now - times[(slot - before) % len(times)]
    if before < oldest and abs(older - lag) <= rounding and lag > rounding:
        return before, 0.0
    return after, (lag - younger) / (older - younger) if older > younger else 0.0


def lacks_room(times: Floats, slot: int, longest: float) -> bool:
    return bool(times[(slot + 3) % len(times)] > times[slot % len(times)] - longest)


def even_weights(lags: Sequence[float] | Floats, step: float) -> DelayWeights:
    """For a history of equal steps."""
    ratios = np.array(lags, dtype=float) / step
    ratios = np.where(np.abs(ratios - np.rint(ratios)) <= 1e-12 * ratios, np.rint(ratios), ratios)
    after = np.maximum(np.floor(ratios), 0)
    return _weights(after.astype(np.int64), ratios - after)._replace(spacing=step)


def _weights(after: Ints, weights: Floats) -> DelayWeights:
    return DelayWeights(np.stack([after, after + (weights != 0)], axis=1).astype(np.int64), weights)


def _columns(problem: Problem) -> dict[int, slice]:
    """Where each delayed species lies in a slot."""
    species = delayed_species(problem.model).tolist()
    ends = accumulate((problem.layout.spaces[index].size for index in species), initial=0)
    return {index: slice(*pair) for index, pair in zip(species, pairwise(ends), strict=True)}


def _operand_columns(problem: Problem) -> list[slice]:
    """Likewise for the operand of each memory."""
    if not problem.model.memories:
        return []
    first = max((part.stop for part in _columns(problem).values()), default=0)
    ends = accumulate((problem.remembered(memory).space.size for memory in problem.model.memories), initial=first)
    return [slice(*pair) for pair in pairwise(ends)]


def _columns_of_inputs(problem: Problem) -> list[slice]:
    columns = _columns(problem)
    return [columns[delay.species] for delay in problem.model.delays] + _operand_columns(problem)


def _width(problem: Problem) -> int:
    return max((part.stop for part in _columns_of_inputs(problem)), default=0)


def _aligned(shape: tuple[int, ...]) -> Floats:
    """Empty, and starting on a cache line, so that a vector of it need not straddle two."""
    room = np.empty(math.prod(shape) + 7)
    return room[-room.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)
