"""An animal's chance of being counted in each band near its centre, for the distance kernel."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from scrmodels.engine.kernels.jit import inlined
from scrmodels.models.distance_count.likelihood import ANGLES, MOST, REACH

NODES_PER_TAU = 4
# Nodes from the middle of a table to each end, with two to spare for cubic interpolation.
SIDE = int(REACH * NODES_PER_TAU) + 2
# The least chance of being in a band. It keeps a poor start finite, and so able to improve.
FLOOR = 1e-12
CURVES = ("halfnormal", "exponential", "hazard_rate", "custom")


class Design(NamedTuple):
    """Points are sorted along `axis`, and detections by point and occasion.

    Those of point j on occasion k begin at `first[j * n_occasions + k]`.
    """

    xy: np.ndarray
    axis: int
    breaks: np.ndarray
    visited: np.ndarray
    simultaneous: bool
    point: np.ndarray
    occasion: np.ndarray
    band: np.ndarray
    first: np.ndarray


class Chances(NamedTuple):
    """`in_disc[edge, node]` by the centre's distance beyond each band edge, and detection `p`."""

    tau: float
    in_disc: np.ndarray
    p: np.ndarray


@njit(cache=True)
def tabulate_discs(breaks: np.ndarray, tau: float) -> np.ndarray:
    """The sum of `terms.bands.in_bands`, at even steps on both sides of each edge."""
    table = np.zeros((len(breaks), 2 * SIDE + 1))
    for edge in range(int(breaks[0] == 0), len(breaks)):
        radius = breaks[edge] / tau
        widest = math.asin(min(REACH / radius, 1.0))
        for angle in ANGLES:
            across, half = radius * math.sin(widest * angle), radius * math.cos(widest * angle)
            weight = math.exp(-(across**2) / 2) * half * widest / len(ANGLES)
            for node in range(2 * SIDE + 1):
                away = abs(radius + (node - SIDE) / NODES_PER_TAU)
                chord = math.erfc((away - half) / math.sqrt(2))
                if away + half < REACH + 2:
                    chord -= math.erfc((away + half) / math.sqrt(2))
                table[edge, node] += weight * chord / math.sqrt(2 * math.pi)
    return table


@njit(cache=True)
def average_detection(
    curve: int, sigma: float, p0: float, shape: float, distance: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """`terms.bands.band_detection` for the named `CURVES`."""
    p = np.zeros(len(distance))
    for band in range(len(distance)):
        for node in range(distance.shape[1]):
            r = distance[band, node] / sigma
            if curve == 2:
                height = -math.expm1(-(r**-shape))
            else:
                height = math.exp(-r if curve == 1 else -r * r / 2)
            p[band] += p0 * height * weights[band, node]
    return p


@inlined
def in_disc(table: np.ndarray, edge: int, beyond: float) -> float:
    """Cubic interpolation, for a centre that is `beyond` the edge by so many tau."""
    position = min(max(beyond, -REACH), REACH) * NODES_PER_TAU + SIDE
    node = int(position)
    t = position - node
    inner = table[edge, node] * (1 - t) + table[edge, node + 1] * t
    bend = table[edge, node - 1] * (2 - t) + table[edge, node + 2] * (1 + t) - 3 * inner
    return inner + t * (t - 1) / 6 * bend


@inlined
def look_around(
    design: Design,
    chances: Chances,
    x: float,
    y: float,
    points: np.ndarray,
    seen: np.ndarray,
    n: int,
) -> int:
    """List the points in reach from row `n` on, with the chances `seen` in each band, then in any.

    Returns the row after the last.
    """
    xy, axis, breaks = design.xy, design.axis, design.breaks
    tau, table, p = chances
    reach, along = breaks[-1] + REACH * tau, y if axis else x
    low, high = 0, len(xy)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if xy[middle, axis] < along - reach else (low, middle)
    for j in range(low, len(xy)):
        if xy[j, axis] > along + reach:
            break
        distance = (xy[j, 0] - x) ** 2 + (xy[j, 1] - y) ** 2
        if distance >= reach**2:
            continue
        distance, total = math.sqrt(distance), 0.0
        inner = in_disc(table, 0, (distance - breaks[0]) / tau) if breaks[0] else 0.0
        for band in range(len(p)):
            outer = in_disc(table, band + 1, (distance - breaks[band + 1]) / tau)
            seen[n, band] = max(outer - inner, FLOOR) * p[band]
            total += seen[n, band]
            inner = outer
        points[n], seen[n, len(p)] = j, total
        n += 1
    return n


@inlined
def miss_of(chance: float) -> float:
    return 1 - min(chance, MOST)


class Ledger(NamedTuple):
    """Each animal's detections as a chain that ends in -1, and room for `animal_score` to work."""

    head: np.ndarray
    following: np.ndarray
    points: np.ndarray
    seen: np.ndarray
    anywhere: np.ndarray


@njit(cache=True)
def make_ledger(design: Design, source: np.ndarray, slots: int) -> Ledger:
    head, following = np.full(slots, -1), np.empty(len(source), np.int64)
    for t in range(len(source)):
        following[t], head[source[t]] = head[source[t]], t
    n_points, n_occasions = design.visited.shape
    points, seen = np.empty(n_points, np.int64), np.empty((n_points, len(design.breaks)))
    return Ledger(head, following, points, seen, np.empty(n_occasions))


@inlined
def animal_score(
    design: Design, chances: Chances, ledger: Ledger, i: int, x: float, y: float
) -> float:
    """The log probability of animal i's detections and of its misses, were it centred at x, y."""
    head, following, points, seen, anywhere = ledger
    visited, n_occasions = design.visited, len(anywhere)
    n = look_around(design, chances, x, y, points, seen, 0)
    score, product = 0.0, 1.0
    anywhere[:] = 0.0
    for row in range(n):
        visits = 0
        for k in range(n_occasions):
            anywhere[k] += seen[row, -1] * visited[points[row], k]
            visits += visited[points[row], k]
        if not design.simultaneous:
            score += visits * math.log(miss_of(seen[row, -1]))
    if design.simultaneous:
        for k in range(n_occasions):
            product *= miss_of(anywhere[k])
            if product < 1e-200:
                score, product = score + math.log(product), 1.0
    t = head[i]
    while t >= 0:
        chance, total = FLOOR * chances.p[design.band[t]], 0.0
        for row in range(n):
            if points[row] == design.point[t]:
                chance, total = seen[row, design.band[t]], seen[row, -1]
                break
        missed = miss_of(anywhere[design.occasion[t]] if design.simultaneous else total)
        score += math.log(max(chance, 1e-300) / missed)
        t = following[t]
    return score + math.log(product)


@njit(cache=True)
def score_all(
    design: Design, chances: Chances, ledger: Ledger, z: np.ndarray, s: np.ndarray
) -> np.ndarray:
    scores = np.zeros(len(z))
    for i in range(len(z)):
        if z[i]:
            scores[i] = animal_score(design, chances, ledger, i, s[i, 0], s[i, 1])
    return scores
