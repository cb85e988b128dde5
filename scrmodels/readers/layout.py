"""The traps of one session, with what is known of their effort and covariates."""

import difflib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers.cells import loose_id, without_point_zero
from scrmodels.readers.coordinates import typed_coordinates
from scrmodels.readers.names import number_of, numbered
from scrmodels.readers.reading import counted, notify
from scrmodels.readers.table import Table
from scrmodels.survey.arrays import occasion_index
from scrmodels.survey.traps import Traps

# Spelling suggestions cost time in proportion to the number of traps.
SUGGESTIONS = 25


@dataclass
class Layout:
    name: str
    traps: Traps
    # Coordinates as they were typed, for records that give a place instead of a trap.
    typed: np.ndarray
    axes: tuple[str, str] = ("x", "y")
    # The ids in the order given, which is the order of any array's rows.
    given_order: pd.Index | None = None
    # Whether the ids are only row numbers, which the records may not mean.
    by_row: bool = False
    # By trap, or by trap and occasion.
    effort: np.ndarray | None = None
    effort_columns: list[str] = field(default_factory=list)
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    by_occasion: dict[str, np.ndarray] = field(default_factory=dict)
    deployments: Table | None = None
    # Covariates that differ between a trap's deployments, by row of `deployments`.
    by_deployment: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def ids(self) -> pd.Index:
        return self.traps.ids

    @property
    def n_occasions(self) -> int | None:
        return self.effort.shape[1] if self.effort is not None and self.effort.ndim == 2 else None

    def locate(self, table: Table) -> np.ndarray:
        """The position of each row's trap, or -1 with a fault."""
        placed = all(axis in table for axis in self.axes)
        if "trap" not in table:
            if not placed:
                raise DataError(f"{table.name} needs a trap column, or {' and '.join(self.axes)}.")
            return self._locate_places(table)
        if self.by_row and table.rows is not None and table is not self.deployments:
            notify(
                f"{table.name} names traps, but {self.name} gave no ids, so its rows were numbered "
                "from 1. To be sure, head a column 'trap'."
            )
        codes, names = pd.factorize(table.ids("trap"))
        found = self.positions(names)
        hints = dict(self._hints(names[found < 0]))
        table.fault(
            (found[codes] < 0) & (names != "")[codes],
            lambda n: f"trap {names[codes[n]]!r} is not in {self.name}. {hints[names[codes[n]]]}",
        )
        if placed:
            self._compare_places(table, found[codes])
        return found[codes]

    def positions(self, names: np.ndarray) -> np.ndarray:
        found = self.ids.get_indexer(pd.Index(names, dtype=object))
        if (found < 0).any():
            short = {without_point_zero(trap): n for n, trap in enumerate(self.ids)}
            found[found < 0] = [short.get(without_point_zero(n), -1) for n in names[found < 0]]
        return found

    def nearest(self, xy: np.ndarray) -> np.ndarray:
        """The trap at each place, allowing for rounding; -1 if there is none or several."""
        found = np.full(len(xy), -1)
        known = np.isfinite(xy).all(axis=1)
        distance, trap = self._tree.query(xy[known], k=2)
        close = (distance[:, 0] <= self._typed_spacing / 100) & (distance[:, 1] > distance[:, 0])
        found[known] = np.where(close, trap[:, 0], -1)
        return found

    def settle_occasions(self, given: int | None, last_seen: int, name: str) -> int:
        known = self.n_occasions
        if given is not None and known not in (None, given):
            raise DataError(
                f"{name} has {counted(given, 'occasion')}, but the effort for {self.name} covers "
                f"{known}. Correct one of them."
            )
        if given is None and known is None and last_seen:
            notify(
                f"{name}: assumed {counted(last_seen, 'occasion')}, as none later has a record. "
                "Pass occasions= to confirm this, or to add empty occasions at the end."
            )
        number = given if given is not None else known or max(last_seen, 1)
        return len(occasion_index(number, len(self.ids)))

    def effort_matrix(self, n_occasions: int) -> np.ndarray:
        effort = np.ones(len(self.ids)) if self.effort is None else self.effort
        return np.broadcast_to(effort.reshape(len(self.ids), -1), (len(self.ids), n_occasions))

    def design(self, n_occasions: int) -> dict[str, Any]:
        """Arguments for a Survey or Counts, with each covariate at the level where it varies."""
        by_trap, matrices = dict(self.covariates), dict(self.by_occasion)
        for stem, run in numbered(self.covariates).items():
            counting = [number_of(name) for name in run] == list(range(1, len(run) + 1))
            # Two columns such as PC1 and PC2 are more likely two covariates.
            clear = len(run) > 2 or run[0] != f"{stem}1"
            if stem and counting and len(run) == n_occasions > 1 and clear:
                matrices[stem] = np.column_stack([by_trap.pop(name) for name in run])
                if self.effort is None and set(pd.unique(matrices[stem].ravel())) <= {0, 1}:
                    notify(
                        f"{self.name}: {run[0]} to {run[-1]} became a covariate. If they say when "
                        f"each trap was set, pass columns={{'effort': '{stem}'}}."
                    )
            elif stem and run == [f"{stem}.1"]:  # oSCR's name for one that never changes
                by_trap[stem] = by_trap.pop(run[0])
        occasions = {}
        for name, matrix in list(matrices.items()):
            if (values := _constant_rows(matrix)) is not None:
                by_trap[name] = values
            elif (values := _constant_rows(matrix.T)) is not None:
                occasions[name] = values
            if values is not None:
                del matrices[name]
        covariates = self.traps.covariates.assign(**dict(sorted(by_trap.items())))
        traps = self.traps
        return {
            "traps": Traps(
                traps.ids, traps.xy, unit=traps.unit, crs=traps.crs, covariates=covariates
            ),
            "effort": self.effort,
            "occasion_covariates": dict(sorted(occasions.items())),
            "trap_occasion_covariates": dict(sorted(matrices.items())),
        }

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.typed)

    @cached_property
    def _typed_spacing(self) -> float:
        return float(np.nan_to_num(Traps(self.ids, self.typed).spacing))

    def _locate_places(self, table: Table) -> np.ndarray:
        xy = typed_coordinates(table, self.axes)
        found = self.nearest(xy)
        table.fault(
            (found < 0) & np.isfinite(xy).all(axis=1),
            lambda n: (
                f"{self.name} has no single trap at {xy[n, 0]:.10g}, {xy[n, 1]:.10g}. "
                "Correct the coordinates, or name traps by id."
            ),
        )
        return found

    def _compare_places(self, table: Table, trap: np.ndarray) -> None:
        xy = np.column_stack([table.plain_numbers(axis) for axis in self.axes])
        away = (trap >= 0) & (np.hypot(*(xy - self.typed[trap]).T) > self._typed_spacing)
        if away.any():
            notify(
                f"{table.where(int(away.argmax()))}: the coordinates are far from those of trap "
                f"{self.ids[trap[away][0]]} in {self.name}, which were used "
                f"({counted(away.sum(), 'such row')}). A trap that moved needs a new id."
            )

    def _hints(self, unknown: np.ndarray) -> Iterator[tuple[str, str]]:
        loose = {loose_id(trap): trap for trap in self.ids} if len(unknown) else {}
        for number, name in enumerate(unknown):
            near = loose.get(loose_id(name))
            if near is None and number < SUGGESTIONS:
                near = next(iter(difflib.get_close_matches(name, self.ids, 1, 0.75)), None)
            yield name, f"Did you mean {near!r}?" if near else "Correct it, or add the trap."


def one_value_each(
    values: np.ndarray, group: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's first value that is not missing, and the rows that disagree with it."""
    given = np.flatnonzero(~pd.isna(values))
    groups, first = np.unique(group[given], return_index=True)
    result = np.full(size, None if values.dtype == object else np.nan, values.dtype)
    result[groups] = values[given[first]]
    return result, ~pd.isna(values) & (values != result[group])


def _constant_rows(matrix: np.ndarray) -> np.ndarray | None:
    row = np.repeat(np.arange(len(matrix)), matrix.shape[1])
    values, differs = one_value_each(matrix.ravel(), row, len(matrix))
    return None if differs.any() else values
