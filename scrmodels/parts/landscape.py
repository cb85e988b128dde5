"""A mesh that animals cross cell by cell, and the least-cost distances over it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import scipy.sparse
import shapely
from pytensor.tensor import TensorVariable
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from scrmodels.engine.graphs import Tensor
from scrmodels.engine.lookups import Pairs
from scrmodels.engine.patches import aligned_mesh, finest_raster, points_inside
from scrmodels.engine.paths import Network, Searches, search, shortest
from scrmodels.engine.sparse import Runs
from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.layers import Raster
from scrmodels.habitat.mesh import Mesh
from scrmodels.parts.expressions import cell_patches
from scrmodels.parts.formulas import Formula
from scrmodels.parts.neighbours import Neighbours
from scrmodels.parts.priors import Priors
from scrmodels.parts.regression import make_effects, patch_design
from scrmodels.survey.marked import Survey
from scrmodels.survey.notices import listed, notify
from scrmodels.survey.sessions import Sessions

# A raster finer than the mesh needs is kept as it is, up to this many pairs of a cell and a trap.
CHEAP_PAIRS = 200_000
# A trap that reaches no more cells than this is cut off.
POCKET = 4
# The distance to a cell out of reach, in spreads of the detections.
OUT_OF_REACH = 1e3


class Landscape(Neighbours):
    """`Neighbours` whose cells are joined by steps to the eight around them.

    A step costs its length times the mean of the two cells' costs. None leaves the habitat or
    touches a barrier. A trap is joined to its own cell and those around it.

    Parameters
    ----------
    cost
        A formula for the log of a cell's cost, in the habitat's covariates.
    barriers
        Shapely lines or polygons that animals never cross.
    survey, habitat, spacing, radius, nodes
        As in `Neighbours`. By default the cells are those of the finest raster that `cost` uses,
        or a whole fraction or multiple of them.

    Examples
    --------
    >>> near = scr.parts.Landscape(survey, habitat, cost="~ x")
    """

    def __init__(
        self,
        survey: Survey | Sessions,
        habitat: Habitat | Mapping[str, Habitat],
        cost: str = "~ 1",
        *,
        barriers: shapely.Geometry | None = None,
        spacing: float | None = None,
        radius: float | None = None,
        nodes: int | None = None,
    ) -> None:
        super().__init__(survey, habitat, spacing=spacing, radius=radius, nodes=nodes)
        if not isinstance(barriers, shapely.Geometry | None):
            raise TypeError(f"barriers must be a shapely geometry, not {type(barriers).__name__}.")
        self.formula, self.barriers = Formula("cost", cost), barriers
        self.formula.require(self.habitat_names)
        habitats = self.study.habitats
        if barriers is not None and not any(barriers.intersects(h.geometry) for h in habitats):
            raise DataError("The barriers miss the habitat. Give them in the traps' coordinates.")
        self._raster = finest_raster(habitats[0], self.formula.variables)
        if self._raster and spacing is None:
            self.resolution = replace(self.resolution, spacing=self._nested_spacing(self._raster))

        self._first_cell = np.cumsum([0, *map(len, self.meshes)])
        steps = zip(*map(self._steps, range(len(habitats))), strict=True)
        origin, to, length, cell = map(np.concatenate, steps)
        order, n_nodes = np.argsort(origin, kind="stable"), len(self.mesh) + len(self.trap_xy)
        origin, to, length, cell = (values[order] for values in (origin, to, length, cell))
        first = np.searchsorted(origin, np.arange(n_nodes + 1))
        self._network = Network(*(values.astype(np.uint32) for values in (first, origin, to)))
        self._ends, self._half = np.array([cell, to]), length / 2
        self._far = OUT_OF_REACH * self.resolution.scale
        if faults := list(self._cut_off()):
            raise DataError(faults)

    def cost(self, priors: Priors | None = None) -> TensorVariable:
        """Add `cost_coef` to the model being built.

        Parameters
        ----------
        priors
            The builder's `Priors`.

        Returns
        -------
        TensorVariable
            Each cell's cost, which is 1 at the mean covariates.

        Examples
        --------
        >>> with pm.Model():
        ...     cost = near.cost()
        """
        patches = cell_patches(self, self.formula.variables)
        effects = make_effects(patch_design(self.formula, patches), priors or Priors())
        return pt.exp(effects.at(patches.frame))

    def least_cost(self, cost: Tensor) -> TensorVariable:
        """Measure the cheapest paths.

        Parameters
        ----------
        cost
            A positive value for each cell.

        Returns
        -------
        TensorVariable
            Each pair's distance.

        Examples
        --------
        >>> distance = near.least_cost(np.where(near.mesh.xy[:, 0] < 75, 1.0, 2.0))
        """
        n_steps, n_cells = len(self._half), len(self.mesh)
        mean = Runs.of_entries(np.arange(n_steps), self._ends, self._half)
        steps = mean.times(pt.broadcast_to(pt.cast(cost, "float64"), (n_cells,)), n_steps)
        searches = _searches(n_cells + np.arange(len(self.trap_xy)), self.pairs)
        return shortest(steps, self._network, searches, self._far)

    def from_cells(self, cells: np.ndarray, cost: np.ndarray) -> Pairs:
        """The least-cost `distance` to each `cell` near some cells, whose position is `trap`."""
        pairs = Pairs.within(self.mesh.xy, self.mesh.xy[cells], self.resolution.radius)
        steps, searches = self._half * cost[self._ends].sum(axis=0), _searches(cells, pairs)
        found = search(steps, *self._network, *searches, np.array([self._far]))
        return pairs._replace(distance=found[: len(pairs.cell)])

    def _nested_spacing(self, raster: Raster) -> float:
        usual, side = self.resolution.spacing, float(raster.x_edges[1] - raster.x_edges[0])
        if side > usual:
            return side / np.ceil(side / usual)
        area = min(np.pi * self.resolution.radius**2, self.study.habitats[0].area)
        cheap = np.sqrt(len(self.trap_xy) * area / CHEAP_PAIRS)
        if (times := min(np.ceil(cheap / side), usual // side)) > 1:
            notify(
                f"Cost is read at the middles of cells {times * side:.4g} wide, so narrower "
                f"features may be missed. To use the raster's own cells, pass spacing={side:.6g}."
            )
        return float(times * side)

    def _meshes_at(self, spacing: float) -> list[Mesh]:
        for habitat in self.study.habitats:
            if self._raster and (id(habitat), spacing) not in self._meshes:
                self._meshes[id(habitat), spacing] = aligned_mesh(habitat, self._raster, spacing)
        return super()._meshes_at(spacing)

    def _steps(self, session: int) -> tuple[np.ndarray, ...]:
        """Each step's two nodes, its length and the cell that it starts in. Traps follow cells."""
        mesh, habitat = self.meshes[session], self.study.habitats[session]
        traps, n_cells = self.study.surveys[session].traps.xy, len(mesh)
        xy = np.vstack([points_inside(habitat, mesh), traps])
        cell, squares = np.r_[:n_cells, mesh.cell_at(traps)], np.c_[mesh.column, mesh.row]
        found = KDTree(squares[cell]).sparse_distance_matrix(
            KDTree(squares), 1, p=np.inf, output_type="ndarray"
        )
        origin, to = (found[end][found["i"] != found["j"]] for end in "ij")
        lines = shapely.linestrings(np.stack([xy[origin], xy[to]], axis=1))
        # A trap may stand just outside the habitat, as on a bank.
        gap = shapely.distance(habitat.geometry, shapely.points(traps))
        outside = np.r_[np.zeros(n_cells, bool), (gap > 0) & (gap < mesh.spacing)]
        land = habitat.geometry.buffer(1e-6 * mesh.spacing)
        shapely.prepare([land, self.barriers])
        length = shapely.length(lines)
        free = shapely.covers(land, lines) | (outside[origin] & (to == cell[origin]))
        free |= length == 0
        if self.barriers is not None:
            free &= ~shapely.intersects(self.barriers, lines)
            free &= ~shapely.intersects_xy(self.barriers, *xy.T)[origin]
        first, first_trap = self._first_cell[session], self.study.first_trap[session]
        node = np.r_[first + np.arange(n_cells), len(self.mesh) + first_trap + np.r_[: len(traps)]]
        return node[origin][free], node[to][free], length[free], first + cell[origin][free]

    def _cut_off(self) -> Iterator[str]:
        """Traps that animals cannot reach, and animals that went where no path leads."""
        network, n_cells = self._network, len(self.mesh)
        joined = scipy.sparse.csr_array(
            (np.ones(len(network.to)), network.to, network.first), (len(network.first) - 1,) * 2
        )
        part = connected_components(joined, directed=False)[1]
        cells = np.bincount(part[:n_cells], minlength=len(part))
        for session, survey in enumerate(self.study.surveys):
            ids, where = survey.traps.ids, self.study.variables.where(session)
            own = part[n_cells + self.study.first_trap[session] :][: len(ids)]
            if (alone := (cells[own] <= POCKET) & survey.effort.any(axis=1)).any():
                yield (
                    f"A barrier or the habitat's edge cuts off trap {listed(ids[alone])}{where}, "
                    "so no animal could reach it. Check its place, or open a way to it."
                )
                continue
            animal, _, trap, _ = survey.records
            for row in np.flatnonzero((np.diff(animal) == 0) & (np.diff(own[trap]) != 0)):
                yield (
                    f"Animal {survey.animals[animal[row]]}{where} was at traps {ids[trap[row]]} "
                    f"and {ids[trap[row + 1]]}, which a barrier or a gap in the habitat cuts off "
                    "from each other. If animals can cross it, make it a covariate of cost."
                )


def _searches(sources: np.ndarray, pairs: Pairs) -> Searches:
    start = np.searchsorted(pairs.trap, np.arange(len(sources) + 1))
    return Searches(sources.astype(np.uint32), start, pairs.cell.astype(np.uint32))
