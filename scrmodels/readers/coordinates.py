"""Coordinates as typed, turned into metres or kilometres on a plane."""

from typing import TYPE_CHECKING, Any

import numpy as np

from scrmodels.errors import DataError
from scrmodels.readers.names import stated_unit
from scrmodels.readers.reading import Reading, listed, notify
from scrmodels.readers.table import Table

if TYPE_CHECKING:
    from pyproj import CRS

METRES = {"m": 1.0, "km": 1000.0}
LOCAL = "local"
WGS84 = "EPSG:4326"
MAX_SCALE_ERROR = 0.02


def parse_crs(given: Any) -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(given)
    except CRSError as error:
        raise DataError(
            f"crs {given!r} is not a known coordinate system. Give a code such as 'EPSG:32633'."
        ) from error


def transform(xy: np.ndarray, source: "CRS", target: "CRS") -> np.ndarray:
    from pyproj import Transformer

    return np.column_stack(Transformer.from_crs(source, target, always_xy=True).transform(*xy.T))


def axes_of(table: Table) -> tuple[str, str] | None:
    for axes in ("x", "y"), ("longitude", "latitude"):
        if all(axis in table for axis in axes):
            return axes
    return None


def typed_coordinates(table: Table, axes: tuple[str, str]) -> np.ndarray:
    reading = table.reading
    remedy = "Write decimal degrees." if axes[0] == "longitude" else "Correct it."
    xy = np.column_stack([table.numbers(axis, remedy=remedy) for axis in axes])
    if _in_degrees(axes, reading):
        for axis, values, limit in zip(axes, xy.T, (360, 90), strict=True):
            problem = f"is beyond {limit} degrees. Are the columns swapped, or in metres?"
            table.refuse(axis, np.abs(values) > limit, problem)
    elif (unit := stated_unit(table.header("x"))) not in (None, reading.unit):
        raise DataError(
            f"{table.name} has a column {table.header('x')!r}, but unit is {reading.unit!r}. Pass "
            f"unit={unit!r}."
        )
    return xy


def to_plane(
    xy: np.ndarray, axes: tuple[str, str], name: str, reading: Reading
) -> tuple[np.ndarray, str | None]:
    """Coordinates in `reading.unit`, and their system if it is known."""
    degrees, metres = _in_degrees(axes, reading), METRES[reading.unit]
    crs = None if reading.crs in (None, LOCAL) else parse_crs(reading.crs)
    if crs is None and not degrees:
        if reading.crs is None and _look_like_degrees(xy, reading.unit):
            notify(
                f"{name}: the coordinates look like degrees, but were read as {reading.unit}. If "
                f"they are longitude (x) and latitude (y), pass crs='{WGS84}'. If they are not, "
                f"pass crs='{LOCAL}'."
            )
        return xy, None
    if crs is not None and not (crs.is_geographic or crs.is_projected):
        raise DataError(f"{crs.name} is neither longitude and latitude nor a map projection.")
    source = crs if crs is not None and (crs.is_geographic or not degrees) else parse_crs(WGS84)
    if not degrees and source.axis_info[0].unit_conversion_factor != 1:
        notify(f"{name}: coordinates in {source.axis_info[0].unit_name} became {reading.unit}.")
    elif not degrees:
        xy = xy * metres
    lonlat = transform(xy, source, parse_crs(WGS84))
    if not np.isfinite(lonlat).all():
        raise DataError(f"{name}: the coordinates lie outside {source.name}. Check crs and unit.")
    target = _local_projection(lonlat)
    if crs is not None and crs.is_projected:
        if (error := _scale_error(crs, lonlat)) <= MAX_SCALE_ERROR:
            target = crs
        else:
            notify(
                f"{crs.name} distorts distances at these traps by {error:.0%}, so they were "
                f"projected to {target.name}. Check that crs is right."
            )
    plane = xy if target is source else transform(xy, source, target)
    return plane * target.axis_info[0].unit_conversion_factor / metres, target.to_string()


def note_strays(xy: np.ndarray, ids: np.ndarray, name: str) -> None:
    """A lost digit, swapped x and y, or 0 for "unknown" puts a trap very far from the rest."""
    distance = np.hypot(*(xy - np.median(xy, axis=0)).T)
    usual = np.quantile(distance, 0.75, method="lower")
    if len(xy) >= 4 and usual > 0 and (far := distance > 50 * usual).any():
        notify(f"{name}: trap {listed(ids[far])} is very far from the rest. Check its coordinates.")


def _in_degrees(axes: tuple[str, str], reading: Reading) -> bool:
    declared = reading.crs not in (None, LOCAL) and parse_crs(reading.crs).is_geographic
    return axes[0] == "longitude" or declared


def _look_like_degrees(xy: np.ndarray, unit: str) -> bool:
    """Traps packed within the range of degrees, and not around the origin as a drawn grid is."""
    from scipy.spatial import KDTree

    sites, reach = np.unique(xy, axis=0), np.abs(xy).max(axis=0)
    around_origin = (xy.min(axis=0) <= 1).all() and (xy.max(axis=0) >= -1).all()
    if len(sites) < 2 or reach.max() > 360 or reach.min() > 90 or around_origin:
        return False
    spacing = np.median(KDTree(sites).query(sites, k=2)[0][:, 1])
    return bool(spacing < (0.99 if unit == "m" else 0.49))


def _local_projection(lonlat: np.ndarray) -> "CRS":
    """The UTM zone, or an equal-area projection for a study that is too wide or too polar."""
    turns = np.exp(1j * np.radians(lonlat[:, 0]))
    longitude, latitude = np.degrees(np.angle(turns.mean())), lonlat[:, 1].mean()
    if np.degrees(np.abs(np.angle(turns / turns.mean()))).max() <= 3 and abs(latitude) < 80:
        zone = int((longitude + 180) // 6) % 60 + 1
        return parse_crs((32600 if latitude >= 0 else 32700) + zone)
    return parse_crs(f"+proj=laea +lon_0={longitude:.2f} +lat_0={latitude:.2f} +datum=WGS84")


def _scale_error(crs: "CRS", lonlat: np.ndarray) -> float:
    from pyproj import Proj

    factors = Proj(crs).get_factors(*lonlat[:: max(len(lonlat) // 100, 1)].T)
    scales = np.array([factors.tissot_semimajor, factors.tissot_semiminor])
    return float(np.abs(scales - 1).max())
