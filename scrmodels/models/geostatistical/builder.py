"""Geostatistical capture-recapture (Hooten et al. 2024), with the fields integrated out."""

from concurrent.futures import Executor

import pymc as pm
from numpy.typing import ArrayLike

from scrmodels import parts
from scrmodels.models.geostatistical.field import Kernel
from scrmodels.models.geostatistical.integrated import observe_stages
from scrmodels.models.geostatistical.study import field_study
from scrmodels.models.geostatistical.table import tabulate
from scrmodels.survey.marked import Survey


def geostatistical_cr(
    survey: Survey,
    *,
    kernel: str | Kernel = "gaussian",
    link: str = "probit",
    ranges: ArrayLike | None = None,
    max_n: int | None = None,
    n_distribution: str = "binomial",
    abundance: str = "exact",
    priors: parts.PriorMap | None = None,
    table_width: float = 1.0,
    table_nodes: int = 10,
    integration_draws: int = 1024,
    executor: Executor | None = None,
) -> pm.Model:
    """Each animal's detection surface is a Gaussian process, so home ranges can take any shape.

    Parameters
    ----------
    survey
        One session of marked animals.
    kernel
        "gaussian", "matern12", "matern32", "matern52" or a NumPy function of (distance, theta).
    link
        "probit" or "logit".
    ranges, max_n
        The values that theta can take, by default as many as the data need; and the most that N
        can be.
    n_distribution, abundance
        "binomial" or "poisson"; and "exact", or "paper" for the paper's equation 16.
    priors
        For mu, psi, theta and variance, which is fixed unless it is given one.
    table_width, table_nodes, integration_draws, executor
        The integrals over the fields are tabulated here, on `executor` or else on up to four
        threads. A fit warns if one of the other three should be raised.

    Returns
    -------
    Model
        A model whose N counts the animals exposed to the traps. It has no habitat, and so no
        density.

    Examples
    --------
    >>> model = scr.geostatistical_cr(survey, ranges=[30, 60])
    """
    for name, value, allowed in (
        ("n_distribution", n_distribution, ("binomial", "poisson")),
        ("abundance", abundance, ("exact", "paper")),
    ):
        if value not in allowed:
            raise ValueError(f"{name} must be one of {allowed}, not {value!r}.")
    study = field_study(survey, kernel, link, ranges, max_n, priors)
    with pm.Model(coords={"animal": survey.animals.to_numpy(str)}) as model:
        mu, variance, psi = (study.priors.make(name) for name in ("mu", "variance", "psi"))

        # An animal's field is Normal(mu, variance R(theta)), and is the link of its chance of
        # detection. The table averages over it, with a row for each value of theta.
        accuracy = table_width, table_nodes, integration_draws
        study, table = tabulate(study, mu, variance, *accuracy, executor)
        log_seen = parts.log_detected(table.log_hazard)
        given_seen = table.log_history - log_seen[:, None]  # equation 12

        # Each of max_n individuals is an animal with probability psi.
        settings = {"n_distribution": n_distribution, "abundance": abundance} | table.settings
        about = study.about("geostatistical_cr", settings)
        observe_stages(about, study, table, psi=psi, log_seen=log_seen, given_seen=given_seen)
    return model
