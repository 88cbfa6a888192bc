"""The ratios by which a habitat that grows evenly dilutes the species, as operands of a compiled step."""

from collections.abc import Iterator

import numpy as np
from sympy import Expr

from fem_rd.arrays import Floats, Ints
from fem_rd.backends.general import workspace as w
from fem_rd.backends.general.programs import Number, Programs, Vector
from fem_rd.model.symbols import TIME, OrderedSum, Where, as_one_factor
from fem_rd.problem import Problem
from fem_rd.terms.operations import Operand, combined, formula, symbols_for

_SHARE, _NOW, _BEFORE = range(w.OWN_NUMBERS, w.OWN_NUMBERS + 3)


def diluted(problem: Problem, species: int, operand: Operand, earlier: Operand, later: Operand) -> Operand:
    """The operand times `Problem.dilution` between two times. It is the same object if the habitat stands still."""
    if not problem.dilutes or species not in problem.model.diluted:
        return operand
    volume: Expr = problem.model.deformations[species].volume
    operands = operand, earlier, later
    value, before, after = symbols = symbols_for(operands)
    ratio = volume.xreplace({TIME: before}) / volume.xreplace({TIME: after})
    known = {**dict(zip(symbols, operands, strict=True)), **problem.coefficients[species].constants}
    return formula(as_one_factor(ratio) * value, known, problem.layout.spaces[species].size)


def interpolation(problem: Problem, maker: Programs, found: Floats) -> Iterator[tuple[Vector, Operand]]:
    """The outputs of a program that writes the values within the last step, as `Stepper.values_at` gives them."""
    if not problem.dilutes:
        return
    size, time = maker.work.size, Number(0, w.TIME)
    are_fixed = problem.layout.split(np.isin(np.arange(problem.layout.size), problem.dirichlet.indices) * 1.0)

    def level(species: int, origin: int, when: int) -> Operand:
        values = maker.species(origin)[species]
        thinned = diluted(problem, species, values, Number(0, when), time)
        return combined(Where, are_fixed[species], values, thinned, size=size) if are_fixed[species].any() else thinned

    for species, vector in enumerate(maker.parts(found)):
        ends = level(species, w.VALUES, _NOW), level(species, w.TARGET, _BEFORE)
        yield (
            vector,
            combined(lambda a, b, share: OrderedSum(a, share * OrderedSum(b, -a)), *ends, Number(0, _SHARE), size=size),
        )


def interpolate(work: w.Workspace, program: Ints, time: float, share: float) -> None:
    """Run that program, for a time that lies this share of the way back through the last step."""
    numbers, at = work.numbers, work.position
    numbers[w.TIME], numbers[_SHARE], numbers[_NOW], numbers[_BEFORE] = time, share, at.time, at.time - at.last_step
    work.addresses[w.VALUES], work.addresses[w.TARGET] = w.level(work, 0), w.level(work, -1)
    w.run(work, program)
