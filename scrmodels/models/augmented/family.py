"""Fits of `augmented_scr`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm

from scrmodels.parts import checks
from scrmodels.parts.buffer import buffer
from scrmodels.parts.family import ModelSpec
from scrmodels.parts.run import Run
from scrmodels.parts.slot_checks import kernel_mixing


def options(model: pm.Model, spec: ModelSpec) -> dict[str, Any]:
    return {"tune": 300}


def complete(run: Run) -> None:
    """Add `centre`, the centres of the detected animals by their ids, as `closed_scr` has it."""
    if "s" in run.posterior:
        animals = run.spec.survey.animals
        run.add("centre", run.draws("s")[:, : len(animals)].copy(), ("animal", "axis"))
        run.groups["posterior"] = run.posterior.assign_coords(animal=animals.to_numpy(str))


def check(run: Run) -> Iterator[str]:
    survey, habitat, curve = run.spec.survey, run.spec.habitat, run.spec.parts
    typical = {name: float(np.median(run.draws(name))) for name in curve.parameters}
    yield from kernel_mixing(run)
    yield from checks.recaptures([survey])
    yield from checks.bound_on_n(run.draws("N"), run.spec.settings["max_n"])
    yield from buffer(survey, habitat, curve, typical)  # type: ignore[arg-type]
