"""Whether counts are correlated in space. Nothing else in them says how many animals there were."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from scrmodels.errors import DataError
from scrmodels.survey.counts import Counts

SHUFFLES = 499
# In trap spacings. Neighbours on a square grid include the diagonal ones.
NEIGHBOURS_WITHIN = 1.5
LAGS = 8
MAX_PAIRS = 200_000


@dataclass(frozen=True, eq=False)
class CountCorrelation:
    """`correlation` is Moran's I between neighbouring traps, and `p_value` its one-sided test.

    `variogram` has a row a band of distance, with the 95% range of shuffled counts in `lower` and
    `upper`. Poisson counts with one mean have a semivariance of 1. `spacing_ratio` is the spacing
    over sigma, if that was given; about 2 is best.
    """

    correlation: float
    p_value: float
    spacing: float
    spacing_ratio: float | None
    unit: str
    variogram: pd.DataFrame

    def __repr__(self) -> str:
        ratio = f", or {self.spacing_ratio:.2f} sigma" if self.spacing_ratio else ""
        return (
            f"Correlation between neighbouring traps: {self.correlation:.2f} "
            f"(p = {self.p_value:.3f})\nTrap spacing: {self.spacing:.4g} {self.unit}{ratio}\n"
            f"{self.variogram.to_string(index=False, float_format='{:.3g}'.format)}"
        )


def count_correlation(
    counts: Counts, *, sigma: float | None = None, random_seed: int | np.random.Generator | None = 0
) -> CountCorrelation:
    """Test whether neighbouring traps have like counts, as the spatial count model needs.

    Parameters
    ----------
    counts
        Counts of unmarked animals. Each trap's total is used, allowing for effort.
    sigma
        A guess at it, to compare with the traps' spacing.
    random_seed
        For the shuffles that the counts are compared with.

    Returns
    -------
    CountCorrelation
        Moran's I as `correlation`, its one-sided `p_value`, the `spacing`, the `spacing_ratio` to
        sigma, and a `variogram`.

    Examples
    --------
    >>> counts = scr.Counts(traps, np.random.default_rng(1).poisson(1, (len(traps), 4)))
    >>> scr.count_correlation(counts)
    """
    if not isinstance(counts, Counts):
        raise TypeError(f"Expected what read_counts returns, not {type(counts).__name__}.")
    if sigma is not None and not 0 < sigma < np.inf:
        raise ValueError(f"sigma must be a positive distance, not {sigma}.")
    used = counts.effort.any(axis=1)
    # Detectors at one place are pooled. Sorting also makes the order of rows irrelevant.
    xy, site = np.unique(counts.traps.xy[used], axis=0, return_inverse=True)
    if len(xy) < 2:
        raise DataError("Counts at one place have no spatial correlation.")
    totals, effort = (
        np.bincount(site.ravel(), values[used].sum(axis=1))
        for values in (counts.counts, counts.effort)
    )
    expected = effort * totals.sum() / effort.sum()
    residuals = (totals - expected) / np.sqrt(expected)
    residuals -= residuals.mean()

    rng, tree = np.random.default_rng(random_seed), KDTree(xy)
    spacing = float(np.median(tree.query(xy, k=2)[0][:, 1]))
    reach = np.clip(np.hypot(*np.ptp(xy, axis=0)) / 2 / spacing, NEIGHBOURS_WITHIN, LAGS + 0.5)
    pairs = tree.query_pairs(reach * spacing * (1 + 1e-9), output_type="ndarray")
    pairs = pairs[np.lexsort(pairs.T)]
    first, second = pairs[:: len(pairs) // MAX_PAIRS + 1].T
    distance = np.hypot(*(xy[first] - xy[second]).T)
    lag = np.maximum(np.ceil(distance / spacing - 0.5 - 1e-6), 1)
    _, band, sizes = np.unique(lag, return_inverse=True, return_counts=True)

    moran, semivariance = np.zeros(SHUFFLES + 1), np.zeros((SHUFFLES + 1, len(sizes)))
    for turn in range(SHUFFLES + 1):
        values = rng.permutation(residuals) if turn else residuals
        a, b = values[first], values[second]
        moran[turn] = (a * b)[band == 0].mean() / max(residuals.var(), 1e-12)
        semivariance[turn] = np.bincount(band, (a - b) ** 2) / (2 * sizes)
    lower, upper = np.quantile(semivariance[1:], [0.025, 0.975], axis=0)
    table = {
        "distance": np.bincount(band, distance) / sizes,
        "pairs": sizes,
        "semivariance": semivariance[0],
        "lower": lower,
        "upper": upper,
    }
    p_value = float(np.mean(moran >= moran[0] - 1e-9))
    ratio = None if sigma is None else spacing / sigma
    return CountCorrelation(
        float(moran[0]), p_value, spacing, ratio, counts.unit, pd.DataFrame(table)
    )
