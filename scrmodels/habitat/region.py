"""A habitat's shape as plain arrays, with the two things that compiled samplers ask of it."""

from typing import NamedTuple

import numpy as np
import shapely
from numba import njit

from scrmodels.habitat.coverage import edges_of, numbered


class Region(NamedTuple):
    """Edges (x1, y1, x2, y2) filed by horizontal band, and triangles that tile the shape."""

    bottom: float
    band_height: float
    band_start: np.ndarray
    edges: np.ndarray
    triangles: np.ndarray
    cumulative_share: np.ndarray


def make_region(shape: shapely.Geometry) -> Region:
    edges = np.hstack(edges_of(shape))
    edges = edges[edges[:, 1] != edges[:, 3]]
    _, bottom, _, top = shape.bounds
    n_bands = min(len(edges), 4096)
    height = (top - bottom) / n_bands
    first, last = np.minimum((np.sort(edges[:, 1::2]).T - bottom) / height, n_bands - 1).astype(int)
    edge, step = numbered(last - first + 1)
    band = first[edge] + step
    order = np.argsort(band, kind="stable")
    band_start = np.searchsorted(band[order], np.arange(n_bands + 1))

    tiles = shapely.get_parts(shapely.constrained_delaunay_triangles(shape))
    triangles = shapely.get_coordinates(tiles).reshape(-1, 4, 2)[:, :3].copy()
    cumulative = np.cumsum(shapely.area(tiles))
    return Region(
        bottom, height, band_start, edges[edge[order]], triangles, cumulative / cumulative[-1]
    )


@njit(cache=True)
def inside(region: Region, x: float, y: float) -> bool:
    """Whether a ray to the left of the point crosses the boundary an odd number of times."""
    position = (y - region.bottom) / region.band_height
    if not 0 <= position < len(region.band_start) - 1:
        return False
    band = int(position)
    edges = region.edges
    odd = False
    for e in range(region.band_start[band], region.band_start[band + 1]):
        x1, y1, x2, y2 = edges[e, 0], edges[e, 1], edges[e, 2], edges[e, 3]
        if (y1 > y) != (y2 > y) and x1 + (y - y1) * (x2 - x1) / (y2 - y1) < x:
            odd = not odd
    return odd


@njit(cache=True)
def uniform_point(region: Region, rng: np.random.Generator) -> tuple[float, float]:
    t = np.searchsorted(region.cumulative_share, rng.random())
    u, v = rng.random(), rng.random()
    if u + v > 1:
        u, v = 1 - u, 1 - v
    corners = region.triangles
    x = corners[t, 0, 0] * (1 - u - v) + corners[t, 1, 0] * u + corners[t, 2, 0] * v
    y = corners[t, 0, 1] * (1 - u - v) + corners[t, 1, 1] * u + corners[t, 2, 1] * v
    return x, y
