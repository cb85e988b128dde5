"""The names that a copy of the first release's `augmented_scr` uses."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from scrmodels import parts
from scrmodels.habitat.habitat import Habitat
from scrmodels.models.augmented.builder import SOURCE
from scrmodels.models.augmented.size import choose_slots
from scrmodels.parts import abundance, latent_centres, start_near
from scrmodels.parts.slot_histories import SlotHistories
from scrmodels.parts.slot_kernel import slot_kernel
from scrmodels.parts.slots import nearest_inside
from scrmodels.survey.marked import Survey

__all__ = ["abundance", "choose_slots", "latent_centres", "nearest_inside", "start_near"]


def distances(centres: TensorVariable, xy: np.ndarray) -> TensorVariable:
    distance = parts.distances(centres, xy)
    distance.tag.released_to = xy
    return distance


def log_histories(log_hazard: TensorVariable, survey: Survey, max_n: int) -> TensorVariable:
    model = pm.modelcontext(None)
    near = parts.SlotTraps(survey, model["s"])
    for node in ancestors([log_hazard]):
        if np.array_equal(getattr(node.tag, "released_to", ()), survey.traps.xy):
            near.distance = node
    histories = SlotHistories(near, pt.exp(log_hazard), parts.DETECTORS[survey.detector])
    vars(model)["scrmodels_histories"] = histories
    return histories.as_member


def AugmentedKernel(
    survey: Survey, habitat: Habitat, detection: parts.Curve, max_n: int
) -> parts.Kernel | None:
    return slot_kernel(_noted() or _assumed(survey, detection), habitat, detection)


def use_kernel(kernel: parts.Kernel | None) -> None:
    if kernel is not None:
        parts.use_kernel(kernel)


def augmented_family(spec: SimpleNamespace) -> parts.Family:
    model, histories = pm.modelcontext(None), _noted()
    about = parts.About(spec.builder, spec.survey, spec.habitat, spec.settings, [SOURCE])
    # Replicates follow the noted hazards only if the likelihood is switch(z, as_member, ...).
    likelihood = [model["z"], histories and histories.as_member]
    terms = tuple(p.name for p in model.potentials if p.owner and p.owner.inputs[:2] == likelihood)
    family = parts.MarkedSlots if histories else _OwnLikelihood
    histories = histories or _assumed(spec.survey, spec.parts)
    nodes = {"curve": spec.parts, "mean_density": model.named_vars.get("D")}
    return family(about, histories.near.max_n, histories, model["z"], spec.habitat, terms, **nodes)


@dataclass
class _OwnLikelihood(parts.MarkedSlots):
    """For a copy that does without `log_histories`, so that its hazards are not known."""

    def hazard(self, distance: np.ndarray) -> None:
        return None


def _noted() -> SlotHistories | None:
    return vars(pm.modelcontext(None)).get("scrmodels_histories")


def _assumed(survey: Survey, curve: parts.Curve) -> SlotHistories:
    """What the curve alone would give, which guides the step and the checks."""
    model = pm.modelcontext(None)
    near = parts.SlotTraps(survey, model["s"])
    hazard = curve.hazard(near.distance, {name: model[name] for name in curve.parameters})
    return SlotHistories(near, hazard, parts.DETECTORS[survey.detector])
