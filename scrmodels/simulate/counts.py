"""Simulated counts of unmarked animals."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from scrmodels.habitat.habitat import Habitat
from scrmodels.simulate.design import Seed, Simulation
from scrmodels.simulate.marked import closed
from scrmodels.survey.counts import Counts
from scrmodels.survey.marked import Survey
from scrmodels.survey.traps import Traps


def spatial_count(
    traps: Traps,
    habitat: Habitat,
    *,
    sigma: float,
    lam0: float | ArrayLike,
    N: int | None = None,
    D: float | None = None,
    centres: ArrayLike | None = None,
    occasions: int = 5,
    detection: str | Callable[[np.ndarray], np.ndarray] = "halfnormal",
    shape: float | None = None,
    effort: ArrayLike | None = None,
    random_seed: Seed = None,
) -> Simulation:
    """Simulate Poisson encounters, and keep only their totals.

    Parameters
    ----------
    lam0
        A rate, or an array that broadcasts to (trap, occasion).
    traps, habitat, sigma, N, D, centres, occasions, detection, shape, effort, random_seed
        As in `closed`.

    Returns
    -------
    Simulation
        A `Simulation`, whose `truth["histories"]` holds the encounters that the counts hide. If
        there are none, a DataError says so.

    Examples
    --------
    >>> study = scr.simulate.spatial_count(traps, habitat, N=25, sigma=20, lam0=0.5, random_seed=1)
    """
    marked = closed(
        traps,
        habitat,
        sigma=sigma,
        lam0=lam0,
        N=N,
        D=D,
        centres=centres,
        detector="count",
        occasions=occasions,
        detection=detection,
        shape=shape,
        effort=effort,
        random_seed=random_seed,
    )
    survey: Survey = marked.survey
    totals = np.zeros(survey.effort.shape)
    np.add.at(totals, (survey.records.trap, survey.records.occasion), survey.records.times)
    truth = marked.truth | {"histories": survey.captures.drop(columns="died")}
    return Simulation(Counts(traps, totals, effort=effort), habitat, truth)
