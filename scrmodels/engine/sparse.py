"""Two compiled PyTensor operations: a sparse matrix product, and log-sum-exp by segment.

The integrated likelihoods are these two applied to small tables, so their graphs stay small and
compile quickly whatever the size of the study.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import njit
from numpy.typing import ArrayLike
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import basic as numba_basic
from pytensor.tensor import TensorVariable

from scrmodels.engine.packing import pack, product

Nodes = Sequence[TensorVariable]
Kernel = Callable[..., np.ndarray]


class Runs(NamedTuple):
    """A sparse matrix as runs of neighbouring entries in a row.

    Run r starts at (`row[r]`, `column[r]`) and takes the next `length[r]` of `values`. Entries
    that coincide add up.
    """

    row: np.ndarray
    column: np.ndarray
    length: np.ndarray
    values: np.ndarray

    @classmethod
    def of_entries(cls, row: ArrayLike, column: ArrayLike, value: ArrayLike = 1.0) -> "Runs":
        rows, columns, values = (a.ravel() for a in np.broadcast_arrays(row, column, value))
        return cls(rows, columns, np.ones(len(rows), int), values.astype(float))

    @classmethod
    def join(cls, parts: Iterable["Runs"]) -> "Runs":
        empty = cls.of_entries(np.zeros(0, int), 0)
        return cls(*(np.concatenate(arrays) for arrays in zip(empty, *parts, strict=True)))

    def moved(self, rows: int = 0, columns: int = 0) -> "Runs":
        return self._replace(row=self.row + rows, column=self.column + columns)

    def times(self, vector: TensorVariable, n_rows: int) -> TensorVariable:
        """The product with `vector`. The matrix is shared data, so compiled code can be reused."""
        index, values = pack(*self)
        return Product(False)(shared(index), shared(values), vector, shared(np.array(n_rows)))


def shared(array: ArrayLike) -> TensorVariable:
    return pytensor.shared(np.asarray(array, order="C"), borrow=True)


def segment_logsumexp(values: TensorVariable, starts: np.ndarray) -> TensorVariable:
    """log(sum(exp(values[starts[i]:starts[i + 1]]))) for each i."""
    top = _SegmentMax()(
        pytensor.gradient.disconnected_grad(values), shared(starts.astype(np.int64))
    )
    top = pytensor.gradient.disconnected_grad(top)
    sums = Runs(np.arange(len(starts) - 1), starts[:-1], np.diff(starts), np.ones(starts[-1]))
    return pt.log(sums.times(pt.exp(values - top), len(starts) - 1)) + top[shared(starts[:-1])]


@njit(cache=True, nogil=True)
def _product(index: np.ndarray, values: np.ndarray, x: np.ndarray, size: np.ndarray) -> np.ndarray:
    return product(index, values, x, size, np.bool_(False))


@njit(cache=True, nogil=True)
def _transposed(
    index: np.ndarray, values: np.ndarray, x: np.ndarray, size: np.ndarray
) -> np.ndarray:
    return product(index, values, x, size, np.bool_(True))


@njit(cache=True, nogil=True)
def _segment_max(x: np.ndarray, starts: np.ndarray) -> np.ndarray:
    out = np.empty(len(x))
    for segment in range(len(starts) - 1):
        first, last = np.uint64(starts[segment]), np.uint64(starts[segment + 1])
        top = -1e300
        for k in range(first, last):
            top = x[k] if x[k] > top else top
        for k in range(first, last):
            out[k] = top
    return out


class KernelOp(Op):
    """An operation that calls one numba function, which returns a vector of floats."""

    __props__: tuple[str, ...] = ()
    function: Kernel

    def make_node(self, *inputs: TensorVariable) -> Apply:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list]) -> None:
        outputs[0][0] = self.call(*inputs)

    def call(self, *inputs: np.ndarray) -> np.ndarray:
        return self.function(*[np.asarray(value, order="C") for value in inputs])

    def L_op(self, inputs: Nodes, outputs: Nodes, weights: Nodes) -> list[TensorVariable]:
        """PyTensor 2's name for `pullback`."""
        return self.pullback(inputs, outputs, weights)

    def pullback(self, inputs: Nodes, outputs: Nodes, weights: Nodes) -> list[TensorVariable]:
        raise NotImplementedError(f"{self} has no gradient.")


class Product(KernelOp):
    """A matrix, held in the first inputs, times a vector. The last input is the result's length."""

    __props__ = ("transposed",)
    kernels: tuple[Kernel, Kernel] = (_product, _transposed)

    def __init__(self, transposed: bool) -> None:
        self.transposed = transposed

    @property
    def function(self) -> Kernel:  # type: ignore[override]
        return self.kernels[self.transposed]

    def pullback(self, inputs: Nodes, outputs: Nodes, weights: Nodes) -> list[TensorVariable]:
        *matrix, x, _ = inputs
        back = type(self)(not self.transposed)(*matrix, weights[0], x.shape[0])
        return [
            back if value is x else pytensor.gradient.grad_undefined(self, position, value)
            for position, value in enumerate(inputs)
        ]


class _SegmentMax(KernelOp):
    function = staticmethod(_segment_max)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """The maximum is only a shift that cancels. PyTensor 2 would still ask for its gradient."""
        return [[False], [False]]


# PyTensor's disk cache cannot see into these kernels: raise this number when one changes.
KERNEL_VERSION = 3


@numba_basic.register_funcify_default_op_cache_key(KernelOp)
def _as_numba(op: KernelOp, node: Apply, **_: object) -> tuple[Kernel, int]:
    return op.function, KERNEL_VERSION
