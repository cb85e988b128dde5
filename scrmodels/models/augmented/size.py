"""The studies that `augmented_scr` takes, and how many slots they need."""

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree

from scrmodels import parts
from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.survey.detector_types import require_detector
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
    require_detector(survey.detector)
    if not survey.n_animals:
        raise DataError("No animal was detected, so there is nothing to estimate from.")
    if np.isnan(survey.traps.spacing):
        raise DataError("Traps at one place say nothing of sigma, and so nothing of density.")
    habitat.check_fits(survey.traps)
    parts.check_size(survey.n_animals, len(survey.traps), TOO_LARGE)
    if max_n is None:
        rough = _rough_n(survey, habitat)
        max_n = 50 * int(np.ceil(rough * (1.5 + 8 / np.sqrt(survey.n_animals)) / 50))
    parts.check_size(parts.check_max_n(max_n, survey.n_animals), len(survey.traps), TOO_LARGE)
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
