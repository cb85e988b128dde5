"""Dates and times, in the ways that people and cameras write them."""

import calendar
import datetime
import re
from collections.abc import Iterable
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from scrmodels.errors import DataError
from scrmodels.readers.tables.cells import Column
from scrmodels.readers.tables.table import Table

DAY = 86_400.0
EPOCH = datetime.date(1970, 1, 1)
EXCEL_EPOCH = (datetime.date(1899, 12, 30) - EPOCH).days
ORDERS = ("dmy", "mdy", "ymd")
# Spelt out, because the calendar module's names follow the locale.
MONTHS = "january february march april may june july august september october november december"
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W*")
TIME_STARTS = re.compile(r"[ T_](?=\d{1,2}:\d\d)")
TIME = re.compile(
    r"(\d{1,2})(?:[:h]?(\d\d))(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:(z|utc|gmt)|([a-z]{2,4}t))?\s*(?:([+-])(\d\d?):?(\d\d)?)?"
)
# Ends a time from R that is kept in UTC, and does not say on which clock it was read.
NO_ZONE = " (no zone)"
# In place of an offset: for such a time, and for a zone such as CST, which has several meanings.
UNSTATED, ABBREVIATED = np.inf, -np.inf
ISO_STAMPS = re.compile(r"(?:\d{4}-\d\d-\d\d[ T]\d\d:\d\d.*+\n?)++")
EXCEL_SERIAL = re.compile(r"([2-6]\d{4})(?:[.,](\d+))?")


class Moments(NamedTuple):
    """Seconds since 1970 by the clock as written. `offset` from UTC is NaN where none is given."""

    clock: np.ndarray
    offset: np.ndarray
    date_only: np.ndarray
    abbreviated: bool

    def in_zone(self, offset: float) -> np.ndarray:
        return self.clock + np.nan_to_num(offset - self.offset)


def day_number(text: str, order: str) -> float:
    """Days since 1970, or NaN. `order` settles only the dates that do not show their own."""
    if serial := EXCEL_SERIAL.fullmatch(text):
        return int(serial[1]) + EXCEL_EPOCH
    text = WEEKDAY.sub("", text.casefold())
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bof\b", "", text))
    if len(parts) != 3 or max(map(len, parts)) > 9:
        return np.nan
    if words := [n for n, part in enumerate(parts) if not part.isdigit()]:
        word = parts[words[0]]
        months = [n for n, month in enumerate(MONTHS.split(), 1) if month.startswith(word)]
        if len(words) > 1 or len(word) < 3 or not months or words[0] == 2:
            return np.nan
        parts[words[0]], order = str(months[0]), "mdy" if words[0] == 0 else "dmy"
    fields = dict(zip("ymd" if len(parts[0]) == 4 else order, parts, strict=True))
    year, month, day = (int(fields[letter]) for letter in "ymd")
    if len(fields["y"]) == 2:
        year += 2000 if year < 69 else 1900
    if not (1800 < year < 2200 and 1 <= month <= 12):
        return np.nan
    if not 1 <= day <= calendar.monthrange(year, month)[1]:
        return np.nan
    return (datetime.date(year, month, day) - EPOCH).days


def time_of_day(text: str) -> tuple[float, float]:
    """Seconds since midnight and the offset from UTC. Each is NaN if it is not there."""
    if re.fullmatch(r"0[.,]\d{3,}|0", text):  # a spreadsheet's share of a day
        return round(float(text.replace(",", ".")) * DAY), np.nan
    if text.endswith(NO_ZONE):
        return time_of_day(text.removesuffix(NO_ZONE))[0], UNSTATED
    if not (found := TIME.fullmatch(text.casefold())):
        return np.nan, np.nan
    hour, minute, second, half, utc, letters, sign, zone_hours, zone_minutes = found.groups()
    hours, seconds = int(hour), float((second or "0").replace(",", "."))
    total = (hours % 12 + 12 * (half == "p") if half else hours) * 3600 + int(minute) * 60 + seconds
    if total > DAY or int(minute) > 59 or seconds >= 61 or (half and hours > 12):
        return np.nan, np.nan
    if sign:
        return total, int(f"{sign}1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60)
    return total, 0.0 if utc else ABBREVIATED if letters else np.nan


def split_moment(text: str) -> tuple[str, str]:
    if found := TIME_STARTS.search(text):
        return text[: found.start()], text[found.end() :]
    if (serial := EXCEL_SERIAL.fullmatch(text)) and serial[2]:
        return serial[1], f"0.{serial[2]}000"
    return text, ""


def settle_order(days: Iterable[str], name: str, given: str | None) -> str:
    """The order of day, month and year under which the most dates exist, if only one does."""
    if given is not None:
        return given
    texts = sorted(set(days))
    # Years come first, in two digits, only where dashes separate them.
    orders = ORDERS if any(re.fullmatch(r"\d\d-\d\d-\d\d", t) for t in texts) else ORDERS[:2]
    readings = np.array([[day_number(text, order) for text in texts] for order in orders])
    valid = np.isfinite(readings)
    # One slip of the finger must not settle it: an order that fails where another holds is ruled
    # out only if the other never fails in its turn.
    best = np.flatnonzero((valid == valid.any(axis=0)).all(axis=1))
    if not len(best):
        first, second = (texts[int((valid.any(axis=0) & ~row).argmax())] for row in valid[:2])
        raise DataError(
            f"{name} mixes orders of day and month, as in {second!r} and {first!r}. Write dates as "
            "2024-03-31, or pass date_order='dmy' or 'mdy' to list the rows that differ."
        )
    differs = (np.abs(readings[best] - readings[best[0]]) > 0).any(axis=0)
    if differs.any():
        choices = " or ".join(repr(orders[n]) for n in best)
        raise DataError(
            f"{name}: the date {texts[int(differs.argmax())]!r} is ambiguous, and no other shows "
            f"which number is the day and which the month. Pass date_order={choices}, or write "
            "dates as 2024-03-31."
        )
    return orders[best[0]]


def read_moments(
    table: Table, name: str, among: list[str], time: str | None = None, *, optional: bool = False
) -> Moments:
    """A column of dates, with times in it or in the column `time`. NaN where missing or faulty.

    `among` is all the table's columns of dates, which share one order of day and month.
    """
    reading, column = table.reading, table.column(name)
    time = time if time in table else None
    parts = table.once(("moments", name), lambda: _parsed(table, name, among, time))
    clock, offset, date_only, missing, bad_date, bad_time = (part[table.selected] for part in parts)
    table.refuse(name, bad_date, "is not a date. Write it as 2024-03-31 or 2024-03-31 14:05.")
    if time is not None:
        table.refuse(time, bad_time, "is not a time. Write it as 14:05.")
    if not optional:
        table.fault(missing, lambda _: f"{table.header(name)} is missing. Fill it in.")
    if reading.timezone is None and (offset == UNSTATED).any():
        raise DataError(
            f"{table.name}: R saved the times in {column.label} with no time zone, so they depend "
            "on the computer. Pass the time zone in which R showed them: timezone='Europe/Oslo'."
        )
    abbreviated = offset == ABBREVIATED
    offset = np.where(abbreviated, np.nan, np.where(offset == UNSTATED, 0, offset))
    if reading.timezone is not None and (known := np.isfinite(clock - offset)).any():
        instants = pd.to_datetime(np.round((clock - offset)[known]), unit="s", utc=True)
        local = instants.tz_convert(reading.timezone).tz_localize(None) - instants.tz_localize(None)
        clock = clock + np.nan_to_num(-offset)
        clock[known] += local.total_seconds()
        offset[:] = np.nan
    return Moments(clock, offset, date_only, bool(abbreviated.any()))


def _parsed(table: Table, name: str, among: list[str], time: str | None) -> list[np.ndarray]:
    """Clock and offset, and which cells have no time, no date, a bad date and a bad time."""

    def halves(column: str) -> tuple[Column, Column]:
        return table.once(("halves", column), lambda: _halves(table.column(column)))

    def order_of_table() -> str:
        days = (day for column in among for day in halves(column)[0].texts)
        return settle_order(days, table.name, table.reading.date_order)

    order = table.once("date order", order_of_table)
    days, times = halves(name)
    day = days.each(lambda text: day_number(text, order), float)
    if (days.each(lambda text: day_number(text, "ymd"), float) != day)[np.isfinite(day)].any():
        example = days.texts[days.codes[np.isfinite(day).argmax()]]
        read_as = as_date(day_number(example, order) * DAY)
        table.reading.note(f"{table.name}: dates such as {example} were read as {read_as}.")
    separate = np.zeros(len(days), bool)
    if time is not None:
        alone = table.column(time).mapped(_time_part)
        digits = [len(text) if text.isdigit() else np.inf for text in alone.given]
        if 3 <= max(digits, default=0) <= 4:  # hhmm as a number, which drops the zeros of 0045
            alone = alone.mapped(lambda text: text.zfill(4))
        # A full timestamp knows more than a copy of its time does: it may have an offset.
        separate = times.each(lambda text: not text or time_of_day(text)[0] == 0, bool)
        separate &= ~table.column(time).missing
        times = Column(np.where(separate, alone.cells, times.cells))
    seconds, offset = times.each(time_of_day, float).reshape(-1, 2).T
    date_only = (times.texts == "")[times.codes]
    bad_time = np.isnan(seconds) & ~date_only
    bad_date = ~days.missing & (np.isnan(day) | (bad_time & ~separate))
    clock = day * DAY + np.where(date_only, 0, seconds)
    return [clock, offset, date_only, days.missing, bad_date, bad_time & separate]


def _halves(column: Column) -> tuple[Column, Column]:
    if ISO_STAMPS.fullmatch("\n".join(column.texts)):  # a camera's, and nearly all different
        return column.mapped(itemgetter(slice(10))), column.mapped(itemgetter(slice(11, None)))
    days, times = column.each(split_moment).reshape(-1, 2).T
    if any(times):  # a spreadsheet's day numbers: among other times, a whole one is midnight
        times[(times == "") & column.each(lambda t: bool(EXCEL_SERIAL.fullmatch(t)), bool)] = "0"
    return Column(days), Column(times)


def _time_part(text: str) -> str:
    """Spreadsheets may put a date of their own before a time."""
    return split_moment(text)[1] or text


def as_date(seconds: float) -> str:
    return str(pd.Timestamp(round(seconds), unit="s")).removesuffix(" 00:00:00")
