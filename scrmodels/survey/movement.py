"""What recaptures say about how far animals move, before any model is fitted."""

from collections.abc import Iterable

import numpy as np

from scrmodels.survey.marked import Survey


def detection_totals(survey: Survey) -> np.ndarray:
    """How often each animal was detected."""
    return np.bincount(survey.records.animal, survey.records.times, survey.n_animals)


def centroids(survey: Survey) -> np.ndarray:
    """The mean place of each animal's detections."""
    animal, _, trap, times = survey.records
    sums = np.zeros((survey.n_animals, 2))
    np.add.at(sums, animal, survey.traps.xy[trap] * times[:, None])
    return sums / detection_totals(survey)[:, None]


def spatial_recaptures(survey: Survey) -> int:
    """The number of places at which animals were detected, not counting each animal's first."""
    places = np.column_stack([survey.records.animal, survey.traps.xy[survey.records.trap]])
    return len(np.unique(places, axis=0)) - survey.n_animals


def rough_sigma(surveys: Survey | Iterable[Survey]) -> float:
    """The pooled standard deviation of detections about each animal's centroid.

    It tends to fall short of sigma, since traps cover only part of a home range. Without spatial
    recaptures it is half the trap spacing, and NaN if there is only one trap site.
    """
    surveys = [surveys] if isinstance(surveys, Survey) else list(surveys)
    if not any(spatial_recaptures(survey) for survey in surveys):
        return float(np.fmax.reduce([survey.traps.spacing for survey in surveys]) / 2)
    squares = freedom = 0.0
    for survey in surveys:
        animal, _, trap, times = survey.records
        offsets = survey.traps.xy[trap] - centroids(survey)[animal]
        squares += times @ (offsets**2).sum(axis=1)
        freedom += 2 * (times.sum() - survey.n_animals)
    return float(np.sqrt(squares / freedom))
