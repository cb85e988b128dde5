"""Shapes and rasters from GIS files, and the way from their coordinates to the traps'."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from scrmodels import limits
from scrmodels.errors import DataError
from scrmodels.readers.reading import Reading
from scrmodels.readers.tables.files import as_utf8, check_size, read_bytes
from scrmodels.survey.notices import counted, listed
from scrmodels.survey.projection import check_can_adopt, parse_crs, scale, transform, transformer
from scrmodels.survey.traps import Traps

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

Shapes: TypeAlias = np.ndarray | shapely.Geometry
SHAPEFILE, GEOPACKAGE = b"\x00\x00\x27\x0a", b"SQLi"
TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
# The system of a GeoJSON file that names none.
IMPLIED_DEGREES = "OGC:CRS84"
Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class Frame:
    """A file's coordinate system and the traps'. Where one is unknown, they are taken as alike."""

    source: CRS | None
    target: CRS | None
    # The traps' units in one unit of `target`.
    scale: float

    @classmethod
    def between(cls, source: CRS | None, traps: Traps, name: str, reading: Reading) -> "Frame":
        """`reading.crs` is for a file that declares no system."""
        source = source or (None if reading.crs is None else parse_crs(reading.crs))
        if source is None:
            reading.note(f"{name}: it declares no system, and was taken to be in the traps'.")
            return cls(None, None, 1.0)
        if traps.crs is None:
            check_can_adopt(source, traps.xy, traps.unit, name)
        target = parse_crs(traps.crs) if traps.crs else source
        frame = cls(source, target, scale(target, traps.unit))
        how = f", projected to {target.name}" if frame.reprojects else ""
        reading.note(f"{name}: in {source.name}{how}.")
        return frame

    @property
    def reprojects(self) -> bool:
        return self.source is not None and not self.source.equals(self.target, True)

    def window(self, box: Box) -> Box:
        """A box in the file's coordinates that covers one in the traps'."""
        left, bottom, right, top = np.array(box) / self.scale
        if not (self.reprojects and self.source and self.target):
            return left, bottom, right, top
        back = transformer(self.target, self.source)
        left, bottom, right, top = back.transform_bounds(left, bottom, right, top)
        return (left, bottom, right, top) if left < right else (-180, bottom, 180, top)

    def to_traps(self, shapes: Shapes, name: str) -> Shapes:
        source, target = self.source, self.target
        if self.reprojects and source is not None and target is not None:
            # A straight edge in one system is a curve in another.
            shapes = shapely.segmentize(shapes, 0.01 if source.is_geographic else 1000)
            shapes = shapely.transform(shapes, lambda xy: transform(xy, source, target))
            if not np.isfinite(shapely.get_coordinates(shapes)).all():
                raise DataError(f"{name} reaches too far to project. Pass buffer=, or check crs.")
        return mended(shapely.transform(shapes, lambda xy: xy * self.scale))


def mended(shapes: Shapes) -> Shapes:
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)


def first_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise DataError(f"{path} is a folder. Name the .shp, .gpkg, .geojson or .tif file in it.")
    with path.open("rb") as stream:
        return stream.read(4)


def read_features(path: Path, layer: str | None, kind: str, reading: Reading) -> pd.DataFrame:
    """A "Point", "LineString" or "Polygon" layer: its fields, `geometry` and `attrs['crs']`."""
    head = first_bytes(path)
    check_size(path.stat().st_size, path.name)
    if head in (SHAPEFILE, GEOPACKAGE):
        shapes, fields, crs = _read_with_gdal(path, layer, kind)
    elif layer is not None:
        raise DataError(f"{path.name} has no layers, so leave out #{layer}.")
    else:
        shapes, fields, crs = _read_geojson(path, reading)
    features = fields.assign(geometry=shapely.force_2d(shapes))
    features.attrs["crs"] = crs
    return features


def read_polygons(path: Path, layer: str | None, reading: Reading) -> pd.DataFrame:
    features = read_features(path, layer, "Polygon", reading)
    areas = shapely.get_dimensions(features["geometry"].to_numpy()) == 2
    if not areas.any():
        raise DataError(
            f"{path.name} holds no polygons. Lines enclose no habitat, and the centres of cells go "
            "to Habitat.from_points."
        )
    if not areas.all():
        reading.note(f"{path.name}: left out {counted((~areas).sum(), 'shape')} with no area.")
    shapes = features["geometry"].to_numpy()[areas]
    if (invalid := ~shapely.is_valid(shapes)).any():
        reason = shapely.is_valid_reason(shapes[invalid][0])
        reading.warn(f"{path.name}: mended {counted(invalid.sum(), 'invalid polygon')} ({reason}).")
        shapes[invalid] = mended(shapes[invalid])
    return features[areas].assign(geometry=shapes)


@contextmanager
def open_raster(path: Path) -> Iterator["DatasetReader"]:
    rasterio = _extra("rasterio", path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            opened = rasterio.open(path.resolve(), driver="GTiff")
        with opened as raster:
            if raster.transform.is_identity:
                raise DataError(f"{path.name} is a picture with no coordinates. Export a GeoTIFF.")
            yield raster
    except rasterio.errors.RasterioError as error:
        raise DataError(f"{path.name} cannot be read as a GeoTIFF: {error}") from error


def read_cells(
    raster: "DatasetReader", band: str | None, box: Box | None, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """The cells of a band that reach `box`, NaN for no data, and where they lie."""
    from rasterio.windows import Window

    if band is None and sum(kind.name != "alpha" for kind in raster.colorinterp) > 1:
        raise DataError(f"{name} has {raster.count} bands. Name one, as in '{name}#1'.")
    if not str(band or 1).isdigit() or not 1 <= (number := int(band or 1)) <= raster.count:
        raise DataError(f"{name} has the bands 1 to {raster.count}, and no band {band!r}.")
    size = np.array([raster.width, raster.height])
    low, high = np.zeros(2, int), size
    if box is not None and np.isfinite(box).all():
        inverse = np.reshape(tuple(~raster.transform), (3, 3))[:2]
        corners = np.array([inverse @ (x, y, 1) for x in box[::2] for y in box[1::2]])
        low = np.clip(np.floor(corners.min(axis=0)) - 1, 0, size).astype(int)
        high = np.clip(np.ceil(corners.max(axis=0)) + 1, 0, size).astype(int)
    if (high <= low).any():
        raise DataError(f"{name} misses the traps. Check its coordinate system, and theirs.")
    if (cells := int(np.prod(high - low))) > limits.MAX_GRID_CELLS:
        raise DataError(
            f"{name} has {cells:,} cells here, past the limit of {limits.MAX_GRID_CELLS:,}. Pass a "
            "smaller buffer=, or use larger cells."
        )
    window = Window(*low, *(high - low))
    values = raster.read(number, window=window, masked=True).astype(float).filled(np.nan)
    values = values * raster.scales[number - 1] + raster.offsets[number - 1]
    matrix = np.reshape(tuple(raster.transform), (3, 3))[:2].copy()
    matrix[:, 2] += matrix[:, :2] @ low
    return values, matrix


def _extra(module: str, path: Path) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Reading {path.name} needs {module}: pip install 'scrmodels[gis]'"
        ) from error


def _read_with_gdal(
    path: Path, layer: str | None, kind: str
) -> tuple[np.ndarray, pd.DataFrame, str | None]:
    pyogrio = _extra("pyogrio", path)
    file = str(path.resolve())
    try:
        layers = {name: str(holds) for name, holds in pyogrio.list_layers(file)}
        suited = [name for name, holds in layers.items() if kind in holds or holds == "Unknown"]
        if (layer is None and len(suited) > 1) or (layer is not None and layer not in layers):
            raise DataError(
                f"{path.name} has the layers {listed(layers)}. Name one, as in "
                f"'{path.name}#{next(iter(suited), 'name')}'."
            )
        meta, _, shapes, columns = pyogrio.raw.read(file, layer=layer or next(iter(suited), 0))
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise DataError(
            f"{path.name} cannot be read: {error} A shapefile needs its .shx, .dbf and .prj files "
            "beside it."
        ) from error
    if shapes is None:
        raise DataError(f"{path.name} has no shapes in that layer.")
    shapes = shapely.from_wkb(shapes)
    fields = pd.DataFrame(dict(zip(meta["fields"], columns, strict=True)), range(len(shapes)))
    return shapes, fields, meta["crs"]


def _read_geojson(path: Path, reading: Reading) -> tuple[np.ndarray, pd.DataFrame, str | None]:
    data = read_bytes(path, table=False)
    data = as_utf8(data, path.name, reading) if b"{" in data[:100] else b""
    try:
        document = json.loads(data)
        features = document.get("features", [document])
        geometries = [feature.get("geometry", feature) for feature in features]
        shapes = np.array([shapely.geometry.shape(g) if g else None for g in geometries], object)
        fields = pd.DataFrame([f.get("properties") or {} for f in features], range(len(shapes)))
        crs = document["crs"]["properties"]["name"] if document.get("crs") else None
    except (
        ValueError,
        LookupError,
        AttributeError,
        TypeError,
        RecursionError,
        shapely.errors.ShapelyError,
    ) as error:
        raise DataError(
            f"{path.name} is not a shapefile (.shp), GeoPackage, GeoJSON or GeoTIFF file: {error}. "
            "A table of the centres of cells goes to Habitat.from_points."
        ) from error
    # GeoJSON is meant to be in degrees, but is often saved in metres without saying so.
    degrees = (np.abs(shapely.get_coordinates(shapes)) <= (360, 90)).all()
    return shapes, fields, crs or (IMPLIED_DEGREES if degrees else None)
