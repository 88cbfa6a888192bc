"""Finite differences, finite elements and their difference, side by side."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fem_rd.arrays import Floats
from fem_rd.io.files import write
from fem_rd.mesh.mesh import Mesh
from fem_rd.plotting.fields import draw_field, escape_dollars, slot_size
from fem_rd.plotting.scales import extremes


def save_comparison(path: Path, title: str, mesh: Mesh, fields: Mapping[str, tuple[Floats, Floats]]) -> None:
    """Write the figure as a PNG file, with a row for each species. Its `fields`, (fd, fem), share a colour scale."""
    width, height = slot_size(mesh)
    figure = Figure(figsize=(3 * width, len(fields) * height + 0.4), layout="constrained")
    figure.suptitle(escape_dollars(title))
    slots = figure.add_gridspec(len(fields), 3)
    for row, (name, (fd, fem)) in enumerate(fields.items()):
        shared = extremes(np.array([fd, fem]))
        gap = abs(fem - fd)
        size = max(map(abs, shared))  # beside which a difference may be mere rounding
        panels = (
            ("finite differences", fd, name, shared, 0.0),
            ("finite elements", fem, name, shared, 0.0),
            ("difference", gap, f"|fem − fd| of {name}", None, size),
        )
        for column, (heading, values, label, limits, past_size) in enumerate(panels):
            drawing = draw_field(
                figure, slots[row, column], mesh, values, label=label, limits=limits, past_size=past_size, species=name
            )
            if row == 0:
                drawing.axes[0].set_title(heading)
    write(path, lambda file: figure.savefig(file, format="png", dpi=130))
