"""Compares the cells of a region with its condition, to find what the mesh is too coarse to hold."""

from functools import reduce
from itertools import combinations

import numpy as np

from fem_rd.arrays import Bools, Floats
from fem_rd.errors import ScenarioError, point_text
from fem_rd.mesh.borders import PlaceFormula
from fem_rd.mesh.mesh import Cells, Mesh
from fem_rd.mesh.quality import angles
from fem_rd.mesh.simplices import Simplices

_MOST_PIECES = 20_000  # that are looked at together
_HALVINGS = 12  # of a cell's width, in the search for a lost part
_MOST_ERROR = 0.15  # of a region's measure
_LEAST_ANGLE = 1.0  # degrees
_LEAST_LENGTH = 0.01  # of the cell that a line was cut from
MEASURES = ("length", "area", "volume")


def region_warnings(name: str, condition: PlaceFormula, mesh: Mesh) -> list[str]:
    """For a mesh of straight simplices. A region with no cell is refused."""
    cells, is_inside = mesh.cells[0].nodes, np.isin(np.arange(mesh.cell_count), mesh.regions[name])

    def nodes_of(chosen: Bools) -> Bools:
        return np.bincount(cells[chosen].ravel(), minlength=len(mesh.points)) > 0

    at_border = np.asarray((nodes_of(is_inside) & nodes_of(~is_inside))[cells].any(axis=1))
    is_far = ~nodes_of(at_border)[cells].any(axis=1)
    batches = np.array_split(np.flatnonzero(is_far), 1 + len(cells) // _MOST_PIECES)
    found = (_misplaced_point(condition, mesh.points[cells[batch]], is_inside[batch]) for batch in batches)
    lost = next((point for point in found if point is not None), None)
    if not is_inside.any():
        if lost is None:
            remedy = "Check its condition against the domain's coordinates. If it is very thin, use a finer spacing."
            raise ScenarioError(f"the region '{name}' holds no part of the habitat", remedy, condition.place)
        problem = f"the region '{name}', at {point_text(lost)}, is too small or thin for any cell to lie in it"
        raise ScenarioError(problem, "Use a finer spacing.", condition.place)
    if lost is not None:
        what = "A part of" if condition.holds(lost) else "A gap in"
        return [f"{what} the region '{name}', at {point_text(lost)}, is lost between the nodes. Use a finer spacing."]
    sizes = Simplices.of(mesh).sizes
    shares = is_inside.astype(float)
    shares[~is_far] = condition.holds(_samples(mesh.dimension) @ mesh.points[cells[~is_far]]).mean(axis=1)
    wrong = sizes * abs(shares - is_inside)
    if wrong.sum() <= _MOST_ERROR * (sizes @ shares):
        return []
    where = point_text(mesh.points[cells[wrong.argmax()]].mean(axis=0))
    return [
        f"The cells of the region '{name}' miss its shape, as at {where}, by {wrong.sum() / (sizes @ is_inside):.0%} "
        f"of their {MEASURES[mesh.dimension - 1]}. Use a finer spacing."
    ]


def thin_cell_warnings(mesh: Mesh, quality: Floats) -> list[str]:
    """`quality` is each cell's, as a share of that of the cell that it was cut from."""
    worst = mesh.cells[0].nodes[[quality.argmin()]]
    if mesh.dimension == 1:
        is_thin = quality.min() < _LEAST_LENGTH
    else:
        least = angles(Mesh(mesh.points, (Cells(mesh.cells[0].name, worst),), {})).min()
        is_thin = quality.min() < _LEAST_LENGTH or (least < _LEAST_ANGLE and quality.min() < 0.1)
    if not is_thin:
        return []
    return [
        f"A region's border comes so near to another, or to the edge, that cells at "
        f"{point_text(mesh.points[worst[0]].mean(axis=0))} are very thin. If the two should meet, give them the same "
        "formula. If not, use a finer spacing."
    ]


def _samples(dimension: int) -> Floats:
    """Evenly scattered points of a simplex, as weights of its corners."""
    steps = np.sqrt([2, 3, 5][:dimension])
    return np.diff(np.sort(np.arange(1, 65)[:, None] * steps % 1, axis=1), axis=1, prepend=0, append=1)


def _misplaced_point(condition: PlaceFormula, corners: Floats, is_inside: Bools) -> Floats | None:
    """A point of these simplices at which the condition differs from `is_inside`, if one is found.

    Those in which interval arithmetic leaves room for one are halved again and again.
    """
    for _ in range(_HALVINGS * (corners.shape[1] - 1)):
        centres = corners.mean(axis=1)
        if (is_wrong := condition.holds(centres) != is_inside).any():
            return np.asarray(centres[is_wrong.argmax()])
        low, high = (reduce(extreme, corners.swapaxes(0, 1)) for extreme in (np.minimum, np.maximum))
        margin = 1e-3 * (high - low)  # since a border may run along a facet
        open_ones = np.flatnonzero(condition.may_vary(low + margin, high - margin))
        if not len(open_ones):
            break
        kept = open_ones[:: 1 + len(open_ones) // _MOST_PIECES]
        corners, is_inside = _halves(corners[kept]), np.tile(is_inside[kept], 2)
    return None


def _halves(corners: Floats) -> Floats:
    """Each simplex split at its longest edge: all the first halves, and then all the second."""
    pairs, rows = np.array(list(combinations(range(corners.shape[1]), 2))), np.arange(len(corners))
    ends = pairs[(np.diff(corners[:, pairs], axis=2) ** 2).sum(axis=(2, 3)).argmax(axis=1)]
    halves = np.array([corners, corners])
    halves[0, rows, ends[:, 0]] = halves[1, rows, ends[:, 1]] = corners[rows[:, None], ends].mean(axis=1)
    return halves.reshape(-1, *corners.shape[1:])
