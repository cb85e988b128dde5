"""Which variables count as parameters, and how well their chains mixed."""

import itertools
import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from scrmodels.inference import mixing
from scrmodels.parts.run import Run

# In a fit that does not name its latent states, they are the variables with one of these dims.
LATENT_DIMS = {"animal", "individual", "trap", "segment", "cell", "axis", "detection"}
# Of a larger variable that is not asked for by name, this many elements are taken, evenly spread.
MAX_ELEMENTS = 1000
LEADING = ("N", "D", "sigma", "p0", "lam0")
MAX_RHAT = 1.01
MIN_ESS = 400


def parameter_names(posterior: xr.Dataset) -> list[str]:
    if "latent" in posterior.attrs:
        latent = json.loads(posterior.attrs["latent"])
    else:
        latent = [name for name, v in posterior.data_vars.items() if LATENT_DIMS & set(v.dims)]
    names = [
        str(name)
        for name, variable in posterior.data_vars.items()
        if variable.dims[:2] == ("chain", "draw")
        and name not in latent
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
        every = -(-values.shape[2] // MAX_ELEMENTS) if names is None else 1
        for position, label in itertools.islice(enumerate(labels), 0, None, max(every, 1)):
            suffix = f"[{', '.join(map(str, label))}]" if label else ""
            columns[name + suffix] = values[..., position]
    return columns


def diagnostics(posterior: xr.Dataset, names: list[str] | None = None) -> pd.DataFrame:
    """Monte Carlo error, effective sample sizes and R-hat. They are NaN for a fixed parameter."""
    columns = scalar_draws(posterior, names)
    table = pd.DataFrame(np.nan, list(columns), ["mcse_mean", "ess_bulk", "ess_tail", "r_hat"])
    varying = [label for label, draws in columns.items() if np.ptp(draws) > 0]
    if varying and posterior.sizes["draw"] >= 4:
        stacked = np.stack([columns[label] for label in varying])
        with np.errstate(invalid="ignore", divide="ignore"):
            for measure in mixing.mcse_mean, mixing.ess_bulk, mixing.ess_tail:
                table.loc[varying, measure.__name__] = measure(stacked)
            if posterior.sizes["chain"] > 1:
                table.loc[varying, "r_hat"] = mixing.r_hat(stacked)
    return table


def convergence_doubts(run: Run) -> Iterator[str]:
    table = diagnostics(run.posterior)
    sampled = [rv.name for rv in run.model.free_RVs if rv.dtype.startswith("float")]
    stuck = [name for name in sampled if name in table.index and not np.ptp(run.draws(name))]
    if stuck and run.n_draws > 1:
        yield (
            f"The sampler never moved {stuck[0]}, so the estimates mean nothing. Check that the "
            "log density and its gradient are finite near the start, or pass initvals."
        )
    high = table["r_hat"][table["r_hat"] > MAX_RHAT]
    if len(high):
        yield (
            f"The chains disagree: R-hat is {high.max():.3f} for {high.idxmax()}, above "
            f"{MAX_RHAT}. Raise tune and draws."
        )
    low = table["ess_bulk"][table["ess_bulk"] < MIN_ESS]
    if len(low):
        yield (
            f"The effective sample size (ESS) is {low.min():.0f} for {low.idxmin()}, below "
            f"{MIN_ESS}, so the estimates carry Monte Carlo error. Raise draws."
        )
    stats = run.groups.get("sample_stats")
    if stats is not None and "diverging" in stats and (count := int(stats["diverging"].sum())):
        yield (
            f"{count} of {run.n_draws} draws were divergences, so part of the posterior may have "
            "been missed. Raise target_accept, or use firmer priors."
        )
