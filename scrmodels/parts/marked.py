"""Observing marked animals: from a density and a hazard to a likelihood and its family."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from scrmodels.engine.cases import kind_of
from scrmodels.engine.classes import Classes, is_animal_variable
from scrmodels.engine.columns import columns_in, factor, variables_of
from scrmodels.engine.graphs import Tensor
from scrmodels.parts.centres import Binomial, Centres, Poisson
from scrmodels.parts.curves import Curve
from scrmodels.parts.description import OWN_HAZARD, Description, Step
from scrmodels.parts.detectors import DETECTORS, Detector
from scrmodels.parts.expressions import Distance, Hazard, as_density, as_hazard
from scrmodels.parts.family import About, attach
from scrmodels.parts.formulas import Formula
from scrmodels.parts.marginal import Marginal, Recorded, Statement
from scrmodels.parts.marked_family import MarkedFamily
from scrmodels.parts.neighbours import Neighbours
from scrmodels.parts.priors import PROBABILITY, Priors
from scrmodels.survey.detector_types import EXCLUSIVE, USUAL, require_detector

SOURCE = (
    "Borchers, D. L. and Efford, M. G. (2008). Spatially explicit maximum likelihood methods for "
    "capture-recapture studies. Biometrics 64, 377-385."
)
SEARCH_SOURCE = (
    "Efford, M. G. (2011). Estimation of population density by spatially explicit "
    "capture-recapture analysis of data from area searches. Ecology 92, 2202-2207."
)


def observe_marked(
    near: Neighbours,
    *,
    density: Tensor,
    hazard: Hazard,
    detector: Detector | None = None,
    distance: Distance | None = None,
    centres: Centres | None = None,
    curve: Curve | None = None,
    name: str = "custom",
    settings: Mapping[str, object] | None = None,
) -> Marginal:
    """Add the likelihood of the animals' histories to the model being built.

    N, centres, maps, LOO, replicates and the checks are all computed from these nodes.

    Parameters
    ----------
    near
        The study's cells and traps.
    density
        Expected animals per hectare, or per km² if coordinates are in km: a number, or a value for
        each cell. If the hazard has a class, such as sex, and the density does not, the density
        is split between the classes by `class_shares`.
    hazard
        The rate of encounters in one unit of effort: a value for each pair of `near`, or a smooth
        PyTensor function of distance, which is much faster.
    detector, distance, centres
        By default the survey's own detectors, straight lines, and a Poisson process.
    curve
        The detection function that the hazard was made from, if any, for `predict`.
    name, settings
        What the fit keeps as its builder's name and choices.

    Returns
    -------
    Marginal
        The likelihood's pieces, which most builders do not need.

    Examples
    --------
    >>> near = scr.parts.Neighbours(survey, habitat)
    >>> with pm.Model() as model:
    ...     D, sigma = pm.LogNormal("D", 2, 1), pm.LogNormal("sigma", 3, 1)
    ...     scr.parts.observe_marked(near, density=D, hazard=lambda d: pm.math.exp(-d / sigma))
    """
    marginal = sum_over_centres(
        near,
        density=density,
        hazard=hazard,
        detector=detector,
        distance=distance,
        centres=centres,
        detectors=near.detectors,
    )
    pm.Potential("detected", marginal.log_histories.sum())
    pm.Potential("undetected", marginal.log_no_others)
    chosen = near.settings | dict(settings or {})
    about = About(name, near.study.survey, near.study.habitat, chosen, [SOURCE])
    about = replace(about, detectors=near.detectors, description=_known(near, detector, centres))
    if near.study.dimension:
        rate = f"finds per {near.study.surveys[0].traps.size_name} searched, at distance 0"
        about = replace(about, sources=[SOURCE, SEARCH_SOURCE], meanings={"lam0": rate})
    attach(MarkedFamily(about, marginal, curve))
    return marginal


def _known(near: Neighbours, detector: Detector | None, centres: Centres | None) -> list[Step]:
    """What is true of the model whatever its density and hazard are."""
    told = Description()
    if centres is None or type(centres) is Poisson:
        told.poisson_centres()
    elif type(centres) is Binomial:
        told.slots(centres.max_n)
    told.say(OWN_HAZARD)
    if detector is None or detector is DETECTORS[near.detector]:
        told.records(near.detector)
    return [tuple(line.replace("h(d_{ij})", "h_{ijk}") for line in step) for step in told.steps]


def sum_over_centres(
    near: Neighbours,
    *,
    density: Tensor,
    hazard: Hazard,
    detector: Detector | None = None,
    distance: Distance | None = None,
    centres: Centres | None = None,
    own_density: TensorVariable | None = None,
    log_extra: Callable[[np.ndarray, np.ndarray], TensorVariable] | None = None,
    detectors: Sequence[str] = USUAL,
) -> Marginal:
    """`observe_marked` without its Potentials and family, for a builder that adds its own.

    Parameters
    ----------
    own_density
        Replaces the density at each detected animal's centre.
    log_extra
        `log_extra(animal, xy)` is the log density of any further data on each of those animals,
        were its centre there.
    detectors
        A survey of any other type is refused.
    near, density, hazard, detector, distance, centres
        As in `observe_marked`.

    Returns
    -------
    Marginal

    Examples
    --------
    >>> near = scr.parts.Neighbours(survey, habitat)
    >>> with pm.Model():
    ...     D = pm.LogNormal("D", 2, 1)
    ...     sums = scr.parts.sum_over_centres(near, density=D, hazard=np.exp(-near.distance / 15))
    ...     pm.Potential("histories", sums.log_likelihood)
    """
    require_detector(near.detector, detectors)
    study, recorded = near.study, Recorded(detector or DETECTORS[near.detector])
    if study.dimension and not (recorded.rules.additive and recorded.rules.proportional):
        raise ValueError("Finds in a search are a Poisson process. Leave detector out.")
    if recorded.rules.repeated and near.detector != "binomial":
        raise ValueError("For binomial counts, read the survey with detector='binomial'.")
    if recorded.rules.competing != (near.detector in EXCLUSIVE):
        raise ValueError(
            f"This detector cannot have made a survey with {near.detector} detectors: in only one "
            "of them does a trap hold the animal."
        )
    if isinstance(centres, Binomial):
        study.check_bound(centres.max_n)
        if centres.n_detected != study.n_animals:
            raise ValueError(f"{study.n_animals} animals were detected, not {centres.n_detected}.")
    rate, of_distance = as_hazard(near, hazard, distance)
    expected, by_cell = as_density(near, density)

    def classes_in(value: TensorVariable) -> set[str]:
        names = variables_of(c for c in columns_in(value).values() if not c.at_centre)
        return {name for name in names if kind_of(study, name) == "class"}

    unshared = classes_in(rate) - classes_in(expected)
    expected *= class_shares(near, [name for name in unshared if not is_animal_variable(name)])
    classes = tuple(sorted(classes_in(expected)))
    statement = Statement(
        near,
        expected,
        by_cell,
        rate,
        of_distance,
        recorded,
        centres or Poisson(),
        classes,
        own_density,
        log_extra,
    )
    return Marginal(statement, near.resolution)


def class_shares(
    near: Neighbours,
    names: Iterable[str | None],
    priors: Priors | None = None,
    formula: str = "~ 1",
) -> Tensor:
    """Add the share of each level of some classes, such as `sex_share`.

    Parameters
    ----------
    near, names
        The `Neighbours`, and covariates of animals. None is skipped.
    priors, formula
        The default prior is a flat Dirichlet. With "~ session", each session has its own.

    Returns
    -------
    TensorVariable
        What to multiply a density by.

    Examples
    --------
    >>> with pm.Model():
    ...     share = scr.parts.class_shares(scr.parts.Neighbours(survey, habitat), ["sex"])
    """
    model, priors, classes = (
        pm.modelcontext(None),
        priors or Priors(),
        Classes(near.study, filter(None, names)),
    )
    by = Formula("shares", formula).names
    if by and "".join(formula.split()) != "~session":
        raise ValueError(f"shares must be '~ 1' or '~ session', not {formula!r}.")
    if by and not (near.study.several and classes.levels):
        raise ValueError("shares='~ session' needs several sessions, and classes such as sex.")
    product: Tensor = 1.0
    for name, levels in classes.levels.items():
        _require_dirichlet(priors.given.get(key := f"{name}_share"), key, levels)
        model.add_coords(near.study.coords | {name: levels})
        flat = pm.Dirichlet.dist(np.ones(len(levels)))
        shares = priors.make(key, (*by, name), default=flat, domain=PROBABILITY)
        product = product * shares[*map(near.covariate, by), factor(name, levels)]
    return product


def _require_dirichlet(given: object, key: str, levels: Sequence[str]) -> None:
    joint = isinstance(given, TensorVariable) and given.type.shape == (len(levels),)
    if not (given is None or callable(given) or (joint and given.owner.op.ndim_supp)):  # type: ignore[attr-defined]
        raise ValueError(f"The prior for {key} must be a Dirichlet over {levels}.")
