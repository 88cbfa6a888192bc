"""A scenario with `domain.scale` or `domain.map`, written for its unstretched mesh; and what cannot be so written."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy
from sympy import Expr

from fem_rd.arrays import Floats
from fem_rd.errors import Place, ScenarioError
from fem_rd.fem.layout import Layout
from fem_rd.fem.patch import CellPatch
from fem_rd.fem.space import Space
from fem_rd.maps.fields import CellwiseField
from fem_rd.mesh.mesh import Mesh
from fem_rd.model.deformation import TANGENTS, Deformation
from fem_rd.model.model import Model
from fem_rd.model.pull_back import on_mesh, pulled_back, with_non_local_values
from fem_rd.model.symbols import COORDINATES, TIME, as_written
from fem_rd.preparation.stretching_limits import refuse_unsupported
from fem_rd.preparation.tangling import require_valid_habitat
from fem_rd.scenario import HeldValue, Noise, Scenario
from fem_rd.terms.coefficients import Coefficients
from fem_rd.terms.dilution import StretchedHabitat


@dataclass(frozen=True)
class TangentField(CellwiseField):
    """One entry of the projection onto each cell of a surface or a curve."""

    row: int
    column: int
    place: Place

    def in_cells(self, mesh: Mesh) -> Floats:
        from fem_rd.fem.bases import centroid_rule

        patches = (
            CellPatch(mesh.points, block, np.arange(len(block)), centroid_rule(block.kind)) for block in mesh.cells
        )
        return np.concatenate([(p.jacobian[self.row] * p.inverse[:, self.column]).sum(axis=0)[:, 0] for p in patches])


def on_unstretched_mesh(scenario: Scenario, layout: Layout) -> Scenario:
    """With the equations, boundary conditions, starts and noise from which its Problem is built."""
    domain, model, boundary = scenario.required_domain(), scenario.model, scenario.boundary
    if not domain.growth:
        return scenario
    space = layout.space
    deformation = Deformation(domain.growth.map, space.mesh.dimension, space.coordinates.power, domain.growth.place)
    refuse_unsupported(scenario, deformation)
    if deformation.needs_tangents:
        tangents = {
            s: TangentField(*axes, deformation.place) for axes, s in TANGENTS.items() if max(axes) < domain.axes
        }
        model = replace(model, fields={**model.fields, **tangents})
    model = pulled_back(model, [replace(deformation, dimension=own.mesh.dimension) for own in layout.spaces])
    model = replace(model, measure=model.measure and model.measure / deformation.volume)  # an integrand gains that
    homes = (layout.innermost(model.named_locally(each.operand)) for each in model.non_local)
    model = with_non_local_values(model, [deformation if i is None else model.deformations[i] for i in homes])
    conditions = tuple(replace(c, expression=on_mesh(c.expression, model, c.species)) for c in boundary.conditions)
    starts = (
        replace(start, value=_start(start.value, model, species, scenario.time.start))
        if isinstance(start.value, Expr)
        else start
        for species, start in enumerate(scenario.initial)
    )
    return replace(
        scenario,
        model=model,
        boundary=replace(boundary, conditions=conditions, held=tuple(_held(each, model) for each in boundary.held)),
        initial=tuple(starts),
        noise=tuple(_noise(each, model) for each in scenario.noise),
    )


def space_at_start(coefficients: Sequence[Coefficients], layout: Layout) -> Space:
    """The habitat's space, where it is at the start."""
    if not coefficients[0].model.deformations:
        return layout.space
    habitat, start = StretchedHabitat(coefficients, layout), coefficients[0].start_time
    require_valid_habitat(habitat, start)
    return habitat.spaces_at(start)[layout.space]


def _start(formula: Expr, model: Model, species: int, start: float) -> Expr:
    """Its coordinates are those of the start, even where it is a history that names an earlier time."""
    earlier = sympy.Dummy()
    return on_mesh(formula.xreplace({TIME: earlier}), model, species).xreplace(
        {TIME: sympy.Float(start, 17), earlier: TIME}
    )


def _held(held: HeldValue, model: Model) -> HeldValue:
    condition, where = held.condition, on_mesh(held.where, model)
    if where.free_symbols - held.where.free_symbols - set(COORDINATES):
        raise ScenarioError(
            f"the tissue passes through {as_written(held.where)} as the habitat changes, so no value can be held there",
            "Name that part of the tissue under `domain.regions`, and hold the value on the region.",
            condition.place,
        )
    value = on_mesh(condition.expression, model, condition.species)
    return replace(held, where=where, condition=replace(condition, expression=value))


def _noise(noise: Noise, model: Model) -> Noise:
    """The variance of a node's density falls as its share of the habitat grows."""
    volume = model.deformations[noise.species].nodal_volume
    return replace(noise, amplitude=on_mesh(noise.amplitude, model, noise.species) / sympy.sqrt(volume))
