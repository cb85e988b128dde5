"""How much of each square of a grid lies in a polygon, and where, from its outline alone.

By Green's theorem, a cell's area and centroid are sums over the pieces of outline in it, and over
those to its right in the same row. No cell is clipped, so a long coast costs little.
"""

import numpy as np
import shapely

# In cells. Less than this is rounding, and adds no cell at the shape's edge.
MARGIN = 1e-7


def covered_cells(
    shape: shapely.Polygon | shapely.MultiPolygon, origin: tuple[float, float], spacing: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row by row: each cell's (column, row), its share in `shape`, and that part's centroid.

    Centroids are in cells from the cell's corner. A cell on the outline may have a share of 0.
    """
    start, end = ((xy - origin) / spacing for xy in edges_of(shapely.orient_polygons(shape)))
    low = np.floor(start.min(axis=0) + MARGIN)
    last = np.maximum(np.ceil(start.max(axis=0) - MARGIN) - 1, low)
    for axis in 0, 1:
        start, end = _cut_at_lines(start, end, axis)
    cell = np.floor((start + end) / 2).clip(low, last)
    order = np.lexsort(cell.T)
    (u0, v0), (u1, v1), cell = (start - cell)[order].T, (end - cell)[order].T, cell[order]
    first = np.flatnonzero(np.diff(cell, axis=0, prepend=np.nan).any(axis=1))
    u, v, rise = (u0 + u1) / 2, (v0 + v1) / 2, v1 - v0
    terms = [u, u**2 / 2 + (u1 - u0) ** 2 / 24, u * v + (u1 - u0) * rise / 12, u**0, v]
    area, moment_x, moment_y, *crossing = np.add.reduceat(terms * rise, first, axis=1)
    # Each row's pieces add up to nothing, so those to the right are minus those so far.
    height, height_moment = -np.cumsum(crossing, axis=1)
    share = area + height
    moments = np.column_stack([moment_x + height / 2, moment_y + height_moment])
    centroid = (moments / np.maximum(share, 1e-300)[:, None]).clip(0, 1)
    whole = share > 1 - 1e-12
    share[whole], centroid[whole] = 1.0, 0.5

    # The cells between two on the outline are all inside, or all outside.
    cell = cell[first].astype(int)
    counts = np.where(height > 0.5, np.diff(cell[:, 0], append=0), 1)
    owner, step = numbered(counts)
    inner = step > 0
    return (
        cell[owner] + np.outer(step, [1, 0]),
        np.where(inner, 1.0, share[owner]),
        np.where(inner[:, None], 0.5, centroid[owner]),
    )


def edges_of(shape: shapely.Geometry) -> tuple[np.ndarray, np.ndarray]:
    """Where each edge of the shape's rings starts, and where it ends."""
    rings = shapely.get_rings(shapely.get_parts(shape))
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    joined = ring[1:] == ring[:-1]
    return xy[:-1][joined], xy[1:][joined]


def _cut_at_lines(start: np.ndarray, end: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges in pieces, cut wherever that coordinate is a whole number."""
    way = np.where(end[:, axis] < start[:, axis], -1, 1)
    before, after = np.floor(way * start[:, axis]), np.ceil(way * end[:, axis])
    edge, step = numbered(np.maximum(after - before, 1).astype(int))
    starts, ends, cut = start[edge], end[edge], np.flatnonzero(step)
    line, along = (way[edge] * (before[edge] + step))[cut], ends[cut] - starts[cut]
    starts[cut] += along * ((line - starts[cut, axis]) / along[:, axis])[:, None]
    starts[cut, axis] = line
    ends[cut - 1] = starts[cut]
    return starts, ends


def numbered(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups of these sizes end to end, each member's group and its place in that group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
