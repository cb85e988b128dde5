"""Values that vary over space: rasters, and polygons with a value each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from scrmodels.errors import DataError
from scrmodels.limits import MAX_GRID_CELLS, MAX_GRID_RUNS
from scrmodels.survey.arrays import frozen, plain_values


def _with_missing(values: np.ndarray, found: np.ndarray) -> np.ndarray:
    result = np.full(len(found), None if values.dtype == object else np.nan, values.dtype)
    result[found] = values
    return result


@dataclass(frozen=True, eq=False)
class Raster:
    """`values[row, column]` between increasing cell edges. Missing is NaN, or None for text."""

    x_edges: np.ndarray
    y_edges: np.ndarray
    values: np.ndarray

    @classmethod
    def from_array(cls, array: xr.DataArray) -> "Raster":
        """From a DataArray whose coordinates x and y are the centres of evenly spaced cells."""
        if set(array.dims) != {"x", "y"} or not {"x", "y"} <= set(array.coords):
            raise DataError(f"A raster needs the dims and coordinates x and y, not {array.dims}.")
        if array.size > MAX_GRID_CELLS:
            raise DataError(f"A raster of {array.size:,} cells is past {MAX_GRID_CELLS:,}.")
        array = array.sortby(["y", "x"]).transpose("y", "x")
        x, y = (_cell_edges(array[axis].to_numpy().astype(float), axis) for axis in "xy")
        return cls(x, y, frozen(plain_values(array.to_numpy())))

    def at(self, xy: np.ndarray) -> np.ndarray:
        column = np.searchsorted(self.x_edges, xy[:, 0], "right") - 1
        row = np.searchsorted(self.y_edges, xy[:, 1], "right") - 1
        rows, columns = self.values.shape
        found = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        return _with_missing(self.values[row[found], column[found]], found)

    def outline(self) -> shapely.Geometry:
        """The cells that are neither zero nor missing, as one shape."""
        used = np.nan_to_num(self.values.astype(float)) != 0
        steps = np.diff(np.pad(used.astype(np.int8), ((0, 0), (1, 1))), axis=1)
        (row, start), (_, stop) = np.nonzero(steps == 1), np.nonzero(steps == -1)
        if len(row) > MAX_GRID_RUNS:
            raise DataError(
                f"The habitat grid breaks into {len(row):,} runs of cells, past the limit of "
                f"{MAX_GRID_RUNS:,}. Use larger cells."
            )
        x, y = self.x_edges, self.y_edges
        return shapely.union_all(shapely.box(x[start], y[row], x[stop], y[row + 1]))


@dataclass(frozen=True, eq=False)
class Patches:
    """Polygons with a value each. Where they overlap, the first one counts."""

    shapes: np.ndarray
    values: np.ndarray

    @classmethod
    def from_pairs(cls, pairs: Sequence[tuple[shapely.Geometry, Any]]) -> "Patches":
        shapes, values = zip(*pairs, strict=True)
        return cls(frozen(shapes, object), frozen(plain_values(pd.Series(values))))

    def at(self, xy: np.ndarray) -> np.ndarray:
        shape, point = shapely.STRtree(shapely.points(xy)).query(self.shapes, "intersects")
        first = np.full(len(xy), len(self.shapes))
        np.minimum.at(first, point, shape)
        found = first < len(self.shapes)
        return _with_missing(self.values[first[found]], found)


Layer = Raster | Patches


def as_layer(source: Any) -> Layer:
    if isinstance(source, Raster | Patches):
        return source
    if isinstance(source, xr.DataArray):
        return Raster.from_array(source)
    if isinstance(source, Sequence) and not isinstance(source, str) and len(source):
        return Patches.from_pairs(source)
    raise DataError(
        "A habitat covariate is a DataArray with coordinates x and y, or a list of (polygon, "
        f"value) pairs, not {type(source).__name__}."
    )


def _cell_edges(centres: np.ndarray, axis: str) -> np.ndarray:
    steps = np.diff(centres)
    if not len(steps) or steps.min() <= 0 or np.ptp(steps) > 1e-3 * steps.mean():
        raise DataError(f"A raster's {axis} must be the centres of two or more even cells.")
    return frozen(centres[0] + steps.mean() * (np.arange(len(centres) + 1) - 0.5))
