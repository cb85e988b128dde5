"""Exposure: the hazard of detection, summed over detectors and occasions, at a centre."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import BarycentricInterpolator

from scrmodels.engine.columns import distinct_rows
from scrmodels.engine.lookups import Lookup, RadialLookup
from scrmodels.engine.own_curves import OwnCurves, have_own_curves, own_curves
from scrmodels.engine.sparse import Runs


class Curves(NamedTuple):
    """The few curves to tabulate: case c's is the sum of `weight[c]` times curves `rows[c]`."""

    matrix: np.ndarray
    rows: np.ndarray
    weight: np.ndarray


def curves_for(matrix: np.ndarray, degree: int, codes: np.ndarray | bool = False) -> Curves:
    """Curves for the rows of a design matrix, whose columns of `codes` are never interpolated.

    Rows that differ in one continuous covariate alone lie on a line. They are interpolated from
    `degree` Chebyshev points along it, however many detectors there are.
    """
    first, inverse = distinct_rows(pd.DataFrame(matrix))
    rows = matrix[first]
    discrete = np.array([len(np.unique(column)) <= degree for column in rows.T], bool) | codes
    _, stratum = distinct_rows(pd.DataFrame(rows[:, discrete]))
    index, weight = np.zeros((len(rows), degree), int), np.zeros((len(rows), degree))
    curves: list[np.ndarray] = []
    for members in pd.RangeIndex(len(rows)).groupby(stratum).values():
        start, offsets = len(curves), rows[members] - rows[members[0]]
        direction = rows[members[-1]] - rows[members[0]]
        if len(members) > degree:
            position = offsets @ direction / (direction @ direction)
            off_line = np.abs(offsets - np.outer(position, direction))
            if (off_line <= 1e-10 * np.abs(rows).max(axis=0)).all():
                points = np.polynomial.chebyshev.chebpts1(degree)
                scaled = 2 * (position - position.min()) / np.ptp(position) - 1
                along = position.min() + (points + 1) / 2 * np.ptp(position)
                curves += list(rows[members[0]] + np.outer(along, direction))
                index[members] = start + np.arange(degree)
                weight[members] = BarycentricInterpolator(points, np.eye(degree), rng=0)(scaled)
                continue
        curves += list(rows[members])
        index[members, 0], weight[members, 0] = start + np.arange(len(members)), 1.0
    used = weight.any(axis=0)
    return Curves(np.array(curves), index[:, used][inverse], weight[:, used][inverse])


class Field(NamedTuple):
    """`scale` times the exposure to the field numbered `number`."""

    number: int
    scale: float


class Exposures:
    """Collects the exposures that a likelihood needs, so that each is worked out once.

    A field is a set of detectors, each with its effort under each curve. `at` returns keys for a
    field's values at some points, and `matrix` then gives every key its row.
    """

    def __init__(self, curves: Curves, lookup: Lookup, n_points: int) -> None:
        self.curves, self.lookup, self.n_points = curves, lookup, n_points
        self._fields: dict[bytes, int] = {}
        self._sources: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._blends: dict[bytes, int] = {}
        self._blend_entries: list[tuple[np.ndarray, ...]] = []
        self._asked: list[np.ndarray] = []

    def field(self, trap: np.ndarray, case: np.ndarray, effort: np.ndarray) -> Field:
        n_curves = len(self.curves.matrix)
        pair, where = np.unique(
            trap[:, None] * n_curves + self.curves.rows[case], return_inverse=True
        )
        weight = np.bincount(where.ravel(), (effort[:, None] * self.curves.weight[case]).ravel())
        kept = weight != 0
        (trap, curve), weight = np.divmod(pair[kept], n_curves), weight[kept]
        scale = np.abs(weight).sum() or 1.0
        weight = weight / scale
        key = trap.tobytes() + curve.tobytes() + weight.round(13).tobytes()
        if key not in self._fields:
            self._fields[key] = len(self._sources)
            self._sources.append(self._blended(trap, curve, weight))
        return Field(self._fields[key], scale)

    def at(self, field: Field, points: np.ndarray) -> np.ndarray:
        self._asked.append(field.number * self.n_points + points)
        return self._asked[-1]

    def matrix(self, radius: float) -> tuple[Runs, OwnCurves | None, np.ndarray]:
        """In two parts, the matrix from the curves' and blends' table to exposures; its keys."""
        keys, lookup = np.unique(np.concatenate(self._asked)), self.lookup
        field, point = np.divmod(keys, self.n_points)
        starts = np.searchsorted(field, np.arange(len(self._sources) + 1))
        parts, own = [], []
        for traps, start, stop in zip(self._sources, starts, starts[1:], strict=False):
            at = point[start:stop]
            if isinstance(lookup, RadialLookup) and have_own_curves(each := lookup.sources(*traps)):
                own.append(own_curves(lookup.xy[at], each, lookup.nodes, radius, start))
            else:
                parts.append(lookup.sums(at, *traps, radius).moved(rows=start))
        return Runs.join(parts), OwnCurves.join(own) if own else None, keys

    def blends(self) -> tuple[Runs, int]:
        """The matrix from the curves' table to the blends', and its number of rows."""
        n_nodes = self.lookup.width
        node = np.arange(n_nodes)
        parts = [
            Runs.of_entries(blend * n_nodes + node, curve[:, None] * n_nodes + node, share[:, None])
            for blend, (curve, share) in enumerate(self._blend_entries)
        ]
        return Runs.join(parts), len(parts) * n_nodes

    def _blended(
        self, trap: np.ndarray, curve: np.ndarray, weight: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give each detector one blend of its curves, where that takes fewer tables."""
        traps, starts, owner = np.unique(trap, return_index=True, return_inverse=True)
        if len(traps) == len(trap) or not self.lookup.blends:
            return trap, curve, weight
        total = np.bincount(owner, np.abs(weight))
        parts = zip(*(np.split(a, starts[1:]) for a in (curve, weight / total[owner])), strict=True)
        mixes = {
            j: (c.tobytes() + share.round(13).tobytes(), c, share)
            for j, (c, share) in enumerate(parts)
        }
        if len({key for key, _, _ in mixes.values()}) >= len(np.unique(curve)):
            return trap, curve, weight
        for key, *entries in mixes.values():
            if self._blends.setdefault(key, len(self._blends)) == len(self._blend_entries):
                self._blend_entries.append(tuple(entries))
        blend = np.array([self._blends[key] for key, _, _ in mixes.values()])
        return traps, len(self.curves.matrix) + blend, total
