"""Closed SCR written the slow, obvious way: every animal, place, trap and occasion."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import poisson

SHAPES = {
    "halfnormal": lambda r, z: np.exp(-(r**2) / 2),
    "exponential": lambda r, z: np.exp(-r),
    "hazard_rate": lambda r, z: 1 - np.exp(-(r**-z)),
}


def rectangle_points(habitat, n=90):
    """Midpoints of an n by n grid, and the hectares that each stands for."""
    xmin, xmax, ymin, ymax = habitat.bounds
    steps = (np.arange(n) + 0.5) / n
    x, y = np.meshgrid(xmin + steps * (xmax - xmin), ymin + steps * (ymax - ymin))
    return np.column_stack([x.ravel(), y.ravel()]), habitat.area / n**2 / 1e4


def log_history(survey, y, last, points, hazard):
    """log P(y | centre) at each point. `hazard(distance, occasion, b, bk)` has a column a trap."""
    distance = np.linalg.norm(points[:, None] - survey.traps.xy, axis=2)
    total = np.zeros(len(points))
    for k in range(last):
        before = y[:k].sum(axis=0) > 0
        rate = hazard(distance, k, float(before.any()), before.astype(float)) * survey.effort[:, k]
        with np.errstate(divide="ignore"):
            if survey.detector == "count":
                total += poisson.logpmf(y[k], rate).sum(axis=1)
            elif survey.detector == "proximity":
                total += np.where(y[k], np.log(-np.expm1(-rate)), -rate).sum(axis=1)
            elif y[k].any():
                every = rate.sum(axis=1)
                total += np.log(-np.expm1(-every) * rate[:, y[k].argmax()] / every)
            else:
                total -= rate.sum(axis=1)
    return total


def log_likelihood(survey, points, expected, classes, known=None, max_n=None):
    """`expected` is the animals at each point, and `classes` maps a label to (share, hazard)."""
    y = np.zeros((survey.n_animals, survey.n_occasions, len(survey.traps)), int)
    y[survey.records[:3]] = survey.records.times
    total = 0.0
    for i in range(survey.n_animals):
        last = survey.death_occasion[i] or survey.n_occasions
        total += logsumexp(
            [
                np.log(share * expected) + log_history(survey, y[i], last, points, hazard)
                for label, (share, hazard) in classes.items()
                if known is None or known[i] in (None, label)
            ]
        )
    nothing = np.zeros(y.shape[1:], int)
    seen = sum(
        share * expected @ -np.expm1(log_history(survey, nothing, len(nothing), points, hazard))
        for share, hazard in classes.values()
    )
    if max_n is None:
        return total - seen
    return total + (max_n - survey.n_animals) * np.log1p(-seen / max_n)
