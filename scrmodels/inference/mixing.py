"""R-hat and effective sample sizes (Vehtari et al. 2021), of arrays by (parameter, chain, draw).

They equal ArviZ's, whose import alone takes longer than sampling a small study.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

TAILS = (0.05, 0.95)


def mcse_mean(draws: np.ndarray) -> np.ndarray:
    return draws.std(axis=(1, 2), ddof=1) / np.sqrt(_ess(_halved(draws)))


def ess_bulk(draws: np.ndarray) -> np.ndarray:
    return _ess(_normal_scores(_halved(draws)))


def ess_tail(draws: np.ndarray) -> np.ndarray:
    cuts = np.quantile(draws, TAILS, axis=(1, 2), keepdims=True)
    return np.min([_ess(_halved(1.0 * (draws <= cut))) for cut in cuts], axis=0)


def r_hat(draws: np.ndarray) -> np.ndarray:
    """The larger of that for the chains' locations and that for their spreads."""
    halves = _halved(draws)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    variances = (_variances(_normal_scores(values)) for values in (halves, folded))
    return np.fmax(*(np.sqrt(overall / within) for within, overall in variances))


def _halved(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ranks = pd.DataFrame(draws.reshape(len(draws), -1).T).rank().to_numpy()
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).T.reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within chains, and with that between them added."""
    within, n = draws.var(axis=2, ddof=1).mean(axis=1), draws.shape[2]
    return within, within * (n - 1) / n + draws.mean(axis=2).var(axis=1, ddof=1)


def _ess(draws: np.ndarray) -> np.ndarray:
    """From autocorrelations in pairs, which count while they stay positive and falling."""
    (within, overall), n, size = _variances(draws), draws.shape[2], draws[0].size
    power = np.abs(np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), 2 * n)) ** 2
    covariance = np.fft.irfft(power.mean(axis=1))[:, : 2 * max((n - 1) // 2, 1)] / n
    correlation = 1 - (within[:, None] - covariance) / overall[:, None]
    correlation[:, 0] = 1
    even = correlation[:, ::2]
    pairs = even + correlation[:, 1::2]
    counted = np.logical_and.accumulate(pairs > 0, axis=1)
    counted[:, -1] = False
    stop = np.arange(len(draws)), counted.sum(axis=1)
    last = np.where(pairs[stop] >= 0, even[stop], np.maximum(even[stop], 0))
    time = 2 * np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=counted) - 1 + last
    return np.where(overall == 0, size, size / np.maximum(time, 1 / np.log10(size)))
