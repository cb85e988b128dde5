"""Warnings about data, and the wording that they share with errors."""

import inspect
import warnings
from collections.abc import Iterable
from typing import SupportsInt

import numpy as np

from scrmodels.errors import DataWarning


def notify(message: str) -> None:
    """Warn from the user's own line, however deep in the package the doubt arose."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("scrmodels."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def listed(values: Iterable[object], most: int = 8) -> str:
    items = [str(value) for value in values]
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def counted(number: SupportsInt, noun: str) -> str:
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def rounded(length: float) -> str:
    """To three figures and with no exponent, as it would be typed: 16500 or 0.0125."""
    return np.format_float_positional(float(length), precision=3, fractional=False, trim="-")
