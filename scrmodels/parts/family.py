"""What a builder records on its model, so that `sample` can complete, check and store the fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pymc as pm


@dataclass(frozen=True)
class ModelSpec:
    """It holds data and references into the graph, never a second definition of the posterior.

    `family` names the module in `inference.families` that finishes this kind of fit, and `parts`
    is whatever that module needs. `settings` are the builder's choices, as JSON can hold them.
    """

    builder: str
    family: str
    survey: Any
    habitat: Any = None
    parts: Any = None
    settings: Mapping[str, Any] = field(default_factory=dict)


def record_spec(spec: ModelSpec) -> None:
    """Attach `spec` to the model being built."""
    model = pm.modelcontext(None)
    model.scrmodels_spec, model.scrmodels_names = spec, set(model.named_vars)


def spec_of(model: pm.Model) -> ModelSpec | None:
    return getattr(model, "scrmodels_spec", None)


def require_spec(model: pm.Model) -> ModelSpec:
    if (spec := spec_of(model)) is None:
        raise ValueError(
            "This model did not come straight from a scrmodels builder, so its abundance cannot be "
            "drawn or checked. pm.do, pm.observe and copies drop that link: edit inside "
            "`with model:`, fix a parameter with priors={'sigma': 30}, or call pm.sample."
        )
    return spec


def added_terms(model: pm.Model) -> list[Any]:
    """The Potentials and observations that were added after the builder returned."""
    terms = (*model.potentials, *model.observed_RVs)
    return [term for term in terms if term.name not in model.scrmodels_names]
