"""Spatial capture-recapture for a closed population, with centres and membership summed out."""

from collections.abc import Callable, Mapping
from typing import Any

import pymc as pm

from scrmodels.engine.layout import Layout
from scrmodels.engine.resolution import choose_resolution
from scrmodels.engine.study import MarkedStudy
from scrmodels.habitat.habitat import Habitat
from scrmodels.parts.cases import DetectionCases
from scrmodels.parts.curves import detection_function
from scrmodels.parts.density import DensitySurface
from scrmodels.parts.family import ModelSpec, record_spec
from scrmodels.parts.marginal import integrate, log_no_others
from scrmodels.parts.priors import PriorMap, Priors
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions


def closed_scr(
    survey: Survey | Sessions,
    habitat: Habitat | Mapping[str, Habitat],
    *,
    detection: str | Callable[..., Any] | None = None,
    baseline: str = "~ 1",
    sigma: str = "~ 1",
    density: str = "~ 1",
    classes: str | None = None,
    max_n: int | None = None,
    priors: PriorMap | None = None,
    spacing: float | None = None,
    radius: float | None = None,
    nodes: int | None = None,
) -> pm.Model:
    """Standard SCR for proximity, count or multi-catch detectors, in one or several sessions.

    `detection` names a curve or is a PyTensor function; the default is the half-normal.
    `baseline`, `sigma` and `density` are formulas. `classes` names an animal covariate whose shares
    are wanted though no formula uses it. N is Poisson, or binomial out of `max_n` if that is given.
    `spacing`, `radius` and `nodes` set the accuracy of the sums over space: they are chosen from
    the data, and `sample` says when one needs changing.
    """
    study = MarkedStudy(survey, habitat)
    study.check_bound(max_n)
    curve = detection_function(detection, study.detector)
    cases = DetectionCases(study, curve, baseline, sigma, classes)
    resolution = choose_resolution(cases, priors, spacing, radius, nodes)
    surface = DensitySurface(study, density, resolution.spacing)
    prior = Priors(cases.default_priors(resolution.sigma) | surface.default_priors(max_n), priors)

    with pm.Model(coords=study.coords) as model:
        # How many animals there are, and where.
        if max_n is None:
            mean_density = prior.make("D", label="D_typical" if study.several else "D")
        else:
            mean_density = pm.Deterministic("D", prior.make("psi") * max_n / study.areas[0])
        density_variables = surface.variables(mean_density, prior)

        # How they are detected: sigma, p0 or lam0, their coefficients and the classes' shares.
        detection_variables = cases.variables(prior)

        # Each history, summed over where its centre could be, and the absence of any other.
        layout = Layout(cases, surface, resolution)
        marginal = integrate(layout, detection_variables, density_variables)
        pm.Potential("detected", marginal.log_histories.sum())
        pm.Potential("undetected", log_no_others(marginal, max_n))

        settings = layout.settings | {"classes": classes, "max_n": max_n}
        record_spec(ModelSpec("closed_scr", "closed", survey, study.habitat, marginal, settings))
    return model
