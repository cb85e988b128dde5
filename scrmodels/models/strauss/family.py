"""The Strauss model: the numbers present in each period, and checks of its approximations."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
from scipy.spatial import KDTree
from scipy.special import expit

from scrmodels.models.augmented.family import complete as add_centres
from scrmodels.models.strauss.encounter_kernel import draw_present
from scrmodels.models.strauss.encounters import Encounters
from scrmodels.models.strauss.repulsion import Repulsion
from scrmodels.models.strauss.table import N_REPLICATES
from scrmodels.models.strauss.thinning import Thinning
from scrmodels.parts import checks
from scrmodels.parts.buffer import buffer
from scrmodels.parts.family import ModelSpec
from scrmodels.parts.run import Run
from scrmodels.parts.slot_checks import kernel_mixing

# How far the table's error may move a posterior mean, in posterior standard deviations.
MAX_TABLE_SHIFT = 0.1
MAX_SHARE_BEYOND_RADIUS = 0.002
MAX_COVARIATE_ERROR = 0.05


def options(model: pm.Model, spec: ModelSpec) -> dict[str, Any]:
    return {"tune": 200}


def complete(run: Run) -> None:
    encounters, _, thinning, kernel = run.spec.parts
    if "b_index" in run.posterior and "b" in run.posterior:
        run.groups["posterior"] = run.posterior.drop_vars("b_index")
    add_centres(run)
    if thinning is not None:
        run.add("N_potential", run.draws("potential").sum(axis=1))
    if len(encounters.periods) == 1:
        return
    draws = {name: run.draws(name) for name in ("z", "s", "presence", *kernel.curve_names)}
    present = np.zeros((run.n_draws, len(encounters.periods)), int)
    for draw in range(run.n_draws):
        state = {name: values[draw] for name, values in draws.items()}
        study = (kernel.data, kernel.near, kernel.detector_at(state))
        scalars = (float(state[name]) for name in kernel.order[:3])
        draw_present(*study, state["z"], state["s"], *scalars, run.rng, present[draw])
    run.groups["posterior"] = run.posterior.assign_coords(period=encounters.periods)
    run.add("N_present", present, ["period"])


def check(run: Run) -> Iterator[str]:
    encounters, repulsion, thinning, _ = run.spec.parts
    survey, habitat, max_n = run.spec.survey, run.spec.habitat, run.spec.settings["max_n"]
    typical = {name: float(np.median(run.draws(name))) for name in encounters.curve.parameters}
    bound = list(checks.bound_on_n(run.draws("N"), max_n))
    yield from bound
    yield from kernel_mixing(run)
    yield from checks.recaptures([survey])
    yield from buffer(survey, habitat, encounters.curve, typical)
    yield from _radius(run, encounters, typical)
    if thinning is not None:
        yield from _cells(run, thinning)
        if not bound and any(checks.bound_on_n(run.draws("N_potential"), max_n)):
            yield (
                f"The number of potential centres reaches max_n = {max_n}, which then limits "
                "density_intercept and density_coef. Raise max_n, or give a firmer "
                "priors['density_intercept']."
            )
    if repulsion is not None:
        yield from _table(run, repulsion, "N" if thinning is None else "N_potential")
        yield from _ranges(run, repulsion)


def _table(run: Run, repulsion: Repulsion, size: str) -> Iterator[str]:
    """Reweight the draws by each likely error of the table, and see how far the means move."""
    errors = repulsion.table.deviations(run.draws(size), run.draws("a"), run.draws("b"))
    weights = np.exp(errors.min(axis=1, keepdims=True) - errors)
    shifts = {}
    for name in ("N", "a", "b"):
        draws = run.draws(name)
        if np.ptp(draws) > 0:
            shifts[name] = weights @ (draws - draws.mean()) / weights.sum(axis=1) / draws.std()
    sizes = {name: np.linalg.norm(shift) for name, shift in shifts.items()}
    if sizes and sizes[worst := max(sizes, key=lambda name: sizes[name])] > MAX_TABLE_SHIFT:
        noise = np.linalg.norm(shifts[worst][:N_REPLICATES]) > abs(shifts[worst][-1])
        yield (
            f"The error of the Strauss table may move the mean of {worst} by {sizes[worst]:.2f} "
            f"posterior SDs. Raise table_sweeps to {4 * run.spec.settings['table_sweeps']} or more"
            + ("." if noise else ", and lower max_n if it is far above N.")
        )


def _ranges(run: Run, repulsion: Repulsion) -> Iterator[str]:
    ranges, prior = repulsion.table.ranges, repulsion.weights[-1]
    share = np.mean(run.draws("b") == ranges[-1])
    if len(ranges) > 1 and share > max(0.5, (1 + 2 * prior) / 3):
        yield (
            f"{share:.0%} of the draws of b are at the largest of the ranges, {ranges[-1]:g}, so "
            "animals may repel each other from further away. Extend ranges."
        )


def _radius(run: Run, encounters: Encounters, typical: dict[str, float]) -> Iterator[str]:
    radius, survey = encounters.near.radius, run.spec.survey
    if np.isinf(radius):
        return
    members = run.draws("s")[-1][run.draws("z")[-1] == 1]
    points = members[:: len(members) // 100 + 1]
    distance = KDTree(survey.traps.xy).sparse_distance_matrix(
        KDTree(points), 5 * radius, output_type="ndarray"
    )
    high = typical | {"sigma": float(np.quantile(run.draws("sigma"), 0.9))}
    hazard = encounters.curve.hazard_values(distance["v"], high)
    hazard = hazard * survey.effort.sum(axis=1)[distance["i"]]
    share = hazard[distance["v"] >= radius].sum() / hazard.sum()
    if share > MAX_SHARE_BEYOND_RADIUS:
        yield (
            f"About {share:.1%} of detections are expected beyond radius = {radius:.3g}, where "
            f"traps are ignored. Raise radius to {2 * radius:.3g} or more."
        )


def _cells(run: Run, thinning: Thinning) -> Iterator[str]:
    """Compare the chance of being inhabited at random points with that of their cells."""
    habitat, mesh, design = run.spec.habitat, thinning.mesh, thinning.design
    points = habitat.random_points(2000, run.rng)
    frame = habitat.covariates_at(points, design.formula.variables)
    known = frame.notna().all(axis=1)
    for name, levels in design.frame.select_dtypes(exclude="number").items():
        known &= frame[name].isin(levels)
    column, row = ((points[known] - mesh.origin) / mesh.spacing).astype(int).T
    kind = thinning.kind_at[np.minimum(row, mesh.row.max()), np.minimum(column, mesh.column.max())]
    intercept = run.draws("density_intercept").mean()
    coefs = run.coefficients("density", len(design.columns)).mean(axis=0)
    exact = expit(intercept + design.centred(frame[known], clip=True) @ coefs)
    error = np.abs(expit(intercept + thinning.covariates[kind] @ coefs) - exact).sum() / exact.sum()
    if error > MAX_COVARIATE_ERROR:
        yield (
            f"The covariates vary within cells {mesh.spacing:.3g} wide, which misplaces about "
            f"{error:.0%} of the density. Lower spacing to {mesh.spacing / 2:.3g} or less."
        )
