"""Tables and arrays of traps, as a `Layout` for each session."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from scrmodels.errors import DataError
from scrmodels.readers.columns.names import PERIOD, TRAPS
from scrmodels.readers.columns.sources import Source, open_table
from scrmodels.readers.gis.coordinates import (
    LOCAL,
    Axes,
    axes_of,
    on_plane,
    system_of,
    typed_coordinates,
)
from scrmodels.readers.reading import Reading
from scrmodels.readers.surveys.arrays import is_array, trap_frame
from scrmodels.readers.surveys.layout import Layout, one_value_each
from scrmodels.readers.surveys.outlines import outlines, shape_names
from scrmodels.readers.surveys.periods import has_periods
from scrmodels.readers.surveys.usage import effort_by_row
from scrmodels.readers.tables.cells import as_text, natural_key
from scrmodels.readers.tables.table import Table
from scrmodels.survey.notices import counted, listed
from scrmodels.survey.projection import known_crs, parse_crs
from scrmodels.survey.traps import Traps

OneSource: TypeAlias = Source | ArrayLike | xr.Dataset | Traps
TrapSources: TypeAlias = (
    OneSource | Sequence[OneSource] | Mapping[str, OneSource] | Mapping[int, OneSource]
)
# A session's name, its position in a list, or None for traps that all sessions share.
Key = str | int | None


def read_layouts(source: TrapSources, reading: Reading) -> dict[Key, Layout]:
    sources: dict[Key, object] = {None: source}
    if isinstance(source, Mapping) and not isinstance(source, xr.Dataset):
        sources = {as_text(name): one for name, one in source.items()}
    elif isinstance(source, list | tuple) and not is_array(source):
        sources = dict(enumerate(source)) if len(source) != 1 else {None: source[0]}
    if not sources:
        raise DataError("There are no traps. Give a table of them, or one for each session.")
    layouts: dict[Key, Layout] = {}
    tables: dict[Key, Table] = {}
    for key, one in sources.items():
        if isinstance(one, Traps):
            layouts[key] = Layout("the traps", reading, _in_system(one, reading), one.xy)
            continue
        if is_array(one) or isinstance(one, xr.Dataset):
            one = trap_frame(one)
        label = None if key is None else f"The traps of {key if isinstance(key, str) else key + 1}"
        table = open_table(one, TRAPS, reading, label)
        if not len(table):
            raise DataError(f"{table.name} has no traps: there are no rows under its headers.")
        tables.update(
            table.groups("session") if key is None and "session" in table else {key: table}
        )
    return layouts | layouts_of(tables, reading)


def _in_system(traps: Traps, reading: Reading) -> Traps:
    if reading.crs in (None, LOCAL):
        return traps
    crs = parse_crs(reading.crs or "")
    if traps.crs is not None and known_crs(traps.crs) != crs:
        raise DataError(f"crs is {crs.name}, but the Traps are in {traps.crs}. Leave it out.")
    return Traps(
        traps.ids,
        traps.places,
        unit=traps.unit,
        covariates=traps.covariates,
        crs=traps.crs or crs.to_string(),
    )


def layouts_of(tables: Mapping[Key, Table], reading: Reading) -> dict[Key, Layout]:
    """All sessions are projected together, so that one habitat can serve them all."""
    reading.stop_if_faulty()
    if not tables:
        return {}
    first, *others = tables.values()
    axes = axes_of(first)
    if any(
        (axes_of(one), system_of(one, axes)) != (axes, system_of(first, axes)) for one in others
    ):
        raise DataError("The sessions' traps are in different coordinate systems. Use one for all.")
    typed = [typed_coordinates(table, axes) for table in tables.values()]
    rows = [_Rows(table, xy) for table, xy in zip(tables.values(), typed, strict=True)]
    reading.stop_if_faulty()
    typed = [one.vertices for one in rows]
    plane, crs = on_plane(np.vstack(typed), first, axes)
    planes = np.split(plane, np.cumsum([len(xy) for xy in typed])[:-1])
    layouts = {
        key: one.layout(xy, axes, crs) for key, one, xy in zip(tables, rows, planes, strict=True)
    }
    reading.stop_if_faulty()
    return layouts


class _Rows:
    """A table in which a trap may have several rows. Traps are put in the order of their ids."""

    def __init__(self, table: Table, typed: np.ndarray) -> None:
        self.table, self.typed = table, typed
        self.searched = bool(table.reading.dimension)
        if "trap" in table:
            names = table.ids("trap")
        else:
            names = (
                shape_names(table) if self.searched else np.arange(1, len(table) + 1).astype(str)
            )
        self.ids = pd.Index(sorted(set(names.tolist()), key=natural_key), dtype=object)
        self.trap = self.ids.get_indexer(pd.Index(names, dtype=object))
        self.first = np.unique(self.trap, return_index=True)[1]
        self.vertices = typed
        if self.searched:
            table.reading.stop_if_faulty()
            self.shapes = outlines(table, typed, self.trap, self.ids)
            self.vertices = shapely.get_coordinates(self.shapes)
        else:
            self._must_agree(typed, "at another place", "Give each place its own id.")
        self.effort = None
        if not (table.reading.dated and has_periods(table)):
            self.effort = effort_by_row(table)
        elif own := [*table.runs.get("effort", []), *{"effort", "usage"} & table.cells.keys()]:
            table.leave_out(own, "as effort was taken from the dates.")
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

    def _point_out_strays(self, xy: np.ndarray) -> None:
        """A lost digit, swapped x and y, or 0 for "unknown" puts a trap very far from the rest."""
        distance = np.hypot(*(xy - np.median(xy, axis=0)).T)
        usual = np.quantile(distance, 0.75, method="lower")
        if len(xy) >= 4 and usual > 0 and (far := distance > 50 * usual).any():
            self.table.reading.warn(
                f"{self.table.name}: trap {listed(self.ids[far])} is very far from the rest. Check "
                "its coordinates."
            )

    def layout(self, plane: np.ndarray, axes: Axes, crs: str | None) -> Layout:
        table, reading = self.table, self.table.reading
        name = table.name.replace("The traps", "the traps")
        if self.searched:
            places = shapely.set_coordinates(shapely.force_2d(self.shapes), plane)
        else:
            self._point_out_strays(places := plane[self.first])
        traps = Traps(self.ids, places, unit=reading.unit).in_system(crs)
        layout = Layout(name, reading, traps, self.typed[self.first], axes, table, self.trap)
        if self.effort is not None:
            layout.effort, layout.days = self.effort[self.first], table.days
        for key, values in table.covariates.items():
            (layout.covariates if values.ndim == 1 else layout.by_occasion)[key] = values[
                self.first
            ]
        once = np.ones(len(table), bool)
        if has_periods(table) and reading.dated:
            if self.searched:  # each vertex repeats its shape's dates
                dates = pd.DataFrame({key: table.get(key) for key in ("trap", *PERIOD)})
                once = ~dates.duplicated().to_numpy()
            layout.deployments = table.select(once) if self.searched else table
        elif has_periods(table) and self.effort is None:
            reading.warn(
                f"{table.name} has dates of deployment, which were not used: every trap counts as "
                "set on every occasion. Pass occasion_length= to take effort from the dates."
            )
        if (repeats := len(table) - len(self.ids)) and not (has_periods(table) or self.searched):
            reading.warn(
                f"{table.name}: merged {counted(repeats, 'repeated row')}. Check that it lists "
                "every trap, including those that caught nothing."
            )
        varying = {}
        for column in table.extras:
            values = table.values(column)
            single, differs = one_value_each(values, self.trap, len(self.ids))
            if differs.any():
                varying[column] = values[once]
            else:
                layout.covariates[column] = single
        if layout.deployments is not None:
            layout.by_deployment = varying
        else:
            table.leave_out(list(varying), "which differ between a trap's rows.")
        return layout
