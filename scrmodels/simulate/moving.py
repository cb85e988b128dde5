"""Simulated counts of unmarked animals that move about their centres between occasions."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from scrmodels.habitat.habitat import Habitat
from scrmodels.simulate.design import Seed, Simulation
from scrmodels.simulate.marked import CURVES
from scrmodels.survey.arrays import effort_matrix, occasion_index
from scrmodels.survey.segment_distances import segment_distances
from scrmodels.survey.split_counts import DistanceCounts, RemovalCounts, band_edges, check_size
from scrmodels.survey.traps import Traps


def distance_count(
    traps: Traps,
    habitat: Habitat,
    *,
    N: int,
    sigma: float,
    tau: float,
    breaks: ArrayLike,
    occasions: int = 4,
    p0: float = 1.0,
    detection: str = "halfnormal",
    shape: float | None = None,
    visited: ArrayLike | None = None,
    simultaneous: bool = True,
    random_seed: Seed = None,
) -> Simulation:
    """Simulate point counts in distance bands.

    Parameters
    ----------
    traps, breaks
        The points, and the edges of the bands.
    sigma, tau, p0
        The scales of detection and of movement, and the chance of detection at the point.
    visited
        False for each (point, occasion) at which no count is made.
    simultaneous
        If not, animals move again between points, and the true `location` is the last.
    habitat, N, occasions, detection, shape, random_seed
        As in `closed`, with a named curve.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> truth = {"N": 200, "sigma": 10, "tau": 5}
    >>> study = scr.simulate.distance_count(traps, habitat, breaks=[0, 7, 14], **truth)
    """
    rng = np.random.default_rng(random_seed)
    _check(N, {"sigma": sigma, "tau": tau}, {"p0": p0})
    if detection not in CURVES or (detection == "hazard_rate") != (shape is not None):
        raise ValueError(
            f"detection must be one of {tuple(CURVES)}, with a shape for 'hazard_rate' alone."
        )
    habitat.check_fits(traps)
    edges = band_edges(breaks)
    size = (len(traps), len(occasion_index(occasions, len(traps))), len(edges) - 1)
    check_size(size, "point", "band")
    centres = habitat.random_points(int(N), rng)
    locations = rng.normal(centres[:, None], tau, (len(centres), size[1], 2))

    counts = np.zeros(size)
    for k in range(size[1]):
        for points in np.arange(len(traps)).reshape((1, -1) if simultaneous else (-1, 1)):
            if not simultaneous:
                locations[:, k] = rng.normal(centres, tau)
            point, band = _in_bands(locations[:, k], traps.xy[points], edges)
            # Detecting as at a random place in the band is detecting with the band's average.
            distance = np.sqrt(rng.uniform(edges[band] ** 2, edges[band + 1] ** 2))
            seen = rng.random(len(band)) < p0 * CURVES[detection][0](distance / sigma, shape)
            np.add.at(counts[:, k], (points[point[seen]], band[seen]), 1)
    counts[effort_matrix(visited, traps.ids, size[1]) == 0] = np.nan

    truth = {"N": len(centres), "sigma": sigma, "tau": tau, "p0": p0}
    truth |= {} if shape is None else {"shape": shape}
    return Simulation(
        DistanceCounts(traps, counts, breaks=edges),
        habitat,
        truth | {"centre": centres, "location": locations},
    )


def _in_bands(animals: np.ndarray, points: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    """The point and band of each pair of an animal and a point within the bands."""
    pairs = KDTree(animals).sparse_distance_matrix(KDTree(points), edges[-1], output_type="ndarray")
    pairs = np.sort(pairs[(pairs["v"] >= edges[0]) & (pairs["v"] < edges[-1])], order=["i", "j"])
    return pairs["j"], np.digitize(pairs["v"], edges) - 1


def removal_count(
    segments: Traps,
    *,
    N: int,
    phi: float,
    tau: float,
    p: float,
    occasions: int = 3,
    passes: int | ArrayLike = 3,
    distances: pd.DataFrame | ArrayLike | None = None,
    random_seed: Seed = None,
) -> Simulation:
    """Simulate removal counts in stream segments.

    Parameters
    ----------
    segments, distances
        Their places, and any distances between them in place of straight lines.
    N, phi, tau, p
        The animals on the first occasion, the chance of staying available, the scale of movement,
        and the chance of capture in a pass.
    occasions, passes
        How many. Passes may be given by segment, or by (segment, occasion), and may be 0.
    random_seed
        As in `closed`.

    Returns
    -------
    Simulation
        A `Simulation` with no habitat.

    Examples
    --------
    >>> stream = scr.simulate.trap_grid(40, 1, spacing=25)
    >>> study = scr.simulate.removal_count(stream, N=150, phi=0.7, tau=20, p=0.5, random_seed=1)
    """
    rng = np.random.default_rng(random_seed)
    _check(N, {"tau": tau}, {"phi": phi, "p": p})
    weights = np.exp(-((segment_distances(segments, distances) / tau) ** 2) / 2)
    made = effort_matrix(passes, segments.ids, len(occasion_index(occasions, len(segments))))
    if (made != np.round(made)).any() or not made.any():
        raise ValueError("passes must be whole numbers, and not all 0.")
    size = (*made.shape, int(made.max()))
    check_size(size, "segment", "pass")

    centres = rng.integers(len(segments), size=int(N))
    residents = np.bincount(centres, minlength=len(segments))
    counts, available = np.full(size, np.nan), []
    for k in range(size[1]):
        available.append(residents.sum())
        left = rng.multinomial(residents, weights / weights.sum(axis=1, keepdims=True)).sum(axis=0)
        for number in range(size[2]):
            caught = rng.binomial(left, p)
            counts[:, k, number] = np.where(number < made[:, k], caught, np.nan)
            left -= caught
        residents = rng.binomial(residents, phi)

    truth = {"N": np.array(available), "phi": phi, "tau": tau, "p": p, "centre": centres}
    return Simulation(RemovalCounts(segments, counts), None, truth)


def _check(n: int, scales: dict[str, float], probabilities: dict[str, float]) -> None:
    if not (0 < n < np.inf and n == int(n)):
        raise ValueError(f"N must be a whole number above 0, not {n}.")
    for name, value in scales.items():
        if not 0 < value < np.inf:
            raise ValueError(f"{name} must be a positive distance, not {value}.")
    for name, value in probabilities.items():
        if not 0 <= value <= 1:
            raise ValueError(f"{name} must be a probability, from 0 to 1, not {value}.")
