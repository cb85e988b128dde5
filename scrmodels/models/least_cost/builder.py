"""Spatial capture-recapture with least-cost distances (Royle et al. 2013)."""

from collections.abc import Mapping

import pymc as pm
import shapely

from scrmodels import Habitat, Sessions, Survey, parts
from scrmodels.models.least_cost.family import MEANINGS, SOURCES, CostFamily


def least_cost_scr(
    survey: Survey | Sessions,
    habitat: Habitat | Mapping[str, Habitat],
    *,
    cost: str = "~ cover",
    barriers: shapely.Geometry | None = None,
    detection: parts.DetectionChoice = None,
    baseline: str = "~ 1",
    sigma: str = "~ 1",
    density: str = "~ 1",
    classes: str | None = None,
    priors: parts.PriorMap | None = None,
    spacing: float | None = None,
    radius: float | None = None,
    nodes: int | None = None,
) -> pm.Model:
    """SCR in which distance is the cost of the cheapest path, and that cost is estimated.

    Parameters
    ----------
    cost
        A formula for the log of the cost of crossing a cell, in the habitat's covariates.
    barriers
        Shapely lines or polygons that animals never cross. Nor do they leave the habitat.
    spacing, radius
        The width of a cell, and how far from a trap, in a straight line, paths are followed.
    survey, habitat, detection, baseline, sigma, density, classes, priors, nodes
        As in `closed_scr`.

    Returns
    -------
    Model
        A model for `sample`.

    Examples
    --------
    >>> import shapely
    >>> fence = shapely.LineString([(75, -99), (75, 40)])
    >>> model = scr.least_cost_scr(survey, habitat, cost="~ x", barriers=fence)
    """
    near = parts.Landscape(
        survey, habitat, cost, barriers=barriers, spacing=spacing, radius=radius, nodes=nodes
    )
    curve, prior = parts.detection_function(detection, near.detector), parts.Priors(priors)
    on_detection = parts.DetectionFormulas(near, curve, baseline, sigma)
    on_density = parts.DensityFormula(near, density)
    settings = {"detection": curve.name, "cost": cost, "baseline": baseline, "sigma": sigma}
    chosen = near.settings | settings | {"density": density, "classes": classes}
    chosen |= {} if barriers is None else {"barriers": f"{barriers.length:.6g} long"}

    with pm.Model(coords=near.study.coords) as model:
        # Where the centres are.
        D = on_density.surface(on_density.mean(prior), prior)
        share = parts.class_shares(near, [*on_detection.classes, classes], prior)

        # The log of a cell's cost is linear in its covariates, and animals take the cheapest path.
        cell_cost = near.cost(prior)
        distance = near.least_cost(cell_cost)

        # The hazard falls with that distance.
        parameters = {name: on_detection.parameter(name, prior) for name in curve.parameters}
        marginal = parts.sum_over_centres(
            near,
            density=D * share,
            hazard=lambda distance: curve.hazard(distance, parameters),
            distance=lambda near: distance,
        )
        pm.Potential("detected", marginal.log_histories.sum())
        pm.Potential("undetected", marginal.log_no_others)

        about = parts.About("least_cost_scr", survey, near.study.habitat, chosen, SOURCES, MEANINGS)
        parts.attach(CostFamily(about, marginal, curve, landscape=near, cost=cell_cost))
    return model
