"""Closed spatial capture-recapture in its textbook form, with latent membership and centres."""

import pymc as pm
import pytensor.tensor as pt

from scrmodels import parts
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.augmented.size import TOO_LARGE, choose_slots
from scrmodels.survey.marked import Survey

SOURCE = (
    "Royle, J. A. and Young, K. V. (2008). A hierarchical model for spatial capture-recapture "
    "data. Ecology 89, 2281-2289."
)


def augmented_scr(
    survey: Survey,
    habitat: Habitat,
    *,
    detection: parts.DetectionChoice = None,
    baseline: str = "~ 1",
    density: str = "~ 1",
    max_n: int | None = None,
    spacing: float | None = None,
    priors: parts.PriorMap | None = None,
) -> pm.Model:
    """The model of `closed_scr(survey, habitat, max_n=max_n)`, with z and s there to be edited.

    Parameters
    ----------
    survey, habitat
        One session of marked animals, and where their centres may lie.
    detection
        The name of a curve, or a PyTensor function.
    baseline
        A formula for `p0` or `lam0`, in covariates of traps and occasions.
    density, spacing
        A formula in habitat covariates, and the width of the cells on which they are read.
    max_n
        The number of slots, of which the first are `survey.animals`, in order. By default a few
        times a rough estimate of N.
    priors
        Priors by name, in place of the defaults.

    Returns
    -------
    Model
        The model, for `scr.sample` or `pm.sample`.

    Examples
    --------
    >>> model = scr.augmented_scr(survey, habitat, max_n=150)
    """
    max_n = choose_slots(survey, habitat, max_n)
    curve, prior = parts.detection_function(detection, survey.detector), parts.Priors(priors)
    by_trap, conditions = parts.trap_design(parts.Formula("baseline", baseline), survey)
    by_place, patches = parts.habitat_design(parts.Formula("density", density), habitat, spacing)
    if spacing is not None and not by_place.columns:
        raise ValueError("spacing is for the covariates of a density formula, and there are none.")
    settings = {"detection": curve.name, "max_n": max_n}
    optional = {"baseline": baseline, "density": density, "spacing": spacing}
    settings |= {name: value for name, value in optional.items() if value not in ("~ 1", None)}

    with pm.Model() as model:
        # Which of the max_n slots are animals, and where their centres are.
        psi = prior.probability("psi")
        z, s = parts.latent_centres(habitat, psi, max_n, parts.starting_centres(survey, habitat))
        parts.abundance(z, psi, max_n, habitat, survey.unit)
        place, surface = parts.make_effects(by_place, prior), None
        if place.varies:
            surface = parts.Surface(patches, pt.exp(place.offset))
            place.add_intercept(pt.log(model["D"] / surface.mean))

        # Each slot's hazard of detection at each trap, for one unit of effort.
        near = parts.SlotTraps(survey, s, conditions=conditions)
        parts.check_size(max_n, len(near.sites.xy), TOO_LARGE)
        effort = survey.effort[survey.effort > 0].mean()
        parameters = curve.variables(prior, parts.starting_sigma(survey, habitat), effort)
        parameters, offset = near.with_effects(
            curve, parameters, parts.make_effects(by_trap, prior)
        )
        hazard = curve.hazard(near.distance, parameters)

        # A member's history follows from its hazards. Any other slot is never detected.
        parts.observe_slots(
            near,
            z,
            habitat,
            hazard=hazard,
            density=surface,
            curve=curve,
            offset=offset,
            about=parts.About("augmented_scr", survey, habitat, settings, [SOURCE]),
        )
    return model
