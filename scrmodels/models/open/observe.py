"""Observing an open population: from its rates to a likelihood and its family."""

from collections.abc import Callable, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels import parts
from scrmodels.engine.graphs import Tensor
from scrmodels.engine.lookups import DISTANCE
from scrmodels.models.open.family import MEANINGS, SOURCE, OpenFamily
from scrmodels.models.open.likelihood import Dynamics, OpenLikelihood
from scrmodels.models.open.sessions import OpenNeighbours

OfDistance = Callable[[TensorVariable], Tensor]


def observe_open(
    near: OpenNeighbours,
    *,
    density: Tensor,
    hazard: OfDistance,
    survival: Tensor,
    recruitment: Tensor | None = None,
    kernel: OfDistance | None = None,
    recovery: Tensor | None = None,
    conditional: bool = False,
    curve: parts.Curve | None = None,
    name: str = "custom",
    settings: Mapping[str, object] | None = None,
) -> OpenLikelihood:
    """Add the likelihood of the animals' histories over all sessions to the model being built.

    Parameters
    ----------
    near, density, hazard, curve, name, settings
        As in `parts.observe_marked`. The density is that of the first session, and newcomers
        settle in proportion to it.
    survival, recruitment
        Over a whole interval: the chance of surviving, and the newcomers for each animal. Without
        recruitment, the density is that of every session.
    kernel
        The relative chance of a move of each distance, if centres move.
    recovery
        The chance that a marked animal's death becomes known, if any did.
    conditional
        Whether to take each animal's first session as given, which leaves out abundance.
    """
    if near.moving != (kernel is not None) or bool(near.deaths) != (recovery is not None):
        raise ValueError("Give a kernel if centres move, and recovery if deaths are known.")
    within = parts.sum_over_centres(near, density=density, hazard=hazard)
    if not within.statement.radial or within.statement.by_cell:
        raise ValueError(
            "In an open population the hazard must be a function of distance, and the density one "
            "of covariates, so that the mesh can be checked."
        )
    nodes = (recruitment, None if kernel is None else kernel(DISTANCE), recovery)
    joins, moves, found = (None if x is None else pt.as_tensor_variable(x) for x in nodes)
    dynamics = Dynamics(pt.as_tensor_variable(survival), joins, moves, found, conditional)
    likelihood = OpenLikelihood(near, within, dynamics)
    pm.Potential("histories", likelihood.log_likelihood)
    if curve:
        _start_low(near, curve.baseline)
    if not conditional:
        _add_trajectory(likelihood)

    chosen = {key: "custom" if callable(v) else v for key, v in (settings or {}).items()}
    chosen |= {"intervals": near.intervals.tolist(), "deaths": near.deaths or None}
    chosen |= near.settings | ({"detection": curve.name} if curve else {})
    about = parts.About(name, near.sessions, near.study.habitat, chosen, [SOURCE], MEANINGS)
    parts.attach(OpenFamily(about, within, curve, likelihood=likelihood))
    return likelihood


def _start_low(near: OpenNeighbours, baseline: str) -> None:
    """From the middle of a vague prior, it may be all but impossible to miss an animal."""
    surveys, variables = near.study.surveys, pm.modelcontext(None).named_vars
    effort = max(one.effort.sum(axis=1).max() for one in surveys)
    each = sum(one.records.times.sum() for one in surveys) / near.study.n_animals
    if (variable := variables.get(f"{baseline}_typical", variables.get(baseline))) is not None:
        parts.start_near(variable, min(each / (3 * effort), 0.3))


def _add_trajectory(likelihood: OpenLikelihood) -> None:
    near, sizes = likelihood.near, likelihood.sizes.sum(axis=0)
    area, power = near.study.areas[0], 1 / near.intervals
    pm.Deterministic("D", sizes / area, dims="session")
    pm.Deterministic("D_super", likelihood.entrants.sum() / area)
    growth = pm.Deterministic("growth", (sizes[1:] / sizes[:-1]) ** power, dims="interval")
    if likelihood.dynamics.recruitment is None:
        surviving = (likelihood.sizes * likelihood.survival).sum(axis=0) / sizes
        pm.Deterministic("f", growth - surviving[:-1] ** power, dims="interval")
        pm.Potential("f_domain", pt.switch(pt.all(likelihood.entrants >= 0), 0.0, -np.inf))
