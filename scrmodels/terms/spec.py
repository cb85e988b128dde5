"""What a builder records on its model, so that `sample` can complete, check and store the fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pymc as pm

from scrmodels.habitat.habitat import Habitat


@dataclass(frozen=True)
class ModelSpec:
    """It holds data and references into the graph, never a second definition of the posterior.

    `family` names the module in `inference.families` that finishes this kind of fit, and `parts`
    is whatever that module needs. `settings` are the builder's choices, as JSON can hold them.
    """

    builder: str
    family: str
    survey: Any
    habitat: Habitat | Mapping[str, Habitat] | None = None
    parts: Any = None
    settings: Mapping[str, Any] = field(default_factory=dict)


def record_spec(spec: ModelSpec) -> None:
    """Attach `spec` to the model being built."""
    pm.modelcontext(None).scrmodels_spec = spec


def spec_of(model: pm.Model) -> ModelSpec | None:
    return getattr(model, "scrmodels_spec", None)
