"""Exact posterior means of tiny distance and removal studies, by enumeration and quadrature.

Probabilities have flat priors. `tilt` is the strength of the tests' Potentials, or 0 for none.
"""

import itertools

import numpy as np
from scipy import stats
from scipy.special import betaln, gammaln

from support.fits import Z


def assert_exact(draws, exact):
    """Each chain's mean lies within Monte Carlo error, estimated from batches, of the answer."""
    for name, value in exact.items():
        batches = np.ravel(draws[name]).reshape(25, -1).mean(axis=1)
        error = batches.std(ddof=1) / 5
        assert abs(batches.mean() - value) <= Z * error, (name, batches.mean(), value, error)


def gauss(low, high, n):
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return low + (high - low) * (nodes + 1) / 2, weights


def removal_means(counts, distances, max_n, tau_range, tilt):
    """Every life of every slot, with psi, phi and p integrated in closed form."""
    n_segments, n_visits = counts.counts.shape[:2]
    lives = [(None, ())] + [
        (centre, path)
        for centre in range(n_segments)
        for stay in range(1, n_visits + 1)
        for path in itertools.product(range(n_segments), repeat=stay)
    ]
    tau, tau_weight = gauss(*tau_range, 12)
    move = np.exp(-(distances[:, :, None] ** 2) / (2 * tau**2))
    move /= move.sum(axis=1, keepdims=True)
    where, chance = np.zeros((len(lives), n_segments, n_visits), np.int8), np.ones((len(lives), 12))
    for number, (centre, path) in enumerate(lives[1:], 1):
        where[number, path, range(len(path))] = 1
        chance[number] = move[centre, path].prod(axis=0) / n_segments

    slots = np.array(list(itertools.combinations_with_replacement(range(len(lives)), max_n)))
    caught = counts.counts.sum(axis=2)
    slots = slots[(where[slots].sum(axis=1) >= caught).all(axis=(1, 2))]
    orders = np.array([len(set(itertools.permutations(row))) for row in slots.tolist()])
    present = where[slots].sum(axis=1)
    n = present.sum(axis=1)
    left = present[..., None] - counts.counts.cumsum(axis=2)
    trials = {
        "psi": (n[:, 0], max_n - n[:, 0]),
        "phi": (n[:, 1:].sum(axis=1), n[:, 0] - n[:, -1]),
        "p": (caught.sum(), (left * counts.made).sum(axis=(1, 2, 3))),
    }
    at_first = np.array([centre == 0 for centre, _ in lives])[slots].sum(axis=1)
    log_weight = sum(betaln(yes + 1, no + 1) for yes, no in trials.values())
    log_weight += (gammaln(present + 1) - gammaln(present - caught + 1)).sum(axis=(1, 2))
    log_weight += tilt * (at_first - n[:, -1] - n[:, 0])
    weight = (orders * np.exp(log_weight))[:, None] * chance[slots].prod(axis=1)
    weight *= tau_weight * np.exp(-tilt * tau / 10)
    by_state = weight.sum(axis=1) / weight.sum()
    means = {name: by_state @ ((yes + 1) / (yes + no + 2)) for name, (yes, no) in trials.items()}
    means |= {f"N{k + 1}": by_state @ n[:, k] for k in range(n_visits)}
    return means | {"at_first": by_state @ at_first, "tau": weight.sum(0) @ tau / weight.sum()}


def band_chances(centres, counts, tau, sigma):
    """By centre, point and band: the noncentral chi-square times the half-normal's average."""
    distance = np.linalg.norm(centres[:, None] - counts.traps.xy, axis=2)
    inside = stats.ncx2.cdf((counts.breaks / tau) ** 2, 2, (distance[..., None] / tau) ** 2)
    squares, sigma = counts.breaks**2, np.asarray(sigma)[..., None, None, None]
    average = -2 * sigma**2 * np.diff(np.exp(-squares / (2 * sigma**2))) / np.diff(squares)
    return np.diff(inside) * average


def history_chance(chances, counts, detections, simultaneous):
    """For each centre, the probability of exactly these (point, occasion, band) detections."""
    result = np.ones(chances.shape[:-2])
    for k in range(counts.n_occasions):
        visited = list(np.flatnonzero(counts.made[:, k, 0]))
        for points in [visited] if simultaneous else [[j] for j in visited]:
            seen = [(j, band) for j, when, band in detections if when == k and j in points]
            if len(seen) == 1:
                result *= chances[..., seen[0][0], seen[0][1]]
            else:
                result *= 0 if seen else 1 - chances[..., points, :].sum(axis=(-1, -2))
    return result


def each_detection(counts):
    return [cell for cell in np.ndindex(counts.counts.shape) for _ in range(counts.counts[cell])]


def distance_means(counts, habitat, max_n, tau_range, sigma_range, simultaneous, tilt):
    """Every way to share the detections among N animals, with centres summed over a rectangle."""
    (x, across), (y, up) = gauss(*habitat.bounds[:2], 32), gauss(*habitat.bounds[2:], 20)
    centres, area = np.array(list(itertools.product(x, y))), np.outer(across, up).ravel() / 4
    area = area * np.exp(tilt * centres[:, 0] / 100)
    (taus, tau_weight), (sigmas, sigma_weight) = gauss(*tau_range, 8), gauss(*sigma_range, 8)
    chances = np.array([band_chances(centres, counts, tau, sigmas) for tau in taus])
    found = each_detection(counts)
    total, mean_x = {}, {}
    for mine in itertools.product((False, True), repeat=len(found)):
        chance = history_chance(
            chances, counts, list(itertools.compress(found, mine)), simultaneous
        )
        total[mine] = chance @ area
        mean_x[mine] = chance @ (area * centres[:, 0]) / np.maximum(total[mine], 1e-300)

    prior = np.outer(tau_weight, sigma_weight) * np.exp(-tilt * (taus[:, None] + sigmas) / 20)
    sums = dict.fromkeys(("weight", "N", "tau", "sigma", "x"), 0.0)
    for n in range(1, max_n + 1):
        for source in itertools.product(range(n), repeat=len(found)):
            animals = [tuple(one == i for one in source) for i in range(n)]
            weight = prior * np.exp(-tilt * n) * np.prod([total[a] for a in animals], axis=0)
            values = (1, n, taus[:, None], sigmas, sum(mean_x[a] for a in animals))
            for name, value in zip(sums, values, strict=True):
                sums[name] += (weight * value).sum()
    scale = sums.pop("weight")
    return {name: value / scale for name, value in sums.items()}
