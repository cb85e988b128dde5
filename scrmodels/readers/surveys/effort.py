"""Tables by trap and occasion, long or wide: effort, and the counts of unmarked animals."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from scrmodels import limits
from scrmodels.errors import DataError
from scrmodels.readers.columns.names import EFFORT
from scrmodels.readers.columns.sources import Source, open_table
from scrmodels.readers.reading import Reading
from scrmodels.readers.surveys.arrays import is_array, labelled
from scrmodels.readers.surveys.layout import Layout
from scrmodels.readers.surveys.periods import Calendar, cut_into_occasions, has_periods
from scrmodels.readers.surveys.usage import effort_by_row, effort_values
from scrmodels.readers.tables.table import Table
from scrmodels.survey.arrays import effort_matrix, occasion_index
from scrmodels.survey.notices import counted, listed

EffortSource: TypeAlias = Source | ArrayLike | None


def check_occasions(given: object) -> int | None:
    if given is not None and not isinstance(given, int | float | np.number):
        raise DataError(f"occasions is how many there were, as a number, not {given!r}.")
    return None if given is None else len(occasion_index(np.nan_to_num(given).item(), 1))


def occasion_numbers(table: Table, *, signed: bool = False) -> np.ndarray:
    """Occasions from 1, or NaN with a fault. If `signed`, a minus sign is allowed and kept."""
    remedy = (
        "Number occasions 1, 2, 3, ... For dates, pass columns={'date': ...} and occasion_length=."
    )
    values = table.numbers("occasion", remedy=remedy)
    size = np.abs(values) if signed else values
    bad = (size < 1) | (size % 1 > 0) | (size > limits.MAX_OCCASIONS)
    table.refuse(
        "occasion", bad, f"is not a whole number from 1 to {limits.MAX_OCCASIONS:,}. {remedy}"
    )
    return np.where(bad, np.nan, values)


def check_open(
    table: Table,
    layout: Layout,
    trap: np.ndarray,
    occasion: np.ndarray,
    n_occasions: int,
    caught: np.ndarray | bool,
) -> np.ndarray:
    """Fault the rows past the last occasion, and those `caught` at a closed trap. True if sound."""
    table.fault(
        occasion > n_occasions,
        lambda n: (
            f"occasion {occasion[n]:g} is past the last, {n_occasions}. Correct it, or the "
            "number of occasions."
        ),
    )
    sound = (trap >= 0) & (occasion >= 1) & (occasion <= n_occasions)
    column = np.where(sound, occasion, 1).astype(int) - 1
    table.fault(
        sound & caught & (layout.effort_matrix(n_occasions)[trap, column] == 0),
        lambda n: (
            f"trap {layout.ids[trap[n]]} was closed on occasion {occasion[n]:g} (effort 0). "
            "Correct the record or the effort."
        ),
    )
    return sound


def check_no_repeats(table: Table, cell: np.ndarray, sound: np.ndarray, what: str) -> None:
    _, first, inverse = np.unique(np.where(sound, cell, -1), return_index=True, return_inverse=True)
    earlier = first[inverse]
    table.fault(
        sound & (earlier != np.arange(len(table))),
        lambda n: f"this {what} is also in row {table.row(earlier[n])}. Give each one row.",
    )


def spread(
    values: np.ndarray,
    trap: np.ndarray | slice,
    occasion: np.ndarray | slice | int,
    shape: tuple[int, int],
) -> np.ndarray:
    """A (trap, occasion) matrix, missing where no row gives a value."""
    matrix = np.full(shape, None if values.dtype == object else np.nan, values.dtype)
    matrix[trap, occasion] = values
    return matrix


def open_effort(source: object, reading: Reading) -> object:
    """A table with its roles. An array, or a table that is open already, stays as it is."""
    given = source is None or is_array(source) or isinstance(source, Table)
    return source if given else open_table(source, EFFORT, reading)


def with_effort(layout: Layout, source: object, occasions: int | None) -> Layout:
    """A copy of the layout, with the effort, deployments and covariates of a table or array."""
    layout = replace(layout, covariates=dict(layout.covariates), by_occasion={**layout.by_occasion})
    reading = layout.reading
    if (source := open_effort(source, reading)) is None:
        return layout
    if isinstance(source, Table) and reading.dated and has_periods(source):
        if layout.deployments is not None:
            raise DataError(f"Both {layout.name} and {source.name} have deployments. Keep one.")
        layout.deployments = source
        layout.by_deployment = {n: source.values(n) for n in source.extras}
        return layout
    before = layout.effort
    only_covariates = (
        isinstance(source, Table) and "occasion" in source and not _effort_column(source)
    )
    if not isinstance(source, Table):
        values = labelled(source, ("trap", "occasion"), layout, "values of effort").values
        values = np.where(np.isnan(values), 0.0, values)
        effort_matrix(values, layout.ids, values.shape[1])
        layout.effort = values[:, 0] if np.ndim(np.asarray(source)) == 1 else values
    elif "occasion" in source:
        _add_long(layout, source, occasions)
    else:
        _add_wide(layout, source)

    if before is not None and not only_covariates:
        raise DataError(f"There is effort both in {layout.name} and in effort=. Keep one.")
    return layout


def dated_occasions(
    layout: Layout, table: Table, trap: np.ndarray, occasions: int | None
) -> Calendar:
    """Cut dated records into occasions, and give the layout the effort that follows."""
    if layout.n_occasions is not None and layout.days is None:
        raise DataError(
            f"The effort for {layout.name} is by occasion, but the records are dated. Give each "
            "trap a start and an end instead, head each day's effort with its date, or number the "
            "records' occasions."
        )
    deployments = layout.deployments
    deployed = np.zeros(0, int)
    if deployments is not None:
        deployed = layout.locate(deployments)
        if idle := list(layout.ids.delete(np.unique(deployed[deployed >= 0]))):
            table.reading.warn(
                f"{deployments.name} has no row for trap {listed(idle)}: taken as never set."
            )
    calendar = cut_into_occasions(table, trap, layout, deployed, occasions)
    layout.effort = calendar.effort * (layout.effort_matrix(1) if layout.days is None else 1)
    # While a trap is closed its covariates do not matter, but a formula still needs a value.
    usual = calendar.deployment.max(axis=1, keepdims=True)
    rows = np.where(calendar.deployment < 0, usual, calendar.deployment)
    layout.by_occasion |= {name: values[rows] for name, values in layout.by_deployment.items()}
    return calendar


def _effort_column(table: Table) -> str | None:
    return next((name for name in ("effort", "usage") if name in table), None)


def _add_long(layout: Layout, table: Table, occasions: int | None) -> None:
    occasion = occasion_numbers(table)
    trap = layout.locate(table) if "trap" in table else np.zeros(len(table), int)
    column = _effort_column(table)
    effort = effort_values(table, column) if column else np.ones(len(table))
    last = occasions or layout.n_occasions or int(np.nanmax(occasion, initial=1))
    shape = len(layout.ids), len(occasion_index(last, len(layout.ids)))
    sound = check_open(table, layout, trap, occasion, shape[1], caught=False)
    check_no_repeats(table, trap * shape[1] + occasion, sound, "trap and occasion")
    covariates = {name: table.values(name) for name in table.extras}
    table.reading.stop_if_faulty()
    cells = (trap if "trap" in table else slice(None), occasion.astype(int) - 1, shape)
    layout.by_occasion |= {name: spread(values, *cells) for name, values in covariates.items()}
    if column or layout.n_occasions is None:
        matrix = spread(effort, *cells)
        if absent := np.isnan(matrix).sum():
            table.reading.warn(
                f"{table.name} has no row for {counted(absent, 'trap-occasion')}: taken as closed."
            )
        layout.effort = np.nan_to_num(matrix) * (1 if column else layout.effort_matrix(1))


def _add_wide(layout: Layout, table: Table) -> None:
    trap = layout.locate(table)
    effort = effort_by_row(table)
    if effort is None:
        raise DataError(
            f"{table.name} has no effort. Give the columns trap, occasion and effort; or trap and "
            "1, 2, 3, ...; or, with occasion_length=, trap, start and end."
        )
    check_no_repeats(table, trap, trap >= 0, "trap")
    covariates = {name: table.values(name) for name in table.extras}
    table.reading.stop_if_faulty()
    if idle := list(layout.ids.delete(trap)):
        table.reading.warn(f"{table.name} has no row for trap {listed(idle)}: taken as never set.")
    layout.effort = np.zeros((len(layout.ids), *effort.shape[1:]))
    layout.effort[trap], layout.days = effort, table.days
    for name, values in covariates.items():
        layout.covariates[name] = spread(values, trap, 0, (len(layout.ids), 1))[:, 0]
