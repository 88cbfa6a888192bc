"""Where formulas that name the time jump, and how finely they must be followed in between.

Error control sees a formula only at the times where steps land. So both are found beforehand, by bisection with
interval arithmetic, which misses no pulse however short it is.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr, Symbol

from fem_rd.arrays import Floats, Ints
from fem_rd.data.time_series import MapSeries
from fem_rd.errors import Place, ScenarioError
from fem_rd.model.evaluation import arguments_of, evaluate
from fem_rd.model.intervals import Interval, enclose
from fem_rd.model.measured import Handle, Measured, Measurements, measured_maps
from fem_rd.model.symbols import TIME, Floor, Less, LessEqual, Modulo, Sign, Where
from fem_rd.terms.coefficients import Coefficients

JUMP_MARGIN = 1e-13  # the share of a jump's time by which a time lies safely before or after it
_PLACES = 24  # at which a formula of both place and time is examined
_MOST_INTERVALS = 4_000_000
_SHORTEST = 1e-9  # share of the time, below which a smooth change is not divided further


@dataclass(frozen=True, eq=False)
class Forcing:
    """A formula that names the time and no species, between two times.

    `known` gives each other symbol a number, or a value at each of a few places. These are all the places that
    differ, if `is_complete`.
    """

    formula: Expr
    known: Mapping[Symbol, Floats]
    is_complete: bool
    start: float
    end: float
    place: Place
    _found_flips: dict[tuple[object, ...], Floats] = field(default_factory=dict)
    _stretches: dict[float, list[tuple[Floats, Floats]]] = field(default_factory=dict)

    def values(self, times: Floats) -> Floats:
        """(places, times)."""
        given = {symbol: value[:, None] if value.ndim else value for symbol, value in self.known.items()}
        return np.atleast_2d(evaluate(self.formula, {**given, TIME: times}))

    @cached_property
    def jumps(self) -> Floats:
        """The times at which a switch changes, in ascending order. One that moves over a large mesh has none."""
        exact = [atom for atom in self._switches if self.is_complete or not self._varies_in_space(atom)]
        return distinct_times([self._flips(atom, known) for atom in exact for known in self._places(atom)])

    @property
    def varies_jointly(self) -> bool:
        """Whether place and time meet within a function, other than as a choice by `where`."""
        return any(map(self._varies_in_space, self._functions))

    def stretches(self, share: float) -> list[tuple[Floats, Floats]]:
        """For each function in the formula, the starts and the ends of the stretches of time that resolve it.

        Within each, it changes by at most this share of its range. Those in which it is constant are left out.
        """
        if share not in self._stretches:
            self._stretches[share] = [
                self._divide(atom, known, share)
                for atom in self._functions
                for known in (self._places(atom) if not isinstance(atom, Less | LessEqual) else ())
            ]
        return self._stretches[share]

    def moving_pulses(self) -> Iterator[Floats]:
        """For each place that was examined, the times of the switches that `jumps` leaves out."""
        moving = [atom for atom in self._switches if not self.is_complete and self._varies_in_space(atom)]
        for known in self._places(sympy.Add(*moving, evaluate=False)) if moving else ():
            yield distinct_times([self._flips(atom, known) for atom in moving])

    def sample_times(self, share: float) -> Floats:
        """Times that resolve the formula, with one on either side of each jump."""
        jumps = np.concatenate([self.jumps, *self.moving_pulses()])
        edges = [times for pair in self.stretches(share) for times in pair]
        sides = [jumps + side * self.margin(jumps) for side in (-1, 1)]
        return np.unique(np.concatenate([np.linspace(self.start, self.end, math.ceil(1 / share) + 1), *edges, *sides]))

    def margin(self, times: Floats) -> Floats:
        """How far from a jump at each of these times the formula surely has the value of one side."""
        return JUMP_MARGIN * np.maximum(abs(times), 1e-9 * (self.end - self.start))

    @cached_property
    def _functions(self) -> list[Expr]:
        atoms = self.formula.atoms(sympy.Function, sympy.Pow) - self.formula.atoms(Where)
        return _ordered(atom for atom in atoms if atom.has(TIME))

    @cached_property
    def _switches(self) -> list[Expr]:
        return _switches(self.formula)

    def _varies_in_space(self, part: Expr) -> bool:
        return any(value.ndim and part.has(symbol) for symbol, value in self.known.items())

    def _places(self, part: Expr) -> Iterator[dict[Symbol, ArrayLike]]:
        count = max(value.size for value in self.known.values()) if self._varies_in_space(part) else 1
        return ({symbol: v[index] if v.ndim else v for symbol, v in self.known.items()} for index in range(count))

    def _flips(self, switch: Expr, known: Mapping[Symbol, ArrayLike]) -> Floats:
        """The times at which a piecewise constant function changes its value."""
        key = (switch, *(float(np.asarray(value)) for symbol, value in known.items() if switch.has(symbol)))
        if key not in self._found_flips:
            self._found_flips[key] = self._find_flips(switch, known)
        return self._found_flips[key]

    def _find_flips(self, switch: Expr, known: Mapping[Symbol, ArrayLike]) -> Floats:
        low, high = (
            np.array([time + side * self.margin(np.array(time))]) for time, side in ((self.start, 0), (self.end, 2))
        )
        found = []
        while len(low):
            edges = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, 9)
            edges[:, -1] = high
            low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
            before, after = (enclose(switch, known, {TIME: (times, times)})[0] for times in (low, high))
            least, most = enclose(switch, known, {TIME: (low, high)})
            changes, is_short = before != after, high - low <= self.margin(high) / 8
            # Where a condition only touches its threshold, the bounds stay apart over ever more intervals.
            may_change = (least != most) & (np.count_nonzero((least != most) & ~changes) < _MOST_INTERVALS / 40)
            found.append(high[changes & is_short])
            low, high = (times[(changes | may_change) & ~is_short] for times in (low, high))
            self._require_few(8 * len(low))
        return np.concatenate(found)

    def _divide(self, atom: Expr, known: Mapping[Symbol, ArrayLike], share: float) -> tuple[Floats, Floats]:
        """Bisect the times between the function's jumps."""
        edges = np.r_[self.start, distinct_times(self._flips(switch, known) for switch in _switches(atom)), self.end]
        low, high = edges[:-1] + self.margin(edges[:-1]), edges[1:] - self.margin(edges[1:])
        low, high, seen, starts, ends = low[low < high], high[low < high], [math.inf, -math.inf], [], []
        while len(low):
            middle = (low + high) / 2
            values = evaluate(atom, {**known, TIME: np.r_[low, middle, high]})
            values = values[np.isfinite(values)]
            seen = [values.min(initial=seen[0]), values.max(initial=seen[1])]
            least, most = enclose(atom, known, {TIME: (low, high)})
            with np.errstate(invalid="ignore"):
                widths = np.where(least == most, 0, most - least)
            is_long = high - low > _SHORTEST * np.maximum(abs(high), 1e-3 * (self.end - self.start))
            splits = is_long & (widths > max(share * (seen[1] - seen[0]), 1e-9 * max(-seen[0], seen[1]), 0))
            starts.append(low[~splits & (widths > 0)])
            ends.append(high[~splits & (widths > 0)])
            low, high = np.r_[low[splits], middle[splits]], np.r_[middle[splits], high[splits]]
            self._require_few(len(low))
        # The first stretches are bounded by jumps, and their lengths say nothing about the function.
        return np.sort(np.concatenate([[], *starts[1:]])), np.sort(np.concatenate([[], *ends[1:]]))

    def _require_few(self, count: int) -> None:
        if count > _MOST_INTERVALS:
            problem = f"this changes too often to be followed up to t = {self.end:g}"
            raise TooFast(problem, "Write its mean in its place, or give a fixed `time.step`.", self.place)


class TooFast(ScenarioError):
    """A formula jumps or oscillates millions of times."""


def forcings(
    expressions: Iterable[Expr], coefficients: Coefficients, nodes: Ints, *, span: tuple[float, float], place: Place
) -> Iterator[Forcing]:
    """The largest parts of these expressions that name the time and nothing that the run computes."""
    given = {TIME, *coefficients.constants, *coefficients.spatial}
    expressions = [each for expression in expressions for each in _without_maps(expression)]
    for part in _ordered({part for expression in expressions for part in _timed_parts(expression, given)}):
        known = coefficients.known_at([part], nodes)
        needed = {symbol: np.asarray(known[symbol], dtype=float) for symbol in _ordered(arguments_of(part) - {TIME})}
        few, is_complete = _at_few_places(part, needed, span)
        values = tuple((symbol, tuple(value) if value.ndim else float(value)) for symbol, value in few.items())
        yield _shared_forcing(part, values, is_complete, span, place)


@lru_cache(maxsize=32)
def _shared_forcing(
    part: Expr, values: tuple[tuple[Symbol, ArrayLike], ...], is_complete: bool, span: Interval, place: Place
) -> Forcing:
    """The same object for the same forcing, which is then not examined again when another parameter changes."""
    return Forcing(part, {symbol: np.array(value) for symbol, value in values}, is_complete, *span, place)


def distinct_times(groups: Iterable[Floats]) -> Floats:
    """All the times in ascending order. Of those that differ only by rounding, the last is kept."""
    times = np.sort(np.concatenate([[], *groups]))
    return times[np.diff(times, append=np.inf) > 8 * JUMP_MARGIN * abs(times)]


def _without_maps(expression: Expr) -> Iterator[Expr]:
    """The expression with an unknown in place of each map that varies in time; and a table that changes as fast."""
    maps = measured_maps(expression)
    yield expression.xreplace({part: sympy.Dummy() for part in maps})
    yield from (Measured(_fastest(part.measurements), part.args[1]) for part in maps)


@lru_cache(maxsize=32)
def _fastest(maps: Measurements) -> Handle:
    assert isinstance(maps.series, MapSeries)
    return Handle(replace(maps, series=maps.series.fastest))


def _timed_parts(expression: Expr, given: set[Symbol]) -> Iterator[Expr]:
    if not expression.has(TIME):
        return
    if expression.is_Mul:
        known = [factor for factor in expression.args if factor.free_symbols <= given]
        if len(timed := [factor for factor in known if factor.has(TIME)]) > 1:
            yield sympy.Mul(*timed)
            expression = sympy.Mul(*(factor for factor in expression.args if factor not in known), evaluate=False)
            yield from _timed_parts(expression, given)
            return
    elif expression.free_symbols <= given and not expression.is_Add:
        yield expression
        return
    for argument in expression.args:
        yield from _timed_parts(argument, given)


def _at_few_places(part: Expr, known: dict[Symbol, Floats], span: Interval) -> tuple[dict[Symbol, Floats], bool]:
    """The values at places where the part changes, and whether these are all such places."""
    if not (varying := [symbol for symbol, value in known.items() if value.ndim]):
        return known, True
    least, most = enclose(part, known, {TIME: span})
    table = np.column_stack([known[symbol] for symbol in varying])
    is_active = np.broadcast_to(least != most, len(table))
    rows = np.unique(table[is_active] if is_active.any() else table[:1], axis=0)
    chosen = rows[np.unique(np.linspace(0, len(rows) - 1, _PLACES).round().astype(int))]
    return known | dict(zip(varying, chosen.T, strict=True)), len(chosen) == len(rows)


def _switches(expression: Expr) -> list[Expr]:
    """Piecewise constant functions of the time, of which one changes wherever the expression jumps."""
    found = expression.atoms(Less, LessEqual, Floor, Sign)
    found |= {Floor(modulo.args[0] / modulo.args[1]) for modulo in expression.atoms(Modulo)}
    found |= {part for part in expression.atoms(Measured) if part.measurements.series.is_stepped}
    return _ordered(switch for switch in found if switch.has(TIME))


def _ordered(expressions: Iterable[Expr]) -> list[Expr]:
    return sorted(expressions, key=str)
