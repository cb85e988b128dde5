"""The probability of each slot's detection history, given its centre, and how many slots to use."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.optimize import brentq
from scipy.spatial import KDTree
from scipy.special import gammaln

from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.limits import MAX_SLOT_TRAPS
from scrmodels.parts.slot_start import check_size
from scrmodels.parts.slots import check_max_n
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import rough_sigma

TOO_LARGE = "Use closed_scr, which fits the same model without a centre for every slot."


def choose_slots(survey: Survey, habitat: Habitat, max_n: int | None) -> int:
    """Check the study, and return `max_n` or else a bound well above a rough estimate of N."""
    if not isinstance(survey, Survey):
        raise TypeError(
            f"augmented_scr needs one session of marked animals, not {type(survey).__name__}. Use "
            "closed_scr for several sessions, and spatial_count for unmarked animals."
        )
    if not survey.n_animals:
        raise DataError("No animal was detected, so there is nothing to estimate from.")
    if np.isnan(survey.traps.spacing):
        raise DataError("Traps at one place say nothing of sigma, and so nothing of density.")
    habitat.check_fits(survey.traps)
    check_size(survey.n_animals, len(survey.traps), TOO_LARGE)
    if max_n is None:
        rough = _rough_n(survey, habitat)
        max_n = 50 * int(np.ceil(rough * (1.5 + 8 / np.sqrt(survey.n_animals)) / 50))
    check_size(check_max_n(max_n, survey.n_animals), len(survey.traps), TOO_LARGE)
    return int(max_n)


def _rough_n(survey: Survey, habitat: Habitat) -> float:
    """From a half-normal whose height gives the observed detections per animal detected."""
    sigma = rough_sigma(survey)
    points = KDTree(habitat.mesh(np.sqrt(habitat.area / 2000)).xy)
    pairs = points.sparse_distance_matrix(KDTree(survey.traps.xy), 5 * sigma, output_type="ndarray")
    rates = survey.effort.sum(axis=1)[pairs["j"]] * np.exp(-0.5 * (pairs["v"] / sigma) ** 2)
    exposure = np.bincount(pairs["i"], rates, points.n)
    if not exposure.any():
        raise DataError(f"Almost none of the habitat is near a trap. Check the buffer. {TOO_LARGE}")
    exposure /= exposure.max()
    each = (survey.records.times.sum() + 1) / survey.n_animals

    def detected(height: float) -> float:
        return -np.expm1(-height * exposure).mean()

    height = brentq(lambda h: h * exposure.mean() / detected(h) - each, 1e-9, 1e12)
    return survey.n_animals / detected(height)


def exposures(survey: Survey, max_n: int) -> tuple[np.ndarray, np.ndarray]:
    """Total effort by (fate, trap), and each slot's fate. The dead are exposed no further."""
    last = np.full(max_n, survey.n_occasions)
    died = np.flatnonzero(survey.death_occasion)
    last[died] = survey.death_occasion[died]
    ends, fate = np.unique(last, return_inverse=True)
    return np.array([survey.effort[:, :end].sum(axis=1) for end in ends]), fate


def effort_patterns(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """The distinct efforts by (pattern, trap), and each occasion's pattern."""
    patterns, pattern = np.unique(survey.effort.T, axis=0, return_inverse=True)
    return np.ascontiguousarray(patterns), pattern.ravel()


def log_histories(log_hazard: TensorVariable, survey: Survey, max_n: int) -> TensorVariable:
    """For each slot as a member, from its log hazard at each trap. Detected animals come first.

    It starts from the chance of no detection, exp(-total hazard), and corrects each record.
    """
    animal, occasion, trap, times = (np.array(column) for column in survey.records)
    hazard, (exposure, fate) = pt.exp(log_hazard), exposures(survey, max_n)
    missed = -(hazard * pt.constant(exposure)[fate]).sum(axis=1)
    log_rate = log_hazard[animal, trap] + np.log(survey.effort[trap, occasion])
    if survey.detector == "count":
        return missed[animal].inc(times * log_rate - gammaln(times + 1))
    if survey.detector == "multi":
        # Traps compete: the animal is caught at all by the total hazard, and here by its share.
        patterns, pattern = effort_patterns(survey)
        pairs, pair = np.unique(np.c_[animal, pattern[occasion]], axis=0, return_inverse=True)
        if len(pairs) * len(survey.traps) > 5 * MAX_SLOT_TRAPS:
            raise DataError(f"Effort varies over too many captures and traps. {TOO_LARGE}")
        total = (hazard[pairs[:, 0]] * patterns[pairs[:, 1]]).sum(axis=1)[pair.ravel()]
    else:
        total = pt.exp(log_rate)
    total = pt.maximum(total, 1e-12)
    return missed[animal].inc(log_rate + pt.log(-pt.expm1(-total) / total) + total)
