"""Sums over nearby detectors of a function of distance, as a matrix times a short table.

The function is tabulated at a few distances and interpolated by cubics. Interpolation is linear
in the table, so the weights of all the detectors near a point are added up once, before sampling.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from scrmodels.engine.packing import with_room
from scrmodels.engine.sparse import Runs
from scrmodels.errors import DataError
from scrmodels.limits import MAX_LIKELIHOOD_WEIGHTS

FEW_SOURCES = 200


class Sources(NamedTuple):
    """Detectors at `xy`, each adding `weight` times the function in row `table` of a table."""

    xy: np.ndarray
    table: np.ndarray
    weight: np.ndarray


def distance_nodes(scale: float, count: int, reach: float) -> np.ndarray:
    """Distances from 0 to past `reach`: `count` of them within 8 `scale`s, ever wider apart."""
    step = np.log1p(8 / 1.5) / (count - 1)
    needed = int(np.log1p(reach / (1.5 * scale)) / step) + 3
    return 1.5 * scale * np.expm1(step * np.arange(max(needed, 4)))


def radial_sums(points: np.ndarray, sources: Sources, nodes: np.ndarray, radius: float) -> Runs:
    """The matrix from a flattened (table, node) array to each point's sum over the sources.

    Sources further than `radius` are left out. `nodes` must come from `distance_nodes`.
    """
    tables, local = np.unique(sources.table, return_inverse=True)
    radius = float(min(radius, nodes[-1]))
    order, spans = _candidates(points, sources.xy, radius)
    x, y = (np.ascontiguousarray(sources.xy[order, axis]) for axis in range(2))
    runs, values, complete = _radial_sums(
        np.ascontiguousarray(points),
        spans,
        x,
        y,
        local[order],
        np.asarray(sources.weight, float)[order],
        len(tables),
        nodes,
        radius,
        MAX_LIKELIHOOD_WEIGHTS,
    )
    if not complete:
        raise too_many_weights()
    runs = runs.reshape(-1, 4)
    row, table, first, length = runs.T
    return Runs(row, tables[table] * len(nodes) + first, length, values)


def too_many_weights() -> DataError:
    return DataError(
        f"This model needs more than {MAX_LIKELIHOOD_WEIGHTS:,} weights. Use a wider spacing, a "
        "shorter radius, or fewer continuous detector covariates."
    )


def _candidates(points: np.ndarray, xy: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """An order of `xy` in strips, and (point, strip, 2) spans that hold all within `radius`."""
    if len(xy) < FEW_SOURCES:
        return np.lexsort(xy.T), np.tile([0, len(xy)], (len(points), 1, 1))
    # Complex numbers sort by their real parts first.
    keys = np.floor(2 * xy[:, 0] / radius) + 1j * xy[:, 1]
    order = np.lexsort((xy[:, 0], keys.imag, keys.real))
    strips = np.floor(2 * points[:, :1, None] / radius) + np.arange(-2, 3)[:, None]
    ends = strips + 1j * (points[:, 1:, None] + [-1.001 * radius, 1.001 * radius])
    return order, np.searchsorted(keys[order], ends)


@njit(cache=True, error_model="numpy")
def _radial_sums(
    points: np.ndarray,
    spans: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    table: np.ndarray,
    weight: np.ndarray,
    n_tables: int,
    nodes: np.ndarray,
    radius: float,
    limit: int,
) -> tuple[np.ndarray, np.ndarray, bool]:
    n_nodes = len(nodes)
    growth = (nodes[2] - nodes[1]) / nodes[1]
    per_distance, per_log = (growth - 1) / nodes[1], 1 / np.log(growth)
    lagrange = np.ones((n_nodes - 3, 4))
    for first in range(n_nodes - 3):
        for a in range(4):
            for b in range(4):
                if a != b:
                    lagrange[first, a] /= nodes[first + a] - nodes[first + b]

    work = np.zeros((n_tables, n_nodes))
    low, high = np.full(n_tables, n_nodes), np.zeros(n_tables, np.int64)
    touched = np.empty(n_tables, np.int64)
    runs, values = np.empty(4 * len(points), np.int32), np.empty(8 * len(points))
    n_runs = n_values = 0
    for point in range(len(points)):
        px, py = points[point, 0], points[point, 1]
        n_touched, last_square, first = 0, -1.0, 0
        w0 = w1 = w2 = w3 = 0.0
        for strip in range(spans.shape[1]):
            for s in range(spans[point, strip, 0], spans[point, strip, 1]):
                square = (x[s] - px) ** 2 + (y[s] - py) ** 2
                if square > radius * radius:
                    continue
                if square != last_square:
                    last_square, d = square, np.sqrt(square)
                    first = min(
                        max(int(np.log(1 + d * per_distance) * per_log) - 1, 0), n_nodes - 4
                    )
                    d0, d1 = d - nodes[first], d - nodes[first + 1]
                    d2, d3 = d - nodes[first + 2], d - nodes[first + 3]
                    w0, w1 = d1 * d2 * d3 * lagrange[first, 0], d0 * d2 * d3 * lagrange[first, 1]
                    w2, w3 = d0 * d1 * d3 * lagrange[first, 2], d0 * d1 * d2 * lagrange[first, 3]
                t = table[s]
                if high[t] == 0:
                    touched[n_touched] = t
                    n_touched += 1
                low[t], high[t] = min(low[t], first), max(high[t], first + 4)
                work[t, first] += weight[s] * w0
                work[t, first + 1] += weight[s] * w1
                work[t, first + 2] += weight[s] * w2
                work[t, first + 3] += weight[s] * w3
        if n_values > limit:
            return runs[:0], values[:0], False
        runs = with_room(runs, 4 * (n_runs + n_touched))
        values = with_room(values, n_values + n_touched * n_nodes)
        for t in touched[:n_touched]:
            runs[4 * n_runs], runs[4 * n_runs + 1] = point, t
            runs[4 * n_runs + 2], runs[4 * n_runs + 3] = low[t], high[t] - low[t]
            n_runs += 1
            for node in range(low[t], high[t]):
                values[n_values], work[t, node] = work[t, node], 0.0
                n_values += 1
            low[t], high[t] = n_nodes, 0
    return runs[: 4 * n_runs], values[:n_values], True
