"""One call of a reader: its options, the faults found so far, and notices to the user."""

import inspect
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, SupportsInt

from scrmodels.errors import DataError, DataWarning

Columns = Mapping[str, str | Sequence[str] | None]
CHOICES = {
    "unit": ("m", "km"),
    "decimal": (None, ".", ","),
    "date_order": (None, "dmy", "mdy", "ymd"),
}


@dataclass
class Reading:
    unit: str = "m"
    crs: Any = None
    columns: Columns | None = None
    species: str | None = None
    occasion_length: Any = None
    period: tuple[Any, Any] | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    faults: list[str] = field(default_factory=list)
    # The entries of `columns` that some table had. A misspelt one must not pass unnoticed.
    columns_found: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                allowed = " or ".join(repr(choice) for choice in choices if choice)
                raise DataError(f"{name} must be {allowed}, not {getattr(self, name)!r}.")
        if self.period is not None and not self.dated:
            raise DataError("period is for dated records. Pass occasion_length as well, in days.")

    @property
    def dated(self) -> bool:
        return self.occasion_length is not None

    def stop_if_faulty(self) -> None:
        if self.faults:
            raise DataError(dict.fromkeys(self.faults))


def notify(message: str) -> None:
    """Warn from the user's own line, however deep in the readers the doubt arose."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("scrmodels."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def listed(values: Iterable[Any], most: int = 8) -> str:
    items = [str(value) for value in values]
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def counted(number: SupportsInt, noun: str) -> str:
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"
