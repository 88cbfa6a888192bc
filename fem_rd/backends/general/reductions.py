"""Sums and extremes of vectors, and the error norm of an automatic step.

Each chunk has its own result, and these are combined in order. So the number of threads cannot change a bit.
"""

from collections.abc import Callable
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from fem_rd.arrays import Bools, Floats
from fem_rd.backends.general.workspace import CHUNK, Workspace, chunks_of, history_row, level
from fem_rd.backends.jit.intrinsics import (
    copy_doubles,
    doubles,
    every_lane,
    greatest_lane,
    lanes,
    least_lane,
    multiply_add,
    sum_of_lanes,
)
from fem_rd.backends.jit.kernel import Call, ControlKernel, Kernel
from fem_rd.backends.jit.thread_team import team_size, together
from fem_rd.fem.layout import Layout
from fem_rd.fem.space import Space
from fem_rd.structs import struct
from fem_rd.timestep.backend import LEAST_SCALE
from fem_rd.timestep.samples import GREATEST, LEAST, MEAN, largest_size

MEAN_SQUARE = 3  # a summary has this column after a species' statistics


@struct
class _Request:
    """To summarise `own`·a + `share`·(b − a), in rows of one species' size. The vectors are given by address."""

    a: int = 0
    b: int = 0
    own: float = 0.0
    share: float = 0.0
    rows: int = 0
    stores: int = 0  # whether to store `a` in the history's next slot too


class Summaries(NamedTuple):
    """Summarises vectors that have up to `rows` parts of one species' size."""

    work: Workspace
    request: _Request
    chunks: Floats  # (chunks, rows, 4)
    call: Call

    @staticmethod
    def of(work: Workspace, rows: int, weights: Floats, is_inside: Bools | None = None) -> "Summaries":
        """The `weights` of the means are one vector, or one for each row. Only what `is_inside` has extremes."""
        request, chunks = _Request(), np.zeros((-(-work.size // CHUNK), rows, 4))
        gaps = np.zeros((0, 0)) if is_inside is None else np.where(is_inside, 0.0, inf)
        call = _summarise_chunks.bind(work, np.atleast_2d(weights), gaps, request, chunks)
        return Summaries(work, request, chunks, call)

    @staticmethod
    def of_species(work: Workspace, layout: Layout, weights_of: Callable[[Space], Floats]) -> "Summaries":
        """With a row for each species, over its own compartment."""
        if not layout.has_compartments:
            return Summaries.of(work, work.species, weights_of(layout.space))
        weights = np.array([weights_of(space) for space in layout.spaces])
        return Summaries.of(work, work.species, weights, layout.stacked(layout.is_inside))


def summarise(given: Summaries, vector: int, found: Floats) -> None:
    """Write a row of `found` for each part of the vector. A NaN shows in the mean, and not in the extremes."""
    summarise_line(given, vector, vector, 1.0, 0.0, found)


def summarise_line(given: Summaries, a: int, b: int, own: float, share: float, found: Floats) -> None:
    """As `summarise`, for own·a + share·(b − a)."""
    request, chunks = given.request, given.chunks
    request.a, request.b, request.own, request.share = a, b, own, share
    request.rows = len(found)
    together(given.work.team, given.call.entry, given.call.block)
    for row in range(len(found)):
        mean, least, greatest, square = 0.0, inf, -inf, 0.0
        for chunk in range(len(chunks)):
            part = chunks[chunk, row]
            mean, square = mean + part[MEAN], square + part[MEAN_SQUARE]
            least, greatest = min(least, part[LEAST]), max(greatest, part[GREATEST])
        found[row, MEAN], found[row, LEAST], found[row, GREATEST] = mean, least, greatest
        found[row, MEAN_SQUARE] = square


@ControlKernel
def summary_of(given: Summaries, found: Floats, vector: int) -> None:
    summarise(given, vector, found)


def check_tried(given: Summaries, found: Floats) -> bool:
    """Summarise the step that has been tried, store it in the history, and return whether it is valid."""
    given.request.stores = 1
    summarise(given, level(given.work, 1), found)
    given.request.stores = 0
    is_valid = are_finite(found)
    for s in range(len(found)):
        is_valid &= found[s, LEAST] >= given.work.floors[s]
    return is_valid


def are_finite(summary: Floats) -> bool:
    for row in range(len(summary)):
        if summary[row, MEAN] != summary[row, MEAN] or not isfinite(largest_size(summary[row])):
            return False
    return True


@Kernel
def _summarise_chunks(
    work: Workspace, all_weights: Floats, gaps: Floats, request: _Request, chunks: Floats, control: int, rank: int
) -> None:
    low, high = chunks_of(work.size, rank, team_size(control))
    own, share = request.own, request.share
    for chunk in range(low, high):
        count = min(CHUNK, work.size - CHUNK * chunk)
        for row in range(request.rows):
            offset = 8 * (row * work.size + CHUNK * chunk)
            a, b = doubles(request.a + offset), doubles(request.b + offset)
            weights = all_weights[row if len(all_weights) > 1 else 0][CHUNK * chunk :]
            mean, least, greatest, square = every_lane(0.0), every_lane(inf), every_lane(-inf), every_lane(0.0)
            for i in lanes(count):
                value = own * a[i] + share * (b[i] - a[i]) if share else a[i]
                mean, square = mean + weights[i] * value, multiply_add(weights[i] * value, value, square)
                gap = gaps[row, CHUNK * chunk + i] if len(gaps) else 0.0
                least, greatest = min(least, value + gap), max(greatest, value - gap)
            found = chunks[chunk, row]
            found[MEAN], found[MEAN_SQUARE] = sum_of_lanes(mean), sum_of_lanes(square)
            found[LEAST], found[GREATEST] = least_lane(least), greatest_lane(greatest)
        for row in range(len(work.stored) if request.stores else 0):
            source = request.a + 8 * (work.stored[row] * work.size + CHUNK * chunk)
            copy_doubles(history_row(work, 1, row) + 8 * CHUNK * chunk, source, count)


class ErrorNorm(NamedTuple):
    """As `Backend.largest_deviation`. The summaries are those of the step that has been tried and of the two before."""

    summaries: Summaries
    tried: Floats
    present: Floats
    previous: Floats
    numbers: Floats  # the two weights, and then each species' least scale
    chunks: Floats
    call: Call

    @staticmethod
    def of(summaries: Summaries, tried: Floats, is_free: np.ndarray) -> "ErrorNorm":
        work = summaries.work
        numbers, chunks = np.zeros(2 + work.species), np.zeros(-(-work.size // CHUNK))
        call = _deviation_in_chunks.bind(work, numbers, is_free, chunks)
        return ErrorNorm(summaries, tried, tried.copy(), tried.copy(), numbers, chunks, call)


@ControlKernel
def deviation_of_tried(given: ErrorNorm, shares: Floats, first: float, second: float) -> float:
    """`largest_deviation`, where only the summary of the step that has been tried is known."""
    summarise(given.summaries, level(given.summaries.work, 0), given.present)
    summarise(given.summaries, level(given.summaries.work, -1), given.previous)
    return largest_deviation(given, first, second, shares)


def largest_deviation(given: ErrorNorm, first: float, second: float, shares: Floats) -> float:
    if not are_finite(given.tried):
        return inf
    given.numbers[0], given.numbers[1] = first, second
    for s in range(len(shares)):
        peak = largest_size(given.present[s])
        scale = max(peak, largest_size(given.tried[s]), largest_size(given.previous[s]))
        given.numbers[2 + s] = shares[s] * scale + LEAST_SCALE if peak else inf
    together(given.summaries.work.team, given.call.entry, given.call.block)
    worst = 0.0
    for chunk in range(len(given.chunks)):
        worst = max(worst, given.chunks[chunk])
    return worst


@Kernel
def _deviation_in_chunks(
    work: Workspace, numbers: Floats, is_free: np.ndarray, chunks: Floats, control: int, rank: int
) -> None:
    low, high = chunks_of(work.size, rank, team_size(control))
    first, second = numbers[0], numbers[1]
    for chunk in range(low, high):
        worst = every_lane(0.0)
        for s in range(work.species):
            start, floor = s * work.size + CHUNK * chunk, numbers[2 + s]
            tried, present = doubles(level(work, 1)), doubles(level(work, 0))
            previous, older = doubles(level(work, -1)), doubles(level(work, -2))
            for i in lanes(start, start + min(CHUNK, work.size - CHUNK * chunk)):
                guess = present[i] + first * (present[i] - previous[i]) + second * (previous[i] - older[i])
                deviation = abs(tried[i] - guess) / max(floor, abs(tried[i]), abs(present[i]))
                worst = max(worst, deviation if is_free[i] else 0.0)
        chunks[chunk] = greatest_lane(worst)
