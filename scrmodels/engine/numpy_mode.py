"""A PyTensor mode that runs a graph as straight-line NumPy calls, with nothing to compile.

A model whose centres are summed out needs about ten thousand gradients, of a few large array
operations each. Compiling it with numba takes longer than all of them.
"""

import importlib
import operator
import threading
from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate, pairwise

import numpy as np
import pytensor.scalar as ps
from pytensor.compile import Function
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.basic import JITLinker
from pytensor.tensor import TensorType
from pytensor.tensor.basic import Alloc, MakeVector, Split
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.shape import Reshape, Shape_i
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from scrmodels.engine import special
from scrmodels.engine.sparse import KernelOp

Call = Callable[..., object]

# Chains run in threads, and an operation with an inner graph has one working space for them all.
_PERFORMING = threading.RLock()

# On single numbers these are ten times quicker than NumPy's functions.
OPERATORS: dict[type, Call] = {
    ps.Add: operator.add,
    ps.Sub: operator.sub,
    ps.Mul: operator.mul,
    ps.TrueDiv: operator.truediv,
    ps.Neg: operator.neg,
}
SCALAR_FUNCTIONS: dict[type, Call] = {
    ps.Clip: lambda x, low, high: np.minimum(np.maximum(x, low), high),
    ps.Exp: special.exp,
    ps.Softplus: lambda x: np.logaddexp(0.0, x),
    ps.Log1mexp: special.log1mexp,
    ps.Reciprocal: lambda x: 1.0 / x,
}
# They search the whole graph for special matrices, which costs more than it could save.
NOT_WORTH_TRYING = ("dot_diag_to_elemwise", "selection_dot_to_indexing")


class NumpyLinker(JITLinker):
    required_rewrites = ("minimum_compile", "py_only")
    incompatible_rewrites = ("cxx_only", "fusion", "inplace", "BlasOpt", *NOT_WORTH_TRYING)

    def fgraph_convert(
        self, fgraph: FunctionGraph, *_: object, **__: object
    ) -> Callable[..., list]:
        names = {v: f"v{number}" for number, v in enumerate([*fgraph.inputs, *fgraph.variables])}
        scope: dict = {"errstate": np.errstate, "asarray": np.asarray}
        scope |= {name: _value(v) for v, name in names.items() if isinstance(v, Constant)}
        body, nodes = [], fgraph.toposort()
        last_use = {
            v: node for node in nodes for v in node.inputs if v.owner and v not in fgraph.outputs
        }
        for number, node in enumerate(nodes):
            direct = _direct_call(node)
            scope[f"f{number}"] = direct or _Perform(node)
            outputs = ", ".join(names[v] for v in node.outputs) + (
                "" if direct and not isinstance(node.op, Split | RandomVariable) else ","
            )
            body.append(f"{outputs} = f{number}({', '.join(names[v] for v in node.inputs)})")
            # Freeing arrays early lets the next ones reuse memory that is still in the cache.
            body += [f"del {names[v]}" for v in set(node.inputs) if last_use.get(v) is node]
        results = (
            f"asarray({names[v]})" if isinstance(v.type, TensorType) else names[v]
            for v in fgraph.outputs
        )
        body.append(f"return [{', '.join(results)}]")
        arguments = ", ".join(names[variable] for variable in fgraph.inputs)
        head = f"def graph({arguments}):\n  with errstate(all='ignore'):"
        exec("\n    ".join([head, *body]), scope)
        return scope["graph"]

    def jit_compile(self, fn: Call) -> Call:
        return fn

    def create_thunk_inputs(self, storage_map: dict[Variable, list]) -> list[list]:
        return [storage_map[variable] for variable in self.fgraph.inputs]


# For graphs that run once or a few times, and for those that a sampler runs.
INTERPRETED = Mode(NumpyLinker(), "fast_compile")
SIMPLIFIED = Mode(NumpyLinker(), RewriteDatabaseQuery(include=["fast_run"]))


def plain(function: Function, n_outputs: int | None = None) -> Callable[..., list[np.ndarray]]:
    """The first outputs of a compiled function that draws nothing, with no second rewriting.

    It checks no input, does no work for the other outputs, and can be sent to another process.
    """
    whole = function.maker.fgraph
    graph = NumpyLinker().fgraph_convert(FunctionGraph(whole.inputs, whole.outputs[:n_outputs]))
    return partial(_with_held, graph, [c.data for c in function.input_storage if c.implicit])


def _with_held(graph: Callable[..., list], held: list, *given: np.ndarray) -> list[np.ndarray]:
    return graph(*given, *held)


def _value(constant: Constant) -> object:
    is_number = isinstance(constant.type, TensorType) and not constant.ndim
    return np.asarray(constant.data)[()] if is_number else constant.data


def _direct_call(node: Apply) -> Call | None:
    """A quicker equivalent of the operation's own `perform`, for the commonest ones."""
    op, dtype = node.op, getattr(node.outputs[0].type, "dtype", None)
    if isinstance(op, Elemwise):
        return _elementwise(node)
    if isinstance(op, DimShuffle) and [axis for axis in op.new_order if axis != "x"] == list(
        range(node.inputs[0].ndim)
    ):
        index = tuple(None if axis == "x" else slice(None) for axis in op.new_order)
        return lambda x: x[index]
    if isinstance(op, Sum) and dtype == "float64":
        return lambda x: np.add.reduce(x, op.axis, np.float64)
    if isinstance(op, Dot):
        return np.dot
    if isinstance(op, Shape_i):
        return lambda x: np.int64(x.shape[op.i])
    if isinstance(op, Reshape):
        return lambda x, shape: x.reshape(shape)
    if isinstance(op, Split) and len(node.inputs) == 2 and node.inputs[0].ndim == 1:
        return _split
    if isinstance(op, Subtensor | AdvancedSubtensor) and len(node.inputs) == 2:
        first, *others = getattr(op, "idx_list", [slice(None)])
        return None if others or isinstance(first, slice) else operator.getitem
    if isinstance(op, KernelOp):
        return op.call
    if isinstance(op, RandomVariable):
        return partial(_draw, op)
    if isinstance(op, Alloc):
        return lambda x, *shape: np.full(shape, x, dtype)
    if isinstance(op, MakeVector):
        return lambda *x: np.array(x, dtype)
    return None


def _draw(
    op: RandomVariable, rng: np.random.Generator, size: np.ndarray | None, *parameters: np.ndarray
) -> tuple[np.random.Generator, np.ndarray]:
    """In place: `perform` copies the generator, which takes far longer than the draw."""
    shape = None if size is None else tuple(size)
    return rng, np.asarray(op.rng_fn(rng, *map(np.asarray, parameters), shape), op.dtype)


def _split(x: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    ends = list(accumulate(sizes.tolist(), initial=0))
    return [x[start:stop] for start, stop in pairwise(ends)]


def _elementwise(node: Apply) -> Call | None:
    scalar, dtype = node.op.scalar_op, node.outputs[0].dtype
    if isinstance(scalar, ps.Cast):
        return lambda x: x.astype(dtype)
    if isinstance(scalar, ps.Second):
        return lambda like, x: (
            x if like.shape == x.shape else np.full(np.broadcast_shapes(like.shape, x.shape), x)
        )
    if type(scalar) in OPERATORS and dtype == "float64" and node.inputs[0].dtype == dtype:
        pair = OPERATORS[type(scalar)]
        if len(node.inputs) > 1 or isinstance(scalar, ps.Neg):
            return pair if len(node.inputs) <= 2 else lambda *x: reduce(pair, x)
    function = SCALAR_FUNCTIONS.get(type(scalar)) if dtype == "float64" else None
    if function is None and (spec := getattr(scalar, "nfunc_spec", None)) and spec[2] == 1:
        module, _, name = spec[0].rpartition(".")
        function = getattr(importlib.import_module(module or "numpy"), name)
        if len(node.inputs) != spec[1]:
            pair = function
            function = (lambda *x: reduce(pair, x)) if isinstance(scalar, ps.Add | ps.Mul) else None
    # Without a float64 among the first inputs, NumPy would pick a narrower type than PyTensor.
    operands = node.inputs[1:] if isinstance(scalar, ps.Switch) else node.inputs[:2]
    wide = dtype == "float64" and any(v.dtype == "float64" for v in operands)
    if function is None or wide or dtype == "bool":
        return function
    if dtype == "float64":
        return lambda *x: function(*(value.astype(np.float64) for value in x))
    return None


class _Perform:
    """The operation's own Python implementation. A call returns a list of its outputs."""

    def __init__(self, node: Apply) -> None:
        inputs = [variable.type() for variable in node.inputs]
        self.node = copy = node.clone_with_new_inputs(inputs)
        storage: dict[Variable, list] = {v: [None] for v in (*inputs, *copy.outputs)}
        done = {variable: [variable.owner is None] for variable in storage}
        self.thunk = copy.op.make_thunk(copy, storage, done, [], impl="py")
        self.cells = [(storage[v], isinstance(v.type, TensorType)) for v in inputs]
        self.results = [storage[variable] for variable in copy.outputs]

    def __reduce__(self) -> tuple[type, tuple[Apply]]:
        return _Perform, (self.node,)

    def __call__(self, *values: object) -> list[object]:
        with _PERFORMING:
            for (cell, is_tensor), value in zip(self.cells, values, strict=True):
                cell[0] = np.asarray(value) if is_tensor else value
            # An operation may write into its last result, which the caller could still be using.
            for cell in self.results:
                cell[0] = None
            self.thunk()
            return [cell[0] for cell in self.results]
