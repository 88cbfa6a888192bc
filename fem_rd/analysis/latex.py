"""The linearisation and its conditions for instability, as a LaTeX document.

The theory's own letters are marked here, as in `@k`, for `Notation.fill`.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Matrix, Symbol
from sympy.printing.latex import LatexPrinter

from fem_rd.analysis.equilibrium_branches import Equilibrium
from fem_rd.analysis.latex_weights import Weights, weighted_matrices
from fem_rd.analysis.linearise import axes_named, transport_row, uniform_transport
from fem_rd.analysis.notation import Notation
from fem_rd.analysis.theory import Theory
from fem_rd.model.kinetics import symbolic_jacobian
from fem_rd.model.model import Model
from fem_rd.model.symbols import SymbolicFunction, Transcendental
from fem_rd.model.transport import Advection, Diffusion, Transport

_PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath}
\allowdisplaybreaks
\setcounter{MaxMatrixCols}{100}
\begin{document}"""


class _Printer(LatexPrinter):
    """SymPy's LaTeX printer, with this package's spelling of names and operators."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self._species, self._notation = model.species, Notation.of(model)

    def _print_Symbol(self, symbol: Symbol, style: str = "plain") -> str:
        if symbol.name.startswith("@"):  # a letter of the theory
            return str(symbol.name)
        written = self._notation.name(symbol.name)
        return f"{{{written}^*}}" if symbol.name in self._species else written

    def _print_ExpBase(self, call: Any, exp: str | None = None) -> str:
        return "@" + str(super()._print_ExpBase(call)) if exp is None else f"{{{self._print_ExpBase(call)}}}^{{{exp}}}"

    def _print_Exp1(self, number: Any, exp: str | None = None) -> str:
        return "@e"

    def _print_Function(self, call: Any, exp: str | None = None) -> str:
        if not isinstance(call, SymbolicFunction) or isinstance(call, Transcendental):
            return str(super()._print_Function(call, exp))
        form = re.sub(r"^[a-z]+", lambda word: rf"\operatorname{{{{{word[0]}}}}}", call.written)
        text = form.replace("<=", r"\le").replace("==", "=").format(*map(self._print, call.args))
        return f"{{{text}}}^{{{exp}}}" if exp else text


def latex(theory: Theory) -> str:
    """The text of theory.tex."""
    equilibrium, notation = theory.principal, Notation.of(theory.model)
    parts = [_PREAMBLE, *_linearisation(theory), *(_numbers(equilibrium) if equilibrium else ())]
    if theory.scan and theory.scan.thresholds:
        rows = [
            rf"{t.onset.kind} & ${_number(t.value)}$ & ${_number(t.onset.k)}$ & ${_number(t.onset.omega)}$ \\"
            for t in theory.scan.thresholds
        ]
        head = rf"kind & ${notation.name(theory.scan.range.parameter)}$ & $@k$ & $@omega$ \\ \hline"
        parts += [
            r"\section*{Thresholds}",
            "\n".join([r"\begin{tabular}{llll}", head, *rows, r"\end{tabular}"]),
        ]
    return notation.fill("\n".join([*parts, r"\end{document}", ""]))


def _linearisation(theory: Theory) -> Iterator[str]:
    """The section with the equilibrium's equations and the characteristic equation, in symbols."""
    model = theory.model
    n, species = len(model.species), model.symbols
    axes = theory.equilibria[0].axes if theory.equilibria else axes_named(model)
    transport, shown = uniform_transport(model, axes) or (), len(model.declared)
    printer, groups = _Printer(model), weighted_matrices(model, transport)
    # The auxiliary fields are eliminated, unless a weighted term moves a species or holds one of them.
    others = [pair for nesting, pair in groups.items() if nesting]
    is_reduced = not any(any(rows) or any(a[shown:, :]) or any(a[:, shown:]) for a, rows in others)
    size = shown if is_reduced else n

    def written(formula: Expr) -> str:
        (uniform,) = model.at_uniform_state((formula,))
        return str(printer.doprint(uniform.xreplace(dict.fromkeys(model.auxiliary_symbols, sympy.S.Zero))))

    def entries(letter: str, matrix: Matrix) -> list[str]:
        comma = "," * (n > 9)
        return [
            rf"{letter}_{{{i + 1}{comma}{j + 1}}} &= {written(matrix[i, j])}"
            for i, j in np.ndindex(size, size)
            if matrix[i, j] != 0
        ]

    yield r"\section*{Linearisation}"
    yield rf"A uniform equilibrium $({', '.join(map(printer.doprint, species[:shown]))})$ solves"
    yield _aligned([f"0 &= {written(rate)}" for rate in model.reactions[:shown]])

    lines, terms, weights = [], [], Weights(model, printer)
    for number, (nesting, (reaction, rows)) in enumerate(groups.items()):
        mark, weight = f"({number})" * bool(nesting and len(groups) > 2), weights.factor(nesting)
        if model.auxiliary_count and is_reduced and not nesting:
            moved = {("@L", "", "+"): _reduced_transport(model, transport)}
        else:
            moved = _transport(transport, rows)
        for (letter, axis, factor), matrix in {("@B" if nesting else "@A", "", "+"): reaction, **moved}.items():
            upper = axis + (mark or "(1)" * bool(nesting and letter != "@B"))
            name = f"{letter}^{{{upper}}}" if len(upper) > 1 else f"{letter}^{upper}" if upper else letter
            if (found := entries(name, matrix)) or letter == "@A":
                lines += found
                terms.append((letter, name if letter == "@A" else f"{factor} {name} {weight}".rstrip()))
    total = " ".join(text for _, text in sorted(terms, key=lambda term: term[0] not in ("@A", "@B")))
    yield r"A perturbation in proportion to $@e^{@lambda @t + @i \mathbf{@k} \cdot \mathbf{x}}$,"
    yield r"with the wavenumber $@k = |\mathbf{@k}|$ and the frequency $@omega = \operatorname{Im} @lambda$, has"
    yield rf"\[ \det\left( {total} - @lambda @I \right) = 0, \]"
    if size > shown:
        fields = ", ".join(rf"\verb|{name}|" for name in model.species[shown:])
        yield f"with further rows and columns for the inner derivatives {fields}, and 0 in $@I$ for these, and"
    if len(model.evolving) < shown:
        yield "with 0 in $@I$ for each species that a constraint gives, and"
    yield "where the entries that are not zero are"
    yield _aligned(lines or ["@A &= 0"])
    if weights.definitions:
        yield f"The transforms of the weights{weights.where} are"
        yield _aligned(weights.definitions)


def _reduced_transport(model: Model, transport: Sequence[Transport]) -> Matrix:
    """The whole transport's matrix as a polynomial in the wavevector, with the auxiliary fields eliminated."""
    n, shown, k = len(model.species), len(model.declared), [Symbol(f"@k_{axis}") for axis in "xyz"]
    matrix = sympy.zeros(n)
    for term in transport:
        if isinstance(term, Advection):
            factor = Symbol("@i") * k[term.axis]
        else:
            factor = -k[term.axes[0]] * k[term.axes[1]] if term.axes else -(Symbol("@k") ** 2)
        matrix[term.species, :] += factor * Matrix([transport_row(term, model.symbols)])
    matrix[shown:, :] += Matrix(n - shown, n, symbolic_jacobian(model.reactions[shown:], model.symbols))
    for last in range(n - 1, shown - 1, -1):  # each field is a formula of those before it, and its own entry is −1
        matrix = matrix[:last, :last] + matrix[:last, last] * matrix[last, :last]
    return matrix


def _transport(transport: Sequence[Transport], rows: Matrix) -> dict[tuple[str, str, str], Matrix]:
    """Each matrix, by its letter, its axes and its factor in the characteristic equation, from each term's row."""
    matrices: dict[tuple[str, str, str], Matrix] = {}
    for index, term in enumerate(transport):
        if isinstance(term, Advection):
            key = "@V", "xyz"[term.axis], f"+ @i @k_{'xyz'[term.axis]}"
        elif isinstance(term, Diffusion) and term.axes:
            first, second = ("xyz"[axis] for axis in term.axes)
            key = "@D", first + second, f"- @k_{first} @k_{second}"
        else:
            key = "@D", "", "- @k^2"
        matrices.setdefault(key, sympy.zeros(rows.cols))[term.species, :] += rows[index, :]
    return matrices


def _numbers(equilibrium: Equilibrium) -> Iterator[str]:
    """The section with the Jacobian and the conditions for instability at one equilibrium, in numbers."""
    assert equilibrium.stability is not None
    model, linear, name = equilibrium.model, equilibrium.stability.linear, Notation.of(equilibrium.model).name
    values = ", ".join(f"${name(s.name)} = {_number(value)}$" for s, value in model.values.items())
    state = ", ".join(
        f"${{{name(s)}}}^* = {_number(v)}$" for s, v in zip(model.declared, equilibrium.state, strict=False)
    )
    yield r"\section*{Conditions}"
    yield f"{f'With {values}, an' if values else 'An'} equilibrium is {state}. Its regime is {equilibrium.regime}."
    jacobian, diffusion = linear.uniform.jacobian, linear.diffusion[0, 0]
    reduced = ", once the constraints are eliminated," * (len(model.evolving) < len(model.declared))
    undelayed = ", with every delay set to zero," * bool(model.delays or model.memories)
    yield f"The Jacobian{undelayed}{reduced} is".replace(",,", ",")
    rows = r" \\ ".join(" & ".join(map(_number, row)) for row in jacobian)
    yield rf"\[ @J = \begin{{pmatrix}} {rows} \end{{pmatrix}}. \]"
    if linear.delayed or linear.weighted or linear.with_means or linear.constraints or not linear.isotropic:
        yield r"The state is stable if every root has $\operatorname{Re} @lambda < 0$ at every $\mathbf{@k}$."
        if linear.isotropic and not (linear.constraints or linear.weighted or linear.with_means):
            yield r"A stationary band lies where $\det(@k^2 @D - @J) < 0$, whatever the delays."
    elif len(jacobian) == 2 and np.linalg.det(diffusion) > 0 and np.trace(diffusion) > 0:
        yield from _turing_conditions(jacobian, diffusion)
    else:
        yield from _hurwitz_conditions(jacobian)


def _turing_conditions(jacobian: np.ndarray, diffusion: np.ndarray) -> Iterator[str]:
    """The four conditions for two species: Murray (2003), Mathematical Biology II, 3rd ed., Springer, chapter 2."""
    (a, b), (c, d) = jacobian
    determinant = a * d - b * c
    mixed = float((diffusion * [[d, -c], [-b, a]]).sum())
    cross = r" - @D_{12} @J_{21} - @D_{21} @J_{12}" if diffusion[0, 1] or diffusion[1, 0] else ""
    conditions = [
        (r"-\operatorname{tr} @J", -a - d),
        (r"\det @J", determinant),
        (rf"@h = @D_{{22}} @J_{{11}} + @D_{{11}} @J_{{22}}{cross}", mixed),
        (r"@h^2 - 4 \det @D \det @J", mixed**2 - 4 * np.linalg.det(diffusion) * determinant),
    ]
    yield "A Turing instability needs all of"
    yield _conditions(conditions)
    yield (
        "The first two make the state stable without diffusion, and a Hopf bifurcation lies where "
        r"the first fails, with $@omega^2 = \det @J$. The last two open a stationary band, at "
        r"$@k^4 = \det @J / \det @D$."
    )


def _hurwitz_conditions(jacobian: np.ndarray) -> Iterator[str]:
    """The Routh–Hurwitz conditions, for any number of species."""
    n, coefficients = len(jacobian), np.poly(jacobian).real
    padded = np.r_[np.zeros(n), coefficients, np.zeros(n)]
    hurwitz = padded[n + 1 + 2 * np.arange(n) - np.arange(n)[:, None]]
    yield (
        rf"Write $\det(@lambda @I - @J + @k^2 @D) = \sum_{{@j=0}}^{{{n}}} @a_{{@j}} @lambda^{{{n} - @j}}$, and "
        r"$@H_{@m}$ for the leading minors of the Hurwitz matrix $(@a_{2 @j - @m})$. A wave dies out if all are "
        "positive. At $@k = 0$,"
    )
    yield _conditions([(f"@H_{{{m}}}", np.linalg.det(hurwitz[:m, :m])) for m in range(1, n + 1)])
    yield rf"A stationary band lies where $@a_{{{n}}}(@k) < 0$."
    if n > 1:
        yield rf"Oscillations set in where $@H_{{{n - 1}}}(@k) = 0$: Hopf at $@k = 0$, and else a wave."


def _conditions(conditions: Sequence[tuple[str, float]]) -> str:
    verdicts = ("fails", "holds")
    return _aligned([rf"{text} &> 0 && \text{{{verdicts[int(v > 0)]}: }} {_number(v)}" for text, v in conditions])


def _aligned(lines: Sequence[str]) -> str:
    return "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}"


def _number(value: float) -> str:
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", f"{value + 0.0:.8g}").replace("inf", r"\infty")
