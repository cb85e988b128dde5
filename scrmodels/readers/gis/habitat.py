"""Habitat and its covariates, from GIS files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import shapely

from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.layers import Layer, LayerSource, Patches, Raster, as_layer
from scrmodels.readers.gis.files import (
    IMPLIED_DEGREES,
    TIFF,
    Box,
    Frame,
    first_bytes,
    mended,
    open_raster,
    read_cells,
    read_polygons,
)
from scrmodels.readers.reading import Reading
from scrmodels.readers.tables.files import split_path
from scrmodels.survey.arrays import frozen
from scrmodels.survey.notices import listed
from scrmodels.survey.projection import CrsLike, known_crs, transform
from scrmodels.survey.traps import Traps

File = str | os.PathLike[str]
Covariate = File | tuple[File, str | int] | LayerSource
POINTS_CHECKED = 60


def read_habitat(
    source: File | Habitat,
    traps: Traps,
    *,
    buffer: float | None = None,
    covariates: Mapping[str, Covariate] | None = None,
    crs: CrsLike | None = None,
) -> Habitat:
    """Read a habitat from GIS files.

    Parameters
    ----------
    source
        A shapefile, GeoPackage or GeoJSON file, whose polygons are habitat; a GeoTIFF, whose cells
        are habitat unless zero or no-data; or a Habitat to add covariates to. "file#part" picks a
        layer or band.
    traps
        The survey's. The habitat is put in their coordinate system and unit.
    buffer
        Keep only what is this near a trap.
    covariates
        By name: a GeoTIFF, a polygon file with a field of that name, or (polygon file, field).
    crs
        The coordinate system of any file that does not declare its own.

    Returns
    -------
    Habitat
        A Habitat, whose `account` says how the files were read.

    Examples
    --------
    >>> layers = {"elevation": "dem.tif"}
    >>> scr.read_habitat("park.shp", traps, buffer=6000, covariates=layers)  # doctest: +SKIP
    """
    traps = getattr(traps, "traps", traps)
    if not isinstance(traps, Traps):
        raise DataError(f"read_habitat needs a survey's traps, not {type(traps).__name__}.")
    if buffer is not None and not 0 < buffer < np.inf:
        raise DataError(f"buffer must be a positive distance, not {buffer}.")
    reading = Reading(traps.unit, crs)
    if isinstance(source, Habitat):
        habitat = source
    else:
        (left, bottom), (right, top) = traps.vertices.min(axis=0), traps.vertices.max(axis=0)
        box = None if buffer is None else _widened((left, bottom, right, top), 1.1 * buffer)
        habitat = _read_shape(*split_path(source), traps, box, reading)
    habitat.check_fits(traps)
    if buffer is not None:
        habitat = Habitat.around(traps, buffer, within=habitat)
        reading.note(f"Habitat: only what is within {buffer:g} {traps.unit} of a trap.")
    if (outside := np.mean(~shapely.intersects(habitat.geometry, traps.geometry))) > 0.5:
        reading.warn(
            f"{outside:.0%} of the traps are outside the habitat. Check its coordinate system, and "
            "that it shows the habitat and not what to leave out."
        )
    box = _widened(habitat.geometry.bounds, np.sqrt(habitat.area) / 100)
    layers = {
        name: _layer(name, one, traps, box, reading) for name, one in (covariates or {}).items()
    }
    if layers:
        habitat = habitat.with_covariates(**layers)
        _check_coverage(habitat, list(layers), reading)
    return habitat.with_account([*habitat.account, *reading.account()])


def _widened(box: Box, margin: float) -> Box:
    return box[0] - margin, box[1] - margin, box[2] + margin, box[3] + margin


def _polygons(
    path: Path, part: str | None, traps: Traps, box: Box | None, reading: Reading
) -> tuple[np.ndarray, pd.DataFrame, Frame]:
    fields = read_polygons(path, part, reading)
    declared, shapes = fields.attrs["crs"], fields.pop("geometry").to_numpy()
    if declared == IMPLIED_DEGREES and traps.crs is None:  # or drawn round a local grid
        declared = (
            None if shapely.intersects(shapes, shapely.multipoints(traps.xy)).any() else declared
        )
    frame = Frame.between(known_crs(declared), traps, path.name, reading)
    if box is not None and np.isfinite(window := frame.window(box)).all():
        clipped = mended(shapely.intersection(shapes, shapely.box(*window)))
        # With nothing left, the whole shape makes the better error message.
        shapes = clipped if shapely.area(clipped).any() else shapes
    return frame.to_traps(shapes, path.name), fields, frame


def _read_shape(
    path: Path, part: str | None, traps: Traps, box: Box | None, reading: Reading
) -> Habitat:
    if first_bytes(path) not in TIFF:
        shapes, _, frame = _polygons(path, part, traps, box, reading)
        shape = shapely.union_all(shapes)
    else:
        values, matrix, frame = _cells(path, part, traps, box, reading)
        if (values == 0).any() and len(np.unique(values[np.isfinite(values)])) > 2:
            reading.warn(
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
    path: Path, band: str | None, traps: Traps, box: Box | None, reading: Reading
) -> tuple[np.ndarray, np.ndarray, Frame]:
    with open_raster(path) as raster:
        frame = Frame.between(
            known_crs(raster.crs and raster.crs.to_wkt()), traps, path.name, reading
        )
        return *read_cells(raster, band, box and frame.window(box), path.name), frame


def _layer(name: str, source: Covariate, traps: Traps, box: Box, reading: Reading) -> Layer:
    file, field = source if isinstance(source, tuple) and len(source) == 2 else (source, None)
    if not isinstance(file, str | os.PathLike):
        return as_layer(cast(LayerSource, source))
    path, part = split_path(file)
    reading.note(f"{path.name}: gives the covariate {name}.")
    if first_bytes(path) in TIFF:
        return _raster(*_cells(path, str(field or "") or part, traps, box, reading), box)
    shapes, fields, _ = _polygons(path, part, traps, box, reading)
    wanted = str(field or name)
    found = [n for n in fields if n == wanted] or [n for n in fields if n.lower() == wanted.lower()]
    if not found:
        raise DataError(
            f"{path.name} has no field {wanted!r}, only {listed(fields, 20) or 'shapes'}. Name "
            f"one: covariates={{'{name}': ('{path.name}', '...')}}."
        )
    used = shapely.area(shapes) > 0
    return Patches.from_pairs(list(zip(shapes[used], fields[found[0]][used], strict=True)))


def _raster(values: np.ndarray, matrix: np.ndarray, frame: Frame, box: Box) -> Raster:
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


def _check_coverage(habitat: Habitat, names: list[str], reading: Reading) -> None:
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
            reading.warn(
                f"The covariate {name} has no value in about {100 * share:.2g}% of the habitat."
            )
