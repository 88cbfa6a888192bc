"""Resamples the nodes of a structured grid to pixels, one axis at a time."""

import numpy as np
from scipy import sparse

from fem_rd.arrays import Floats


def pixels_on_nodes(nodes: int, most: int) -> Floats:
    """The centres of at most `most` pixels, counted in nodes, with the first and last on the ends.

    While there is room every node has a pixel of its own.
    """
    return np.linspace(0, nodes - 1, most if nodes > most else (nodes - 1) * ((most - 1) // (nodes - 1)) + 1)


def resampling_matrix(nodes: int, centres: Floats) -> sparse.csr_array:
    """The matrix from evenly spaced nodes to evenly spaced pixels. It gives NaN for a pixel beyond the nodes.

    A pixel that spans several nodes is a mean over them: picking single nodes would turn fine structure into a coarse
    pattern that is not there.
    """
    reach, inside = float(np.clip(centres[1] - centres[0], 1, nodes)), centres.clip(0, nodes - 1)[:, None]
    near = np.floor(inside).astype(int) + np.arange(-int(reach), int(reach) + 2)
    weights = np.maximum(1 - abs(near - inside) / reach, 0) * ((near >= 0) & (near < nodes))
    row, entry = np.nonzero(weights)
    weights /= np.where(inside == centres[:, None], weights.sum(axis=1, keepdims=True), np.nan)
    return sparse.csr_array((weights[row, entry], (row, near[row, entry])), shape=(len(centres), nodes))
