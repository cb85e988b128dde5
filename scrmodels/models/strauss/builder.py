"""Territorial animals, whose activity centres repel each other (Reich and Gardner 2014)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm

from scrmodels.engine.kernels.step import use_kernel
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.strauss.encounters import (
    check_study,
    make_encounters,
    slot_count,
    starting_sigma,
)
from scrmodels.models.strauss.kernel import StraussKernel
from scrmodels.models.strauss.repulsion import make_repulsion, repulsion_priors
from scrmodels.models.strauss.table import DEFAULT_SWEEPS
from scrmodels.models.strauss.thinning import make_thinning
from scrmodels.parts.family import ModelSpec, record_spec
from scrmodels.parts.priors import PROBABILITY, Default, PriorMap, Priors
from scrmodels.parts.slots import abundance, latent_centres, nearest_inside
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import centroids


def strauss_scr(
    survey: Survey,
    habitat: Habitat,
    *,
    ranges: Sequence[float] | np.ndarray | None = None,
    max_n: int | None = None,
    detection: str | Callable[..., Any] | None = None,
    density: str = "~ 1",
    periods: str | None = "period",
    priors: PriorMap | None = None,
    radius: float | None = None,
    spacing: float | None = None,
    table_sweeps: int = DEFAULT_SWEEPS,
    integration: str = "spline",
    progressbar: bool = True,
) -> pm.Model:
    """Each pair of centres closer than `b` makes a population exp(-a) times as likely.

    `ranges` is the grid of b, and `priors={"a": 0}` gives independent centres. Multi-catch traps
    follow the paper's equation 1, unless `detection` names a curve for competing hazards. If the
    survey has the occasion covariate `periods`, a member is present in each period with
    probability `presence`. A `density` formula thins the centres by habitat covariates, read on
    cells `spacing` wide. Traps beyond `radius` of a centre are ignored. `table_sweeps`,
    `integration` and `progressbar` go to `strauss_table`.
    """
    check_study(survey, habitat)
    thinning = make_thinning(density, habitat, spacing)
    max_n = slot_count(survey, habitat, max_n, room=3.0 if thinning else 1.5)
    encounters = make_encounters(survey, habitat, max_n, detection, periods, radius)
    sigma, start = starting_sigma(survey, habitat), nearest_inside(habitat, centroids(survey))
    has_periods = len(encounters.periods) > 1

    flat = Default(pm.Uniform.dist(0.0, 1.0), PROBABILITY)
    defaults = encounters.curve.default_priors(sigma, survey.effort[survey.effort > 0].mean())
    defaults |= {"psi": flat, **repulsion_priors()} | ({"presence": flat} if has_periods else {})
    prior = Priors(defaults | (thinning.default_priors() if thinning else {}), priors)

    with pm.Model() as model:
        curve = encounters.curve.variables(prior)
        presence = prior.make("presence") if has_periods else None
        psi = prior.make("psi")
        if thinning is None:
            z, s = latent_centres(habitat, psi, max_n, start)
            potential, inhabited = z, 1.0
        else:
            potential, s = latent_centres(habitat, psi, max_n, start, name="potential")
            z, inhabited = thinning.members(prior, potential, s, len(start))
        abundance(z, psi * inhabited, max_n, habitat, survey.unit)

        table = {"sweeps": table_sweeps, "integration": integration, "progressbar": progressbar}
        repulsion = make_repulsion(prior, habitat, ranges, max_n, **table)
        if repulsion is not None:
            pm.Potential("strauss", repulsion.log_density(potential, s))
        pm.Potential("captures", encounters.log_likelihood(z, s, curve, presence))

        terms = (encounters, repulsion, thinning)
        kernel = StraussKernel(survey.traps.xy, habitat, *terms, start, sigma)
        use_kernel(kernel)
        settings = {
            "ranges": repulsion and repulsion.table.ranges.tolist(),
            "max_n": max_n,
            "detection": "odds" if encounters.rule == "odds" else encounters.curve.name,
            "density": density,
            "periods": periods if has_periods else None,
            "radius": encounters.near.radius if np.isfinite(encounters.near.radius) else None,
            "spacing": thinning and thinning.mesh.spacing,
            "table_sweeps": int(table_sweeps),
            "integration": integration,
        }
        record_spec(
            ModelSpec("strauss_scr", "strauss", survey, habitat, (*terms, kernel), settings)
        )
    return model
