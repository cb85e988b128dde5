"""The traps of one session, with what is known of their effort and covariates."""

import difflib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from scrmodels.errors import DataError
from scrmodels.readers.columns.roles import numbers_rows, trap_link
from scrmodels.readers.columns.runs import covariate_runs
from scrmodels.readers.gis.coordinates import PLANE, Axes, typed_coordinates
from scrmodels.readers.reading import Reading
from scrmodels.readers.tables.cells import loose_id, without_point_zero
from scrmodels.readers.tables.table import Table
from scrmodels.survey.arrays import occasion_index
from scrmodels.survey.design import Design
from scrmodels.survey.notices import counted, listed
from scrmodels.survey.traps import Traps

# Spelling suggestions cost time in proportion to the number of traps.
SUGGESTIONS = 25


@dataclass
class Layout:
    name: str
    reading: Reading
    traps: Traps
    # Coordinates as they were typed, for records that give a place instead of a trap.
    typed: np.ndarray
    axes: Axes = PLANE
    # The table that they came from, and the position of each of its rows' traps.
    table: Table | None = None
    row_trap: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    # By trap, or by trap and occasion.
    effort: np.ndarray | None = None
    # When each column of `effort` starts, if they were headed by dates.
    days: np.ndarray | None = None
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    by_occasion: dict[str, np.ndarray] = field(default_factory=dict)
    deployments: Table | None = None
    # Covariates that differ between a trap's deployments, by row of `deployments`.
    by_deployment: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def given_order(self) -> np.ndarray:
        """The traps' positions in the order given, which is that of any bare matrix's rows."""
        return np.arange(len(self.ids)) if self.table is None else pd.unique(self.row_trap)

    @property
    def ids(self) -> pd.Index:
        return self.traps.ids

    @property
    def n_occasions(self) -> int | None:
        return self.effort.shape[1] if self.effort is not None and self.effort.ndim == 2 else None

    def locate(self, table: Table) -> np.ndarray:
        """The position of each row's trap, or -1 with a fault."""
        placed = all(axis in table for axis in self.axes)
        if table.runs and not placed and self._unlabelled(table):
            return self._locate_rows(table)
        if "trap" not in table:
            if not placed:
                raise DataError(f"{table.name} needs a trap column, or {' and '.join(self.axes)}.")
            return self._locate_places(table)
        traps, ours, theirs = self.table, "trap", "trap"
        if traps is not None and traps.columns is not table.columns and table.rows is not None:
            if numbers_rows(traps):
                self.reading.warn(
                    f"{table.name} names traps, but {self.name} gave no ids, so its rows were "
                    "numbered from 1. To be sure, head a column 'trap'."
                )
            ours, theirs = trap_link(table, traps)
        codes, names = table.coded_ids(ours)
        found = self.positions(names) if theirs == "trap" else self._linked(names, theirs)
        if (ours, theirs) != ("trap", "trap") and traps is not None:
            table.cells[ours].use = f"trap, by {traps.cells[theirs].label} in {self.name}"
        hints = dict(self._hints(names[found < 0]))
        table.fault(
            (found[codes] < 0) & (names != "")[codes],
            lambda n: f"trap {names[codes[n]]!r} is not in {self.name}. {hints[names[codes[n]]]}",
        )
        if placed and not self.traps.dimension:
            self._compare_places(table, found[codes])
        return np.asarray(found[codes])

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
            self.reading.warn(
                f"{name}: assumed {counted(last_seen, 'occasion')}, as none later has a record. "
                "Pass occasions= to confirm this, or to add empty occasions at the end."
            )
        number = given if given is not None else known or max(last_seen, 1)
        if not self.reading.dated:
            how = ", as the effort has them" if known else ""
            self.reading.note(f"{name}: {counted(number, 'occasion')}{how}.")
        return len(occasion_index(number, len(self.ids)))

    def effort_matrix(self, n_occasions: int) -> np.ndarray:
        effort = np.ones(len(self.ids)) if self.effort is None else self.effort
        return np.broadcast_to(effort.reshape(len(self.ids), -1), (len(self.ids), n_occasions))

    def design(self, n_occasions: int) -> Design:
        """Arguments for a Survey or Counts, with each covariate at the level where it varies."""
        by_trap, matrices = dict(self.covariates), dict(self.by_occasion)
        for stem, run in covariate_runs(list(by_trap), n_occasions).items():
            matrices[stem] = np.column_stack([by_trap.pop(name) for name in run])
            binary = len(run) > 1 and set(pd.unique(matrices[stem].ravel())) <= {0, 1}
            if self.effort is None and binary and "effort" not in (self.reading.columns or ()):
                self.reading.warn(
                    f"{self.name}: {run[0]} to {run[-1]} became a covariate. If they say when "
                    f"each trap was set, pass columns={{'effort': '{stem}'}}."
                )
        occasions = {}
        for name, matrix in list(matrices.items()):
            if (values := _constant_rows(matrix)) is not None:
                by_trap[name] = values
            elif (values := _constant_rows(matrix.T)) is not None:
                occasions[name] = values
            if values is not None:
                del matrices[name]
        covariates = self.traps.covariates.assign(**dict(sorted(by_trap.items())))
        traps = Traps(self.ids, self.traps.places, unit=self.traps.unit, covariates=covariates)
        return {
            "traps": traps.in_system(self.traps.crs),
            "effort": self.effort,
            "occasion_covariates": dict(sorted(occasions.items())),
            "trap_occasion_covariates": dict(sorted(matrices.items())),
        }

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.typed)

    @cached_property
    def _typed_spacing(self) -> float:
        return float(np.nan_to_num(Traps(self.ids, self.typed).spacing))

    def _unlabelled(self, table: Table) -> bool:
        """Whether a table is a bare matrix, perhaps with the numbers of its rows."""
        if table.extras or not numbers_rows(table):
            return False
        found = self.positions(table["trap"]) if "trap" in table else np.array([-1])
        if (found >= 0).all() and not np.array_equal(found, self.given_order):
            self.reading.warn(
                f"{table.name}: its first column, 1, 2, 3, ..., was taken for the traps' ids. If "
                f"it only numbers rows that are in the order of {self.name}, remove it."
            )
        return bool((found < 0).all())

    def _locate_rows(self, table: Table) -> np.ndarray:
        if len(table) != len(self.ids):
            raise DataError(
                f"{table.name} names no traps, and has {counted(len(table), 'row')} for the "
                f"{len(self.ids)} in {self.name}. Add a column headed 'trap'."
            )
        self.reading.note(f"{table.name}: its rows are the traps, in the order of {self.name}.")
        return self.given_order

    def _linked(self, names: np.ndarray, key: str) -> np.ndarray:
        """The traps that have these names in another of their columns, such as that of cameras."""
        assert self.table is not None
        pairs = pd.Series(self.row_trap, self.table.cells[key].ids.cells[self.table.selected])
        traps = pairs.groupby(level=0).agg(["min", "max"]).reindex(names, fill_value=-1)
        if len(shared := names[traps["min"] != traps["max"]]):
            raise DataError(
                f"The records name traps by {key}, but in {self.name} {listed(shared)} is at "
                "several. Name the trap itself in the records."
            )
        return np.asarray(traps["min"])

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
            self.reading.warn(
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
    given, first = ~pd.isna(values), np.full(size, len(values))
    np.minimum.at(first, group[given], np.flatnonzero(given))
    result = np.append(values, np.array(None if values.dtype == object else np.nan))[first]
    return result, given & (values != result[group])


def _constant_rows(matrix: np.ndarray) -> np.ndarray | None:
    row = np.repeat(np.arange(len(matrix)), matrix.shape[1])
    values, differs = one_value_each(matrix.ravel(), row, len(matrix))
    return None if differs.any() else values
