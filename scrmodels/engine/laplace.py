"""Coordinates in which a posterior is roughly a standard normal, so that NUTS needs little tuning.

They are a linear change of variables, and so change the speed of sampling and not its result.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

Density = Callable[[np.ndarray], Sequence[np.ndarray]]

MAX_PARAMETERS = 60
STEP = 1e-4
# Chains start up to this far from the origin: in posterior SDs, or without them in raw units.
SPREAD, RAW_SPREAD = 1.5, 0.5


class Coordinates(NamedTuple):
    """A point u stands for `origin + axes @ u`, or for `origin + u` if `axes` is None."""

    origin: np.ndarray
    axes: np.ndarray | None

    def position(self, points: np.ndarray) -> np.ndarray:
        return self.origin + (points if self.axes is None else points @ self.axes.T)

    def slope(self, gradient: np.ndarray) -> np.ndarray:
        # Far out the gradient may be infinite, which NUTS takes for a divergence.
        with np.errstate(invalid="ignore", over="ignore"):
            return np.ascontiguousarray(gradient) if self.axes is None else gradient @ self.axes

    def start(self, seed: int) -> np.ndarray:
        spread = RAW_SPREAD if self.axes is None else SPREAD
        return np.random.default_rng(seed).uniform(-spread, spread, len(self.origin))


def about_the_mode(density: Density, start: np.ndarray) -> Coordinates:
    """From the curvature at the mode nearest `start`, or the raw coordinates if there is none."""
    if len(start) > MAX_PARAMETERS:
        return Coordinates(start, None)

    def loss(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(position)
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return (-float(value), -gradient) if finite else (1e30, np.zeros_like(position))

    mode = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxfun": 200}).x
    steps, slope = STEP * np.eye(len(mode)), density(mode)[1]
    curvature = np.array([slope - density(mode + step)[1] for step in steps]) / STEP
    if not np.isfinite(curvature).all():
        return Coordinates(start, None)
    precisions, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    # A flat direction at the mode says little about how far the posterior goes.
    axes = directions / np.sqrt(np.maximum(precisions, 1.0))
    at_a_mode = precisions.min() > 0 and np.abs(slope @ axes).max() < 0.5
    return Coordinates(mode, axes) if at_a_mode else Coordinates(start, None)
