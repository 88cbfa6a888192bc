"""The weights that integrate a species of a result over its own compartment."""

from collections.abc import Mapping
from typing import Any

from fem_rd.arrays import Floats
from fem_rd.mesh.coordinates import SYSTEMS
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.submesh import is_membrane


def own_weights(mesh: Mesh, species: str, summary: Mapping[str, Any]) -> Floats:
    """(nodes,), and 0 outside. They are those of the run, whose summary gives its coordinates and its kind of mass."""
    from fem_rd.fem.compartments import CompartmentSpace, MembraneSpace
    from fem_rd.fem.elements import FiniteElements

    habitat = FiniteElements(mesh, summary["method"]["mass"] == "lumped", coordinates=SYSTEMS[summary["coordinates"]])
    kind = MembraneSpace if is_membrane(mesh, species) else CompartmentSpace
    return kind(habitat, mesh.compartments[species]).weights
