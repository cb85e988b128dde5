"""Moves that change who is a member and who was counted, while every slot keeps its centre.

An animal born undetected is seldom accepted where detection is good. So a newborn may take over
its neighbours' detections, and a dying animal hands its own to them.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import Generator

from scrmodels.engine.kernels.jit import inlined, lean
from scrmodels.engine.kernels.moves import accept, pick, update_psi
from scrmodels.engine.kernels.tables import PriorTable
from scrmodels.models.distance_count.chances import (
    Chances,
    Design,
    far_across,
    interpolate,
    log_unseen,
    odds_of,
    steps_to,
    strip,
)

NONE = -1
# Detections change hands only among animals centred within this many tau of the circle.
NEAR = 2.5
# Births and deaths pass them only along a pair that expects more than this many. The rest cost
# more than they help.
LIKELY = 0.4


class Pairs(NamedTuple):
    """The pairs of a slot and a point near it, from `start[slot]` on, with their `odds` by band.

    A point's pairs with members form a chain from its `head`. Pairs with one `row` exclude each
    other on an occasion: all of an animal's if counts are simultaneous, and otherwise each by
    itself. A detection has a `holder`, unless its animal is far from it, and so is `pinned`.
    """

    start: np.ndarray
    animal: np.ndarray
    point: np.ndarray
    row: np.ndarray
    following: np.ndarray
    head: np.ndarray
    holder: np.ndarray
    odds: np.ndarray
    likely: np.ndarray
    unseen: np.ndarray  # [slot]
    missed: np.ndarray  # [slot, occasion]
    busy: np.ndarray  # [row, occasion]
    pinned: np.ndarray


@njit(cache=True)
def find_pairs(design: Design, chances: Chances, s: np.ndarray, source: np.ndarray) -> Pairs:
    (n_points, n_occasions), slots = design.visited.shape, len(s)
    reach, room = design.breaks[-1] + NEAR * chances.tau, 0
    for i in range(slots):
        low, high = strip(design, s[i], reach)
        room += high - low
    animal, point, following = np.empty((3, room), np.int64)
    start, head, odds = (
        np.zeros(slots + 1, np.int64),
        np.full(n_points, NONE),
        np.empty((room, len(chances.p))),
    )
    unseen, missed, n = np.empty(slots), np.empty((slots, n_occasions)), 0
    likely = np.empty(room, np.bool_)
    for i in range(slots):
        centre = s[i]
        unseen[i] = log_unseen(design, chances, centre, missed[i])
        for j in range(*strip(design, centre, reach)):
            if far_across(design, centre, j, reach):
                continue
            position = steps_to(design, chances, centre, j)
            if position * chances.step < reach:
                for band in range(odds.shape[1]):
                    odds[n, band] = odds_of(design, chances, position, band)
                likely[n] = interpolate(chances.counted, position) * n_occasions > LIKELY
                animal[n], point[n], n = i, j, n + 1
        start[i + 1] = n

    row = animal if design.simultaneous else np.arange(n)
    busy = np.zeros((slots if design.simultaneous else n, n_occasions), np.bool_)
    holder, pinned = np.full(len(source), NONE), np.zeros(slots, np.bool_)
    for t, i in enumerate(source):
        for pair in range(start[i], start[i + 1]):
            if point[pair] == design.point[t]:
                holder[t] = pair
        pinned[i] |= holder[t] == NONE
        if design.simultaneous or holder[t] != NONE:
            busy[i if design.simultaneous else holder[t], design.occasion[t]] = True
    return Pairs(
        start,
        animal,
        point,
        row,
        following,
        head,
        holder,
        odds,
        likely,
        unseen,
        missed,
        busy,
        pinned,
    )


@lean
def change_sources(
    design: Design,
    pairs: Pairs,
    z: np.ndarray,
    source: np.ndarray,
    taken: np.ndarray,
    psi: float,
    priors: tuple[PriorTable, PriorTable],
    moves: int,
    rng: Generator,
) -> float:
    """Births, deaths, and detections passed on, at random. Returns the new psi.

    `priors` are those of psi and N. `taken` is room for a list of detections, each with a pair.
    """
    n, on_n = z.sum(), priors[1].log_density[0]
    for i in range(len(z)):
        if z[i]:
            _enter(pairs, i)
    for _ in range(moves):
        kind = rng.random()
        if kind < 0.02:
            psi = update_psi(psi, n, len(z), priors[0], rng)
            continue
        if kind < 0.4:
            t = pick(len(source), rng)
            if pairs.holder[t] != NONE:
                _hand_on(design, pairs, t, rng)
            continue

        # The prior odds are tried first, because that costs nothing.
        i = pick(len(z), rng)
        change = 1 - 2 * z[i]
        log_odds = on_n[n + change] - on_n[n] + change * np.log(psi / (1 - psi))
        if pairs.pinned[i] or not accept(log_odds, rng):
            continue
        if change > 0:
            log_ratio, count = _weigh_birth(design, pairs, i, taken, rng)
        else:
            _leave(pairs, i)
            freed, count = _give_up(design, pairs, i, taken, rng)
            log_ratio = -_weigh_birth(design, pairs, i, taken[:0], rng)[0] if freed else -np.inf
        if accept(log_ratio, rng):
            z[i], n = z[i] + change, n + change
        if z[i]:
            _enter(pairs, i)
            for place in range(count):
                _assign(design, pairs, taken[place, 0], taken[place, 1])
    for t in range(len(source)):
        if pairs.holder[t] != NONE:
            source[t] = pairs.animal[pairs.holder[t]]
    return psi


@inlined
def _enter(pairs: Pairs, i: int) -> None:
    for pair in range(pairs.start[i], pairs.start[i + 1]):
        pairs.following[pair], pairs.head[pairs.point[pair]] = pairs.head[pairs.point[pair]], pair


@inlined
def _leave(pairs: Pairs, i: int) -> None:
    for pair in range(pairs.start[i], pairs.start[i + 1]):
        links, at = pairs.head, pairs.point[pair]
        while links[at] != pair:
            links, at = pairs.following, links[at]
        links[at] = pairs.following[pair]


@inlined
def _give_up(
    design: Design, pairs: Pairs, i: int, taken: np.ndarray, rng: Generator
) -> tuple[bool, int]:
    """Hand on slot i's detections, listed in `taken`. Returns whether all went, and how many."""
    n_occasions, count = design.visited.shape[1], 0
    for pair in range(pairs.start[i], pairs.start[i + 1]):
        cell = pairs.point[pair] * n_occasions
        for t in range(design.first[cell], design.first[cell + n_occasions]):
            if pairs.holder[t] == pair:
                if not (pairs.likely[pair] and _hand_on(design, pairs, t, rng)):
                    return False, count
                taken[count, 0], taken[count, 1], count = t, pair, count + 1
    return True, count


@inlined
def _weigh_birth(
    design: Design, pairs: Pairs, i: int, taken: np.ndarray, rng: Generator
) -> tuple[float, int]:
    """The log acceptance ratio for the birth of slot i, and how many detections it would take.

    At each moment it goes undetected or takes one detection, in proportion to the Hastings ratio of
    each choice, which leaves their sum as the ratio. Choices go into `taken`, if that has room.
    """
    n_occasions, begin, end = design.visited.shape[1], pairs.start[i], pairs.start[i + 1]
    log_ratio, count, total, chosen = pairs.unseen[i], 0, 1.0, False
    for k in range(n_occasions):
        for pair in range(begin, end):
            cell = pairs.point[pair] * n_occasions + k
            for t in range(design.first[cell], design.first[cell + pairs.likely[pair]]):
                if pairs.holder[t] != NONE:
                    weight = _odds(design, pairs, pair, t) / _rivals(design, pairs, t, np.inf)[0]
                    total += weight
                    if len(taken) and rng.random() * total < weight:
                        taken[count, 0], taken[count, 1], chosen = t, pair, True
            if total > 1 and (pair == end - 1 or not design.simultaneous):
                log_ratio += np.log(total)
                count, total, chosen = count + chosen, 1.0, False
    return log_ratio, count


@inlined
def _odds(design: Design, pairs: Pairs, pair: int, t: int) -> float:
    """Of a pair's animal being detection t, against its going undetected at that moment."""
    return pairs.odds[pair, design.band[t]] / pairs.missed[pairs.animal[pair], design.occasion[t]]


@inlined
def _rivals(design: Design, pairs: Pairs, t: int, stop: float) -> tuple[float, int]:
    """Sum the odds of the members that could be detection t, until the sum passes `stop`.

    Returns the sum, which is never 0, and the last pair in it.
    """
    total, last, pair = 1e-300, NONE, pairs.head[design.point[t]]
    while pair != NONE and total <= stop:
        if pair == pairs.holder[t] or not pairs.busy[pairs.row[pair], design.occasion[t]]:
            total, last = total + _odds(design, pairs, pair, t), pair
        pair = pairs.following[pair]
    return total, last


@inlined
def _hand_on(design: Design, pairs: Pairs, t: int, rng: Generator) -> bool:
    """Draw the source of detection t from its conditional, if any member could be it."""
    stop = np.inf
    for _ in range(2):
        total, pair = _rivals(design, pairs, t, stop)
        stop = total * rng.random()
    if pair != NONE:
        _assign(design, pairs, t, pair)
    return pair != NONE


@inlined
def _assign(design: Design, pairs: Pairs, t: int, pair: int) -> None:
    pairs.busy[pairs.row[pairs.holder[t]], design.occasion[t]] = False
    pairs.busy[pairs.row[pair], design.occasion[t]] = True
    pairs.holder[t] = pair
