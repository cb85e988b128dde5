"""Fits of `spatial_count`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
from scipy.special import logsumexp

from scrmodels.models.spatial_count.covariates import DensityCovariates
from scrmodels.models.spatial_count.study import CountParts
from scrmodels.parts import checks
from scrmodels.parts.buffer import buffer
from scrmodels.parts.family import ModelSpec
from scrmodels.parts.run import Run
from scrmodels.parts.slot_checks import kernel_mixing, repeats_prior
from scrmodels.survey.correlation import count_correlation
from scrmodels.survey.counts import Counts

# At this many sigmas apart, the expected counts of two traps have a correlation of 0.1.
MAX_SPACING = 3.0
# A 95% home range is 4.9 sigmas across.
MIN_EXTENT = 4.0
MAX_MISPLACED = 0.05
REMEDY = "Give priors['sigma'] from other studies, as home_range_prior does."


def options(model: pm.Model, spec: ModelSpec) -> dict[str, Any]:
    return {"tune": 200}


def complete(run: Run) -> None:
    """Add each formula's intercept and design, from which `predict` works."""
    parts: CountParts = run.spec.parts
    for typical, design in ("lam0", parts.baseline.design), ("D", parts.density.design):
        if design.columns:
            name, surface = design.formula.name, parts.density.surface
            coefs = run.coefficients(name, len(design.columns))
            intercept = np.log(run.draws(typical)) - coefs @ design.mean
            if typical == "D":
                intercept -= [logsumexp(surface.matrix @ c, b=surface.share) for c in coefs]
            run.add(f"{name}_intercept", intercept)
            run.add_design(design)


def check(run: Run) -> Iterator[str]:
    parts: CountParts = run.spec.parts
    counts, max_n = run.spec.survey, run.spec.settings["max_n"]
    typical = {name: float(np.median(run.draws(name))) for name in parts.curve.parameters}
    yield from kernel_mixing(run)
    yield from checks.bound_on_n(run.draws("N"), max_n)
    yield from repeats_prior(run, run.draws("N"), max_n, REMEDY)
    yield from correlation(counts, typical["sigma"])
    yield from buffer(counts, parts.density.habitat, parts.curve, typical)
    if parts.density.design.columns:
        coefs = run.coefficients("density", len(parts.density.design.columns))
        yield from _cells(parts.density, coefs.mean(axis=0), run.rng)


def correlation(counts: Counts, sigma: float) -> Iterator[str]:
    found = count_correlation(counts)
    extent = np.hypot(*np.ptp(counts.traps.xy[counts.effort.any(axis=1)], axis=0))
    if found.p_value > 0.05:
        yield (
            f"The counts show little spatial correlation: {found.correlation:.2f} between "
            f"neighbouring traps (p = {found.p_value:.2f}). The model needs it to tell few animals "
            f"seen often from many seen seldom, so N and D lean on the priors. {REMEDY}"
        )
    if found.spacing > MAX_SPACING * sigma:
        yield (
            f"The traps are too far apart: {found.spacing / sigma:.1f} times sigma, where about 2 "
            f"is best. Few animals reach two traps, so sigma, N and D lean on the priors. {REMEDY}"
        )
    elif extent < MIN_EXTENT * sigma:
        yield (
            f"The traps span only {extent / sigma:.1f} times sigma, less than one home range. All "
            f"see much the same animals, so sigma, N and D lean on the priors. {REMEDY}"
        )


def _cells(
    density: DensityCovariates, coefs: np.ndarray, rng: np.random.Generator
) -> Iterator[str]:
    misplaced, spacing = density.misplaced(coefs, rng), density.surface.spacing
    if misplaced > MAX_MISPLACED:
        yield (
            f"Covariates change within cells {spacing:.3g} wide, which puts {misplaced:.0%} "
            f"of the density in the wrong place. Lower spacing to {spacing / 3:.3g} or less."
        )
