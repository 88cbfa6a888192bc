"""The runs and checks of `verify`: a base run, its reruns, and the comparison of their statistics."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from fem_rd.errors import ScenarioError, SimulationError
from fem_rd.io.result import Result
from fem_rd.preparation.costs import require_memory_for
from fem_rd.preparation.prepared import PreparedRun, prepare_on
from fem_rd.workflows.studies import checks, persistence, reruns, variants
from fem_rd.workflows.studies.agreement import Discrepancy, Reference, Tolerances
from fem_rd.workflows.studies.checks import Check
from fem_rd.workflows.studies.drift import trends
from fem_rd.workflows.studies.persistence import LASTS, PERSISTENCE, WEAKER_START, Fate, LongerRun
from fem_rd.workflows.studies.reruns import NotApplicable, Rerun
from fem_rd.workflows.studies.run_statistics import SpeciesStatistics, StatisticsRecorder, is_moving
from fem_rd.workflows.studies.runner import StudyRunner
from fem_rd.workflows.studies.timing import Timing

BASE, FINER_MESH, SMALLER_STEP, UNSTRUCTURED_MESH = "base", "finer mesh", "smaller step", "unstructured mesh"
SEED, ROUNDING, LONGER_RUN = "another seed", "rounding", "longer run"
# The runs from the scenario's start and from others. The last is made only for a rerun that keeps disagreeing.
STARTS = (BASE, "repeat 1", "repeat 2", "repeat 3")
_COMPARED = (FINER_MESH, SMALLER_STEP, UNSTRUCTURED_MESH)
RUN_LABELS = (
    *(*STARTS, *_COMPARED, LONGER_RUN, WEAKER_START),
    *(f"{label} {number}" for label in _COMPARED for number in range(1, len(STARTS))),
)
_OF_INVASION = ("mean", "contrast")  # the statistics that count for it, beside its timing
_FREED = 10  # how many times as fast as the base run a rerun drifts, if the base run's mesh or step held it still


class _NotRun(Exception):
    """A rerun could not be made, or failed. The message says why; `is_essential` is as for a Check."""

    def __init__(self, reason: str, is_essential: bool) -> None:
        super().__init__(reason)
        self.is_essential = is_essential


class Verification:
    """The verification of one scenario. The constructor makes the base run, and `checks` makes the reruns.

    A failure of the base run is raised. A failure of a rerun is reported in its check.
    """

    def __init__(self, base: PreparedRun, runner: StudyRunner, tolerances: Tolerances) -> None:
        self.base, self._runner, self._tolerances = base, runner, tolerances
        self._timings: dict[str, Timing] = {}
        self.result, self._recorder = self._run(BASE, base)
        self.invaders = self._timings[BASE].invaders
        self.patterned_species = checks.patterned_species(self.result)
        patterns = [self.result.summary["pattern"][name] for name in self.patterned_species]
        self.averaged = bool(base.scenario.noise) or any(map(is_moving, patterns))
        self.runs = {BASE: self._statistics(self.result, self._recorder)}
        self.fates: dict[str, Fate] = {}
        self.followed_to = self.result.time
        self._is_stochastic = variants.is_stochastic(base.scenario)
        self._other_start = reruns.other_seed if self._is_stochastic else reruns.perturbed_start
        is_irregular = any(found["motion"] == "irregular" for found in patterns)  # as weather makes any invasion
        self._chance_matters = self._is_stochastic or (is_irregular and not self.invaders)
        self._has_grown = False

    def checks(self) -> list[Check]:
        """Make every check. The repeats run first, since the other reruns are compared with their spread."""
        if self._is_stochastic:
            seed = _attempt(SEED, self._check_repeats)
            rounding = Check(ROUNDING, None, "Another seed is a far larger disturbance.")
        else:
            seed = Check(SEED, None, "Nothing in the scenario is random.")
            rounding = _attempt(ROUNDING, self._check_repeats)
        finer = partial(reruns.finer_mesh, has_pattern=bool(self.patterned_species))
        return [
            _attempt(FINER_MESH, partial(self._check_rerun, plan=finer, essential=True)),
            _attempt(SMALLER_STEP, partial(self._check_rerun, plan=reruns.smaller_step, essential=True)),
            seed,
            _attempt(UNSTRUCTURED_MESH, partial(self._check_rerun, plan=reruns.unstructured_mesh, essential=False)),
            rounding,
            checks.resolution(self.base, self.result),
            checks.origin(self.base, self.result, self._recorder),
            _attempt(PERSISTENCE, self._check_persistence),
            checks.linear_theory(self.base, self.result),
            _attempt(WEAKER_START, self._check_weaker_start),
        ]

    def _check_repeats(self, name: str) -> Check:
        """Run the repeats from other starts, and check that they all have a pattern or all have none."""
        settings = [self._repeat(number) for number in range(1, len(STARTS) - 1)]
        return checks.from_repeats(name, " and ".join(dict.fromkeys(settings)), self._references())

    def _repeat(self, number: int) -> str:
        """Run the scenario from another start. Returns what that changed."""
        return self._rerun(STARTS[number], partial(self._other_start, self.base, number), essential=False)[0]

    def _check_rerun(self, name: str, *, plan: Callable[[PreparedRun], Rerun], essential: bool) -> Check:
        """Make a rerun, and check it against the base run and its repeats.

        Where chance may account for a discrepancy, it counts only if it recurs from each of the other starts.
        """
        setting, result, recorder = self._rerun(name, partial(plan, self.base), essential)
        found = [*self._discrepancies(name, BASE), *self._freed(recorder, result.time)]
        failing, starts = [each for each in found if each.ratio > 1], 1
        may_be_chance = (
            self._chance_matters
            and (self.patterned_species or self.invaders)
            and not any(d.is_decisive for d in failing)
        )
        with suppress(_NotRun):  # then the discrepancy stands
            while may_be_chance and failing and starts < len(STARTS):
                recurring = self._failing_from(starts, name, plan)
                failing, starts = [each for each in failing if each.subject in recurring], starts + 1
        if starts == 1:
            return checks.from_discrepancies(name, setting, found)
        if failing:
            return checks.from_discrepancies(name, f"{setting}, and likewise from {starts - 1} other starts", failing)
        finding = f"the statistics differ only by chance: no difference holds for all of {starts} starts"
        return Check(name, True, f"With {setting}, {finding}.")

    def _failing_from(self, number: int, name: str, plan: Callable[[PreparedRun], Rerun]) -> set[tuple[str, ...]]:
        """Make a rerun from the start of a repeat. Returns the subjects in which it disagrees with that repeat."""
        if STARTS[number] not in self.runs:
            self._repeat(number)
        label, repeat = f"{name} {number}", prepare_on(self._other_start(self.base, number).scenario, self.base.space)
        self._rerun(label, partial(plan, repeat), essential=False)
        return {each.subject for each in self._discrepancies(label, STARTS[number]) if each.ratio > 1}

    def _discrepancies(self, label: str, start: str) -> Iterator[Discrepancy]:
        for known in self._references(start):
            found = known.discrepancies(self.runs[label][known.name])
            yield from (each for each in found if not self.invaders or each.subject[1] in _OF_INVASION)
        tolerance, has_noise = self._tolerances["timing"], bool(self.base.scenario.noise)
        yield from self._timings[start].discrepancies(self._timings[label], tolerance, has_noise=has_noise)

    def _freed(self, recorder: StatisticsRecorder, now: float) -> Iterator[Discrepancy]:
        """The patterns that stand still in the base run and drift in a rerun, if too slowly to have got far."""
        for name in self.patterned_species:
            usual = {trend.statistic: abs(trend.change) for trend in trends(self._recorder, name, self.result.time)}
            for trend in trends(recorder, name, now):
                is_new = abs(trend.change) > _FREED * usual.get(trend.statistic, 0)
                if is_new and trend.is_one_way and trend.is_drifting:
                    description = f"{persistence.in_words(name, trend)}, where the scenario's own stands still"
                    yield Discrepancy((name, "drift"), description, is_decisive=True)

    def _check_persistence(self, name: str) -> Check:
        """Run on beyond the end, and check that the pattern lasts."""
        if not self.patterned_species:
            return Check(name, None, "There is no pattern to last.")
        if self.invaders:
            return Check(name, None, "The scenario records an invasion, which is judged as it passes.")
        if self.base.problem.dilutes:
            return Check(name, None, "The habitat goes on changing, so the pattern is judged as it is at the end.")
        if self.result.summary.get("stopped"):
            return Check(name, None, "An event stops the run, so it cannot be followed further.", essential=True)
        if self.result.summary.get("steady") and not self.base.scenario.noise:
            self.fates = dict.fromkeys(self.patterned_species, Fate(LASTS, "it is a stable steady state"))
            return Check(name, True, "The run stopped at a stable steady state.")
        time = self.base.scenario.time
        last = min((each.span[1] for each in self.base.scenario.measurements), default=math.inf)
        lengths = [length for length in persistence.LENGTHS if time.at(length) <= last] or persistence.LENGTHS[:1]
        setting, prepared = self._prepare(partial(reruns.longer, self.base, max(lengths)), essential=True)
        watch = LongerRun(prepared, time, self.patterned_species)
        with _reporting_failure(setting):
            observers = [(watch.recorder, watch.recorder.interval)]
            now = self._runner.run(LONGER_RUN, prepared, observers, callbacks=[(watch, time.duration)]).time
        self.fates, self.followed_to = {each: watch.fate(each, now) for each in self.patterned_species}, now
        self._has_grown = all(watch.has_grown(each, now) for each in self._lasting_species())
        return watch.check(self.fates, now)

    def _check_weaker_start(self, name: str) -> Check:
        """Check that what seems to last is not merely the start, changing too slowly to tell."""
        if not (species := self._lasting_species()):
            return Check(name, None, "There is no lasting pattern to test.")
        if self._has_grown:
            return Check(name, None, "The pattern has grown beyond the start, so it is no remnant of that.")
        setting, result, _ = self._rerun(name, partial(reruns.weaker_start, self.base), essential=False)
        return persistence.weaker_start(self.result, result, species, setting)

    def _lasting_species(self) -> list[str]:
        return [name for name, fate in self.fates.items() if fate.word == LASTS]

    def _references(self, start: str = BASE) -> list[Reference]:
        """A reference for each species with a pattern; or for all, if none has one, in case a rerun finds one.

        The run from `start` comes first in each.
        """
        runs = [self.runs[label] for label in dict.fromkeys((start, *STARTS)) if label in self.runs]
        return [
            Reference(name, [run[name] for run in runs], self._tolerances, bool(self.base.scenario.noise))
            for name in self.patterned_species or self.result.species
        ]

    def _rerun(self, label: str, plan: Callable[[], Rerun], essential: bool) -> tuple[str, Result, StatisticsRecorder]:
        """Make a rerun and record its statistics. Returns what it changed, with what `_run` returns."""
        setting, prepared = self._prepare(plan, essential)
        with _reporting_failure(setting):
            result, recorder = self._run(label, prepared)
        self.runs[label] = self._statistics(result, recorder)
        return setting, result, recorder

    def _prepare(self, plan: Callable[[], Rerun], essential: bool) -> tuple[str, PreparedRun]:
        try:
            rerun = plan()
            prepared = variants.prepare_stable(rerun.scenario)
            require_memory_for(prepared, in_memory=self._runner.folder is None)
        except NotApplicable as reason:
            raise _NotRun(str(reason), False) from None
        except ScenarioError as error:
            raise _NotRun(f"It cannot be run: {error.problem}. {error.remedy}".rstrip(), essential) from None
        if (step := prepared.scenario.time.step) != rerun.scenario.time.step:
            scheme = variants.explicit_name(rerun.scenario)
            return f"{rerun.setting} (and step {step:g}, for {scheme}'s limit)", prepared
        return rerun.setting, prepared

    def _run(self, label: str, prepared: PreparedRun) -> tuple[Result, StatisticsRecorder]:
        recorder = StatisticsRecorder(prepared)
        result = self._runner.run(label, prepared, [(recorder, recorder.interval)])
        self._timings[label] = Timing.of(prepared.scenario, result)
        return result, recorder

    def _statistics(self, result: Result, recorder: StatisticsRecorder) -> dict[str, SpeciesStatistics]:
        return {name: recorder.statistics(result, name, self.averaged) for name in result.species}


def _attempt(name: str, check: Callable[[str], Check]) -> Check:
    """The check of this name, or one that says why it could not be made."""
    try:
        return check(name)
    except _NotRun as reason:
        return Check(name, None, str(reason), reason.is_essential)


@contextmanager
def _reporting_failure(setting: str) -> Iterator[None]:
    try:
        yield
    except (ScenarioError, SimulationError) as error:
        raise _NotRun(f"With {setting}, the run failed: {error}", True) from None
