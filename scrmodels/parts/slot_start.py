"""Sizes and starting values for the models that pair every slot with every trap."""

import numpy as np
import pymc as pm
from pymc.distributions.distribution import support_point
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.errors import DataError
from scrmodels.limits import MAX_SLOT_TRAPS, MAX_SLOTS


def check_size(max_n: int, traps: int, remedy: str) -> None:
    if max_n > MAX_SLOTS or max_n * traps > MAX_SLOT_TRAPS:
        raise DataError(
            f"max_n = {max_n:,} with {traps:,} traps is too large for this model, which takes a "
            f"max_n up to {MAX_SLOTS:,} and max_n x traps up to {MAX_SLOT_TRAPS:,}. {remedy}"
        )


def start_near(variable: TensorVariable, value: float) -> None:
    """Start chains at `value` if the prior allows it. The middle of a vague prior may be absurd."""
    model = pm.modelcontext(None)
    if set(model.free_RVs).intersection(ancestors([variable])) != {variable}:
        return
    with np.errstate(all="ignore"):
        around = pm.logp(variable, value * np.array([0.99, 1.01])).eval(mode=INTERPRETED)
        usual = pm.logp(variable, support_point(variable)).eval(mode=INTERPRETED)
    if around.min() > usual - 5:
        model.set_initval(variable, np.float64(value))
