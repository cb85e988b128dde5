"""The points at which one session's activity centres are summed.

The whole habitat is cut into cells. A detected animal sums only over those near its detections,
and over halves or quarters of them when many detections pin its centre down.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.mesh import Mesh, make_mesh, polygonal
from scrmodels.limits import MAX_ANIMAL_CELLS
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import centroids, detection_totals

# m detections place a centre within sigma / sqrt(m). One mesh serves up to about this many.
DETECTIONS_PER_MESH = 4.5


@dataclass(frozen=True)
class Quadrature:
    """Points are the cells of `meshes`, end to end. The first mesh covers the whole habitat.

    Centres meet every trap, unless `animal_traps` lists those of each detected animal, and
    `cell_traps` those of groups of the first mesh's cells.
    """

    meshes: list[Mesh]
    animal_points: list[np.ndarray]
    animal_traps: list[np.ndarray] | None = None
    cell_traps: list[tuple[np.ndarray, np.ndarray]] | None = None


@dataclass(frozen=True)
class Resolution:
    """`scale` is the expected spread of detections about a centre, and `sigma` its guess at sigma.

    `gaussian` says that an animal's centre must lie near the centroid of its detections.
    """

    scale: float
    sigma: float
    gaussian: bool
    spacing: float
    radius: float
    nodes: int


def place_points(
    survey: Survey, habitat: Habitat, base: Mesh, resolution: Resolution
) -> Quadrature:
    totals, centre = detection_totals(survey), centroids(survey)
    levels = np.maximum(np.ceil(np.log2(totals / DETECTIONS_PER_MESH) / 2), 0).astype(int)
    reach = _reach(survey, habitat, resolution)
    corners = np.reshape(habitat.bounds, (2, 2))
    farthest = np.linalg.norm(np.abs(centre[:, :, None] - corners).max(axis=2), axis=1)
    reach = np.minimum(reach, farthest + base.spacing)
    cells = (np.minimum(np.pi * reach**2, habitat.area) * 4.0**levels).sum() / base.spacing**2
    if cells > MAX_ANIMAL_CELLS:
        raise DataError(
            f"The animals' centres would be summed over {cells:,.0f} cells, past the limit of "
            f"{MAX_ANIMAL_CELLS:,}. Use a wider spacing or a shorter radius."
        )
    meshes, points, offset = [], {}, 0
    for level in sorted({0, *levels}):
        animals = np.flatnonzero(levels == level).tolist()
        mesh = base
        if level:
            # The squares are wide enough that no cell within reach is clipped by them.
            half = (reach[animals] + 2 * base.spacing / 2**level)[:, None]
            squares = shapely.box(*(centre[animals] - half).T, *(centre[animals] + half).T)
            near = polygonal(habitat.geometry.intersection(shapely.union_all(squares)))
            mesh = make_mesh(near, base.spacing / 2**level, base.origin)
        tree = KDTree(mesh.xy)
        for animal in animals:
            found = tree.query_ball_point(centre[animal], reach[animal], return_sorted=True)
            points[animal] = offset + np.array(found or [tree.query(centre[animal])[1]])
        meshes.append(mesh)
        offset += len(mesh)
    return Quadrature(meshes, [points[animal] for animal in range(survey.n_animals)])


def _reach(survey: Survey, habitat: Habitat, resolution: Resolution) -> np.ndarray:
    """How far from the centroid of its detections each animal's centre could be."""
    totals, centre = detection_totals(survey), centroids(survey)
    outside = shapely.distance(habitat.geometry, shapely.points(centre)) if len(centre) else 0.0
    # An animal seen less often than others probably lives away from the traps that saw it.
    pushed = 2 * resolution.scale**2 * np.log1p(totals.max(initial=0) / totals)
    local = resolution.radius**2 / totals + pushed
    if resolution.gaussian:
        return np.sqrt(outside**2 + local)
    animal = survey.records.animal
    spread = np.zeros(survey.n_animals)
    np.maximum.at(spread, animal, np.hypot(*(survey.found_at - centre[animal]).T))
    return outside + spread + np.sqrt(local)
