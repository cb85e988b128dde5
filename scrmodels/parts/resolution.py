"""How finely and how far the integrated likelihood looks, chosen before sigma is known."""

from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from scrmodels.engine.cases import detection_names, kind_of
from scrmodels.engine.classes import ANIMAL, class_names
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.engine.quadrature import Resolution
from scrmodels.engine.study import MarkedStudy
from scrmodels.parts.curves import DetectionChoice, detection_function
from scrmodels.parts.formulas import Formula
from scrmodels.parts.priors import PriorMap
from scrmodels.survey.movement import centroids, detection_totals, rough_sigma, spatial_recaptures

# By curve, in units of the spread of detections: mesh spacing and truncation radius; then nodes.
HALFNORMAL, EXPONENTIAL, HEAVY_TAILED = (0.75, 3.9, 32), (0.5, 6.0, 48), (0.45, 10.0, 64)
UNKNOWN = (0.6, 5.0, 48)
# Pairs of a cell and an animal or a detector that are cheap enough to need no truncation.
FREE_ANIMAL_CELLS, FREE_DETECTOR_CELLS = 200_000, 20_000_000
FEWEST_CELLS = 200
# Detections that spread this much of the way that the traps do put no upper bound on sigma.
FILLS_THE_ARRAY = 0.7


class Expect(NamedTuple):
    """A builder's arguments, from which `Neighbours` judges how far a hazard will reach.

    Parameters
    ----------
    detection, baseline, sigma, priors
        As in `closed_scr`.

    Examples
    --------
    >>> near = scr.parts.Neighbours(survey, habitat, expect=scr.parts.Expect("exponential"))
    """

    detection: DetectionChoice = None
    baseline: str = "~ 1"
    sigma: str = "~ 1"
    priors: PriorMap | None = None


def choose_resolution(
    study: MarkedStudy,
    expect: Expect | None,
    spacing: float | None,
    radius: float | None,
    nodes: int | None,
) -> Resolution:
    """Fill in the settings that the user left as None. With no `expect`, they suit any hazard."""
    for name, value in {"spacing": spacing, "radius": radius}.items():
        if value is not None and not value > 0:
            raise ValueError(f"{name} must be a positive distance, not {value}.")
    if nodes is not None and not 4 <= nodes <= 2000:
        raise ValueError(f"nodes must be from 4 to 2000, not {nodes}.")
    detection, baseline, sigma_formula, priors = expect or Expect()
    name = detection_function(detection, study.detector).name
    halfnormal = name.endswith("halfnormal") or name == "cloglog"
    rule = HALFNORMAL if halfnormal else EXPONENTIAL if "exponential" in name else HEAVY_TAILED
    rule = UNKNOWN if expect is None else rule
    # Detections under an exponential curve spread the root of 3 times its sigma along each axis.
    per_sigma = np.sqrt(3) if rule is EXPONENTIAL else 1.0
    scale, doubt, unbounded = _spread(study, per_sigma, (priors or {}).get("sigma"))

    on_sigma = Formula("sigma", sigma_formula).names
    used = set(on_sigma + Formula("baseline", baseline).names) & detection_names(study)
    responds = any(kind_of(study, name) == "response" for name in used)
    margin = 1.1 * np.exp(2.5 * doubt) * (1.3 if on_sigma or responds else 1.0)
    margin *= 1.5 if ANIMAL in on_sigma else 1.0
    # A line or a narrow polygon hides movement across it.
    margin *= 1.2 if study.dimension else 1.0
    if spacing is None:
        smallest = min(habitat.area for habitat in study.habitats)
        spacing = min(rule[0] * scale * (0.8 if on_sigma else 1), np.sqrt(smallest / FEWEST_CELLS))
        if rule is UNKNOWN:
            # A value a pair cannot be had on finer cells, so this mesh must place every animal.
            most = max(detection_totals(one).max(initial=1) for one in study.surveys)
            spacing = min(spacing, scale * max(1.7 / np.sqrt(most), 0.25))
    if radius is None:
        cells = max(habitat.area for habitat in study.habitats) / spacing**2
        room = FREE_ANIMAL_CELLS * (10 if unbounded else 1)
        sites = len(study.sites(spacing / 2).xy)
        free = study.n_animals * cells < room and sites * cells < FREE_DETECTOR_CELLS
        radius = (
            np.inf if free and (unbounded or rule is HEAVY_TAILED) else rule[1] * margin * scale
        )
        radius = max(radius, _widest(study) + 3 * scale) if rule is UNKNOWN else radius
    gaussian = rule is HALFNORMAL and set(on_sigma) <= {
        ANIMAL,
        *class_names(study),
        *study.sessions,
    }
    settings = float(spacing), float(radius), int(nodes or rule[2])
    return Resolution(scale, scale / per_sigma, gaussian, *settings)


def _spread(study: MarkedStudy, per_sigma: float, prior: object) -> tuple[float, float, bool]:
    """Of detections about a centre; the SD of its log; and whether it may be far larger."""
    scale = rough_sigma(study.surveys)
    scale = scale if scale > 0 else np.sqrt(min(habitat.area for habitat in study.habitats)) / 8
    extent = max(np.hypot(*np.ptp(one.traps.vertices, axis=0)) for one in study.surveys)
    recaptures = sum(spatial_recaptures(one) for one in study.surveys)
    # A small array hides long movements.
    hidden = min(3 * (scale / (extent or scale)) ** 1.5, 0.5)
    doubt = np.hypot(0.6 / np.sqrt(recaptures + 0.5), hidden)
    of_traps = max(np.sqrt(one.traps.vertices.var(axis=0).mean()) for one in study.surveys)
    unbounded = bool(scale > FILLS_THE_ARRAY * of_traps)
    if (draws := _prior_draws(prior)) is None:
        return scale, doubt, unbounded
    logs = np.log(draws)
    # A wide prior says nothing of the scale, and should not move it.
    trust = doubt**2 / (doubt**2 + logs.var()) if logs.std() < 0.6 else 0.0
    sigma = (scale / per_sigma) ** (1 - trust) * np.exp(trust * logs.mean())
    sigma = np.clip(sigma, draws.min(), draws.max())
    return sigma * per_sigma, doubt * np.sqrt(1 - trust), unbounded and trust < 0.5


def _widest(study: MarkedStudy) -> float:
    """The furthest that a detection lies from the middle of its animal's."""
    offsets = [s.found_at - centroids(s)[s.records.animal] for s in study.surveys]
    return float(np.hypot(*np.concatenate(offsets).T).max())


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
