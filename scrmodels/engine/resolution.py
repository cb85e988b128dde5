"""How finely and how far the integrated likelihood looks, chosen before sigma is known."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from scrmodels.parts.cases import DetectionCases
from scrmodels.parts.priors import INTERPRETED, PriorMap
from scrmodels.survey.movement import rough_sigma, spatial_recaptures

# By curve, in units of the spread of detections: mesh spacing and truncation radius; then nodes.
HALFNORMAL, EXPONENTIAL, HEAVY_TAILED = (0.75, 3.9, 32), (0.5, 6.0, 48), (0.45, 10.0, 64)
# Pairs of a cell and an animal or a detector that are cheap enough to need no truncation.
FREE_ANIMAL_CELLS, FREE_DETECTOR_CELLS = 200_000, 20_000_000
FEWEST_CELLS = 200


@dataclass(frozen=True)
class Resolution:
    """`scale` is the expected spread of detections about a centre, and `sigma` its guess at sigma.

    `start` is a starting value, if the user's prior needs one. `gaussian` says that an animal's
    centre must lie near the centroid of its detections.
    """

    scale: float
    sigma: float
    start: float | None
    gaussian: bool
    spacing: float
    radius: float
    nodes: int


def choose_resolution(
    cases: DetectionCases,
    priors: PriorMap | None,
    spacing: float | None,
    radius: float | None,
    nodes: int | None,
    *,
    cut_by_windows: bool = False,
) -> Resolution:
    """Fill in the settings that the user left as None."""
    for name, value in {"spacing": spacing, "radius": radius}.items():
        if value is not None and not value > 0:
            raise ValueError(f"{name} must be a positive distance, not {value}.")
    if nodes is not None and not 4 <= nodes <= 2000:
        raise ValueError(f"nodes must be from 4 to 2000, not {nodes}.")
    study, name = cases.study, cases.curve.name
    halfnormal = name.endswith("halfnormal") or name == "cloglog"
    rule = HALFNORMAL if halfnormal else EXPONENTIAL if "exponential" in name else HEAVY_TAILED
    # Detections under an exponential curve spread the root of 3 times its sigma along each axis.
    per_sigma = np.sqrt(3) if rule is EXPONENTIAL else 1.0
    smallest = min(habitat.area for habitat in study.habitats)

    scale = rough_sigma(study.surveys)
    scale = scale if scale > 0 else np.sqrt(smallest) / 8
    extent = max(np.hypot(*np.ptp(one.traps.xy, axis=0)) for one in study.surveys)
    recaptures = sum(spatial_recaptures(one) for one in study.surveys)
    # The SD of log(sigma) about the rough value. A small array hides long movements.
    doubt = np.hypot(
        0.6 / np.sqrt(recaptures + 0.5), min(3 * (scale / (extent or scale)) ** 1.5, 0.5)
    )
    sigma = scale / per_sigma
    if (draws := _prior_draws((priors or {}).get("sigma"))) is not None:
        logs = np.log(draws)
        trust = doubt**2 / (doubt**2 + logs.var())
        # A wide prior says nothing of the scale, and should not move it.
        trust = trust if logs.std() < 0.6 else 0.0
        sigma = np.clip(
            sigma ** (1 - trust) * np.exp(trust * logs.mean()), draws.min(), draws.max()
        )
        scale, doubt = sigma * per_sigma, doubt * np.sqrt(1 - trust)

    varies = bool(cases.designs["sigma"].columns)
    margin = 1.1 * np.exp(2.5 * doubt) * (1.3 if varies or cases.n_states > 1 else 1.0)
    if spacing is None:
        spacing = min(rule[0] * scale * (0.8 if varies else 1), np.sqrt(smallest / FEWEST_CELLS))
        # A window's edge cuts through a centre's posterior, which takes finer cells to follow.
        spacing *= 0.8 if cut_by_windows else 1
    if radius is None:
        cells = max(habitat.area for habitat in study.habitats) / spacing**2
        detectors = sum(len(one.traps) for one in study.surveys)
        free = (
            study.n_animals * cells < FREE_ANIMAL_CELLS and detectors * cells < FREE_DETECTOR_CELLS
        )
        radius = np.inf if free and rule is HEAVY_TAILED else rule[1] * margin * scale
    by_animal = {*cases.classes.levels, *study.session_values()}
    gaussian = halfnormal and set(cases.designs["sigma"].formula.variables) <= by_animal
    start = float(sigma) if draws is not None and len(draws) > 1 else None
    return Resolution(
        scale, sigma, start, gaussian, float(spacing), float(radius), int(nodes or rule[2])
    )


def _prior_draws(prior: object) -> np.ndarray | None:
    """The central values of a user's prior for sigma, where they can be had."""
    if isinstance(prior, int | float):
        return np.array([float(prior)]) if prior > 0 else None
    if not isinstance(prior, TensorVariable) or prior.ndim:
        return None
    try:
        draws = np.sort(pm.draw(prior, 500, random_seed=0, mode=INTERPRETED))
    except NotImplementedError:
        return None
    draws = draws[draws > 0][1:-1]
    return draws if len(draws) else None
