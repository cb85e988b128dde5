"""Simulated fixes of collared animals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from scrmodels.habitat.habitat import Habitat
from scrmodels.simulate.design import Seed, Simulation
from scrmodels.survey.telemetry import Telemetry

OFFERS = 20_000


def telemetry(
    study: Simulation,
    collared: int | Sequence[str],
    *,
    fixes: int = 20,
    selection: Mapping[str, float] | None = None,
    random_seed: Seed = None,
) -> Simulation:
    """Add collars to a simulated study: independent fixes, Normal about each centre.

    Parameters
    ----------
    study, random_seed
        From `closed` or the like, and the seed of the fixes.
    collared, fixes
        The animals' ids, or how many to choose from the whole population; and the fixes of each.
    selection
        The effects of habitat covariates on the log of a place's use. It leaves the study's
        detections as they are, so give `closed` a `lam0` by trap that follows it.

    Returns
    -------
    Simulation
        The study, with its `telemetry`.

    Examples
    --------
    >>> study = scr.simulate.closed(traps, habitat, N=50, sigma=20, lam0=0.2, random_seed=1)
    >>> fixes = scr.simulate.telemetry(study, 5, random_seed=1).telemetry
    """
    rng, centres = np.random.default_rng(random_seed), study.truth["centre"]
    if isinstance(collared, int | np.integer):
        collared = list(rng.choice(centres.index, collared, replace=False))
    sigma = np.broadcast_to(study.truth["sigma"], (len(centres), 1, 1)).ravel()
    places = [np.zeros((0, 2))]
    for i in map(centres.index.get_loc, collared):
        offers = rng.normal(centres.iloc[i], sigma[i], (OFFERS if selection else fixes, 2))
        if selection and isinstance(study.habitat, Habitat):
            covariates = study.habitat.covariates_at(offers)[list(selection)].to_numpy(float)
            use = np.nan_to_num(np.exp(covariates @ list(selection.values())))
            offers = rng.choice(offers, fixes, p=use / use.sum())
        places.append(offers)
    traps = study.survey.traps
    made = Telemetry(np.repeat(collared, fixes), np.vstack(places), unit=traps.unit, crs=traps.crs)
    more = {"selection_coef": [*selection.values()]} if selection else {}
    return replace(study, telemetry=made, truth=study.truth | more)
