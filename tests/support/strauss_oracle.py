"""The Strauss model written out slowly, and a tiny study to try it on."""

import itertools

import numpy as np
import pandas as pd
import shapely
from scipy.stats import poisson

import scrmodels as scr
from scrmodels.engine.numpy_mode import INTERPRETED

# Tiny models are sampled sooner than they are compiled.
UNCOMPILED = {"compile_kwargs": {"mode": INTERPRETED}}
RANGES = [4.0, 8.0, 12.0]
MAX_N = 6
SHAPE = shapely.box(0, 0, 30, 30).difference(shapely.box(18, 18, 30, 30))
HABITAT = scr.Habitat(
    SHAPE, covariates={"wet": [(shapely.box(0, 0, 12, 30), 1.0), (shapely.box(12, 0, 30, 30), 0.0)]}
)
WET_SHARE = 12 * 30 / SHAPE.area


def tiny_survey(detector="multi", scale=1.0, unit="m"):
    """Two periods, uneven effort, and a death in the first period."""
    xy = np.array([[8, 8], [16, 8], [8, 16], [16, 16]]) * scale
    captures = pd.DataFrame(
        [("a", 1, "A", False), ("a", 2, "B", False), ("a", 4, "A", False), ("b", 1, "D", True)],
        columns=["animal", "occasion", "trap", "died"],
    )
    return scr.Survey(
        scr.Traps("ABCD", xy, unit=unit),
        captures.assign(count=[2, 1, 3, 1] if detector == "count" else 1),
        detector=detector,
        occasions=5,
        effort=[[1, 1, 1, 2, 1], [1, 0.5, 0, 1, 1], [1, 1, 1, 1, 1], [1, 1, 0, 0, 1]],
        occasion_covariates={"period": [1, 1, 2, 2, 2]},
    )


def history_chance(survey, slot, rule, curve, presence):
    """The probability of a member's history. `curve` is (..., trap), and the result (...)."""
    y = np.zeros((survey.n_occasions, len(survey.traps)), int)
    animal, occasion, trap, times = survey.records
    y[occasion[animal == slot], trap[animal == slot]] = times[animal == slot]
    death = survey.death_occasion[slot] if slot < survey.n_animals else 0
    period = survey.occasion_covariates["period"].to_numpy()
    total = 1.0
    for name in np.unique(period):
        chance = 1.0
        for k in np.flatnonzero(period == name):
            if death and k >= death:
                continue
            rate = curve * survey.effort[:, k]
            whole = rate.sum(axis=-1)
            if rule == "count":
                chance = chance * poisson.pmf(y[k], rate).prod(axis=-1)
            elif rule == "proximity":
                chance = chance * np.where(y[k], -np.expm1(-rate), np.exp(-rate)).prod(axis=-1)
            elif rule == "odds":
                chance = chance * (rate @ y[k] if y[k].any() else 1) / (1 + whole)
            elif y[k].any():
                chance = chance * -np.expm1(-whole) * (rate @ y[k]) / whole
            else:
                chance = chance * np.exp(-whole)
        total = total * (presence * chance + (1 - presence) * (not y[period == name].any()))
    return total


def close_pairs(s, b, members=None):
    """`s` is (..., point, axis)."""
    total = 0
    for i, j in itertools.combinations(range(s.shape[-2]), 2):
        both = 1 if members is None else members[..., i] * members[..., j]
        total = total + both * (np.linalg.norm(s[..., i, :] - s[..., j, :], axis=-1) < b)
    return total


def halfnormal(survey, centre, sigma, height):
    distance = np.linalg.norm(centre[..., None, :] - survey.traps.xy, axis=-1)
    sigma, height = np.asarray(sigma)[..., None], np.asarray(height)[..., None]
    return height * np.exp(-(distance**2) / (2 * sigma**2))
