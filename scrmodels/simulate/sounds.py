"""Simulated calls, as an array of microphones hears them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scrmodels.habitat.habitat import Habitat
from scrmodels.simulate.design import Seed, Simulation
from scrmodels.simulate.marked import animal_ids, near_pairs, population
from scrmodels.survey.marked import Survey
from scrmodels.survey.projection import METRES
from scrmodels.survey.traps import DENSITY_AREAS, Traps


def acoustic(
    traps: Traps,
    habitat: Habitat,
    *,
    threshold: float,
    beta0: float,
    beta1: float,
    sd_signal: float,
    N: int | None = None,
    D: float | None = None,
    centres: ArrayLike | None = None,
    detection: str = "linear",
    sd_toa: float | None = None,
    sound_speed: float = 340.0,
    random_seed: Seed = None,
) -> Simulation:
    """Simulate microphones' signals, of calls from independent places.

    Parameters
    ----------
    beta0, beta1, sd_signal
        The mean signal at the source, its change with distance, and the SD about it.
    sd_toa
        In seconds. With it, the signals have times of arrival.
    traps, habitat, N, D, centres, random_seed
        As in `closed`, with calls for animals.
    threshold, detection, sound_speed
        As in `acoustic_scr`, with a named curve.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> truth = {"N": 100, "beta0": 70, "beta1": -0.4, "sd_signal": 2}
    >>> study = scr.simulate.acoustic(traps, habitat, threshold=50, random_seed=1, **truth)
    """
    if detection not in ("linear", "spherical"):
        raise ValueError(f"detection is 'linear' or 'spherical', not {detection!r}.")
    if not (sd_signal > 0 and beta1 <= 0):
        raise ValueError("sd_signal must be positive, and beta1 0 or less.")
    rng, area = np.random.default_rng(random_seed), habitat.area / DENSITY_AREAS[traps.unit][1]
    xy = population(habitat, N, None if D is None else D * area, centres, rng)
    reach = max(beta0 + 8 * sd_signal - threshold, 0) / -beta1 + 1 if beta1 else np.inf
    call, trap, distance = near_pairs(xy, traps, reach)
    metres, per_metre = distance * METRES[traps.unit], beta1 / METRES[traps.unit]
    mean = beta0 + per_metre * metres
    if detection == "spherical":
        mean = np.where(metres > 1, mean - per_metre - 20 * np.log10(metres.clip(1)), beta0)
    ids, signal = animal_ids(len(xy)), rng.normal(mean, sd_signal)
    captures = {"animal": ids[call], "occasion": 1, "trap": traps.ids[trap], "signal": signal}
    truth = {"N": len(xy), "D": len(xy) / area if D is None else D}
    truth |= {"beta0": beta0, "beta1": beta1, "sd_signal": sd_signal}
    if sd_toa is not None:
        made = rng.uniform(0, 600, len(xy))
        captures["toa"] = rng.normal(made[call] + metres / sound_speed, sd_toa)
        truth["sd_toa"] = sd_toa
    heard = pd.DataFrame(captures)[signal >= threshold]
    survey = Survey(traps, heard, detector="signal", occasions=1)
    return Simulation(survey, habitat, {**truth, "centre": pd.DataFrame(xy, ids, ["x", "y"])})
