"""Coordinate systems, and planes on which distances are true."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from scrmodels.errors import DataError

CrsLike = str | int | CRS
METRES = {"m": 1.0, "km": 1000.0}
WGS84 = "EPSG:4326"
MAX_DISTORTION = 0.02


def known_crs(given: CrsLike | None) -> CRS | None:
    """None for anything that does not say where on Earth coordinates are."""
    if given is None:
        return None
    try:
        crs = CRS.from_user_input(given)
    except ProjError:
        return None
    # A GeoPackage without a system declares one, named "Undefined geographic SRS".
    placed = (crs.is_geographic or crs.is_projected) and not crs.name.startswith("Undefined")
    return crs if placed else None


def parse_crs(given: CrsLike) -> CRS:
    if (crs := known_crs(given)) is None:
        raise DataError(
            f"crs {given!r} is not a known coordinate system, of longitude and latitude or of a "
            "map projection. Give a code such as 'EPSG:32633'."
        )
    return crs


@lru_cache(maxsize=16)
def transformer(source: CrsLike, target: CrsLike) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


def transform(xy: np.ndarray, source: CrsLike, target: CrsLike) -> np.ndarray:
    return np.column_stack(transformer(source, target).transform(*xy.T))


def scale(crs: CRS, unit: str) -> float:
    """How many of `unit` there are in a projection's own unit. Degrees stay as they are."""
    return crs.axis_info[0].unit_conversion_factor / METRES[unit] if crs.is_projected else 1.0


def distortion(xy: np.ndarray, crs: CRS) -> float:
    """The largest share by which short distances at these points differ from the ellipsoid's."""
    metres, turns = 100, np.pi * np.arange(8) / 8
    steps = np.column_stack([np.cos(turns), np.sin(turns)]) * metres / scale(crs, "m")
    points = np.vstack([xy[:: len(xy) // 100 + 1], xy[xy.argmin(axis=0)], xy[xy.argmax(axis=0)]])
    starts = transform(np.repeat(points, len(steps), axis=0), crs, WGS84)
    ends = transform((points[:, None] + steps).reshape(-1, 2), crs, WGS84)
    true = Geod(ellps="WGS84").inv(*starts.T, *ends.T)[2]
    return float(np.abs(metres / np.maximum(true, 1e-9) - 1).max())


def to_plane(
    xy: np.ndarray, source: CRS, wanted: CRS, unit: str, warn: Callable[[str], None]
) -> tuple[np.ndarray, CRS]:
    """Points in the units of `source`, as `unit` in a projection that is true to scale there.

    That is `wanted` if it will do, and otherwise a local one.
    """
    lonlat = transform(xy, source, WGS84)
    if not (np.abs(lonlat) <= (360, 90)).all():
        raise DataError(f"The coordinates lie outside {source.name}. Check crs and unit.")
    target = _local_projection(lonlat)
    if wanted.is_projected:
        error = distortion(transform(xy, source, wanted), wanted)
        if error <= MAX_DISTORTION or error <= distortion(transform(xy, source, target), target):
            target = wanted
        else:
            warn(
                f"{wanted.name} distorts distances at these traps by {error:.0%}, so they were "
                f"projected to {target.name}. Check that crs is right."
            )
    plane = xy if target is source else transform(xy, source, target)
    return plane * scale(target, unit), target


def check_can_adopt(crs: CRS, xy: np.ndarray, unit: str, name: str) -> None:
    """Traps that declare no system are taken to be in that of `name`, if it is true to scale."""
    if crs.is_geographic:
        problem = "longitude and latitude"
    elif (error := distortion(xy / scale(crs, unit), crs)) > MAX_DISTORTION:
        problem = f"{crs.name}, which distorts distances at the traps by {error:.0%}"
    else:
        return
    raise DataError(
        f"{name} is in {problem}, but the traps' coordinate system is not known. Pass crs= when "
        "reading the traps, such as crs='EPSG:32633'."
    )


def _local_projection(lonlat: np.ndarray) -> CRS:
    """The UTM zone, or an equal-area projection for a study that is too wide or too polar."""
    turns = np.exp(1j * np.radians(lonlat[:, 0]))
    longitude, latitude = np.degrees(np.angle(turns.mean())), lonlat[:, 1].mean()
    if np.degrees(np.abs(np.angle(turns / turns.mean()))).max() <= 3 and abs(latitude) < 80:
        zone = int((longitude + 180) // 6) % 60 + 1
        return CRS((32600 if latitude >= 0 else 32700) + zone)
    return CRS(f"+proj=laea +lon_0={longitude:.2f} +lat_0={latitude:.2f} +datum=WGS84")
