"""Log priors as tables that compiled code can read."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import njit

TOLERANCE = 1e-3
MAX_NODES = 20_000
# Where the log density is this far below its peak, a coarse table does no harm.
NEGLIGIBLE = 60.0


class PriorTable(NamedTuple):
    """`log_density[element, node]` of a parameter on its natural scale, up to a constant.

    A kernel must leave a parameter as it is unless its table is `free`.
    """

    free: bool
    nodes: np.ndarray
    log_density: np.ndarray


HELD = PriorTable(False, np.zeros(2), np.zeros((1, 2)))


@njit(cache=True)
def log_prior(table: PriorTable, value: float, element: int = 0) -> float:
    """The table's straight-line interpolation at `value`; 0 for a held parameter."""
    if not table.free:
        return 0.0
    nodes = table.nodes
    if not nodes[0] <= value <= nodes[-1]:
        return -np.inf
    k, span = 1, len(nodes) - 1
    while span > 1:
        half = span // 2
        k += half * (nodes[k + half - 1] <= value)
        span -= half
    left, right = table.log_density[element, k - 1], table.log_density[element, k]
    if value == nodes[k - 1] or value == nodes[k]:
        return left if value == nodes[k - 1] else right
    if left == -np.inf or right == -np.inf:
        # A bound lies in between. Allowing too much costs a rejection; too little would be a bias.
        return max(left, right)
    return left + (right - left) * (value - nodes[k - 1]) / (nodes[k] - nodes[k - 1])


def tabulate(log_density: Callable[[np.ndarray], np.ndarray], known: np.ndarray) -> PriorTable:
    """Tabulate a function from n values to an (n, elements) array over the whole real line.

    Intervals are halved where a straight line is a poor fit or the support ends. `known` are values
    inside the support, so that a narrow one is not missed.
    """

    def evaluate(values: np.ndarray) -> np.ndarray:
        result = np.reshape(log_density(values), (len(values), -1))
        return np.where(np.isfinite(result), result, -np.inf)

    sizes = np.exp(np.linspace(-36, 36, 721))
    nodes = np.unique(np.r_[-sizes, 0.0, sizes, np.ravel(known)])
    with np.errstate(all="ignore"):
        values = evaluate(nodes)
        rough = np.ones(len(nodes) - 1, bool)
        for _ in range(16):
            left = np.flatnonzero(rough)
            if not len(left) or len(nodes) + len(left) > MAX_NODES:
                break
            middles = (nodes[left] + nodes[left + 1]) / 2
            trio = np.stack([values[left], evaluate(middles), values[left + 1]])
            # Measured per unit of log size, so that a spike at 0 does not count as the peak.
            peak = (values + np.log(np.abs(nodes))[:, None]).max(axis=0)
            matters = trio.max(axis=0) + np.log(np.abs(middles))[:, None] > peak - NEGLIGIBLE
            straight = np.abs(trio[1] - (trio[0] + trio[2]) / 2) < TOLERANCE
            split = (matters & ~straight).any(axis=1)
            at = left[split] + 1
            nodes = np.insert(nodes, at, middles[split])
            values = np.insert(values, at, trio[1, split], axis=0)
            rough = np.zeros(len(nodes) - 1, bool)
            rough[at + np.arange(len(at))] = rough[at + np.arange(len(at)) - 1] = True
    return PriorTable(True, nodes, np.ascontiguousarray(values.T))
