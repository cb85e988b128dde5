"""What models of unmarked animals share: room for N, a first guess at who was counted, a source."""

from collections.abc import Callable

import numpy as np

from scrmodels.limits import MAX_ANIMAL_OCCASIONS
from scrmodels.parts.slots import check_max_n

BOOK = (
    "Royle, J. A., Chandler, R. B., Sollmann, R. and Gardner, B. (2013). Spatial "
    "Capture-Recapture, chapter 18. Academic Press."
)


def check_slots(max_n: int, at_once: int, n_occasions: int) -> int:
    """`max_n`, if it holds the most animals detected `at_once` and is within the limit."""
    slots = check_max_n(max_n, at_least=at_once)
    if slots * n_occasions > MAX_ANIMAL_OCCASIONS:
        raise ValueError(
            f"max_n = {slots:,} on {n_occasions:,} occasions is past the limit of "
            f"{MAX_ANIMAL_OCCASIONS:,} animal-occasions. Lower max_n, or fit a smaller area."
        )
    return slots


def link_detections(
    place: np.ndarray,
    moment: np.ndarray,
    distance: Callable[[np.ndarray, int], np.ndarray],
    max_n: int,
) -> tuple[np.ndarray, np.ndarray]:
    """An animal for each detection, never twice at one moment, and each animal's home place.

    An animal is used again at its own place and, once there are `max_n`, at the nearest.
    """
    animal, home = np.zeros(len(place), int), np.zeros(max_n, int)
    busy_at, n = np.full(max_n, -1), 0
    for t in np.argsort(moment, kind="stable"):
        gap = np.where(busy_at[:n] == moment[t], np.inf, distance(home[:n], place[t]))
        least = gap.min(initial=np.inf)
        if least > 0 and n < max_n:
            animal[t], home[n] = n, place[t]
            n += 1
        elif np.isfinite(least):
            animal[t] = gap.argmin()
        else:
            raise ValueError(f"max_n = {max_n} is too few animals for these counts. Raise max_n.")
        busy_at[animal[t]] = moment[t]
    return animal, home[:n]
