"""Three ways to sum a kernel's table over a lattice, which differ only in their cost and their rounding.

A transform leaves an error of about 1e-16 of the largest sum at every point. The other two add up the terms
themselves, so each sum is accurate beside its own size, and one of zeros is 0.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats, Ints
from fem_rd.fem.kernel_weights import Axis
from fem_rd.fem.lattice import Lattice
from fem_rd.machine import threads

_BLOCK = 32_768  # values that are transformed at once
_PAIRS = 2_000_000  # of points, that are handled at once


class Transform:
    """By the fast Fourier transform, with zeros beyond each side that is not periodic.

    Threads share blocks of a fixed size, so their number cannot change a bit of the result.
    """

    def __init__(self, table: Floats, axes: Sequence[Axis]) -> None:
        from scipy import fft

        self._axes, self._lengths, reaches = axes, padded_lengths(table, axes), np.array(table.shape) - 1
        pairs = zip(axes, self._lengths, reaches, strict=True)
        self._wraps = [int(reach) * (axis.is_periodic and length != axis.count) for axis, length, reach in pairs]
        kernel = table
        for along, (axis, length) in enumerate(zip(axes, self._lengths, strict=True)):
            whole = np.moveaxis(_mirrored(kernel, axis, along), along, 0)
            kernel = np.zeros((length, *whole.shape[1:]))
            np.add.at(kernel, np.arange(-reaches[along], reaches[along] + 1) % length, whole)
            kernel = np.moveaxis(kernel, 0, along)
        spectrum = fft.rfftn(kernel, workers=1).real
        self._kept = [slice(wrap, wrap + axis.count) for wrap, axis in zip(self._wraps, axes, strict=True)]
        self._columns = _blocks(spectrum.shape[-1], math.prod(spectrum.shape[:-1]))
        self._spectra = [spectrum[..., block].copy() for block in self._columns]

    def __call__(self, masses: Floats) -> Floats:
        """Axis by axis, so that lines of nothing but padding are left out, and in blocks that stay in the cache."""
        from scipy import fft

        lengths, last, rows = self._lengths, masses.ndim - 1, masses.reshape(-1, masses.shape[-1])
        waves, found = np.empty((len(rows), lengths[last] // 2 + 1), complex), np.empty(rows.shape)
        columns, blocks = waves.reshape(*masses.shape[:-1], -1), _blocks(len(rows), lengths[last])

        def forward(block: slice) -> None:
            waves[block] = fft.rfft(_wrapped(rows[block], 1, self._wraps[last]), lengths[last], workers=1)

        def multiply(block: slice, spectrum: Floats) -> None:
            part = columns[..., block]
            for along in reversed(range(last)):
                part = fft.fft(_wrapped(part, along, self._wraps[along]), lengths[along], along, workers=1)
            part *= spectrum
            for along in range(last):
                part = fft.ifft(part, axis=along, overwrite_x=True, workers=1)
                part = part[(slice(None),) * along + (self._kept[along],)]
            columns[..., block] = part

        def back(block: slice) -> None:
            found[block] = fft.irfft(waves[block], lengths[last], workers=1)[:, self._kept[last]]

        count = min(threads(), len(blocks) // 2) if len(blocks) > 3 else 1
        for task, *parts in ((forward, blocks), (multiply, self._columns, self._spectra), (back, blocks)):
            self._share(task, iter(list(zip(*parts, strict=True))), count)
        return found.reshape(masses.shape)

    def _share(self, task: Callable[..., None], jobs: Iterator[tuple[Any, ...]], count: int) -> None:
        """This thread and `count` − 1 others each take the next job until none is left."""

        def work() -> None:
            for arguments in jobs:
                task(*arguments)

        others = [self._pool.submit(work) for _ in range(count - 1)]
        work()
        for other in others:
            if not other.cancel():
                other.result()

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        """Its threads end when this object does."""
        return ThreadPoolExecutor(threads())


def _blocks(count: int, length: int) -> list[slice]:
    """Of so many lines of this length."""
    width = 8 * max(1, _BLOCK // (8 * length))
    return [slice(first, first + width) for first in range(0, count, width)]


def padded_lengths(table: Floats, axes: Sequence[Axis]) -> list[int]:
    """Of the transform along each axis. A period with a large prime factor is continued to a quicker length."""
    from scipy.fft import next_fast_len

    return [
        axis.count
        if axis.is_periodic and pow(math.factorial(23), 64, axis.count) == 0  # no prime factor is above 23
        else next_fast_len(axis.count + (width - 1) * (1 + axis.is_periodic), real=True)
        for axis, width in zip(axes, table.shape, strict=True)
    ]


def summed_directly(masses: Floats, table: Floats, axes: Sequence[Axis], *, is_product: bool) -> Floats:
    """Term by term, with no matrix. A table that `is_product` of one for each axis is summed axis by axis."""
    from scipy.ndimage import correlate1d

    def along_axis(values: Floats, weights: Floats, along: int) -> Floats:
        mode = "wrap" if axes[along].is_periodic else "constant"
        return correlate1d(values, _mirrored(np.trim_zeros(weights, "b"), axes[along]), along, mode=mode)

    if is_product:
        for along in range(table.ndim):
            masses = along_axis(masses, np.moveaxis(table, along, -1)[(0,) * (table.ndim - 1)], along)
        return masses / table.flat[0] ** (table.ndim - 1)
    found = np.zeros(masses.shape)
    for offsets in np.argwhere(table[..., 0]) if table.ndim > 1 else [()]:
        rows = along_axis(masses, table[tuple(offsets)], table.ndim - 1)
        for along, offset in enumerate(offsets):
            rows = _from_both_sides(rows, axes[along], along, offset)
        found += rows
    return found


def matrix_of_sums(table: Floats, lattice: Lattice) -> sparse.csr_array:
    """The sums with the lattice's `scatter` and `gather`, as one matrix on the unknowns."""
    pairs, size = _Pairs(table, lattice), lattice.gather.shape[0]
    scatter, gather = _rows(lattice.scatter.tocoo(), pairs.sources), _rows(lattice.gather.T.tocoo(), pairs.targets)
    length, parts = max(1, _PAIRS // pairs.most), []
    for first in range(0, len(pairs.targets), length):
        part = (gather[first : first + length].T @ (pairs.weights(slice(first, first + length)) @ scatter)).tocoo()
        parts.append((part.data, part.row.astype(np.int32), part.col.astype(np.int32)))
    entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((entries, (rows, columns)), (size, size))


def expected_entries(table: Floats, lattice: Lattice) -> tuple[float, float]:
    """About how many entries `matrix_of_sums` has, and how many pairs of points go into them."""
    if lattice.is_grid:
        reach = np.count_nonzero(table) * math.prod(2 - 1 / width for width in table.shape)
        return (count := lattice.gather.shape[0] * min(reach, lattice.gather.shape[0])), count
    pairs = _Pairs(table, lattice)
    weights = pairs.weights(np.linspace(0, len(pairs.targets) - 1, 8).astype(int))
    reached = (weights @ _rows(lattice.scatter.tocoo(), pairs.sources)).nnz
    return reached / 8 * np.count_nonzero(np.diff(lattice.gather.indptr)), weights.nnz / 8 * len(pairs.targets)


class _Pairs:
    """The weights between the points that hold mass and those that are read, which a thin habitat has few of."""

    def __init__(self, table: Floats, lattice: Lattice) -> None:
        from scipy.spatial import KDTree

        self.sources, self.targets = np.unique(lattice.scatter.indices), np.unique(lattice.gather.indices)
        self._table, self._widths = table, np.array(table.shape)
        self._from, self._to = (np.array(np.unravel_index(at, lattice.shape)).T for at in (self.sources, self.targets))
        self._periods = np.array([axis.count * (1 if axis.is_periodic else 3) for axis in lattice.axes])
        self._tree = KDTree(self._from / self._widths, boxsize=self._periods / self._widths)
        self._reach = (1 + 1e-9) * np.linalg.norm(np.argwhere(table) / self._widths, axis=1).max()
        self.most = min(len(self.sources), table.size * 2**table.ndim)  # of one target

    def weights(self, chosen: slice | Ints) -> sparse.csr_array:
        """(some of the targets, sources)."""
        targets = self._to[chosen]
        near = type(self._tree)(targets / self._widths, boxsize=self._periods / self._widths)
        pairs = near.sparse_distance_matrix(self._tree, self._reach, output_type="ndarray")
        offsets = abs(targets[pairs["i"]] - self._from[pairs["j"]])
        offsets = np.minimum(offsets, self._periods - offsets)
        entries = self._table[tuple(np.minimum(offsets, self._widths - 1).T)] * (offsets < self._widths).all(axis=1)
        weights = sparse.csr_array((entries, (pairs["i"], pairs["j"])), (len(targets), len(self.sources)))
        weights.eliminate_zeros()
        return weights


def _rows(matrix: sparse.coo_array, used: Ints) -> sparse.csr_array:
    """Without its empty rows."""
    return sparse.csr_array(
        (matrix.data, (np.searchsorted(used, matrix.row), matrix.col)), (len(used), matrix.shape[1])
    )


def _mirrored(table: Floats, axis: Axis, along: int = 0) -> Floats:
    """With the negative offsets too. Half a period is the same point on both sides, so each has half its weight."""
    table = np.moveaxis(table, along, 0)
    whole = np.concatenate([table[:0:-1], table])
    if axis.is_periodic and len(whole) > axis.count:
        whole[[0, -1]] /= 2
    return np.moveaxis(whole, 0, along)


def _wrapped(values: np.ndarray, along: int, count: int) -> np.ndarray:
    """Continued periodically by so many points at both ends of an axis."""
    return values.take(np.arange(-count, values.shape[along] + count), along, mode="wrap") if count else values


def _from_both_sides(values: Floats, axis: Axis, along: int, offset: int) -> Floats:
    """At each point, the sum of the values at the points that lie at this offset from it."""
    if axis.is_periodic:
        return np.sum([np.roll(values, shift, along) for shift in {offset, -offset % axis.count}], axis=0)
    if not offset:
        return values
    values = np.moveaxis(values, along, 0)
    found = np.zeros_like(values)
    found[offset:] = values[:-offset]
    found[:-offset] += values[offset:]
    return np.moveaxis(found, 0, along)
