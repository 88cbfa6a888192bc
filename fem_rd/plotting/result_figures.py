"""The figures that `plot` makes of a result: one function for each kind."""

import math
import textwrap
from collections.abc import Sequence
from itertools import combinations, islice

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.layout_engine import ConstrainedLayoutEngine

from fem_rd.arrays import Floats
from fem_rd.io.result import Result, mesh_of
from fem_rd.mesh.submesh import is_membrane
from fem_rd.patterns.support import Support
from fem_rd.plotting import result_data
from fem_rd.plotting.fields import draw_field, escape_dollars, slot_size
from fem_rd.plotting.framing import Framing, framing_of
from fem_rd.plotting.graphs import (
    draw_curves,
    draw_events,
    draw_phase_plane,
    draw_plane_spectrum,
    draw_radial_spectrum,
    draw_space_time,
    label_time_axis,
)
from fem_rd.plotting.map_axes import draw_places
from fem_rd.plotting.map_layers import marked_places
from fem_rd.plotting.scales import scale_of
from fem_rd.plotting.space_time_data import SpaceTime
from fem_rd.plotting.style import RED
from fem_rd.plotting.time_labels import TimeLabels

Limits = tuple[float, float] | None  # the ends of the colour scale, if the user fixes them

_WIDEST = 14.0  # inches
_LETTERS_PER_INCH = 10
_MOST_PAIRS = 6  # of species, in a figure of phase planes


def empty_figure(
    result: Result, panels: int, size: tuple[float, float], columns: int | None = None
) -> tuple[Figure, list[SubplotSpec]]:
    """A figure with the run's title, and a slot for each panel.

    `size` is a panel's, in inches. The title says so if the run did not finish.
    """
    rows = math.ceil(panels / (columns or max(1, int(_WIDEST / size[0]))))
    columns = columns or math.ceil(panels / rows)
    lines = textwrap.wrap(result.summary["title"], int(_LETTERS_PER_INCH * columns * size[0]), max_lines=3)
    if (status := result.summary["status"]) != "finished":
        lines.append("(the run failed)" if status == "failed" else "(the run has not finished)")
    inches = columns * size[0], rows * size[1] + 0.25 * len(lines) + 0.1
    figure = Figure(figsize=inches, layout=ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.07))
    figure.suptitle(escape_dollars("\n".join(lines)), size=11)
    grid = figure.add_gridspec(rows, columns)
    return figure, [grid[index] for index in range(panels)]


def fields_figure(result: Result, species: Sequence[str], frame: int, limits: Limits) -> Figure:
    """Each species at one time."""
    return _field_grid(result, [(name, frame) for name in species], limits, None)


def snapshots_figure(result: Result, species: str, frames: Sequence[int], limits: Limits) -> Figure:
    """One species at several times, on the same axes."""
    return _field_grid(result, [(species, frame) for frame in frames], limits, framing_of(result, frames))


def _field_grid(result: Result, shown: Sequence[tuple[str, int]], limits: Limits, framing: Framing | None) -> Figure:
    meshes, labels = {frame: mesh_of(result, frame) for _, frame in shown}, TimeLabels.of(result)
    width, height = np.max([slot_size(meshes[shown[0][1]], name, framing) for name in dict(shown)], axis=0)
    figure, slots = empty_figure(result, len(shown), (width, height))
    for slot, (name, frame) in zip(slots, shown, strict=True):
        time = result.times[frame]
        values, past_size = result.frame(frame)[name], result_data.largest_until(result, name, time)
        drawing = draw_field(
            figure,
            slot,
            meshes[frame],
            values,
            label=name,
            limits=limits,
            past_size=past_size,
            species=name,
            framing=framing,
        )
        drawing.axes[0].set_title(escape_dollars(f"{name} {labels.when(time)}"), size=10)
        draw_places(drawing.axes[0], marked_places(result))
    return figure


def spectra_figure(result: Result, species: Sequence[str], frame: int) -> Figure:
    """A row for each species: the radial spectrum and, on a plane, the two-dimensional one."""
    habitat, time, fields = mesh_of(result, frame), result.times[frame], result.frame(frame)
    supports = [Support.of(habitat, name, fields[name]) for name in species]
    is_plane = [support.mesh.dimension == support.mesh.points.shape[1] == 2 for support in supports]
    columns = 1 + any(is_plane)
    figure, slots = empty_figure(result, columns * len(species), (4.6, 3.4), columns if columns > 1 else None)
    for row, (name, support) in enumerate(zip(species, supports, strict=True)):
        mesh, values = support.mesh, support.restrict(fields[name])
        axes = figure.add_subplot(slots[columns * row])
        axes.set_title(escape_dollars(f"{name} {TimeLabels.of(result).when(time)}"), size=10)
        scale = scale_of(values, past_size=result_data.largest_until(result, name, time))
        if scale.level is not None or mesh.dimension == 0:
            axes.text(0.5, 0.5, f"no spectrum\n{scale.note or 'it lives at single points'}", ha="center", va="center")
            axes.set(xticks=[], yticks=[])
            continue
        draw_radial_spectrum(axes, mesh, values)
        axes.set_xlabel(axes.get_xlabel() + " (radians per km)" * bool(result.crs))
        found = (result.summary.get("pattern") or {}).get(name, {}) if time == result.summary["time"] else {}
        if k := found.get("wavenumber"):
            axes.axvline(k, color=RED, linestyle="--", linewidth=1, label=f"measured k = {k:.3g}")
        if k or scale.note:
            axes.legend(*axes.get_legend_handles_labels(), title=scale.note, frameon=False, fontsize=8)
        if is_plane[row]:
            draw_plane_spectrum(figure.add_subplot(slots[columns * row + 1]), mesh, values, k_max=axes.get_xlim()[1])
    return figure


def series_figure(result: Result, species: Sequence[str]) -> Figure:
    """Each species' mean, range and probes through time, and then the integrals, areas and fluxes."""
    columns, integrals = result.series, result_data.integral_names(result)
    figure, slots = empty_figure(result, len(species) + len(integrals), (8.0, 2.3), columns=1)
    time, panels = columns["time"], map(figure.add_subplot, slots)
    for name in species:
        band = columns[f"{name}.min"], columns[f"{name}.max"]
        draw_curves(next(panels), time, _mean_and_probes(result, name), xlabel="time", ylabel=name, band=band)
    for name in integrals:
        label = result_data.column_label(result, name).replace(" occupied by", " occupied\nby")
        draw_curves(next(panels), time, {name: columns[name]}, xlabel="time", ylabel=label)
    labels, events = TimeLabels.of(result), result_data.event_marks(result)
    for axes in figure.axes:
        label_time_axis(axes.xaxis, labels, 7)
        draw_events(axes, events)
    _legend_below(figure)
    return figure


def phase_planes_figure(result: Result, species: Sequence[str], frame: int) -> Figure:
    """For pairs of species: the paths of the mean and the probes, over the nodes of one frame."""
    pairs = list(islice(combinations(species, 2), _MOST_PAIRS))
    figure, slots = empty_figure(result, len(pairs), (6.0 if len(pairs) == 1 else 4.6, 4.2))
    nodes, label = result.frame(frame), f"nodes {TimeLabels.of(result).when(result.times[frame])}"
    for slot, pair in zip(slots, pairs, strict=True):
        first, second = (_mean_and_probes(result, name) for name in pair)
        paths = {place: np.array([first[place], second[place]]) for place in first}
        draw_phase_plane(figure.add_subplot(slot), pair, paths, dots={label: np.array([nodes[n] for n in pair])})
    _legend_below(figure)
    return figure


def _mean_and_probes(result: Result, species: str) -> dict[str, Floats]:
    """The time series of a species' mean and of its value at each probe, by their labels."""
    at_probes = {f"at {probe}": result.series[f"{probe}.{species}"] for probe in result_data.probe_names(result)}
    return {"mean": result.series[f"{species}.mean"], **at_probes}


def _legend_below(figure: Figure) -> None:
    handles: list[Artist] = figure.axes[0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=8)


def space_time_figure(result: Result, species: Sequence[str], values: SpaceTime, limits: Limits) -> Figure:
    """Each of the species that `values` holds, along one line through time."""
    species = [name for name in species if name in values.line.fields]
    figure, slots = empty_figure(result, len(species), (4.6, 4.0))
    for slot, name in zip(slots, species, strict=True):
        axes = figure.add_subplot(slot)
        if is_membrane(mesh_of(result), name) and not values.lies_along(name):
            axes.text(0.5, 0.5, escape_dollars(f"this line does not run along\nthe membrane of {name}"), ha="center")
            axes.set(xticks=[], yticks=[])
            continue
        draw_space_time(axes, values.line, name, xlabel=values.label + " (km)" * bool(result.crs), limits=limits)
        label_time_axis(axes.yaxis, TimeLabels.of(result), 8)
        axes.set_title(escape_dollars(f"{name}, sampled at {values.samples:,} times"), size=10)
    return figure
