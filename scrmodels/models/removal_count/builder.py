"""Removal counts of unmarked animals along a stream (Royle et al., section 18.9)."""

from typing import Any

import numpy as np
import pymc as pm

from scrmodels.engine.kernels.step import use_kernel
from scrmodels.models.removal_count import likelihood as removal
from scrmodels.models.removal_count.kernel import RemovalKernel
from scrmodels.parts.family import ModelSpec, record_spec
from scrmodels.parts.priors import PROBABILITY, Default, PriorMap, Priors
from scrmodels.survey.segment_distances import segment_distances, typical_spacing
from scrmodels.survey.split_counts import RemovalCounts


def removal_count(
    counts: RemovalCounts,
    *,
    distances: Any = None,
    max_n: int | None = None,
    priors: PriorMap | None = None,
) -> pm.Model:
    """Abundance on each occasion, from animals that move among segments and gradually leave.

    `distances` between segments replace straight lines: a DataFrame labelled by segment, or an
    array. The priors are `psi`, `phi` (staying available), `tau` (movement) and `p` (capture).
    """
    if not isinstance(counts, RemovalCounts):
        raise TypeError(
            f"removal_count needs the result of read_removal_counts, not {type(counts).__name__}."
        )
    matrix = segment_distances(counts.traps, distances)
    start = removal.starting_state(counts, matrix, max_n)
    defaults = {name: Default(pm.Beta.dist(1, 1), PROBABILITY) for name in ("psi", "phi", "p")}
    defaults["tau"] = Default(pm.LogNormal.dist(np.log(typical_spacing(matrix)), 1.0))
    prior = Priors(defaults, priors)
    occasions = np.arange(1, counts.n_occasions + 1)
    segment, occasion, _ = np.nonzero(counts.made)
    removed_before = (counts.counts.cumsum(axis=2) - counts.counts)[counts.made]

    with pm.Model(coords={"individual": np.arange(len(start.z)), "occasion": occasions}) as model:
        psi, phi, tau, p = (prior.make(name) for name in ("psi", "phi", "tau", "p"))

        z = pm.Bernoulli("z", psi, dims="individual", initval=start.z)
        last = removal.last_occasion("last", phi, start)
        available = z[:, None] * (occasions <= last[:, None])
        pm.Deterministic("N", available.sum(axis=0), dims="occasion")

        s = pm.DiscreteUniform("s", 0, len(matrix) - 1, dims="individual", initval=start.centre)
        u = removal.locations("u", removal.log_movement(matrix, tau), s, start)

        present = removal.animals_present(u, available, counts)
        remaining = present[segment, occasion] - removed_before
        pm.Binomial("catch", remaining, p, observed=counts.counts[counts.made])

        use_kernel(RemovalKernel(counts, matrix))
        settings = {
            "max_n": len(start.z),
            "distances": "straight" if distances is None else "given",
        }
        record_spec(ModelSpec("removal_count", "removal", counts, None, matrix, settings))
    return model
