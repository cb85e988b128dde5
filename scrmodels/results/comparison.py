"""Comparing fits by how well they predict a left-out animal."""

import re
from collections.abc import Mapping

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import norm

from scrmodels.compat import PYMC6, Fit, groups_of, make_fit
from scrmodels.engine.classes import MIXTURE
from scrmodels.survey.arrays import unpack_columns

Groups = Mapping[str, xr.Dataset]
HISTORIES = "detections"
# A Pareto tail is fitted to a fifth of the draws, and needs five.
MIN_DRAWS = 25
# What must be the same in two fits for their likelihoods to be of the same events.
EVENTS = ("record_", "effort", "death_occasion")


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same detections by leave-one-animal-out cross-validation.

    Parameters
    ----------
    fits
        Two or more fits, by name. Only the animals' histories are scored, not data that you added.

    Returns
    -------
    DataFrame
        A row for each fit, best first, unrounded. `elpd` is the score, `se` its standard error and
        `p` the effective number of parameters. `elpd_diff` is the score less the best one, `dse`
        its standard error and `p_worse` the chance that the fit is worse. `weight` is from
        stacking. `diag_diff` says when `p_worse` is rough, and `diag_elpd` and `warning` when
        `elpd` is. `elpd_loo`, `p_loo` and `scale` are there for ArviZ 0's `plot_compare`.

    Examples
    --------
    >>> shy = scr.sample(scr.closed_scr(survey, habitat, baseline="~ b"), random_seed=1)
    >>> scr.compare({"null": idata, "behaviour": shy})
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise ValueError("Give two or more fits, as a dict from a name to a fit.")
    groups = {name: groups_of(fit) for name, fit in fits.items()}
    histories = {name: _histories_alone(name, one) for name, one in groups.items()}
    (first_name, first), *others = groups.items()
    for name, other in others:
        if reason := _difference(first, other):
            raise ValueError(f"{first_name!r} and {name!r} cannot be compared: {reason}")
    return _table(histories)


def _histories_alone(name: str, groups: Groups) -> Fit:
    """The fit with no log likelihood but the one that `sample` stored."""
    if "survey" not in groups or "posterior" not in groups:
        raise ValueError(f"{name!r} is not a whole fit from scrmodels.sample, with its data.")
    if "log_likelihood" not in groups:
        raise ValueError(
            f"{name!r} has no likelihood by animal. Only models with the centres or fields "
            "integrated out can be compared."
        )
    likelihood = groups["log_likelihood"]
    if HISTORIES not in likelihood or "animal" not in likelihood[HISTORIES].dims:
        raise ValueError(
            f"{name!r} has no likelihood by animal, only one for {', '.join(map(str, likelihood))}"
            ". pm.compute_log_likelihood replaces the one that scrmodels.sample stored: fit again, "
            "and give it extend_inferencedata=False."
        )
    if (draws := likelihood.sizes["chain"] * likelihood.sizes["draw"]) < MIN_DRAWS:
        raise ValueError(f"{name!r} has {draws} draws, and LOO needs at least {MIN_DRAWS}.")
    return make_fit({"posterior": groups["posterior"], "log_likelihood": likelihood[[HISTORIES]]})


def _difference(first: Groups, other: Groups) -> str | None:
    """Why two fits' likelihoods are not of the same events, if they are not."""
    ours, theirs = _events(first), _events(other)
    if len(ours) != len(theirs) or not all(map(np.array_equal, ours, theirs)):
        return "they were fitted to different detections or effort."
    if _detector(first) != _detector(other):
        return f"one has {_detector(first)} detectors, and one {_detector(other)}."
    classes, other_classes = _classes(first), _classes(other)
    for label in classes | other_classes:
        if label not in classes or label not in other_classes:
            return (
                f"only one of them also predicts each animal's {label}. Build the other with "
                f"classes={label!r}."
            )
        if not classes[label].equals(other_classes[label]):
            return f"they give some animals a different {label}."
    return None


def _surveys(groups: Groups) -> list[xr.Dataset]:
    names = sorted(name for name in groups if re.fullmatch(r"survey(_\d+)?", name))
    return [groups[name] for name in names]


def _events(groups: Groups) -> list[xr.Variable]:
    variables = [groups["log_likelihood"]["animal"].variable]
    for survey in _surveys(groups):
        names = sorted(str(name) for name in survey if str(name).startswith(EVENTS))
        variables += [survey.variables[name] for name in names]
    return variables


def _detector(groups: Groups) -> str:
    """The kind of record that the likelihood scores, which may be coarser than the survey's."""
    if stated := groups["log_likelihood"][HISTORIES].attrs.get("detector"):
        return stated
    # Where it is not stated, a model without a habitat took a yes or no for each trap and occasion.
    has_habitat = "habitat" in groups or "habitat_0" in groups
    return _surveys(groups)[-1].attrs["detector"] if has_habitat else "proximity"


def _classes(groups: Groups) -> dict[str, pd.Series]:
    """The animals' values of each covariate that is part of their likelihood."""
    posterior = groups["posterior"]
    known = pd.concat(pd.DataFrame(unpack_columns(s, "animal_covariate")) for s in _surveys(groups))
    dims = [str(dim) for dim in posterior.dims if dim != MIXTURE]
    labels = [dim for dim in dims if f"N_{dim}" in posterior or f"{dim}_share" in posterior]
    return {label: known[label] for label in labels if label in known}


def _table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """ArviZ 1's table, and beside it what only ArviZ 0's has."""
    if PYMC6:
        scores = {name: az.loo(fit, pointwise=True) for name, fit in fits.items()}
        table = az.compare(scores, round_to="none")
    else:
        scores = {name: az.loo(fit, pointwise=True, scale="log") for name, fit in fits.items()}
        table = az.compare(scores, ic="loo", method="stacking", scale="log")
        table = table.rename(columns={"elpd_loo": "elpd", "p_loo": "p"})
    behind = table["elpd"] - table["elpd"].max()
    ranked = [scores[name] for name in table.index]
    doubtful = [(int((one.pareto_k > one.good_k).sum()), one.good_k) for one in ranked]
    few = ranked[0].n_data_points < 100
    rough = np.where(behind > -4, "|elpd_diff| < 4", "")
    columns = {
        "rank": table["rank"],
        "elpd_diff": behind,
        "dse": table["dse"],
        "p_worse": norm.cdf(-behind.where(behind < 0) / table["dse"]),
        "diag_diff": np.where(behind == 0, "", "N < 100" if few else rough),
        "diag_elpd": [f"{n} k̂ > {limit:.2f}" if n else "" for n, limit in doubtful],
        **{name: table[name] for name in ("p", "elpd", "se", "weight")},
        "warning": [n > 0 for n, _ in doubtful],
        "elpd_loo": table["elpd"],
        "p_loo": table["p"],
        "scale": "log",
    }
    return pd.DataFrame(columns)
