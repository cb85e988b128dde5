"""Small compiled pieces that kernels share."""

import numpy as np
from numba import njit

from scrmodels.engine.kernels.tables import PriorTable, log_prior


@njit(cache=True)
def accept(log_ratio: float, rng: np.random.Generator) -> bool:
    """The Metropolis rule. NaN is a rejection."""
    return log_ratio >= 0 or -rng.standard_exponential() < log_ratio


@njit(cache=True)
def pick(n: int, rng: np.random.Generator) -> int:
    """One of 0 to n - 1. Compiled, `rng.integers` is several times slower."""
    return int(rng.random() * n)


@njit(cache=True)
def adapt(scales: np.ndarray, which: int, accepted: bool, gain: float) -> None:
    """Nudge a random walk's scale towards 35% acceptance, within bounds that keep it finite."""
    if gain > 0:
        scales[which] = min(max(scales[which] * (1 + 0.2 * gain * (accepted - 0.35)), 1e-9), 1e9)


@njit(cache=True)
def log_membership(psi: float, n: int, slots: int) -> float:
    """The log probability of one z with `n` members."""
    return (n * np.log(psi) if n else 0.0) + ((slots - n) * np.log1p(-psi) if n < slots else 0.0)


@njit(cache=True)
def update_psi(
    psi: float, n: int, slots: int, prior: PriorTable, rng: np.random.Generator
) -> float:
    """A reversible update of psi, given that `n` of the `slots` are members."""
    if not prior.free:
        return psi
    if rng.random() < 0.8:
        proposal = rng.beta(n + 1.0, slots - n + 1.0)
        log_ratio = 0.0
    else:
        # The draw above is exact for a flat prior. This one serves a prior that outweighs z.
        proposal = psi * np.exp(rng.standard_normal() * 10 ** (-3 * rng.random()))
        if proposal >= 1:
            return psi
        log_ratio = log_membership(proposal, n + 1, slots + 1)
        log_ratio -= log_membership(psi, n + 1, slots + 1)
    log_ratio += log_prior(prior, proposal, 0) - log_prior(prior, psi, 0)
    return proposal if accept(log_ratio, rng) else psi
