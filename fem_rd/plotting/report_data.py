"""The numbers that the report's script draws, packed small."""

import base64
import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from fem_rd.arrays import Bools, Floats, Ints
from fem_rd.io.result import Result, has_moved, mesh_of
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.submesh import is_membrane
from fem_rd.plotting import result_data
from fem_rd.plotting.arrival_data import NEVER_COLOUR, Arrival, arrivals_to_show
from fem_rd.plotting.framing import Framing, framing_of
from fem_rd.plotting.map_layers import map_layers, marked_places
from fem_rd.plotting.scales import Scale, extremes, scale_between, scale_of
from fem_rd.plotting.time_labels import TimeLabels
from fem_rd.plotting.views import BACKDROP_COLOURS, View, along_interval, is_interval, views

Record = dict[str, Any]

_FEWEST_FRAMES, _MOST_FRAMES = 6, 60
_VALUES_READ = 2 * 10**7  # in all the frames shown, which bounds the time spent reading them
_MOST_RASTERISED, _CELLS_RASTERISED = 24, 2 * 10**6  # frames, and cells in them, if each needs views of its own
_GRAPH_POINTS = 2400
_ARRIVAL_PIXELS = 800
_NEVER, _ISOCHRONE = 0, 1  # the codes of the marks on an arrival map
_BLANK = 255  # the code of a pixel outside the habitat; 0 to 254 span its frame's range


def viewer_data(result: Result, budget: int) -> Record:
    """The frames and series for page/viewer.js. All the pictures together have about `budget` pixels at most."""
    mesh, species = mesh_of(result), result.species
    pixels = _pixels(mesh, budget // (len(species) * min(len(result.times), 24)))
    shown = [] if is_interval(mesh) else views(mesh, pixels)
    each = sum(view.shape[0] * view.shape[1] for view in shown) or 6 * _GRAPH_POINTS
    room = min(budget // each, _VALUES_READ // len(mesh.points)) // len(species)
    if shown and has_moved(result) and (mesh.compartments or not mesh.grid or mesh.dimension == 3):
        room = min(room, _MOST_RASTERISED, _CELLS_RASTERISED // mesh.cell_count)
    chosen = result_data.evenly_spaced_frames(result, int(np.clip(room, _FEWEST_FRAMES, _MOST_FRAMES)))
    framing = framing_of(result, chosen)

    @lru_cache(len(species))
    def views_of(habitat: Mesh, name: str) -> list[View]:
        return views(habitat, pixels, name, framing) if shown and (name or framing) else shown

    frames: dict[str, list[Record]] = {name: [] for name in species}
    own_views: dict[str, list[View]] = {}
    for index in chosen:
        habitat = mesh_of(result, index)
        for name, values in result.frame(index).items():
            own_views[name] = views_of(habitat, name if name in mesh.compartments else "")
            scale = scale_of(values, past_size=result_data.largest_until(result, name, result.times[index]))
            frames[name].append(_frame(values, scale, own_views[name] or along_interval(habitat, name)))

    remarks = []
    if len(chosen) < len(result.times):
        remarks.append(f"{len(chosen)} of the {len(result.times):,} frames are shown.")
    if shown and _nodes_across(mesh) > pixels:
        remarks.append("The mesh is finer than this picture; fem-rd plot shows more of it.")
    labels, times = TimeLabels.of(result), result.times[chosen].tolist()
    return {
        "times": times,
        "clock": [labels.text(time) for time in times] if labels.unit else None,
        "time_axis": _time_axis(result, labels),
        "map": _map(result),
        "events": [{"name": name, "times": at.tolist()} for name, at in result_data.event_marks(result).items()],
        "arrivals": [
            _arrival(mesh, arrival, pixels if len(shown) > 1 else _ARRIVAL_PIXELS)
            for arrival in arrivals_to_show(result).values()
        ],
        "never_colour": NEVER_COLOUR,
        "backdrop_colours": BACKDROP_COLOURS,
        "x_range": (framing or Framing.of(mesh)).bounds[:, 0].tolist(),
        "species": [_species(result, name, frames[name], own_views[name]) for name in species],
        "integrals": [
            _chart(result, result_data.column_label(result, name), {name: name})
            for name in result_data.integral_names(result)
        ],
        "remark": " ".join(remarks),
    }


def _frame(values: Floats, scale: Scale, shown: list[View] | tuple[Ints, Floats]) -> Record:
    """One field in its views, or as a graph over the nodes and places of `along_interval`."""
    frame, values = _scale(scale) | {"range": extremes(values), "images": []}, scale.shown(values)
    if isinstance(shown, tuple):
        return frame | {"graph": _graph(shown[1], values[shown[0]])}
    return frame | {"images": [_encode_image(view.image(values), scale) for view in shown]} | _backdrops(shown)


def _backdrops(shown: list[View]) -> Record:
    encoded = [_deflated(view.backdrop) for view in shown if view.backdrop is not None]
    return {"backdrops": encoded} if encoded else {}


def _time_axis(result: Result, labels: TimeLabels) -> Record:
    first, last = extremes(result.series["time"])
    return {"label": labels.axis, "ticks": labels.ticks(first, last, 4) if labels.calendar and last > first else None}


def _map(result: Result) -> Record | None:
    """What page/maps.js draws, to a millionth of the map's size."""
    if not (layers := map_layers(mesh_of(result))):
        return None
    digits = 6 - int(np.log10(np.ptp(layers.frame, axis=0).max()))
    return {
        "frame": layers.frame.tolist(),
        "shoreline": [line.round(digits).tolist() for line in layers.shoreline],
        "graticule": [line.round(digits).tolist() for line in layers.graticule],
        "longitudes": layers.longitudes,
        "latitudes": layers.latitudes,
        "bar": layers.bar.tolist(),
        "bar_text": layers.bar_text,
        "places": marked_places(result),
    }


def _arrival(mesh: Mesh, arrival: Arrival, pixels: int) -> Record:
    scale, shown = Scale(*arrival.limits), [] if is_interval(mesh) else views(mesh, pixels, arrival.species)
    record: Record = {key: getattr(arrival, key) for key in ("title", "label", "never", "speed", "ticks")}
    record |= {"scale": _scale(scale), "has_isochrones": bool(shown and arrival.isochrones)}
    if not shown:
        order, x = along_interval(mesh, arrival.species)
        return record | {"graph": _graph(x, arrival.times[order]), "never": ""}
    record["views"] = []
    for view in shown:
        image = view.image(arrival.times)
        never = np.isnan(image) & ~np.isnan(view.image(np.ones(len(mesh.points))))
        marks = np.select([never, _on_contours(image, arrival.isochrones)], [_NEVER, _ISOCHRONE], _BLANK)
        record["views"].append(_view(view) | {"image": _encode_image(image, scale), "marks": _deflated(marks)})
    return record | _backdrops(shown)


def _on_contours(image: Floats, levels: list[float]) -> Bools:
    """The pixels that have one of the levels between them and a neighbour."""
    bands, found = np.where(np.isnan(image), np.nan, np.digitize(image, levels)), np.zeros(image.shape, dtype=bool)
    for here, there in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        differs = abs(bands[here] - bands[there]) > 0
        found[here] |= differs
        found[there] |= differs
    return found


def _nodes_across(mesh: Mesh) -> float:
    if mesh.grid:
        return max(mesh.grid.nodes)
    return 0 if mesh.dimension == 1 else len(mesh.points) ** (1 / mesh.dimension)


def _pixels(mesh: Mesh, per_frame: int) -> int:
    """The number of pixels along the side of one view."""
    panels = 1 if mesh.dimension == 1 or mesh.points.shape[1] < 3 else 2 * (mesh.dimension - 1)
    most = int(np.clip((per_frame / panels) ** 0.5, 120, 512))
    if mesh.grid and panels == 1:
        return min(most, max(240, *mesh.grid.nodes))
    return min(most, int(max(400 / panels**0.5, 1.5 * _nodes_across(mesh))))


def _species(result: Result, name: str, frames: list[Record], shown: list[View]) -> Record:
    whole = scale_between(*extremes(np.array([frame["range"] for frame in frames])))
    columns = {measure: f"{name}.{measure}" for measure in ("min", "max", "mean")}
    columns |= {f"at {probe}": f"{probe}.{name}" for probe in result_data.probe_names(result)}
    record = {"name": name, "scale": _scale(whole), "frames": frames, "chart": _chart(result, name, columns)}
    return record | {"views": [_view(view) for view in shown], "as_dots": is_membrane(mesh_of(result), name)}


def _chart(result: Result, title: str, columns: dict[str, str]) -> Record:
    series = result.series
    scale = scale_of(np.array([series[column] for column in columns.values()]))
    graphs = [
        _graph(series["time"], scale.shown(series[column])) | {"label": label} for label, column in columns.items()
    ]
    return {"title": title, "scale": _scale(scale), "graphs": graphs}


def _scale(scale: Scale) -> Record:
    return {"low": scale.low, "high": scale.high, "note": scale.note}


def _view(view: View) -> Record:
    return {
        "shape": view.shape,
        "bounds": view.bounds.T.tolist(),
        "extent": view.extent,
        "aspect": view.aspect,
        "axes": view.axes,
        "caption": view.remark,
    }


def _encode_image(image: Floats, scale: Scale) -> str:
    levels = (image - scale.low) * (1 / (scale.high - scale.low))
    return _deflated(np.fmin(levels.clip(0, 1) * (_BLANK - 1) + 0.5, _BLANK))


def _deflated(image: np.ndarray) -> str:
    """An image of codes as deflated bytes in base 64, with rows from the top.

    Each byte is the difference from the one before, which compresses far better.
    """
    codes = image[::-1].astype(np.uint8).ravel()
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    steps = np.diff(codes, prepend=np.uint8(0)).tobytes()
    return base64.b64encode(packer.compress(steps) + packer.flush()).decode()


def _graph(x: Floats, y: Floats) -> Record:
    y = np.where(np.isnan(x), np.nan, y)
    kept = result_data.thinned_indices(y, _GRAPH_POINTS)
    return {"x": _encode_numbers(x[kept]), "y": _encode_numbers(y[kept])}


def _encode_numbers(values: Floats) -> Record:
    """Numbers as 16-bit codes across their range, in base 64. The last code is a gap."""
    low, high = extremes(values)
    codes = np.fmin(((values - low) / (high - low or 1)).clip(0, 1) * 65534 + 0.5, 65535).astype("<u2")
    return {"low": low, "high": high, "codes": base64.b64encode(codes.tobytes()).decode()}
