"""Entries that name the polygons of a map."""

from sympy import Expr

from fem_rd.config.entries import Entry
from fem_rd.config.setting import Setting


def read_polygon_values(name: str, entry: Entry, key: tuple[str, ...], setting: Setting) -> Expr:
    """What an entry such as {polygon: parks.gpkg, where: {kind: no-take}} stands for."""
    import shapely

    from fem_rd.config.map_files import polygon_keys, read_polygons
    from fem_rd.maps.polygon_shares import PolygonField

    polygon_keys(entry)
    shape = read_polygons(entry, key, setting.domain, setting) if setting.domain else shapely.MultiPolygon()
    return setting.scope.declare_field(name, PolygonField(name, shape, entry.place))
