"""Capture histories and the traps near each place, as a graph and its kernel both read them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from scrmodels.engine.patches import Grid
from scrmodels.errors import DataError
from scrmodels.limits import MAX_TRAP_OCCASIONS
from scrmodels.survey.marked import Survey

# Lists are whole blocks long, which leaves vectorised loops no remainder.
BLOCK = 32
PADDING = -1
MOST_SQUARES = 1e6


class Sites(NamedTuple):
    """A site is a trap in one `case` of its covariates, and has effort only while that holds."""

    trap: np.ndarray
    case: np.ndarray
    xy: np.ndarray
    at: np.ndarray  # [trap, occasion]

    @classmethod
    def of(cls, survey: Survey, cases: np.ndarray) -> "Sites":
        """`cases` is by trap and occasion. Unless it changes with time, the sites are the traps."""
        traps, is_open = np.arange(len(survey.traps)), survey.effort > 0
        cases = np.where(is_open, cases, cases[traps, is_open.argmax(axis=1)][:, None])
        pairs, at = np.unique(traps[:, None] * (cases.max() + 1) + cases, return_inverse=True)
        trap, case = np.divmod(pairs, cases.max() + 1)
        return cls(trap, case, survey.traps.xy[trap], at.reshape(cases.shape))

    def effort(self, survey: Survey) -> np.ndarray:
        """By site and occasion."""
        return survey.effort[self.trap] * (self.at[self.trap] == np.arange(len(self.xy))[:, None])


class Histories(NamedTuple):
    """Occasions with the same effort share a `pattern`, and animals that died together a `fate`.

    The detected animals fill the first slots. The records of slot i run from `start[i]` to
    `start[i + 1]`, and each stands for `repeats` alike.
    """

    patterns: np.ndarray  # effort by [pattern, site]
    at_risk: np.ndarray  # occasions alive by [fate, period, pattern]
    alive: np.ndarray  # [fate, period]
    fate: np.ndarray  # [slot]
    seen: np.ndarray  # [slot, period]
    start: np.ndarray
    site: np.ndarray
    pattern: np.ndarray
    detections: np.ndarray
    effort: np.ndarray
    repeats: np.ndarray


def make_histories(
    survey: Survey, sites: Sites, period: np.ndarray, max_n: int, *, pooled: bool
) -> Histories:
    """If `pooled`, only a period's total effort matters to the chance of a miss."""
    n, n_periods, effort = survey.n_animals, period.max() + 1, sites.effort(survey)
    last = np.full(max_n, survey.n_occasions)
    last[:n] = np.where(survey.death_occasion > 0, survey.death_occasion, survey.n_occasions)
    lasts, fate = np.unique(last, return_inverse=True)
    in_period = period == np.arange(n_periods)[:, None]
    exposed = in_period & (np.arange(survey.n_occasions) < lasts[:, None, None])

    if pooled:
        totals = exposed.reshape(-1, survey.n_occasions) @ effort.T
        patterns, which, scale = _distinct(totals, rescale=True)
        at_risk = (np.eye(len(patterns))[which] * scale[:, None]).reshape(len(lasts), n_periods, -1)
        pattern = np.zeros(survey.n_occasions, int)
    else:
        patterns, pattern, scale = _distinct(effort.T, rescale=False)
        at_risk = exposed @ np.eye(len(patterns))[pattern]

    animal, occasion, trap, times = survey.records
    seen = np.zeros((max_n, n_periods), bool)
    seen[animal, period[occasion]] = True
    site = sites.at[trap, occasion]
    keys = np.column_stack([animal, site, pattern[occasion], times, effort[site, occasion]])
    alike, repeats = np.unique(keys, axis=0, return_counts=True)
    start = np.searchsorted(alike[:, 0], np.arange(max_n + 1))
    site, pattern, times = alike[:, 1:4].T.astype(int, order="C")
    records = (site, pattern, times, alike[:, 4].copy(), repeats)
    return Histories(patterns, at_risk, exposed.any(axis=2), fate, seen, start, *records)


def _distinct(rows: np.ndarray, *, rescale: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`rows` as `patterns[which] * scale[:, None]`."""
    scale = rows.max(axis=1) if rescale else np.ones(len(rows))
    source = np.where(scale > 0, np.arange(len(rows)), scale.argmax())
    patterns, which = np.unique(rows[source] / scale[source, None], axis=0, return_inverse=True)
    return patterns, which.ravel(), scale


class SiteLists(NamedTuple):
    """For each square of a grid, a list that holds every site within a radius of any point in it.

    Lists run from near to far, and end in `PADDING`. A point off the grid takes the nearest square.
    """

    grid: Grid
    site: np.ndarray  # [list, entry]
    gap: np.ndarray  # [list, block of entries]: no site from there on is nearer to the square


def site_lists(xy: np.ndarray, radius: float, width: float, patterns: int = 1) -> SiteLists:
    """Squares are `width` wide, unless that makes too many for so many `patterns` of effort."""
    margin = min(radius, 5 * width)
    corner, span = xy.min(axis=0) - margin, np.ptp(xy, axis=0) + 2 * margin
    most = MOST_SQUARES / (1 if np.isfinite(radius) else len(xy) * patterns + 400)
    width = min(max(width, np.sqrt(span.prod() / most)), 1.001 * span.max())
    row, column = np.mgrid[: int(span[1] / width) + 1, : int(span[0] / width) + 1]
    middles = corner + (np.stack([column, row], axis=-1) + 0.5) * width
    tree, reach = KDTree(xy), radius + width / np.sqrt(2)
    used = tree.query(middles)[0] <= reach
    # Squares far from every site share the list of the first of them, which is all padding.
    used.flat[used.argmin()], spare = True, used.argmin()
    numbers = np.cumsum(used).reshape(used.shape) - 1
    longest = tree.query_ball_point(middles[used], min(reach, 1e100), return_length=True).max()
    length = BLOCK * max(1, -(-int(longest) // BLOCK))
    check_patterns(used.sum() * length, len(xy), patterns)
    distance, site = tree.query(middles[used], length, distance_upper_bound=reach)
    list_at = np.where(used, numbers, numbers.flat[spare])
    grid = Grid(float(corner[0]), float(corner[1]), float(width), list_at)
    gap = distance[:, ::BLOCK] - width / np.sqrt(2)
    return SiteLists(grid, np.where(site < len(xy), site, PADDING), gap)


def check_patterns(entries: int, traps: int, patterns: int) -> None:
    if entries * patterns > MAX_TRAP_OCCASIONS:
        raise DataError(
            f"{traps:,} traps with {patterns:,} patterns of effort are too many for this model. "
            "Use longer occasions, a shorter radius, or closed_scr."
        )
