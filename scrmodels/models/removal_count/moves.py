"""Moves of single animals, and swaps between pairs, in the removal model.

Which animals were caught is summed out: the catches depend only on how many were in each segment.
So is all that cannot be seen: where an animal is once it has left, and the lives of empty slots.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import Generator

from scrmodels.engine.kernels.jit import inlined
from scrmodels.engine.kernels.moves import accept, pick

# Animals that are not available are in one more segment, the last, which is never searched.
GONE = -1
# A weight of exp(-40) is lost in rounding beside the weight 1 of the centre's own segment.
NEGLIGIBLE = 40.0


class Stream(NamedTuple):
    """Half the squared distances by segment and centre, and the survey by segment and occasion.

    `spared` counts the passes that animals did not have to evade, because they were caught by then.
    """

    cost: np.ndarray
    caught: np.ndarray
    passes: np.ndarray
    spared: int


class Animals(NamedTuple):
    """Centres, locations by occasion, and the number `present` by segment and occasion."""

    s: np.ndarray
    u: np.ndarray
    present: np.ndarray


class Movement(NamedTuple):
    """By segment and centre. `log_chance` is 0 for GONE, and `cumulative` is not normalised."""

    chance: np.ndarray
    log_chance: np.ndarray
    cumulative: np.ndarray


@njit(cache=True, error_model="numpy")
def make_movement(cost: np.ndarray, tau: float) -> Movement:
    n, rate = len(cost), 1 / tau**2
    chance, log_chance, cumulative = np.zeros((n, n)), np.zeros((n + 1, n)), np.empty((n, n))
    total = np.zeros(n)
    for g in range(n):
        for centre in range(n):
            if cost[g, centre] * rate < NEGLIGIBLE:
                chance[g, centre] = np.exp(-cost[g, centre] * rate)
                total[centre] += chance[g, centre]
            cumulative[g, centre] = total[centre]
    log_total = np.log(total)
    for g in range(n):
        for centre in range(n):
            chance[g, centre] /= total[centre]
            log_chance[g, centre] = -cost[g, centre] * rate - log_total[centre]
    return Movement(chance, log_chance, cumulative)


@inlined
def wander(movement: Movement, centre: int, rng: Generator) -> int:
    """Where an animal with this centre is found."""
    cumulative = movement.cumulative
    target, g, span = rng.random() * cumulative[-1, centre], 0, len(cumulative)
    while span > 1:
        half = span // 2
        g += half * (cumulative[g + half - 1, centre] <= target)
        span -= half
    return g


@inlined
def log_path(movement: Movement, centre: int, path: np.ndarray) -> float:
    result = 0.0
    for k in range(len(path)):
        result += movement.log_chance[path[k], centre]
    return result


@inlined
def stay_of(u: np.ndarray, i: int) -> int:
    """The number of occasions on which animal i is available."""
    stay = 0
    while stay < u.shape[1] and u[i, stay] != GONE:
        stay += 1
    return stay


@inlined
def relocate(animals: Animals, i: int, k: int, segment: int) -> None:
    animals.present[animals.u[i, k], k] -= 1
    animals.present[segment, k] += 1
    animals.u[i, k] = segment


@inlined
def log_likelihood_ratio(
    stream: Stream, animals: Animals, i: int, path: np.ndarray, log_miss: float
) -> float:
    """For `path` as animal i's locations. It is minus infinity if the animal cannot be spared."""
    caught, present = stream.caught, animals.present
    ways, passes = 1.0, 0
    for k in range(len(path)):
        old, new = animals.u[i, k], path[k]
        if old != new:
            ways *= 1 - caught[old, k] / present[old, k]
            ways /= 1 - caught[new, k] / (present[new, k] + 1)
            passes += stream.passes[new, k] - stream.passes[old, k]
    return np.log(ways) + passes * log_miss


@inlined
def move_centre(animals: Animals, i: int, movement: Movement, rng: Generator) -> None:
    """Propose a centre near one of the animal's locations or, for one-way streams, anywhere."""
    old, path = animals.s[i], animals.u[i]
    if rng.random() < 0.9:
        seen = path[pick(stay_of(animals.u, i), rng)]
        new = wander(movement, seen, rng)
        log_ratio = movement.log_chance[old, seen] - movement.log_chance[new, seen]
    else:
        new, log_ratio = pick(len(movement.chance), rng), 0.0
    if accept(log_ratio + log_path(movement, new, path) - log_path(movement, old, path), rng):
        animals.s[i] = new


@inlined
def swap_paths(animals: Animals, movement: Movement, waiting: np.ndarray, rng: Generator) -> None:
    """Let neighbours trade one occasion's locations, or all from then on. No count changes.

    Pairs are disjoint and chosen by what no trade alters, so the sweep is reversible. `waiting`
    comes as -1 for each segment.
    """
    s, u = animals.s, animals.u
    first = pick(u.shape[1], rng)
    onward = first > 0 and rng.random() < 0.6
    stop, needed = (u.shape[1], first - 1) if onward else (first + 1, first)
    offset = pick(len(s), rng)
    for slot in range(len(s)):
        a = (slot + offset) % len(s)
        if u[a, needed] == GONE:
            continue
        meeting = wander(movement, s[a], rng)
        b = waiting[meeting]
        waiting[meeting] = a if b < 0 else -1
        if b < 0:
            continue
        of_a, of_b = u[a, first:stop], u[b, first:stop]
        traded = log_path(movement, s[a], of_b) + log_path(movement, s[b], of_a)
        if accept(traded - log_path(movement, s[a], of_a) - log_path(movement, s[b], of_b), rng):
            for k in range(first, stop):
                u[a, k], u[b, k] = u[b, k], u[a, k]
