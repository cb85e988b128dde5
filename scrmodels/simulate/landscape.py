"""Simulated detections of animals that take the cheapest path."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy.sparse
import shapely
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from scrmodels.habitat.habitat import Habitat
from scrmodels.simulate.design import Seed, Simulation
from scrmodels.simulate.marked import CURVES, animal_ids, detect, population
from scrmodels.survey.marked import Survey
from scrmodels.survey.traps import DENSITY_AREAS, Traps


def least_cost(
    traps: Traps,
    habitat: Habitat,
    *,
    cost_coef: Mapping[str, float],
    spacing: float,
    sigma: float,
    lam0: float,
    N: int | None = None,
    D: float | None = None,
    barriers: shapely.Geometry | None = None,
    detector: str = "proximity",
    occasions: int = 5,
    random_seed: Seed = None,
) -> Simulation:
    """Simulate one session, with a half-normal hazard of least-cost distance.

    Parameters
    ----------
    cost_coef
        By habitat covariate, its effect on log cost.
    spacing, barriers
        Paths join the middles of neighbouring cells this wide, and cross none of these shapes.
    traps, habitat, sigma, lam0, N, D, detector, occasions, random_seed
        As in `closed`.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> truth = {"N": 60, "sigma": 20, "lam0": 0.3, "cost_coef": {"x": 0.005}}
    >>> study = scr.simulate.least_cost(traps, habitat, spacing=10, random_seed=1, **truth)
    """
    rng, mesh = np.random.default_rng(random_seed), habitat.mesh(spacing)
    area, n_cells = habitat.area / DENSITY_AREAS[traps.unit][1], len(mesh)
    xy = population(habitat, N, None if D is None else D * area, None, rng)
    covariates = habitat.covariates_at(mesh.xy)[list(cost_coef)].to_numpy(float)
    if np.isnan(covariates).any():
        raise ValueError(f"{' or '.join(cost_coef)} is missing in part of the habitat.")
    log_cost = covariates @ np.array(list(cost_coef.values()), float)
    cost = np.exp(log_cost - np.average(log_cost, weights=mesh.area))

    # The traps are nodes too, from which steps only lead away.
    nodes, cell = np.vstack([mesh.xy, traps.xy]), np.r_[:n_cells, mesh.cell_at(traps.xy)]
    squares = np.column_stack([mesh.column, mesh.row])
    around = KDTree(squares).query_ball_point(squares[cell], 1.5)
    start, end = np.repeat(np.arange(len(nodes)), list(map(len, around))), np.concatenate(around)
    lines = shapely.linestrings(np.stack([nodes[start], nodes[end]], axis=1))
    steps = shapely.length(lines) * (cost[cell[start]] + cost[end]) / 2 + 1e-12
    free = ~shapely.intersects(lines, barriers)
    graph = scipy.sparse.csr_array((steps[free], (start[free], end[free])), (len(nodes),) * 2)
    curve, reach = CURVES["halfnormal"]
    distance = dijkstra(graph, indices=np.arange(n_cells, len(nodes)), limit=reach * sigma)
    distance = distance[:, mesh.cell_at(xy)].T
    animal, trap = np.nonzero(np.isfinite(distance))
    rate, ids = lam0 * curve(distance[animal, trap] / sigma, None), animal_ids(len(xy))

    captures = detect(ids, traps, animal, trap, lambda *_: rate, detector, occasions, rng)
    truth = {"N": len(xy), "D": len(xy) / area if D is None else D, "sigma": sigma, "lam0": lam0}
    more = {"cost_coef": [*cost_coef.values()], "centre": pd.DataFrame(xy, ids, ["x", "y"])}
    survey = Survey(traps, captures, detector=detector, occasions=occasions)
    return Simulation(survey, habitat, truth | more)
