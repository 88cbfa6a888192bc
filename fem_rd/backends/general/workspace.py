"""What Python and the compiled loops share: where the state lies, and the arguments of the pass that is under way."""

from typing import NamedTuple

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.backends.jit.intrinsics import doubles
from fem_rd.backends.jit.thread_team import together
from fem_rd.problem import Problem
from fem_rd.structs import struct
from fem_rd.timestep.history import DelayWeights, delayed_species, locate, stored_positions
from fem_rd.timestep.state import State

CHUNK = 512  # entries that a pass takes at a time
INVALID, VALID, LACKS_FACTOR, NOT_CONVERGED = range(4)  # what a step that has been tried comes to

# In `addresses`: 0, for vectors that never move; the values that the terms read; the result; and a scheme's own.
ABSOLUTE, VALUES, TARGET, OWN_VECTORS, DELAYED = 0, 1, 2, 3, 12
# In `numbers`: the time, the step, the count of steps, a scheme's own, the delays' weights, and one for each species.
TIME, STEP, COUNT, OWN_NUMBERS, DELAY_WEIGHTS = 0, 1, 2, 3, 13


@struct
class Position:
    """The `State`, with its arrays by address. So another state can take its place, and nothing is bound again."""

    steps: int = 0
    restarted: int = 0
    time: float = 0.0
    last_step: float = 0.0
    levels: int = 0
    level_count: int = 0
    head: int = 0
    rates: int = 0
    ring: int = 0
    times: int = 0
    slot_count: int = 0
    slot: int = 0


class Workspace(NamedTuple):
    """`back` has three sets of a row for each delay: at the start of a step, at its end, and for any other use."""

    team: int  # the address of the team's control block
    alone: int  # and that of a team of one
    species: int
    size: int  # of one species
    position: Position
    addresses: Ints
    numbers: Floats
    floors: Floats
    stored: Ints  # the species in the history
    ring_rows: Ints  # for each row of `back`, the place of its species there
    back: Ints
    lags: Floats

    @staticmethod
    def of(problem: Problem, team: int, alone: int) -> "Workspace":
        model, rows = problem.model, 3 * len(problem.model.delays)
        return Workspace(
            team=team,
            alone=alone,
            species=len(model.species),
            size=problem.layout.space.size,
            position=Position(),
            addresses=np.zeros(DELAYED + 2 * rows, dtype=np.int64),
            numbers=np.zeros(DELAY_WEIGHTS + rows + len(model.species)),
            floors=np.zeros(len(model.species)),
            stored=delayed_species(model),
            ring_rows=np.tile(stored_positions(model), 3),
            lags=np.zeros(len(model.delays)),
            back=np.zeros((rows, 2), dtype=np.int64),
        )

    def load(self, state: State, *delays: DelayWeights) -> None:
        """Take up a state, with the weights of its delays at the start of the next step, and perhaps at its end."""
        at, history = self.position, state.history
        at.steps, at.time, at.last_step, at.head = state.steps, state.time, state.last_step, state.head
        at.levels, at.level_count, at.rates = state.levels.ctypes.data, len(state.levels), state.rates.ctypes.data
        at.restarted, self.floors[:] = state.restarted, state.floors
        if len(self.stored):
            at.ring, at.slot_count, at.slot = history.ring.ctypes.data, len(history.ring), history.slot
            at.times = history.times.ctypes.data
            for index, each in enumerate(delays):
                rows = slice(index * len(each.back), (index + 1) * len(each.back))
                self.back[rows], self.numbers[DELAY_WEIGHTS:][rows] = each.back, each.weights


def level(work: Workspace, offset: int) -> int:
    """The address of `State.level(offset)`."""
    at, index = work.position, work.position.head + offset
    index += at.level_count if index < 0 else -at.level_count if index >= at.level_count else 0
    return at.levels + 8 * work.species * work.size * index


def rates(work: Workspace, offset: int) -> int:
    """The address of the reactions at this step, or with an offset of −1 at the one before."""
    return work.position.rates + 8 * work.species * work.size * ((work.position.steps + offset) & 1)


def history_row(work: Workspace, offset: int, row: int) -> int:
    """The address of one stored species, so many slots after the present."""
    at = work.position
    return at.ring + 8 * work.size * ((at.slot + offset) % at.slot_count * len(work.stored) + row)


def history_times(work: Workspace) -> Floats:
    return doubles(work.position.times, work.position.slot_count)


def locate_delays(work: Workspace, which: int, ahead: float, least: float) -> None:
    """Set one set of the delays' rows for so long after the present, as if no delay were then below `least`."""
    for d in range(len(work.lags)):
        after, weight = locate(history_times(work), work.position.slot, max(work.lags[d] - ahead, least))
        row = which * len(work.lags) + d
        work.back[row, 0], work.back[row, 1], work.numbers[DELAY_WEIGHTS + row] = after, after + (weight != 0), weight


def species_number(work: Workspace, species: int) -> int:
    """Its place in `numbers`."""
    return DELAY_WEIGHTS + len(work.back) + species


def begin_step(work: Workspace, step: float) -> None:
    """Make the programs read the present."""
    numbers, at = work.numbers, work.position
    numbers[TIME], numbers[STEP], numbers[COUNT] = at.time, step, at.steps
    work.addresses[VALUES] = level(work, 0)
    for row in range(len(work.back)):
        for side in range(2):
            work.addresses[DELAYED + 2 * row + side] = history_row(work, -work.back[row, side], work.ring_rows[row])


def accept(work: Workspace, step: float, time: float) -> None:
    """As `State.accept`."""
    at = work.position
    at.steps, at.time, at.last_step = at.steps + 1, time, step
    at.head, at.slot = at.head + 1 if at.head + 1 < at.level_count else 0, at.slot + 1


def run(work: Workspace, passes: Ints) -> None:
    """Run a program. Each row has a pass's entry and block, and whether it is worth sharing with the team."""
    for index in range(len(passes)):
        together(work.team if passes[index, 2] else work.alone, passes[index, 0], passes[index, 1])


def chunks_of(size: int, rank: int, threads: int) -> tuple[int, int]:
    """The first of this thread's chunks of a vector, and the one after its last."""
    count = (size + CHUNK - 1) // CHUNK
    return (0, count) if threads == 1 else (count * rank // threads, count * (rank + 1) // threads)
