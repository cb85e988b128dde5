"""Detections of marked animals, from files, tables and arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers.arrays import capture_table, is_array
from scrmodels.readers.captures import make_survey, settle_detector, with_places_named
from scrmodels.readers.cells import as_text, natural_key
from scrmodels.readers.grids import check_occasions, with_effort
from scrmodels.readers.layout import Layout
from scrmodels.readers.names import CAPTURES, EFFORT
from scrmodels.readers.reading import Columns, Reading, counted, listed, notify
from scrmodels.readers.roles import check_columns_found
from scrmodels.readers.sources import open_table
from scrmodels.readers.table import Table
from scrmodels.readers.traps import read_layouts
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions


def read_survey(
    traps: Any,
    captures: Any,
    *,
    detector: str,
    occasions: int | Sequence[int] | Mapping[Any, int] | None = None,
    unit: str = "m",
    effort: Any = None,
    crs: Any = None,
    columns: Columns | None = None,
    species: str | None = None,
    occasion_length: Any = None,
    period: tuple[Any, Any] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Survey | Sessions:
    """Read detections of marked animals: a Survey, or Sessions if there are several.

    Parameters
    ----------
    traps
        Columns trap, x and y, as a CSV, TSV, Excel, R or secr file, a DataFrame or an array. Other
        columns are effort, deployment dates or covariates. "book.xlsx#Sheet" picks a sheet. For
        sessions with different traps, add a session column, or give a dict or list of sources.
    captures
        Columns animal, occasion (or date) and trap, and perhaps session, count, died and
        covariates. Or an array by animal, trap and occasion.
    detector
        "proximity" (binary), "count", "multi" (multi-catch) or "single".
    occasions
        How many there were: one number, or one for each session.
    unit
        Of the coordinates, "m" or "km".
    effort
        A table or array by trap and occasion, which may also hold covariates; or deployments.
    crs
        The coordinates' system, such as "EPSG:32633". Degrees are projected.
    columns
        Your names for ours, such as {"trap": "Snare"}. None leaves a column out.
    species
        The one to keep, where the records hold several.
    occasion_length
        Days (or such as "12h") into which to cut dated records.
    period
        The first and last date to keep. The first also starts occasion 1.
    date_order, decimal, encoding
        "dmy", "mdy" or "ymd"; "." or ","; and a code page, for files that leave them in doubt.
    """
    reading = Reading(
        unit, crs, columns, species, occasion_length, period, date_order, decimal, encoding
    )
    detector = settle_detector(detector)
    layouts = read_layouts(traps, reading)
    if not is_array(captures):
        table = open_table(captures, CAPTURES, reading)
        table = with_places_named(table, list(layouts.values())).one_species()
        return read_sessions(table, layouts, detector, occasions, effort)
    if len(layouts) != 1:
        raise DataError("An array holds one session. Read each, and join them with Sessions.")
    given = check_occasions(occasions)
    (layout,) = layouts.values()
    layout = with_effort(layout, _opened(effort, reading), given, reading)
    table, n_occasions = capture_table(captures, layout, detector, reading)
    if given not in (None, n_occasions):
        raise DataError(f"occasions is {given}, but the array of captures has {n_occasions}.")
    return read_sessions(table, {None: layout}, detector, n_occasions, None)


def read_sessions(
    table: Table, layouts: dict[Any, Layout], detector: str, occasions: Any, effort: Any
) -> Survey | Sessions:
    reading = table.reading
    effort = _opened(effort, reading)
    check_columns_found(reading)
    if not len(table):
        raise _no_captures(table)
    parts = _split(table, layouts)
    as_listed = list(pd.unique(table.ids("session"))) if "session" in table else []
    if None in layouts or 0 in layouts:
        traps = layouts[None] if None in layouts else [layouts[n] for n in range(len(layouts))]
        layouts = _each(traps, list(parts), "traps", as_listed)
    layouts = _each(layouts, list(parts), "traps", as_listed)
    numbers = _each(occasions, list(parts), "occasions", as_listed)
    if isinstance(effort, Table) and "session" in effort and "session" in table:
        effort = dict(effort.groups("session"))
    efforts = _each(effort, list(parts), "effort", as_listed)
    surveys, deployments = {}, set()
    for session, part in parts.items():
        number = check_occasions(numbers[session])
        layout = with_effort(layouts[session], efforts[session], number, reading)
        if layout.deployments in deployments:
            raise DataError(
                "The records have several sessions, so the deployments need a session column too."
            )
        deployments |= {layout.deployments} - {None}
        name = table.name if len(parts) == 1 else f"{table.name}, session {session}"
        if not (len(part) or number or layout.n_occasions or reading.dated):
            raise DataError(
                f"{name} has no captures, so its occasions are unknown. Pass occasions=."
            )
        if survey := make_survey(part, layout, detector, number, name):
            surveys[session] = survey
    reading.stop_if_faulty()
    if not any(survey.n_animals for survey in surveys.values()):
        raise _no_captures(table)
    return Sessions(surveys) if len(surveys) > 1 else next(iter(surveys.values()))


def _no_captures(table: Table) -> DataError:
    return DataError(
        f"{table.name} has no captures, so there is nothing to estimate from. Check that it is the "
        "right file and sheet."
    )


def _opened(effort: Any, reading: Reading) -> Any:
    if effort is None or is_array(effort):
        return effort
    if isinstance(effort, Mapping):
        return {name: _opened(one, reading) for name, one in effort.items()}
    if isinstance(effort, list | tuple):
        return tuple(_opened(one, reading) for one in effort)
    return open_table(effort, EFFORT, reading)


def _split(table: Table, layouts: dict[Any, Layout]) -> dict[str, Table]:
    """The captures of each session, including those in which traps were set in vain."""
    named = [name for name in layouts if isinstance(name, str)]
    if "session" not in table:
        if len(layouts) > 1:
            raise DataError(
                f"The traps have several sessions, but {table.name} has no session column. Add "
                "one, or name it: columns={'session': '...'}."
            )
        return {next(iter(named), ""): table}
    parts = dict(table.groups("session"))
    table.reading.stop_if_faulty()
    if parts.keys() <= set(named) and (idle := [name for name in named if name not in parts]):
        notify(f"{table.name} has no captures in session {listed(idle)}, which was kept.")
        parts |= {name: table.select(np.zeros(0, int)) for name in idle}
    return {name: parts[name] for name in sorted(parts, key=natural_key)}


def _each(given: Any, sessions: list[str], what: str, as_listed: list[str]) -> dict[str, Any]:
    """A value for each session, from one for all, a dict by name, or a list in the names' order."""
    if isinstance(given, Mapping):
        given = {as_text(name): value for name, value in given.items()}
        if absent := [session for session in sessions if session not in given]:
            raise DataError(
                f"There are no {what} for session {listed(map(repr, absent))}, only for "
                f"{listed(map(repr, given))}. Spell the sessions alike."
            )
        return dict(given)
    if not isinstance(given, list | tuple | np.ndarray) or (what == "effort" and is_array(given)):
        return dict.fromkeys(sessions, given)
    if len(given) != len(sessions):
        raise DataError(
            f"{what} has {counted(len(given), 'item')}, but the sessions are {listed(sessions)}. "
            "Give one for each."
        )
    if len(sessions) > 1 and as_listed != sessions:
        notify(
            f"The list of {what} was matched to the sessions in the order {listed(sessions)}, "
            "which is not their order in the file. A dict by session leaves no doubt."
        )
    return dict(zip(sessions, given, strict=True))
