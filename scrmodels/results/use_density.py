"""Density as space use, and the distance between two such maps (Milleret et al. 2019)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from scrmodels.compat import Fit
from scrmodels.errors import DataError
from scrmodels.limits import MAX_MESH_CELLS
from scrmodels.results.centres import centres_by_draw
from scrmodels.results.predict import as_frame, parameter_draws
from scrmodels.results.stored import Stored
from scrmodels.simulate.design import Simulation

DRAWS_AVERAGED = 400


def space_use_density(
    source: Fit | Simulation, spacing: float, *, bounds: Sequence[float] | None = None
) -> xr.DataArray:
    """Map how much each place is used: the sum over all animals of exp(-d² / (2 sigma²)).

    Parameters
    ----------
    source
        A fit, for the posterior mean, or a simulation, for the truth.
    spacing
        The width of a cell.
    bounds
        xmin, xmax, ymin, ymax. By default the traps' extent and half a cell, which leaves the
        buffer out.

    Returns
    -------
    DataArray
        On (y, x). It is a sum of weights, and not a number per unit of area.

    Examples
    --------
    >>> scr.space_use_density(idata, traps.spacing / 2)
    """
    if isinstance(source, Simulation):
        traps = source.survey.traps
        populations = [(np.asarray(source.truth["centre"]), source.truth["sigma"])]
    else:
        stored = Stored(source)
        if stored.sessions or "sigma_design" in stored.groups or "sigma" not in stored.posterior:
            raise ValueError("A space-use map needs one session and one sigma for all animals.")
        traps, sigma = stored.traps(), parameter_draws(stored, "sigma", as_frame(None))[:, 0]
        draws, draw, xy = centres_by_draw(stored, 0)
        chosen = draws[:: -(-len(draws) // DRAWS_AVERAGED)]
        populations = [(xy[draw == one], sigma[one]) for one in chosen]
    if bounds is None:
        bounds = list(np.c_[traps.xy.min(0) - spacing / 2, traps.xy.max(0) + spacing / 2].ravel())
    xmin, xmax, ymin, ymax = bounds
    if not 0 < (xmax - xmin) * (ymax - ymin) < MAX_MESH_CELLS * spacing**2 or spacing <= 0:
        raise DataError(
            f"spacing={spacing} must cut the bounds into 1 to {MAX_MESH_CELLS:,} cells."
        )
    x, y = (
        np.arange(xmin + spacing / 2, xmax, spacing),
        np.arange(ymin + spacing / 2, ymax, spacing),
    )
    total = np.zeros((len(y), len(x)))
    for centres, scale in populations:
        across, along = (
            np.exp(-0.5 * ((axis - centres[:, [n]]) / scale) ** 2) for n, axis in enumerate((x, y))
        )
        total += along.T @ across
    coords = {"y": ("y", y, {"units": traps.unit}), "x": ("x", x, {"units": traps.unit})}
    notes = {"crs": traps.crs or "", "spacing": spacing}
    return xr.DataArray(total / len(populations), coords, ("y", "x"), "space_use", notes)


def map_error(predicted: xr.DataArray, true: xr.DataArray) -> float:
    """How far apart the patterns of two maps are.

    Parameters
    ----------
    predicted, true
        Maps on one grid, such as `space_use_density` gives.

    Returns
    -------
    float
        Their mean absolute difference, once each is scaled to sum to 1.

    Examples
    --------
    >>> use = scr.space_use_density(idata, traps.spacing / 2)
    >>> scr.map_error(use, true=0 * use + 1)  # against even use
    """
    predicted, true = xr.align(predicted, true, join="exact")
    return float(abs(predicted / predicted.sum() - true / true.sum()).mean())
