"""The normalising constant of the Strauss density, by path sampling, kept on disk.

d log c_n / da is minus the mean number of close pairs, so log(c_n / area^n) is minus that mean
integrated from 0 to a. Per pair of points it is smooth in n, and a few values of n are enough.
"""

import hashlib
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from filelock import FileLock
from numpy.typing import ArrayLike
from rich.console import Console
from rich.progress import Progress
from scipy.interpolate import make_interp_spline

from scrmodels.files import atomic_path, cache_folder
from scrmodels.habitat.habitat import Habitat
from scrmodels.limits import MAX_STRAUSS_N, MAX_STRAUSS_RANGES, MAX_STRAUSS_STRENGTH
from scrmodels.models.strauss.paths import close_pair_chance, mean_pairs_along

# Part of each cache file's name. Raise it with any change to what `_simulate` returns.
CACHE_VERSION = 1
DEFAULT_SWEEPS = 560
INTEGRATIONS = ("spline", "polynomial")
N_STRENGTHS = 31
N_SIZES = 7
# Each chain climbs in a and comes back, so that a chain that lags shows as error.
N_CHAINS = 4
N_REPLICATES = 2 * N_CHAINS
KNOT_SPACING = 0.1


@dataclass(frozen=True, eq=False)
class StraussTable:
    """log(c_n(a, b) / area^n) for n up to `max_n`, a up to `max_a` and b in `ranges`.

    `pairs[replicate, range, size, strength]` is the simulated mean number of close pairs.
    `strauss_table` makes one.
    """

    ranges: np.ndarray
    max_n: int
    max_a: float
    integration: str
    pairs: np.ndarray

    def log_constant(self, n: ArrayLike, a: ArrayLike, b: ArrayLike) -> np.ndarray:
        """log(c_n(a, b) / area^n). The arguments broadcast."""
        return self._at(self.knots()[None], n, a, b)[0]

    def standard_error(self, n: ArrayLike, a: ArrayLike, b: ArrayLike) -> np.ndarray:
        """The Monte Carlo error of `log_constant`."""
        return np.sqrt(np.sum(self.deviations(n, a, b)[:N_REPLICATES] ** 2, axis=0))

    def deviations(self, n: ArrayLike, a: ArrayLike, b: ArrayLike) -> np.ndarray:
        """Likely errors of `log_constant` on the first axis, whose squares sum to its variance.

        There is one for each replicate, and a last one for interpolation and integration: the
        change that splines of a higher degree make.
        """
        others = [self._knots(pairs, self.integration, 3) for pairs in self.pairs]
        others.append(self._knots(self.pairs.mean(axis=0), "spline", 5))
        deviations = self._at(np.stack(others) - self.knots(), n, a, b)
        deviations[:N_REPLICATES] /= np.sqrt(N_REPLICATES * (N_REPLICATES - 1))
        return deviations

    def knots(self) -> np.ndarray:
        """[range, n, interval of a, power]: a cubic in the position within each even interval."""
        return self._knots(self.pairs.mean(axis=0), self.integration, 3)

    def _knots(self, pairs: np.ndarray, integration: str, degree: int) -> np.ndarray:
        sizes, strengths = _sizes(self.max_n), _strengths(self.max_a)
        a = np.linspace(0, self.max_a, max(int(np.ceil(self.max_a / KNOT_SPACING)), 30) + 1)
        if integration == "polynomial":
            area, height = _polynomial(strengths, pairs, self.pairs.std(axis=0), a)
        else:
            curve = make_interp_spline(strengths, pairs, degree, axis=-1)
            area, height = curve.antiderivative()(a), curve(a)
        value, slope = area[..., :1] - area, -height * a[1]
        rise, first, last = np.diff(value), slope[..., :-1], slope[..., 1:]
        cubics = [value[..., :-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise]
        per_pair = np.stack(cubics, axis=-1) / (sizes * (sizes - 1) / 2)[:, None, None]
        n = np.arange(self.max_n + 1)
        across = make_interp_spline(sizes, per_pair, min(degree, len(sizes) - 1), axis=1)
        return np.ascontiguousarray(across(np.maximum(n, 2)) * (n * (n - 1) / 2)[:, None, None])

    def _at(self, knots: np.ndarray, n: ArrayLike, a: ArrayLike, b: ArrayLike) -> np.ndarray:
        n, a, b = np.broadcast_arrays(n, a, b)
        matches = np.isclose(b[..., None], self.ranges, rtol=1e-9, atol=0)
        covered = np.isin(n, np.arange(self.max_n + 1)) & (a >= 0) & (a <= self.max_a)
        if not np.all(covered & matches.any(axis=-1)):
            raise ValueError(
                f"The table covers whole n up to {self.max_n}, a from 0 to {self.max_a:g} and b in "
                f"{self.ranges.tolist()}, and does not extrapolate."
            )
        intervals = knots.shape[-2]
        position = a / self.max_a * intervals
        k = np.minimum(position.astype(int), intervals - 1)
        cubics = knots[:, matches.argmax(axis=-1), n.astype(int), k]
        return np.sum(cubics * (position - k)[..., None] ** np.arange(4), axis=-1)


def strauss_table(
    habitat: Habitat,
    *,
    ranges: Sequence[float] | np.ndarray,
    max_n: int,
    max_a: float = 3.0,
    sweeps: int = DEFAULT_SWEEPS,
    integration: str = "spline",
    progressbar: bool = True,
) -> StraussTable:
    """The Strauss normalising constant on a habitat, simulated once and then read from disk.

    Parameters
    ----------
    habitat, ranges, max_n, max_a
        What it covers: the values of b, and the largest n and a.
    sweeps
        The moves of each point at each n, a and b. The error falls with its root.
    integration
        "spline", or "polynomial" for Reich and Gardner's weighted fit of order ten.
    progressbar
        Whether to show one.

    Returns
    -------
    StraussTable
        A table with the methods `log_constant(n, a, b)` and `standard_error(n, a, b)`.

    Examples
    --------
    >>> scr.strauss_table(habitat, ranges=[10, 20], max_n=100).log_constant(n=50, a=2, b=10)
    """
    grid = checked_ranges(ranges)
    if integration not in INTEGRATIONS:
        raise ValueError(f"integration must be one of {INTEGRATIONS}, not {integration!r}.")
    if not 2 <= max_n <= MAX_STRAUSS_N or max_n != int(max_n):
        raise ValueError(f"max_n must be a whole number from 2 to {MAX_STRAUSS_N:,}, not {max_n}.")
    if not 0 < max_a <= MAX_STRAUSS_STRENGTH:
        raise ValueError(f"max_a must be above 0 and at most {MAX_STRAUSS_STRENGTH}, not {max_a}.")
    if not N_REPLICATES <= sweeps < np.inf:
        raise ValueError(f"The table needs at least {N_REPLICATES} sweeps, not {sweeps}.")
    settings = (int(max_n), float(max_a), int(sweeps))
    paths = [_cache_path(habitat, b, *settings) for b in grid]
    quiet = not progressbar or all(path.exists() for path in paths)
    with Progress(console=Console(stderr=True), disable=quiet) as progress:
        jobs = progress.track(list(zip(paths, grid, strict=True)), description="Strauss constant")
        pairs = [_cached(path, habitat, b, *settings) for path, b in jobs]
    return StraussTable(grid, int(max_n), float(max_a), integration, np.stack(pairs, axis=1))


def checked_ranges(ranges: Sequence[float] | np.ndarray) -> np.ndarray:
    try:
        grid = np.atleast_1d(np.array(ranges, float))
    except (TypeError, ValueError):
        grid = np.array([])
    if grid.ndim != 1 or not len(grid) or not np.all(np.isfinite(grid) & (grid > 0)):
        raise ValueError(
            f"ranges must list the positive distances that b can take, such as range(1, 11), not "
            f"{ranges!r}."
        )
    if len(grid) > MAX_STRAUSS_RANGES:
        raise ValueError(f"ranges has {len(grid)} values, past the limit of {MAX_STRAUSS_RANGES}.")
    if np.any(np.diff(grid) <= 0):
        raise ValueError(f"ranges must increase, and {grid.tolist()} does not.")
    return grid


def _sizes(max_n: int) -> np.ndarray:
    return np.unique(np.linspace(2, max_n, N_SIZES + 1).round().astype(int))


def _strengths(max_a: float) -> np.ndarray:
    """Closest near 0, where the count falls fastest and varies most."""
    even = np.linspace(0, 1, N_STRENGTHS)
    return max_a * (even + even**2) / 2


def _polynomial(
    strengths: np.ndarray, pairs: np.ndarray, spread: np.ndarray, a: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The integral and the height at `a` of polynomials weighted by inverse squared error."""
    area, height = np.empty((2, *pairs.shape[:-1], len(a)))
    for path in np.ndindex(pairs.shape[:-1]):
        # A count that never varied would otherwise have infinite weight.
        error = np.maximum(spread[path], 0.02 * spread[path].max() + 1e-300)
        fit = np.polynomial.Chebyshev.fit(strengths, pairs[path], 10, w=error.min() / error)
        area[path], height[path] = fit.integ()(a), fit(a)
    return area, height


def _simulate(habitat: Habitat, b: float, max_n: int, max_a: float, sweeps: int) -> np.ndarray:
    """Mean close pairs by [replicate, size, strength]."""
    region, area = habitat.region, habitat.area
    # A fixed seed makes a fit the same whether or not its table was cached.
    rng = np.random.default_rng([CACHE_VERSION, round(1e6 * b / np.sqrt(area))])
    sizes, strengths = _sizes(max_n), _strengths(max_a)
    there_and_back = np.r_[strengths, strengths[::-1]]
    each = sweeps // N_REPLICATES
    pairs = np.empty((N_REPLICATES, len(sizes), N_STRENGTHS))
    for replicate in range(N_REPLICATES):
        chance = close_pair_chance(region, area, b, 200 * each, rng)
        close = chance * np.exp(-strengths)
        pairs[replicate, 0] = close / (1 - chance + close)
    for k, n in enumerate(sizes[1:], 1):
        # Few points give few pairs to count, and their sweeps are cheap.
        length = each * max(1, 50 // n)
        for chain in range(N_CHAINS):
            means = mean_pairs_along(region, area, n, b, there_and_back, length, rng)
            pairs[2 * chain, k] = means[:N_STRENGTHS]
            pairs[2 * chain + 1, k] = means[N_STRENGTHS:][::-1]
    return pairs


def _cache_path(habitat: Habitat, b: float, max_n: int, max_a: float, sweeps: int) -> Path:
    key = shapely.to_wkb(habitat.geometry) + repr((float(b), max_n, max_a, sweeps)).encode()
    return cache_folder("strauss") / f"v{CACHE_VERSION}-{hashlib.sha256(key).hexdigest()[:32]}.npz"


def _read(path: Path) -> np.ndarray | None:
    """None for a file that is absent or damaged. The archive's checksum finds changed bytes."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("pairs.npy") as stored:
            return np.lib.format.read_array(stored)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def _cached(
    path: Path, habitat: Habitat, b: float, max_n: int, max_a: float, sweeps: int
) -> np.ndarray:
    """Each range has its own file, so a killed run keeps those it finished."""
    pairs = _read(path)
    if pairs is not None:
        return pairs
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            # The system frees the lock of a killed run. A live one is waited for, and not repeated.
            stack.enter_context(FileLock(path.with_suffix(".lock")))
            pairs = _read(path)
            if pairs is None:
                pairs = _simulate(habitat, b, max_n, max_a, sweeps)
                with atomic_path(path) as temporary:
                    np.savez(temporary, pairs=pairs)
        except (OSError, NotImplementedError):
            warnings.warn(
                f"The Strauss table cannot be kept in {path.parent}, so it will be simulated each "
                "time. Set SCRMODELS_CACHE to a folder that can be written.",
                stacklevel=4,
            )
    return _simulate(habitat, b, max_n, max_a, sweeps) if pairs is None else pairs
