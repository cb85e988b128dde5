"""A prior for sigma from what is published about home ranges."""

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable
from scipy.special import ndtri

SQUARE_METRES = {"m2": 1.0, "ha": 1e4, "km2": 1e6}
METRES = {"m": 1.0, "km": 1e3}


def home_range_prior(
    area: ArrayLike, *, area_unit: str, unit: str = "m", isopleth: float = 0.95
) -> TensorVariable:
    """A log-normal prior for the half-normal's sigma, from what is known of home ranges.

    A circular normal range has area = -2 log(1 - isopleth) pi sigma².

    Parameters
    ----------
    area, area_unit
        (low, high), between which the typical home range lies with 95% probability, in "m2", "ha"
        or "km2".
    unit
        That of the traps' coordinates.
    isopleth
        The share of an animal's activity that those areas hold.

    Returns
    -------
    TensorVariable
        A distribution, for `priors`.

    Examples
    --------
    >>> priors = {"sigma": scr.home_range_prior((0.4, 1.2), area_unit="ha")}
    """
    limits = np.asarray(area, float)
    if limits.shape != (2,) or not 0 < limits[0] < limits[1] < np.inf:
        raise ValueError(
            f"area must be (low, high), with 0 < low < high, not {area!r}. From a single published "
            "figure, give a range around it that reflects your doubt."
        )
    squared = str(area_unit).replace("²", "2")
    if squared not in SQUARE_METRES:
        raise ValueError(f"area_unit must be one of {list(SQUARE_METRES)}, not {area_unit!r}.")
    if unit not in METRES:
        raise ValueError(f"unit must be 'm' or 'km', not {unit!r}.")
    if not 0 < isopleth < 1:
        raise ValueError(f"isopleth must be between 0 and 1, such as 0.95, not {isopleth}.")
    sigmas = np.sqrt(limits * SQUARE_METRES[squared] / (-2 * np.log1p(-isopleth) * np.pi))
    low, high = np.log(sigmas / METRES[unit])
    return pm.LogNormal.dist((low + high) / 2, (high - low) / (2 * ndtri(0.975)))
