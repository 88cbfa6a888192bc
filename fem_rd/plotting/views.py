"""The flat pictures that show a mesh: one of a plane or curve, two of a surface, four of a volume."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.mesh.mesh import Cells, Grid, Mesh
from fem_rd.mesh.submesh import cells_of, is_membrane, submesh
from fem_rd.mesh.topology import exterior
from fem_rd.plotting.framing import Framing
from fem_rd.plotting.grid_images import pixels_on_nodes, resampling_matrix
from fem_rd.plotting.rasteriser import Triangles, curve_triangles, rasterise, section_triangles, surface_triangles

Triangulation = Callable[[Sequence[Cells], Floats, float], list[Triangles]]  # from cells, points and a band's width

INSIDE, OUTLINE = 1, 2  # the codes of a backdrop
BACKDROP_COLOURS = ("#eceef1", "#5d6672")  # and their colours

_BAND, _MEMBRANE = 0.02, 1.75  # the width of a curve, as a share of the picture; and of a membrane, in such widths
_MOST_ELONGATED = 8  # times its width: a longer domain is drawn wider than it is
_SECTIONS = ((0, 1, 2), (0, 2, 1), (1, 2, 0))  # right, up and across


@dataclass(frozen=True, eq=False)
class View:
    """One flat picture of a mesh, in which any field can be shown.

    `image(values)` is (rows, columns) from the bottom up, and NaN where there is no habitat.
    """

    image: Callable[[Floats], Floats]
    shape: tuple[int, int]
    bounds: Floats  # of the habitat, (low and high, right and up)
    axes: str  # the coordinates to the right and up, as in "xz"; empty in an oblique view
    caption: str = ""
    on_nodes: bool = False  # the outermost pixels are centred on the bounds, not inside them
    basis: Floats | None = None  # of an oblique view: right, up and towards the viewer, as rows
    backdrop: Ints | None = None  # the habitat, to be drawn behind the image of a compartment

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The edges of the image: left, right, bottom, top."""
        low, high = self.bounds
        margin = self.on_nodes * (high - low) / (np.array(self.shape[::-1]) - 1) / 2
        return low[0] - margin[0], high[0] + margin[0], low[1] - margin[1], high[1] + margin[1]

    @property
    def aspect(self) -> float:
        """Height over width, as drawn."""
        return _aspect(self.bounds)

    @property
    def remark(self) -> str:
        """What must be said under the picture."""
        width, height = np.ptp(self.bounds, axis=0)
        stretched = "" if self.aspect == height / width else "not to scale"
        return ", ".join(filter(None, (self.caption, stretched)))


def is_interval(mesh: Mesh) -> bool:
    """Whether the mesh has one coordinate. Its fields are then drawn as graphs, and it has no views."""
    return mesh.points.shape[1] == 1


def along_interval(mesh: Mesh, species: str = "") -> tuple[Ints, Floats]:
    """The nodes from left to right, and their x. Between separate pieces comes an entry whose x is NaN.

    With a `species`, they are those of its compartment.
    """
    x, cells = mesh.points[:, 0], cells_of(mesh, species)
    nodes, has_right_neighbour = submesh(mesh, species).nodes, np.zeros(len(x), dtype=bool)
    order = nodes[np.argsort(x[nodes])]
    for block in cells:
        ends = x[block.nodes]
        has_right_neighbour[block.nodes[ends < ends.max(axis=1, keepdims=True)]] = True
    gaps = np.flatnonzero(~has_right_neighbour[order[:-1]]) + 1
    return np.insert(order, gaps, order[0]), np.insert(x[order], gaps, np.nan)


def views(mesh: Mesh, pixels: int, species: str = "", framing: Framing | None = None) -> list[View]:
    """The views of a mesh that is no interval, with at most `pixels` along a side.

    With a `species`, they show its compartment within the habitat. Views with one `framing` have the same axes.
    """
    camera = _Camera(mesh, pixels, mesh.compartments.get(species), framing or Framing.of(mesh))
    basis = camera.framing.basis
    if basis is None:
        return [camera.grid_view(mesh.grid, (0, 1)) if mesh.grid and not camera.own else camera.plane_view()]
    if mesh.dimension == 1:
        return [camera.outside_view(basis, "")]
    if mesh.dimension == 2 or is_membrane(mesh, species):
        behind = basis * np.array([[-1], [1], [-1]])
        return [camera.outside_view(basis, "one side"), camera.outside_view(behind, "the opposite side")]
    return [camera.outside_view(basis, "outside"), *map(camera.section_view, _SECTIONS)]


def _aspect(bounds: Floats) -> float:
    width, height = np.ptp(bounds, axis=0)
    return float(np.clip(height / width, 1 / _MOST_ELONGATED, _MOST_ELONGATED))


def _image_shape(bounds: Floats, pixels: int) -> tuple[int, int]:
    aspect = _aspect(bounds)
    return max(2, round(pixels * min(aspect, 1))), max(2, round(pixels / max(aspect, 1)))


@dataclass(frozen=True)
class _Camera:
    """Makes the views of a mesh, or of the cells that are a species' `own`."""

    mesh: Mesh
    pixels: int
    own: tuple[Cells, ...] | None
    framing: Framing

    def plane_view(self) -> View:
        return self._rasterised(np.eye(3)[:, :2], _faces, axes="xy")

    def outside_view(self, basis: Floats, caption: str) -> View:
        return self._rasterised(basis, self._outer_faces, axes="", caption=caption)

    def section_view(self, order: tuple[int, int, int]) -> View:
        """A section through the middle of a volume. `order` is the coordinates to the right, up and across."""
        right, up, across = order
        if (grid := self.mesh.grid) and not self.own:
            layer = grid.nodes[across] // 2
            place = grid.along(across)[layer]
            caption = self._section_caption(across, place if abs(place) > 1e-12 * grid.lengths[across] else 0)
            return self.grid_view(grid, (right, up), caption, lambda block: np.moveaxis(block, 2 - across, 0)[layer])
        depths = self.mesh.points[np.concatenate([b.nodes.ravel() for b in self.own]) if self.own else ..., across]
        middle = (depths.min() + depths.max()) / 2
        if self.own:  # its nodes give its middle only roughly
            middle = round(middle, 2 - math.floor(math.log10(np.ptp(depths)))) + 0.0
        return self._rasterised(
            np.eye(3)[[right, up, across]],
            lambda cells, points, _: [section_triangles(block, points, middle) for block in cells],
            axes="xyz"[right] + "xyz"[up],
            caption=self._section_caption(across, middle),
        )

    def grid_view(
        self, grid: Grid, axes: tuple[int, int], caption: str = "", layer: Callable[[Floats], Floats] = np.asarray
    ) -> View:
        """A structured grid, resampled with no need of the rasteriser. `layer` picks a plane out of a volume."""
        bounds, matrices = self.framing.bounds[:, axes], []
        for axis, ends, most in zip(axes, bounds.T, _image_shape(bounds, self.pixels)[::-1], strict=True):
            if self.framing.moves:
                centres = (np.linspace(ends[0], ends[1], 2 * most + 1)[1::2] - grid.origin[axis]) / grid.spacing[axis]
            else:
                centres = pixels_on_nodes(grid.nodes[axis], max(most, min(grid.nodes[axis], self.pixels)))
            matrices.append(resampling_matrix(grid.nodes[axis], centres))
        columns, rows = matrices

        def image(values: Floats) -> Floats:
            return (columns @ (rows @ layer(values.reshape(grid.nodes[::-1]))).T).T

        names, shape = "".join("xyz"[axis] for axis in axes), (rows.shape[0], columns.shape[0])
        return View(image, shape, bounds, names, caption=caption, on_nodes=not self.framing.moves)

    def _section_caption(self, across: int, place: float) -> str:
        return f"halfway along {'xyz'[across]}" if self.framing.moves else f"{'xyz'[across]} = {place:.6g}"

    def _outer_faces(self, cells: Sequence[Cells], points: Floats, width: float) -> list[Triangles]:
        if cells[0].kind.dimension == 3:
            cells = self.mesh.boundaries["all"] if self.mesh.grid and cells is self.mesh.cells else exterior(cells)
        return _faces(cells, points, width)

    def _rasterised(self, basis: Floats, triangles: Triangulation, *, axes: str, caption: str = "") -> View:
        """`basis` takes the mesh's coordinates to the viewer's. With no `axes` the view is oblique."""
        mesh, centre = self.mesh, 0 if axes else self.framing.bounds.mean(axis=0)
        points, outermost = ((each - centre) @ basis.T for each in (mesh.points, self.framing.outermost))
        bounds = np.array([outermost[:, :2].min(axis=0), outermost[:, :2].max(axis=0)])
        width = _BAND * np.ptp(bounds, axis=0).max()
        bounds += width * (4 if mesh.dimension == 1 else 2 * bool(self.own)) * np.array([[-1], [1]])
        shape, has_creases = _image_shape(bounds, self.pixels), not axes and mesh.dimension > 1
        groups = triangles(mesh.cells, points, width)
        image, backdrop = rasterise(groups, len(points), bounds, shape, creases=has_creases), None
        if self.own:
            # A surface hides what lies behind it, and a volume is seen through.
            is_band = self.own[0].kind.dimension < 2
            back = (0, 0, width * (6 if is_band else 1e-3))
            hiding = [group.corners - back for group in groups if mesh.dimension == 2 and not axes]
            backdrop, own = _backdrop(image.covered), triangles(self.own, points, _MEMBRANE * width)
            image = rasterise(own, len(points), bounds, shape, creases=has_creases and not is_band, hiding=hiding)
        return View(image, shape, bounds, axes, caption=caption, basis=None if axes else basis, backdrop=backdrop)


def _faces(cells: Sequence[Cells], points: Floats, width: float) -> list[Triangles]:
    """Those of surface cells, or of lines as bands of this width."""
    return [
        surface_triangles(block, points) if block.kind.dimension == 2 else curve_triangles(block, points, width)
        for block in cells
    ]


def _backdrop(habitat: Bools) -> Ints:
    """The pixels of the habitat as INSIDE, those along its edge as OUTLINE, and the rest as 0."""
    inner = habitat
    for _ in range(1 + max(habitat.shape) // 500):
        beside = np.pad(inner, 1)
        inner = inner & beside[2:, 1:-1] & beside[:-2, 1:-1] & beside[1:-1, 2:] & beside[1:-1, :-2]
    return np.select([inner, habitat], [INSIDE, OUTLINE], 0)
