"""Moves that change who is a member and who was counted, while every slot keeps its centre.

An animal born undetected is seldom accepted where detection is good. So a newborn may take over
its neighbours' detections, and a dying animal hands its own to them.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from scrmodels.engine.kernels.jit import inlined, lean
from scrmodels.engine.kernels.moves import accept, pick, update_psi
from scrmodels.engine.kernels.tables import PriorTable
from scrmodels.models.distance_count.chances import Chances, Design, look_around, miss_of

NONE = -1
# Births and deaths pass no detection along a pair less likely than this. Most pairs are.
FAINT = 1e-3


class Pairs(NamedTuple):
    """The pairs of a slot and a point within its reach, by slot, and listed again `by_point`.

    Pairs with one `row` exclude each other on an occasion: all of an animal's if counts are
    simultaneous, and otherwise each by itself. `missed` and `holds` are by row and occasion.
    """

    animal: np.ndarray
    point: np.ndarray
    seen: np.ndarray
    row: np.ndarray
    animal_start: np.ndarray
    by_point: np.ndarray
    point_start: np.ndarray
    missed: np.ndarray
    holds: np.ndarray


def find_pairs(design: Design, chances: Chances, s: np.ndarray, source: np.ndarray) -> Pairs:
    n_points, n_occasions = design.visited.shape
    point, seen, start = _list_pairs(design, chances, s)
    animal = np.repeat(np.arange(len(s)), np.diff(start))
    row = animal if design.simultaneous else np.arange(len(point))
    # NumPy sorts 16-bit integers in linear time.
    by_point = np.argsort(point.astype(np.uint16) if n_points < 2**16 else point, kind="stable")
    point_start = np.searchsorted(point[by_point], np.arange(n_points + 1))
    shape = (len(s) if design.simultaneous else len(point), n_occasions)
    pairs = Pairs(
        animal, point, seen, row, start, by_point, point_start, np.ones(shape), np.full(shape, NONE)
    )
    _fill_rows(design, pairs, source)
    return pairs


@njit(cache=True)
def _list_pairs(design: Design, chances: Chances, s: np.ndarray) -> tuple[np.ndarray, ...]:
    room, start = 16 * len(s), np.zeros(len(s) + 1, np.int64)
    while True:
        point = np.empty(room + len(design.xy), np.int64)
        seen = np.empty((len(point), len(design.breaks)))
        for i in range(len(s)):
            start[i + 1] = look_around(design, chances, s[i, 0], s[i, 1], point, seen, start[i])
            if start[i + 1] > room:
                break
        else:
            return point[: start[-1]], seen[: start[-1]], start
        room *= 8


@lean
def _fill_rows(design: Design, pairs: Pairs, source: np.ndarray) -> None:
    for pair in range(len(pairs.point)):
        row = pairs.row[pair]
        for k in range(design.visited.shape[1]):
            chance = pairs.seen[pair, -1] * design.visited[pairs.point[pair], k]
            pairs.missed[row, k] = miss_of(1 - pairs.missed[row, k] + chance)
    for t in range(len(source)):
        row = _row_of(design, pairs, source[t], t)
        if row != NONE:
            pairs.holds[row, design.occasion[t]] = t


@lean
def change_sources(
    design: Design,
    pairs: Pairs,
    z: np.ndarray,
    source: np.ndarray,
    owned: np.ndarray,
    taken: np.ndarray,
    psi: float,
    psi_prior: PriorTable,
    n_prior: PriorTable,
    moves: int,
    rng: np.random.Generator,
) -> float:
    """Births, deaths, and detections passed on or swapped, at random. Returns the new psi.

    `owned` counts each slot's detections, and `taken` is room for a list of them all.
    """
    n = 0
    for i in range(len(z)):
        n += z[i]
    for _ in range(moves):
        kind = rng.random()
        if kind < 0.02:
            psi = update_psi(psi, n, len(z), psi_prior, rng)
            continue
        if kind < 0.4:
            t = pick(len(source), rng)
            if kind < 0.25:
                _hand_on(design, pairs, z, source, owned, t, rng)
            else:
                _swap(design, pairs, source, t, rng)
            continue

        # The prior odds are tried first, because that costs nothing.
        i = pick(len(z), rng)
        change = 1 - 2 * z[i]
        log_odds = n_prior.log_density[0, n + change] - n_prior.log_density[0, n]
        if not accept(log_odds + change * (np.log(psi) - np.log1p(-psi)), rng):
            continue
        z[i], count = 0, 0
        if change < 0:
            for pair in range(pairs.animal_start[i], pairs.animal_start[i + 1]):
                first = pairs.point[pair] * design.visited.shape[1]
                for t in range(design.first[first], design.first[first + design.visited.shape[1]]):
                    if source[t] == i and pairs.seen[pair, -1] > FAINT:
                        taken[count], count = t, count + 1
                        _hand_on(design, pairs, z, source, owned, t, rng)
            log_ratio = -np.inf
            if not owned[i]:
                log_ratio = -_weigh_birth(design, pairs, z, i, taken[:0], rng)[0]
        else:
            log_ratio, count = _weigh_birth(design, pairs, z, i, taken, rng)
        accepted = accept(log_ratio, rng)
        n += change * accepted
        if accepted == (change > 0):
            z[i] = 1
            for place in range(count):
                _assign(design, pairs, source, owned, taken[place], i)
    return psi


@inlined
def _weigh_birth(
    design: Design, pairs: Pairs, z: np.ndarray, i: int, taken: np.ndarray, rng: np.random.Generator
) -> tuple[float, int]:
    """The log acceptance ratio for the birth of slot i, and how many detections it would take.

    At each moment it goes undetected or takes one detection, in proportion to the Hastings ratio of
    each choice, which leaves their sum as the ratio. Choices go into `taken`, if that has room.
    """
    n_occasions = design.visited.shape[1]
    begin, end = pairs.animal_start[i], pairs.animal_start[i + 1]
    log_ratio, count, total, choice = 0.0, 0, 0.0, NONE
    for k in range(n_occasions):
        for pair in range(begin, end):
            if pair == begin or not design.simultaneous:
                total, choice = pairs.missed[pairs.row[pair], k], NONE
            cell = pairs.point[pair] * n_occasions + k
            offered = pairs.seen[pair, -1] > FAINT
            for t in range(design.first[cell], design.first[cell + offered]):
                weight = pairs.seen[pair, design.band[t]] / _rivals(design, pairs, z, t, np.inf)[0]
                total += weight
                if len(taken) and rng.random() * total < weight:
                    choice = t
            if pair == end - 1 or not design.simultaneous:
                log_ratio += np.log(total)
                if choice != NONE:
                    taken[count], count = choice, count + 1
    return log_ratio, count


@inlined
def _rivals(design: Design, pairs: Pairs, z: np.ndarray, t: int, stop: float) -> tuple[float, int]:
    """Sum the odds of the members that could be detection t, until the sum passes `stop`.

    Returns the sum, which is never 0, and the last member in it.
    """
    j, k, band = design.point[t], design.occasion[t], design.band[t]
    total, last = 1e-300, NONE
    for place in range(pairs.point_start[j], pairs.point_start[j + 1]):
        pair = pairs.by_point[place]
        if z[pairs.animal[pair]]:
            row = pairs.row[pair]
            if pairs.holds[row, k] == NONE or pairs.holds[row, k] == t:
                total += pairs.seen[pair, band] / pairs.missed[row, k]
                last = pairs.animal[pair]
                if total > stop:
                    break
    return total, last


@inlined
def _hand_on(
    design: Design,
    pairs: Pairs,
    z: np.ndarray,
    source: np.ndarray,
    owned: np.ndarray,
    t: int,
    rng: np.random.Generator,
) -> None:
    """Draw the source of detection t from its conditional, if any member could be it."""
    stop = np.inf
    for _ in range(2):
        total, animal = _rivals(design, pairs, z, t, stop)
        stop = total * rng.random()
    if animal != NONE:
        _assign(design, pairs, source, owned, t, animal)


@inlined
def _assign(
    design: Design, pairs: Pairs, source: np.ndarray, owned: np.ndarray, t: int, i: int
) -> None:
    for animal, held, change in (source[t], NONE, -1), (i, t, 1):
        row = _row_of(design, pairs, animal, t)
        if row != NONE:
            pairs.holds[row, design.occasion[t]] = held
        owned[animal] += change
    source[t] = i


@inlined
def _swap(
    design: Design, pairs: Pairs, source: np.ndarray, t: int, rng: np.random.Generator
) -> None:
    """Let t's animal and one near its point trade what they were counted as at that moment."""
    j, k, a = design.point[t], design.occasion[t], source[t]
    begin, end = pairs.point_start[j], pairs.point_start[j + 1]
    if begin == end:
        return
    pair = pairs.by_point[begin + pick(end - begin, rng)]
    other = pairs.holds[pairs.row[pair], k]
    if other < 0 or other == t:
        return
    b, ratio = source[other], 1.0
    for detection, old, new in (t, a, b), (other, b, a):
        before = _pair_of(pairs, old, design.point[detection])
        after = _pair_of(pairs, new, design.point[detection])
        if min(before, after) == NONE:
            return
        band = design.band[detection]
        ratio *= pairs.seen[after, band] / max(pairs.seen[before, band], 1e-300)
    if rng.random() < ratio:
        pairs.holds[_row_of(design, pairs, a, t), k], source[other] = other, a
        pairs.holds[pairs.row[pair], k], source[t] = t, b


@inlined
def _pair_of(pairs: Pairs, i: int, j: int) -> int:
    for pair in range(pairs.animal_start[i], pairs.animal_start[i + 1]):
        if pairs.point[pair] == j:
            return pair
    return NONE


@inlined
def _row_of(design: Design, pairs: Pairs, i: int, t: int) -> int:
    return i if design.simultaneous else _pair_of(pairs, i, design.point[t])
