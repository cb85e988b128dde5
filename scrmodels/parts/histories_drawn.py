"""From animals' rates at the traps near them to a new survey."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from scrmodels.engine.responses import ANYWHERE, HERE, SITE, after
from scrmodels.simulate.marked import animal_ids
from scrmodels.survey.detector_types import EXCLUSIVE
from scrmodels.survey.marked import Survey


def draw_survey(
    like: Survey,
    n_animals: int,
    animal: np.ndarray,
    trap: np.ndarray,
    counts: Callable[[int, np.ndarray], np.ndarray],
    rng: np.random.Generator,
    covariates: pd.DataFrame | None = None,
    measured: Mapping[str, np.ndarray] | None = None,
) -> Survey:
    """Draw a survey, for a simulator of your own.

    Parameters
    ----------
    like, n_animals
        The survey whose design is used, and the size of the population.
    animal, trap
        The positions of the pairs that could meet. A pair may recur.
    counts, rng
        `counts(occasion, responses)` draws each pair's detections on an occasion, from 0, given the
        bits of `engine.responses`. At traps that compete, `rng` keeps one of an animal's.
    covariates, measured
        A row for each animal; and what a detection of each pair would record, such as x and y.

    Returns
    -------
    Survey

    Examples
    --------
    >>> animal, trap, rng = np.array([0, 0, 1]), np.array([3, 4, 9]), np.random.default_rng(1)
    >>> scr.parts.draw_survey(survey, 2, animal, trap, lambda *_: rng.binomial(1, 0.5, 3), rng)
    """
    pair = np.unique(animal * len(like.traps) + trap, return_inverse=True)[1]
    anywhere, here, site = (np.zeros(n, int) for n in (n_animals, len(animal), len(like.traps)))
    records = []
    for k in range(like.n_occasions):
        drawn = counts(k, ANYWHERE * anywhere[animal] + HERE * here[pair] + SITE * site[trap])
        hit = np.flatnonzero(drawn * like.effort[trap, k])
        times = drawn[hit]
        if like.detector in EXCLUSIVE:
            # Any of its encounters is as likely as another to have come first.
            hit = hit[np.argsort(rng.exponential(size=len(hit)) / times)]
            hit = hit[np.unique(animal[hit], return_index=True)[1]]
            times = np.ones(len(hit), int)
        records.append(np.column_stack([hit, np.full(len(hit), k), times]))
        anywhere, here, site = (
            after(state, np.bincount(where, minlength=len(state)))
            for state, where in ((anywhere, animal[hit]), (here, pair[hit]), (site, trap[hit]))
        )
    ids, (hit, when, count) = animal_ids(n_animals), np.concatenate(records).astype(int).T
    captures = {"animal": ids[animal[hit]], "occasion": when + 1, "trap": like.traps.ids[trap[hit]]}
    captures |= {"count": count} | {name: v[hit] for name, v in (measured or {}).items()}
    labels = None if covariates is None else covariates.set_axis(ids)
    return like.with_captures(pd.DataFrame(captures), labels)
