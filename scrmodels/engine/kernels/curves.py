"""Any detection function as a table that compiled code can read."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import njit
from pytensor.tensor import TensorVariable

from scrmodels.engine.graphs import Tensor
from scrmodels.engine.numpy_mode import INTERPRETED

# Cells are even in d² / (d² + KNEE sigma²), which covers every distance and needs no square root.
CELLS = 8192
KNEE = 16.0
FLOOR = 1e-100
_SHARES = np.minimum(np.arange(CELLS + 2) + 0.5, CELLS - 0.5) / CELLS
# The middle of each cell, in sigmas.
DISTANCES = np.sqrt(KNEE * _SHARES / (1 - _SHARES))


class Detection(Protocol):
    """What is needed of a detection function. Only one named "custom" has its form tested."""

    @property
    def name(self) -> str: ...
    @property
    def baseline(self) -> str: ...
    @property
    def parameters(self) -> tuple[str, ...]: ...
    @property
    def log_curve(self) -> Callable[[Tensor, Mapping[str, Tensor]], TensorVariable]: ...


class Curve(NamedTuple):
    """The height over the baseline in the middle of each cell, and its log, which has no floor."""

    height: np.ndarray
    log_height: np.ndarray


class CurveTables:
    """Tables of `detection` as baseline x height(distance / sigma).

    A user's function need not have that form. `movable` are those of sigma and the baseline for
    which it does. The rest are `held`, and the table is made again when one of them changes.
    """

    def __init__(self, detection: Detection, sigma: float) -> None:
        self.baseline, self.names = detection.baseline, detection.parameters
        distance = pt.dvector("distance")
        parameters = {name: pt.dscalar(name) for name in self.names}
        self.log_curve = pytensor.function(
            [distance, *parameters.values()],
            detection.log_curve(distance, parameters),
            mode=INTERPRETED,
            on_unused_input="ignore",
        )
        self.typical = {"sigma": sigma, self.baseline: 0.3}
        self.movable = tuple(
            name
            for name in self.typical
            if name in self.names and (detection.name != "custom" or self._factors_out(name))
        )
        self.held = tuple(name for name in self.names if name not in self.movable)
        self._made: tuple[dict[str, float], Curve] | None = None

    def __call__(self, state: Mapping[str, np.ndarray | float]) -> Curve:
        held = {name: float(state[name]) for name in self.held}
        if self._made is None or self._made[0] != held:
            logs = self._log_heights(self.typical | held)
            self._made = held, Curve(np.maximum(np.exp(logs), FLOOR), logs)
        return self._made[1]

    def is_halfnormal(self) -> bool:
        return not self.held and np.allclose(self({}).height, np.exp(-0.5 * DISTANCES**2))

    def _log_heights(self, values: Mapping[str, float]) -> np.ndarray:
        distance = values["sigma"] * DISTANCES
        with np.errstate(all="ignore"):
            logs = self.log_curve(distance, *(values[name] for name in self.names))
            return np.fmax(logs - np.log(values[self.baseline]), -1e30)

    def _factors_out(self, name: str) -> bool:
        """A wrong answer would cost speed and not accuracy, so a few trials are enough."""
        for extra in (0.7, 3.0):
            values = dict.fromkeys(self.names, extra) | self.typical
            first, *others = (
                np.exp(self._log_heights(values | {name: values[name] * factor}))
                for factor in (1.0, 0.11, 2.9)
            )
            if not np.allclose(others, first, rtol=1e-4, atol=1e-9):
                return False
        return True


@njit(cache=True, error_model="numpy")
def log_height_at(log_height: np.ndarray, square: float, sigma: float) -> float:
    """At a squared distance. It is interpolated, because far cells are wide."""
    position = CELLS * square / (square + KNEE * sigma * sigma) - 0.5
    cell = int(position)
    return log_height[cell] + (position - cell) * (log_height[cell + 1] - log_height[cell])


@njit(cache=True, fastmath=True, error_model="numpy")
def fill_heights(
    row: np.ndarray, height: np.ndarray, traps: np.ndarray, x: float, y: float, sigma: float
) -> None:
    """The curve's height at each of the (2, n) `traps`, for an animal centred at (x, y)."""
    knee = KNEE * sigma * sigma + FLOOR
    # Two loops, because the compiler can vectorise the first only on its own.
    for j in range(len(row)):
        dx, dy = traps[0, j] - x, traps[1, j] - y
        row[j] = CELLS * (dx * dx + dy * dy) / (dx * dx + dy * dy + knee)
    for j in range(len(row)):
        row[j] = height[np.uint32(row[j])]


@njit(cache=True, fastmath=True)
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Compiled, `@` would need BLAS and be slower at these sizes."""
    result = 0.0
    for j in range(len(first)):
        result += first[j] * second[j]
    return result
