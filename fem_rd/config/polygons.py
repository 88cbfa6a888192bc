"""Entries that name the polygons of a map."""

from sympy import Expr

from fem_rd.config.entries import Entry
from fem_rd.config.setting import Setting


def read_polygon_values(name: str, entry: Entry, key: tuple[str, ...], setting: Setting) -> Expr:
    """What an entry such as {polygon: parks.gpkg, where: {kind: no-take}} stands for."""
    raise NotImplementedError
