"""Random walks on the log of a positive parameter, under its prior's table."""

import numpy as np
from numba import njit

from scrmodels.engine.kernels.tables import PriorTable, log_prior


@njit(cache=True, error_model="numpy")
def log_step(prior: PriorTable, old: float, new: float) -> float:
    """The log ratio of the prior and of the Jacobian, for a step that is symmetric in the log."""
    return log_prior(prior, new, 0) - log_prior(prior, old, 0) + np.log(new / old)


@njit(cache=True)
def walk(
    value: float, scale: float, prior: PriorTable, rng: np.random.Generator
) -> tuple[float, float]:
    """A proposal, and all of its log acceptance ratio but the likelihood's part."""
    new = value * np.exp(scale * rng.standard_normal())
    return new, log_step(prior, value, new)
