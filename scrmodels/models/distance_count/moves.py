"""The distance kernel's scan: moves of the scales, among those of `sources` and `centres`."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import Generator

from scrmodels.engine.kernels.jit import inlined
from scrmodels.engine.kernels.moves import accept, adapt
from scrmodels.engine.kernels.tables import PriorTable
from scrmodels.engine.kernels.walks import log_step, walk
from scrmodels.habitat.region import Region
from scrmodels.models.distance_count.centres import UNSEEN, carry_centres, shift_centres, tally
from scrmodels.models.distance_count.chances import (
    Chances,
    Design,
    add_detections,
    make_chances,
    score_all,
    with_p,
)
from scrmodels.models.distance_count.sources import change_sources, find_pairs

# The running total of the chances of each kind of move. Detection has the rest.
SOURCES, CENTRES, TAU = 0.2, 0.4, 0.8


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
    scores, counted = score_all(design, chances, s, source), tally(design, source, len(z))
    taken, on_n = np.empty((len(source), 2), np.int64), priors[1].log_density[0]
    for _ in range(int(np.ceil(sweeps))):
        kind = rng.random()
        if kind < SOURCES:
            pairs, moves = (
                find_pairs(design, chances, s, source),
                1 + int(share * (len(z) + len(source))),
            )
            psi = change_sources(design, pairs, z, source, taken, psi, priors[:2], moves, rng)
            scores = add_detections(design, chances, s, source, pairs.unseen, pairs.missed)
            counted = tally(design, source, len(z))
            continue
        if kind < CENTRES:
            shift_centres(design, region, chances, animals, counted, scores, share, rng)
            continue

        # The two scales. Alone they can move little, so centres, psi and z usually go with them.
        together, which = rng.random() < 0.9 * share, 0 if kind < TAU else ladder.which
        trial, new_rung, new_psi, log_ratio = chances, rung, psi, -np.inf
        if not (ladder.prior if which else priors[2]).free:
            continue
        if not which:
            tau, log_ratio = walk(chances.tau, scales[0], priors[2], rng)
            if log_ratio > -np.inf:
                trial = make_chances(design.breaks, tau, chances.p)
        else:
            new_rung += round(scales[which] / ladder.gap * rng.standard_normal())
            if 0 <= new_rung < len(ladder.p):
                trial = with_p(chances, ladder.p[new_rung])
                log_ratio = log_step(ladder.prior, ladder.values[rung], ladder.values[new_rung])
                if together and priors[0].free:
                    new_psi *= _area_covered(design, chances) / _area_covered(design, trial)
                    log_ratio += log_step(priors[0], psi, new_psi) if new_psi < 1 else -np.inf
        moved, accepted = s.copy(), False
        if together and log_ratio > -np.inf:
            log_ratio += carry_centres(design, region, moved, counted, chances, trial)
        if log_ratio > -np.inf:
            new_scores, new_z = score_all(design, trial, moved, source), z.copy()
            # The unseen slots' z are summed out, and drawn again.
            for i in range(len(z)):
                if together and counted.point[i] == UNSEEN:
                    member, before = new_psi * np.exp(new_scores[i]), psi * np.exp(scores[i])
                    log_ratio += np.log((1 - new_psi + member) / (1 - psi + before))
                    new_z[i] = rng.random() * (1 - new_psi + member) < member
                elif z[i]:
                    log_ratio += new_scores[i] - scores[i] + np.log(new_psi / psi)
            accepted = accept(log_ratio + on_n[new_z.sum()] - on_n[z.sum()], rng)
            if accepted:
                chances, scores, rung, psi = trial, new_scores, new_rung, new_psi
                for i in range(len(z)):
                    z[i], s[i, 0], s[i, 1] = new_z[i], moved[i, 0], moved[i, 1]
        adapt(scales, which, accepted, gain)
    return psi, chances.tau, rung


@inlined
def _area_covered(design: Design, chances: Chances) -> float:
    """By one count, in effect. The data say far more of psi times this than of either."""
    total = 0.0
    for band in range(len(chances.p)):
        total += chances.p[band] * (design.breaks[band + 1] ** 2 - design.breaks[band] ** 2)
    return total
