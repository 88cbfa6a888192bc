"""Values that are given as data, and not as a formula."""

import sympy
from sympy import Expr

from fem_rd.config.entries import Entry
from fem_rd.config.polygons import read_polygon_values
from fem_rd.config.rasters import read_raster_values
from fem_rd.config.scope import Dependence
from fem_rd.config.setting import Setting
from fem_rd.config.tables import read_table_values
from fem_rd.errors import at, suggest
from fem_rd.model.model import MeshField, NodalField, RegionField
from fem_rd.model.symbols import Where

# The files that can stand for a parameter, a start or a boundary's value, by the key that names each.
_FILES = {"raster": read_raster_values, "table": read_table_values, "polygon": read_polygon_values}
_OF_MESH = ("field", "regions", "array")
_REMEDY = (
    "Write {raster: FILE}, {table: FILE, column: NAME}, {polygon: FILE}, {field: NAME}, {array: FILE.npy} "
    "or {regions: {NAME: value}}."
)


def names_file(entry: Entry) -> bool:
    """Whether it is a map that names a raster, a table or polygons."""
    return entry.is_map and not _FILES.keys().isdisjoint(entry.map())


def read_file_values(entry: Entry, key: tuple[str, ...], setting: Setting, name: str = "") -> Expr:
    """What an entry that `names_file` stands for. `key` is the path to it, which also names it unless `name` does."""
    kind, *others = (kind for kind in (*_FILES, *_OF_MESH) if kind in entry.map())
    if others:
        raise entry.error("a parameter takes one source of data" if name else "this takes one source of data", _REMEDY)
    with at(entry.place):
        return _FILES[kind](name or ".".join(key), entry, key, setting)


def read_data_parameter(name: str, entry: Entry, setting: Setting) -> Expr:
    """Declare the fields of a parameter that is given as data, and return what the parameter stands for."""
    scope = setting.scope
    if isinstance(entry.value, list):
        raise entry.error("expected a single value, but found a list", "For a value at each node, give a NumPy array.")
    if entry.is_nodal:
        return scope.declare_field(name, NodalField(entry.field(), entry.place))
    if names_file(entry):
        return read_file_values(entry, ("parameters", name), setting, name)
    keys = entry.map()
    if len(keys) == 1 and (kind := next(iter(keys))) not in _OF_MESH:
        raise keys[kind].error(f"unknown key '{kind}'", suggest(kind, [*_FILES, *_OF_MESH]))
    if len(keys) != 1:
        raise entry.error("a parameter takes one source of data", _REMEDY)
    if "array" in keys:
        return scope.declare_field(name, NodalField(keys["array"].array(), entry.place))
    if "field" in keys:
        return scope.declare_field(name, MeshField(keys["field"].text(), keys["field"].place))
    regions, total = keys["regions"].map(), sympy.S.Zero
    if not regions:
        raise entry.error("no region is named", "Write {regions: {NAME: value}}.")
    for region, value in regions.items():
        share = scope.declare_field(f"{name}[{region}]", RegionField(region, tuple(regions), value.place))
        total += share * Where(share, scope.read(value, Dependence.PLACE | Dependence.TIME), 0)
    return total
