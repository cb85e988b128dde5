"""Weak priors that suit any scale of signal, and the prior that a call rate stands for."""

import numpy as np
import pymc as pm

from scrmodels.models.acoustic.microphones import Microphones
from scrmodels.parts.priors import REAL, Default, Prior, PriorMap

# In seconds.
USUAL_TIMING_ERROR = 0.002


def default_priors(near: Microphones, spherical: bool) -> dict[str, Default]:
    # The loudest call was perhaps a tenth of the way out, and had spread that far.
    spread = 20 * np.log10(max(near.reach / 10 / near.metre, 1)) if spherical else 0
    return {
        "beta0": Default(pm.Normal.dist(near.threshold + near.span + spread, near.span), REAL),
        "beta1": Default(pm.TruncatedNormal.dist(0, 2 * near.slope, upper=0), (-np.inf, 0.0)),
        "sd_signal": Default(pm.LogNormal.dist(np.log(near.span / 8), 1)),
        "sd_toa": Default(pm.LogNormal.dist(np.log(USUAL_TIMING_ERROR), 1)),
    }


def call_rate_prior(
    call_rate: float | tuple[float, float] | None, priors: PriorMap | None
) -> Prior | None:
    """A number, or the log-normal with that mean and SD."""
    given = (priors or {}).get("call_rate")
    if call_rate is None:
        return given
    if given is not None:
        raise ValueError("Give call_rate or priors['call_rate'], not both.")
    values = np.ravel(call_rate)
    if values.dtype.kind in "iuf" and len(values) in (1, 2) and np.isfinite(values).all():
        mean, error = np.append(values, 0.0)[:2]
        if mean > 0 and error >= 0:
            variance = np.log1p((error / mean) ** 2)
            return pm.LogNormal.dist(np.log(mean) - variance / 2, variance**0.5) if error else mean
    raise ValueError(
        f"call_rate is a positive number, or (estimate, standard error), not {call_rate!r}. A "
        "distribution goes in priors['call_rate']."
    )
