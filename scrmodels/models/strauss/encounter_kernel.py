"""One slot's likelihood in `terms.encounters`, compiled for kernels that move one at a time."""

from typing import NamedTuple

import numpy as np

from scrmodels.engine.kernels.jit import inlined, lean, vectorised
from scrmodels.models.strauss.histories import BLOCK, Histories, NearTraps

ODDS, MULTI, PROXIMITY, COUNT = range(4)
RULE_CODES = {"odds": ODDS, "multi": MULTI, "proximity": PROXIMITY, "count": COUNT}
# A half-normal whose baseline is a rate, one whose baseline is a probability, and any other curve.
RATE, PROBABILITY, TABULATED = range(3)
# Up to this p0, six terms of a series give -log(1 - p) to better than 1 part in 10,000.
SERIES_P0 = 0.7
# Traps this many sigmas away hold 4 parts in 100,000 of a half-normal's total, and may be left out.
REACH = 4.5


class Detector(NamedTuple):
    """`near` is in single precision. `hazards` and `totals` are working space.

    A TABULATED curve has its hazard and log hazard at every multiple of `step`.
    """

    rule: int
    curve: int
    step: float
    table: np.ndarray
    hazards: np.ndarray
    totals: np.ndarray


@vectorised
def _bells(
    near: NearTraps,
    which: int,
    n: int,
    x: float,
    y: float,
    sigma: float,
    height: float,
    out: np.ndarray,
) -> None:
    """Half-normal curves. exp(-32 t) is a polynomial squared five times, which vectorises."""
    single = np.float32
    x0, y0, top, limit = single(x), single(y), single(height), single(min(near.radius, 1e18) ** 2)
    rate = single(min(0.5 / (32 * sigma * sigma), 1e30))
    xs, ys = near.x, near.y
    for j in range(n):
        dx, dy = xs[which, j] - x0, ys[which, j] - y0
        square = dx * dx + dy * dy
        t = min(square * rate, single(1))
        w = single(1 / 6) - t * (single(1 / 24) - t * single(1 / 120))
        w = single(1) - t * (single(1) - t * (single(0.5) - t * w))
        w *= w
        w *= w
        w *= w
        w *= w
        out[j] = top * w * w if square < limit and t < single(1) else single(0)


@vectorised
def _chances_to_hazards(values: np.ndarray, n: int) -> None:
    """-log(1 - p) = 2 artanh(u), with u = p / (2 - p)."""
    single = np.float32
    for j in range(n):
        u = values[j] / (single(2) - values[j])
        v = max(u * u, single(1e-12))
        tail = single(2 / 7) + v * (single(2 / 9) + v * single(2 / 11))
        values[j] = u * (single(2) + v * (single(2 / 3) + v * (single(2 / 5) + v * tail)))


@vectorised
def _weighted_sum(
    effort: np.ndarray, which: int, pattern: int, hazards: np.ndarray, n: int
) -> float:
    total = np.float32(0)
    for j in range(n):
        total += effort[which, pattern, j] * hazards[j]
    return float(total)


@inlined
def _tabulated(table: np.ndarray, row: int, position: float) -> float:
    k = min(int(position), table.shape[1] - 2)
    return table[row, k] + (table[row, k + 1] - table[row, k]) * (position - k)


@inlined
def total_hazards(
    near: NearTraps, detector: Detector, x: float, y: float, sigma: float, baseline: float
) -> None:
    """Fill `detector.totals` with the sum over traps, for each pattern of effort."""
    x, y, hazards = x - near.left, y - near.bottom, detector.hazards
    rows, columns = near.list_at.shape
    row, column = int(y / near.width), int(x / near.width)
    which = near.list_at[min(max(row, 0), rows - 1), min(max(column, 0), columns - 1)]
    n, reach = 0, near.radius if detector.curve == TABULATED else REACH * sigma
    for block in range(near.gap.shape[1]):
        n += BLOCK * (near.gap[which, block] < reach)
    if detector.curve == TABULATED:
        for j in range(n):
            distance = np.sqrt((near.x[which, j] - x) ** 2 + (near.y[which, j] - y) ** 2)
            within = distance < near.radius
            hazards[j] = _tabulated(detector.table, 0, distance / detector.step) if within else 0
    else:
        _bells(near, which, n, x, y, sigma, baseline, hazards)
        if detector.curve == PROBABILITY and baseline <= SERIES_P0:
            _chances_to_hazards(hazards, n)
        elif detector.curve == PROBABILITY:
            for j in range(n):
                hazards[j] = -np.log1p(-min(hazards[j], 1 - 1e-12))
    for pattern in range(len(detector.totals)):
        detector.totals[pattern] = _weighted_sum(near.effort, which, pattern, hazards, n)


@inlined
def _log_hits(
    data: Histories, detector: Detector, i: int, x: float, y: float, sigma: float, baseline: float
) -> float:
    """Up to a constant, what the slot's detections add to a history of misses."""
    total, log_baseline, rate = 0.0, np.log(baseline), 0.5 / (sigma * sigma)
    for r in range(data.start[i], data.start[i + 1]):
        square = (data.xy[r, 0] - x) ** 2 + (data.xy[r, 1] - y) ** 2
        log_hit = log_baseline - rate * square
        if detector.curve == TABULATED:
            log_hit = _tabulated(detector.table, 1, np.sqrt(square) / detector.step)
        elif detector.curve == PROBABILITY and log_hit > -30:
            log_hit = np.log(-np.log1p(-np.exp(min(log_hit, -1e-12))))
        if detector.rule == PROXIMITY or detector.rule == MULTI:
            if detector.rule == PROXIMITY:
                hazard = data.effort[r] * np.exp(log_hit)
            else:
                hazard = detector.totals[data.pattern[r]]
            if hazard > 1e-12:
                log_hit += np.log(-np.expm1(-hazard) / hazard) + hazard
        total += data.times[r] * log_hit
    return total


@inlined
def log_history(
    data: Histories,
    near: NearTraps,
    detector: Detector,
    i: int,
    x: float,
    y: float,
    sigma: float,
    baseline: float,
    presence: float,
) -> float:
    """The log likelihood of slot i, if it is a member centred at (x, y).

    It leaves in `detector.totals` minus the log chance of a miss, for each pattern.
    """
    total_hazards(near, detector, x, y, sigma, baseline)
    total, chance, totals = 0.0, 1.0, detector.totals
    if data.start[i + 1] > data.start[i]:
        total = _log_hits(data, detector, i, x, y, sigma, baseline)
    if detector.rule == ODDS:
        for pattern in range(len(totals)):
            totals[pattern] = np.log(1 + totals[pattern])
    for period in range(data.seen.shape[1]):
        exposure = 0.0
        for pattern in range(len(totals)):
            exposure += data.at_risk[data.fate[i], period, pattern] * totals[pattern]
        if data.seen[i, period] or presence == 1:
            total -= exposure
            chance *= presence
        else:
            chance *= 1 - presence + presence * np.exp(-exposure)
        if chance < 1e-200:
            total, chance = total + np.log(chance), 1.0
    return total if chance == 1 else total + np.log(chance)


@lean
def draw_present(
    data: Histories,
    near: NearTraps,
    detector: Detector,
    z: np.ndarray,
    s: np.ndarray,
    sigma: float,
    baseline: float,
    presence: float,
    rng: np.random.Generator,
    present: np.ndarray,
) -> None:
    """Add to `present` the members present in each period, drawn from the exact conditional."""
    for i in range(len(z)):
        if z[i]:
            log_history(data, near, detector, i, s[i, 0], s[i, 1], sigma, baseline, presence)
            for period in range(len(present)):
                exposure = 0.0
                for pattern, total in enumerate(detector.totals):
                    exposure += data.at_risk[data.fate[i], period, pattern] * total
                missed = presence * np.exp(-exposure)
                unseen = rng.random() * (1 - presence + missed) <= missed
                if data.seen[i, period] or (unseen and data.alive[data.fate[i], period]):
                    present[period] += 1
