"""Detection functions: how detection falls with distance from an activity centre."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.engine.graphs import TINY, Tensor, log_of
from scrmodels.engine.numpy_mode import INTERPRETED
from scrmodels.parts.detectors import log_detected
from scrmodels.parts.priors import PROBABILITY, REAL, Default, Priors
from scrmodels.parts.starts import start_near
from scrmodels.survey.detector_types import SEARCHES

Parameters = Mapping[str, Tensor]

# The log of each curve's height relative to distance 0. Logs keep far detections finite.
LOG_SHAPES: dict[str, Callable[..., TensorVariable]] = {
    "halfnormal": lambda d, sigma: -0.5 * (d / sigma) ** 2,
    "exponential": lambda d, sigma: -d / sigma,
    "hazard_rate": lambda d, sigma, shape: log_detected(-shape * pt.log(d / sigma + 1e-12)),
}
NAMES = (*LOG_SHAPES, *(f"hazard_{name}" for name in LOG_SHAPES), "cloglog")
# cloglog(p) = alpha + beta d² is the hazard half-normal. Either pair can carry the priors.
CLOGLOG = {
    "lam0": ("alpha", pt.log, pt.exp),
    "sigma": ("beta", lambda sigma: -0.5 / sigma**2, lambda beta: pt.sqrt(-0.5 / beta)),
}
NO_PAIR = ("", pt.identity, pt.identity)
MUCH_EFFORT = 3.0


@dataclass(frozen=True)
class Curve:
    """A detection curve, from `detection_function`.

    Parameters
    ----------
    name, baseline
        Its name, and that of its height at distance 0: a probability "p0" or a rate "lam0".
    extras
        The names of its parameters beyond the baseline and sigma.
    log_curve
        From distance and the parameters by name, to the log of the curve.

    Examples
    --------
    >>> curve = scr.parts.detection_function("halfnormal", "proximity")
    """

    name: str
    baseline: str
    extras: tuple[str, ...]
    log_curve: Callable[[Tensor, Parameters], TensorVariable]

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("sigma", self.baseline, *self.extras)

    def hazard(self, distance: Tensor, parameters: Parameters) -> TensorVariable:
        """The rate of encounters in one unit of effort. For a probability p it is -log(1 - p).

        Parameters
        ----------
        distance, parameters
            Distances, and the curve's parameters by name.

        Returns
        -------
        TensorVariable
            A tensor.

        Examples
        --------
        >>> curve.hazard(np.array([0.0, 30.0]), {"sigma": 20.0, "p0": 0.2})
        """
        log_curve = self.log_curve(distance, parameters)
        if self.baseline == "lam0":
            return pt.exp(log_curve)
        hazard = -pt.log1p(-pt.exp(pt.minimum(log_curve, -1e-12)))
        # Below exp(-30) a probability equals its hazard, and may be too small to exponentiate.
        probability = pt.exp(pt.clip(log_curve, -30, -1e-12))
        hazard.tag.log = pt.log(-pt.log1p(-probability)) + pt.minimum(log_curve + 30, 0)
        return hazard

    def log_hazard(self, distance: Tensor, parameters: Parameters) -> TensorVariable:
        return log_of(self.hazard(distance, parameters))

    def hazard_values(self, distance: np.ndarray, parameters: Parameters) -> np.ndarray:
        """`hazard` for NumPy arrays, which broadcast."""
        tensors = {
            name: pt.constant(np.asarray(parameters[name], float)) for name in self.parameters
        }
        with np.errstate(all="ignore"):
            return self.hazard(pt.constant(np.asarray(distance, float)), tensors).eval(
                mode=INTERPRETED
            )

    def default_priors(self, sigma: float, effort: float = 1.0) -> dict[str, Default]:
        """Weak priors about a rough `sigma`. `effort` is that of a typical trap and occasion."""
        defaults = {"sigma": Default(pm.LogNormal.dist(np.log(sigma), 1.0))}
        if self.baseline == "p0":
            defaults["p0"] = Default(pm.Beta.dist(0.5, 1.0), PROBABILITY)
        else:
            defaults["lam0"] = Default(pm.LogNormal.dist(np.log(0.1 / effort), 2.5))
        if self.name == "cloglog":
            defaults |= {"alpha": Default(None, REAL), "beta": Default(None, (-np.inf, 0.0))}
        if self.name.endswith("hazard_rate"):
            # At 2 or less the curve has no finite integral, and N would depend on the buffer.
            return defaults | {"shape": Default(pm.TruncatedNormal.dist(2.0, 6.0, lower=2.0))}
        return defaults | {name: Default(None, REAL) for name in self.extras}

    def variable(
        self, name: str, priors: Priors, sigma: float, effort: float = 1.0, label: str | None = None
    ) -> TensorVariable:
        """Add one parameter to the current model. `sigma` and `effort` scale its default prior."""
        defaults = self.default_priors(sigma, effort)

        def make(key: str, label: str | None = None) -> TensorVariable:
            return priors.make(key, default=defaults[key][0], domain=defaults[key][1], label=label)

        coefficient, forward, backward = CLOGLOG[name] if self.name == "cloglog" else NO_PAIR
        if coefficient in priors.given:
            if name in priors.given:
                raise ValueError(f"Give a prior for {name} or for {coefficient}, not for both.")
            return pm.Deterministic(label or name, backward(make(coefficient)))
        variable = make(name, label)
        if coefficient:
            pm.Deterministic(coefficient, forward(variable))
        if name == "sigma" and name in priors.given:
            start_near(variable, sigma)
        elif name == self.baseline and effort > MUCH_EFFORT:
            # From the usual start every trap would be certain to fire, and chains stay there.
            start_near(variable, 0.3 / effort)
        return variable

    def variables(
        self, priors: Priors, sigma: float, effort: float = 1.0
    ) -> dict[str, TensorVariable]:
        """Add all the curve's parameters to the current model.

        Parameters
        ----------
        priors, sigma, effort
            The `Priors`; and a rough sigma and a typical effort, which scale the defaults.

        Returns
        -------
        dict
            The variables, by name.

        Examples
        --------
        >>> with pm.Model():
        ...     parameters = curve.variables(scr.parts.Priors(), sigma=20)
        """
        return {name: self.variable(name, priors, sigma, effort) for name in self.parameters}


# What a builder's `detection` argument takes. None is the default curve.
DetectionChoice = str | Callable[..., Tensor] | Curve | None


def detection_function(detection: DetectionChoice, detector: str) -> Curve:
    """The curve that a builder's `detection` argument asks for.

    Parameters
    ----------
    detection
        A name, or None for the half-normal. A function takes the distance first, then by name
        `sigma`, either `p0` (if it returns a probability) or `lam0` (a rate), and any parameters of
        its own.
    detector
        The survey's type. For counts and searches, None is the hazard half-normal.

    Returns
    -------
    Curve

    Examples
    --------
    >>> scr.parts.detection_function("hazard_rate", survey.detector).parameters
    """
    if callable(detection):
        detection = _from_function(detection)
    elif not isinstance(detection, Curve):
        rates = detector == "count" or detector in SEARCHES
        detection = _named(detection or ("hazard_halfnormal" if rates else "halfnormal"))
    if detector in SEARCHES and detection.baseline == "p0":
        raise ValueError(
            f"With {detector} detectors the curve is a rate of finds, lam0, and not a probability. "
            "Use detection='hazard_halfnormal', 'hazard_exponential' or 'hazard_hazard_rate'."
        )
    return detection


def _named(name: str) -> Curve:
    if name not in NAMES:
        raise ValueError(f"detection must be a function or one of {NAMES}, not {name!r}.")
    baseline = "p0" if name in LOG_SHAPES else "lam0"
    shape = name if name in LOG_SHAPES else name.removeprefix("hazard_")
    log_shape = LOG_SHAPES["halfnormal" if name == "cloglog" else shape]
    extras = ("shape",) if shape == "hazard_rate" else ()

    def log_curve(distance: Tensor, parameters: Parameters) -> TensorVariable:
        others = (parameters[key] for key in ("sigma", *extras))
        return pt.log(parameters[baseline]) + log_shape(distance, *others)

    return Curve(name, baseline, extras, log_curve)


def rate_curve(detection: DetectionChoice) -> Curve:
    """The curve for counts, whose height is always a rate.

    Parameters
    ----------
    detection
        As in `detection_function`, but "halfnormal" and the like name the shape of the rate.

    Returns
    -------
    Curve

    Examples
    --------
    >>> scr.parts.rate_curve("exponential").parameters
    """
    if isinstance(detection, str) and detection in LOG_SHAPES:
        detection = f"hazard_{detection}"
    curve = detection_function(detection, "count")
    if curve.baseline != "lam0":
        raise ValueError("Counts need a detection function that takes lam0 and returns a rate.")
    return curve


def _from_function(function: Callable[..., Tensor]) -> Curve:
    arguments = list(inspect.signature(function).parameters.values())[1:]
    known = ("sigma", "p0", "lam0")
    names = [a.name for a in arguments if a.default is a.empty or a.name in known]
    baselines = [name for name in names if name in ("p0", "lam0")]
    if "sigma" not in names or len(baselines) != 1:
        raise ValueError(
            "A detection function takes the distance, then sigma and either p0 (if it returns a "
            "probability) or lam0 (if it returns a rate), as in `def curve(distance, sigma, p0)`."
        )

    def log_curve(distance: Tensor, parameters: Parameters) -> TensorVariable:
        values = {name: parameters[name] for name in names}
        return pt.log(pt.maximum(function(pt.as_tensor_variable(distance), **values), TINY))

    extras = tuple(name for name in names if name not in known)
    return Curve("custom", baselines[0], extras, log_curve)
