"""The regular grid of pixels on which fields are exported, and the interpolation from nodes to its centres."""

import logging
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats, Ints
from fem_rd.errors import Place, ScenarioError
from fem_rd.mesh.locate import interpolation
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.structured import nodes_as_grid

MOST_PIXELS = 10_000_000
_LOCATED_AT_ONCE = 500_000
_ON_EDGE = 1e-9  # of a cell or a pixel: what rounding may put between a point and an edge that it lies on
_AREA_TOLERANCE = 0.05
_ROUND_NUMBERS = (1, 2, 2.5, 5)
_OPTION = Place("--pixel")
_log = logging.getLogger("fem_rd")


@dataclass(frozen=True, eq=False)
class Pixels:
    """Pixels over a habitat of any dimension. Lengths are in the mesh's unit, and are listed with x first."""

    centres: tuple[Floats, ...]  # along each axis, rising
    size: tuple[float, ...]
    inside: Ints  # the flat indices of the pixels whose centres lie in the habitat
    weights: sparse.csr_array  # (inside, nodes)
    is_on_nodes: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """Of an image, with x last."""
        return tuple(len(along) for along in reversed(self.centres))

    def image(self, values: Floats) -> Floats:
        """The finite-element interpolant of nodal values at each centre, and NaN outside the habitat."""
        image = np.full(self.shape, np.nan)
        image.flat[self.inside] = self.weights @ values
        return image


def pixels_over(mesh: Mesh, measure: float, size: float | None) -> Pixels:
    """Square pixels of this size, or by default those that suit the mesh. `measure` is its length, area or volume."""
    if size is None and (nodes := nodes_as_grid(mesh)) is not None:
        return _on_nodes(mesh, nodes)
    bounds, unit = np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)]), " km" * bool(mesh.projection)
    longest = float(np.ptp(bounds, axis=0).max())
    sizes = _round_sizes(longest)
    smallest = next(each for each in sizes if _count(bounds, each) <= MOST_PIXELS)
    spacing = _median_spacing(mesh)
    suited = max(each for each in sizes if each <= max(0.51 * spacing, sizes[0]))
    remedy = f"Give a size from {smallest:g} to {longest:.3g}{unit}, or leave it out."
    if size is None:
        size = max(suited, smallest)
        if size > spacing:
            _log.warning(
                f"The pixels are {size:g}{unit} wide and the nodes {spacing:.3g}{unit} apart, since a map has at most "
                f"{MOST_PIXELS:,} pixels. --format csv keeps every node."
            )
    elif size > longest:
        raise ScenarioError(f"a pixel of {size:g}{unit} is larger than the habitat", remedy, _OPTION)
    elif size < sizes[0] or _count(bounds, size) > MOST_PIXELS:
        raise ScenarioError(f"pixels of {size:g}{unit} would number over {MOST_PIXELS:,}, the limit", remedy, _OPTION)

    pixels = _located(mesh, tuple((np.arange(*ends) + 0.5) * size for ends in _edges(bounds, size).T), size)
    if not len(pixels.inside):
        problem = f"no pixel of {size:g}{unit} has its centre in the habitat"
        raise ScenarioError(problem, f"Give a smaller size, down to {smallest:g}{unit}, or use --format csv.", _OPTION)
    share = len(pixels.inside) * size**mesh.dimension / measure
    if size > suited and abs(share - 1) > _AREA_TOLERANCE:
        _log.warning(
            f"Pixels of {size:g}{unit} add up to {share:.0%} of the habitat, so totals taken from them will be wrong. "
            "Smaller ones follow its edge better."
        )
    return pixels


def pixels_within(pixels: Pixels, mesh: Mesh, species: str) -> Pixels:
    """The same pixels, of which only those in a species' region have values."""
    if species not in mesh.compartments or pixels.is_on_nodes:
        return pixels
    own = _located(Mesh(mesh.points, mesh.compartments[species], {}), pixels.centres, pixels.size[0])
    if not len(own.inside):
        _log.warning(f"No pixel has its centre where {species} lives, so its map is empty. Give a smaller --pixel.")
    return own


def _on_nodes(mesh: Mesh, nodes: Ints) -> Pixels:
    """A pixel round each node of a grid. `nodes` has their numbers, with x last."""
    ends = list(zip(mesh.points.min(axis=0), mesh.points.max(axis=0), nodes.shape[::-1], strict=True))
    return Pixels(
        centres=tuple(np.linspace(low, high, count) for low, high, count in ends),
        size=tuple(float(high - low) / (count - 1) for low, high, count in ends),
        inside=np.arange(nodes.size),
        weights=sparse.eye_array(nodes.size, format="csr")[nodes.ravel()],
        is_on_nodes=True,
    )


def _located(mesh: Mesh, centres: tuple[Floats, ...], size: float) -> Pixels:
    counts = [len(along) for along in centres]
    total, inside, weights = math.prod(counts), [], []
    for first in range(0, total, _LOCATED_AT_ONCE):
        flat = np.arange(first, min(first + _LOCATED_AT_ONCE, total))
        indices = np.unravel_index(flat, counts, order="F")
        points = np.column_stack([along[index] for along, index in zip(centres, indices, strict=True)])
        matrix, distances = interpolation(mesh, points)
        inside.append(flat[distances <= _ON_EDGE])
        weights.append(matrix[distances <= _ON_EDGE])
    return Pixels(centres, (size,) * len(centres), np.concatenate(inside), sparse.vstack(weights, format="csr"))


def _edges(bounds: Floats, size: float) -> Floats:
    """The outer edges, in pixels from 0. They are whole numbers, so that maps from different meshes line up."""
    return np.array([np.floor(bounds[0] / size + _ON_EDGE), np.ceil(bounds[1] / size - _ON_EDGE)])


def _count(bounds: Floats, size: float) -> float:
    return float(np.ptp(_edges(bounds, size), axis=0).prod())


def _round_sizes(longest: float) -> list[float]:
    """In rising order, from one that is too small for a habitat of this length to one that holds it."""
    powers = range(math.floor(math.log10(longest / MOST_PIXELS)), math.ceil(math.log10(longest)) + 1)
    return [float(f"{number}e{power}") for power in powers for number in _ROUND_NUMBERS]


def _median_spacing(mesh: Mesh) -> float:
    """The median distance between neighbouring nodes, along the edges of cells."""
    edges = (mesh.points[block.nodes[:, edge]] for block in mesh.cells for edge in block.kind.edges)
    lengths = np.concatenate([np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) for ends in edges])
    return float(np.median(lengths)) / mesh.order
