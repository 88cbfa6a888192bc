"""A step of `rkc`, as `Rkc.step` takes it. Each stage is one program, which ends with the stage's recurrence."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.backends.general import workspace as w
from fem_rd.backends.general.dilution import diluted
from fem_rd.backends.general.method import CompiledMethod
from fem_rd.backends.general.programs import Number, Program
from fem_rd.backends.general.reductions import Summaries, check_tried, summarise
from fem_rd.backends.general.workspace import INVALID, NOT_CONVERGED, VALID, Workspace, begin_step, level, run
from fem_rd.backends.jit.intrinsics import address_of, doubles
from fem_rd.backends.jit.kernel import Call, ControlKernel
from fem_rd.model.symbols import OrderedSum
from fem_rd.newton import NotConverged
from fem_rd.structs import struct
from fem_rd.terms.operations import Operand, combined
from fem_rd.terms.reaction import Reaction, nodal_reactions
from fem_rd.timestep.history import NEAR_END, DelayWeights
from fem_rd.timestep.samples import GREATEST
from fem_rd.timestep.schemes import rkc
from fem_rd.timestep.spectral_bound import GROWTH_IN_STEP, linear_bound, nonlinear_bounds

_START, _OLDER = range(w.OWN_VECTORS, w.OWN_VECTORS + 2)
_MU, _NU, _MU_STEP, _GAMMA_STEP, _SHARE = range(w.OWN_NUMBERS, w.OWN_NUMBERS + 5)
_START_TIME, _OLDER_TIME, _TARGET_TIME = range(_SHARE + 1, _SHARE + 4)


@struct
class _Filled:
    stages: int = 0  # the number for which the table holds the weights


class _Arguments(NamedTuple):
    work: Workspace
    summaries: Summaries
    tried: Floats
    first_stage: Ints
    later_stage: Ints
    bounds: Ints  # the program of `nonlinear_bounds`
    fixed: Ints  # and that of the Dirichlet values
    fixed_values: Floats
    fixed_places: Ints
    vectors: Floats  # two stages; the first holds the bounds before
    bound_summary: Floats
    linear_bound: float
    is_autonomous: bool
    stages: Floats
    filled: _Filled


class ChebyshevMethod(CompiledMethod):
    def programs(self) -> list[Program]:
        problem, maker, size = self.problem, self.maker, self.work.size
        self._vectors, first_slope = np.zeros((2, problem.layout.size)), maker.parts(np.zeros(problem.layout.size))
        values, targets, starts, olders = map(maker.species, (w.VALUES, w.TARGET, _START, _OLDER))
        mu, nu, mu_step, gamma_step, share = (Number(0, k) for k in (_MU, _NU, _MU_STEP, _GAMMA_STEP, _SHARE))
        delays = range(len(problem.model.delays))
        between = [
            combined(
                lambda a, b, c: a + c * (b - a), maker.delayed(d), maker.delayed(len(delays) + d), share, size=size
            )
            for d in delays
        ]
        slopes = self._slopes(problem.non_local.linked_to([*values, *between]))
        first = [
            combined(lambda u, f, a: u + a * f, u, f, mu_step, size=size) for u, f in zip(values, slopes, strict=True)
        ]
        amounts = self._diluted(values, w.TIME), self._diluted(olders, _OLDER_TIME), self._diluted(slopes, w.TIME)
        later = [
            combined(_recurrence, *vectors, mu, nu, mu_step, gamma_step, size=size)
            for vectors in zip(starts, *amounts, first_slope, strict=True)
        ]
        first, later = (self._diluted(stage, _START_TIME, _TARGET_TIME) for stage in (first, later))
        bounds = zip(maker.parts(self._vectors[0]), nonlinear_bounds(problem, values), strict=True)
        return [
            maker.make(zip([*targets, *first_slope], [*first, *slopes], strict=True)),
            maker.make(zip(targets, later, strict=True)),
            maker.make(bounds if problem.nonlinear_terms else ()),
            self._fixed_program(),
        ]

    def _bind(self, programs: list[Program]) -> Call:
        first_stage, later_stage, bounds, fixed = (program.passes for program in programs)
        given = _Arguments(
            work=self.work,
            summaries=self.summaries,
            tried=self.tried,
            first_stage=first_stage,
            later_stage=later_stage,
            bounds=bounds,
            fixed=fixed,
            fixed_values=self.solvers.fixed_values,
            fixed_places=self.problem.dirichlet.indices.astype(np.int64),
            vectors=self._vectors,
            bound_summary=self.tried.copy(),
            linear_bound=linear_bound(self.problem),
            is_autonomous=self.problem.is_autonomous,
            stages=np.zeros((rkc.MOST_STAGES, 5)),
            filled=_Filled(),
        )
        return _attempt.bind(given)

    def load(self, step: float, delays: DelayWeights) -> None:
        self.work.load(self.state, delays, self.state.history.weights_at_end(self.problem.model.lags, delays, step))

    def attempt(self, step: float, delays: DelayWeights, nominal: float) -> bool:
        self.load(step, delays)
        if (outcome := self.maker.run(self.call, step, nominal)) == NOT_CONVERGED:
            raise NotConverged(rkc.TOO_MANY_STAGES)
        return outcome == VALID

    def _diluted(self, operands: Sequence[Operand], first: int, last: int = _START_TIME) -> list[Operand]:
        """Each species, from the time under one of the workspace's numbers to that under another."""
        return [diluted(self.problem, s, each, Number(0, first), Number(0, last)) for s, each in enumerate(operands)]

    def _slopes(self, inputs: list[Operand]) -> list[Operand]:
        """F for each species."""
        problem, space = self.problem, self.problem.layout.space
        loads = problem.operations([term for term in problem.terms if not isinstance(term, Reaction)], inputs)
        reactions = nodal_reactions(problem.terms, inputs, species=self.work.species)
        inverse_masses = {own: 1 / own.mass.diagonal() for own in problem.layout.spaces}
        return [
            combined(lambda f, load, m: OrderedSum(f, load * m), f, load, inverse_masses[own], size=space.size)
            for f, load, own in zip(reactions, loads, problem.layout.spaces, strict=True)
        ]


def _recurrence(*symbols: float) -> object:
    u, latest, older, slope, first_slope, mu, nu, mu_step, gamma_step = symbols
    return OrderedSum(u, mu * (latest - u) + nu * (older - u) + mu_step * slope + gamma_step * first_slope)


@ControlKernel
def _attempt(given: _Arguments, step: float, nominal: float) -> int:
    work, numbers, addresses, time = given.work, given.work.numbers, given.work.addresses, given.work.position.time
    begin_step(work, step)
    count = rkc.stage_count(step, given.linear_bound + GROWTH_IN_STEP * _nonlinear_bound(given, step))
    if count > rkc.MOST_STAGES:
        return NOT_CONVERGED
    if count != given.filled.stages:
        rkc.fill_stages(given.stages[:count])
        given.filled.stages = count
    addresses[_START] = addresses[_OLDER] = level(work, 0)
    numbers[w.TIME], numbers[_SHARE] = time, 0.0
    numbers[_START_TIME] = time
    for j in range(count):
        stage = given.stages[j]
        numbers[_MU], numbers[_NU] = stage[rkc.MU], stage[rkc.NU]
        numbers[_MU_STEP], numbers[_GAMMA_STEP] = step * stage[rkc.MU_TILDE], step * stage[rkc.GAMMA_TILDE]
        target = addresses[w.TARGET] = level(work, 1) if j == count - 1 else address_of(given.vectors[j & 1])
        numbers[_TARGET_TIME] = time + stage[rkc.SHARE] * step
        run(work, given.later_stage if j else given.first_stage)
        numbers[_OLDER_TIME] = numbers[w.TIME]
        numbers[w.TIME], numbers[_SHARE] = time + stage[rkc.SHARE] * step, stage[rkc.SHARE] / NEAR_END
        run(work, given.fixed)
        for k in range(len(given.fixed_places)):
            doubles(target)[given.fixed_places[k]] = given.fixed_values[k]
        addresses[_OLDER], addresses[w.VALUES] = addresses[w.VALUES], target
    return VALID if check_tried(given.summaries, given.tried) else INVALID


def _nonlinear_bound(given: _Arguments, step: float) -> float:
    greatest = 0.0
    for end in range(0 if not len(given.bounds) else 1 if given.is_autonomous else 2):
        given.work.numbers[w.TIME] = given.work.position.time + end * step
        run(given.work, given.bounds)
        summarise(given.summaries, address_of(given.vectors[0]), given.bound_summary)
        for s in range(len(given.bound_summary)):
            greatest = max(greatest, given.bound_summary[s, GREATEST])
    return greatest
