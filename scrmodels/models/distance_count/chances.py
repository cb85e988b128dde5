"""The density that the distance kernel assumes, from a table of each band's chance."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from scrmodels.engine.kernels.jit import inlined, lean
from scrmodels.models.distance_count.likelihood import ANGLES, MOST, REACH

NODES_PER_TAU = 4
MOST_NODES = 2000
# Misses further than this many tau outside a circle are too near certain to matter to a proposal.
MISS_REACH = 4.0
# The least chance of being in a band. It keeps a poor start finite, and so able to improve.
FLOOR = 1e-12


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
    """Of being in each band, and of being `counted`, for centres -1, 0, 1, ... steps away."""

    tau: float
    step: float
    in_band: np.ndarray
    p: np.ndarray
    counted: np.ndarray


@njit(cache=True, error_model="numpy")
def make_chances(breaks: np.ndarray, tau: float, p: np.ndarray) -> Chances:
    """The sum of `likelihood.in_bands`, at even steps of distance."""
    step = max(tau / NODES_PER_TAU, breaks[-1] / MOST_NODES)
    in_band = np.zeros((len(p), int((breaks[-1] + REACH * tau) / step) + 4))
    for edge in range(int(breaks[0] == 0), len(breaks)):
        radius = breaks[edge] / tau
        widest = math.asin(min(REACH / radius, 1.0))
        for angle in ANGLES:
            across, half = radius * math.sin(widest * angle), radius * math.cos(widest * angle)
            weight = (
                math.exp(-(across**2) / 2) * half * widest / len(ANGLES) / math.sqrt(2 * math.pi)
            )
            for node in range(in_band.shape[1]):
                away = abs(node - 1) * step / tau
                chord = weight * (_tails(away - half) - _tails(away + half))
                if edge > 0:
                    in_band[edge - 1, node] += chord
                if edge < len(p):
                    in_band[edge, node] -= chord
    return with_p(Chances(tau, step, in_band, p, p), p)


@njit(cache=True)
def with_p(chances: Chances, p: np.ndarray) -> Chances:
    counted = np.zeros(chances.in_band.shape[1])
    for band in range(len(p)):
        for node in range(len(counted)):
            counted[node] += p[band] * chances.in_band[band, node]
    return Chances(chances.tau, chances.step, chances.in_band, p, counted)


@inlined
def _tails(x: float) -> float:
    return math.erfc(x / math.sqrt(2)) if abs(x) < REACH + 1 else 2.0 * (x < 0)


@inlined
def interpolate(values: np.ndarray, position: float) -> float:
    """A cubic through a row of `Chances`, at a distance of `position` steps."""
    if not position < len(values) - 3:
        return 0.0
    node = int(position)
    t = position - node
    inner = values[node + 1] * (1 - t) + values[node + 2] * t
    bend = values[node] * (2 - t) + values[node + 3] * (1 + t) - 3 * inner
    return inner + t * (t - 1) / 6 * bend


@inlined
def steps_to(design: Design, chances: Chances, centre: np.ndarray, j: int) -> float:
    square = (design.xy[j, 0] - centre[0]) ** 2 + (design.xy[j, 1] - centre[1]) ** 2
    return math.sqrt(square) / chances.step


@inlined
def strip(design: Design, centre: np.ndarray, reach: float) -> tuple[int, int]:
    """The range of points that lie within `reach` of a centre along the design's axis."""
    along, here = design.xy[:, design.axis], centre[design.axis]
    return np.searchsorted(along, here - reach), np.searchsorted(along, here + reach)


@inlined
def far_across(design: Design, centre: np.ndarray, j: int, reach: float) -> bool:
    """Whether a point of the `strip` is out of reach along the other axis, which spares a root."""
    return abs(design.xy[j, 1 - design.axis] - centre[1 - design.axis]) >= reach


@inlined
def odds_of(design: Design, chances: Chances, position: float, band: int) -> float:
    """The chance of being counted in a band, over that of a miss if that is by point."""
    chance = max(interpolate(chances.in_band[band], position), FLOOR) * chances.p[band]
    if design.simultaneous:
        return chance
    return chance / (1 - min(interpolate(chances.counted, position), MOST))


@lean
def log_unseen(design: Design, chances: Chances, centre: np.ndarray, missed: np.ndarray) -> float:
    """The log chance that an animal is never counted.

    `missed` gets what `odds_of` must still be divided by on each occasion: the chance of a miss at
    every point if counts are simultaneous, and otherwise 1.
    """
    reach = design.breaks[-1] + MISS_REACH * chances.tau
    missed[:] = 1.0
    for j in range(*strip(design, centre, reach)):
        if far_across(design, centre, j, reach):
            continue
        position = steps_to(design, chances, centre, j)
        if position * chances.step < reach:
            chance = min(interpolate(chances.counted, position), MOST)
            for k in range(len(missed)):
                missed[k] -= (
                    chance * design.visited[j, k] * (1.0 if design.simultaneous else missed[k])
                )
    result, product = 0.0, 1.0
    for k in range(len(missed)):
        missed[k] = max(missed[k], 1 - MOST if design.simultaneous else 1e-100)
        product *= missed[k]
        if product < 1e-200:
            result, product = result + math.log(product), 1.0
    if not design.simultaneous:
        missed[:] = 1.0
    return result + math.log(product)


@njit(cache=True, error_model="numpy")
def score_all(design: Design, chances: Chances, s: np.ndarray, source: np.ndarray) -> np.ndarray:
    """The log probability of each slot's detections and misses, if it is a member."""
    scores, missed = np.zeros(len(s)), np.empty((len(s), design.visited.shape[1]))
    for i in range(len(s)):
        scores[i] = log_unseen(design, chances, s[i], missed[i])
    return add_detections(design, chances, s, source, scores, missed)


@njit(cache=True, error_model="numpy")
def add_detections(
    design: Design,
    chances: Chances,
    s: np.ndarray,
    source: np.ndarray,
    scores: np.ndarray,
    missed: np.ndarray,
) -> np.ndarray:
    """The results of `log_unseen` by slot, changed in place to those of `score_all`."""
    for t in range(len(source)):
        i = source[t]
        position = steps_to(design, chances, s[i], design.point[t])
        odds = odds_of(design, chances, position, design.band[t]) / missed[i, design.occasion[t]]
        scores[i] += math.log(max(odds, 1e-300))
    return scores
