"""The start of each species as an expression or as values at the nodes, wherever it comes from."""

from pathlib import Path

import numpy as np
from sympy import Expr

from fem_rd.arrays import Floats
from fem_rd.errors import Place, ScenarioError, at, point_text, suggest
from fem_rd.fem.discretisation import species_spaces
from fem_rd.fem.space import Space
from fem_rd.initial import InitialValues
from fem_rd.io.file_names import read_summary
from fem_rd.io.result import Fields, mesh_of, open_frame, open_result
from fem_rd.io.vtk import is_frame
from fem_rd.mesh.locate import interpolation
from fem_rd.mesh.mesh import Mesh
from fem_rd.scenario import EarlierResult, Scenario, Start
from fem_rd.terms.coefficients import nodal_values
from fem_rd.timestep.past_of_start import with_stages

_REACH = 2.0  # cells: two meshes of one habitat differ this much at most, along a curved boundary


def initial_values(scenario: Scenario, space: Space, earlier: InitialValues | None = None) -> InitialValues:
    """Functions are evaluated at the nodes, and results are interpolated onto them, unless `earlier` has done so."""
    spaces = species_spaces(scenario.model, space)
    starts = [
        earlier.starts[index] if earlier and not isinstance(start.value, Expr) else _start(start, name, spaces[index])
        for index, (start, name) in enumerate(zip(scenario.initial, scenario.model.species, strict=True))
    ]
    places = [start.place for start in scenario.initial]
    return InitialValues(starts, places, scenario.draws, scenario.seed, with_stages)


def _start(start: Start, species: str, space: Space) -> Expr | Floats:
    if isinstance(start.value, Expr):
        return start.value
    if not isinstance(start.value, EarlierResult):
        return nodal_values(start.value, space, start.place)
    with at(start.place):
        try:
            mesh, fields = _read_earlier_result(start.value, space.points.shape[1])
        except ScenarioError as error:
            raise ScenarioError(f"{error.place}: {error.problem}", error.remedy) from None
        if species not in fields:
            raise ScenarioError(f"the earlier result has no species '{species}'", suggest(species, fields))
        if mesh.points.shape[1] != space.points.shape[1]:
            raise ScenarioError(
                "the earlier result has another number of coordinates", "Start from the same kind of domain."
            )
        # A .vti file holds a grid's spacing, which gives back its sides only to rounding.
        rounding = 4e-15 * abs(space.bounds).max(axis=0)
        if mesh.points.shape == space.points.shape and np.all(abs(mesh.points - space.points) <= rounding):
            if species in mesh.compartments and np.isnan(fields[species][space.has_node]).any():
                problem = f"in the earlier result, {species} had a compartment that does not cover its present one"
                raise ScenarioError(problem, f"Give {species} the same compartment, or a start of its own.")
            return fields[species]
        matrix, distances = interpolation(_cells_with_values(mesh, species), space.points)
        distances[~space.has_node] = 0
        if distances.max() > _REACH:
            problem = (
                f"the earlier result does not cover this domain at {point_text(space.points[np.argmax(distances)])}"
            )
            raise ScenarioError(problem, "Use a domain that lies within the earlier one.")
        return matrix @ fields[species]


def _cells_with_values(mesh: Mesh, species: str) -> Mesh:
    cells = mesh.compartments.get(species)
    return Mesh(mesh.points, cells, {"all": ()}) if cells else mesh


def _read_earlier_result(earlier: EarlierResult, axes: int) -> tuple[Mesh, Fields]:
    source = earlier.source
    if isinstance(source, Path) and is_frame(source):
        return open_frame(source, axes)
    if isinstance(source, Path) and any(source.glob("*/*.vt[iu]")) and not read_summary(source):
        remedy = "Name one of the .vti or .vtu files within it."
        raise ScenarioError("this is not a result folder", remedy, Place(str(source)))
    result = open_result(source) if isinstance(source, Path) else source
    return mesh_of(result), {species: result[species] for species in result.species}
