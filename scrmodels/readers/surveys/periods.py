"""Dated records and deployments, cut into occasions."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers.columns.names import PERIOD
from scrmodels.readers.reading import Length, Reading
from scrmodels.readers.surveys.layout import Layout
from scrmodels.readers.tables.cells import as_text
from scrmodels.readers.tables.dates import DAY, Moments, as_date, read_moments
from scrmodels.readers.tables.table import Table
from scrmodels.survey.arrays import occasion_index
from scrmodels.survey.notices import counted

INSTANT = 1e-3
# Records this long before or after all the others are more likely mistyped than real.
STRAY = 300 * DAY


class Span(NamedTuple):
    """A time when a trap ran. A bare date counts as noon, but records may lie anywhere in its day:
    from `earliest` to `latest`.
    """

    trap: int
    start: float
    end: float
    earliest: float
    latest: float
    row: int = -1
    effort: float = 1


@dataclass
class Calendar:
    """`occasion` of each record, from 1: NaN if it is faulty, and 0 if outside the period."""

    occasion: np.ndarray
    effort: np.ndarray
    # The row of the deployment that ran longest at each trap and occasion; -1 if none did.
    deployment: np.ndarray


def has_periods(table: Table) -> bool:
    return any(name in table for name in PERIOD)


def cut_into_occasions(
    records: Table,
    trap: np.ndarray,
    layout: Layout,
    deployed: np.ndarray,
    occasions: int | None,
) -> Calendar:
    """`trap` and `deployed` are the positions in the layout of each record and each deployment."""
    reading, length = records.reading, _length(records.reading.occasion_length)
    deployments, ids = layout.deployments, layout.ids
    if "date" not in records:
        raise DataError(f"{records.name} has no dates. Name their column: columns={{'date': ...}}.")
    seen = read_moments(records, "date", ["date"], "time")
    if length < DAY:
        records.refuse("date", seen.date_only, "needs a time, as occasions are under a day long.")
    ends = _deployment_moments(deployments) if deployments is not None else []
    reading.stop_if_faulty()
    zone = _zone([*ends[:2], seen], reading)
    first = seen.in_zone(zone)
    last = first + seen.date_only * (DAY - INSTANT)
    opens, closes = _period(reading, zone)
    inside = (last >= opens) & (first < closes)
    if not inside.all():
        reading.warn(
            f"{records.name}: left out {counted((~inside).sum(), 'record')} outside the period."
        )
    if deployments is not None:
        spans = list(_running(deployments, deployed, ends, zone, trap + 1j * (first // DAY)))
    elif layout.days is not None:
        spans = list(_days_run(layout, layout.days))
    else:
        start, end = _assumed_period(
            records.select(inside), first[inside], opens, closes, length, occasions
        )
        spans = [Span(j, start, end, start, end) for j in range(len(ids))]
    reading.stop_if_faulty()
    spans = [s._replace(start=max(s.start, opens), end=min(s.end, closes)) for s in spans]
    if not (spans := [span for span in spans if span.end > span.start]):
        raise DataError("No trap was running in the period. Check its dates and the deployments.")
    origin, last_end = min(span.start for span in spans) // DAY * DAY, max(s.end for s in spans)
    if layout.days is not None:
        origin, last_end = layout.days[0], min(layout.days[-1] + DAY, closes)
    origin = opens if np.isfinite(opens) else origin
    duration = last_end - origin
    n_occasions = len(occasion_index(occasions or int(np.ceil(duration / length - 1e-9)), len(ids)))
    reading.note(
        f"{records.name}: {counted(n_occasions, 'occasion')} of {length / DAY:.4g} d, from "
        f"{as_date(origin)} until {as_date(origin + n_occasions * length)}."
    )
    if duration > 367 * DAY and reading.period is None:
        reading.warn(
            f"The survey runs from {as_date(origin)} to {as_date(origin + duration)}, which is "
            "long for a closed population. Check the dates, or choose a part with period=."
        )
    merged = np.array(list(_merged(spans)))
    moment, running = _place(merged, trap, first, last)
    typed = records.column("date")
    codes = typed.codes[records.selected]
    records.fault(
        inside & ~running & (trap >= 0),
        lambda n: (
            f"trap {ids[trap[n]]} was not running on {typed.texts[codes[n]]}. Correct the date, "
            "the camera's clock, or the trap's deployment and downtime."
        ),
    )
    occasion = np.where(inside, np.where(running, (moment - origin) // length + 1, np.nan), 0)
    effort, deployment = np.zeros((len(ids), n_occasions)), np.full((len(ids), n_occasions), -1)
    for span in sorted(spans, key=lambda span: span.start - span.end):
        reached, _ = _shares(span.start - origin, span.end - origin, length, n_occasions)
        cells = deployment[span.trap, reached]
        cells[cells < 0] = span.row
    for j, start, end, *_, weight in merged:
        reached, shares = _shares(start - origin, end - origin, length, n_occasions)
        effort[int(j), reached] += weight * shares
    return Calendar(occasion, effort, deployment)


def _length(given: Length | None) -> float:
    try:
        if isinstance(given, datetime.timedelta | np.timedelta64) or re.search(
            "[a-df-zA-Z:]", str(given)
        ):
            seconds = pd.Timedelta(given).total_seconds()
        else:
            seconds = float(str(given)) * DAY
    except (ValueError, TypeError):
        seconds = np.nan
    if not 1 <= seconds < np.inf:
        raise DataError(f"occasion_length is a number of days, or such as '12h', not {given!r}.")
    return float(seconds)


def _deployment_moments(table: Table) -> list[Moments]:
    """Start, end, and then the two ends of each downtime."""
    names = [name if name in table else f"{name}_time" for name in ("start", "end")]
    if absent := [name.removesuffix("_time") for name in names if name not in table]:
        raise DataError(
            f"{table.name} has no {absent[0]} of deployment. Name its column: "
            f"columns={{'{absent[0]}': ...}}."
        )
    down = table.runs.get("downtime", [])
    return [read_moments(table, name, names + down, f"{name}_time") for name in names] + [
        read_moments(table, name, names + down, optional=True) for name in down
    ]


def _zone(columns: list[Moments], reading: Reading) -> float:
    """The offset from UTC by which days are counted: that of the first deployment or record."""
    for moments in columns:
        if (given := np.isfinite(moments.offset)).any():
            zone = float(moments.offset[given][moments.clock[given].argmin()])
            if any(one.abbreviated for one in columns):
                raise DataError(
                    "Some times have an offset from UTC, and others a time zone in letters, which "
                    "may stand for several. Name it, as in timezone='America/Chicago'."
                )
            if any((np.isnan(m.offset) & ~m.date_only).any() for m in columns):
                reading.warn(f"Times without a time zone were taken to be in UTC{zone / 3600:+g}.")
            reading.note(f"Time zone: UTC{zone / 3600:+g}.")
            return zone
    reading.note(f"Time zone: {reading.timezone or 'none applied; times are as written'}.")
    return np.nan


def _period(reading: Reading, zone: float) -> tuple[float, float]:
    """The first and last instants asked for. A bare date means the whole of that day."""
    period = (None, None) if reading.period is None else reading.period
    if not isinstance(period, tuple | list | np.ndarray | pd.Index) or len(period) != 2:
        raise DataError("period is a first and a last date, such as ('2024-03-01', '2024-04-30').")
    options = Table.of("The options", {"period": [as_text(end) for end in period]}, reading)
    ends = read_moments(options, "period", ["period"], optional=True)
    reading.stop_if_faulty()
    opens, closes = ends.in_zone(zone) + ends.date_only * np.array([0, DAY])
    return -np.inf if np.isnan(opens) else opens, np.inf if np.isnan(closes) else closes


def _assumed_period(
    records: Table,
    times: np.ndarray,
    opens: float,
    closes: float,
    length: float,
    occasions: int | None,
) -> tuple[float, float]:
    reading = records.reading
    if not len(times):
        raise DataError(f"{records.name} has no records in the period. Check its dates.")
    if not (np.isfinite(opens) and np.isfinite(closes)):
        problem = "is far from the other dates. Correct it, or pass period= to say which to keep."
        records.refuse("date", _strays(times), problem)
        reading.stop_if_faulty()
    start = opens if np.isfinite(opens) else times.min() // DAY * DAY
    end = start + occasions * length if occasions else (times.max() // DAY + 1) * DAY
    end = closes if np.isfinite(closes) else end
    if not (np.isfinite(opens) and (occasions or np.isfinite(closes))):
        reading.warn(
            f"No deployments were given, so every trap was assumed to run from {as_date(start)} "
            f"until {as_date(end)}. Give the traps a start and an end, or pass period=."
        )
    return start, end


def _strays(times: np.ndarray) -> np.ndarray:
    """The records of a day or two that lie a year from the rest, and any that lie ten years."""
    days, day = np.unique(times // DAY * DAY, return_inverse=True)
    cluster = np.cumsum(np.diff(days, prepend=days[0]) > STRAY)
    main = cluster == np.bincount(cluster[day]).argmax()
    few = np.bincount(cluster)[cluster] <= 2
    return np.asarray((~main & (few | (np.abs(days - days[main].mean()) > 12 * STRAY)))[day])


def _days_run(layout: Layout, days: np.ndarray) -> Iterator[Span]:
    """From effort with a column for each day, as in camtrapR's operation matrix."""
    if (gaps := np.diff(days) != DAY).any():
        raise DataError(
            f"The effort for {layout.name} has no column for the day after "
            f"{as_date(days[gaps.argmax()])}. Dated records need one for every day."
        )
    edges = np.append(days, days[-1] + DAY)
    for trap, effort in enumerate(layout.effort_matrix(len(days))):
        changes = np.flatnonzero(np.diff(effort, prepend=-1, append=-1))
        for first, after in pairwise(changes):
            if effort[first] > 0:
                start, end = edges[first], edges[after]
                yield Span(trap, start, end, start, end - INSTANT, effort=effort[first])


def _running(
    table: Table, trap: np.ndarray, ends: list[Moments], zone: float, recorded: np.ndarray
) -> Iterator[Span]:
    """Each deployment, less its downtime. `recorded` is trap + 1j * day for each record."""
    low = np.array([moments.in_zone(zone) for moments in ends])
    slack = np.array([moments.date_only for moments in ends]) * (DAY - INSTANT)
    middle, high = low + np.round(slack / 2), low + slack
    table.fault(
        (high[1::2] < low[::2]).any(axis=0),
        lambda _: "a deployment or downtime ends before it starts. Correct its dates.",
    )
    table.fault(
        (np.isnan(low[::2]) != np.isnan(low[1::2])).any(axis=0),
        lambda _: "a downtime has only one end. If the trap never ran again, give its last day.",
    )
    # Where noon would leave no time between two ends, take half of the time that they allow.
    squeezed, quarter = middle[1::2] <= middle[::2], np.round((high[1::2] - low[::2]) / 4)
    middle[::2] = np.where(squeezed & (slack[::2] > 0), low[::2] + quarter, middle[::2])
    middle[1::2] = np.where(squeezed & (slack[1::2] > 0), high[1::2] - quarter, middle[1::2])
    # A downtime takes the whole of its first and last days, unless a record shows otherwise.
    bare = slack[2:] > 0
    ran = bare & np.isin(trap + 1j * (low[2:] // DAY), recorded) if bare.any() else bare
    if ran.any():
        table.reading.warn(
            f"{table.where(int(ran.any(axis=0).argmax()))}: there are records on the first or last "
            "day of a downtime, so the trap was taken to run for half of that day."
        )
    whole = np.zeros(low.shape, bool)
    whole[2:] = bare & ~ran
    middle = np.where(whole, low + DAY * (np.arange(len(low)) % 2)[:, None], middle)
    low, high = np.where(whole, middle, low), np.where(whole, middle - INSTANT, high)
    for row in np.flatnonzero(trap >= 0).tolist():
        (start, end, *down), first, last = middle[:, row], low[:, row], high[:, row]
        earliest = first[0]
        gaps = [n for n in range(2, len(down) + 2, 2) if middle[n, row] < end]
        for n in sorted(gaps, key=lambda n: middle[n, row]):
            if middle[n, row] > start:
                yield Span(trap[row], start, middle[n, row], earliest, last[n], row)
            if middle[n + 1, row] > start:
                start, earliest = middle[n + 1, row], first[n + 1]
        yield Span(trap[row], start, end, earliest, last[1], row)


def _merged(spans: list[Span]) -> Iterator[Span]:
    """Two cameras at one station count once while both run."""
    current, *others = sorted(spans)
    for span in others:
        if (span.trap, span.effort) == (current.trap, current.effort) and span.start <= current.end:
            current = current._replace(
                end=max(span.end, current.end),
                earliest=min(span.earliest, current.earliest),
                latest=max(span.latest, current.latest),
            )
        else:
            yield current
            current = span
    yield current


def _place(
    spans: np.ndarray, trap: np.ndarray, first: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each record, the nearest moment when its trap ran, and whether its date allows that."""
    owner, start, end, earliest, latest, *_ = spans.T
    middle = np.where(last > first, first + DAY / 2, first)
    # Complex numbers sort by their real part first, which orders these by trap and then by time.
    after = np.searchsorted(owner + 1j * start, trap + 1j * middle, "right")
    moment, running = np.full(len(trap), np.nan), np.zeros(len(trap), bool)
    for span in np.minimum(after, len(spans) - 1), np.maximum(after - 1, 0):
        fits = (owner[span] == trap) & (earliest[span] <= last) & (first <= latest[span])
        moment = np.where(fits, np.clip(middle, start[span], end[span] - INSTANT), moment)
        running |= fits
    return moment, running


def _shares(start: float, end: float, length: float, n_occasions: int) -> tuple[slice, np.ndarray]:
    """The occasions that a span reaches, and the share of each that it covers."""
    low, high = (min(int(k), n_occasions) for k in (start // length, np.ceil(end / length)))
    edges = (np.arange(low, high + 1) * length).clip(start, end)
    return slice(low, high), (edges[1:] - edges[:-1]) / length
