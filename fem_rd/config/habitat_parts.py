"""The keys `regions` and `finer` of a domain, which shape its mesh."""

from dataclasses import replace
from typing import TYPE_CHECKING

import shapely

from fem_rd.config.entries import Entry
from fem_rd.config.map_files import read_polygons
from fem_rd.config.numbers import read_positive
from fem_rd.errors import suggest
from fem_rd.mesh.grading import Focus
from fem_rd.mesh.structured import SIDES
from fem_rd.model.model import OTHER_REGIONS
from fem_rd.scenario import Domain, Region

if TYPE_CHECKING:
    from fem_rd.config.setting import Setting

_EDGES = ("shore", "islands")
_RESERVED = (*_EDGES, "all", "inside", "periodic", OTHER_REGIONS, *(name for pair in SIDES for name in pair))
_MAX_RATIO = 10_000  # of the spacing to a finer one


def with_regions(entry: Entry, domain: Domain, setting: "Setting") -> Domain:
    regions, habitat = [], domain.polygon
    for name, item in entry.map().items():
        if name in _RESERVED:
            raise item.error(f"'{name}' has a meaning of its own", "Give the region another name.")
        shape = read_polygons(item, ("domain", "regions", name), domain, setting)
        if (shape & habitat).area <= 1e-14 * habitat.area:
            raise item.error(f"the region '{name}' lies outside the habitat", "Check its `where` and its `crs`.")
        regions.append(Region(name, shape))
    return replace(domain, regions=tuple(regions))


def with_finer(entry: Entry, domain: Domain, setting: "Setting") -> Domain:
    assert domain.spacing
    edges = {name: domain.outline.edge(name) for name in _EDGES} if domain.outline else {}
    known = {name: shapely.Point(place.point) for name, place in setting.places.named.items()} | edges
    foci = []
    for name, item in entry.map().items():
        if name not in known:
            raise item.error(f"unknown place '{name}'", f"Declare it under `places`. {suggest(name, known)}")
        spacing = read_positive(item, setting.scope)
        if spacing < domain.spacing / _MAX_RATIO:
            raise item.error(f"the value is {spacing:g}", f"It must be at least 1/{_MAX_RATIO} of the `spacing`.")
        if known[name].is_empty:
            setting.notes.append(f"{item.place.key} has no effect, since the habitat has no {name}.")
        elif spacing > domain.spacing:
            setting.notes.append(f"{item.place.key} has no effect, since the spacing, {domain.spacing:g}, is finer.")
        elif name not in edges and (distance := domain.polygon.distance(known[name])) > domain.spacing:
            raise item.error(f"'{name}' lies {distance:.3g} outside the habitat", "Move it inside, or to the shore.")
        else:
            foci.append(Focus(known[name], spacing))
    return replace(domain, finer=tuple(foci))
