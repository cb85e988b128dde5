"""A survey as both forms of the geostatistical model need it, with their priors."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from scrmodels import limits, parts
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.errors import DataError, DataWarning
from scrmodels.models.geostatistical import field
from scrmodels.survey.detector_types import require_detector
from scrmodels.survey.marked import Survey

SOURCE = (
    "Hooten, M. B., Schwob, M. R., Johnson, D. S. and Ivan, J. S. (2024). Geostatistical "
    "capture-recapture models. Spatial Statistics."
)
MEANINGS = {
    "mu": "mean of the detection field",
    "theta": "range of the detection field",
    "variance": "variance of the detection field",
}
AS_PROXIMITY = {
    "multi": "multi-catch traps are treated as independent, though one capture rules out the rest",
    "count": "counts are reduced to detected or not",
}


@dataclass(frozen=True)
class FieldStudy:
    """`ranges` are the values that theta can take, each with a log prior and a basis."""

    survey: Survey
    link: field.Link
    ranges: np.ndarray
    log_prior: np.ndarray
    bases: list[np.ndarray]
    max_n: int
    priors: parts.Priors
    settings: dict[str, object]

    @property
    def effort(self) -> np.ndarray:
        return self.survey.effort.sum(axis=1)

    def index_of(self, theta: ArrayLike) -> np.ndarray:
        return np.abs(np.asarray(theta)[..., None] - self.ranges).argmin(axis=-1)

    def about(self, builder: str, settings: Mapping[str, object]) -> parts.About:
        every = {**self.settings, **settings}
        return parts.About(builder, self.survey, None, every, [SOURCE], MEANINGS)


def field_study(
    survey: Survey,
    kernel: str | field.Kernel,
    link: str,
    ranges: ArrayLike | None,
    max_n: int | None,
    priors: parts.PriorMap | None,
) -> FieldStudy:
    _check_survey(survey)
    max_n = max(200, 10 * survey.n_animals) if max_n is None else max_n
    if not (survey.n_animals <= max_n < np.inf and max_n == int(max_n)):
        raise ValueError(
            f"max_n must be a whole number no smaller than the {survey.n_animals} animals "
            f"detected, not {max_n}."
        )
    correlation, chosen_link = field.kernel_function(kernel), field.link_function(link)
    # The paper's priors are for the probit link, and are widened with the link's own scale.
    defaults = {
        "mu": parts.Default(pm.Normal.dist(0, 2 * np.sqrt(chosen_link.noise)), parts.REAL),
        "psi": parts.Default(pm.Beta.dist(1, 1), parts.PROBABILITY),
        "variance": parts.Default(chosen_link.noise),
    }
    given, distances = dict(priors or {}), cdist(survey.traps.xy, survey.traps.xy)
    grid, log_prior = _theta_grid(ranges, given.pop("theta", None), distances.max())
    settings = {
        "kernel": kernel if isinstance(kernel, str) else "custom",
        "link": link,
        "ranges": grid.tolist(),
        "range_prior": np.exp(log_prior).tolist(),
        "max_n": int(max_n),
    }
    bases = [field.field_basis(correlation, distances, theta) for theta in grid]
    merged = parts.Priors(given, defaults)
    return FieldStudy(survey, chosen_link, grid, log_prior, bases, int(max_n), merged, settings)


def _check_survey(survey: Survey) -> None:
    if not isinstance(survey, Survey):
        raise TypeError(
            "The geostatistical model needs one session of marked animals, as read_survey returns, "
            f"not {type(survey).__name__}. Fit sessions one at a time."
        )
    require_detector(survey.detector)
    sizes = {
        "traps": (len(survey.traps), limits.MAX_FIELD_TRAPS),
        "detected animals": (survey.n_animals, limits.MAX_FIELD_ANIMALS),
    }
    for what, (size, limit) in sizes.items():
        if size > limit:
            raise DataError(
                f"The survey has {size:,} {what}, past the geostatistical model's limit of "
                f"{limit:,}. Fit separate trap arrays one at a time, or use closed_scr."
            )
    if not survey.n_animals:
        raise DataError("No animal was detected, so there is nothing to fit the fields to.")
    if survey.detector in AS_PROXIMITY:
        warnings.warn(
            "The geostatistical model takes a yes or no for each trap and occasion, so "
            f"{AS_PROXIMITY[survey.detector]}.",
            DataWarning,
            stacklevel=4,
        )


def _theta_grid(
    ranges: ArrayLike | None, prior: object, extent: float
) -> tuple[np.ndarray, np.ndarray]:
    """The values of theta and their log prior. A density is spread over the values."""
    if isinstance(prior, Real):
        if ranges is not None:
            raise ValueError("Give ranges, or a number for priors['theta'], but not both.")
        ranges, prior = [float(prior)], None
    if ranges is None:
        if not extent > 0:
            raise DataError("All the traps are at one spot, so they say nothing of space use.")
        ranges = np.linspace(extent / 20, extent / 2, 20)
    grid = np.unique(np.asarray(ranges, float))
    if not (0 < len(grid) <= limits.MAX_FIELD_RANGES and np.all(np.isfinite(grid) & (grid > 0))):
        raise ValueError(
            f"ranges, the values of theta, must be 1 to {limits.MAX_FIELD_RANGES} positive "
            "distances."
        )
    if prior is None:
        return grid, np.full(len(grid), -np.log(len(grid)))
    if not isinstance(prior, TensorVariable) or prior.ndim or not prior.dtype.startswith("float"):
        raise TypeError(
            "theta takes the values in ranges, so its prior must be a number or one continuous "
            ".dist() object, such as pm.Gamma.dist(mu=100, sigma=30)."
        )
    with np.errstate(all="ignore"):
        log_weight = pm.logp(prior, grid).eval(mode=INTERPRETED)
    log_weight = log_weight + np.log(np.gradient(grid) if len(grid) > 1 else 1.0)
    possible = np.isfinite(log_weight)
    if not possible.any():
        raise ValueError(
            f"The prior for theta excludes all of ranges, from {grid[0]:.4g} to {grid[-1]:.4g}. "
            "Give ranges that it allows."
        )
    return grid[possible], log_weight[possible] - logsumexp(log_weight[possible])
