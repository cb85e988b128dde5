"""Monte Carlo estimates of the mean number of close pairs in a Strauss pattern of n points."""

import numpy as np
from numba import njit
from numba.extending import register_jitable

from scrmodels.habitat.region import Region, inside, uniform_point

# Arrays are padded to a multiple of this, so that loops over them are wholly vectorised.
LANES = 32
FAR = 2.0**40
BURN_IN_SHARE = 0.1
CROWDED = 1.0


@njit(cache=True)
def close_pair_chance(
    region: Region, area: float, b: float, trials: int, rng: np.random.Generator
) -> float:
    """The chance that two uniform points are closer than `b`."""
    disc = np.pi * b * b
    hits = 0
    for _ in range(trials):
        x, y = uniform_point(region, rng)
        if disc < area:
            # A second point within b of the first misses only at the edge: far less noise.
            radius, angle = b * np.sqrt(rng.random()), 2 * np.pi * rng.random()
            hits += inside(region, x + radius * np.cos(angle), y + radius * np.sin(angle))
        else:
            u, v = uniform_point(region, rng)
            hits += (x - u) ** 2 + (y - v) ** 2 < b * b
    return min(min(disc / area, 1.0) * hits / trials, 1.0)


@register_jitable(_nrt=False, fastmath=True)
def gain_in_neighbours(xs: np.ndarray, ys: np.ndarray, i: int, x: float, y: float, b: float) -> int:
    """How many more others lie within `b` of (x, y) than within `b` of point i.

    Absent points are stored at FAR, and an x of FAR asks about taking point i away.
    """
    present = xs[i] < FAR
    new_x, new_y = np.float32(x if x < FAR else -FAR), np.float32(y)
    old_x, old_y = np.float32(xs[i] if present else -FAR), ys[i]
    limit, one, zero = np.float32(b * b), np.float32(1), np.float32(0)
    gain = zero
    for j in range(len(xs)):
        dx, dy, ex, ey = xs[j] - new_x, ys[j] - new_y, xs[j] - old_x, ys[j] - old_y
        gain += (one if dx * dx + dy * dy < limit else zero) - (
            one if ex * ex + ey * ey < limit else zero
        )
    dx, dy = xs[i] - new_x, ys[i] - new_y
    return int(gain) + int(present) - int(dx * dx + dy * dy < limit)


@register_jitable(_nrt=False)
def count_pairs(xs: np.ndarray, ys: np.ndarray, b: float) -> int:
    twice = 0
    for i in range(len(xs)):
        if xs[i] < FAR:
            twice -= gain_in_neighbours(xs, ys, i, FAR, FAR, b)
    return twice // 2


@njit(cache=True, nogil=True)
def mean_pairs_along(
    region: Region,
    area: float,
    n: int,
    b: float,
    strengths: np.ndarray,
    sweeps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """One Metropolis chain, taken through `strengths` in turn, and its mean count at each."""
    # In units of b from a point of the habitat, single precision is ample and twice as fast.
    origin_x, origin_y = region.triangles[0, 0, 0], region.triangles[0, 0, 1]
    xs = np.full(-(-n // LANES) * LANES, FAR, np.float32)
    ys = xs.copy()
    for i in range(n):
        x, y = uniform_point(region, rng)
        xs[i], ys[i] = (x - origin_x) / b, (y - origin_y) / b
    means = np.zeros(len(strengths))
    burn_in = max(int(BURN_IN_SHARE * sweeps), 5)
    for k, a in enumerate(strengths):
        acceptance = np.exp(-a * np.arange(n))
        # Where few places are free, jumps fail and small shifts still succeed.
        crowded = n * np.pi * b * b / area * (1 - np.exp(-a)) > CROWDED and a > 0.7
        pairs = count_pairs(xs, ys, 1.0)
        for sweep in range(burn_in + sweeps):
            for i in range(n):
                if crowded and sweep % 3:
                    x, y = xs[i] + rng.random() - 0.5, ys[i] + rng.random() - 0.5
                    allowed = inside(region, origin_x + b * x, origin_y + b * y)
                else:
                    x, y = uniform_point(region, rng)
                    x, y, allowed = (x - origin_x) / b, (y - origin_y) / b, True
                if allowed:
                    gain = gain_in_neighbours(xs, ys, i, x, y, 1.0)
                    if gain <= 0 or rng.random() < acceptance[gain]:
                        xs[i], ys[i] = x, y
                        pairs += gain
                if sweep >= burn_in:
                    means[k] += pairs
    return means / (sweeps * n)
