"""Moves of single animals, and swaps between pairs, in the removal model.

Which animals were caught is summed out: the catches depend only on how many were in each segment.
So is all that cannot be seen: where an animal is once it has left, and the lives of empty slots.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from scrmodels.engine.kernels.jit import inlined
from scrmodels.engine.kernels.moves import accept, pick

GONE = -1
# A weight of exp(-40) is lost in rounding beside the weight 1 of the centre's own segment.
NEGLIGIBLE = 40.0


class Stream(NamedTuple):
    """Half the squared distances, each row's segments from the nearest, and the survey."""

    cost: np.ndarray
    nearest: np.ndarray
    caught: np.ndarray
    passes: np.ndarray


class Animals(NamedTuple):
    """`u` is GONE where an animal is not available. `present` counts them by segment, occasion."""

    s: np.ndarray
    u: np.ndarray
    present: np.ndarray


@njit(cache=True)
def accumulate_weights(stream: Stream, tau: float, cumulative: np.ndarray) -> np.ndarray:
    """Fill each row with running sums of movement weights, nearest first. Returns the totals."""
    cost, nearest = stream.cost, stream.nearest
    totals = np.zeros(len(cost))
    for centre in range(len(cost)):
        for rank in range(len(cost)):
            scaled = cost[centre, nearest[centre, rank]] / tau**2
            if scaled > NEGLIGIBLE:
                break
            totals[centre] += np.exp(-scaled)
            cumulative[centre, rank] = totals[centre]
    return totals


@inlined
def wander(
    nearest: np.ndarray, cumulative: np.ndarray, totals: np.ndarray, centre: int, uniform: float
) -> int:
    """Where an animal with this centre is found."""
    target, rank = uniform * totals[centre], 0
    while cumulative[centre, rank] < target:
        rank += 1
    return nearest[centre, rank]


@inlined
def log_gain(stream: Stream, others: int, segment: int, k: int, log_miss: float) -> float:
    """The change in log likelihood when one animal joins `others`. Infinite if it is needed."""
    caught = stream.caught[segment, k]
    if others < caught:
        return np.inf
    choices = np.log((others + 1) / (others + 1 - caught)) if caught else 0.0
    return choices + stream.passes[segment, k] * log_miss


@inlined
def try_path(
    stream: Stream,
    animals: Animals,
    i: int,
    path: np.ndarray,
    log_ratio: float,
    log_miss: float,
    rng: np.random.Generator,
) -> bool:
    """Accept or reject `path` as animal i's locations. `log_ratio` holds all but the likelihood."""
    u, present = animals.u, animals.present
    for k in range(len(path)):
        old, new = u[i, k], path[k]
        if old != new and old != GONE:
            log_ratio -= log_gain(stream, present[old, k] - 1, old, k, log_miss)
        if old != new and new != GONE:
            log_ratio += log_gain(stream, present[new, k], new, k, log_miss)
    if log_ratio == -np.inf or not accept(log_ratio, rng):
        return False
    for k in range(len(path)):
        if u[i, k] != GONE:
            present[u[i, k], k] -= 1
        if path[k] != GONE:
            present[path[k], k] += 1
        u[i, k] = path[k]
    return True


@inlined
def stay_of(u: np.ndarray, i: int) -> int:
    """The number of occasions on which animal i is available."""
    stay = 0
    while stay < u.shape[1] and u[i, stay] != GONE:
        stay += 1
    return stay


@inlined
def move_centre(
    stream: Stream,
    animals: Animals,
    i: int,
    tau: float,
    cumulative: np.ndarray,
    totals: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Propose a centre near one of the animal's locations or, for one-way streams, anywhere."""
    cost, u, old, stay = stream.cost, animals.u, animals.s[i], stay_of(animals.u, i)
    if rng.random() < 0.9:
        seen = u[i, pick(stay, rng)]
        new = wander(stream.nearest, cumulative, totals, seen, rng.random())
        rise = cost[seen, old] - cost[seen, new]
    else:
        new, rise = pick(len(cost), rng), 0.0
    for k in range(stay):
        rise += cost[new, u[i, k]] - cost[old, u[i, k]]
    if accept(stay * np.log(totals[old] / totals[new]) - rise / tau**2, rng):
        animals.s[i] = new


@njit(cache=True)
def swap_paths(
    stream: Stream,
    animals: Animals,
    tau: float,
    cumulative: np.ndarray,
    totals: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Let neighbours trade one occasion's locations, or all from then on. No count changes.

    Pairs are disjoint and chosen by what no trade alters, so the sweep is reversible.
    """
    cost, s, u = stream.cost, animals.s, animals.u
    first = pick(u.shape[1], rng)
    onward = first > 0 and rng.random() < 0.6
    stop, needed = (u.shape[1], first - 1) if onward else (first + 1, first)
    waiting = np.full(len(cost), -1)
    offset = pick(len(s), rng)
    for slot in range(len(s)):
        a = (slot + offset) % len(s)
        if u[a, needed] == GONE:
            continue
        meeting = wander(stream.nearest, cumulative, totals, s[a], rng.random())
        b = waiting[meeting]
        waiting[meeting] = a if b < 0 else -1
        if b < 0:
            continue
        rise, gained = 0.0, 0
        for k in range(first, stop):
            if u[a, k] != GONE:
                rise += cost[s[b], u[a, k]] - cost[s[a], u[a, k]]
                gained -= 1
            if u[b, k] != GONE:
                rise += cost[s[a], u[b, k]] - cost[s[b], u[b, k]]
                gained += 1
        if accept(gained * np.log(totals[s[b]] / totals[s[a]]) - rise / tau**2, rng):
            for k in range(first, stop):
                u[a, k], u[b, k] = u[b, k], u[a, k]
