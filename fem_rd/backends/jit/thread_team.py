"""A team of persistent threads that run compiled jobs together, and their barrier.

The workers stay inside compiled code from one job to the next, give up their core whenever they wait, and go to sleep
when no job comes. So a job starts within microseconds, and runs that share cores do not hold each other up.

A job is a bound kernel whose last two arguments are `control`, the address of the team's shared counters, and `rank`,
the thread's number from 0.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from fem_rd.backends.jit.intrinsics import PADDING, atomic_add, atomic_read, call_address, integers, pause, yield_core
from fem_rd.backends.jit.kernel import Call, ControlKernel

# Byte offsets into the control block, each on a cache line of its own.
_SLOT_BYTES = 8 * PADDING
_SIZE, _CLOSED, _AWAKE, _JOBS_POSTED, _ARRIVED, _FAILURES, _JOB, _JOBS_TAKEN = (slot * _SLOT_BYTES for slot in range(8))
_SIGNAL = _SLOT_BYTES // 2  # beside each thread's count of jobs taken
_SPINS = 200  # before a waiting thread yields its core: some microseconds
_IDLE_YIELDS = 2000  # before an idle worker sleeps: about a millisecond
_AT_ONCE = 2  # under `_AWAKE`, in place of 0 or 1: the workers are to sleep without waiting


class Team:
    """`size` threads, counting the caller's. Compiled code that `run` calls shares its jobs with them by `together`."""

    def __init__(self, size: int) -> None:
        self._counters = np.zeros((_JOBS_TAKEN + size * _SLOT_BYTES) // 8, dtype=np.int64)
        self._counters[_SIZE // 8] = self.size = size
        self.control, self._workers = self._counters.ctypes.data, list[tuple[threading.Thread, threading.Event]]()

    def run(self, call: Call, *arguments: float) -> Any:
        """Make the call on this thread, with the others awake for as long as it lasts."""
        if self.size == 1:
            return call(*arguments)
        if not self._workers:
            self._start()
        try:
            self._wake()
            return call(*arguments)
        finally:
            self._counters[_AWAKE // 8] = 0

    @contextmanager
    def resting(self) -> Iterator[None]:
        """Within `run`: lets the others sleep while Python does work that has threads of its own."""
        self._counters[_AWAKE // 8] = _AT_ONCE
        try:
            yield
        finally:
            self._wake()

    def _wake(self) -> None:
        self._counters[_AWAKE // 8] = 1
        for _, wake in self._workers:
            if not wake.is_set():
                wake.set()

    def share(self, job: Call) -> None:
        """As `together`, from Python."""
        self.run(self._together, job.entry, job.block)

    @cached_property
    def _together(self) -> Call:
        return _share.bind(self.control)

    def close(self) -> None:
        """Stop the workers, and wait for them to end. They start again when they are needed."""
        self._counters[_CLOSED // 8] = 1
        for worker, wake in self._workers:
            wake.set()
            if worker.ident and worker is not threading.current_thread():
                worker.join()
        self._workers = []

    def _start(self) -> None:
        def work(rank: int, wake: threading.Event) -> None:
            while not counters[_CLOSED // 8]:
                do_jobs(rank)
                wake.wait()
                wake.clear()

        counters, do_jobs, workers = self._counters, _do_jobs.bind(self.control), []
        counters[_CLOSED // 8] = 0
        for rank in range(1, self.size):
            wake = threading.Event()
            workers.append((threading.Thread(target=work, args=(rank, wake), daemon=True), wake))
        self._workers = workers
        try:
            for worker, _ in workers:
                worker.start()
        except BaseException:  # a job must not wait for a thread that never started
            self.close()
            raise


def together(control: int, entry: int, block: int) -> None:
    """Have every thread do a job, and wait until all are done."""
    if team_size(control) > 1:
        integers(control + _JOB)[0], integers(control + _JOB)[1] = entry, block
        atomic_add(control + _JOBS_POSTED, 1)
    call_address(entry, block, control, 0)
    barrier(control, False)


_share = ControlKernel(together)


@ControlKernel
def _do_jobs(control: int, rank: int) -> None:
    while _next_job(control, rank):
        call_address(integers(control + _JOB)[0], integers(control + _JOB)[1], control, rank)
        barrier(control, False)


def team_size(control: int) -> int:
    return integers(control + _SIZE)[0]


def _next_job(control: int, rank: int) -> bool:
    """Wait for a job, and return False when it is time to sleep."""
    taken, waited = integers(control + _JOBS_TAKEN + rank * _SLOT_BYTES), 0
    while atomic_read(control + _JOBS_POSTED) == taken[0]:
        awake = atomic_read(control + _AWAKE)
        if atomic_read(control + _CLOSED) or awake == _AT_ONCE or (waited > _IDLE_YIELDS and not awake):
            return False
        waited += 1
        yield_core()
    taken[0] += 1
    return True


def barrier(control: int, failed: bool) -> bool:
    """Wait until every thread of the team has arrived, and return whether any of them `failed`."""
    size = team_size(control)
    if size == 1:
        return failed
    generation = _barrier_generation(control)
    failures = integers(control + _FAILURES)  # two, since a fast thread may already be at the next barrier
    if failed:
        failures[generation & 1] = generation
    atomic_add(control + _ARRIVED, 1)
    return not _wait_for_counter(control, _ARRIVED, generation * size) or failures[generation & 1] == generation


def signal(control: int, rank: int) -> None:
    """Tell the other threads that what this one has written so far may be read. Call it once between two barriers."""
    own = control + _JOBS_TAKEN + rank * _SLOT_BYTES + _SIGNAL
    atomic_add(own, _barrier_generation(control) - atomic_read(own))


def await_signal(control: int, rank: int) -> None:
    """Wait until thread `rank` has called `signal` since the last barrier."""
    if team_size(control) > 1:
        _wait_for_counter(control, _JOBS_TAKEN + rank * _SLOT_BYTES + _SIGNAL, _barrier_generation(control))


def _barrier_generation(control: int) -> int:
    """The number of the next barrier, counted from 1."""
    return atomic_read(control + _ARRIVED) // team_size(control) + 1


def _wait_for_counter(control: int, counter: int, least: int) -> bool:
    """Wait until the counter at this offset reaches `least`. False means that the team was closed first."""
    waited = 0
    while atomic_read(control + counter) < least:
        waited += 1
        if waited < _SPINS:
            pause()
        elif atomic_read(control + _CLOSED):
            return False
        else:
            yield_core()
    return True
