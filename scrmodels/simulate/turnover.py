"""Simulated populations in which animals die, are recruited and move between sessions."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scrmodels.habitat.habitat import Habitat
from scrmodels.simulate.design import Seed, Simulation
from scrmodels.simulate.marked import animal_ids, closed
from scrmodels.survey.marked import Survey
from scrmodels.survey.sessions import Sessions
from scrmodels.survey.traps import DENSITY_AREAS, Traps

# From a number of moves and a generator, to their lengths in units of sigma_move.
Lengths = Callable[[int, np.random.Generator], np.ndarray]

LENGTHS: dict[str, Lengths] = {
    "normal": lambda n, rng: rng.rayleigh(size=n),
    "exponential": lambda n, rng: rng.gamma(2, size=n),
}
MAX_ANIMALS, MAX_TRIES = 1_000_000, 10_000


def open_population(
    traps: Traps | Sequence[Traps],
    habitat: Habitat,
    *,
    sessions: int,
    D: float,
    phi: ArrayLike,
    f: ArrayLike,
    sigma: float,
    p0: float | None = None,
    lam0: float | None = None,
    movement: str | Lengths | None = None,
    sigma_move: float | None = None,
    intervals: ArrayLike = 1.0,
    recovery: float = 0.0,
    detector: str = "proximity",
    occasions: int | Sequence[int] = 5,
    detection: str = "halfnormal",
    random_seed: Seed = None,
) -> Simulation:
    """Simulate the sessions "1", "2", ... of an open population.

    Parameters
    ----------
    traps, occasions
        For all sessions, or one for each.
    sessions, D
        How many there are, and the expected density in the first.
    phi, f, intervals
        Survival and recruitment per unit of time, and the times between sessions: one for all, or
        one for each interval. The number of recruits is Poisson, from the expected population.
    movement, sigma_move
        "normal", "exponential", or a function that draws lengths of moves; and their scale over
        one unit of time. A move out of the habitat is drawn again.
    recovery
        The chance that a marked animal's death becomes known. The truth then lists `deaths`.
    habitat, sigma, p0, lam0, detector, detection, random_seed
        As in `closed`.

    Returns
    -------
    Simulation
        The study. Its truth has `alive`, by animal and session, beside the fit's variables.

    Examples
    --------
    >>> truth = {"D": 5, "phi": 0.7, "f": 0.3, "sigma": 20, "p0": 0.2}
    >>> study = scr.simulate.open_population(traps, habitat, sessions=4, random_seed=1, **truth)
    """
    rng, names = np.random.default_rng(random_seed), [str(n + 1) for n in range(sessions)]
    layouts = [traps] * sessions if isinstance(traps, Traps) else list(traps)
    try:
        lives, joins, times = (np.broadcast_to(v, sessions - 1) for v in (phi, f, intervals))
        designs = list(zip(layouts, np.broadcast_to(occasions, sessions).tolist(), strict=True))
    except ValueError:
        raise ValueError(
            f"Give one value, or {sessions - 1} of phi, f and intervals, and {sessions} of traps "
            "and occasions."
        ) from None
    if not (D >= 0 and np.all((lives >= 0) & (lives <= 1) & (joins >= 0) & (times > 0))):
        raise ValueError("phi must be from 0 to 1, D and f 0 or more, and intervals positive.")
    lengths = LENGTHS.get(movement) if isinstance(movement, str) else movement
    if (lengths is None) != (movement is None) or (movement is None) != (sigma_move is None):
        raise ValueError(f"Give sigma_move with movement: a function or one of {list(LENGTHS)}.")

    area = habitat.area / DENSITY_AREAS[layouts[0].unit][1]
    density = D * np.cumprod([1, *(lives + joins) ** times])
    expected = area * (density - np.r_[0, density[:-1] * lives**times])
    if expected.sum() > MAX_ANIMALS:
        raise ValueError(f"There would be {expected.sum():,.0f} animals, past {MAX_ANIMALS:,}.")
    entry = np.repeat(np.arange(sessions), rng.poisson(expected.clip(0)))
    ids, xy = animal_ids(len(entry)), habitat.random_points(len(entry), rng)
    alive, surveys = entry[:, None] == np.arange(sessions), {}
    deaths: dict[str, str] = {}
    marked = np.zeros(len(ids), bool)
    for n, (layout, length) in enumerate(designs):
        here = np.flatnonzero(alive[:, n])
        seen = closed(
            layout,
            habitat,
            centres=xy[here],
            sigma=sigma,
            p0=p0,
            lam0=lam0,
            detector=detector,
            occasions=length,
            detection=detection,
            random_seed=rng,
        ).survey.captures
        animal = here[pd.Index(animal_ids(len(here))).get_indexer(seen["animal"])]
        captures, marked[animal] = seen.assign(animal=ids[animal]), True
        surveys[names[n]] = Survey(layout, captures, detector=detector, occasions=length)
        if n + 1 == sessions:
            break
        survives = rng.random(len(here)) < lives[n] ** times[n]
        found = marked[here] & ~survives & (rng.random(len(here)) < recovery)
        deaths |= dict.fromkeys(ids[here[found]], names[n])
        alive[here := here[survives], n + 1] = True
        if lengths and sigma_move:
            xy[here] = _moved(xy[here], habitat, lengths, sigma_move * np.sqrt(times[n]), rng)

    truth: dict[str, object] = {"N": alive.sum(axis=0), "D": density, "N_super": len(ids)}
    truth |= {"recruits": np.bincount(entry, minlength=sessions)[1:], "D_first": D}
    truth |= {"phi": phi, "f": f, "growth": lives + joins, "sigma": sigma}
    given = {"p0": p0, "lam0": lam0, "sigma_move": sigma_move}
    truth |= {name: value for name, value in given.items() if value is not None}
    truth |= {"recovery": recovery, "deaths": deaths} if recovery else {}
    return Simulation(
        Sessions(surveys), habitat, truth | {"alive": pd.DataFrame(alive, ids, names)}
    )


def _moved(
    xy: np.ndarray, habitat: Habitat, lengths: Lengths, scale: float, rng: np.random.Generator
) -> np.ndarray:
    moved, todo = xy.copy(), np.arange(len(xy))
    for _ in range(MAX_TRIES):
        step = scale * lengths(len(todo), rng) * np.exp(2j * np.pi * rng.random(len(todo)))
        moved[todo] = xy[todo] + np.column_stack([step.real, step.imag])
        if not len(todo := todo[~habitat.contains(moved[todo])]):
            return moved
    raise ValueError("Moves nearly always leave the habitat. Use a smaller sigma_move.")
