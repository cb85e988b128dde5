"""Habitat and its covariates, from GIS files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.layers import Layer, Patches, Raster, as_layer
from scrmodels.readers import gis
from scrmodels.readers.coordinates import transform
from scrmodels.readers.reading import listed, notify
from scrmodels.readers.sheets import split_path
from scrmodels.survey.arrays import frozen
from scrmodels.survey.traps import Traps

POINTS_CHECKED = 60


def read_habitat(
    source: str | os.PathLike[str] | Habitat,
    traps: Traps,
    *,
    buffer: float | None = None,
    covariates: Mapping[str, Any] | None = None,
    crs: Any = None,
) -> Habitat:
    """Read a habitat, in the coordinate system and unit of `traps`.

    Parameters
    ----------
    source
        A shapefile, GeoPackage or GeoJSON file, whose polygons are habitat; a GeoTIFF, whose cells
        are habitat unless zero or no-data; or a Habitat to add covariates to. "file#part" picks a
        layer or band.
    buffer
        Keep only what is this near a trap.
    covariates
        By name: a GeoTIFF, a polygon file with a field of that name, or (polygon file, field).
    crs
        The coordinate system of any file that does not declare its own.
    """
    traps = getattr(traps, "traps", traps)
    if not isinstance(traps, Traps):
        raise DataError(f"read_habitat needs a survey's traps, not {type(traps).__name__}.")
    if buffer is not None and not 0 < buffer < np.inf:
        raise DataError(f"buffer must be a positive distance, not {buffer}.")
    if isinstance(source, Habitat):
        habitat = source
    else:
        (left, bottom), (right, top) = traps.xy.min(axis=0), traps.xy.max(axis=0)
        box = None if buffer is None else _widened((left, bottom, right, top), 1.1 * buffer)
        habitat = _read_shape(*split_path(source), traps, box, crs)
    habitat.check_fits(traps)
    if buffer is not None:
        habitat = Habitat.around(traps, buffer, within=habitat)
    if (outside := np.mean(~habitat.contains(traps.xy))) > 0.5:
        notify(
            f"{outside:.0%} of the traps are outside the habitat. Check its coordinate system, and "
            "that it shows the habitat and not what to leave out."
        )
    box = _widened(habitat.geometry.bounds, np.sqrt(habitat.area) / 100)
    layers = {name: _layer(name, one, traps, box, crs) for name, one in (covariates or {}).items()}
    if layers:
        habitat = habitat.with_covariates(**layers)
        _check_coverage(habitat, list(layers))
    return habitat


def _widened(box: gis.Box, margin: float) -> gis.Box:
    return box[0] - margin, box[1] - margin, box[2] + margin, box[3] + margin


def _polygons(
    path: Path, part: str | None, traps: Traps, box: gis.Box | None, crs: Any
) -> tuple[np.ndarray, Any, gis.Frame]:
    shapes, fields, declared = gis.read_polygons(path, part)
    if declared is gis.IMPLIED_DEGREES:
        drawn = (
            traps.crs is None and shapely.intersects(shapes, shapely.multipoints(traps.xy)).any()
        )
        declared = None if drawn or crs is not None else declared
    frame = _frame(declared, crs, traps, path.name)
    if box is not None and np.isfinite(window := frame.window(box)).all():
        clipped = gis.mended(shapely.intersection(shapes, shapely.box(*window)))
        # With nothing left, the whole shape makes the better error message.
        shapes = clipped if shapely.area(clipped).any() else shapes
    return frame.to_traps(shapes, path.name), fields, frame


def _frame(declared: Any, given: Any, traps: Traps, name: str) -> gis.Frame:
    frame = gis.Frame.between(declared, traps, name)
    return frame if frame.source is not None else gis.Frame.between(given, traps, name)


def _read_shape(
    path: Path, part: str | None, traps: Traps, box: gis.Box | None, crs: Any
) -> Habitat:
    if gis.first_bytes(path) not in gis.TIFF:
        shapes, _, frame = _polygons(path, part, traps, box, crs)
        shape = shapely.union_all(shapes)
    else:
        values, matrix, frame = _cells(path, part, traps, box, crs)
        if (values == 0).any() and len(np.unique(values[np.isfinite(values)])) > 2:
            notify(
                f"{path.name} holds many values. Only zero and no-data were left out of habitat."
            )
        rows, columns = values.shape
        cells = Raster(np.arange(columns + 1.0), np.arange(rows + 1.0), values).outline()
        cells = shapely.transform(cells, lambda xy: xy @ matrix[:, :2].T + matrix[:, 2])
        shape = frame.to_traps(cells, path.name)
    if not shape.area > 0:
        raise DataError(f"{path.name} has no habitat near the traps. Check its coordinate system.")
    known = frame.target.to_string() if frame.target is not None else None
    habitat = Habitat(shape, unit=traps.unit, crs=traps.crs or known)
    try:
        habitat.check_fits(traps)
    except DataError as error:
        hint = " The file declares no system: pass crs=." if frame.source is None else ""
        raise DataError(f"{path.name}: {error}{hint}") from None
    return habitat


def _cells(
    path: Path, band: Any, traps: Traps, box: gis.Box | None, crs: Any
) -> tuple[np.ndarray, np.ndarray, gis.Frame]:
    with gis.open_raster(path) as raster:
        frame = _frame(raster.crs.to_wkt() if raster.crs else None, crs, traps, path.name)
        return *gis.read_cells(raster, band, box and frame.window(box), path.name), frame


def _layer(name: str, source: Any, traps: Traps, box: gis.Box, crs: Any) -> Layer:
    file, field = source if isinstance(source, tuple) and len(source) == 2 else (source, None)
    if not isinstance(file, str | os.PathLike):
        return as_layer(source)
    path, part = split_path(file)
    if gis.first_bytes(path) in gis.TIFF:
        return _raster(*_cells(path, field or part, traps, box, crs), box)
    shapes, fields, _ = _polygons(path, part, traps, box, crs)
    wanted = str(field or name)
    found = [n for n in fields if n == wanted] or [n for n in fields if n.lower() == wanted.lower()]
    if not found:
        raise DataError(
            f"{path.name} has no field {wanted!r}, only {listed(fields, 20) or 'shapes'}. Name "
            f"one: covariates={{'{name}': ('{path.name}', '...')}}."
        )
    used = shapely.area(shapes) > 0
    return Patches.from_pairs(list(zip(shapes[used], fields[found[0]][used], strict=True)))


def _raster(values: np.ndarray, matrix: np.ndarray, frame: gis.Frame, box: gis.Box) -> Raster:
    """The cells as they are if they line up with the traps' axes, and otherwise resampled."""
    rows, columns = values.shape
    if not frame.reprojects and matrix[0, 1] == matrix[1, 0] == 0:
        x = (matrix[0, 2] + matrix[0, 0] * np.arange(columns + 1)) * frame.scale
        y = (matrix[1, 2] + matrix[1, 1] * np.arange(rows + 1)) * frame.scale
        values = values[:: int(np.sign(matrix[1, 1])), :: int(np.sign(matrix[0, 0]))]
        return Raster(frozen(np.sort(x)), frozen(np.sort(y)), frozen(values))
    # Each new cell takes the value under its centre, so that classes are never averaged.
    side = int(np.clip(2 * np.sqrt(values.size), 500, 3000))
    x, y = np.linspace(box[0], box[2], side + 1), np.linspace(box[1], box[3], side + 1)
    centres = np.stack(np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2), axis=-1)
    points = centres.reshape(-1, 2) / frame.scale
    if frame.reprojects and frame.source is not None and frame.target is not None:
        points = transform(points, frame.target, frame.source)
    pixels = (points - matrix[:, 2]) @ np.linalg.inv(matrix[:, :2]).T
    sampled = Raster(np.arange(columns + 1.0), np.arange(rows + 1.0), values).at(pixels)
    return Raster(frozen(x), frozen(y), frozen(sampled.reshape(side, side)))


def _check_coverage(habitat: Habitat, names: list[str]) -> None:
    spacing = max(np.sqrt(habitat.area) / POINTS_CHECKED, habitat.geometry.length / 1e5)
    mesh = habitat.mesh(spacing)
    missing = habitat.covariates_at(mesh.xy, names)[names].isna()
    for name in names:
        if missing[name].all():
            raise DataError(
                f"The covariate {name} misses the habitat. Check its coordinate system."
            )
        if missing[name].any():
            share = np.average(missing[name], weights=mesh.area)
            notify(f"The covariate {name} has no value in about {100 * share:.2g}% of the habitat.")
