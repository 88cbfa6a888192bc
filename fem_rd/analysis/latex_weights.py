"""The delays, memories and kernels of a characteristic equation, in symbols."""

from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr, Matrix, Symbol
from sympy.printing.latex import LatexPrinter

from fem_rd.analysis import weighted_inputs as weighted
from fem_rd.analysis.linearise import kernel_dimension, transport_row
from fem_rd.analysis.transforms import SPACES
from fem_rd.model.kinetics import symbolic_jacobian
from fem_rd.model.memory import GammaKernel
from fem_rd.model.model import Delay, Model
from fem_rd.model.non_local import EXPONENTIAL, GAUSSIAN, NonLocalValue
from fem_rd.model.transport import Transport

_TOP_HATS = {
    1: r"\frac{\sin(#)}{#}",
    2: r"\frac{2 \operatorname{J}_1(#)}{#}",
    3: r"3\,\frac{\sin(#) - # \cos(#)}{(#)^3}",
}


def weighted_matrices(model: Model, transport: Sequence[Transport]) -> dict[weighted.Nesting, tuple[Matrix, Matrix]]:
    """The reactions' Jacobian and the rows of the transport terms, for each different weighting. None comes first."""
    inputs, n = weighted.inputs_of(model), len(model.species)
    variables = weighted.variables_of(model, inputs)
    entries = [
        *symbolic_jacobian(model.reactions, variables),
        *(entry for term in transport for entry in transport_row(term, variables)),
        *symbolic_jacobian([weighted.operand_of(value, model) for value in inputs], variables),
    ]
    rows, operands = np.split(np.array(entries, dtype=object).reshape(-1, len(variables)), [n + len(transport)])
    first: dict[tuple[str, ...], weighted.Nesting] = {}
    found: dict[weighted.Nesting, Matrix] = {}
    for nesting, slopes in weighted.chain_rule(rows, operands, inputs).items():
        if not nesting or slopes.astype(bool).any():
            key = first.setdefault(tuple(sorted(map(_weighting, nesting))), nesting)
            found[key] = found.get(key, sympy.zeros(*slopes.shape)) + Matrix(slopes)
    return {nesting: (matrix[:n, :], matrix[n:, :]) for nesting, matrix in found.items()}


def _weighting(value: weighted.Input) -> str:
    """The same for inputs that differ only in their operands."""
    kind = value.kind if isinstance(value, NonLocalValue) else "" if isinstance(value, Delay) else type(value.kernel)
    return "mean" if weighted.is_mean(value) else f"{kind}{weighted.numbers_of(value)}"


class Weights:
    """Names the transforms as they are met, and collects their `definitions`."""

    def __init__(self, model: Model, printer: LatexPrinter) -> None:
        self._dimension, self._printer = kernel_dimension(model), printer
        self._names: dict[str, str] = {}
        self.definitions: list[str] = []
        self.where = ""  # the space that any kernel acts in, as part of a sentence

    def factor(self, nesting: weighted.Nesting) -> str:
        """The product of the inputs' transforms."""
        return " ".join(map(self._name, nesting))

    def _name(self, value: weighted.Input) -> str:
        if isinstance(value, Delay):
            return f"@e^{{-@lambda {self._printer.parenthesize(value.lag, 50)}}}"
        if (key := _weighting(value)) not in self._names:
            letter, variable = ("@K", "@k") if isinstance(value, NonLocalValue) else ("@G", "@lambda")
            number = 1 + sum(name.startswith(letter) for name in self._names.values())
            self._names[key] = f"{letter}_{{{number}}}({variable})"
            self.definitions.append(f"{self._names[key]} &= {self._transform(value)}")
        return self._names[key]

    def _times(self, letter: str, formula: Expr) -> str:
        return str(self._printer.doprint(Symbol(letter) * formula))

    def _transform(self, value: weighted.Input) -> str:
        if weighted.is_mean(value):
            return r"1 \text{ if } @k = 0, \text{ and else } 0"
        first, *others = weighted.numbers_of(value)
        if isinstance(value, NonLocalValue):
            self.where, x = f", for kernels {SPACES[self._dimension]},", self._times("@k", first)
            if value.kind == GAUSSIAN:
                return rf"@e^{{-({x})^2/2}}"
            if value.kind == EXPONENTIAL:
                return rf"\left(1 + ({x})^2\right)^{{-{sympy.Rational(self._dimension + 1, 2)}}}"
            return _TOP_HATS[self._dimension].replace("#", x)
        if not isinstance(value, Delay) and isinstance(value.kernel, GammaKernel):
            return (
                rf"\left(1 + {self._times('@lambda', first / others[0])}\right)^{{{self._printer.doprint(-others[0])}}}"
            )
        near, far = ("1" if age == 0 else f"@e^{{{self._times('@lambda', -age)}}}" for age in (first, others[0]))
        return rf"\frac{{{near} - {far}}}{{{self._times('@lambda', others[0] - first)}}}"
