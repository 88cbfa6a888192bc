"""Many fixed steps in compiled code, and the samples that fall on them."""

from typing import NamedTuple

from fem_rd.arrays import Floats
from fem_rd.backends.general.workspace import VALID, Workspace, accept, level
from fem_rd.backends.jit.intrinsics import call_address, doubles
from fem_rd.backends.jit.kernel import ControlKernel
from fem_rd.timestep.samples import GREATEST, LEAST, MEAN, Samples


class Attempt(NamedTuple):
    """A `CompiledMethod.call` by address, and where it leaves its summary."""

    entry: int
    block: int
    tried: Floats


@ControlKernel
def take_fixed_steps(
    work: Workspace, attempt: Attempt, samples: Samples, count: int, step: float, offset: float
) -> int:
    """Returns how many were taken. It stops before one that is not valid, or that needs Python."""
    at = work.position
    for done in range(count):
        if call_address(attempt.entry, attempt.block, step, step) != VALID:
            return done
        accept(work, step, offset + (at.steps + 1) * step)
        while samples.taken[0] < len(samples.times) and samples.steps[samples.taken[0]] == at.steps:
            take_sample(work, samples, attempt.tried, level(work, 0), 0.0)
    return count


def take_sample(work: Workspace, samples: Samples, summary: Floats, values: int, share: float) -> None:
    """The next one, at this share of the way from these values to the step before. `summary` is of that point."""
    index, present, previous = samples.taken[0], doubles(values), doubles(level(work, -1))
    for s in range(work.species):
        statistics, row = samples.statistics[index, s], samples.values[index, s]
        statistics[0], statistics[1], statistics[2] = summary[s, MEAN], summary[s, LEAST], summary[s, GREATEST]
        for k in range(len(row)):
            i = s * work.size + samples.unknowns[k]
            row[k] = present[i] + share * (previous[i] - present[i]) if share else present[i]
    samples.taken[0] = index + 1
