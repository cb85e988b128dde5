"""The table of estimates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from scrmodels.compat import Fit, groups_of
from scrmodels.inference.convergence import diagnostics, scalar_draws


def summary(
    idata: Fit, var_names: str | Sequence[str] | None = None, *, interval: float = 0.95
) -> pd.DataFrame:
    """A row for each parameter: mean, sd, median, an equal-tailed interval and diagnostics."""
    posterior = groups_of(idata)["posterior"]
    names = [var_names] if isinstance(var_names, str) else list(var_names or ())
    if absent := [name for name in names if name not in posterior]:
        raise ValueError(f"The fit has no {absent[0]!r}. It has {', '.join(map(str, posterior))}.")
    rows = {
        label: describe(draws, interval)
        for label, draws in scalar_draws(posterior, names or None).items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").join(diagnostics(posterior, names or None))
    return table.rename_axis("parameter")


def describe(draws: np.ndarray, interval: float) -> dict[str, float]:
    if not 0 < interval < 1:
        raise ValueError(f"interval must be between 0 and 1, such as 0.95, not {interval}.")
    lower, median, upper = np.quantile(draws, [(1 - interval) / 2, 0.5, (1 + interval) / 2])
    spread = draws.std(ddof=1)
    return {"mean": draws.mean(), "sd": spread, "median": median, "lower": lower, "upper": upper}
