"""Slow, obvious versions of the geostatistical model's integrals, for up to three traps."""

import itertools
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special
from scipy.spatial.distance import cdist

import scrmodels as scr
from scrmodels.inference.sampling import finish

INVERSE = {"probit": special.ndtr, "logit": special.expit}
TRIANGLE = [(0.0, 0.0), (60.0, 0.0), (20.0, 45.0)]


def tiny_survey(xy=TRIANGLE, effort=None, unit="m", detector="proximity"):
    """Four animals at three traps on four occasions. Animal d died on occasion 2."""
    rows = ["a1A", "a2A", "a2B", "a4C", "b3C", "c1B", "c3B", "c4A", "d2A"]
    captures = pd.DataFrame(map(list, rows), columns=["animal", "occasion", "trap"])
    captures["died"] = captures["animal"] == "d"
    traps = scr.Traps("ABC", xy, unit=unit)
    return scr.Survey(traps, captures, detector=detector, occasions=4, effort=effort)


def field_grid(xy, mu, variance, theta, points=40):
    """Gauss-Hermite nodes and weights for a field with the Gaussian kernel."""
    z, w = np.polynomial.hermite_e.hermegauss(points)
    index = np.array(list(itertools.product(range(points), repeat=len(xy))))
    values, vectors = np.linalg.eigh(variance * np.exp(-((cdist(xy, xy) / theta) ** 2)))
    fields = mu + z[index] * np.sqrt(np.maximum(values, 0)) @ vectors.T
    return fields, np.prod(w[index] / w.sum(), axis=1)


def history_probability(survey, animal, fields, link="probit"):
    """For each row of `fields`. An `animal` of None is one that was never detected."""
    rows = survey.captures.query("animal == @animal")
    last = rows["occasion"].max() if rows["died"].any() else survey.n_occasions
    seen = set(zip(rows["trap"], rows["occasion"], strict=True))
    result, escapes = np.ones(len(fields)), INVERSE[link](-fields)
    for (j, trap), k in itertools.product(enumerate(survey.traps.ids), range(last)):
        missed = escapes[:, j] ** survey.effort[j, k]
        result *= 1 - missed if (trap, k + 1) in seen else missed
    return result


def quadrature(survey, mu, variance, theta, link="probit"):
    """The probability of each animal's history, and that of no detection."""
    fields, weights = field_grid(survey.traps.xy, mu, variance, theta)
    *seen, missed = (
        weights @ history_probability(survey, animal, fields, link)
        for animal in [*survey.animals, None]
    )
    return np.array(seen), missed


def fit_at(model, size=200, **values):
    """The finished fit that a sampler would give, had it drawn these values."""
    posterior = xr.Dataset(
        {k: (("chain", "draw"), np.resize(np.float64(v), (1, size))) for k, v in values.items()},
        {"chain": [0], "draw": np.arange(size)},
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scr.FitWarning)
        return finish(model, {"posterior": posterior}, 1)


def recursive(model, random_seed=1, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scr.FitWarning)
        return scr.sample_recursive(model, random_seed=random_seed, **options)
