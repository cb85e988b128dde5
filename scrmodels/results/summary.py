"""The table of estimates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from scrmodels.compat import Fit, groups_of
from scrmodels.inference.convergence import diagnostics, scalar_draws
from scrmodels.results.units import in_unit, units_of


def summary(
    idata: Fit,
    var_names: str | Sequence[str] | None = None,
    *,
    interval: float = 0.95,
    per: str | None = None,
) -> pd.DataFrame:
    """The table of estimates.

    Parameters
    ----------
    idata
        A fit.
    var_names
        The variables to show. By default, all but the states of single animals.
    interval
        The share of the posterior between `lower` and `upper`, which leave equal tails.
    per
        The area that densities are per: "ha", "km2" or "100km2". By default it is a hectare, or a
        km² if coordinates are in km. Coefficients and intercepts stay as they were fitted.

    Returns
    -------
    DataFrame
        A row for each parameter, with its mean, SD, median, interval, Monte Carlo error, effective
        sample sizes and R-hat. With `per`, a last column gives each row's `unit`.

    Examples
    --------
    >>> scr.summary(idata)
    >>> scr.summary(idata, ["N", "D"], interval=0.9, per="km2")
    """
    posterior = in_unit(groups_of(idata)["posterior"], per)
    names = [var_names] if isinstance(var_names, str) else list(var_names or ())
    if absent := [name for name in names if name not in posterior]:
        raise ValueError(f"The fit has no {absent[0]!r}. It has {', '.join(map(str, posterior))}.")
    rows = {
        label: describe(draws, interval)
        for label, draws in scalar_draws(posterior, names or None).items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").join(diagnostics(posterior, names or None))
    if per is not None:
        table["unit"] = units_of(posterior, table.index)
    return table.rename_axis("parameter")


def describe(draws: np.ndarray, interval: float) -> dict[str, float]:
    if not 0 < interval < 1:
        raise ValueError(f"interval must be between 0 and 1, such as 0.95, not {interval}.")
    lower, median, upper = np.quantile(draws, [(1 - interval) / 2, 0.5, (1 + interval) / 2])
    spread = draws.std(ddof=1)
    return {"mean": draws.mean(), "sd": spread, "median": median, "lower": lower, "upper": upper}
