"""The studies that `strauss_scr` takes, and how many slots and traps they need."""

import numpy as np
from scipy.spatial import KDTree

from scrmodels import parts
from scrmodels.errors import DataError
from scrmodels.habitat.habitat import Habitat
from scrmodels.limits import MAX_STRAUSS_N
from scrmodels.parts.slot_traps import widest_detection
from scrmodels.survey.detector_types import require_detector
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import detection_totals

# Up to this many pairs of a slot and a trap, every trap is used and nothing is truncated.
DENSE_PAIRS = 250_000
MAX_SLOTS = 20_000
HALFNORMALS = ("halfnormal", "hazard_halfnormal", "cloglog")


def check_study(survey: Survey, habitat: Habitat) -> None:
    if not isinstance(survey, Survey):
        raise DataError(
            f"This model takes one Survey of marked animals, not {type(survey).__name__}. Hold "
            "primary periods as its occasion covariate `period`."
        )
    require_detector(survey.detector)
    if not survey.n_animals:
        raise DataError("No animal was detected, so there is nothing to fit.")
    habitat.check_fits(survey.traps)


def slot_count(survey: Survey, habitat: Habitat, max_n: int | None, room: float) -> int:
    """`max_n`, or `room` times Chao's estimate of N scaled from the trapped area to the habitat."""
    if max_n is not None:
        if parts.check_max_n(max_n, survey.n_animals + 1) > MAX_SLOTS:
            raise ValueError(f"max_n = {max_n:,} is past the limit of {MAX_SLOTS:,}.")
        return int(max_n)
    totals = detection_totals(survey)
    once, twice = np.sum(totals == 1), np.sum(totals == 2)
    exposed = survey.n_animals + once * (once - 1) / (2 * (twice + 1))
    points = habitat.random_points(4000, np.random.default_rng(0))
    gaps = KDTree(survey.traps.xy).query(points)[0]
    trapped = max(np.mean(gaps < 2 * parts.starting_sigma(survey, habitat)), 0.01)
    bound = room * exposed / trapped * (1 + 2 / np.sqrt(survey.n_animals))
    # Round figures let similar studies share a cached table.
    return max(min(50 * int(np.ceil(bound / 50)), MAX_STRAUSS_N), survey.n_animals + 50)


def usual_radius(survey: Survey, curve: parts.Curve, sigma: float, max_n: int) -> float:
    if max_n * len(survey.traps) <= DENSE_PAIRS:
        return np.inf
    # The rough sigma is that of a half-normal, and tends to fall short.
    return max((7 if curve.name in HALFNORMALS else 12) * sigma, 2 * widest_detection(survey))
