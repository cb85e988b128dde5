"""Coordinates as typed, turned into metres or kilometres on a plane."""

import numpy as np
from pyproj import CRS
from scipy.spatial import KDTree

from scrmodels.errors import DataError
from scrmodels.readers.columns.names import stated_unit
from scrmodels.readers.tables.table import Table
from scrmodels.survey.projection import WGS84, known_crs, parse_crs, scale, to_plane

LOCAL = "local"
Axes = tuple[str, str]
PLANE, DEGREES = ("x", "y"), ("longitude", "latitude")


def axes_of(table: Table) -> Axes:
    """x and y, unless they are absent or only repeat the longitude and latitude."""
    if not all(axis in table for axis in PLANE):
        return DEGREES
    pairs = zip(PLANE, DEGREES, strict=True)
    repeat = all(b in table and table.cells[a].same_as(table.cells[b]) for a, b in pairs)
    return DEGREES if repeat and table.crs is None else PLANE


def system_of(table: Table, axes: Axes) -> CRS | None:
    """What the file declares, or else what the user or the headers say."""
    given = None if table.reading.crs in (None, LOCAL) else parse_crs(table.reading.crs or "")
    if (declared := known_crs(table.crs)) and table.reading.crs != LOCAL:
        return declared
    return parse_crs(WGS84) if axes == DEGREES and not (given and given.is_geographic) else given


def typed_coordinates(table: Table, axes: Axes) -> np.ndarray:
    remedy = "Write decimal degrees." if axes == DEGREES else "Correct it."
    xy = np.column_stack([table.numbers(axis, remedy=remedy) for axis in axes])
    if (system := system_of(table, axes)) and system.is_geographic:
        for axis, values, limit in zip(axes, xy.T, (360, 90), strict=True):
            problem = f"is beyond {limit} degrees. Are the columns swapped, or in metres?"
            table.refuse(axis, np.abs(values) > limit, problem)
    elif (unit := stated_unit(table.header("x"))) not in (None, table.reading.unit):
        raise DataError(
            f"{table.name} has a column {table.header('x')!r}, but unit is {table.reading.unit!r}. "
            f"Pass unit={unit!r}."
        )
    return xy


def on_plane(xy: np.ndarray, table: Table, axes: Axes) -> tuple[np.ndarray, str | None]:
    """Coordinates in the reading's unit, and their system if it is known."""
    reading, source = table.reading, system_of(table, axes)
    if source is None:
        if reading.crs is None and _look_like_degrees(xy, reading.unit):
            reading.warn(
                f"{table.name}: the coordinates look like degrees, but were read as {reading.unit}."
                f" If they are longitude (x) and latitude (y), pass crs='{WGS84}'. If they are "
                f"not, pass crs='{LOCAL}'."
            )
        reading.note(f"Coordinates: {reading.unit}, as typed, in no known system.")
        return xy, None
    if source.is_projected and scale(source, "m") != 1:
        unit = source.axis_info[0].unit_name
        reading.warn(f"{table.name}: coordinates in {unit} became {reading.unit}.")
    elif known_crs(table.crs) is None:  # a file that declares its system is in that system's unit
        xy = xy / scale(source, reading.unit)
    given = known_crs(reading.crs)
    wanted = given if given and given.is_projected and given != source else source
    plane, target = to_plane(xy, source, wanted, reading.unit, reading.warn)
    how = "" if target is source else f", projected from {source.name}"
    reading.note(f"Coordinates: {reading.unit} in {target.name}{how}.")
    return plane, ":".join(target.to_authority() or ()) or target.to_string()


def _look_like_degrees(xy: np.ndarray, unit: str) -> bool:
    """Traps packed within the range of degrees, and not around the origin as a drawn grid is."""
    sites, reach = np.unique(xy, axis=0), np.abs(xy).max(axis=0)
    around_origin = (xy.min(axis=0) <= 1).all() and (xy.max(axis=0) >= -1).all()
    if len(sites) < 2 or reach.max() > 360 or reach.min() > 90 or around_origin:
        return False
    spacing = np.median(KDTree(sites).query(sites, k=2)[0][:, 1])
    return bool(spacing < (0.99 if unit == "m" else 0.49))
