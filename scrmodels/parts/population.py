"""Draws of what the marginal likelihood summed out: N, classes and activity centres."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from scrmodels.engine.patches import points_inside
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.mesh import Mesh
from scrmodels.habitat.tally import count_moments
from scrmodels.parts.marginal import Marginal
from scrmodels.parts.run import Run

# Past this many, undetected animals' centres are kept for an evenly thinned set of draws.
MAX_STORED_CENTRES = 5_000_000


class Population:
    """Each draw's population, from its exact conditional given the draw's parameters.

    `rows` is by (draw, detected animal), and `sizes` by (draw, class, session). `placed` lists
    the draws whose undetected animals have cells, in `unseen_cells`.
    """

    def __init__(self, run: Run, marginal: Marginal) -> None:
        self.run, self.marginal = run, marginal
        layout, points, study, rng = marginal.layout, marginal.points, marginal.study, run.rng
        n, n_cells = study.n_animals, len(points.cells)
        shape = (len(marginal.cases.classes), len(study.surveys))
        block = (np.arange(shape[0])[:, None] * shape[1] + points.cell_session).ravel()
        totals = run.evaluate([marginal.expected.sum()], run.spread(20))
        self.placed = run.spread(int(MAX_STORED_CENTRES / max(np.mean(list(totals)), 1)))
        self.rows, self.log_conditional = (
            np.empty((run.n_draws, n), int),
            np.empty((run.n_draws, n)),
        )
        self.sizes = np.empty((run.n_draws, *shape), int)
        self.expected = np.empty((run.n_draws, shape[1]))
        self.unseen_cells: list[np.ndarray] = []
        self._row_weight, self._moments = np.zeros(len(layout.row_point)), np.zeros((3, n_cells))

        placed, centres = set(self.placed), marginal.statement.centres
        nodes = [marginal.log_rows, marginal.log_histories, marginal.expected, marginal.detected]
        for draw, (log_rows, log_histories, expected, detected) in enumerate(run.evaluate(nodes)):
            weight = np.exp(log_rows - log_histories[layout.row_animal])
            self._row_weight += weight
            # Each animal's weights add up to 1, so animal i's lie between i and i + 1 in the total.
            self.rows[draw] = np.searchsorted(np.cumsum(weight), np.arange(n) + rng.random(n))
            self.log_conditional[draw] = log_histories - np.log(detected.sum())

            missed = expected - detected
            others = centres.draw_others(detected, missed, marginal.patch, rng)
            self.sizes[draw] = np.bincount(block[others], minlength=block[-1] + 1).reshape(shape)
            if draw in placed:
                self.unseen_cells.append(others % n_cells)
            in_cell, missed = (
                values.reshape(-1, n_cells).sum(axis=0) for values in (expected, missed)
            )
            self.expected[draw] = np.add.reduceat(in_cell, points.first_cell[:-1])
            self._moments[0] += in_cell
            self._moments[1] += in_cell**2
            self._moments[2] += missed * (len(others) / max(missed.sum(), 1e-300))
        self.rows = self.rows.clip(layout.animal_starts[:-1], layout.animal_starts[1:] - 1)
        draws = np.arange(run.n_draws)[:, None]
        np.add.at(self.sizes, (draws, layout.row_class[self.rows], study.animal_session), 1)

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
            result[todo] = points_inside(habitat, mesh)[points[todo] - start]
    return result
