"""Searched polygons and lines, as weighted points whose sums stand in for integrals."""

from typing import NamedTuple

import numpy as np
import shapely

from scrmodels.errors import DataError
from scrmodels.habitat.mesh import make_mesh
from scrmodels.limits import MAX_MESH_CELLS

CORNERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])


class Spots(NamedTuple):
    """Points in order of their `trap`, each standing for some `size` of it."""

    xy: np.ndarray
    trap: np.ndarray
    size: np.ndarray


class Pieces(NamedTuple):
    """Small parts of shapes: the `size` of each, and the mean and covariance of its points."""

    size: np.ndarray
    middle: np.ndarray
    covariance: np.ndarray

    def spread(self) -> np.ndarray:
        """Four points with each piece's moments. On a square or a segment they are Gauss's."""
        variances, axes = np.linalg.eigh(self.covariance)
        steps = np.sqrt(variances.clip(0))[:, None] * CORNERS
        return (self.middle[:, None] + steps @ axes.transpose(0, 2, 1)).reshape(-1, 2)


def cut(shape: shapely.Geometry, step: float) -> Pieces:
    """A polygon's part of each square of side `step`, or a line's stretches of that length."""
    if shapely.get_dimensions(shape) == 1:
        return _stretches(shape, step)
    mesh = make_mesh(shape, step)
    covariance = np.tile(np.eye(2) * step**2 / 12, (len(mesh), 1, 1))
    if (clipped := mesh.area < step**2 * (1 - 1e-9)).any():
        parts = shapely.intersection(mesh.boxes()[clipped], shape)
        triangles = shapely.constrained_delaunay_triangles(parts)
        triangles, cell = shapely.get_parts(triangles, return_index=True)
        corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)
        # The middles of a triangle's sides have its mean and covariance.
        middles = (corners[:, 1:] + corners[:, :-1]) / 2
        covariance[clipped] = _pooled(middles, shapely.area(triangles), cell).covariance
    return Pieces(mesh.area, mesh.xy, covariance)


def along(line: shapely.LineString, position: np.ndarray) -> np.ndarray:
    """The points at these distances from a line's start."""
    vertices, travelled = _travelled(line)
    return np.stack([np.interp(position, travelled, axis) for axis in vertices.T], axis=-1)


def _travelled(line: shapely.LineString) -> tuple[np.ndarray, np.ndarray]:
    vertices = shapely.get_coordinates(line)
    return vertices, np.r_[0, np.hypot(*np.diff(vertices, axis=0).T).cumsum()]


def _stretches(lines: shapely.Geometry, step: float) -> Pieces:
    """However many vertices a GPS track has, its pieces are as few as its length allows."""
    if lines.length / step > MAX_MESH_CELLS:
        raise DataError(
            f"Steps of {step:.4g} would cut a transect into more than {MAX_MESH_CELLS:,} pieces. "
            "Check the unit of its coordinates, or use a wider spacing."
        )
    parts = []
    for line in (part for part in shapely.get_parts(lines) if part.length):
        travelled = _travelled(line)[1]
        ends = np.linspace(0, travelled[-1], int(np.ceil(travelled[-1] / step)) + 1)
        breaks = np.union1d(ends, travelled)
        length, piece = np.diff(breaks), np.searchsorted(ends, breaks[:-1], "right") - 1
        gauss = breaks[:-1, None] + np.outer(length, 0.5 + np.array([-1, 1]) / np.sqrt(12))
        parts.append(_pooled(along(line, gauss), length, piece))
    return Pieces(*map(np.concatenate, zip(*parts, strict=True)))


def _pooled(points: np.ndarray, size: np.ndarray, piece: np.ndarray) -> Pieces:
    """From parts, in order of `piece`, each with a `size` and a row of equally weighted points."""
    starts = np.flatnonzero(np.diff(piece, prepend=-1))
    total = np.add.reduceat(size, starts)
    share = size / total[piece]
    middle = np.add.reduceat(points.mean(axis=1) * share[:, None], starts)
    offsets = points - middle[piece, None]
    squares = np.einsum("n,npa,npb->nab", share / points.shape[1], offsets, offsets)
    return Pieces(total, middle, np.add.reduceat(squares, starts))


def shape_faults(ids: np.ndarray, shapes: np.ndarray) -> list[str]:
    dimensions = set(shapely.get_dimensions(shapes).tolist())
    if dimensions not in ({1}, {2}) or (shapely.get_type_id(shapes) == 7).any():
        return ["Searched shapes must all be polygons, or all be lines."]
    if dimensions == {1}:
        return [
            f"Transect {name} has no length. Give it two vertices or more, a row each."
            for name in ids[~(shapely.length(shapes) > 0)]
        ]
    return [
        f"Polygon {name} crosses itself or has no area ({shapely.is_valid_reason(shape)}). List "
        "its vertices in order round its edge."
        for name, shape in zip(ids, shapes, strict=True)
        if not (shape.is_valid and shape.area > 0)
    ]
