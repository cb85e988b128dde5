"""Checks that both forms of the geostatistical model share."""

from collections.abc import Iterator

import numpy as np

from scrmodels.parts import checks
from scrmodels.parts.run import Run
from scrmodels.survey.movement import spatial_recaptures

N_MEANING = "Animals exposed to the traps. The model has no habitat, and so no density."
# An end of the grid of theta may hold this share of the draws beyond its share of the prior.
MAX_SHARE_AT_END = 0.1
MAX_SHARE_AT_ONE_VALUE = 0.8


def field_fit(run: Run) -> Iterator[str]:
    study = run.spec.parts.study
    yield from checks.bound_on_n(run.draws("N"), study.max_n)
    if (count := spatial_recaptures(study.survey)) < checks.FEW_SPATIAL_RECAPTURES:
        yield (
            f"There are few spatial recaptures ({count}), so theta and N lean on the priors. Try "
            "other ranges and another priors['mu'], and compare."
        )
    theta = run.draws("theta")
    for end, name in ((0, "smallest"), (-1, "largest")):
        share = np.mean(theta == study.ranges[end])
        if share > np.exp(study.log_prior[end]) + MAX_SHARE_AT_END:
            yield (
                f"theta is at the {name} value allowed, {study.ranges[end]:.3g}, in {share:.0%} "
                "of draws, so the grid is cutting the posterior short. Extend ranges."
            )
    for value in study.ranges[1:-1]:
        if (share := np.mean(theta == value)) > MAX_SHARE_AT_ONE_VALUE:
            yield (
                f"The grid of theta is too coarse for these data: {share:.0%} of draws are at "
                f"{value:.3g}, which hides its uncertainty. Give finer ranges about that value."
            )
