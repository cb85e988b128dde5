"""Territorial animals, whose activity centres repel each other (Reich and Gardner 2014)."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from scrmodels import parts
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.strauss.family import MEANINGS, SOURCE, territories
from scrmodels.models.strauss.repulsion import repel
from scrmodels.models.strauss.study import check_study, slot_count, usual_radius
from scrmodels.models.strauss.table import DEFAULT_SWEEPS
from scrmodels.survey.marked import Survey


def strauss_scr(
    survey: Survey,
    habitat: Habitat,
    *,
    ranges: Sequence[float] | np.ndarray | None = None,
    max_n: int | None = None,
    detection: parts.DetectionChoice = None,
    baseline: str = "~ 1",
    density: str = "~ 1",
    periods: str | None = "period",
    priors: parts.PriorMap | None = None,
    radius: float | None = None,
    spacing: float | None = None,
    table_sweeps: int = DEFAULT_SWEEPS,
    integration: str = "spline",
    progressbar: bool = True,
) -> pm.Model:
    """Each pair of centres closer than `b` makes a population exp(-a) times as likely.

    Parameters
    ----------
    survey, habitat
        One session of marked animals, and where their centres may lie.
    ranges, max_n
        The distances that b can take, and the bound on N.
    detection
        A curve's name or a PyTensor function. Without one, multi-catch traps follow the paper's
        equation 1 and not competing hazards.
    baseline
        A formula for `p0` or `lam0`, in covariates of traps and occasions.
    density, spacing
        A formula that thins the centres by habitat covariates, read on cells `spacing` wide.
    periods
        The occasion covariate of primary periods, in each of which a member is present with
        probability `presence`.
    priors
        Priors by name, in place of the defaults. `{"a": 0}` gives independent centres.
    radius
        Traps further from a centre are ignored.
    table_sweeps, integration, progressbar
        For `strauss_table`.

    Returns
    -------
    Model
        The model, for `scr.sample` or `pm.sample`.

    Examples
    --------
    >>> model = scr.strauss_scr(survey, habitat, ranges=[10, 20], max_n=100)
    """
    check_study(survey, habitat)
    by_trap, conditions = parts.trap_design(parts.Formula("baseline", baseline), survey)
    by_place, patches = parts.habitat_design(parts.Formula("density", density), habitat, spacing)
    thinned, primary = bool(by_place.columns), parts.Periods.of(survey, periods)
    max_n = slot_count(survey, habitat, max_n, room=3.0 if thinned else 1.5)
    odds = detection is None and survey.detector == "multi"
    curve = parts.detection_function("hazard_halfnormal" if odds else detection, survey.detector)
    sigma, start = parts.starting_sigma(survey, habitat), parts.starting_centres(survey, habitat)
    radius = usual_radius(survey, curve, sigma, max_n) if radius is None else float(radius)
    prior = parts.Priors(priors)

    with pm.Model() as model:
        parameters = curve.variables(prior, sigma, survey.effort[survey.effort > 0].mean())
        presence = prior.probability("presence") if len(primary.names) > 1 else None

        # Which of the max_n slots are territories, and with covariates, which are inhabited.
        psi, name = prior.probability("psi"), "potential" if thinned else "z"
        potential, s = parts.latent_centres(habitat, psi, max_n, start, name)
        z, inhabited = potential, None
        if thinned:
            normal = pm.Normal.dist(0.0, 1.5)
            intercept = prior.make("density_intercept", default=normal, domain=parts.REAL)
            logit = intercept + parts.make_effects(by_place, prior).offset
            inhabited = parts.Surface(patches, pt.sigmoid(logit))
            z = pm.Bernoulli("z", potential * inhabited.at(s), dims="individual")
            parts.start_at(z, np.arange(max_n) < survey.n_animals)
        parts.abundance(z, psi * inhabited.mean if inhabited else psi, max_n, habitat, survey.unit)

        # Each slot's hazard of detection at each trap, for one unit of effort.
        near = parts.SlotTraps(survey, s, conditions=conditions, radius=radius)
        parameters, offset = near.with_effects(
            curve, parameters, parts.make_effects(by_trap, prior)
        )
        hazard = curve.hazard(near.distance, parameters)

        # The territories have the density exp(-a x pairs closer than b) / c_n(a, b).
        repulsion = repel(
            potential, s, prior, habitat, ranges, table_sweeps, integration, progressbar
        )

        settings = {
            "ranges": repulsion and repulsion.table.ranges.tolist(),
            "max_n": max_n,
            "detection": "odds" if odds else curve.name,
            "density": density,
            "periods": None if presence is None else periods,
            "radius": radius if np.isfinite(radius) else None,
            "spacing": patches.meshes[0].spacing if thinned else None,
            "table_sweeps": int(table_sweeps),
            "integration": integration,
        } | ({} if baseline == "~ 1" else {"baseline": baseline})
        parts.observe_slots(
            near,
            z,
            habitat,
            hazard=hazard,
            odds=odds,
            periods=primary,
            presence=presence,
            curve=curve,
            offset=offset,
            about=parts.About("strauss_scr", survey, habitat, settings, [SOURCE], MEANINGS),
            name="captures",
            extend=lambda marked: territories(marked, repulsion, inhabited, by_place),
        )
    return model
