"""The density that the Strauss model's compiled moves assume."""

from typing import NamedTuple

import numpy as np

from scrmodels.engine.kernels.jit import inlined, lean
from scrmodels.engine.kernels.moves import log_membership
from scrmodels.models.strauss.encounter_kernel import Detector, log_history
from scrmodels.models.strauss.histories import Histories, NearTraps
from scrmodels.models.strauss.paths import FAR, count_pairs

# Positions in `theta`, and in `scales` and `priors`. Coefficients follow the intercept.
SIGMA, BASELINE, PRESENCE, PSI, STRENGTH, INTERCEPT, COEFFICIENTS = range(7)


class Process(NamedTuple):
    """The prior of the centres. Independence has no `ranges`, and no thinning no `covariates`."""

    ranges: np.ndarray
    log_weights: np.ndarray
    knots: np.ndarray
    max_a: float
    covariates: np.ndarray
    kind_at: np.ndarray
    left: float
    bottom: float
    width: float


class Work(NamedTuple):
    """Space that a run fills afresh. `xs`, `ys` and `squares` are single precision, and padded."""

    xs: np.ndarray
    ys: np.ndarray
    squares: np.ndarray
    pairs: np.ndarray
    histories: np.ndarray
    new_histories: np.ndarray
    new_theta: np.ndarray


@inlined
def log_constant(process: Process, n: int, a: float, b: int) -> float:
    if not len(process.ranges):
        return 0.0
    knots = process.knots
    position = a / process.max_a * knots.shape[2]
    k = min(int(position), knots.shape[2] - 1)
    t = position - k
    curve = knots[b, n, k, 2] + t * knots[b, n, k, 3]
    return knots[b, n, k, 0] + t * (knots[b, n, k, 1] + t * curve)


@inlined
def inhabited_logit(process: Process, theta: np.ndarray, x: float, y: float) -> float:
    rows, columns = process.kind_at.shape
    row = min(max(int((y - process.bottom) / process.width), 0), rows - 1)
    column = min(max(int((x - process.left) / process.width), 0), columns - 1)
    logit = theta[INTERCEPT]
    for c in range(process.covariates.shape[1]):
        logit += process.covariates[process.kind_at[row, column], c] * theta[COEFFICIENTS + c]
    return logit


@inlined
def log_inhabited(process: Process, theta: np.ndarray, x: float, y: float, z: int) -> float:
    against = inhabited_logit(process, theta, x, y) * (1 - 2 * z)
    return -max(against, 0.0) - np.log1p(np.exp(-abs(against)))


@inlined
def log_thinning(
    process: Process, theta: np.ndarray, potential: np.ndarray, z: np.ndarray, s: np.ndarray
) -> float:
    total = 0.0
    for i in range(len(z) if process.covariates.shape[1] else 0):
        if potential[i]:
            total += log_inhabited(process, theta, s[i, 0], s[i, 1], z[i])
    return total


@inlined
def log_histories(
    data: Histories,
    near: NearTraps,
    detector: Detector,
    theta: np.ndarray,
    z: np.ndarray,
    s: np.ndarray,
    out: np.ndarray,
) -> float:
    sigma, baseline, presence = theta[SIGMA], theta[BASELINE], theta[PRESENCE]
    total = 0.0
    for i in range(len(z)):
        out[i] = 0.0
        if z[i]:
            x, y = s[i, 0], s[i, 1]
            out[i] = log_history(data, near, detector, i, x, y, sigma, baseline, presence)
            total += out[i]
    return total


@inlined
def pack_centres(near: NearTraps, potential: np.ndarray, s: np.ndarray, work: Work) -> int:
    """Lay the potential centres out for counting neighbours, and return their number."""
    n = 0
    for i in range(len(work.xs)):
        work.xs[i] = work.ys[i] = FAR
        if i < len(s) and potential[i]:
            work.xs[i], work.ys[i], n = s[i, 0] - near.left, s[i, 1] - near.bottom, n + 1
    return n


@lean
def assumed_density(
    data: Histories,
    near: NearTraps,
    detector: Detector,
    process: Process,
    work: Work,
    theta: np.ndarray,
    b: int,
    potential: np.ndarray,
    z: np.ndarray,
    s: np.ndarray,
) -> float:
    n = pack_centres(near, potential, s, work)
    total = log_histories(data, near, detector, theta, z, s, work.histories)
    total += log_membership(theta[PSI], n, len(z)) + log_thinning(process, theta, potential, z, s)
    if len(process.ranges):
        a, pairs = theta[STRENGTH], count_pairs(work.xs, work.ys, process.ranges[b])
        total += process.log_weights[b] - a * pairs - log_constant(process, n, a, b)
    return total
