"""One slot's likelihood in `observe_slots`, compiled for kernels that move one at a time."""

from typing import NamedTuple

import numpy as np

from scrmodels.engine.kernels.curves import CELLS, KNEE, Curve, log_height_at
from scrmodels.engine.kernels.histories import BLOCK, Histories
from scrmodels.engine.kernels.jit import inlined, lean, vectorised
from scrmodels.engine.patches import Grid
from scrmodels.habitat.region import Region

# Positions in `theta`.
SIGMA, BASELINE, PRESENCE, PSI = range(4)
# What detectors record. The chances of any other kind of record are TABULATED at `LOG_RATES`.
ODDS, COMPETING, BINARY, POISSON, TABULATED = range(5)
LEAST_LOG_RATE, LOG_RATE_STEP = -12.0, 0.02
LOG_RATES = LEAST_LOG_RATE + LOG_RATE_STEP * np.arange(1200)
# Up to this p0, six terms of a series give -log(1 - p) to better than 1 part in 10,000.
SERIES_P0 = 0.7
# Traps this many sigmas away hold 4 parts in 100,000 of a half-normal's total, and may be left out.
REACH = 4.5


class Near(NamedTuple):
    """`SiteLists` with values in single precision, by [list, entry]. `effort` is by pattern too."""

    radius: float
    grid: Grid
    gap: np.ndarray
    x: np.ndarray  # measured from the grid's corner
    y: np.ndarray
    effort: np.ndarray
    boost: np.ndarray


class Study(NamedTuple):
    """The baseline is a `probability` or a rate. A site's `boost` multiplies its odds, or the rate.

    `chances[0]` is minus the log chance of no record over the rate, and `chances[kind[record]]`
    what a record adds to it beyond a Poisson count's term. `hazards` and `totals` are scratch.
    """

    data: Histories
    near: Near
    region: Region
    xy: np.ndarray
    rule: int
    chances: np.ndarray
    kind: np.ndarray
    probability: bool
    halfnormal: bool
    curve: Curve
    boost: np.ndarray
    most_boost: float  # 0 if all sites are alike
    patch: Grid
    log_relative: np.ndarray  # density by patch, or empty if it is even
    hazards: np.ndarray
    totals: np.ndarray


@inlined
def value_at(grid: Grid, x: float, y: float) -> int:
    rows, columns = grid.value.shape
    row, column = int((y - grid.bottom) / grid.width), int((x - grid.left) / grid.width)
    return grid.value[min(max(row, 0), rows - 1), min(max(column, 0), columns - 1)]


@vectorised
def _bells(near: Near, which: int, x: float, y: float, sigma: float, out: np.ndarray) -> None:
    """Half-normal heights. exp(-32 t) is a polynomial squared five times, which vectorises."""
    single = np.float32
    x0, y0, limit = single(x), single(y), single(min(near.radius, 1e18) ** 2)
    rate = single(min(0.5 / (32 * sigma * sigma), 1e30))
    xs, ys = near.x, near.y
    for j in range(len(out)):
        dx, dy = xs[which, j] - x0, ys[which, j] - y0
        square = dx * dx + dy * dy
        t = min(square * rate, single(1))
        w = single(1 / 6) - t * (single(1 / 24) - t * single(1 / 120))
        w = single(1) - t * (single(1) - t * (single(0.5) - t * w))
        w *= w
        w *= w
        w *= w
        w *= w
        out[j] = w * w if square < limit and t < single(1) else single(0)


@vectorised
def _heights(
    near: Near, which: int, x: float, y: float, sigma: float, height: np.ndarray, out: np.ndarray
) -> None:
    """Any other curve's, from its table. Only the first loop can be vectorised."""
    single = np.float32
    x0, y0, limit = single(x), single(y), single(min(near.radius, 1e18) ** 2)
    knee, xs, ys = single(KNEE * sigma * sigma + 1e-30), near.x, near.y
    for j in range(len(out)):
        dx, dy = xs[which, j] - x0, ys[which, j] - y0
        square = dx * dx + dy * dy
        place = single(CELLS) * square / (square + knee) - single(0.5)
        out[j] = place if square < limit else single(-1)
    for j in range(len(out)):
        cell = np.uint32(max(out[j], single(0)))
        slope = height[cell + np.uint32(1)] - height[cell]
        out[j] = height[cell] + (out[j] - single(cell)) * slope if out[j] > -1 else 0.0


@inlined
def _boosted(study: Study, baseline: float, boost: float) -> float:
    return baseline * boost / (1 + study.probability * baseline * (boost - 1))


@vectorised
def _scale(values: np.ndarray, baseline: float, boost: np.ndarray, probability: bool) -> None:
    """From heights to the curve's values. `boost` is empty if all sites are alike."""
    top, used = np.float32(baseline), np.float32(baseline * probability)
    for j in range(len(values)):
        values[j] *= top
    for j in range(min(len(values), len(boost))):
        values[j] *= boost[j] / (np.float32(1) + used * (boost[j] - np.float32(1)))


@vectorised
def _chances_to_hazards(values: np.ndarray, greatest: float) -> None:
    """-log(1 - p) = 2 artanh(u), with u = p / (2 - p)."""
    single = np.float32
    if greatest > SERIES_P0:
        for j in range(len(values)):
            p = values[j]
            values[j] = p * (1 + p * (0.5 + p / 3)) if p < 0.03 else -np.log1p(-min(p, 1 - 1e-12))
        return
    for j in range(len(values)):
        u = values[j] / (single(2) - values[j])
        v = max(u * u, single(1e-12))
        tail = single(2 / 7) + v * (single(2 / 9) + v * single(2 / 11))
        values[j] = u * (single(2) + v * (single(2 / 3) + v * (single(2 / 5) + v * tail)))


@vectorised
def _weighted_sum(effort: np.ndarray, hazards: np.ndarray) -> float:
    total = np.float32(0)
    for j in range(len(hazards)):
        total += effort[j] * hazards[j]
    return float(total)


@inlined
def _tabulated(chances: np.ndarray, row: int, log_rate: float) -> float:
    position = (log_rate - LEAST_LOG_RATE) / LOG_RATE_STEP
    position = min(position, chances.shape[1] - 1.5) if position > 0 else 0.0
    k = int(position)
    return chances[row, k] + (chances[row, k + 1] - chances[row, k]) * (position - k)


@inlined
def _total_hazards(study: Study, x: float, y: float, sigma: float, baseline: float) -> None:
    """Fill `study.totals` with the sum over sites, for each pattern of effort."""
    near = study.near
    which, x, y = value_at(near.grid, x, y), x - near.grid.left, y - near.grid.bottom
    n, reach = 0, REACH * sigma if study.halfnormal else near.radius
    for block in range(near.gap.shape[1]):
        n += BLOCK * (near.gap[which, block] < reach)
    hazards = study.hazards[:n]
    if study.halfnormal:
        _bells(near, which, x, y, sigma, hazards)
    else:
        _heights(near, which, x, y, sigma, study.curve.height, hazards)
    _scale(hazards, baseline, near.boost[which], study.probability)
    if study.probability:
        _chances_to_hazards(hazards, _boosted(study, baseline, max(study.most_boost, 1.0)))
    for pattern in range(len(study.totals)):
        effort = near.effort[which, pattern]
        if study.rule != TABULATED:
            study.totals[pattern] = _weighted_sum(effort, hazards)
            continue
        study.totals[pattern] = 0.0
        for j in range(n):
            rate = effort[j] * hazards[j]
            if rate > 1e-9:
                study.totals[pattern] += rate * _tabulated(study.chances, 0, np.log(rate))


@inlined
def _log_hits(study: Study, i: int, x: float, y: float, sigma: float, baseline: float) -> float:
    """Up to a constant, what the slot's detections add to a history of misses."""
    data, total, log_top, rate = study.data, 0.0, np.log(baseline), 0.5 / (sigma * sigma)
    for r in range(data.start[i], data.start[i + 1]):
        site = data.site[r]
        square = (study.xy[site, 0] - x) ** 2 + (study.xy[site, 1] - y) ** 2
        if study.most_boost:
            log_top = np.log(_boosted(study, baseline, study.boost[site]))
        if study.halfnormal:
            log_hazard = log_top - rate * square
        else:
            log_hazard = log_top + log_height_at(study.curve.log_height, square, sigma)
        if study.probability and log_hazard > -30:
            log_hazard = np.log(-np.log1p(-np.exp(min(log_hazard, -1e-12))))
        log_hit = data.detections[r] * log_hazard
        if study.rule == TABULATED:
            log_hit += _tabulated(study.chances, study.kind[r], log_hazard + np.log(data.effort[r]))
        elif study.rule == BINARY or study.rule == COMPETING:
            if study.rule == BINARY:
                hazard = data.effort[r] * np.exp(log_hazard)
            else:
                hazard = study.totals[data.pattern[r]]
            if hazard > 1e-12:
                log_hit += np.log(-np.expm1(-hazard) / hazard) + hazard
        total += data.repeats[r] * log_hit
    return total


@inlined
def log_history(study: Study, theta: np.ndarray, i: int, x: float, y: float) -> float:
    """The log likelihood of slot i if it is a member centred at (x, y), and of that place."""
    sigma, baseline, presence = theta[SIGMA], theta[BASELINE], theta[PRESENCE]
    _total_hazards(study, x, y, sigma, baseline)
    data, total, chance, totals = study.data, 0.0, 1.0, study.totals
    if data.start[i + 1] > data.start[i]:
        total = _log_hits(study, i, x, y, sigma, baseline)
    if len(study.log_relative):
        total += study.log_relative[value_at(study.patch, x, y)]
    if study.rule == ODDS:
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
def log_histories(
    study: Study, theta: np.ndarray, z: np.ndarray, s: np.ndarray, out: np.ndarray
) -> float:
    """Fill `out` with each slot's `log_history`, or 0 if it is no member, and return their sum."""
    total = 0.0
    for i in range(len(z)):
        out[i] = log_history(study, theta, i, s[i, 0], s[i, 1]) if z[i] else 0.0
        total += out[i]
    return total
