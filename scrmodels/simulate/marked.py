"""Simulated detections of marked animals with independent centres."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from scrmodels.habitat.habitat import Habitat
from scrmodels.limits import MAX_SIMULATED_PAIRS
from scrmodels.simulate.design import Seed, Simulation
from scrmodels.simulate.scatter import near_places
from scrmodels.survey.arrays import effort_matrix
from scrmodels.survey.detector_types import EXCLUSIVE, require_detector
from scrmodels.survey.marked import Survey
from scrmodels.survey.traps import DENSITY_AREAS, Traps

Curve = Callable[..., np.ndarray]
Detection = str | Callable[[np.ndarray], np.ndarray]

# Each curve's relative height at a distance in sigmas, and the distance past which it is nothing.
CURVES: dict[str, tuple[Curve, float]] = {
    "halfnormal": (lambda r, _: np.exp(-(r**2) / 2), 8.0),
    "exponential": (lambda r, _: np.exp(-r), 32.0),
    "hazard_rate": (lambda r, shape: 1 - np.exp(-(np.maximum(r, 1e-9) ** -shape)), np.inf),
}


def closed(
    traps: Traps,
    habitat: Habitat,
    *,
    sigma: float | ArrayLike,
    p0: float | ArrayLike | None = None,
    lam0: float | ArrayLike | None = None,
    N: int | None = None,
    D: float | None = None,
    centres: ArrayLike | None = None,
    detector: str = "proximity",
    occasions: int = 5,
    detection: Detection = "halfnormal",
    shape: float | None = None,
    effort: ArrayLike | None = None,
    b: float = 0.0,
    bk: float = 0.0,
    animal_covariates: pd.DataFrame | Mapping[str, ArrayLike] | None = None,
    random_seed: Seed = None,
) -> Simulation:
    """Simulate one closed session.

    Parameters
    ----------
    traps, habitat
        The detectors, which for searches are shapes; and where centres lie.
    sigma, p0, lam0
        The curve's scale, and its height as a probability or as a rate. Each may be an array that
        broadcasts to (animal, trap, occasion). In a search, `lam0` is per hectare (or km²) or per
        km searched.
    N, D, centres
        One of these: the number of animals, their expected density, or their x and y.
    detector, occasions, effort
        The type of detector, the number of occasions, and any effort by trap and occasion.
    detection, shape
        A curve's name, or a NumPy function from distance in sigmas to relative height; and the
        shape of "hazard_rate".
    b, bk
        Added to the baseline's logit or log once the animal has been detected anywhere, or at that
        trap.
    animal_covariates
        A row for every animal.
    random_seed
        The same seed gives the same study.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> study = scr.simulate.closed(traps, habitat, D=6, sigma=20, p0=0.2, random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    if (p0 is None) == (lam0 is None):
        raise ValueError("Give either p0, a probability, or lam0, a rate.")
    baseline = np.asarray(lam0 if p0 is None else p0, float)
    if not (np.all(baseline >= 0) and np.all(np.asarray(sigma) > 0)):
        raise ValueError("sigma must be positive, and the baseline 0 or more.")
    if p0 is not None and np.any(baseline >= 1):
        raise ValueError("p0 is a probability, and must be below 1.")
    curve, reach = _curve(detection, shape, rate=p0 is None)
    area = habitat.area / DENSITY_AREAS[traps.unit][1]
    xy = population(habitat, N, None if D is None else D * area, centres, rng)
    efforts = effort_matrix(effort, traps.ids, occasions)

    reach, full = reach * np.asarray(sigma).max(), (len(xy), len(traps), occasions)
    measured = {}
    if not traps.dimension:
        animal, trap, distance = near_pairs(xy, traps, reach)
    elif p0 is not None:
        raise ValueError("A search has a rate as its baseline. Give lam0, not p0.")
    else:
        # Each of these places, on its own occasion, is a find with the chance rate / top.
        top = baseline.max() * efforts.max() * np.exp(max(b, b + bk, 0))
        top *= 1.0 if isinstance(detection, str) else 2 * detection(np.arange(0, 20, 0.01)).max()
        animal, trap, distance, place = near_places(xy, traps, reach, top * occasions, rng)
        measured = {"x": place[:, 0], "y": place[:, 1]}
        when, bar = rng.integers(occasions, size=len(trap)), top * rng.random(len(trap))

    def rate(k: int, seen: np.ndarray, seen_here: np.ndarray) -> np.ndarray:
        height = np.broadcast_to(baseline, full)[animal, trap, k]
        response = np.exp(b * seen + bk * seen_here)
        fall = curve(distance / np.broadcast_to(sigma, full)[animal, trap, k], shape)
        if p0 is None:
            return height * response * fall * efforts[trap, k]
        chance = fall * height * response / (1 - height + height * response)
        return -np.log1p(-chance) * efforts[trap, k]

    def counts(k: int, seen: np.ndarray, seen_here: np.ndarray) -> np.ndarray:
        rates = rate(k, seen, seen_here)
        if detector == "binomial":
            trials = efforts[trap, k]
            return rng.binomial(trials.astype(int), -np.expm1(-rates / np.maximum(trials, 1)))
        if not measured:
            return _detect_once(rates, animal, detector, rng)
        found = rng.permutation(np.flatnonzero((when == k) & (rates > bar)))
        if detector in EXCLUSIVE:
            found = found[np.unique(animal[found], return_index=True)[1]]
        return np.bincount(found, minlength=len(trap))

    ids = animal_ids(len(xy))
    survey = Survey(
        traps,
        _captures(ids, traps, animal, trap, counts, occasions, measured),
        detector=detector,
        occasions=occasions,
        effort=effort,
        animal_covariates=None
        if animal_covariates is None
        else pd.DataFrame(animal_covariates).set_axis(ids),
    )
    truth: dict[str, object] = {
        "N": len(xy),
        "D": len(xy) / area if D is None else D,
        "sigma": sigma,
    }
    truth |= {"lam0": lam0} if p0 is None else {"p0": p0}
    truth |= {} if shape is None else {"shape": shape}
    return Simulation(survey, habitat, truth | {"centre": pd.DataFrame(xy, ids, ["x", "y"])})


def animal_ids(n: int) -> np.ndarray:
    return np.array([f"A{i + 1:0{len(str(n))}}" for i in range(n)], object)


def near_pairs(xy: np.ndarray, traps: Traps, reach: float) -> tuple[np.ndarray, ...]:
    """The animal, trap and distance of each pair within `reach`."""
    trees = KDTree(xy), KDTree(traps.xy)
    if (count := trees[0].count_neighbors(trees[1], reach)) > MAX_SIMULATED_PAIRS:
        raise ValueError(
            f"{len(xy):,} animals make {count:,} pairs with nearby traps, past the limit of "
            f"{MAX_SIMULATED_PAIRS:,}. Simulate a smaller population, or use firmer priors."
        )
    pairs = trees[0].sparse_distance_matrix(trees[1], reach, output_type="ndarray")
    pairs = pairs[np.lexsort((pairs["j"], pairs["i"]))]
    return pairs["i"], pairs["j"], np.ascontiguousarray(pairs["v"])


def detect(
    ids: np.ndarray,
    traps: Traps,
    animal: np.ndarray,
    trap: np.ndarray,
    rate: Callable[[int, np.ndarray, np.ndarray], np.ndarray],
    detector: str,
    occasions: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Captures, given each pair's `rate(occasion, detected before, detected here before)`."""
    require_detector(detector)

    def counts(k: int, seen: np.ndarray, seen_here: np.ndarray) -> np.ndarray:
        return _detect_once(rate(k, seen, seen_here), animal, detector, rng)

    return _captures(ids, traps, animal, trap, counts, occasions, {})


def _captures(
    ids: np.ndarray,
    traps: Traps,
    animal: np.ndarray,
    trap: np.ndarray,
    counts: Callable[[int, np.ndarray, np.ndarray], np.ndarray],
    occasions: int,
    measured: Mapping[str, np.ndarray],
) -> pd.DataFrame:
    """In a search, an animal and a trap make a pair for each place."""
    pair = np.unique(animal * len(traps) + trap, return_inverse=True)[1]
    seen, seen_here = np.zeros(len(ids), bool), np.zeros(len(animal), bool)
    records = []
    for k in range(occasions):
        drawn = counts(k, seen[animal], seen_here[pair])
        hit = np.flatnonzero(drawn)
        seen[animal[hit]] = seen_here[pair[hit]] = True
        records.append(np.column_stack([hit, np.full(len(hit), k), drawn[hit]]))
    hit, when, count = np.concatenate(records).T
    columns = {"animal": ids[animal[hit]], "occasion": when + 1, "trap": traps.ids[trap[hit]]}
    return pd.DataFrame(columns | {"count": count} | {n: v[hit] for n, v in measured.items()})


def _curve(detection: Detection, shape: float | None, rate: bool) -> tuple[Curve, float]:
    if callable(detection):
        return (lambda r, _: detection(r)), np.inf
    name = {"cloglog": "halfnormal"}.get(detection, detection)
    name = name if name in CURVES else name.removeprefix("hazard_")
    if name not in CURVES:
        raise ValueError(f"detection must be a function or one of {list(CURVES)}: {detection!r}.")
    if name != detection and not rate:
        raise ValueError(f"{detection} has a rate as its baseline. Give lam0, not p0.")
    if (name == "hazard_rate") != (shape is not None):
        raise ValueError("Give shape for the hazard-rate curve, and for no other.")
    return CURVES[name]


def population(
    habitat: Habitat,
    n: int | None,
    expected: float | None,
    centres: ArrayLike | None,
    rng: np.random.Generator,
) -> np.ndarray:
    if sum(choice is not None for choice in (n, expected, centres)) != 1:
        raise ValueError("Give exactly one of N, D and centres.")
    if centres is not None:
        return np.asarray(centres, float).reshape(-1, 2)
    return habitat.random_points(rng.poisson(expected or 0) if n is None else n, rng)


def _detect_once(
    rate: np.ndarray, animal: np.ndarray, detector: str, rng: np.random.Generator
) -> np.ndarray:
    """Detections in one occasion, for pairs of an animal and a trap."""
    if detector == "count":
        return rng.poisson(rate)
    with np.errstate(divide="ignore", over="ignore"):
        arrival = rng.exponential(size=len(rate)) / np.abs(rate)
    if detector == "multi":
        # A trap holds the animal, so only its first arrival counts.
        first = np.full(animal.max(initial=-1) + 1, np.inf)
        np.minimum.at(first, animal, arrival)
        arrival[arrival > first[animal]] = np.inf
    return (arrival < 1).astype(int)
