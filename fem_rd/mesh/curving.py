"""Moves the nodes of simplices onto a curved surface, as far as that leaves the cells valid."""

from dataclasses import replace

import numpy as np

from fem_rd.arrays import Floats, Ints
from fem_rd.mesh.mesh import Mesh

_LEAST_JACOBIAN = 0.1  # as a share of the straight cell's
_HALVINGS = 8


def curved(mesh: Mesh, shifts: Floats, images: Ints) -> Mesh:
    """With its nodes shifted, but by less in a cell that would fold. Nodes with the same image move alike."""
    order = np.argsort(np.linalg.norm(shifts, axis=1), kind="stable")
    shared = np.zeros_like(shifts)
    shared[images[order]] = shifts[order]  # the largest is assigned last
    kind, cells = mesh.cells[0].kind, mesh.cells[0].nodes
    cells = cells[(np.count_nonzero(shared, axis=1)[images] > 0)[cells].any(axis=1)]
    slopes = kind.shape_gradient(np.vstack([kind.reference, kind.reference.mean(axis=0)]))
    to_reference = np.linalg.pinv(mesh.points[cells].swapaxes(1, 2) @ slopes[-1])
    for halvings in range(4 * _HALVINGS):
        changes = to_reference[:, None] @ shared[images[cells]].swapaxes(1, 2)[:, None] @ slopes
        is_folded = np.linalg.det(np.eye(kind.dimension) + changes).min(axis=1, initial=1) < _LEAST_JACOBIAN
        if not is_folded.any():
            break
        shared[images[cells[is_folded]]] *= 0.7 * (halvings < _HALVINGS)
    return replace(mesh, points=mesh.points + shared[images])
