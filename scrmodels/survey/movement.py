"""What recaptures say about how far animals move, before any model is fitted."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from scrmodels.survey.traps import Traps

# An animal centred 4 sigmas from every trap is almost never detected, and rough sigma runs low.
BUFFER_SIGMAS = 5
# Finds on one line spread along one axis, and finds on close lines along two.
TRANSECT_AXES = 1.4


class Records(NamedTuple):
    """The non-zero cells of the animal x occasion x trap array, sorted, as positions from 0.

    In a search, a cell has a row for each place of a find.
    """

    animal: np.ndarray
    occasion: np.ndarray
    trap: np.ndarray
    times: np.ndarray


class Marked(Protocol):
    """What is needed here of a `Survey`."""

    traps: Traps
    records: Records
    found_at: np.ndarray
    detector: str

    @property
    def n_animals(self) -> int: ...


def detection_totals(survey: Marked) -> np.ndarray:
    """How often each animal was detected."""
    return np.bincount(survey.records.animal, survey.records.times, survey.n_animals)


def centroids(survey: Marked) -> np.ndarray:
    """The mean place of each animal's detections."""
    animal, _, _, times = survey.records
    sums = np.zeros((survey.n_animals, 2))
    np.add.at(sums, animal, survey.found_at * times[:, None])
    return sums / detection_totals(survey)[:, None]


def spatial_recaptures(survey: Marked) -> int:
    """The number of places at which animals were detected, not counting each animal's first."""
    places = np.column_stack([survey.records.animal, survey.found_at])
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
        animal, _, _, times = survey.records
        offsets = survey.found_at - centroids(survey)[animal]
        squares += times @ (offsets**2).sum(axis=1)
        axes = TRANSECT_AXES if survey.traps.dimension == 1 else 2
        freedom += axes * (times.sum() - survey.n_animals)
    return float(np.sqrt(squares / freedom))


def suggested_buffer(surveys: Iterable[Marked]) -> float:
    """Rounded up to two figures. NaN without spatial recaptures, which alone show movement."""
    surveys = list(surveys)
    # How far calls carry is in their signals, and not in which microphones heard them.
    if not any(spatial_recaptures(one) for one in surveys if one.detector != "signal"):
        return np.nan
    width = BUFFER_SIGMAS * rough_sigma(surveys)
    step = 10 ** (np.floor(np.log10(width)) - 1)
    return float(f"{np.ceil(width / step) * step:.3g}")


def spokes(survey: Marked) -> np.ndarray:
    """Lines from the middle of each animal's detections to their places."""
    places = np.unique(np.column_stack([survey.records.animal, survey.found_at]), axis=0)
    animal = places[:, 0].astype(int)
    lines = np.stack([centroids(survey)[animal], places[:, 1:]], axis=1)
    return lines[np.bincount(animal)[animal] > 1]
