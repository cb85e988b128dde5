"""Counts by distance band or by removal pass, from files and tables."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from scrmodels.errors import DataError
from scrmodels.readers.columns.names import BANDS, PASSES, Kind, counts_from_one, numbered
from scrmodels.readers.columns.roles import check_columns_found
from scrmodels.readers.columns.sources import Source
from scrmodels.readers.reading import Columns, Reading
from scrmodels.readers.surveys.arrays import is_array
from scrmodels.readers.surveys.counts import one_layout, open_counts
from scrmodels.readers.surveys.effort import (
    EffortSource,
    check_no_repeats,
    check_open,
    occasion_numbers,
)
from scrmodels.readers.surveys.layout import Layout
from scrmodels.readers.surveys.traps import TrapSources
from scrmodels.readers.tables.table import Table
from scrmodels.survey.notices import counted, listed
from scrmodels.survey.projection import CrsLike
from scrmodels.survey.split_counts import DistanceCounts, RemovalCounts, band_edges, check_size


def read_distance_counts(
    points: TrapSources,
    counts: Source,
    *,
    breaks: ArrayLike,
    unit: str = "m",
    effort: EffortSource = None,
    crs: CrsLike | None = None,
    columns: Columns | None = None,
    species: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> DistanceCounts:
    """Read point counts in distance bands.

    Parameters
    ----------
    counts
        The columns point, occasion, and then band and count; or band1, band2, ...; or the distance
        of each detection.
    breaks
        The edges of the bands, such as [0, 50, 100].
    effort
        1 where a count was made, and 0 where it was not.
    points, unit, crs, columns, species, decimal, encoding
        As in `read_survey`, with the points for traps.

    Returns
    -------
    DistanceCounts
        DistanceCounts, whose `account` says how the data were read.

    Examples
    --------
    >>> scr.read_distance_counts("points.csv", "counts.csv", breaks=[0, 50, 100])  # doctest: +SKIP
    """
    edges = band_edges(breaks)
    reading = Reading(unit, crs, columns, species, decimal=decimal, encoding=encoding)
    layout, table = _open(points, counts, effort, BANDS, reading)
    if layout.effort is not None and not np.isin(layout.effort, (0, 1)).all():
        raise DataError("Effort must be 1 for a count that was made, and 0 for one that was not.")
    values, listed_cells = _read(table, layout, "band", edges)
    is_open, has_row = layout.effort_matrix(values.shape[1]) > 0, listed_cells.any(axis=2)
    blank = has_row & (np.isnan(values) | ~listed_cells).all(axis=2)
    if layout.n_occasions is None and (unlisted := is_open & ~has_row).any():
        lists_zeros = (values[has_row].sum(axis=1) == 0).any()
        meaning = "not counted, since other visits are listed as zero" if lists_zeros else "zero"
        table.reading.warn(
            f"{table.name} has no row for {counted(unlisted.sum(), 'point-occasion')}: taken as "
            f"{meaning}. To say otherwise, add rows or pass effort=."
        )
        blank |= unlisted & lists_zeros
    values[blank | ~is_open] = np.nan
    return reading.accounted(DistanceCounts(layout.traps, values, breaks=edges))


def read_removal_counts(
    segments: TrapSources,
    counts: Source,
    *,
    unit: str = "m",
    crs: CrsLike | None = None,
    columns: Columns | None = None,
    species: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> RemovalCounts:
    """Read the catch of each removal pass.

    Parameters
    ----------
    segments
        Every segment, searched or not, in the columns segment, x and y.
    counts
        The columns segment, occasion, and then pass and count; or pass1, pass2, ... A pass that
        has an empty cell or no row was not made.
    unit, crs, columns, species, decimal, encoding
        As in `read_survey`.

    Returns
    -------
    RemovalCounts
        RemovalCounts, whose `account` says how the data were read.

    Examples
    --------
    >>> scr.read_removal_counts("segments.csv", "catches.csv")  # doctest: +SKIP
    """
    reading = Reading(unit, crs, columns, species, decimal=decimal, encoding=encoding)
    layout, table = _open(segments, counts, None, PASSES, reading)
    values, listed_cells = _read(table, layout, "pass", None)
    if not listed_cells.all():
        if not (values[listed_cells] == 0).any():
            raise DataError(
                f"{table.name} lists no catch of 0, so a pass without a row may have caught "
                "nothing or not been made. Add a row for each: 0 if it was made, empty if not."
            )
        if absent := (~listed_cells.any(axis=2)).sum():
            table.reading.warn(
                f"{table.name} has no row for {counted(absent, 'segment-occasion')}: taken as not "
                "searched. Add rows of 0 for any that were."
            )
    values[~listed_cells | (layout.effort_matrix(values.shape[1]) == 0)[:, :, None]] = np.nan
    return reading.accounted(RemovalCounts(layout.traps, values))


def _open(
    places: TrapSources, counts: Source, effort: EffortSource, kind: Kind, reading: Reading
) -> tuple[Layout, Table]:
    if is_array(counts):
        raise DataError("An array of counts goes straight to DistanceCounts or RemovalCounts.")
    if isinstance(reading.columns, Mapping):
        aliases = {"point": "trap", "segment": "trap"}
        reading.columns = {aliases.get(ours, ours): it for ours, it in reading.columns.items()}
    return one_layout(places, effort, None, reading), open_counts(counts, kind, reading)


def _read(
    table: Table, layout: Layout, part: str, edges: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Counts by place, occasion and part, 0 where there is no row; and which have a row."""
    trap = layout.locate(table)
    occasion = occasion_numbers(table) if "occasion" in table else np.ones(len(table))
    which, count, one_row_each = _parts(table, part, edges)
    n_parts = int(np.nanmax(which, initial=1)) if edges is None else len(edges) - 1
    shape = (len(layout.ids), layout.n_occasions or int(np.nanmax(occasion, initial=1)), n_parts)
    check_size(shape, "place", part)
    sound = check_open(table, layout, trap, occasion, shape[1], (count > 0).any(axis=1))
    if one_row_each:
        cell = (trap * shape[1] + occasion) * (n_parts + 1) + which[:, 0]
        what = "place and occasion" if which.shape[1] > 1 else f"place, occasion and {part}"
        check_no_repeats(table, cell, sound & ~np.isnan(cell), what)
    table.reading.stop_if_faulty()
    check_columns_found(table.reading)
    table.reading.note(f"{table.name}: {counted(shape[1], 'occasion')}, up to {part} {n_parts}.")
    if layout.table is not None:  # these counts have no covariates
        for key in layout.table.extras:
            layout.table.cells[key].use = "ignored"
    cells = trap[:, None], occasion.astype(int)[:, None] - 1, which.astype(int) - 1
    values, has_row = np.zeros(shape), np.zeros(shape, bool)
    np.add.at(values, cells, count)
    has_row[cells] = True
    return values, has_row


def _parts(
    table: Table, part: str, edges: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Each row's bands or passes from 1, and their counts; and whether rows must not repeat."""
    if run := table.runs.get(part):
        wanted = len(run) if edges is None else len(edges) - 1
        if not counts_from_one(run) or len(run) != wanted:
            stem = next(iter(numbered(run)))
            raise DataError(
                f"{table.name} has the columns {listed(run)}, but needs {stem}1 to "
                f"{stem}{wanted}{'' if edges is None else ' to match breaks'}."
            )
        count = np.column_stack([table.whole_numbers(name, optional=True) for name in run])
        return np.broadcast_to(np.arange(1.0, wanted + 1), count.shape), count, True

    name, distance = (role if role in table else None for role in (part, "distance"))
    tallied = "count" in table
    if name is None and distance is None:
        raise DataError(
            f"{table.name} needs a {part} column, or columns {part}1, {part}2, ... Rename them, or "
            f"pass columns={{'{part}': '...'}}."
        )
    others = table.extras
    if not tallied and (edges is None or any(table.cells[n].numeric for n in others)):
        advice = "" if edges is None else f" If each row is one animal, leave out {listed(others)}."
        raise DataError(
            f"{table.name} has no count column. Name it, as in columns={{'count': '...'}}.{advice}"
        )
    count = table.whole_numbers("count", optional=True) if tallied else np.ones(len(table))
    if not tallied:
        table.reading.note(f"{table.name}: each row is one detection.")
    column = str(name or distance)
    # A visit without detections is often one row, with no band or distance.
    empty = table.missing(column) & ~(count > 0) & (edges is not None)
    which = table.numbers(column, optional=True)
    table.fault(table.missing(column) & ~empty, lambda _: f"{column} is missing. Fill it in.")
    if name is None and edges is not None:
        table.refuse(column, which < 0, "is negative. Correct it.")
        outside = (which >= 0) & ((which < edges[0]) | (which > edges[-1]))
        if outside.any():
            table.reading.warn(
                f"{table.name}: left out {counted(outside.sum(), 'row')} outside breaks."
            )
        which, count = np.digitize(which, edges[1:-1], right=True) + 1.0, count * ~outside
    else:
        most = np.inf if edges is None else len(edges) - 1
        bad = (which < 1) | (which % 1 > 0) | (which > most)
        limit = "" if edges is None else f" to {most}, as breaks has them"
        table.refuse(column, bad, f"is not a whole number from 1{limit}. Correct it.")
        which = np.where(bad, np.nan, which)
    return np.where(empty, 1.0, which)[:, None], count[:, None], tallied and name is not None
