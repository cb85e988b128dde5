"""Density from spatially correlated counts of unmarked animals (Chandler and Royle 2013)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm

from scrmodels.engine.kernels.step import use_kernel
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.spatial_count import study as parts
from scrmodels.models.spatial_count.covariates import DensityCovariates, RateCovariates
from scrmodels.models.spatial_count.kernel import CountKernel, HistoryKernel
from scrmodels.parts.curves import TINY
from scrmodels.parts.effects import coefficients, effect_priors
from scrmodels.parts.family import ModelSpec, record_spec
from scrmodels.parts.priors import PROBABILITY, Default, PriorMap, Priors
from scrmodels.parts.slot_start import start_near
from scrmodels.parts.slots import abundance, distances, latent_centres
from scrmodels.survey.counts import Counts


def spatial_count(
    counts: Counts,
    habitat: Habitat,
    *,
    detection: str | Callable[..., Any] | None = None,
    baseline: str = "~ 1",
    density: str = "~ 1",
    max_n: int = 300,
    histories: bool = False,
    priors: PriorMap | None = None,
    spacing: float | None = None,
) -> pm.Model:
    """The spatial count model: each count is the sum of Poisson encounters with N unseen animals.

    `detection` names the shape of the encounter rate, half-normal by default, or is a PyTensor
    function of distance, sigma and lam0. `baseline` and `density` are formulas, and `spacing` is
    the width of the cells on which habitat covariates are read. The encounter histories are summed
    out unless `histories` is True, when `source` says which animal made each detection.
    """
    parts.check_counts(counts, habitat, max_n, histories)
    curve, rough_sigma = parts.rate_curve(detection), counts.traps.spacing / 2
    by_trap = RateCovariates(counts, baseline)
    by_place = DensityCovariates(habitat, density, spacing)
    defaults = curve.default_priors(rough_sigma, counts.effort[counts.effort > 0].mean())
    defaults["psi"] = Default(pm.Uniform.dist(0, 1), PROBABILITY)
    prior = Priors(defaults | effect_priors(by_trap.design, by_place.design), priors)
    start = parts.starting_centres(counts, habitat, max_n)

    coords = {"trap": counts.traps.ids, "occasion": np.arange(counts.n_occasions) + 1}
    with pm.Model(coords=coords) as model:
        # Which of the max_n slots are animals, and where their centres are.
        psi = prior.make("psi")
        z, s = latent_centres(habitat, psi, max_n, start)
        abundance(z, psi, max_n, habitat, counts.unit)
        if by_place.design.columns:
            density_coef = coefficients(by_place.design, prior)
            pm.Potential("placement", (z * by_place.log_relative(s, density_coef)).sum())

        # How often each is encountered at each trap. TINY keeps a far-off detection possible.
        parameters = curve.variables(prior)
        rate = z[:, None] * (curve.hazard(distances(s, counts.traps.xy), parameters) + TINY)
        exposure = by_trap.exposure(coefficients(by_trap.design, prior))

        # A sum of Poisson encounters is Poisson.
        expected = exposure * rate.sum(axis=0)[:, None]
        pm.Poisson("n", expected, observed=counts.counts, dims=("trap", "occasion"))
        if histories:
            parts.latent_sources(rate, counts, start)

        start_near(parameters["sigma"], rough_sigma)
        kernel = HistoryKernel if histories else CountKernel
        use_kernel(kernel(counts, curve, by_trap, by_place, max_n))
        settings = {"detection": curve.name, "baseline": baseline, "density": density}
        chosen = settings | {"max_n": int(max_n), "histories": bool(histories), "spacing": spacing}
        found = parts.CountParts(curve, rate, by_trap, by_place)
        record_spec(ModelSpec("spatial_count", "spatial_count", counts, habitat, found, chosen))
    return model
