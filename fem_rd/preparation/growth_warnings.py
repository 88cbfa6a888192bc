"""Warnings about a habitat that is stretched: that its mesh will tangle, or no longer resolves the pattern."""

from collections.abc import Iterator

import numpy as np

from fem_rd.analysis.advice import NODES_PER_WAVELENGTH
from fem_rd.arrays import Floats, Ints
from fem_rd.fem.boundaries import nodes_of, whole_edge
from fem_rd.fem.space import Space
from fem_rd.model.jumps import switches
from fem_rd.model.symbols import COORDINATES
from fem_rd.preparation.tangling import first_breakdown
from fem_rd.problem import Problem

OUTGROWN = "The mesh no longer resolves the pattern"
_TIMES = 200  # at which the spacing is looked at
_GROWN = 1.2  # the spacing over that at the start, from which growth is to blame for a coarse mesh
_LEAST_CONTRAST = 0.05  # the range of a species, beside its largest value, that can be called a pattern
_MISSED = 0.05  # the share by which the moved cells may miss the habitat's size


def growth_warnings(problem: Problem, end: float, wavelength: float | None) -> Iterator[str]:
    """What can be foreseen for a run up to `end`. `wavelength` is the one that linear theory expects."""
    if not (habitat := problem.stretched):
        return
    start = problem.start_time
    end = end if problem.dilutes and end < np.inf else start
    if end > start and (found := first_breakdown(habitat, start, end)):
        end = found.last
        yield f"The run will stop early, since {found.problem}. {found.remedy}"
    if habitat.deformation.gradient.has(*COORDINATES) or any(map(switches, habitat.deformation.map)):
        yield from _size_warnings(problem, end)
    if wavelength and end > start:
        times = np.linspace(start, end, _TIMES)
        nodes = wavelength / np.array([habitat.spacing(time) for time in times])
        if nodes[0] >= NODES_PER_WAVELENGTH > nodes.min():
            yield (
                f"{OUTGROWN}: from t = {times[np.argmax(nodes < NODES_PER_WAVELENGTH)]:.3g} on, the expected "
                f"wavelength of {wavelength:.3g} has fewer than {NODES_PER_WAVELENGTH} nodes, and later only "
                f"{nodes.min():.2g}. Give the domain a spacing of "
                f"{problem.layout.space.spacing * nodes.min() / 10:.2g} or less."
            )


def _size_warnings(problem: Problem, time: float) -> Iterator[str]:
    """The equations take the map's derivatives at points, which say nothing of a jump or a fold between them."""
    from fem_rd.fem.elements import FiniteElements

    space = problem.space_at(time)
    cells = FiniteElements(space.mesh, space.lumped, (), space.coordinates).measure
    if abs(space.measure - cells) > _MISSED * cells:
        yield (
            f"The map changes too much between the nodes, or jumps: at t = {time:g} the moved cells measure "
            f"{cells:.4g}, and its derivatives give {space.measure:.4g}. Use a finer spacing, and a continuous map."
        )


def outgrown_mesh_warnings(problem: Problem, *, time: float, values: Floats) -> list[str]:
    """That a species has a pattern of too few nodes to a wavelength, on a mesh that has been stretched.

    The wavenumber is that of ∫|∇²u|² = k² ∫|∇u|². It is taken on the unstretched mesh, where the cells are as many.
    The sums do without BLAS, whose idle threads would take a core from the next steps.
    """
    habitat, layout = problem.stretched, problem.layout
    if not habitat or problem.noise or habitat.spacing(time) < _GROWN * habitat.spacing(problem.start_time):
        return []
    for species in (index for index in problem.model.evolving if _diffuses(problem, index)):
        space, u = layout.spaces[species], values[layout.slices[species]]
        inside, load = u[space.is_inside], space.stiffness() @ u
        if not (np.ptp(inside) > _LEAST_CONTRAST * abs(inside).max() and (slopes := np.sum(u * load)) > 0):
            continue
        load[space.unknown_of[_edge_nodes(space)]] = 0
        nodes = 2 * np.pi / space.spacing / (np.sqrt(np.sum(load * space.solve_mass(load)) / slopes) or 1e-9)
        if nodes < NODES_PER_WAVELENGTH:
            return [
                f"{OUTGROWN}: at t = {time:g} the cells have grown, and {layout.species[species]} has only "
                f"{nodes:.2g} nodes to a wavelength. Give the domain a spacing of {space.spacing * nodes / 12:.2g} or "
                "less, and a finer one if it goes on growing."
            ]
    return []


def _diffuses(problem: Problem, species: int) -> bool:
    return any(term.species == species for term in problem.model.transport)


def _edge_nodes(space: Space) -> Ints:
    """Their loads hold the flux through the boundary, which is no curvature."""
    return nodes_of(edge) if (edge := whole_edge(space)) else np.zeros(0, dtype=int)
