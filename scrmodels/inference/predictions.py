"""Whether the stored formulas and curve reproduce the model's graph, as `predict` assumes."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
import xarray as xr

from scrmodels.parts.buffer import Profile
from scrmodels.parts.curves import NAMES, Curve, detection_function
from scrmodels.parts.family import Evidence, Family
from scrmodels.parts.run import Run
from scrmodels.results.predict import FORMULAS, curve_draws, parameter_draws
from scrmodels.results.stored import MAX_TYPICAL_CASES, Stored
from scrmodels.survey.arrays import pack_columns

DRAWS_COMPARED = 4
NOT_BY_DISTANCE = "its hazard depends on more than the distance and named covariates"
EDITED = "its {} is not what its named parameters and formulas give"


def verify_predictions(run: Run, family: Family, unused: list[str]) -> None:
    """Note what `predict` must refuse and why. Keep the graph's curve if no named one matches."""
    if family.about.survey is None:
        return
    chosen = run.spread(DRAWS_COMPARED)
    stored, refusals = Stored.of_draws(run.groups, chosen), {}

    def agrees(evidence: Evidence, predicted: Callable[[], np.ndarray]) -> bool:
        actual = np.array([value for (value,) in run.evaluate([evidence.values], chosen)])
        # A parameter may be missing, or have a shape that no formula explains.
        with suppress(ValueError, KeyError):
            return np.allclose(predicted(), actual, rtol=1e-4, atol=1e-9 * actual.max())
        return False

    distance = Profile.distances(_scale(run, stored, unused))[::5]
    curve = None
    if (hazard := family.hazard(distance)) is None:
        refusals = dict.fromkeys(("sigma", "p0", "lam0", "detection"), NOT_BY_DISTANCE)
    else:
        for candidate in _candidates(run, family):
            if agrees(
                hazard, partial(curve_draws, stored, candidate, hazard.frame, distance[None])
            ):
                curve = candidate
                break
        else:
            refusals = dict.fromkeys(("sigma", "p0", "lam0"), EDITED.format("hazard"))
        if curve is not None and curve.name != "custom":
            run.posterior.attrs["curve"] = curve.name
        elif len(hazard.frame) <= MAX_TYPICAL_CASES:
            run.groups["detection"] = _table(run, hazard, distance)
        else:
            refusals["detection"] = "it has a curve of your own, in too many cases to keep"

    if (density := family.density()) is None:
        if "density_design" in run.groups:
            refusals["D"] = "its density is not log-linear in the covariates"
    elif not agrees(density, lambda: parameter_draws(stored, "D", density.frame)):
        refusals["D"] = EDITED.format("density")
    refusals |= {name: "its likelihood does not use it" for name in unused if name in FORMULAS}
    run.posterior.attrs["refusals"] = json.dumps(refusals)


def _candidates(run: Run, family: Family) -> Iterator[Curve]:
    named = (detection_function(name, "proximity") for name in NAMES)
    for curve in named if family.curve is None else [family.curve]:
        if set(curve.parameters) <= set(run.posterior):
            yield curve


def _scale(run: Run, stored: Stored, unused: list[str]) -> float:
    if "sigma" in run.posterior and "sigma" not in unused:
        return abs(float(np.median(run.draws("sigma")))) or 1.0
    return float(np.nan_to_num(stored.traps().spacing, nan=1.0))


def _table(run: Run, hazard: Evidence, distance: np.ndarray) -> xr.Dataset:
    values = np.array([value for (value,) in run.evaluate([hazard.values])], np.float32)
    sizes, dims = run.posterior.sizes, ("chain", "draw", "case", "distance")
    table = xr.Variable(dims, values.reshape(sizes["chain"], sizes["draw"], *values.shape[1:]))
    coords = {"chain": run.posterior["chain"], "draw": run.posterior["draw"], "distance": distance}
    return xr.Dataset(
        {"hazard": table, **pack_columns(hazard.frame, "variable", ("case",))}, coords
    )
