"""Shortest paths as a PyTensor operation. A distance's gradient is a sum along its path."""

from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import njit
from pytensor.tensor import TensorVariable

from scrmodels.engine.sparse import KernelOp, Nodes, shared


class Network(NamedTuple):
    """Step e leads from node `origin[e]` to `to[e]`. Those from node v start at `first[v]`."""

    first: np.ndarray
    origin: np.ndarray
    to: np.ndarray


class Searches(NamedTuple):
    """Search i runs from `source[i]` to, and only through, `node[start[i]:start[i + 1]]`."""

    source: np.ndarray
    start: np.ndarray
    node: np.ndarray


def shortest(
    steps: TensorVariable, network: Network, searches: Searches, far: float
) -> TensorVariable:
    """The least sum of `steps` to each of the searches' nodes, or `far` if that is less."""
    n = len(searches.node)
    found = _Search()(steps, *map(shared, (*network, *searches, np.array([far]))))
    return pt.specify_shape(found[:n], n)


@njit(cache=True, nogil=True)
def search(
    steps: np.ndarray,
    first: np.ndarray,
    origin: np.ndarray,
    to: np.ndarray,
    source: np.ndarray,
    start: np.ndarray,
    node: np.ndarray,
    far: np.ndarray,
) -> np.ndarray:
    """Dijkstra's distances; then each search's last steps, in the order that they were settled."""
    n = len(node)
    out = np.full(2 * n, -1.0)
    # No step can improve on minus infinity, which keeps a search to its own nodes.
    best, via = np.full(len(first) - 1, -np.inf), np.zeros(len(first) - 1, np.int64)
    keys, items = np.empty(len(to) + 2), np.empty(len(to) + 2, np.uint32)
    for i in range(len(source)):
        for k in range(start[i], start[i + 1]):
            best[node[k]] = far[0]
        best[source[i]], keys[1], items[1] = 0.0, 0.0, source[i]
        size, settled = 1, n + start[i]
        while size:
            distance, v = keys[1], items[1]
            size -= 1
            _sink(keys, items, size)
            if distance > best[v]:
                continue
            if v != source[i]:
                out[settled] = via[v]
                settled += 1
            for e in range(first[v], first[v + 1]):
                trial = distance + steps[e]
                if trial < best[to[e]] and steps[e] >= 0:
                    best[to[e]], via[to[e]] = trial, e
                    size += 1
                    _rise(keys, items, size, trial, to[e])
        for k in range(start[i], start[i + 1]):
            out[k], best[node[k]] = best[node[k]], -np.inf
        best[source[i]] = -np.inf
    return out


@njit(cache=True, inline="always")
def _rise(keys: np.ndarray, items: np.ndarray, size: int, key: float, item: int) -> None:
    """Put an item in the last place of a binary heap that counts from 1, and let it rise."""
    at, one = np.uint64(size), np.uint64(1)
    while at > one and keys[at >> one] > key:
        keys[at], items[at] = keys[at >> one], items[at >> one]
        at >>= one
    keys[at], items[at] = key, item


@njit(cache=True, inline="always")
def _sink(keys: np.ndarray, items: np.ndarray, size: int) -> None:
    """Fill the heap's top from below, with no branch to mispredict, and put back its last item."""
    at, one, end = np.uint64(1), np.uint64(1), np.uint64(size)
    key, item = keys[end + one], items[end + one]
    keys[end + one] = np.inf
    while at << one <= end:
        child = at << one
        child += np.uint64(keys[child + one] < keys[child])
        keys[at], items[at] = keys[child], items[child]
        at = child
    _rise(keys, items, np.int64(at), key, item)


@njit(cache=True, nogil=True)
def _flows(
    weights: np.ndarray,
    found: np.ndarray,
    first: np.ndarray,
    origin: np.ndarray,
    to: np.ndarray,
    start: np.ndarray,
    node: np.ndarray,
) -> np.ndarray:
    """For each step, the sum of the `weights` of the nodes whose paths take it."""
    out, flow = np.zeros(len(to)), np.zeros(len(first) - 1)
    for i in range(len(start) - 1):
        for k in range(start[i], start[i + 1]):
            flow[node[k]] = weights[k]
        for k in range(start[i + 1] - 1, start[i] - 1, -1):
            e = int(found[len(node) + k])
            if e >= 0:
                out[e] += flow[to[e]]
                flow[origin[e]] += flow[to[e]]
    return out


class _Search(KernelOp):
    function = staticmethod(search)

    def pullback(self, inputs: Nodes, outputs: Nodes, weights: Nodes) -> list[TensorVariable]:
        _, first, origin, to, _, start, node, _ = inputs
        back = _Flows()(weights[0], outputs[0], first, origin, to, start, node)
        undefined = pytensor.gradient.grad_undefined
        return [back, *(undefined(self, k, inputs[k]) for k in range(1, len(inputs)))]


class _Flows(KernelOp):
    function = staticmethod(_flows)
