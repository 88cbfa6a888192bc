"""From a model and a uniform state to the matrices of a small disturbance, for the models that have such matrices."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy
from sympy import Expr, Symbol

from fem_rd.analysis import weighted_inputs as weighted
from fem_rd.analysis.linearisation import UniformLinearisation, WeightedTerm
from fem_rd.analysis.nonsmooth_points import jacobian_at
from fem_rd.analysis.transforms import Kernel, Past
from fem_rd.arrays import Floats
from fem_rd.errors import ScenarioError
from fem_rd.model.equilibria import require_one_habitat
from fem_rd.model.evaluation import Formulas, formulas
from fem_rd.model.kinetics import symbolic_jacobian
from fem_rd.model.linearised_transport import about_uniform_state
from fem_rd.model.model import Delay, Model
from fem_rd.model.non_local import NonLocalValue
from fem_rd.model.symbols import SpatialOperator, as_written
from fem_rd.model.transport import Diffusion, Transport

_LACK = "the linear theory of uniform states does not apply"

# For each weighting, the stack of A, then of D for each pair of axes, and then of V for each axis.
Stacks = dict[tuple[tuple[Kernel, ...], Past], Floats]


def axes_named(model: Model) -> int:
    """The fewest axes that the model can be run on."""
    named = [(term.axes or (0,)) if isinstance(term, Diffusion) else (term.axis,) for term in model.transport]
    others = (axis for term in model.gradient_terms for axis in term.axes_named)
    return 1 + max([*map(max, named), *others], default=0)


def kernel_dimension(model: Model) -> int:
    """That of the space in which kernels act: the habitat's, or else the least that the equations allow."""
    return model.dimension or axes_named(model)


def uniform_transport(model: Model, axes: int) -> tuple[Transport, ...] | None:
    """The transport that a small disturbance of a uniform state feels. None if some term is not smooth there."""
    found = [about_uniform_state(term, axes) for term in model.gradient_terms]
    return None if None in found else (*model.transport, *(part for parts in found for part in parts or ()))


def require_uniform(model: Model) -> None:
    """Refuse a model that has no dispersion relation."""
    model.require_no_operator_terms("the linear theory does not apply")
    require_one_habitat(model, _LACK)
    for species, part in model.formulas:
        place = model.places[species] if model.places else None
        for value in weighted.inputs_of(model, [part]):
            if fault := _fault_of(value, model, species):
                raise ScenarioError(f"{value.symbol} {fault}, so {_LACK}", "The model still runs.", place)
        if model.varies(model.at_uniform_state((part,))[0]):
            raise ScenarioError(
                f"the equation of {model.species[species]} varies in space or time, so {_LACK}",
                "The model still runs. To analyse it, give its parameters constant values with --set.",
                place,
            )
    for term in model.gradient_terms:
        if about_uniform_state(term, axes_named(model)) is None:
            raise ScenarioError(
                f"{as_written(term.written)} is not smooth where the gradient is 0, so {_LACK}",
                "The model still runs. To analyse it, round the kink off, as sqrt(dx(u)^2 + 1e-6) does for abs(dx(u)).",
                model.places[term.species],
            )


def _fault_of(value: weighted.Input, model: Model, species: int) -> str:
    """What keeps an input in the equation of a species out of the theory, if anything does."""
    if isinstance(value, Delay) and model.varies(value.lag):
        return "has a delay that varies in time"
    if (operand := weighted.operand_of(value, model)).has(SpatialOperator):
        return "holds a derivative"
    if model.varies(operand):
        return "holds something that varies in space or time, or spans a habitat that does"
    constrained = model.symbols[len(model.evolving) :]
    is_implicit = species in model.constrained and model.at_uniform_state((operand,))[0].has(*constrained)
    return "gives a constraint a past of its own" * (is_implicit and not isinstance(value, NonLocalValue))


def linearise(model: Model, state: Floats, axes: int = 1) -> UniformLinearisation | None:
    """The linearisation about a uniform state, or None where the model has no derivative there.

    It is None too if a constraint is singular for some wave, whose rate would have no bound.
    """
    n, axes, inputs = len(state), max(axes, axes_named(model)), weighted.inputs_of(model)
    if (transport := uniform_transport(model, axes)) is None:
        return None
    if (slopes := _slopes(model, state, transport, inputs)) is None:
        return None
    rows, operands = np.split(slopes, [n + len(transport)])
    shape = 1 + axes * axes + axes, n, n
    waves: Stacks = defaultdict(lambda: np.zeros(shape))
    uniform: Stacks = defaultdict(lambda: np.zeros(shape))
    for nesting, found in (nestings := weighted.chain_rule(rows, operands, inputs)).items():
        past = weighted.past_of(nesting, model)
        uniform[(), past][0] += found[:n]
        if not any(map(weighted.is_mean, nesting)):
            stack = waves[weighted.kernels_of(nesting, model, kernel_dimension(model)), past]
            stack[0] += found[:n]
            for term, row in zip(transport, found[n:], strict=True):
                stack[_places(term, axes), term.species] += row
    for value in filter(weighted.is_kernel, inputs):  # even if its term is 0, so that one method serves a whole range
        waves[weighted.kernels_of((value,), model, kernel_dimension(model)), Past()] += 0

    linear = _from_stacks(waves, axes, len(model.evolving))
    if any(weighted.is_mean(value) for nesting in nestings for value in nesting):
        linear = replace(linear, with_means=_from_stacks(uniform, axes, len(model.evolving)))
    return linear if _has_regular_constraints(linear) else None


def _slopes(
    model: Model, state: Floats, transport: tuple[Transport, ...], inputs: Sequence[weighted.Input]
) -> Floats | None:
    """The derivatives by the species and the inputs: of the reactions, the transport terms and the inputs' operands."""
    n, variables = len(state), weighted.variables_of(model, inputs)
    values: Mapping[Symbol, float] = {**model.values, **dict(zip(model.symbols, state, strict=True))}
    uniform = model.at_uniform_state(variables)
    point = np.r_[state, formulas(uniform[n:], model.symbols)(values)] if inputs else state
    densities = {symbol for symbol in model.symbols if symbol.name not in model.signed}
    signed = np.array([not _is_density(value, densities) for value in uniform])
    # Each of these is 0 at the state, as a reaction is.
    definitions = tuple(weighted.operand_of(value, model) - value.symbol for value in inputs)
    slopes = jacobian_at(model.reactions + definitions, variables, values=model.values, point=point, signed=signed)
    entries = _transport_formulas(transport, variables)({**model.values, **dict(zip(variables, point, strict=True))})
    rows = np.array(entries).reshape(-1, len(variables))
    return None if slopes is None or not np.isfinite(rows).all() else np.concatenate([slopes[:n], rows, slopes[n:]])


def _is_density(formula: Expr, densities: set[Symbol]) -> bool:
    """Whether its form shows that it is never negative."""
    if formula.is_Add or formula.is_Mul or formula.is_Pow:
        return all(_is_density(part, densities) for part in formula.args[: 1 if formula.is_Pow else None])
    return formula in densities or bool(formula.is_Number and formula > 0)


def _places(term: Transport, axes: int) -> list[int]:
    """The matrices of a stack that a term adds to."""
    if not isinstance(term, Diffusion):
        return [1 + axes * axes + term.axis]
    return [1 + first * axes + second for first, second in ([term.axes] if term.axes else enumerate(range(axes)))]


def _from_stacks(stacks: Stacks, axes: int, evolving: int) -> UniformLinearisation:
    """Sorts the matrices into those without weights, the plain delays of reactions, and the rest."""
    n, delayed = stacks[(), Past()].shape[-1], []

    def parts(stack: Floats) -> tuple[Floats, Floats, Floats]:
        return stack[0], stack[1:-axes].reshape(axes, axes, n, n), stack[-axes:]

    if remembered := sorted(key for key in stacks if key[1]):
        # A delay that lies on no feedback loop drops out of the characteristic equation.
        links = np.any([stack.any(0) for stack in stacks.values()], axis=0)
        on_loop = np.linalg.matrix_power(links | np.eye(n, dtype=bool), n).T
    for kernels, past in remembered:
        stack = stacks[kernels, past]
        stacks[kernels, Past()] += stack * ~on_loop
        stack *= on_loop
        if not kernels and past == Past(past.lag) and (matrix := stack[0, :evolving, :evolving]).any():
            delayed.append((past.lag, matrix.copy()))
            matrix[:] = 0
        if not stack.any():
            del stacks[kernels, past]
    present, diffusion, flow = parts(stacks.pop(((), Past())))
    others = tuple(WeightedTerm(kernels, past, *parts(stack)) for (kernels, past), stack in stacks.items())
    return UniformLinearisation(present, tuple(delayed), diffusion, flow, n - evolving, others)


def _has_regular_constraints(linear: UniformLinearisation) -> bool:
    """Whether their own block of A − k²D is regular at every real k along each axis."""
    own = (..., slice(linear.evolving, None), slice(linear.evolving, None))
    if not (np.isfinite(linear.jacobian).all() and np.isfinite(linear.uniform.jacobian).all()):
        return False
    for axis in range(linear.axes if linear.constraints else 0):
        if np.linalg.det(linear.present[own]) == 0:
            return False
        inverses = np.linalg.eigvals(np.linalg.solve(linear.present[own], linear.diffusion[axis, axis][own]))
        if np.any((inverses.imag == 0) & (inverses.real > 0)):  # each is 1/k²
            return False
        if any(term.reaction[own].any() or term.diffusion[own].any() for term in linear.weighted):
            k = np.outer([1 / kernel.size for kernel in linear.kernels], np.r_[0, np.geomspace(0.01, 1000, 1000)])
            determinants = np.linalg.det(linear.instantaneous(np.outer(k, np.eye(linear.axes)[axis]))[own])
            if not determinants.imag.any() and np.ptp(np.sign(determinants.real)):
                return False
    return True


def transport_row(term: Transport, species: tuple[Symbol, ...]) -> list[Expr]:
    """What a term adds to its row of D or V. A uniform state has no gradient, so factors are frozen."""
    *factors, carried = term.parts
    return [sympy.Mul(*factors, slope) for slope in symbolic_jacobian([carried], species)]


@lru_cache(maxsize=64)
def _transport_formulas(terms: tuple[Transport, ...], species: tuple[Symbol, ...]) -> Formulas:
    return Formulas([entry for term in terms for entry in transport_row(term, species)], species)
