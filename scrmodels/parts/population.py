"""Draws of what the marginal likelihood summed out: N, classes and activity centres."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from scrmodels.engine.layout import Layout
from scrmodels.habitat.habitat import Habitat
from scrmodels.habitat.mesh import Mesh
from scrmodels.habitat.tally import count_moments
from scrmodels.parts.density import points_inside
from scrmodels.parts.marginal import Marginal
from scrmodels.parts.run import Run

# Past this many, undetected animals' centres are kept for an evenly thinned set of draws.
MAX_STORED_CENTRES = 5_000_000


@dataclass
class Population:
    """For each draw: the row of each detected animal, and the undetected by class and session.

    `placed` lists the draws whose undetected animals have cells, in `unseen_cells`.
    """

    rows: np.ndarray
    unseen: np.ndarray
    placed: np.ndarray
    unseen_cells: list[np.ndarray]
    log_conditional: np.ndarray
    row_weight: np.ndarray
    cell_moments: np.ndarray


def draw_population(run: Run, marginal: Marginal, max_n: int | None) -> Population:
    """Each comes from its exact conditional, given the draw's parameters."""
    layout, rng = marginal.layout, run.rng
    study, n_cells = layout.cases.study, len(layout.cells)
    n, n_classes, n_sessions = study.n_animals, len(layout.cases.classes), len(study.surveys)
    first_cell = np.searchsorted(layout.cell_session, np.arange(n_sessions))
    edges = np.r_[
        (np.arange(n_classes)[:, None] * n_cells + first_cell).ravel(), n_classes * n_cells
    ]
    expected = (run.draws("D").reshape(run.n_draws, -1) @ study.areas).mean()
    result = Population(
        rows=np.empty((run.n_draws, n), int),
        unseen=np.empty((run.n_draws, n_classes, n_sessions), int),
        placed=run.spread(int(MAX_STORED_CENTRES / max(expected, 1))),
        unseen_cells=[],
        log_conditional=np.empty((run.n_draws, n)),
        row_weight=np.zeros(len(layout.row_point)),
        cell_moments=np.zeros((3, n_cells)),
    )
    placed = set(result.placed)
    nodes = [marginal.log_rows, marginal.log_histories, marginal.abundance, marginal.seen]
    for draw, (log_rows, log_histories, abundance, seen) in enumerate(run.evaluate(nodes)):
        weight = np.exp(log_rows - log_histories[layout.row_animal])
        result.row_weight += weight / run.n_draws
        # Each animal's weights add up to 1, so animal i's lie between i and i + 1 in the total.
        result.rows[draw] = np.searchsorted(np.cumsum(weight), np.arange(n) + rng.random(n))

        missed = abundance * (1 - seen)
        cumulative = np.r_[0, np.cumsum(missed)]
        by_block = np.diff(cumulative[edges])
        detected = abundance @ seen
        if max_n is None:
            total, factor = rng.poisson(cumulative[-1]), 1.0
        else:
            factor = (max_n - n) / (max_n - detected)
            total = rng.binomial(max_n - n, min(cumulative[-1] / (max_n - detected), 1))
        counts = rng.multinomial(total, by_block / by_block.sum()) if total else 0 * edges[1:]
        result.unseen[draw] = counts.reshape(n_classes, n_sessions)
        if draw in placed:
            block = np.repeat(np.arange(len(counts)), counts)
            target = cumulative[edges[block]] + rng.random(total) * by_block[block]
            result.unseen_cells.append((np.searchsorted(cumulative, target, "right") - 1) % n_cells)

        result.log_conditional[draw] = log_histories - np.log(detected)
        in_cell = abundance.reshape(n_classes, -1).sum(axis=0)
        result.cell_moments[0] += in_cell
        result.cell_moments[1] += in_cell**2
        result.cell_moments[2] += factor * missed.reshape(n_classes, -1).sum(axis=0)
    result.cell_moments /= run.n_draws
    result.rows = result.rows.clip(layout.animal_starts[:-1], layout.animal_starts[1:] - 1)
    return result


def add_abundance(run: Run, layout: Layout, population: Population) -> None:
    """`N`, and for a class such as sex `N_sex`, by session where there are sessions."""
    study, classes = layout.cases.study, layout.cases.classes
    session = np.repeat(np.arange(len(study.surveys)), [one.n_animals for one in study.surveys])
    counts = population.unseen.copy()
    draw = np.arange(run.n_draws)[:, None]
    np.add.at(counts, (draw, layout.row_class[population.rows], session), 1)
    counts = counts.transpose(0, 2, 1) if study.several else counts[..., 0]
    dims = ("session",) if study.several else ()
    run.add("N", counts.sum(axis=-1), dims)
    for name, levels in classes.levels.items():
        member = classes.codes(name)[:, None] == np.arange(len(levels))
        run.add(f"N_{name}", counts @ member.astype(int), (*dims, name))
        run.posterior.coords[name] = levels


def add_centres(run: Run, layout: Layout, population: Population) -> None:
    """`centre` for detected animals, and the groups `undetected` and `density`."""
    study = layout.cases.study
    points = layout.row_point[population.rows]
    centres = scatter(layout.pieces, points.ravel(), run.rng).reshape(*points.shape, 2)
    # Cell centres already have the right variance, and spreading over the cells adds to it.
    on_mesh = layout.xy[points]
    middle = on_mesh.mean(axis=0)
    shrink = on_mesh.std(axis=0) / np.maximum(centres.std(axis=0), 1e-300)
    shrunk = middle + (centres - middle) * shrink.clip(0.8, 1)
    first = np.cumsum([0] + [one.n_animals for one in study.surveys])
    for habitat, start, stop in zip(study.habitats, first, first[1:], strict=False):
        inside = habitat.contains(shrunk[:, start:stop])
        centres[:, start:stop][inside] = shrunk[:, start:stop][inside]
    draw = np.repeat(population.placed, list(map(len, population.unseen_cells)))
    cell = np.concatenate([np.zeros(0, int), *population.unseen_cells])
    others = scatter(layout.pieces, layout.cells[cell], run.rng)
    sessions = np.repeat(np.arange(len(first) - 1), np.diff(first))
    keep_centres(
        run,
        study.animals,
        centres,
        sessions,
        population.placed,
        others,
        draw,
        layout.cell_session[cell],
    )
    run.groups["density"] = _surfaces(layout, population, draw, cell)


def keep_centres(
    run: Run,
    animals: list[str],
    centres: np.ndarray,
    sessions: np.ndarray,
    placed: np.ndarray,
    others: np.ndarray,
    others_draw: np.ndarray,
    others_session: np.ndarray,
) -> None:
    """Store the detected animals' centres, and the undetected ones' for the draws `placed`."""
    run.add("centre", centres, ("animal", "axis"))
    run.posterior.coords.update({"animal": animals, "axis": ["x", "y"]})
    run.groups["undetected"] = xr.Dataset(
        {
            "position": (("unseen", "axis"), others),
            "in_draw": ("unseen", others_draw.astype(np.int32)),
            "in_session": ("unseen", others_session.astype(np.int32)),
            "placed_draws": ("placed", placed),
            "detected_session": ("animal", sessions),
        },
        {"axis": ["x", "y"]},
    )


def _surfaces(
    layout: Layout, population: Population, draw: np.ndarray, cell: np.ndarray
) -> xr.Dataset:
    n_cells, cell_of = len(layout.cells), layout.cell_of_points()
    mean, square, missed = population.cell_moments
    realised = missed + np.bincount(cell_of[layout.row_point], population.row_weight, n_cells)
    seen = cell_of[layout.row_point[population.rows[population.placed]]]
    draw = np.r_[np.repeat(population.placed, seen.shape[1]), draw]
    _, realised_sd = count_moments(draw, np.r_[seen.ravel(), cell], len(population.placed), n_cells)
    surfaces = {
        "expected_mean": mean,
        "expected_sd": np.sqrt(np.maximum(square - mean**2, 0)),
        "realised_mean": realised,
        "realised_sd": realised_sd,
    }
    area, meshes = layout.area[layout.cells], layout.surface.meshes
    return xr.Dataset(
        {
            **{name: ("cell", values / area) for name, values in surfaces.items()},
            "area": ("cell", area),
            "in_session": ("cell", layout.cell_session),
            "column": ("cell", np.concatenate([mesh.column for mesh in meshes])),
            "row": ("cell", np.concatenate([mesh.row for mesh in meshes])),
            "origin": (("mesh", "axis"), [mesh.origin for mesh in meshes]),
        },
        attrs={"spacing": layout.resolution.spacing},
    )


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
