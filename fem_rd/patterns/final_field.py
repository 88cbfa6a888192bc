"""A species' field at the end of a run: its wavenumber, and the shapes that it makes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.mesh.mesh import Grid, Mesh
from fem_rd.mesh.simplices import Simplices
from fem_rd.mesh.structured import grid_mesh
from fem_rd.patterns.patches import Patches, high_and_low_patches
from fem_rd.patterns.scaling import standardised
from fem_rd.patterns.spectra import Modes, modes

_REGULAR_PEAK_POWER = 0.5  # the power in the dominant peak of a pattern that has a wavelength
_PURE_PEAK_POWER = 0.9  # and of one that is hardly more than a single wave
MOSTLY_ROUND, _PARTLY_ROUND = 0.6, 0.2  # the share of high or low ground that is round in spots, and in a mixture
_NARROW_SKEWNESS = 1.2  # three cosines that make hexagons have 0.82
_EVEN_SPACING = 0.15  # the median scatter of the distances to nearest neighbours; points at random have 0.33
_NARROW_SHARE = 0.3  # of a line, that a narrow hump covers
_STEEP_FOOT = 1.5  # a slope, in ranges of the field to the line's length: half a sine wave has π
_MAX_SUBGRID_NODES = (250_000, 90_000, 64_000)  # by dimension
_SUBGRID_NODES_PER_WAVELENGTH = 12


@dataclass(frozen=True)
class Shape:
    """What a field looks like, whether or not it moves."""

    kind: str
    roundness: float | None
    structure: str | None = None  # of a field that does not repeat: "hump", "dip" or "gradient"


@dataclass(frozen=True)
class FinalField:
    """A field that is not uniform, with its spectrum and the nodes on which its shapes are judged."""

    values: Floats  # at every node of the mesh
    spectrum: Modes
    simplices: Simplices
    nodes: Ints | slice
    is_closed_membrane: bool = False  # a curve is then laid out as an interval, which cuts one patch in two

    @staticmethod
    def of(mesh: Mesh, domain: Grid | Simplices, values: Floats, weights: Floats) -> "FinalField":
        field = standardised(values, weights)
        if isinstance(domain, Simplices):
            return FinalField(values, modes(mesh, field, domain), domain, slice(None))
        spectrum = modes(mesh, field)
        return FinalField(values, spectrum, *_subgrid(domain, field, spectrum.peak[0]))

    def standardise(self, values: Floats) -> Floats:
        """Any field of the mesh, on the nodes that are judged."""
        return standardised(values[self.nodes], self.simplices.weights)

    @cached_property
    def standard(self) -> Floats:
        return self.standardise(self.values)

    @cached_property
    def patches(self) -> tuple[Patches, Patches]:
        """The high ground and the low ground."""
        return high_and_low_patches(self.simplices, self.standard)

    @property
    def lesser_ground(self) -> Patches:
        """Whichever of the two covers less of the domain."""
        return min(self.patches, key=lambda ground: ground.share)

    @property
    def is_lone(self) -> bool:
        """Whether there are too few patches to repeat."""
        return max(ground.count for ground in self.patches) < 3

    @property
    def is_single_patch(self) -> bool:
        """Whether the field is one hump, dip or slope."""
        return self.shape.structure is not None or all(ground.count == 1 for ground in self.patches)

    @property
    def wavenumber(self) -> float:
        """That of the spectrum's dominant peak, unless that is a harmonic."""
        dominant = self.spectrum.peak[0]
        return self._fundamental if self._fundamental and dominant > 1.2 * self._fundamental else dominant

    @property
    def is_single_wave(self) -> bool:
        return self.spectrum.peak[1] >= _PURE_PEAK_POWER

    @property
    def has_wavelength(self) -> bool:
        """Whether the dominant peak holds enough of the power to give the pattern a wavelength, or narrow peaks do.

        More is asked of the shortest waves: white noise has half its power there, merely because most waves are
        short.
        """
        if self.wavenumber * self.simplices.spacing > 2:
            return self.is_single_wave
        return self.spectrum.peak[1] >= _REGULAR_PEAK_POWER or self._fundamental is not None

    @cached_property
    def shape(self) -> Shape:
        high, low = self.patches
        roundness, closed = high.round_share - low.round_share, float(self.simplices.dimension > 1)
        if self.is_closed_membrane and high.count + low.count <= (2 if closed else 3):  # one cap, however wide
            return Shape("holes", 0.0 - closed, "dip") if low.share < _NARROW_SHARE else Shape("spots", closed, "hump")
        if self._stands_alone(high, low, self.standard):
            return Shape("spots", closed, "hump")
        if self._stands_alone(low, high, -self.standard):
            return Shape("holes", 0.0 - closed, "dip")
        if min(high.round_share, low.round_share) < MOSTLY_ROUND <= max(high.round_share, low.round_share):
            return Shape("spots" if roundness > 0 else "holes", roundness)
        if not self.has_wavelength:
            return Shape("irregular", None)
        if max(high.round_share, low.round_share) >= _PARTLY_ROUND:
            return Shape("mixed", roundness)
        is_gradient = high.count == low.count == 1 and self.wavenumber < 2 * self.spectrum.resolution
        return Shape("stripes", roundness, "gradient" if is_gradient else None)

    def _stands_alone(self, ground: Patches, rest: Patches, heights: Floats) -> bool:
        """Whether the ground in which `heights` are high is one hump.

        On a line, one wave of a pattern looks like a hump or a dip, as its phase falls. A hump differs from it in
        being narrow, or in falling steeply to an end of the line.
        """
        simplices = self.simplices
        if not ground.is_enclosed or rest.count != (1 if simplices.dimension > 1 else 2):
            return False
        if simplices.dimension > 1 or ground.share < _NARROW_SHARE:
            return True
        at_foot = np.any(simplices.corners == heights.argmin(), axis=0)
        slopes = np.ptp(heights[simplices.corners[:, at_foot]], axis=0) / simplices.sizes[at_foot]
        return bool(slopes.min() * simplices.sizes.sum() > _STEEP_FOOT * np.ptp(heights))

    @cached_property
    def _fundamental(self) -> float | None:
        """The wavenumber of narrow peaks or ridges that are evenly spaced; else None.

        Their harmonics may hold more power than the fundamental, so their spacing says where to look for it.
        """
        if abs(self.simplices.weights @ self.standard**3) < _NARROW_SKEWNESS:
            return None
        narrow = self.lesser_ground
        if narrow.count < 3:
            return None
        if self.simplices.dimension > 1 and narrow.round_share < MOSTLY_ROUND:
            # Parallel ridges that are a apart have 2/a of contour to each unit of the domain.
            wavenumber, power = self.spectrum.peak_near(np.pi * narrow.contour_density)
            return wavenumber if power >= 0.5 * self.spectrum.peak[1] else None
        from scipy.spatial import KDTree

        distances = KDTree(narrow.centres).query(narrow.centres, k=2)[0][:, 1]
        spacing = float(np.median(distances))
        if np.median(np.abs(distances - spacing)) >= _EVEN_SPACING * spacing:
            return None
        return self.spectrum.peak_near(2 * np.pi / spacing)[0]


def _subgrid(grid: Grid, values: Floats, wavenumber: float) -> tuple[Simplices, Ints]:
    """The part of a large grid on which shapes are judged, to keep that cheap: its simplices, and their grid nodes.

    Nodes are skipped while the pattern stays resolved; then the grid is cut to where the field varies most.
    """
    dimension = len(grid.nodes)
    numbers, spacing = np.arange(grid.size).reshape(grid.nodes[::-1]), np.array(grid.spacing[::-1])
    max_nodes = _MAX_SUBGRID_NODES[dimension - 1]
    if grid.size > max_nodes:
        wanted = math.ceil((grid.size / max_nodes) ** (1 / dimension))
        allowed = 2 * np.pi / wavenumber / _SUBGRID_NODES_PER_WAVELENGTH / spacing
        strides = np.clip(np.minimum(allowed, wanted), 1, np.array(numbers.shape) - 1).astype(int)
        numbers, spacing = numbers[tuple(slice(None, None, step) for step in strides)], spacing * strides
    while numbers.size > max_nodes:
        axis = int(np.argmax(numbers.shape))
        along = np.moveaxis(numbers, axis, 0)
        kept, energy = len(along) * 2 // 3, (values[along] ** 2).reshape(len(along), -1).sum(axis=1).cumsum()
        first = 1 + int(np.argmax(energy[kept:] - energy[:-kept]))
        numbers = np.moveaxis(along[first : first + kept], 0, axis)
    part = Grid(tuple(spacing * (np.array(numbers.shape) - 1))[::-1], numbers.shape[::-1])
    return Simplices.of(grid_mesh(part, simplices=True)), numbers.ravel()
