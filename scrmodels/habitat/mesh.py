"""Square cells over a habitat, for sums that stand in for integrals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.spatial import KDTree

from scrmodels.errors import DataError
from scrmodels.habitat.coverage import MARGIN, covered_cells
from scrmodels.limits import MAX_GRID_CELLS, MAX_MESH_CELLS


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
        cell = np.column_stack([self.column[cells], self.row[cells]])
        low, high = (self.origin + corner * self.spacing for corner in (cell, cell + 1))
        return shapely.box(*low.T, *high.T)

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
    cell, share, centroid = covered_cells(polygonal(shape), origin, spacing)
    kept = share > MARGIN * min(1, shape.area / spacing**2)
    xy, (column, row) = origin + (cell + centroid)[kept] * spacing, cell[kept].T.copy()
    return Mesh(xy, share[kept] * spacing**2, column, row, origin, float(spacing))


def polygonal(shape: shapely.Geometry) -> shapely.Geometry:
    """A shape without the lines and points that clipping can leave."""
    if shape.geom_type in ("Polygon", "MultiPolygon"):
        return shape
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon([part for part in parts if part.geom_type == "Polygon"])
