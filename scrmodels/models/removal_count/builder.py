"""Removal counts of unmarked animals along a stream (Royle et al., section 18.9)."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scrmodels import parts
from scrmodels.models.removal_count import likelihood as removal
from scrmodels.models.removal_count.family import MEANINGS, SOURCES, RemovalFamily
from scrmodels.models.removal_count.kernel import RemovalKernel
from scrmodels.survey.split_counts import RemovalCounts


def removal_count(
    counts: RemovalCounts,
    *,
    distances: removal.Distances = None,
    max_n: int | None = None,
    priors: parts.PriorMap | None = None,
) -> pm.Model:
    """Abundance on each occasion, from animals that move among segments and gradually leave.

    Parameters
    ----------
    counts
        The catches by segment, occasion and pass.
    distances
        Between segments, in place of straight lines: a DataFrame labelled by segment, or an array.
    max_n
        The bound on N. By default, five times the largest catch of one occasion, plus 50.
    priors
        Any of `psi`, `phi` (staying available), `tau` (movement) and `p` (capture).

    Returns
    -------
    Model
        The model, for `scr.sample` or `pm.sample`.

    Examples
    --------
    >>> model = scr.removal_count(scr.datasets.load("salamander").survey, max_n=300)
    """
    matrix, spacing = removal.stream_of(counts, distances)
    start, prior = removal.starting_state(counts, matrix, max_n), parts.Priors(priors)
    max_n, occasions = len(start.z), np.arange(1, counts.n_occasions + 1)
    segment, occasion, _ = np.nonzero(counts.made)

    with pm.Model(coords={"individual": np.arange(max_n), "occasion": occasions}) as model:
        flat = {"default": pm.Beta.dist(1, 1), "domain": parts.PROBABILITY}
        psi, phi = prior.make("psi", **flat), prior.make("phi", **flat)
        tau = prior.make("tau", default=pm.LogNormal.dist(np.log(spacing), 1.0))
        p = prior.make("p", **flat)

        # Which slots are animals, and for how long each stays available.
        z = parts.start_at(pm.Bernoulli("z", psi, dims="individual"), start.z)
        last = removal.last_occasion("last", phi, start)
        available = z[:, None] * (occasions <= last[:, None])
        pm.Deterministic("N", available.sum(axis=0), dims="occasion")

        # Each has a centre s, and is in a nearby segment u on each occasion.
        s = parts.start_at(pm.DiscreteUniform("s", 0, len(matrix) - 1, dims="individual"), start.s)
        u = removal.locations("u", removal.log_movement(matrix, tau), s, start)

        # Each pass catches some of those that earlier passes left.
        present = removal.animals_present(u, available, counts)[segment, occasion]
        removed = pt.constant(removal.removed_before(counts.counts)[counts.made])
        pm.Binomial("catch", present - removed, p, observed=counts.counts[counts.made])

        parts.use_kernel(RemovalKernel(counts, matrix))
        settings = {"max_n": max_n, "distances": "straight" if distances is None else "given"}
        about = parts.About("removal_count", counts, None, settings, SOURCES, MEANINGS)
        parts.attach(RemovalFamily(about, max_n, counts, matrix, removed))
    return model
