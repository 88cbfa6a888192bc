"""Tables by place: their points in the habitat's coordinates, and the field that they give."""

from collections.abc import Collection, Mapping

import numpy as np
from sympy import Expr

from fem_rd.arrays import Floats
from fem_rd.config.setting import Setting
from fem_rd.config.table_entry import TableEntry
from fem_rd.data.headers import AXIS_NAMES
from fem_rd.data.table import Table
from fem_rd.errors import point_text
from fem_rd.maps.scattered import MAX_POINTS, ScatteredField
from fem_rd.maps.transforms import WGS84, transformer

PLACE_KEYS = (*AXIS_NAMES, "crs")

_DEGREES = ("lon", "lat")
_NEAR, _FAR, _STRAY = 0.05, 1.0, 10.0  # distances from the habitat, as multiples of its size


def place_columns(source: TableEntry, taken: Collection[int], setting: Setting) -> dict[str, int]:
    """By axis: lon and lat, or those of x, y and z that both the table and the habitat have."""

    def found(axes: Collection[str]) -> dict[str, int]:
        columns = {axis: source.column(axis, AXIS_NAMES[axis], taken) for axis in axes}
        return {axis: column for axis, column in columns.items() if column is not None}

    given, axes = source.given.keys(), "xyz"[: setting.scope.dimension]
    for axis in given & (set("xyz") - set(axes)):
        raise source.given[axis].error(f"the domain has no {axis} axis", "Remove this key.")
    if given & set(_DEGREES) or (setting.places.projection and not given & {*axes, "crs"}):
        return found(_DEGREES) or found(axes)
    return found(axes) or found(_DEGREES)


def read_points(source: TableEntry, columns: Mapping[str, int], setting: Setting) -> Floats:
    """(rows, axes), of which each row must have all. They are in km on a habitat from a map."""
    table, is_in_degrees = source.table, not columns.keys().isdisjoint(_DEGREES)
    if (is_in_degrees or "crs" in source.given) and len(columns) != 2:
        remedy = "Name its columns under `lon` and `lat`, or `x` and `y`."
        raise table.error(f"the table has no pair of coordinates, but {', '.join(columns)}", remedy)
    written = np.column_stack([table.measurements(column) for column in columns.values()])
    for row, axis in np.argwhere(np.isnan(written))[:1]:
        raise table.error(f"this row has no {list(columns)[axis]}", "Give its place, or remove the row.", row)
    if not setting.footprint:  # nothing will be computed at them
        return written
    if "crs" in source.given:
        points = _from_crs(source, written, setting)
    elif is_in_degrees:
        points = _from_degrees(source, written, setting)
    else:
        points = written
        if setting.places.projection and len(columns) == 2:
            _check_kilometres(source, written, setting)
    for row in np.flatnonzero(~np.isfinite(points).all(axis=1))[:1]:
        raise table.error(f"{point_text(written[row])} cannot be put on the habitat's map", "Check the numbers.", row)
    return points


def read_field(name: str, source: TableEntry, columns: Mapping[str, int], column: int, *, setting: Setting) -> Expr:
    """What stands for one column at the places in some others."""
    values = source.values(column)
    if len(gaps := np.flatnonzero(np.isnan(values))):
        problem = f"'{source.table.names[column]}' has no value on {source.table.lines_text(gaps)}"
        source.table.notes.append(f"{problem}. Other rows give the values at those places.")
        source, values = source.with_rows(np.flatnonzero(~np.isnan(values)).tolist()), values[~np.isnan(values)]
    table, rows = source.table, np.argsort(values, kind="stable")  # so that no sum depends on the order of the rows
    points = read_points(source, columns, setting)
    axes = tuple("xyz".index(axis) for axis in columns) if set(columns) <= set("xyz") else (0, 1)
    if setting.footprint:
        _check_position(table, points, setting.footprint.bounds[:, axes])
        if absent := [axis for i, axis in enumerate("xyz"[: setting.scope.dimension]) if i not in axes]:
            table.notes.append(f"there is no column {' or '.join(absent)}, so the values do not vary that way.")
        if setting.scope.dimension == 1 and source.varies(set(table.named(["y"])) - {column, *columns.values()}):
            table.notes.append("the column y is ignored, since the domain has no such axis.")
    places, group, counts = np.unique(points[rows], axis=0, return_inverse=True, return_counts=True)
    if len(places) > MAX_POINTS:
        raise table.error(f"the table has more than {MAX_POINTS:,} places", "Give the values as a raster.")
    if len(shared := rows[counts[group] > 1]):
        count = int((counts > 1).sum())
        table.notes.append(
            f"rows at one place are averaged, at {count:,} place{'s' * (count > 1)}: {table.lines_text(shared)}."
        )
    means = np.bincount(group, values[rows]) / counts
    return setting.scope.declare_field(name, ScatteredField(places, means, axes, source.entry.place))


def _from_degrees(source: TableEntry, degrees: Floats, setting: Setting) -> Floats:
    table, is_on_earth = source.table, _are_on_earth(degrees)
    if _share_near(degrees[:, ::-1], source, setting) > 0.5 and not _share_near(degrees, source, setting):
        problem = "the rows lie in the habitat only if longitude and latitude are swapped"
        raise table.error(problem, "Swap the names of the two columns.")
    for row in np.flatnonzero(~is_on_earth)[:1]:
        problem = "longitude {:g}, latitude {:g} is not on the Earth".format(*degrees[row])
        raise table.error(problem, "Give decimal degrees. For projected coordinates, give `x`, `y` and `crs`.", row)
    return setting.places.projected(degrees, source.entry.place)


def _from_crs(source: TableEntry, written: Floats, setting: Setting) -> Floats:
    from pyproj.exceptions import ProjError

    item = source.given["crs"]
    try:
        degrees = transformer(item.text(), WGS84).transform(*written.T)
    except ProjError:
        raise item.error(f"'{item.text()[:60]}' is no coordinate system", "Give a code such as EPSG:32631.") from None
    return setting.places.projected(np.column_stack(degrees), item.place)


def _check_kilometres(source: TableEntry, points: Floats, setting: Setting) -> None:
    """x and y are km from the habitat's centre, even if they would lie in it as degrees, or are projected."""
    assert setting.footprint
    distance = _distances(points, setting.footprint.bounds).min()
    if max(_share_near(pairs, source, setting) for pairs in (points, points[:, ::-1])) <= 0.5:
        if distance > _STRAY:
            remedy = "Give their coordinate system, as in `crs: EPSG:32631`, or give lon and lat."
            raise source.table.error("x and y are km from the habitat's centre, and lie far outside it", remedy)
        return
    remedy = "If they are in degrees, name them lon and lat."
    if distance > _NEAR:
        raise source.table.error("x and y are km from the habitat's centre, and lie outside it", remedy)
    source.table.notes.append(f"x and y are read as km from the habitat's centre. {remedy}")


def _check_position(table: Table, points: Floats, bounds: Floats) -> None:
    """Catch other units or another origin: rows that lie far from the habitat, or that huddle in a speck of it."""
    low, high, distances = points.min(axis=0), points.max(axis=0), _distances(points, bounds)
    apart = _distances(np.clip(bounds.mean(axis=0), low, high)[None], bounds)[0]
    spans = f"span {point_text(low)} to {point_text(high)}, and the habitat {' to '.join(map(point_text, bounds))}"
    size, extent = np.linalg.norm(bounds[1] - bounds[0]), np.linalg.norm(high - low)
    if apart > _FAR:
        remedy = "Check their units and origin. On a habitat from a map, give lon and lat, or x and y with `crs`."
        raise table.error(f"all rows lie far outside the habitat: they {spans}", remedy)
    if distances.min() > _NEAR and (apart or distances.min() > _FAR):
        table.notes.append(f"no row lies in the habitat: the rows {spans}.")
    elif len(points) > 4 and 0 < extent < 0.01 * size:
        table.notes.append(f"the rows cover little of the habitat: they {spans}. Check their units.")
    elif len(strays := np.flatnonzero(distances > _STRAY)):
        table.notes.append(f"some rows lie far outside the habitat, on {table.lines_text(strays)}.")


def _are_on_earth(degrees: Floats) -> np.ndarray:
    return (abs(degrees[:, 0]) <= 360) & (abs(degrees[:, 1]) <= 90)


def _share_near(degrees: Floats, source: TableEntry, setting: Setting) -> float:
    """Of some rows of (longitude, latitude), the share that lie in or near the habitat."""
    assert setting.footprint
    if not (is_on_earth := _are_on_earth(degrees)).any():
        return 0.0
    points = setting.places.projected(degrees[is_on_earth], source.entry.place)
    return float((_distances(points, setting.footprint.bounds) <= _NEAR).sum() / len(degrees))


def _distances(points: Floats, bounds: Floats) -> Floats:
    """From the box of these bounds, as multiples of its diagonal."""
    return np.hypot.reduce(abs(points - np.clip(points, *bounds)), axis=1) / (
        np.linalg.norm(bounds[1] - bounds[0]) or 1
    )
