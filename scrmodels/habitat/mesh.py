"""Square cells over a habitat, for sums that stand in for integrals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.spatial import KDTree

from scrmodels.errors import DataError
from scrmodels.limits import MAX_GRID_CELLS, MAX_MESH_CELLS

# Clipping a cell costs time in proportion to the shape's vertices, so shapes are halved first.
BLOCK_CELLS = 256


@dataclass(frozen=True, eq=False)
class Mesh:
    """The cells that hold habitat: `area` of it in each, with its centroid at `xy`."""

    xy: np.ndarray
    area: np.ndarray
    column: np.ndarray
    row: np.ndarray
    origin: tuple[float, float]
    spacing: float

    def __len__(self) -> int:
        return len(self.area)

    def boxes(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        return _boxes(self.column[cells], self.row[cells], self.origin, self.spacing)

    def cell_at(self, xy: np.ndarray) -> np.ndarray:
        """The cell that holds each point, or the nearest if none does."""
        column, row = np.floor((xy - self.origin) / self.spacing).astype(int).T
        cell = self.cell_in(column, row)
        if (lost := cell < 0).any():
            cell[lost] = KDTree(self.xy).query(xy[lost])[1]
        return cell

    def cell_in(self, column: np.ndarray, row: np.ndarray) -> np.ndarray:
        """The cell in each column and row, or -1."""
        width = self.column.max() + 1
        cell = pd.Index(self.row * width + self.column).get_indexer(row * width + column)
        return np.where((column < 0) | (column >= width), -1, cell)

    def to_map(self, values: np.ndarray) -> xr.DataArray:
        """One value a cell as a (y, x) raster, NaN outside the habitat."""
        shape = (self.row.max() + 1, self.column.max() + 1)
        if shape[0] * shape[1] > MAX_GRID_CELLS:
            raise DataError(f"A map of {shape[0]:,} by {shape[1]:,} cells is too large to make.")
        grid = np.full(shape, np.nan)
        grid[self.row, self.column] = values
        y = self.origin[1] + (np.arange(shape[0]) + 0.5) * self.spacing
        x = self.origin[0] + (np.arange(shape[1]) + 0.5) * self.spacing
        return xr.DataArray(grid, {"y": y, "x": x}, ("y", "x"))


def make_mesh(
    shape: shapely.Geometry, spacing: float, origin: tuple[float, float] | None = None
) -> Mesh:
    """Cut `shape` into cells, counted from `origin` or else from its lower left corner."""
    if not 0 < spacing < np.inf:
        raise ValueError(f"The mesh spacing must be a positive number, not {spacing}.")
    cells = (shape.area / spacing + shape.length / 2) / spacing
    if cells > MAX_MESH_CELLS:
        raise DataError(
            f"Cells {spacing:.4g} wide would cut this habitat into about {cells:,.0f}, past the "
            f"limit of {MAX_MESH_CELLS:,}. Check that the buffer is in the traps' unit; if it is, "
            "use a smaller habitat or a wider spacing."
        )
    origin = origin or shape.bounds[:2]
    blocks = zip(*_blocks(shape, origin, spacing), strict=True)
    column, row, area, xy = (np.concatenate(parts) for parts in blocks)
    order = np.lexsort((column, row))
    order = order[area[order] > 1e-9 * min(spacing**2, shape.area)]
    return Mesh(xy[order], area[order], column[order], row[order], origin, float(spacing))


def polygonal(shape: shapely.Geometry) -> shapely.Geometry:
    """A shape without the lines and points that clipping can leave."""
    if shape.geom_type in ("Polygon", "MultiPolygon"):
        return shape
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon([part for part in parts if part.geom_type == "Polygon"])


def _boxes(
    column: np.ndarray, row: np.ndarray, origin: tuple[float, float], spacing: float
) -> np.ndarray:
    x, y = origin
    return shapely.box(
        x + column * spacing, y + row * spacing, x + (column + 1) * spacing, y + (row + 1) * spacing
    )


def _blocks(
    shape: shapely.Geometry, origin: tuple[float, float], spacing: float
) -> Iterator[tuple[np.ndarray, ...]]:
    if shape.is_empty:
        return
    corners = (np.reshape(shape.bounds, (2, 2)) - origin) / spacing
    # The margins keep rounding from adding a row of empty cells, which a neighbour also holds.
    low = np.floor(corners[0] + 1e-7).astype(int)
    high = np.maximum(np.ceil(corners[1] - 1e-7).astype(int), low + 1)
    size = high - low
    if float(size[0]) * size[1] > BLOCK_CELLS:
        axis = np.arange(2) == size.argmax()
        middle = low + size // 2
        for start, stop in (low, np.where(axis, middle, high)), (np.where(axis, middle, low), high):
            half = shapely.box(*(origin + start * spacing), *(origin + stop * spacing))
            yield from _blocks(polygonal(shape.intersection(half)), origin, spacing)
        return
    column, row = np.mgrid[low[0] : high[0], low[1] : high[1]].reshape(2, -1)
    boxes = _boxes(column, row, origin, spacing)
    shapely.prepare(shape)
    whole = shapely.covers(shape, boxes)
    area = np.where(whole, spacing**2, 0.0)
    xy = origin + (np.column_stack([column, row]) + 0.5) * spacing
    cut = np.flatnonzero(~whole)
    cut = cut[shapely.intersects(shape, boxes[cut])]
    pieces = shapely.intersection(boxes[cut], shape)
    area[cut] = shapely.area(pieces)
    solid = area[cut] > 0
    xy[cut[solid]] = shapely.get_coordinates(shapely.centroid(pieces[solid]))
    yield column, row, area, xy
