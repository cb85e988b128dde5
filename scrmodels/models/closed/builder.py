"""Spatial capture-recapture for a closed population, with centres and membership summed out."""

from collections.abc import Mapping

import pymc as pm
from pytensor.tensor import TensorVariable

from scrmodels import Habitat, Sessions, Survey, parts


def closed_scr(
    survey: Survey | Sessions,
    habitat: Habitat | Mapping[str, Habitat],
    *,
    detection: parts.DetectionChoice = None,
    baseline: str = "~ 1",
    sigma: str = "~ 1",
    density: str = "~ 1",
    classes: str | None = None,
    shares: str = "~ 1",
    distance: parts.Distance | None = None,
    max_n: int | None = None,
    priors: parts.PriorMap | None = None,
    spacing: float | None = None,
    radius: float | None = None,
    nodes: int | None = None,
) -> pm.Model:
    """Standard SCR for traps of any type, searched areas or transects, in one or more sessions.

    Parameters
    ----------
    survey, habitat
        The marked animals, and one habitat or one for each session.
    detection
        The name of a curve, or a PyTensor function. The default is the half-normal.
    baseline, sigma, density
        Formulas for logit `p0` or log `lam0`, for log sigma, and for log density.
    classes, shares
        An animal covariate whose shares are wanted though no formula uses it; and "~ session" if
        the shares of classes differ between sessions.
    distance
        A function from the `parts.Neighbours` to distances that replace straight lines.
    max_n
        N is binomial out of this, and without it Poisson.
    priors
        By name, merged over the defaults.
    spacing, radius, nodes
        The width of the mesh's cells, the distance past which a miss is ignored, and the number of
        distances at which the curve is tabulated. `sample` says when one needs changing.

    Returns
    -------
    Model
        A model for `sample`.

    Examples
    --------
    >>> model = scr.closed_scr(survey, habitat, baseline="~ bk", sigma="~ sex")
    """
    expect = parts.Expect(detection, baseline, sigma, priors) if distance is None else None
    near = parts.Neighbours(
        survey, habitat, spacing=spacing, radius=radius, nodes=nodes, expect=expect
    )
    curve, prior = parts.detection_function(detection, near.detector), parts.Priors(priors)
    on_detection = parts.DetectionFormulas(near, curve, baseline, sigma)
    on_density = parts.DensityFormula(near, density)
    settings = {"detection": curve.name, "baseline": baseline, "sigma": sigma, "density": density}
    settings |= {"classes": classes, "max_n": max_n}  # type: ignore[dict-item]
    settings |= {} if shares == "~ 1" else {"shares": shares}
    settings |= {} if distance is None else {"distance": "given"}

    with pm.Model(coords=near.study.coords) as model:
        # Where the centres are: log D is linear in the covariates, and classes take shares of it.
        D = on_density.surface(on_density.mean(prior, max_n), prior)
        share = parts.class_shares(near, [*on_detection.classes, classes], prior, shares)

        # How the hazard falls with distance.
        parameters = {
            "sigma": on_detection.parameter("sigma", prior),
            curve.baseline: on_detection.parameter(curve.baseline, prior),
            **{name: on_detection.parameter(name, prior) for name in curve.extras},
        }

        def hazard(distance: TensorVariable) -> TensorVariable:
            return curve.hazard(distance, parameters)

        # What the detectors record, summed over where each centre could be.
        parts.observe_marked(
            near,
            density=D * share,
            hazard=hazard,
            detector=parts.DETECTORS[near.detector],
            distance=distance,
            centres=parts.Poisson()
            if max_n is None
            else parts.Binomial(max_n, near.study.n_animals),
            curve=curve,
            name="closed_scr",
            settings=settings,
        )
    return model
