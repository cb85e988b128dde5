"""Checks that several families of models share. Each yields its doubts in plain words."""

from collections.abc import Iterable, Iterator

import numpy as np

from scrmodels.inference.convergence import diagnostics
from scrmodels.parts.run import Run
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import spatial_recaptures

MAX_RHAT = 1.01
MIN_ESS = 400
FEW_SPATIAL_RECAPTURES = 10


def convergence(run: Run) -> Iterator[str]:
    table = diagnostics(run.posterior)
    sampled = [rv.name for rv in run.model.free_RVs if rv.dtype.startswith("float")]
    stuck = [name for name in sampled if name in table.index and not np.ptp(run.draws(name))]
    if stuck and run.n_draws > 1:
        yield (
            f"The sampler never moved {stuck[0]}, so the estimates mean nothing. Check that the "
            "log density and its gradient are finite near the start, or pass initvals."
        )
    high = table["r_hat"][table["r_hat"] > MAX_RHAT]
    if len(high):
        yield (
            f"The chains disagree: R-hat is {high.max():.3f} for {high.idxmax()}, above "
            f"{MAX_RHAT}. Raise tune and draws."
        )
    low = table["ess_bulk"][table["ess_bulk"] < MIN_ESS]
    if len(low):
        yield (
            f"The effective sample size (ESS) is {low.min():.0f} for {low.idxmin()}, below "
            f"{MIN_ESS}, so the estimates carry Monte Carlo error. Raise draws."
        )
    stats = run.groups.get("sample_stats")
    if stats is not None and "diverging" in stats and (count := int(stats["diverging"].sum())):
        yield (
            f"{count} of {run.n_draws} draws were divergences, so part of the posterior may have "
            "been missed. Raise target_accept, or use firmer priors."
        )


def bound_on_n(draws: np.ndarray, max_n: int) -> Iterator[str]:
    """The bound must lie beyond the posterior, or it decides the answer."""
    share = np.mean(draws >= 0.95 * max_n)
    if share > 0.005:
        yield (
            f"N is near its bound: {share:.1%} of draws are within 5% of max_n = {max_n}, so the "
            "bound is cutting the posterior short. Raise max_n."
        )


def recaptures(surveys: Iterable[Survey]) -> Iterator[str]:
    count = sum(spatial_recaptures(survey) for survey in surveys)
    if count == 0:
        yield (
            "There are no spatial recaptures: no animal was detected at two places. The data say "
            "almost nothing about sigma, so N and D follow from its prior. Give priors['sigma'] "
            "from other studies."
        )
    elif count < FEW_SPATIAL_RECAPTURES:
        yield (
            f"There are few spatial recaptures ({count}), so sigma, N and D lean on the priors. "
            "Try another priors['sigma'] and compare."
        )
