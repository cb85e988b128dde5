"""Draws of what the marginal likelihood summed out: N, classes and activity centres."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from scrmodels.engine import special
from scrmodels.engine.patches import points_inside
from scrmodels.engine.workers import mapping
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.mesh import Mesh
from scrmodels.habitat.tally import count_moments
from scrmodels.parts.marginal import Marginal
from scrmodels.parts.run import Run

# Past this many, undetected animals' centres are kept for an evenly thinned set of draws.
MAX_STORED_CENTRES = 5_000_000
BATCHES = 16


class Batch(NamedTuple):
    """What `Population` keeps of some draws. The last two are sums over them."""

    rows: np.ndarray
    log_conditional: np.ndarray
    sizes: np.ndarray
    expected: np.ndarray
    unseen_cells: list[np.ndarray]
    row_weight: np.ndarray
    moments: np.ndarray


class Population:
    """Each draw's population, from its exact conditional given the draw's parameters.

    `rows` is by (draw, detected animal), and `sizes` by (draw, class, session). `placed` lists
    the draws whose undetected animals have cells, in `unseen_cells`.
    """

    def __init__(self, run: Run, marginal: Marginal) -> None:
        self.run, self.marginal, layout = run, marginal, marginal.layout
        nodes = [marginal.log_rows, marginal.log_histories, marginal.expected, marginal.detected]
        evaluate = run.evaluator(nodes)
        total = np.mean([evaluate(draw)[2].sum() for draw in run.spread(5)])
        self.placed = run.spread(int(MAX_STORED_CENTRES / max(total, 1)))
        # Each batch has its own generator, so that the draws do not depend on the cores.
        draws = np.array_split(np.arange(run.n_draws), min(BATCHES, run.n_draws))
        tasks = zip(draws, run.rng.spawn(len(draws)), strict=True)
        with mapping(_drawing(marginal, evaluate, set(self.placed)), run.cores) as draw:
            *by_draw, cells, row_weights, moments = zip(*draw(tasks), strict=True)
        rows, self.log_conditional, self.sizes, self.expected = map(np.concatenate, by_draw)
        self.unseen_cells = [of_draw for batch in cells for of_draw in batch]
        self._row_weight, self._moments = np.sum(row_weights, axis=0), np.sum(moments, axis=0)
        self.rows = rows.clip(layout.animal_starts[:-1], layout.animal_starts[1:] - 1)
        where = np.arange(run.n_draws)[:, None], layout.row_class[self.rows]
        np.add.at(self.sizes, (*where, marginal.study.animal_session), 1)

    def add_abundance(self) -> None:
        """`N`, and for a class such as sex `N_sex`, by session where there are sessions."""
        run, study, classes = self.run, self.marginal.study, self.marginal.cases.classes
        sizes = self.sizes.transpose(0, 2, 1) if study.several else self.sizes[..., 0]
        dims = ("session",) if study.several else ()
        run.add("N", sizes.sum(axis=-1), dims)
        for name in classes.levels:
            run.add(f"N_{name}", sizes @ classes.members(name), (*dims, name))
        run.posterior.coords.update(study.coords | classes.levels)

    def add_mean_density(self) -> None:
        """`D`, or `D_mean` if the model gives that name to something else."""
        run, study = self.run, self.marginal.study
        density = self.expected / study.areas
        density, dims = (density, ("session",)) if study.several else (density[:, 0], ())
        if "D" not in run.posterior:
            run.add("D", density, dims)
        elif not _same(run.draws("D"), density):
            run.add("D_mean", density, dims)

    def add_centres(self) -> None:
        """`centre` for detected animals, and the groups `undetected` and `density`."""
        run, points, study = self.run, self.marginal.points, self.marginal.study
        chosen = self.marginal.layout.row_point[self.rows]
        centres = scatter(points.pieces, chosen.ravel(), run.rng).reshape(*chosen.shape, 2)
        # Cell centres already have the right variance, and spreading over the cells adds to it.
        middle = points.xy[chosen].mean(axis=0)
        shrink = points.xy[chosen].std(axis=0) / np.maximum(centres.std(axis=0), 1e-300)
        shrunk = middle + (centres - middle) * shrink.clip(0.8, 1)
        for session, habitat in enumerate(study.habitats):
            inside = np.zeros(chosen.shape, bool)
            here = study.animal_session == session
            inside[:, here] = habitat.contains(shrunk[:, here])
            centres[inside] = shrunk[inside]
        run.add("centre", centres, ("animal", "axis"))
        run.posterior.coords.update({"animal": study.animals, "axis": ["x", "y"]})

        draw = np.repeat(self.placed, list(map(len, self.unseen_cells)))
        cell = np.concatenate([np.zeros(0, int), *self.unseen_cells])
        run.groups["undetected"] = xr.Dataset(
            {
                "position": (
                    ("unseen", "axis"),
                    scatter(points.pieces, points.cells[cell], run.rng),
                ),
                "in_draw": ("unseen", draw.astype(np.int32)),
                "in_session": ("unseen", points.cell_session[cell].astype(np.int32)),
                "placed_draws": ("placed", self.placed),
                "detected_session": ("animal", study.animal_session),
            },
            {"axis": ["x", "y"]},
        )
        run.groups["density"] = self._surfaces(draw, cell)

    def _surfaces(self, draw: np.ndarray, cell: np.ndarray) -> xr.Dataset:
        points, n_draws = self.marginal.points, self.run.n_draws
        n_cells, cell_of = len(points.cells), points.cell_of()[self.marginal.layout.row_point]
        mean, square, missed = self._moments / n_draws
        seen = cell_of[self.rows[self.placed]]
        draw = np.r_[np.repeat(self.placed, seen.shape[1]), draw]
        _, realised_sd = count_moments(draw, np.r_[seen.ravel(), cell], len(self.placed), n_cells)
        surfaces = {
            "expected_mean": mean,
            "expected_sd": np.sqrt(np.maximum(square - mean**2, 0)),
            "realised_mean": missed + np.bincount(cell_of, self._row_weight, n_cells) / n_draws,
            "realised_sd": realised_sd,
        }
        area, meshes = points.area[points.cells], points.meshes
        return xr.Dataset(
            {
                **{name: ("cell", values / area) for name, values in surfaces.items()},
                "area": ("cell", area),
                "in_session": ("cell", points.cell_session),
                "column": ("cell", np.concatenate([mesh.column for mesh in meshes])),
                "row": ("cell", np.concatenate([mesh.row for mesh in meshes])),
                "origin": (("mesh", "axis"), [mesh.origin for mesh in meshes]),
            },
            attrs={"spacing": meshes[0].spacing},
        )


def _drawing(
    marginal: Marginal, evaluate: Callable[[int], list[np.ndarray]], placed: set[int]
) -> Callable[[tuple[np.ndarray, np.random.Generator]], Batch]:
    """It holds only arrays and the graph, since it may be sent to another process."""
    points, centres, patch = marginal.points, marginal.statement.centres, marginal.patch
    n_rows, n_cells = np.diff(marginal.layout.animal_starts), len(points.cells)
    shape, first_cell = (len(marginal.cases.classes), len(points.meshes)), points.first_cell[:-1]
    block, n = (np.arange(shape[0])[:, None] * shape[1] + points.cell_session).ravel(), len(n_rows)

    def draw_batch(task: tuple[np.ndarray, np.random.Generator]) -> Batch:
        (draws, rng), by_draw, unseen_cells = task, [], []
        row_weight, moments = np.zeros(n_rows.sum()), np.zeros((3, n_cells))
        for draw in draws:
            log_rows, log_histories, expected, detected = evaluate(draw)
            weight = special.exp(log_rows - np.repeat(log_histories, n_rows))
            row_weight += weight
            # Each animal's weights add up to 1, so animal i's lie between i and i + 1 in the total.
            rows = np.searchsorted(np.cumsum(weight), np.arange(n) + rng.random(n))

            missed = expected - detected
            others = centres.draw_others(detected, missed, patch, rng)
            sizes = np.bincount(block[others], minlength=block[-1] + 1).reshape(shape)
            if draw in placed:
                unseen_cells.append(others % n_cells)
            in_cell, missed = (x.reshape(-1, n_cells).sum(axis=0) for x in (expected, missed))
            moments[0] += in_cell
            moments[1] += in_cell**2
            moments[2] += missed * (len(others) / max(missed.sum(), 1e-300))
            conditional = log_histories - np.log(detected.sum())
            by_draw.append((rows, conditional, sizes, np.add.reduceat(in_cell, first_cell)))
        rows, conditional, sizes, expected = map(np.array, zip(*by_draw, strict=True))
        return Batch(rows, conditional, sizes, expected, unseen_cells, row_weight, moments)

    return draw_batch


def _same(named: np.ndarray, density: np.ndarray) -> bool:
    return named.shape == density.shape and np.allclose(named, density, rtol=1e-3)


def scatter(
    pieces: Sequence[tuple[Habitat, Mesh]], points: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A uniform place in the habitat of each point's cell. Points count through the meshes."""
    result, order = np.empty((len(points), 2)), np.argsort(points, kind="stable")
    starts = np.cumsum([0, *(len(mesh) for _, mesh in pieces)])
    groups = np.split(order, np.searchsorted(points[order], starts[1:-1]))
    for (habitat, mesh), start, todo in zip(pieces, starts, groups, strict=False):
        corner = mesh.origin + np.column_stack([mesh.column, mesh.row]) * mesh.spacing
        cut = mesh.area < mesh.spacing**2 * (1 - 1e-9)
        for _ in range(200):
            cell = points[todo] - start
            result[todo] = corner[cell] + mesh.spacing * rng.random((len(todo), 2))
            todo = todo[cut[cell]]
            todo = todo[~habitat.contains(result[todo])]
            if not len(todo):
                break
        else:
            cells, which = np.unique(points[todo] - start, return_inverse=True)
            result[todo] = points_inside(habitat, mesh, cells)[which]
    return result
