"""Which variables count as parameters, and how well their chains mixed."""

import itertools
import warnings

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

# A variable with one of these dims is a latent state, such as a centre, and not a parameter.
LATENT_DIMS = {"animal", "individual", "trap", "segment", "cell", "axis", "detection"}
MAX_ELEMENTS = 200
LEADING = ("N", "D", "sigma", "p0", "lam0")


def parameter_names(posterior: xr.Dataset) -> list[str]:
    names = [
        str(name)
        for name, variable in posterior.data_vars.items()
        if variable.dims[:2] == ("chain", "draw")
        and not LATENT_DIMS & set(variable.dims)
        and np.prod(variable.shape[2:]) <= MAX_ELEMENTS
        and not str(name).endswith(("__", "_scaled"))
    ]
    return sorted(names, key=lambda name: LEADING.index(name) if name in LEADING else len(LEADING))


def scalar_draws(posterior: xr.Dataset, names: list[str] | None = None) -> dict[str, np.ndarray]:
    """(chain, draw) arrays by label, such as "sigma" or "N[2005]"."""
    columns = {}
    for name in parameter_names(posterior) if names is None else names:
        variable = posterior[name]
        labels = itertools.product(*(variable[dim].to_numpy() for dim in variable.dims[2:]))
        values = variable.to_numpy().reshape(*variable.shape[:2], -1).astype(float)
        for position, label in enumerate(labels):
            suffix = f"[{', '.join(map(str, label))}]" if label else ""
            columns[name + suffix] = values[..., position]
    return columns


def diagnostics(posterior: xr.Dataset, names: list[str] | None = None) -> pd.DataFrame:
    """Monte Carlo error, effective sample sizes and R-hat. They are NaN for a fixed parameter."""
    columns = scalar_draws(posterior, names)
    table = pd.DataFrame(np.nan, list(columns), ["mcse_mean", "ess_bulk", "ess_tail", "r_hat"])
    varying = [label for label, draws in columns.items() if np.ptp(draws) > 0]
    if varying and posterior.sizes["draw"] >= 4:
        stacked = np.stack([columns[label] for label in varying], axis=-1)
        data = xr.Dataset({"value": (("chain", "draw", "parameter"), stacked)})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            table.loc[varying, "mcse_mean"] = az.mcse(data, method="mean")["value"].to_numpy()
            for method in ("bulk", "tail"):
                table.loc[varying, f"ess_{method}"] = az.ess(data, method=method)[
                    "value"
                ].to_numpy()
            if posterior.sizes["chain"] > 1:
                table.loc[varying, "r_hat"] = az.rhat(data)["value"].to_numpy()
    return table
