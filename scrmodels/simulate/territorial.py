"""Simulated detections of animals whose activity centres repel each other."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numba import njit
from numpy.typing import ArrayLike

from scrmodels.habitat.habitat import Habitat
from scrmodels.simulate.design import Seed, Simulation
from scrmodels.simulate.marked import closed
from scrmodels.survey.arrays import effort_matrix
from scrmodels.survey.marked import Survey
from scrmodels.survey.traps import Traps

SWEEPS = 500


def strauss(
    traps: Traps,
    habitat: Habitat,
    *,
    N: int,
    a: float,
    b: float,
    sigma: float,
    lam0: float | None = None,
    p0: float | None = None,
    detector: str = "multi",
    detection: str | None = None,
    occasions: int | Sequence[int] = 5,
    presence: float = 1.0,
    effort: ArrayLike | None = None,
    density_intercept: float | None = None,
    density_coef: Mapping[str, float] | None = None,
    random_seed: Seed = None,
) -> Simulation:
    """Simulate a study in which centres repel each other.

    Parameters
    ----------
    N, a, b
        The number of centres, and the strength and range of their Strauss process.
    occasions, presence
        A number, or the lengths of primary periods; and the chance of being present in each.
    density_intercept, density_coef
        The logit of a centre's remaining at the mean covariates, and the effects of numeric ones by
        name. `N` then counts potential centres, and the truth's N those that remain.
    traps, habitat, sigma, lam0, p0, detector, effort, random_seed
        As in `closed`.
    detection
        As in `strauss_scr`.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> study = scr.simulate.strauss(traps, habitat, N=60, a=2, b=20, sigma=15, lam0=0.5)
    """
    rng = np.random.default_rng(random_seed)
    lengths = np.atleast_1d(occasions)
    if not (a >= 0 and b >= 0 and 0 <= presence <= 1 and N >= 0 and np.all(lengths >= 1)):
        raise ValueError(
            "N, a and b must be 0 or more, presence a probability, and occasions 1 or more."
        )
    truth: dict[str, object] = {"a": a, "b": b, "sigma": sigma}
    truth |= {"lam0": lam0} if p0 is None else {"p0": p0}
    xy = strauss_points(habitat, N, a, b, rng)
    if density_coef:
        intercept = density_intercept or 0.0
        xy = xy[rng.logistic(size=N) < intercept + _effect(habitat, xy, density_coef)]
        truth |= {"N_potential": N, "density_intercept": intercept}
        truth |= {f"density_coef[{name}]": value for name, value in density_coef.items()}
    elif density_intercept is not None:
        raise ValueError("density_intercept needs density_coef.")

    period = np.repeat(np.arange(len(lengths)), lengths)
    present = rng.random((len(xy), len(lengths))) < presence
    ids = np.array([f"A{i + 1:0{len(str(len(xy)))}}" for i in range(len(xy))], object)
    if detector == "multi" and detection is None:
        if lam0 is None or p0 is not None or not (lam0 >= 0 and sigma > 0):
            raise ValueError("Multi-catch traps need a positive sigma and lam0, and no p0.")
        efforts = effort_matrix(effort, traps.ids, len(period))
        captures = _choose_traps(xy, ids, traps, efforts, sigma, lam0, rng)
    else:
        study = closed(
            traps,
            habitat,
            centres=xy,
            detector=detector,
            occasions=len(period),
            detection=detection or "halfnormal",
            sigma=sigma,
            lam0=lam0,
            p0=p0,
            effort=effort,
            random_seed=rng,
        )
        captures = study.survey.captures
    animal = pd.Index(ids).get_indexer(captures["animal"])
    survey = Survey(
        traps,
        captures[present[animal, period[captures["occasion"] - 1]]],
        detector=detector,
        occasions=len(period),
        effort=effort,
        occasion_covariates={"period": period + 1} if len(lengths) > 1 else None,
    )
    if len(lengths) > 1:
        truth |= {"presence": presence}
        truth |= {f"N_present[{t + 1}]": int(n) for t, n in enumerate(present.sum(axis=0))}
    centres = pd.DataFrame(xy, ids, ["x", "y"])
    return Simulation(survey, habitat, {"N": len(xy), **truth, "centre": centres})


def strauss_points(
    habitat: Habitat, n: int, a: float, b: float, rng: np.random.Generator
) -> np.ndarray:
    """A Strauss pattern: uniform points, each offered a new place `SWEEPS` times."""
    points = habitat.random_points(n, rng)
    for _ in range(SWEEPS if a * b > 0 else 0):
        _offer(points, habitat.random_points(n, rng), rng.exponential(size=n) / a, float(b))
    return points


@njit(cache=True)
def _offer(points: np.ndarray, offers: np.ndarray, tolerance: np.ndarray, b: float) -> None:
    for i in range(len(points)):
        extra = 0
        for j in range(len(points)):
            if j != i:
                x, y = points[j, 0], points[j, 1]
                extra += (offers[i, 0] - x) ** 2 + (offers[i, 1] - y) ** 2 < b * b
                extra -= (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 < b * b
        if extra <= tolerance[i]:
            points[i, 0], points[i, 1] = offers[i, 0], offers[i, 1]


def _effect(habitat: Habitat, xy: np.ndarray, coefs: Mapping[str, float]) -> np.ndarray:
    names = list(coefs)
    if unknown := set(names) - {"x", "y", *habitat.layers}:
        raise ValueError(f"The habitat has no covariate {min(unknown)!r}.")
    mesh = habitat.mesh(np.sqrt(habitat.area) / 100)
    everywhere, here = (habitat.covariates_at(p, names)[names] for p in (mesh.xy, xy))
    centred = here.to_numpy(float) - np.average(everywhere.to_numpy(float), 0, mesh.area)
    if not np.isfinite(centred).all():
        raise ValueError(f"{' and '.join(names)} must have a value everywhere in the habitat.")
    return centred @ list(coefs.values())


def _choose_traps(
    xy: np.ndarray,
    ids: np.ndarray,
    traps: Traps,
    effort: np.ndarray,
    sigma: float,
    lam0: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """On each occasion an animal picks a trap, or with weight 1 picks none."""
    rows = []
    for name, centre in zip(ids, xy, strict=True):
        appeal = lam0 * np.exp(-((traps.xy - centre) ** 2).sum(axis=1) / (2 * sigma**2))
        ladder = np.cumsum(appeal[:, None] * effort, axis=0)
        choice = (ladder <= rng.random(effort.shape[1]) * (ladder[-1] + 1)).sum(axis=0)
        rows += [(name, k + 1, traps.ids[j]) for k, j in enumerate(choice) if j < len(traps)]
    return pd.DataFrame(rows, columns=["animal", "occasion", "trap"]).astype({"occasion": int})
