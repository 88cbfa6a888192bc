"""Reads meshes from files, and adopts those of other libraries."""

import io
import re
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_rd.errors import ScenarioError
from fem_rd.mesh.conversion import from_meshio, from_pyvista, from_skfem
from fem_rd.mesh.gmsh import read_gmsh
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.npz import load_mesh
from fem_rd.mesh.raw_mesh import RawMesh
from fem_rd.mesh.repair import repair_mesh


def read_mesh(path: Path) -> Mesh:
    """Read, check and repair the mesh in a file, whose suffix gives its format."""
    suffix = path.suffix.lower()
    if not path.is_file():
        raise ScenarioError(f"the mesh file {path} does not exist", "Check the path.")
    if suffix == ".npz":
        return replace(load_mesh(path), compartments={})  # those of a result are not this scenario's
    if suffix not in _READERS:
        raise ScenarioError(
            f"the mesh file {path} is in no format that fem-rd reads", f"Use one of: {', '.join(_READERS)}."
        )
    try:
        if not path.stat().st_size:
            raise ValueError("it is empty")
        raw = _READERS[suffix](path)
    except MemoryError:
        raise
    except Exception as error:  # the libraries raise whatever their parsing stumbles on
        raise ScenarioError(
            f"the mesh file {path} cannot be read: {str(error) or 'it is damaged'}",
            "Check that the file is complete, or export it again.",
        ) from error
    return repair_mesh(raw)


def convert_mesh(obj: Any) -> Mesh:
    """Convert, check and repair a scikit-fem mesh, a meshio mesh or a PyVista data set, which is left unchanged."""
    if isinstance(obj, Mesh):
        return obj
    libraries = {ancestor.__module__.partition(".")[0] for ancestor in type(obj).__mro__}
    for library, convert in (("skfem", from_skfem), ("meshio", from_meshio), ("pyvista", from_pyvista)):
        if library in libraries:
            try:
                raw = convert(obj, f"the {library} mesh")
            except (AttributeError, KeyError, ValueError) as error:
                raise ScenarioError(
                    f"a {library} {type(obj).__name__} cannot serve as a mesh: {error}",
                    "Give a mesh of lines, triangles, quadrilaterals, tetrahedra or hexahedra.",
                ) from error
            return repair_mesh(raw)
    raise ScenarioError(
        f"a {type(obj).__name__} is not a mesh", "Give a path, or a mesh of scikit-fem, meshio or PyVista."
    )


def _read_with_vtk(path: Path) -> RawMesh:
    import pyvista
    from vtkmodules.vtkIOLegacy import vtkDataSetReader
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader, vtkXMLUnstructuredGridReader

    suffix = path.suffix.lower()
    readers = {".vtk": vtkDataSetReader, ".vtp": vtkXMLPolyDataReader, ".vtu": vtkXMLUnstructuredGridReader}
    reader: Any = readers[suffix]()
    reader.SetFileName(str(path))
    if suffix == ".vtk":
        reader.ReadAllScalarsOn()
    if message := run_vtk_reader(reader):
        raise ValueError(re.sub(r"^vtk\w+ \(\w+\): ", "", message.split("\n\n")[0].splitlines()[-1]))
    if suffix == ".vtk":
        _check_legacy_end(path)
    return from_pyvista(pyvista.wrap(reader.GetOutputDataObject(0)), str(path))


def run_vtk_reader(reader: Any) -> str:
    """Run a VTK reader, and return its error messages.

    It reports a damaged file only by printing, and still returns what it has read.
    """
    from pyvista import vtk_verbosity
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    window, messages = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(messages)
    try:
        with vtk_verbosity("off"):
            reader.Update()
    finally:
        vtkOutputWindow.SetInstance(window)
    return messages.GetOutput().strip()


def _check_legacy_end(path: Path) -> None:
    """Raise ValueError if a legacy VTK text file ends inside an array.

    VTK may silently leave the rest of the array as stray memory. Only if every array is complete does it go on to
    complain of an unknown keyword put after them.
    """
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    content = path.read_bytes()
    if re.match(rb"(?i).*\n.*\n\s*ascii", content):
        reader = vtkDataSetReader()
        reader.ReadFromInputStringOn()
        reader.SetInputString(content.decode("ascii", errors="ignore") + "\n\nend_marker\n")
        if "end_marker" not in run_vtk_reader(reader):
            raise ValueError("it ends inside an array")


def _read_stl(path: Path) -> RawMesh:
    content = path.read_bytes()
    if len(content) == 84 + 50 * int.from_bytes(content[80:84], "little"):
        record = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
        points = np.frombuffer(content, record, offset=84)["corners"].reshape(-1, 3)
    elif content.rstrip().rsplit(b"\n", 1)[-1].lstrip().lower().startswith(b"endsolid"):
        points = np.array(re.findall(rb"(?im)^\s*vertex\s+(\S+)\s+(\S+)\s+(\S+)", content), dtype=float)
    else:
        raise ValueError("it does not end after its last triangle")
    return RawMesh(str(path), points, [("triangle", np.arange(len(points)).reshape(-1, 3))])


def _read_ply(path: Path) -> RawMesh:
    from meshio import ply

    with path.open("rb") as file:
        header = file.read(65536).partition(b"end_header")
    faces = re.search(rb"element\s+face\s+(\d+)", header[0])
    if not (header[1] and faces):  # meshio never returns from a header that has no end
        raise ValueError("its header is incomplete, or announces no faces")
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        mesh = ply.read(path)
    if sum(map(len, mesh.cells)) != int(faces[1]):
        raise ValueError("it ends before its last face")
    return from_meshio(mesh, str(path))


def _read_obj(path: Path) -> RawMesh:
    """Read the geometry and groups of a Wavefront OBJ file. VTK's reader rounds coordinates and loses the names."""
    from pyvista import PolyData

    points: list[list[str]] = []
    cells: dict[str, list[int]] = {"f": [], "l": []}
    groups: dict[str, list[int]] = {}
    names: list[str] = []
    faces = 0
    for line in re.sub(r"\\\n", " ", path.read_text("utf-8-sig", errors="replace")).splitlines():
        word, *rest = line.partition("#")[0].split() or [""]
        if word == "v":
            points.append(rest[:3])
        elif word in ("g", "o"):
            names = rest
        elif word in cells:
            numbers = [int(corner.partition("/")[0]) for corner in rest]
            if len(numbers) < (3 if word == "f" else 2) or 0 in numbers:
                raise ValueError(f"the line '{line[:40]}' is no cell")
            if max(map(abs, numbers)) > len(points):
                raise ValueError(f"the line '{line[:40]}' uses a point that is not given before it")
            cells[word] += [len(numbers), *(n - 1 if n > 0 else len(points) + n for n in numbers)]
            if word == "f":
                for name in names:
                    groups.setdefault(name, []).append(faces)
                faces += 1
    surface = PolyData(np.array(points, dtype=float), faces=cells["f"] or None, lines=cells["l"] or None)
    surface.cell_data["face"] = np.arange(surface.n_cells) - (surface.n_cells - faces)  # lines come first
    raw = from_pyvista(surface, str(path))
    face = raw.cell_data.pop("face")
    raw.groups = {name: np.flatnonzero(np.isin(face, members)) for name, members in groups.items()}
    return raw


def _read_xdmf(path: Path) -> RawMesh:
    from meshio import xdmf

    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        return from_meshio(xdmf.read(path), str(path))


_READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": read_gmsh,
    ".vtk": _read_with_vtk,
    ".vtu": _read_with_vtk,
    ".vtp": _read_with_vtk,
    ".xdmf": _read_xdmf,
    ".xmf": _read_xdmf,
    ".stl": _read_stl,
    ".ply": _read_ply,
    ".obj": _read_obj,
}
