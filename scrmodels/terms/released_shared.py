"""The first release's priors, curves and `record_spec`."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from scrmodels import parts
from scrmodels.parts.priors import POSITIVE, PROBABILITY, REAL, Default, PriorMap

__all__ = ["POSITIVE", "PROBABILITY", "REAL", "Default", "PriorMap"]

# For each released name of a family: the file and the function that make it from a `ModelSpec`.
FAMILIES = {
    "closed": ("released_closed", "closed_family"),
    "augmented": ("released_slots", "augmented_family"),
    "geostatistical_latent": ("released_fields", "latent_field_family"),
}


class Priors(parts.Priors):
    def __init__(self, defaults: Mapping[str, Default], given: PriorMap | None) -> None:
        super().__init__(given, defaults)

    def make(  # type: ignore[override]
        self,
        name: str,
        dims: str | None = None,
        initval: ArrayLike | None = None,
        label: str | None = None,
        **default: object,
    ) -> TensorVariable:
        variable = super().make(name, dims, label=label, **default)  # type: ignore[arg-type]
        is_free = hasattr(variable.owner and variable.owner.op, "ndim_supp")
        return parts.start_at(variable, initval) if initval is not None and is_free else variable


@dataclass(frozen=True)
class Detection(parts.Curve):
    """Its `variables` take their scales from the last call of `default_priors`."""

    rough: list[float] = field(default_factory=lambda: [1.0, 1.0])

    def default_priors(self, sigma: float, effort: float = 1.0) -> dict[str, Default]:
        self.rough[:] = sigma, effort
        return super().default_priors(sigma, effort)

    def variables(  # type: ignore[override]
        self, priors: parts.Priors, labels: Mapping[str, str] | None = None
    ) -> dict[str, TensorVariable]:
        (sigma, effort), labels = self.rough, labels or {}
        return {n: self.variable(n, priors, sigma, effort, labels.get(n)) for n in self.parameters}


def detection_function(detection: parts.DetectionChoice, detector: str) -> Detection:
    return Detection(**vars(parts.detection_function(detection, detector)))


@dataclass(frozen=True)
class ModelSpec:
    builder: str
    family: str
    survey: object
    habitat: object = None
    parts: object = None
    settings: Mapping[str, object] = field(default_factory=dict)


def record_spec(spec: ModelSpec) -> None:
    if spec.family not in FAMILIES:
        raise ValueError(f"A copy can record one of {list(FAMILIES)}. Others use parts.attach.")
    file, function = FAMILIES[spec.family]
    parts.attach(getattr(importlib.import_module(f"scrmodels.terms.{file}"), function)(spec))
