"""Frames as VTK XML files, and the .pvd index that ParaView and PyVista open.

A grid's frames are .vti, which holds no geometry, unless it grows or has compartments (see `frame_cells.py`).
Arrays are inline in base64: appended raw data would be a quarter smaller, but
conda-forge's ParaView 5.11 cannot parse it.

PyVista reads frames, however they were saved. Importing it takes a quarter of a second, and every run reads its own
frames for its report, so a frame that is exactly as `FrameFormat` wrote it is decoded without PyVista.
"""

import re
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from html import escape, unescape
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO
from xml.etree import ElementTree

import numpy as np

from fem_rd.arrays import Floats
from fem_rd.fem.space import Space
from fem_rd.io.files import write
from fem_rd.io.frame_cells import COMPARTMENT, NODE, FrameCells, with_compartments, without_copies
from fem_rd.mesh.conversion import from_pyvista
from fem_rd.mesh.mesh import Cells, Grid, Mesh, MovedNodes
from fem_rd.mesh.reference_cells import KINDS
from fem_rd.mesh.structured import grid_mesh

if TYPE_CHECKING:
    import pyvista

POINTS, WEIGHTS = "mesh.points", "mesh.weights"  # among the fields of a frame, those of its moved nodes
OWN_WEIGHTS = ".own_weights"  # after the name of a species with a compartment, those of that

_TYPES = {"Float64": "<f8", "Int32": "<i4", "UInt8": "u1"}
_HEADER = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<VTKFile type="{}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
)
_OWN_HEADERS = tuple(_HEADER.format(kind).encode() for kind in ("ImageData", "UnstructuredGrid"))
_OWN_ARRAY = re.compile(rb'>\n<DataArray type="(Float64|Int32)" Name="([^"]*)" format="binary">')
_OWN_POINTS = re.compile(
    rb'>\n</PointData>\n<Points>\n<DataArray type="(Float64)" Name="points" NumberOfComponents="3" format="binary">'
)
_OTHER_NODES = "its nodes are not those of the run, in the same order"
_SAME_PLACE = 1e-5  # of the largest coordinate: a frame may have been saved in single precision, or with six digits


class FrameFormat:
    """Writes the frames of one space. All that they share is encoded once. `suffix` is .vti or .vtu."""

    def __init__(self, space: Space, *, is_moved: bool = False) -> None:
        """If it `is_moved`, each frame is written with its own nodes."""
        self._layout, self._points, cells, numbers = None, b"", b"", b""
        is_plain = not (is_moved or space.compartments)
        if is_plain and (grid := space.grid):
            self.suffix, kind = ".vti", "ImageData"
            extent = " ".join(f"0 {count - 1}" for count in (*grid.nodes, 1, 1)[:3])
            spacing = " ".join(map(repr, (*grid.spacing, 1.0, 1.0)[:3]))
            origin = " ".join(repr(low) if low else "0" for low in (*grid.origin, 0, 0)[:3])
            whole, piece = f' WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}"', f'Extent="{extent}"'
        else:
            self.suffix, kind = ".vtu", "UnstructuredGrid"
            self._layout = layout = FrameCells.of(space.mesh)
            self._points, cells = _points(space.points[layout.nodes]), _cells(layout)
            numbers = b"" if is_plain else _array(NODE, "Int32", layout.nodes)
            whole, piece = "", f'NumberOfPoints="{len(layout.nodes)}" NumberOfCells="{sum(map(len, layout.cells))}"'
        self._opening = f"{_HEADER.format(kind)}<{kind}{whole}>\n<Piece {piece}>\n"
        self._middle = numbers + b"</PointData>\n"
        self._closing = cells + f"</Piece>\n</{kind}>\n</VTKFile>\n".encode()

    def size(self, values: int) -> float:
        """About how many bytes a frame takes that holds this many numbers."""
        return 8 * 4 / 3 * values + sum(map(len, (self._opening, self._middle, self._points, self._closing)))

    def write(self, path: Path, fields: Mapping[str, Floats], moved: MovedNodes | None = None) -> None:
        """Write one frame, with a point array for each species, and for the weights of moved nodes."""
        layout, arrays = self._layout, {**fields, **weight_fields(moved)} if moved else fields

        def fill(file: BinaryIO) -> None:
            file.write(f'{self._opening}<PointData Scalars="{escape(next(iter(fields)))}">\n'.encode())
            for name, values in arrays.items():
                file.write(_array(name, "Float64", layout.at_points(name, values) if layout else values))
            file.write(self._middle)
            file.write(_points(moved.points[layout.nodes]) if moved and layout else self._points)
            file.write(self._closing)

        write(path, fill)


def weight_fields(moved: MovedNodes) -> dict[str, Floats]:
    """The weights of moved nodes, under the names of their arrays."""
    return {WEIGHTS: moved.weights} | {name + OWN_WEIGHTS: own for name, own in moved.own_weights.items()}


def in_three_axes(points: Floats) -> Floats:
    """Points as VTK holds them."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _points(points: Floats) -> bytes:
    """The Points element of a .vtu file."""
    return b"<Points>\n%s</Points>\n" % _array("points", "Float64", in_three_axes(points))


def _cells(layout: FrameCells) -> bytes:
    """The Cells element of a .vtu file, and the CellData that says where each species lives."""
    widths = np.concatenate([np.full(len(block), block.nodes.shape[1]) for block in layout.cells])
    flags = b"".join(_array(name + COMPARTMENT, "UInt8", flag) for name, flag in layout.lives_on.items())
    return b"<Cells>\n%s%s%s</Cells>\n%s" % (
        _array("connectivity", "Int32", np.concatenate([block.nodes.ravel() for block in layout.cells])),
        _array("offsets", "Int32", np.cumsum(widths)),
        _array("types", "UInt8", np.concatenate([np.full(len(b), b.kind.vtk) for b in layout.cells])),
        flags and b"<CellData>\n%s</CellData>\n" % flags,
    )


def _array(name: str, kind: str, values: np.ndarray) -> bytes:
    """A DataArray element: the count of bytes and then the bytes, in base64."""
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    tag = f'<DataArray type="{kind}" Name="{escape(name)}"{components} format="binary">'
    raw = np.ascontiguousarray(values, _TYPES[kind])
    return b"%s%s</DataArray>\n" % (tag.encode(), b64encode(raw.nbytes.to_bytes(8, "little") + raw.data))


def is_frame(path: Path) -> bool:
    """Whether this is a file of the kind that holds one frame."""
    return path.suffix.lower() in (".vti", ".vtu") and path.is_file()


def read_fields(path: Path, points: Floats) -> dict[str, Floats]:
    """The scalar point arrays of a frame whose nodes are `points`. Any other frame, or damage, raises ValueError.

    If its nodes have moved from there, their places are among the arrays, as POINTS.
    """
    count, axes = points.shape
    if (arrays := _decode_own(path.read_bytes())) is None:
        data = _read_with_pyvista(path)
        arrays, places = _scalar_arrays(data), np.array(data.points, float)
        if NODE in arrays and WEIGHTS in arrays:
            arrays[POINTS] = places
        elif (places := places[:count] if NODE in arrays else places).shape != (count, 3) or not (
            abs(places - in_three_axes(points)).max() <= _SAME_PLACE * abs(points).max()
        ):
            raise ValueError(_OTHER_NODES)
    if (nodes := arrays.pop(NODE, None)) is not None:
        if not np.array_equal(nodes[:count], np.arange(count)) or nodes.max() >= count:
            raise ValueError(_OTHER_NODES)
        arrays = {name: values[:count, :axes] if name == POINTS else values[:count] for name, values in arrays.items()}
    if any(len(values) != count for values in arrays.values()):
        raise ValueError("its arrays do not fit the mesh")
    return arrays


def read_frame(path: Path, axes: int) -> tuple[Mesh, dict[str, Floats]]:
    """The mesh, with its compartments, and the scalar point arrays of any frame. Damage raises ValueError.

    VTK pads coordinates to three. Those beyond `axes` are left out if they are 0.
    """
    data = _read_with_pyvista(path)
    if not (fields := _scalar_arrays(data)):
        raise ValueError("it has no array with one number for each node")
    if grid := _grid_of(data):
        return grid_mesh(grid, simplices=False), fields
    draft = from_pyvista(data, str(path))
    if unknown := [name for name, _ in draft.blocks if name not in KINDS]:
        raise ValueError(f"it has cells of the kind {unknown[0]}")
    cells, points = tuple(Cells(name, nodes) for name, nodes in draft.blocks), draft.points.astype(float)
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in cells):
        raise ValueError("its cells name nodes that it lacks")
    mesh = Mesh(points if points[:, axes:].any() else points[:, :axes], cells, {})
    mesh = with_compartments(without_copies(mesh, fields.pop(NODE, None)), draft.cell_data)
    if len({(block.kind.dimension, block.kind.order) for block in mesh.cells}) != 1:
        raise ValueError("it does not have cells of one dimension and order")
    return mesh, {name: values[: len(mesh.points)] for name, values in fields.items()}


def _decode_own(content: bytes) -> dict[str, Floats] | None:
    """The inverse of `FrameFormat.write`, or None for a file that is laid out in any other way."""
    if not (content.startswith(_OWN_HEADERS) and content.endswith(b"</VTKFile>\n")):
        return None
    arrays, position = dict[str, Floats](), content.find(b">", content.find(b"<PointData"))
    while tag := _OWN_ARRAY.match(content, position) or (WEIGHTS in arrays and _OWN_POINTS.match(content, position)):
        end = content.index(b"<", tag.end())
        raw = b64decode(content[tag.end() : end], validate=True)
        if int.from_bytes(raw[:8], "little") != len(raw) - 8:
            return None
        values = np.frombuffer(raw, _TYPES[tag[1].decode()], offset=8).astype(float)
        if tag.re is _OWN_POINTS:
            return arrays | {POINTS: values.reshape(-1, 3)}
        arrays[unescape(tag[2].decode())] = values
        position = end + len(b"</DataArray")
    return arrays if WEIGHTS not in arrays and content.startswith(b">\n</PointData>", position) else None


def _read_with_pyvista(path: Path) -> "pyvista.DataSet":
    """VTK tells of a damaged file only by printing, and returns what it has read. Here that raises ValueError."""
    import pyvista
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLUnstructuredGridReader

    from fem_rd.mesh.files import run_vtk_reader

    _check_complete(path.read_bytes())
    reader = vtkXMLImageDataReader() if path.suffix.lower() == ".vti" else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    if complaint := run_vtk_reader(reader):
        raise ValueError(re.sub(r"^vtk\w+ \(\w+\): ", "", complaint.split("\n\n")[0].splitlines()[-1]))
    return pyvista.wrap(reader.GetOutputDataObject(0))


def _check_complete(content: bytes) -> None:
    """Refuse a file that has lost data. VTK would fill the rest of an uncompressed array without a word."""
    if not content[-100:].rstrip().endswith(b"</VTKFile>"):
        raise ValueError("it does not end as a VTK file does")
    heading = content[: content.find(b"<Piece")]
    if b"compressor=" in heading:  # a compressed array is checked as it is expanded
        return
    width = 8 if b"UInt64" in heading else 4  # of the count of bytes that begins an array
    for array in re.finditer(rb'<DataArray[^>]* format="binary"[^>/]*>([^<]*)', content):
        pieces = re.findall(rb"[^=]+=*", b"".join(array[1].split()))  # the count may be encoded by itself
        raw = b"".join(b64decode(piece, validate=True) for piece in pieces)
        if int.from_bytes(raw[:width], "big" if b"BigEndian" in heading else "little") > max(len(raw) - width, 0):
            raise ValueError("an array is cut short")


def _scalar_arrays(data: "pyvista.DataSet") -> dict[str, Floats]:
    """The point arrays that could be species. Vectors and text that another program has added cannot."""
    arrays = data.point_data.items()
    return {name: np.array(values, float) for name, values in arrays if values.ndim == 1 and values.dtype.kind in "iuf"}


def _grid_of(data: "pyvista.DataSet") -> Grid | None:
    """The grid of a .vti file, if it still lies along the first axes."""
    import pyvista

    if not isinstance(data, pyvista.ImageData):
        return None
    nodes = tuple(count for count in data.dimensions if count > 1)
    lengths = tuple((count - 1) * spacing for count, spacing in zip(nodes, data.spacing, strict=False))
    ends = data.GetPoint(0), data.GetPoint(data.n_points - 1)
    origin = ends[0][: len(nodes)]
    expected = np.pad([origin, np.add(origin, lengths)], ((0, 0), (0, 3 - len(nodes))))
    is_aligned = nodes and abs(ends - expected).max() <= 1e-12 * abs(expected).max()
    return Grid(lengths, nodes, origin) if is_aligned else None


def write_index(path: Path, frames: Sequence[tuple[float, str]]) -> None:
    """Write a .pvd file that lists each frame's time and relative path."""
    entries = "".join(f'<DataSet timestep="{time!r}" file="{escape(file)}"/>\n' for time, file in frames)
    opening = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
    write(path, f"{opening}{entries}</Collection>\n</VTKFile>\n")


def read_index(path: Path) -> list[tuple[float, str]]:
    """The time and relative path of each frame in a .pvd file."""
    return [(float(tag.attrib["timestep"]), tag.attrib["file"]) for tag in ElementTree.parse(path).iter("DataSet")]
