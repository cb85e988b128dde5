"""Random places in searched shapes, from which animals' finds are picked."""

import numpy as np
import shapely

from scrmodels.limits import MAX_SIMULATED_PAIRS
from scrmodels.survey.shapes import along
from scrmodels.survey.traps import Traps


def near_places(
    xy: np.ndarray, traps: Traps, reach: float, rate: float, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """For each animal, a Poisson process of `rate` in the shapes within `reach` of its centre.

    The rate is per unit of `traps.size`. Returns each place's animal, trap, distance, x and y.
    """
    found = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros((0, 2)))]
    for trap, shape in enumerate(traps.geometry):
        for part in shapely.get_parts(shape):
            corners = np.reshape(part.bounds, (2, 2))
            low, high = np.maximum(xy - reach, corners[0]), np.minimum(xy + reach, corners[1])
            sizes = (high - low).prod(axis=1) if traps.dimension == 2 else part.length
            expected = rate * sizes / traps.size_unit * (high >= low).all(axis=1)
            if expected.sum() > MAX_SIMULATED_PAIRS:
                raise ValueError(
                    f"{len(xy):,} animals could leave more than {MAX_SIMULATED_PAIRS:,} finds. "
                    "Simulate a smaller population or a lower lam0, or use firmer priors."
                )
            animal = np.repeat(np.arange(len(xy)), rng.poisson(expected))
            if traps.dimension == 2:
                place = rng.uniform(low[animal], high[animal])
                kept = shapely.contains_xy(part, *place.T)
            else:
                place = along(part, rng.uniform(0, part.length, len(animal)))
                kept = np.ones(len(animal), bool)
            distance = np.hypot(*(place - xy[animal]).T)
            kept &= distance <= reach
            found.append((animal[kept], np.full(kept.sum(), trap), distance[kept], place[kept]))
    return tuple(map(np.concatenate, zip(*found, strict=True)))
