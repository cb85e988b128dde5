"""Two updates of the removal model's movement scale.

Given every centre and location, tau is known far better than the catches know it, and so can only
creep. With them summed out it strides, but then every centre changes, which an edited model may
refuse. The kernel uses both.
"""

import numpy as np
from numba import njit
from numpy.random import Generator

from scrmodels.engine.kernels.moves import accept
from scrmodels.models.removal_count.moves import (
    Animals,
    Movement,
    Stream,
    log_path,
    relocate,
    stay_of,
)


@njit(cache=True)
def log_paths(animals: Animals, movement: Movement) -> float:
    """The log probability of the available animals' locations, given their centres."""
    result = 0.0
    for i in range(len(animals.s)):
        result += log_path(movement, animals.s[i], animals.u[i])
    return result


@njit(cache=True)
def try_summed(
    stream: Stream,
    animals: Animals,
    old: Movement,
    new: Movement,
    p: float,
    log_ratio: float,
    rng: Generator,
) -> bool:
    """Accept or reject `new` with centres and uncaught locations summed out, then draw them."""
    s, u, caught = animals.s, animals.u, _draw_caught(stream, animals, rng)
    evade, weights = np.empty((u.shape[1], len(new.chance))), np.empty(len(new.chance))
    for k, g in np.ndindex(evade.shape):
        evade[k, g] = (1 - p) ** stream.passes[g, k]
    for reach, sign in (old.chance, -1.0), (new.chance, 1.0):
        missed = evade @ reach
        for i in range(len(s)):
            log_ratio += sign * _weigh_centres(u, caught, i, reach, missed, weights)
    if not accept(log_ratio, rng):
        return False

    for i in range(len(s)):
        stay = stay_of(u, i)
        if stay:
            _weigh_centres(u, caught, i, reach, missed, weights)
            s[i] = _choose(weights, rng.random())
        for k in range(stay):
            if not caught[i, k]:
                for g in range(len(weights)):
                    weights[g] = reach[g, s[i]] * evade[k, g]
                relocate(animals, i, k, _choose(weights, rng.random()))
    return True


@njit(cache=True)
def _draw_caught(stream: Stream, animals: Animals, rng: Generator) -> np.ndarray:
    """Of the animals in a segment, any are as likely as any others to be the ones caught."""
    u, needed, left = animals.u, stream.caught.copy(), animals.present.copy()
    caught = np.zeros(u.shape, np.bool_)
    for i in range(len(u)):
        for k in range(stay_of(u, i)):
            caught[i, k] = rng.random() * left[u[i, k], k] < needed[u[i, k], k]
            needed[u[i, k], k] -= caught[i, k]
            left[u[i, k], k] -= 1
    return caught


@njit(cache=True, _nrt=False, fastmath={"reassoc"})
def _weigh_centres(
    u: np.ndarray,
    caught: np.ndarray,
    i: int,
    reach: np.ndarray,
    missed: np.ndarray,
    weights: np.ndarray,
) -> float:
    """Fill `weights` in proportion to animal i's likelihood by centre. Returns its log sum."""
    log_total, total = 0.0, 1.0
    for k in range(stay_of(u, i)):
        if k == 0:
            weights[:] = 1.0
        factor = reach[u[i, k]] if caught[i, k] else missed[k]
        # Rescaled as it goes, so that many occasions do not underflow.
        scale, total = 1 / total, 0.0
        for centre in range(len(weights)):
            weights[centre] *= factor[centre] * scale
            total += weights[centre]
        if total < 1e-300:
            return -np.inf
        log_total += np.log(total)
    return log_total


@njit(cache=True, _nrt=False, fastmath={"reassoc"})
def _choose(weights: np.ndarray, uniform: float) -> int:
    total = 0.0
    for index in range(len(weights)):
        total += weights[index]
    left, chosen = uniform * total, 0
    while chosen < len(weights) - 1 and left >= weights[chosen]:
        left -= weights[chosen]
        chosen += 1
    return chosen
