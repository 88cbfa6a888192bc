"""The bifurcation diagram, with pictures of some of its states."""

from collections.abc import Callable
from itertools import groupby, pairwise
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import LineStyleType

from fem_rd.continuation.branch_data import BranchData, StoredState
from fem_rd.continuation.symmetries import UNIFORM_TOLERANCE
from fem_rd.mesh.moved_mesh import moved_mesh
from fem_rd.plotting.fields import draw_field, escape_dollars, slot_size
from fem_rd.plotting.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, label

_COLOURS = ("black", BLUE, RED, GREEN, PURPLE, ORANGE, "#56b4e9", GREY)
_STYLES: dict[bool | None, tuple[str, LineStyleType, float]] = {
    True: ("stable", "-", 1.9),
    False: ("unstable", "--", 1.1),
    None: ("stability unknown", ":", 1.3),
}
_MARKERS = {"fold": ("fold", "o"), "branch": ("branch point", "s"), "hopf": ("Hopf point", "D")}
_PICTURES, _COLUMNS, _WIDTH = 6, 3, 10.0


def diagram(data: BranchData) -> Figure:
    """Two measures of each state against the parameter, above pictures of up to six states."""
    problem, chosen = data.problem, _pictured_states(data)
    species, mesh = problem.species[0], problem.space.mesh
    meshes = [moved_mesh(mesh, moved.points) if (moved := data.moved_nodes(index)) else mesh for index in chosen]
    width, height = slot_size(meshes[0] if meshes else mesh, species)
    rows = -(-len(chosen) // _COLUMNS)
    heights = [4.0, *[rows * height * min(1, _WIDTH / _COLUMNS / width) * 1.08] * bool(rows)]
    figure = Figure(figsize=(_WIDTH, sum(heights) + 0.4), layout="constrained")
    figure.suptitle(escape_dollars(problem.scenario.title))
    parts = figure.add_gridspec(len(heights), 1, height_ratios=heights)

    measures: dict[str, Callable[[StoredState], float]] = {
        f"maximum of {label(species)}": lambda e: e.measures[species]["max"]
    }
    if any(_has_pattern(entry, species) for entry in data.entries):
        measures[f"standard deviation of {label(species)}"] = lambda entry: entry.measures[species]["std"]
    else:
        measures["norm of all species"] = lambda entry: entry.norm
    panels = parts[0].subgridspec(1, 2)
    for column, (name, measure) in enumerate(measures.items()):
        axes = figure.add_subplot(panels[column])
        _draw_curves(axes, data, measure, chosen)
        axes.set(xlabel=_parameter_label(data), ylabel=name)
        axes.ticklabel_format(useOffset=False)
    axes.legend(handles=_legend_handles(data), loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=8)

    slots = parts[-1].subgridspec(max(rows, 1), _COLUMNS)
    for place, (letter, index) in enumerate(zip(ascii_lowercase, chosen, strict=False)):
        entry = data.entries[index]
        drawing = draw_field(
            figure, slots[place], meshes[place], data.fields(index)[species], label=species, species=species
        )
        state = _MARKERS[entry.event][0] if entry.event else _STYLES[entry.is_stable][0]
        drawing.axes[0].set_title(
            f"({letter}) {_parameter_label(data)} = {entry.value:.5g}, {state}", size=10, loc="left"
        )
    return figure


def _parameter_label(data: BranchData) -> str:
    name = data.parameter.name
    return escape_dollars(name) if "." in name else label(name)


def _draw_curves(axes: Axes, data: BranchData, measure: Callable[[StoredState], float], chosen: list[int]) -> None:
    for branch, listed in groupby(data.entries, lambda entry: entry.branch):
        entries, colour = list(listed), _COLOURS[branch % len(_COLOURS)]
        if len(entries) == 1:
            axes.plot(entries[0].value, measure(entries[0]), ".", color=colour)
        for stability, pairs in groupby(pairwise(entries), lambda pair: _stability_between(*pair)):
            stretch = list(pairs)
            line = [stretch[0][0], *(entry for _, entry in stretch)]
            _, style, weight = _STYLES[stability]
            axes.plot(
                [e.value for e in line], list(map(measure, line)), linestyle=style, color=colour, linewidth=weight
            )
    marks = [(data.entries[stored.entry], stored) for stored in data.bifurcations]
    for entry, stored in marks:
        place, colour = (entry.value, measure(entry)), _COLOURS[entry.branch % len(_COLOURS)]
        axes.plot(*place, _MARKERS[stored.event.kind][1], color=colour, markerfacecolor="white", markersize=5, zorder=3)
        if stored.number and len(data.branch_points) <= 12:
            axes.annotate(str(stored.number), place, (3, -10), textcoords="offset points", size=7, color=colour)
    for letter, index in zip(ascii_lowercase, chosen, strict=False):
        place = data.entries[index].value, measure(data.entries[index])
        axes.plot(*place, ".", color="black", zorder=4)
        axes.annotate(letter, place, (-4, 4), textcoords="offset points", ha="right", weight="bold", size=9)
    axes.margins(0.05, 0.08)


def _stability_between(one: StoredState, other: StoredState) -> bool | None:
    """The stability of the curve between two states. A bifurcation counts for neither side."""
    ends = [entry.is_stable for entry in (one, other) if not entry.event] or [one.is_stable, other.is_stable]
    return False if False in ends else None if None in ends else True


def _legend_handles(data: BranchData) -> list[Line2D]:
    shown = {entry.is_stable for entry in data.entries}
    kinds = {stored.event.kind for stored in data.bifurcations}
    handles = [
        Line2D([], [], color="0.3", linestyle=style, linewidth=weight, label=name)
        for stability, (name, style, weight) in _STYLES.items()
        if stability in shown
    ]
    handles += [
        Line2D([], [], color="0.3", linestyle="", marker=marker, markerfacecolor="white", markersize=5, label=name)
        for kind, (name, marker) in _MARKERS.items()
        if kind in kinds
    ]
    if (count := len(data.branches)) > 1:
        for index, colour in enumerate(_COLOURS[:count]):
            numbers = ", ".join(map(str, range(index, count, len(_COLOURS))[:3]))
            handles.append(Line2D([], [], color=colour, linewidth=4, label=f"branch {numbers}"))
    return handles


def _has_pattern(entry: StoredState, species: str) -> bool:
    return entry.measures[species]["std"] > UNIFORM_TOLERANCE * entry.norm


def _pictured_states(data: BranchData) -> list[int]:
    """The indices of the states to draw.

    The strongest pattern of each branch, stable if one is; then folds; then states midway along a branch.
    """
    species, entries = data.problem.species[0], data.entries
    patterned = [index for index, entry in enumerate(entries) if _has_pattern(entry, species)]
    branches = [list(listed) for _, listed in groupby(patterned, lambda index: entries[index].branch)]

    def merit(index: int) -> tuple[bool, float]:
        return bool(entries[index].is_stable), entries[index].measures[species]["std"]

    strongest = [max(branch, key=merit) for branch in branches]
    folds = [index for index in patterned if entries[index].event == "fold"]
    others = [branch[int(share * (len(branch) - 1))] for share in (1, 0.25, 0.75, 0.5) for branch in branches]
    # States that lie close together in the diagram share one picture, as a pattern and its shifted copy do.
    places = np.array([(entry.value, entry.measures[species]["std"]) for entry in entries])
    places, apart = places / np.maximum(np.ptp(places, axis=0), 1e-300), list[int]()
    for index in (*strongest, *folds, *others):
        if all(np.linalg.norm(places[index] - places[other]) > 0.08 for other in apart):
            apart.append(index)
    return sorted(apart[: _COLUMNS if len(set(strongest) & set(apart)) <= _COLUMNS else _PICTURES])
