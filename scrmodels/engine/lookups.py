"""Two ways to hold a hazard in a table, and to sum it over the traps near each point."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import scipy.sparse
from pytensor.tensor import TensorVariable
from scipy.spatial import KDTree

from scrmodels.engine.columns import Column, with_values
from scrmodels.engine.graphs import held, substitute
from scrmodels.engine.radial import Sources, radial_sums
from scrmodels.engine.sparse import Runs
from scrmodels.errors import DataError
from scrmodels.limits import MAX_PAIRS
from scrmodels.survey.shapes import Spots

# Stands for the distance in a hazard that is a function of it.
DISTANCE = pt.tensor("distance", shape=(1, None))


class CaseMatrix:
    """The `values` of some placeholders side by side, with a row for each row of `frame`."""

    def __init__(self, columns: Mapping[TensorVariable, Column], frame: pd.DataFrame) -> None:
        parts = {v: column.values(frame).reshape(len(frame), -1) for v, column in columns.items()}
        self.values = np.hstack([np.zeros((len(frame), 0)), *parts.values()])
        self.placeholders, widths = list(parts), [part.shape[1] for part in parts.values()]
        self.codes = np.repeat([v.dtype != "float64" for v in parts], widths).astype(bool)
        self._ends = np.cumsum(widths, dtype=int)

    def split(self, rows: np.ndarray) -> dict[TensorVariable, np.ndarray]:
        """Each placeholder's values, from an array whose last axis is a row of `values`."""
        parts = zip(self.placeholders, np.split(rows, self._ends, axis=-1), strict=False)
        return {v: part if v.ndim == 3 else part[..., 0] for v, part in parts}


class Table(NamedTuple):
    """`values` as a vector, the row of covariates behind each, and a matrix that acts on them."""

    values: TensorVariable
    row: np.ndarray
    matrix: Runs


class Lookup(Protocol):
    """A table has a row `width` long for each set of covariates. `blends` lets rows be mixed."""

    width: int
    blends: bool

    def within(self, radius: float) -> "Lookup":
        """The same, for sums that go no further than `radius`."""
        return self

    def sums(
        self,
        points: np.ndarray,
        trap: np.ndarray,
        row: np.ndarray,
        weight: np.ndarray,
        radius: float,
    ) -> Runs:
        """The matrix from the table to each point's weighted sum over the traps within `radius`."""

    def tabulate(
        self, value: TensorVariable, columns: CaseMatrix, rows: np.ndarray, matrix: Runs
    ) -> Table:
        """`value` at each of the `rows` of covariates, wherever `matrix` needs it."""


@dataclass
class RadialLookup(Lookup):
    """For a function of distance: it is tabulated at `nodes`, and interpolated."""

    xy: np.ndarray
    trap_xy: np.ndarray
    nodes: np.ndarray

    def __post_init__(self) -> None:
        self.width, self.blends, self._distance = len(self.nodes), True, held(self.nodes[None])

    def within(self, radius: float) -> "RadialLookup":
        shorter = copy(self)
        shorter.nodes = self.nodes[: max(np.searchsorted(self.nodes, radius) + 2, 4)]
        shorter.__post_init__()
        return shorter

    def sources(self, trap: np.ndarray, row: np.ndarray, weight: np.ndarray) -> Sources:
        return Sources(self.trap_xy[trap], row, weight)

    def sums(
        self,
        points: np.ndarray,
        trap: np.ndarray,
        row: np.ndarray,
        weight: np.ndarray,
        radius: float,
    ) -> Runs:
        return radial_sums(self.xy[points], self.sources(trap, row, weight), self.nodes, radius)

    def tabulate(
        self, value: TensorVariable, columns: CaseMatrix, rows: np.ndarray, matrix: Runs
    ) -> Table:
        (value,) = substitute([value], {DISTANCE: self._distance})
        value = with_values(value, columns.split(rows[:, None]))
        row = np.repeat(np.arange(len(rows)), self.width)
        return Table(_raveled(value, (len(rows), self.width)), row, matrix)


class ShapeLookup(RadialLookup):
    """For searches, where a trap is many `spots`. Their weights too are added up only once."""

    def __init__(self, xy: np.ndarray, spots: Spots, nodes: np.ndarray) -> None:
        super().__init__(xy, spots.xy, nodes)
        self._size, self._counts = spots.size, np.bincount(spots.trap)
        self._starts = self._counts.cumsum() - self._counts

    def sources(self, trap: np.ndarray, row: np.ndarray, weight: np.ndarray) -> Sources:
        counts = self._counts[trap]
        owner = np.repeat(np.arange(len(trap)), counts)
        spot = np.arange(len(owner)) + (self._starts[trap] - counts.cumsum() + counts)[owner]
        return super().sources(spot, row[owner], weight[owner] * self._size[spot])


class Pairs(NamedTuple):
    """Each cell and trap of one session that lie within a radius, in order of trap."""

    cell: np.ndarray
    trap: np.ndarray
    dx: np.ndarray
    dy: np.ndarray
    distance: np.ndarray

    @classmethod
    def within(cls, cells: np.ndarray, traps: np.ndarray, radius: float) -> "Pairs":
        trees = KDTree(cells), KDTree(traps)
        if (count := trees[0].count_neighbors(trees[1], radius)) > MAX_PAIRS:
            raise DataError(
                f"There are {count:,} pairs of a cell and a trap, past the limit of {MAX_PAIRS:,}. "
                "Use a wider spacing or a shorter radius, or give a function of distance."
            )
        found = trees[0].sparse_distance_matrix(trees[1], radius, output_type="ndarray")
        # Neighbouring cells of one trap then lie together, which sparse products are quick at.
        found = found[np.lexsort((found["i"], found["j"]))]
        dx, dy = (cells[found["i"]] - traps[found["j"]]).T.copy()
        return cls(found["i"].copy(), found["j"].copy(), dx, dy, np.hypot(dx, dy))


class PairLookup(Lookup):
    """For a value a pair. Pairs further apart than `radius` are left out."""

    def __init__(self, pairs: Pairs, shape: tuple[int, int], radius: float) -> None:
        self.pairs, self.width, self.blends = pairs, len(pairs.cell), False
        kept = np.flatnonzero(pairs.distance <= radius)
        where = pairs.cell[kept], pairs.trap[kept]
        # By (cell, trap), the pair's position plus 1.
        self.position = scipy.sparse.csr_array((kept + 1, where), shape)

    def sums(
        self,
        points: np.ndarray,
        trap: np.ndarray,
        row: np.ndarray,
        weight: np.ndarray,
        radius: float,
    ) -> Runs:
        found = self.position[points][:, trap].tocsc().tocoo()
        column = row[found.col].astype(np.int64) * self.width + found.data - 1
        return Runs.of_entries(found.row, column, weight[found.col])

    def tabulate(
        self, value: TensorVariable, columns: CaseMatrix, rows: np.ndarray, matrix: Runs
    ) -> Table:
        entries, column = np.unique(matrix.column, return_inverse=True)
        row, pair = np.divmod(entries, self.width)
        layered, index = self.layered(value, columns, rows, row, pair)
        if not np.array_equal(index, np.arange((index.max() // self.width + 1) * self.width)):
            layered = Runs.of_entries(np.arange(len(index)), index).times(layered, len(index))
        return Table(layered, row, matrix._replace(column=column))

    def layered(
        self,
        value: TensorVariable,
        columns: CaseMatrix,
        rows: np.ndarray,
        row: np.ndarray,
        pair: np.ndarray,
    ) -> tuple[TensorVariable, np.ndarray]:
        """A vector of `value`, and the place in it of each `pair` with its `row` of covariates.

        Each trap's few rows lie in layers, so a trap's covariates cost nothing at other traps.
        """
        rows, same = np.unique(rows, axis=0, return_inverse=True)
        keys, key = np.unique(self.pairs.trap[pair] * len(rows) + same[row], return_inverse=True)
        trap, row = np.divmod(keys, len(rows))
        layer = np.arange(len(keys)) - np.searchsorted(trap, trap)
        if (size := (layer.max() + 1) * self.width) > MAX_PAIRS:
            raise DataError(
                f"The hazard would be needed at {size:,} pairs and cases, past the limit of "
                f"{MAX_PAIRS:,}. Use a wider spacing, a shorter radius or fewer covariates."
            )
        chosen = np.full((layer.max() + 1, self.position.shape[1]), row[0])
        chosen[layer, trap] = row
        by_trap = {v: collapsed(a) for v, a in columns.split(rows[chosen]).items()}
        by_pair = {v: a[:, self.pairs.trap] if a.shape[1] > 1 else a for v, a in by_trap.items()}
        values = _raveled(with_values(value, by_pair), (len(chosen), self.width))
        return values, layer[key] * self.width + pair


def collapsed(array: np.ndarray) -> np.ndarray:
    """With length 1 on each of its first two axes along which it is constant."""
    array = array[:1] if (array == array[:1]).all() else array
    return array[:, :1] if (array == array[:, :1]).all() else array


def _raveled(value: TensorVariable, shape: tuple[int, int]) -> TensorVariable:
    """A hazard may not depend on all that its table does."""
    if any(known == 1 != size for known, size in zip(value.type.shape, shape, strict=True)):
        value = value + held(np.zeros(shape))
    return value.ravel()
