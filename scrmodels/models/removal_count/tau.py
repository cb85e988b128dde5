"""Two updates of the removal model's movement scale.

Given every centre and location, tau is known far better than the catches know it, and so can only
creep. With them summed out it strides, but then every centre changes, which an edited model may
refuse. The kernel uses both.
"""

import numpy as np
from numba import njit

from scrmodels.engine.kernels.moves import accept
from scrmodels.models.removal_count.moves import GONE, NEGLIGIBLE, Animals, Stream, stay_of


@njit(cache=True)
def log_movement(stream: Stream, animals: Animals, tau: float, totals: np.ndarray) -> float:
    """The log probability of the available animals' locations, given their centres."""
    cost, s, u, log_totals = stream.cost, animals.s, animals.u, np.log(totals)
    result = 0.0
    for i in range(len(s)):
        for k in range(stay_of(u, i)):
            result -= cost[s[i], u[i, k]] / tau**2 + log_totals[s[i]]
    return result


@njit(cache=True)
def try_tau_summed(
    stream: Stream,
    animals: Animals,
    old: float,
    new: float,
    p: float,
    log_ratio: float,
    rng: np.random.Generator,
) -> bool:
    """Accept or reject a new tau with centres and uncaught locations summed out, then draw them."""
    s, u, present = animals
    n_segments, n_occasions = present.shape
    caught = _draw_caught(stream, animals, rng)
    evade = np.empty((n_occasions, n_segments))
    for k in range(n_occasions):
        for g in range(n_segments):
            evade[k, g] = (1 - p) ** stream.passes[g, k]
    weights = np.empty(n_segments)
    for tau, sign in (old, -1.0), (new, 1.0):
        reach, missed = _chances(stream.cost, evade, tau)
        for i in range(len(s)):
            if u[i, 0] != GONE:
                log_ratio += sign * _weigh_centres(u, caught, i, reach, missed, weights)
    if not accept(log_ratio, rng):
        return False

    for i in range(len(s)):
        if u[i, 0] == GONE:
            continue
        _weigh_centres(u, caught, i, reach, missed, weights)
        s[i] = _choose(weights, rng.random())
        for k in range(stay_of(u, i)):
            if not caught[i, k]:
                for g in range(n_segments):
                    weights[g] = reach[g, s[i]] * evade[k, g]
                present[u[i, k], k] -= 1
                u[i, k] = _choose(weights, rng.random())
                present[u[i, k], k] += 1
    return True


@njit(cache=True)
def _draw_caught(stream: Stream, animals: Animals, rng: np.random.Generator) -> np.ndarray:
    """Of the animals in a segment, any are as likely as any others to be the ones caught."""
    u, needed, left = animals.u, stream.caught.copy(), animals.present.copy()
    caught = np.zeros(u.shape, np.bool_)
    for i in range(len(u)):
        for k in range(stay_of(u, i)):
            caught[i, k] = rng.random() * left[u[i, k], k] < needed[u[i, k], k]
            needed[u[i, k], k] -= caught[i, k]
            left[u[i, k], k] -= 1
    return caught


@njit(cache=True)
def _chances(cost: np.ndarray, evade: np.ndarray, tau: float) -> tuple[np.ndarray, np.ndarray]:
    """For each centre (columns): the chance of being in each segment, and of going uncaught."""
    reach, missed = np.empty(cost.shape), np.zeros(evade.shape)
    for centre in range(len(cost)):
        total = 0.0
        for g in range(len(cost)):
            scaled = cost[centre, g] / tau**2
            reach[g, centre] = np.exp(-scaled) if scaled <= NEGLIGIBLE else 0.0
            total += reach[g, centre]
        for g in range(len(cost)):
            reach[g, centre] *= 1 / total
    for k in range(len(evade)):
        for g in range(len(cost)):
            for centre in range(len(cost)):
                missed[k, centre] += reach[g, centre] * evade[k, g]
    return reach, missed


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
    weights[:] = 1.0
    log_total, total = 0.0, 1.0
    for k in range(stay_of(u, i)):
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
