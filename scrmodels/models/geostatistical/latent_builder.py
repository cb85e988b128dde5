"""Geostatistical capture-recapture with every individual's field in the graph (equation 4)."""

import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from scrmodels import parts
from scrmodels.models.geostatistical import latent
from scrmodels.models.geostatistical.field import Kernel
from scrmodels.models.geostatistical.study import field_study
from scrmodels.survey.marked import Survey


def latent_geostatistical_cr(
    survey: Survey,
    *,
    kernel: str | Kernel = "gaussian",
    link: str = "probit",
    ranges: ArrayLike | None = None,
    max_n: int | None = None,
    baseline: str = "~ 1",
    priors: parts.PriorMap | None = None,
) -> pm.Model:
    """The model of `geostatistical_cr` with explicit fields: far slower, but they can be edited.

    Parameters
    ----------
    baseline
        A formula over traps and occasions for the fields' mean.
    survey, kernel, link, ranges, max_n, priors
        As in `geostatistical_cr`.

    Returns
    -------
    Model
        A model whose posterior also holds each detected animal's `field`, at average covariates.

    Examples
    --------
    >>> model = scr.latent_geostatistical_cr(survey, ranges=[30, 60], max_n=100)
    """
    study = field_study(survey, kernel, link, ranges, max_n, priors)
    with pm.Model(coords=latent.coordinates(study)) as model:
        mu, variance, psi = (study.priors.make(name) for name in ("mu", "variance", "psi"))
        several = len(study.ranges) > 1
        index = pm.Categorical("theta_index", study.settings["range_prior"]) if several else 0
        pm.Deterministic("theta", pt.constant(study.ranges)[index])

        # Each field is Normal(mu, variance R(theta)). The detected animals' come first.
        white = pm.Normal("white_noise", dims=("individual", "trap"))
        field = mu + pt.sqrt(variance) * (white @ latent.correlation_roots(study)[index])
        pm.Deterministic("field", field[: survey.n_animals], dims=("animal", "trap"))

        # The hazard is -log(1 - p), where link(p) = field + offset.
        offset = latent.baseline_offset(study, baseline, mu)
        hazard = study.link.hazard(field + offset)

        settings = {} if baseline == "~ 1" else {"baseline": baseline}
        about = study.about("latent_geostatistical_cr", settings)
        latent.observe_fields(about, study, psi=psi, field=field, offset=offset, hazard=hazard)
    return model
