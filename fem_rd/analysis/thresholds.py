"""Every threshold of every equilibrium, as one parameter crosses a range."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from sympy import Symbol

from fem_rd.analysis.bifurcation_tests import BIFURCATION_TESTS, MAX_GROWING, PEAK, BifurcationTest, Onset
from fem_rd.analysis.equilibrium_branches import Equilibrium, EquilibriumBranch, ParameterPath
from fem_rd.analysis.lyapunov import first_lyapunov
from fem_rd.analysis.threshold_search import Crossing, classify_end, crossings
from fem_rd.analysis.weighted_inputs import inputs_of, numbers_of, operand_of
from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.model.equilibria import equilibria
from fem_rd.model.equilibria import equilibrium as reference_state
from fem_rd.model.equilibrium_search import neutral_directions
from fem_rd.model.kinetics import Kinetics
from fem_rd.model.model import Model

MAX_BRANCHES = 24
_CELLS = 48
_SEARCH_INTERVAL = 4  # every so many samples are searched for new equilibria


@dataclass(frozen=True)
class Range:
    """The range of one parameter. A positive one of a factor of 500 or more is sampled logarithmically."""

    parameter: str
    low: float
    high: float

    @property
    def logarithmic(self) -> bool:
        return self.low > 0 and self.high >= 500 * self.low

    def at(self, fraction: float) -> float:
        """The value at a fraction of the way from `low` to `high`."""
        if self.logarithmic:
            return float(self.low ** (1 - fraction) * self.high**fraction)
        return float(self.low * (1 - fraction) + self.high * fraction)


@dataclass(frozen=True, eq=False)
class Threshold:
    """A bifurcation of a uniform equilibrium, at one `value` of the parameter."""

    value: float
    onset: Onset
    state: Floats
    lyapunov: float | None = None
    regimes: tuple[str | None, str | None] = (None, None)  # just below and just above


@dataclass(frozen=True, eq=False)
class Scan:
    """The equilibria and their thresholds over the range of one parameter."""

    range: Range
    thresholds: tuple[Threshold, ...]
    branches: tuple[tuple[tuple[float, Equilibrium], ...], ...]  # each equilibrium, sampled in order
    notes: tuple[str, ...]
    followed: tuple[EquilibriumBranch, ...] = ()  # what each of the `branches` was sampled from


def enters_equations(model: Model, parameter: str) -> bool:
    """Whether the equilibria or their dispersion relations can depend on a parameter."""
    parts = [*(part for _, part in model.formulas), *(model.guess or ())]
    parts += [part for value in inputs_of(model) for part in (operand_of(value, model), *numbers_of(value))]
    return any(part.has(*model.dependents(Symbol(parameter))) for part in parts)


def scan(model: Model, over: Range, axes: int) -> Scan:
    """Follows every equilibrium over a range, and locates its thresholds."""
    path = ParameterPath(lambda value: model.with_parameters({over.parameter: value}), axes)
    grid = [over.at(index / _CELLS) for index in range(_CELLS + 1)]
    if over.low == 0:  # as for a diffusivity or a delay, which act through their order of magnitude
        grid[1:1] = (grid[1] * 0.25 ** np.arange(8, 0, -1)).tolist()
    followed, notes = _follow_equilibria(path, grid)
    found, branches = [], []
    tests = BIFURCATION_TESTS if enters_equations(model, over.parameter) else ()
    for branch in followed:
        samples = _samples(branch, grid)
        located = _located(tests, branch, samples, grid)
        located = [c for c in located if c.onset.kind != "transcritical" or _is_inside(c.value, grid)]
        for value in _inner_ends(branch, grid):
            if end := classify_end(branch, value, 1e-9 * _grid_spacing(value, grid) + 1e-13 * abs(value)):
                located.append(end)
            else:
                notes.append(f"At {over.parameter} = {value:.8g} an equilibrium goes to infinity or meets a jump.")
        found += [_threshold(crossing, branch, _grid_spacing(crossing.value, grid)) for crossing in located]
        between = [(low + high) / 2 for low, high in pairwise(sorted(crossing.value for crossing in located))]
        branches.append(tuple((v, equilibrium) for v in sorted(samples + between) if (equilibrium := branch.at(v))))
        stabilities = [equilibrium.stability for _, equilibrium in branches[-1] if equilibrium.stability]
        if any((stability.uniform_roots.real > 0).sum() > MAX_GROWING for stability in stabilities):
            notes.append(f"Hopf points are not listed where more than {MAX_GROWING} roots grow already.")
    largest = np.max([abs(equilibrium.state) for sampled in branches for _, equilibrium in sampled], axis=0, initial=0)
    thresholds = _without_duplicates(found, over, largest)
    return Scan(over, thresholds, tuple(branches), tuple(dict.fromkeys(notes)), tuple(followed))


def _located(
    tests: Sequence[BifurcationTest], branch: EquilibriumBranch, samples: list[float], grid: list[float]
) -> list[Crossing]:
    """The crossings of all tests.

    Waves may not be counted once a uniform disturbance grows, so they are also looked for just before it does.
    """
    found = [crossing for test in tests if test is not PEAK for crossing in crossings(test, branch.at, samples)]
    uniform = (c.value for c in found if c.onset.kind in ("hopf", "transcritical"))
    beside = (value + side * 1e-4 * _grid_spacing(value, grid) for value in uniform for side in (-1, 1))
    samples = sorted({*samples, *(value for value in beside if samples[0] < value < samples[-1])})
    return found + list(crossings(PEAK, branch.at, samples) if PEAK in tests else ())


def _follow_equilibria(path: ParameterPath, grid: list[float]) -> tuple[list[EquilibriumBranch], list[str]]:
    """The branch of each equilibrium that a search finds at some values of the grid, and notes on any left out."""
    followed: list[EquilibriumBranch] = []
    notes: list[str] = []
    # The middle comes first: at the ends of a range, such as 0, models are often degenerate.
    pending = sorted({*grid[::_SEARCH_INTERVAL], grid[-1]}, key=lambda value: abs(grid.index(value) - len(grid) / 2))
    for value in pending:
        for state, continuum in _starting_states(path.model_at(value), notes if value == pending[0] else []):
            known = (branch.at(value) for branch in followed if branch.values[0] <= value <= branch.values[-1])
            if any(equilibrium and equilibrium.is_at(state) for equilibrium in known):
                continue
            if len(followed) == MAX_BRANCHES:
                return followed, [*notes, f"Only {MAX_BRANCHES} of the equilibria were followed."]
            branch = EquilibriumBranch(
                replace(path, continuum=continuum), {value: Equilibrium(path.model_at(value), state, path.axes)}
            )
            for onward in ([v for v in grid if v > value], [v for v in reversed(grid) if v < value]):
                for here, there in pairwise([value, *onward]):
                    if branch.extend(here, there) != there:
                        break
            if branch.values[-1] - branch.values[0] > 1e-9 * (grid[1] - grid[0]):
                followed.append(branch)
                pending += _steepest(branch) if value in grid else []
    return followed, notes


def _starting_states(model: Model, notes: list[str]) -> Iterator[tuple[Floats, bool]]:
    """Equilibria, the fullest first, and whether each stands for a continuum."""
    kinetics = Kinetics.of(model)
    states = sorted(equilibria(model, 192), key=lambda state: -np.count_nonzero(state))[: 2 * MAX_BRANCHES]
    isolated = [state for state in states if not len(neutral_directions(kinetics, state))]
    if len(isolated) < len(states):
        try:
            named = reference_state(model)
        except ScenarioError:
            notes.append("A continuum of equilibria is followed only from a guess: give `equilibrium`.")
        else:
            yield named, bool(len(neutral_directions(kinetics, named)))
    yield from ((state, False) for state in isolated)


def _steepest(branch: EquilibriumBranch) -> list[float]:
    """Values to search at, where the state changes abruptly: a narrow pair of folds may hide there."""
    states = np.array([branch.equilibria[value].state for value in branch.values])
    scale = np.where(states.any(0), abs(states).max(0), 1)
    slopes = abs(np.diff(states, axis=0) / scale).max(-1) / np.diff(branch.values)
    if (top := int(slopes.argmax())) in (0, len(slopes) - 1) or slopes[top] < 1.5 * np.median(slopes):
        return []
    low, high = branch.values[top : top + 2]
    for _ in range(20):
        first, half, last = branch.at(low), branch.at(middle := (low + high) / 2), branch.at(high)
        if not (first and half and last):
            break
        early = abs((half.state - first.state) / scale).max() > abs((last.state - half.state) / scale).max()
        low, high = (low, middle) if early else (middle, high)
    return [low - 1e-9 * (branch.values[-1] - branch.values[0]), middle]


def _inner_ends(branch: EquilibriumBranch, grid: list[float]) -> list[float]:
    """The ends of a branch that are not ends of the range."""
    return [value for value in (branch.values[0], branch.values[-1]) if _is_inside(value, grid)]


def _is_inside(value: float, grid: list[float]) -> bool:
    """Whether a value is clear of the range's ends.

    There, as where a rate is 0, an equilibrium may degenerate with no exchange of stability.
    """
    return min(value - grid[0], grid[-1] - value) > 1e-6 * _grid_spacing(value, grid)


def _grid_spacing(value: float, grid: list[float]) -> float:
    """The width of the grid's interval that holds `value`."""
    return float(np.diff(grid)[np.clip(np.searchsorted(grid, value) - 1, 0, len(grid) - 2)])


def _samples(branch: EquilibriumBranch, grid: list[float]) -> list[float]:
    """The values at which to apply the tests: the grid's, and those between where the state has changed by 5%.

    They stop short of the branch's ends, where a root is 0.
    """
    ends, span = _inner_ends(branch, grid), branch.values[-1] - branch.values[0]
    clear = [v for v in branch.values if all(abs(v - end) > 1e-8 * min(span, abs(end) or span) for end in ends)]
    largest = np.array([abs(equilibrium.state) for equilibrium in branch.equilibria.values()]).max(0)
    samples = clear[:1]
    for value in clear[1:]:
        old, new = branch.equilibria[samples[-1]].state, branch.equilibria[value].state
        if value in grid or value == clear[-1] or (abs(new - old) > 0.05 * abs(old) + 1e-4 * largest).any():
            samples.append(value)
    return samples


def _threshold(crossing: Crossing, branch: EquilibriumBranch, spacing: float) -> Threshold:
    """A crossing with its Lyapunov coefficient and the regimes on either side."""
    value, onset, equilibrium = crossing
    low, high = branch.values[0], branch.values[-1]
    offset = 1e-5 * min(high - low, spacing)
    below, above = (branch.at(v) if low <= v <= high else None for v in (value - offset, value + offset))
    value = value if abs(value) > 1e-11 * spacing else 0.0
    return Threshold(
        value=value,
        onset=onset,
        state=equilibrium.state,
        lyapunov=lyapunov_coefficient(crossing),
        regimes=(below.regime if below else None, above.regime if above else None),
    )


def lyapunov_coefficient(crossing: Crossing) -> float | None:
    """The first Lyapunov coefficient if the crossing is a Hopf point without delay or memory, and else None."""
    equilibrium = crossing.equilibrium
    if crossing.onset.kind != "hopf" or any(equilibrium.model.lags) or equilibrium.model.memories:
        return None
    return first_lyapunov(equilibrium.model, equilibrium.state, crossing.onset.omega)


def _without_duplicates(found: list[Threshold], over: Range, largest: Floats) -> tuple[Threshold, ...]:
    """Each threshold once, in order.

    Two equilibria end in a fold, and two or three meet where they exchange stability.
    """
    merged: list[Threshold] = []
    # The equilibrium that goes on has the more accurate value, so it comes first.
    for new in sorted(found, key=lambda threshold: (None in threshold.regimes, threshold.onset.kind == "fold")):
        for index, old in enumerate(merged):
            kinds = {old.onset.kind, new.onset.kind}
            near = abs(old.value - new.value) <= 1e-9 * abs(old.value) + 1e-12 * (over.high - over.low)
            if near and kinds <= {"fold", "transcritical"} and (abs(old.state - new.state) <= 1e-4 * largest).all():
                if kinds == {"fold"}:  # each end is off by the square root of rounding, in opposite ways
                    merged[index] = replace(old, state=(old.state + new.state) / 2)
                break
            if (
                near
                and len(kinds) == 1
                and np.allclose([*old.state, *old.onset[1:3]], [*new.state, *new.onset[1:3]], 1e-6, 0)
            ):
                break
        else:
            merged.append(new)
    return tuple(sorted(merged, key=lambda threshold: threshold.value))
