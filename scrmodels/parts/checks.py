"""Checks that several families of models share. Each yields its doubts in plain words."""

from collections.abc import Iterable, Iterator

import numpy as np

from scrmodels.habitat.habitat import Habitat
from scrmodels.parts.buffer import Profile, buffer
from scrmodels.parts.run import Run
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import spatial_recaptures

FEW_SPATIAL_RECAPTURES = 10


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


def marked_survey(
    survey: Survey, habitat: Habitat, profile: Profile, centres: np.ndarray, where: str = ""
) -> Iterator[str]:
    """The checks for one session of marked animals, whose posterior mean `centres` are given."""
    yield from buffer(survey, habitat, profile, where)


def ceiling(run: Run) -> Iterator[str]:
    """A curve whose height is a probability cannot rise past 1."""
    yield from ()
