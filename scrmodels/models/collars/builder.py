"""Spatial capture-recapture in which some animals wear collars."""

import pymc as pm
import pytensor.tensor as pt

from scrmodels import Habitat, Survey, Telemetry, parts
from scrmodels.models.collars.family import MEANINGS, SOURCES, CollarFamily, each_animal


def telemetry_scr(
    survey: Survey,
    telemetry: Telemetry,
    habitat: Habitat,
    *,
    collared: str = "if_detected",
    selection: str = "~ 1",
    detection: parts.DetectionChoice = "hazard_halfnormal",
    baseline: str = "~ 1",
    sigma: str = "~ 1",
    density: str = "~ 1",
    classes: str | None = None,
    priors: parts.PriorMap | None = None,
    spacing: float | None = None,
    radius: float | None = None,
    nodes: int | None = None,
) -> pm.Model:
    """SCR for one session, with fixes that share each collared animal's centre and sigma.

    Parameters
    ----------
    survey, telemetry, habitat
        An animal has the same id in the first two.
    collared
        With "if_detected", as in secr, a collared animal counts towards density only if the survey
        detected it. With "members", the collared animals are a random sample of the population.
    selection
        A formula in the habitat's covariates, for the use of places by fixes and at detectors.
    detection, sigma
        A half-normal curve, and a formula in the variables of animals.
    baseline, density, classes, priors, spacing, radius, nodes
        As in `closed_scr`.

    Returns
    -------
    Model
        A model for `sample`.

    Examples
    --------
    >>> study = scr.simulate.closed(traps, habitat, N=50, sigma=20, lam0=0.2, random_seed=1)
    >>> study = scr.simulate.telemetry(study, study.survey.animals[:5], random_seed=1)
    >>> model = scr.telemetry_scr(study.survey, study.telemetry, habitat)
    """
    if collared not in ("if_detected", "members"):
        raise ValueError(f"collared must be 'if_detected' or 'members', not {collared!r}.")
    selects = bool(parts.Formula("selection", selection).names)
    known = parts.KnownAnimals(
        [survey],
        habitat,
        telemetry,
        drifts=selects,
        spacing=spacing,
        radius=radius,
        nodes=nodes,
        expect=parts.Expect(detection, baseline, sigma, priors),
    )
    near = known.near(survey)
    curve, prior = parts.detection_function(detection, near.detector), parts.Priors(priors)
    on_detection = parts.DetectionFormulas(near, curve, baseline, sigma)
    on_density = parts.DensityFormula(near, density)
    settings = {"detection": curve.name, "collared": collared, "selection": selection}
    formulas = {"baseline": baseline, "sigma": sigma, "density": density, "classes": classes}

    with pm.Model() as model:
        # Where the centres are.
        D = on_density.surface(on_density.mean(prior), prior)
        share = parts.class_shares(near, [*on_detection.classes, classes], prior)

        # Fixes and encounters both fall with distance, and both follow the use of each place.
        parameters = {name: on_detection.parameter(name, prior) for name in curve.parameters}
        use, log_use = None, 0.0
        if selects:
            use = parts.Selection(habitat, selection, prior)
            at_traps = use.at(survey.traps.xy, [f"trap {trap}" for trap in survey.traps.ids])
            log_use = at_traps[near.covariate("trap")]
        fixes = parts.Fixes(known, curve, parameters["sigma"], use)
        histories = parts.sum_over_centres(
            near,
            density=D * share,
            hazard=lambda distance: pt.exp(log_use) * curve.hazard(distance, parameters),
        )

        # Which animals are known, and how they count.
        if collared == "members":
            q = prior.make("collared_share", default=pm.Beta.dist(0.2, 1), domain=parts.PROBABILITY)
            has_collar = known.animals.isin(telemetry.animals)
            chosen = each_animal(lambda _: pt.log(pt.switch(has_collar, q, 1 - q)))
            marginal = parts.Joint(histories, [fixes, chosen], lambda seen: q + (1 - q) * seen)
        else:
            # The undetected have a centre, but no part in the number of centres.
            q, missed = None, ~known.animals.isin(survey.animals)
            uncounted = each_animal(lambda one: -pt.log(one.expected.sum()) * missed)
            marginal = parts.Joint(histories, [fixes, uncounted])
        pm.Potential("detected", marginal.log_histories.sum())
        pm.Potential("undetected", marginal.log_no_others)

        options, added = near.settings | settings | formulas, {"telemetry": fixes.telemetry}
        about = parts.About(
            "telemetry_scr", survey, habitat, options, SOURCES, MEANINGS, added=added
        )
        parts.attach(CollarFamily(about, marginal, curve, known=known, fixes=fixes, share=q))
    return model
