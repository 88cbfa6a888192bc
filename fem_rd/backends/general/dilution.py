"""The ratios by which a habitat that grows evenly dilutes the species, as operands of a compiled step."""

from sympy import Expr

from fem_rd.model.symbols import TIME
from fem_rd.problem import Problem
from fem_rd.terms.operations import Operand, formula, symbols_for


def diluted(problem: Problem, species: int, operand: Operand, earlier: Operand, later: Operand) -> Operand:
    """The operand times `Problem.dilution` between two times. It is the same object if the habitat stands still."""
    if not problem.dilutes or species in problem.model.constrained:
        return operand
    volume: Expr = problem.model.deformations[species].volume
    operands = operand, earlier, later
    value, before, after = symbols = symbols_for(operands)
    ratio = volume.xreplace({TIME: before}) / volume.xreplace({TIME: after})
    known = dict(zip(symbols, operands, strict=True)) | problem.coefficients[species].constants
    return formula(ratio * value, known, problem.layout.spaces[species].size)
