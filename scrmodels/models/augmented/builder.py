"""Closed spatial capture-recapture in its textbook form, with latent membership and centres."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scrmodels.engine.kernels.step import use_kernel
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.augmented.kernel import AugmentedKernel
from scrmodels.parts.curves import detection_function
from scrmodels.parts.family import ModelSpec, record_spec
from scrmodels.parts.priors import PROBABILITY, Default, PriorMap, Priors
from scrmodels.parts.slot_histories import choose_slots, log_histories
from scrmodels.parts.slot_start import start_near
from scrmodels.parts.slots import abundance, distances, latent_centres, nearest_inside
from scrmodels.survey.marked import Survey
from scrmodels.survey.movement import centroids, rough_sigma


def augmented_scr(
    survey: Survey,
    habitat: Habitat,
    *,
    detection: str | Callable[..., Any] | None = None,
    max_n: int | None = None,
    priors: PriorMap | None = None,
) -> pm.Model:
    """The model of `closed_scr(survey, habitat, max_n=max_n)`, with z and s there to be edited.

    The first of the `max_n` slots are `survey.animals`, in order. By default `max_n` is a few times
    a rough estimate of N. `detection` names a curve or is a PyTensor function.
    """
    max_n = choose_slots(survey, habitat, max_n)
    curve, sigma = detection_function(detection, survey.detector), rough_sigma(survey)
    defaults = curve.default_priors(sigma, survey.effort[survey.effort > 0].mean())
    prior = Priors(defaults | {"psi": Default(pm.Uniform.dist(0, 1), PROBABILITY)}, priors)
    detected = np.arange(max_n) < survey.n_animals

    with pm.Model() as model:
        # Which of the max_n slots are animals, and where their centres are.
        psi = prior.make("psi")
        z, s = latent_centres(habitat, psi, max_n, nearest_inside(habitat, centroids(survey)))
        abundance(z, psi, max_n, habitat, survey.unit)

        # Each slot's hazard of detection at each trap, for one unit of effort.
        parameters = curve.variables(prior)
        log_hazard = curve.log_hazard(distances(s, survey.traps.xy), parameters)

        # A member's history follows from its hazards. Any other slot is never detected.
        as_member = log_histories(log_hazard, survey, max_n)
        pm.Potential("histories", pt.switch(z, as_member, np.where(detected, -np.inf, 0.0)))

        start_near(parameters["sigma"], sigma)
        use_kernel(AugmentedKernel(survey, habitat, curve, max_n))
        settings = {"detection": curve.name, "max_n": max_n}
        record_spec(ModelSpec("augmented_scr", "augmented", survey, habitat, curve, settings))
    return model
