"""Point counts of unmarked, moving animals in distance bands (Royle et al., section 18.8)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm

from scrmodels.engine.kernels.step import use_kernel
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.distance_count import likelihood as bands
from scrmodels.models.distance_count import study as point_counts
from scrmodels.models.distance_count.kernel import DistanceKernel
from scrmodels.parts.family import ModelSpec, record_spec
from scrmodels.parts.priors import PriorMap, Priors
from scrmodels.parts.slots import abundance, latent_centres
from scrmodels.survey.split_counts import DistanceCounts


def distance_count(
    counts: DistanceCounts,
    habitat: Habitat,
    *,
    detection: str | Callable[..., Any] = "halfnormal",
    simultaneous: bool = True,
    max_n: int | None = None,
    priors: PriorMap | None = None,
) -> pm.Model:
    """Density from repeated point counts, of animals that move about their centres between them.

    If counts are `simultaneous`, an animal has one location on each occasion, and the circles
    counted must not overlap. Otherwise it has moved again by each point's count. The priors are
    `psi`, `tau` (movement), `sigma` (detection) and `p0`, which is 1 unless it is given.
    """
    point_counts.check_design(counts, habitat, simultaneous)
    curve = point_counts.distance_curve(detection)
    prior = Priors(point_counts.default_priors(counts, curve), priors)
    max_n, centres, sources = point_counts.starting_state(counts, habitat, max_n, simultaneous)
    coords = {"band": np.arange(1, len(counts.breaks)), "detection": np.arange(len(sources))}

    with pm.Model(coords=coords) as model:
        psi, tau = prior.make("psi"), prior.make("tau")
        p = bands.band_detection(curve, curve.variables(prior), counts.breaks)
        pm.Deterministic("p", p, dims="band")

        z, s = latent_centres(habitat, psi, max_n, centres)
        abundance(z, psi, max_n, habitat, counts.unit)

        # Locations are Normal(s, tau), and integrated out. Which animal was counted is latent.
        source = pm.DiscreteUniform("source", 0, max_n - 1, dims="detection", initval=sources)
        pm.Potential(
            "counts", bands.log_likelihood(counts, z, s, source, tau, p, simultaneous=simultaneous)
        )

        use_kernel(DistanceKernel(counts, habitat, curve.name, max_n, simultaneous))
        settings = {"max_n": max_n, "detection": curve.name, "simultaneous": bool(simultaneous)}
        record_spec(ModelSpec("distance_count", "distance", counts, habitat, None, settings))
    return model
