"""Spatial Jolly-Seber and Cormack-Jolly-Seber, with entry, death and centres summed out."""

from collections.abc import Mapping

import pymc as pm
from numpy.typing import ArrayLike

from scrmodels import Habitat, Sessions, parts
from scrmodels.models.open.observe import observe_open
from scrmodels.models.open.rates import Movement, RateFormulas
from scrmodels.models.open.sessions import OpenNeighbours


def open_scr(
    sessions: Sessions,
    habitat: Habitat,
    *,
    survival: str = "~ 1",
    recruitment: str = "~ 1",
    movement: Movement = None,
    intervals: ArrayLike | None = None,
    deaths: Mapping[str, object] | None = None,
    detection: parts.DetectionChoice = None,
    baseline: str = "~ 1",
    sigma: str = "~ 1",
    sigma_move: str = "~ 1",
    density: str = "~ 1",
    classes: str | None = None,
    priors: parts.PriorMap | None = None,
    spacing: float | None = None,
    radius: float | None = None,
    nodes: int | None = None,
) -> pm.Model:
    """Spatial Jolly-Seber: abundance in each session, with survival, recruitment and movement.

    Parameters
    ----------
    sessions, habitat
        Two or more sessions, in which an animal keeps its id, and one habitat for them all.
    survival, recruitment, sigma_move
        Formulas in `session`, `trend`, session covariates and classes such as sex.
    movement
        None if centres stay; "normal", "exponential", or a PyTensor function of the distance and
        `sigma_move`.
    intervals
        The times between sessions, each 1 by default. Rates are per unit of them.
    deaths
        For each marked animal that is known to have died between sessions, the session before.
    density
        A formula for where animals settle. If it also changes with the session, recruitment is
        what that change needs, and has no formula of its own.
    detection, baseline, sigma, classes, priors, spacing, radius, nodes
        As in `closed_scr`.

    Returns
    -------
    Model
        A model for `sample`.

    Examples
    --------
    >>> birds = scr.datasets.load("ovenbird")
    >>> model = scr.open_scr(birds.survey, birds.habitat, movement="normal")
    """
    expect = parts.Expect(detection, baseline, sigma, priors)
    near = OpenNeighbours(
        sessions, habitat, intervals, deaths, movement is not None, spacing, radius, nodes, expect
    )
    curve, prior = parts.detection_function(detection, near.detector), parts.Priors(priors)
    on_detection = parts.DetectionFormulas(near, curve, baseline, sigma)
    on_density = parts.DensityFormula(near, density)
    rates = RateFormulas(near, phi=survival, f=recruitment, sigma_move=sigma_move)
    by_session = bool(set(on_density.design.formula.names) & set(near.study.sessions))
    if by_session and rates.formulas["f"].names:
        raise ValueError(
            f"density={density!r} already says how the population changes, which with survival "
            f"fixes recruitment. Leave out recruitment={recruitment!r}, or time from density."
        )
    settings = {"survival": survival, "recruitment": recruitment, "density": density}
    settings |= {"baseline": baseline, "sigma": sigma, "sigma_move": sigma_move}

    with pm.Model(coords=near.coords) as model:
        # Where the first animals are, and where newcomers settle.
        label = "D_typical" if by_session else "D_first"
        mean = prior.make("D", default=on_density.default_prior, label=label)
        D = on_density.at(mean, parts.make_effects(on_density.design, prior))
        share = parts.class_shares(near, [*on_detection.classes, *rates.classes, classes], prior)

        # Over an interval t, phi^t of the animals survive, and the population grows by (phi + f)^t.
        phi, t = rates.parameter("phi", prior), near.interval
        recruits = None if by_session else (phi + rates.parameter("f", prior)) ** t - phi**t

        # Within a session the population is closed, and is detected as in closed_scr.
        parameters = {name: on_detection.parameter(name, prior) for name in curve.parameters}
        observe_open(
            near,
            density=D * share,
            hazard=lambda distance: curve.hazard(distance, parameters),
            survival=phi**t,
            recruitment=recruits,
            kernel=rates.kernel(movement, prior),
            recovery=prior.probability("recovery") if near.deaths else None,
            curve=curve,
            name="open_scr",
            settings=settings | {"classes": classes, "movement": movement},
        )
    return model


def cjs_scr(
    sessions: Sessions,
    habitat: Habitat,
    *,
    survival: str = "~ 1",
    movement: Movement = None,
    intervals: ArrayLike | None = None,
    deaths: Mapping[str, object] | None = None,
    detection: parts.DetectionChoice = None,
    baseline: str = "~ 1",
    sigma: str = "~ 1",
    sigma_move: str = "~ 1",
    classes: str | None = None,
    priors: parts.PriorMap | None = None,
    spacing: float | None = None,
    radius: float | None = None,
    nodes: int | None = None,
) -> pm.Model:
    """Spatial Cormack-Jolly-Seber: survival and movement, given each animal's first session.

    Parameters
    ----------
    sessions, habitat, survival, movement, intervals, deaths, sigma_move
        As in `open_scr`.
    detection, baseline, sigma, classes, priors, spacing, radius, nodes
        As in `closed_scr`.

    Returns
    -------
    Model
        A model for `sample`. It has no abundance.

    Examples
    --------
    >>> birds = scr.datasets.load("ovenbird")
    >>> model = scr.cjs_scr(birds.survey, birds.habitat, survival="~ sex")
    """
    expect = parts.Expect(detection, baseline, sigma, priors)
    near = OpenNeighbours(
        sessions, habitat, intervals, deaths, movement is not None, spacing, radius, nodes, expect
    )
    curve, prior = parts.detection_function(detection, near.detector), parts.Priors(priors)
    on_detection = parts.DetectionFormulas(near, curve, baseline, sigma)
    rates = RateFormulas(near, phi=survival, sigma_move=sigma_move)
    settings = {"survival": survival, "baseline": baseline, "sigma": sigma}

    with pm.Model(coords=near.coords) as model:
        # An animal is first caught from among centres that are uniform over the habitat.
        share = parts.class_shares(near, [*on_detection.classes, *rates.classes, classes], prior)
        parameters = {name: on_detection.parameter(name, prior) for name in curve.parameters}
        observe_open(
            near,
            density=share,
            hazard=lambda distance: curve.hazard(distance, parameters),
            survival=rates.parameter("phi", prior) ** near.interval,
            kernel=rates.kernel(movement, prior),
            recovery=prior.probability("recovery") if near.deaths else None,
            conditional=True,
            curve=curve,
            name="cjs_scr",
            settings=settings
            | {"sigma_move": sigma_move, "classes": classes, "movement": movement},
        )
    return model
