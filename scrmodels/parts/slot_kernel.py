"""The compiled step for slots of marked animals, made from what their graph says."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.engine.graphs import Tensor, held, log_of, substitute
from scrmodels.engine.kernels import encounters
from scrmodels.engine.kernels.curves import CurveTables
from scrmodels.engine.kernels.marked import MarkedKernel
from scrmodels.engine.kernels.step import Kernel, use_kernel
from scrmodels.engine.kernels.target import named_parents
from scrmodels.errors import FitWarning
from scrmodels.habitat.habitat import Habitat
from scrmodels.parts.curves import Curve
from scrmodels.parts.detectors import log_detected
from scrmodels.parts.slot_histories import SlotHistories
from scrmodels.parts.slots import starting_centres, starting_sigma
from scrmodels.parts.surface import Surface

__all__ = ["Kernel", "slot_kernel", "use_kernel"]


@dataclass(frozen=True)
class GraphCurve:
    """A model's own log hazard along `distance`, as a detection function of its `parents`."""

    log_hazard: TensorVariable
    distance: TensorVariable
    parents: list[TensorVariable]
    name = "custom"

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(parent.name for parent in self.parents)

    @property
    def baseline(self) -> str:
        return "p0" if "p0" in self.parameters else "lam0"

    def log_curve(self, distance: Tensor, values: Mapping[str, Tensor]) -> TensorVariable:
        changes = {self.distance: distance} | {v: values[v.name] for v in self.parents}
        (log_hazard,) = substitute([self.log_hazard], changes)  # type: ignore[arg-type]
        return log_detected(log_hazard) if self.baseline == "p0" else log_hazard


def slot_kernel(
    histories: SlotHistories,
    habitat: Habitat,
    curve: Curve | None,
    offset: TensorVariable | None = None,
    density: Surface | None = None,
) -> MarkedKernel | None:
    """It follows the graph's hazard if distance alone decides that, or else assumes `curve`."""
    near, variables = histories.near, pm.modelcontext(None).named_vars
    assumed = _graph_curve(histories, offset) or curve
    if assumed is None or not all(
        name in variables and not variables[name].ndim for name in ("psi", *assumed.parameters)
    ):
        warnings.warn(
            "The compiled step needs a variable psi, and a hazard that distance alone decides or "
            "else a curve whose parameters are single numbers. PyMC's own steps will be used, and "
            "will mix far more slowly.",
            FitWarning,
            stacklevel=4,
        )
        return None
    rule, tables = _rule(histories), {}
    if rule == encounters.TABULATED:
        tables["chances"] = _chances(histories)
    if offset is not None:
        tables["boost"] = pt.exp(offset)[held(near.sites.case)]
    if density is not None:
        tables["log_relative"] = log_of(density.by_patch / density.mean)
    curves = CurveTables(assumed, starting_sigma(near.survey, habitat))
    patch = None if density is None else density.patches.grid
    where = habitat.region, patch, starting_centres(near.survey, habitat)
    return MarkedKernel(histories.data, near.sites, near.radius, rule, curves, tables, *where)


def _graph_curve(histories: SlotHistories, offset: TensorVariable | None) -> GraphCurve | None:
    distance = pt.dvector()
    found = histories.near.along(histories.log_hazard, distance, np.zeros(1, int))
    if found is None:
        return None
    typical = {} if offset is None else {offset: pt.zeros(len(histories.near.cases))}
    (log_hazard,) = substitute([found[:, 0]], typical)
    parents = named_parents([log_hazard])
    if any(parent.ndim or parent.dtype != "float64" for parent in parents):
        return None
    return GraphCurve(log_hazard, distance, parents)


def _rule(histories: SlotHistories) -> int:
    detector = histories.detector
    if detector.competing:
        return encounters.ODDS if histories.odds else encounters.COMPETING
    if not detector.additive:
        return encounters.TABULATED
    return encounters.POISSON if detector.proportional else encounters.BINARY


def _chances(histories: SlotHistories) -> TensorVariable:
    detector, log_rate = histories.detector, held(encounters.LOG_RATES)
    counts = np.unique(histories.data.detections)
    count = held(np.repeat(counts, len(encounters.LOG_RATES)))
    log_rates = held(np.tile(encounters.LOG_RATES, len(counts)))
    miss = -detector.log_probability(pt.zeros_like(log_rate), log_rate) / pt.exp(log_rate)
    hits = detector.log_hit(count, log_rates) - count * log_rates
    return pt.concatenate([miss, hits]).reshape((len(counts) + 1, -1))
