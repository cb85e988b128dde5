"""The habitat cut into patches, within each of which some covariates are constant."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import shapely
from pytensor.tensor import TensorVariable

from scrmodels.engine.columns import distinct_rows
from scrmodels.engine.graphs import held
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.layers import Raster
from scrmodels.habitat.mesh import Mesh, make_mesh

USUAL_CELLS = 5_000
MOST_RASTER_CELLS = 100_000
# A raster of few values, such as land cover, makes few patches however many cells it has.
FEW_VALUES, MOST_CELLS_OF_FEW_VALUES = 64, 1_000_000
POPULATION_ROWS = 20_000


class Grid(NamedTuple):
    """Squares `width` wide from (left, bottom), with `value[row, column]` in each."""

    left: float
    bottom: float
    width: float
    value: np.ndarray

    def at(self, points: TensorVariable) -> TensorVariable:
        """The value at each of some (n, 2) points. Past the grid's edge it is the edge's."""
        position = (points - held([self.left, self.bottom])) / held(self.width)
        index = pt.clip(position, 0, held(np.array(self.value.shape[::-1]) - 1)).astype("int64")
        return held(self.value)[index[:, 1], index[:, 0]]


class Patches:
    """Cells of `meshes`, one mesh a session, grouped by their values of the covariates `names`.

    `frame` has a row of those values and of the session's for each patch, which has an `area` in
    squared coordinate units and a `session`. `of_cell[session]` gives each cell's patch. With
    `apart`, every cell is a patch.
    """

    def __init__(
        self,
        habitats: Sequence[Habitat],
        meshes: Sequence[Mesh],
        names: Iterable[str],
        sessions: pd.DataFrame | None = None,
        *,
        apart: bool = False,
    ) -> None:
        self.habitats, self.meshes, self.names = habitats, meshes, list(names)
        self.of_cell: list[np.ndarray] = []
        frames = []
        areas: list[np.ndarray] = []
        for session, (habitat, mesh) in enumerate(zip(habitats, meshes, strict=True)):
            xy = points_inside(habitat, mesh) if self.names else mesh.xy
            values = habitat.covariates_at(xy, self.names).reindex(columns=self.names)
            first, patch = (np.arange(len(mesh)),) * 2 if apart else distinct_rows(values)
            known = {} if sessions is None else sessions.iloc[session].to_dict()
            where = f" in session {known['session']}" if len(meshes) > 1 and known else ""
            labels = [f"x = {x:.7g}, y = {y:.7g}{where}" for x, y in xy[first]]
            frames.append(values.iloc[first].set_axis(labels).assign(**known))
            self.of_cell.append(patch + sum(len(one) for one in areas))
            areas.append(np.bincount(patch, mesh.area))
        self.frame, self.area = pd.concat(frames), np.concatenate(areas)
        self.session = np.repeat(np.arange(len(areas)), [len(one) for one in areas])

    @classmethod
    def over(cls, habitat: Habitat, names: Sequence[str], spacing: float | None) -> "Patches":
        """Unless `spacing` is given, cells nest in those of the finest raster, which is exact."""
        if spacing is not None:
            return cls([habitat], [habitat.mesh(spacing)], names)
        usual = np.sqrt(habitat.area / (USUAL_CELLS if names else 1))
        nested = in_pixels(habitat, names, usual, MOST_RASTER_CELLS)
        return cls([habitat], [nested or habitat.mesh(usual)], names)

    def __len__(self) -> int:
        return len(self.area)

    @property
    def share(self) -> np.ndarray:
        return self.area / self.area.sum()

    @cached_property
    def grid(self) -> Grid:
        """The first session's patches, for looking up latent centres."""
        mesh = self.meshes[0]
        patch = np.nan_to_num(mesh.to_map(self.of_cell[0]).to_numpy()).astype(np.int64)
        return Grid(float(mesh.origin[0]), float(mesh.origin[1]), mesh.spacing, patch)

    def at(self, xy: np.ndarray, session: int = 0) -> np.ndarray:
        """The patch that holds each point."""
        return self.of_cell[session][self.meshes[session].cell_at(xy)]

    def population(self, names: Iterable[str]) -> pd.DataFrame:
        """Rows that stand for equal areas."""
        steps = (np.arange(POPULATION_ROWS) + 0.5) / POPULATION_ROWS
        return self.frame[list(names)].iloc[np.searchsorted(np.cumsum(self.share), steps)]

    def overlap(self, session: int, mesh: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cell of another mesh, patch, and the patch's share of that cell."""
        cells, patch = self.meshes[session], self.of_cell[session]
        if patch.min() == patch.max():
            return np.arange(len(mesh)), self.at(mesh.xy, session), np.ones(len(mesh))
        if mesh.spacing < cells.spacing:
            cell, own, area = _shared_areas(mesh, cells)
        else:
            own, cell, area = _shared_areas(cells, mesh)
        # A sliver of a cell may share nothing with the other mesh.
        bare = np.setdiff1d(np.arange(len(mesh)), cell)
        cell, area = np.r_[cell, bare], np.r_[area, np.ones(len(bare))]
        patch = np.r_[patch[own], self.at(mesh.xy[bare], session)]
        pairs, pair = np.unique(cell * len(self) + patch, return_inverse=True)
        (cell, patch), area = np.divmod(pairs, len(self)), np.bincount(pair, area)
        return cell, patch, area / np.bincount(cell, area)[cell]


def _shared_areas(fine: Mesh, coarse: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A fine cell, one of the up to four coarse cells that it meets, and its area in that one."""
    corner = np.column_stack([fine.column, fine.row]) * fine.spacing + fine.origin - coarse.origin
    first = np.floor(corner / coarse.spacing + 1e-9).astype(int)
    in_first = np.minimum(((first + 1) * coarse.spacing - corner) / fine.spacing, 1)
    found = []
    for step in np.ndindex(2, 2):
        share = np.where(step, 1 - in_first, in_first).prod(axis=1)
        other = coarse.cell_in(*(first + step).T)
        kept = np.flatnonzero((share > 1e-6) & (other >= 0))
        found.append((kept, other[kept], share[kept] * fine.area[kept]))
    cell, other, area = map(np.concatenate, zip(*found, strict=True))
    return cell, other, area


def finest_raster(habitat: Habitat, names: Sequence[str]) -> Raster | None:
    rasters = [r for name, r in habitat.layers.items() if name in names and isinstance(r, Raster)]
    return min(rasters, key=lambda raster: raster.x_edges[1] - raster.x_edges[0], default=None)


def aligned_mesh(habitat: Habitat, raster: Raster, spacing: float) -> Mesh:
    """Cells counted from the raster's corner."""
    corner = np.array([raster.x_edges[0], raster.y_edges[0]])
    x, y = corner + spacing * np.floor((habitat.geometry.bounds[:2] - corner) / spacing + 1e-9)
    return make_mesh(habitat.geometry, spacing, (float(x), float(y)))


def in_pixels(habitat: Habitat, names: Sequence[str], widest: float, most: int) -> Mesh | None:
    """Cells that nest in the finest raster's pixels, unless they would be more than `most`."""
    if (raster := finest_raster(habitat, names)) is None:
        return None
    layers = [habitat.layers.get(name) for name in names]
    if all(one is not None and len(pd.unique(one.values.ravel())) <= FEW_VALUES for one in layers):
        most = MOST_CELLS_OF_FEW_VALUES
    side, finest = raster.x_edges[1] - raster.x_edges[0], np.sqrt(habitat.area / most)
    parts = min(np.ceil(side / widest), side // finest)
    return aligned_mesh(habitat, raster, float(side / parts if parts else min(finest, widest)))


def points_inside(
    habitat: Habitat, mesh: Mesh, cells: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """Each cell's centroid, or another point of it where the centroid falls outside the habitat."""
    xy = mesh.xy[cells].copy()
    outside = ~shapely.contains_xy(habitat.geometry, *xy.T)
    boxes = mesh.boxes(np.arange(len(mesh))[cells][outside])
    pieces = shapely.intersection(boxes, habitat.geometry)
    xy[outside] = shapely.get_coordinates(shapely.point_on_surface(pieces))
    return xy
