"""The formulas of events, evaluated on a state."""

from collections.abc import Callable, Sequence
from itertools import groupby
from operator import itemgetter

import numpy as np
import sympy
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.errors import Place
from fem_rd.fem.space import Space
from fem_rd.model.evaluation import formulas
from fem_rd.model.jumps import averaged
from fem_rd.model.non_local import Convolved, size_of
from fem_rd.model.pull_back import kernel_on_mesh, on_cells
from fem_rd.model.reductions import Reduction
from fem_rd.model.symbols import TIME, as_written
from fem_rd.problem import Problem
from fem_rd.terms.coefficients import Coefficients

State = dict[Symbol, Floats | float]


class StateFormulas:
    """Each gives one number, or a value for each unknown. Patches are averaged as in reactions, so totals are right.

    The first ones are new values of these `species`, and read the parameters as the equations of those do.
    """

    def __init__(self, expressions: Sequence[Expr], problem: Problem, species: Sequence[int] = ()) -> None:
        self._layout, self._species, self._stretched = problem.layout, problem.model.symbols, problem.stretched
        names: dict[Expr, Symbol] = {}
        parts = (part for each in expressions for part in sympy.postorder_traversal(each))
        self._reductions = []
        for reduction in dict.fromkeys(
            part for part in parts if isinstance(part, Reduction | Convolved)
        ):  # inner ones first
            home = problem.coefficients_for(reduction.args[0])
            is_summed = isinstance(reduction, Convolved) or reduction.is_integral
            argument = _prepared([reduction.args[0].xreplace(names)], home, is_averaged=is_summed)
            names[reduction] = Symbol(f"@reduction{len(names)}")
            self._reductions.append((reduction, names[reduction], argument, home.space))
        homes = [*(problem.coefficients[i] for i in species), *[problem.habitat] * (len(expressions) - len(species))]
        self._results = [
            _prepared([each.xreplace(names) for each, _ in group], home, is_averaged=True)
            for home, group in groupby(zip(expressions, homes, strict=True), itemgetter(1))
        ]
        self.lost_tails: list[str] = []  # the convolutions whose tails the latest call lost in rounding
        self._convolutions = {
            part: problem.weighted_means.of(
                value := kernel_on_mesh(part.value(Place()), problem.model),
                space,
                size_of(value, problem.model.values),
                feeds=True,
            )
            for part, _, _, space in self._reductions
            if isinstance(part, Convolved)
        }

    def __call__(self, time: float, values: Floats) -> list[Floats]:
        known: State = {**dict(zip(self._species, self._layout.split(values), strict=True)), TIME: time}
        self.lost_tails = []
        for reduction, name, argument, space in self._reductions:
            (found,), inside = argument(known), slice(None) if space is space.habitat else space.is_inside
            found = found if found.ndim else np.full(space.size, found)
            if convolution := self._convolutions.get(reduction):
                known[name] = spread = convolution(np.where(space.is_inside, found, 0))
                self.lost_tails += [as_written(reduction)] * convolution.loses_tail(found, spread)
            else:
                known[name] = reduction.of(found[inside], self._weights(space, time)[inside])
        return [each for results in self._results for each in results(known)]

    def _weights(self, space: Space, time: float) -> Floats:
        return space.mass @ self._stretched.volume_on[space](time) if self._stretched else space.unknown_weights


def _prepared(expressions: Sequence[Expr], home: Coefficients, *, is_averaged: bool) -> Callable[[State], list[Floats]]:
    """Their values as a function of the species, the time and the reductions, with the parameters of a compartment."""
    own = tuple(on_cells(each, home.model, home.space.mesh.dimension) for each in expressions)
    own = tuple(averaged(each, home.constants) for each in own) if is_averaged else own
    known, evaluate = home.known_at(own, home.space.node_of), formulas(own, (*home.model.symbols, *home.constants))
    return lambda state: evaluate({**known, **state})
