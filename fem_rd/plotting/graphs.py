"""Graphs of a run's data, each drawn into given axes: curves, phase planes, space-time plots and spectra.

`plot` and the panels of a paper file both draw with these. Fields are in fields.py. Labels stay text.
"""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.transforms import offset_copy

from fem_rd.arrays import Floats
from fem_rd.io.tracks import Line
from fem_rd.mesh.mesh import Mesh
from fem_rd.patterns.spectra import plane_spectrum, radial_spectrum
from fem_rd.plotting.fields import add_note, colour_bar, escape_dollars
from fem_rd.plotting.result_data import thinned_indices
from fem_rd.plotting.scales import COLOUR_MAP, extremes, scale_of
from fem_rd.plotting.style import BLUE, EVENT_COLOURS, GREY, LINE_COLOURS
from fem_rd.plotting.time_labels import Ticks, TimeLabels

SPACE_TIME_SAMPLES = 2000  # along a side of a space-time image
_BAND_POINTS = 6000
_EVENT_LINES = 60  # more events than this have only their marks
_SHOWN_POWER = 0.995  # the share of a spectrum that its axes must reach
_DECADES = 4  # of power, on the colour scale of a plane spectrum


def draw_curves(
    axes: Axes,
    x: Floats,
    curves: Mapping[str, Floats],
    *,
    xlabel: str,
    ylabel: str,
    band: tuple[Floats, Floats] | None = None,
    logarithmic: bool = False,
) -> None:
    """Draw labelled curves against time or position, over a shaded `band` between a minimum and a maximum.

    Curves that differ by rounding alone are drawn flat. The axis is `logarithmic` only if all values are positive.
    """
    scale = scale_of(np.array([*curves.values(), *(band or ())]))
    if band:
        kept = np.union1d(*(thinned_indices(edge, _BAND_POINTS) for edge in band))
        low, high = (scale.shown(edge[kept]) for edge in band)
        axes.fill_between(x[kept], low, high, color=BLUE, alpha=0.15, linewidth=0, label="min to max")
    for (name, values), colour in zip(curves.items(), cycle(LINE_COLOURS)):
        axes.plot(x, scale.shown(values), color=colour, linewidth=1.2, label=escape_dollars(name))
    axes.set(xlabel=escape_dollars(xlabel), ylabel=escape_dollars(ylabel), xlim=extremes(x))
    axes.ticklabel_format(useOffset=False)
    if logarithmic and scale.low > 0:
        axes.set_yscale("log")
    else:
        axes.set_ylim(scale.padded)
    add_note(axes, scale.note)


def label_time_axis(axis: Axis, labels: TimeLabels, most: int) -> None:
    """Give an axis of t its unit, or at most about `most` dates. Its limits must be set."""
    axis.set_label_text(labels.axis)
    if labels.calendar:
        low, high = axis.get_view_interval()
        set_time_ticks(axis, labels.ticks(low, high, most))


def set_time_ticks(axis: Axis, ticks: Ticks) -> None:
    axis.set_ticks([time for time, _ in ticks], [text for _, text in ticks])


def draw_events(axes: Axes, events: Mapping[str, Floats]) -> None:
    """Mark the times of each event in a row above a graph against time, and with lines if they are few."""
    are_few = sum(map(len, events.values())) <= _EVENT_LINES
    for row, ((name, times), colour) in enumerate(zip(events.items(), cycle(EVENT_COLOURS))):
        above = offset_copy(axes.get_xaxis_transform(), axes.figure.figure, y=3 + 4 * row, units="points")
        (marks,) = axes.plot(times, np.ones(len(times)), "v", color=colour, label=escape_dollars(name), transform=above)
        marks.set(markersize=4.5, markeredgewidth=0, clip_on=False)
        if are_few:
            axes.vlines(times, 0, 1, colour, "dotted", linewidth=0.6, zorder=1, transform=axes.get_xaxis_transform())


def draw_phase_plane(
    axes: Axes,
    species: Sequence[str],
    paths: Mapping[str, Floats],
    *,
    dots: Mapping[str, Floats] | None = None,
    linewidth: float = 1.0,
) -> None:
    """Draw the second of two species against the first, as labelled `paths` over unconnected grey `dots`.

    Each array is (2, points). A larger dot marks the end of each path.
    """
    dots = dots or {}
    across, up = scales = [scale_of(values) for values in np.hstack([*dots.values(), *paths.values()])]
    for name, (x, y) in dots.items():
        axes.plot(
            across.shown(x), up.shown(y), ".", color=GREY, markersize=1.5, rasterized=True, label=escape_dollars(name)
        )
    for (name, (x, y)), colour in zip(paths.items(), cycle(LINE_COLOURS)):
        x, y = across.shown(x), up.shown(y)
        axes.plot(
            x, y, "-o", color=colour, linewidth=linewidth, markevery=[-1], markersize=5, label=escape_dollars(name)
        )
    axes.set(xlabel=escape_dollars(species[0]), ylabel=escape_dollars(species[1]), xlim=across.padded, ylim=up.padded)
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(axis="x", nbins=2 if across.note else 5)  # a faint range needs long numbers
    notes = (f"{name} is {scale.note}" for name, scale in zip(species, scales, strict=True) if scale.note)
    add_note(axes, "\n".join(notes))


def draw_space_time(
    axes: Axes, line: Line, species: str, *, xlabel: str, limits: tuple[float, float] | None = None
) -> None:
    """Draw a species along a line (across) through time (up). Each instant shows the sample nearest to it."""
    instants = np.linspace(*extremes(line.times), max(SPACE_TIME_SAMPLES, len(line.times)))
    nearest = np.searchsorted((line.times[1:] + line.times[:-1]) / 2, instants)
    first, last = extremes(line.distances)
    half = (last - first) / (len(line.distances) - 1) / 2
    extent = first - half, last + half, instants[0], instants[-1]
    scale = scale_of(line.fields[species], limits)
    values = scale.shown(line.fields[species])
    image = axes.imshow(values[nearest], COLOUR_MAP, origin="lower", extent=extent, aspect="auto")
    image.set_interpolation_stage("data")
    image.set_clim(scale.low, scale.high)
    axes.set(xlabel=escape_dollars(xlabel), ylabel="time", xlim=(first, last))
    add_note(axes, scale.note)
    colour_bar(axes.figure, image, species, values, ax=axes)


def draw_radial_spectrum(axes: Axes, mesh: Mesh, values: Floats) -> None:
    """Draw the share of a field's variance at each wavenumber |k|. The field must not be flat."""
    k, power, k_max = _radial_spectrum(mesh, values)
    axes.plot(k, power, color=BLUE)
    axes.set(xlim=(0, k_max), ylim=(0, None), xlabel="wavenumber k", ylabel="share of the variance")


def draw_plane_spectrum(axes: Axes, mesh: Mesh, values: Floats, k_max: float | None = None) -> None:
    """Draw the power spectrum of a plane field over (kx, ky), by default on the range of the radial spectrum."""
    k_max = k_max or _radial_spectrum(mesh, values)[2]
    kx, ky, power = plane_spectrum(mesh, scale_of(values).fractions(values))
    top = power.max() or 1.0
    norm = LogNorm(top / 10**_DECADES, top)
    columns, rows = (abs(k) <= k_max + 2 * np.diff(k).max(initial=0) for k in (kx, ky))
    shown = np.maximum(power[rows][:, columns], norm.vmin or 0)
    image = axes.pcolormesh(kx[columns], ky[rows], shown, norm=norm, cmap="magma", rasterized=True)
    axes.set(xlim=(-k_max, k_max), ylim=(-k_max, k_max), xlabel="$k_x$", ylabel="$k_y$", aspect="equal")
    axes.figure.colorbar(image, ax=axes, label="share of the variance", extend="min")


def _radial_spectrum(mesh: Mesh, values: Floats) -> tuple[Floats, Floats, float]:
    """The wavenumbers, their power, and the largest wavenumber worth showing."""
    k, power = radial_spectrum(mesh, scale_of(values).fractions(values))  # scaled, so that squares stay in range
    last = int(np.searchsorted(power.cumsum(), _SHOWN_POWER * power.sum()))
    return k, power, float(k[min(max(last + last // 5 + 1, 8), len(k) - 1)])
