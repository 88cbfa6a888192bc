"""The polygons of a map as its file has them, and how some of them are chosen."""

import json
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from fem_rd.arrays import Bools, Floats
from fem_rd.errors import Place, ScenarioError, suggest

MAX_VERTICES = 5_000_000
STORED_NAME = "chosen by fem-rd"  # of the GeoJSON that `Features.as_geojson` writes
NO_CRS = "none"  # as `crs`: the file's numbers are the habitat's own coordinates


@dataclass(frozen=True, eq=False)
class Features:
    """Polygons in their file's own coordinates. They may overlap, and be invalid."""

    path: Path
    polygons: tuple[shapely.Polygon, ...]
    crs: str | None
    repairs: tuple[str, ...] = ()
    pixel: float = 0.0  # its longer side, if they were traced from a mask
    original: bytes | None = None  # the file, if it is a user's GeoJSON and was read whole and as it stands

    def as_geojson(self) -> bytes:
        """A file from which the same polygons are read, bit for bit."""
        rings = [[shapely.get_coordinates(ring).tolist() for ring in shapely.get_rings(p)] for p in self.polygons]
        document = {
            "type": "FeatureCollection",
            "name": STORED_NAME,
            "crs": self.crs and {"type": "name", "properties": {"name": self.crs}},
            "pixel": self.pixel,
            "features": [
                {"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": each}}
                for each in rings
            ],
        }
        return json.dumps(document, separators=(",", ":")).encode()


@dataclass(frozen=True)
class Wanted:
    """The values, as they were written, of which an attribute must have one."""

    attribute: str
    values: tuple[str, ...]
    place: Place


@dataclass(frozen=True)
class Selection:
    """The keys `layer`, `where` and `crs`."""

    layer: str | None = None
    where: tuple[Wanted, ...] = ()
    crs: str | None = None


def chosen_rows(path: Path, columns: Mapping[str, Sequence[Any]], where: Iterable[Wanted], count: int) -> Bools:
    """Which of `count` features have the wanted values. Each attribute and each value must occur."""
    chosen = np.ones(count, dtype=bool)
    for wanted in where:
        require_attribute(path, wanted, columns)
        column = [_comparable(value) for value in columns[wanted.attribute]]
        present, accepted = dict.fromkeys(column), set[Any]()
        for text in wanted.values:
            if present.keys().isdisjoint(meanings := _meanings(text)):
                known = (f"{v:.15g}" if isinstance(v, float) else str(v) for v in present if v is not None)
                problem = f"no feature of {path.name} has {wanted.attribute} = '{text}'"
                raise ScenarioError(problem, suggest(text, known), wanted.place)
            accepted |= meanings
        chosen &= [value in accepted for value in column]
        if not chosen.any():
            remedy = "A feature must match every attribute under `where`."
            raise ScenarioError(f"no feature of {path.name} has all these values", remedy, wanted.place)
    return chosen


def require_attribute(path: Path, wanted: Wanted, attributes: Iterable[str]) -> None:
    if wanted.attribute not in attributes:
        problem = f"{path.name} has no attribute '{wanted.attribute}'"
        raise ScenarioError(problem, suggest(wanted.attribute, attributes), wanted.place)


def _comparable(value: Any) -> str | float | None:
    """An attribute's value as a text or a number, or None if it is missing."""
    if isinstance(value, np.float32):
        value = float(str(value))  # the decimal number that it stands for
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float):
        return value if value == value else None
    return None if value is None else unicodedata.normalize("NFC", str(value)).strip()


def _meanings(text: str) -> set[Any]:
    """The values of an attribute that a text stands for: itself, and the number or the truth value that it spells."""
    for convert in (int, float, ("false", "true").index):
        try:
            return {_comparable(text), convert(text.lower())}
        except ValueError:
            continue
    return {_comparable(text)}


def polygon_of(rings: Iterable[Floats], repairs: list[str]) -> shapely.Polygon:
    """The polygon with this shell and these holes, without repeated vertices. It is empty if the shell has no area."""
    kept = []
    for index, ring in enumerate(rings):
        if not np.isfinite(ring).all():
            raise ValueError("a coordinate is not a finite number")
        distinct = ring[(ring != np.roll(ring, -1, axis=0)).any(axis=1)]
        if len(distinct) < 3:
            repairs.append("Left out rings with fewer than three vertices.")
            if index == 0:
                break
        else:
            kept.append(distinct)
            if len(distinct) < len(ring) - 1:
                repairs.append("Removed repeated vertices.")
    return shapely.Polygon(kept[0], kept[1:]) if kept else shapely.Polygon()


def without_area(kind: str) -> str:
    """The report of a line or a point that is left out."""
    return f"Left out geometry of the type {kind}, which has no area."


def no_polygon(path: Path) -> ScenarioError:
    remedy = "Lines and points have no area: export it as polygons, as with Lines to Polygons or Buffer in QGIS."
    return ScenarioError(f"{path} has no polygon", remedy)


def require_few_vertices(path: Path, count: float) -> None:
    if count > MAX_VERTICES:
        remedy = "Choose fewer features with `where`, or clip or simplify the map in a GIS."
        raise ScenarioError(f"the polygons of {path} have more than {MAX_VERTICES:,} vertices", remedy)
