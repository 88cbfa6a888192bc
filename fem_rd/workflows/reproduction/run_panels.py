"""Panels that show a run. Each function reads a panel's options and returns its subplots."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from fem_rd.arrays import Floats
from fem_rd.errors import point_text
from fem_rd.io.result import Fields, Result, mesh_of
from fem_rd.io.tracks import Line
from fem_rd.mesh.mesh import Mesh
from fem_rd.patterns.support import Support
from fem_rd.plotting.fields import draw_field
from fem_rd.plotting.graphs import (
    draw_curves,
    draw_phase_plane,
    draw_plane_spectrum,
    draw_radial_spectrum,
    draw_space_time,
)
from fem_rd.plotting.result_data import largest_until
from fem_rd.plotting.scales import scale_of
from fem_rd.plotting.style import legend_beside
from fem_rd.plotting.views import along_interval
from fem_rd.workflows.reproduction.entry_options import EntryOptions, FrameTime
from fem_rd.workflows.reproduction.entry_types import DataSource, EntryType, Subplot
from fem_rd.workflows.reproduction.run_cache import RunCache, Undecided
from fem_rd.workflows.reproduction.run_quantities import frame_at, time_slice
from fem_rd.workflows.reproduction.variants import SAME_TIME

_WIDE = (5.0, 2.7)


def _frame(
    options: EntryOptions, cache: RunCache, frame_time: FrameTime, is_last: bool
) -> tuple[Result, Fields, FrameTime]:
    """The result, the fields to show and their time.

    Where --quick has stopped short, the last picture of a panel shows how far it came.
    """
    outcome = cache.outcome(options.variant)
    if is_last and outcome.plan.is_short and frame_time.time > outcome.plan.end * (1 + SAME_TIME):
        frame_time = FrameTime(outcome.plan.end)
    result = outcome.result_until(frame_time.time)
    return result, frame_at(result, frame_time.time), frame_time


def _mesh_at(result: Result, shown: FrameTime) -> Mesh:
    return mesh_of(result, int(abs(result.times - shown.time).argmin()))


def _time_span(options: EntryOptions, cache: RunCache, during: tuple[float, float]) -> tuple[Result, float, float]:
    """The result, and the first and last time to show.

    Where --quick has stopped short, they span the same length of time before its end.
    """
    outcome = cache.outcome(options.variant)
    last = min(during[1], outcome.plan.end)
    return outcome.result_until(last), max(options.scenario.time.start, during[0] - (during[1] - last)), last


def _less_median(values: Floats) -> Floats:
    """The departure from the middle value, on which the colour scale has no floor."""
    return values - np.nanmedian(values)


def _snapshots(options: EntryOptions) -> list[Subplot]:
    species, frame_times, stretch = options.species(), options.frame_times("times", "steps"), options.flag("stretched")

    def draw(frame_time: FrameTime, figure: Figure, slot: SubplotSpec, cache: RunCache) -> str:
        result, fields, shown = _frame(options, cache, frame_time, frame_time is frame_times[-1])
        values, mesh = fields[species], _mesh_at(result, shown)
        if stretch:
            draw_field(figure, slot, mesh, _less_median(values), label=f"{species} less its median", species=species)
            return f"{shown}, stretched"
        past_size = largest_until(result, species, shown.time)
        draw_field(figure, slot, mesh, values, label=species, past_size=past_size, species=species)
        return str(shown)

    return [Subplot("", partial(draw, frame_time)) for frame_time in frame_times]


def _profile(options: EntryOptions) -> list[Subplot]:
    options.require_axes(1, "a profile")
    species, frame_times = options.several_species(), options.frame_times("times", "steps")

    def draw(frame_time: FrameTime, figure: Figure, slot: SubplotSpec, cache: RunCache) -> str:
        result, fields, shown = _frame(options, cache, frame_time, frame_time is frame_times[-1])
        order, x = along_interval(_mesh_at(result, shown))
        _draw_species(figure.add_subplot(slot), x, {name: fields[name][order] for name in species}, xlabel="x")
        return str(shown)

    return [Subplot("", partial(draw, frame_time), _WIDE) for frame_time in frame_times]


def _series(options: EntryOptions) -> list[Subplot]:
    columns, during = {name: options.column(name) for name in options.several_species()}, options.during()
    is_logarithmic = options.flag("logarithmic")

    def draw(figure: Figure, slot: SubplotSpec, cache: RunCache) -> str:
        result, first, last = _time_span(options, cache, during)
        part = time_slice(result.series["time"], first, last)
        _require_samples(times := result.series["time"][part])
        curves = {name: result.series[column][part] for name, column in columns.items()}
        _draw_species(figure.add_subplot(slot), times, curves, xlabel="time", logarithmic=is_logarithmic)
        return _probe_label(options)

    return [Subplot("", draw, _WIDE)]


def _draw_species(axes: Axes, x: Floats, curves: Fields, *, xlabel: str, logarithmic: bool = False) -> None:
    """A curve for each species, with a legend if there are several."""
    draw_curves(axes, x, curves, xlabel=xlabel, ylabel=", ".join(curves), logarithmic=logarithmic)
    if len(curves) > 1:
        legend_beside(axes)


def _require_samples(times: Floats) -> None:
    if len(times) < 2:
        raise Undecided("The run has under two samples in that time.")


def _probe_label(options: EntryOptions) -> str:
    """Where a series was taken, in words."""
    points = {probe.name: probe.point for probe in options.scenario.output.probes}
    if "probe" not in options.given:
        return "mean over the domain"
    point = points[options.given["probe"].text()]
    return f"at {point_text(np.array(point))}" if len(point) > 1 else f"at x = {point[0]:g}"


def _phase_plane(options: EntryOptions) -> list[Subplot]:
    pair, during = options.several_species(), options.during()
    if len(pair) != 2:
        raise options.entry.error("a phase plane shows two species", "Name them, as in `species: [u, v]`.")
    columns = [options.column(name) for name in pair]

    def draw(figure: Figure, slot: SubplotSpec, cache: RunCache) -> str:
        result, first, last = _time_span(options, cache, during)
        x, y = (result.series[column][time_slice(result.series["time"], first, last)] for column in columns)
        _require_samples(x)
        draw_phase_plane(figure.add_subplot(slot), pair, {"": np.array([x, y])}, linewidth=0.5)
        return f"{_probe_label(options)}, t = {first:.5g} to {last:.5g}"

    return [Subplot("", draw, (4.6, 3.5))]


def _space_time(options: EntryOptions) -> list[Subplot]:
    species, during = options.species(), options.during()
    name = options.name("line", [line.name for line in options.scenario.output.lines], "line")

    def draw(figure: Figure, slot: SubplotSpec, cache: RunCache) -> str:
        result, first, last = _time_span(options, cache, during)
        line = result.lines[name]
        part = time_slice(line.times, first, last)
        _require_samples(line.times[part])
        shown = Line(line.times[part], line.points, line.distances, {species: line.fields[species][part]})
        draw_space_time(figure.add_subplot(slot), shown, species, xlabel=f"distance from {point_text(line.points[0])}")
        return ""

    return [Subplot("", draw, (4.2, 3.8))]


def _spectrum(options: EntryOptions) -> list[Subplot]:
    species, frame_time, stretch = options.species(), options.frame_time(), options.flag("stretched")
    is_plane = options.choice("kind", ("radial", "plane")) == "plane"
    if is_plane:
        options.require_axes(2, "a plane spectrum")

    def draw(figure: Figure, slot: SubplotSpec, cache: RunCache) -> str:
        result, fields, shown = _frame(options, cache, frame_time, True)
        support = Support.of(_mesh_at(result, shown), species, fields[species])
        values, mesh = support.restrict(_less_median(fields[species]) if stretch else fields[species]), support.mesh
        scale = scale_of(values, past_size=0 if stretch else largest_until(result, species, shown.time))
        if scale.level is not None:
            raise Undecided(f"There is no spectrum: {species} is {scale.note}.")
        draw_spectrum = draw_plane_spectrum if is_plane else draw_radial_spectrum
        draw_spectrum(figure.add_subplot(slot), mesh, values)
        return f"{'spectrum' if is_plane else 'radial spectrum'}{', stretched' * stretch}"

    return [Subplot("", draw)]


PANELS = {
    "snapshots": EntryType(DataSource.RUN, ("species", "times", "steps", "stretched"), _snapshots),
    "profile": EntryType(DataSource.RUN, ("species", "times", "steps"), _profile),
    "series": EntryType(DataSource.RUN, ("species", "probe", "during", "logarithmic"), _series),
    "phase-plane": EntryType(DataSource.RUN, ("species", "probe", "during"), _phase_plane),
    "space-time": EntryType(DataSource.RUN, ("species", "line", "during"), _space_time),
    "spectrum": EntryType(DataSource.RUN, ("species", "time", "step", "kind", "stretched"), _spectrum),
}
