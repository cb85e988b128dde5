"""The order of sessions in time, and the intervals between them."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from scrmodels import Sessions, Survey
from scrmodels.errors import DataError
from scrmodels.readers.tables.cells import natural_key
from scrmodels.survey.notices import notify

NUMBER = re.compile(r"\d+(?:\.\d+)?")


def in_order(sessions: Sessions) -> Sessions:
    """By the numbers in their names, or else as they were given."""
    if isinstance(sessions, Survey) or (isinstance(sessions, Sessions) and len(sessions) < 2):
        raise DataError(
            "An open population needs two or more sessions, and this study has one session. Read "
            "it with a session column, or use closed_scr."
        )
    if not isinstance(sessions, Sessions):
        raise TypeError(
            f"This model needs Sessions of marked animals, not {type(sessions).__name__}."
        )
    names = given = list(sessions)
    if (numbers := _numbers(given)) is not None:
        names = [given[position] for position in np.lexsort(numbers.T[::-1])]
        if given not in (names, sorted(given)):
            notify(
                f"The sessions were given as {given}, but are taken in the order of their numbers, "
                f"{names}. If that is not the order of time, rename them."
            )
    elif given in (sorted(given), sorted(given, key=natural_key)):
        notify(
            "The sessions' names do not show their order in time, and are taken alphabetically: "
            f"{names}. If that is wrong, start each name with its number, from 1."
        )
    return Sessions({name: sessions[name] for name in names}, covariates=sessions.covariates)


def checked_intervals(names: list[str], intervals: ArrayLike | None) -> np.ndarray:
    if intervals is None:
        numbers = _numbers(names)
        gaps = np.ones(1) if numbers is None or numbers.shape[1] > 1 else np.diff(numbers[:, 0])
        if np.ptp(gaps) > 1e-9:
            notify(
                f"The sessions {names} are not evenly numbered, but are taken to be one unit of "
                f"time apart. Give intervals, such as {gaps.round(6).tolist()}."
            )
        return np.ones(len(names) - 1)
    try:
        given = np.atleast_1d(np.asarray(intervals))
        # Durations would become counts of their own unit, such as nanoseconds.
        values = given.astype(float, casting="unsafe" if given.dtype == object else "same_kind")
    except (TypeError, ValueError):
        raise DataError(f"intervals must be numbers, not {intervals!r}.") from None
    if values.shape != (len(names) - 1,):
        raise DataError(
            f"{len(names)} sessions have {len(names) - 1} intervals between them, but intervals "
            f"has {values.size}."
        )
    for name, value in zip(names, values, strict=False):
        if not 0 < value < np.inf:
            raise DataError(
                f"intervals must be positive, but that after session {name} is {value:g}."
            )
    return values


def _numbers(names: Sequence[str]) -> np.ndarray | None:
    """By session, the numbers that give the order: a count from 1, one number, or a year first."""
    found = [NUMBER.findall(name) for name in names]
    counts = [float(match[0]) if (match := NUMBER.match(name)) else 0.0 for name in names]
    if sorted(counts) == list(range(1, len(names) + 1)):
        return np.array(counts)[:, None]
    if len({NUMBER.sub("0", name) for name in names}) > 1 or not found[0]:
        return None
    varying = [column for column in zip(*found, strict=True) if len(set(column)) > 1]
    if len(varying) > 1 and any(len(texts[0].partition(".")[0]) != 4 for texts in found):
        return None
    return np.array(varying, float).T
