"""A survey as both forms of the geostatistical model need it, with their priors."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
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
# The default grid of theta is refined where one value holds more of the posterior than this, and
# extended if its smallest holds more than the second figure.
COARSE_SHARE, END_SHARE, NEGLIGIBLE_SHARE = 0.6, 0.1, 1e-3

Grid = tuple[np.ndarray, np.ndarray, list[np.ndarray]]


@dataclass(frozen=True)
class FieldStudy:
    """`ranges` are the values that theta can take, each with a log prior and a basis.

    `regrid` gives the same three for other values, unless the user chose these.
    """

    survey: Survey
    link: field.Link
    ranges: np.ndarray
    log_prior: np.ndarray
    bases: list[np.ndarray]
    max_n: int
    priors: parts.Priors
    choices: dict[str, object]
    regrid: Callable[[np.ndarray], Grid] | None

    @property
    def effort(self) -> np.ndarray:
        return self.survey.effort.sum(axis=1)

    @property
    def settings(self) -> dict[str, object]:
        grid = {"ranges": self.ranges.tolist(), "range_prior": np.exp(self.log_prior).tolist()}
        return {**self.choices, **grid, "max_n": self.max_n}

    def index_of(self, theta: ArrayLike) -> np.ndarray:
        return np.abs(np.asarray(theta)[..., None] - self.ranges).argmin(axis=-1)

    def refined(self, shares: np.ndarray) -> "FieldStudy | None":
        """With more values of theta, if its posterior `shares` call for them."""
        ranges, added = self.ranges, []
        # At half the spacing of the traps, their fields are already independent.
        if shares[0] > END_SHARE and ranges[0] > 0.6 * (spacing := self.survey.traps.spacing):
            added += list(np.linspace(max(spacing / 2, ranges[0] / 3), ranges[0], 4)[:-1])
        if len(ranges) > 2 and shares[1:-1].max() > COARSE_SHARE:
            likely = shares[:-1] + shares[1:] > NEGLIGIBLE_SHARE
            added += list((ranges[:-1] + ranges[1:])[likely] / 2)
        if self.regrid is None or not added:
            return None
        ranges, log_prior, bases = self.regrid(np.r_[ranges, added])
        return replace(self, ranges=ranges, log_prior=log_prior, bases=bases)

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
    prior = given.pop("theta", None)

    def grid_of(values: ArrayLike | None, by_width: bool = True) -> Grid:
        grid, log_prior = _theta_grid(values, prior, distances.max(), by_width)
        return grid, log_prior, [field.field_basis(correlation, distances, at) for at in grid]

    name = kernel if isinstance(kernel, str) else "custom"
    choices: dict[str, object] = {"kernel": name, "link": link}
    regrid = grid_of if ranges is None and not isinstance(prior, Real) else None
    grid, merged = grid_of(ranges, by_width=False), parts.Priors(given, defaults)
    return FieldStudy(survey, chosen_link, *grid, int(max_n), merged, choices, regrid)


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
    ranges: ArrayLike | None, prior: object, extent: float, by_width: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The values of theta and their log prior. A density is spread over the values.

    Without one they are equally likely, or `by_width` as likely as the spans that they stand for.
    """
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
        weight = np.gradient(grid) if by_width else np.ones(len(grid))
        return grid, np.log(weight / weight.sum())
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
