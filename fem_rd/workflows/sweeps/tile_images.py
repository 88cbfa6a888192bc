"""The tiles of the atlas: each run's final field as a small picture."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from PIL import Image

from fem_rd.arrays import Bools, Floats
from fem_rd.mesh.mesh import Mesh
from fem_rd.mesh.npz import load_mesh
from fem_rd.mesh.submesh import cells_of
from fem_rd.plotting.scales import COLOUR_MAP, Scale, extremes, scale_between
from fem_rd.plotting.space_time_data import interval_sampler
from fem_rd.plotting.views import is_interval, views
from fem_rd.workflows.sweeps.atlas import Atlas, species_measures

LEVELS = 96  # colours. The code after the last is blank
HABITAT = LEVELS + 1  # the code of the habitat round a compartment
PALETTE = np.vstack(
    [
        colormaps[COLOUR_MAP](np.linspace(0, 1, LEVELS), bytes=True),
        np.array([(0, 0, 0, 0), (208, 211, 216, 255)], np.uint8),
    ]
)

_MOST_SAMPLES = 360  # pixels at which a field is sampled before it is averaged down: single samples would alias
_LEAST_SPAN = 0.2  # the share of a common scale that a typical pattern must span
_OUTLIER_SHARE = 0.1  # the share of patterns that may pass each end of a common scale
_GRAPH_ASPECT = 0.7  # the height of a graph over its width
_NOTE_CUT = "A few tiles pass the ends of the colour scale: the values run from {:.3g} to {:.3g}."
_NOTE_FITTED = "Each habitat is scaled to fit its tile."
_NOTE_OWN_SCALES = (
    "The fields differ too much for one colour scale, so each tile spans its own range; uniform ones are flat."
)


@dataclass(frozen=True, eq=False)
class _Projection:
    """How a field on one mesh becomes a picture. `aspect` is its height over its width."""

    image: Callable[[Floats], Floats]  # from shares of the scale at the nodes to the same at pixels
    aspect: float
    remark: str
    habitat: Bools | None = None  # its pixels, if the field has only a compartment


def common_scale(atlas: Atlas, species: str) -> Scale | None:
    """One colour scale for the whole sweep, or None if most patterns would be too faint on it."""
    found = [m for name in atlas.names.values() if (m := species_measures(atlas.runs.outcomes[name], species))]
    if not found:
        return None
    ends = np.array([[m["mean"]] * 2 if m["kind"] == "uniform" else [m["min"], m["max"]] for m in found])
    spreads = np.ptp(ends, axis=1)
    if not spreads.any():
        return replace(scale_between(ends.min(), ends.max()), note="")
    patterns, levels = ends[spreads > 0], ends[spreads == 0].ravel()
    low = min([np.quantile(patterns[:, 0], _OUTLIER_SHARE, method="lower"), *levels])
    high = max([np.quantile(patterns[:, 1], 1 - _OUTLIER_SHARE, method="higher"), *levels])
    if np.median(spreads[spreads > 0]) < _LEAST_SPAN * (high - low):
        return None
    margin = 0.05 * (high - low)  # a little more is no reason to cut
    low, high = ends.min() if ends.min() > low - margin else low, ends.max() if ends.max() < high + margin else high
    is_cut = low > ends.min() or high < ends.max()
    return replace(scale_between(low, high), note=_NOTE_CUT.format(ends.min(), ends.max()) * bool(is_cut))


class TileRenderer:
    """Draws tiles of one `shape`, (rows, columns). `scales` has each species' common scale, or None."""

    def __init__(self, atlas: Atlas, pixels: int) -> None:
        """`pixels` lie along a tile's longer side."""
        self._runs, sampled = atlas.runs, max(pixels, min(3 * pixels, _MOST_SAMPLES))
        load = lru_cache(64)(lambda mesh: load_mesh(atlas.runs.mesh_file(mesh)))
        project = lru_cache(64)(lambda mesh, species: _projection(load(mesh), sampled, species))
        self._projection = lambda mesh, species: project(mesh, species if species in load(mesh).compartments else "")
        self.scales = {species: common_scale(atlas, species) for species in atlas.species}
        meshes = dict.fromkeys(filter(None, (atlas.runs.outcomes[name].mesh for name in atlas.names.values())))
        some = list(meshes)[:: len(meshes) // 8 + 1]
        projections = {species: [self._projection(mesh, species) for mesh in some] for species in atlas.species}
        aspects = [projection.aspect for own in projections.values() for projection in own]
        self.aspect = float(np.clip(np.median(aspects or [1]), 0.4, 2))
        self.shape = round(pixels * min(self.aspect, 1)), round(pixels / max(self.aspect, 1))
        self._remarks = {
            species: [*dict.fromkeys(projection.remark for projection in own), _NOTE_FITTED * (len(meshes) > 1)]
            for species, own in projections.items()
        }

    def remark(self, species: str) -> str:
        """The caption that explains a species' tiles."""
        scale = self.scales[species]
        return " ".join(filter(None, [*self._remarks[species], scale.note if scale else _NOTE_OWN_SCALES]))

    def palette_indices(self, name: str, species: str) -> NDArray[np.uint8]:
        """A run's tile as indices into PALETTE, from the top down. It is blank if the run has no such field."""
        outcome, tile = self._runs.outcomes[name], np.full(self.shape, LEVELS, np.uint8)
        if not (found := species_measures(outcome, species)):
            return tile
        values = self._runs.fields(name)[list(outcome.measures).index(species)]
        if found["kind"] == "uniform":  # what is left in it is rounding error or a remnant, and no pattern
            values = np.full_like(values, found["mean"])
        scale = self.scales[species] or scale_between(*extremes(values))
        projection = self._projection(outcome.mesh, species)
        image = projection.image((scale.shown(values) - scale.low) / (scale.high - scale.low))[::-1]
        (rows, columns), room = self.shape, projection.aspect / self.aspect
        height, width = max(1, round(rows * min(room, 1))), max(1, round(columns / max(room, 1)))
        top, left = (rows - height) // 2, (columns - width) // 2
        indices = _palette_indices(image, (width, height))
        if projection.habitat is not None:
            in_habitat = _palette_indices(np.where(projection.habitat[::-1], 0, np.nan), (width, height)) < LEVELS
            indices[in_habitat & (indices == LEVELS)] = HABITAT
        tile[top : top + height, left : left + width] = indices
        return tile


def _palette_indices(image: Floats, size: tuple[int, int]) -> NDArray[np.uint8]:
    """Resize an image of shares of the scale, which is NaN outside the habitat, and quantise it."""
    total, cover = (
        np.asarray(Image.fromarray(part.astype(np.float32)).resize(size, Image.Resampling.BILINEAR))
        for part in (np.nan_to_num(image), np.isfinite(image))
    )
    levels = (total / np.maximum(cover, 0.5) * LEVELS).clip(0, LEVELS - 1)
    return np.where(cover > 0.5, levels, LEVELS).astype(np.uint8)


def _projection(mesh: Mesh, pixels: int, species: str) -> _Projection:
    if is_interval(mesh):
        remark = "A tile is the graph of the field along the interval."
        return _Projection(_graph(mesh, pixels, species), _GRAPH_ASPECT, remark)
    # The outside of a volume may show only its boundary condition.
    dimension = cells_of(mesh, species)[0].kind.dimension
    view = views(mesh, pixels, species)[1 if dimension == 3 else 0]
    remarks = {2: "A tile shows one side of the surface.", 3: "A tile is the section halfway up z."}
    remark = remarks.get(dimension, "") if mesh.points.shape[1] == 3 else ""
    return _Projection(view.image, view.aspect, remark, None if view.backdrop is None else view.backdrop > 0)


def _graph(mesh: Mesh, pixels: int, species: str) -> Callable[[Floats], Floats]:
    """The picture of a field on an interval: the area under its graph, coloured by the height."""
    x = mesh.points[:, 0]
    columns = np.linspace(x.min(), x.max(), int(np.clip(len(x), pixels, 4000)))
    sample = interval_sampler(mesh, species)
    heights = np.linspace(-0.12, 1.05, round(pixels * _GRAPH_ASPECT))[:, None]

    def image(shares: Floats) -> Floats:
        graph = sample(columns, x, shares)
        return np.where(heights <= graph, graph, np.nan)

    return image
