"""The bifurcation diagram in two parameters: threshold curves, where they cross, and the regions between.

Thresholds are found exactly on the edges of a lattice and joined across its cells.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations, pairwise, product

import numpy as np
import shapely

from fem_rd.analysis.bifurcation_tests import BAND, BIFURCATION_TESTS, HOPF, KERNEL_BAND, PEAK, Onset
from fem_rd.analysis.equilibrium_branches import Equilibrium
from fem_rd.analysis.lyapunov import criticality
from fem_rd.analysis.parameter_lattice import (
    LatticeEdge,
    Node,
    ParameterLattice,
    Point,
    ThresholdPoint,
    between,
    examine_edge,
    follow_over_lattice,
)
from fem_rd.analysis.threshold_search import Crossing, crossings, evaluate_test
from fem_rd.analysis.thresholds import Range, lyapunov_coefficient
from fem_rd.analysis.weighted_inputs import inputs_of
from fem_rd.arrays import Floats
from fem_rd.model.model import Model

_CELLS, _COSTLY_CELLS = 32, 20
_NAMES = {HOPF: "hopf", BAND: "turing", KERNEL_BAND: "turing", PEAK: "wave"}

Link = tuple[ThresholdPoint, ThresholdPoint]  # the part of a threshold curve within one cell


@dataclass(frozen=True, eq=False)
class Region:
    """A connected part of the plane in which the regime is the same."""

    regime: str
    rings: tuple[Floats, ...]  # the outline and then any holes, each (points, 2)
    inside: Point
    share: float  # of the diagram's area


def _cut_cell(
    corners: list[Node], sides: list[LatticeEdge], centre: Point | None
) -> Iterator[tuple[str, shapely.Polygon]]:
    """Cuts a cell into polygons of one regime each, between the changes of regime on its sides.

    `centre` is the point at which two threshold curves cross within it, if any do.
    """
    ring: list[tuple[Point, str, bool]] = []  # a point, the regime that follows it, and whether that is new
    for index, (corner, side) in enumerate(zip(corners, sides, strict=True)):
        way = 1 if index < 2 else -1
        ring += zip(
            (corner, *side.changes[::way]),
            side.regimes[::way],
            [False, *[True] * len(side.changes)],
            strict=True,
        )
    while True:
        cuts = [index for index, (_, _, new) in enumerate(ring) if new]
        if len(cuts) < 2:
            yield ring[0][1], shapely.Polygon([point for point, _, _ in ring])
            return
        ring = ring[cuts[0] :] + ring[: cuts[0]]
        cuts = [cut - cuts[0] for cut in cuts] + [len(ring)]
        points = [point for point, _, _ in ring] * 2
        arcs = [(ring[a][1], a, b) for a, b in pairwise(cuts)]
        # A regime with the same one on both sides is cut off by a chord; otherwise all meet at the centre.
        enclosed = [arc for n, arc in enumerate(arcs) if arcs[n - 1][0] == arcs[(n + 1) % len(arcs)][0]]
        if centre or not enclosed:
            hub = centre or tuple(np.mean([points[cut] for cut in cuts[:-1]], axis=0))
            yield from ((regime, shapely.Polygon([*points[a : b + 1], hub])) for regime, a, b in arcs)
            return
        regime, a, b = min(enclosed, key=lambda arc: shapely.LineString(points[arc[1] : arc[2] + 1]).length)
        if b - a > 1:
            yield regime, shapely.Polygon(points[a : b + 1])
        ring = ring[b:] + ring[:b]
        ring = [
            (ring[0][0], ring[0][1], False),
            *ring[1 : len(ring) - (b - a)],
            (points[a], ring[0][1], False),
        ]


def _join_pieces(lattice: ParameterLattice, regime: str, pieces: list[shapely.Polygon]) -> Iterator[Region]:
    """Joins the polygons of one regime into regions. Slivers under 2% of a cell are left out."""
    whole = shapely.union_all(shapely.buffer(shapely.make_valid(pieces), 0), grid_size=1e-9)
    for part in shapely.get_parts(whole):
        if part.area > 0.02:
            part = shapely.orient_polygons(part.simplify(1e-8))
            rings = [np.array([lattice.values(point) for point in ring.coords]) for ring in shapely.get_rings(part)]
            inside = shapely.maximum_inscribed_circle(part, 0.05).coords[0]
            yield Region(regime, tuple(rings), lattice.values(inside), part.area / lattice.cells**2)


@dataclass(frozen=True)
class Vertex:
    """A point of a threshold curve: the two parameters' values, and the critical mode there."""

    values: Point
    k: float
    omega: float
    criticality: str | None = None


@dataclass(frozen=True)
class Curve:
    """A threshold curve of one kind, as a polyline."""

    kind: str
    vertices: tuple[Vertex, ...]


@dataclass(frozen=True)
class Diagram:
    """The threshold curves in a plane of two parameters, the points where they cross, and the regions between."""

    ranges: tuple[Range, Range]
    curves: tuple[Curve, ...]
    crossings: tuple[Curve, ...]  # of one vertex each
    regions: tuple[Region, ...]


def diagram(model: Model, ranges: tuple[Range, Range], axes: int) -> Diagram:
    """The diagram of the equilibrium that N_eq names, on a habitat with this many `axes`."""
    costly = (
        inputs_of(model)
        or len(model.species) > 2
        or model.gradient_terms
        or any(getattr(t, "axes", True) for t in model.transport)
    )
    lattice, equilibria = follow_over_lattice(
        ParameterLattice(model, ranges, axes, _COSTLY_CELLS if costly else _CELLS)
    )
    nodes: list[Node] = list(product(range(lattice.cells + 1), range(lattice.cells + 1)))
    test_values = {node: [evaluate_test(test, equilibria.get(node)) for test in BIFURCATION_TESTS] for node in nodes}
    edge = cache(lambda start, stop: examine_edge(lattice, equilibria, test_values=test_values, start=start, stop=stop))

    links: list[Link] = []
    intersections, pieces = [], defaultdict(list)
    for i, j in product(range(lattice.cells), repeat=2):
        corners = [(i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1)]
        sides = [edge(*sorted((corners[c], corners[(c + 1) % 4]))) for c in range(4)]
        chords, centre = list(_pair_thresholds([threshold for side in sides for threshold in side.thresholds])), None
        for first, second in combinations(list(chords), 2):
            if first in chords and second in chords and (pair := _intersection(lattice, first, second)):
                centre = pair[0].point
                intersections.append(_codimension_two_point(lattice, *pair))
                chords = [c for c in chords if c not in (first, second)]
                chords += [
                    (end, threshold) for ends, threshold in zip((first, second), pair, strict=True) for end in ends
                ]
        links += chords
        for regime, piece in _cut_cell(corners, sides, centre):
            pieces[regime].append(piece)
    regions = [region for regime, parts in pieces.items() for region in _join_pieces(lattice, regime, parts)]
    unique = {(c.kind, *(f"{value:.6g}" for value in c.vertices[0].values)): c for c in intersections}
    return Diagram(ranges, tuple(_curves(lattice, links)), tuple(unique.values()), tuple(regions))


def _pair_thresholds(thresholds: list[ThresholdPoint]) -> Iterator[Link]:
    """Pairs each threshold on the sides of one cell with the nearest one of the same test."""
    pairs = [(a, b) for a, b in combinations(thresholds, 2) if a.test is b.test]
    used: set[ThresholdPoint] = set()
    for pair in sorted(pairs, key=lambda pair: math.dist(pair[0].point, pair[1].point)):
        if used.isdisjoint(pair):
            used.update(pair)
            yield pair


def _intersection(lattice: ParameterLattice, first: Link, second: Link) -> Link | None:
    """The point at which two curves cross within a cell, once as a threshold of each. None if they do not.

    It is found by applying the second curve's test along the first curve.
    """
    along, across = first[0].test, second[0].test
    if along not in _NAMES or across not in _NAMES or along is across or along is None or across is None:
        return None
    start, stop = first[0].point, first[1].point
    if (length := math.dist(start, stop)) == 0:
        return None
    normal = np.array([start[1] - stop[1], stop[0] - start[0]]) / length * 0.5

    @cache
    def on_curve(fraction: float) -> ThresholdPoint | None:
        foot = np.array(between(start, stop, fraction))
        low, high = (tuple(np.clip(foot + side * normal, 0, lattice.cells).tolist()) for side in (-1, 1))
        equilibrium = lattice.follow(first[0].crossing.equilibrium, start, low, 0.02).equilibria.get(1.0)
        found = equilibrium and next(
            crossings(along, lattice.follow(equilibrium, low, high, 0.02).at, [0.0, 1.0]), None
        )
        return ThresholdPoint(between(low, high, found.value), found, along) if found else None

    def equilibrium_at(fraction: float) -> Equilibrium | None:
        threshold = on_curve(fraction) if 0 < fraction < 1 else first[int(fraction)]
        return threshold.crossing.equilibrium if threshold else None

    found = next(crossings(across, equilibrium_at, [0.0, 1.0]), None)
    threshold = found and on_curve(found.value)
    return (threshold, ThresholdPoint(threshold.point, found, across)) if found and threshold else None


def _codimension_two_point(lattice: ParameterLattice, first: ThresholdPoint, second: ThresholdPoint) -> Curve:
    """The crossing of two curves, such as a Turing–Hopf point, as a curve of one vertex."""
    onsets = first.crossing.onset, second.crossing.onset
    names = sorted(
        ("turing" if o.kind == "stationary" else o.kind for o in onsets), key=["turing", "wave", "hopf"].index
    )
    k, omega = max(onset.k for onset in onsets), max(onset.omega for onset in onsets)
    return Curve("-".join(names), (Vertex(lattice.values(first.point), k, omega),))


def _curves(lattice: ParameterLattice, links: list[Link]) -> Iterator[Curve]:
    """Joins links end to end into curves. A link has the kind of its first end, since a crossing is of two kinds."""
    by_kind = defaultdict(list)
    thresholds: dict[tuple[str, Point], Crossing] = {}
    for link in links:
        kind = link[0].crossing.onset.kind
        by_kind[kind].append([threshold.point for threshold in link])
        thresholds |= {(kind, threshold.point): threshold.crossing for threshold in link}
    for kind, segments in sorted(by_kind.items()):
        for line in shapely.get_parts(shapely.line_merge(shapely.MultiLineString(segments))):
            yield Curve(kind, tuple(_vertex(lattice, point, thresholds[kind, point]) for point in line.coords))


def _vertex(lattice: ParameterLattice, point: Point, crossing: Crossing) -> Vertex:
    onset: Onset = crossing.onset
    return Vertex(lattice.values(point), onset.k, onset.omega, criticality(lyapunov_coefficient(crossing)))
