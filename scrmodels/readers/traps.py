"""Tables and arrays of traps, as a `Layout` for each session."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scrmodels.errors import DataError
from scrmodels.readers.arrays import is_array, trap_frame
from scrmodels.readers.cells import as_text, natural_key
from scrmodels.readers.coordinates import axes_of, note_strays, to_plane, typed_coordinates
from scrmodels.readers.layout import Layout, one_value_each
from scrmodels.readers.names import TRAPS
from scrmodels.readers.periods import downtime_columns, has_periods
from scrmodels.readers.reading import Reading, counted, listed, notify
from scrmodels.readers.roles import UNNAMED
from scrmodels.readers.sources import open_table
from scrmodels.readers.table import Table
from scrmodels.readers.usage import effort_in_columns
from scrmodels.survey.traps import Traps


def read_layouts(source: Any, reading: Reading) -> dict[Any, Layout]:
    """Layouts by session. The key is None for one that all share, and a position for a list."""
    if isinstance(source, Mapping):
        sources: dict[Any, Any] = {as_text(name): one for name, one in source.items()}
    elif isinstance(source, list | tuple) and not is_array(source):
        sources = dict(enumerate(source)) if len(source) != 1 else {None: source[0]}
    else:
        sources = {None: source}
    layouts: dict[Any, Layout] = {}
    tables: dict[Any, Table] = {}
    for key, one in sources.items():
        if isinstance(one, Traps):
            layouts[key] = Layout("the traps", one, one.xy, given_order=one.ids)
            continue
        if is_array(one) or isinstance(one, xr.Dataset):
            one = trap_frame(one)
        label = None if key is None else f"The traps of {key if isinstance(key, str) else key + 1}"
        table = open_table(one, TRAPS, reading, label)
        if not len(table):
            raise DataError(f"{table.name} has no traps: there are no rows under its headers.")
        tables |= (
            dict(table.groups("session")) if key is None and "session" in table else {key: table}
        )
    return layouts | layouts_of(tables, reading)


def layouts_of(tables: Mapping[Any, Table], reading: Reading) -> dict[Any, Layout]:
    """All sessions are projected together, so that one habitat can serve them all."""
    reading.stop_if_faulty()
    if not tables:
        return {}
    axes, *others = {axes_of(table) or ("x", "y") for table in tables.values()}
    if others:
        raise DataError("Some sessions have x and y, and others degrees. Use one for them all.")
    typed = [typed_coordinates(table, axes) for table in tables.values()]
    rows = [_Rows(table, xy) for table, xy in zip(tables.values(), typed, strict=True)]
    reading.stop_if_faulty()
    plane, crs = to_plane(np.vstack(typed), axes, rows[0].table.name, reading)
    planes = np.split(plane, np.cumsum([len(xy) for xy in typed])[:-1])
    layouts = {
        key: one.layout(xy, axes, crs) for key, one, xy in zip(tables, rows, planes, strict=True)
    }
    reading.stop_if_faulty()
    return layouts


def _numbers(rows: int) -> np.ndarray:
    return np.arange(1, rows + 1).astype(str).astype(object)


class _Rows:
    """A table in which a trap may have several rows. Traps are put in the order of their ids."""

    def __init__(self, table: Table, typed: np.ndarray) -> None:
        self.table, self.typed = table, typed
        names = table.ids("trap") if "trap" in table else _numbers(len(table))
        self.given_order = pd.Index(pd.unique(names), dtype=object)
        self.ids = pd.Index(sorted(self.given_order, key=natural_key), dtype=object)
        self.trap = self.ids.get_indexer(pd.Index(names, dtype=object))
        self.first = np.unique(self.trap, return_index=True)[1]
        self._must_agree(typed, "at another place", "Give each place its own id.")
        self.effort, self.used = effort_in_columns(table)
        if self.effort is not None and table.reading.dated and has_periods(table):
            notify(f"{table.name}: effort was taken from the dates, and not from its own columns.")
            self.effort = None
        if self.effort is not None:
            self._must_agree(self.effort, "with other effort", "Give each trap one row.")

    def _must_agree(self, values: np.ndarray, how: str, remedy: str) -> None:
        values, first = values.reshape(len(values), -1), self.first[self.trap]
        self.table.fault(
            (np.abs(values - values[first]) > 0).any(axis=1) & (self.ids != "")[self.trap],
            lambda n: (
                f"trap {self.ids[self.trap[n]]} is also in row {self.table.row(first[n])}, "
                f"{how}. {remedy}"
            ),
        )

    def layout(self, plane: np.ndarray, axes: tuple[str, str], crs: str | None) -> Layout:
        table, reading = self.table, self.table.reading
        name = table.name.replace("The traps", "the traps")
        traps = Traps(self.ids, plane[self.first], unit=reading.unit, crs=crs)
        note_strays(traps.xy, self.ids.to_numpy(), table.name)
        layout = Layout(name, traps, self.typed[self.first], axes, self.given_order)
        layout.by_row = "trap" not in table or (
            table.header("trap") == UNNAMED and np.array_equal(table["trap"], _numbers(len(table)))
        )
        layout.effort_columns = self.used
        layout.effort = None if self.effort is None else self.effort[self.first]
        if has_periods(table) and reading.dated:
            layout.deployments = table
        elif has_periods(table) and self.effort is None:
            notify(
                f"{table.name} has dates of deployment, which were not used: every trap counts as "
                "set on every occasion. Pass occasion_length= to take effort from the dates."
            )
        if (repeats := len(table) - len(self.ids)) and not has_periods(table):
            notify(
                f"{table.name}: merged {counted(repeats, 'repeated row')}. Check that it lists "
                "every trap, including those that caught nothing."
            )
        used = {*self.used, *(name for pair in downtime_columns(table) for name in pair)}
        varying = {}
        for column in (column for column in table.extras if column not in used):
            values = table.values(column)
            single, differs = one_value_each(values, self.trap, len(self.ids))
            if differs.any():
                varying[column] = values
            else:
                layout.covariates[column] = single
        if layout.deployments is not None:
            layout.by_deployment = varying
        elif varying:
            notify(f"{table.name}: left out {listed(varying)}, which differ between a trap's rows.")
        return layout
