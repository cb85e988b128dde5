"""Geostatistical capture-recapture with every individual's field in the graph (equation 4)."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from scrmodels.errors import DataError
from scrmodels.limits import MAX_LATENT_FIELD_VALUES
from scrmodels.models.geostatistical.field import Kernel
from scrmodels.models.geostatistical.likelihood import LatentParts, correlation_roots, log_histories
from scrmodels.models.geostatistical.study import field_study
from scrmodels.parts.family import ModelSpec, record_spec
from scrmodels.parts.priors import PriorMap
from scrmodels.survey.marked import Survey


def latent_geostatistical_cr(
    survey: Survey,
    *,
    kernel: str | Kernel = "gaussian",
    link: str = "probit",
    ranges: ArrayLike | None = None,
    max_n: int | None = None,
    priors: PriorMap | None = None,
) -> pm.Model:
    """The model of `geostatistical_cr` with explicit fields: far slower, but they can be edited.

    The arguments are the same. The posterior also holds each detected animal's `field`.
    """
    study = field_study(survey, kernel, link, ranges, max_n, priors)
    n, n_traps = survey.n_animals, len(survey.traps)
    if study.max_n * n_traps > MAX_LATENT_FIELD_VALUES:
        raise DataError(
            f"{study.max_n:,} fields at {n_traps:,} traps is past the limit of "
            f"{MAX_LATENT_FIELD_VALUES:,} latent values. Lower max_n, or use geostatistical_cr."
        )
    coords = {
        "animal": survey.animals.to_numpy(str),
        "individual": np.arange(study.max_n),
        "trap": survey.traps.ids.to_numpy(str),
    }
    with pm.Model(coords=coords) as model:
        mu, variance, psi = (study.priors.make(name) for name in ("mu", "variance", "psi"))
        several = len(study.ranges) > 1
        index = pm.Categorical("theta_index", np.exp(study.log_prior)) if several else 0
        pm.Deterministic("theta", pytensor.shared(study.ranges, "ranges")[index])

        # The first n individuals are the detected animals.
        white = pm.Normal("white_noise", dims=("individual", "trap"))
        field = mu + pt.sqrt(variance) * (white @ correlation_roots(study)[index])
        pm.Deterministic("field", field[:n], dims=("animal", "trap"))

        hazard = study.link.hazard(field)
        pm.Potential("detections", n * pt.log(psi) + log_histories(study, hazard[:n]))
        missed = psi * pt.exp(-hazard[n:] @ pytensor.shared(study.effort, "effort"))
        pm.Potential("undetected", pt.log(missed + 1 - psi).sum())

        parts = LatentParts(study, membership=missed / (missed + 1 - psi))
        builder, family = "latent_geostatistical_cr", "geostatistical_latent"
        record_spec(ModelSpec(builder, family, survey, None, parts, study.settings))
    return model
