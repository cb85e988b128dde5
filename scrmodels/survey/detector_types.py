"""The types of detector, and what their records can hold."""

from collections.abc import Collection

from scrmodels.errors import DataError
from scrmodels.survey.notices import listed

# Those that every model of marked animals takes.
USUAL = ("proximity", "multi", "count")
# Each with the dimension of the shapes that are searched.
SEARCHES = {"polygon": 2, "polygonX": 2, "transect": 1, "transectX": 1}
DETECTORS = (*USUAL, "binomial", *SEARCHES, "signal")
# An animal may be recorded several times by one of these on an occasion,
REPEATING = ("count", "binomial", "polygon", "transect")
# and at most once by all of these together.
EXCLUSIVE = ("multi", "polygonX", "transectX")
# The start of the line, in a survey's account, that says its traps were of this type.
SINGLE_CATCH = "Single-catch traps are fitted as multi-catch"


def require_detector(detector: str, allowed: Collection[str] = USUAL) -> None:
    if detector not in allowed:
        remedy = "acoustic_scr" if detector == "signal" else "closed_scr"
        raise DataError(
            f"This model cannot take {detector} detectors, only {listed(allowed)}. Use {remedy}."
        )
