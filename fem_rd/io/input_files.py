"""The copies of a scenario's files that a folder stores, and the digests that identify them."""

import hashlib
import io
import re
import tempfile
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fem_rd.data.sources import Streamed
from fem_rd.errors import ScenarioError
from fem_rd.io import file_names
from fem_rd.maps.raster_files import sidecars
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.npz import save_mesh

DIGEST = "[0-9a-f]{16}"  # the pattern of what `digest` returns
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")


class InputFiles:
    """Gathers the files that a scenario reads, to be stored under inputs/.

    Each method returns the path by which the stored scenario names the file. A file that is given no `stem` is named
    after the digest of its content, so that equal paths mean equal input.
    """

    def __init__(self) -> None:
        self.contents: dict[str, bytes | Streamed] = {}  # by path within the folder

    @property
    def size(self) -> int:
        """In bytes."""
        return sum(len(each) if isinstance(each, bytes) else each.size for each in self.contents.values())

    def add(self, content: bytes, ending: str, stem: str = "") -> str:
        path = f"{file_names.INPUTS}/{stem or digest(content)}{ending}"
        self.contents[path] = content
        return path

    def add_data(self, content: bytes | Streamed, ending: str) -> str:
        """What a `Source` has read. Records are named after the first, so that a longer run keeps the name."""
        if isinstance(content, bytes):
            return self.add(content, ending, f"data-{digest(content)}")
        name = digest(*islice(content.parts(), 2))
        while (path := f"{file_names.INPUTS}/data-{name}{ending}") in self.contents:
            name = digest(name.encode())
        self.contents[path] = content
        return path

    def add_array(self, values: ArrayLike, stem: str = "") -> str:
        return self.add(npy_bytes(values), ".npy", stem)

    def add_mesh(self, mesh: Mesh, stem: str = "") -> str:
        content = mesh_bytes(mesh)
        return self.add(content, ".npz", stem or content_digest(file_names.MESH, content))

    def add_map(self, path: Path, stem: str = "") -> str:
        """A map or a table, with the files that are read with it, such as its .prj and .tfw."""
        if path.suffix.lower() != ".shp":
            return self.add_file(path, stem, companions=sidecars(path))
        beside = (file for file in sorted(path.parent.iterdir()) if file.stem == path.stem)
        return self.add_file(path, stem, companions=[f for f in beside if f.suffix.lower() in _SHAPEFILE_PARTS])

    def add_file(self, path: Path, stem: str = "", *, companions: Sequence[Path] = ()) -> str:
        """A copy of a file. `companions` have its stem, and are stored with the same new one."""
        by_ending = {}
        for file in (path, *companions):
            ending = re.sub(r"[^\w.]", "", file.name[len(path.stem) :], flags=re.ASCII).lower()
            try:
                by_ending[ending] = file.read_bytes()
            except OSError as error:
                raise ScenarioError(f"{file} cannot be read: {error.strerror}", "Check the path.") from None
        stem = stem or digest(*by_ending.values())
        paths = [self.add(content, ending, stem) for ending, content in by_ending.items()]
        return paths[0]


def digest(*parts: bytes) -> str:
    """Sixteen hexadecimal digits that identify some content. Stored files are named by it, so it must not change."""
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()[:16]


def npy_bytes(values: ArrayLike) -> bytes:
    """An array as a .npy file."""
    np.save(file := io.BytesIO(), np.asarray(values))
    return file.getvalue()


def mesh_bytes(mesh: Mesh) -> bytes:
    """A mesh as a .npz file."""
    with tempfile.TemporaryDirectory() as scratch:
        save_mesh(mesh, path := Path(scratch) / file_names.MESH)
        return path.read_bytes()


def content_digest(name: str, content: bytes) -> str:
    """The digest of a file. Of a .npz file only the arrays count, since the archive around them may hold a date."""
    if name.endswith(".npz"):
        damage = suppress(ValueError, EOFError, TypeError, zipfile.BadZipFile, zlib.error)
        with damage, np.load(io.BytesIO(content)) as arrays:
            return digest(*(arrays[key].tobytes() for key in sorted(arrays)))
    return digest(content)
