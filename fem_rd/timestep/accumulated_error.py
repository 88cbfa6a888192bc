"""The error that the automatic steps of a whole run have added up to.

A tolerance bounds the error of each step, and the equations may magnify those many times. So a second, coarse run
follows with steps twice as long. For a scheme of order p the two differ by 2ᵖ − 1 times the error of the first, which
is Richardson's estimate: see Hairer, Nørsett and Wanner (1993), Solving Ordinary Differential Equations I,
section II.4. The coarse run never changes the answer.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.errors import SimulationError, Warn
from fem_rd.problem import Problem
from fem_rd.timestep.automatic import AutomaticStepper
from fem_rd.timestep.recent_ranges import node_shares, recent_ranges, statistics
from fem_rd.timestep.scheme_choice import MOST_DEBT

_COARSENESS = 2.0
_FAR_ABOVE = 40  # times the tolerance, from which an error is warned of
_LEAST_WARNED, _ALWAYS_WARNED = 0.01, 0.1
_STRETCH_VALUES = 4_000_000
_DYING = 0.1  # the share of its recent size below which a density's error is no longer taken relative to itself


class AccumulatedError:
    """Keeps the coarse run, which is `state.coarse`, a little behind the true one, and compares them.

    The two take turns on one back end, so that they share its factors. The true run's records hold `compared steps`,
    its count of steps when the coarse one last caught up, and `coarse run failed`, the time at which that happened.
    """

    def __init__(self, stepper: AutomaticStepper) -> None:
        self._fine, self._state = stepper, stepper.state
        if self._state.coarse is None:
            self._state.coarse = self._state.independent_copy()
        self._coarse_state = self._state.coarse
        with self._turn():
            time = replace(stepper.time, steady=None)
            self._coarse = AutomaticStepper(
                stepper.backend, time, lambda *_: None, chooses_scheme=stepper.choice.is_free, coarseness=_COARSENESS
            )

    @property
    def is_behind(self) -> bool:
        """Whether the coarse run is due to catch up. It does so ever less often, since a turn can cost a factor."""
        return self._state.steps > 1.25 * float(self._state.records.get("compared steps", 0)) + 100

    def catch_up(self, between_steps: Callable[[], object]) -> None:
        """Take the whole coarse steps that fit before the present."""
        with self._advancing() as can_advance:
            while can_advance and self._coarse.steps_towards(self._state.time, self._stretch):
                self._require_progress()
                between_steps()
        self._state.records["compared steps"] = np.array(float(self._state.steps))

    def restart(self, old: Floats, new: Floats, change: Callable[[Floats], Floats] | None = None) -> None:
        """Give the coarse run the change from `old` to `new`, which `change` makes of any state if it is known.

        Otherwise the error stays, or shrinks with a value that does.
        """
        coarse = self._values_at(self._state.time)
        with self._turn(), np.errstate(all="ignore"):
            if coarse is None:
                coarse = new
            elif not (change and np.isfinite(changed := change(coarse)).all()):
                coarse = new + (coarse - old) * np.fmin(1, abs(new / old))
            else:
                coarse = changed
            self._coarse.accept_shortened()
            self._coarse.restart(coarse)

    def find_breakpoints(self) -> None:
        self._coarse.find_breakpoints()

    def report(self, time: float, values: Floats, warn: Warn) -> dict[str, dict[str, float]] | None:
        """Each species' estimated relative errors, with a warning if one is far above the tolerance.

        `field` is the root mean square error. `statistics` is that of the mean and the standard deviation, or of
        the ranges over which these have lately moved where that is less. Only that counts after a random start,
        which gives just one of many possible fields.
        """
        problem, tolerance, coarse = self._fine.problem, self._fine.time.tolerance, self._values_at(time)
        if coarse is None:
            warn(
                "The error of this run could not be estimated, since a second run with longer steps failed at "
                f"t = {float(self._state.records['coarse run failed']):g}. The result may depend on the steps: "
                f"compare it with one at `time.tolerance: {tolerance / 10:.0e}`."
            )
            return None
        with np.errstate(all="ignore"):
            fields, summaries = np.nan_to_num(self._differences(time, values, coarse) / (_COARSENESS**self._order - 1))
        judged = (summaries if problem.start.draws else fields)[: problem.controlled]
        judged = np.where(np.isin(np.arange(len(judged)), problem.model.stages), 0, judged)
        limit, worst = min(max(_FAR_ABOVE * tolerance, _LEAST_WARNED), _ALWAYS_WARNED), int(np.argmax(judged))
        if judged[worst] > limit:
            advised = max(1e-10, tolerance * (_LEAST_WARNED / 2 / judged[worst]) ** (1 + 1 / self._order))
            holds = "Its mean and spread are right but for their timing. " * bool(summaries[worst] < limit)
            warn(
                f"The tolerance of {tolerance:g} does not hold the result: the errors of the steps add up, and at "
                f"t = {time:g} {problem.model.species[worst]} may be off by {min(judged[worst], 1):.0%} or more. "
                f"{holds}Try `time.tolerance: {10 ** np.floor(np.log10(advised)):.0e}`. "
                "If the model is chaotic, no tolerance holds more than its statistics."
            )
        return {
            name: {"field": float(f"{field:.2g}"), "statistics": float(f"{summary:.2g}")}
            for name, field, summary in zip(problem.model.species, fields, summaries, strict=True)
            if name in problem.model.declared
        }

    @property
    def _stretch(self) -> int:
        """The steps that the coarse run takes between two looks at its progress, and at Ctrl-C."""
        return max(1, min(_STRETCH_VALUES // self._fine.problem.layout.size, 1000))

    @property
    def _order(self) -> int:
        return self._fine.scheme.order

    def _differences(self, time: float, fine: Floats, coarse: Floats) -> Floats:
        """(field and statistics, species), relative to each species' size."""
        problem = self._fine.problem
        now, other = statistics(problem, fine), statistics(problem, coarse)
        elapsed = time - problem.start_time
        ranges = recent_ranges(self._state.records, elapsed, now)
        moved = abs(ranges - recent_ranges(self._coarse_state.records, elapsed, other)).max(axis=(0, 1))
        squares = zip(problem.layout.spaces, problem.layout.split((fine - coarse) ** 2), strict=True)
        fields = np.sqrt([node_shares(space) @ square for space, square in squares])
        size, recent_size = _sizes(problem, now, ranges)
        return np.array([fields / size, np.minimum(abs(now - other).max(axis=0) / size, moved / recent_size)])

    def _values_at(self, time: float) -> Floats | None:
        """Those of the coarse run, unless it has failed."""
        with self._advancing() as can_advance:
            self._coarse.shortened = None
            while can_advance and not (self._coarse.has_reached(time) or self._coarse.shortened):
                self._coarse.advance(time, time, self._stretch)
                self._require_progress()
        return None if "coarse run failed" in self._state.records else self._coarse.values_at(time).copy()

    @contextmanager
    def _advancing(self) -> Iterator[bool]:
        """The coarse run's turn. It gives False if that run has failed, and notes it if it fails now."""
        self._coarse.horizon = self._fine.horizon
        try:
            with self._turn():
                yield "coarse run failed" not in self._state.records
        except SimulationError:
            self._state.records.setdefault("coarse run failed", np.array(self._coarse_state.time))

    def _require_progress(self) -> None:
        waiting = 2 * MOST_DEBT * ("stiff steps" in self._state.records)  # for `implicit`, once that has lost work
        if self._coarse_state.steps > 3 * self._state.steps + 1000 + waiting:
            raise SimulationError("the coarse run needs far more steps than the true one")

    @contextmanager
    def _turn(self) -> Iterator[None]:
        backend, problem = self._fine.backend, self._fine.problem
        backend.switch(problem, self._coarse_state)
        try:
            yield
        finally:
            backend.switch(problem, self._state)


def _sizes(problem: Problem, now: Floats, ranges: Floats) -> tuple[Floats, Floats]:
    """Each species' root mean square, now and at its recent greatest.

    A species that is signed may be passing through 0, or be only rounding, so its present size is no measure.
    """
    is_signed = np.array([name in problem.model.signed for name in problem.model.species])
    recent = np.hypot(*abs(ranges).max(axis=0))
    recent = np.maximum(recent, 1e-9 * recent.max() * is_signed)
    return np.maximum(np.hypot(*now), np.where(is_signed, 1, _DYING) * recent), recent
