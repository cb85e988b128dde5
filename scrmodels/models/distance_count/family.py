"""The distance model: moving animals counted in bands about points."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm

from scrmodels.inference import checks, identification
from scrmodels.models.distance_count.likelihood import Detections
from scrmodels.parts.buffer import MAX_SHARE_OUTSIDE
from scrmodels.parts.family import ModelSpec
from scrmodels.parts.run import Run

TRIALS = 20_000


def options(model: pm.Model, spec: ModelSpec) -> dict[str, Any]:
    return {"tune": 300}


def check(run: Run) -> Iterator[str]:
    max_n = run.spec.settings["max_n"]
    if "N" in run.posterior:
        yield from checks.bound_on_n(run.draws("N"), max_n)
        remedy = "Count more points or bands, or give priors['sigma'] from other studies."
        yield from identification.repeats_prior(run, run.draws("N"), max_n, remedy)
    yield from identification.kernel_mixing(run)
    if "tau" in run.posterior:
        yield from _buffer(run)


def _buffer(run: Run) -> Iterator[str]:
    """Warn if animals counted could have come from beyond the habitat, were it to go on."""
    counts, rng, tau = run.spec.survey, run.rng, run.draws("tau")
    found = Detections.of(counts)
    chosen = rng.integers(len(found.point), size=TRIALS)
    inner, outer = counts.breaks[found.band[chosen]], counts.breaks[found.band[chosen] + 1]
    radius, angle = np.sqrt(rng.uniform(inner**2, outer**2)), rng.uniform(0, 2 * np.pi, TRIALS)
    offset = radius[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    centres = rng.normal(
        counts.traps.xy[found.point[chosen]] + offset, rng.choice(tau, (TRIALS, 1))
    )
    share = 1 - run.spec.habitat.contains(centres).mean()  # type: ignore[union-attr]
    if share > MAX_SHARE_OUTSIDE:
        needed = counts.breaks[-1] + 2.5 * np.quantile(tau, 0.9)
        yield (
            f"The buffer is too small: with tau near {np.median(tau):.3g}, about {share:.0%} of "
            "the animals counted would have centres beyond it, which inflates density. Unless the "
            f"habitat really ends there, widen buffer to {needed:.3g} or more, or give "
            "priors['tau'] from other studies."
        )
