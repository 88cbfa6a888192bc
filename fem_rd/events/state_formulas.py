"""The formulas of events, evaluated on a state."""

from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr, Symbol

from fem_rd.arrays import Floats
from fem_rd.errors import Place
from fem_rd.fem.space import Space
from fem_rd.model.evaluation import formulas
from fem_rd.model.jumps import averaged
from fem_rd.model.non_local import Convolved, size_of
from fem_rd.model.pull_back import on_mesh
from fem_rd.model.reductions import Reduction
from fem_rd.model.symbols import TIME, as_written
from fem_rd.problem import Problem


class StateFormulas:
    """Each gives one number, or a value for each unknown. Patches are averaged as in reactions, so totals are right."""

    def __init__(self, expressions: Sequence[Expr], problem: Problem) -> None:
        coefficients, self._layout, self._species = problem.habitat, problem.layout, problem.model.symbols
        expressions, self._stretched = [on_mesh(each, problem.model) for each in expressions], problem.stretched
        names: dict[Expr, Symbol] = {}
        parts = (part for each in expressions for part in sympy.postorder_traversal(each))
        arguments = []
        for reduction in dict.fromkeys(
            part for part in parts if isinstance(part, Reduction | Convolved)
        ):  # inner ones first
            argument = reduction.args[0].xreplace(names)
            arguments.append(
                averaged(argument, coefficients.constants)
                if isinstance(reduction, Convolved) or reduction.is_integral
                else argument
            )
            names[reduction] = Symbol(f"@reduction{len(names)}")
        results = tuple(averaged(each.xreplace(names), coefficients.constants) for each in expressions)
        order = (*self._species, *coefficients.constants)
        self._known = coefficients.known_at([*arguments, *results], self._layout.space.node_of)
        self._reductions = [
            (reduction, name, formulas((argument,), order), problem.coefficients_for(reduction.args[0]).space)
            for (reduction, name), argument in zip(names.items(), arguments, strict=True)
        ]
        self._results = formulas(results, order)
        self.lost_tails: list[str] = []  # the convolutions whose tails the latest call lost in rounding
        self._convolutions = {
            part: problem.weighted_means.of(
                value := part.value(Place()), space, size_of(value, problem.model.values), feeds=True
            )
            for part, _, _, space in self._reductions
            if isinstance(part, Convolved)
        }

    def __call__(self, time: float, values: Floats) -> list[Floats]:
        known = {**self._known, **dict(zip(self._species, self._layout.split(values), strict=True)), TIME: time}
        self.lost_tails = []
        for reduction, name, argument, space in self._reductions:
            (found,), inside = argument(known), slice(None) if space is space.habitat else space.is_inside
            found = found if found.ndim else np.full(space.size, found)
            if convolution := self._convolutions.get(reduction):
                known[name] = spread = convolution(np.where(space.is_inside, found, 0))
                self.lost_tails += [as_written(reduction)] * convolution.loses_tail(found, spread)
            else:
                known[name] = reduction.of(found[inside], self._weights(space, time)[inside])
        return self._results(known)

    def _weights(self, space: Space, time: float) -> Floats:
        return space.mass @ self._stretched.volume_on[space](time) if self._stretched else space.unknown_weights
