"""Animals whose home ranges are not circles."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats
from scipy.spatial.distance import cdist

from scrmodels.habitat.habitat import Habitat
from scrmodels.limits import MAX_FIELD_TRAPS
from scrmodels.simulate.design import Seed, Simulation
from scrmodels.simulate.marked import animal_ids
from scrmodels.survey.arrays import effort_matrix, occasion_index
from scrmodels.survey.marked import Survey
from scrmodels.survey.traps import Traps

Kernel = str | Callable[[np.ndarray, float], np.ndarray]

INVERSE_LINKS = {"probit": special.ndtr, "logit": special.expit}
SMOOTHNESS = {"matern12": 0.5, "matern32": 1.5, "matern52": 2.5}


def multi_centre(
    traps: Traps,
    habitat: Habitat,
    *,
    sigma: float,
    lam0: float,
    N: int | None = None,
    centre_rate: float = 0.5,
    centres: Sequence[ArrayLike] | None = None,
    occasions: int = 5,
    effort: ArrayLike | None = None,
    random_seed: Seed = None,
) -> Simulation:
    """Simulate animals with several centres each (Hooten et al. 2024, section 3.1).

    The hazard at a trap is lam0 exp(-d² / (2 sigma²)), d being the distance to the animal's nearest
    centre.

    Parameters
    ----------
    N, centre_rate
        Each of N animals has a zero-truncated Poisson(`centre_rate`) number of uniform centres.
    centres
        In place of those, a list of each animal's (x, y) points.
    traps, habitat, sigma, lam0, occasions, effort, random_seed
        As in `closed`.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> study = scr.simulate.multi_centre(traps, habitat, N=30, sigma=15, lam0=0.5, random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    if not (sigma > 0 and lam0 >= 0 and 0 < centre_rate <= 100):
        raise ValueError("sigma must be positive, lam0 0 or more, and centre_rate in (0, 100].")
    if (N is None) == (centres is None):
        raise ValueError("Give exactly one of N and centres.")
    if centres is None:
        above_zero = rng.uniform(np.exp(-centre_rate), 1, N)
        numbers = np.maximum(stats.poisson.ppf(above_zero, centre_rate), 1).astype(int)
        centres = [habitat.random_points(number, rng) for number in numbers]
    places = [np.asarray(own, float).reshape(-1, 2) for own in centres]
    nearest = np.array([cdist(own, traps.xy).min(axis=0) for own in places]).reshape(-1, len(traps))
    probability = -np.expm1(-lam0 * np.exp(-0.5 * (nearest / sigma) ** 2))
    survey, ids = _detect(traps, probability, occasions, effort, rng)
    owners = np.repeat(ids, [len(own) for own in places])
    centre = pd.DataFrame(np.concatenate([np.empty((0, 2)), *places]), owners, ["x", "y"])
    truth = {"N": len(places), "sigma": sigma, "lam0": lam0, "centre": centre}
    return Simulation(survey, habitat, truth)


def geostatistical(
    traps: Traps,
    *,
    N: int,
    mu: float,
    theta: float,
    variance: float | None = None,
    kernel: Kernel = "gaussian",
    link: str = "probit",
    occasions: int = 5,
    effort: ArrayLike | None = None,
    random_seed: Seed = None,
) -> Simulation:
    """Simulate from the model that `geostatistical_cr` fits: a Gaussian field for each animal.

    Parameters
    ----------
    N, mu, theta
        The number of animals, and their fields' mean and range.
    variance
        By default the model's: 1 for the probit link and pi² / 3 for the logit.
    traps, occasions, effort, random_seed
        As in `closed`.
    kernel, link
        As in `geostatistical_cr`.

    Returns
    -------
    Simulation
        A `Simulation` with no habitat. Its truth has each animal's `field`.

    Examples
    --------
    >>> study = scr.simulate.geostatistical(traps, N=30, mu=-2.5, theta=50, random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    if link not in INVERSE_LINKS:
        raise ValueError(f"link must be one of {tuple(INVERSE_LINKS)}, not {link!r}.")
    if variance is None:
        variance = 1.0 if link == "probit" else np.pi**2 / 3
    if not (theta > 0 and variance > 0 and np.isfinite(mu)):
        raise ValueError("theta and variance must be positive, and mu finite.")
    if len(traps) > MAX_FIELD_TRAPS:
        raise ValueError(f"{len(traps):,} traps is past the model's limit of {MAX_FIELD_TRAPS}.")
    covariance = variance * _correlation(kernel, cdist(traps.xy, traps.xy), theta)
    nugget = 1e-9 * variance * np.eye(len(traps))
    field = rng.multivariate_normal(
        np.full(len(traps), mu), covariance + nugget, N, method="cholesky"
    )
    survey, ids = _detect(traps, INVERSE_LINKS[link](field), occasions, effort, rng)
    truth = {"N": N, "mu": mu, "theta": theta, "variance": variance}
    return Simulation(survey, None, truth | {"field": pd.DataFrame(field, ids, traps.ids)})


def _correlation(kernel: Kernel, distance: np.ndarray, theta: float) -> np.ndarray:
    if callable(kernel):
        return kernel(distance, theta)
    if kernel == "gaussian":
        return np.exp(-(distance**2) / theta**2)
    if kernel not in SMOOTHNESS:
        raise ValueError(f"kernel must be a function, 'gaussian' or one of {tuple(SMOOTHNESS)}.")
    nu = SMOOTHNESS[kernel]
    scaled = np.maximum(np.sqrt(2 * nu) * distance / theta, 1e-20)
    return 2 ** (1 - nu) / special.gamma(nu) * scaled**nu * special.kv(nu, scaled)


def _detect(
    traps: Traps,
    probability: np.ndarray,
    occasions: int,
    effort: ArrayLike | None,
    rng: np.random.Generator,
) -> tuple[Survey, np.ndarray]:
    """The survey and everyone's ids, given probabilities (animal, trap) for one unit of effort."""
    efforts = effort_matrix(effort, traps.ids, len(occasion_index(occasions, len(traps))))
    ids = animal_ids(len(probability))
    hits = [np.argwhere(rng.random(probability.shape) >= (1 - probability) ** e) for e in efforts.T]
    animal, trap = np.concatenate(hits).T
    occasion = np.repeat(np.arange(len(hits)) + 1, [len(found) for found in hits])
    captures = pd.DataFrame({"animal": ids[animal], "occasion": occasion, "trap": traps.ids[trap]})
    survey = Survey(traps, captures, detector="proximity", occasions=occasions, effort=effort)
    return survey, ids
