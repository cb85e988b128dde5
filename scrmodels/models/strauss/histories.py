"""Capture histories in primary periods, reduced to what their likelihood needs."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.limits import MAX_TRAP_OCCASIONS
from scrmodels.survey.marked import Survey

# Lists are whole blocks long, which leaves vectorised loops no remainder.
BLOCK = 32


class Histories(NamedTuple):
    """Occasions with the same effort share a `pattern`, and animals that died together a `fate`.

    The detected animals fill the first slots. The records of slot i run from `start[i]` to
    `start[i + 1]`, and each stands for `times` detections alike.
    """

    patterns: np.ndarray  # effort by [pattern, trap]
    at_risk: np.ndarray  # occasions alive by [fate, period, pattern]
    alive: np.ndarray  # [fate, period]
    fate: np.ndarray  # [slot]
    seen: np.ndarray  # [slot, period]
    start: np.ndarray
    xy: np.ndarray
    pattern: np.ndarray
    effort: np.ndarray
    times: np.ndarray


class NearTraps(NamedTuple):
    """For each square of a grid, a list that holds every trap within `radius` of any point in it.

    Lists run from near to far, and are padded with traps of no effort.
    """

    radius: float
    left: float
    bottom: float
    width: float
    list_at: np.ndarray  # [row, column]
    x: np.ndarray  # [list, entry], measured from `left`
    y: np.ndarray
    effort: np.ndarray  # [list, pattern, entry]
    gap: np.ndarray  # [list, block of entries]: no trap from there on is nearer to the square


def primary_periods(survey: Survey, covariate: str | None) -> tuple[np.ndarray, list[str]]:
    """Each occasion's period as a position from 0, and the periods' names."""
    known = survey.occasion_covariates
    if covariate is None or (covariate == "period" and covariate not in known):
        return np.zeros(survey.n_occasions, int), ["1"]
    if not isinstance(covariate, str) or covariate not in known:
        raise DataError(
            f"periods must name an occasion covariate, and the survey has no {covariate!r}. It "
            f"has {list(known)}."
        )
    period, names = pd.factorize(known[covariate])
    if (period < 0).any():
        raise DataError(f"Occasion {period.argmin() + 1} has no {covariate}. Fill it in.")
    if (np.diff(period) < 0).any():
        raise DataError(
            f"A primary period is a run of occasions, but occasion {np.diff(period).argmin() + 2} "
            f"returns to an earlier {covariate}."
        )
    return period, [name if isinstance(name, str) else f"{name:.15g}" for name in names]


def make_histories(survey: Survey, period: np.ndarray, max_n: int) -> Histories:
    n, n_periods = survey.n_animals, period.max() + 1
    last = np.full(max_n, survey.n_occasions)
    last[:n] = np.where(survey.death_occasion > 0, survey.death_occasion, survey.n_occasions)
    lasts, fate = np.unique(last, return_inverse=True)
    in_period = period == np.arange(n_periods)[:, None]
    exposed = in_period & (np.arange(survey.n_occasions) < lasts[:, None, None])

    if survey.detector == "multi":
        patterns, pattern, scale = _distinct(survey.effort.T, rescale=False)
        at_risk = exposed @ np.eye(len(patterns))[pattern]
    else:
        # These detectors do not compete, so a period's hazards add up over its occasions.
        totals = exposed.reshape(-1, survey.n_occasions) @ survey.effort.T
        patterns, which, scale = _distinct(totals, rescale=True)
        at_risk = (np.eye(len(patterns))[which] * scale[:, None]).reshape(len(lasts), n_periods, -1)
        pattern = np.zeros(survey.n_occasions, int)

    animal, occasion, trap, times = survey.records
    seen = np.zeros((max_n, n_periods), bool)
    seen[animal, period[occasion]] = True
    keys = np.column_stack([animal, trap, pattern[occasion], survey.effort[trap, occasion]])
    alike, group = np.unique(keys, axis=0, return_inverse=True)
    return Histories(
        patterns,
        at_risk,
        exposed.any(axis=2),
        fate,
        seen,
        np.searchsorted(alike[:, 0], np.arange(max_n + 1)),
        survey.traps.xy[alike[:, 1].astype(int)],
        alike[:, 2].astype(int),
        alike[:, 3].copy(),
        np.bincount(group.ravel(), times, len(alike)).astype(float),
    )


def _distinct(rows: np.ndarray, *, rescale: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`rows` as `patterns[which] * scale[:, None]`."""
    scale = rows.max(axis=1) if rescale else np.ones(len(rows))
    source = np.where(scale > 0, np.arange(len(rows)), scale.argmax())
    patterns, which = np.unique(rows[source] / scale[source, None], axis=0, return_inverse=True)
    return patterns, which.ravel(), scale


def near_traps(
    xy: np.ndarray, patterns: np.ndarray, habitat: Habitat, radius: float, width: float
) -> NearTraps:
    """Squares are `width` wide, unless that makes too many. An infinite width gives one square."""
    left, right, bottom, top = habitat.bounds
    most = 1e6 if np.isfinite(radius) else 1e6 / (len(xy) * len(patterns) + 400)
    width = max(width, np.sqrt((right - left) * (top - bottom) / most))
    width = min(width, 1.001 * max(right - left, top - bottom))
    row, column = np.mgrid[: int((top - bottom) / width) + 1, : int((right - left) / width) + 1]
    middles = np.stack([left + (column + 0.5) * width, bottom + (row + 0.5) * width], axis=-1)
    tree, reach = KDTree(xy), radius + width / np.sqrt(2)
    used = tree.query(middles)[0] <= reach
    # Squares far from every trap share the list of the first of them, which is all padding.
    used.flat[used.argmin()], spare = True, used.argmin()
    numbers = np.cumsum(used).reshape(used.shape) - 1
    list_at = np.where(used, numbers, numbers.flat[spare])
    longest = tree.query_ball_point(middles[used], min(reach, 1e100), return_length=True).max()
    length = BLOCK * max(1, -(-int(longest) // BLOCK))
    if used.sum() * length * len(patterns) > MAX_TRAP_OCCASIONS:
        raise DataError(
            f"{len(xy):,} traps with {len(patterns):,} patterns of effort are too many for this "
            "model. Use longer occasions, or a shorter radius."
        )
    distance, traps = tree.query(middles[used], length, distance_upper_bound=reach)
    real, traps = traps < len(xy), np.minimum(traps, len(xy) - 1)
    effort = np.ascontiguousarray((patterns[:, traps] * real).transpose(1, 0, 2))
    x, y, gap = xy[traps, 0] - left, xy[traps, 1] - bottom, distance[:, ::BLOCK] - width / 2**0.5
    return NearTraps(float(radius), left, bottom, float(width), list_at, x, y, effort, gap)
