"""Moves of the centres, given which detections are whose.

Most animals are counted from one point alone. Were there no other points, such an animal's distance
from it would have a law that is quick to tabulate. That gives proposals which are mostly accepted,
and a way to carry a centre along when the scales change.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import Generator

from scrmodels.engine.kernels.jit import inlined
from scrmodels.engine.kernels.moves import accept
from scrmodels.habitat.region import Region, inside, uniform_point
from scrmodels.models.distance_count.chances import FLOOR, Chances, Design, score_all, steps_to
from scrmodels.models.distance_count.likelihood import MOST

UNSEEN, SEVERAL = -1, -2


class Counted(NamedTuple):
    """For each slot: the `point` it was counted from, its `times` by band, and `sums`.

    Those are of 1, x, y and the mean squared distance, over its detections.
    """

    point: np.ndarray
    times: np.ndarray
    sums: np.ndarray


@njit(cache=True)
def tally(design: Design, source: np.ndarray, slots: int) -> Counted:
    point, sums = np.full(slots, UNSEEN), np.zeros((slots, 4))
    times = np.zeros((slots, len(design.breaks) - 1))
    for t, i in enumerate(source):
        j, band = design.point[t], design.band[t]
        point[i] = j if point[i] == UNSEEN or point[i] == j else SEVERAL
        times[i, band] += 1
        square = (design.breaks[band] ** 2 + design.breaks[band + 1] ** 2) / 2
        for column, value in enumerate((1.0, design.xy[j, 0], design.xy[j, 1], square)):
            sums[i, column] += value
    return Counted(point, times, sums)


@njit(cache=True, error_model="numpy")
def shift_centres(
    design: Design,
    region: Region,
    chances: Chances,
    animals: tuple[np.ndarray, np.ndarray, np.ndarray],
    counted: Counted,
    scores: np.ndarray,
    share: float,
    rng: Generator,
) -> None:
    """Members are drawn from their law, or step by up to a circle's width. Other slots jump.

    Given the sources they are independent, so all are tried at once and each is judged alone.
    """
    z, s, source = animals
    shortest, longest = 0.5 * min(chances.tau, design.breaks[-1]), design.breaks[-1] + chances.tau
    step, moved = shortest * (longest / shortest) ** rng.random(), s.copy()
    law, log_ratio = np.zeros((2, len(chances.counted) - 3)), np.zeros(len(z))
    for i in range(len(z)):
        kind, j = rng.random() / share, counted.point[i]
        if kind >= 1:
            continue
        if not z[i]:
            x, y = uniform_point(region, rng)
        elif j >= 0 and kind < 0.8:
            _fill_law(law, design, chances, counted, i)
            steps, density = _at_quantile(law, rng.random())
            log_ratio[i] = np.log(_quantile(law, steps_to(design, chances, s[i], j))[1] / density)
            radius, angle = steps * chances.step, 2 * np.pi * rng.random()
            x, y = (
                design.xy[j, 0] + radius * np.cos(angle),
                design.xy[j, 1] + radius * np.sin(angle),
            )
        else:
            x, y = s[i, 0] + step * rng.standard_normal(), s[i, 1] + step * rng.standard_normal()
        if not z[i] or inside(region, x, y):
            moved[i, 0], moved[i, 1] = x, y
    for i, score in enumerate(score_all(design, chances, moved, source)):
        if not z[i] or accept(score - scores[i] + log_ratio[i], rng):
            s[i, 0], s[i, 1], scores[i] = moved[i, 0], moved[i, 1], score


@njit(cache=True, error_model="numpy")
def carry_centres(
    design: Design, region: Region, s: np.ndarray, counted: Counted, old: Chances, new: Chances
) -> float:
    """Move counted animals' centres to or from their points, and return the log Jacobian.

    Each keeps its quantile of its law. One counted from several points has only a rough spread.
    """
    before, after = np.zeros((2, len(old.counted) - 3)), np.zeros((2, len(new.counted) - 3))
    log_jacobian = 0.0
    for i, j in enumerate(counted.point):
        if j == UNSEEN:
            continue
        n = counted.sums[i, 0]
        x, y, square = counted.sums[i, 1] / n, counted.sums[i, 2] / n, counted.sums[i, 3] / n
        if j == SEVERAL:
            swell = (square + 2 * new.tau**2) / (square + 2 * old.tau**2)
            factor = np.sqrt(swell)
        else:
            _fill_law(before, design, old, counted, i)
            _fill_law(after, design, new, counted, i)
            steps = steps_to(design, old, s[i], j)
            quantile, density = _quantile(before, steps)
            new_steps, new_density = _at_quantile(after, quantile)
            factor = new_steps / steps * new.step / old.step
            swell = density / new_density * (new.step / old.step) ** 2
        s[i, 0], s[i, 1] = x + factor * (s[i, 0] - x), y + factor * (s[i, 1] - y)
        if not (0 < swell < np.inf and inside(region, s[i, 0], s[i, 1])):
            return -np.inf
        log_jacobian += np.log(swell)
    return log_jacobian


@inlined
def _fill_law(law: np.ndarray, design: Design, chances: Chances, counted: Counted, i: int) -> None:
    """The density and the distribution function of slot i's distance, at 0, 1, ... steps."""
    n, misses = law.shape[1], -counted.sums[i, 0]
    for visited in design.visited[counted.point[i]]:
        misses += visited
    for k in range(n):
        law[0, k] = k
    for band in range(len(chances.p)):
        for _ in range(int(counted.times[i, band])):
            for k in range(n):
                law[0, k] *= max(chances.in_band[band, k + 1], FLOOR)
    for _ in range(int(misses)):
        for k in range(n):
            law[0, k] *= 1 - min(chances.counted[k + 1], MOST)
    total = 0.0
    for k in range(1, n):
        law[1, k] = total = total + (law[0, k - 1] + law[0, k]) / 2
    scale = 1 / total
    for k in range(n):
        law[0, k], law[1, k] = law[0, k] * scale, law[1, k] * scale


@inlined
def _quantile(law: np.ndarray, steps: float) -> tuple[float, float]:
    """And the density over the plane there, up to a constant. It is 0 beyond the table."""
    if not steps < law.shape[1] - 1:
        return 1.0, 0.0
    k = int(steps)
    density = law[0, k] + (steps - k) * (law[0, k + 1] - law[0, k])
    return law[1, k] + (steps - k) * (law[0, k] + density) / 2, density / steps


@inlined
def _at_quantile(law: np.ndarray, quantile: float) -> tuple[float, float]:
    """The inverse of `_quantile`, with the same density."""
    k = 0
    while k < law.shape[1] - 2 and law[1, k + 1] < quantile:
        k += 1
    rest = quantile - law[1, k]
    density = np.sqrt(law[0, k] ** 2 + 2 * (law[0, k + 1] - law[0, k]) * rest)
    steps = k + 2 * rest / (law[0, k] + density)
    return steps, density / steps
