"""Point counts of unmarked, moving animals in distance bands (Royle et al., section 18.8)."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scrmodels import parts
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.distance_count import likelihood as bands
from scrmodels.models.distance_count import study
from scrmodels.models.distance_count.family import MEANINGS, SOURCES, DistanceFamily
from scrmodels.models.distance_count.kernel import DistanceKernel
from scrmodels.survey.split_counts import DistanceCounts


def distance_count(
    counts: DistanceCounts,
    habitat: Habitat,
    *,
    detection: parts.DetectionChoice = "halfnormal",
    simultaneous: bool = True,
    max_n: int | None = None,
    priors: parts.PriorMap | None = None,
) -> pm.Model:
    """Density from repeated point counts, of animals that move about their centres between them.

    Parameters
    ----------
    counts, habitat
        The counts by point, occasion and band, and where activity centres can be.
    detection
        A curve's name, or a PyTensor function of distance, sigma and p0.
    simultaneous
        If so, an animal has one location on each occasion, and the circles counted must not
        overlap. Otherwise it has moved again by each point's count.
    max_n
        The bound on N. By default, about three times what the counts suggest.
    priors
        Any of `psi`, `tau` (movement), `sigma` (detection) and `p0`, which is 1 unless it is given.

    Returns
    -------
    Model
        The model, for `scr.sample` or `pm.sample`.

    Examples
    --------
    >>> truth = {"N": 200, "sigma": 10, "tau": 5, "breaks": [0, 7, 14], "random_seed": 1}
    >>> counts = scr.simulate.distance_count(traps, habitat, **truth).survey
    >>> model = scr.distance_count(counts, habitat)
    """
    study.check_design(counts, habitat, simultaneous)
    curve, prior = (
        study.distance_curve(detection),
        parts.Priors(priors, study.default_priors(counts)),
    )
    max_n, centres, sources = study.starting_state(counts, habitat, max_n, simultaneous)
    radii, weights = map(pt.constant, bands.band_quadrature(counts.breaks))
    coords = {"band": np.arange(1, len(counts.breaks)), "detection": np.arange(len(sources))}

    with pm.Model(coords=coords) as model:
        # Detection falls with distance from the point, and is averaged over each band's area.
        psi = prior.make("psi", default=pm.Beta.dist(1, 1), domain=parts.PROBABILITY)
        tau = prior.make("tau")
        detected = pt.exp(curve.log_curve(radii, curve.variables(prior, counts.breaks[-1] / 2)))
        p = pm.Deterministic("p", (detected * weights).sum(axis=1), dims="band")

        # Which slots are animals, where their centres are, and which of them each detection was.
        z, s = parts.latent_centres(habitat, psi, max_n, centres)
        parts.abundance(z, psi, max_n, habitat, counts.unit)
        source = parts.start_at(
            pm.DiscreteUniform("source", 0, max_n - 1, dims="detection"), sources
        )

        # Locations are Normal(s, tau), and integrated out.
        pairs = bands.near_pairs(counts, z, s, source, tau)
        chance = bands.in_bands(pairs.distance, tau, counts.breaks) * p
        bands.observe(counts, z, pairs, chance, simultaneous=simultaneous)

        parts.use_kernel(DistanceKernel(counts, habitat, curve, max_n, simultaneous))
        settings = {"max_n": max_n, "detection": curve.name, "simultaneous": bool(simultaneous)}
        about = parts.About("distance_count", counts, habitat, settings, SOURCES, MEANINGS)
        nodes = radii, detected, pairs, chance, model["D"], curve
        parts.attach(DistanceFamily(about, max_n, counts, habitat, *nodes))
    return model
