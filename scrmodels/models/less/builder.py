"""Local evaluation of the state space, as Milleret et al. (2019) define it."""

import pymc as pm
import pytensor.tensor as pt

from scrmodels import Habitat, Survey, parts
from scrmodels.models.less.family import SOURCE, WindowFamily
from scrmodels.models.less.likelihood import LayeredSlots, WindowNeighbours


def less_scr(
    survey: Survey,
    habitat: Habitat,
    *,
    centre_window: float,
    detector_extension: float,
    detection: parts.DetectionChoice = None,
    baseline: str = "~ 1",
    sigma: str = "~ 1",
    classes: str | None = None,
    max_n: int | None = None,
    priors: parts.PriorMap | None = None,
    spacing: float | None = None,
    nodes: int | None = None,
) -> pm.Model:
    """SCR in which each centre lies in a window, and meets only the detectors near that window.

    Parameters
    ----------
    centre_window, detector_extension
        The width of a centre's square, and how far past it detectors count, in coordinate units.
    max_n
        Undetected animals have layers of tiled windows, enough to make at least this many slots.
    priors
        By name, merged over the defaults. `psi` is the paper's psi0.
    survey, habitat, detection, baseline, sigma, classes, spacing, nodes
        As in `closed_scr`, for one session.

    Returns
    -------
    Model
        A model for `sample`.

    Examples
    --------
    >>> model = scr.less_scr(survey, habitat, centre_window=120, detector_extension=50)
    """
    expect, widths = (
        parts.Expect(detection, baseline, sigma, priors),
        (centre_window, detector_extension),
    )
    near = WindowNeighbours(survey, habitat, *widths, max_n, spacing, nodes, expect)
    curve, prior = parts.detection_function(detection, near.detector), parts.Priors(priors)
    formulas = parts.DetectionFormulas(near, curve, baseline, sigma)
    windows, n = near.windows, survey.n_animals
    settings = {"detection": curve.name, **near.settings}
    optional = {"baseline": baseline, "sigma": sigma, "classes": classes}
    settings |= {name: value for name, value in optional.items() if value not in ("~ 1", None)}

    with pm.Model() as model:
        # Equation 4: a window that is partly habitat is less likely to hold an animal.
        psi = -pt.expm1(windows.habitat_share * pt.log1p(-prior.probability("psi")))
        pm.Deterministic("D", (psi * windows.slots).sum() / near.study.areas[0])
        density = psi * (windows.layers / near.window_area)
        share = parts.class_shares(near, [*formulas.classes, classes], prior)

        # Equations 1 to 3, with each centre averaged over the habitat in its window.
        parameters = {name: formulas.parameter(name, prior) for name in curve.parameters}
        marginal = parts.sum_over_centres(
            near,
            density=density[n:] * share,
            own_density=density[:n] * share,
            hazard=lambda distance: curve.hazard(distance, parameters),
            centres=LayeredSlots(windows.layers, n),
        )
        pm.Potential("histories", marginal.log_likelihood)

        about = parts.About("less_scr", survey, habitat, settings, [SOURCE])
        parts.attach(WindowFamily(about, marginal, curve, windows=windows))
    return model
