"""One call of a reader: its options, the faults found so far, and the account of its decisions."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar
from zoneinfo import available_timezones

import numpy as np

from scrmodels.errors import DataError
from scrmodels.readers.tables.cells import Column
from scrmodels.survey.detector_types import SEARCHES
from scrmodels.survey.immutable import Immutable
from scrmodels.survey.notices import listed, notify
from scrmodels.survey.projection import CrsLike

Columns = Mapping[str, str | Sequence[str] | None]
Length = float | str | datetime.timedelta | np.timedelta64
Moment = str | datetime.date | np.datetime64 | None
Data = TypeVar("Data", bound=Immutable)
CHOICES = {
    "unit": ("m", "km"),
    "decimal": (None, ".", ","),
    "date_order": (None, "dmy", "mdy", "ymd"),
}
# Leaving one of these unused changes the estimate, so it is worth a warning.
WEIGHTY = ("effort", "usage", "session", "count", "died")


@dataclass
class Reading:
    unit: str = "m"
    crs: CrsLike | None = None
    columns: Columns | None = None
    species: str | None = None
    occasion_length: Length | None = None
    period: tuple[Moment, Moment] | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    # As the user gave it, which settles usage that can be read in two ways.
    occasions: object = None
    tolerance: float | None = None
    # As the user or the file names it.
    detector: str = ""
    faults: list[str] = field(default_factory=list)
    # The entries of `columns` that some table had. A misspelt one must not pass unnoticed.
    columns_found: set[str] = field(default_factory=set)
    tables: list[tuple[str, list[Column]]] = field(default_factory=list)
    # Each with the session that was being read, or None if it holds for them all.
    notes: list[tuple[str, str | None]] = field(default_factory=list)
    session: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                allowed = " or ".join(repr(choice) for choice in choices if choice)
                raise DataError(f"{name} must be {allowed}, not {getattr(self, name)!r}.")
        for name in "period", "timezone":
            if getattr(self, name) is not None and not self.dated:
                raise DataError(f"{name} is for dated records. Pass occasion_length too, in days.")
        if self.timezone is not None and self.timezone not in available_timezones():
            raise DataError(f"timezone is a name such as 'Europe/Oslo', not {self.timezone!r}.")

    @property
    def dated(self) -> bool:
        return self.occasion_length is not None

    @property
    def dimension(self) -> int:
        """0 where traps are points, 1 for transects and 2 for polygons."""
        return SEARCHES.get(self.detector, 0)

    def note(self, line: str) -> None:
        self.notes.append((line, self.session))

    def warn(self, line: str) -> None:
        self.note(line)
        notify(line)

    def stop_if_faulty(self) -> None:
        if self.faults:
            raise DataError(dict.fromkeys(self.faults))

    def accounted(self, data: Data, session: str | None = None) -> Data:
        """The finished data, with the account of how they were read."""
        return data.with_account(self.account(session))

    def account(self, session: str | None = None) -> list[str]:
        lines = [*self._uses, *(line for line, about in self.notes if about in (None, session))]
        printable = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
        return list(dict.fromkeys(printable))

    @cached_property
    def _uses(self) -> list[str]:
        self.session = None
        return [f"{name}: {'; '.join(self._uses_in(name, cols))}." for name, cols in self.tables]

    def _uses_in(self, name: str, columns: list[Column]) -> Iterator[str]:
        uses: dict[str, list[str]] = {}
        for column in columns:
            uses.setdefault(column.use or "ignored", []).append(column.label)
            if not column.use and column.role in WEIGHTY and len(column.texts) > 1:
                self.warn(f"{name}: {column.label} looks like {column.role}, but was not used.")
        for use in sorted(uses, key=lambda use: use.startswith("ignored")):
            yield f"{use} = {listed(uses[use], 12 if use.startswith(WEIGHTY) else 200)}"
