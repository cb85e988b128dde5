"""Local evaluation of the state space, as Milleret et al. (2019) define it."""

from collections.abc import Callable
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from scrmodels.engine.resolution import choose_resolution
from scrmodels.engine.sparse import shared
from scrmodels.engine.study import MarkedStudy
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.less.windowed import WindowSums, average_over_windows, log_slots
from scrmodels.models.less.windows import make_windows
from scrmodels.parts.cases import DetectionCases
from scrmodels.parts.curves import detection_function
from scrmodels.parts.family import ModelSpec, record_spec
from scrmodels.parts.priors import PROBABILITY, Default, PriorMap, Priors
from scrmodels.survey.marked import Survey


def less_scr(
    survey: Survey,
    habitat: Habitat,
    *,
    centre_window: float,
    detector_extension: float,
    detection: str | Callable[..., Any] | None = None,
    max_n: int | None = None,
    priors: PriorMap | None = None,
    spacing: float | None = None,
    nodes: int | None = None,
) -> pm.Model:
    """Each centre lies in a square `centre_window` wide, and meets only the detectors within
    `detector_extension` of that square. Both are in coordinate units.

    Undetected animals have layers of tiled windows, enough to make at least `max_n` slots. `psi` is
    the paper's psi0. `spacing` and `nodes` set the accuracy of the sums, as in `closed_scr`.
    """
    study = MarkedStudy(survey, habitat)
    if study.several or study.detector == "multi":
        raise ValueError(
            "less_scr takes one session of proximity or count detectors: use closed_scr."
        )
    study.check_bound(max_n)
    curve = detection_function(detection, survey.detector)
    cases = DetectionCases(study, curve, "~ 1", "~ 1", None)
    resolution = choose_resolution(cases, priors, spacing, None, nodes, cut_by_windows=True)
    windows = make_windows(survey, habitat, centre_window, detector_extension, max_n)
    flat = Default(pm.Uniform.dist(0, 1), PROBABILITY)
    prior = Priors(cases.default_priors(resolution.sigma) | {"psi": flat}, priors)

    with pm.Model() as model:
        # Equation 4: a window that is partly habitat is less likely to hold an animal.
        psi = -pt.expm1(shared(windows.habitat_share) * pt.log1p(-prior.make("psi")))
        pm.Deterministic("D", (psi * shared(windows.slots / study.areas[0])).sum())

        # Equations 1 to 3, with each centre averaged over the habitat in its window.
        sums = WindowSums(survey, windows, resolution)
        windowed = average_over_windows(sums, curve, curve.variables(prior))
        pm.Potential("histories", log_slots(windowed, psi))

        settings = {
            "detection": curve.name,
            "centre_window": windows.width,
            "detector_extension": windows.extension,
            "max_n": int(windows.slots.sum()),
            "spacing": resolution.spacing,
            "nodes": resolution.nodes,
        }
        record_spec(ModelSpec("less_scr", "less", survey, habitat, (windowed, psi), settings))
    return model
