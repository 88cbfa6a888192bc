"""What a step has passed over, as `PassedOver.error` finds it where formulas are enough."""

from typing import NamedTuple

import numpy as np
from sympy import Expr

from fem_rd.arrays import Floats, Ints
from fem_rd.backends.general import workspace as w
from fem_rd.backends.general.programs import Number, Programs, Vector
from fem_rd.backends.general.reductions import ErrorNorm, Summaries, summarise
from fem_rd.backends.general.workspace import Workspace, history_times, level, locate_delays, run
from fem_rd.backends.jit.intrinsics import address_of, bits_of
from fem_rd.backends.jit.kernel import ControlKernel
from fem_rd.model.symbols import Absolute, Less, Maximum, Where
from fem_rd.problem import Problem
from fem_rd.terms.operations import Operand, combined
from fem_rd.terms.reaction import Reaction, nodal_reactions
from fem_rd.timestep.backend import LEAST_SCALE
from fem_rd.timestep.history import NEAR_END
from fem_rd.timestep.passed_over import bend_operations, relative_to_size
from fem_rd.timestep.samples import GREATEST, largest_size

_KEEPS = w.OWN_NUMBERS  # 0 for the first slot within a step, and 1 for the others


class Checks(NamedTuple):
    """Three programs. The first and the last write rates of change that were missed, relative to the values."""

    work: Workspace
    bends: Ints
    slot: Ints  # notes where one slot of the history lies furthest from what the step assumed
    history: Ints
    missed: Floats
    bend_count: int
    summaries: Summaries
    found: Floats


def checks_of(problem: Problem, maker: Programs, weights: Floats) -> Checks | None:
    """None if some check takes more than formulas."""
    work, size, delays = maker.work, maker.work.size, problem.model.delays
    old, new, step = maker.species(w.VALUES), maker.species(w.TARGET), Number(0, w.STEP)
    floors = [Number(0, w.species_number(work, s)) for s in range(work.species)]
    now, other = ([maker.delayed(first + d) for d in range(len(delays))] for first in (0, len(delays)))
    late = [
        combined(_at_end, stored, old[delay.species], new[delay.species], lag, step, size=size)
        for stored, delay, lag in zip(other, delays, problem.model.lags, strict=True)
    ]
    bends = bend_operations(problem, [*old, *now], [*new, *late], floors=floors, step=step)
    if bends is None or (delays and not all(isinstance(term, Reaction) for term in problem.explicit_terms)):
        return None
    stored, assumed = ([Vector.of(row) for row in np.zeros((len(delays), size))] for _ in range(2))
    noted: list[tuple[Vector, Operand]] = []
    for d in range(len(delays)):
        row = 2 * len(delays) + d
        value, ahead = Vector(size, w.DELAYED + 2 * row, 0), Number(0, w.DELAY_WEIGHTS + row)
        expected = combined(
            lambda a, b, lead, last: a + lead * last * (a - b),
            now[d],
            other[d],
            ahead,
            Number(0, w.OWN_NUMBERS + 1),
            size=size,
        )
        kept = [combined(Where, Number(0, _KEEPS), each, now[d], size=size) for each in (stored[d], assumed[d])]
        is_further = combined(_is_further, value, expected, *kept, ahead, size=size)
        for target, found, earlier in zip((stored[d], assumed[d]), (value, expected), kept, strict=True):
            noted.append((target, combined(Where, is_further, found, earlier, size=size)))
    true, used = (
        nodal_reactions(problem.terms, problem.non_local.linked_to([*old, *each]), species=work.species)
        for each in (stored, assumed)
    )
    differences = [
        relative_to_size(
            problem, s, combined(lambda a, b: (a - b) / 2, true[s], used[s], size=size), old[s], new[s], floors[s]
        )
        for s in range(work.species if delays else 0)
    ]
    missed = np.zeros((len(bends) + len(differences), size))
    rows = [Vector.of(row) for row in missed]
    return Checks(
        work=work,
        bends=maker.make(zip(rows, bends, strict=False)).passes,
        slot=maker.make(noted).passes,
        history=maker.make(zip(rows[len(bends) :], differences, strict=True)).passes,
        missed=missed,
        bend_count=len(bends),
        summaries=Summaries.of(work, len(missed), weights),
        found=np.zeros((len(missed), 4)),
    )


def _at_end(stored: Expr, old: Expr, new: Expr, lag: Expr, step: Expr) -> Expr:
    """A short delay reaches into the step itself."""
    return stored + Maximum(1 - lag / step, 0) * (new - old)


def _is_further(value: Expr, expected: Expr, stored: Expr, assumed: Expr, ahead: Expr) -> Expr:
    return Less(0, ahead) * (1 - Less(Absolute(value - expected), Absolute(stored - assumed)))


@ControlKernel
def passed_over(given: Checks, norm: ErrorNorm, shares: Floats, step: float) -> int:
    """The bits of the error of the step that has been tried, since a call by address returns an integer."""
    work, rows, greatest = given.work, given.bend_count, 0.0
    for s in range(work.species):
        size = max(largest_size(norm.present[s]), largest_size(norm.tried[s]))
        work.numbers[w.species_number(work, s)] = shares[s] * size + LEAST_SCALE
    work.addresses[w.TARGET] = level(work, 1)
    locate_delays(work, 1, NEAR_END * step, 0.0)
    w.begin_step(work, step)
    run(work, given.bends)
    if _slots_within(work, step, 1):
        last = work.position.last_step
        locate_delays(work, 1, -last, 0.0)
        work.numbers[w.OWN_NUMBERS + 1], count = 1 / last, 0
        while _slots_within(work, step, count):
            work.numbers[_KEEPS], count = min(count, 1), count + 1
            w.begin_step(work, step)
            run(work, given.slot)
        run(work, given.history)
        rows = len(given.missed)
    summarise(given.summaries, address_of(given.missed), given.found[:rows])
    for row in range(rows):
        greatest = max(greatest, given.found[row, GREATEST])
    return bits_of(step * greatest)


def _slots_within(work: Workspace, step: float, skipped: int) -> bool:
    """Point each delay's third row at a slot that it passes in this step, after so many others, with the time until
    then as its weight; or −1, if it passes no more. Returns whether any does."""
    times, at, delays, found = history_times(work), work.position, len(work.lags), False
    for d in range(delays):
        lag, back, row = work.lags[d], work.back[d, 1], 2 * delays + d
        while back >= 0 and times[(at.slot - back) % len(times)] - (at.time - lag) <= 1e-12 * (at.time + lag):
            back -= 1
        back -= skipped
        ahead = times[(at.slot - back) % len(times)] - (at.time - lag)
        is_within = back >= 0 and ahead < step
        work.back[row, 0], work.numbers[w.DELAY_WEIGHTS + row] = max(back, 0), ahead if is_within else -1.0
        found |= is_within
    return found
