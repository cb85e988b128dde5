"""The coefficients of a formula, as variables of the current model."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from scrmodels.parts.formulas import Design
from scrmodels.parts.priors import REAL, Default, Priors

# The prior SD, on the link scale, of the effect of a change of one SD in a covariate.
EFFECT_SCALES = {"baseline": 2.5, "sigma": 1.0, "density": 1.5}


def effect_priors(*designs: Design) -> dict[str, Default]:
    """The keys, such as "density_coef", under which users give priors on their own scale."""
    return {f"{d.formula.name}_coef": Default(None, REAL) for d in designs if d.columns}


def coefficients(design: Design, priors: Priors, positive: str | None = None) -> TensorVariable:
    """Add, say, `density_coef` with dim `density_term`. A formula without terms adds nothing.

    The default prior is spherical for the whitened design, so it is the same whatever the
    covariates' units and reference levels. The column `positive` is held above zero.
    """
    name = design.formula.name
    if not design.columns:
        return pt.zeros(0)
    pm.modelcontext(None).add_coord(f"{name}_term", design.columns)
    if f"{name}_coef" in priors.given:
        return priors.make(f"{name}_coef", f"{name}_term")
    scale, free = EFFECT_SCALES[name], len(design.columns) - (positive is not None)
    parts = [pm.Normal(f"{name}_scaled", 0, scale, shape=free)] if free else []
    if positive is not None:
        parts.append(pm.HalfNormal(f"{name}_positive_scaled", scale, shape=1))
    values = linear(design.whitening(positive), pt.concatenate(parts))
    return pm.Deterministic(f"{name}_coef", values, dims=f"{name}_term")


def linear(matrix: np.ndarray, coefs: TensorVariable) -> TensorVariable:
    """`matrix @ coefs`, with the matrix held so that compiled code can be reused for new data."""
    if not matrix.shape[-1]:
        return pt.zeros(matrix.shape[:-1])
    shape = tuple(1 if size == 1 else None for size in matrix.shape)
    return (pytensor.shared(np.ascontiguousarray(matrix), shape=shape) * coefs).sum(axis=-1)
