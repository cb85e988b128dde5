"""Simulated marking, and then sightings of marked and unmarked animals."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scrmodels.habitat.habitat import Habitat
from scrmodels.simulate.design import Seed, Simulation
from scrmodels.simulate.marked import closed
from scrmodels.survey.counts import Counts
from scrmodels.survey.marked import Survey
from scrmodels.survey.traps import Traps


def mark_resight(
    traps: Traps,
    habitat: Habitat,
    *,
    sigma: float,
    lam0_sight: float | ArrayLike,
    lam0: float | None = None,
    marked_share: float | None = None,
    N: int | None = None,
    D: float | None = None,
    detector: str = "multi",
    occasions: int = 3,
    sighting_traps: Traps | None = None,
    sighting_occasions: int = 5,
    identified: float = 1.0,
    random_seed: Seed = None,
) -> Simulation:
    """Simulate marking some animals, and then sighting both them and the unmarked.

    Parameters
    ----------
    traps, detector, occasions, lam0
        The marking, and its rate.
    marked_share
        In place of `lam0`: the chance that an animal has a mark already.
    sighting_traps, sighting_occasions, lam0_sight
        The sighting, by default at `traps`, and its Poisson rate.
    identified
        The chance that a mark is read. The other sightings of marks are in `unidentified`.
    habitat, sigma, N, D, random_seed
        As in `closed`.

    Returns
    -------
    Simulation
        A `Simulation` with `resightings` and `unmarked`. Its `survey` is the marking, or with
        `marked_share` the resightings. `truth["marked"]` lists the marked animals.

    Examples
    --------
    >>> study = scr.simulate.mark_resight(traps, habitat, N=60, sigma=20, lam0=0.2, lam0_sight=0.3)
    """
    if (lam0 is None) == (marked_share is None):
        raise ValueError("Give either lam0, the rate of marking, or marked_share.")
    rng, cameras = np.random.default_rng(random_seed), sighting_traps or traps
    survey = partial(closed, habitat=habitat, sigma=sigma, random_seed=rng)
    seen = survey(
        cameras, lam0=lam0_sight, N=N, D=D, detector="count", occasions=sighting_occasions
    )
    centres, sightings, marking = seen.truth["centre"], seen.survey.captures, None
    if marked_share is not None:
        marked = centres.index[rng.random(len(centres)) < marked_share]
    else:
        marking = survey(
            traps, lam0=lam0, centres=centres, detector=detector, occasions=occasions
        ).survey
        marked = marking.animals
    has_mark, total = sightings["animal"].isin(marked), sightings["count"]
    read = rng.binomial(total * has_mark, identified)

    def counts(times: pd.Series) -> Counts:
        table = np.zeros(seen.survey.effort.shape)
        np.add.at(table, (seen.survey.records.trap, seen.survey.records.occasion), times)
        return Counts(cameras, table)

    resightings = Survey(
        cameras, sightings.assign(count=read), detector="count", occasions=sighting_occasions
    )
    given = {"lam0": lam0, "lam0_sight": lam0_sight, "marked_share": marked_share}
    truth = seen.truth | given | {"identified": identified, "marked": list(marked)}
    return replace(
        seen,
        survey=marking or resightings,
        truth={name: value for name, value in truth.items() if value is not None},
        resightings=resightings,
        unmarked=counts(total * ~has_mark),
        unidentified=counts(total * has_mark - read) if identified < 1 else None,
    )
