"""The map of when each species arrived, with its isochrones."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fem_rd.io.result import Result, mesh_of
from fem_rd.plotting.arrival_data import NEVER_COLOUR, Arrival
from fem_rd.plotting.fields import FieldPlot, draw_field, escape_dollars, slot_size
from fem_rd.plotting.graphs import set_time_ticks
from fem_rd.plotting.map_axes import draw_places
from fem_rd.plotting.map_layers import marked_places
from fem_rd.plotting.result_figures import empty_figure
from fem_rd.plotting.views import View, along_interval

_ENLARGED = 1.45  # times the size of a field's picture
_LETTERS_PER_INCH = 12


def arrival_figure(result: Result, arrivals: Mapping[str, Arrival]) -> Figure:
    """A panel for each species. On an interval it is a graph of the arrival time against x."""
    mesh = mesh_of(result)
    width, height = (_ENLARGED * inches for inches in slot_size(mesh))
    figure, slots = empty_figure(result, len(arrivals), (width, height + 0.3))
    for slot, arrival in zip(slots, arrivals.values(), strict=True):
        drawing = draw_field(
            figure, slot, mesh, arrival.times, label=arrival.label, limits=arrival.limits, species=arrival.species
        )
        drawing.note.set_text("")
        axes = drawing.axes[0]
        if drawing.bar:
            set_time_ticks(drawing.bar.ax.yaxis, arrival.ticks)
            drawing.bar.ax.hlines(arrival.isochrones, 0, 1, color="white", linewidth=0.8)
            for each, view in zip(drawing.axes, drawing.views, strict=True):
                _draw_over_view(each, view, arrival)
        else:
            _draw_over_graph(drawing, result, arrival)
        draw_places(axes, marked_places(result))
        fits = len(arrival.speed) <= _LETTERS_PER_INCH * width / min(len(drawing.axes), 2)
        speed = (arrival.speed if fits else arrival.speed.replace(", ", ",\n")).splitlines()
        axes.annotate("\n".join(speed), (0.5, 1), (0, 5), "axes fraction", "offset points", ha="center", size=8)
        axes.set_title(escape_dollars(arrival.title), size=10, pad=7 + 10 * len(speed))
    if never := next((arrival.never for arrival in arrivals.values() if arrival.never), ""):
        patch = Patch(color=NEVER_COLOUR, label=never)
        figure.legend(handles=[patch], loc="outside lower center", frameon=False, fontsize=8)
    return figure


def _draw_over_view(axes: Axes, view: View, arrival: Arrival) -> None:
    """Grey under the field, which shows where that is NaN, and the isochrones over it."""
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    habitat = view.image(np.ones(len(arrival.times)))
    axes.imshow(habitat, ListedColormap([NEVER_COLOUR]), origin="lower", extent=view.extent, aspect="auto", zorder=-1)
    if levels := arrival.isochrones:
        image = np.ma.masked_invalid(view.image(arrival.times))
        if image.count():
            axes.contour(image, levels, origin="lower", extent=view.extent, colors="white", linewidths=0.7)
    axes.set(**limits)


def _draw_over_graph(drawing: FieldPlot, result: Result, arrival: Arrival) -> None:
    (axes,), (order, x) = drawing.axes, along_interval(mesh_of(result), arrival.species)
    set_time_ticks(axes.yaxis, arrival.ticks)
    never = np.isnan(arrival.times[order])
    axes.fill_between(x, 0, 1, where=never.tolist(), color=NEVER_COLOUR, transform=axes.get_xaxis_transform())
