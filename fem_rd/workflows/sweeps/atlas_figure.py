"""One panel of the atlas as a matplotlib figure: a plane of tiles, or the amplitude against a single key."""

import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fem_rd.arrays import Floats
from fem_rd.plotting.fields import escape_dollars
from fem_rd.plotting.scales import COLOUR_MAP, Scale
from fem_rd.plotting.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, THRESHOLD_LINES, caption, label
from fem_rd.workflows.sweeps.atlas import Atlas, Panel, Tile, kind_of, species_measures
from fem_rd.workflows.sweeps.tile_axis import TileAxis
from fem_rd.workflows.sweeps.tile_images import HABITAT, LEVELS, PALETTE, TileRenderer
from fem_rd.workflows.sweeps.varied_keys import SEED, Axis

Points = Mapping[str, Sequence[tuple[float, float]]]  # by the kind of marker

_BLANK, _WHITE = (240, 241, 243, 255), (255, 255, 255, 255)
_COLOURS = np.vstack([PALETTE[:LEVELS], _BLANK, PALETTE[HABITAT], _WHITE]).astype(np.uint8)  # the last is for seams
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 9, "borderaxespad": 0}
DPI = 200
_STRIP_TILES = 8  # tiles above the amplitude
_GRAPH_SIZE = 5.4, 3.0  # inches


class Marker(NamedTuple):
    """The symbol for a kind of pattern. Shape tells the kinds apart as well as colour."""

    shape: str  # a matplotlib marker
    colour: str
    caption: str
    size: float = 1


SEEDS_DIFFER = "differ"
MARKERS = {
    "uniform": Marker("o", "white", "uniform", 0.7),
    "spots": Marker("^", ORANGE, "spots"),
    "mixed": Marker("D", PURPLE, "mixed"),
    "stripes": Marker("s", "#56b4e9", "stripes"),
    "holes": Marker("v", "#f0e442", "holes"),
    "spirals": Marker("p", GREEN, "spirals"),
    "waves": Marker(">", BLUE, "waves"),
    "irregular": Marker("P", "#bbbbbb", "irregular"),
    "failed": Marker("X", RED, "the run failed", 1.5),
    "lost": Marker("X", "white", "lost on the cluster", 1.5),
    "absent": Marker("d", "white", "no such species"),
    SEEDS_DIFFER: Marker("*", "white", "seeds differ in kind", 1.4),
}


def atlas_figure(atlas: Atlas, species: str, panel: Panel) -> Figure:
    """A new figure of one species in one panel."""
    figure = Figure()
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1))
    renderer = (_draw_plane if len(atlas.tile_axes) == 2 else _draw_amplitude)(axes, atlas, species, panel)
    fixed = ", ".join(
        f"{axis.name} = {axis.labels[index]}" for axis, index in zip(atlas.panel_axes, panel, strict=True)
    )
    found = [species_measures(atlas.outcome(tile), species) for tile in atlas.tiles(panel)]
    changing = sum(one.get("motion") == "transient" and one["kind"] != "uniform" for one in found)
    remarks = [
        f"Tiles show {species} at the end{f', with {fixed}' * bool(fixed)}.",
        "Every seed has a marker in the graph." * (len(atlas.tile_axes) == 1 and len(atlas.seeds) > 1),
        renderer.remark(species) * any(found),
        f"Of the patterns, {changing:,} had not settled." * bool(changing),
        atlas.thresholds(panel).note,
    ]
    _fit_with_captions(figure, axes, atlas.scenario.title, remarks)
    return figure


def _draw_plane(axes: Axes, atlas: Atlas, species: str, panel: Panel) -> TileRenderer:
    """Draw the tiles of two varied keys, with their markers and thresholds."""
    figure = cast(Figure, axes.figure)
    (across, up), tiles = atlas.tile_axes, atlas.tiles(panel)
    most = max(len(across), len(up))
    side = float(np.clip(7 / most, min(0.2, 14 / most), 1.6))  # inches
    renderer = TileRenderer(atlas, max(4, round(side * DPI)))
    height, width = np.array(renderer.shape) / DPI * (len(up), len(across))
    figure.set_size_inches(width, height)
    _draw_tiles(axes, renderer, species, tiles)
    _label_tiles(axes, "x", across, width)
    _label_tiles(axes, "y", up, height)

    size = float(np.clip(min(renderer.shape) / DPI * 10, 3.4, 8))  # points
    corner = np.maximum(0.5 - (0.9 * size + 0.7) / 72 * DPI / np.array(renderer.shape), 0)
    points = defaultdict(list)
    for tile in tiles:
        points[kind_of(atlas.outcome(tile), species)].append((tile.column, tile.row))  # at the run's own values
        if atlas.seeds_differ(tile, species):
            points[SEEDS_DIFFER].append((tile.column - corner[1], tile.row + corner[0]))
    handles = _draw_markers(axes, points, size) + _draw_thresholds(axes, atlas.thresholds(panel).curves)
    beside = 1 + 0.15 / width
    legend = axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(beside, 1), **_LEGEND)
    if any(species_measures(atlas.outcome(tile), species) for tile in tiles):
        top = 1 - (legend.get_window_extent().height / figure.dpi + 0.3) / height
        length = float(np.clip(top * height, 1.2, 2.5)) / height
        bar = axes.inset_axes((beside + 0.12 / width, top - length, 0.16 / width, length))
        _draw_colour_bar(bar, renderer.scales[species], species)
    return renderer


def _draw_amplitude(axes: Axes, atlas: Atlas, species: str, panel: Panel) -> TileRenderer:
    """Draw the standard deviation against one varied key, with a strip of tiles above."""
    figure = cast(Figure, axes.figure)
    (tile_axis,), tiles = atlas.tile_axes, atlas.tiles(panel)
    figure.set_size_inches(_GRAPH_SIZE)
    is_measured = tile_axis.axis.is_numeric and tile_axis.axis.key != SEED and len(tile_axis) > 1
    runs = [
        (place, kind_of(outcome, species), species_measures(outcome, species))
        for place, tile in zip(tile_axis.numbers if is_measured else range(len(tile_axis)), tiles, strict=True)
        for outcome in atlas.outcomes_of_all_seeds(tile)
    ]
    # Where there is no pattern at all, rounding error must not fill the frame.
    heights = [max(m["std"], 0.01 * abs(m["mean"]) * (kind == "uniform")) for _, kind, m in runs if m]
    top, points = max(heights, default=0) or 1, defaultdict(list)
    for place, kind, found in runs:
        points[kind].append((place, found["std"] if found else -0.06 * top))
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    axes.set(ylim=(-0.12 * top, 1.08 * top), ylabel=f"amplitude: standard deviation of {label(species)}")
    lines = [(kind, tile_axis.value(line[:, 0])) for kind, line in atlas.thresholds(panel).curves]
    handles = _draw_markers(axes, points, 6 if len(tiles) < 60 else 3.5)
    handles += _draw_thresholds(axes, [(kind, np.column_stack([x, axes.get_ylim()])) for kind, x in lines])
    axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.02, 1), **_LEGEND)
    if is_measured:
        axes.set(xscale="log" if tile_axis.is_logarithmic else "linear", xlabel=_axis_title(tile_axis.axis))
        axes.autoscale(axis="x")
    else:
        _label_tiles(axes, "x", tile_axis, _GRAPH_SIZE[0])
        axes.set_xlim(-0.5, len(tile_axis) - 0.5)

    picked = np.unique(np.linspace(0, len(tiles) - 1, _STRIP_TILES).round().astype(int))
    renderer, share = TileRenderer(atlas, 220), min(len(picked) / 5, 1)
    height = share * _GRAPH_SIZE[0] / len(picked) * renderer.aspect / _GRAPH_SIZE[1]
    strip = axes.inset_axes(((1 - share) / 2, 1.1, share, height), frame_on=False, yticks=[])
    _draw_tiles(strip, renderer, species, [replace(tiles[p], column=i) for i, p in enumerate(picked)])
    strip.set_xticks(range(len(picked)), [_shortened(tile_axis.texts[p], 10) for p in picked], fontsize=8)
    strip.tick_params(length=0)
    if any(found for _, _, found in runs):
        _draw_colour_bar(axes.inset_axes((1.04, 1.1, 0.025, max(height, 0.2))), renderer.scales[species], species)
    return renderer


def _draw_tiles(axes: Axes, renderer: TileRenderer, species: str, tiles: Sequence[Tile]) -> None:
    """Draw tiles as one image, with a white seam round each."""
    columns, rows, seam = tiles[-1].column + 1, tiles[-1].row + 1, max(1, min(renderer.shape) // 90)
    height, width = (count + 2 * seam for count in renderer.shape)
    mosaic = np.full((rows, height, columns, width), HABITAT + 1, np.uint8)
    for tile in tiles:
        mosaic[rows - 1 - tile.row, seam:-seam, tile.column, seam:-seam] = renderer.palette_indices(tile.name, species)
    extent = -0.5, columns - 0.5, -0.5, rows - 0.5
    axes.imshow(_COLOURS[mosaic.reshape(rows * height, -1)], extent=extent, aspect="auto", interpolation="none")
    axes.set(xlim=extent[:2], ylim=extent[2:])


def _label_tiles(axes: Axes, name: str, tile_axis: TileAxis, inches: float) -> None:
    """Label the axis `name`, which is "x" or "y", and `inches` long."""
    ticks = tile_axis.ticks(min(int(inches / 0.45), 14))
    texts = [_shortened(tile_axis.texts[tick], 24) for tick in ticks]
    is_crowded = name == "x" and (1 + max(map(len, texts))) * len(ticks) > 12.5 * inches
    style = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    getattr(axes, f"set_{name}ticks")(ticks, texts, fontsize=9, **style)
    getattr(axes, f"set_{name}label")(_axis_title(tile_axis.axis), fontsize=11)


def _shortened(text: str, most: int) -> str:
    return escape_dollars(text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}")


def _axis_title(axis: Axis) -> str:
    return label(axis.name) if axis.key == f"parameters.{axis.name}" else escape_dollars(axis.name)


def _draw_markers(axes: Axes, points: Points, size: float) -> list[Artist]:
    """Draw a marker at each point, and return the entries for a legend."""
    handles: list[Artist] = []
    for kind, marker in MARKERS.items():
        if kind in points:
            style: dict[str, Any] = {"ls": "", "marker": marker.shape, "mfc": marker.colour, "mec": "black", "mew": 0.4}
            axes.plot(*np.transpose(points[kind]), ms=marker.size * size, zorder=4, **style)
            handles.append(Line2D([], [], ms=7 * marker.size**0.5, label=marker.caption, **style))
    return handles


def _draw_thresholds(axes: Axes, curves: Sequence[tuple[str, Floats]]) -> list[Artist]:
    """Draw the curves, edged in white to stand out from the tiles, and return the entries for a legend."""
    handles: dict[str, Artist] = {}
    for kind, line in sorted(curves, key=lambda curve: list(THRESHOLD_LINES).index(curve[0])):
        colour, dashes = THRESHOLD_LINES[kind]
        axes.plot(*line.T, color="white", linewidth=3.6, zorder=2)
        (handles[kind],) = axes.plot(*line.T, dashes, color=colour, linewidth=2, zorder=3, label=caption(kind))
    return list(handles.values())


def _draw_colour_bar(bar: Axes, scale: Scale | None, species: str) -> None:
    colours = ScalarMappable(Normalize(scale.low, scale.high) if scale else Normalize(0, 1), COLOUR_MAP)
    drawn = bar.figure.colorbar(colours, cax=bar, label=label(species))
    bar.ticklabel_format(useOffset=False)
    bar.tick_params(labelsize=8)
    if scale is None:
        drawn.set_ticks([0, 1], labels=["least", "most"])


def _fit_with_captions(figure: Figure, axes: Axes, title: str, remarks: Sequence[str]) -> None:
    """Fit the figure round its one Axes, which keeps its size, with the title above and the remarks below."""
    inches = figure.dpi_scale_trans.inverted()
    own, whole = axes.bbox.transformed(inches), figure.get_tightbbox()
    width = max(whole.width + 0.3, 5.5)
    head = textwrap.wrap(title, int(10 * width), max_lines=2)
    foot = textwrap.wrap(" ".join(filter(None, remarks)), int(15.5 * width))
    below = 0.25 + 0.14 * len(foot)
    height = whole.height + below + 0.2 + 0.22 * len(head)
    left, bottom = (width - whole.width) / 2 + own.x0 - whole.x0, below + own.y0 - whole.y0
    figure.set_size_inches(width, height)
    axes.set_position((left / width, bottom / height, own.width / width, own.height / height))
    figure.suptitle(escape_dollars("\n".join(head)), y=1 - 0.1 / height, size=12)
    figure.supxlabel(escape_dollars("\n".join(foot)), y=0.1 / height, size=8, color="0.3")
