"""Detection functions: how detection falls with distance from an activity centre."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.parts.priors import INTERPRETED, PROBABILITY, REAL, Default, Priors

Parameters = Mapping[str, Any]
TINY = 1e-300

# The log of each curve's height relative to distance 0. Logs keep far detections finite.
LOG_SHAPES: dict[str, Callable[..., TensorVariable]] = {
    "halfnormal": lambda d, sigma: -0.5 * (d / sigma) ** 2,
    "exponential": lambda d, sigma: -d / sigma,
    "hazard_rate": lambda d, sigma, shape: log_detected(-shape * pt.log(d / sigma + 1e-12)),
}
NAMES = (*LOG_SHAPES, *(f"hazard_{name}" for name in LOG_SHAPES), "cloglog")


def log_detected(log_hazard: TensorVariable) -> TensorVariable:
    """log(1 - exp(-hazard)), finite with a finite gradient for any log hazard."""
    hazard = pt.exp(pt.clip(log_hazard, -30, 30))
    return pt.log(-pt.expm1(-hazard)) + pt.minimum(log_hazard + 30, 0)


@dataclass(frozen=True)
class Detection:
    """A curve whose height at distance 0 is a probability `p0` or a rate `lam0`.

    Either gives a hazard, -log(1 - p), which effort multiplies. `extras` names the parameters
    beyond the baseline and sigma.
    """

    name: str
    baseline: str
    extras: tuple[str, ...]
    log_curve: Callable[[Any, Parameters], TensorVariable]

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("sigma", self.baseline, *self.extras)

    def log_hazard(self, distance: Any, parameters: Parameters) -> TensorVariable:
        log_curve = self.log_curve(distance, parameters)
        if self.baseline == "lam0":
            return log_curve
        # Below exp(-30) a probability equals its hazard, and may be too small to exponentiate.
        probability = pt.exp(pt.clip(log_curve, -30, -1e-12))
        return pt.log(-pt.log1p(-probability)) + pt.minimum(log_curve + 30, 0)

    def hazard(self, distance: Any, parameters: Parameters) -> TensorVariable:
        log_curve = self.log_curve(distance, parameters)
        if self.baseline == "lam0":
            return pt.exp(log_curve)
        return -pt.log1p(-pt.exp(pt.minimum(log_curve, -1e-12)))

    def log_hit(
        self, distance: Any, parameters: Parameters, detector: str, effort: np.ndarray
    ) -> TensorVariable:
        """What a detection adds to minus the total hazard, with a row for each effort.

        At a binary detector that is its log odds. Elsewhere effort adds a constant, left out here.
        """
        log_effort = pytensor.shared(np.log(effort)).dimshuffle(0, "x")
        hit = self.log_hazard(distance, parameters)
        if detector != "proximity":
            return hit
        return log_detected(hit + log_effort) + pt.exp(hit + log_effort)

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

    def variables(
        self, priors: Priors, labels: Mapping[str, str] | None = None
    ) -> dict[str, TensorVariable]:
        """Add the curve's parameters to the current model, under other `labels` if given."""
        labels = labels or {}
        for name in self.extras:
            if priors.defaults[name].prior is None and name not in priors.given:
                raise ValueError(f"The detection function takes {name!r}: give it a prior.")
        if self.name == "cloglog":
            return _cloglog_variables(priors, labels)
        return {name: priors.make(name, label=labels.get(name)) for name in self.parameters}


def _cloglog_variables(priors: Priors, labels: Mapping[str, str]) -> dict[str, TensorVariable]:
    """cloglog(p) = alpha + beta d² is the hazard half-normal. Either pair can carry the priors."""
    pairs = (
        ("lam0", "alpha", pt.log, pt.exp),
        ("sigma", "beta", lambda sigma: -0.5 / sigma**2, lambda beta: pt.sqrt(-0.5 / beta)),
    )
    variables = {}
    for name, coefficient, forward, backward in pairs:
        label = labels.get(name, name)
        if coefficient not in priors.given:
            variables[name] = priors.make(name, label=label)
            pm.Deterministic(coefficient, forward(variables[name]))
        elif name in priors.given:
            raise ValueError(f"Give a prior for {name} or for {coefficient}, not for both.")
        else:
            variables[name] = pm.Deterministic(label, backward(priors.make(coefficient)))
    return variables


def detection_function(detection: str | Callable[..., Any] | None, detector: str) -> Detection:
    """The curve that a builder's `detection` argument asks for.

    None is the half-normal, in its hazard form for counts. A function takes the distance first,
    then by name `sigma`, either `p0` (if it returns a probability) or `lam0` (a rate), and any
    parameters of its own.
    """
    if callable(detection):
        return _from_function(detection)
    name = detection or ("hazard_halfnormal" if detector == "count" else "halfnormal")
    if name not in NAMES:
        raise ValueError(f"detection must be a function or one of {NAMES}, not {name!r}.")
    baseline = "p0" if name in LOG_SHAPES else "lam0"
    shape = name if name in LOG_SHAPES else name.removeprefix("hazard_")
    log_shape = LOG_SHAPES["halfnormal" if name == "cloglog" else shape]
    extras = ("shape",) if shape == "hazard_rate" else ()

    def log_curve(distance: Any, parameters: Parameters) -> TensorVariable:
        others = (parameters[key] for key in ("sigma", *extras))
        return pt.log(parameters[baseline]) + log_shape(distance, *others)

    return Detection(name, baseline, extras, log_curve)


def _from_function(function: Callable[..., Any]) -> Detection:
    arguments = list(inspect.signature(function).parameters.values())[1:]
    known = ("sigma", "p0", "lam0")
    names = [a.name for a in arguments if a.default is a.empty or a.name in known]
    baselines = [name for name in names if name in ("p0", "lam0")]
    if "sigma" not in names or len(baselines) != 1:
        raise ValueError(
            "A detection function takes the distance, then sigma and either p0 (if it returns a "
            "probability) or lam0 (if it returns a rate), as in `def curve(distance, sigma, p0)`."
        )

    def log_curve(distance: Any, parameters: Parameters) -> TensorVariable:
        values = {name: parameters[name] for name in names}
        return pt.log(pt.maximum(function(pt.as_tensor_variable(distance), **values), TINY))

    extras = tuple(name for name in names if name not in known)
    return Detection("custom", baselines[0], extras, log_curve)
