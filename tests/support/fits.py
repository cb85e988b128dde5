"""Fitting quietly, and comparing fits with tolerances that have a reason."""

import json
import warnings

import numpy as np

import scrmodels as scr

# A two-sided normal tail of 6 in 100,000, so that a hundred comparisons rarely fail by chance.
Z = 4.0


def fit(model, random_seed=1, **options):
    """`scr.sample` on one core, with its doubts left for `doubts` to read."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scr.FitWarning)
        idata = scr.sample(
            model, random_seed=random_seed, **{"progressbar": False, "cores": 1, **options}
        )
    assert "failure" not in idata.posterior.attrs, idata.posterior.attrs["failure"]
    return idata


def doubts(idata):
    return "\n".join(json.loads(idata.posterior.attrs["warnings"]))


def assert_matches_reference(row, mean, sd, within=0.25, centre="mean"):
    """The project's rule: the mean within `within` reference SDs, and the SD within 20%."""
    assert abs(row[centre] - mean) <= within * sd, (row.name, row[centre], mean)
    assert abs(row["sd"] / sd - 1) <= 0.2, (row.name, row["sd"], sd)


def assert_same_posterior(first, second, names):
    """Two summaries of one posterior differ by Monte Carlo error alone."""
    for name in names:
        a, b = first.loc[name], second.loc[name]
        error = np.hypot(a["mcse_mean"], b["mcse_mean"])
        assert abs(a["mean"] - b["mean"]) <= Z * error, (name, a["mean"], b["mean"], error)


def assert_recovers(table, truth):
    """The truth is a plausible draw from the posterior."""
    for name, value in truth.items():
        row = table.loc[name]
        assert abs(row["mean"] - value) <= Z * row["sd"], (name, row["mean"], row["sd"], value)


def assert_recovers_n(row, truth):
    """As `assert_recovers`, on a study so informative that a 25% error either way would fail."""
    assert abs(row["mean"] - truth) <= Z * row["sd"], (row["mean"], row["sd"], truth)
    for wrong in (0.75, 1.25):
        assert abs(wrong * row["mean"] - truth) > Z * row["sd"], (row["mean"], row["sd"], truth)
