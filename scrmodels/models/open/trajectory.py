"""How an open population changed, and what became of each animal."""

import numpy as np
import pandas as pd

from scrmodels.compat import Fit
from scrmodels.results.stored import Stored
from scrmodels.results.summary import describe


def population_change(
    idata: Fit, start: object = None, end: object = None, *, interval: float = 0.95
) -> pd.DataFrame:
    """The ratio of the population in one session to that in an earlier one.

    Parameters
    ----------
    idata
        A fit of `open_scr`.
    start, end
        The two sessions, by default the first and the last.
    interval
        The share of the posterior between `lower` and `upper`.

    Returns
    -------
    DataFrame
        Rows for `N`, the animals that were there, and `D`, the expected density. `p_decline` is the
        probability that the ratio is below 1.

    Examples
    --------
    >>> birds = scr.datasets.load("ovenbird")
    >>> fit = scr.sample(scr.open_scr(birds.survey, birds.habitat))  # doctest: +SKIP
    >>> scr.population_change(fit, start=2006, end=2009)  # doctest: +SKIP
    """
    stored = _open_fit(idata, "N")
    first = 0 if start is None else stored.position(start)
    last = len(stored.sessions) - 1 if end is None else stored.position(end)
    if first >= last:
        raise ValueError(f"start must come before end, in the order {stored.sessions}.")
    rows = {}
    for name in ("N", "D"):
        before, after = stored.draws(name)[:, [first, last]].T
        falls = np.mean(after < (1 - 1e-12) * before)
        rows[name] = describe(after[before > 0] / before[before > 0], interval)
        rows[name]["p_decline"] = falls
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("ratio of")


def chance_alive(idata: Fit) -> pd.DataFrame:
    """The probability that each detected animal was alive and in the habitat, by session.

    Parameters
    ----------
    idata
        A fit of `open_scr`, or of `cjs_scr`, which has NaN before an animal's first capture.

    Returns
    -------
    DataFrame
        A row for each animal, and a column for each session.

    Examples
    --------
    >>> birds = scr.datasets.load("ovenbird")
    >>> scr.chance_alive(scr.sample(scr.open_scr(birds.survey, birds.habitat)))  # doctest: +SKIP
    """
    stored = _open_fit(idata, "alive")
    return stored.posterior["alive"].astype(float).mean(("chain", "draw"), skipna=False).to_pandas()


def _open_fit(idata: Fit, needed: str) -> Stored:
    stored = Stored(idata)
    if "alive" not in stored.posterior or "intervals" not in stored.note("settings"):
        raise ValueError(f"This needs a fit of an open population, not of {stored.builder}.")
    if needed not in stored.posterior:
        raise ValueError(f"This {stored.builder} fit has no {needed}.")
    return stored
