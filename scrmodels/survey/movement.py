"""What recaptures say about how far animals move, before any model is fitted."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from scrmodels.survey.traps import Traps

# An animal centred 4 sigmas from every trap is almost never detected, and rough sigma runs low.
BUFFER_SIGMAS = 5


class Records(NamedTuple):
    """The non-zero cells of the animal x occasion x trap array, sorted, as positions from 0."""

    animal: np.ndarray
    occasion: np.ndarray
    trap: np.ndarray
    times: np.ndarray


class Marked(Protocol):
    """What is needed here of a `Survey`."""

    traps: Traps
    records: Records

    @property
    def n_animals(self) -> int: ...


def detection_totals(survey: Marked) -> np.ndarray:
    """How often each animal was detected."""
    return np.bincount(survey.records.animal, survey.records.times, survey.n_animals)


def centroids(survey: Marked) -> np.ndarray:
    """The mean place of each animal's detections."""
    animal, _, trap, times = survey.records
    sums = np.zeros((survey.n_animals, 2))
    np.add.at(sums, animal, survey.traps.xy[trap] * times[:, None])
    return sums / detection_totals(survey)[:, None]


def spatial_recaptures(survey: Marked) -> int:
    """The number of places at which animals were detected, not counting each animal's first."""
    places = np.column_stack([survey.records.animal, survey.traps.xy[survey.records.trap]])
    return len(np.unique(places, axis=0)) - survey.n_animals


def rough_sigma(surveys: Marked | Iterable[Marked]) -> float:
    """The pooled standard deviation of detections about each animal's centroid.

    It tends to fall short of sigma, since traps cover only part of a home range. Without spatial
    recaptures it is half the trap spacing, and NaN if there is only one trap site.
    """
    surveys = list(surveys) if isinstance(surveys, Iterable) else [surveys]
    if not any(spatial_recaptures(survey) for survey in surveys):
        return float(np.fmax.reduce([survey.traps.spacing for survey in surveys]) / 2)
    squares = freedom = 0.0
    for survey in surveys:
        animal, _, trap, times = survey.records
        offsets = survey.traps.xy[trap] - centroids(survey)[animal]
        squares += times @ (offsets**2).sum(axis=1)
        freedom += 2 * (times.sum() - survey.n_animals)
    return float(np.sqrt(squares / freedom))


def suggested_buffer(surveys: Iterable[Marked]) -> float:
    """Rounded up to two figures. NaN without spatial recaptures, which alone show movement."""
    surveys = list(surveys)
    if not any(spatial_recaptures(survey) for survey in surveys):
        return np.nan
    width = BUFFER_SIGMAS * rough_sigma(surveys)
    step = 10 ** (np.floor(np.log10(width)) - 1)
    return float(f"{np.ceil(width / step) * step:.3g}")


def spokes(survey: Marked) -> np.ndarray:
    """Lines from the middle of each animal's detections to its detectors."""
    animal, trap = np.unique([survey.records.animal, survey.records.trap], axis=1)
    lines = np.stack([centroids(survey)[animal], survey.traps.xy[trap]], axis=1)
    return lines[np.bincount(animal)[animal] > 1]
