"""Counts of unmarked animals, from files, tables and arrays."""

import re
from typing import Any

import numpy as np

from scrmodels.errors import DataError
from scrmodels.readers.arrays import is_array, labelled
from scrmodels.readers.captures import no_occasions
from scrmodels.readers.grids import (
    check_no_repeats,
    check_occasions,
    check_open,
    dated_occasions,
    occasion_numbers,
    spread,
    with_effort,
)
from scrmodels.readers.layout import Layout
from scrmodels.readers.names import COUNTS, EFFORT, numbered, plain
from scrmodels.readers.reading import Columns, Reading, counted, listed, notify
from scrmodels.readers.roles import check_columns_found
from scrmodels.readers.sources import open_table
from scrmodels.readers.table import Table
from scrmodels.readers.traps import read_layouts
from scrmodels.readers.usage import OCCASION_STEMS, effort_values, occasion_columns
from scrmodels.survey.counts import Counts

COUNT_STEMS = re.compile(f"{OCCASION_STEMS}|count|counts|n|y|c|v|rep|survey")


def read_counts(
    traps: Any,
    counts: Any,
    *,
    unit: str = "m",
    occasions: int | None = None,
    effort: Any = None,
    crs: Any = None,
    columns: Columns | None = None,
    species: str | None = None,
    occasion_length: Any = None,
    period: tuple[Any, Any] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Counts:
    """Read counts of animals that cannot be told apart.

    `counts` is long (columns trap, occasion and count), wide (trap, and a column for each
    occasion), dated (trap, date and perhaps count), or an array by trap and occasion. An empty cell
    is a count that was not made. The other arguments are those of `read_survey`.
    """
    reading = Reading(
        unit, crs, columns, species, occasion_length, period, date_order, decimal, encoding
    )
    occasions = check_occasions(occasions)
    layout, *others = read_layouts(traps, reading).values()
    if others:
        raise DataError("The traps have several sessions. Read the counts of one at a time.")
    if effort is not None and not is_array(effort):
        effort = open_table(effort, EFFORT, reading)
    layout = with_effort(layout, effort, occasions, reading)
    if not is_array(counts):
        return make_counts(open_table(counts, COUNTS, reading).one_species(), layout, occasions)
    matrix = labelled(counts, ("trap", "occasion"), layout, "counts", reading).values
    return _finished(matrix, layout, occasions, "The array of counts", reading)


def make_counts(table: Table, layout: Layout, occasions: int | None) -> Counts:
    if not len(table):
        raise DataError(f"{table.name} has no counts. Check that it is the right file and sheet.")
    if "session" in table and len(sessions := set(table["session"])) > 1:
        raise DataError(f"{table.name} has the sessions {listed(sorted(sessions))}. Keep one.")
    trap = layout.locate(table)
    if table.reading.dated:
        matrix = _dated(table, trap, layout, occasions)
    elif "occasion" in table:
        matrix = _long(table, trap, layout, occasions)
    elif "date" in table:
        raise no_occasions(table)
    else:
        matrix = _wide(table, trap, layout)
    return _finished(matrix, layout, occasions, table.name, table.reading)


def _finished(
    matrix: np.ndarray, layout: Layout, occasions: int | None, name: str, reading: Reading
) -> Counts:
    check_columns_found(reading)
    if occasions not in (None, matrix.shape[1]):
        raise DataError(f"occasions is {occasions}, but {name} has {matrix.shape[1]}.")
    return Counts(counts=matrix, **layout.design(layout.settle_occasions(matrix.shape[1], 0, name)))


def _totals(count: np.ndarray, trap: np.ndarray, column: np.ndarray, shape: Any) -> np.ndarray:
    matrix = np.zeros(shape)
    np.add.at(matrix, (trap, column), count)
    return matrix


def _dated(table: Table, trap: np.ndarray, layout: Layout, occasions: int | None) -> np.ndarray:
    count = table.whole_numbers("count") if "count" in table else np.ones(len(table))
    calendar = dated_occasions(layout, table, trap, occasions)
    occasion, shape = calendar.occasion, calendar.effort.shape
    sound = check_open(table, layout, trap, occasion, shape[1], count > 0)
    table.reading.stop_if_faulty()
    return _totals(count[sound], trap[sound], occasion[sound].astype(int) - 1, shape)


def _long(table: Table, trap: np.ndarray, layout: Layout, occasions: int | None) -> np.ndarray:
    occasion, tallied = occasion_numbers(table), "count" in table
    if not tallied and (numeric := [n for n in table.extras if table.values(n).dtype != object]):
        raise DataError(
            f"{table.name} has no count column. Name it, as in columns={{'count': '{numeric[0]}'}}."
            f" If each row is one detection, leave out {listed(numeric)}."
        )
    if not tallied:
        notify(f"{table.name} has no count column, so each row was read as one detection.")
    count = table.whole_numbers("count", optional=True) if tallied else np.ones(len(table))
    last = int(np.nanmax(occasion, initial=1))
    lists_zeros = bool((count == 0).any())
    given = occasions or layout.n_occasions or (last if lists_zeros else None)
    shape = len(layout.ids), layout.settle_occasions(occasions or given, last, table.name)
    known_effort = layout.n_occasions is not None
    sound = check_open(table, layout, trap, occasion, shape[1], count > 0)
    if tallied:
        check_no_repeats(table, trap * shape[1] + occasion, sound, "trap and occasion")
    covariates = {name: table.values(name) for name in table.extras if tallied}
    if "effort" in table:
        effort = effort_values(table, "effort")
        table.refuse("effort", (effort == 0) & (count > 0), "closes a trap that has a count.")
    table.reading.stop_if_faulty()
    cells = trap, occasion.astype(int) - 1, shape
    layout.by_occasion |= {name: spread(values, *cells) for name, values in covariates.items()}
    matrix = _totals(count, *cells)
    absent = _totals(np.ones(len(table)), *cells) == 0
    if "effort" in table:
        if layout.effort is not None:
            raise DataError(f"There is effort both in {table.name} and elsewhere. Keep one.")
        layout.effort, lists_zeros = np.nan_to_num(spread(effort, *cells)), True
    if absent.any() and tallied and not known_effort:
        meaning = "not surveyed, since other rows give zeros or effort" if lists_zeros else "zero"
        notify(
            f"{table.name} has no row for {counted(absent.sum(), 'trap-occasion')}: taken as "
            f"{meaning}. To say otherwise, add rows or pass effort=."
        )
        matrix[absent] = np.nan if lists_zeros else 0
    return matrix


def _wide(table: Table, trap: np.ndarray, layout: Layout) -> np.ndarray:
    names = occasion_columns(table, "count", COUNT_STEMS) or ["count"] * ("count" in table)
    if not names:
        runs = list(numbered(table.extras).values())
        names = runs[0] if len(runs) == 1 else [n for n in table.extras if not _is_total(n)]
        if not names:
            raise DataError(f"{table.name} needs occasion and count, or a column an occasion.")
        notify(f"{table.name}: columns {listed(names)} became occasions 1 to {len(names)}.")
    values = np.column_stack([table.whole_numbers(name, optional=True) for name in names])
    check_no_repeats(table, trap, trap >= 0, "trap")
    # One table may serve as both traps and counts, and then these columns are only counts.
    layout.covariates = {n: v for n, v in layout.covariates.items() if n not in names}
    if layout.effort_columns == names and np.array_equal(
        layout.effort_matrix(len(names))[trap], np.nan_to_num(values)
    ):
        layout.effort = None
    if "effort" in table:
        layout.effort = with_effort(
            layout, table.only("trap", "effort"), None, table.reading
        ).effort
    layout.settle_occasions(len(names), 0, table.name)
    closed = (layout.effort_matrix(len(names))[trap] == 0) & (values > 0) & (trap >= 0)[:, None]
    for name, rows in zip(names, closed.T, strict=True):
        table.refuse(name, rows, "was counted at a closed trap. Correct the count or the effort.")
    extras = {n: table.values(n) for n in table.extras if n not in names and not _is_total(n)}
    table.reading.stop_if_faulty()
    for name, column in extras.items():
        layout.covariates[name] = spread(column, trap, 0, (len(layout.ids), 1))[:, 0]
    if idle := list(layout.ids.delete(trap)):
        notify(f"{table.name} has no row for trap {listed(idle)}: taken as not surveyed.")
    return spread(values, trap, slice(None), (len(layout.ids), len(names)))


def _is_total(header: str) -> bool:
    return plain(header) in ("total", "totals", "sum", "mean", "max")
