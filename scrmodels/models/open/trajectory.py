"""How an open population changed, and what became of each animal."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from scrmodels.compat import Fit
from scrmodels.results.stored import Stored
from scrmodels.results.summary import describe
from scrmodels.survey.plot import BLUE, VERMILION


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
    Rows for `N`, the animals that were there, and `D`, the expected density. `p_decline` is the
    probability that the ratio is below 1.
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
        rows[name] = describe((after / np.where(before, before, np.nan))[before > 0], interval)
        rows[name]["p_decline"] = falls
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("ratio of")


def chance_alive(idata: Fit) -> pd.DataFrame:
    """The probability that each detected animal was alive and in the habitat, by session.

    Parameters
    ----------
    idata
        A fit of `open_scr`, or of `cjs_scr`, which has NaN before an animal's first capture.
    """
    stored = _open_fit(idata, "alive")
    return stored.posterior["alive"].astype(float).mean(("chain", "draw"), skipna=False).to_pandas()


def plot_trajectory(
    idata: Fit, parameter: str = "N", *, interval: float = 0.95, ax: Axes | None = None
) -> Axes:
    """A variable's median and interval over time, with a line for each class that it has.

    Parameters
    ----------
    idata
        A fit of `open_scr` or `cjs_scr`.
    parameter
        One that differs by session, such as "N" or "D", or by interval, such as "recruits".
    """
    stored = _open_fit(idata, parameter)
    variable, times = stored.posterior[parameter], np.cumsum([0, *stored.note("settings")["intervals"]])
    if variable.dims[2:3] not in (("session",), ("interval",)):
        raise ValueError(f"{parameter} is the same in every session, so it has no trajectory.")
    at = times if "session" in variable.dims else (times[1:] + times[:-1]) / 2
    levels = [(1 - interval) / 2, 0.5, (1 + interval) / 2]
    bands = np.quantile(stored.draws(parameter), levels, axis=0).reshape(3, len(at), -1)
    labels = pd.MultiIndex.from_product([variable[d].to_numpy() for d in variable.dims[3:]] or [[""]])
    ax = ax or plt.subplots(figsize=(6.0, 3.8), layout="constrained")[1]
    for n, (lower, median, upper) in enumerate(bands.transpose(2, 0, 1)):
        colour = (BLUE, VERMILION)[n] if n < 2 else f"C{n}"
        ax.fill_between(at, lower, upper, color=colour, alpha=0.2, lw=0)
        ax.plot(at, median, "o-", color=colour, label=", ".join(labels[n]))
    if len(labels) > 1:
        ax.legend(frameon=False)
    unit = variable.attrs.get("units")
    ax.set_xticks(times, stored.sessions, parse_math=False)
    ax.set(xlabel="session", ylabel=parameter + (f" ({unit})" if unit else ""), ylim=(0, None))
    ax.set_title(f"{parameter}: medians and {interval:.0%} intervals")
    return ax


def _open_fit(idata: Fit, needed: str) -> Stored:
    stored = Stored(idata)
    if "alive" not in stored.posterior or "intervals" not in stored.note("settings"):
        raise ValueError(f"This needs a fit of an open population, not of {stored.builder}.")
    if needed not in stored.posterior:
        raise ValueError(f"This {stored.builder} fit has no {needed}.")
    return stored
