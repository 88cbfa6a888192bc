"""A parallel sparse direct solver: LDU factors laid out for a team of threads, and their triangular solves.

Each block of the matrix is split into independent parts and a separator (see `elimination_tree`). Forward
substitution runs on all parts at once, then each separator is solved, and then back substitution runs on all parts. A
part never writes to the separator: it accumulates into slots of its own, one for each separator unknown that it
touches, and these are summed in a fixed order. So the number of threads cannot change a bit of the result.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats, Ints
from fem_rd.backends.jit.intrinsics import PADDING, address_of, atomic_add, multiply_add, not_inlined, prefetch
from fem_rd.backends.jit.thread_team import barrier, team_size
from fem_rd.backends.linalg.csr import CSR, RightSide, evaluate_right_side
from fem_rd.backends.linalg.elimination_tree import partition
from fem_rd.backends.linalg.ldu_factors import ldu_factors
from fem_rd.machine import threads

_MAX_CONCURRENT_UNKNOWNS = 300_000  # unknowns up to which blocks are factorised at the same time; it doubles the memory
_FEW_UNKNOWNS = 1000  # for which threads only wait for each other
_PREFETCH_DISTANCE = 512  # entries: a page of memory, past which the processor does not look by itself


class Factor(NamedTuple):
    """The factors A[rows][:, columns] = (I + L) D (I + U), with the solve's work arrays.

    Indices past the last unknown are slots.
    """

    rows: Ints
    columns: Ints
    lower: CSR  # the columns of L; the same arrays as `upper` when A is symmetric
    upper: CSR
    inverse_pivots: Floats
    parts: Ints  # (parts, 4): the start and end of each part's rows, and of its slots
    separators: Ints  # (blocks, 4): likewise, with the slots of all its parts
    work_fractions: Floats  # the share of its block's work before the middle of each part, which picks its thread
    claims: Ints  # how often each part has been asked for
    slot_unknowns: Ints  # the unknown that each slot stands for
    work: Floats  # the unknowns, and then the slots


@dataclass(frozen=True)
class _BlockFactor:
    """The factors of one diagonal block, numbered on its own: its unknowns, and then its slots."""

    rows: Ints
    columns: Ints
    triangles: tuple[sparse.csr_array, ...]  # upper, and lower if it differs
    pivots: Floats
    bounds: Ints
    slot_bounds: Ints
    slot_unknowns: Ints


def factorise(matrix: sparse.csr_array, blocks: Sequence[Ints], kinds: Sequence[Ints | None]) -> Factor:
    """Factorise a block-diagonal matrix, or raise RuntimeError if it is singular.

    `blocks` are the sets of unknowns that are not coupled to each other. Each has its `kinds`, as in `ldu_factors`.
    """
    largest = max(map(len, blocks))
    pool = ThreadPoolExecutor(threads() if largest <= _MAX_CONCURRENT_UNKNOWNS else 1)
    try:
        each: Callable[..., Iterator[_BlockFactor]] = pool.map if largest > _FEW_UNKNOWNS else map
        factors = list(each(lambda own, kind: _factorise_block(matrix[own][:, own], own, kind), blocks, kinds))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C need not wait for SuperLU
    firsts = np.cumsum([0, *map(len, blocks)])
    slots = firsts[-1] + np.cumsum([0, *(len(block.slot_unknowns) for block in factors)])
    parts, separators, work_fractions = [], [], []
    for block, first, slot in zip(factors, firsts, slots, strict=False):
        rows, own = first + block.bounds, slot + block.slot_bounds
        parts.append(np.column_stack([rows[:-1], rows[1:], own[:-1], own[1:]]))
        separators.append([rows[-1], first + len(block.pivots), own[0], own[-1]])
        cumulative_work = block.triangles[0].indptr[block.bounds] + 4.0 * block.bounds
        work_fractions.append((cumulative_work[:-1] + cumulative_work[1:]) / 2 / (cumulative_work[-1] + 1))

    def concatenated(which: int) -> CSR:
        triangles = [block.triangles[which] for block in factors]
        indices = [
            t.indices + np.where(t.indices < t.shape[0], first, slot - t.shape[0])
            for t, first, slot in zip(triangles, firsts, slots, strict=False)
        ]
        starts = np.cumsum(np.concatenate([[0], *(np.diff(t.indptr) for t in triangles)]))
        data = np.concatenate([t.data for t in triangles])
        return CSR.of(sparse.csr_array((data, np.concatenate(indices), starts), (firsts[-1], slots[-1])))

    upper = concatenated(0)
    return Factor(
        np.concatenate([block.rows for block in factors]).astype(np.uint32),
        np.concatenate([block.columns for block in factors]).astype(np.uint32),
        concatenated(-1) if any(len(block.triangles) > 1 for block in factors) else upper,
        upper,
        1 / np.concatenate([block.pivots for block in factors]),
        np.concatenate(parts).astype(np.uint64),
        np.array(separators, dtype=np.uint64),
        np.concatenate(work_fractions),
        np.zeros((sum(map(len, parts)), PADDING), dtype=np.int64),
        np.concatenate([block.slot_unknowns + first for block, first in zip(factors, firsts, strict=False)]).astype(
            np.uint32
        ),
        np.zeros(slots[-1]),
    )


def _factorise_block(matrix: sparse.csr_array, unknowns: Ints, kinds: Ints | None) -> _BlockFactor:
    """Factorise one block, order it by parts, and redirect the parts' entries in the separator to slots."""
    factors = ldu_factors(matrix, kinds)
    (order, bounds), size = partition(factors), len(unknowns)
    position = np.argsort(order).astype(np.int32)
    triangles = [
        t[order] for t in ([factors.upper] if factors.lower is factors.upper else [factors.upper, factors.lower])
    ]
    crossings = []  # the entries that lead from a part to the separator, and the pair that each one joins
    for t in triangles:
        t.indices, t.has_sorted_indices = position[t.indices].astype(t.indptr.dtype), False
        t.sort_indices()
        entries = np.flatnonzero(t.indices[: t.indptr[bounds[-1]]] >= bounds[-1])
        parts = np.searchsorted(t.indptr[bounds], entries, side="right") - 1
        crossings.append((entries, parts * size + t.indices[entries]))
    pairs = np.unique(np.concatenate([pair for _, pair in crossings]))
    for t, (entries, pair) in zip(triangles, crossings, strict=True):
        t.resize((size, size + len(pairs)))
        t.indices[entries] = size + np.searchsorted(pairs, pair)
    rows, columns = unknowns[factors.rows[order]], unknowns[factors.columns[order]]
    slot_bounds = np.searchsorted(pairs, size * np.arange(len(bounds)))
    return _BlockFactor(rows, columns, tuple(triangles), factors.pivots[order], bounds, slot_bounds, pairs % size)


def solve(control: int, rank: int, factor: Factor, right: RightSide, solution: Floats) -> None:
    """Solve A·solution = right. Every thread of the team calls this; `solution` is complete after the next barrier."""
    size, work, unknowns = team_size(control), factor.work, len(factor.rows)
    for attempt in range(2 * len(factor.parts)):
        part = _claim_part(factor, rank, size, attempt, False)
        if part >= 0:
            first, last, first_slot, last_slot = _four(factor.parts[part])
            for slot in range(first_slot, last_slot):
                work[slot] = 0.0
            evaluate_right_side(right, first, last, work)
            _forward_substitute(factor, first, last)
    barrier(control, False)
    for separator in range(rank, len(factor.separators), size):
        first, last, first_slot, last_slot = _four(factor.separators[separator])
        evaluate_right_side(right, first, last, work)
        for slot in range(first_slot, last_slot):
            work[factor.slot_unknowns[slot - unknowns]] += work[slot]
        _forward_substitute(factor, first, last)
        _back_substitute(factor, first, last, solution)
        for slot in range(first_slot, last_slot):
            work[slot] = work[factor.slot_unknowns[slot - unknowns]]
    barrier(control, False)
    for attempt in range(2 * len(factor.parts)):  # the last part done is still in the cache
        part = _claim_part(factor, rank, size, attempt, True)
        if part >= 0:
            _back_substitute(factor, factor.parts[part, 0], factor.parts[part, 1], solution)


def _four(row: Ints) -> tuple[int, int, int, int]:
    return row[0], row[1], row[2], row[3]


def _claim_part(factor: Factor, rank: int, size: int, attempt: int, backwards: bool) -> int:
    """The part that this thread takes at this attempt, or −1: first its own, then any that others have not reached.

    This is work stealing. Each thread asks once for each part, so just one of them finds the part's count at a
    multiple of the team's size.
    """
    count = len(factor.parts)
    is_stealing = attempt >= count
    part = attempt % count if is_stealing == backwards else count - 1 - attempt % count
    if (int(factor.work_fractions[part] * size) == rank) == is_stealing:
        return -1
    return -1 if atomic_add(address_of(factor.claims[part]), 1) % size else part


def _prefetch_entries(rows: CSR, entry: int) -> None:
    prefetch(address_of(rows.data) + 8 * entry)
    prefetch(address_of(rows.indices) + 4 * entry)


@not_inlined
def _forward_substitute(factor: Factor, first: int, last: int) -> None:
    """Solve with I + L in place in `factor.work`, for the columns from `first` to before `last`."""
    (starts, indices, data), work = factor.lower, factor.work
    for column in range(first, last):
        value = -work[column]
        _prefetch_entries(factor.lower, starts[column] + _PREFETCH_DISTANCE)
        for k in range(starts[column], starts[column + 1]):
            work[indices[k]] = multiply_add(data[k], value, work[indices[k]])


@not_inlined
def _back_substitute(factor: Factor, first: int, last: int, solution: Floats) -> None:
    """Solve with D (I + U) for the rows from `first` to before `last`, and write them to `solution`."""
    (starts, indices, data), work, inverse_pivots, columns = (
        factor.upper,
        factor.work,
        factor.inverse_pivots,
        factor.columns,
    )
    for offset in range(last - first):
        row = last - 1 - offset
        _prefetch_entries(factor.upper, starts[row] - _PREFETCH_DISTANCE)
        # Two sums, farthest entries first: the nearest unknown may only just have been found.
        k, start, even, odd = starts[row + 1], starts[row], 0.0, 0.0
        while k > start + 1:
            k -= 2
            odd = multiply_add(data[k + 1], work[indices[k + 1]], odd)
            even = multiply_add(data[k], work[indices[k]], even)
        if k > start:
            odd = multiply_add(data[start], work[indices[start]], odd)
        work[row] = solution[columns[row]] = work[row] * inverse_pivots[row] - (even + odd)
