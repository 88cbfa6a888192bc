"""What a step has passed over. An IMEX step reads the reactions only at its start, and so does its error estimate.

Within the step a threshold may be crossed, a narrow range of densities passed through, or a pulse come back from
the history. These checks look at the reactions along the whole of a step that has been tried.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr, Symbol

from fem_rd.arrays import Floats, Ints
from fem_rd.fem.boundaries import nodes_of
from fem_rd.model import symbols as s
from fem_rd.model.evaluation import formulas
from fem_rd.model.intervals import enclose
from fem_rd.model.jumps import averaged
from fem_rd.model.measured import Measured, measured_maps
from fem_rd.model.past_weights import mean_of, spread_of
from fem_rd.problem import Problem
from fem_rd.terms.operations import Operand, combined, formula
from fem_rd.timestep.backend import LEAST_SCALE
from fem_rd.timestep.history import NEAR_END
from fem_rd.timestep.state import State

_SMOOTH_POWER = 4  # up to this degree, the slopes of a rational reaction show what lies a step ahead
_MONOTONE = (
    s.exp,
    sympy.log,
    s.tanh,
    s.erf,
    s.sinh,
    s.arctan,
    s.Less,
    s.LessEqual,
    s.Sign,
    s.Minimum,
    s.Maximum,
    s.Where,
)
_PIECES, _MOST_NODES = 16, 256  # into which a step is cut, at so many nodes, to confirm what the bounds suggest


@dataclass(frozen=True)
class _SharpRate:
    """A part of a species' rate of change that can change with no warning in its slopes.

    `known` has its constants and what varies in space, at the `unknowns` where it acts.
    """

    species: int
    formula: Expr
    known: Mapping[Symbol, ArrayLike]
    unknowns: Ints | slice
    may_rise_and_fall: bool
    is_per_head: bool  # whether it is the rate at which a small disturbance grows


class PassedOver:
    """Bounds the change that a step which has been tried has missed."""

    def __init__(self, problem: Problem, state: State) -> None:
        self.problem, self.state = problem, state

    def error(self, step: float, shares: Floats) -> float:
        """The greatest missed change, relative to the value there but to no less than `shares` of the largest."""
        problem, state, layout = self.problem, self.state, self.problem.layout
        if not (self._sharp_rates or problem.model.past_symbols or self._has_sharp_operand):
            return 0.0
        sizes = np.maximum(abs(state.level()), abs(state.level(1)))
        sizes = np.maximum(sizes, layout.repeat(shares * layout.maxima(sizes) + LEAST_SCALE))
        sizes[problem.dirichlet.indices] = np.inf
        delayed = self._delayed(0)
        with np.errstate(all="ignore"):
            rates = [*self._in_sharp_rates(step, delayed, sizes), *self._in_history(step, delayed, sizes)]
            rates += self._in_operands(step, delayed, sizes)
        return step * max((float(np.nanmax(rate, initial=0)) for rate in rates), default=0.0)

    @cached_property
    def _sharp_rates(self) -> list[_SharpRate]:
        return list(_find_sharp_rates(self.problem))

    @cached_property
    def _has_sharp_operand(self) -> bool:
        return _has_sharp_operand(self.problem)

    def _in_operands(self, step: float, delayed: list[Floats], sizes: Floats) -> Iterator[Floats]:
        """How far the reactions are from linear along the step, if a non-local value is one of a sharp formula."""
        if self._has_sharp_operand:
            time, old, new = self.state.time, self.state.level(), self.state.level(1)
            first, middle, last = (
                self.problem.reaction_rates(time + share * step, old + share * (new - old), delayed)
                for share in (0, 0.5, NEAR_END)
            )
            yield abs(first - 2 * middle + last) / sizes

    def _delayed(self, ahead: float) -> list[Floats]:
        """The delayed values at so long after the present. Beyond the history's end they are the present ones."""
        problem, history = self.problem, self.state.history
        lags = np.maximum(np.array(problem.model.lags) - ahead, 0)
        return history.read(problem, history.weights_by_time(lags), ahead)

    def _in_sharp_rates(self, step: float, delayed: list[Floats], sizes: Floats) -> Iterator[Floats]:
        """How far each is from linear, on the straight line from the old state to the new."""
        if not self._sharp_rates:
            return
        problem, state, model = self.problem, self.state, self.problem.model
        old, new = (problem.layout.split(state.level(k)) for k in (0, 1))
        late = self._delayed(step * NEAR_END)  # just short of the step's end, where a jump may lie
        if model.has_fixed_lags_only:  # a short delay reaches into the step itself; any other has been extrapolated
            late = [
                stored + max(1 - lag / step, 0) * (new[delay.species] - old[delay.species])
                for delay, lag, stored in zip(model.delays, model.lags, late, strict=True)
            ]
        old, new = (
            problem.inputs(state.time, state.level(), delayed),
            problem.inputs(state.time + step, state.level(1), late),
        )
        ends = list(zip(model.inputs, old, new, strict=True))
        for rate in self._sharp_rates:
            at, size = rate.unknowns, sizes[problem.layout.slices[rate.species]][rate.unknowns]
            size = np.where(np.isfinite(size), 1, size) if rate.is_per_head else size
            lines = {symbol: (a[at], b[at] - a[at]) for symbol, a, b in ends if rate.formula.has(symbol)}
            line = _Line(rate.formula, rate.known, lines | {s.TIME: (state.time, step)})
            first, middle, last = samples = line.values(np.array([0, 0.5, 1]), len(size))
            yield abs(first - 2 * middle + last) / size
            if rate.may_rise_and_fall:
                beyond = line.beyond(samples, 1)[0] / size
                nodes = np.argsort(-np.nan_to_num(beyond, posinf=np.inf))[:_MOST_NODES]
                if len(nodes := nodes[beyond[nodes] > 0]):
                    # Bounds that are only too wide close in as the step is cut into pieces. True extremes stay.
                    confirmed = line.at(nodes).beyond(samples[:, nodes], _PIECES).max(axis=0) / size[nodes]
                    yield np.where(confirmed >= beyond[nodes] / 2, confirmed, 0)

    def _in_history(self, step: float, delayed: list[Floats], sizes: Floats) -> Iterator[Floats]:
        """How far the reactions are from what the step assumed, where the history is stored more finely than it."""
        problem, state, history = self.problem, self.state, self.state.history
        kernels, later = (problem.model.weights_at(state.time + span) for span in (0, step))
        lags, later_lags = (np.array(list(map(mean_of, each))) for each in (kernels, later))
        ahead = (history.times[None] - (state.time - lags[:, None])) / (1 - (later_lags - lags)[:, None] / step)
        inside = (ahead > 1e-12 * (state.time + lags[:, None])) & (ahead < step)
        inside[np.array([spread_of(kernel) > step / 4 for kernel in kernels], dtype=bool)] = False  # it hides no pulse
        inside[:, (history.slot + 1) % len(history.times)] = False  # it holds the step that has been tried
        if not len(lags) or inside.sum(axis=1).max() < 2:
            return
        before = self._delayed(-state.last_step)
        stored, assumed = list(delayed), list(delayed)
        for index in np.flatnonzero(inside.any(axis=1)):
            values = history.slots_of(problem, int(index), np.flatnonzero(inside[index]))
            slope = (delayed[index] - before[index]) / (state.last_step or np.inf)
            expected = delayed[index] + ahead[index, inside[index], None] * slope
            worst = abs(values - expected).argmax(axis=0)[None]
            stored[index], assumed[index] = (np.take_along_axis(each, worst, 0)[0] for each in (values, expected))
        true, used = (problem.reaction_rates(state.time, state.level(), each) for each in (stored, assumed))
        yield abs(true - used) / (2 * sizes)
        if problem.model.has_delayed_transport:  # what a step makes of a change, of which diffusion takes a part
            true, used = (problem.implicit(state.time, state.level(), each) for each in (stored, assumed))
            inertia = problem.mass_at(state.time).diagonal() + step * problem.stiffness.diagonal()
            yield np.where(inertia > 0, abs(true - used) / (2 * sizes * inertia), 0)


def bend_operations(
    problem: Problem, old: Sequence[Operand], new: Sequence[Operand], *, floors: Sequence[Operand], step: Operand
) -> list[Operand] | None:
    """As `PassedOver._in_sharp_rates`, as chains of operations; or None if that takes more than formulas.

    `old` and `new` are the inputs at the two ends of a step, and `floors` the least sizes of the species.
    """
    rates, size, found = list(_find_sharp_rates(problem)), problem.layout.space.size, []
    if any(rate.may_rise_and_fall or not isinstance(rate.unknowns, slice) for rate in rates):
        return None
    if problem.non_local and (rates or _has_sharp_operand(problem)):  # its values need the time at the step's end
        return None
    middle = [combined(lambda a, b: a + (b - a) / 2, a, b, size=size) for a, b in zip(old, new, strict=True)]
    for rate in rates:
        samples, own = [], rate.species
        for halves, values in enumerate((old, middle, new)):
            time = combined(lambda dt, k=halves: s.TIME + k * dt / 2, step, size=size)
            operands = {**dict(zip(problem.model.inputs, values, strict=True)), **rate.known, s.TIME: time}
            samples.append(formula(rate.formula, operands, size))
        bend = combined(lambda first, centre, last: first - 2 * centre + last, *samples, size=size)
        sizes = (1.0, 1.0, 1.0) if rate.is_per_head else (old[own], new[own], floors[own])
        found.append(relative_to_size(problem, own, bend, *sizes))
    return found


def relative_to_size(problem: Problem, species: int, rate: Operand, *sizes: Operand) -> Operand:
    """|rate| over the greatest of |sizes|, and 0 where the species' value is fixed."""

    def relative(is_free: Expr, above: Expr, *below: Expr) -> Expr:
        return s.Where(is_free, s.Absolute(above) / reduce(s.Maximum, map(s.Absolute, below)), 0)

    is_free = problem.layout.split(1.0 * np.isin(np.arange(problem.layout.size), problem.free))[species]
    return combined(relative, is_free, rate, *sizes, size=len(is_free))


class _Line:
    """A formula along a straight line. `lines` has the start and the change of each symbol that moves."""

    def __init__(self, formula: Expr, known: Mapping[Symbol, ArrayLike], lines: Mapping[Symbol, tuple]) -> None:
        self.formula, self.known, self.lines = formula, known, lines

    def at(self, nodes: np.ndarray) -> "_Line":
        def pick(values: ArrayLike) -> ArrayLike:
            return np.asarray(values)[nodes] if np.ndim(values) else values

        lines = {symbol: tuple(map(pick, line)) for symbol, line in self.lines.items()}
        return _Line(self.formula, {symbol: pick(values) for symbol, values in self.known.items()}, lines)

    def values(self, shares: Floats, nodes: int) -> Floats:
        """(shares, nodes), at these shares of the way."""
        (found,) = formulas((self.formula,), ())({**self.known, **self._points(shares)})
        return np.broadcast_to(found, (len(shares), nodes))

    def beyond(self, samples: Floats, pieces: int) -> Floats:
        """(pieces, nodes): how far the bounds on each piece reach beyond the range of the samples."""
        edges = self._points(np.linspace(0, 1, pieces + 1))
        boxes = {symbol: (np.minimum(at[:-1], at[1:]), np.maximum(at[:-1], at[1:])) for symbol, at in edges.items()}
        low, high = enclose(self.formula, self.known, boxes)
        beyond = np.maximum(high - samples.max(axis=0), samples.min(axis=0) - low)
        beyond = np.where(np.isfinite(beyond) & (beyond > 1e-9 * abs(samples).max(axis=0)), beyond, 0)
        return np.broadcast_to(beyond, (pieces, samples.shape[1]))

    def _points(self, shares: Floats) -> dict[Symbol, Floats]:
        return {symbol: start + shares[:, None] * change for symbol, (start, change) in self.lines.items()}


def _find_sharp_rates(problem: Problem) -> Iterator[_SharpRate]:
    """In the reactions; in the growth of a disturbance, where another input switches it; and in boundary fluxes."""
    model, moving = problem.model, {s.TIME, *problem.model.inputs}

    def sharp(
        species: int, formula: Expr, nodes: Ints | None, *, of: set[Symbol], is_per_head: bool = False
    ) -> list[_SharpRate]:
        space = problem.layout.spaces[species]
        if (terms := sympy.Add(*(term for term in sympy.Add.make_args(formula) if _sharp_parts(term, of)))) == 0:
            return []
        known = problem.coefficients[species].known_at([terms], space.node_of if nodes is None else nodes)
        unknowns = slice(None) if nodes is None else space.unknown_of[nodes]
        may_rise_and_fall = _may_rise_and_fall(_sharp_parts(terms, moving), moving)
        return [_SharpRate(species, terms, known, unknowns, may_rise_and_fall, is_per_head)]

    for species, (own, written) in enumerate(zip(model.symbols, model.reactions, strict=True)):
        reaction = averaged(written, problem.coefficients[species].constants)
        space = problem.layout.spaces[species]
        nodes = None if space is space.habitat else space.node_of[space.is_inside]
        if found := sharp(species, reaction, nodes, of=moving):
            yield from found
            yield from sharp(species, reaction.diff(own), nodes, of=set(model.inputs) - {own}, is_per_head=True)
    for each in (each for each in problem.boundary_conditions if each.condition.kind == "flux"):
        species = each.condition.species  # a node on the boundary has half a cell to take the flux
        rate = each.condition.expression * (2 / problem.layout.spaces[species].spacing)
        yield from sharp(species, rate, nodes_of(each.facets), of=set(model.inputs))


def _has_sharp_operand(problem: Problem) -> bool:
    return any(_sharp_parts(value.operand, set(problem.model.inputs)) for value in problem.model.non_local)


def _sharp_parts(reaction: Expr, moving: set[Symbol]) -> set[Expr]:
    """The functions and high powers of the species or the time, which can change with no warning in their slopes.

    Measurements are linear between their times, which the schedule of forcing knows.
    """
    measured = {inner for part in reaction.atoms(Measured) for inner in part.atoms(sympy.Function)}
    powers = {part for part in reaction.atoms(sympy.Pow) if not (part.exp.is_Number and abs(part.exp) <= _SMOOTH_POWER)}
    return {part for part in (reaction.atoms(sympy.Function) - measured) | powers if part.has(*moving)}


def _may_rise_and_fall(parts: set[Expr], moving: set[Symbol]) -> bool:
    """False if the ends of a step show all: there is one threshold at most, or else the schedule of forcing knows."""

    def is_monotone(part: Expr) -> bool:
        inner = [argument for argument in part.args if argument.has(*moving)]
        is_even = part.is_Pow and part.exp.is_even and not part.base.is_Symbol
        is_known = part.is_Symbol or part.is_Add or part.is_Mul or part.is_Pow or isinstance(part, _MONOTONE)
        return is_known and not is_even and len(inner) <= 1 and all(map(is_monotone, inner))

    unknown = [part for part in parts if not isinstance(part, s.Where) and part.free_symbols - {s.TIME}]
    unknown = [part for part in unknown if part.has(*(moving - {s.TIME}), *s.COORDINATES) or measured_maps(part)]
    return len(unknown) > 1 or not all(map(is_monotone, unknown))
