"""Putting data into PyTensor graphs, and rebuilding a graph on other inputs."""

from collections.abc import Iterable, Mapping

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.traversal import ancestors, io_toposort
from pytensor.scalar import Exp, Mul
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle

# What arithmetic in a model accepts: a node of its graph, an array or a number.
Tensor = TensorVariable | np.ndarray | float

TINY = 1e-300


def held(values: ArrayLike) -> TensorVariable:
    """Data in a shared variable, so that code compiled for one study serves the next.

    An axis of length 1 broadcasts, as it does in NumPy.
    """
    array = np.array(values, order="C")
    return pytensor.shared(array, shape=tuple(1 if size == 1 else None for size in array.shape))


def substitute(
    outputs: Iterable[TensorVariable], changes: Mapping[TensorVariable, TensorVariable]
) -> list[TensorVariable]:
    """`outputs` with some nodes replaced. Unlike `graph_replace`, it lets their shapes change."""
    outputs, made = list(outputs), dict(changes)
    for node in io_toposort(list(changes), outputs):
        if any(variable in made for variable in node.inputs):
            copy = node.op.make_node(*(made.get(variable, variable) for variable in node.inputs))
            made = dict(zip(node.outputs, copy.outputs, strict=True)) | made
    return [made.get(output, output) for output in outputs]


def depends(outputs: Iterable[TensorVariable], inputs: Iterable[TensorVariable]) -> bool:
    return not set(inputs).isdisjoint(ancestors(outputs))


def log_of(value: TensorVariable) -> TensorVariable:
    """The log of a hazard, taken before any exponential so that far detections keep a gradient."""
    if (exact := _exact_log(value)) is not None:
        return exact
    return pt.log(pt.maximum(value, TINY))


def _exact_log(value: TensorVariable) -> TensorVariable | None:
    if hasattr(value.tag, "log"):
        return value.tag.log
    if value.owner and isinstance(value.owner.op, DimShuffle):
        inner = _exact_log(value.owner.inputs[0])
        return None if inner is None else value.owner.op(inner)
    operation = getattr(value.owner and value.owner.op, "scalar_op", None)
    if isinstance(operation, Exp):
        return value.owner.inputs[0]
    if isinstance(operation, Mul):
        logs = {factor: _exact_log(factor) for factor in value.owner.inputs}
        known = [log for factor in value.owner.inputs if (log := logs[factor]) is not None]
        others = [factor for factor in value.owner.inputs if logs[factor] is None]
        if known:
            return pt.add(*known, log_of(pt.mul(*others))) if others else pt.add(*known)
    return None
