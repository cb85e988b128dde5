"""Values that vary over space: rasters, and polygons with a value each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from scrmodels.errors import DataError
from scrmodels.limits import MAX_GRID_CELLS, MAX_GRID_RUNS
from scrmodels.survey.arrays import frozen, plain_values

NO_DATA = ("_FillValue", "missing_value", "nodata", "nodatavals")
# The share of a cell by which rounding may have moved its centre.
GRID_TOLERANCE = 0.02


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
        array = array.squeeze([dim for dim in array.dims if dim == "band" and len(array[dim]) == 1])
        if set(array.dims) != {"x", "y"} or not {"x", "y"} <= set(array.coords):
            raise DataError(f"A raster needs the dims and coordinates x and y, not {array.dims}.")
        if array.size > MAX_GRID_CELLS:
            raise DataError(f"A raster of {array.size:,} cells is past {MAX_GRID_CELLS:,}.")
        array = decoded(array).sortby(["y", "x"]).transpose("y", "x")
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
    def from_pairs(cls, pairs: Sequence[tuple[shapely.Geometry, object]]) -> "Patches":
        shapes, values = zip(*pairs, strict=True)
        return cls(frozen(shapes, object), frozen(plain_values(pd.Series(values))))

    def at(self, xy: np.ndarray) -> np.ndarray:
        shape, point = shapely.STRtree(shapely.points(xy)).query(self.shapes, "intersects")
        first = np.full(len(xy), len(self.shapes))
        np.minimum.at(first, point, shape)
        found = first < len(self.shapes)
        return _with_missing(self.values[first[found]], found)


Layer = Raster | Patches
LayerSource = Layer | xr.DataArray | Sequence[tuple[shapely.Geometry, object]]


def as_layer(source: LayerSource) -> Layer:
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


def decoded(array: xr.DataArray) -> xr.DataArray:
    """With NaN for no data, and scaled, as the attributes of a raster that was read raw say."""
    if array.dtype.kind not in "iuf":
        return array
    marks = [np.ravel(array.attrs[key]) for key in NO_DATA if array.attrs.get(key) is not None]
    kind = array.dtype if array.dtype.kind == "f" else float  # a float32's mark is rounded too
    values = array.where(~array.isin(np.concatenate([[], *marks]).astype(kind)))
    return values * array.attrs.get("scale_factor", 1) + array.attrs.get("add_offset", 0)


def cell_layers(
    xy: np.ndarray, covariates: Mapping[str, np.ndarray], spacing: float | None
) -> tuple[shapely.Geometry, dict[str, Layer]]:
    """The shape of the cells with these centres, and their values. `spacing` is a cell's side."""
    steps = [spacing or _step(values, np.ptp(xy, axis=0).max()) for values in xy.T]
    if not any(steps):
        raise DataError("One point does not show the size of its cell. Pass spacing=.")
    step = np.array([one or max(steps) for one in steps])
    low = xy.min(axis=0)
    place = (xy - low) / step
    if np.abs(place - np.round(place)).max() > GRID_TOLERANCE or step.max() > 1.5 * step.min():
        if spacing is None:
            raise DataError(
                "The points are not the centres of a square grid. Pass a cell's side as spacing=."
            )
        cells = shapely.box(*(xy - step / 2).T, *(xy + step / 2).T)
        return shapely.union_all(cells), {n: Patches(cells, v) for n, v in covariates.items()}
    column, row = np.round(place).astype(int).T
    x, y = (low[n] + step[n] * (np.arange(k.max() + 2) - 0.5) for n, k in enumerate((column, row)))
    shape = len(y) - 1, len(x) - 1
    if shape[0] * shape[1] > MAX_GRID_CELLS:
        raise DataError(
            f"The points span {shape[0]:,} by {shape[1]:,} cells, past the limit of "
            f"{MAX_GRID_CELLS:,}. Look for a mistyped coordinate, or pass spacing=."
        )

    def raster(values: np.ndarray) -> Raster:
        grid = np.full(shape, None if values.dtype == object else np.nan, values.dtype)
        grid[row, column] = values
        return Raster(frozen(x), frozen(y), frozen(grid))

    return raster(np.ones(len(xy))).outline(), {n: raster(v) for n, v in covariates.items()}


def _step(values: np.ndarray, extent: float) -> float:
    """The distance between a grid's lines along one axis, despite rounding; 0 if there is one."""
    gaps = np.diff(np.unique(values))
    gaps = gaps[gaps > 1e-6 * extent]
    return float(gaps.sum() / np.round(gaps / gaps.min()).sum()) if len(gaps) else 0.0


def _cell_edges(centres: np.ndarray, axis: str) -> np.ndarray:
    steps = np.diff(centres)
    if not len(steps) or steps.min() <= 0 or np.ptp(steps) > 1e-3 * steps.mean():
        raise DataError(f"A raster's {axis} must be the centres of two or more even cells.")
    return frozen(centres[0] + steps.mean() * (np.arange(len(centres) + 1) - 0.5))
