"""Where chains start. PyMC's own `initval` would stop `pm.do`, `pm.observe` and `model.copy`."""

import types

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.distribution import _support_point, support_point
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from scrmodels.engine.numpy_mode import INTERPRETED


class _Started:
    """Mixed into a distribution's class, which is otherwise unchanged."""

    start: np.ndarray


@_support_point.register(_Started)
def _start_of(op: _Started, variable: TensorVariable, *_: object, **__: object) -> TensorVariable:
    return pt.constant(op.start.astype(variable.dtype))


def start_at(variable: TensorVariable, value: ArrayLike) -> TensorVariable:
    """Choose where chains start. Unlike PyMC's `initval`, it allows `pm.do` and copies.

    Parameters
    ----------
    variable, value
        A free variable, and its start.

    Returns
    -------
    TensorVariable
        The variable.

    Examples
    --------
    >>> with pm.Model():
    ...     sigma = scr.parts.start_at(pm.Uniform("sigma", 0, 1000), 20.0)
    """
    kind = type(variable.owner.op)
    if not issubclass(kind, _Started):
        kind = types.new_class(kind.__name__, (_Started, kind))
    op = object.__new__(kind)
    vars(op).update(vars(variable.owner.op))
    op.start, variable.owner.op = np.array(value), op
    return variable


def start_near(variable: TensorVariable, value: float) -> None:
    """As `start_at`, if the prior allows it. The middle of a vague prior may be absurd.

    Parameters
    ----------
    variable, value
        A scalar, and its start. One that is fixed or depends on others is left alone.

    Examples
    --------
    >>> with pm.Model():
    ...     scr.parts.start_near(pm.Uniform("sigma", 0, 1000), 20.0)
    """
    model = pm.modelcontext(None)
    if variable.ndim or set(model.free_RVs).intersection(ancestors([variable])) != {variable}:
        return
    trials = pt.stack([0.99 * value, 1.01 * value, support_point(variable)])
    with np.errstate(all="ignore"):
        *around, usual = pm.logp(variable, trials, warn_rvs=False).eval(mode=INTERPRETED)
    if min(around) > usual - 5:
        start_at(variable, np.float64(value))
