"""Slow, obvious versions of the geostatistical model's integrals, for up to three traps."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytensor
from scipy import special
from scipy.spatial.distance import cdist

import scrmodels as scr
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.inference.record import Record
from scrmodels.inference.sampling import finish
from scrmodels.parts.run import as_dataset

INVERSE = {"probit": special.ndtr, "logit": special.expit}
TRIANGLE = [(0.0, 0.0), (60.0, 0.0), (20.0, 45.0)]
EFFORT = np.array([[1, 0.5, 2, 1], [1, 3, 0.25, 0], [0, 1, 1, 1.5]])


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


def log_likelihood(model, **values):
    inputs = {rv: np.asarray(values[rv.name], rv.dtype) for rv in model.free_RVs}
    return sum(model.potentials).eval(inputs, mode=INTERPRETED, on_unused_input="ignore")


def fit_at(model, size=200, **values):
    """The finished fit that a sampler would give, had every draw had these values."""
    inputs = {rv: np.asarray(values[rv.name], rv.dtype) for rv in model.free_RVs}
    variables = model.free_RVs + model.deterministics
    point = pytensor.function(list(inputs), variables, INTERPRETED)(*inputs.values())
    draws = {
        v.name: np.broadcast_to(x, (1, size, *x.shape))
        for v, x in zip(variables, point, strict=True)
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scr.FitWarning)
        idata = finish(Record(model), {"posterior": as_dataset(model, draws)}, 1)
    assert "failure" not in idata.posterior.attrs, idata.posterior.attrs["failure"]
    return idata


def edited(source, name, old="", new=""):
    """The builder `name`, from a copy of its file with one edit."""
    assert not old or source.count(old) == 1
    namespace = {}
    exec(source.replace(old, new), namespace)
    return namespace[name]


def recursive(model, random_seed=1, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scr.FitWarning)
        return scr.sample_recursive(model, random_seed=random_seed, **options)
