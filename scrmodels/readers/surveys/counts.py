"""Counts of unmarked animals, from files, tables and arrays."""

import numpy as np
from numpy.typing import ArrayLike

from scrmodels.errors import DataError
from scrmodels.readers.columns.names import COUNTS, Kind, plain
from scrmodels.readers.columns.roles import check_columns_found
from scrmodels.readers.columns.runs import TOTALS
from scrmodels.readers.columns.sources import Source
from scrmodels.readers.reading import Columns, Length, Moment, Reading
from scrmodels.readers.surveys.arrays import is_array, labelled
from scrmodels.readers.surveys.captures import no_occasions
from scrmodels.readers.surveys.effort import (
    EffortSource,
    check_no_repeats,
    check_occasions,
    check_open,
    dated_occasions,
    occasion_numbers,
    spread,
    with_effort,
)
from scrmodels.readers.surveys.layout import Layout
from scrmodels.readers.surveys.records import open_records
from scrmodels.readers.surveys.traps import TrapSources, read_layouts
from scrmodels.readers.surveys.usage import effort_values
from scrmodels.readers.tables.table import Table
from scrmodels.survey.counts import Counts
from scrmodels.survey.notices import counted, listed
from scrmodels.survey.projection import CrsLike


def read_counts(
    traps: TrapSources,
    counts: Source | ArrayLike,
    *,
    unit: str = "m",
    occasions: int | None = None,
    effort: EffortSource = None,
    crs: CrsLike | None = None,
    columns: Columns | None = None,
    species: str | None = None,
    occasion_length: Length | None = None,
    period: tuple[Moment, Moment] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
) -> Counts:
    """Read counts of animals that cannot be told apart.

    Parameters
    ----------
    counts
        Long (columns trap, occasion and count), wide (trap, and a column for each occasion), dated
        (trap, date and perhaps count), or an array by trap and occasion. An empty cell is a count
        that was not made.
    traps, unit, occasions, effort, crs, columns, species
        As in `read_survey`.
    occasion_length, period, date_order, decimal, encoding, timezone
        As in `read_survey`, for dates and text.

    Returns
    -------
    Counts
        Counts, whose `account` says how the data were read.

    Examples
    --------
    >>> scr.read_counts("traps.csv", "counts.csv", occasions=5)  # doctest: +SKIP
    """
    reading = Reading(
        unit,
        crs,
        columns,
        species,
        occasion_length,
        period,
        date_order,
        decimal,
        encoding,
        timezone,
        occasions,
    )
    occasions = check_occasions(occasions)
    if not is_array(counts):
        table = open_counts(counts, COUNTS, reading)
        return make_counts(table, one_layout(traps, effort, occasions, reading), occasions)
    layout = one_layout(traps, effort, occasions, reading)
    matrix = labelled(counts, ("trap", "occasion"), layout, "counts").values
    return _finished(matrix, layout, occasions, "The array of counts")


def open_counts(source: object, kind: Kind, reading: Reading) -> Table:
    table = open_records(source, kind, reading)
    if "session" in table and len(sessions := set(table["session"])) > 1:
        raise DataError(f"{table.name} has the sessions {listed(sorted(sessions))}. Keep one.")
    if not len(table):
        raise DataError(f"{table.name} has no counts. Check that it is the right file and sheet.")
    return table


def one_layout(
    traps: TrapSources, effort: object, occasions: int | None, reading: Reading
) -> Layout:
    layout, *others = read_layouts(traps, reading).values()
    if others:
        raise DataError("The traps have several sessions. Read the counts of one at a time.")
    return with_effort(layout, effort, occasions)


def make_counts(table: Table, layout: Layout, occasions: int | None) -> Counts:
    trap = layout.locate(table)
    if table.reading.dated:
        matrix = _dated(table, trap, layout, occasions)
    elif "occasion" in table:
        matrix = _long(table, trap, layout, occasions)
    elif "date" in table:
        raise no_occasions(table)
    else:
        matrix = _wide(table, trap, layout)
    return _finished(matrix, layout, occasions, table.name)


def _finished(matrix: np.ndarray, layout: Layout, occasions: int | None, name: str) -> Counts:
    check_columns_found(layout.reading)
    if occasions not in (None, matrix.shape[1]):
        raise DataError(f"occasions is {occasions}, but {name} has {matrix.shape[1]}.")
    design = layout.design(layout.settle_occasions(matrix.shape[1], 0, name))
    return layout.reading.accounted(Counts(counts=matrix, **design))


def _totals(
    count: np.ndarray, trap: np.ndarray, column: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    matrix = np.zeros(shape)
    np.add.at(matrix, (trap, column), count)
    return matrix


def _dated(table: Table, trap: np.ndarray, layout: Layout, occasions: int | None) -> np.ndarray:
    count = table.whole_numbers("count") if "count" in table else np.ones(len(table))
    calendar = dated_occasions(layout, table, trap, occasions)
    if "count" not in table:
        table.reading.note(f"{table.name}: each row is one detection.")
    occasion, shape = calendar.occasion, calendar.effort.shape
    sound = check_open(table, layout, trap, occasion, shape[1], count > 0)
    table.reading.stop_if_faulty()
    return _totals(count[sound], trap[sound], occasion[sound].astype(int) - 1, shape)


def _long(table: Table, trap: np.ndarray, layout: Layout, occasions: int | None) -> np.ndarray:
    occasion, tallied = occasion_numbers(table), "count" in table
    if not tallied and (numeric := [n for n in table.extras if table.cells[n].numeric]):
        raise DataError(
            f"{table.name} has no count column. Name it, as in columns={{'count': '{numeric[0]}'}}."
            f" If each row is one detection, leave out {listed(numeric)}."
        )
    if not tallied:
        table.reading.warn(
            f"{table.name} has no count column, so each row was read as one detection."
        )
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
        table.reading.warn(
            f"{table.name} has no row for {counted(absent.sum(), 'trap-occasion')}: taken as "
            f"{meaning}. To say otherwise, add rows or pass effort=."
        )
        matrix[absent] = np.nan if lists_zeros else 0
    return matrix


def _wide(table: Table, trap: np.ndarray, layout: Layout) -> np.ndarray:
    if not (names := table.runs.get("count") or ["count"] * ("count" in table)):
        raise DataError(f"{table.name} needs occasion and count, or a column an occasion.")
    values = np.column_stack([table.whole_numbers(name, optional=True) for name in names])
    check_no_repeats(table, trap, trap >= 0, "trap")
    if "effort" in table:
        effort = table.with_cells({name: table.cells[name] for name in ("trap", "effort")})
        layout.effort = with_effort(layout, effort, None).effort
    layout.settle_occasions(len(names), 0, table.name)
    closed = (layout.effort_matrix(len(names))[trap] == 0) & (values > 0) & (trap >= 0)[:, None]
    for name, rows in zip(names, closed.T, strict=True):
        table.refuse(name, rows, "was counted at a closed trap. Correct the count or the effort.")
    extras = {n: table.values(n) for n in table.extras if plain(n) not in TOTALS}
    table.reading.stop_if_faulty()
    for name, column in extras.items():
        layout.covariates[name] = spread(column, trap, 0, (len(layout.ids), 1))[:, 0]
    if idle := list(layout.ids.delete(trap)):
        table.reading.warn(
            f"{table.name} has no row for trap {listed(idle)}: taken as not surveyed."
        )
    return spread(values, trap, slice(None), (len(layout.ids), len(names)))
