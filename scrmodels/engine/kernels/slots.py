"""Compiled bookkeeping of slots, for the kernels that move z and s."""

import numpy as np
from numba import njit

from scrmodels.engine.kernels.moves import pick
from scrmodels.habitat.region import Region, uniform_point


@njit(cache=True)
def members_first(z: np.ndarray) -> tuple[np.ndarray, int]:
    """The slots in order, members before the rest, and the number of members."""
    order, n = np.empty(len(z), np.int64), 0
    for i in range(len(z)):
        order[i] = i
        if z[i]:
            order[n], order[i] = order[i], order[n]
            n += 1
    return order, n


@njit(cache=True)
def redraw_spare(
    region: Region, s: np.ndarray, spare: np.ndarray, times: int, rng: np.random.Generator
) -> None:
    """Draw the centres of some of the slots `spare`, which are not members, from their prior."""
    for _ in range(times if len(spare) else 0):
        i = spare[pick(len(spare), rng)]
        s[i, 0], s[i, 1] = uniform_point(region, rng)


@njit(cache=True)
def stride(scale: float, rng: np.random.Generator) -> float:
    """A step size about `scale`. The best one changes as a chain moves, so no one size will do."""
    share = rng.random()
    return scale * (0.3 + 2.7 * share * share * share)


@njit(cache=True, error_model="numpy")
def log_birth(psi: float, n: int, slots: int, on_n: np.ndarray) -> float:
    """The log prior and proposal ratio for making a random spare slot a member, besides `n`."""
    return np.log(psi * (slots - n) / ((1 - psi) * (n + 1))) + on_n[n + 1] - on_n[n]
