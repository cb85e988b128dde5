"""Density from spatially correlated counts of unmarked animals (Chandler and Royle 2013)."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scrmodels import parts
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.spatial_count import study
from scrmodels.models.spatial_count.family import MEANINGS, SOURCES, CountFamily
from scrmodels.models.spatial_count.kernel import CountKernel, HistoryKernel
from scrmodels.survey.counts import Counts


def spatial_count(
    counts: Counts,
    habitat: Habitat,
    *,
    detection: parts.DetectionChoice = None,
    baseline: str = "~ 1",
    density: str = "~ 1",
    max_n: int = 300,
    histories: bool = False,
    priors: parts.PriorMap | None = None,
    spacing: float | None = None,
) -> pm.Model:
    """The spatial count model: each count is the sum of Poisson encounters with N unseen animals.

    Parameters
    ----------
    counts, habitat
        The counts by detector and occasion, and where activity centres can be.
    detection
        The shape of the encounter rate, half-normal by default, or a PyTensor function of
        distance, sigma and lam0.
    baseline, density
        Formulas for log lam0, which may have random effects such as `(1|trap)`, and log density.
    max_n
        The bound on N.
    histories
        Whether to keep `source`, the animal behind each detection, and not sum it out.
    priors
        Any of `psi`, `sigma`, `lam0` and the formulas' parameters. A number fixes one.
    spacing
        The width of the cells on which habitat covariates are read.

    Returns
    -------
    Model
        The model, for `scr.sample` or `pm.sample`.

    Examples
    --------
    >>> birds = scr.datasets.load("parula")
    >>> model = scr.spatial_count(birds.survey, birds.habitat, max_n=300)
    """
    study.check_counts(counts, habitat, max_n, histories)
    curve, prior = parts.rate_curve(detection), parts.Priors(priors)
    by_trap, conditions = parts.trap_design(parts.Formula("baseline", baseline), counts)
    by_place, patches = parts.habitat_design(parts.Formula("density", density), habitat, spacing)
    start = study.starting_centres(counts, habitat, max_n)

    coords = {"trap": counts.traps.ids, "occasion": np.arange(counts.n_occasions) + 1}
    with pm.Model(coords=coords | by_trap.levels) as model:
        # Which of the max_n slots are animals, and where their centres are.
        psi = prior.probability("psi")
        z, s = parts.latent_centres(habitat, psi, max_n, start)
        parts.abundance(z, psi, max_n, habitat, counts.unit)
        on_density = parts.make_effects(by_place, prior)
        surface = parts.Surface(patches, pt.exp(on_density.offset))
        study.place_centres(z, s, surface)
        on_density.add_intercept(pt.log(model["D"] / surface.mean))

        # How often each is encountered at each trap. The 1e-300 keeps a far-off detection possible.
        typical_effort = counts.effort[counts.effort > 0].mean()
        parameters = curve.variables(prior, counts.traps.spacing / 2, typical_effort)
        distance = parts.distances(s, counts.traps.xy)
        rate = z[:, None] * (curve.hazard(distance, parameters) + 1e-300)
        on_rate = parts.make_effects(by_trap, prior)
        on_rate.add_intercept(pt.log(parameters["lam0"]))
        factor = pt.exp(on_rate.at(conditions.frame))

        # A sum of Poisson encounters is Poisson.
        expected = counts.effort * factor[conditions.index[0]] * rate.sum(axis=0)[:, None]
        pm.Poisson("n", expected, observed=counts.counts, dims=("trap", "occasion"))
        if histories:
            study.latent_sources(rate, counts, start)

        nodes = study.Nodes(
            z, model["D"], surface, distance, rate, conditions, factor, by_trap, by_place
        )
        kernel = HistoryKernel if histories else CountKernel
        parts.use_kernel(kernel(counts, habitat, curve, nodes, max_n))
        settings = {"detection": curve.name, "baseline": baseline, "density": density}
        chosen = settings | {"max_n": int(max_n), "histories": bool(histories), "spacing": spacing}
        about = parts.About("spatial_count", counts, habitat, chosen, SOURCES, MEANINGS)
        parts.attach(CountFamily(about, max_n, counts, nodes, curve))
    return model
