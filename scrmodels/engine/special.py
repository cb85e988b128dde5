"""Functions that dominate a gradient's cost, written so that the compiler vectorises them."""

import math

import numpy as np
from numba import njit
from pytensor.tensor import TensorVariable

from scrmodels.engine.sparse import KernelOp, Nodes

# Adding this rounds a double to a whole number, which is then in its low bits.
ROUNDING = 1.5 * 2.0**52
LOG_2_HIGH, LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
TAYLOR = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
ATANH = tuple(1 / n for n in range(23, 0, -2))
# Below this size a call of compiled code costs more than it saves.
LEAST_SIZE = 200


def exp(x: np.ndarray) -> np.ndarray:
    """`np.exp` of doubles, which is several times slower on processors without AVX-512."""
    return _exp(x.ravel()).reshape(x.shape) if x.size >= LEAST_SIZE else np.exp(x)


@njit(cache=True, nogil=True, fastmath={"contract"})
def _exp(x: np.ndarray) -> np.ndarray:
    out = np.empty(len(x))
    for i in range(len(x)):
        shifted = np.float64(x[i] * 1.4426950408889634 + ROUNDING)
        power = shifted - ROUNDING
        rest, value = x[i] - power * LOG_2_HIGH - power * LOG_2_LOW, 0.0
        for coefficient in TAYLOR:
            value = value * rest + coefficient
        value *= np.int64((shifted.view(np.int64) + 1023) << 52).view(np.float64)
        out[i] = 0.0 if x[i] < -708 else np.inf if x[i] > 709 else value
    return out


def log1mexp(x: np.ndarray) -> np.ndarray:
    """log(1 - exp(x))."""
    if x.size >= LEAST_SIZE:
        return _log1mexp(x.ravel(), _exp(x.ravel())).reshape(x.shape)
    return np.where(x < -0.693, np.log1p(-np.exp(x)), np.log(-np.expm1(x)))[()]


@njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
def _log1mexp(x: np.ndarray, p: np.ndarray) -> np.ndarray:
    """It overwrites `p`, which is exp(x). Most are small, and atanh's series is exact for those."""
    for i in range(len(x)):
        s, total = p[i] / (p[i] - 2), 0.0
        for coefficient in ATANH:
            total = total * (s * s) + coefficient
        p[i] = 2 * s * total
    for i in range(len(x)):
        if x[i] > -1.0:
            p[i] = np.log(-np.expm1(x[i]))
    return p


def log_exprel(x: TensorVariable) -> TensorVariable:
    """log((exp(x) - 1) / x), for x of 0 or more."""
    return _LogExprel()(x) if x.ndim == 1 else _LogExprel()(x.ravel()).reshape(x.shape)


@njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
def _log_exprel(x: np.ndarray) -> np.ndarray:
    out = np.empty(len(x))
    for i in range(len(x)):
        s = x[i] * x[i]
        out[i] = x[i] / 2 + s * (1 / 24 - s * (1 / 2880 - s * (1 / 181440 - s / 9676800)))
    # Most rates are small, and the series is exact for those.
    for i in range(len(x)):
        if x[i] > 0.3:
            out[i] = x[i] + np.log(-np.expm1(-x[i]) / x[i])
    return out


@njit(cache=True, nogil=True, fastmath={"contract"}, error_model="numpy")
def _slope(x: np.ndarray) -> np.ndarray:
    out = np.empty(len(x))
    for i in range(len(x)):
        s = x[i] * x[i]
        out[i] = 0.5 + x[i] * (1 / 12 - s * (1 / 720 - s * (1 / 30240 - s / 1209600)))
    for i in range(len(x)):
        if x[i] > 0.3:
            out[i] = -1 / np.expm1(-x[i]) - 1 / x[i]
    return out


class _Slope(KernelOp):
    function = staticmethod(_slope)


class _LogExprel(KernelOp):
    function = staticmethod(_log_exprel)

    def pullback(self, inputs: Nodes, outputs: Nodes, weights: Nodes) -> list[TensorVariable]:
        return [weights[0] * _Slope()(*inputs)]
