"""The equations of a stretched habitat, written on the mesh that it was stretched from.

The species move with the tissue, so on the mesh ∂u/∂t + ∇·(velocity·u) = ∇·(D∇u) + f becomes

    ∂(J u)/∂t / J  =  ∇·(J D G⁻¹∇u) / J  +  f,

with the J and G of `deformation.py`. The right side is made of the usual terms, with other coefficients. The left side
is the time schemes'. See Crampin, Hackborn and Maini (2002), Bulletin of Mathematical Biology 64, 747–769.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import sympy
from sympy import Expr, Matrix, Symbol

from fem_rd.model.deformation import Deformation
from fem_rd.model.gradients import GradientProduct, GradientTerm
from fem_rd.model.memory import DistributedDelay
from fem_rd.model.model import Model, PointField
from fem_rd.model.non_local import INTEGRAL, MEAN, Convolved, NonLocalValue
from fem_rd.model.symbols import Gradient, Partial
from fem_rd.model.transport import Advection, Diffusion, Transport

_MEAN_VOLUME = Symbol("@mean(J)")


def pulled_back(model: Model, deformations: Sequence[Deformation]) -> Model:
    """`deformations` has an entry for each species."""
    model = replace(model, deformations=tuple(deformations))
    return replace(
        model,
        reactions=tuple(on_mesh(reaction, model, species) for species, reaction in enumerate(model.reactions)),
        memories=tuple(_remembered(memory, model) for memory in model.memories),
        chains=tuple(replace(chain, memory=_remembered(chain.memory, model)) for chain in model.chains),
        transport=tuple(each for term in model.transport for each in _transport(term, model)),
        gradient_terms=tuple(each for term in model.gradient_terms for each in _gradient_terms(term, model)),
    )


def on_mesh(formula: Expr, model: Model, species: int = 0) -> Expr:
    """A formula of the present position, for the mesh of a model that may be pulled back. A unit mass stays one."""
    if not model.deformations:
        return formula
    deformation = model.deformations[species]
    masses = [symbol for symbol, field in model.fields.items() if isinstance(field, PointField)]
    formula = formula.replace(Convolved, lambda f, kernel, size: Convolved(f, kernel, size / deformation.scale))
    return deformation.present(formula).xreplace({mass: mass / deformation.nodal_volume for mass in masses})


def kernel_on_mesh(value: NonLocalValue, model: Model) -> NonLocalValue:
    """A convolution with the size that its kernel has on the mesh. The habitat has one constant scale, if any."""
    if not model.deformations:
        return value
    assert value.size is not None and model.deformations[0].scale is not None
    return replace(value, size=value.size / model.deformations[0].scale)


def with_non_local_values(model: Model, deformations: Sequence[Deformation]) -> Model:
    """For a model that is pulled back. `deformations` has that of the compartment over which each value is taken."""
    values: list[NonLocalValue] = []
    for value, deformation in zip(model.non_local, deformations, strict=True):
        operand, volume = on_mesh(value.operand, model), deformation.nodal_volume
        if value.kind == INTEGRAL:
            operand *= volume
        elif value.kind != MEAN:
            value = kernel_on_mesh(value, model)
        elif not deformation.is_even:
            values.append(NonLocalValue(_MEAN_VOLUME, volume, MEAN))
            operand *= volume / _MEAN_VOLUME
        values.append(replace(value, operand=operand))
    return replace(model, non_local=tuple(dict.fromkeys(values)))


def _remembered(memory: DistributedDelay, model: Model) -> DistributedDelay:
    return replace(memory, operand=on_mesh(memory.operand, model))


def _transport(term: Transport, model: Model) -> Iterator[Transport]:
    deformation = model.deformations[term.species]
    outer, *inner = (on_mesh(part, model, term.species) for part in term.parts)
    rows, term = deformation.derivatives, replace(term, unstretched=term)
    if isinstance(term, Diffusion):
        tensor = rows[term.axes[0], :].T * rows[term.axes[1], :] if term.axes else deformation.inverse_metric
        for axes, entry in _entries(tensor):
            coefficient = inner[0] * deformation.weight * entry
            yield replace(
                term, outer=outer * deformation.per_volume, coefficient=coefficient, potential=inner[1], axes=axes
            )
        return
    assert isinstance(term, Advection)
    for axis, entry in enumerate(rows[term.axis, :]):
        if entry != 0 and model.is_flux(term):
            quantity = inner[0] * deformation.weight * entry
            yield replace(term, outer=outer * deformation.per_volume, quantity=quantity, axis=axis)
        elif entry != 0:
            yield replace(term, outer=outer * entry, quantity=inner[0], axis=axis)


def _entries(tensor: Matrix) -> list[tuple[tuple[int, int] | None, Expr]]:
    """Those that are not 0, each with its pair of axes. A multiple of the identity has one, with None."""
    if tensor == tensor[0, 0] * sympy.eye(tensor.rows):
        return [(None, tensor[0, 0])]
    return [((i, j), tensor[i, j]) for i, j in product(range(tensor.rows), repeat=2) if tensor[i, j] != 0]


def _gradient_terms(term: GradientTerm, model: Model) -> Iterator[GradientTerm]:
    deformation = model.deformations[term.species]
    outer, formula = (on_mesh(part, model, term.species) for part in term.parts)
    rows, metric = deformation.derivatives, deformation.inverse_metric

    def along(row: Matrix, potential: Expr) -> Expr:
        return sympy.Add(*(entry * Partial(potential, axis) for axis, entry in enumerate(row)))

    def scalar_product(f: Expr, g: Expr) -> Expr:
        return sympy.Add(
            *(
                entry * (Partial(f, axes[0]) * Partial(g, axes[1]) if axes else GradientProduct(f, g))
                for axes, entry in _entries(metric)
            )
        )

    scalars = {part: along(rows[int(part.args[1]), :], part.args[0]) for part in formula.atoms(Partial)}
    scalars |= {part: scalar_product(*part.args) for part in formula.atoms(GradientProduct)}
    formula = deformation.weight * formula.xreplace(scalars)
    parts: dict[int | None, Expr] = {None: formula}
    if term.axis is not None:
        parts = {axis: entry * formula for axis, entry in enumerate(rows[term.axis, :]) if entry != 0}
    elif (vectors := formula.atoms(Gradient)) and _entries(metric)[0][0] is None:
        parts = {None: metric[0, 0] * formula}
    elif vectors:
        parts = {i: formula.xreplace({v: along(metric[i, :], v.args[0]) for v in vectors}) for i in range(metric.rows)}
    return (GradientTerm(term.species, outer * deformation.per_volume, part, axis) for axis, part in parts.items())
