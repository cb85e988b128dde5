"""Sums over many nearby detectors that each have a curve of their own.

Their weights have nothing to add up with. So a pair of a point and a detector keeps only its place
in the table, in a quarter of the memory, and the cubics of `radial` are evaluated at each call.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from pytensor.tensor import TensorVariable
from scipy.spatial import KDTree

from scrmodels.engine.packing import FAST
from scrmodels.engine.radial import Sources, too_many_weights
from scrmodels.engine.sparse import Product, shared
from scrmodels.limits import MAX_LIKELIHOOD_WEIGHTS

# With fewer curves than this, dense tiles of weights are quicker.
FEWEST_CURVES = 500
SOURCES_AT_ONCE = 256


class OwnCurves(NamedTuple):
    """A source has a `curve`, a `weight` and `n_pairs`, and each pair a `row` of the result.

    A pair's `place` is the first of its cubic's four nodes, plus its share of the way to the last.
    """

    curve: np.ndarray
    weight: np.ndarray
    n_pairs: np.ndarray
    row: np.ndarray
    place: np.ndarray

    @classmethod
    def join(cls, parts: Sequence["OwnCurves"]) -> "OwnCurves":
        if sum(len(part.row) for part in parts) > MAX_LIKELIHOOD_WEIGHTS:
            raise too_many_weights()
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    def times(self, table: TensorVariable, nodes: np.ndarray, n_rows: int) -> TensorVariable:
        """The sums, from a flattened (curve, node) array."""
        data = (*self, _cubics(nodes))
        return _Sums(False)(*map(shared, data), table, shared(np.array(n_rows)))


def have_own_curves(sources: Sources) -> bool:
    return len(np.unique(sources.table)) > max(FEWEST_CURVES, len(sources.table) / 2)


def own_curves(
    points: np.ndarray, sources: Sources, nodes: np.ndarray, radius: float, first_row: int
) -> OwnCurves:
    """As `radial_sums`, with the points' rows counted from `first_row`."""
    tree, radius = KDTree(points), min(radius, nodes[-1])
    n_pairs = tree.query_ball_point(sources.xy, radius, return_length=True).astype(np.int64)
    if n_pairs.sum() > MAX_LIKELIHOOD_WEIGHTS:
        raise too_many_weights()
    row, place = np.empty(n_pairs.sum(), np.uint32), np.empty(n_pairs.sum(), np.float32)
    # Neighbours go together, so that they share the search and the rows that they add to.
    order, done = KDTree(sources.xy).indices, 0
    for some in np.split(order, range(SOURCES_AT_ONCE, len(order), SOURCES_AT_ONCE)):
        found = KDTree(sources.xy[some]).sparse_distance_matrix(tree, radius, output_type="ndarray")
        by_source = np.argsort(found["i"].astype(np.uint8), kind="stable")
        n_pairs[some] = np.bincount(found["i"], minlength=len(some))
        filled = slice(done, done := done + len(found))
        row[filled] = found["j"][by_source] + first_row
        first = np.searchsorted(nodes[2:-2], distance := found["v"][by_source])
        share = (distance - nodes[first]) / (nodes[first + 3] - nodes[first])
        place[filled] = first + np.minimum(share, 1 - 1e-4)
    order = order[n_pairs[order] > 0]
    curve, weight = sources.table[order].astype(np.int64), sources.weight[order].astype(float)
    return OwnCurves(curve, weight, n_pairs[order], row[:done], place[:done])


def _cubics(nodes: np.ndarray) -> np.ndarray:
    """(power, node, first node): from four nodes' values to a cubic in the share of the way."""
    four = sliding_window_view(nodes, 4)
    shares = (four - four[:, :1]) / (four[:, 3:] - four[:, :1])
    return np.moveaxis(np.linalg.inv(shares[..., None] ** np.arange(4)), 0, 2)


@njit(cache=True, nogil=True, fastmath=FAST)
def _sums(
    curve: np.ndarray,
    weight: np.ndarray,
    n_pairs: np.ndarray,
    row: np.ndarray,
    place: np.ndarray,
    cubics: np.ndarray,
    table: np.ndarray,
    size: np.ndarray,
) -> np.ndarray:
    n = np.uint64(cubics.shape[2])
    out, terms, start = np.zeros(size.item()), np.empty((4, n)), np.uint64(0)
    for source in range(len(curve)):
        own = table[curve[source] * (cubics.shape[2] + 3) :]
        for power in range(4):
            for k in range(n):
                term = 0.0
                for node in range(np.uint64(4)):
                    term += cubics[power, node, k] * own[k + node]
                terms[power, k] = weight[source] * term
        for pair in range(start, start + np.uint64(n_pairs[source])):
            at = np.uint32(place[pair])
            t = place[pair] - np.float32(at)
            out[row[pair]] += terms[0, at] + t * (
                terms[1, at] + t * (terms[2, at] + t * terms[3, at])
            )
        start += np.uint64(n_pairs[source])
    return out


@njit(cache=True, nogil=True, fastmath=FAST)
def _transposed(
    curve: np.ndarray,
    weight: np.ndarray,
    n_pairs: np.ndarray,
    row: np.ndarray,
    place: np.ndarray,
    cubics: np.ndarray,
    x: np.ndarray,
    size: np.ndarray,
) -> np.ndarray:
    n = np.uint64(cubics.shape[2])
    out, moments, start = np.zeros(size.item()), np.zeros((4, n)), np.uint64(0)
    for source in range(len(curve)):
        for pair in range(start, start + np.uint64(n_pairs[source])):
            at = np.uint32(place[pair])
            t, value = place[pair] - np.float32(at), weight[source] * x[row[pair]]
            for power in range(4):
                moments[power, at] += value
                value *= t
        start += np.uint64(n_pairs[source])
        own = out[curve[source] * (cubics.shape[2] + 3) :]
        for node in range(np.uint64(4)):
            for k in range(n):
                for power in range(4):
                    own[k + node] += cubics[power, node, k] * moments[power, k]
        moments.fill(0.0)
    return out


class _Sums(Product):
    kernels = (_sums, _transposed)
