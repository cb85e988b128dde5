"""Comparing fits by how well they predict a left-out animal."""

from collections.abc import Mapping

import arviz as az
import pandas as pd

from scrmodels.compat import Fit
from scrmodels.engine.classes import MIXTURE
from scrmodels.results.stored import Stored

# What must be the same in two fits for their likelihoods to be of the same events.
EVENTS = (
    "record_animal",
    "record_occasion",
    "record_trap",
    "record_times",
    "effort",
    "death_occasion",
)


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """`az.compare` by leave-one-animal-out cross-validation, where that means something."""
    stored = {name: Stored(fit) for name, fit in fits.items()}
    if len(stored) < 2:
        raise ValueError("Give two or more fits, as a dict from a name to a fit.")
    for name, one in stored.items():
        if "log_likelihood" not in one.groups:
            raise ValueError(
                f"{name!r} is a {one.builder} fit, which has no likelihood by animal. Only models "
                "with the centres or fields integrated out can be compared."
            )
    (first_name, first), *others = stored.items()
    for name, other in others:
        pair = f"{first_name!r} and {name!r} cannot be compared"
        if not _same_detections(first, other):
            raise ValueError(f"{pair}: they were fitted to different detections or effort.")
        if _detector(first) != _detector(other):
            raise ValueError(
                f"{pair}: one has {_detector(first)} detectors, and one {_detector(other)}."
            )
        if different := _classes(first) ^ _classes(other):
            label = different.pop()
            raise ValueError(
                f"{pair}: only one of them also predicts each animal's {label}. Build the other "
                f"with classes={label!r}."
            )
    return az.compare(dict(fits))


def _same_detections(first: Stored, other: Stored) -> bool:
    return first.sessions == other.sessions and all(
        first.survey_group(n)[list(EVENTS)].equals(other.survey_group(n)[list(EVENTS)])
        for n in range(len(first.sessions) or 1)
    )


def _detector(stored: Stored) -> str:
    return (
        "proximity"
        if "geostatistical" in stored.builder
        else stored.survey_group().attrs["detector"]
    )


def _classes(stored: Stored) -> set[str]:
    names = {
        str(name).removeprefix("N_") for name in stored.posterior if str(name).startswith("N_")
    }
    return (names & set(map(str, stored.posterior.dims))) - {MIXTURE}
