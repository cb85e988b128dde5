"""Detections of marked animals, from files, tables and arrays."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scrmodels.errors import DataError
from scrmodels.readers.columns.names import CAPTURES
from scrmodels.readers.columns.roles import check_columns_found
from scrmodels.readers.columns.sources import Source
from scrmodels.readers.reading import Columns, Length, Moment, Reading
from scrmodels.readers.surveys.animals import identified
from scrmodels.readers.surveys.arrays import capture_table, is_array
from scrmodels.readers.surveys.captures import make_survey, settle_detector, with_places_named
from scrmodels.readers.surveys.effort import EffortSource, check_occasions, open_effort, with_effort
from scrmodels.readers.surveys.layout import Layout
from scrmodels.readers.surveys.records import open_records
from scrmodels.readers.surveys.traps import Key, TrapSources, read_layouts
from scrmodels.readers.tables.cells import as_text, natural_key
from scrmodels.readers.tables.table import Table
from scrmodels.survey.marked import Survey
from scrmodels.survey.notices import counted, listed
from scrmodels.survey.projection import CrsLike
from scrmodels.survey.sessions import Sessions


def read_survey(
    traps: TrapSources,
    captures: Source | ArrayLike,
    *,
    detector: str,
    occasions: int | Sequence[int] | Mapping[str, int] | Mapping[int, int] | None = None,
    unit: str = "m",
    effort: EffortSource | Sequence[EffortSource] | Mapping[str, EffortSource] = None,
    crs: CrsLike | None = None,
    columns: Columns | None = None,
    species: str | None = None,
    occasion_length: Length | None = None,
    period: tuple[Moment, Moment] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    tolerance: float | None = None,
) -> Survey | Sessions:
    """Read detections of marked animals.

    Parameters
    ----------
    traps
        Columns trap, x and y, in a text, workbook, R, secr or GIS file, a DataFrame or an array.
        Other columns are effort, deployment dates or covariates. "book.xlsx#Sheet" picks a sheet.
        For sessions with different traps, add a session column, or give a dict or list of sources.
        Polygons and transects have a row for each vertex, or are shapes in a GIS or GPX file.
    captures
        Columns animal, occasion (or date) and trap, and perhaps session, count, died and
        covariates. Or an array by animal, trap and occasion. Searches need each find's x and y,
        but not its trap. Microphones need signal, and may have toa, the time of arrival.
    detector
        "proximity" (binary), "count", "binomial" (counts out of the effort), "multi" (multi-catch),
        "single", "polygon", "transect", "polygonX" or "transectX" (an animal is found once an
        occasion at most), or "signal".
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
    timezone
        The clock, such as "Europe/Oslo", by which dated records are cut into days.
    tolerance
        A find this near its polygon or transect is moved onto it, and one further off is an error.
        It is in `unit`, and 30 m by default.

    Returns
    -------
    Survey or Sessions
        A Survey, or Sessions if there are several. Its `account` says how the data were read.

    Examples
    --------
    >>> files = "data/simulated_traps.csv", "data/simulated_captures.csv"
    >>> survey = scr.read_survey(*files, detector="proximity", occasions=8)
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
        tolerance,
    )
    detector = settle_detector(detector, reading)
    if tolerance is not None and not (reading.dimension and 0 <= tolerance < np.inf):
        raise DataError("tolerance is a distance, 0 or more, for polygons and transects only.")
    layouts = read_layouts(traps, reading)
    if not is_array(captures):
        table = with_places_named(open_records(captures, CAPTURES, reading), list(layouts.values()))
        return read_sessions(identified(table), layouts, detector, occasions, effort)
    if len(layouts) != 1:
        raise DataError("An array holds one session. Read each, and join them with Sessions.")
    given = check_occasions(occasions)
    layout = with_effort(next(iter(layouts.values())), effort, given)
    table, n_occasions = capture_table(captures, layout, detector)
    if given not in (None, n_occasions):
        raise DataError(f"occasions is {given}, but the array of captures has {n_occasions}.")
    return read_sessions(table, {None: layout}, detector, n_occasions, None)


def read_sessions(
    table: Table, layouts: dict[Key, Layout], detector: str, occasions: object, effort: object
) -> Survey | Sessions:
    reading = table.reading
    if not len(table):
        return finished({}, table.name, reading)
    parts = _split(table, layouts)
    as_listed = list(pd.unique(table.ids("session"))) if "session" in table else list(parts)
    each = partial(_each, sessions=list(parts), as_listed=as_listed, reading=reading)
    traps = each(list(layouts.values()) if 0 in layouts else layouts.get(None, layouts), "traps")
    numbers = each(occasions, "occasions")
    if not isinstance(effort, Mapping | list | tuple):
        effort = open_effort(effort, reading)
    if isinstance(effort, Table) and "session" in effort and any(parts):
        effort = dict(effort.groups("session"))
    efforts = {s: open_effort(one, reading) for s, one in each(effort, "effort").items()}
    check_columns_found(reading)
    surveys, deployments = {}, set()
    for session, part in parts.items():
        reading.session, number = session, check_occasions(numbers[session])
        layout = with_effort(cast(Layout, traps[session]), efforts[session], number)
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
        surveys[session] = make_survey(part, layout, detector, number, name)
    return finished(surveys, table.name, reading)


def finished(surveys: dict[str, Survey | None], name: str, reading: Reading) -> Survey | Sessions:
    reading.stop_if_faulty()
    made = {session: reading.accounted(one, session) for session, one in surveys.items() if one}
    if not any(survey.n_animals for survey in made.values()):
        raise DataError(
            f"{name} has no captures, so there is nothing to estimate from. Check that it is the "
            "right file and sheet."
        )
    return Sessions(made) if len(made) > 1 else next(iter(made.values()))


def _split(table: Table, layouts: dict[Key, Layout]) -> dict[str, Table]:
    """The captures of each session, including those in which traps were set in vain."""
    named = [name for name in layouts if isinstance(name, str)]
    if "session" in table:
        parts = dict(table.groups("session"))
    elif len(layouts) == 1:
        return {next(iter(named), ""): table}
    else:
        parts = _by_trap(table, layouts)
    table.reading.stop_if_faulty()
    if parts.keys() <= set(named) and (idle := [name for name in named if name not in parts]):
        table.reading.warn(
            f"{table.name} has no captures in session {listed(idle)}, which was kept."
        )
        parts |= {name: table.select(np.zeros(0, int)) for name in idle}
    return {name: parts[name] for name in sorted(parts, key=natural_key)}


def _by_trap(table: Table, layouts: dict[Key, Layout]) -> dict[str, Table]:
    """Where only the traps have sessions, a capture's trap tells its session."""
    codes, names = pd.factorize(table.ids("trap") if "trap" in table else table.get("trap"))
    inside = np.array([layout.positions(names) >= 0 for layout in layouts.values()])
    if 0 in layouts or "trap" not in table or (inside.sum(axis=0) > 1).any():
        raise DataError(
            f"The traps have several sessions, but {table.name} has no session column. Add one, "
            "or name it: columns={'session': '...'}."
        )
    table.reading.note(f"{table.name}: each capture is in the session of its trap.")
    session = inside.argmax(axis=0)[codes]  # an unknown trap is then a fault of the first
    return {str(name): table.select(session == n) for n, name in enumerate(layouts) if n in session}


def _each(
    given: object, what: str, *, sessions: list[str], as_listed: list[str], reading: Reading
) -> dict[str, object]:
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
        reading.warn(
            f"The list of {what} was matched to the sessions in the order {listed(sessions)}, "
            "which is not their order in the file. A dict by session leaves no doubt."
        )
    return dict(zip(sessions, given, strict=True))
