"""The distance kernel's scan: moves of the centres and of the scales, among those of `sources`."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import Generator

from scrmodels.engine.kernels.moves import accept, adapt
from scrmodels.engine.kernels.tables import PriorTable
from scrmodels.engine.kernels.walks import log_step, walk
from scrmodels.habitat.region import Region, inside, uniform_point
from scrmodels.models.distance_count.chances import Chances, Design, make_chances, score_all
from scrmodels.models.distance_count.sources import change_sources, find_pairs

# The running total of the chances of each kind of move. Detection has the rest.
SOURCES, CENTRES, TAU = 0.1, 0.6, 0.85


class Ladder(NamedTuple):
    """`values` of one detection parameter, `gap` apart in the log, and `p` by band at each.

    It lets compiled code walk over any function that the graph holds.
    """

    which: int
    gap: float
    values: np.ndarray
    p: np.ndarray
    prior: PriorTable


@njit(cache=True, error_model="numpy")
def run_moves(
    design: Design,
    region: Region,
    animals: tuple[np.ndarray, np.ndarray, np.ndarray],
    start: tuple[float, float, int],
    ladder: Ladder,
    priors: tuple[PriorTable, PriorTable, PriorTable],
    sweeps: float,
    scales: np.ndarray,
    gain: float,
    rng: Generator,
) -> tuple[float, float, int]:
    """A random scan of z, s and source, in place. Returns psi, tau and the rung, as in `start`.

    `priors` are those of psi, N and tau. Less than one sweep moves only that share of the slots.
    """
    (z, s, source), (psi, tau, rung), share = animals, start, min(sweeps, 1.0)
    chances = make_chances(design.breaks, tau, ladder.p[rung])
    scores, taken = score_all(design, chances, z, s, source), np.empty((len(source), 2), np.int64)
    for _ in range(int(np.ceil(sweeps))):
        kind = rng.random()
        if kind < SOURCES:
            pairs, moves = (
                find_pairs(design, chances, s, source),
                1 + int(share * (len(z) + len(source))),
            )
            psi = change_sources(design, pairs, z, source, taken, psi, priors[:2], moves, rng)
            scores = score_all(design, chances, z, s, source)
        elif kind < CENTRES:
            _shift_centres(design, region, chances, animals, scores, share, rng)
        elif kind < TAU and priors[2].free:
            tau, log_ratio = walk(chances.tau, scales[0], priors[2], rng)
            moved, accepted = s.copy(), False
            if rng.random() < 0.8 * share:
                log_ratio += _stretch_centres(design, region, moved, source, chances.tau, tau)
            if log_ratio > -np.inf:
                trial = make_chances(design.breaks, tau, chances.p)
                new_scores = score_all(design, trial, z, moved, source)
                accepted = accept(log_ratio + new_scores.sum() - scores.sum(), rng)
                if accepted:
                    chances, scores = trial, new_scores
                    for index in np.ndindex(s.shape):
                        s[index] = moved[index]
            adapt(scales, 0, accepted, gain)
        elif kind >= TAU and ladder.prior.free:
            new = rung + round(scales[ladder.which] / ladder.gap * rng.standard_normal())
            accepted = False
            if 0 <= new < len(ladder.p):
                p, in_band = ladder.p[new], chances.in_band
                trial = Chances(chances.tau, chances.step, in_band, p, p @ in_band)
                new_scores = score_all(design, trial, z, s, source)
                log_ratio = log_step(ladder.prior, ladder.values[rung], ladder.values[new])
                accepted = accept(log_ratio + new_scores.sum() - scores.sum(), rng)
                if accepted:
                    chances, scores, rung = trial, new_scores, new
            adapt(scales, ladder.which, accepted, gain)
    return psi, chances.tau, rung


@njit(cache=True)
def _shift_centres(
    design: Design,
    region: Region,
    chances: Chances,
    animals: tuple[np.ndarray, np.ndarray, np.ndarray],
    scores: np.ndarray,
    share: float,
    rng: Generator,
) -> None:
    """Members step by anything from a fraction of tau to a circle's width. Other slots jump.

    Given the sources they are independent, so all are tried at once and each is judged alone.
    """
    z, s, source = animals
    shortest, longest = 0.5 * min(chances.tau, design.breaks[-1]), design.breaks[-1] + chances.tau
    step, moved = shortest * (longest / shortest) ** rng.random(), s.copy()
    for i in range(len(z)):
        if rng.random() >= share * (1.0 if z[i] else 0.2):
            continue
        if not z[i]:
            s[i, 0], s[i, 1] = uniform_point(region, rng)
            continue
        x, y = s[i, 0] + step * rng.standard_normal(), s[i, 1] + step * rng.standard_normal()
        if inside(region, x, y):
            moved[i, 0], moved[i, 1] = x, y
    for i, score in enumerate(score_all(design, chances, z, moved, source)):
        if z[i] and accept(score - scores[i], rng):
            s[i, 0], s[i, 1], scores[i] = moved[i, 0], moved[i, 1], score


@njit(cache=True)
def _stretch_centres(
    design: Design, region: Region, s: np.ndarray, source: np.ndarray, old: float, new: float
) -> float:
    """Carry counted animals' centres to or from their points in step with a change of tau.

    Held still, they would let tau move much less. Returns the log Jacobian.
    """
    sums, log_jacobian = np.zeros((len(s), 4)), 0.0
    for t, i in enumerate(source):
        j, band = design.point[t], design.band[t]
        square = (design.breaks[band] ** 2 + design.breaks[band + 1] ** 2) / 2
        for column, value in enumerate((1.0, design.xy[j, 0], design.xy[j, 1], square)):
            sums[i, column] += value
    for i in range(len(s)):
        n = sums[i, 0]
        if n:
            x, y, square = sums[i, 1] / n, sums[i, 2] / n, sums[i, 3] / n
            factor = np.sqrt((square + 2 * new**2) / (square + 2 * old**2))
            s[i, 0], s[i, 1] = x + factor * (s[i, 0] - x), y + factor * (s[i, 1] - y)
            if not inside(region, s[i, 0], s[i, 1]):
                return -np.inf
            log_jacobian += 2 * np.log(factor)
    return log_jacobian
