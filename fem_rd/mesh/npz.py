"""Saves and loads a mesh exactly, as a NumPy .npz file: a JSON index called `index`, and the arrays that it names."""

import json
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_rd.errors import ScenarioError
from fem_rd.mesh.mesh import Cells, Grid, Mesh
from fem_rd.mesh.structured import grid_mesh

FORMAT = 2  # a mesh without compartments is written in format 1
_TABLES = ("regions", "point_data", "cell_data")


def save_mesh(mesh: Mesh, path: Path) -> None:
    """Write a mesh atomically. Of a grid, only what `grid_mesh` cannot rebuild is stored."""
    arrays: dict[str, Any] = {}

    def keep(array: np.ndarray) -> str:
        key = f"array{len(arrays)}"
        arrays[key] = array
        return key

    def keep_blocks(blocks: Iterable[Cells]) -> list[tuple[str, str]]:
        return [(block.name, keep(block.nodes)) for block in blocks]

    index: dict[str, Any] = {"format": 1, "repairs": mesh.repairs, "projection": mesh.projection}
    index |= {table: {name: keep(a) for name, a in getattr(mesh, table).items()} for table in _TABLES}
    rebuilt: Mapping[str, tuple[Cells, ...]] = {}
    if mesh.grid:
        simplices = mesh.cells[0].kind.is_simplex
        rebuilt = grid_mesh(mesh.grid, simplices).boundaries
        index["grid"] = {
            "lengths": list(map(float, mesh.grid.lengths)),
            "nodes": list(map(int, mesh.grid.nodes)),
            "simplices": simplices,
        }
        if any(mesh.grid.origin):  # left out otherwise, since stored meshes are known by their digests
            index["grid"]["origin"] = list(map(float, mesh.grid.origin))
    else:
        index |= {"points": keep(mesh.points), "cells": keep_blocks(mesh.cells)}
    index["boundaries"] = {
        name: None if name in rebuilt and _same_facets(blocks, rebuilt[name]) else keep_blocks(blocks)
        for name, blocks in mesh.boundaries.items()
    }
    if mesh.compartments:
        index |= {"format": FORMAT, "compartments": {name: keep_blocks(c) for name, c in mesh.compartments.items()}}
    partial = path.with_name(f"{path.name}.partial")
    with partial.open("wb") as file:
        np.savez(file, index=np.frombuffer(json.dumps(index).encode(), np.uint8), **arrays)
    partial.replace(path)


def load_mesh(path: Path) -> Mesh:
    """Read a mesh that `save_mesh` wrote."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            index = json.loads(arrays["index"].tobytes())
            if index["format"] in (1, FORMAT):
                return _mesh_from_index(index, arrays)
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error) as error:
        raise ScenarioError(
            f"the mesh file {path} is missing, damaged or not written by fem-rd",
            "Restore the file, or use the mesh that it was made from.",
        ) from error
    raise ScenarioError(
        f"the mesh file {path} has format {index['format']}, and this fem-rd reads up to format {FORMAT}",
        "Upgrade fem-rd.",
    )


def _mesh_from_index(index: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Mesh:
    def blocks(listed: list[tuple[str, str]]) -> tuple[Cells, ...]:
        return tuple(Cells(name, arrays[key]) for name, key in listed)

    if grid := index.get("grid"):
        mesh = grid_mesh(
            Grid(tuple(grid["lengths"]), tuple(grid["nodes"]), tuple(grid.get("origin", ()))), grid["simplices"]
        )
    else:
        mesh = Mesh(arrays[index["points"]], blocks(index["cells"]), {})
    tables: dict[str, Any] = {table: {name: arrays[key] for name, key in index[table].items()} for table in _TABLES}
    tables["compartments"] = {name: blocks(listed) for name, listed in index.get("compartments", {}).items()}
    boundaries = {
        name: mesh.boundaries[name] if listed is None else blocks(listed)
        for name, listed in index["boundaries"].items()
    }
    return replace(
        mesh, boundaries=boundaries, repairs=tuple(index["repairs"]), projection=index["projection"], **tables
    )


def _same_facets(ours: tuple[Cells, ...], theirs: tuple[Cells, ...]) -> bool:
    return len(ours) == len(theirs) == 1 and np.array_equal(ours[0].nodes, theirs[0].nodes)
